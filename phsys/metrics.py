"""What "nearest" means."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import inputs
from .errors import ModelError, UnsupportedError
from .numerics.outputs import OutputSpace, Quadratic, gramian_root, h2_quadratic, sampled_quadratic
from .numerics.peaks import frequency_grid
from .numerics.response import Resolvent, transfer
from .numerics.survey import RESULT_TOLERANCE, Survey
from .numerics.system import Array, System, is_symmetric, norm, weighted_norm
from .numerics.whitening import RECIPROCAL
from .results import read_only


class Metric(ABC):
    """A distance between a given model and its correction."""

    #: The names of the matrices that a correction must not change.
    fixed: str

    @abstractmethod
    def distance(self, given: System, other: System) -> float:
        """Return the distance of `other`, each system being a tuple A, B, C, D."""

    @abstractmethod
    def size(self, given: System) -> float:
        """Return what the distance is divided by to give the relative error."""

    def _check(self, given: System) -> None:  # noqa: B027
        """Raise if the metric does not fit the model's shape."""

    def _refuge(self, given: Survey) -> System | None:
        """Return the model to retreat toward, where shrinking would break a constraint of the metric."""
        return None


@dataclass(frozen=True)
class Frobenius(Metric):
    """The paper's distance between matrices.

    The squared distance is the weighted sum of the squared Frobenius norms of the changes in A, B, C
    and D. It depends on the realization and on the units.

    Parameters
    ----------
    weights : sequence of 4 floats
        The non-negative weights of A, B, C and D.
    fixed : str
        The matrices to keep exactly, such as ``"AD"``.

    Examples
    --------
    >>> import phsys
    >>> model = phsys.examples.small_system()
    >>> fixed = model.nearest_br(metric=phsys.Frobenius(fixed="D"))
    >>> bool((fixed.D == model.D).all())
    True
    """

    weights: Sequence[float] = (1.0, 1.0, 1.0, 1.0)
    fixed: str = ""

    def __post_init__(self) -> None:
        weights = inputs.array(self.weights, "weights")
        if weights.shape != (4,) or weights.min() < 0 or weights.max() == 0:
            raise ModelError(f"weights must be four non-negative numbers, not all zero; got {self.weights!r}")
        names = "".join(map(str, self.fixed)).upper() if isinstance(self.fixed, Sequence) else "?"
        if set(names) - set("ABCD, "):
            raise ModelError(f"fixed must name some of the matrices A, B, C and D, not {self.fixed!r}")
        object.__setattr__(self, "weights", tuple(weights.tolist()))
        object.__setattr__(self, "fixed", "".join(name for name in "ABCD" if name in names))

    def distance(self, given: System, other: System) -> float:
        return weighted_norm([N - M for M, N in zip(given, other)], self.weights)

    def size(self, given: System) -> float:
        return weighted_norm(given, self.weights)


class ResponseMetric(Metric):
    """A distance between responses with A and B fixed: quadratic in C and D, so the problem is convex."""

    #: Whether a reciprocal model is to stay reciprocal.
    reciprocal: bool

    @abstractmethod
    def _quadratic(self, space: OutputSpace, given: Survey) -> Quadratic:
        """Return the squared distance as a function of the change in C and D."""

    def _keeps_reciprocity(self, given: Survey) -> bool:
        return (
            self.reciprocal
            and given.system.D.size > 1
            and is_symmetric(given.response(given.samples[0]), RECIPROCAL)
        )


