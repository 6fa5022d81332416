"""What Algorithms 1 and 2 share: their parameters, and how beta, I and the stopping test evolve."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ... import inputs
from ...errors import ModelError

#: The paper's factor on the number of inner iterations at each restart.
INNER_GROWTH = 1.1
#: Extrapolation this weak changes nothing, so a restart with it at the most inner iterations is the end.
NO_EXTRAPOLATION = 1e-3


@dataclass(frozen=True, kw_only=True)
class Alternation:
    """The parameters of both algorithms, which `EAO` and `EAOCheck` document."""

    max_iterations: int = 1000
    inner_iterations: int = 10
    max_inner_iterations: int = 20
    delta: float = 1e-6
    beta: float = 0.5
    eta: float = 2.0
    gamma: float = 1.05
    rho: float = 10.0
    eps: float = 1e-6

    def __post_init__(self) -> None:
        inputs.count(self.max_iterations, "max_iterations")
        inputs.count(self.inner_iterations, "inner_iterations")
        inputs.count(self.max_inner_iterations, "max_inner_iterations")
        inputs.number(self.delta, "delta")
        inputs.number(self.beta, "beta", below=1.0)
        inputs.number(self.rho, "rho", strict=True)
        inputs.number(self.eps, "eps", strict=True)
        if inputs.number(self.gamma, "gamma", least=1.0) >= inputs.number(self.eta, "eta"):
            raise ModelError(f"eta must be greater than gamma, but they are {self.eta} and {self.gamma}")


class Schedule:
    """The extrapolation factor beta, the number I of inner iterations, and the errors e_k of accepted steps.

    Errata: a restart is not counted as a step, lest it pass for convergence, and I has a cap.
    """

    def __init__(self, parameters: Alternation, lag: int, round_up: bool) -> None:
        self.parameters, self.lag, self.round_up = parameters, lag, round_up
        self.beta, self._inner = parameters.beta, float(parameters.inner_iterations)
        #: The first step is never taken back, so e_0 is infinite.
        self.errors = [np.inf]
        #: The restarts since the last accepted step.
        self.failures = 0
        #: Whether the stopping test holds.
        self.done = False

    @property
    def inner(self) -> int:
        """The paper's I."""
        return round(self._inner)

    def accept(self, error: float) -> None:
        """Note a step that lowered the error: ``beta <- min(1, gamma beta)``.

        The iteration ends once ``e_(k - lag) - e_k <= delta e_1``.
        """
        self.beta, self.failures = min(1.0, self.parameters.gamma * self.beta), 0
        self.errors.append(error)
        e = self.errors
        self.done = len(e) > self.lag + 2 and e[-1 - self.lag] - error <= self.parameters.delta * e[1]

    def restart(self) -> None:
        """Note a step that raised the error: ``beta <- beta / eta`` and ``I <- 1.1 I``."""
        most = max(self.parameters.max_inner_iterations, self.parameters.inner_iterations)
        self.done = self.beta < NO_EXTRAPOLATION and self._inner >= most
        grown = INNER_GROWTH * self._inner
        self.beta, self._inner = (
            self.beta / self.parameters.eta,
            min(math.ceil(grown) if self.round_up else grown, most),
        )
        self.failures += 1
