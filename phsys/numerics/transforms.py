"""Transforms of a system: between impedance and scattering, and from discrete to continuous time."""

from __future__ import annotations

import numpy as np

from .linalg import EPS, Array
from .system import System


def cayley(system: System) -> System:
    """Return ``(I - G)(I + G)^-1``. The map is its own inverse, and keeps every storage matrix.

    Raises `numpy.linalg.LinAlgError` where I + D is singular to working precision.
    """
    A, B, C, D = system
    eye = np.eye(len(D))
    # The spectral radius makes the test blind to the units of each port.
    inverse = np.linalg.inv(eye + D)
    if abs(np.linalg.eigvals(abs(inverse) @ (eye + abs(D)))).max() > 0.1 / EPS:
        raise np.linalg.LinAlgError("I + D is singular")
    into = B @ inverse
    difference = np.where(abs(eye - D) > 4 * EPS * eye, eye - D, 0.0)  # rounding is no negative resistance
    return System(A - into @ C, np.sqrt(2) * into, -np.sqrt(2) * inverse @ C, inverse @ difference)


def scale_ports(system: System, outputs: Array, inputs: Array) -> System:
    """Return ``diag(outputs) G diag(inputs)``."""
    A, B, C, D = system
    return System(A, B * inputs, outputs[:, None] * C, outputs[:, None] * D * inputs)


def squared_up(system: System) -> System:
    """Add idle inputs or outputs until there are as many of each."""
    A, B, C, D = system
    rows, columns = (0, max(D.shape) - len(D)), (0, max(D.shape) - D.shape[1])
    return System(A, np.pad(B, ((0, 0), columns)), np.pad(C, (rows, (0, 0))), np.pad(D, (rows, columns)))


def from_discrete(system: System) -> System:
    """Return the continuous system whose response at tan(theta / 2) is the given one's at the angle theta."""
    A, B, C, D = system
    eye = np.eye(len(A))
    inverse = np.linalg.inv(eye + A)
    into = inverse @ B
    return System(inverse @ (A - eye), np.sqrt(2) * into, np.sqrt(2) * C @ inverse, D - C @ into)
