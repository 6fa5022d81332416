"""Sequential quadratic programming on the peaks of the response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import inputs
from ..errors import SolverError, UnsupportedError
from ..numerics.leastdistance import multipliers, rank_two_gram
from ..numerics.retreat import CLEARANCE, MAX_SENSITIVITY, pole_scale, retreat, retreat_directly
from ..numerics.survey import Survey
from ..numerics.system import Array, System, norm, weighted_norm
from ..results import Status
from .base import Candidate, NearestSolver, Problem, frobenius_weights, safe_level

#: Peaks within this share of the model's size below the level are constrained, lest a step lift them over.
REACH = 0.5
#: At most this many peaks, values and poles enter one subproblem.
MAX_PEAKS, MAX_VALUES, MAX_POLES = 100, 400, 30
#: A step is halved this often before the proximal term is raised.
MAX_HALVINGS = 6
#: With a proximal term this large, steps only restore feasibility.
MAX_DAMPING = 1e8
#: The solver has stalled when this many iterations gain less than its tolerance.
STALL = 12


@dataclass(frozen=True)
class PeakSQP(NearestSolver):
    """Find the nearest passive model to a stable one, in the `~phsys.Frobenius` metric.

    Each step linearises the peaks of the response that are near or above the level, and takes the
    least change that removes them. It needs one eigendecomposition of A, and finds a local optimum.
    The string for this solver is ``"peak-sqp"``.

    Parameters
    ----------
    max_iterations : int
        The most steps to take.
    tol : float
        Stop when the linearised problem promises less than this relative gain in distance.
    """

    max_iterations: int = 200
    tol: float = 2e-5

    def __post_init__(self) -> None:
        inputs.count(self.max_iterations, "max_iterations")
        inputs.number(self.tol, "tol")

    def solve(self, problem: Problem) -> Candidate:
        frobenius_weights(problem, self, can_fix=True)
        if not problem._survey.stable:
            raise UnsupportedError("PeakSQP needs a strictly stable model; use LBFGS or Auto")
        return descend(self, problem, problem._survey)


class _Cuts(NamedTuple):
    """Directions in which the response is watched: ``Re(u* G(j omega) v)``, one per row."""

    omega: Array
    u: Array
    v: Array


class _Step(NamedTuple):
    change: System
    #: The sum of the multipliers: the price of a unit of violation.
    price: float
    active: _Cuts


def descend(settings: PeakSQP, problem: Problem, survey: Survey) -> Candidate:
    """Iterate from a stable model, measuring distance from the problem's own."""
    given, supply, fixed = problem.system, problem.supply, problem.metric.fixed
    weights = frobenius_weights(problem, settings, can_fix=True).tolist()
    freedom = np.array([0.0 if name in fixed else 1 / w for name, w in zip("ABCD", weights)])
    best, least, record = None, np.inf, []
    damping = penalty = 0.0
    kept = _Cuts(np.zeros(0), np.zeros((0, len(given.D))), np.zeros((0, given.D.shape[1])))
    status: Status | None = None
    clearance = CLEARANCE * pole_scale(survey.system if given.A.any() else given)
    sensitivity = max(MAX_SENSITIVITY, 10 * survey.resolvent.sensitivity)

    def cost(system: System) -> float:
        return weighted_norm(system.minus(given), weights) ** 2 / 2

    for _ in range(settings.max_iterations):
        system, value, aim = survey.system, survey.highest[0], safe_level(survey, fixed)
        enough = safe_level(survey, fixed, share=0.5)
        passive = system if value <= enough else retreat_directly(system, supply, value, aim, fixed, weights)
        if passive is not None and cost(passive) < least:
            best, least = passive, cost(passive)
        record.append(least)
        if status := problem.monitor.record(np.inf if best is None else problem.relative_error(best)):
            break

        step = _step(survey, given, freedom, aim, damping, kept, clearance)
        here, kept = cost(system), step.active
        there = cost(System(*(M + change for M, change in zip(system, step.change))))
        length = (1 + damping) * weighted_norm(step.change, weights) ** 2 / 2
        settled = length <= 2 * settings.tol * here
        if settled and (least <= there * (1 + 2 * settings.tol) or value - aim <= 1e-12 * survey.size):
            status = Status.CONVERGED
            break
        if len(record) > STALL and record[-STALL] <= least * (1 + 2 * settings.tol) and least <= 1.001 * here:
            status = Status.CONVERGED
            break

        excess = supply.excess(value, aim)
        penalty = max(0.7 * penalty, 1.5 * step.price, 2 * (there - here) / excess if excess else 0.0)
        for halvings in range(MAX_HALVINGS):
            trial = _survey_at(problem, survey, step.change, 0.5**halvings)
            if trial.stable and trial.resolvent.sensitivity <= sensitivity:
                merit = cost(trial.system) + penalty * supply.excess(trial.highest[0], aim)
                if merit < here + penalty * excess:
                    survey = trial
                    damping = damping / 2 if halvings == 0 else max(2**halvings * damping, 0.25)
                    break
            if problem.monitor.interruption:
                break
        else:
            damping = max(100 * damping, 10.0)
            if damping > MAX_DAMPING:
                break

    if cost(survey.system) < least:  # the last iterate may need only a little help
        passive = (
            survey.system
            if not survey.violated
            else retreat(survey, safe_level(survey, fixed), fixed, weights)
        )
        if passive is not None and cost(passive) < least:
            best = passive
    if best is not None and not (exact := problem._exact_test(best)).passes() and exact.stable:
        best = retreat(exact, safe_level(exact, fixed), fixed, weights)  # a peak that the grid missed
    if best is None:
        raise SolverError(f"PeakSQP found no {supply.name} model with {fixed} fixed; free more matrices")
    return Candidate(best, status=status or Status.ITERATION_LIMIT, solver="PeakSQP")


