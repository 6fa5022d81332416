"""Ways back into the passive set that leave chosen matrices alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .response import Resolvent
from .supply import Supply
from .survey import Survey
from .system import Array, System, lyapunov, norm, normalize, ratio, weighted_norm

#: Optimal poles may tend to the axis. They are kept this far left, relative to the size of A, where
#: every eigenvalue solver sees a stable model and a response is still accurate.
CLEARANCE = 1e-8
#: Poles that rounding may move by more than this share of their damping give no reliable response.
MAX_SENSITIVITY = 2e-5
#: A defective pole is left this many clearances from the axis, where its sensitivity is bounded too.
MAX_CLEARANCES = 200
#: Bisections of the exponent of the step along a path: they find it to 1 %.
BISECTIONS = 12


def pole_scale(system: System) -> float:
    """Return what a clearance is relative to: the size of A, or if that is 0, of the rest, up to 1."""
    return norm(system.A) or min(weighted_norm(system), 1.0) or 1.0


def clear_of_axis(system: System, given: System) -> System:
    """Shift poles that touch the axis to the left, in a correction of `given`. Its Q stays valid."""
    A = system.A
    if not len(A):
        return system
    size = max(norm(A), pole_scale(given))
    resolvent = Resolvent(A)
    reliable = resolvent.stable and resolvent.sensitivity <= MAX_SENSITIVITY
    clearance = min(resolvent.uncertainty.max() / MAX_SENSITIVITY, MAX_CLEARANCES * CLEARANCE * size)
    shift = resolvent.poles.real.max() + max(CLEARANCE * size, 0.0 if reliable else clearance)
    return system._replace(A=A - shift * np.eye(len(A))) if shift > 0 else system


def retreat_directly(
    system: System, supply: Supply, value: float, level: float, fixed: str, weights: Sequence[float]
) -> System | None:
    """Lower a known peak value to a level in closed form, if the free matrices allow that.

    B and C share the shrinking so that their weighted change is least: one may be far the smaller.
    """
    A, B, C, D = system
    if supply.scale_free:
        return None if "D" in fixed else supply.moved(system, value, level)
    factor = level / value
    if "D" not in fixed:
        D = D * factor
    elif (through := np.linalg.norm(D, 2)) < level:
        factor = (level - through) / (value - through)
    else:
        return None
    if "B" in fixed and "C" in fixed:
        return None if len(A) else System(A, B, C, D)
    of_B, of_C = weights[1] * norm(B) ** 2, weights[2] * norm(C) ** 2
    share = 0.0 if "B" in fixed else 1.0 if "C" in fixed else ratio(of_C, of_B + of_C)
    return System(A, B * factor**share, C * factor ** (1 - share), D)


def retreat(
    survey: Survey, level: float, fixed: str, weights: Sequence[float], refuge: System | None = None
) -> System | None:
    """Return a nearby system whose sampled values are at most about `level`, or None if none is found.

    With `refuge`, the way leads straight toward that passive system.
    """
    system, supply = survey.system, survey.supply
    if refuge is None:
        direct = retreat_directly(system, supply, survey.highest[0], level, fixed, weights)
        if direct is not None:
            return direct
        refuge = _most_passive(survey, fixed)
    change = refuge.minus(system)

    def path(t: float) -> System:
        return System(*(M + t * step for M, step in zip(system, change)))

    def passes(exponent: float) -> bool:
        return not Survey(
            path(10**exponent), supply, survey.level, survey.tol / 10, largest_size=survey.largest_size
        ).violated

    low, high = -14.0, 0.0
    if not passes(high):
        return None
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return path(10**high)


def passive_output(system: System, survey: Survey) -> Array:
    """Return a C that makes the surveyed system, or its dual, passive if its D is, with room where it can."""
    if not survey.supply.scale_free:
        return np.zeros_like(system.C)
    units = normalize(system, survey.resolvent.span[1], survey.size)
    A, B, C, _ = units.system
    collocated = B.T @ lyapunov(A.T, np.eye(len(A)))
    collocated *= norm(C) / (norm(collocated) or 1.0)
    return collocated / units.scale * np.sqrt(units.frequency * units.gain)


def _most_passive(survey: Survey, fixed: str) -> System:
    """Return a system that is as passive as the free matrices allow."""
    A, B, C, D = system = survey.system
    if "C" not in fixed:
        C = passive_output(system, survey)
    elif "B" not in fixed:
        B = passive_output(system.transposed(), survey).T
    elif "A" not in fixed:
        A = A - 1e4 * (survey.resolvent.span[1] + norm(B) * norm(C)) * np.eye(len(A))
    return System(A, B, C, D if "D" in fixed else np.zeros_like(D))


def move_unstable_poles(system: System, mirror: bool) -> Array:
    """Return a stable A nearby: its Schur form with the offending diagonal entries mirrored or clipped."""
    A = system.A
    T, U = scipy.linalg.schur(A)
    real, size = np.diag(T), pole_scale(system)
    # Rounding scatters multiple poles on the axis, and those of a badly scaled matrix: go further.
    for reach in 10.0 ** np.arange(-6, 10):
        moved = np.flatnonzero(real > -reach * CLEARANCE * size)
        change = -np.maximum(mirror * abs(real[moved]), max(reach, 1) * CLEARANCE * size) - real[moved]
        stable = A + U[:, moved] * change @ U[:, moved].T
        resolvent = Resolvent(stable)
        if resolvent.stable and (resolvent.sensitivity <= MAX_SENSITIVITY or reach > MAX_CLEARANCES):
            break
    return stable
