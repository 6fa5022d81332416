"""The choice of the order in the H2 norm, and the exact errors there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import alerts
from ..analysis.axis_poles import split
from ..analysis.passivity import TOLERANCE, PassivityTest
from ..errors import ModelError, SolverError
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import ratio
from ..numerics.system import System
from ..supply import SCATTERING
from .errors import Errors
from .h2 import H2Reduction, difference, h2_norm
from .request import Request

#: An error of this share of the gain is rounding.
ROUNDING = 1e-13
#: The descent is tried on an order that misses the tolerance by less than this factor.
NEAR_MISS = 5.0
#: The search for the order gives up when so many in a row gain less than this share.
STALL, LEAST_GAIN = 4, 0.05
#: The curves of a record over all frequencies go this factor beyond the poles.
BEYOND_POLES = 10

GIVE_A_BAND = "so it has no H2 norm; give a band of frequencies, band=(low, high)"


def in_h2(system: System, request: Request) -> tuple[System, Errors]:
    """Return the model of the order, or of the lowest that meets the tolerance, and its exact errors."""
    supply, given = request.supply, _gain_test(system)
    model = given.model.realization()
    if model.spectrum.on_axis.any():
        raise ModelError(f"the model has lossless poles on the axis, {GIVE_A_BAND}")
    target = system._replace(D=supply.clipped(system.D[None], supply.limit)[0].real)
    if not model.spectrum.stable:  # no stable model has any part in the rest, in the L2 norm
        alerts.warn(
            "the model is not stable, and its unstable part is dropped; a Frobenius correction would move it"
        )
        target = target.projected(*split(model, model.spectrum.offsets < 0)[0])
    peak, reduction = given.peak[0], H2Reduction(target, request)
    most = min(len(reduction.hankel_values), request.order or len(system.A))

    def attempt(order: int, descend: bool) -> tuple[System, float]:
        small = reduction.reduced(order, descend)
        error = _gain_test(difference(system, small))
        # The exact peak is only worth its cost if the sampled one is low enough, and not mere rounding.
        near = ROUNDING * peak < error.sampled_peak[0] <= (request.tol or np.inf) * peak
        return small, ratio((error.peak if near else error.sampled_peak)[0], peak)

    if request.tol is None:
        small, relative = attempt(most, True)
    else:
        # No model of a lower order has an error below the next Hankel singular value (Glover, 1984).
        order = min(int(np.sum(reduction.hankel_values > request.tol * peak)), most)
        small, relative = _lowest_order(attempt, order, most, request)
        if relative > request.tol:
            relative = ratio(_gain_test(difference(system, small)).peak[0], peak)

    omega, (low, high), reduced = given.samples[0], model.spectrum.span, Realization(small)
    omega = omega[(omega >= low / BEYOND_POLES) & (omega <= high * BEYOND_POLES)]
    G, own = model.response(omega), reduced.response(omega)
    curves = np.column_stack([omega, *map(SCATTERING.largest, (G, own, (own - G) / (peak or 1.0)))])
    finite = model.spectrum.stable and np.array_equal(system.D, small.D)
    return small, Errors(relative, h2_norm(difference(system, small)) if finite else None, curves)


def _gain_test(system: System) -> PassivityTest:
    return PassivityTest(Realization(system), SCATTERING, SCATTERING.limit, TOLERANCE)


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
