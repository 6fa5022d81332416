"""The verdict on a descriptor system: by its structure, else by its split, else by a violation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import inputs
from ..analysis.descriptor.bands import bands
from ..analysis.descriptor.sampling import Samples
from ..analysis.descriptor.structure import has_structure
from ..analysis.passivity import PassivityTest
from ..errors import SolverError
from ..numerics.equilibration import Matrix
from ..numerics.kinds.improper import Split
from ..numerics.kinds.pencil import Pencil
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import Array
from ..results import Report
from ..supply import PortSupply
from . import checking
from .check_problem import CheckSolver
from .registry import check_solver

#: Above so many states a split takes seconds, and is made only if the verdict needs it.
QUICK_SPLIT = 500
#: A split's pole is unstable beyond doubt if its real part is this share of the fastest pole.
DOUBTFUL_DAMPING = 1e-8


@dataclass(frozen=True)
class DescriptorCheck:
    """One question about a regular continuous-time pencil."""

    pencil: Pencil
    #: The Q of its port-Hamiltonian factors, if it has any.
    Q: Matrix | None
    #: Returns its split, or raises `SolverError`.
    splitter: Callable[[], Split]
    supply: PortSupply
    #: A solver that the user has named judges the proper part, and nothing else is tried.
    solver: CheckSolver | str | None
    tol: float

    def verdict(self) -> bool:
        """Return whether the system is passive, or raise if nothing proves either."""
        if self.by_structure:
            return True
        if self.solver is None and self.pencil.states > QUICK_SPLIT and self.samples.violated:
            return False
        if self.split is None:
            return False
        proper, polynomial, _ = self.split
        admitted = self.supply.allows(polynomial)
        if admitted and checking.decide(proper, self.supply, check_solver(self.solver), self.tol):
            return True
        return not self.split.exact and self.report().passive  # which confirms the violation

    def report(self) -> Report:
        """Return the report, with exact figures where there is a split."""
        if self.split is None:
            self.samples.refine()
            return self.samples.report(self.by_structure, "structure" if self.by_structure else "violation")
        report = self._report_on(self.split)
        if self.by_structure:  # which also covers modes on the axis that are hidden from the response
            return replace(report, passive=True, bands=np.zeros((0, 2)), method="structure")
        if not (report.passive or self.split.exact):
            self._confirm(report, np.linalg.eigvals(self.split.proper.A))
        return report

    @cached_property
    def by_structure(self) -> bool:
        """Whether the structure proves passivity."""
        return self.solver is None and has_structure(self.pencil, self.supply, self.Q)

    @cached_property
    def samples(self) -> Samples:
        """Direct solves along the axis."""
        return Samples(self.pencil, self.supply, self.tol)

    @cached_property
    def split(self) -> Split | None:
        """The split. None if the verdict is proved without one, and it would be slow or cannot be had."""
        states = self.pencil.states
        if self.by_structure and states > QUICK_SPLIT:
            return None
        if self.solver is not None or states <= inputs.dense_limit():
            try:
                return self.splitter()
            except SolverError as error:
                if self.solver is not None:
                    raise
                reason = str(error)
        else:
            reason = f"its {states} states are over the limit of {inputs.dense_limit()} for a split"
        if self.by_structure or self.samples.search():
            return None
        raise SolverError(
            f"it cannot be decided whether the model is {self.supply.name}: its matrices lack the "
            f"structure of a passive circuit, direct solves found no violation, and {reason}; reduce "
            "the model with reduce_pr or reduce_br, or give its port-Hamiltonian factors"
        )

    def _confirm(self, report: Report, poles: Array) -> None:
        """Raise unless what a computed split has against passivity is beyond its rounding."""
        doubt = DOUBTFUL_DAMPING * abs(poles).max(initial=0)
        peak = self.supply.shown(getattr(report, report._extreme))
        only_hidden_modes = peak <= self.supply.limit + self.tol and not (
            len(report.bands) or np.any(poles.real > 0)
        )
        if np.any(poles.real > doubt) or only_hidden_modes:
            return
        low, high = report.bands.T
        omega = np.concatenate(
            [[report.peak_omega], (low + high) / 2, 2 * low, 1e3 * low, high / 2, high / 1e3]
        )
        if not self.samples.confirms(omega, poles[(poles.real >= -doubt) & (poles.imag >= 0)]):
            raise SolverError(
                f"it cannot be decided whether the model is {self.supply.name}: its split is not, but by so "
                "little that direct solves cannot confirm it; allow a larger tol"
            )

    def _report_on(self, split: Split) -> Report:
        (proper, polynomial, _), supply = split, self.supply
        report = checking.check(proper, supply, check_solver(self.solver), self.tol)
        if supply.allows(polynomial):
            return replace(report, stable=report.stable and not polynomial.visible)
        with checking.numerical_work(len(proper.A)):
            found = bands(PassivityTest(Realization(proper), supply, supply.limit, self.tol), polynomial)
        findings = {"passive": False, "stable": False, "peak_omega": np.inf, "residual": None}
        return supply.report(np.inf, bands=found, method="infinite pole", **findings)
