"""Storage matrices of any passive system, lossless in part or touching its limit included."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import slycot

from ..analysis.passivity import PassivityTest
from ..numerics.linalg import Array
from ..numerics.scaling import normalize
from ..numerics.system import System
from ..supply import PortSupply
from .deflation import TOUCHING, storage_by_deflation
from .riccati import riccati_storages

#: A touching model that resists deflation is made this much more passive, in turn.
RELAXATIONS = (1e-10, 1e-8, 2e-8)
#: Each deflation costs O(n^3) and amplifies rounding; a longer chain is left to relaxation.
MAX_DEFLATIONS = 24


def storage_candidates(test: PassivityTest, supply: PortSupply) -> Iterator[tuple[Array, System | None]]:
    """Yield candidates for Q, each with the nearby system that it belongs to, if not the tested one."""
    system = test.system
    if not len(system.A):
        yield np.zeros((0, 0)), None
    elif test.stable and test.sampled_peak[0] < supply.limit - TOUCHING * test.size:
        yield from ((Q, None) for Q in riccati_storages(test))
    units = normalize(system, test.resolvent.span[1], supply.unit(test.size))
    scaled = units.system
    with suppress(np.linalg.LinAlgError):
        if len(system.A) and (Q := supply.lossless_storage(scaled)) is not None:
            yield units.storage(Q), None
    with suppress(np.linalg.LinAlgError):
        yield units.storage(storage_by_deflation(supply.as_impedance(scaled), MAX_DEFLATIONS)), None
    for relaxation in RELAXATIONS:
        value = max(test.sampled_peak[0], supply.limit)
        nearby = supply.with_level(system, value, supply.limit - relaxation * test.size)
        if not len(system.A):
            yield np.zeros((0, 0)), nearby
        elif test.stable:
            yield from ((Q, nearby) for Q in riccati_storages(PassivityTest.of(nearby, supply, 0.0)))
        else:
            with suppress(np.linalg.LinAlgError):
                yield storage_by_deflation(nearby, 1), nearby


def balanced(test: PassivityTest) -> System:
    """Return the balanced realization of a stable system, without the states at rounding level."""
    units = normalize(test.system, test.resolvent.span[1], test.size)
    A, B, C = (np.array(M) for M in units.system[:3])
    _, A, B, C, _ = slycot.ab09ad("C", "B", "N", len(A), B.shape[1], len(C), A, B, C, tol=0.0)
    return System(A, B, C, units.system.D).in_units(1 / units.frequency, 1 / units.gain)
