"""Nesterov's fast gradient method, and the problem in Q that both of the paper's algorithms give it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...numerics.linalg import Array, clip_spectrum, sym

#: In the scaling of `procrustes`, no curvature counts as less than this share of the largest.
LEAST_CURVATURE = 1e-6

#: A block of variables.
Block = tuple[Array, ...]


def extrapolate(new: Block, old: Block, beta: float) -> Block:
    """Go on from `new`, by a share `beta` of the way that led to it."""
    return tuple(M + beta * (M - N) for M, N in zip(new, old))


def fast_gradient(step: Callable[..., Block], start: Block, iterations: int) -> Block:
    """Accelerate a projected gradient step (Nesterov, Soviet Math. Dokl. 27, 1983)."""
    point, ahead, weight = start, start, 1.0
    for _ in range(iterations):
        previous, point = point, step(*ahead)
        next_weight = (1 + np.sqrt(1 + 4 * weight**2)) / 2
        ahead, weight = extrapolate(point, previous, (weight - 1) / next_weight), next_weight
    return point


def procrustes(M: Array, target: Array, start: Array, floor: float, iterations: int, scaled: bool) -> Array:
    """Reduce ``|M X - target|`` over the symmetric X with no eigenvalue below `floor`.

    This is the semidefinite Procrustes problem (Gillis and Sharma, Linear Algebra Appl. 540, 2018).
    In the eigenvectors of M'M the Hessian is diagonal. Scaling rows and columns alike keeps the cone
    and takes the root of the condition number, which is what `scaled` asks for.
    """
    if not M.any():
        return start
    values, U = np.linalg.eigh(M.T @ M)
    values, eye = np.maximum(values, 0), np.eye(len(U))
    scale = (values + LEAST_CURVATURE * values[-1]) ** (-0.25 * scaled)
    outer = np.outer(scale, scale)
    curvature = np.add.outer(values, values) / 2 * outer**2
    pull = U.T @ sym(M.T @ (target - floor * M)) @ U * outer
    keep, push = 1 - curvature / curvature.max(), pull / curvature.max()
    first = U.T @ (start - floor * eye) @ U / outer
    (X,) = fast_gradient(lambda X: (clip_spectrum(keep * X + push),), (first,), iterations)
    return sym(U @ (X * outer) @ U.T) + floor * eye
