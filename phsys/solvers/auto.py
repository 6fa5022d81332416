"""The default correction."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..metrics import Frobenius
from ..numerics.retreat import mirror_unstable_poles
from ..numerics.survey import Survey
from ..numerics.system import System
from ..results import Status
from .base import Candidate, NearestSolver, Problem
from .cutting_plane import CuttingPlane
from .lbfgs import LBFGS, minimize
from .peak_sqp import PeakSQP, descend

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
    or it did not converge, `LBFGS` runs too, and the nearer result wins. The string for this solver is
    ``"auto"``.
    """

    def solve(self, problem: Problem) -> Candidate:
        if not isinstance(problem.metric, Frobenius):
            return replace(CuttingPlane().solve(problem), solver="CuttingPlane")
        survey, monitor = problem._survey, problem.monitor
        unstable = int((survey.resolvent.poles.real >= 0).sum())
        effort = (SECOND_OPINION_STATES / max(len(problem.system.A), SECOND_OPINION_STATES)) ** 3
        if problem.metric.fixed or (effort < 1 and unstable <= FEW_POLES):
            return _by_peaks(problem, PeakSQP())

        brief = PeakSQP(max_iterations=FIRST_OPINION_ITERATIONS)
        if unstable > FEW_POLES:
            with monitor.share(0.8):
                first = minimize(LBFGS(max(int(effort * LBFGS.max_iterations), LEAST_ITERATIONS)), problem)
        else:
            with monitor.share(0.5):
                first = _by_peaks(problem, brief)
        error = problem.relative_error(first.system)
        if monitor.interruption:
            return replace(first, status=monitor.interruption)

        if unstable > FEW_POLES:
            mirrored = problem.system._replace(A=mirror_unstable_poles(problem.system.A))
            if problem.relative_error(mirrored) > 2 * error:  # twice the way to the axis
                return first
            second = _by_peaks(problem, brief)
        elif survey.stable and first.status is Status.CONVERGED and error < GROSS:
            return first
        else:
            second = minimize(LBFGS(), problem, rival=error)

        best = first if error <= problem.relative_error(second.system) else second
        if best.solver == "PeakSQP" and best.status is not Status.CONVERGED and not monitor.interruption:
            start = Survey(System(*best.system), problem.supply, problem.level, survey.tol)
            best = descend(PeakSQP(), problem, start)
        return replace(best, status=monitor.interruption or best.status)


def _by_peaks(problem: Problem, solver: PeakSQP) -> Candidate:
    survey = problem._survey
    if not survey.stable:
        start = problem.system._replace(A=mirror_unstable_poles(problem.system.A))
        survey = Survey(start, problem.supply, problem.level, survey.tol)
    return descend(solver, problem, survey)
