"""Cutting planes for the convex metrics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import inputs
from ..errors import UnsupportedError
from ..metrics import ResponseMetric
from ..numerics.cuts import MAX_DEPTH, Cuts, evaluate
from ..numerics.outputs import OutputSpace
from ..numerics.retreat import passive_output
from ..numerics.survey import RESULT_TOLERANCE, Survey
from ..numerics.system import Array, System, ratio
from ..numerics.whitening import Whitening
from ..results import Status
from .base import SAFETY, Candidate, NearestSolver, Problem, rounding

#: At most this many peaks, and this many other frequencies above the level, are cut in one iteration.
MAX_PEAKS, MAX_FLANKS = 200, 25
#: The share of the gap spent on cutting deeper than the level, so that iterates become passive.
DEPTH_SHARE = 0.7
#: Keeping a model of general structure reciprocal needs a dense basis of outputs x states entries.
MAX_RECIPROCAL_UNKNOWNS = 6000


@dataclass(frozen=True)
class CuttingPlane(NearestSolver):
    """Find the globally nearest passive model in the `~phsys.H2` or the `~phsys.Response` metric.

    With A and B fixed, passivity in one direction at one frequency is a linear constraint on C and
    D. Each iteration adds those that are violated and solves a least-distance problem, whose
    optimum bounds the distance from below. The string for this solver is ``"cutting-plane"``.

    Parameters
    ----------
    gap : float
        Stop when the distance exceeds its lower bound by less than this share.
    max_iterations : int
        The most rounds of cuts.
    """

    gap: float = 5e-3
    max_iterations: int = 500

    def __post_init__(self) -> None:
        inputs.number(self.gap, "gap", strict=True)
        inputs.count(self.max_iterations, "max_iterations")

    def solve(self, problem: Problem) -> Candidate:
        if not isinstance(problem.metric, ResponseMetric):
            raise UnsupportedError("CuttingPlane serves H2 and Response only; use PeakSQP, LBFGS or Auto")
        search = _Search(problem, problem.metric)
        status, depth = None, search.safety
        T, lower = search.given + search.cuts.whitening.center, search.cuts.whitening.least
        best, upper = search.refuge, search.squared_error(search.refuge)
        for _ in range(self.max_iterations):
            survey = search.survey(T, accuracy=depth / 100)
            passive = search.drawn_in(T, survey, depth)
            if passive is not None and (error := search.squared_error(passive)) < upper:
                best, upper = passive, error
            status = problem.monitor.record(ratio(np.sqrt(upper), problem._size))
            # The safety margin has a price too, which matters where the violation was minute.
            if not status and upper <= (1 + self.gap) ** 2 * lower + search.cuts.price(4 * search.safety):
                exact = problem._exact_test(search.system(best))
                if exact.passes():
                    status = Status.CONVERGED
                else:
                    search.watched = np.union1d(search.watched, exact.peaks(problem.level, MAX_PEAKS))
                    survey, best, upper = exact, search.refuge, search.squared_error(search.refuge)
            if status:
                break
            search.cut(survey, depth)
            T, bound = search.cuts.solve(depth)
            lower = max(lower, bound)
            affordable = ratio(DEPTH_SHARE * 2 * self.gap * lower, search.cuts.price(1.0))
            depth = max(2 * search.safety, min(affordable, MAX_DEPTH))

        ridge = upper - search.plain.squared_error(best - search.given)
        bound = float(np.sqrt(max(lower - ridge, 0.0)))
        status = status or Status.ITERATION_LIMIT
        return Candidate(search.system(best), lower_bound=bound, status=status, reciprocal=search.reciprocal)


class _Search:
    """One problem in the coefficients T, and its refuge: a passive T with all the room there is."""

    def __init__(self, problem: Problem, metric: ResponseMetric) -> None:
        self.problem, given = problem, problem._survey
        self.space = space = OutputSpace(problem.system, given.resolvent)
        self.given = space.fold(*problem.system[2:])
        self.reciprocal = reciprocal = metric._keeps_reciprocity(given)
        if reciprocal and not space.folded and self.given.size > MAX_RECIPROCAL_UNKNOWNS:
            raise UnsupportedError(
                f"keeping this model reciprocal takes {self.given.size} unknowns, over the limit of "
                f"{MAX_RECIPROCAL_UNKNOWNS}; use a common-pole realization, or reciprocal=False"
            )
        self.plain = metric._quadratic(space, given)
        self.quadratic = self.plain.with_ridge(space.balancing(given.size))
        self.safety = SAFETY + rounding(given) / given.size
        self.watched = np.zeros(0)

        refuge = metric._refuge(given)
        #: Whether the refuge is the same in all directions, so that the way to it is known from the peak.
        self.isotropic = refuge is None and "D" not in metric.fixed
        self.refuge = space.fold(*(refuge or self._default_refuge(reciprocal))[2:])
        self.cuts = Cuts(
            Whitening(space, self.quadratic, reciprocal), self.given, self.refuge, problem.level, self.safety
        )
        if not self.isotropic:
            self._pin_slope(np.inf if refuge is None else 0.0)

    def _default_refuge(self, reciprocal: bool) -> System:
        system, supply, given = self.problem.system, self.problem.supply, self.problem._survey
        if "D" not in self.problem.metric.fixed:
            resistance = (given.size - self.problem.level) * supply.scale_free
            return system._replace(C=0 * system.C, D=resistance * np.eye(*system.D.shape))
        return system._replace(C=0 * system.C if reciprocal else passive_output(system, given))

    def _pin_slope(self, omega: float) -> None:
        """Make G's slope symmetric between the lossless directions of a fixed end of the axis.

        Otherwise a value would rise above the level at once, and cuts would only approach that.
        """
        given = self.problem._survey
        values, u, v = (part[0] for part in given.supply.directions(given.response(np.array([omega])).real))
        lossless = np.flatnonzero(values >= given.level - RESULT_TOLERANCE * given.size)
        i, j = (lossless[index] for index in np.triu_indices(len(lossless), 1))
        self.cuts.pin(*self.space.slope_functional(omega, u[i] + 1j * u[j], v[j] - 1j * v[i]))

    def system(self, T: Array) -> System:
        system = self.space.unfold(T)
        return system._replace(D=self.problem.system.D) if "D" in self.problem.metric.fixed else system

    def squared_error(self, T: Array) -> float:
        return self.quadratic.squared_error(T - self.given)

    def survey(self, T: Array, accuracy: float = 0.0) -> Survey:
        given = self.problem._survey
        accuracy = float(np.clip(accuracy, 1e-13, 1e-7))
        survey = Survey(
            self.space.unfold(T), given.supply, given.level, RESULT_TOLERANCE, given.resolvent, accuracy
        )
        survey.look_at(self.watched)
        return survey

    def functionals(self, survey: Survey, omega: Array, depth: float) -> tuple[Array, Array, Array, Array]:
        """Return the factors of the constraints broken at some frequencies, their excess and room."""
        values, u, v = survey.supply.directions(survey.response(omega))
        row, column = np.nonzero(values > survey.level - 2 * depth * self.problem._survey.size)
        left, right = self.space.functional(omega[row], u[row, column], v[row, column])
        room = np.maximum(survey.level - evaluate(left, self.refuge, right), 0)
        excess = values[row, column] - survey.level
        broken = excess + depth * room > 0
        return left[broken], right[broken], excess[broken], room[broken]

    def cut(self, survey: Survey, depth: float) -> None:
        omega, values = survey.samples
        flanks = omega[values > survey.level]
        peaks = survey.peaks(survey.level - depth * self.problem._survey.size, MAX_PEAKS)
        left, right, _, _ = self.functionals(
            survey, np.union1d(peaks, flanks[:: 1 + len(flanks) // MAX_FLANKS]), depth
        )
        self.cuts.add(left, right)

    def drawn_in(self, T: Array, survey: Survey, depth: float) -> Array | None:
        """Return a point toward the refuge in which the survey finds no violation, if one is near."""
        size = self.problem._survey.size
        if self.isotropic:
            over = survey.highest[0] - survey.level + (self.safety + min(depth / 50, 2e-7)) * size
            return T + max(over, 0) / (abs(over) + size) * (self.refuge - T)
        for _ in range(3):
            _, _, excess, room = self.functionals(survey, survey.peaks(-np.inf, MAX_PEAKS), self.safety)
            if not survey.violated and np.all(
                excess + self.safety / 2 * room <= RESULT_TOLERANCE * size / 10
            ):
                return T
            # The values are convex along the way, so their tangents understate how far to go.
            share = 1.2 * np.max(
                (excess + self.safety * room) / (abs(excess) + room + 1e-300), initial=self.safety
            )
            T = T + min(share, 1.0) * (self.refuge - T)
            survey = self.survey(T)
        return None if survey.violated else T
