"""What the checks share that rest on the exact test: its verdict, and Q from a Riccati equation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ...analysis.levels import METHODS
from ...analysis.passivity import PassivityTest
from ...forms.candidates import storage_candidates
from ...forms.verification import EXACT, Form
from ..check_problem import Certificate, CheckProblem, CheckSolver

#: How many further candidates are tried once a valid form is in hand.
SECOND_CHANCES = 3


@dataclass(frozen=True)
class ExactCheck(CheckSolver):
    """The default check, ``"auto"``: the quickest of the enclosure, the crossings and rational arithmetic."""

    #: The methods of proof that the test may use.
    methods: ClassVar[tuple[str, ...]] = METHODS

    def configure(self, test: PassivityTest) -> None:
        """Let a test use this check's methods of proof only."""
        test.methods = self.methods

    def solve(self, problem: CheckProblem) -> Certificate:
        self.configure(problem.test)
        passive = problem.test.passive
        if not (passive and problem.wants_form):
            return Certificate(passive=passive)
        accepted: list[tuple[Form, Certificate]] = []
        chances = SECOND_CHANCES
        for Q, nearby in storage_candidates(problem.test, problem.supply):
            chances -= any(not form.rough for form, _ in accepted)
            if (form := problem.form(Q, nearby)) is not None:
                accepted.append((form, Certificate(True, Q, nearby=nearby)))
            if not chances or (form is not None and form.error <= EXACT):
                break
        if not accepted:
            return Certificate(passive=True)
        return min(accepted, key=lambda one: (one[0].rough * one[0].drift, one[0].error))[1]
