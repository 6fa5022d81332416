"""Running a command over its files: where outputs go, and one failure not stopping the rest."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from .. import alerts, inputs
from ..errors import ModelError, PhsysError
from ..files import one_line
from ..rf.touchstone import stem_of
from .commands import OUTPUT_SUFFIXES, Job, Outcome, check, fix
from .flags import with_flags
from .loading import is_data_or_netlist
from .reduce import reduce


def run(options: Namespace) -> int:
    """Process all files, print each outcome as it comes, and return the worst exit status."""
    if options.positive_real and options.parameters == "S":
        raise ModelError("--positive-real is for Y or Z, not for --parameters S")
    if options.command == "check":
        inputs.number(options.tol, "--tol")
        jobs = [Job(name, Path(name).absolute()) for name in options.files]
    else:
        jobs = _plan(options)
    as_json, records, status = getattr(options, "json", False), {}, 0
    for job, outcome in _outcomes(jobs, options):
        for warning in outcome.warnings:
            _warn(job, warning)
        if outcome.status == 2:
            print(f"phsys: error: {_shown(job)}: {outcome.text}", file=sys.stderr)
        elif not as_json:
            print(f"{_shown(job)}: {outcome.text}", flush=True)
        records[job] = {"file": job.name, **outcome.record}
        status = max(status, outcome.status)
    if as_json:
        print(json.dumps([records[job] for job in jobs], indent=2, allow_nan=False))
    return status


def _shown(job: Job) -> str:
    return job.name if job.name.isprintable() else repr(job.name)


def _warn(job: Job, message: str) -> None:
    print(f"phsys: warning: {_shown(job)}: {with_flags(message)}", file=sys.stderr)


def _outcomes(jobs: list[Job], options: Namespace) -> Iterable[tuple[Job, Outcome]]:
    limit = inputs.dense_limit()  # a worker has neither this thread's context nor, always, its environment
    if options.jobs == 1:
        return (_attempt(job, options, limit) for job in jobs)
    from joblib.parallel import Parallel, delayed, get_active_backend

    streams = get_active_backend()[0].supports_return_generator
    parallel = Parallel(options.jobs, return_as="generator_unordered" if streams else "list")
    return parallel(delayed(_attempt)(job, options, limit) for job in jobs)


def _attempt(job: Job, options: Namespace, limit: int) -> tuple[Job, Outcome]:
    at_once = partial(_warn, job) if options.jobs == 1 else None  # a worker may have no terminal
    with inputs.state_limit(limit), alerts.collecting(at_once) as warnings, alerts.muted():
        try:
            if job.refusal:
                raise ModelError(job.refusal)
            outcome = {"check": check, "fix": fix, "reduce": reduce}[options.command](job, options)
        except Exception as error:  # one file's failure, whatever it is, must not stop the others
            reason = error.strerror if isinstance(error, OSError) and error.strerror else one_line(error)
            if isinstance(error, PhsysError):
                reason = with_flags(reason)
            elif not isinstance(error, OSError):
                reason = f"{type(error).__name__}: {reason}"
            outcome = Outcome(2, reason, {"error": reason})
    return job, outcome._replace(warnings=warnings)


def _plan(options: Namespace) -> list[Job]:
    """Decide every output's name first, so that none replaces an input or another output."""
    if options.command == "fix":
        options.dc = options.dc and Path(options.dc).absolute()
        impedance = options.positive_real or options.parameters in ("Y", "Z")
        inputs.number(options.margin, "--margin", below=float("inf") if impedance else 1.0)
    elif options.order is None and options.tol is None:
        raise ModelError("a reduction needs --order or --tol")
    elif options.band is not None and not 0 <= options.band[0] < options.band[1] < float("inf"):
        raise ModelError("--band must be two frequencies in Hz, with 0 <= LOW < HIGH")
    if options.order is not None:
        inputs.count(options.order, "--order")
    if options.tol is not None:
        inputs.number(options.tol, "--tol", strict=True)
    if options.time_limit is not None:
        inputs.number(options.time_limit, "--time-limit")
    sources = [Path(name).absolute() for name in options.files]
    usual = [".sp" if is_data_or_netlist(one) else one.suffix.lower() for one in sources]
    suffixes = [f".{options.format}" if options.format else suffix for suffix in usual]
    outputs = _targets(options.output, "-o", sources, suffixes)
    plots = _targets(options.plot, "--plot", sources, [".png"] * len(sources)) if options.plot else []

    given = {_identity(source) for source in sources}
    uses = Counter(str(path.resolve()).lower() for path in outputs + plots)
    jobs = []
    for index, (name, source) in enumerate(zip(options.files, sources)):
        targets, refusal = [outputs[index], *plots[index : index + 1]], None
        for path in targets:
            if _identity(path) in given:
                refusal = f"the output {path.name!r} would replace an input; choose another name or folder"
            elif uses[str(path.resolve()).lower()] > 1:
                refusal = f"two outputs would both be {path.name!r}; rename an input, or fix it by itself"
        jobs.append(Job(name, source, targets[0], targets[1] if plots else None, refusal))
    return jobs


def _targets(given: str, flag: str, sources: list[Path], suffixes: list[str]) -> list[Path]:
    path = Path(given).absolute()
    if len(sources) == 1 and not path.is_dir() and not given.endswith(("/", "\\")):
        return [path]
    if not path.is_dir() and (path.exists() or path.suffix.lower() in (*OUTPUT_SUFFIXES, ".png")):
        raise ModelError(f"for several files {flag} must be a folder, not {given!r}")
    path.mkdir(parents=True, exist_ok=True)
    return [path / f"{stem_of(source)}{suffix}" for source, suffix in zip(sources, suffixes)]


def _identity(path: Path) -> object:
    """Return what is the same for two names of one file, through any link."""
    if not path.exists():
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino
