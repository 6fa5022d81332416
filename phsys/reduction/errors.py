"""The error of a reduced model over a band."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..analysis.peaks import climb
from ..numerics.kinds.realization import Realization
from ..numerics.linalg import Array
from ..numerics.system import System
from ..supply import SCATTERING
from .band import band_grid, relative_errors

#: Peaks of the error are climbed to this relative accuracy.
ERROR_ACCURACY = 1e-4


class Errors(NamedTuple):
    """What is known of a result's error."""

    relative: float
    h2: float | None
    #: Columns of frequency, the gains of the given and of the reduced model, and the relative error.
    curves: Array


def band_errors(small: System, truth: Callable[[Array], Array], omega: Array, band: Array) -> Errors:
    """Return the relative error on a grid that resolves the poles of both models, with its peaks climbed."""
    model = Realization(small)

    def error(omega: Array) -> Array:
        return relative_errors(G := truth(omega), model.response(omega) - G)

    omega = np.union1d(omega, band_grid(band, model.spectrum.poles))
    values = error(omega)
    peaks = climb(
        error, np.append(omega, np.inf), np.append(values, 0), np.inf, ERROR_ACCURACY * values.max()
    )[0]
    omega = np.union1d(omega, peaks[peaks < np.inf])
    G, reduced = truth(omega), model.response(omega)
    curves = np.column_stack([omega, *map(SCATTERING.largest, (G, reduced)), relative_errors(G, reduced - G)])
    return Errors(float(curves[:, 3].max()), None, curves)
