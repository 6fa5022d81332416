"""What checks and corrections report, and how that prints."""

from __future__ import annotations

import enum
import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from .numerics.system import Array

#: A printed report lists at most this many bands; the attribute holds all.
BANDS_SHOWN = 6

Rows = list[tuple[str, str]]


def read_only(values: Any) -> Array:
    """Return a copy of an array that cannot be written to."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def as_text(title: str, rows: Rows) -> str:
    """Lay out a title and labelled rows for a terminal."""
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join([title, *(f"  {label:<{width}}  {value}" for label, value in rows)])


def as_html(title: str, rows: Rows) -> str:
    """Lay out the same for a notebook. All text is escaped, from HTML and from MathJax."""
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(a)}</th><td {left}>{html.escape(b)}</td></tr>" for a, b in rows
    )
    head = f'<tr><th colspan="2" {left}>{html.escape(title)}</th></tr>'
    return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'


def frequency_text(omega: float, Hz: bool = False, digits: int = 4) -> str:
    """Write a frequency given in rad/s with its unit."""
    if omega == np.inf:
        return "infinity"
    if not Hz:
        return f"{omega:.{digits}g} rad/s"
    hertz = float(f"{omega / (2 * np.pi):.{digits}g}")  # rounded first, or 999.99999 MHz reads 1000 MHz
    power = sum(hertz >= 1000**k for k in range(1, 5))
    return f"{hertz / 1000**power:.{digits}g} {('', 'k', 'M', 'G', 'T')[power]}Hz"


def gain_text(gain: float) -> str:
    """Write a gain with enough digits to tell it from 1."""
    digits = 2 - int(np.log10(abs(gain - 1))) if 1e-11 < abs(gain - 1) < 1 else 0
    return f"{gain:.{max(digits + 1, 5)}g}"


class _Displayed:
    """A frozen record that prints as a small table and keeps its arrays read-only."""

    def _table(self) -> tuple[str, Rows]:
        raise NotImplementedError

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, read_only(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())


@dataclass(frozen=True, eq=False, repr=False)
class Report(_Displayed):
    """What the two kinds of report share. The truth value of a report is `passive`."""

    #: The verdict.
    passive: bool
    #: Whether every pole is strictly stable. A positive-real model may have simple poles on the axis.
    #: None for sampled data, which have no poles.
    stable: bool | None
    #: The frequency, in rad/s, at which the model is least passive. It may be ``inf``.
    peak_omega: float
    #: The k x 2 intervals, in rad/s, in which the response is active. The last may end at ``inf``.
    bands: Array
    #: The relative residual of the paper's semidefinite program, if a solver of it was used.
    residual: float | None

    _property: ClassVar[str]

    def __bool__(self) -> bool:
        return self.passive

    def summary(self, Hz: bool = False) -> str:
        """Return the report as a few lines of text.

        Parameters
        ----------
        Hz : bool
            Give frequencies in Hz, not in rad/s.

        Returns
        -------
        str
            What ``print(report)`` shows.
        """
        return as_text(*self._table(Hz))

    def _extreme(self) -> tuple[str, str]:
        raise NotImplementedError

    def _table(self, Hz: bool = False) -> tuple[str, Rows]:
        label, value = self._extreme()
        rows = [(label, f"{value} at {frequency_text(self.peak_omega, Hz)}")]
        if self.stable is None:
            rows.append(("judged", "at the samples only"))
        elif self.stable:
            rows.append(("stable", "yes"))
        elif self.passive:
            rows.append(("stable", "marginally: lossless poles on the stability boundary"))
        else:
            rows.append(("stable", "no (if the offending modes are hidden from the response, use minreal)"))
        rows.append(("violation bands", str(len(self.bands) or "none")))
        for low, high in self.bands[:BANDS_SHOWN]:
            digits = 4 + int(np.clip(-np.log10(max(1 - low / high, 1e-9)), 0, 9)) if 0 < high < np.inf else 4
            rows.append(("", f"{frequency_text(low, Hz, digits)} to {frequency_text(high, Hz, digits)}"))
        if len(self.bands) > BANDS_SHOWN:
            rows.append(("", f"and {len(self.bands) - BANDS_SHOWN} more"))
        if self.residual is not None:
            rows.append(("SDP residual", f"{100 * self.residual:.3g} %"))
        return (self._property if self.passive else f"not {self._property}").capitalize(), rows


@dataclass(frozen=True, eq=False, repr=False)
class BoundedRealReport(Report):
    """The result of `check_bounded_real`. Its truth value is `passive`."""

    #: The largest singular value over all frequencies: the H-infinity norm, if the model is stable.
    peak_gain: float

    _property = "bounded real"

    def _extreme(self) -> tuple[str, str]:
        return "peak gain", gain_text(self.peak_gain)


@dataclass(frozen=True, eq=False, repr=False)
class PositiveRealReport(Report):
    """The result of `check_positive_real`. Its truth value is `passive`."""

    #: The least eigenvalue of ``(G + G*) / 2`` over all frequencies; ``-inf`` at an active pole on the axis.
    least_resistance: float

    _property = "positive real"

    def _extreme(self) -> tuple[str, str]:
        return "least resistance", f"{self.least_resistance:.5g}"


class Status(enum.StrEnum):
    """Why a solver stopped. The model is verified passive in every case."""

    #: The model was passive already.
    UNCHANGED = "unchanged"
    #: The solver met its stopping criterion.
    CONVERGED = "converged"
    #: Time ran out; a longer ``time_limit`` may give a nearer model.
    TIME_LIMIT = "time limit"
    #: The solver ran out of iterations or of progress; other settings may give a nearer model.
    ITERATION_LIMIT = "iteration limit"
    #: The callback asked to stop.
    STOPPED = "stopped"


@dataclass(frozen=True, eq=False, repr=False)
class Correction(_Displayed):
    """What `nearest_br` or `nearest_pr` did to a model."""

    #: The distance in the chosen metric, computed from the returned matrices.
    distance: float
    #: The distance, divided by the size of the original (or of the target data), unless that is 0.
    relative_error: float
    #: No passive model within `bound_scope` is nearer than this; ``None`` where the problem is not convex.
    lower_bound: float | None
    #: The relative change of each matrix, by the names ``"A"`` to ``"D"``; ``inf`` for one that was zero.
    matrix_changes: Mapping[str, float]
    #: The largest singular value of the change in frequency response, over all frequencies.
    response_change: float
    #: Why the solver stopped.
    status: Status
    #: The name of the solver that found the model.
    solver: str
    #: The number of iterations, of all solvers that ran.
    iterations: int
    #: The duration of the call, verification included.
    seconds: float
    #: Rows of seconds and the least relative error of a passive model until then.
    history: Array
    #: The exact test of the returned model.
    report: Report
    #: The model that was corrected, where it is known.
    original: Any = None
    #: The names and the iterations of the solvers that ran, in the order in which they began.
    stages: tuple[tuple[str, int], ...] = ()
    #: What the models that `lower_bound` speaks of keep: matrices, ``"the DC value"``, ``"reciprocity"``.
    bound_scope: tuple[str, ...] = ("A", "B")

    def _table(self) -> tuple[str, Rows]:
        if self.status is Status.UNCHANGED:
            return "Unchanged: the model is passive already", [self.report._extreme()]
        bound = ""
        if self.lower_bound is not None:
            kept = f" that keeps {_enumerated(self.bound_scope)}" if self.bound_scope else ""
            bound = f" (at least {self.lower_bound:.4g} for a passive model{kept})"
        how = "converged in" if self.status is Status.CONVERGED else f"{self.status} after"
        title = f"{_percent(self.relative_error)} relative error, {how} {self.seconds:.2g} s"
        return title, [
            ("distance", f"{self.distance:.4g}{bound}"),
            ("matrices", ", ".join(_changes(self.matrix_changes))),
            ("response", f"changed by at most {self.response_change:.3g}"),
            self.report._extreme(),
            ("solver", self._work()),
        ]

    def _work(self) -> str:
        counts = dict(self.stages)
        if not counts:
            return f"{self.solver}; {self.iterations} iterations in all"
        own = f", {counts.pop(self.solver)} iterations" if self.solver in counts else ""
        return "; ".join([self.solver + own, *(f"{name} ran {count}" for name, count in counts.items())])


def _enumerated(words: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def _changes(changes: Mapping[str, float]) -> Iterable[str]:
    for name, change in changes.items():
        yield f"{name} {'kept' if change == 0 else 'no longer 0' if change == np.inf else _percent(change)}"
