"""Mixed-mode data, whose ports are the differential and common modes of pairs of pins."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from .. import alerts
from ..errors import ModelError

#: The entry of a network's ``params`` that says which pins each of its ports is a mode of.
ORDER_KEY = "mixed_mode_order"


class Mode(NamedTuple):
    """A mixed-mode port: ``D`` or ``C`` of a positive and a negative pin, or ``S`` of a single one."""

    kind: str
    #: The pins, counted from 0.
    pins: tuple[int, ...]

    @property
    def place(self) -> int:
        """Where scikit-rf puts the port: a differential mode at the lower pin, a common one at the higher."""
        return max(self.pins) if self.kind == "C" else min(self.pins)

    @property
    def impedance_ratio(self) -> float:
        """The mode's reference impedance over that of its pins."""
        return {"D": 2.0, "C": 0.5, "S": 1.0}[self.kind]

    def __str__(self) -> str:
        return self.kind + ",".join(str(pin + 1) for pin in self.pins)


def modes_of(order: str, ports: int) -> list[Mode]:
    """Read the text of ``[Mixed-Mode Order]``, such as ``D1,3 C1,3 S2``. Without any, all ports are pins."""
    if not order:
        return [Mode("S", (pin,)) for pin in range(ports)]
    words = re.findall(r"([DC])\s*(\d+)\s*,\s*(\d+)|S\s*(\d+)", order.upper())
    modes = [Mode(kind or "S", tuple(int(pin) - 1 for pin in pins if pin)) for kind, *pins in words]
    pairs = [sorted(sorted(mode.pins) for mode in modes if mode.kind == kind) for kind in "DC"]
    if sorted(mode.place for mode in modes) != list(range(ports)) or pairs[0] != pairs[1]:
        raise ModelError(
            f"[Mixed-Mode Order] {order[:60]!r} must name each of the {ports} pins once: singly as S1, "
            "or in a pair with both modes, as D1,2 C1,2"
        )
    return modes


def to_pins(network: Any) -> None:
    """Convert a network in place to its physical pins, if its ports are modes, and say so.

    The waves of a pair are ``a_D = (a_p - a_n) / sqrt(2)`` and ``a_C = (a_p + a_n) / sqrt(2)``, against twice
    and half the pins' reference (Bockelman and Eisenstadt, IEEE Trans. MTT 43, 1995).
    """
    kinds = "".join(network.port_modes)
    if set(kinds) <= {"S"}:
        if any(
            re.fullmatch(r"(diff|comm)\d+", str(name).strip().lower()) for name in network.port_names or ()
        ):
            alerts.warn("by their names the ports are modes, but nothing says of which pins: they stay modes")
        return
    modes = modes_of((network.params or {}).get(ORDER_KEY, ""), network.nports)
    if "".join(mode.kind for mode in modes) != kinds:
        modes = _assumed_modes(kinds)
    M, z0 = np.zeros((len(modes), len(modes))), np.array(network.z0)
    for port, mode in enumerate(modes):
        M[port, list(mode.pins)] = {"D": [1, -1], "C": [1, 1], "S": [1]}[mode.kind] / np.sqrt(len(mode.pins))
        if mode.kind != "C":
            z0[:, list(mode.pins)] = network.z0[:, port, None] / mode.impedance_ratio
    network.renormalize(z0[:, [mode.pins[0] for mode in modes]] * [mode.impedance_ratio for mode in modes])
    network.s, network.z0 = M.T @ network.s @ M, z0
    network.port_modes, network.port_names, network.params = np.array(["S"] * len(modes)), None, None
    alerts.warn(f"the mixed-mode ports {' '.join(map(str, modes))} were converted to the physical pins")


def _assumed_modes(kinds: str) -> list[Mode]:
    """Pair the k-th differential port with the k-th common one, for a network that names no pins."""
    differential, common = ([k for k, kind in enumerate(kinds) if kind == one] for one in "DC")
    if len(differential) != len(common):
        raise ModelError(
            f"the ports {kinds} lack some modes, so they have no pins; set port_modes to 'S' to fit them"
        )
    pairs = list(zip(differential, common))
    if re.fullmatch("D+C+S*", kinds):  # the layout of scikit-rf's se2gmm, which pairs neighbours
        pairs = [(2 * k, 2 * k + 1) for k in range(len(pairs))]
    pins = dict(zip(differential + common, pairs + pairs))
    return [Mode(kind, pins.get(k, (k,))) for k, kind in enumerate(kinds)]
