"""The paper's feasible set Z: positive semidefinite, with identity blocks for the ports."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .system import Array, System


def blocks(n: int, m: int) -> tuple[slice, slice, slice]:
    """Return the rows of Z for the states, the inputs and the outputs."""
    return slice(0, n), slice(n, n + m), slice(n + m, None)


def target_matrix(system: System, inverse: Array | None = None) -> Array:
    """Return the Z that reproduces a system for a given inverse of Q, by default the identity."""
    A, B, C, D = system
    if inverse is not None:
        A, C = A @ inverse, C @ inverse
    return np.block([[-A - A.T, -B, -C.T], [-B.T, np.eye(B.shape[1]), -D.T], [-C, -D, np.eye(len(C))]])


def project(Z: Array, n: int, m: int, iterations: int, rho: float) -> Array:
    """Return a point of the feasible set near the projection of a symmetric Z, by ADMM.

    The last iterate is made feasible by scaling each port block with the root of its largest
    eigenvalue, which loses less than the paper's scaling by the eigenvalue itself.
    """
    ports = blocks(n, m)[1:]
    size = len(Z)
    pinned, eye = np.zeros((size, size), bool), np.eye(size)
    for port in ports:
        pinned[port, port] = True
    anchor, pull = Z / (1 + rho), rho / (1 + rho)
    Y, multiplier = Z, np.zeros_like(Z)
    for _ in range(iterations):
        X = Y + multiplier
        X *= pull
        X += anchor
        values, vectors, _ = lapack.dsyevd(X)
        negative = values.searchsorted(0)
        part = vectors[:, :negative] * np.sqrt(-values[:negative])
        X += part @ part.T
        multiplier -= X
        Y = anchor - pull * multiplier
        np.copyto(Y, eye, where=pinned)
        multiplier += Y
    scale = np.ones(size)
    for port in ports:
        scale[port] = max(1.0, lapack.dsyevd(X[port, port], compute_v=0)[0][-1]) ** -0.5
    X *= scale * scale[:, None]
    np.copyto(X, eye, where=pinned)
    return X
