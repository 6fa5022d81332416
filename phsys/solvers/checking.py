"""Running a check, and holding its evidence against the exact test."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from slycot.exceptions import SlycotError

from .. import alerts, inputs
from ..errors import NotPassiveError, SolverError
from ..numerics.cayley import from_discrete, squared_up
from ..numerics.crossings import QZ_STATES
from ..numerics.factors import RESPONSE_ERROR, Factors, Form, response_error
from ..numerics.frequency_axis import FrequencyAxis
from ..numerics.response import Resolvent
from ..numerics.storage import TOUCHING, balanced
from ..numerics.supply import Supply
from ..numerics.survey import Survey
from ..numerics.system import Array, System
from ..numerics.threads import blas_threads_for
from ..results import BoundedRealReport, PositiveRealReport, Report
from .base import Certificate, CheckProblem, CheckSolver
from .hamiltonian import Hamiltonian


@contextmanager
def numerical_work(system: System) -> Iterator[None]:
    """Choose the BLAS threads for a model, and turn a failure of LAPACK into an error of phsys."""
    try:
        with blas_threads_for(len(system.A)):
            yield
    except (np.linalg.LinAlgError, SlycotError) as error:
        raise SolverError(f"linear algebra failed on this model ({error}); try to rescale it") from error


def report_of(survey: Survey, residual: float | None = None) -> Report:
    """Complete the exact test and write it down."""
    value, omega = survey.peak
    axis = survey.resolvent.axis
    bands = axis.to_rad_per_s(survey.bands)
    shared = survey.passive, survey.stable, float(axis.to_rad_per_s(omega)), bands, residual
    if survey.supply.scale_free:
        return PositiveRealReport(*shared, least_resistance=0.0 - value)
    return BoundedRealReport(*shared, peak_gain=value)


def decide(system: System, supply: Supply, solver: CheckSolver, tol: float) -> bool:
    """Return the verdict alone, which is cheaper than a report."""
    with numerical_work(system):
        problem = CheckProblem(system, supply, tol)
        _confirm(problem, solver)
        return problem._survey.passive


def check(system: System, supply: Supply, solver: CheckSolver, tol: float) -> Report:
    """Return the full report."""
    with numerical_work(system):
        problem = CheckProblem(system, supply, tol, wants_report=True)
        residual = _confirm(problem, solver).residual
        return report_of(problem._survey, residual)


def check_discrete(
    system: System, axis: FrequencyAxis, supply: Supply, solver: CheckSolver, tol: float
) -> Report:
    """Return the report on a discrete system. A solver other than the default sees its bilinear image."""
    with numerical_work(system):
        survey, residual = Survey(system, supply, supply.limit, tol, Resolvent(system.A, axis)), None
        if not isinstance(solver, Hamiltonian) and not survey.offending:
            image = from_discrete(survey._swept[0])
            residual = _confirm(CheckProblem(image, supply, tol), solver).residual
        return report_of(survey, residual)


def _confirm(problem: CheckProblem, solver: CheckSolver) -> Certificate:
    """Run a solver, and raise unless it agrees with the exact test.

    A "no" stands on the frequency or pole that the exact test finds; a "yes" needs the solver's own
    verdict or a storage matrix. A solver that merely did not converge thus gives neither.
    """
    certificate, name = solver.solve(problem), type(solver).__name__
    if not isinstance(certificate, Certificate):
        raise SolverError(f"{name}.solve must return a Certificate, not {type(certificate).__name__}")
    passive = problem._survey.passive
    if certificate.passive is not None and bool(certificate.passive) != passive:
        raise SolverError(f"the verdict of {name} contradicts the exact test; use solver='hamiltonian'")
    if certificate.passive is None and passive:
        square = replace(problem, system=squared_up(problem.system))
        if _form_of(square, certificate) is None:
            residual = "" if certificate.residual is None else f" (residual {certificate.residual:.3g})"
            raise SolverError(
                f"{name} could not decide: it found no storage matrix{residual}, and there is no "
                "violation; allow it more iterations, or use solver='hamiltonian'"
            )
    return certificate


def _form_of(problem: CheckProblem, certificate: Certificate) -> Form | None:
    if certificate.Q is None:
        return certificate._form
    n = len(problem.system.A)
    try:
        return problem._form(inputs.matrix(certificate.Q, "Q", n, n))
    except ValueError:
        return None


def find_form(
    system: System, supply: Supply, solver: CheckSolver, normalize: bool, known: Array | None
) -> Factors:
    """Return a verified port-Hamiltonian form. `known` is a storage matrix to try before the solver."""
    with numerical_work(system):
        problem = CheckProblem(system, supply, wants_form=True, normalize=normalize)
        survey = problem._survey
        if not survey.passive:
            report, nearest = report_of(survey), "nearest_pr" if supply.scale_free else "nearest_br"
            raise NotPassiveError(
                f"the model is not {supply.name}, so it has no port-Hamiltonian form; "
                f"{nearest} finds the nearest model that is\n{report}",
                report,
            )
        form = _form_of(problem, Certificate(Q=known))
        routes = [_in_place, _balanced_first] if normalize and survey.stable else [_in_place]
        if len(system.A) > QZ_STATES and survey.highest[0] > supply.limit - TOUCHING * survey.size:
            routes.reverse()  # a touching model needs the slow QZ algorithm; let that have fewer states
        for route in routes:
            if form is None or form.rough:
                form = route(problem, solver) or form
    if form is None:
        advice = "remove hidden modes with minreal" if normalize else "use normalize=True"
        raise SolverError(
            f"the model is {supply.name}, but {type(solver).__name__} found no storage matrix that is "
            f"accurate in these coordinates; {advice}, correct with a small margin, or try another solver"
        )
    if form.rough:
        alerts.warn(
            f"these coordinates are so ill-conditioned that rounding the factors changes the response by "
            f"{form.drift:.1g}; normalize=True gives an accurate form"
        )
    return form.factors


def _in_place(problem: CheckProblem, solver: CheckSolver) -> Form | None:
    return _form_of(problem, solver.solve(problem))


def _balanced_first(problem: CheckProblem, solver: CheckSolver) -> Form | None:
    with alerts.muted():  # SLICOT reports the states that it drops
        system = balanced(problem._survey)
    form = _in_place(replace(problem, system=system), solver)
    accurate = (
        form and response_error(problem.system, form.factors.system(), problem.supply) <= RESPONSE_ERROR
    )
    return form if accurate else None
