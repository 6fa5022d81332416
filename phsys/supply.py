"""Supply rates: everything that tells bounded real from positive real.

A supply rate turns a response matrix G into *values*, and a stable model is passive when they are at
most a *level* at every frequency. For scattering these are the singular values and 1. For an
impedance they are the eigenvalues of -(G + G*)/2, which are minus the resistances, and 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .numerics.factors import Factors
from .numerics.kinds.dynamics import Dynamics
from .numerics.linalg import Array, adjoint, lyapunov, norm, ratio, square_root, sym
from .numerics.scaling import normalize
from .numerics.system import System
from .numerics.transforms import cayley
from .printing import gain_text
from .results import BoundedRealReport, PositiveRealReport, Report


class AxisPole(Protocol):
    """What a supply rate may ask of a pole on the frequency axis."""

    @property
    def visible(self) -> bool:
        """Whether the pole shows in the response."""

    @property
    def lossless(self) -> bool:
        """Whether it is simple, with a Hermitian positive semidefinite residue."""


class Supply(ABC):
    """A quadratic supply rate, whose largest value is a convex function of G.

    The abstract methods are enough for verdicts, and for corrections by `PeakSQP` and `CuttingPlane`. The
    others are written for a bounded set of responses, and the impedance overrides them.
    """

    #: What a model that is passive for this supply rate is called.
    name: str
    #: The level that separates passive from active.
    limit: float
    #: No value is lower than this.
    least_value: float = 0.0
    #: A margin must be less than this.
    widest_margin: float = 1.0
    #: Whether a model must have as many inputs as outputs.
    needs_square: bool = False

    # The response

    @abstractmethod
    def directions(self, G: Array) -> tuple[Array, Array, Array]:
        """Return the values of each matrix in a stack, largest first, and unit rows u and v for each.

        The value is ``Re(u* G v) + intercept(u, v)``, and for any other G that is at most its largest value.
        """

    def intercept(self, u: Array, v: Array) -> Array:
        """Return the value of G = 0 in each of some directions."""
        return np.zeros(len(u))

    def values(self, G: Array) -> Array:
        """Return the values of each matrix in a stack, largest first."""
        return self.directions(G)[0]

    def largest(self, G: Array) -> Array:
        """Return the largest value of each matrix in a stack."""
        return self.values(G)[:, 0]

    @abstractmethod
    def quadratic_form(self, system: System, level: float, gain: float = 1.0) -> tuple[Array, Array, Array]:
        """Return the blocks xx, xu and uu of the supply at a level, for the response ``gain * G``.

        The form is in the state and the input of `system`, and is singular where a value equals the level.
        """

    def half_size_factors(self, system: System, level: float) -> tuple[Array, Array] | None:
        """Return two matrices whose product has the eigenvalue -omega^2 where a symmetric G meets a level."""
        return None

    # Tolerances

    def size(self, model: Dynamics, level: float) -> float:
        """Return the magnitude of G that tolerances are relative to."""
        return level

    def unit(self, magnitude: float) -> float:
        """Return the unit in which to measure a response of some magnitude."""
        return 1.0

    def resolution(self, value: float, size: float) -> float:
        """Return the magnitude that the accuracy of a computed value is relative to."""
        return abs(value)

    def hidden_magnitude(self, G: Array) -> Array:
        """Return how large each matrix of a stack is in the part that its values do not see."""
        return np.zeros(len(G))

    # Poles on the axis

    def is_bounded_at(self, pole: AxisPole) -> bool:
        """Return whether the values stay bounded near a pole on the axis."""
        return not pole.visible

    def admits(self, pole: AxisPole) -> bool:
        """Return whether a passive model may have this pole on the axis."""
        return False

    def allows(self, polynomial: AxisPole) -> bool:
        """Return whether a passive model may have this polynomial part, which may be zero."""
        return not polynomial.visible or self.admits(polynomial)

    # Corrections

    @abstractmethod
    def with_level(self, system: System, value: float, level: float) -> System:
        """Return the system, with the same A and B, whose values are `level` where they were `value`."""

    def shrunk(
        self, system: System, value: float, level: float, fixed: str, weights: Sequence[float]
    ) -> System | None:
        """Lower a known peak to a level in closed form, if the matrices that are not fixed allow that."""
        return None if {"C", "D"} & set(fixed) else self.with_level(system, value, level)

    def centre(self, shape: tuple[int, ...], level: float, size: float) -> Array:
        """Return a constant response whose values are all `size` below the level."""
        return np.zeros(shape)

    def inward(self, G: Array, level: float, size: float) -> Array:
        """Return a change of which a passive G may take any multiple k with ``|k - 1/2| <= 1/2``."""
        return self.centre(G.shape, level, size) - G

    def clipped(self, G: Array, level: float) -> Array:
        """Return the nearest matrices to those of a stack whose values are at most a level."""
        G, over = G.astype(complex), self.largest(G) > level
        values, u, v = self.directions(G[over])
        G[over] -= (u.swapaxes(1, 2) * np.maximum(values - level, 0)[:, None]) @ v.conj()
        return G

    def passive_output(self, system: System, frequency: float, size: float) -> Array:
        """Return a C that makes a stable system passive if its D is, with room where it can."""
        return np.zeros_like(system.C)

    def first_order_drop(self, values: Array, level: float, share: Array) -> Array:
        """Return the first-order decrease that takes values to a level, if A brings that share of it."""
        return values - level

    def excess(self, value: float, level: float) -> float:
        """Return a penalty for a value above a level, with slope 1 there."""
        return max(value - level, 0.0)

    # Words

    @abstractmethod
    def report(self, value: float, **findings: Any) -> Report:
        """Return the record of a test whose peak is `value`; the findings are the fields of `Report`."""

    def shown(self, value: float) -> float:
        """Return a value as a report gives it."""
        return value

    def describe(self, value: float) -> str:
        """Return a value in the user's terms."""
        return f"a value of {value:.12g}"

    def reaches(self, value: float) -> str:
        """Return a clause on the worst value of some data."""
        return f"they reach {self.describe(value)}"

    def __repr__(self) -> str:
        return f"<supply rate: {self.name}>"


