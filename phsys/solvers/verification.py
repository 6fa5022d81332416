"""The verification of a candidate: the exact test on its matrices, and nothing else."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import inputs
from ..errors import ModelError, SolverError
from ..metrics import Frobenius
from ..numerics.retreat import retreat, retreat_directly
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import System
from .base import SAFETY, Candidate, Problem, rounding, safe_level

#: A candidate may exceed the level by this much, relatively, and be scaled in.
MAX_OVERSHOOT = 1e-3
#: Scaling in is exact for the peaks known; a peak that only the crossings reveal needs another turn.
MAX_RETREATS = 5
#: Terms that cancel by more than this factor leave too few digits for any verdict.
MAX_CANCELLATION = 1e10
#: A DC value that is to be kept may move by this much through rounding, relatively.
DC_DRIFT = 1e-7
#: A safety margin that rounding does not call for may add this much to the relative error.
SAFETY_PRICE = 10 * SAFETY


def verify(problem: Problem, candidate: Candidate, name: str) -> Survey:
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
        system = _stepped_back(problem, survey, weights) if refuge is None else None
        if system is None:
            return survey
    raise SolverError(
        f"the model that {name} proposed could not be scaled into the passive set; try a margin"
    )


def _stepped_back(problem: Problem, survey: Survey, weights: Sequence[float]) -> System | None:
    """Return a model further inside, if this one passes so narrowly that another test might disagree."""
    fixed, tolerance = problem.metric.fixed, RESULT_TOLERANCE * survey.size
    value, level = survey.highest[0], safe_level(survey, fixed)
    doubt = value + rounding(survey) / 4 - problem.level
    if doubt <= -tolerance or level >= value:
        return None
    system = retreat_directly(survey.system, problem.supply, value, level, fixed, weights)
    if system is None or doubt > tolerance:
        return system
    price = problem.relative_error(system) - problem.relative_error(survey.system)
    return system if price <= SAFETY_PRICE else None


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
