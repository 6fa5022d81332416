"""The corrections that anyone would try first: move the poles, shrink the response, shift D."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..metrics import Frobenius
from ..numerics.retreat import clear_of_axis, move_unstable_poles, retreat_directly
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import System
from .base import Problem, safe_level

#: Bisections of the exponent of a uniform shift of the poles, over so many decades: they find it to 0.2 %.
BISECTIONS, DECADES = 14, 14


def best_obvious(problem: Problem, rival: float) -> System | None:
    """Return the nearest obvious correction, if its relative error is below `rival`."""
    best = None
    if problem.metric._refuge(problem._survey) is not None:  # none of them keeps a DC value
        return None
    for start in _stable_starts(problem, rival):
        for system in (*_shrunk(problem, start), *_damped(problem, start, rival)):
            if (error := problem.relative_error(system)) < rival:
                best, rival = system, error
    return best


def _stable_starts(problem: Problem, rival: float) -> Iterator[Survey]:
    """Yield the model if it is stable; else with the unstable poles clipped or mirrored, or all shifted."""
    given = problem.system
    if problem._survey.stable:
        yield problem._survey
        return
    moved = (given._replace(A=move_unstable_poles(given, mirror)) for mirror in (False, True))
    for system in (*moved, clear_of_axis(given, given)):
        if problem.relative_error(system) < rival and (survey := problem._survey_of(system)).stable:
            yield survey


def _shrunk(problem: Problem, start: Survey) -> Iterator[System]:
    """Yield the model with B, C or both scaled down, or with resistance added to D."""
    fixed = problem.metric.fixed
    value, aim = start.highest[0], safe_level(start, fixed)
    if value <= problem.level + RESULT_TOLERANCE * start.size:
        yield start.system
        return
    weights = problem.metric.weights if isinstance(problem.metric, Frobenius) else (1, 1, 1, 1)
    for kept in dict.fromkeys(frozenset(fixed + one) for one in ("", "B", "C")):
        if system := retreat_directly(start.system, problem.supply, value, aim, "".join(kept), weights):
            yield system


def _damped(problem: Problem, start: Survey, rival: float) -> Iterator[System]:
    """Yield the model with all poles shifted left just so far that it is passive.

    By the maximum principle the peak falls as the shift grows, so one look at the largest shift that
    could beat the rival usually rules them all out.
    """
    metric, (A, B, C, D) = problem.metric, start.system
    if "A" in metric.fixed or not len(A) or not isinstance(metric, Frobenius) or not metric.weights[0]:
        return

    def shifted(shift: float) -> System | None:
        resolvent = start.resolvent.shifted(shift)
        survey = problem._survey_of(System(resolvent.A, B, C, D), resolvent)
        # The value of D does not fall with the shift, and is free of rounding.
        return survey.system if survey.highest[0] <= safe_level(survey, "D") and not survey.violated else None

    most = (
        (rival + problem.relative_error(start.system)) * problem._size / np.sqrt(metric.weights[0] * len(A))
    )
    if (best := shifted(most)) is None:
        return
    low, high = -float(DECADES), 0.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if (system := shifted(most * 10**middle)) is None:
            low = middle
        else:
            best, high = system, middle
    yield best
