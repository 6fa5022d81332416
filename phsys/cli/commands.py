"""What ``phsys check`` and ``phsys fix`` do with one file."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import io, rf
from ..errors import ModelError
from ..files import check_writable, replacing
from ..metrics import H2, Frobenius, Metric
from ..metrics.response import own_response
from ..models import Descriptor, Model
from ..models.indices import KINDS
from ..netlists.spice import SUFFIXES as SPICE_SUFFIXES
from ..netlists.writer import USUAL_REFERENCE
from ..plot import correction_plot
from ..plot.fit import fit_plot
from ..printing import (
    as_text,
    correction_table,
    extreme_row,
    fit_table,
    frequency_text,
    index_text,
    pole_rows,
    report_table,
)
from ..results import Report
from ..rf.fitting import network_of
from ..rf.network import sampled_report
from ..rf.touchstone import is_touchstone, stem_of
from .flags import with_flags
from .loading import is_data_or_netlist, load

OUTPUT_SUFFIXES = (*io.SUFFIXES, *SPICE_SUFFIXES)
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class Job(NamedTuple):
    """One file to work on. Paths are absolute, since a worker may have another working folder."""

    name: str
    source: Path
    output: Path = Path()
    plot: Path | None = None
    #: Why the job must not run.
    refusal: str | None = None

    @property
    def in_hertz(self) -> bool:
        """Whether the source is of a kind whose users count in Hz: Touchstone data, or a netlist."""
        return is_data_or_netlist(self.source)


class Outcome(NamedTuple):
    """A job's exit status, and its result as text and for JSON."""

    status: int
    text: str
    record: dict[str, Any]
    warnings: Sequence[str] = ()


def check(job: Job, options: Namespace) -> Outcome:
    """Report on a model at every frequency, or on data at their samples."""
    sampled, indices = _is_sampled(job.source), {}
    if sampled:
        _refuse_for_data(options, "indices")
        network = network_of(rf.read_touchstone(job.source, options.waves))
        report: Report = sampled_report(2 * np.pi * network.f, network.s, options.tol)
    else:
        model, parameters = load(job.source, options)
        report = (model.check_bounded_real if parameters == "S" else model.check_positive_real)(
            tol=options.tol
        )
        indices = {kind: model.passivity_index(kind) for kind in KINDS if options.indices}
    unit = 2 * np.pi if job.in_hertz else 1.0
    extreme = report._extreme
    record: dict[str, Any] = {
        "passive": report.passive,
        "stable": report.stable,
        extreme: _json_number(getattr(report, extreme)),
        "peak_frequency": _json_number(report.peak_omega / unit),
        "bands": [[_json_number(edge / unit) for edge in band] for band in report.bands],
        "unit": "Hz" if job.in_hertz else "rad/s",
    }
    if report.sampled:
        record["sampled"] = True
    if indices:
        record["indices"] = {
            kind: {"value": _json_number(one.value), "frequency": _json_number(one.omega / unit)}
            for kind, one in indices.items()
        }
    title, rows = report_table(report, job.in_hertz)
    rows += [(f"{kind} index", index_text(one, job.in_hertz)) for kind, one in indices.items()]
    return Outcome(0 if report.passive else 1, as_text(title, rows), record)


def fix(job: Job, options: Namespace) -> Outcome:
    """Write the nearest passive model, and a figure if one is wanted."""
    sampled, spice = _is_sampled(job.source), job.output.suffix.lower() in SPICE_SUFFIXES
    netlist = bool(io.netlist_kind(job.source))
    kind = _metric_name(options, sampled or netlist)
    check_outputs(job, options)
    if spice and not (netlist or (sampled and kind != "frobenius")):
        raise ModelError(
            "SPICE output needs a Touchstone file and the response or h2 metric, or a netlist; "
            "write .npz or .mat"
        )
    for flag in "order", "tol", "dc", "weights", "active":
        if getattr(options, flag) and not sampled and len(options.files) == 1:
            raise ModelError(f"--{flag} is for Touchstone files; a model file keeps its states")
    settings = {"solver": options.solver, "margin": options.margin, "time_limit": options.time_limit}
    settings["progress"] = "auto" if options.jobs == 1 else False
    metric: Metric | None = {"frobenius": Frobenius(), "h2": H2()}.get(kind)

    parameters: str | None
    if sampled:
        _refuse_for_data(options, "decay", "z0")
        model, parameters, network = None, "S", rf.read_touchstone(job.source, options.waves)
        settings |= {"tol": options.tol, "weights": options.weights, "keep_dc": options.keep_dc}
        fixed: Any = rf.fit(
            network, options.order, dc=options.dc, passive=not options.active, metric=metric, **settings
        )
    else:
        model, parameters = load(job.source, options)
        active = model
        if netlist and spice:  # S is proper, and is stable where a slightly active Y or Z need not be
            z0 = USUAL_REFERENCE if options.z0 is None else options.z0
            active, parameters = Descriptor(model.cayley_to_scattering(str(parameters), z0)).split()[0], "S"
        nearest = active.nearest_br if parameters == "S" else active.nearest_pr
        metric = metric or own_response(active._split.proper, bool(options.keep_dc), float(model.dt or 0))
        fixed = nearest(metric=metric, decay=options.decay, **settings)
    text = _describe(fixed, job)
    draw = partial(fit_plot if sampled else correction_plot, fixed, Hz=job.in_hertz)
    write_outputs(job, options, fixed if spice else _to_store(fixed), draw, model, parameters)
    return Outcome(0, text, {})