class PortSupply(Supply):
    """A supply rate whose passive models have a port-Hamiltonian form."""

    #: The names of the class of that form, and of the function that finds the nearest passive model.
    form: str
    nearest: str

    @abstractmethod
    def dissipation(self, factors: Factors) -> Array:
        """Return the matrix that is positive semidefinite for a passive port-Hamiltonian system."""

    @abstractmethod
    def port_dissipation(self, B: Any, C: Any, D: Array) -> tuple[Any, Array]:
        """Return the blocks beside and below ``-A - A'`` in that matrix, for Q = I and sparse B and C."""

    @abstractmethod
    def port_variables(self, D: Array) -> tuple[Array, Array]:
        """Return P and the diagonal S with which Q = I is a storage matrix of a model with a passive D.

        That is so if and only if ``C = P Z'`` and ``-A - A' >= Z S Z'``, for a Z whose first columns are B.
        """

    @abstractmethod
    def dissipation_factors(self, K11: Array, K12: Array, F: Array) -> tuple[Array, Array, Array]:
        """Return R, F and P from the state rows of the dissipation matrix, and F where they lack it."""

    @abstractmethod
    def port_sizes(self, coupling: Array) -> Array:
        """Return the natural size of the dissipation matrix's diagonal in the rows of the ports.

        `coupling` is the magnitude of each port's response.
        """

    @abstractmethod
    def lossless_storage(self, system: System) -> Array | None:
        """Return the storage matrix that a stable system has if it is lossless, should that be possible."""

    @abstractmethod
    def as_impedance(self, system: System) -> System:
        """Return a system with the same storage matrices that is positive real if this one is passive."""

    @abstractmethod
    def as_scattering(self, system: System, size: float) -> System:
        """Return a system with the same storage matrices that is bounded real if this one is passive."""