def _survey_at(problem: Problem, survey: Survey, change: System, length: float) -> Survey:
    fixed = problem.metric.fixed
    system = System(
        *(M if name in fixed else M + length * d for name, M, d in zip("ABCD", survey.system, change))
    )
    resolvent = survey.resolvent if "A" in fixed else None
    return problem._survey_of(system, resolvent)


def _step(
    survey: Survey, given: System, freedom: Array, aim: float, damping: float, kept: _Cuts, clearance: float
) -> _Step:
    """Solve the linearised problem. A gradient is ``Re(outer(left, right))``, and is never formed."""
    (_, B, C, _), resolvent = survey.system, survey.resolvent
    cuts, values = _watched(survey, aim, kept)
    u, v = cuts.u.conj(), cuts.v
    seen, driven = resolvent.solve_transposed(cuts.omega, u @ C), resolvent.solve(cuts.omega, v @ B.T)
    offset = survey.system.minus(given)
    pull = System(*(M / -(1 + damping) for M in offset))

    # A pole that the response hides could drift across the axis unseen.
    poles = resolvent.poles
    near = np.flatnonzero((poles.imag >= 0) & (poles.real > -2 * norm(offset.A)) & resolvent.modal)
    near = near[np.argsort(-poles.real[near])[:MAX_POLES]]
    pole_left, pole_right = resolvent.eigenvectors(near)
    lefts = np.vstack([seen, pole_left]), np.pad(u, ((0, len(near)), (0, 0)))
    rights = np.vstack([driven, pole_right]), np.pad(v, ((0, len(near)), (0, 0)))
    pairs = [(left, right) for left in lefts for right in rights]  # for A, B, C and D

    grams = [f * rank_two_gram(left, right, left, right) for f, (left, right) in zip(freedom, pairs)]
    gram = sum(grams[1:], grams[0])
    share = np.clip(np.diag(grams[0]) / np.where(np.diag(gram) > 0, np.diag(gram), 1.0), 0, 1)[: len(values)]
    drop = survey.supply.first_order_drop(values, aim, share)
    violation = np.concatenate([drop, np.minimum(poles.real[near] + clearance, 0)])
    violation += sum(((left @ M) * right).sum(axis=1).real for M, (left, right) in zip(pull, pairs))
    y = multipliers(gram, violation)

    change = System(
        *(M - f * ((left.T * y) @ right).real for M, f, (left, right) in zip(pull, freedom, pairs))
    )
    y = y[: len(values)]
    return _Step(change, (1 + damping) * float(y.sum()), _Cuts(*(part[y > 0] for part in cuts)))


def _watched(survey: Survey, aim: float, kept: _Cuts) -> tuple[_Cuts, Array]:
    """Return the cuts at the high peaks, and those of the last step that still matter, with their values.

    Old cuts are valid constraints too. They stop a zigzag where values are multiple or a peak is flat.
    """
    floor = aim - REACH * survey.size
    omega = survey.peaks(floor, MAX_PEAKS)
    values, u, v = survey.supply.directions(survey.response(omega))
    order = np.argsort(-values, axis=None)[: min(MAX_VALUES, (values > floor).sum())]
    row, column = np.unravel_index(order, values.shape)
    old = np.einsum("ki,kij,kj->k", kept.u.conj(), survey.response(kept.omega), kept.v).real
    still = np.flatnonzero(old > floor)[:MAX_VALUES]
    new = omega[row], u[row, column], v[row, column]
    cuts = _Cuts(*(np.concatenate([a, b[still]]) for a, b in zip(new, kept)))
    return cuts, np.concatenate([values[row, column], old[still]])
