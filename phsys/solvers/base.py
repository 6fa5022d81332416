"""The strategy interface: what solvers are given, and what they return."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..errors import UnsupportedError
from ..metrics import Frobenius, Metric
from ..numerics.factors import Form, verified_form
from ..numerics.response import Resolvent, typical_size
from ..numerics.supply import SCATTERING, Supply
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import EPS, Array, System, ratio
from ..results import Status
from .monitor import Monitor

#: The tolerance of a verdict, unless another is asked for.
TOLERANCE = 1e-9
#: Solvers aim this far inside the level, so that a result has a well-conditioned storage matrix.
SAFETY = 1e-8
#: No more room than this is left for rounding, however sensitive a model is.
MAX_ROUNDING = 1e-4
#: A matrix of weight zero is free; solvers that divide by weights give it this share of the largest.
LEAST_WEIGHT = 1e-10


@dataclass(frozen=True, eq=False)
class Problem:
    """A model to correct, as a `NearestSolver` sees it."""

    #: The given model. It unpacks as ``A, B, C, D``, which are read-only.
    system: System
    #: What "nearest" means.
    metric: Metric = field(default_factory=Frobenius)
    #: The bound on the gain, ``1 - margin``; for `nearest_pr`, the bound ``-margin`` on minus the resistance.
    level: float = 1.0
    #: Keeps the time limit, the history, the progress bar and the callback.
    monitor: Monitor = field(default_factory=Monitor)
    #: The supply rate. Its ``name`` is ``"bounded real"`` or ``"positive real"``.
    supply: Supply = SCATTERING

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", System(*self.system))

    def relative_error(self, system: Sequence[Array]) -> float:
        """Return the relative error of the matrices A, B, C, D in the metric."""
        return ratio(self.metric.distance(self.system, System(*system)), self._size)

    @cached_property
    def _size(self) -> float:
        return self.metric.size(self.system) or 1.0

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.system, self.supply, self.level, TOLERANCE)

    def _survey_of(
        self, system: System, resolvent: Resolvent | None = None, tol: float = TOLERANCE
    ) -> Survey:
        """Return the test of another model, with tolerances on the scale of the given one."""
        size = max(self._survey.size, abs(self.level))
        return Survey(system, self.supply, self.level, tol, resolvent, largest_size=size)

    def _exact_test(self, system: System) -> Survey:
        """Return the test that a result must pass, built from copies of its matrices and nothing else.

        The last one is kept, so that a solver which asks before it proposes does not pay twice.
        """
        last = vars(self).get("_last_test")
        if last is None or not all(map(np.array_equal, last.system, system)):
            copies = System(*map(np.array, system))
            last = vars(self)["_last_test"] = self._survey_of(copies, tol=RESULT_TOLERANCE)
        return last


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solver's proposal. It is verified before any user sees it."""

    #: The matrices ``A, B, C, D``.
    system: Sequence[Array]
    #: A storage matrix of the proposal, if the solver has one.
    Q: Array | None = None
    #: A distance that no passive model beats which keeps what the metric keeps, if the solver knows one.
    lower_bound: float | None = None
    #: Why the solver stopped. By default: the monitor's interruption, or else converged.
    status: Status | None = None
    #: The name to report, if the work was passed on to another solver.
    solver: str | None = None
    #: Whether `lower_bound` holds among reciprocal models only.
    reciprocal: bool = False


class NearestSolver(ABC):
    """Base class of the solvers of `nearest_br` and `nearest_pr`.

    Examples
    --------
    >>> import phsys
    >>> class Shrink(phsys.solvers.NearestSolver):
    ...     def solve(self, problem):
    ...         A, B, C, D = problem.system
    ...         factor = problem.level / phsys.StateSpaceBR(A, B, C, D).check_bounded_real().peak_gain
    ...         return phsys.solvers.Candidate((A, B, factor * C, factor * D))
    >>> round(phsys.examples.small_system().nearest_br(Shrink()).correction.relative_error, 3)
    0.087
    """

    @abstractmethod
    def solve(self, problem: Problem) -> Candidate:
        """Return a passive model near ``problem.system``."""