@dataclass(frozen=True)
class H2(ResponseMetric):
    """The H2 norm of the change in frequency response. Only C moves.

    It weighs all frequencies alike and does not depend on the realization. The relative error is
    against the H2 norm of the model without D. The model must be stable, and its D passive.

    Parameters
    ----------
    reciprocal : bool
        Keep a reciprocal model reciprocal, which may cost some distance.

    Examples
    --------
    >>> import control, phsys
    >>> phsys.nearest_br(control.ss(-1, 1, 2, 0), metric=phsys.H2()).C.round(2)
    array([[1.]])
    """

    reciprocal: bool = False
    fixed: str = field(default="ABD", init=False, repr=False)

    def distance(self, given: System, other: System) -> float:
        return norm((other[2] - given[2]) @ gramian_root(given[0], given[1]).T)

    def size(self, given: System) -> float:
        return norm(given[2] @ gramian_root(given[0], given[1]).T)

    def _quadratic(self, space: OutputSpace, given: Survey) -> Quadratic:
        return h2_quadratic(space)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Response(ResponseMetric):
    """The RMS error of the frequency response against data. C and D move; the poles stay.

    The mean is over frequencies and entries. The relative error is against the RMS of the target.

    Parameters
    ----------
    omega : array_like
        The frequencies, in rad/s.
    target : array_like, optional
        The data, as frequencies x outputs x inputs; by default the model's own response.
    weights : array_like, optional
        A non-negative weight for the squared error at each frequency.
    keep_dc : bool
        Keep the model's response at frequency 0 exactly. It must be passive.
    reciprocal : bool
        Keep a reciprocal model reciprocal, if the data are reciprocal too.

    Examples
    --------
    >>> import numpy as np, phsys
    >>> model = phsys.examples.small_system()
    >>> fixed = model.nearest_br(metric=phsys.Response(np.linspace(0, 15, 300), keep_dc=True))
    >>> np.allclose(fixed.dcgain(), model.dcgain()), fixed.is_bounded_real()
    (True, True)
    """

    omega: Array
    target: Array | None
    weights: Array
    keep_dc: bool
    reciprocal: bool
    fixed: str = "AB"

    def __init__(
        self,
        omega: ArrayLike,
        target: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        keep_dc: bool = False,
        reciprocal: bool = True,
    ) -> None:
        omega = np.atleast_1d(inputs.array(omega, "omega"))
        if omega.ndim != 1 or not len(omega) or omega.min() < 0:
            raise ModelError("omega must be a list of frequencies in rad/s, none of them negative")
        weights = np.ones(len(omega)) if weights is None else inputs.array(weights, "weights")
        if weights.shape != omega.shape or weights.min() < 0 or weights.max() == 0:
            raise ModelError(
                f"weights must be {len(omega)} non-negative numbers, one per frequency, not all 0"
            )
        settings: dict[str, Any] = {"omega": read_only(omega), "weights": read_only(weights)}
        settings["target"] = (
            None if target is None else read_only(inputs.responses(target, "target", len(omega)))
        )
        vars(self).update(settings, keep_dc=bool(keep_dc), reciprocal=bool(reciprocal))

    def __repr__(self) -> str:
        target = "the model's own response" if self.target is None else "data"
        return f"<Response: {len(self.omega)} frequencies, against {target}, keep_dc={self.keep_dc}>"

    def distance(self, given: System, other: System) -> float:
        if self.target is None and all(map(np.array_equal, given, other)):
            return 0.0
        return self._rms(transfer(System(*other))(self.omega) - self._wanted(given))

    def size(self, given: System) -> float:
        return self._rms(self._wanted(given))

    def _wanted(self, given: System) -> Array:
        return transfer(System(*given))(self.omega) if self.target is None else self.target

    def _rms(self, values: Array) -> float:
        return float(np.sqrt(np.average((abs(values) ** 2).mean(axis=(1, 2)), weights=self.weights)))

    def _check(self, given: System) -> None:
        if self.target is not None and self.target.shape[1:] != given.D.shape:
            shape = (len(self.omega), *given.D.shape)
            raise ModelError(
                f"target must be frequencies x outputs x inputs, {shape}, not {self.target.shape}"
            )

    def _refuge(self, given: Survey) -> System | None:
        if not self.keep_dc:
            return None
        dc = given.response(np.zeros(1)).real
        value = float(given.supply.top(dc)[0])
        if value > given.level + RESULT_TOLERANCE * given.size:
            raise UnsupportedError(
                f"the DC value to keep is itself not passive: it has {given.supply.describe(value)}; "
                "use keep_dc=False, or a smaller margin"
            )
        return given.system._replace(C=np.zeros_like(given.system.C), D=dc[0])

    def _quadratic(self, space: OutputSpace, given: Survey) -> Quadratic:
        own = given.response(self.omega)
        errors = (own if self.target is None else self.target) - own
        return sampled_quadratic(space, self.omega, self.weights, errors, self.keep_dc)

    def _keeps_reciprocity(self, given: Survey) -> bool:
        reciprocal_data = self.target is None or is_symmetric(self.target, RECIPROCAL)
        return reciprocal_data and super()._keeps_reciprocity(given)


def own_response(system: System, keep_dc: bool) -> Response:
    """Return the metric for a model without data: its own response, on a grid that resolves its poles."""
    resolvent = Resolvent(system.A)
    omega, (low, high) = frequency_grid(resolvent), resolvent.span
    return Response(omega[(omega >= low / 10) & (omega <= 2 * high)], keep_dc=keep_dc)
