"""The two port-Hamiltonian model classes."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import inputs
from ..errors import ModelError
from ..forms.verification import is_dissipative, repaired
from ..numerics.factors import Factors, factorize
from ..numerics.linalg import Array, is_definite, norm, skew, sym
from ..printing import Rows
from ..results import read_only
from ..supply import IMPEDANCE, SCATTERING, PortSupply
from . import operations
from .base import Model
from .registry import CLASSES, public

#: A factor may depart from its symmetry by this much, relatively, and is then symmetrised.
SYMMETRY = 1e-10


class PortHamiltonian(Model):
    """What `PHSystem` and `ScatteringPH` share: the factors, and the energy that they define."""

    #: The skew-symmetric structure matrix.
    J: Array
    #: The symmetric dissipation matrix of the states.
    R: Array
    #: The positive definite energy matrix.
    Q: Array
    #: The port matrix.
    F: Array
    #: The port dissipation matrix.
    P: Array

    _supply: ClassVar[PortSupply]
    #: The name of the dissipation matrix, and of the factors that R must outweigh in it.
    _symbol: ClassVar[str]
    _coupled: ClassVar[str]

    def __init__(self, J: Any, R: Any, Q: Any, F: Any, P: Any = None, D: Any = None, **kwargs: Any) -> None:
        inputs.check_sizes(J=J, R=R, Q=Q, F=F, P=P, D=D)
        if kwargs.get("dt"):
            raise ModelError(f"a port-Hamiltonian system needs continuous time, but dt is {kwargs['dt']}")
        J = inputs.square(J, "J")
        n = len(J)
        R, Q = inputs.matrix(R, "R", n, n), inputs.matrix(Q, "Q", n, n)
        F = inputs.matrix(F, "F", n, None if n or D is None else len(inputs.square(D, "D")))
        m = F.shape[1]
        P, D = (
            inputs.matrix(0 if P is None else P, "P", n, m),
            inputs.matrix(0 if D is None else D, "D", m, m),
        )
        factors = self._checked(Factors(J, R, Q, F, P, D))
        self.J, self.R, self.Q, self.F, self.P = map(read_only, factors[:5])
        self._storage = self.Q
        self._freeze(inputs.system(*factors.system()), {"dt": 0, **kwargs})

    def _checked(self, factors: Factors) -> Factors:
        """Return the factors with their symmetries made exact, or say which breaks the structure."""
        J, R, Q, F, P, D = factors
        if not is_definite(sym(Q)):
            least = np.linalg.eigvalsh(sym(Q))[0]
            raise ModelError(f"Q must be positive definite, but its least eigenvalue is {least:.3g}")
        energy = np.sqrt(np.outer(np.diag(Q), np.diag(Q)))  # makes the tests blind to the units of the states
        flow = norm(J * energy) + norm(R * energy)
        for name, kind, defect, size in (
            ("J", "skew-symmetric", sym(J) * energy, flow),
            ("R", "symmetric", skew(R) * energy, flow),
            ("Q", "symmetric", skew(Q) / energy, norm(Q / energy)),
        ):
            if norm(defect) > SYMMETRY * size:
                raise ModelError(
                    f"{name} must be {kind}, but departs from it by {norm(defect) / size:.3g} relatively"
                )
        factors = Factors(skew(J), sym(R), sym(Q), F, P, D)
        if not is_dissipative(factors, self._supply):
            least = np.linalg.eigvalsh(self._supply.dissipation(factors))[0]
            if not is_dissipative(factors._replace(F=0 * F, P=0 * P, D=0 * D), self._supply):
                cause = "R is not positive semidefinite"
            elif self._supply.largest(D[None])[0] > self._supply.limit:
                cause = "D alone is not passive"
            else:
                cause = f"R is too small for {self._coupled}"
            raise ModelError(
                f"the dissipation matrix {self._symbol} must be positive semidefinite, but its least "
                f"eigenvalue is {least:.3g}: {cause}"
            )
        return factors

    @property
    def _arguments(self) -> Factors:
        return Factors(self.J, self.R, self.Q, self.F, self.P, self.D)

    @property
    def dissipation_matrix(self) -> Array:
        """The positive semidefinite matrix K_i or K_s of the class's definition."""
        return read_only(self._supply.dissipation(self._arguments))

    def hamiltonian(self, x: ArrayLike) -> Any:
        """Return the stored energy ``x' Q x / 2``.

        Parameters
        ----------
        x : array_like
            A state, or a trajectory with one column per time, as python-control returns it.

        Returns
        -------
        float or ndarray
            One energy per state.
        """
        states = inputs.array(x, "x")
        if states.shape[:1] != (self.nstates,) and (states.ndim, self.nstates) != (0, 1):
            raise ModelError(
                f"x must have {self.nstates} rows, one per state, but has the shape {states.shape}"
            )
        states = np.atleast_1d(states)
        return (states * np.tensordot(self.Q, states, 1)).sum(axis=0) / 2

    def _table(self) -> tuple[str, Rows]:
        title, rows = super()._table()
        return title, [*rows, ("factors", f"J, R, Q, F, P, D with {self._symbol} >= 0")]

    def _cayley(self, supply: PortSupply, parameters: str, z0: ArrayLike) -> Any:
        system = operations.transformed(self, parameters, z0, supply is SCATTERING)
        # Transformed the wrong way, it has no reason to be passive.
        if supply is self._supply or system is None:
            return super()._cayley(supply, parameters, z0)
        factors = repaired(factorize(system, self.Q), supply)
        return CLASSES[supply.form](*factors, **self._labels("cayley"))


