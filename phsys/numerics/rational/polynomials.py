"""The roots of a polynomial's coefficients as they stand, to full precision.

The roots of a narrow filter are so ill-conditioned that `numpy.roots` moves them across the axis. The
coefficients are exact rational numbers, though, so only the arithmetic needs more digits.
"""

from __future__ import annotations

from decimal import Context, Decimal, localcontext
from fractions import Fraction

import numpy as np

from ..linalg import EPS, Array, power_of_four

#: Exact coefficients, of the highest power first.
Polynomial = list[Fraction]

#: Decimal digits in the evaluation of a polynomial: enough for roots of condition 1e80.
DIGITS = 100
#: Aberth's iteration converges cubically, but first has to tell the roots of a cluster apart.
MAX_SWEEPS = 200
#: Starting values are scattered by this share, so that a real pair can become a complex one, and back.
TILT = 1e-9


def roots(coefficients: Array) -> Array:
    """Return the roots of a real polynomial whose first coefficient is not zero, repeated if multiple."""
    core = np.trim_zeros(coefficients, "b")
    found = [np.zeros(len(coefficients) - len(core), complex)]
    p = [Fraction(c) for c in core.tolist()]
    while len(p) > 1:
        repeated = _gcd(p, [c * k for c, k in zip(p, range(len(p) - 1, 0, -1))])
        found.append(_simple_roots(_divide(p, repeated)[0]))
        p = repeated
    return np.concatenate(found)


def conjugate_symmetric(values: Array) -> Array:
    """Return numbers that are real or in conjugate pairs up to rounding, with that made exact."""
    if not len(values):
        return values.astype(complex)
    partner = abs(values[:, None] - values.conj()).argmin(axis=1)
    is_complex = abs(values - values[partner].conj()) < abs(values.imag)
    upper = values[is_complex & (values.imag > 0)]
    if 2 * len(upper) != is_complex.sum():
        raise np.linalg.LinAlgError("complex roots must come in conjugate pairs")
    return np.concatenate([values[~is_complex].real, upper, upper.conj()])


def _simple_roots(p: Polynomial) -> Array:
    """Refine the eigenvalues of the centred companion matrix by the method of Aberth (Math. Comp. 27, 1973).

    With Newton's corrections N, each root moves by ``N_i / (1 - N_i sum_j 1 / (z_i - z_j))``.
    """
    z = _estimates(p)
    if len(z) == 1:
        return z
    z = z * (1 + TILT * np.exp(1j * np.arange(1, len(z) + 1)))
    moving = np.ones(len(z), bool)
    with localcontext(Context(prec=DIGITS)):
        decimals = [Decimal(c.numerator) / c.denominator for c in p]
        for _ in range(MAX_SWEEPS):
            for i in np.flatnonzero(moving):
                newton, gaps = _newton_correction(decimals, z[i]), z[i] - z
                step = newton / (1 - newton * (1 / gaps[gaps != 0]).sum())
                z[i] -= step
                moving[i] = abs(step) > EPS * abs(z[i])
            if not moving.any():
                return conjugate_symmetric(z)
    raise np.linalg.LinAlgError("the roots of a polynomial did not converge")


def _estimates(p: Polynomial) -> Array:
    """Return rough roots, after the variable has been shifted and scaled without rounding.

    The shift is to 1 or -1 if the roots crowd there, as those of a digital filter do.
    """
    degree = len(p) - 1
    mean = -p[1] / p[0] / degree
    shift = round(mean) if abs(mean) < 1.5 and degree > 1 else 0
    p = list(p)
    for end in range(degree, 0, -1) if shift else ():  # Horner's scheme for p(shift + t)
        for k in range(end):
            p[k + 1] += shift * p[k]
    sizes = [2.0 ** (_log2(c / p[0]) / k) for k, c in enumerate(p) if k and c]
    scale = power_of_four(sizes[-1]) if sizes else 1.0
    z = shift + scale * np.roots([float(c / p[0] / Fraction(scale) ** k) for k, c in enumerate(p)])
    return np.where(z == 0, EPS * scale, z).astype(complex)


def _log2(value: Fraction) -> int:
    return abs(value.numerator).bit_length() - value.denominator.bit_length()


def _newton_correction(p: list[Decimal], z: complex) -> complex:
    """Return p(z) / p'(z), by Horner's scheme on real and imaginary parts."""
    x, y = Decimal(z.real), Decimal(z.imag)
    a = b = c = d = Decimal(0)  # p = a + jb and p' = c + jd
    for coefficient in p:
        c, d = c * x - d * y + a, c * y + d * x + b
        a, b = a * x - b * y + coefficient, a * y + b * x
    size = c * c + d * d
    return complex((a * c + b * d) / size, (b * c - a * d) / size) if size else TILT * z


def _divide(p: Polynomial, q: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Return the quotient and the remainder."""
    quotient, rest = [], list(p)
    while len(rest) >= len(q):
        quotient.append(rest[0] / q[0])
        rest = [c - quotient[-1] * d for c, d in zip(rest[1:], q[1:])] + rest[len(q) :]
    while rest and not rest[0]:
        del rest[0]
    return quotient, rest


def _gcd(p: Polynomial, q: Polynomial) -> Polynomial:
    """Return the greatest common divisor by Euclid's algorithm, which is slow, unless it is plainly 1."""
    if _coprime_modulo_a_prime(p, q):
        return [Fraction(1)]
    while q:
        q = [c / q[0] for c in q]
        p, q = q, _divide(p, q)[1]
    return p


def _coprime_modulo_a_prime(p: Polynomial, q: Polynomial) -> bool:
    """Run Euclid's algorithm in a finite field, where numbers stay small and a common factor stays one."""
    prime = 2**89 - 1
    a, b = ([c.numerator * pow(c.denominator, -1, prime) % prime for c in one] for one in (p, q))
    while len(b) > 1:
        while len(a) >= len(b):
            factor = a[0] * pow(b[0], -1, prime)
            a = [(c - factor * d) % prime for c, d in zip(a[1:], b[1:])] + a[len(b) :]
        while a and not a[0]:
            del a[0]
        a, b = b, a
    return bool(b)
