"""The resolvent of a dense A, and frequency responses from it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg

from ..linalg import EPS, Array
from .axis import INFINITE
from .eigen import Eigendecomposition

#: Maps k frequencies in rad/s, infinity included, to a stack of k response matrices.
Transfer = Callable[[Array], Array]

#: Work arrays hold at most this many entries, which keeps memory at O(n^2).
CHUNK = 2**21
#: Rows of the Schur form per matrix product in back substitution.
PANEL = 48
#: A response whose error at so many frequencies exceeds this, relatively, is refined so often.
PROBES, ACCURATE, REFINEMENTS = 8, 3e-11, 2


class Resolvent(Eigendecomposition):
    """Applies ``(j omega I - A)^-1`` at many frequencies, or ``(z I - A)^-1`` on the unit circle.

    A is diagonalised where its eigenvectors are well conditioned, and triangularised otherwise
    (Laub, IEEE Trans. Automat. Control 26, 1981).
    """

    #: Whether responses need no refinement; None until a model has been probed.
    _accurate: bool | None = None

    @cached_property
    def form(self) -> tuple[Array, Array, Array, Array | None]:
        """``(left, right, diagonal, T)`` with ``A = right T left``; T is None where it is diagonal."""
        if self.modal:
            left, right, diagonal, T = self._left, self._right, self.poles, None
        else:
            T, right = scipy.linalg.rsf2csf(*scipy.linalg.schur(self.balanced), check_finite=False)
            left, diagonal = right.conj().T, np.diag(T)
        # A pole exactly on the axis gets a huge finite response, not a division by zero.
        diagonal = self.axis.off_axis(diagonal, self.span[0])
        return left / self.scale, right * self.scale[:, None], diagonal, T

    def transfer(self, B: Array, C: Array, D: Array) -> Transfer:
        """Return the function that evaluates ``C (j omega I - A)^-1 B + D``."""
        left, right, diagonal, T = self.form
        B, C = left @ B, C @ right
        n, (p, m) = len(B), D.shape

        if T is None and n * p * m <= 2 * CHUNK:
            poles, residues = _residues(diagonal, B, C)
            width = max(len(poles), p * m)

            def strictly_proper(s: Array) -> Array:
                return ((1 / (s[:, None] - poles)) @ residues).reshape(-1, p, m)

        else:
            width = max(n, p) * m

            def strictly_proper(s: Array) -> Array:
                with np.errstate(all="ignore"):
                    G = C @ _substitute(T, diagonal, np.repeat(s, m), np.tile(B, len(s)))
                    # Only next to a multiple pole on the axis does this cap anything.
                    G[~(abs(G) < INFINITE**0.5)] = INFINITE**0.5
                return G.reshape(p, len(s), m).swapaxes(0, 1)

        def evaluate(omega: Array) -> Array:
            step = max(1, CHUNK // width)
            G = np.empty((len(omega), p, m), complex)
            for start in range(0, len(omega), step):
                G[start : start + step] = strictly_proper(self.axis.point(omega[start : start + step]))
            G[~self.axis.is_finite(omega)] = 0
            G += D
            return G

        return evaluate

    def careful_transfer(self, B: Array, C: Array, D: Array) -> Transfer:
        """Return `transfer`, with iterative refinement if the first model of this A needed that.

        A decomposition is accurate relative to its largest entries, which fails a graded model.
        """
        quick, (p, m) = self.transfer(B, C, D), D.shape
        if self._accurate is None:
            self._accurate = not len(B) or bool(self.on_axis.any()) or self._probe(quick, B, C, D)
        if self._accurate:
            return quick

        def evaluate(omega: Array) -> Array:
            parts = np.array_split(omega, 1 + len(omega) * B.size // CHUNK)
            rows = [self._refined(np.repeat(part, m), np.tile(B.T, (len(part), 1))) @ C.T for part in parts]
            return np.vstack(rows).reshape(len(omega), m, p).swapaxes(1, 2) + D

        return evaluate

    def _probe(self, quick: Transfer, B: Array, C: Array, D: Array) -> bool:
        """Return whether refinement changes nothing, at the sharpest poles and across the range."""
        p, m = D.shape
        upper = self.axis.image(self.poles[self.poles.imag > 0])
        sharpest = upper[np.argsort(abs(upper.real) / upper.imag)[:PROBES]]
        omega = np.concatenate(
            [sharpest.imag, np.geomspace(self.span[0] / np.e, self.span[1] * np.e, PROBES)]
        )
        draw = np.random.default_rng(0).choice
        u, v = draw([-1.0, 1.0], (len(omega), p)), draw([-1.0, 1.0], (len(omega), m))
        states, G = self._refined(omega, v @ B.T), quick(omega)
        error = abs(np.einsum("ki,kij,kj->k", u, G - D, v) - (u @ C * states).sum(axis=1))
        sizes = abs(G).max(axis=(1, 2))
        # No method resolves a resonance better than its frequency is rounded.
        inherent = np.pad(8 * EPS * abs(sharpest / sharpest.real), (0, PROBES))
        return bool(np.all(error <= (ACCURATE + inherent) * np.maximum(sizes, sizes[-PROBES:].max())))

    def _refined(self, omega: Array, rows: Array) -> Array:
        states = self.solve(omega, rows)
        for _ in range(REFINEMENTS):
            residual = (
                rows
                - self.axis.point(omega)[:, None] * states
                + states.real @ self.A.T
                + 1j * (states.imag @ self.A.T)
            )
            states = states + self.solve(omega, residual)
        return states

    def solve(self, omega: Array, rows: Array, shift: Array | float = 0.0) -> Array:
        """Return the rows ``((shift[k] + j omega[k]) I - A)^-1 rows[k]``."""
        left, right, diagonal, T = self.form
        sides = left @ rows.T * self.axis.is_finite(omega)
        return (right @ _substitute(T, diagonal, shift + self.axis.point(omega), sides)).T

    def solve_transposed(self, omega: Array, rows: Array) -> Array:
        """Return the rows ``rows[k] (j omega[k] I - A)^-1``."""
        left, right, diagonal, T = self.form
        flipped = None if T is None else np.ascontiguousarray(T.T[::-1, ::-1])
        sides = (rows @ right).T[::-1] * self.axis.is_finite(omega)
        return _substitute(flipped, diagonal[::-1], self.axis.point(omega), sides)[::-1].T @ left


def _residues(poles: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Return the distinct poles and their flattened residues; a common-pole fit has few."""
    residues = (C.T[:, :, None] * B[:, None, :]).reshape(len(B), len(C) * B.shape[1])
    order = np.argsort(poles)
    poles = poles[order]
    starts = np.flatnonzero(poles[1:] != poles[:-1]) + 1
    if len(starts) + 1 >= len(poles):
        return poles, residues[order]
    starts = np.concatenate([[0], starts])
    return poles[starts], np.add.reduceat(residues[order], starts)


def _substitute(T: Array | None, diagonal: Array, s: Array, Y: Array) -> Array:
    """Solve ``(s[k] I - T) x = Y[:, k]`` for all k together, T being upper triangular or diagonal."""
    if T is None:
        return Y / (s - diagonal[:, None])
    X = np.array(Y, complex, order="C")
    for end in range(len(T), 0, -PANEL):
        start = max(end - PANEL, 0)
        for row in range(end - 1, start - 1, -1):
            X[row] = (X[row] + T[row, row + 1 : end] @ X[row + 1 : end]) / (s - diagonal[row])
        X[:start] += T[:start, start:end] @ X[start:end]
    return X