class _Scattering(PortSupply):
    """The supply rate ``u'u - y'y``."""

    name, form, nearest = "bounded real", "ScatteringPH", "nearest_br"
    limit = 1.0

    def directions(self, G: Array) -> tuple[Array, Array, Array]:
        U, values, Vh = np.linalg.svd(G, full_matrices=False)
        return values, U.swapaxes(1, 2), Vh.conj()

    def values(self, G: Array) -> Array:
        return np.linalg.svd(G, compute_uv=False)

    def largest(self, G: Array) -> Array:
        outputs, inputs = G.shape[1:]
        if min(outputs, inputs) == 1:
            return np.linalg.norm(G, axis=(1, 2))
        # The Gram matrix loses only the small singular values, and costs half as much.
        gram = G @ adjoint(G) if outputs < inputs else adjoint(G) @ G
        return np.sqrt(_largest_eigenvalue(gram))

    def quadratic_form(self, system: System, level: float, gain: float = 1.0) -> tuple[Array, Array, Array]:
        # level^2 u'u - y'y
        _, _, C, D = system
        return -C.T @ C, -C.T @ D, (level / gain) ** 2 * np.eye(D.shape[1]) - D.T @ D

    def half_size_factors(self, system: System, level: float) -> tuple[Array, Array]:
        # Gustavsen and Semlyen, IEEE Trans. Microwave Theory Tech. 56, 2008.
        return _zero_dynamics(system, level), _zero_dynamics(system, -level)

    def with_level(self, system: System, value: float, level: float) -> System:
        return system._replace(C=system.C * (level / value), D=system.D * (level / value))

    def shrunk(
        self, system: System, value: float, level: float, fixed: str, weights: Sequence[float]
    ) -> System | None:
        A, B, C, D = system
        factor = level / value
        if "D" not in fixed:
            D = D * factor
        elif (through := np.linalg.norm(D, 2)) < level:  # by the triangle inequality
            factor = (level - through) / (value - through)
        else:
            return None
        if "B" in fixed and "C" in fixed:
            return None if len(A) else System(A, B, C, D)
        # B and C share the factor so that their weighted change is least: one may be far the smaller.
        of_B, of_C = weights[1] * norm(B) ** 2, weights[2] * norm(C) ** 2
        share = 0.0 if "B" in fixed else 1.0 if "C" in fixed else ratio(of_C, of_B + of_C)
        return System(A, B * factor**share, C * factor ** (1 - share), D)

    def first_order_drop(self, values: Array, level: float, share: Array) -> Array:
        # The height of a resonance is linear in B and C, and goes as 1 / damping.
        return (values - level) / (1 - share + share * level / values)

    def excess(self, value: float, level: float) -> float:
        return level * float(np.log(max(value / level, 1.0)))

    def report(self, value: float, **findings: Any) -> Report:
        return BoundedRealReport(**findings, peak_gain=value)

    def describe(self, value: float) -> str:
        return f"a gain of {value:.12g}"

    def reaches(self, value: float) -> str:
        return f"their gain reaches {gain_text(value)}"

    def dissipation(self, factors: Factors) -> Array:
        _, R, _, F, P, D = factors
        eye = np.eye(len(D))
        return np.block([[2 * R, P - F, -F - P], [(P - F).T, eye, -D.T], [-(F + P).T, -D, eye]])

    def port_dissipation(self, B: Any, C: Any, D: Array) -> tuple[Any, Array]:
        eye = np.eye(sum(D.shape))
        eye[D.shape[1] :, : D.shape[1]], eye[: D.shape[1], D.shape[1] :] = -D, -D.T
        return -sparse.hstack([B, C.T], "csr"), eye

    def port_variables(self, D: Array) -> tuple[Array, Array]:
        return np.hstack([-D, square_root(np.eye(len(D)) - D @ D.T)]), np.ones(sum(D.shape))

    def dissipation_factors(self, K11: Array, K12: Array, F: Array) -> tuple[Array, Array, Array]:
        first, second = np.hsplit(K12, 2)
        return K11 / 2, -(first + second) / 2, (first - second) / 2

    def port_sizes(self, coupling: Array) -> Array:
        return np.ones(2 * len(coupling))

    def lossless_storage(self, system: System) -> Array:
        return lyapunov(system.A.T, system.C.T @ system.C)  # all stored energy leaves through the outputs

    def as_impedance(self, system: System) -> System:
        A, B, C, D = system
        U, values, Vh = np.linalg.svd(D)  # turning the ports makes I + D invertible
        return cayley(System(A, B @ Vh.T, U.T @ C, np.diag(values)))

    def as_scattering(self, system: System, size: float) -> System:
        return system


