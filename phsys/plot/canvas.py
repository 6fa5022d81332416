"""Axes, ticks, legends and literal text, shared by all figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import ModelError
from ..numerics.linalg import Array

#: Longer names are cut in legends and titles, where they would push the axes out of the figure.
NAME_LENGTH = 40


def literal(text: Any) -> str:
    """Return text that matplotlib shows as it is, not as mathematics."""
    return str(text).replace("$", r"\$")


def display_name(name: str) -> str:
    """Return a system's name for a figure: python-control's ``plant$passive`` reads ``plant (passive)``."""
    stem, _, suffix = name.rpartition("$")
    stem, suffix = (
        (stem, f" ({suffix})") if suffix in ("passive", "cayley", "reduced", "continuous") else (name, "")
    )
    return (stem if len(stem) <= NAME_LENGTH else stem[: NAME_LENGTH - 1] + "…") + suffix


def listed(items: Any) -> list[Any]:
    """Return one item or several as a list that is not empty."""
    items = list(items) if isinstance(items, list | tuple) else [items]
    if not items:
        raise ModelError("there is nothing to plot: the list is empty")
    return items


def labels_for(label: str | Sequence[str] | None, defaults: list[str]) -> list[str]:
    """Return the user's labels, one per curve, or else the defaults."""
    labels = defaults if label is None else listed(label)
    if len(labels) != len(defaults):
        raise ModelError(f"label must have {len(defaults)} entries, one per curve, not {len(labels)}")
    return [literal(text) for text in labels]


def setting(value: bool | None, name: str) -> bool:
    """Return `Hz` or `dB`, by default as python-control is configured."""
    return bool(control.config.defaults[f"freqplot.{name}"] if value is None else value)


def axes_for(ax: Any, shape: tuple[int, int], counts: Sequence[int], size: tuple[float, float]) -> Array:
    """Return the user's axes, of which there must be one of `counts`, or those of a new figure."""
    if ax is None:  # an empty current figure is one that the user has sized
        ax = plt.gcf() if plt.get_fignums() and not plt.gcf().axes else plt.figure(figsize=size)
    if isinstance(ax, Figure):
        ax.set_layout_engine("constrained")
        return ax.subplots(*shape, squeeze=False)
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) not in counts or not all(isinstance(one, Axes) for one in axes):
        raise ModelError(f"ax must be {' or '.join(map(str, counts))} matplotlib axes")
    return axes.reshape(-1, shape[1])


def owns_figure(ax: Any) -> bool:
    """Return whether the whole figure is ours to lay out."""
    return ax is None or isinstance(ax, Figure)


def frequency_axis(
    ax: Axes, low: float, high: float, Hz: bool, labelled: bool = True, linear: bool = False
) -> None:
    """Set up a frequency axis whose ticks can be read over any range."""
    decades = 0.0 if linear else np.log10(high / low)
    ax.set_xscale("log" if decades > 0.7 else "linear")
    ax.set_xlim(low, high)
    if decades <= 0.7:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    elif decades < 2.5:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if decades < 2.5:
        engineering = ticker.EngFormatter()
        ax.xaxis.set_major_formatter(engineering if high > 1e3 else ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.grid(True, alpha=0.3)
    if labelled:
        ax.set_xlabel(f"Frequency [{'Hz' if Hz else 'rad/s'}]")
    else:
        ax.tick_params(labelbottom=False)


def legend(ax: Axes, handles: list[Any], outside: bool) -> Any:
    """Draw a legend of some artists, below the figure if that is ours; names may begin with an underscore."""
    blanks = ["-"] * len(handles)
    if outside:
        longest = max(len(handle.get_label()) for handle in handles)
        columns = max(1, min(len(handles), int(ax.figure.bbox.width / ax.figure.dpi * 12 / (longest + 8))))
        drawn = ax.figure.legend(handles, blanks, loc="outside lower center", ncols=columns, frameon=False)
    else:
        drawn = ax.legend(handles, blanks)
    for text, handle in zip(drawn.get_texts(), handles):
        text.set_text(handle.get_label())
        text.set_fontsize("small")
    return drawn


def finish(axes: Array, lines: Sequence[list[Any]], drawn_legend: Any) -> control.ControlPlot:
    """Return the figure as python-control does: one list of lines for each of the axes."""
    grid = np.empty(axes.size, dtype=object)
    for index, of_axes in enumerate(lines):
        grid[index] = of_axes
    return control.ControlPlot(grid.reshape(axes.shape), axes, axes.flat[0].figure, drawn_legend)


class SparseSymmetricLocator(ticker.Locator):
    """Ticks of a symmetric logarithmic axis: zero, and so few decades that their labels never touch."""

    def __init__(self, linear: float, most: int = 8) -> None:
        self.first, self.most = round(np.log10(linear)), most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        decades = [int(np.log10(max(end, 1e-300)) // 1) - self.first + 1 for end in (-vmin, vmax)]
        stride = max(1, -(-sum(max(count, 0) for count in decades) // self.most))
        below, above = (10.0 ** (self.first + np.arange(stride - 1, count, stride)) for count in decades)
        return [*-below[::-1], 0.0, *above]
