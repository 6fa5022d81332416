"""The model classes: the only bridge between `control.StateSpace` and arrays."""

from .base import Model
from .port_hamiltonian import PHSystem, ScatteringPH
from .statespace import StateSpaceBR, as_model

__all__ = ["Model", "PHSystem", "ScatteringPH", "StateSpaceBR", "as_model"]
