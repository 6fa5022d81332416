"""SPICE subcircuits of fits."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .. import __version__
from ..errors import ModelError
from ..files import AnyPath, as_path, replacing
from ..numerics.rational.common_pole import order_of
from ..results import Fit
from .network import scikit_rf
from .vector_fit import check_reference

#: The pin that all ports are measured against, where that is not the ground.
REFERENCE_PIN = "ref"
#: Longer names of pins are cut, since some simulators limit them.
PIN_LENGTH = 48

#: The ground, and the nodes inside scikit-rf's subcircuit.
_TAKEN = re.compile(rf"gnd|ground|{REFERENCE_PIN}|[pse]\d+(_ref)?|x\d+_\w+", re.IGNORECASE)


def write_spice(
    model: Any, path: AnyPath, name: str = "s_equivalent", *, reference_pin: bool = False
) -> None:
    """Write a fit as a SPICE subcircuit, atomically, through scikit-rf's writer.

    The pins are the ports in order. They have the ports' names if the network has any, and else p1, p2 and so
    on. A comment gives the version of phsys, the order and the errors.

    Parameters
    ----------
    model : StateSpaceBR or skrf.vectorFitting.VectorFitting
        A result of `fit` or of `enforce_passivity`.
    path : str or path-like
        The file. An existing one is replaced.
    name : str
        The subcircuit's name. In it and in the pins', anything but ASCII letters, digits and underscores
        becomes an underscore.
    reference_pin : bool
        Add a last pin, ``ref``, that all ports are measured against. By default that is the ground.
    """
    vf = getattr(model, "_vector_fit", model)
    if not isinstance(vf, scikit_rf().vectorFitting.VectorFitting) or vf.network is None or vf.poles is None:
        raise ModelError(
            "model must be a result of phsys.rf.fit with its poles kept, or a fit with its network"
        )
    check_reference(vf.network)
    name, pins = _safe(name, "s_"), _pins(vf.network)
    nodes = {f"p{k}": pin for k, pin in enumerate(pins, 1)}
    nodes |= {f"{node}_ref": REFERENCE_PIN for node in nodes}
    with replacing(as_path(path)) as scratch:
        vf.write_spice_subcircuit_s(str(scratch), fitted_model_name=name, create_reference_pins=reference_pin)
        body = scratch.read_text().partition(".SUBCKT")[2].splitlines()[1:]
        elements = [
            line if line[0] in "*." else " ".join(nodes.get(w, w) for w in line.split()) for line in body
        ]
        head = " ".join([".SUBCKT", name, *pins, *[REFERENCE_PIN] * bool(reference_pin)])
        scratch.write_text(
            "\n".join([*_comments(vf, getattr(model, "fit", None), pins), head, *elements, ""])
        )


def _safe(name: Any, prefix: str) -> str:
    safe = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return safe if safe[:1].isalpha() else prefix + safe


def _pins(network: Any) -> list[str]:
    """Return a name for each port that differs from all other nodes', in any case of letters."""
    pins: list[str] = []
    for k, name in enumerate(network.port_names or [""] * network.nports, 1):
        pin = _safe(str(name).strip(), "p_")[:PIN_LENGTH] if str(name or "").strip() else f"p{k}"
        while pin != f"p{k}" and (_TAKEN.fullmatch(pin) or pin.lower() in map(str.lower, pins)):
            pin = f"p{k}_{pin}_"
        pins.append(pin)
    return pins


def _comments(vf: Any, fit: Fit | None, pins: list[str]) -> list[str]:
    lines = [f"S-parameter subcircuit from phsys {__version__}, written through scikit-rf"]
    if fit is not None:
        lines += fit.summary(Hz=True).splitlines()
    else:
        ports, f = range(len(pins)), vf.network.f
        errors = abs(
            np.array([[vf.get_model_response(i, j, f) - vf.network.s[:, i, j] for j in ports] for i in ports])
        )
        order = order_of(np.asarray(vf.poles))
        lines.append(
            f"Fit with {order} poles: RMS error {np.sqrt(np.mean(errors**2)):.3g}, worst {errors.max():.3g}"
        )
    lines += [
        f"port {k}: {pin}, {z0.real:g} ohm" for k, (pin, z0) in enumerate(zip(pins, vf.network.z0[0]), 1)
    ]
    return [f"* {line}" for line in lines]
