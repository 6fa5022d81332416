"""From data to a passive model, by scikit-rf's vector fitting."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import alerts, inputs
from ..errors import ModelError, SolverError
from ..files import one_line
from ..metrics import Metric, Response
from ..models import StateSpaceBR
from ..numerics.threads import blas_threads_for
from ..printing import gain_text
from .mixed_mode import to_pins
from .network import has_plain_reference, sampled_report, scikit_rf
from .touchstone import read_touchstone
from .vector_fit import corrected, from_vector_fit, keeps_poles, with_outputs

#: An RMS error above this, -40 dB, makes a fit poor.
POOR_FIT = 0.01
#: Data count as active above this gain; files carry about six digits.
DATA_TOLERANCE = 1e-6
#: The most poles that the automatic order uses, which is scikit-rf's default.
MAX_AUTOMATIC_ORDER = 100
#: The orders to try where the automatic fit ends poor.
FALLBACK_ORDERS = (2, 4, 10, 30)
#: A further attempt must cut the error to this share; a smaller gain only fits noise.
WORTHWHILE = 0.7
#: What a complex or frequency-dependent reference impedance is changed to, in ohm.
STANDARD_REFERENCE = 50.0


def fit(
    network_or_path: Any,
    order: int | None = None,
    *,
    weights: ArrayLike | None = None,
    keep_dc: bool = False,
    metric: Metric | None = None,
    **options: Any,
) -> StateSpaceBR:
    """Fit S-parameters with a rational model, and make that passive at the least error.

    It warns if the data themselves are not passive, if the RMS error is above 0.01, and if a
    complex or frequency-dependent reference impedance had to be changed to 50 ohm. Mixed-mode data
    are converted to the physical pins, with a warning too.

    Parameters
    ----------
    network_or_path : skrf.Network, str or path-like
        The data, or a Touchstone file.
    order : int, optional
        The number of poles; the model has as many states for each port. By default it is found.
    weights : array_like, optional
        A weight for the squared error at each frequency, in the correction.
    keep_dc : bool
        Keep the fit's response at DC, which is the data's if they have a DC point.
    metric : H2, Response or Frobenius, optional
        Another measure of the correction than the error against the data.
    **options
        ``solver``, ``margin``, ``time_limit``, ``progress`` and ``callback``, as for `phsys.nearest_br`.

    Returns
    -------
    StateSpaceBR
        The passive model, in rad/s. `write_spice` takes it, and its ``vector_fit`` is the same model
        as scikit-rf's object. ``correction.original`` is the fit before it was made passive.

    Examples
    --------
    >>> import phsys.rf, skrf
    >>> model = phsys.rf.fit(skrf.data.ring_slot, order=6)
    >>> model.nstates, model.is_bounded_real(), model.correction.distance < 1e-3
    (12, True, True)
    """
    network = network_of(network_or_path)
    to_pins(network)
    if order is not None:
        inputs.check_size("the fit's A", (inputs.count(order, "order") * network.nports,) * 2, blocks=True)
    if len(network.f) < max(3, (order or 0) + 1):
        wanted = "a fit" if order is None else f"order={order}"
        raise ModelError(f"{len(network.f)} frequencies are too few for {wanted}; use more, or a lower order")
    data = Response(2 * np.pi * network.f, network.s)
    report = sampled_report(data.omega, network.s, DATA_TOLERANCE)
    if not report:
        alerts.warn(
            f"the data are not passive: their gain reaches {gain_text(report.peak_gain)}, "
            "which no passive model can follow"
        )

    vf, model, error = _best_fit(
        network, order, data, lambda vf: corrected(vf, metric, weights, keep_dc, options)
    )
    if error > POOR_FIT:
        before = fit_error(from_vector_fit(vf), data)
        alerts.warn(
            f"the fit is poor: its RMS error is {error:.3g} ({before:.3g} before the correction); "
            "unless the data are that noisy or active, try another order"
        )
    model._vector_fit = with_outputs(vf, model) if keeps_poles(metric) else None
    return model


def network_of(given: Any) -> Any:
    """Return a checked network of its own, with a reference impedance that a circuit can have."""
    if isinstance(given, str | os.PathLike):
        network = read_touchstone(given)
    elif isinstance(given, scikit_rf().Network):
        if not len(given.f) or given.f[0] < 0 or np.any(np.diff(given.f) <= 0):
            raise ModelError("the network's frequencies must increase from 0 or above; sort them first")
        inputs.array(given.s, "the network's S", allow_complex=True)
        network = given.copy()
    else:
        raise ModelError(
            f"network_or_path must be a scikit-rf Network or a file name, not {type(given).__name__}"
        )
    if not has_plain_reference(network):
        if not np.all(network.z0.real > 0):
            raise ModelError("the reference impedance must have a positive real part; renormalize the data")
        network.renormalize(STANDARD_REFERENCE)
        alerts.warn(
            "the reference impedance is complex or frequency-dependent; "
            f"the data, taken as {network.s_def} waves, were renormalized to {STANDARD_REFERENCE:g} ohm"
        )
    return network


def fit_error(model: StateSpaceBR, data: Response) -> float:
    """Return the RMS error of a model against the data."""
    return data.distance(model._system, model._system)


def _best_fit(
    network: Any, order: int | None, data: Response, correct: Callable[[Any], StateSpaceBR]
) -> tuple[Any, StateSpaceBR, float]:
    """Return a fit, its correction and the latter's error, trying further fits while that is poor.

    Fits are judged once passive: poles that fit well may leave no good passive model.
    """
    best: tuple[Any, StateSpaceBR, float] | None = None
    failure = "no stable fit"
    for method, settings in _attempts(network, order):
        vf = scikit_rf().vectorFitting.VectorFitting(network)
        try:
            # Its warnings are about passivity and convergence, which are judged here.
            with alerts.muted(), np.errstate(all="ignore"), blas_threads_for(0):
                getattr(vf, method)(**settings, enforce_dc=bool(network.f[0] == 0))
            before = fit_error(from_vector_fit(vf), data)
        except (ValueError, IndexError, ArithmeticError) as problem:
            failure = one_line(problem)
            continue
        to_beat = np.inf if best is None else best[2] * (1 if order else WORTHWHILE)
        if before >= to_beat or np.any(vf.poles.real >= 0):
            continue
        model = correct(vf)
        if (error := fit_error(model, data)) < to_beat:
            best = vf, model, error
        interrupted = model.correction is not None and model.correction.status in ("time limit", "stopped")
        if interrupted or error <= (POOR_FIT if error < 3 * before else POOR_FIT / 10):
            break
    if best is None:
        raise SolverError(f"vector fitting failed on these data ({failure}); try another order")
    return best


def _attempts(network: Any, order: int | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the method and the settings of each fit to try."""
    most = min(MAX_AUTOMATIC_ORDER, len(network.f) - 1)
    if order is None:
        yield "auto_fit", {"model_order_max": most}
    wide = network.f[0] > 0 and np.median(network.f) < network.f[-1] / 4  # sampled densely at the low end
    for poles in [order] if order else sorted({min(k, most) for k in FALLBACK_ORDERS}):
        real = 1 if poles % 2 else 2 * (poles > 2)
        counts = {"n_poles_real": real, "n_poles_cmplx": (poles - real) // 2}
        for spacing in ("log", "lin") if wide else ("lin",):
            yield "vector_fit", {**counts, "init_pole_spacing": spacing}
