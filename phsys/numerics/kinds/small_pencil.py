"""A dense pencil of moderate size, evaluated at many frequencies through one decomposition."""

from __future__ import annotations

import numpy as np

from ..linalg import Array
from ..resolvents.resolvent import Resolvent
from .pencil import Factorization, Pencil


class SmallPencil:
    """``(s E - A)^-1 = -t (t I - K E)^-1 K``, with ``K = (A - shift E)^-1`` and ``t = 1 / (s - shift)``.

    It is most accurate at frequencies near the shift, and allows a singular E.
    """

    def __init__(self, pencil: Pencil, shift: float) -> None:
        self.pencil, self.shift = pencil, shift
        factors = Factorization(pencil.A - shift * pencil.E)
        self._resolvent, self._inputs = Resolvent(factors.solve(pencil.E)), factors.solve(pencil.B)

    @property
    def poles(self) -> Array:
        """The finite poles; rounding leaves infinite ones as very fast."""
        inverted = self._resolvent.poles
        return self.shift + 1 / inverted[inverted != 0]

    def states(self, omega: Array) -> Array:
        """Return ``(j omega E - A)^-1 B`` as frequencies x inputs x states."""
        ports = self._inputs.shape[1]
        t = np.repeat(1 / (1j * omega - self.shift), ports)
        rows = self._resolvent.solve(t.imag, np.tile(self._inputs.T, (len(omega), 1)), t.real)
        return (-t[:, None] * rows).reshape(len(omega), ports, -1)

    def response(self, omega: Array) -> Array:
        """Return the stack of response matrices."""
        left, right, poles, triangle = self._resolvent.form
        if triangle is not None:
            return (self.states(omega) @ self.pencil.C.T).swapaxes(1, 2) + self.pencil.D
        t = 1 / (1j * omega[:, None] - self.shift)
        residues = (self.pencil.C @ right).T[:, :, None] * (left @ self._inputs)[:, None]
        return np.tensordot(-t / (t - poles), residues, 1) + self.pencil.D
