"""Running a correction: the one place where every candidate is verified."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import inputs
from ..errors import ModelError, SolverError, UnsupportedError
from ..metrics import Frobenius
from ..numerics.peaks import climb, distinct, frequency_grid
from ..numerics.retreat import retreat, retreat_directly
from ..numerics.supply import SCATTERING
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import Array, System, norm, ratio
from ..results import Correction, Status
from .base import Candidate, NearestSolver, Problem, rounding, safe_level
from .checking import numerical_work, report_of

#: A candidate may exceed the level by this much, relatively, and be scaled in.
MAX_OVERSHOOT = 1e-3
#: Scaling in is exact for the peaks known; a peak that only the crossings reveal needs another turn.
MAX_RETREATS = 5
#: Terms that cancel by more than this factor leave too few digits for any verdict.
MAX_CANCELLATION = 1e10
#: A DC value that is to be kept may move by this much through rounding, relatively.
DC_DRIFT = 1e-7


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
            try:
                candidate = solver.solve(problem)
            finally:
                monitor.close()
            name = type(solver).__name__
            if not isinstance(candidate, Candidate):
                raise SolverError(f"{name}.solve must return a Candidate, not {type(candidate).__name__}")
            candidate = replace(
                candidate, status=candidate.status or monitor.interruption or Status.CONVERGED
            )
            survey = _verify(problem, candidate, name)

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
        )
    return system, candidate.Q, correction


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


def _verify(problem: Problem, candidate: Candidate, name: str) -> Survey:
    """Return the completed exact test of the candidate, scaled in if need be; it trusts nothing else."""
    supply, fixed = problem.supply, problem.metric.fixed
    refuge = problem.metric._refuge(problem._survey)
    weights = problem.metric.weights if isinstance(problem.metric, Frobenius) else (1, 1, 1, 1)
    system: System | None = _matrices(problem, candidate, name)
    for _ in range(MAX_RETREATS):
        if system is None:
            break
        survey = problem._exact_test(system)
        if not survey.stable:
            raise SolverError(f"{name} proposed a model that is not strictly stable; try another solver")
        if _cancellation(survey) > MAX_CANCELLATION:
            raise SolverError(
                f"{name} proposed a model whose response is lost in rounding; try another metric"
            )
        if (
            refuge is not None
            and abs(survey.response(np.zeros(1))[0] - refuge.D).max() > DC_DRIFT * survey.size
        ):
            raise SolverError(f"{name} changed the DC value, which the metric keeps")
        if not survey.passes():
            overshoot = (survey.highest[0] - problem.level) / survey.size
            if overshoot >= MAX_OVERSHOOT:
                raise SolverError(
                    f"{name} proposed a model that is not {supply.name}: it exceeds the level by "
                    f"{100 * overshoot:.3g} %; try another solver"
                )
            system = retreat(survey, safe_level(survey, fixed), fixed, weights, refuge)
            continue
        # Passive by this evaluation, but so narrowly that another might disagree: step back if possible.
        noise, value = rounding(survey) / 4, survey.highest[0]
        doubtful = value + noise > problem.level - RESULT_TOLERANCE * survey.size
        level = safe_level(survey, fixed)
        if doubtful and refuge is None and level < value:
            system = retreat_directly(system, supply, value, level, fixed, weights)
            if system is not None:
                continue
        return survey
    raise SolverError(
        f"the model that {name} proposed could not be scaled into the passive set; try a margin"
    )


def _cancellation(survey: Survey) -> float:
    """Return how much larger the terms of the response are than their sum, at its highest peaks."""
    _, B, C, D = survey.system
    omega = survey.peaks(-np.inf, 10)
    terms = (
        abs(survey.resolvent.solve(omega, np.ones((len(omega), 1)) * B.sum(axis=1))) @ abs(C.T) + abs(D).max()
    )
    return float(terms.max() / max(abs(survey.response(omega)).max(), survey.size))


def _matrices(problem: Problem, candidate: Candidate, name: str) -> System:
    try:
        A, B, C, D = candidate.system
        system = inputs.system(A, B, C, D)
    except (ModelError, TypeError, ValueError) as error:
        raise SolverError(f"{name} proposed no valid matrices A, B, C, D: {error}") from None
    for letter, given, proposed in zip("ABCD", problem.system, system):
        if given.shape != proposed.shape:
            raise SolverError(f"{name} changed the shape of {letter}")
        if letter in problem.metric.fixed and not np.array_equal(given, proposed):
            raise SolverError(f"{name} changed {letter}, which the metric keeps fixed")
    return system


def _response_change(before: Survey, after: Survey) -> float:
    if after is before:
        return 0.0
    if before.offending and not before.supply.scale_free:
        return np.inf

    old, new = (survey.resolvent.transfer(*survey.system[1:]) for survey in (before, after))

    def change(omega: Array) -> Array:
        return SCATTERING.top(new(omega) - old(omega))

    omega = distinct(np.concatenate([frequency_grid(before.resolvent), frequency_grid(after.resolvent)]))
    values = change(omega)
    return float(climb(change, omega, values, np.inf, 1e-6 * values.max())[1].max())
