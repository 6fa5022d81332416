"""The model class for any state-space model."""

from __future__ import annotations

import copy
from typing import Any

from .. import inputs
from ..errors import ModelError
from .base import Model
from .conversion import unpack, without_mass
from .registry import public


@public
class StateSpaceBR(Model):
    """Any real state-space model, passive or not, with the methods of phsys.

    ``StateSpaceBR(sys)`` takes a state-space model or a transfer function of python-control or
    `scipy.signal`. ``StateSpaceBR(A, B, C, D[, dt])`` takes matrices, which may be integer or sparse.
    The input is copied, and the model is immutable.

    Parameters
    ----------
    *args
        A system, or the matrices.
    **kwargs
        ``name``, ``inputs``, ``outputs``, ``states`` and ``dt``, as for `control.ss`. As there, matrices
        without a ``dt`` get python-control's default time base.

    Examples
    --------
    >>> import phsys
    >>> phsys.StateSpaceBR([[-1]], [[1]], [[2]], [[0]], name="amplifier")
    <StateSpaceBR amplifier: 1 states, 1 inputs, 1 outputs>
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if len(args) == 1:
            system, labels = unpack(args[0])
        elif len(args) in (4, 5):
            system, labels = inputs.system(*args[:4]), dict(zip(["dt"], args[4:]))
        else:
            raise ModelError(f"StateSpaceBR takes a system, or A, B, C, D, but got {len(args)} arguments")
        self._freeze(system, {**labels, **kwargs})

    @property
    def vector_fit(self) -> Any:
        """This model as a new `VectorFitting` of scikit-rf, if `phsys.rf.fit` made it; else None."""
        return copy.deepcopy(self._vector_fit)

    @classmethod
    def from_descriptor(cls, E: Any, A: Any, B: Any, C: Any, D: Any = 0, **kwargs: Any) -> StateSpaceBR:
        """Return the model ``E dx/dt = A x + B u``, ``y = C x + D u``, in the same states.

        Parameters
        ----------
        E, A, B, C, D : array_like or sparse matrix
            The matrices. E must be invertible.
        **kwargs
            ``name``, ``inputs``, ``outputs``, ``states`` and ``dt``, as for `control.ss`; ``dt`` is 0
            unless given.

        Returns
        -------
        StateSpaceBR
            With the matrices ``E^-1 A``, ``E^-1 B``, C and D.
        """
        model = cls(*without_mass(E, A, B, C, D), **{"dt": 0, **kwargs})
        # In a circuit's or a structure's equations E is often the energy matrix itself.
        return model._remember(None, inputs.matrix(E, "E", model.nstates, model.nstates))


def as_model(sys: Any) -> Model:
    """Return a model of phsys as it is, and any other system as a `StateSpaceBR`."""
    return sys if isinstance(sys, Model) else StateSpaceBR(sys)
