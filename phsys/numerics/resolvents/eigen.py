"""Eigendecompositions that make use of uncoupled blocks, as modal forms and common-pole fits have."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np

from ..linalg import EPS, Array, balancing_scale, coupled_groups, norm
from .axis import IMAGINARY_AXIS, FrequencyAxis
from .spectrum import Spectrum

#: Eigenvectors lose this factor of accuracy at most; beyond it the Schur form is used.
MODAL_CONDITION = 1e4
#: The relative error that the computation of a realization may have left in it.
INHERITED_ROUNDING = 500 * EPS
#: Blocks are looked for in a matrix of at least this order with at most this share of non-zeros.
BLOCK_ORDER, BLOCK_DENSITY = 40, 0.1


class Eigendecomposition(Spectrum):
    """The eigenvalues and eigenvectors of A, computed after balancing, with bounds on their errors."""

    def __init__(self, A: Array, axis: FrequencyAxis = IMAGINARY_AXIS) -> None:
        self.A, self.scale = A, balancing_scale(A)
        self.balanced = A * self.scale / self.scale[:, None]
        poles, self._left, self._right = _decompose(self.balanced)
        super().__init__(poles, axis)
        with np.errstate(all="ignore"):
            #: Whether the eigenvectors are well enough conditioned to compute with.
            self.modal = bool(np.all(np.linalg.norm(self._left, axis=1) < MODAL_CONDITION))

    def shifted(self, shift: float) -> Self:
        """Return the decomposition of ``A - shift I``, which has the same eigenvectors."""
        other, eye = object.__new__(type(self)), np.eye(len(self.A))
        vars(other).update({name: vars(self)[name] for name in ("scale", "_left", "_right", "modal")})
        other.A, other.balanced = self.A - shift * eye, self.balanced - shift * eye
        Spectrum.__init__(other, self.poles - shift, self.axis)
        return other

    @cached_property
    def uncertainty(self) -> Array:
        """How far rounding, in A or in the eigenvalue solver, may have moved each pole.

        To first order a pole with eigenvectors w and v moves by ``w (A v - p v)``.
        """
        A, V = self.balanced, self._right
        with np.errstate(all="ignore"):
            residual = abs(A @ V.real + 1j * (A @ V.imag) - V * self.poles) + 4 * EPS * abs(A) @ abs(V)
            bound = 4 * np.einsum("ij,ji->i", abs(self._left), residual)
        # First-order bounds are far too wide for a defective pole.
        return np.fmin(bound, 10 * MODAL_CONDITION * EPS * norm(A))

    @cached_property
    def near_axis(self) -> Array:
        """Which poles may have been on the axis before the realization was computed.

        An orthogonal change of states moves a pole by the rounding of all the states coupled to it.
        """
        suspect = abs(self.offsets) <= 10 * MODAL_CONDITION * EPS * norm(self.balanced)
        if not suspect.any():
            return suspect
        group = coupled_groups(self.A)
        sizes = np.sqrt(np.bincount(group, (self.balanced**2).sum(axis=1)))
        stray = INHERITED_ROUNDING * sizes[group[abs(self._right).argmax(axis=0)]]
        return abs(self.offsets) <= np.maximum(self.uncertainty, stray)

    def eigenvectors(self, index: Array) -> tuple[Array, Array]:
        """Return the left and right eigenvectors of some poles as rows, with unit inner products."""
        return self._left[index] / self.scale, self._right.T[index] * self.scale


def _decompose(A: Array) -> tuple[Array, Array, Array]:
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
