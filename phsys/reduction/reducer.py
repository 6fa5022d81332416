"""From a model to a verified small one, and to the record of its error."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .. import alerts
from ..analysis.axis_poles import split
from ..analysis.descriptor.sampling import ABOVE, BELOW
from ..analysis.descriptor.structure import has_structure, row_signs
from ..analysis.passivity import TOLERANCE, PassivityTest
from ..analysis.peaks import climb
from ..errors import ModelError, NotPassiveError, SolverError
from ..numerics.equilibration import Matrix, dense
from ..numerics.kinds.improper import Split
from ..numerics.kinds.pencil import Pencil
from ..numerics.kinds.realization import Realization
from ..numerics.kinds.small_pencil import SmallPencil
from ..numerics.linalg import Array, norm, ratio, square_root, sym
from ..numerics.system import System
from ..numerics.threads import blas_threads_for
from ..results import Reduction, Status
from ..solvers.checking import find_form
from ..solvers.registry import check_solver
from ..supply import SCATTERING, PortSupply
from .band import BandReduction, band_grid, relative_errors
from .h2 import H2Reduction, difference, h2_norm
from .krylov import Projection
from .request import Request

#: A pencil of up to so many states is its own surrogate.
SMALL = 150
#: A surrogate has about this many states at most; for a given order, so many times that order, but at least
#: so many.
MAX_SURROGATE, STATES_PER_ORDER, LEAST_SURROGATE = 600, 8, 150
#: Its error is to be this share of the tolerance; without one, this small.
SURROGATE_SHARE, SURROGATE_ERROR = 0.03, 1e-7
#: Far above its poles a strictly proper response falls by at least this share of the rise in frequency.
FAR, ROLL_OFF = 1e3, 0.1
#: Hidden lossless modes get the first of these dampings, relative to A; the second shows if they are hidden.
SLIGHT_DAMPINGS = 1e-13, 1e-12
#: The descent is tried on an order that misses the tolerance by less than this factor.
NEAR_MISS = 5.0
#: The search for the order gives up when so many in a row gain less than this share.
STALL, LEAST_GAIN = 4, 0.05
#: Peaks of the error are climbed to this relative accuracy.
ERROR_ACCURACY = 1e-4
#: The curves of a record over all frequencies go this factor beyond the poles.
BEYOND_POLES = 10

GIVE_A_BAND = "so it has no H2 norm; give a band of frequencies, band=(low, high)"


class Errors(NamedTuple):
    """What is known of a result's error."""

    relative: float
    h2: float | None
    #: Columns of frequency, the gains of the given and of the reduced model, and the relative error.
    curves: Array


def over_all_frequencies(system: System, request: Request) -> tuple[System, Reduction]:
    """Reduce a dense system in the H2 norm."""
    small, errors = _in_h2(system, request)
    return small, _record(small, errors, request, None)


def sparse_over_all_frequencies(
    pencil: Pencil, Q: Matrix | None, request: Request
) -> tuple[System, Reduction]:
    """Project a large pencil over the whole range of its rates, and reduce that in the H2 norm."""
    pencil, structured = _with_energy(pencil, Q, request.supply)
    span = np.array([BELOW * pencil.rates[0] / pencil.states, ABOVE * pencil.rates[-1]])
    near, far = (abs(pencil(1j * span[1] * factor) - pencil.D).max() for factor in (1, FAR))
    if far > near / (ROLL_OFF * FAR):
        raise ModelError(f"the response does not tend to D at high frequency, {GIVE_A_BAND}")

    def measure(omega: Array, G: Array, error: Array) -> Array:
        gain, size = SCATTERING.largest(G - pencil.D), SCATTERING.largest(error)
        in_h2 = size * np.sqrt(omega) / (gain * np.sqrt(omega)).max()
        return in_h2 if request.tol is None else np.maximum(in_h2, size / SCATTERING.largest(G).max())

    projection = _projected(pencil, span, measure, request)
    E, A, B, C = projection.E, projection.A, projection.B, projection.C
    if structured:
        masses, V = np.linalg.eigh(sym(E))
        V = V / np.sqrt(np.maximum(masses, TOLERANCE**1.5 * masses[-1]))
        surrogate = System(V.T @ A @ V, V.T @ B, C @ V, pencil.D)
    else:
        surrogate = System(np.linalg.solve(E, A), np.linalg.solve(E, B), C, pencil.D)
    with blas_threads_for(len(A)):
        small, errors = _in_h2(_off_the_axis(surrogate), request)
        omega, G = _checks(projection)
        direct = SCATTERING.largest(Realization(small).response(omega) - G) / errors.curves[:, 1].max()
    errors = errors._replace(relative=max(errors.relative, float(direct.max())))
    return small, _record(small, errors, request, np.column_stack([omega, direct]))


