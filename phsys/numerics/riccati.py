"""Storage matrices of a strictly passive system, from a regularised Riccati equation."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from .crossings import NEARLY_SINGULAR, hamiltonian
from .supply import Supply
from .survey import Survey
from .system import Array, System, lyapunov, normalize, sym

#: Shares of the estimated largest feasible regularisation, in the order tried: larger conditions Q better.
REGULARISATION = (0.3, 1e-2, 1e-4, 1e-7)
#: The estimate looks at this many frequencies at most.
ESTIMATE_POINTS = 400


def riccati_storages(survey: Survey) -> Iterator[Array]:
    """Yield candidates for Q, the cheapest first. The caller verifies them.

    With ``eps W`` added to the output energy, Q is definite even if the model is not minimal.
    """
    supply = survey.supply
    units = normalize(survey.system, survey.resolvent.span[1], survey.size)
    system, dual = units.system, units.system.transposed()
    omega, values = survey.samples
    room = (supply.limit - values) / units.gain
    if room.min() <= 0:
        return
    chosen = np.union1d(np.argsort(room)[:20], np.arange(0, len(omega), 1 + len(omega) // ESTIMATE_POINTS))
    omega, room = omega[chosen], room[chosen]

    # The states' response to a fixed mix of the ports estimates their response to the worst one.
    mix = np.random.default_rng(0).choice([-1.0, 1.0], (len(omega), len(system.D)))
    factor = np.sqrt(units.frequency / units.gain)
    driven = survey.resolvent.solve(omega, mix @ survey.system.B.T) / units.scale * factor
    weight = _largest_weight(system.A, driven, room)
    dual_weight = None
    for share in REGULARISATION:
        Q = _stabilising_solution(system, supply, share * weight)
        if Q is None:
            continue
        yield units.storage(Q)
        with suppress(np.linalg.LinAlgError):
            yield units.storage(_newton_step(system, supply, share * weight, Q))
        if dual_weight is None:
            seen = survey.resolvent.solve_transposed(omega, mix @ survey.system.C) * units.scale * factor
            dual_weight = _largest_weight(dual.A, seen, room)
        inverse = _stabilising_solution(dual, supply, share * dual_weight)
        if inverse is not None:
            with suppress(np.linalg.LinAlgError):
                yield units.storage(geometric_mean(Q, inverse))


def _largest_weight(A: Array, states: Array, room: Array) -> Array:
    """Return the diagonal of the largest ``eps W`` that fits into the room below the level.

    W holds each state's own rate, so that fast and slow states are regularised alike.
    """
    rates = np.linalg.norm(A, axis=1)
    return rates / max((abs(states) ** 2 @ rates / room).max(), 1.0)


def _stabilising_solution(system: System, supply: Supply, weight: Array) -> Array | None:
    xx, xu, uu = supply.quadratic_form(system, supply.limit)
    xx, n = xx - np.diag(weight), len(xx)
    try:
        if np.linalg.eigvalsh(uu)[0] < NEARLY_SINGULAR**1.5:
            with suppress(np.linalg.LinAlgError, ValueError):
                return -scipy.linalg.solve_continuous_are(system.A, system.B, sym(xx), sym(uu), s=xu)
        _, U, stable = scipy.linalg.schur(hamiltonian(system, (xx, xu, uu)), sort="lhp")
        return -sym(np.linalg.solve(U[:n, :n].T, U[n:, :n].T)) if stable == n else None
    except np.linalg.LinAlgError:
        return None


def _newton_step(system: System, supply: Supply, weight: Array, Q: Array) -> Array:
    """Reduce the residual of the equation, which a Schur method leaves large beside light damping."""
    A, B, _, _ = system
    xx, xu, uu = supply.quadratic_form(system, supply.limit)
    coupling = Q @ B - xu
    feedback = np.linalg.solve(uu, coupling.T)
    return Q + lyapunov((A + B @ feedback).T, A.T @ Q + Q @ A - xx + np.diag(weight) + coupling @ feedback)


def geometric_mean(Q: Array, inverse: Array) -> Array:
    """Return the geometric mean of the least and the greatest storage matrix, given the latter's inverse.

    A contraction in two norms is one in the norm between them, so the mean is a storage matrix too,
    and it is far better conditioned than either.
    """
    L = np.linalg.cholesky(Q)
    U, values, _ = np.linalg.svd(L.T @ np.linalg.cholesky(inverse))
    root = L @ U / np.sqrt(values)
    return root @ root.T
