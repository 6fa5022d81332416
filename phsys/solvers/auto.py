"""The default correction."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError
from ..metrics import Frobenius
from ..numerics.retreat import move_unstable_poles
from ..numerics.system import System
from ..results import Status
from .base import Candidate, NearestSolver, Problem
from .cutting_plane import CuttingPlane
from .lbfgs import LBFGS, minimize
from .obvious import best_obvious
from .peak_sqp import PeakSQP, descend
from .verification import verify

#: A correction larger than this relative error may lie in another valley than the nearest model.
GROSS = 1e-2
#: Above this many states LBFGS takes minutes, so it is not run for a second opinion.
SECOND_OPINION_STATES = 300
#: Where it has to run on a larger model, it gets fewer iterations, but this many at least.
LEAST_ITERATIONS = 300
#: With more unstable poles than this, moving each by itself is a poor start.
FEW_POLES = 6
#: Iterations of PeakSQP where LBFGS is there to take over.
FIRST_OPINION_ITERATIONS = 60


@dataclass(frozen=True)
class Auto(NearestSolver):
    """Pick and chain the solvers that suit the metric and the model.

    `~phsys.H2` and `~phsys.Response` go to `CuttingPlane`. In the `~phsys.Frobenius` metric `PeakSQP`
    runs first, after any unstable poles have been mirrored. Where there were any, or the change is gross,
    or it did not converge, `LBFGS` runs too, and the nearer result wins. Last, the result is held against
    the obvious corrections (move the poles, shrink the response, shift D), and is never worse than they are.
    The string for this solver is ``"auto"``.
    """

    def solve(self, problem: Problem) -> Candidate:
        monitor = problem.monitor
        if isinstance(problem.metric, Frobenius):
            found = _in_frobenius_norm(problem)
        else:
            with monitor.stage("CuttingPlane"):
                found = replace(CuttingPlane().solve(problem), solver="CuttingPlane")
        found = _verified(problem, found)
        if (obvious := best_obvious(problem, problem.relative_error(found.system))) is not None:
            with suppress(SolverError):  # a rival that fails the exact test is none
                found = _nearer(
                    problem, found, _verified(problem, replace(found, system=obvious, Q=None, solver="Auto"))
                )
                if isinstance(problem.metric, Frobenius) and not monitor.interruption:
                    found = _nearer(
                        problem, found, _verified(problem, _by_peaks(problem, PeakSQP(), obvious))
                    )
        return replace(found, status=monitor.interruption or found.status)


def _in_frobenius_norm(problem: Problem) -> Candidate:
    survey, monitor = problem._survey, problem.monitor
    unstable = int((survey.resolvent.poles.real >= 0).sum())
    effort = (SECOND_OPINION_STATES / max(len(problem.system.A), SECOND_OPINION_STATES)) ** 3
    start = problem.system
    if not survey.stable:
        start = start._replace(A=move_unstable_poles(start, mirror=True))
    if problem.metric.fixed or (effort < 1 and unstable <= FEW_POLES):
        return _by_peaks(problem, PeakSQP(), start)

    brief = PeakSQP(max_iterations=FIRST_OPINION_ITERATIONS)
    if unstable > FEW_POLES:
        with monitor.share(0.8):
            first = _by_factors(problem, LBFGS(max(int(effort * LBFGS.max_iterations), LEAST_ITERATIONS)))
    else:
        with monitor.share(0.5):
            first = _by_peaks(problem, brief, start)
    error = problem.relative_error(first.system)
    if monitor.interruption:
        return first

    if unstable > FEW_POLES:
        if problem.relative_error(start) > 2 * error:  # twice the way to the axis
            return first
        second = _by_peaks(problem, brief, start)
    elif survey.stable and first.status is Status.CONVERGED and error < GROSS:
        return first
    else:
        second = _by_factors(problem, LBFGS(), rival=error)

    best = _nearer(problem, first, second)
    if best.solver == "PeakSQP" and best.status is not Status.CONVERGED and not monitor.interruption:
        best = _by_peaks(problem, PeakSQP(), System(*best.system))
    return best


def _verified(problem: Problem, candidate: Candidate) -> Candidate:
    """Return the candidate as the user would get it: verification may move it, and so change the winner."""
    return replace(candidate, system=verify(problem, candidate, candidate.solver or "Auto").system)


def _nearer(problem: Problem, *candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: problem.relative_error(candidate.system))


def _by_peaks(problem: Problem, solver: PeakSQP, start: System) -> Candidate:
    with problem.monitor.stage("PeakSQP"):
        return descend(
            solver, problem, problem._survey if start is problem.system else problem._survey_of(start)
        )


def _by_factors(problem: Problem, solver: LBFGS, rival: float = np.inf) -> Candidate:
    with problem.monitor.stage("LBFGS"):
        return minimize(solver, problem, rival)