class _Impedance(PortSupply):
    """The supply rate ``2 y'u``. The unit of G is arbitrary, and its reactance is free."""

    name, form, nearest = "positive real", "PHSystem", "nearest_pr"
    limit = 0.0
    least_value, widest_margin = -np.inf, np.inf
    needs_square = True

    def directions(self, G: Array) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(G + adjoint(G))
        return -values / 2, -vectors.swapaxes(1, 2), vectors.swapaxes(1, 2)

    def values(self, G: Array) -> Array:
        return -np.linalg.eigvalsh(G + adjoint(G)) / 2

    def largest(self, G: Array) -> Array:
        return -G[:, 0, 0].real if G.shape[1] == 1 else _largest_eigenvalue(-G - adjoint(G)) / 2

    def quadratic_form(self, system: System, level: float, gain: float = 1.0) -> tuple[Array, Array, Array]:
        # 2 y'u + 2 level u'u
        A, _, C, D = system
        return np.zeros_like(A), C.T, D + D.T + 2 * (level / gain) * np.eye(len(D))

    def half_size_factors(self, system: System, level: float) -> tuple[Array, Array]:
        # Semlyen and Gustavsen, IEEE Trans. Power Delivery 24, 2009.
        return system.A, _zero_dynamics(system, level)

    def size(self, model: Dynamics, level: float) -> float:
        return model.typical_size

    def unit(self, magnitude: float) -> float:
        return magnitude or 1.0

    def resolution(self, value: float, size: float) -> float:
        return max(abs(value), size)

    def hidden_magnitude(self, G: Array) -> Array:
        return abs(G).max(axis=(1, 2))

    def is_bounded_at(self, pole: AxisPole) -> bool:
        return pole.lossless

    def admits(self, pole: AxisPole) -> bool:
        return pole.lossless

    def with_level(self, system: System, value: float, level: float) -> System:
        return system._replace(D=system.D + (value - level) * np.eye(len(system.D)))

    def shrunk(
        self, system: System, value: float, level: float, fixed: str, weights: Sequence[float]
    ) -> System | None:
        return None if "D" in fixed else self.with_level(system, value, level)

    def centre(self, shape: tuple[int, ...], level: float, size: float) -> Array:
        return (size - level) * np.eye(shape[0])

    def inward(self, G: Array, level: float, size: float) -> Array:
        return size * np.eye(len(G))

    def passive_output(self, system: System, frequency: float, size: float) -> Array:
        # The output that is collocated with the input, C = B'Q, for the Q with A'Q + QA = -I.
        units = normalize(system, frequency, size)
        A, B, C, _ = units.system
        collocated = B.T @ lyapunov(A.T, np.eye(len(A)))
        collocated *= norm(C) / (norm(collocated) or 1.0)
        return collocated / units.scale * np.sqrt(units.frequency * units.gain)

    def report(self, value: float, **findings: Any) -> Report:
        return PositiveRealReport(**findings, least_resistance=self.shown(value))

    def shown(self, value: float) -> float:
        return 0.0 - value

    def describe(self, value: float) -> str:
        return f"a least resistance of {0.0 - value:.6g}"

    def dissipation(self, factors: Factors) -> Array:
        _, R, _, _, P, D = factors
        return np.block([[R, P], [P.T, sym(D)]])

    def port_dissipation(self, B: Any, C: Any, D: Array) -> tuple[Any, Array]:
        return C.T - B, D + D.T

    def port_variables(self, D: Array) -> tuple[Array, Array]:
        return np.hstack([np.eye(len(D)), square_root(D + D.T)]), np.repeat([0.0, 1.0], len(D))

    def dissipation_factors(self, K11: Array, K12: Array, F: Array) -> tuple[Array, Array, Array]:
        return K11, F, K12

    def port_sizes(self, coupling: Array) -> Array:
        return np.where(coupling > 0, coupling, 1.0)

    def lossless_storage(self, system: System) -> None:
        return None  # a lossless impedance has all its poles on the axis

    def as_impedance(self, system: System) -> System:
        return system

    def as_scattering(self, system: System, size: float) -> System:
        return cayley(system.in_units(1.0, size))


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


SCATTERING: PortSupply = _Scattering()
IMPEDANCE: PortSupply = _Impedance()