@public
class PHSystem(PortHamiltonian):
    r"""An impedance-passive port-Hamiltonian system.

    .. math:: \dot x = (J - R) Q x + (F - P) u, \qquad y = (F + P)^\top Q x + D u,

    .. math:: K_i = \begin{bmatrix} R & P \\ P^\top & (D + D^\top) / 2 \end{bmatrix} \succeq 0.

    The energy ``H = x' Q x / 2`` then never grows faster than the power ``y' u``.

    Parameters
    ----------
    J, R, Q : array_like
        Skew-symmetric, symmetric and positive definite n x n matrices. Rounding is forgiven.
    F : array_like
        The n x m port matrix.
    P, D : array_like, optional
        The n x m port dissipation and the m x m feedthrough; zero by default.
    **kwargs
        ``name``, ``inputs``, ``outputs`` and ``states``, as for `control.ss`.

    Examples
    --------
    A mass of 2 on a spring of 8 with a damper of 0.5, from force to velocity:

    >>> import phsys
    >>> oscillator = phsys.PHSystem([[0, 1], [-1, 0]], [[0, 0], [0, 0.5]], [[8, 0], [0, 1 / 2]], [0, 1])
    >>> float(oscillator.hamiltonian([1, 0])), oscillator.is_positive_real()
    (4.0, True)
    """

    _supply = IMPEDANCE
    _symbol, _coupled = "K_i", "P and D"


@public
class ScatteringPH(PortHamiltonian):
    r"""A scattering-passive port-Hamiltonian system (Cherifi, Gillis and Sharma, arXiv:2501.11903).

    .. math:: \dot x = (J - R) Q x + (F - P) u, \qquad y = (F + P)^\top Q x + D u,

    .. math:: K_s = \begin{bmatrix} 2 R & P - F & -F - P \\ (P - F)^\top & I & -D^\top \\
              -(F + P)^\top & -D & I \end{bmatrix} \succeq 0.

    The energy ``H = x' Q x / 2`` then never grows faster than the net power ``(u' u - y' y) / 2``.

    Parameters
    ----------
    J, R, Q : array_like
        Skew-symmetric, symmetric and positive definite n x n matrices. Rounding is forgiven.
    F : array_like
        The n x m port matrix.
    P, D : array_like, optional
        The n x m port dissipation and the m x m feedthrough; zero by default.
    **kwargs
        ``name``, ``inputs``, ``outputs`` and ``states``, as for `control.ss`.

    Examples
    --------
    >>> import phsys
    >>> round(phsys.ScatteringPH(0, 1, 1, 1).check_bounded_real().peak_gain, 9)
    1.0
    """

    _supply = SCATTERING
    _symbol, _coupled = "K_s", "F, P and D"
