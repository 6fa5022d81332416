"""A model's values along its frequency axis: on a grid that follows the poles, and at every local peak."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..numerics.kinds.dynamics import Dynamics
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import Array, is_symmetric
from ..numerics.resolvents.axis import INFINITE
from ..numerics.resolvents.partial_fractions import CHUNK
from ..supply import Supply
from .axis_poles import Mode, separate_axis, without_modes
from .peaks import climb, distinct, frequency_grid, local_maxima

#: Local peaks are climbed to this relative accuracy.
CLIMB_ACCURACY = 1e-13
#: A response that is symmetric to this relative accuracy on the whole grid gets the half-size test.
SYMMETRY = 1e-12
#: An estimate of the response is taken to be right to this share of the size of G.
ESTIMATE_ERROR = 0.1
#: A first glance looks at about this many frequencies.
GLANCE_POINTS = 100
#: Splitting off the poles on the axis leaves rounding, so the rest counts as this share of G at least.
SEPARATED = 1e-4


class Sweep:
    """Samples of a model's largest value, extended on demand. They prove a violation, never its absence.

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
        self.model, self.supply, self.level, self.tol = model, supply, level, tol
        self.largest_size, self._accuracy = largest_size, accuracy
        spectrum = model.spectrum
        #: Whether every pole is strictly stable.
        self.stable = spectrum.stable
        #: The poles on the axis, and those of them at which the values are unbounded.
        self.axis_modes: list[Mode] = []
        self.unbounded_modes: list[Mode] = []
        #: The model without the poles on the axis that add nothing to its values but rounding.
        self.regular_part = model
        if spectrum.on_axis.any():
            self._separate_axis(model.realization())
        #: Whether the poles alone allow the model to be passive.
        self.poles_admissible = self.stable or (
            not spectrum.unstable and all(map(supply.admits, self.axis_modes))
        )
        self._omega, self._values, self._allowance = np.empty((3, 0))
        self._symmetric = model.shape[0] == model.shape[1]

    def _separate_axis(self, model: Realization) -> None:
        self.axis_modes, rest = separate_axis(model, model.spectrum.on_axis)
        self.unbounded_modes = [mode for mode in self.axis_modes if not self.supply.is_bounded_at(mode)]
        if not self.unbounded_modes:
            axis = model.spectrum.axis
            self.regular_part = Realization(
                without_modes(model.system, self.axis_modes, rest, axis), axis=axis
            )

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
            omega = distinct(np.concatenate([frequency_grid(self.model.spectrum), omega]))
        self._explore(omega)

    @property
    def sampled_peak(self) -> tuple[float, float]:
        """The highest value sampled so far, and its frequency."""
        omega, values = self.samples
        # Where the top is flat to rounding, name an end of the axis before a point between.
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
        """Whether the poles, or a frequency sampled so far, prove that the model is not passive."""
        if not self.poles_admissible:
            return True
        return (not len(self._omega) and self._violated_at_a_glance) or bool(self._over().any())

    @cached_property
    def _violated_at_a_glance(self) -> bool:
        """Whether an end of the axis or a pole shows a violation, which spares a verdict the grid."""
        spectrum = self.model.spectrum
        omega = np.unique(np.append(abs(spectrum.axis.image(spectrum.poles).imag), [0, np.inf]))
        values, allowance = self._measure(omega[:: -1 - len(omega) // GLANCE_POINTS])
        return bool(np.any(values > self.level + allowance))

    def _over(self) -> Array:
        return self.samples[1] > self.level + self._allowance

    def _measure(self, omega: Array, watch_symmetry: bool = False) -> tuple[Array, Array]:
        """Return the largest value at each frequency, and by how much it may exceed the level."""
        values, allowance = np.empty((2, len(omega)))
        step = max(1, CHUNK // math.prod(self.model.shape))
        for start in range(0, len(omega), step):
            part = slice(start, start + step)
            G = self._response_near_level(omega[part])
            if not abs(G).max(initial=0) < INFINITE:
                raise np.linalg.LinAlgError("the response overflows")
            values[part] = self.supply.largest(G)
            allowance[part] = self.tol * np.maximum(self.size, self.supply.hidden_magnitude(G))
            if watch_symmetry and self._symmetric:
                self._symmetric = is_symmetric(G, SYMMETRY)
        return values, allowance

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
        values, allowance = self._measure(omega, watch_symmetry=not len(self._omega))
        self._omega, order = np.unique(np.concatenate([self._omega, omega]), return_index=True)
        self._values = np.concatenate([self._values, values])[order]
        self._allowance = np.concatenate([self._allowance, allowance])[order]

    def _explore(self, omega: Array) -> None:
        """Sample new frequencies, and climb every peak that may matter."""
        self._add(omega)
        apart = np.isin(self._omega, distinct(self._omega))
        scale = self.size if self.unbounded_modes else self.supply.resolution(self._values.max(), self.size)
        omega, values = self._omega[apart], self._values[apart]
        self._add(climb(lambda w: self._measure(w)[0], omega, values, self.level, self._accuracy * scale)[0])
