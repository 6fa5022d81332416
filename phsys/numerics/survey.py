"""The exact passivity test: a sweep over frequency, completed by level crossings."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize.elementwise import find_root

from .axis import Mode, separate_axis, without_modes
from .crossings import crossing_candidates
from .frequency_axis import INFINITE
from .peaks import climb, distinct, frequency_grid, intervals, local_maxima
from .response import CHUNK, Resolvent, typical_size
from .supply import Supply
from .system import Array, System, is_symmetric

#: A result is held to a far tighter tolerance than a verdict, so that any later check passes it.
RESULT_TOLERANCE = 1e-11
#: The peak is confirmed by finding no crossing of a level this much higher, relatively.
PEAK_ACCURACY = 1e-10
#: Local peaks are climbed to this relative accuracy.
CLIMB_ACCURACY = 1e-13
#: A response that is symmetric to this relative accuracy on the whole grid gets the half-size test.
SYMMETRY = 1e-12
#: Raising the level converges quadratically; this many rounds are never needed.
MAX_LEVELS = 30


class Survey:
    """All that is known of a system's values over frequency, extended on demand.

    Construction decomposes A. `violated` samples a grid and climbs its peaks: what it finds is
    real, but it may miss something. `passive`, `peak` and `bands` are exact, at the price of one
    Hamiltonian eigenvalue problem or two. Solvers, whose result is verified anyway, may ask for peaks
    of less `accuracy`. A correction is judged on the scale of its original, as `largest_size`: a pole
    just off the origin makes G huge there, which must not loosen the test or widen the safety margin.
    """

    def __init__(
        self,
        system: System,
        supply: Supply,
        level: float,
        tol: float,
        resolvent: Resolvent | None = None,
        accuracy: float = CLIMB_ACCURACY,
        largest_size: float = np.inf,
    ) -> None:
        self.system, self.supply, self.level, self.tol = system, supply, level, tol
        self._accuracy, self.largest_size = accuracy, largest_size
        self.resolvent = resolvent or Resolvent(system.A)
        self.stable = self.resolvent.stable
        self.unstable = self.resolvent.unstable
        self.response = self.resolvent.careful_transfer(*system[1:])
        #: The poles on the axis at which the values are unbounded.
        self.offending: list[Mode] = []
        self.modes: list[Mode] = []
        self._swept = system, self.resolvent, self.response
        if self.resolvent.on_axis.any():
            modes, rest = separate_axis(system, self.resolvent, self.resolvent.on_axis)
            self.modes = modes
            self.offending = [m for m in modes if (not m.lossless if supply.scale_free else m.visible)]
            if not self.offending:  # these poles add nothing to the values but rounding
                part = without_modes(system, modes, rest, self.resolvent.axis)
                resolvent = Resolvent(part.A, self.resolvent.axis)
                self._swept = part, resolvent, resolvent.careful_transfer(*part[1:])
        #: Whether the poles alone allow the model to be passive.
        self.admissible = self.stable or (supply.scale_free and not (self.unstable or self.offending))
        self._omega, self._values, self._allowance = np.empty((3, 0))
        self._symmetric = system.D.shape[0] == system.D.shape[1]
        self._ceiling = np.inf  # no value exceeds this, by a completed crossing test

    @cached_property
    def size(self) -> float:
        """The magnitude of G that tolerances are relative to."""
        if not self.supply.scale_free:
            return self.level
        return min(typical_size(self.system, self.resolvent), self.largest_size)

    @property
    def violated(self) -> bool:
        """Whether the poles, or a frequency sampled so far, prove that the model is not passive."""
        return not self.admissible or bool(self._over().any())

    @property
    def highest(self) -> tuple[float, float]:
        """The highest value sampled so far, and its frequency."""
        omega, values = self.samples
        # Where the top is flat to rounding, name an end of the axis before a point between.
        best = values.argmax()
        ends = [k for k in (0, -1) if values[k] >= values[best] - CLIMB_ACCURACY * abs(values[best])]
        return float(values[best]), float(omega[ends[0] if ends else best])

    @property
    def samples(self) -> tuple[Array, Array]:
        """All frequencies sampled so far, in increasing order, and the largest value at each."""
        if not len(self._omega):
            self.look_at(np.zeros(0))
        return self._omega, self._values

    def look_at(self, omega: Array) -> None:
        """Sample the grid and these frequencies too."""
        self._explore(
            omega if len(self._omega) else distinct(np.concatenate([frequency_grid(self.resolvent), omega]))
        )

    def peaks(self, floor: float, most: int) -> Array:
        """Return the frequencies of the highest sampled local maxima above `floor`, and of both ends."""
        omega, values = self.samples
        index = local_maxima(values)
        index = index[values[index] > floor]
        return omega[np.union1d(index[np.argsort(-values[index])[:most]], [0, len(omega) - 1])]

    @property
    def passive(self) -> bool:
        """The exact verdict."""
        if not self.violated and self._ceiling > self._threshold:
            self._cross(self._threshold)
        return not self.violated

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The exact supremum of the values on the axis, and its frequency."""
        if self.offending:
            return np.inf, self.offending[0].omega
        self._raise_level(lambda: False)
        return self.highest

    def passes(self) -> bool:
        """Return the exact verdict in such a way that, if it is true, `peak` costs nothing more."""
        self._raise_level(lambda: self.violated)
        return self.passive

    def _raise_level(self, enough: Callable[[], bool]) -> None:
        """Test levels just above the highest known value, until nothing crosses one."""
        for _ in range(MAX_LEVELS):
            if enough():
                return
            value = self.highest[0]
            accuracy = PEAK_ACCURACY * max(abs(value), self.size * self.supply.scale_free)
            if self._ceiling <= value + accuracy:
                return
            # The threshold itself settles the verdict too.
            self._cross(self._threshold if value <= self._threshold < value + accuracy else value + accuracy)
        raise np.linalg.LinAlgError("the search for the peak did not settle")

    @cached_property
    def bands(self) -> Array:
        """The k x 2 frequency intervals in which the level is exceeded."""
        if self._over().any() or self._ceiling > self._threshold:
            self._cross(self._threshold)
        omega, over = self._omega, self._over()
        for end in (slice(None), slice(None, None, -1)):
            self._extend_to_end(over[end], self._values[end] - self.level, self._allowance[end])
        change = np.flatnonzero(over[1:] != over[:-1])
        edges = omega[change]
        if len(edges):
            ends = edges, np.minimum(omega[change + 1], 1e12 * omega[-2])
            found = find_root(self._overshoot, ends, tolerances={"xrtol": 1e-13})
            # A sample that is a crossing itself may change sides by rounding, and spoil its bracket.
            nearer = np.where(abs(found.f_bracket[0]) <= abs(found.f_bracket[1]), *found.bracket)
            edges = np.where(found.success, found.x, nearer)
        return intervals(omega, over, edges)

    @property
    def _threshold(self) -> float:
        return self.level + self.tol * self.size

    def _over(self) -> Array:
        return self.samples[1] > self.level + self._allowance

    def _extend_to_end(self, over: Array, excess: Array, allowance: Array) -> None:
        """Let the first band reach the end of the axis, if its violation only fades below the tolerance."""
        first, noise = over.argmax(), CLIMB_ACCURACY * self.size
        excess = excess[:first]
        if np.all(excess > -noise) and np.any((excess > noise) & (excess < allowance[:first] / 2)):
            over[:first] = True

    def _overshoot(self, omega: Array) -> Array:
        values, allowance = self._measure(omega.ravel())
        return (values - self.level - allowance).reshape(omega.shape)

    def _measure(self, omega: Array, watch_symmetry: bool = False) -> tuple[Array, Array]:
        """Return the largest value at each frequency, and by how much it may exceed the level."""
        values, allowance = np.empty(len(omega)), np.full(len(omega), self.tol * self.size)
        step = max(1, CHUNK // self.system.D.size)
        for start in range(0, len(omega), step):
            part = slice(start, start + step)
            G = self._swept[2](omega[part])
            if not abs(G).max(initial=0) < INFINITE:
                raise np.linalg.LinAlgError("the response overflows")
            values[part] = self.supply.top(G)
            if self.supply.scale_free:
                allowance[part] = np.maximum(allowance[part], self.tol * abs(G).max(axis=(1, 2)))
            if watch_symmetry and self._symmetric:
                self._symmetric = is_symmetric(G, SYMMETRY)
        return values, allowance

    def _add(self, omega: Array) -> None:
        values, allowance = self._measure(omega, watch_symmetry=not len(self._omega))
        self._omega, order = np.unique(np.concatenate([self._omega, omega]), return_index=True)
        self._values = np.concatenate([self._values, values])[order]
        self._allowance = np.concatenate([self._allowance, allowance])[order]

    def _explore(self, omega: Array) -> None:
        """Sample new frequencies, and climb every peak that may matter."""
        self._add(omega)
        apart = np.isin(self._omega, distinct(self._omega))
        accuracy = self._accuracy * max(abs(self._values.max()), self.size * self.supply.scale_free)
        if self.offending:
            accuracy = self._accuracy * self.size
        tops, _ = climb(
            lambda w: self._measure(w)[0], self._omega[apart], self._values[apart], self.level, accuracy
        )
        self._add(tops)

    def _cross(self, level: float) -> None:
        """Sample between all crossings of a level; then no excursion above it is left unseen."""
        system, resolvent, _ = self._swept
        if len(system.A) and system.B.any() and system.C.any():
            size = self.size if self.supply.scale_free else level
            omega = crossing_candidates(system, self.supply, level, size, resolvent, self._symmetric)
            omega = np.concatenate([[0], omega, 2 * omega[-1:]])
            self._explore(np.concatenate([omega, (omega[1:] + omega[:-1]) / 2]))
        if self._values.max() <= level:
            self._ceiling = min(self._ceiling, level)
