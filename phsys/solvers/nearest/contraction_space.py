"""The free variables of `LBFGS` in discrete time.

A passive model is similar to one with the storage matrix I. For the scattering supply rate that
``[A B; C D]`` is a contraction, and every contraction is a block of a matrix with orthonormal rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from ...numerics.linalg import Array, skew, sym
from ...numerics.system import System
from ...supply import IMPEDANCE, SCATTERING, Supply
from .parametrization import INTERIOR, orthonormal_rows, through_orthonormal_rows

#: Takes the gradients in the four matrices, and returns those in the variables.
Pullback = Callable[[System], list[Array]]
#: The share of the start's D, or of 1, that is kept free for the dissipation at the ports.
START_RESISTANCE = 0.1


class ContractionSpace(ABC):
    """A change of states T, and the variables of a model with Q = I: orthonormal rows W, and others."""

    def __init__(self, target: System, weights: Array) -> None:
        self.target, self.weights = target, weights
        self.variables = [np.eye(len(target.A)), *self._start(target)]
        ends = np.cumsum([0, *(M.size for M in self.variables)])
        self.layout = [(slice(*span), M.shape) for span, M in zip(pairwise(ends), self.variables)]

    @abstractmethod
    def _start(self, system: System) -> list[Array]:
        """Return the variables of a passive model near the given one."""

    @abstractmethod
    def _build(self, W: Array, *others: Array) -> tuple[System, Pullback]:
        """Return the model of orthonormal rows W and the other variables, and the way back for gradients."""

    def rebase(self) -> Array:
        """Make the rows orthonormal again, and return the point."""
        self.variables[1] = orthonormal_rows(self.variables[1])[1]
        return np.concatenate(self.variables, axis=None)

    def accept(self, x: Array) -> None:
        self.variables = [x[span].reshape(shape) for span, shape in self.layout]

    def objective(self, x: Array) -> tuple[float, Array]:
        """Return the squared relative error and its gradient."""
        T, rows, *others = (x[span].reshape(shape) for span, shape in self.layout)
        factor, W = orthonormal_rows(rows)
        inner, pullback = self._build(W, *others)
        inverse = np.linalg.inv(T)
        system = inner.projected(inverse, T)
        errors = system.minus(self.target)
        slopes = System(*(2 * w * E for w, E in zip(self.weights.tolist(), errors)))
        # A change dT moves A by [A, X], B by -X B and C by C X, with X = T^-1 dT.
        in_X = system.A.T @ slopes.A - slopes.A @ system.A.T - slopes.B @ system.B.T + system.C.T @ slopes.C
        in_W, *in_others = pullback(slopes.projected(inverse.T, T.T))
        gradient = [inverse.T @ in_X, through_orthonormal_rows(in_W, factor, W), *in_others]
        return float(sum(map(np.vdot, errors, slopes))) / 2, np.concatenate(gradient, axis=None)

    def result(self) -> tuple[System, None]:
        """Return the system. Its storage matrix has no use in discrete time."""
        T, rows, *others = self.variables
        return self._build(orthonormal_rows(rows)[1], *others)[0].projected(np.linalg.inv(T), T), None


class _Scattering(ContractionSpace):
    """``[A B; C D]`` is the first columns of W."""

    def _start(self, system: System) -> list[Array]:
        return [_completed(np.block([[system.A, system.B], [system.C, system.D]]))]

    def _build(self, W: Array, *others: Array) -> tuple[System, Pullback]:
        n, m = self.target.B.shape

        def pullback(slopes: System) -> list[Array]:
            return [np.pad(np.block([[slopes.A, slopes.B], [slopes.C, slopes.D]]), ((0, 0), (0, len(W))))]

        return System(W[:n, :n], W[:n, n : n + m], W[n:, :n], W[n:, n : n + m]), pullback


class _Impedance(ContractionSpace):
    """The dual KYP matrix ``[I - A A', B - A C'; B' - C A', D + D' - C C']`` is a Gram matrix.

    With ``W = [A L]`` and free ``V = [C U Z]``, that is ``B = W [C U]'`` and ``D + D' = V V'``.
    """

    def _start(self, system: System) -> list[Array]:
        A, B, C, D = system
        W = _completed(A)
        U = (B - W[:, : len(A)] @ C.T).T @ W[:, len(A) :]
        return [W, np.hstack([C, U, np.sqrt(START_RESISTANCE) * np.eye(len(D))]), skew(D)]

    def _build(self, W: Array, *others: Array) -> tuple[System, Pullback]:
        (V, N), n = others, len(W)

        def pullback(slopes: System) -> list[Array]:
            in_W, in_V = slopes.B @ V[:, : 2 * n], sym(slopes.D) @ V
            in_W[:, :n] += slopes.A
            in_V[:, : 2 * n] += slopes.B.T @ W
            in_V[:, :n] += slopes.C
            return [in_W, in_V, skew(slopes.D)]

        return System(W[:, :n], W @ V[:, : 2 * n].T, V[:, :n], V @ V.T / 2 + skew(N)), pullback


def _completed(M: Array) -> Array:
    """Return orthonormal rows that begin with the nearest strict contraction to M."""
    U, values, Vh = np.linalg.svd(M)
    values = np.minimum(values, 1 - INTERIOR)
    rest = np.sqrt(1 - np.pad(values, (0, len(M) - len(values))) ** 2)
    return np.hstack([U[:, : len(values)] * values @ Vh[: len(values)], U * rest])


CONTRACTION_SPACES: Mapping[Supply, type[ContractionSpace]] = {SCATTERING: _Scattering, IMPEDANCE: _Impedance}
