"""The paper's convex problem in the inverse of Q, and how its solution becomes a certificate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..numerics.cayley import cayley, squared_up
from ..numerics.projection import blocks, project, target_matrix
from ..numerics.riccati import geometric_mean
from ..numerics.supply import SCATTERING
from ..numerics.survey import Survey
from ..numerics.system import Array, System, lyapunov, norm, ratio, skew, sym, weighted_norm
from .alternation import Iterate, inverse_of
from .base import Certificate, CheckProblem

#: Solves the problem for a system. It may stop as soon as the given test accepts the inverse of Q.
Solve = Callable[[System, Callable[[Array], bool]], Iterate]
#: Keeps the Gramians of a model that is not minimal definite.
GRAMIAN_FLOOR = 1e-2


def residual(system: System, J: Array, Z: Array, inverse: Array) -> float:
    """Return the paper's relative error: the root of f^i over the norm of the system."""
    A, B, C, D = system
    x, u, y = blocks(*B.shape)
    parts = A @ inverse - J + Z[x, x] / 2, B + Z[x, u], C @ inverse + Z[y, x], D + Z[y, u]
    return ratio(weighted_norm(parts), weighted_norm(system))


def certify(problem: CheckProblem, solve: Solve, solve_eased: Solve | None) -> Certificate:
    """Solve the problem, and look for a Q that proves passivity: a small residual alone does not.

    An iteration that nears the feasible set from outside never enters it. So where no violation is
    in sight, `solve_eased` first aims at a smaller set, in coordinates that suit the start Q = I.
    """
    system, survey = problem.system, problem._survey
    if problem.supply.scale_free:  # the Cayley transform keeps Q
        system = cayley(problem.system.in_units(1.0, survey.size))
    n, m = system.B.shape
    square = replace(problem, system=squared_up(problem.system))

    def proves(inverse: Array) -> bool:
        return not survey.violated and square.accepts(inverse_of(inverse))

    if not n:
        excess = np.maximum(np.linalg.svd(system.D, compute_uv=False) - 1, 0)
        return Certificate(Q=np.zeros((0, 0)), residual=ratio(norm(excess), norm(system.D)))
    if solve_eased is not None and survey.stable and not survey.violated:
        scaled = system.in_units(survey.resolvent.span[1], 1.0)
        T = _balancing(scaled)
        eased = _less_passive(scaled.projected(np.linalg.inv(T), T))
        found = solve_eased(eased, lambda inverse: proves(T @ inverse @ T.T))
        if proves(inverse := T @ found.Q @ T.T):
            Z = project(target_matrix(system, inverse), n, m, iterations=1, rho=1.0)
            return Certificate(
                Q=inverse_of(inverse), residual=residual(system, skew(system.A @ inverse), Z, inverse)
            )
    found = solve(system, proves)
    return Certificate(Q=inverse_of(found.Q), residual=residual(system, *found))


def _balancing(system: System) -> Array:
    """Return the states in which the two Gramians, regularised, are equal."""
    A, B, C, _ = system
    floor = GRAMIAN_FLOOR * (norm(B) * norm(C) or 1.0) * np.eye(len(A))
    reach = lyapunov(A, B @ B.T + floor)
    sight = lyapunov(A.T, C.T @ C + floor)
    return np.linalg.cholesky(geometric_mean(reach, sight))


def _less_passive(system: System) -> System:
    """Return a bounded-real copy of a balanced system with less damping and more gain."""
    peak = Survey(system, SCATTERING, 1.0, 0.0).highest[0]
    for share in 0.5 ** np.arange(2, 30):
        lighter = system._replace(A=system.A - share * sym(system.A))
        value = Survey(lighter, SCATTERING, 1.0, 0.0).highest[0]
        if 0 < value < (1 + 2 * peak) / 3:
            return SCATTERING.moved(lighter, value, min((1 + value) / 2, 1.5 * value))
    return system
