"""The default check."""

from __future__ import annotations

from dataclasses import dataclass

from ..numerics.factors import Form
from ..numerics.storage import storage_candidates
from .base import Certificate, CheckProblem, CheckSolver

#: A form with this relative error ends the search; a worse one is kept in case nothing beats it.
GOOD_FORM = 1e-13
#: How many further candidates are tried once a valid form is in hand.
SECOND_CHANCES = 3


@dataclass(frozen=True)
class Hamiltonian(CheckSolver):
    """Decide passivity by the level crossings of the response, and find Q from a Riccati equation.

    A level is a singular value of ``G(j omega)`` exactly when ``j omega`` is an eigenvalue of a
    Hamiltonian matrix of order 2n. The cost is O(n^3). The string for this solver is ``"hamiltonian"``.
    """

    def solve(self, problem: CheckProblem) -> Certificate:
        survey = problem._survey
        if problem.wants_report:
            _ = survey.peak  # confirming the peak settles the verdict too, and so saves a solve
        if not (survey.passive and problem.wants_form):
            return Certificate(passive=survey.passive)
        forms: list[Form] = []
        chances = SECOND_CHANCES
        for Q, nearby in storage_candidates(survey):
            chances -= any(not form.rough for form in forms)
            if (form := problem._form(Q, nearby)) is not None:
                forms.append(form)
            if not chances or (form is not None and form.error <= GOOD_FORM):
                break
        best = min(forms, key=lambda form: (form.rough * form.drift, form.error), default=None)
        return Certificate(passive=True, _form=best)
