"""Storage matrices of any passive system, lossless in part or touching its limit included."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import slycot

from .axis import separate_axis
from .cayley import cayley
from .response import Resolvent, typical_size
from .riccati import riccati_storages
from .supply import IMPEDANCE, Supply
from .survey import Survey
from .system import EPS, Array, System, lyapunov, norm, normalize, sym

#: A model with less relative room than this below its limit is treated as touching it.
TOUCHING = 1e-11
#: A touching model that resists deflation is made this much more passive, in turn.
RELAXATIONS = (1e-10, 1e-8, 2e-8)
#: Each deflation costs O(n^3) and amplifies rounding; a longer chain is left to relaxation.
MAX_DEFLATIONS = 24


def storage_candidates(survey: Survey) -> Iterator[tuple[Array, System | None]]:
    """Yield candidates for Q, each with the nearby system that it belongs to, if not the surveyed one."""
    system, supply = survey.system, survey.supply
    if not len(system.A):
        yield np.zeros((0, 0)), None
    elif survey.stable and survey.highest[0] < supply.limit - TOUCHING * survey.size:
        yield from ((Q, None) for Q in riccati_storages(survey))
    units = normalize(system, survey.resolvent.span[1], survey.size if supply.scale_free else 1.0)
    scaled = units.system
    if not supply.scale_free and len(system.A):  # exact for a lossless model
        with suppress(np.linalg.LinAlgError):
            yield units.storage(lyapunov(scaled.A.T, scaled.C.T @ scaled.C)), None
    with suppress(np.linalg.LinAlgError):
        yield units.storage(_by_deflation(_as_impedance(scaled, supply), MAX_DEFLATIONS)), None
    for relaxation in RELAXATIONS:
        value = max(survey.highest[0], supply.limit)
        nearby = supply.moved(system, value, supply.limit - relaxation * survey.size)
        if not len(system.A):
            yield np.zeros((0, 0)), nearby
        elif survey.stable:
            yield from ((Q, nearby) for Q in riccati_storages(Survey(nearby, supply, supply.limit, 0.0)))
        else:
            with suppress(np.linalg.LinAlgError):
                yield _by_deflation(nearby, 1), nearby


def balanced(survey: Survey) -> System:
    """Return the balanced realization of a stable system, without the states at rounding level."""
    units = normalize(survey.system, survey.resolvent.span[1], survey.size)
    A, B, C = (np.array(M) for M in units.system[:3])
    _, A, B, C, _ = slycot.ab09ad("C", "B", "N", len(A), B.shape[1], len(C), A, B, C, tol=0.0)
    return System(A, B, C, units.system.D).in_units(1 / units.frequency, 1 / units.gain)


def _as_impedance(system: System, supply: Supply) -> System:
    """Return a positive-real system with the same storage matrices."""
    if supply.scale_free:
        return system
    A, B, C, D = system
    U, values, Vh = np.linalg.svd(D)  # turning the ports makes I + D invertible
    return cayley(System(A, B @ Vh.T, U.T @ C, np.diag(values)))


def _by_deflation(system: System, depth: int) -> Array:
    """Return a storage matrix of a positive-real system, peeling off what the structure dictates."""
    n = len(system.A)
    if not n:
        return np.zeros((0, 0))
    if depth < 0:
        raise np.linalg.LinAlgError("too many deflations")
    resolvent = Resolvent(system.A)
    if resolvent.near_axis.any():
        modes, rest = separate_axis(system, resolvent, resolvent.near_axis)
        Q = _by_deflation(system.projected(*rest), depth - 1)
        return rest.left.T @ Q @ rest.left + sum(mode.storage() for mode in modes)
    if not resolvent.stable:
        raise np.linalg.LinAlgError("the deflated system is unstable")
    if not system.D.size:
        return lyapunov(system.A.T, np.diag(resolvent.span[0] / resolvent.scale**2))

    units = normalize(system, resolvent.span[1], typical_size(system, resolvent))
    A, B, C, D = units.system
    inverse = np.linalg.inv(A)
    reciprocal = System(inverse, inverse @ B, -C @ inverse, D - C @ inverse @ B)  # G(1/s): the same Q
    for candidate in (units.system, reciprocal):
        values, vectors = np.linalg.eigh(sym(candidate.D))
        lossless = values <= TOUCHING * max(1.0, values[-1])
        if lossless.any():
            return units.storage(_deflate(candidate, vectors[:, lossless], vectors[:, ~lossless], depth))

    survey = Survey(units.system, IMPEDANCE, 0.0, 0.0)
    if survey.highest[0] > -TOUCHING:  # touches at a finite frequency, where a small shift does no harm
        survey = Survey(IMPEDANCE.moved(units.system, survey.highest[0], -TOUCHING), IMPEDANCE, 0.0, 0.0)
    for Q in riccati_storages(survey):
        if np.linalg.eigvalsh(Q)[0] > EPS**0.5 * norm(Q):
            return units.storage(Q)
    raise np.linalg.LinAlgError("the deflated system has no definite storage matrix")


def _deflate(system: System, lossless: Array, lossy: Array, depth: int) -> Array:
    """Use that ``Q B u = C' u`` for the ports u without resistance: it fixes Q on the states they drive."""
    A, B, C, D = system
    values, vectors = np.linalg.eigh(sym(lossless.T @ C @ B @ lossless))
    live = values > TOUCHING * norm(B) * norm(C)  # the others drive nothing
    ports = lossless @ vectors[:, live] / np.sqrt(values[live])
    B0, C0, B1, C1 = B @ ports, ports.T @ C, B @ lossy, lossy.T @ C
    right = np.linalg.qr(C0.T, mode="complete")[0][:, len(C0) :]
    left = right.T - right.T @ B0 @ C0
    # The fixed states become ports of the smaller system that remains.
    inputs, outputs = np.hstack([A @ B0, B1]), np.vstack([-C0 @ A, C1])
    through = np.block([[-C0 @ inputs], [C1 @ B0, lossy.T @ D @ lossy]])
    smaller = System(_without_rounding(left @ A @ right, norm(A)), left @ inputs, outputs @ right, through)
    return C0.T @ C0 + left.T @ _by_deflation(smaller, depth - 1) @ left


def _without_rounding(M: Array, size: float) -> Array:
    """Zero the entries that are rounding, lest a pole at the origin pass for a very slow one."""
    return np.where(abs(M) > 16 * EPS * size, M, 0.0)
