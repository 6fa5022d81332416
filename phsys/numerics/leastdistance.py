"""The shortest step that satisfies linear inequalities, found from their Gram matrix."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .system import Array

#: Added to the unit diagonal of the Gram matrix: cuts at neighbouring frequencies are nearly parallel.
RIDGE = 1e-12
#: A constraint counts as met within this share of the largest violation at the origin.
SLACK = 1e-10
MAX_ROUNDS = 200


def rank_two_gram(left: Array, right: Array, other_left: Array, other_right: Array) -> Array:
    """Return the inner products of the matrices ``Re(outer(left[i], right[i]))`` with another such family."""
    # By real and imaginary parts: in complex arithmetic a nearly imaginary outer product would cancel.
    lefts = np.vstack([left.real, left.imag]) @ np.vstack([other_left.real, other_left.imag]).T
    rights = np.vstack([right.real, -right.imag]) @ np.vstack([other_right.real, -other_right.imag]).T
    return (lefts * rights).reshape(2, len(left), 2, len(other_left)).sum(axis=(0, 2))


def multipliers(gram: Array, violation: Array, start: Array | None = None, equalities: int = 0) -> Array:
    """Return y such that ``x = -sum(y[i] g[i])`` is the shortest x with ``g[i] . x + violation[i] <= 0``.

    `gram` holds the inner products of the g. The first `equalities` constraints hold with equality.
    This is an active-set method on the dual that adds many constraints at a time; `start` warms it.
    """
    length = np.sqrt(np.maximum(np.diag(gram), 0))
    usable = length > 0
    length = np.where(usable, length, 1.0)
    H, b = gram / length / length[:, None], violation / length
    y = np.zeros(len(b)) if start is None else start * length
    signed = np.arange(len(b)) < equalities
    tolerance = SLACK * max(b[usable].max(initial=0), abs(b[signed & usable]).max(initial=0))
    best, batch, residual = np.inf, len(b), b - H @ y
    for turn in range(MAX_ROUNDS):
        active = ((y > 0) | signed) & usable
        entering = np.flatnonzero((residual > tolerance) & usable & ~active)
        entering = entering[np.argsort(-residual[entering])[:batch]]
        index = np.union1d(np.flatnonzero(active), entering)
        if not len(index) or (turn and not len(entering)):
            break
        trial = np.zeros_like(y)
        trial[index] = _descend(H[np.ix_(index, index)], b[index], y[index], signed[index])
        left = b - H @ trial
        objective = float(trial @ (RIDGE * trial - left - b)) / 2
        if objective < best:
            y, best, residual = trial, objective, left
        elif len(entering) > 1:  # rounding among many nearly parallel constraints; fewer are safer
            batch = max(len(entering) // 4, 1)
        else:
            break
    return y / length


def _descend(H: Array, b: Array, y: Array, signed: Array) -> Array:
    """Move from y toward the unconstrained minimum, fixing at zero each multiplier that reaches it."""
    ridge = RIDGE
    while True:
        factor, failed = lapack.dpotrf(H + ridge * np.eye(len(H)))
        if not failed:
            break
        if ridge > 1:
            raise np.linalg.LinAlgError("the constraints are not finite")
        ridge *= 100
    target = lapack.dpotrs(factor, b)[0]
    free = np.ones(len(b), bool)
    # Fixing a multiplier is a rank-one change of the inverse; these rows hold the changes so far.
    changes, count = np.empty_like(H), 0
    while len(blocked := np.flatnonzero((target < 0) & free & ~signed)):
        steps = y[blocked] / (y[blocked] - target[blocked])
        stuck = blocked[steps == 0]
        j = stuck[target[stuck].argmin()] if len(stuck) else blocked[steps.argmin()]
        y = np.where(signed, y + steps.min() * (target - y), np.maximum(y + steps.min() * (target - y), 0))
        column = lapack.dpotrs(factor, np.eye(1, len(b), j)[0])[0] - changes[:count, j] @ changes[:count]
        free[j] = False
        if column[j] > 0:
            target = target - column * (target[j] / column[j])
            changes[count] = column / np.sqrt(column[j])
            count += 1
    if free.all():
        return target
    y = np.where(free, y, 0.0)
    if free.any():  # a fresh factorisation removes the rounding of the changes
        y[free] = _descend(H[np.ix_(free, free)], b[free], y[free], signed[free])
    return y
