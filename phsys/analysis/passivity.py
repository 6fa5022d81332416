"""The exact passivity test: a sweep over frequency, completed by a proof.

Floating point goes first, with a bound on each of its errors. Where a bound leaves a question open, the model
is replaced by its `ExactRealization`, and the same question is asked of that.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from ..errors import SolverError
from ..numerics.kinds.exact import ExactRealization
from ..numerics.kinds.pencil import Pencil
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import Array
from ..numerics.resolvents.axis import IMAGINARY_AXIS, FrequencyAxis
from ..numerics.system import System
from ..results import Report
from ..supply import LOSSLESS_POLE, PortSupply, Supply
from .bounds import axis_poles_are_excused, poles_are_resolved
from .descriptor.structure import has_structure
from .enclosure import Undecided
from .levels import MAX_ERROR, METHODS, PEAK_ACCURACY, Levels
from .peaks import between
from .sensitivity import HIGHEST_PEAKS

Answer = TypeVar("Answer")

#: The tolerance of a verdict, unless another is asked for.
TOLERANCE = 1e-9
#: A result is held to a far tighter tolerance than a verdict, so that any later check passes it.
RESULT_TOLERANCE = 1e-11
#: Rational arithmetic takes over up to so many states, in seconds; asked for by name, up to so many.
RATIONAL_STATES, MAX_RATIONAL_STATES = 60, 400
#: It is the quickest proof up to this much work, in states^2 (ports^3 + 2).
RATIONAL_WORK = 1500


class PassivityTest(Levels):
    """All that is known of a model's values over frequency, extended on demand.

    `violated`, `sampled_peak` and `peaks` rest on samples: they are cheap, and may be wrong. `passive`,
    `peak` and `bands` are proved, or raise `SolverError`. `admissible` also proves `stable`.
    """

    #: Whether `peak` will be asked of a passive model. One proof then settles it and the verdict together.
    wants_peak = False
    #: A storage matrix that the model is known to have; by default the identity is tried.
    storage: Array | None = None

    @classmethod
    def of(
        cls, system: System, supply: Supply, tol: float = TOLERANCE, axis: FrequencyAxis = IMAGINARY_AXIS
    ) -> Self:
        """Return the test of some matrices against the limit of a supply rate."""
        return cls(Realization(system, axis=axis), supply, supply.limit, tol)

    @cached_property
    def passive(self) -> bool:
        """The verdict."""
        return self._proved(self._verdict, self._by_structure)

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The supremum of the values on the axis, and its frequency."""
        return self.peak_between(0.0, np.inf)

    @property
    def estimated_peak(self) -> float:
        """The highest value once a proof has been tried in floating point: for errors, not verdicts."""
        with suppress(Undecided, np.linalg.LinAlgError):
            self._raise_level(0.0, np.inf, until_violated=False)
        return self.sampled_peak[0]

    def peak_between(self, low: float, high: float) -> tuple[float, float]:
        """Return the supremum of the values between two frequencies, and its place."""
        return self._proved(partial(self._peak, low, high))

    @cached_property
    def bands(self) -> Array:
        """The k x 2 frequency intervals in which the level is exceeded."""
        return self._proved(self._bands)

    @property
    def admissible(self) -> bool:
        """`poles_admissible`, proved."""
        self._proved(self._check_poles)
        return self.poles_admissible

    def report(self, residual: float | None = None, strict: bool = True) -> Report:
        """Complete the test and write it down, with frequencies in rad/s.

        If only the verdict can be proved, a `strict` report raises, and any other has the sampled figures.
        """
        passive = self.passive
        try:
            return self._written(passive, self.peak, self.bands, residual)
        except SolverError as error:
            if error.report is None:
                raise
            report = replace(error.report, passive=False, method="violation")
            if passive:
                value, omega = self.sampled_peak
                proved = self._written(True, (min(value, self.level), omega), report.bands[:0], residual)
                report = replace(proved, sampled=True)
            if strict and self.method != "structure":
                verdict = (
                    f"the model is {'not ' * (not passive)}{self.supply.name}, but for its peak and bands"
                )
                raise SolverError(f"{verdict} {error}", report) from None
            return report

    def _written(
        self, passive: bool, peak: tuple[float, float], bands: Array, residual: float | None
    ) -> Report:
        axis = self.model.spectrum.axis
        return self.supply.report(
            peak[0],
            bands=axis.to_rad_per_s(bands),
            passive=passive,
            method=self.method,
            stable=self.stable,
            peak_omega=float(axis.to_rad_per_s(peak[1])),
            residual=residual,
        )

    # From floating point to rational arithmetic

    def _proved(self, question: Callable[[], Answer], rescue: Callable[[], Answer] | None = None) -> Answer:
        """Return the answer of floating point if its bounds allow, and else that of exact arithmetic."""
        if self.is_exact:
            return question()
        states = len(self.poles)
        if self.methods[0] == "rational":
            if states > MAX_RATIONAL_STATES:
                raise SolverError(
                    f"rational arithmetic takes {MAX_RATIONAL_STATES} states at most, not {states}"
                )
        elif not self._is_tiny:
            try:
                return question()
            except (Undecided, np.linalg.LinAlgError) as reason:
                if rescue is not None and (states > RATIONAL_STATES or self.axis_modes):
                    with suppress(Undecided):
                        return rescue()
                if "rational" not in self.methods or states > RATIONAL_STATES:
                    raise self._undecided(str(reason)) from None
        self.largest_size = self.size  # that of the part without the lossless poles
        self.begin(ExactRealization(self.model.realization(), min(self.tol, PEAK_ACCURACY) / 100))
        self.method = "rational"
        return question()

    @property
    def _is_tiny(self) -> bool:
        """Whether rational arithmetic is quickest. Floating point splits off axis poles better."""
        work = len(self.poles) ** 2 * (max(self.model.shape) ** 3 + 2)
        return self.methods == METHODS and 0 < work <= RATIONAL_WORK and not self.axis_modes

    def _undecided(self, reason: str) -> SolverError:
        value, omega = self.sampled_peak
        report = self._written(not self.violated, (value, omega), self.sampled_bands, None)
        if "rational" not in self.methods:
            return SolverError(f"the enclosure cannot decide: {reason}; use solver='hamiltonian'")
        slowly = "solver='rational' is exact but slow, or else " * (len(self.poles) <= MAX_RATIONAL_STATES)
        return SolverError(
            f"floating point cannot decide: {reason}, and the samples reach {self.supply.describe(value)}; "
            f"{slowly}give the model in better states, such as its zeros and poles or a modal or "
            "port-Hamiltonian form, or allow a larger tol",
            replace(report, stable=None, method=None, sampled=True),
        )

    def _by_structure(self) -> bool:
        """Return True if a known storage matrix proves the model passive, as it does a descriptor's."""
        model, supply = self.model.realization(), self.supply
        stable = self.stable and poles_are_resolved(model)
        if not (
            isinstance(supply, PortSupply)
            and self.level >= supply.limit
            and not (model.spectrum.axis.dt or model.origin)
            and (stable or supply.admits(LOSSLESS_POLE))
            and has_structure(Pencil(np.eye(len(self.poles)), *model.system), supply, self.storage)
        ):
            raise Undecided("the matrices have no passive structure")
        self.stable, self.method = stable, "structure"
        return True

    # The questions. Each raises `Undecided` if a bound is too wide.

    def _verdict(self) -> bool:
        try:
            self._check_poles()
        except Undecided:
            if self._has_violation():  # then no pole can save the model
                return False
            raise
        if not self.poles_admissible:
            return False
        if isinstance(self.model, ExactRealization) and not self.wants_peak:  # no grid, as a rule
            omega = self._exact_crossings(self.model, self._threshold)
            values, allowance = self._measure(between(omega))
            if (violated := bool(np.any(values > self.level + allowance))) or values.max() <= self._threshold:
                return not violated
        if self.wants_peak:
            with suppress(Undecided):
                self._raise_level(0.0, np.inf, until_violated=True)
        if not self.violated and self._ceiling > self._threshold:
            self._examine(self._threshold, for_verdict=True)
        if self.violated and not self._has_violation():
            raise Undecided("the violation is within the error of its samples")
        return not self.violated

    def _peak(self, low: float, high: float) -> tuple[float, float]:
        self._check_poles()
        for mode in self.unbounded_modes:
            if low <= mode.omega <= high:
                return np.inf, mode.omega
        if low > 0 or high < np.inf:
            self.sample(np.zeros(0))  # the first grid merges near points, which must not move the ends
            self.sample(np.array([low, high]))
        self._raise_level(low, high, until_violated=False)
        value, omega = self.highest(low, high)
        self._check_samples(np.array([omega]), value)
        if isinstance(self.model, ExactRealization) and self.model.shift:
            # An active pole on the axis has been moved just inside it, and leaves a spike of that width.
            here, beside = self.excess(np.array([omega, self.model.beside(omega)]))
            value = np.inf if here > max(2 * beside, 0) else value
        return value, omega

    def _bands(self) -> Array:
        self._check_poles()
        if self._ceiling > self._threshold and self._threshold not in self._examined:
            self._examine(self._threshold)
        bands = self.sampled_bands
        self._check_samples(bands[(bands > 0) & (bands < np.inf)], self.level)
        return bands

    def _check_poles(self) -> None:
        if not (self.is_exact or self._poles_are_known):
            raise Undecided("a pole is within the error of the eigenvalues from the axis")

    @cached_property
    def _poles_are_known(self) -> bool:
        model = self.model.realization()
        if not self.axis_modes:
            return poles_are_resolved(model)
        rest = self.off_axis_part
        return (
            all(mode.resolved for mode in self.axis_modes if self.supply.needs_square)
            and axis_poles_are_excused(model)
            and rest.spectrum.stable != model.spectrum.unstable
            and poles_are_resolved(rest.realization())
        )

    def _has_violation(self) -> bool:
        """Return whether a sample exceeds the level by more than its error."""
        if self.is_exact:
            return self.violated
        for look in [self.glance] * (not len(self._omega)) + [
            lambda: (self.samples[0], self._sampled_excess)
        ]:
            omega, excess = look()
            over = np.flatnonzero(excess > 0)
            for tried in (over[excess[over].argsort()[-1:]], over[:: 1 + len(over) // HIGHEST_PEAKS]):
                if len(tried) and np.any(excess[tried] > self._errors(omega[tried])):
                    return True
        return False

    def _check_samples(self, omega: Array, value: float) -> None:
        """Raise unless the samples at some frequencies, which have about a given value, are accurate."""
        if len(omega) and not self.is_exact:
            allowed = MAX_ERROR * self._resolution(value) + self.tol * self.supply.hidden_magnitude(
                self.regular_part.response(omega)
            )
            if not np.all(self._errors(omega) <= allowed):
                raise Undecided("the response is too sensitive to rounding")
