"""With A and B fixed, the response is linear in T = [C D]: its basis, and errors as quadratics in T."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .modal import coupled_groups
from .response import CHUNK, Resolvent
from .system import Array, System, lyapunov, normalize

#: Weight of the change in each coefficient, relative to its own effect on the error. Without it,
#: combinations of poles that the samples cannot tell apart would grow until rounding rules.
RIDGE = 1e-6
#: In the ridge, a balanced state counts as responding at least this share of the liveliest one.
UNREACHED = 1e-4


class OutputSpace:
    """The coefficients T of a model, one row per response that they form.

    A common-pole fit drives the same few states from each input. It is folded into one such block
    with a row of T for each entry of G, which divides the work by the square of the number of ports.
    """

    def __init__(self, system: System, resolvent: Resolvent) -> None:
        self.system = system
        copies = _copies(system)
        self.folded = copies is not None
        #: The states of each copy; a single row if the model is not folded.
        self.states = np.arange(len(system.A))[None] if copies is None else copies
        first = self.states[0]
        self.A, self.B = system.A[np.ix_(first, first)], system.B[first, : 1 if self.folded else None]
        self.resolvent = Resolvent(self.A) if self.folded else resolvent

    def fold(self, C: Array, D: Array) -> Array:
        """Return T."""
        rows = len(C) * len(self.states)
        return np.hstack([C[:, self.states].reshape(rows, len(self.A)), D.reshape(rows, -1)])

    def unfold(self, T: Array) -> System:
        """Return the model of the coefficients T."""
        A, B, C, D = self.system
        C = np.empty_like(C)
        C[:, self.states] = T[:, : len(self.A)].reshape(len(C), *self.states.shape)
        return System(A, B, C, T[:, len(self.A) :].reshape(D.shape))

    def balancing(self, gain: float) -> Array:
        """Return the scaling that balances the states of one block, for a response of a given size."""
        T = self.fold(*self.system[2:])
        block = System(self.A, self.B, *np.hsplit(T, [len(self.A)]))
        return normalize(block, self.resolvent.span[1], gain).scale

    def basis(self, omega: Array) -> Array:
        """Return, for each frequency and then each input of the block, the row r with response ``T r``."""
        inputs = self.B.shape[1]
        return self._rows(np.repeat(omega, inputs), np.tile(np.eye(inputs), (len(omega), 1)))

    def functional(self, omega: Array, u: Array, v: Array) -> tuple[Array, Array]:
        """Return the rows l and r such that ``u* G(j omega) v = l T r``."""
        left, v = self._split(u, v)
        return left, self._rows(omega, v)

    def slope_functional(self, omega: float, u: Array, v: Array) -> tuple[Array, Array]:
        """Return the same for the slope of G at 0, ``C A^-2 B``, or at infinity, ``C B``, up to sign."""
        left, v = self._split(u, v)
        states = v @ self.B.T
        for _ in range(2 * (omega == 0)):
            states = self.resolvent.solve(np.zeros(len(v)), states)
        return left, np.hstack([states, 0 * v])

    def _split(self, u: Array, v: Array) -> tuple[Array, Array]:
        if not self.folded:
            return u.conj(), v
        return (u.conj()[:, :, None] * v[:, None]).reshape(len(u), self.system.D.size), np.ones((len(u), 1))

    def _rows(self, omega: Array, v: Array) -> Array:
        return np.hstack([self.resolvent.solve(omega, v @ self.B.T), v])


def _copies(system: System) -> Array | None:
    """Return the states that each input drives, if these form equal and separate blocks."""
    A, B, _, _ = system
    n, m = B.shape
    if m == 1 or not n or n % m or np.count_nonzero(A) > n * n // m:
        return None
    links = np.block([[A != 0, B != 0], [np.zeros((m, n + m), bool)]])
    groups = coupled_groups(links)
    members = groups[n:, None] == groups[:n]
    if not (np.all(members.sum(axis=0) == 1) and np.all(members.sum(axis=1) == n // m)):
        return None
    states = members.nonzero()[1].reshape(m, -1)
    blocks, drives = A[states[:, :, None], states[:, None]], B[states, np.arange(m)[:, None]]
    return states if np.all(blocks == blocks[0]) and np.all(drives == drives[0]) else None


class Quadratic(NamedTuple):
    """The squared error ``rest + |change R' - goal|^2`` of a change in T, whose rows must lie in `span`."""

    R: Array
    goal: Array
    rest: float
    #: Its columns span the rows of the allowed changes.
    span: Array

    def squared_error(self, change: Array) -> float:
        """Return the value at a change of T."""
        return self.rest + float(np.sum((change @ self.R.T - self.goal) ** 2))

    def with_ridge(self, scale: Array) -> Quadratic:
        """Return the same error plus a small multiple of each coefficient's change.

        `scale` balances the states. One that the input does not reach has a response of pure rounding,
        which a huge coefficient must not be allowed to exploit.
        """
        columns, n = np.linalg.norm(self.R, axis=0), len(scale)
        columns[:n] = np.maximum(columns[:n], UNREACHED * scale * (columns[:n] / scale).max(initial=0))
        R = np.vstack([self.R, np.diag(RIDGE * np.where(columns > 0, columns, 1.0))])
        return self._replace(R=R, goal=np.pad(self.goal, ((0, 0), (0, len(columns)))))


def sampled_quadratic(
    space: OutputSpace, omega: Array, weights: Array, errors: Array, keep_dc: bool
) -> Quadratic:
    """Return the weighted mean square of the change in response minus `errors`."""
    states, inputs = space.B.shape
    width, rows = states + inputs, errors[0].size // inputs
    root = np.repeat(np.sqrt(weights / (weights.sum() * errors[0].size)), inputs)[:, None]
    wanted = root * errors.reshape(len(omega), rows, inputs).swapaxes(1, 2).reshape(-1, rows)
    R, goal = np.zeros((0, width)), np.zeros((0, rows))
    step = max(CHUNK // (4 * width), 2 * width) // inputs + 1
    for start in range(0, len(omega), step):  # in pieces, so that memory does not grow with the samples
        part = slice(start * inputs, (start + step) * inputs)
        basis = root[part] * space.basis(omega[start : start + step])
        sides = np.vstack([goal, wanted[part].real, wanted[part].imag])
        goal, R = scipy.linalg.qr_multiply(np.vstack([R, basis.real, basis.imag]), sides.T, mode="right")
        goal = goal.T
    span = np.eye(width)
    if keep_dc:  # D makes up for what C changes at DC
        span = np.vstack([np.eye(states), -space.basis(np.zeros(1)).real[:, :states]])
    return Quadratic(R, goal.T, max(float(np.sum(abs(wanted) ** 2) - np.sum(goal**2)), 0.0), span)


def h2_quadratic(space: OutputSpace) -> Quadratic:
    """Return the squared H2 norm of a change in C."""
    states, inputs = space.B.shape
    R = np.pad(gramian_root(space.A, space.B), ((0, 0), (0, inputs)))
    return Quadratic(
        R, np.zeros((space.system.D.size // inputs, states)), 0.0, np.eye(states + inputs, states)
    )


def gramian_root(A: Array, B: Array) -> Array:
    """Return R such that R'R is the controllability Gramian, so that ``|C R'|`` is an H2 norm."""
    if not len(A):
        return np.zeros((0, 0))
    gramian = lyapunov(A, B @ B.T)
    sizes = np.sqrt(np.where(np.diag(gramian) > 0, np.diag(gramian), 1.0))
    values, vectors = np.linalg.eigh(gramian / sizes / sizes[:, None])
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes
