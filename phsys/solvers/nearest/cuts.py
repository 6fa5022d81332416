"""A growing set of linear constraints on the coefficients of a response."""

from __future__ import annotations

import numpy as np

from ...numerics.linalg import Array, ratio
from ...numerics.optimizers.least_distance import multipliers, rank_two_gram
from .whitening import Whitening

#: Active-set rounds per iteration. An inexact step costs little, since the next one goes on from it.
ROUNDS = 2
#: A cut that has been slack for this many iterations is dropped.
MAX_IDLE = 3
#: Cuts go no deeper than this share of the way to the feasible point.
MAX_DEPTH = 0.02
#: A functional whose gradient is this small, relatively, is one that no step can change.
IMMOVABLE = 1e-6


class Cuts:
    """The constraints ``Re(l T r) <= level`` found so far, and the least-distance problem that they pose."""

    def __init__(self, whitening: Whitening, given: Array, feasible_point: Array, safety: float) -> None:
        self.whitening, self.given, self.feasible_point = whitening, given, feasible_point
        self.left, self.right = whitening.gradient(np.zeros((0, len(given))), np.zeros((0, given.shape[1])))
        self.gram = np.zeros((0, 0))
        self.excess, self.room, self.y, self.idle = np.zeros((4, 0))
        self.equalities, self.safety = 0, safety

    def add(self, left: Array, right: Array, level: Array) -> None:
        """Add cuts, and drop those that have long been slack."""
        excess = evaluate(left, self.given + self.whitening.center, right) - level
        self._append(left, right, excess, np.maximum(level - evaluate(left, self.feasible_point, right), 0))

    def pin(self, left: Array, right: Array) -> None:
        """Demand ``Re(l T r) = 0``, before any cut is added. What no step can change is left out."""
        whitened = self.whitening.gradient(left, right)
        scale = np.linalg.norm(left, axis=1) * np.linalg.norm(right @ self.whitening.W, axis=1)
        movable = np.diag(rank_two_gram(*whitened, *whitened)) > (IMMOVABLE * scale) ** 2
        left, right, self.equalities = left[movable], right[movable], int(movable.sum())
        self._append(
            left, right, evaluate(left, self.given + self.whitening.center, right), np.zeros(len(left))
        )

    def _append(self, left: Array, right: Array, excess: Array, room: Array) -> None:
        kept = np.flatnonzero((self.idle < MAX_IDLE) | (np.arange(len(self.idle)) < self.equalities))
        left, right = self.whitening.gradient(left, right)
        self.left, self.right = np.vstack([self.left[kept], left]), np.vstack([self.right[kept], right])
        new = rank_two_gram(left, right, self.left, self.right)
        self.gram = np.block([[self.gram.take(kept, 0).take(kept, 1), new[:, : len(kept)].T], [new]])
        old = self.excess, self.room, self.y, self.idle
        fresh = excess, room, 0 * room, 0 * room
        self.excess, self.room, self.y, self.idle = (np.concatenate([a[kept], b]) for a, b in zip(old, fresh))

    def solve(self, depth: float) -> tuple[Array, float]:
        """Return the nearest T that meets the cuts at a depth, and a bound on the squared error at none."""
        self.y = multipliers(
            self.gram, self.excess + self._depths(depth) * self.room, self.y, self.equalities, ROUNDS
        )
        self.idle = np.where(self.y > 0, 0, self.idle + 1)
        x = -((self.left.T * self.y) @ self.right).real
        # Any multipliers give a bound by weak duality; this is that of their best multiple.
        bound = self.whitening.least + ratio(
            max(float(self.y @ self.excess), 0.0) ** 2, float(np.sum(x**2)) or np.inf
        )
        return self.given + self.whitening.change(x), bound

    def _depths(self, depth: float) -> Array:
        """Spread a depth over the cuts, at the same price: deeper where a value is cheap to lower."""
        cheapness = np.sqrt(np.diag(self.gram))
        price = float(self.y @ (self.room * cheapness))
        spread = depth * cheapness * (self.y @ self.room) / price if price > 0 else depth + 0 * cheapness
        return np.clip(spread, min(depth, 2 * self.safety), MAX_DEPTH)

    def price(self, depth: float) -> float:
        """Return what cutting that deep adds to the squared error, to first order."""
        return 2 * depth * float(self.y @ self.room)


def evaluate(left: Array, T: Array, right: Array) -> Array:
    """Return ``Re(l T r)`` for each pair of rows."""
    return ((left @ T) * right).sum(axis=1).real
