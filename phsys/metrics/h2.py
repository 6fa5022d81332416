"""The H2 norm of the change in response."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..analysis.passivity import PassivityTest
from ..numerics.linalg import gramian_root, norm
from ..numerics.system import System
from .outputs import OutputSpace
from .quadratic import Quadratic, QuadraticMetric


@dataclass(frozen=True)
class H2(QuadraticMetric):
    """The H2 norm of the change in frequency response. Only C moves.

    It weighs all frequencies alike and does not depend on the realization. The relative error is
    against the H2 norm of the model without D. The model must be stable, and its D passive.

    Parameters
    ----------
    reciprocal : bool
        Keep a reciprocal model reciprocal, which may cost some distance.

    Examples
    --------
    >>> import control, phsys
    >>> phsys.nearest_br(control.ss(-1, 1, 2, 0), metric=phsys.H2()).C.round(2)
    array([[1.]])
    """

    reciprocal: bool = False
    fixed: str = field(default="ABD", init=False, repr=False)

    def distance(self, given: System, other: System) -> float:
        return norm((other[2] - given[2]) @ gramian_root(given[0], given[1]).T)

    def size(self, given: System) -> float:
        return norm(given[2] @ gramian_root(given[0], given[1]).T)

    def quadratic(self, given: PassivityTest) -> Quadratic:
        # |change in G|^2 = trace(dC P dC'), with the controllability Gramian P = R'R.
        space = OutputSpace(given.system, given.resolvent)
        states, ports = space.B.shape
        R = np.pad(gramian_root(space.A, space.B), ((0, 0), (0, ports)))
        goal = np.zeros((space.system.D.size // ports, states))
        return Quadratic(space, R, goal, 0.0, np.eye(states + ports, states))
