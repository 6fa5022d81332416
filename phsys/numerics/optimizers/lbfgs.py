"""Limited-memory BFGS as a generator, so that the caller decides when to stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from ..linalg import EPS, Array

#: Armijo's share of the predicted decrease, and how often a step is cut before giving up.
DECREASE = 1e-4
MAX_CUTS = 25


def lbfgs(
    objective: Callable[[Array], tuple[float, Array]], x: Array, memory: int
) -> Iterator[tuple[Array, float]]:
    """Yield ever better points and their values, until no step decreases a non-negative objective.

    scipy's L-BFGS-B spends several times longer per step on bound handling than this objective takes.
    """
    value, gradient = objective(x)
    pairs: list[tuple[Array, Array, float]] = []
    scale = min(1.0, value / (float(gradient @ gradient) or 1.0))
    while value > EPS**2:  # the objective is a squared relative error
        direction, weights = -gradient, []
        for step, change, curvature in reversed(pairs):
            weights.append(step @ direction / curvature)
            direction = daxpy(change, direction, a=-weights[-1])
        direction *= scale
        for step, change, curvature in pairs:
            direction = daxpy(step, direction, a=weights.pop() - change @ direction / curvature)

        for _ in range(MAX_CUTS):
            trial = x + direction
            new_value, new_gradient = objective(trial)
            if new_value < value + DECREASE * (gradient @ direction):
                break
            direction *= 0.4
        else:
            return
        change = new_gradient - gradient
        curvature, squared = float(direction @ change), float(change @ change)
        if squared and curvature > 1e-12 * np.sqrt(squared * (direction @ direction)):
            pairs = [*pairs[1 - memory :], (direction, change, curvature)]
            scale = curvature / squared
        x, value, gradient = trial, new_value, new_gradient
        yield x, value
