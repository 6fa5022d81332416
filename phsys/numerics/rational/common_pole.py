"""Models whose entries share their poles: ``G(s) = D + sum_k R_k / (s - p_k)``, and the conjugates."""

from __future__ import annotations

import numpy as np

from ..linalg import Array
from ..system import System


def pole_columns(poles: Array) -> tuple[Array, Array]:
    """Return the states that carry the residues' real parts, and the complex ones' imaginary parts."""
    widths = np.where(poles.imag, 2, 1)
    first = np.cumsum(widths) - widths
    return first, first[widths == 2] + 1


def order_of(poles: Array) -> int:
    """Return the number of poles, each complex one standing for a pair."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def pole_block(poles: Array) -> tuple[Array, Array]:
    """Return the real A and b whose states are the poles' terms; a complex pole stands for a pair."""
    first, second = pole_columns(poles)
    A, b = np.zeros((len(first) + len(second),) * 2), np.zeros(len(first) + len(second))
    pairs = poles[poles.imag != 0]
    A[first, first], A[second, second] = poles.real, pairs.real
    A[second - 1, second], A[second, second - 1] = pairs.imag, -pairs.imag
    b[first] = np.where(poles.imag, 2, 1)
    return A, b


def common_pole_system(poles: Array, residues: Array, D: Array) -> System:
    """Return the realization with a block of all poles for each input; `residues` has a row an entry."""
    (A, b), (first, second), (outputs, inputs) = pole_block(poles), pole_columns(poles), D.shape
    C, whole = np.zeros((D.size, len(A))), np.zeros((inputs, len(A), inputs, len(A)))
    C[:, first], C[:, second] = residues.real, residues.imag[:, poles.imag != 0]
    whole[range(inputs), :, range(inputs)] = A
    states = inputs * len(A)
    return System(
        whole.reshape(states, states), np.kron(np.eye(inputs), b[:, None]), C.reshape(outputs, states), D
    )
