"""The default check."""

from __future__ import annotations

from dataclasses import dataclass

from ..numerics.storage import storage_candidates
from .base import Certificate, CheckProblem, CheckSolver

#: A form with this relative error ends the search; a worse one is kept in case nothing beats it.
GOOD_FORM = 1e-13
#: How many further candidates are tried once a valid form is in hand.
SECOND_CHANCES = 2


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
        best, least, chances = None, float("inf"), SECOND_CHANCES
        for Q, nearby in storage_candidates(survey):
            chances -= best is not None
            found = problem._form(Q, nearby)
            if found is not None and found[1] < least:
                best, least = found
            if least <= GOOD_FORM or not chances:
                break
        return Certificate(passive=True, _form=best)
