"""Eigendecompositions that make use of uncoupled blocks, as modal forms and common-pole fits have."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .system import Array

#: Blocks are looked for in a matrix of at least this order with at most this share of non-zeros.
BLOCK_ORDER, BLOCK_DENSITY = 40, 0.1


def coupled_groups(M: Array) -> Array:
    """Return a label for each index of a square matrix, equal for those that its entries link."""
    return connected_components(csr_array(M != 0), directed=False)[1]


def eigendecomposition(A: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, the inverse of the unit eigenvectors (infinite if none), and those."""
    n = len(A)
    if n >= BLOCK_ORDER and np.count_nonzero(A) <= BLOCK_DENSITY * n * n:
        group = coupled_groups(A)
        sizes = np.bincount(group)[group]
        if sizes.max() <= n // 2:
            return _by_blocks(A, np.argsort(group, kind="stable"), sizes)
    poles, right = np.linalg.eig(A)
    with np.errstate(all="ignore"):
        return poles.astype(complex), _invert_eigenvectors(poles, right), right


def _by_blocks(A: Array, order: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Decompose all blocks of one size in a single batch."""
    poles, left, right = np.empty(len(A), complex), np.zeros(A.shape, complex), np.zeros(A.shape, complex)
    for size in np.unique(sizes):
        states = order[sizes[order] == size].reshape(-1, size)
        entries = states[:, :, None], states[:, None]
        poles[states], right[entries] = np.linalg.eig(A[entries])
        try:
            left[entries] = np.linalg.inv(right[entries])
        except np.linalg.LinAlgError:
            left[entries] = np.inf
    return poles, left, right


def _invert_eigenvectors(poles: Array, V: Array) -> Array:
    """Invert in real arithmetic, using that LAPACK returns conjugate pairs side by side."""
    first = np.flatnonzero(poles.imag > 0)
    real = V.real.copy()
    real[:, first + 1] = V[:, first].imag
    try:
        inverse = np.linalg.inv(real).astype(complex)
    except np.linalg.LinAlgError:
        return np.full(V.shape, np.inf)
    inverse[first] = (inverse[first] - 1j * inverse[first + 1]) / 2
    inverse[first + 1] = inverse[first].conj()
    return inverse
