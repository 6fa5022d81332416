"""Frequency responses from one decomposition of A."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from .frequency_axis import IMAGINARY_AXIS, INFINITE, FrequencyAxis
from .modal import coupled_groups, eigendecomposition
from .system import EPS, Array, System, balancing_scale, norm

#: Maps k frequencies in rad/s, infinity included, to a stack of k response matrices.
Transfer = Callable[[Array], Array]

#: Eigenvectors lose this factor of accuracy at most; beyond it the Schur form is used.
MODAL_CONDITION = 1e4
#: The relative error that the computation of a realization may have left in it.
INHERITED_ROUNDING = 500 * EPS
#: Work arrays hold at most this many entries, which keeps memory at O(n^2).
CHUNK = 2**21
#: Rows of the Schur form per matrix product in back substitution.
PANEL = 48
#: A response whose error at so many frequencies exceeds this, relatively, is refined so often.
PROBES, ACCURATE, REFINEMENTS = 8, 3e-11, 2


class Resolvent:
    """Applies ``(j omega I - A)^-1`` at many frequencies.

    A is diagonalised where its eigenvectors are well conditioned, and triangularised otherwise.
    """

    def __init__(self, A: Array, axis: FrequencyAxis = IMAGINARY_AXIS) -> None:
        self.A, self.axis, self.scale = A, axis, balancing_scale(A)
        self.balanced = A * self.scale / self.scale[:, None]
        self.poles, self._left, self._right = eigendecomposition(self.balanced)
        #: Each pole's distance from the axis, negative for a stable one.
        self.offsets = axis.offset(self.poles)
        self._accurate: Any = None
        with np.errstate(all="ignore"):
            self.modal = bool(np.all(np.linalg.norm(self._left, axis=1) < MODAL_CONDITION))

    def shifted(self, shift: float) -> Resolvent:
        """Return the resolvent of ``A - shift I``, which has the same eigenvectors."""
        other, eye = object.__new__(Resolvent), np.eye(len(self.A))
        vars(other).update({name: vars(self)[name] for name in ("axis", "scale", "_left", "_right", "modal")})
        other.A, other.balanced, other.poles = (
            self.A - shift * eye,
            self.balanced - shift * eye,
            self.poles - shift,
        )
        other.offsets, other._accurate = self.axis.offset(other.poles), None
        return other

    @cached_property
    def uncertainty(self) -> Array:
        """How far rounding, in A or in the eigenvalue solver, may have moved each pole."""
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

    @cached_property
    def on_axis(self) -> Array:
        """Which poles count as on the axis: a very slow stable one may be meant, and is spared."""
        near = self.near_axis
        return near & (self.offsets >= -self.uncertainty) if near.any() else near

    @property
    def blur(self) -> Array:
        """How far each pole near the axis may be from its true place."""
        return np.maximum(self.uncertainty, abs(self.offsets))

    @property
    def stable(self) -> bool:
        """Whether every pole is left of the axis by more than rounding."""
        return bool(np.all(self.offsets < 0)) and not self.on_axis.any()

    @property
    def unstable(self) -> bool:
        """Whether a pole is beyond the axis by more than rounding."""
        return bool(np.any((self.offsets > 0) & ~self.on_axis))

    @property
    def sensitivity(self) -> float:
        """The largest share of its distance from the axis by which rounding may move a stable pole."""
        return float((self.uncertainty / abs(self.offsets)).max(initial=0))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The smallest and largest magnitude of the poles, in omega, other than 0 and infinity."""
        sizes = abs(self.axis.image(self.poles))
        if self.on_axis.any():
            sizes = sizes[~(self.on_axis & (abs(self.poles.imag) <= self.blur))]
        if self.axis.dt:  # sampling sets a scale of its own
            sizes = np.append(sizes, 1.0)
        return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)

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

    def eigenvectors(self, index: Array) -> tuple[Array, Array]:
        """Return the left and right eigenvectors of some poles as rows, with unit inner products."""
        return self._left[index] / self.scale, self._right.T[index] * self.scale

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
            self._accurate = not len(B) or self.on_axis.any() or self._probe(quick, B, C, D)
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


def transfer(system: System, axis: FrequencyAxis = IMAGINARY_AXIS) -> Transfer:
    """Return the function that evaluates a system's frequency response."""
    return Resolvent(system.A, axis).careful_transfer(*system[1:])


def typical_size(system: System, resolvent: Resolvent) -> float:
    """Return a magnitude of G over the range of its poles that no resonance or slow pole inflates."""
    _, B, C, D = system
    low, high = resolvent.span
    omega = np.geomspace(low / 1.1234, high * 1.1357, 12)  # beside the poles, never on one
    sizes = abs(resolvent.transfer(B, C, D)(omega)).max(axis=(1, 2))
    # Where G is small by cancellation, the rounding of its terms is all that can be resolved.
    terms = (abs(resolvent.solve(omega, np.tile(B.sum(axis=1), (len(omega), 1)))) @ abs(C.T)).max(axis=1)
    return max(float(np.sort(sizes)[1]), 1e-4 * terms[terms > 10 * sizes].max(initial=0)) or 1.0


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
