"""Proving where the values of a model may cross a level: by an enclosure, by crossings, or exactly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from .. import inputs
from ..numerics.kinds.dynamics import Dynamics
from ..numerics.kinds.exact import ExactRealization
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import ENTRY_ROUNDING, EPS, Array
from .bounds import response_errors
from .crossings import crossings
from .enclosure import Undecided, enclose
from .peaks import MAX_ROUNDS, between
from .sensitivity import HIGHEST_PEAKS, Sensitivity

#: The peak is confirmed by finding no crossing of a level this much higher, relatively.
PEAK_ACCURACY = 1e-10
#: A proof with this relative error still confirms a peak or a band, but no verdict.
MAX_ERROR = 1e-7
#: The methods of proof, in the order in which they are tried.
METHODS = ("enclosure", "hamiltonian", "rational")
#: Above so many ports each evaluation of a response is costly. With fewer states than so many for each port,
#: the crossings are then quicker than the enclosure.
FEW_PORTS = 12


class Levels(Sensitivity):
    """A sweep that examines levels, so that no excursion above one is left unseen.

    A method raises `Undecided` where the bounds on its errors are too wide.
    """

    #: The methods of proof that may be used, and the last of them that has been needed.
    methods: Sequence[str] = METHODS
    method: str | None = None

    def begin(self, model: Dynamics) -> None:
        super().begin(model)
        #: The levels above which no excursion is left unseen.
        self._examined: list[float] = []
        #: No value exceeds this, by a completed proof.
        self._ceiling = np.inf

    def _errors(self, omega: Array) -> Array:
        return response_errors(self.regular_part.realization(), omega)

    @property
    def _threshold(self) -> float:
        return self.level + self.tol * self.size

    def _resolution(self, value: float) -> float:
        return self.supply.resolution(value, self.size) or EPS * self.size  # terms may cancel to zero

    def _raise_level(self, low: float, high: float, until_violated: bool) -> None:
        """Examine levels just above the highest known value in a band, until nothing crosses one.

        This is the iteration of Bruinsma and Steinbuch (Systems Control Lett. 14, 1990), from a climbed peak.
        """
        for _ in range(MAX_ROUNDS):
            value = self.highest(low, high)[0]
            if until_violated and self.violated:
                return
            above = value + PEAK_ACCURACY * self.supply.resolution(value, self.size)
            if any(value <= level <= above for level in self._examined):
                return
            # The threshold itself settles the verdict too.
            self._examine(self._threshold if value <= self._threshold < above else above)
        raise np.linalg.LinAlgError("the search for the peak did not settle")

    def _examine(self, level: float, for_verdict: bool = False) -> None:
        """Sample wherever the values may cross a level; then no excursion above it is left unseen."""
        model, overshoot = self.regular_part.realization(), 0.0
        if isinstance(model, ExactRealization):
            self._sample_between(self._exact_crossings(model, level))
        elif model.system.B.any() and model.system.C.any():
            overshoot = self._in_floating_point(model, level, for_verdict)
        self._examined.append(level)
        if self.sampled_peak[0] <= level:
            self._ceiling = min(self._ceiling, level + overshoot)

    def _exact_crossings(self, model: ExactRealization, level: float) -> Array:
        while (omega := model.along_axis.crossings(self.supply.port_form(model.shape, level))) is None:
            level += ENTRY_ROUNDING * self._resolution(level)  # a value equals it at every frequency
        return omega

    def _in_floating_point(self, model: Realization, level: float, for_verdict: bool) -> float:
        """Return by how much a value may exceed the level unseen, by the first method that bounds that."""
        proofs = {"enclosure": self._by_enclosure, "hamiltonian": self._by_crossings}
        reasons, ports = [], min(model.shape)
        crossings_first = ports > FEW_PORTS and len(model.system.A) < FEW_PORTS * ports
        for method in filter(proofs.__contains__, self.methods[:: -1 if crossings_first else 1]):
            try:
                overshoot = proofs[method](model, level, for_verdict)
            except (Undecided, np.linalg.LinAlgError) as reason:
                reasons.append(str(reason))
            else:
                self.method = self.method if self.method in ("hamiltonian", "structure") else method
                return overshoot
        raise Undecided(", and ".join(reasons))

    def _by_enclosure(self, model: Realization, level: float, for_verdict: bool) -> float:
        size, room = self._resolution(level), level - self.sampled_peak[0]
        for refined in (False, True):
            enclosed = enclose(
                model, self.supply, level, size, room, refined, "hamiltonian" not in self.methods
            )
            self._sample_between(enclosed.omega)
            if for_verdict and self.violated:
                return np.inf
            explained = not enclosed.exceeded or (self.sampled_peak[0] > level and not for_verdict)
            if explained and enclosed.overshoot <= MAX_ERROR * size * (not for_verdict):
                inherited = model.origin and self._overshoot(level, self._errors, for_verdict)
                return enclosed.overshoot + (inherited or 0.0)
        raise Undecided("the level is within the error of the eigendecomposition")

    def _by_crossings(self, model: Realization, level: float, for_verdict: bool) -> float:
        if (states := len(model.system.A)) > inputs.dense_limit():
            raise Undecided(
                f"{states} states are over the limit for the Hamiltonian matrix, which phsys.state_limit or "
                "the environment variable PHSYS_MAX_STATES raises"
            )
        for found in crossings(model, self.supply, level, self._resolution(level)):
            self._sample_between(found.omega)
            if for_verdict and self.violated:
                return np.inf
            of_samples = self._overshoot(level, self._errors, for_verdict)  # no other solver can mend those
            with suppress(Undecided):
                return of_samples + self._overshoot(level, found.errors, for_verdict)
        raise Undecided("the level is within the error of the Hamiltonian matrix")

    def _overshoot(self, level: float, bound: Callable[[Array], Array], for_verdict: bool) -> float:
        """Return how far some errors could lift a value over a level, if not too far.

        An error is largest at the poles, and the room is least at the peaks and the crossings.
        """
        omega, values = self.samples
        crossed = np.flatnonzero(np.diff(values > level))
        tight = np.concatenate([self.peaks(-np.inf, HIGHEST_PEAKS), omega[crossed], omega[crossed + 1]])
        at_poles = omega.searchsorted(abs(self.model.spectrum.axis.image(self.poles).imag))
        index = np.union1d(omega.searchsorted(tight), at_poles)
        omega, values, errors = omega[index], values[index], bound(omega[index])
        unsure = ~(abs(values - level) > errors)
        for mode in self.unbounded_modes:  # its band is certain, and its height needs no digits
            unsure &= ~np.isclose(omega, mode.omega, rtol=0, atol=MAX_ERROR**0.5 * self.resolvent.span[1])
        overshoot = values + errors - level
        tall = self._allowance[index] - self.tol * self.size
        allowed = tall if for_verdict else tall + MAX_ERROR * self._resolution(level)
        if not np.all((overshoot <= allowed)[unsure | for_verdict]):
            raise Undecided("the level is within the error of the response")
        return float(overshoot[unsure].max(initial=0))

    def _sample_between(self, omega: Array) -> None:
        if len(omega):
            self.sample(between(omega))
