"""The resolvent of a matrix that differs from a decomposed one by a change of low rank."""

from __future__ import annotations

import numpy as np

from ..linalg import EPS, Array, norm, same
from .partial_fractions import PartialFractions, in_chunks
from .resolvent import Resolvent, Transfer
from .spectrum import Spectrum

#: Below this many states a new decomposition is as quick as an update.
UPDATE_STATES = 500
#: With fewer states than this for each unit of rank, an update takes longer than a new decomposition.
STATES_PER_RANK = 28
#: A solver's iterate may give up directions of its change that are smaller than this share of the largest.
DROPPABLE = 1e-2
#: The change may be this large relative to the damping. No pole then sharpens beyond what the grid resolves.
MAX_CHANGE = 0.7


class UpdatedResolvent(Resolvent):
    """The resolvent of ``A + L R``, from ``A = V diag(p) V^-1`` by the Sherman-Morrison-Woodbury identity.

    With ``X = diag(1 / (s - p))``, and L and R in the eigenvectors' coordinates, it is ::

        X + X L (I - R X L)^-1 R X.

    The responses are exact. The poles are right to first order, and the eigenvectors are those of A, which
    serves a solver's iterates but proves nothing.
    """

    def __init__(self, base: Resolvent, A: Array, L: Array, R: Array) -> None:
        self.base, self.L, self.R = base, L, R
        self.A = self.operator = A
        self.modal, self.condition, self.scale, self._accurate = True, np.inf, base.scale, True
        Spectrum.__init__(self, base.poles + np.einsum("ik,ki->i", L, R), base.axis)
        vars(self).update(uncertainty=base.uncertainty, on_axis=base.on_axis)
        self._loop = PartialFractions(base.poles, L, R, expand=False)

    def eigenvectors(self, index: Array) -> tuple[Array, Array]:
        return self.base.eigenvectors(index)

    def transfer(self, B: Array, C: Array, D: Array) -> Transfer:
        base, (p, m), rank = self.base, D.shape, len(self.R)
        # The response of A from [B L] to [C; R], around whose second ports the loop is closed.
        fractions = PartialFractions(
            base.poles, np.hstack([base.left @ B, self.L]), np.vstack([C @ base.right, self.R])
        )

        def evaluate(omega: Array) -> Array:
            H = fractions.combination(self._diagonal(omega, fractions.poles))
            loop = np.linalg.solve(np.eye(rank) - H[:, p:, m:], H[:, p:, :m])
            return H[:, :p, :m] + H[:, :p, m:] @ loop + D

        return lambda omega: in_chunks(evaluate, omega, fractions.width)

    def rough_transfer(self, B: Array, C: Array, D: Array) -> Transfer:
        """Return the response with the poles moved to first order, and without their coupling.

        It takes two fifths off a correction of 2000 states, and little off one of 1000.
        """
        fractions = PartialFractions(self.poles, self.base.left @ B, C @ self.base.right)

        def evaluate(omega: Array) -> Array:
            return fractions.combination(self._diagonal(omega, fractions.poles)) + D

        return lambda omega: in_chunks(evaluate, omega, fractions.width)

    def solve(self, omega: Array, rows: Array, shift: Array | float = 0.0) -> Array:
        X, closed = self._closed_loop(omega, shift)
        x = X * (self.base.left @ rows.T).T
        x += X * (np.linalg.solve(closed, (x @ self.R.T)[..., None])[..., 0] @ self.L.T)
        return (self.base.right @ x.T).T

    def solve_transposed(self, omega: Array, rows: Array) -> Array:
        X, closed = self._closed_loop(omega, 0.0)
        x = X * (rows @ self.base.right)
        x += X * (np.linalg.solve(closed.swapaxes(1, 2), (x @ self.L)[..., None])[..., 0] @ self.R)
        return x @ self.base.left

    def _closed_loop(self, omega: Array, shift: Array | float) -> tuple[Array, Array]:
        """Return the diagonal of X, and ``I - R X L``, at each frequency."""
        _, first, place = np.unique(shift + self.axis.point(omega), return_index=True, return_inverse=True)
        weights = self._diagonal(omega, self._loop.poles, shift)[first]
        loop = in_chunks(self._loop.combination, weights, self._loop.width)[place]
        return self._diagonal(omega, self.base.poles, shift), np.eye(len(self.R)) - loop

    def _diagonal(self, omega: Array, poles: Array, shift: Array | float = 0.0) -> Array:
        return self.axis.is_finite(omega)[:, None] / ((shift + self.axis.point(omega))[:, None] - poles)


def nearby_resolvent(known: Resolvent, A: Array) -> Resolvent:
    """Return the resolvent of A, from a known one if they differ by a small change of low rank."""
    if same(A, known.A):
        return known
    base = _base(known)
    if base is not None and (factors := _low_rank(A - base.A, EPS * norm(A))):
        L, R = base.left @ factors[0], factors[1] @ base.right
        # |d^-1/2 L R d^-1/2| < 1 keeps every pole on its side of the axis, d being its distance from it.
        root = np.sqrt(-base.offsets)[:, None]
        if np.linalg.norm(np.linalg.qr(L / root).R @ np.linalg.qr(R.T / root).R.T, 2) < MAX_CHANGE:
            return UpdatedResolvent(base, A, L, R)
    return Resolvent(A, known.axis)


def updatable(known: Resolvent, A: Array) -> Array:
    """Return A, or a matrix very near to it that differs from a known one by a rank that an update takes.

    A solver's change has low rank at its optimum, but gathers small further directions on the way there.
    """
    base = _base(known)
    if base is None or same(A, known.A):
        return A
    factors = _low_rank(A - base.A, EPS * norm(A), droppable=DROPPABLE)
    return A if factors is None else base.A + factors[0] @ factors[1]


def _base(known: Resolvent) -> Resolvent | None:
    """Return the decomposition that an update would rest on, if one is worth trying."""
    base = known.base if isinstance(known, UpdatedResolvent) else known
    return base if len(base.A) >= UPDATE_STATES and base.modal and base.stable else None


def _low_rank(M: Array, negligible: float, droppable: float = 0.0) -> tuple[Array, Array] | None:
    """Factor M from its action on random vectors (Halko, Martinsson and Tropp, SIAM Rev. 53, 2011).

    If the rank is too high, singular values up to a share `droppable` of the largest may be left out.
    """
    most = len(M) // STATES_PER_RANK
    Q = np.linalg.qr(M @ np.random.default_rng(0).standard_normal((len(M), 2 * most)))[0]
    U, values, Vh = np.linalg.svd(Q.T @ M, full_matrices=False)
    if values[most] > max(negligible, droppable * values[0]):
        return None
    rank = int(np.clip(np.sum(values > negligible), 1, most))
    return Q @ U[:, :rank] * values[:rank], Vh[:rank]