@dataclass(frozen=True, eq=False)
class CheckProblem:
    """A model to judge, as a `CheckSolver` sees it."""

    #: The model, in continuous time and with as many inputs as outputs if a form is wanted.
    system: System
    #: The supply rate. Its ``name`` is ``"bounded real"`` or ``"positive real"``.
    supply: Supply = SCATTERING
    #: The tolerance of the verdict.
    tol: float = TOLERANCE
    #: Whether the caller wants a port-Hamiltonian form, and so a storage matrix.
    wants_form: bool = False
    #: Whether that form is to have Q = I.
    normalize: bool = False
    #: Whether the caller wants the peak and the bands too.
    wants_report: bool = False
    #: Keeps the history of an iterative check.
    monitor: Monitor = field(default_factory=Monitor)

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", System(*self.system))

    def accepts(self, Q: Array) -> bool:
        """Return whether Q is a storage matrix: definite, and accurate in the dissipation inequality."""
        return self._form(Q) is not None

    def _form(self, Q: Array, nearby: System | None = None) -> Form | None:
        return verified_form(self.system, self.supply, Q, nearby, self.normalize)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.system, self.supply, self.supply.limit, self.tol)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A check's evidence. It is compared with the exact test before any user sees it."""

    #: The solver's verdict, if it has one. With None, `Q` has to prove passivity.
    passive: bool | None = None
    #: A storage matrix, if the solver has one.
    Q: Array | None = None
    #: The relative residual of the paper's semidefinite program, if that was solved.
    residual: float | None = None
    #: A form that has passed `CheckProblem._form` already.
    _form: Form | None = field(default=None, repr=False)


class CheckSolver(ABC):
    """Base class of the solvers of the checks, of `to_sph` and of `to_ph`."""

    @abstractmethod
    def solve(self, problem: CheckProblem) -> Certificate:
        """Return evidence on whether ``problem.system`` is passive."""


def rounding(survey: Survey) -> float:
    """Return by how much two careful evaluations of a stable model's values may differ."""
    resolvent = survey.resolvent
    size = survey.size
    if (
        survey.supply.scale_free and size == survey.largest_size
    ):  # a correction may have a far larger response than its original
        at_peak = abs(survey.response(np.array([survey.highest[1]]))).max()
        size = max(size, min(at_peak, typical_size(survey.system, resolvent)))
    noise = min(4 * resolvent.sensitivity, MAX_ROUNDING) * size
    if survey.supply.scale_free and len(resolvent.poles):  # a small resistance beside a tall resonance
        omega = abs(resolvent.poles[np.argsort(resolvent.poles.real)[-20:]].imag)
        G = survey.response(omega)
        # At DC the response is real, so a tall one that is far from the level has no digits to lose.
        harmless = (omega == 0) & (
            survey.supply.top(G) < survey.level - MAX_ROUNDING * abs(G).max(axis=(1, 2))
        )
        noise += 100 * EPS * abs(G[~harmless]).max(initial=0)
    return noise


def safe_level(survey: Survey, fixed: str, share: float = 1.0) -> float:
    """Return the level to aim at, so that rounding cannot lift a model like this one over the real level."""
    level = survey.level - share * (SAFETY * survey.size + rounding(survey))
    return max(level, float(survey.supply.top(survey.system.D[None])[0])) if "D" in fixed else level


def frobenius_weights(problem: Problem, solver: object, can_fix: bool) -> Array:
    """Return the positive weights of a Frobenius problem, or say which solver serves the metric."""
    metric, name = problem.metric, type(solver).__name__
    if not isinstance(metric, Frobenius):
        raise UnsupportedError(
            f"{name} serves the Frobenius metric only; for {type(metric).__name__} use CuttingPlane or Auto"
        )
    if metric.fixed and not can_fix:
        raise UnsupportedError(f"{name} cannot keep matrices fixed; use PeakSQP or Auto")
    return np.maximum(metric.weights, LEAST_WEIGHT * max(metric.weights))
