"""The two supply rates: all that tells bounded real from positive real.

Each turns a response matrix G into a *value*, and a stable model is passive when the value is at
most a *level* at every frequency. For scattering these are the largest singular value and 1. For
impedance they are the largest eigenvalue of -(G + G*)/2, which is minus the least resistance, and 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .system import Array, System, adjoint, sym


class Supply(ABC):
    """A quadratic supply rate."""

    #: What a model that is passive for this supply rate is called.
    name: str
    #: The level that separates passive from active.
    limit: float
    #: Whether the units of G are arbitrary, so that tolerances follow its size and poles may lie on the axis.
    scale_free: bool

    @abstractmethod
    def values(self, G: Array) -> Array:
        """Return all values of each matrix in a stack, largest first."""

    @abstractmethod
    def directions(self, G: Array) -> tuple[Array, Array, Array]:
        """Return all values of each matrix in a stack, and unit rows u, v with value = Re(u* G v)."""

    @abstractmethod
    def quadratic_form(self, system: System, level: float) -> tuple[Array, Array, Array]:
        """Return the blocks xx, xu and uu of the supply rate at a level, as a form in state and input."""

    @abstractmethod
    def half_size_factors(self, system: System, level: float) -> tuple[Array, Array]:
        """Return two matrices whose product has the eigenvalue -omega^2 where a symmetric G meets a level."""

    @abstractmethod
    def dissipation(self, R: Array, F: Array, P: Array, D: Array) -> Array:
        """Return the matrix that is positive semidefinite for a passive port-Hamiltonian system."""

    @abstractmethod
    def dissipation_factors(self, K11: Array, K12: Array, F: Array) -> tuple[Array, Array, Array]:
        """Return R, F and P from the state rows of the dissipation matrix, and F where they lack it."""

    @abstractmethod
    def moved(self, system: System, value: float, level: float) -> System:
        """Return the system, with the same A and B, whose values are `level` where they were `value`."""

    @abstractmethod
    def first_order_drop(self, values: Array, level: float, share: Array) -> Array:
        """Return the first-order decrease that takes values to a level, if A brings that share of it."""

    @abstractmethod
    def excess(self, value: float, level: float) -> float:
        """Return a penalty for a value above a level, with slope 1 there."""

    @abstractmethod
    def describe(self, value: float) -> str:
        """Return a value in the user's terms."""

    def top(self, G: Array) -> Array:
        """Return the largest value of each matrix in a stack."""
        return self.values(G)[:, 0]

    def __repr__(self) -> str:
        return f"<supply rate: {self.name}>"


class _Scattering(Supply):
    """The supply rate u'u - y'y."""

    name = "bounded real"
    limit = 1.0
    scale_free = False

    def values(self, G: Array) -> Array:
        return np.linalg.svd(G, compute_uv=False)

    def top(self, G: Array) -> Array:
        outputs, inputs = G.shape[1:]
        if min(outputs, inputs) == 1:
            return np.linalg.norm(G, axis=(1, 2))
        # The Gram matrix loses only the small singular values, and costs half as much.
        gram = G @ adjoint(G) if outputs < inputs else adjoint(G) @ G
        return np.sqrt(_largest_eigenvalue(gram))

    def directions(self, G: Array) -> tuple[Array, Array, Array]:
        U, values, Vh = np.linalg.svd(G, full_matrices=False)
        return values, U.swapaxes(1, 2), Vh.conj()

    def quadratic_form(self, system: System, level: float) -> tuple[Array, Array, Array]:
        _, _, C, D = system
        return -C.T @ C, -C.T @ D, level**2 * np.eye(D.shape[1]) - D.T @ D

    def half_size_factors(self, system: System, level: float) -> tuple[Array, Array]:
        return _zero_dynamics(system, level), _zero_dynamics(system, -level)

    def dissipation(self, R: Array, F: Array, P: Array, D: Array) -> Array:
        eye = np.eye(len(D))
        return np.block([[2 * R, P - F, -F - P], [(P - F).T, eye, -D.T], [-(F + P).T, -D, eye]])

    def dissipation_factors(self, K11: Array, K12: Array, F: Array) -> tuple[Array, Array, Array]:
        first, second = np.hsplit(K12, 2)
        return K11 / 2, -(first + second) / 2, (first - second) / 2

    def moved(self, system: System, value: float, level: float) -> System:
        return system._replace(C=system.C * (level / value), D=system.D * (level / value))

    def first_order_drop(self, values: Array, level: float, share: Array) -> Array:
        # The height of a resonance is linear in B and C, and goes as 1 / damping.
        return (values - level) / (1 - share + share * level / values)

    def excess(self, value: float, level: float) -> float:
        return level * float(np.log(max(value / level, 1.0)))

    def describe(self, value: float) -> str:
        return f"a gain of {value:.12g}"


class _Impedance(Supply):
    """The supply rate 2 y'u."""

    name = "positive real"
    limit = 0.0
    scale_free = True

    def values(self, G: Array) -> Array:
        return -np.linalg.eigvalsh(G + adjoint(G)) / 2

    def top(self, G: Array) -> Array:
        return -G[:, 0, 0].real if G.shape[1] == 1 else _largest_eigenvalue(-G - adjoint(G)) / 2

    def directions(self, G: Array) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(G + adjoint(G))
        return -values / 2, -vectors.swapaxes(1, 2), vectors.swapaxes(1, 2)

    def quadratic_form(self, system: System, level: float) -> tuple[Array, Array, Array]:
        A, _, C, D = system
        return np.zeros_like(A), C.T, D + D.T + 2 * level * np.eye(len(D))

    def half_size_factors(self, system: System, level: float) -> tuple[Array, Array]:
        return system.A, _zero_dynamics(system, level)

    def dissipation(self, R: Array, F: Array, P: Array, D: Array) -> Array:
        return np.block([[R, P], [P.T, sym(D)]])

    def dissipation_factors(self, K11: Array, K12: Array, F: Array) -> tuple[Array, Array, Array]:
        return K11, F, K12

    def moved(self, system: System, value: float, level: float) -> System:
        return system._replace(D=system.D + (value - level) * np.eye(len(system.D)))

    def first_order_drop(self, values: Array, level: float, share: Array) -> Array:
        return values - level

    def excess(self, value: float, level: float) -> float:
        return max(value - level, 0.0)

    def describe(self, value: float) -> str:
        return f"a least resistance of {0.0 - value:.6g}"


def _zero_dynamics(system: System, shift: float) -> Array:
    """Return the matrix whose eigenvalues are the zeros of G + shift I."""
    A, B, C, D = system
    return A - B @ np.linalg.solve(D + shift * np.eye(len(D)), C)


def _largest_eigenvalue(H: Array) -> Array:
    """Return it for each Hermitian matrix in a stack; two-ports have a closed form."""
    if H.shape[1] != 2:
        return np.linalg.eigvalsh(H)[:, -1]
    a, d = H[:, 0, 0].real, H[:, 1, 1].real
    return (a + d) / 2 + np.hypot((a - d) / 2, abs(H[:, 0, 1]))


SCATTERING: Supply = _Scattering()
IMPEDANCE: Supply = _Impedance()
