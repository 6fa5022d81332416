"""The model classes: the only bridge between `control.StateSpace` and arrays."""

from .base import Model
from .descriptor import Descriptor, as_any_model
from .port_hamiltonian import PHSystem, ScatteringPH
from .statespace import StateSpaceBR, as_model

__all__ = ["Descriptor", "Model", "PHSystem", "ScatteringPH", "StateSpaceBR", "as_any_model", "as_model"]
