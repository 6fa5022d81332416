"""The last step of a fit: the exact correction of its residues, and the verification."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..analysis.passivity import PassivityTest
from ..metrics.response import Response
from ..numerics.linalg import Array
from ..numerics.system import System
from ..results import Correction
from ..solvers.correcting import correct
from ..solvers.monitor import Monitor
from ..solvers.problem import Problem
from .basis import Basis, LeastSquares
from .constrained import PassiveResidues
from .growth import ridge_for
from .refinement import PASSIVE_RIDGE
from .request import Request
from .samples import Samples


class Outcome(NamedTuple):
    """A verified model."""

    poles: Array
    #: The least-squares fit on these poles, and the passive model.
    original: System
    system: System
    correction: Correction
    response: Array
    error: float


def corrected(
    estimate: PassiveResidues, samples: Samples, given: Samples, request: Request, monitor: Monitor
) -> Outcome:
    """Correct the least-squares fit of all `samples`, from a nearly passive one; measure on `given`."""
    supply, poles = request.supply, estimate.fit.poles
    fit = LeastSquares(samples, supply, poles, ridge_for(estimate.error, samples, PASSIVE_RIDGE))
    original = fit.basis.system(fit.X)
    start = None if request.metric else fit.basis.system(estimate.X)._replace(A=original.A)
    problem = Problem(
        original, request.metric or DataError(samples, fit.basis), request.level, monitor, supply, start
    )
    system, _, correction = correct(problem, request.solver)
    response = problem.exact_test(system).response(given.omega)
    return Outcome(poles, original, system, correction, response, given.error(response - given.data))


class DataError(Response):
    """The error against the samples, with a feasible point that suits a fit whose DC value is kept."""

    basis: Basis

    def __init__(self, samples: Samples, basis: Basis) -> None:
        super().__init__(samples.omega, samples.data, samples.weights, keep_dc=samples.dc is not None)
        vars(self).update(basis=basis)

    def feasible_point(self, given: PassivityTest) -> System | None:
        """Return the DC value, drawn toward the centre of the passive set by a notch at each pole.

        The constant DC value itself would leave no room where that is lossless. A band-pass
        ``2 d s / (s^2 + 2 d s + |p|^2)`` and a high-pass ``s / (s + d)`` lie in the disc about 1/2 through 0
        and 1, and so does their mean.
        """
        basis, dc = self.basis, self.basis.dc
        if dc is None:
            return None
        notches, pairs = np.zeros(basis.order), basis.poles[basis.is_pair]
        notches[basis.first] = np.where(basis.is_pair, 1.0, -1.0)
        notches[basis.second] = -pairs.real / pairs.imag
        inward = given.supply.inward(dc, given.level, given.size)
        X = np.outer(notches, inward) / max(len(basis.poles), 1)
        return basis.system(X)._replace(A=given.system.A)
