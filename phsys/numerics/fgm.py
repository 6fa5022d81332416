"""Nesterov's fast gradient method, and the problem in Q that both of the paper's algorithms give it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .system import Array, clip_spectrum, sym

#: A block of variables.
Block = tuple[Array, ...]


def extrapolate(new: Block, old: Block, beta: float) -> Block:
    """Go on from `new`, by a share `beta` of the way that led to it."""
    return tuple(M + beta * (M - N) for M, N in zip(new, old))


def fast_gradient(step: Callable[..., Block], start: Block, iterations: int) -> Block:
    """Accelerate a projected gradient step."""
    point, ahead, weight = start, start, 1.0
    for _ in range(iterations):
        previous, point = point, step(*ahead)
        next_weight = (1 + np.sqrt(1 + 4 * weight**2)) / 2
        ahead, weight = extrapolate(point, previous, (weight - 1) / next_weight), next_weight
    return point


def procrustes(M: Array, target: Array, start: Array, floor: float, iterations: int) -> Array:
    """Reduce ``|M X - target|`` over the symmetric X with no eigenvalue below `floor`."""
    gram, pull = M.T @ M, sym(M.T @ target)
    lipschitz = np.linalg.eigvalsh(gram).max(initial=0) or 1.0

    def step(X: Array) -> Block:
        return (clip_spectrum(X - (sym(gram @ X) - pull) / lipschitz, floor),)

    return fast_gradient(step, (start,), iterations)[0]
