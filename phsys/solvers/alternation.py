"""The loop that the paper's two algorithms share: alternate, extrapolate, and restart on a rise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import inputs
from ..errors import ModelError
from ..numerics.fgm import extrapolate
from ..numerics.projection import project, target_matrix
from ..numerics.system import Array, System, skew
from ..results import Status

#: The paper's factor on the number of inner iterations at each restart.
INNER_GROWTH = 1.1
#: Extrapolation this weak changes nothing, so a restart with it at the most inner iterations is the end.
NO_EXTRAPOLATION = 1e-3
#: ADMM iterations for the first Z, which is projected only once.
START_ADMM = 50


class Iterate(NamedTuple):
    """The paper's variables. For Algorithm 1, Q is the inverse of the energy matrix."""

    J: Array
    Z: Array
    Q: Array


class Subproblems(ABC):
    """The two convex halves of an objective."""

    @abstractmethod
    def update_factors(self, J: Array, Z: Array, Q: Array, inner: int) -> tuple[Array, Array]:
        """Return better J and Z for a fixed Q."""

    @abstractmethod
    def update_energy(self, J: Array, Z: Array, Q: Array, inner: int) -> Array:
        """Return a better Q for fixed J and Z."""

    @abstractmethod
    def error(self, J: Array, Z: Array, Q: Array) -> float:
        """Return the relative error."""

    def sharpen(self) -> bool:
        """Give up any shortcut in solving the halves, and return whether there was one."""
        return False


@dataclass(frozen=True, kw_only=True)
class Alternation:
    """The settings of the loop, which `EAO` and `EAOCheck` document."""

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

    def _alternate(
        self, halves: Subproblems, start: Iterate, lag: int, watch: Callable[[Iterate, float], Status | None]
    ) -> tuple[Iterate, Status]:
        """Iterate until `lag` accepted steps gain too little, or `watch` returns a reason to stop."""
        point, ahead = start, start.Q
        beta, inner = self.beta, float(self.inner_iterations)
        failures, most = 0, max(self.max_inner_iterations, self.inner_iterations)
        errors, status = [np.inf], None  # as in the paper, the first step is never taken back
        for _ in range(self.max_iterations):
            J, Z = halves.update_factors(point.J, point.Z, ahead, round(inner))
            J_ahead, Z_ahead = extrapolate((J, Z), point[:2], beta)
            Q = halves.update_energy(J_ahead, Z_ahead, point.Q, round(inner))
            error = halves.error(J, Z, Q)
            if error <= errors[-1]:
                (ahead,) = extrapolate((Q,), (point.Q,), beta)
                point, beta = Iterate(J, Z, Q), min(1.0, self.gamma * beta)
                errors.append(error)
                failures = 0
                done = len(errors) > lag + 2 and errors[-1 - lag] - error <= self.delta * errors[1]
            else:
                failures += 1
                done = beta < NO_EXTRAPOLATION and inner >= most
                ahead, beta, inner = point.Q, beta / self.eta, min(self._more_inner(inner), most)
            # A plain step that fails, or an end, may be the fault of a shortcut.
            if (done or failures > 1) and halves.sharpen():
                done = False
            if status := watch(point, errors[-1]) or (Status.CONVERGED if done else None):
                break
        return (start if halves.error(*start) < errors[-1] else point), status or Status.ITERATION_LIMIT

    def _more_inner(self, inner: float) -> float:
        return INNER_GROWTH * inner


def identity_start(system: System, rho: float) -> Iterate:
    """Return the paper's start: Q = I, the best J for it, and Z projected onto its set."""
    n, m = system.B.shape
    return Iterate(skew(system.A), project(target_matrix(system), n, m, START_ADMM, rho), np.eye(n))


def inverse_of(Q: Array) -> Array:
    """Return the inverse of a positive definite matrix, exactly symmetric."""
    values, vectors = np.linalg.eigh(Q)
    root = vectors / np.sqrt(np.maximum(values, np.finfo(float).eps * values.max(initial=0)))
    return root @ root.T
