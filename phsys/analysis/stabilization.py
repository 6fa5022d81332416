"""Moving poles into the left half-plane, and far enough from the axis to be well determined."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..numerics.linalg import Array, norm, weighted_norm
from ..numerics.resolvents.resolvent import Resolvent
from ..numerics.system import System

#: Optimal poles may tend to the axis. They are kept this far left, relative to the size of A, where
#: every eigenvalue solver sees a stable model and a response is still accurate.
CLEARANCE = 1e-8
#: Poles that rounding may move by more than this share of their damping give no reliable response.
MAX_SENSITIVITY = 2e-5
#: A defective pole is left this many clearances from the axis, where its sensitivity is bounded too.
MAX_CLEARANCES = 200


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
