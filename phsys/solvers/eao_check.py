"""The paper's Algorithm 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import inputs
from ..errors import ModelError
from ..numerics.factors import is_definite
from ..numerics.fgm import Block, fast_gradient, procrustes
from ..numerics.projection import blocks, project, target_matrix
from ..numerics.system import Array, System, skew, sym
from ..results import Status
from .alternation import INNER_GROWTH, START_ADMM, Alternation, Iterate, Subproblems
from .base import Certificate, CheckProblem, CheckSolver
from .inverse_check import certify, residual
from .monitor import Monitor

#: Iterations between two attempts to prove passivity with the current Q.
PROOF_INTERVAL = 10


@dataclass(frozen=True, kw_only=True)
class EAOCheck(Alternation, CheckSolver):
    """Check passivity by the paper's Algorithm 1: extrapolated alternating optimisation.

    It solves the problem of `SDPCheck`.
    An iteration costs O(n^3), and convergence is that of a first-order method. It stops early once
    Q proves passivity. Where it finds no such Q and there is no violation either, the check raises.
    The defaults are the paper's. The string for this solver is ``"eao"``.

    Parameters
    ----------
    max_iterations : int
        The paper's K.
    inner_iterations : int
        The paper's I: fast gradient steps on each block. It grows at each restart.
    max_inner_iterations : int
        The cap on that growth.
    delta : float
        Stop when a step gains less than this share of the first error.
    beta : float
        The first extrapolation factor; 0 turns extrapolation off.
    eta : float
        A restart divides beta by this.
    gamma : float
        A successful step multiplies beta by this.
    rho : float
        The penalty of the ADMM that projects Z.
    eps : float
        The least eigenvalue of the inverse of Q.
    admm_iterations : int
        The ADMM runs this many iterations, or I if that is more. The paper leaves the number open.
    init : array_like, optional
        The first inverse of Q; by default the identity.
    time_limit : float, optional
        Seconds after which the iteration ends.
    ease : bool
        Where no violation is in sight, first run on a slightly less passive copy in balanced
        coordinates, which finds a proof far sooner. False gives the paper's run alone.

    Examples
    --------
    >>> import phsys
    >>> round(phsys.examples.small_system().check_bounded_real("eao").residual, 3)
    0.043
    """

    inner_iterations: int = 2
    admm_iterations: int = 10
    init: Any = None
    time_limit: float | None = None
    ease: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        inputs.count(self.admm_iterations, "admm_iterations")
        if self.time_limit is not None:
            inputs.number(self.time_limit, "time_limit")
        if self.init is not None:
            start = sym(inputs.square(self.init, "init"))
            if not is_definite(start):
                raise ModelError("init must be a positive definite matrix")
            object.__setattr__(self, "init", tuple(map(tuple, start.tolist())))

    def solve(self, problem: CheckProblem) -> Certificate:
        solve, eased = (partial(one._iterate, problem.monitor) for one in (self, replace(self, init=None)))
        return certify(problem, solve, eased if self.ease else None)

    def _iterate(
        self, monitor: Monitor, system: System, proves: Callable[[Array], bool] | None = None
    ) -> Iterate:
        n, m = system.B.shape
        inverse = np.eye(n) if self.init is None else inputs.matrix(self.init, "init", n, n)
        Z = project(target_matrix(system, inverse), n, m, START_ADMM, self.rho)

        def watch(point: Iterate, error: float) -> Status | None:
            status = monitor.record(error)
            if self.time_limit is not None and monitor.seconds >= self.time_limit:
                return Status.TIME_LIMIT
            proved = proves is not None and monitor.iterations % PROOF_INTERVAL == 0 and proves(point.Q)
            return Status.CONVERGED if proved else status

        start = Iterate(skew(system.A @ inverse), Z, inverse)
        return self._alternate(_Inverse(system, self), start, lag=1, watch=watch)[0]

    def _more_inner(self, inner: float) -> float:
        return float(np.ceil(INNER_GROWTH * inner))


class _Inverse(Subproblems):
    """The halves of the problem in J, Z and the inverse of Q."""

    def __init__(self, system: System, settings: EAOCheck) -> None:
        self.system, self.settings = system, settings
        self.x, _, self.y = blocks(*system.B.shape)
        self.stacked = np.vstack([system.A, system.C])

    def gradient_step(self, Z: Array, target: Array) -> Array:
        """Return Z minus its gradient over the Lipschitz constant; Z11 weighs half as much as the rest."""
        moved, x = target.copy(), self.x
        moved[x, x] = (Z[x, x] + target[x, x]) / 2
        return moved

    def update_factors(self, J: Array, Z: Array, Q: Array, inner: int) -> tuple[Array, Array]:
        target, (n, m) = target_matrix(self.system, Q), self.system.B.shape
        admm = max(inner, self.settings.admm_iterations)

        def step(Z: Array) -> Block:
            return (project(self.gradient_step(Z, target), n, m, admm, self.settings.rho),)

        return skew(self.system.A @ Q), fast_gradient(step, (Z,), inner)[0]

    def update_energy(self, J: Array, Z: Array, Q: Array, inner: int) -> Array:
        target = np.vstack([J - Z[self.x, self.x] / 2, -Z[self.y, self.x]])
        return procrustes(self.stacked, target, Q, self.settings.eps, inner, scaled=False)

    def error(self, J: Array, Z: Array, Q: Array) -> float:
        return residual(self.system, J, Z, Q)
