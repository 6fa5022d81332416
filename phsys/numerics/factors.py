"""Port-Hamiltonian factors, and how a storage matrix gives them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .linalg import Array, skew, sym
from .system import System


class Factors(NamedTuple):
    """The factors of ``dx/dt = (J - R) Q x + (F - P) u``, ``y = (F + P)' Q x + D u``."""

    J: Array
    R: Array
    Q: Array
    F: Array
    P: Array
    D: Array

    def system(self) -> System:
        """Return the state-space matrices."""
        J, R, Q, F, P, D = self
        return System((J - R) @ Q, F - P, (F + P).T @ Q, D)


def factorize(system: System, Q: Array) -> Factors:
    """Return the factors of a square system for a positive definite Q, passive or not.

    ::

        J = skew(A Q^-1)         F = (Q^-1 C' + B) / 2
        R = -sym(A Q^-1)         P = (Q^-1 C' - B) / 2

    They dissipate exactly when Q satisfies the KYP inequality (Cherifi, Gillis and Sharma,
    arXiv:2501.11903, section 2, where Q is called X).
    """
    A, B, C, D = system
    cholesky = (np.linalg.cholesky(Q), True) if len(Q) else None  # the routine that `is_definite` asks
    # Q^-1 A' and Q^-1 C'
    flow, output = (scipy.linalg.cho_solve(cholesky, M.T) if cholesky else M.T for M in (A, C))
    J, R = skew(flow.T), -sym(flow)
    F, P = (output + B) / 2, (output - B) / 2
    return Factors(J, R, Q, F, P, D)
