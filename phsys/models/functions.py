"""The methods of the models, as functions of any system."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from ..errors import ModelError
from .base import Model
from .descriptor import Descriptor, as_any_model

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_HEADING = "Parameters\n----------\n"
_SYS = (
    "sys : LTI or Descriptor\n"
    "    A model of phsys, python-control or `scipy.signal`. An improper one is taken as a `Descriptor`.\n"
)


def _function(
    method: Callable[Concatenate[Model, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Return the function that converts its first argument and calls a method, with the same manual."""

    @functools.wraps(method)
    def function(sys: Any, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        model: Any = as_any_model(sys)
        if not isinstance(model, Descriptor):
            return method(model, *args, **kwargs)
        if not hasattr(model, method.__name__):
            return method(_state_space(model), *args, **kwargs)
        result = getattr(model, method.__name__)(*args, **kwargs)
        if isinstance(result, Descriptor) and model is not sys:
            return cast(Result, result._simplest())
        return result

    signature = inspect.signature(method)
    first, *others = signature.parameters.values()
    vars(function)["__signature__"] = signature.replace(parameters=[first.replace(name="sys"), *others])
    function.__doc__ = _with_sys(inspect.getdoc(method) or "")
    function.__module__, function.__qualname__ = "phsys", method.__name__
    return function


def _with_sys(doc: str) -> str:
    if _HEADING not in doc:
        doc = doc.replace("Returns\n---", f"{_HEADING}\nReturns\n---")
    return doc.replace(_HEADING, _HEADING + _SYS)


def _state_space(model: Descriptor) -> Model:
    proper, M = model.split()
    if M.any():
        raise ModelError(
            "sys is improper, so it has no state-space form; Descriptor(sys).split() gives its proper part"
        )
    return proper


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
to_continuous = _function(Model.to_continuous)
passivity_index = _function(Model.passivity_index)
sector_index = _function(Model.sector_index)
reduce_br = _function(Model.reduce_br)
reduce_pr = _function(Model.reduce_pr)
