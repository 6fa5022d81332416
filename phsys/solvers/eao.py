"""The paper's Algorithm 2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from .. import inputs
from ..errors import ModelError, UnsupportedError
from ..numerics.fgm import Block, fast_gradient, procrustes
from ..numerics.projection import blocks, project
from ..numerics.retreat import clear_of_axis
from ..numerics.supply import SCATTERING
from ..numerics.system import Array, System, clip_spectrum, ratio, skew, sym, weighted_norm
from .alternation import Alternation, Iterate, Subproblems, identity_start, inverse_of
from .base import Candidate, NearestSolver, Problem, frobenius_weights
from .convex import Backend
from .eao_check import EAOCheck
from .monitor import Monitor
from .sdp import SDPCheck, solve_sdp

#: Under a time limit, the start gets this share of it, as in the paper.
START_SHARE = 0.25


@dataclass(frozen=True)
class EAO(Alternation, NearestSolver):
    """Find the nearest bounded-real model by the paper's Algorithm 2: extrapolated alternating optimisation.

    It alternates between (J, Z) and Q, each a convex problem, in the `~phsys.Frobenius` metric. The
    defaults are the paper's. The strings for this solver are ``"eao-fgm"`` and ``"eao-ipm"``.

    Parameters
    ----------
    inner : {"fgm", "ipm"}
        Take a few fast gradient steps on each subproblem, or solve it through cvxpy.
    init : {"identity", "sdp", "eao"}, SDPCheck, EAOCheck or ScatteringPH
        Start from Q = I, from the solution of a check, or from the factors of a given form.
    backend : str, optional
        The solver of cvxpy for ``inner="ipm"``; see `SDPCheck`.
    max_gigabytes : float
        A semidefinite program that is estimated to need more memory is refused.
    max_iterations : int
        The paper's K.
    inner_iterations : int
        The paper's I: fast gradient steps on each block, and ADMM steps in each projection.
    max_inner_iterations : int
        The cap on I, which grows by a tenth at each restart.
    delta : float
        Stop when two steps gain less than this share of the first error.
    beta : float
        The first extrapolation factor; 0 turns extrapolation off.
    eta : float
        A restart divides beta by this.
    gamma : float
        A successful step multiplies beta by this.
    rho : float
        The penalty of the ADMM that projects Z.
    admm_tol : float
        The ADMM ends after one step if that leaves the identity blocks off by less than this share of
        the step, until progress stalls. With 0 it always runs in full, as in the paper.
    plain_iterations : int
        After this many iterations, the gradient steps in Q are preconditioned. Sooner, that tends to
        drive Q into a poor local optimum. With `max_iterations` here, they never are.
    eps : float
        The least eigenvalue of Q. The paper allows 0, which ends with poles at the origin.

    Examples
    --------
    >>> import phsys
    >>> fixed = phsys.examples.small_system().nearest_br(phsys.solvers.EAO(init="sdp"))
    >>> round(fixed.correction.relative_error, 4)
    0.0348
    """

    inner: str = "fgm"
    init: Any = "identity"
    backend: str | None = None
    max_gigabytes: float = SDPCheck.max_gigabytes
    admm_tol: float = 0.1
    plain_iterations: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        inputs.number(self.admm_tol, "admm_tol")
        inputs.count(self.plain_iterations, "plain_iterations", least=0)
        inputs.choice(self.inner, "inner", ("fgm", "ipm"))
        SDPCheck(backend=self.backend, max_gigabytes=self.max_gigabytes)
        named = isinstance(self.init, str) and self.init in ("identity", "sdp", "eao")
        is_form = getattr(self.init, "_supply", None) is SCATTERING
        if not (named or is_form or isinstance(self.init, SDPCheck | EAOCheck)):
            raise ModelError(
                f"init must be 'identity', 'sdp', 'eao', a check or a ScatteringPH, not {self.init!r}"
            )

    def solve(self, problem: Problem) -> Candidate:
        weights = frobenius_weights(problem, self, can_fix=False)
        if problem.supply is not SCATTERING:
            raise UnsupportedError("EAO serves bounded-real problems only; for nearest_pr use LBFGS or Auto")
        level, monitor = problem.level, problem.monitor
        target = SCATTERING.moved(problem.system, level, 1.0)
        halves = _Gradients(target, weights * [1, 1, level**2, level**2], problem._size, self)
        if self.inner == "ipm" and len(target.A):
            halves = _InteriorPoints(halves, monitor)
        with monitor.share(START_SHARE):
            start = self._start(target, level, monitor.remaining)
        point, status = self._alternate(halves, start, lag=2, watch=lambda _, error: monitor.record(error))
        system = SCATTERING.moved(halves.system(*point), 1.0, level)
        return Candidate(clear_of_axis(system, problem.system), point.Q * level**2, status=status)

    def _start(self, target: System, level: float, seconds: float) -> Iterate:
        init, (n, m) = self.init, target.B.shape
        if isinstance(init, str):
            if init == "identity" or not n:
                return identity_start(target, self.rho)
            init = EAOCheck() if init == "eao" else SDPCheck(SDPCheck.eps, self.backend, self.max_gigabytes)
        if isinstance(init, EAOCheck):
            J, Z, inverse = init._iterate(Monitor(time_limit=seconds), target)
        elif isinstance(init, SDPCheck):
            backend = Backend(init.backend, target, init.max_gigabytes, instead="init='identity' or 'eao'")
            J, Z, inverse = solve_sdp(target, backend, init.eps, seconds)
        else:
            if (init.B.shape, init.C.shape) != (target.B.shape, target.C.shape):
                raise ModelError("init must have as many states, inputs and outputs as the model")
            return Iterate(init.J, project(init.dissipation_matrix, n, m, 1, self.rho), init.Q)
        return Iterate(J, Z, clip_spectrum(inverse_of(inverse), self.eps))


class _Gradients(Subproblems):
    """The halves of the weighted distance, each reduced by the fast gradient method."""

    def __init__(self, target: System, weights: Array, size: float, settings: EAO) -> None:
        self.target, self.weights, self.size, self.settings = target, weights, size, settings
        self.blocks, self.admm_tol = blocks(*target.B.shape), settings.admm_tol
        self.updates = 0

    def sharpen(self) -> bool:
        had, self.admm_tol = self.admm_tol > 0, 0.0
        return had

    def system(self, J: Array, Z: Array, Q: Array) -> System:
        """Return the model of the variables."""
        x, u, y = self.blocks
        return System((J - Z[x, x] / 2) @ Q, -Z[x, u], -Z[y, x] @ Q, -Z[y, u])

    def error(self, J: Array, Z: Array, Q: Array) -> float:
        return ratio(weighted_norm(self.system(J, Z, Q).minus(self.target), self.weights), self.size)

    def gradient(self, J: Array, Z: Array, Q: Array) -> tuple[Array, Array]:
        """Return the gradient of the squared distance in the skew-symmetric J and the symmetric Z."""
        (x, u, y), w = self.blocks, self.weights
        in_A, in_B, in_C, in_D = self.system(J, Z, Q).minus(self.target)
        in_flow, in_Z = 2 * w[0] * in_A @ Q, np.zeros_like(Z)
        in_Z[x, x], in_Z[x, u] = in_flow / -4, -w[1] * in_B
        in_Z[y, x], in_Z[y, u] = -w[2] * in_C @ Q, -w[3] * in_D
        return skew(in_flow), in_Z + in_Z.T

    def update_factors(self, J: Array, Z: Array, Q: Array, inner: int) -> tuple[Array, Array]:
        w, (n, m) = self.weights, self.target.B.shape
        top = (np.linalg.eigvalsh(Q) ** 2).max(initial=0) or 1.0
        of_J, of_Z = 2 * w[0] * top, max(w[0] * top / 2, w[1], w[2] * top, w[3])  # Lipschitz constants

        def step(J: Array, Z: Array) -> Block:
            in_J, in_Z = self.gradient(J, Z, Q)
            return J - in_J / of_J, project(Z - in_Z / of_Z, n, m, inner, self.settings.rho, self.admm_tol)

        J, Z = fast_gradient(step, (J, Z), inner)
        return J, Z

    def procrustes_data(self, J: Array, Z: Array) -> tuple[Array, Array]:
        """Return M and T such that the part of the distance that depends on Q is ``|M Q - T|``."""
        (x, _, y), root = self.blocks, np.sqrt(self.weights)
        M = np.vstack([root[0] * (J - Z[x, x] / 2), -root[2] * Z[y, x]])
        return M, np.vstack([root[0] * self.target.A, root[2] * self.target.C])

    def update_energy(self, J: Array, Z: Array, Q: Array, inner: int) -> Array:
        self.updates += 1
        scaled = self.updates > self.settings.plain_iterations
        return procrustes(*self.procrustes_data(J, Z), Q, self.settings.eps, inner, scaled)


class _InteriorPoints(_Gradients):
    """The same halves, each solved exactly. The other block is a parameter of cvxpy.

    An orthogonal change of states keeps the distance. Each half is posed in the states in which the
    fixed block is diagonal, so that the back end's linear systems are sparse and its set-up, which
    no time limit interrupts, is short.
    """

    def __init__(self, halves: _Gradients, monitor: Monitor) -> None:
        super().__init__(halves.target, halves.weights, halves.size, halves.settings)
        settings, n, self.monitor = self.settings, len(self.target.A), monitor
        self.backend = Backend(settings.backend, self.target, settings.max_gigabytes, "solver='eao-fgm'")
        cp, (x, u, y) = self.backend.cvxpy, self.blocks

        self.q, self.J = cp.Parameter((1, n)), cp.Variable((n, n))
        self.goal = System(*(cp.Parameter(M.shape) for M in self.target))
        Z, in_set = self.Z, _ = self.backend.feasible_set()
        model = System(
            cp.multiply(self.J - Z[x, x] / 2, self.q), -Z[x, u], -cp.multiply(Z[y, x], self.q), -Z[y, u]
        )
        residuals = [np.sqrt(w) * M for w, M in zip(self.weights, model.minus(self.goal))]
        self.in_factors = self.backend.least_norm(residuals, [*in_set, self.J + self.J.T == 0])

        self.sigma, self.T = cp.Parameter((n, 1)), cp.Parameter((n, n))
        self.Q, definite = self.backend.definite(settings.eps)
        self.in_energy = self.backend.least_norm([cp.multiply(self.sigma, self.Q) - self.T], definite)

    def update_factors(self, J: Array, Z: Array, Q: Array, inner: int) -> tuple[Array, Array]:
        q, U = np.linalg.eigh(Q)
        self.q.value = q[None]
        for parameter, M in zip(self.goal, self.target.projected(U.T, U)):
            parameter.value = M  # type: ignore[attr-defined]
        if not self.backend.solve(self.in_factors, self.monitor.remaining):
            return J, Z
        turn = scipy.linalg.block_diag(U, np.eye(len(Z) - len(U)))
        return skew(U @ self.J.value @ U.T), sym(turn @ self.backend.feasible_value(self.Z) @ turn.T)

    def update_energy(self, J: Array, Z: Array, Q: Array, inner: int) -> Array:
        M, T = self.procrustes_data(J, Z)
        U, sigma, Vh = np.linalg.svd(M, full_matrices=False)
        self.sigma.value, self.T.value = sigma[:, None], U.T @ T @ Vh.T
        if not self.backend.solve(self.in_energy, self.monitor.remaining):
            return Q
        return sym(Vh.T @ self.backend.definite_value(self.Q, self.settings.eps) @ Vh)
