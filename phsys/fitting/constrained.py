"""The best passive residues for given poles, to the accuracy that comparing poles needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..analysis.peaks import frequency_grid, local_maxima
from ..numerics.linalg import Array, norm
from ..numerics.optimizers.least_distance import multipliers, rank_two_gram
from ..numerics.resolvents.spectrum import Spectrum
from .basis import FAR, LeastSquares

#: A violation counts if it is this share of the relative error, or this much in any case.
TOLERATED, LEAST_VIOLATION = 0.1, 1e-6
#: So many rounds of cuts at most, each at so many frequencies and with so many values.
MAX_ROUNDS, MAX_FREQUENCIES, MAX_CUTS = 30, 80, 240
#: Rounds of the active-set method in each. An inexact solution costs little, since the next goes on from it.
ACTIVE_SET_ROUNDS = 3
#: Beside the peaks, a round cuts at every so many-th point of the grid that is over the level.
FLANK_STRIDE = 4


class Constraints(NamedTuple):
    """Rows of ``Re(F(omega) X directions) <= bounds``, true of any passive model, and their multipliers."""

    omega: Array
    #: The matrices ``conj(u) v'``, flattened.
    directions: Array
    bounds: Array
    y: Array


class PassiveResidues:
    """The least-squares fit under the cuts that its violations on a grid give. Its error is a lower bound.

    With ``X = X_0 + R^-1 Z`` the squared error is that of X_0 plus ``|Z|^2``, so each round is a
    least-distance problem. The rounds stop early once the error is above `give_up`.
    """

    def __init__(
        self,
        fit: LeastSquares,
        level: float,
        reciprocal: bool,
        cuts: Constraints | None = None,
        give_up: float = np.inf,
    ) -> None:
        self.fit, self.level, self.reciprocal = fit, level, reciprocal
        self.X, self.error = fit.X, fit.error
        self.cuts = cuts or Constraints(np.zeros(0), np.zeros((0, fit.X.shape[1])), np.zeros(0), np.zeros(0))
        grid = frequency_grid(Spectrum(fit.poles))
        grid[-1] = FAR * fit.samples.omega[-1]
        F = fit.basis(grid)
        for turn in range(MAX_ROUNDS):
            self._solve()
            if self.error > give_up or not self._cut(grid, F, turn):
                break

    def whitened_rows(self) -> tuple[Array, Array]:
        """Return the rows a with constraints ``Re(a Z directions) + excess <= 0``, and the excess of X_0."""
        F = self.fit.basis(self.cuts.omega)
        excess = ((F @ self.fit.X) * self.cuts.directions).sum(axis=1).real - self.cuts.bounds
        return self.fit.solve(F.real.T, "T").T + 1j * self.fit.solve(F.imag.T, "T").T, excess

    def _solve(self) -> None:
        cuts = self.cuts
        if len(cuts.omega):
            a, excess = self.whitened_rows()
            y = multipliers(
                rank_two_gram(a, cuts.directions, a, cuts.directions),
                excess,
                cuts.y,
                rounds=ACTIVE_SET_ROUNDS,
            )
            Z = -((a.T * y) @ cuts.directions).real
            self.X, self.error = self.fit.X + self.fit.solve(Z), math.hypot(self.fit.error, norm(Z))
            self.cuts = Constraints(*(part[y > 0] for part in cuts._replace(y=y)))

    def _cut(self, grid: Array, F: Array, turn: int) -> bool:
        """Add the cuts that the coefficients break; return whether there was any."""
        samples, supply = self.fit.samples, self.fit.supply
        offset = np.zeros(samples.data.shape[1:]) if samples.dc is None else samples.dc
        G = (F @ self.X).reshape(len(grid), *offset.shape) + offset
        hidden = supply.hidden_magnitude(G)
        scale = np.where(hidden > 0, hidden, supply.unit(0.0))
        over = (supply.largest(G) - self.level) / scale
        tolerance = TOLERATED * self.error / supply.unit(samples.size) + LEAST_VIOLATION
        if over.max() <= tolerance:
            return False
        chosen = np.union1d(local_maxima(over), np.arange(turn % FLANK_STRIDE, len(grid), FLANK_STRIDE))
        chosen = chosen[over[chosen] > tolerance / 2]
        chosen = chosen[np.argsort(-over[chosen])[:MAX_FREQUENCIES]]

        values, u, v = supply.directions(G[chosen])
        broken = np.argsort(-values / scale[chosen, None], axis=None)[
            : min(np.sum(values > self.level), MAX_CUTS)
        ]
        row, column = np.unravel_index(broken, values.shape)
        u, v = u[row, column], v[row, column]
        directions = u.conj()[:, :, None] * v[:, None]
        if self.reciprocal:
            directions = (directions + directions.swapaxes(1, 2)) / 2
        directions = directions.reshape(len(u), offset.size)
        bounds = self.level - supply.intercept(u, v) - (directions @ offset.ravel()).real
        new = grid[chosen[row]], directions, bounds, np.zeros(len(u))
        self.cuts = Constraints(*map(np.concatenate, zip(self.cuts, new)))
        return True
