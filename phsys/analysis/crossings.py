"""Frequencies at which a response may meet a level: eigenvalues of a Hamiltonian matrix."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..numerics.kinds.realization import Realization
from ..numerics.linalg import Array
from ..numerics.resolvents.axis import FrequencyAxis
from ..numerics.scaling import normalize
from ..numerics.system import System
from ..numerics.transforms import from_discrete
from ..supply import Supply

#: The Hamiltonian matrix inverts the supply at infinite frequency; below this the pencil is used.
NEARLY_SINGULAR = 1e-4
#: The half-size test squares the eigenvalues, and with them the ratio of the fastest to the slowest pole.
HALF_SIZE_SPREAD = 1e4
#: If the poles span a larger ratio, the small eigenvalues are computed again by shift and invert.
STIFF_SPREAD = 1e7
#: The QZ algorithm is the most accurate on a pencil, and too slow above this many states.
QZ_STATES = 60
#: An eigenvalue whose reciprocal is smaller than this is infinite.
AT_INFINITY = 1e-100


def hamiltonian_matrix(system: System, form: tuple[Array, Array, Array]) -> Array:
    """Return the Hamiltonian matrix of a system for a quadratic form in state and input.

    With ``K = uu^-1 xu'`` it is ``[[A - B K, -B uu^-1 B'], [xu K - xx, -(A - B K)']]``. It has the
    eigenvalue ``j omega`` exactly where the form is singular along the response (Boyd, Balakrishnan and
    Kabamba, Math. Control Signals Systems 2, 1989).
    """
    A, B, _, _ = system
    xx, xu, uu = form
    feedback, spread = np.hsplit(np.linalg.solve(uu, np.hstack([xu.T, B.T])), 2)
    closed = A - B @ feedback
    return np.block([[closed, -B @ spread], [xu @ feedback - xx, -closed.T]])


def crossing_candidates(
    model: Realization, supply: Supply, level: float, size: float, symmetric: bool
) -> Array:
    """Return frequencies among which, up to rounding, are all those where a value of G equals `level`.

    Every eigenvalue gives one, near the axis or not: no threshold on real parts is safe, and
    evaluating G at a needless frequency costs little. `size` is the magnitude of G near the level, and
    `symmetric` says that G is known to equal its transpose.
    """
    system, spectrum = model.system, model.spectrum
    if spectrum.axis.dt:
        if abs(spectrum.poles + 1).min() < NEARLY_SINGULAR:  # the bilinear map inverts I + A
            return _on_circle(system, supply, level, size, spectrum.axis)
        system = from_discrete(system)
    scaled, frequency, gain, _ = normalize(system, spectrum.span[1], size)
    slowest = spectrum.span[0] / frequency
    form = supply.quadratic_form(scaled, level, gain)
    if abs(np.linalg.eigvalsh(form[2])).min() > NEARLY_SINGULAR:
        halves = (
            symmetric and slowest > 1 / HALF_SIZE_SPREAD and supply.half_size_factors(scaled, level / gain)
        )
        if halves:
            zeros = np.sqrt(np.linalg.eigvals(halves[0] @ halves[1]).astype(complex))
        else:
            zeros = np.linalg.eigvals(hamiltonian_matrix(scaled, form))
    elif len(scaled.A) <= QZ_STATES:
        pencil, mass = _pencil(scaled, form)
        with np.errstate(all="ignore"):
            zeros = scipy.linalg.eigvals(pencil, np.diag(mass), check_finite=False)
    else:
        zeros = _zeros_about(scaled, form, np.sqrt(slowest))
    if slowest < 1 / STIFF_SPREAD:
        zeros = np.concatenate([zeros, _zeros_about(scaled, form, slowest)])
    return frequency * np.unique(abs(zeros[np.isfinite(zeros)].imag))


def _on_circle(system: System, supply: Supply, level: float, size: float, axis: FrequencyAxis) -> Array:
    """Return the candidates of a discrete system from its symplectic pencil, which inverts nothing."""
    scaled, _, gain, _ = normalize(system, 1.0, size)
    (A, B, _, _), (xx, xu, uu) = scaled, supply.quadratic_form(scaled, level, gain)
    eye, zero = np.eye(len(A)), np.zeros_like(A)
    pencil = np.block([[A, zero, B], [zero, eye, 0 * B], [xu.T, B.T, uu]])
    mass = np.block([[eye, zero, 0 * B], [xx, A.T, xu], [0 * B.T, 0 * B.T, 0 * uu]])
    with np.errstate(all="ignore"):
        zeros = scipy.linalg.eigvals(pencil, mass, check_finite=False)
    return np.unique(abs(axis.image(zeros[np.isfinite(zeros)]).imag))


def _pencil(system: System, form: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """Return the extended pencil, which inverts nothing: its matrix, and the diagonal of its mass."""
    A, B, _, _ = system
    xx, xu, uu = form
    pencil = np.block([[A, np.zeros_like(A), B], [-xx, -A.T, -xu], [xu.T, B.T, uu]])
    return pencil, np.concatenate([np.ones(2 * len(A)), np.zeros(len(uu))])


def _zeros_about(system: System, form: tuple[Array, Array, Array], frequency: float) -> Array:
    """Return the pencil's eigenvalues by shift and invert, most accurately those near `frequency`."""
    pencil, mass = _pencil(system, form)
    shift = frequency / np.e  # an irrational multiple, so that it is no pole of a textbook model
    pencil[np.diag_indices_from(pencil)] -= shift * mass
    try:
        inverse = np.linalg.inv(pencil)
    except np.linalg.LinAlgError:  # a value equals the level at every frequency
        inverse = np.linalg.pinv(pencil)
    states = 2 * len(system.A)
    reciprocals = np.linalg.eigvals(inverse[:states, :states])
    return shift + 1 / reciprocals[abs(reciprocals) > AT_INFINITY]
