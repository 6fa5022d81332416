"""The projection onto the set Z by the ADMM: section 3.1.2, "Projecting onto Z"."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ...numerics.linalg import Array, norm, skew
from ...numerics.system import System
from .objectives import Point, blocks, target_matrix

#: With fewer negative eigenvalues than this share, computing only those is quicker.
FEW = 1 / 8
#: ADMM iterations for the first Z, which is projected only once.
START_ADMM = 50


def project(Z: Array, n: int, m: int, iterations: int, rho: float, tol: float = 0.0) -> Array:
    """Return a point of the set Z near the projection of a symmetric matrix.

    The set is the intersection of the semidefinite cone S+ with the affine set D of the matrices whose two
    port blocks are the identity. From ``Y = Z`` and ``Lambda = 0``, and with ``lambda = 1 / (1 + rho)``::

        X      <- P_S+(lambda Z + (1 - lambda) (Y + Lambda))
        Y      <- P_D (lambda Z + (1 - lambda) (X - Lambda))
        Lambda <- Lambda - (X - Y)

    Erratum: the paper prints D for Lambda in the first two. Our addition: if the first X misses D by less
    than `tol` times its distance from Z, it is the last.
    """
    port_blocks, eye = blocks(n, m)[1:], np.eye(len(Z))
    pinned = np.zeros(Z.shape, bool)
    for block in port_blocks:
        pinned[block, block] = True
    if np.array_equal(Z[pinned], eye[pinned]) and not lapack.dpotrf(Z)[1]:
        return Z  # a fixed point of the iteration

    lambda_Z, one_minus_lambda = Z / (1 + rho), rho / (1 + rho)
    Y, Lambda, negative = Z, np.zeros_like(Z), np.empty((len(Z), 0))
    for iteration in range(iterations):
        X = lambda_Z + one_minus_lambda * (Y + Lambda)
        negative = _negative_root(X, expected=negative.shape[1])
        X += negative @ negative.T  # P_S+
        if not iteration and tol and norm((X - eye)[pinned]) <= tol * norm(X - Z):
            break
        Lambda -= X
        Y = lambda_Z - one_minus_lambda * Lambda
        np.copyto(Y, eye, where=pinned)  # P_D
        Lambda += Y
    return _feasible(X, port_blocks, pinned)


def _feasible(X: Array, port_blocks: Sequence[slice], pinned: Array) -> Array:
    """Scale a semidefinite X into the set Z, by ``alpha_i = max(1, lambda_max(X_ii))`` for each port block.

    The paper divides the block's rows and columns by alpha_i; its root suffices, and loses less.
    """
    scale = np.ones(len(X))
    for block in port_blocks:
        alpha = max(1.0, lapack.dsyevd(X[block, block], compute_v=0)[0][-1])
        scale[block] = alpha**-0.5
    X *= scale * scale[:, None]
    np.copyto(X, np.eye(len(X)), where=pinned)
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


def identity_start(system: System, rho: float) -> Point:
    """Return the start Id: ``Q = I``, ``J = skew(A)``, and the projection of the Z that would be exact."""
    n, m = system.B.shape
    return Point(skew(system.A), project(target_matrix(system), n, m, START_ADMM, rho), np.eye(n))
