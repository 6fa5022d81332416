"""The paper's feasible set Z: positive semidefinite, with identity blocks for the ports."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .system import Array, System, norm

#: With fewer negative eigenvalues than this share, computing only those is quicker.
FEW = 1 / 8


def blocks(n: int, m: int) -> tuple[slice, slice, slice]:
    """Return the rows of Z for the states, the inputs and the outputs."""
    return slice(0, n), slice(n, n + m), slice(n + m, None)


def target_matrix(system: System, inverse: Array | None = None) -> Array:
    """Return the Z that reproduces a system for a given inverse of Q, by default the identity."""
    A, B, C, D = system
    if inverse is not None:
        A, C = A @ inverse, C @ inverse
    return np.block([[-A - A.T, -B, -C.T], [-B.T, np.eye(B.shape[1]), -D.T], [-C, -D, np.eye(len(C))]])


def project(Z: Array, n: int, m: int, iterations: int, rho: float, tol: float = 0.0) -> Array:
    """Return a point of the feasible set near the projection of a symmetric Z, by ADMM.

    The last iterate is made feasible by scaling each port block with the root of its largest
    eigenvalue, which loses less than the paper's scaling by the eigenvalue itself. If the first step,
    onto the cone alone, leaves the port blocks off by less than `tol` times its length, it is the last.
    """
    ports = blocks(n, m)[1:]
    size = len(Z)
    pinned, eye = np.zeros((size, size), bool), np.eye(size)
    for port in ports:
        pinned[port, port] = True
    if np.array_equal(Z[pinned], eye[pinned]) and not lapack.dpotrf(Z)[1]:
        return Z  # a fixed point of the iteration
    anchor, pull = Z / (1 + rho), rho / (1 + rho)
    Y, multiplier, part = Z, np.zeros_like(Z), np.empty((size, 0))
    for iteration in range(iterations):
        X = Y + multiplier
        X *= pull
        X += anchor
        part = _negative_root(X, expected=part.shape[1])
        X += part @ part.T
        if not iteration and tol and norm((X - eye)[pinned]) <= tol * norm(X - Z):
            break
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


def _negative_root(X: Array, expected: int) -> Array:
    """Return the N for which ``X + N N'`` is the nearest positive semidefinite matrix."""
    if expected + 1 < FEW * len(X):
        values, vectors, count, _, failed = lapack.dsyevr(X, range="V", vl=-np.inf, vu=0.0)
        if not failed:
            return vectors[:, :count] * np.sqrt(np.maximum(-values[:count], 0))
    values, vectors, _ = lapack.dsyevd(X)
    count = values.searchsorted(0)
    return vectors[:, :count] * np.sqrt(-values[:count])
