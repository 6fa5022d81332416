"""Running a correction: the one place where every candidate is verified."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import alerts
from ..errors import SolverError, UnsupportedError
from ..metrics import Frobenius
from ..numerics.peaks import climb, distinct, frequency_grid
from ..numerics.supply import SCATTERING
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import Array, System, natural_units, norm, ratio, weighted_norm
from ..results import Correction, Status
from .base import Candidate, NearestSolver, Problem
from .checking import numerical_work, report_of
from .verification import verify

#: The Frobenius distance misleads if it understates a change by this factor, and that change is noticeable.
MISLEADING, NOTICEABLE = 1e3, 1e-6


def correct(problem: Problem, solver: NearestSolver) -> tuple[System, Array | None, Correction]:
    """Return the verified model, a storage matrix if the solver found one, and the record."""
    given, metric, monitor = problem.system, problem.metric, problem.monitor
    metric._check(given)
    with numerical_work(given):
        survey = problem._survey
        if survey.stable and survey.passes():
            bound = None if isinstance(metric, Frobenius) else 0.0
            candidate = Candidate(given, lower_bound=bound, status=Status.UNCHANGED)
        else:
            _check_possible(problem)
            name = type(solver).__name__
            try:
                with monitor.stage(name):
                    candidate = solver.solve(problem)
            finally:
                monitor.close()
            if not isinstance(candidate, Candidate):
                raise SolverError(f"{name}.solve must return a Candidate, not {type(candidate).__name__}")
            candidate = replace(
                candidate, status=candidate.status or monitor.interruption or Status.CONVERGED
            )
            survey = verify(problem, candidate, name)

        system = survey.system
        distance = metric.distance(given, system)
        error = ratio(distance, problem._size)
        if not monitor.history or error < monitor.history[-1][1]:
            monitor.history.append((monitor.seconds, error))
        report = report_of(survey)
        correction = Correction(
            distance=distance,
            relative_error=error,
            lower_bound=None if candidate.lower_bound is None else min(candidate.lower_bound, distance),
            matrix_changes={name: ratio(norm(N - M), norm(M)) for name, M, N in zip("ABCD", given, system)},
            response_change=_response_change(problem._survey, survey),
            status=Status(candidate.status or Status.CONVERGED),
            solver=candidate.solver or type(solver).__name__,
            iterations=monitor.iterations,
            seconds=monitor.seconds,
            history=np.array(monitor.history),
            report=report,
            stages=tuple((name, count) for name, count in monitor.stages.items() if count),
            bound_scope=(
                *metric.fixed,
                *["the DC value"] * getattr(metric, "keep_dc", False),
                *["reciprocity"] * candidate.reciprocal,
            ),
        )
        if isinstance(metric, Frobenius):
            _warn_of_scales(problem, system, error)
    return system, candidate.Q, correction


def _warn_of_scales(problem: Problem, system: System, error: float) -> None:
    """Warn if the Frobenius distance calls a change small that is large in the model's own units."""
    given = problem.system
    units = natural_units(given, problem.supply.scale_free)
    change, size = ([M / unit for M, unit in zip(one, units)] for one in (system.minus(given), given))
    natural = ratio(weighted_norm(change), weighted_norm(size))
    if problem._survey.stable and natural > max(MISLEADING * error, NOTICEABLE):
        sizes = ", ".join(f"{norm(M):.1g}" for M in given)
        alerts.warn(
            f"A, B, C and D have the norms {sizes}, so the Frobenius distance says little: its relative "
            f"error is {error:.1g}, but {natural:.1g} in the model's own units of time and gain; to keep the "
            "response near, use metric=phsys.Response(omega, data) or metric=phsys.H2()"
        )


def _check_possible(problem: Problem) -> None:
    """Refuse a problem that its fixed matrices make hopeless."""
    metric, survey, supply = problem.metric, problem._survey, problem.supply
    name, entries = type(metric).__name__, isinstance(metric, Frobenius)
    if "A" in metric.fixed and not survey.stable:
        way = "leave A free" if entries else "use the Frobenius metric, which can move poles"
        raise UnsupportedError(f"the model is not strictly stable, and {name} keeps A fixed; {way}")
    value = float(supply.top(problem.system.D[None])[0])
    if "D" in metric.fixed and value > problem.level + RESULT_TOLERANCE * survey.size:
        way = "leave D free" if entries else "use the Response or Frobenius metric, which can change D"
        raise UnsupportedError(
            f"D alone has {supply.describe(value)}, beyond the level, and {name} keeps D fixed; {way}"
        )
    if len(metric.fixed) == 4:
        raise UnsupportedError(f"the model is not {supply.name}, and fixed names all four matrices; free one")


def _response_change(before: Survey, after: Survey) -> float:
    if after is before:
        return 0.0
    if any(mode.visible for mode in before.modes):
        return np.inf

    old, new = (survey.resolvent.transfer(*survey.system[1:]) for survey in (before, after))

    def change(omega: Array) -> Array:
        return SCATTERING.top(new(omega) - old(omega))

    omega = distinct(np.concatenate([frequency_grid(before.resolvent), frequency_grid(after.resolvent)]))
    values = change(omega)
    return float(climb(change, omega, values, np.inf, 1e-6 * values.max())[1].max())
