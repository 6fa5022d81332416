"""The four matrices of a model, and exact changes of their units."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, schur

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)


class System(NamedTuple):
    """The matrices of ``dx/dt = A x + B u``, ``y = C x + D u``."""

    A: Array
    B: Array
    C: Array
    D: Array

    def transposed(self) -> System:
        """Return the dual system, whose response is the transpose."""
        return System(self.A.T, self.C.T, self.B.T, self.D.T)

    def projected(self, left: Array, right: Array) -> System:
        """Return the system in the states z with ``x = right z`` and ``z = left x``."""
        return System(left @ self.A @ right, left @ self.B, self.C @ right, self.D)

    def in_units(self, frequency: float, gain: float) -> System:
        """Return the system with response ``G(frequency s) / gain``. It has the same storage matrices."""
        root = np.sqrt(frequency * gain)
        return System(self.A / frequency, self.B / root, self.C / root, self.D / gain)

    def with_state_scale(self, scale: Array) -> System:
        """Return the system in the states ``x / scale``."""
        return System(self.A * scale / scale[:, None], self.B / scale[:, None], self.C * scale, self.D)

    def minus(self, other: System) -> System:
        """Return the difference of the matrices, which is not the difference of the responses."""
        return System(*(M - N for M, N in zip(self, other)))


def sym(M: Array) -> Array:
    """Return the symmetric part."""
    return (M + M.T) / 2


def skew(M: Array) -> Array:
    """Return the skew-symmetric part."""
    return (M - M.T) / 2


def adjoint(M: Array) -> Array:
    """Return the conjugate transpose of a matrix, or of each in a stack."""
    return M.conj().swapaxes(-1, -2)


def is_symmetric(G: Array, tol: float) -> bool:
    """Return whether every matrix of a stack equals its transpose, relative to the largest entry."""
    return G.shape[1] == G.shape[2] and bool(abs(G - G.swapaxes(1, 2)).max() <= tol * abs(G).max())


def norm(M: Array) -> float:
    """Return the Frobenius norm."""
    return float(np.linalg.norm(M))


def weighted_norm(matrices: Sequence[Array], weights: Iterable[float] = (1, 1, 1, 1)) -> float:
    """Return the root of the weighted sum of squared Frobenius norms."""
    return float(np.sqrt(sum(w * np.vdot(M, M) for w, M in zip(weights, matrices))))


def ratio(change: float, size: float) -> float:
    """Return change / size, where no change of nothing counts as 0."""
    return change / size if size > 0 else (np.inf if change > 0 else 0.0)


def clip_spectrum(M: Array, floor: float = 0.0) -> Array:
    """Return the nearest symmetric matrix with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh(M)
    low = values.searchsorted(floor)
    part = vectors[:, :low] * np.sqrt(floor - values[:low])
    return M + part @ part.T


def power_of_four(value: float) -> float:
    """Round to a power of four: scaling by it, or by its root, causes no rounding error."""
    return float(4.0 ** np.round(np.log2(value) / 2)) if 0 < value < np.inf else 1.0


def balancing_scale(M: Array) -> Array:
    """Return the powers of two that equalise the row and column norms of a square matrix."""
    return lapack.dgebal(M, scale=1, permute=0)[3] if len(M) else np.ones(0)


def lyapunov(A: Array, W: Array) -> Array:
    """Return the symmetric X with ``A X + X A' + W = 0``, whatever the units of time and of the states."""
    scale = balancing_scale(A)
    A, outer = A * scale / scale[:, None], np.outer(scale, scale)
    rate = power_of_four(norm(A))
    T, U = schur(A / rate)
    X, factor, failed = lapack.dtrsyl(T, T, -U.T @ (W / outer) @ U, tranb="T") if len(A) else (W, 1.0, 0)
    if failed:
        raise np.linalg.LinAlgError(
            "poles are too near the axis, beside the fastest, for a Lyapunov equation"
        )
    return sym(U @ X @ U.T) * outer / (rate * factor)


def natural_units(system: System, arbitrary_gain: bool) -> Array:
    """Return units of A, B, C and D in which rates and gain are of order one, and B is as large as C."""
    A, B, C, D = system
    rate = (norm(A) / np.sqrt(len(A)) if A.any() else norm(B) * norm(C)) or 1.0
    gain = (norm(D) + norm(B) * norm(C) / rate or 1.0) if arbitrary_gain else 1.0
    tilt = np.sqrt(norm(C) / norm(B)) if B.any() and C.any() else 1.0
    root = np.sqrt(rate * gain)
    return np.array([rate, root / tilt, root * tilt, gain])


def state_scale(system: System) -> Array:
    """Return the state scaling that balances A, B and C together.

    The diagonal of A is left out: it would hide a mismatch between B and C in a modal form.
    """
    A, B, C, _ = system
    n = len(A)
    bordered = np.zeros((n + 1, n + 1))
    bordered[:n, :n] = A
    bordered[:n, n], bordered[n, :n] = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    np.fill_diagonal(bordered, 0)
    # A state that nothing drives, or that drives nothing, has no balance of its own.
    one_way = np.flatnonzero(~(bordered[:, :n].any(axis=0) & bordered[:n].any(axis=1)))
    bordered[one_way, one_way] = abs(A[one_way, one_way])
    scale = balancing_scale(bordered)
    return scale[:n] / scale[n]


class Normalized(NamedTuple):
    """A system with frequencies, gain and states of order one, and the units that it is in."""

    system: System
    frequency: float
    gain: float
    scale: Array

    def storage(self, Q: Array) -> Array:
        """Return a storage matrix of the normalized system in the original states."""
        return Q / self.scale / self.scale[:, None]


def normalize(system: System, frequency: float, gain: float) -> Normalized:
    """Change units, without rounding error, so that the given frequency and gain become about 1."""
    frequency, gain = power_of_four(frequency), power_of_four(gain)
    scaled = system.in_units(frequency, gain)
    scale = state_scale(scaled)
    return Normalized(scaled.with_state_scale(scale), frequency, gain, scale)
