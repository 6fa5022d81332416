"""The free variables of `LBFGS`, and the distance as a smooth function of them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...numerics.linalg import Array, skew, sym
from ...numerics.system import System
from .parametrization import Parametrization

#: Eigenvalues of Q count as at least this share of the largest when variables are scaled.
SCALING_FLOOR = 1e-3


class FactorSpace:
    """The variables J, V, L and those of a `Parametrization`, every value of which is a passive model.

    ``A = (J - V V' / 2) Q`` and ``C = G Q``, with ``Q = L L' + eps I``. Writing a semidefinite matrix as a
    Gram matrix is the idea of Burer and Monteiro (Math. Program. 95, 2003).
    """

    def __init__(self, target: System, weights: Array, parametrization: Parametrization, eps: float) -> None:
        self.target, self.weights, self.parametrization, self.eps = target, weights, parametrization, eps
        V, others = parametrization.start(target)
        self.basis = np.eye(len(V))
        self.variables = [skew(target.A), V, np.eye(len(V)), *others]
        ends = np.cumsum([0, *(M.size for M in self.variables)])
        self.layout = [(slice(*span), M.shape) for span, M in zip(pairwise(ends), self.variables)]
        self.scale = np.ones(ends[-1])

    def rebase(self) -> Array:
        """Turn to the eigenvectors of Q, where the Hessian is nearly diagonal; return the new point."""
        J, V, L, *others = self.variables
        q, U = np.linalg.eigh(L @ L.T)
        q = np.maximum(q, 0)
        self.basis, self.target = self.basis @ U, self.target.projected(U.T, U)
        J, V, L, others = U.T @ J @ U, U.T @ V, np.diag(np.sqrt(q)), self.parametrization.rotated(others, U)
        self.variables = [J, V, L, *others]

        w = self.weights
        q = np.maximum(q, SCALING_FLOOR * q.max(initial=0)) + self.eps
        q2 = q**2
        of_J = w[0] * np.add.outer(q2, q2) / 4
        of_V = w[0] * (np.outer(q2, (V**2).sum(axis=0)) + q2 @ V**2) / 4
        of_V += SCALING_FLOOR * of_V.sum() / max(of_V.size, 1)
        of_others = self.parametrization.curvature(V, others, q2, w, of_V)
        G = self.parametrization.build(V, others)[1]
        columns = w[0] * ((J - V @ V.T / 2) ** 2).sum(axis=0) + w[2] * (G**2).sum(axis=0)
        of_L = np.outer(columns, q) + columns * q + np.diag(2 * columns * q)
        curvature = _flatten([of_J, of_V, of_L, *of_others])
        self.scale = 1 / np.sqrt(np.where(curvature > 0, curvature, 1.0))
        return _flatten(self.variables) / self.scale

    def accept(self, x: Array) -> None:
        self.variables = self._unflatten(x)

    def objective(self, x: Array) -> tuple[float, Array]:
        """Return the squared relative error and its gradient."""
        J, V, L, *others = self._unflatten(x)
        flow, Q = self._flow_and_storage(J, V, L)
        B, G, D, pullback = self.parametrization.build(V, others)
        errors = [M - N for M, N in zip((flow @ Q, B, G @ Q, D), self.target)]
        in_A, in_B, in_C, in_D = slopes = [2 * w * E for w, E in zip(self.weights.tolist(), errors)]
        value = sum(np.vdot(E, slope) for E, slope in zip(errors, slopes)) / 2
        in_flow, in_Q = in_A @ Q, flow.T @ in_A + G.T @ in_C
        symmetric = sym(in_flow)
        in_V = -symmetric @ V
        in_others = pullback(in_B, in_C @ Q, in_D, in_V)
        gradient = _flatten([in_flow - symmetric, in_V, (in_Q + in_Q.T) @ L, *in_others])
        gradient *= self.scale
        return float(value), gradient

    def result(self) -> tuple[System, Array]:
        """Return the system and its storage matrix in the given coordinates."""
        J, V, L, *others = self.variables
        flow, Q = self._flow_and_storage(J, V, L)
        B, G, D, _ = self.parametrization.build(V, others)
        U = self.basis
        return System(flow @ Q, B, G @ Q, D).projected(U, U.T), sym(U @ Q @ U.T)

    def _flow_and_storage(self, J: Array, V: Array, L: Array) -> tuple[Array, Array]:
        Q = L @ L.T
        Q.flat[:: len(Q) + 1] += self.eps
        return (J - J.T - V @ V.T) / 2, Q

    def _unflatten(self, x: Array) -> list[Array]:
        x = x * self.scale
        return [x[span].reshape(shape) for span, shape in self.layout]


def _flatten(matrices: list[Array]) -> Array:
    return np.concatenate(matrices, axis=None)
