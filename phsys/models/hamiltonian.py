"""The name under which stored pickles look for the port-Hamiltonian classes."""

from __future__ import annotations

from .port_hamiltonian import PHSystem, ScatteringPH

__all__ = ["PHSystem", "ScatteringPH"]