def write_outputs(
    job: Job,
    options: Namespace,
    model: Any,
    draw: Callable[..., Any],
    original: Model | Descriptor | None,
    parameters: str | None,
) -> None:
    """Write a model and its figure. The figure takes its place only once the model has."""
    with ExitStack() as pending:
        if job.plot is not None:
            draw(ax=Figure((10.0, 6.2))).figure.savefig(pending.enter_context(replacing(job.plot)), dpi=120)
        if job.output.suffix.lower() in SPICE_SUFFIXES:
            # What is made of a netlist can take its place.
            name = original.name if original and io.netlist_kind(job.source) else stem_of(job.source)
            rf.write_spice(
                model,
                job.output,
                name,
                parameters=parameters or "Z",
                z0=options.z0 if original else None,
                reference_pin=options.reference_pin or getattr(original, "_has_reference_pin", False),
                noise=options.noise,
            )
        else:
            vars(model).update(_is_circuit=parameters != "S", _parameters=parameters)
            io.save(model, job.output)


def written(job: Job) -> str:
    """Return the names of a job's outputs, safe to print."""
    return ", ".join(ascii(str(path))[1:-1] for path in (job.output, job.plot) if path)


def _refuse_for_data(options: Namespace, *flags: str) -> None:
    """Refuse flags that a lone Touchstone file has no use for; in a batch they are meant for its models."""
    for flag in (*flags, "dt", "subcircuit", "ports", "net"):
        if getattr(options, flag) and len(options.files) == 1:
            raise ModelError(f"--{flag} is for model files or netlists, not for Touchstone data")


def _to_store(fixed: Any) -> Model:
    """Return the original where nothing changed, so that its port-Hamiltonian factors are not lost."""
    return fixed.correction.original if fixed.correction and fixed.correction.status == "unchanged" else fixed


def _is_sampled(source: Path) -> bool:
    if not (is_data_or_netlist(source) or source.suffix.lower() in io.SUFFIXES):
        source.stat()  # a missing file is the likelier cause
        raise ModelError(
            f"the suffix {source.suffix!r} is unknown; "
            "use .npz, .mat, .sp, .cir, .spef, .s1p, .s2p and so on, or .ts"
        )
    return is_touchstone(source)


def _metric_name(options: Namespace, has_no_states: bool) -> str:
    by_response = options.solver == "cutting-plane" or (
        options.solver == "auto" and (has_no_states or options.keep_dc)
    )
    kind = options.metric or ("response" if by_response else "frobenius")
    if options.keep_dc and kind != "response":
        raise ModelError("--keep-dc needs --metric response")
    return kind


def check_outputs(job: Job, options: Namespace) -> None:
    """Refuse outputs that cannot be written, before the work and not after it."""
    if job.output.suffix.lower() not in OUTPUT_SUFFIXES:
        raise ModelError(f"the output must end in .npz, .mat, .sp or .cir, not {job.output.suffix!r}")
    if options.noise and job.output.suffix.lower() not in SPICE_SUFFIXES:
        raise ModelError("--noise is for a netlist; write .sp or .cir")
    check_writable(job.output)
    if job.plot is not None:
        if job.plot.suffix.lower() not in PLOT_SUFFIXES:
            raise ModelError(f"--plot must end in .png, .pdf or .svg, not {job.plot.suffix!r}")
        check_writable(job.plot)


def _describe(fixed: Any, job: Job) -> str:
    correction = fixed.correction
    if getattr(fixed, "fit", None) is not None:
        title, rows = fit_table(fixed.fit, Hz=True)
        rows += [extreme_row(correction.report)] if correction else []
    else:
        peak, omega = correction.original_peak
        (label, before), (_, after) = extreme_row(correction.report, peak), extreme_row(correction.report)
        title, where = (
            correction_table(correction)[0],
            frequency_text(omega, job.in_hertz) + ", not stable" * (not correction.original_stable),
        )
        rows = [(label, f"{before} before (at {where}), {after} after")]
        rows.append(("change", f"at most {correction.response_change:.3g} in the response"))
        rows += [(label, with_flags(text)) for label, text in pole_rows(correction)]
    return as_text(title, [("states", str(fixed.nstates)), *rows, ("wrote", written(job))])


def _json_number(value: float) -> float | str:
    """JSON has no infinity; ``float`` reads the strings that stand for it."""
    return float(value) if np.isfinite(value) else str(float(value))