def over_a_band(
    pencil: Pencil, Q: Matrix | None, request: Request, band: Array, parts: Split | None = None
) -> tuple[System, Reduction]:
    """Reduce any pencil over a band. `parts` is its split, if that is at hand."""
    pencil, structured = _with_energy(pencil, Q, request.supply)
    if (
        not structured
        and parts is not None
        and (form := _port_hamiltonian(parts, request.supply, band[1])) is not None
    ):
        pencil, structured = form, True
    projection = None
    if pencil.states <= SMALL:
        model = SmallPencil(
            Pencil(*map(dense, (pencil.E, pencil.A, pencil.B, pencil.C, pencil.D))), np.sqrt(band.prod())
        )
    else:
        projection = _projected(pencil, band, lambda _, G, error: relative_errors(G, error), request)
        model = projection.surrogate
    truth: Callable[[Array], Array]
    truth, poles = model.response, model.poles
    if parts is not None:
        full, polynomial, projection = Realization(parts.proper), parts.polynomial, None
        truth, poles = lambda omega: full.response(omega) + polynomial(1j * omega), full.spectrum.poles

    best: tuple[System, Errors] | None = None
    with blas_threads_for(len(model.pencil.A)):
        for small in BandReduction(model, structured, request, band).candidates(request.tol or 0.0):
            errors = _band_errors(small, truth, band_grid(band, poles), band)
            if projection is not None:
                errors = errors._replace(
                    relative=max(errors.relative, _direct(small, projection)[:, 1].max())
                )
            if (
                best is None
                or errors.relative < (1 - LEAST_GAIN) * best[1].relative
                or errors.relative <= (request.tol or 0)
            ):
                best = small, errors
            if request.monitor.record(errors.relative) or errors.relative <= (request.tol or np.inf):
                break
    if best is None:
        raise SolverError("no reduced model could be made passive; try another order, or a narrower band")
    small, errors = best
    if projection is None:
        return small, _record(small, errors, request, None)
    if projection.wanted_checks > 2:  # where solves are cheap, the worst frequency is solved for too
        projection.check_at(errors.curves[[errors.curves[:, 3].argmax()], 0] * (1 - 1e-9))
    direct = _direct(small, projection)
    return small, _record(
        small, errors._replace(relative=max(errors.relative, direct[:, 1].max())), request, direct
    )


def _off_the_axis(surrogate: System) -> System:
    """Damp the lossless modes that a projection can leave, unless the response shows them."""
    A = surrogate.A
    if not Realization(surrogate).spectrum.near_axis.any():
        return surrogate
    slight, more = (surrogate._replace(A=A - share * norm(A) * np.eye(len(A))) for share in SLIGHT_DAMPINGS)
    return surrogate if h2_norm(slight) > (1 + LEAST_GAIN) * h2_norm(more) else slight


