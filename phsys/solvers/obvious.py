"""The corrections that anyone would try first: move the poles, shrink the response, shift D."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..metrics import Frobenius
from ..numerics.retreat import clear_of_axis, move_unstable_poles, pole_scale, retreat_directly
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import Array, System, norm, weighted_norm
from .base import Problem, rounding, safe_level

#: Poles on the axis are also tried this far left, relatively: the nearer, the more rounding D must cover.
CLEARANCES = (1e-7, 1e-6, 1e-5)
#: A shift of all poles is sought over so many decades, on a grid of so many points that is refined so often.
DECADES, POINTS, REFINEMENTS = 8, 13, 5
#: Each round of that search learns of one more peak.
MAX_ROUNDS = 6


def best_obvious(problem: Problem, rival: float) -> System | None:
    """Return the nearest obvious correction, if its relative error is below `rival`."""
    best = None
    if problem.metric._refuge(problem._survey) is not None:  # none of them keeps a DC value
        return None
    for start in _stable_starts(problem, rival):
        for survey in (start, *_damped(problem, start, rival)):
            for system in _passive_copies(problem, survey):
                if (error := problem.relative_error(system)) < rival:
                    best, rival = system, error
    return best


def _stable_starts(problem: Problem, rival: float) -> Iterator[Survey]:
    """Yield the model if it is stable; else with the unstable poles clipped or mirrored, or all shifted."""
    given, survey = problem.system, problem._survey
    if survey.stable:
        yield survey
        return
    starts = [given._replace(A=move_unstable_poles(given, mirror)) for mirror in (False, True)]
    starts.append(clear_of_axis(given, given))
    if not survey.unstable:
        starts += [
            given._replace(A=given.A - k * pole_scale(given) * np.eye(len(given.A))) for k in CLEARANCES
        ]
    for system in starts:
        if problem.relative_error(system) < rival and (survey := problem._survey_of(system)).stable:
            yield survey


def _passive_copies(problem: Problem, survey: Survey) -> list[System]:
    """Return a stable model itself if it is passive beyond doubt, and else its shrunken copies."""
    value = survey.highest[0]
    if value + rounding(survey) / 4 <= problem.level + RESULT_TOLERANCE * survey.size:
        return [survey.system]
    return _shrunk(problem, survey.system, value, safe_level(survey, problem.metric.fixed))


def _shrunk(problem: Problem, system: System, value: float, aim: float) -> list[System]:
    """Return the model with B, C or both scaled down, or with resistance added to D."""
    if value <= aim:
        return [system]
    weights = problem.metric.weights if isinstance(problem.metric, Frobenius) else (1, 1, 1, 1)
    choices = sorted({"".join(sorted({*problem.metric.fixed, *one})) for one in ("", "B", "C")})
    copies = (retreat_directly(system, problem.supply, value, aim, fixed, weights) for fixed in choices)
    return [copy for copy in copies if copy is not None]


def _damped(problem: Problem, start: Survey, rival: float) -> Iterator[Survey]:
    """Yield the model with all poles shifted left, by amounts that may beat the rival once it is shrunk.

    The response ``G(shift + j omega)`` at the peaks seen so far bounds each shift's distance from below.
    That is cheap, and usually rules all shifts out.
    """
    metric, given, (A, B, C, D) = problem.metric, problem.system, start.system
    if "A" in metric.fixed or not len(A) or not isinstance(metric, Frobenius) or not metric.weights[0]:
        return
    moved, trace = norm(A - given.A) ** 2, np.trace(A - given.A)
    most = (
        (rival + problem.relative_error(start.system)) * problem._size / np.sqrt(metric.weights[0] * len(A))
    )
    peaks: list[tuple[float, Array, Array]] = []

    def least_distances(shifts: Array) -> Array:
        values = np.full(len(shifts), -np.inf)
        for omega, u, v in peaks:
            states = start.resolvent.solve(
                np.full(len(shifts), omega), np.tile(B @ v, (len(shifts), 1)), shifts
            )
            values = np.maximum(values, ((states @ C.T + D @ v) @ u.conj()).real)
        of_ports = [
            min(
                (
                    weighted_norm([M - N for M, N in zip(copy[1:], given[1:])], metric.weights[1:])
                    for copy in _shrunk(problem, start.system, value, problem.level)
                ),
                default=np.inf,
            )
            for value in values
        ]
        return np.hypot(
            np.sqrt(metric.weights[0] * abs(moved - 2 * trace * shifts + len(A) * shifts**2)), of_ports
        )

    survey = start
    for _ in range(MAX_ROUNDS if most else 0):
        omega = survey.highest[1]
        _, u, v = problem.supply.directions(survey.response(np.array([omega])))
        peaks.append((omega, u[0, 0], v[0, 0]))
        shifts = np.geomspace(most / 10**DECADES, most, POINTS)
        for _ in range(REFINEMENTS):
            distances = least_distances(shifts)
            k = int(distances.argmin())
            shift, shifts = (
                shifts[k],
                np.geomspace(shifts[max(k - 1, 0)], shifts[min(k + 1, POINTS - 1)], POINTS),
            )
        if not distances[k] < rival * problem._size:
            return
        resolvent = start.resolvent.shifted(shift)
        yield (survey := problem._survey_of(System(resolvent.A, B, C, D), resolvent))
