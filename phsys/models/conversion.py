"""From the other kinds of model to four matrices."""

from __future__ import annotations

import warnings
from typing import Any

import control
import numpy as np
import scipy.linalg
import scipy.signal

from .. import inputs
from ..errors import ModelError
from ..numerics.response import transfer
from ..numerics.system import EPS, Array, System
from .frozen import labels_of

#: python-control's realization of a transfer function is kept if it is this accurate.
REALIZATION_ERROR = 1e-11
#: An equilibrated E with a smaller reciprocal condition number is singular for all purposes.
SINGULAR = 100 * EPS


def unpack(sys: Any) -> tuple[System, dict[str, Any]]:
    """Return the matrices and the labels of a python-control or `scipy.signal` system."""
    if isinstance(sys, scipy.signal.StateSpace):
        return inputs.system(sys.A, sys.B, sys.C, sys.D), {"dt": sys.dt or 0}
    if isinstance(sys, scipy.signal.lti | scipy.signal.dlti):
        fraction = sys.to_tf()
        numerators = np.atleast_2d(inputs.array(fraction.num, "the numerator"))
        denominator = inputs.array(fraction.den, "the denominator")
        sys = control.tf([[row] for row in numerators], [[denominator]] * len(numerators), sys.dt or 0)
    if isinstance(sys, control.TransferFunction):
        return _realize(sys), labels_of(sys)
    if isinstance(sys, control.StateSpace):
        return inputs.system(sys.A, sys.B, sys.C, sys.D), labels_of(sys)
    raise ModelError(
        "sys must be a state-space model or a transfer function of python-control or scipy.signal, not "
        f"{type(sys).__name__}; pass matrices as StateSpaceBR(A, B, C, D), and fit data with phsys.rf.fit"
    )


def _realize(sys: control.TransferFunction) -> System:
    """Return what `control.ss` gives, unless that lost accuracy, as it does on badly scaled coefficients."""
    entries = {}
    for index in np.ndindex(sys.noutputs, sys.ninputs):
        numerator = np.trim_zeros(inputs.array(sys.num_array[index], "the numerator"), "f")
        denominator = np.trim_zeros(inputs.array(sys.den_array[index], "the denominator"), "f")
        if len(numerator) > len(denominator):
            raise ModelError(
                f"sys is an improper transfer function (entry {list(index)}), so it has no state-space "
                "form; remove the part that grows with frequency, or give it a fast pole"
            )
        entries[index] = numerator, denominator
    inputs.check_size("the realization of sys", [sum(len(d) - 1 for _, d in entries.values())])
    companions = _companions(entries, sys.noutputs, sys.ninputs)
    if not len(companions.A):
        return companions
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            usual = control.ss(sys)
            system = inputs.system(usual.A, usual.B, usual.C, usual.D)
    except (ValueError, ArithmeticError):
        return companions
    sizes = abs(np.linalg.eigvals(companions.A))
    omega = np.unique(sizes[sizes > 0] if sizes.any() else 1.0) / 1.0471  # beside the poles, never on one
    exact = sys(1j * omega, squeeze=False).transpose(2, 0, 1)
    errors = [abs(transfer(S)(omega) - exact).max() for S in (system, companions)]
    return system if errors[0] <= max(REALIZATION_ERROR * abs(exact).max(), errors[1]) else companions


def _companions(entries: dict[Any, tuple[Array, Array]], outputs: int, ports: int) -> System:
    """Realize each entry by itself, without rounding beyond one division."""
    n = sum(len(denominator) - 1 for _, denominator in entries.values())
    A, B, C, D = np.zeros((n, n)), np.zeros((n, ports)), np.zeros((outputs, n)), np.zeros((outputs, ports))
    start = 0
    for (i, j), (numerator, denominator) in entries.items():
        numerator = np.pad(numerator, (len(denominator) - len(numerator), 0)) / denominator[0]
        states = slice(start, start + len(denominator) - 1)
        D[i, j] = numerator[0]
        if len(denominator) > 1:
            A[states, states], B[start, j] = scipy.linalg.companion(denominator), 1
            C[i, states] = numerator[1:] - numerator[0] * denominator[1:] / denominator[0]
        start = states.stop
    return System(A, B, C, D)


def without_mass(E: Any, A: Any, B: Any, C: Any, D: Any) -> System:
    """Return the matrices of ``E dx/dt = A x + B u`` in the same states, for an invertible E."""
    inputs.check_sizes(E=E, A=A, B=B, C=C, D=D)
    A = inputs.square(A, "A")
    E = inputs.matrix(E, "E", len(A), len(A))
    check_mass(E)
    A, B, C, D = inputs.system(A, B, C, D)
    rows = abs(E).max(axis=1, initial=0)[:, None]
    A, B = (np.linalg.solve(E / rows, M / rows) for M in (A, B))
    return System(A, B, C, D)


def check_mass(E: Array) -> None:
    """Refuse a singular E. Rows and columns are equilibrated, so that units do not pass for singularity."""
    for axis in (1, 0):
        sizes = abs(E).max(axis=axis, initial=0, keepdims=True)
        E = E / np.where(sizes > 0, sizes, 1.0)
    values = np.linalg.svd(E, compute_uv=False)
    if len(E) and values[-1] <= SINGULAR * values[0]:
        raise ModelError(
            "E is singular, so the model has algebraic constraints; phsys needs an invertible E: "
            "eliminate the algebraic states first"
        )