def _port_hamiltonian(parts: Split, supply: PortSupply, rate: float) -> Pencil | None:
    """Return a passive split as a pencil whose energy matrix is E; None if it has no such form.

    With ``M = L' L``, the term ``s M`` is ``0 = r (L u - w)``, ``dw/dt = r v`` and ``y = r L' v``, for any
    rate r.
    """
    if parts.polynomial.visible and not supply.admits(parts.polynomial):
        return None
    try:
        with alerts.muted():
            A, B, C, D = find_form(parts.proper, supply, check_solver(None), True, None).system()
    except (SolverError, NotPassiveError, ModelError):
        return None
    if not parts.polynomial.visible:
        return Pencil(np.eye(len(A)), A, B, C, D)
    L = rate * square_root(parts.polynomial.slope).T
    eye = np.eye(len(L := L[L.any(axis=1)]))
    E, A = block_diag(np.eye(len(A)), 0 * eye, eye), block_diag(A, np.kron([[0, -rate], [rate, 0]], eye))
    return Pencil(E, A, np.vstack([B, L, 0 * L]), np.hstack([C, L.T, 0 * L.T]), D)


def _with_energy(pencil: Pencil, Q: Matrix | None, supply: PortSupply) -> tuple[Pencil, bool]:
    """Combine the rows so that E is the energy matrix; return that model, and whether it is proved."""
    E, A, B, C = (sparse.csr_array(M) for M in (pencil.E, pencil.A, pencil.B, pencil.C))
    with_Q = Q is not None and has_structure(pencil, supply, Q)
    T = sparse.csr_array(Q).T if with_Q else sparse.diags_array(row_signs(E, A, B, C))
    E, A = (sparse.csc_array(T @ M) if sparse.issparse(M) else T @ M for M in (pencil.E, pencil.A))
    return Pencil(E, A, T @ pencil.B, pencil.C, pencil.D), with_Q or has_structure(pencil, supply)


def _projected(
    pencil: Pencil, span: Array, measure: Callable[[Array, Array, Array], Array], request: Request
) -> Projection:
    projection = Projection(pencil.for_solves(), span, measure, request.monitor)
    most = MAX_SURROGATE if request.order is None else max(STATES_PER_ORDER * request.order, LEAST_SURROGATE)
    accuracy = SURROGATE_ERROR if request.tol is None else SURROGATE_SHARE * request.tol
    with blas_threads_for(0):  # SuperLU calls BLAS on small blocks, and threads slow it down by a third
        projection.grow(accuracy, min(most, MAX_SURROGATE))
    projection.blocks.clear()
    return projection


def _checks(projection: Projection) -> tuple[Array, Array]:
    omega = sorted(projection.checks)
    return np.array(omega), np.array([projection.checks[point] for point in omega])


def _direct(small: System, projection: Projection) -> Array:
    omega, G = _checks(projection)
    return np.column_stack([omega, relative_errors(G, Realization(small).response(omega) - G)])


def _band_errors(small: System, truth: Callable[[Array], Array], omega: Array, band: Array) -> Errors:
    """Return the relative error on a grid that resolves the poles of both models, with its peaks climbed."""
    model = Realization(small)

    def error(omega: Array) -> Array:
        return relative_errors(G := truth(omega), model.response(omega) - G)

    omega = np.union1d(omega, band_grid(band, model.spectrum.poles))
    values = error(omega)
    peaks = climb(
        error, np.append(omega, np.inf), np.append(values, 0), np.inf, ERROR_ACCURACY * values.max()
    )[0]
    omega = np.union1d(omega, peaks[peaks < np.inf])
    G, reduced = truth(omega), model.response(omega)
    curves = np.column_stack([omega, *map(SCATTERING.largest, (G, reduced)), relative_errors(G, reduced - G)])
    return Errors(float(curves[:, 3].max()), None, curves)


