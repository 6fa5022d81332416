"""The methods of the models, as functions of any system."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from .base import Model
from .statespace import as_model

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_HEADING = "Parameters\n----------\n"
_SYS = "sys : LTI\n    A state-space model or a transfer function of python-control or `scipy.signal`.\n"


def _function(
    method: Callable[Concatenate[Model, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Return the function that converts its first argument and calls a method, with the same manual."""

    @functools.wraps(method)
    def function(sys: Any, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return method(as_model(sys), *args, **kwargs)

    signature = inspect.signature(method)
    first, *others = signature.parameters.values()
    vars(function)["__signature__"] = signature.replace(parameters=[first.replace(name="sys"), *others])
    function.__doc__ = (inspect.getdoc(method) or "").replace(_HEADING, _HEADING + _SYS)
    function.__module__, function.__qualname__ = "phsys", method.__name__
    return function


is_bounded_real = _function(Model.is_bounded_real)
check_bounded_real = _function(Model.check_bounded_real)
is_positive_real = _function(Model.is_positive_real)
check_positive_real = _function(Model.check_positive_real)
to_sph = _function(Model.to_sph)
to_ph = _function(Model.to_ph)
nearest_br = _function(Model.nearest_br)
nearest_pr = _function(Model.nearest_pr)
cayley_to_scattering = _function(Model.cayley_to_scattering)
cayley_from_scattering = _function(Model.cayley_from_scattering)
