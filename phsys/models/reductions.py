"""The methods that reduce a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .. import inputs
from ..errors import ModelError
from ..numerics.system import System
from ..reduction.request import Request
from ..results import Reduction
from ..solvers.checking import numerical_work
from ..solvers.monitor import Progress
from ..supply import IMPEDANCE, SCATTERING, PortSupply
from .operations import monitor_of
from .registry import CLASSES


class WithReductions:
    """The reductions of any model that says how it is to be reduced."""

    dt: Any
    D: Any
    nstates: Any
    _labels: Callable[..., dict[str, Any]]

    def reduce_pr(
        self,
        order: int | None = None,
        *,
        tol: float | None = None,
        band: ArrayLike | None = None,
        time_limit: float | None = None,
        progress: bool | str = "auto",
        callback: Callable[[Progress], Any] | None = None,
    ) -> Any:
        """Return a smaller model that is strictly stable and positive real, confirmed by an exact test.

        Parameters
        ----------
        order : int, optional
            The number of states, unless fewer give the response to rounding. With `tol`, the most.
        tol : float, optional
            The ``relative_error`` to meet, with the fewest states that are found to. If it is missed, a
            `PhsysWarning` gives the error reached.
        band : pair of floats, optional
            The frequencies that matter, in rad/s. The error is then the largest in the band of the error over
            the gain at that frequency. Without a band the H2 error is minimised, and the relative error is
            the largest error over the largest gain.
        time_limit : float, optional
            Seconds after which the best passive model so far is verified and returned.
        progress : bool or "auto"
            Show a bar on work longer than a second; ``"auto"`` does so in a terminal or a notebook.
        callback : callable, optional
            Called with a `~phsys.solvers.Progress` after each step. Return true to stop.

        Returns
        -------
        StateSpaceBR
            With a `Reduction` as its ``reduction``. The given model need not be passive.

        Examples
        --------
        >>> import phsys
        >>> small = phsys.examples.rlc_mesh(20).reduce_pr(tol=1e-3, band=(1e6, 1e10))
        >>> small.nstates < 20, small.reduction.relative_error < 1e-3, small.is_positive_real()
        (True, True, True)
        """
        return self._reduce(IMPEDANCE, order, tol, band, time_limit, progress, callback)

    def reduce_br(
        self,
        order: int | None = None,
        *,
        tol: float | None = None,
        band: ArrayLike | None = None,
        time_limit: float | None = None,
        progress: bool | str = "auto",
        callback: Callable[[Progress], Any] | None = None,
    ) -> Any:
        """Return a smaller model that is strictly stable and bounded real, confirmed by an exact test.

        Parameters
        ----------
        order, tol, band, time_limit, progress, callback
            As for `reduce_pr`.

        Returns
        -------
        StateSpaceBR
            With a `Reduction` as its ``reduction``.

        Examples
        --------
        >>> import phsys
        >>> phsys.examples.rlc_ladder(20).cayley_to_scattering().reduce_br(4).is_bounded_real()
        True
        """
        return self._reduce(SCATTERING, order, tol, band, time_limit, progress, callback)

    def _reduced(self, request: Request) -> tuple[System, Reduction]:
        raise NotImplementedError

    def _reduce(self, supply: PortSupply, order: Any, tol: Any, band: Any, *watching: Any) -> Any:
        if self.dt:
            raise ModelError(
                "a reduction needs a continuous-time model; reduce to_continuous(), and go back by "
                "sample(dt, 'tustin'), which keeps passivity and the largest error"
            )
        if supply.needs_square and self.D.shape[0] != self.D.shape[1]:
            raise ModelError(
                f"{supply.name}ness needs a square model, but D is {len(self.D)} x {self.D.shape[1]}"
            )
        if order is None and tol is None:
            raise ModelError("a reduction needs an order, or a tolerance such as tol=1e-3")
        if band is not None:
            band = inputs.array(band, "band")
            if band.shape != (2,) or not 0 < band[0] < band[1]:
                raise ModelError(f"band must be two frequencies with 0 < low < high, not {band.tolist()}")
        order = None if order is None else inputs.count(order, "order")
        tol = None if tol is None else inputs.number(tol, "tol", strict=True)
        request = Request(supply, order, tol, band, monitor_of(*watching))
        try:
            with numerical_work(self.nstates):
                system, record = self._reduced(request)
        finally:
            request.monitor.close()
        labels = {**self._labels("reduced"), "states": None, "dt": 0}
        return CLASSES["StateSpaceBR"](*system, **labels)._remember(None, None, reduction=record)
