"""Direct solves along the axis. They can prove that a descriptor system is not passive, never that it is."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...numerics.kinds.pencil import Pencil
from ...numerics.linalg import Array
from ...results import Report
from ...supply import Supply
from ..peaks import intervals, local_maxima

#: The range starts this far below the slowest equation's rate over the states, and ends this far above the
#: fastest.
BELOW, ABOVE = 1e-3, 1e2
#: The samples are a decade apart at first, and are doubled this often: more where solves are cheap.
LARGE, DOUBLINGS_IF_LARGE, DOUBLINGS = 20_000, 1, 4
#: So many of the highest peaks are approached by so many bisections.
PEAKS, BISECTIONS = 2, 4
#: A violation must be this many times the error of its solve, and a sample with more relative error is
#: dropped.
SOLVE_ERRORS, RELIABLE = 10, 1e-3
#: Infinity and so many poles are approached over so many decades.
SUSPECT_POLES, DECADES = 20, 14


class Samples:
    """The response of a continuous pencil at some frequencies."""

    def __init__(self, pencil: Pencil, supply: Supply, tol: float) -> None:
        self.pencil, self.supply, self.tol = pencil, supply, tol
        self._solved: dict[complex, tuple[Array, float] | None] = {}
        low, high = BELOW * pencil.rates[0] / max(pencil.states, 1), ABOVE * pencil.rates[-1]
        # An irrational offset, so as not to meet a lossless pole.
        self._decades = np.pi / 3 * 10 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        self.add(1j * self._decades)
        #: The magnitude of G that tolerances are relative to.
        self.size = supply.unit(float(np.median(abs(self.on_axis[1]).max(axis=(1, 2), initial=0))))

    def add(self, points: Iterable[complex]) -> None:
        """Solve at more points of the closed right half plane."""
        for s in set(map(complex, points)) - set(self._solved):
            try:
                with np.errstate(all="ignore"):
                    G, error = self.pencil.with_error(s)
                self._solved[s] = (G, error) if error <= RELIABLE * np.linalg.norm(G) < np.inf else None
            except np.linalg.LinAlgError:
                self._solved[s] = None

    @property
    def on_axis(self) -> tuple[Array, Array, Array]:
        """The frequencies in increasing order, the responses, and the errors."""
        omega = np.sort([s.imag for s, found in self._solved.items() if found and not s.real])
        if not len(omega):
            raise np.linalg.LinAlgError("no direct solve is accurate")
        return omega, *self._at(1j * omega)

    @property
    def violated(self) -> bool:
        """Whether a point so far proves that the model is not passive."""
        return bool(self._over(*self._at([s for s, found in self._solved.items() if found])).any())

    def refine(self, until_violated: bool = False) -> None:
        """Sample more densely, and approach the highest peaks."""
        for _ in range(DOUBLINGS_IF_LARGE if self.pencil.states > LARGE else DOUBLINGS):
            if until_violated and self.violated:
                return
            omega = self.on_axis[0]
            self.add(1j * np.sqrt(omega[1:] * omega[:-1]))
        for _ in range(BISECTIONS):
            omega, G, _ = self.on_axis
            values = self.supply.largest(G)
            peaks = local_maxima(values)
            peaks = peaks[(peaks > 0) & (peaks < len(omega) - 1)]
            peaks = peaks[np.argsort(values[peaks])[-PEAKS:]]
            self.add(1j * np.sqrt(omega[peaks, None] * omega[peaks[:, None] + [-1, 1]]).ravel())

    def search(self) -> bool:
        """Look for a violation, also on the real axis, where unstable poles and a negative M show."""
        if not self.violated:
            self.add(self._decades)
            self.refine(until_violated=True)
        return self.violated

    def confirms(self, omega: Array, poles: Array) -> bool:
        """Return whether a violation shows at some frequencies, beside some poles, or towards infinity."""
        reach = 10.0 ** np.arange(DECADES)
        directions = np.exp(1j * np.array([0, 0.8, -0.8, 1.5]))
        self.add(1j * omega[(omega > 0) & (omega < np.inf)])
        suspects = [self._decades[:, None] * directions, self._decades[-1] * reach[:, None] * directions]
        for pole in poles[:SUSPECT_POLES]:
            distances = (abs(pole) or self._decades[-1]) / reach / 10
            suspects.append(max(pole.real, 0) + 1j * pole.imag + distances[:, None] * directions)
        for points in suspects:
            if self.violated:
                return True
            self.add(points.ravel())
        return self.search()

    def report(self, passive: bool, method: str) -> Report:
        """Return the record of a verdict, with the peak and the bands that the samples show."""
        omega, G, errors = self.on_axis
        values, over = self.supply.largest(G), self._over(G, errors) & (not passive)
        change = np.flatnonzero(over[1:] != over[:-1])
        return self.supply.report(
            float(min(values.max(), self.supply.limit) if passive else values.max()),
            passive=passive,
            stable=None,
            peak_omega=float(omega[values.argmax()]),
            bands=intervals(omega, over, np.sqrt(omega[change] * omega[change + 1])),
            residual=None,
            method=method,
            sampled=True,
        )

    def _at(self, points: Iterable[complex]) -> tuple[Array, Array]:
        G, errors = zip(*filter(None, (self._solved[s] for s in points)))
        return np.array(G), np.array(errors)

    def _over(self, G: Array, errors: Array) -> Array:
        allowance = self.tol * np.maximum(self.size, self.supply.hidden_magnitude(G)) + SOLVE_ERRORS * errors
        return self.supply.largest(G) > self.supply.limit + allowance
