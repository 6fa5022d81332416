"""L-BFGS on port-Hamiltonian factors."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from .. import inputs
from ..numerics.lbfgs import lbfgs
from ..numerics.retreat import clear_of_axis
from ..numerics.system import Array, System, natural_units, ratio, skew, sym, weighted_norm
from ..results import Status
from .base import Candidate, NearestSolver, Problem, frobenius_weights
from .ports import Ports, ports_of

#: Steps between two changes to the eigenvectors of Q: few at first, while Q moves quickly.
FIRST_ROUND, EARLY_ROUND, ROUND = 25, 50, 100
EARLY_STEPS = 400
#: A rival is out of reach if this many rounds at the present pace would not clearly beat it.
PROSPECT = 10
#: So is one that leads by this factor after a round: the start Q = I does not suit the model.
FAR_BEHIND = 100
#: Eigenvalues of Q count as at least this share of the largest when variables are scaled.
SCALING_FLOOR = 1e-3


@dataclass(frozen=True)
class LBFGS(NearestSolver):
    """Find the nearest passive model to any model, in the `~phsys.Frobenius` metric.

    The dissipation matrix and Q are written as Gram matrices of free variables, so every iterate is
    passive and a step needs only matrix products. It starts from a multiple of Q = I, which suits
    gross violations and unstable models; `PeakSQP` is far better on stiff or lightly damped ones.
    The string for this solver is ``"lbfgs"``.

    Parameters
    ----------
    max_iterations : int
        The most steps to take.
    tol : float
        Stop when a hundred steps gain less than this share of the distance.
    memory : int
        The number of past steps that estimate the curvature.
    eps : float
        The least eigenvalue of Q, relative to its start. It keeps poles off the origin.
    """

    max_iterations: int = 5000
    tol: float = 1e-4
    memory: int = 5
    eps: float = 1e-8

    def __post_init__(self) -> None:
        inputs.count(self.max_iterations, "max_iterations")
        inputs.number(self.tol, "tol")
        inputs.count(self.memory, "memory", least=2)
        inputs.number(self.eps, "eps", strict=True)

    def solve(self, problem: Problem) -> Candidate:
        return minimize(self, problem)


def minimize(settings: LBFGS, problem: Problem, rival: float = np.inf) -> Candidate:
    """Run the solver. It gives up early where it has no prospect of beating the relative error `rival`."""
    weights = frobenius_weights(problem, settings, can_fix=False)
    supply, limit = problem.supply, problem.supply.limit
    given = supply.moved(problem.system, problem.level, limit)

    # Units in which Q = I is a fair start; the weights undo them, so the distance is the same.
    units = natural_units(given, supply.scale_free)
    outputs = 1.0 if supply.scale_free else problem.level
    target = System(*(M / unit for M, unit in zip(given, units)))
    size = weighted_norm(problem.system, weights) or 1.0
    weights = weights * (units * [1, 1, outputs, outputs] / size) ** 2

    factors = _Factors(target, weights, ports_of(supply), settings.eps)
    status, error, done = None, np.inf, 0
    while status is None:
        length = ROUND if done > EARLY_STEPS else EARLY_ROUND if done else FIRST_ROUND
        steps = min(length, settings.max_iterations - done)
        x = factors.rebase()
        before, start = error, done
        for point, value in islice(lbfgs(factors.objective, x, settings.memory), steps):
            x, error, done = point, np.sqrt(value), done + 1
            if status := problem.monitor.record(ratio(error * size, problem._size)):
                break
        factors.accept(x)
        gain = (before - error) * ROUND / length
        hopeless = error > rival and error - PROSPECT * gain > rival * (1 - 10 * settings.tol)
        hopeless |= error > FAR_BEHIND * rival
        if status is None and (done == start or gain <= settings.tol * error or hopeless):
            status = Status.CONVERGED
        if status is None and done >= settings.max_iterations:
            status = Status.ITERATION_LIMIT

    system, Q = factors.result()
    system = supply.moved(System(*(M * unit for M, unit in zip(system, units))), limit, problem.level)
    return Candidate(
        clear_of_axis(system, problem.system),
        Q * (units[2] / units[1]) * outputs**2,
        status=status,
        solver="LBFGS",
    )


class _Factors:
    """The variables J, V, L and those of the ports, with ``2 R = V V'`` and ``Q = L L' + eps I``."""

    def __init__(self, target: System, weights: Array, ports: Ports, eps: float) -> None:
        self.target, self.weights, self.ports, self.eps = target, weights, ports, eps
        V, others = ports.start(target)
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
        J, V, L, others = U.T @ J @ U, U.T @ V, np.diag(np.sqrt(q)), self.ports.rotated(others, U)
        self.variables = [J, V, L, *others]

        w = self.weights
        q = np.maximum(q, SCALING_FLOOR * q.max(initial=0)) + self.eps
        q2 = q**2
        of_J = w[0] * np.add.outer(q2, q2) / 4
        of_V = w[0] * (np.outer(q2, (V**2).sum(axis=0)) + q2 @ V**2) / 4
        of_V += SCALING_FLOOR * of_V.sum() / max(of_V.size, 1)
        of_others = self.ports.curvature(V, others, q2, w, of_V)
        G = self.ports.build(V, others)[1]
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
        B, G, D, pullback = self.ports.build(V, others)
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
        B, G, D, _ = self.ports.build(V, others)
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
