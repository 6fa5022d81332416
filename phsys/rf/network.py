"""Sampled S-parameters: their reference impedance, and their passivity."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..analysis.peaks import intervals
from ..errors import PhsysError
from ..numerics.linalg import Array
from ..results import BoundedRealReport
from ..supply import SCATTERING


def scikit_rf() -> Any:
    """Import scikit-rf, which is optional and slow to load."""
    try:
        import skrf
        import skrf.vectorFitting
    except ImportError:
        raise PhsysError("phsys.rf needs scikit-rf; install the extra rf, or pip install scikit-rf") from None
    return skrf


def has_plain_reference(network: Any) -> bool:
    """Return whether each port's reference impedance is one positive resistance at all frequencies."""
    z0 = np.asarray(network.z0)
    return bool(np.all(z0[0].real > 0) and np.allclose(z0, z0[0].real, rtol=1e-9, atol=0))


def sampled_report(omega: Array, S: Array, tol: float) -> BoundedRealReport:
    """Judge data at their samples; band edges are interpolated, and nothing is known beyond the ends."""
    gain = SCATTERING.largest(S)
    over = gain > 1 + tol
    left = np.flatnonzero(over[1:] != over[:-1])
    edges = omega[left] + np.diff(omega)[left] * (1 + tol - gain[left]) / np.diff(gain)[left]
    bands = intervals(omega, over, edges)
    return BoundedRealReport(
        not over.any(), None, float(omega[gain.argmax()]), bands, None, float(gain.max())
    )
