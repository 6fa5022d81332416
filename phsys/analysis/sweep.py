"""A model's values along its frequency axis: on a grid that follows the poles, and at every local peak."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..numerics.kinds.dynamics import Dynamics
from ..numerics.kinds.exact import ExactRealization
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import ENTRY_ROUNDING, Array
from ..numerics.resolvents.axis import INFINITE
from ..numerics.resolvents.partial_fractions import in_chunks
from ..supply import LOSSLESS_POLE, Supply
from .axis_poles import Mode, separate_axis, without_modes
from .peaks import bands_of, climb, distinct, frequency_grid, is_distinct, local_maxima

#: Local peaks are climbed to this relative accuracy.
CLIMB_ACCURACY = 1e-13
#: An estimate of the response is taken to be right to this share of the size of G.
ESTIMATE_ERROR = 0.1
#: Splitting off the poles on the axis leaves rounding, so the rest counts as this share of G at least.
SEPARATED = 1e-4


class Sweep:
    """Samples of a model's largest value, extended on demand. They suggest a violation, and prove nothing.

    Peaks are climbed to `accuracy`. `largest_size` caps the size of G: a correction is judged on the scale of
    its original, since a pole just off the origin makes G huge there, which must not loosen the test.
    """

    def __init__(
        self,
        model: Dynamics,
        supply: Supply,
        level: float,
        tol: float,
        *,
        accuracy: float = CLIMB_ACCURACY,
        largest_size: float = np.inf,
    ) -> None:
        self.supply, self.level, self.tol = supply, level, max(tol, ENTRY_ROUNDING)
        self.largest_size, self._accuracy = largest_size, accuracy
        self.begin(model)

    def begin(self, model: Dynamics) -> None:
        """Forget all samples, and judge the poles of a model."""
        self.model, spectrum = model, model.spectrum
        #: Whether every pole is strictly stable.
        self.stable = spectrum.stable
        #: The poles on the axis, and those of them at which the values are unbounded.
        self.axis_modes: list[Mode] = []
        self.unbounded_modes: list[Mode] = []
        #: The model without the poles on the axis that add nothing to its values but rounding.
        self.regular_part = model
        #: The model without any pole on the axis.
        self.off_axis_part = model
        #: Whether the samples and the poles come from rational arithmetic.
        self.is_exact = isinstance(model, ExactRealization)
        admitted = self.supply.admits(LOSSLESS_POLE)
        # In an exact model, a pole on the axis that is not lossless shows in the values.
        if spectrum.on_axis.any() and not self.is_exact:
            self._separate_axis(model.realization())
            admitted = all(map(self.supply.admits, self.axis_modes))
        #: Whether the poles alone allow the model to be passive.
        self.poles_admissible = self.stable or (admitted and not spectrum.unstable)
        self._omega, self._values, self._allowance = np.empty((3, 0))
        #: The frequencies of the peaks that have been climbed.
        self._tops: set[float] = set()

    def _separate_axis(self, model: Realization) -> None:
        self.axis_modes, *parts = separate_axis(model, model.spectrum.on_axis)
        self.unbounded_modes = [mode for mode in self.axis_modes if not self.supply.is_bounded_at(mode)]
        self.off_axis_part = without_modes(model, self.axis_modes, *parts)
        if not self.unbounded_modes:
            self.regular_part = self.off_axis_part

    @property
    def poles(self) -> Array:
        """The poles of the model."""
        return self.model.spectrum.poles

    def response(self, omega: Array) -> Array:
        """Return the stack of response matrices at some frequencies, which may include ``inf``."""
        return self.model.response(np.asarray(omega, float))

    @cached_property
    def size(self) -> float:
        """The magnitude of G that tolerances are relative to."""
        size, spectrum = self.supply.size(self.model, self.level), self.model.spectrum
        if self.regular_part is not self.model:
            # Lossless poles add nothing to the values, and so must not hide a violation by the rest.
            rest = self.regular_part.realization().system
            exact = not (
                len(rest.A) or spectrum.poles.imag.any() or spectrum.axis.dt
            )  # integrators and D alone
            if len(rest.A) or rest.D.any():
                size = min(
                    size, max(self.supply.size(self.regular_part, self.level), SEPARATED * size * (not exact))
                )
        return min(size, self.largest_size)

    @property
    def samples(self) -> tuple[Array, Array]:
        """All frequencies sampled so far, in increasing order, and the largest value at each."""
        if not len(self._omega):
            self.sample(np.zeros(0))
        return self._omega, self._values

    def sample(self, omega: Array) -> None:
        """Sample these frequencies too."""
        if not len(self._omega):
            spectrum = self.model.spectrum  # exact samples are dear, and exact crossings miss nothing
            grid = frequency_grid(spectrum, 0.0) if self.is_exact else frequency_grid(spectrum)
            omega = distinct(np.concatenate([grid, omega]))
        self._explore(omega)

    @property
    def sampled_peak(self) -> tuple[float, float]:
        """The highest value sampled so far, and its frequency."""
        return self.highest(0.0, np.inf)

    def highest(self, low: float, high: float) -> tuple[float, float]:
        """Return the highest value sampled between two frequencies, and its place."""
        inside = slice(self.samples[0].searchsorted(low), self._omega.searchsorted(high, "right"))
        omega, values = self._omega[inside], self._values[inside]
        # Where the top is flat to rounding, name an end before a point between.
        best = values.argmax()
        ends = [k for k in (0, -1) if values[k] >= values[best] - CLIMB_ACCURACY * abs(values[best])]
        return float(values[best]), float(omega[ends[0] if ends else best])

    def peaks(self, floor: float, most: int) -> Array:
        """Return the frequencies of the `most` highest local maxima above `floor`, and of both ends."""
        omega, values = self.samples
        index = local_maxima(values)
        index = index[values[index] > floor]
        return omega[np.union1d(index[np.argsort(-values[index])[:most]], [0, len(omega) - 1])]

    @property
    def violated(self) -> bool:
        """Whether the poles, or a frequency sampled so far, show that the model is not passive."""
        if not self.poles_admissible:
            return True
        return (not len(self._omega) and bool(np.any(self.glance()[1] > 0))) or bool(self.over.any())

    def glance(self) -> tuple[Array, Array]:
        """Return the ends of the axis and the poles' frequencies, and `excess` there. That spares a grid."""
        spectrum = self.model.spectrum
        omega = np.unique(np.append(abs(spectrum.axis.image(spectrum.poles).imag), [0, np.inf]))
        return omega, self.excess(omega)

    def excess(self, omega: Array) -> Array:
        """Return by how much the largest value exceeds the level and its tolerance, at some frequencies."""
        values, allowance = self._measure(omega)
        return values - self.level - allowance

    @property
    def over(self) -> Array:
        """Which samples exceed the level and its tolerance."""
        return self._sampled_excess > 0

    @property
    def _sampled_excess(self) -> Array:
        return self.samples[1] - self.level - self._allowance

    @property
    def sampled_bands(self) -> Array:
        """The k x 2 frequency intervals in which the samples exceed the level."""
        over = self.over
        self._close_gaps(over)
        for end in (slice(None), slice(None, None, -1)):
            self._extend_to_end(over[end], self._values[end] - self.level, self._allowance[end])
        return bands_of(self.excess, self._omega, over)

    def _close_gaps(self, over: Array) -> None:
        """Join bands with no clearly passive sample between: at an edge, rounding alone may part them."""
        clear = self._values < self.level + self._allowance / 2 - CLIMB_ACCURACY * self.size
        index = np.flatnonzero(over | clear)
        for k in np.flatnonzero(over[index[:-1]] & over[index[1:]] & (np.diff(index) > 1)):
            over[index[k] : index[k + 1]] = True

    def _extend_to_end(self, over: Array, excess: Array, allowance: Array) -> None:
        """Let the first band reach the end of the axis, if its violation only fades below the tolerance."""
        first, noise = over.argmax(), CLIMB_ACCURACY * self.size
        excess = excess[:first]
        if np.all(excess > -noise) and np.any((excess > noise) & (excess < allowance[:first] / 2)):
            over[:first] = True

    def _measure(self, omega: Array) -> tuple[Array, Array]:
        """Return the largest value at each frequency, and by how much it may exceed the level."""
        values, allowance = in_chunks(self._measured_rows, omega, math.prod(self.model.shape)).T
        return values, allowance

    def _measured_rows(self, omega: Array) -> Array:
        """Return those two numbers as a row for each frequency."""
        G = self._response_near_level(omega)
        if not abs(G).max(initial=0) < INFINITE:
            raise np.linalg.LinAlgError("the response overflows")
        reactance = np.maximum(self.supply.hidden_magnitude(G) - self.size, 0)
        # An exact response is still rounded at last, which must not pass for a peak.
        values = self.supply.largest(G) - self.is_exact * ENTRY_ROUNDING * reactance
        return np.array([values, self.tol * (self.size + reactance)]).T

    def _response_near_level(self, omega: Array) -> Array:
        """Return the response, or the model's estimate of it where that is far below the level."""
        model = self.regular_part
        if model.estimate is None:
            return model.response(omega)
        G = model.estimate(omega)
        near = self.supply.largest(G) > self.level - ESTIMATE_ERROR * self.size
        G[near] = model.response(omega[near])
        return G

    def _add(self, omega: Array) -> None:
        values, allowance = self._measure(omega)
        self._omega, order = np.unique(np.concatenate([self._omega, omega]), return_index=True)
        self._values = np.concatenate([self._values, values])[order]
        self._allowance = np.concatenate([self._allowance, allowance])[order]

    def _explore(self, omega: Array) -> None:
        """Sample new frequencies, and climb every peak that may matter."""
        self._add(omega)
        apart = is_distinct(self._omega)
        scale = self.size if self.unbounded_modes else self.supply.resolution(self._values.max(), self.size)
        omega, values = self._omega[apart], self._values[apart]
        tops = climb(
            lambda w: self._measure(w)[0], omega, values, self.level, self._accuracy * scale, self._tops
        )[0]
        if new := set(tops.tolist()) - self._tops:
            self._tops |= new
            self._add(np.array(sorted(new)))