def _in_h2(system: System, request: Request) -> tuple[System, Errors]:
    """Return the model of the order, or of the lowest that meets the tolerance, and its exact errors."""
    supply, model = request.supply, Realization(system)
    if model.spectrum.on_axis.any():
        raise ModelError(f"the model has lossless poles on the axis, {GIVE_A_BAND}")
    target = system._replace(D=supply.clipped(system.D[None], supply.limit)[0].real)
    if not model.spectrum.stable:  # no stable model has any part in the rest, in the L2 norm
        alerts.warn(
            "the model is not stable, and its unstable part is dropped; a Frobenius correction would move it"
        )
        target = target.projected(*split(model, model.spectrum.offsets < 0)[0])
    given = PassivityTest(model, SCATTERING, 1.0, TOLERANCE)
    peak, reduction = given.peak[0], H2Reduction(target, request)
    most = min(len(reduction.hankel_values), request.order or len(system.A))

    def attempt(order: int, descend: bool) -> tuple[System, float]:
        small = reduction.reduced(order, descend)
        error = PassivityTest(Realization(difference(system, small)), SCATTERING, 1.0, TOLERANCE)
        # The exact peak is only worth its cost if the sampled one is low enough.
        near = request.tol is None or error.sampled_peak[0] <= request.tol * peak
        return small, ratio((error.peak if near else error.sampled_peak)[0], peak)

    if request.tol is None:
        small, relative = attempt(most, True)
    else:
        # No model of a lower order has an error below the next Hankel singular value (Glover, 1984).
        order = min(int(np.sum(reduction.hankel_values > request.tol * peak)), most)
        small, relative = _lowest_order(attempt, order, most, request)
        if relative > request.tol:
            relative = ratio(
                PassivityTest(Realization(difference(system, small)), SCATTERING, 1.0, TOLERANCE).peak[0],
                peak,
            )

    omega, (low, high), reduced = given.samples[0], model.spectrum.span, Realization(small)
    omega = omega[(omega >= low / BEYOND_POLES) & (omega <= high * BEYOND_POLES)]
    G, own = model.response(omega), reduced.response(omega)
    curves = np.column_stack([omega, *map(SCATTERING.largest, (G, own, (own - G) / (peak or 1.0)))])
    finite = model.spectrum.stable and np.array_equal(system.D, small.D)
    return small, Errors(relative, h2_norm(difference(system, small)) if finite else None, curves)


def _lowest_order(
    attempt: Callable[[int, bool], tuple[System, float]], order: int, most: int, request: Request
) -> tuple[System, float]:
    """Raise the order in growing steps until the tolerance is met, and then bisect the last step.

    The search also ends when passivity, and not the order, limits the error.
    """
    tol, idle, failed, met = request.tol or 0.0, 0, order - 1, most + 1
    best: tuple[System, float] | None = None
    while met - failed > 1 and idle < STALL:
        try:
            found = attempt(order, False)
            if tol < found[1] <= NEAR_MISS * tol or (order == most and found[1] > tol):
                found = min(found, attempt(order, True), key=lambda one: one[1])
        except SolverError:
            failed = order
        else:
            failed, met = (failed, order) if found[1] <= tol else (order, met)
            gains = best is None or found[1] <= max((1 - LEAST_GAIN) * best[1], tol)
            best, idle = (found, 0) if gains else (best, idle + (met > most))
        if best is not None and request.monitor.record(best[1]):
            break
        order = (
            (failed + met) // 2
            if met <= most
            else min(order + 1 + order // 20 + idle * (1 + order // 5), most)
        )
    if best is None:
        raise SolverError("no reduced model could be made passive; try an order")
    return best


def _record(small: System, errors: Errors, request: Request, checks: Array | None) -> Reduction:
    missed = request.tol is not None and errors.relative > request.tol
    status = request.monitor.interruption or (Status.ITERATION_LIMIT if missed else Status.CONVERGED)
    if missed:
        if request.monitor.interruption:
            cause = "the work was cut short"
        elif len(small.A) == request.order:
            cause = "another order may meet it"
        else:
            cause = "the model is not passive by that much, or too resonant for this band"
        alerts.warn(
            f"the error reached is {errors.relative:.3g} with {len(small.A)} states, "
            f"over tol={request.tol:g}: {cause}"
        )
    return Reduction(
        order=len(small.A),
        relative_error=float(errors.relative),
        h2_error=errors.h2,
        band=request.band,
        exact=checks is None,
        status=status,
        seconds=request.monitor.seconds,
        curves=errors.curves,
        checks=np.zeros((0, 2)) if checks is None else checks,
    )
