"""A response as a sum over its poles: ``G(s) = D + sum_k R_k / (s - p_k)``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..linalg import Array

#: Work arrays hold at most this many entries, which keeps memory at O(n^2).
CHUNK = 2**21
#: The residues are kept as matrices while they have at most this many entries in all.
MAX_RESIDUES = 8 * CHUNK


def in_chunks(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    """Apply a function to some rows, a chunk at a time. Its work arrays have `width` entries for each row."""
    step = max(CHUNK // max(width, 1), 1)
    if len(rows) <= step:
        return function(rows)
    return np.concatenate([function(rows[start : start + step]) for start in range(0, len(rows), step)])


class PartialFractions:
    """The distinct poles of a diagonal realization, and their residues ``R_k = C_k B_k``.

    A common-pole fit has each pole once for each port, and so few distinct ones. To `expand` the residues
    pays if there are many frequencies.
    """

    def __init__(self, poles: Array, B: Array, C: Array, expand: bool = True) -> None:
        self.B, self.C, self.shape = B, C, (len(C), B.shape[1])
        #: The distinct poles, and which of them each state has.
        self.poles, self.owner = np.unique(poles, return_inverse=True)
        #: One flattened residue a row; None where they would take too much memory.
        self.residues: Array | None = None
        entries = len(C) * B.shape[1]
        if not expand or len(self.poles) * entries > MAX_RESIDUES:
            return
        if len(self.poles) == len(poles) or len(poles) * entries <= CHUNK // 8:
            self.residues = self.by_pole((C.T[:, :, None] * B[:, None]).reshape(len(poles), entries))
        else:
            groups = np.split(np.argsort(self.owner), np.cumsum(np.bincount(self.owner))[:-1])
            self.residues = np.array([(C[:, states] @ B[states]).ravel() for states in groups])

    def by_pole(self, values: Array) -> Array:
        """Return the sums, over the states of each distinct pole, of an entry or a row for each state."""
        order = np.argsort(self.owner, kind="stable")
        if len(self.poles) == len(order):
            return values[order]
        return np.add.reduceat(values[order], np.searchsorted(self.owner[order], np.arange(len(self.poles))))

    @property
    def width(self) -> int:
        """The entries of the work arrays for each row of weights."""
        outputs, columns = self.shape
        return (
            max(len(self.poles), outputs * columns)
            if self.residues is not None
            else max(len(self.B), outputs) * columns
        )

    def combination(self, weights: Array) -> Array:
        """Return the stack of the matrices ``sum_k weights[i, k] R_k``."""
        if self.residues is not None:
            return (weights @ self.residues).reshape(len(weights), *self.shape)
        return self.C @ (weights[:, self.owner, None] * self.B)
