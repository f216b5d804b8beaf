"""Holding a function's arguments to its annotations, as the command line's parser does for a command."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from os import PathLike
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from guard import Device, InputError

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

_CALLED: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "a string",
    PathLike: "a path",
    Device: "a Device",
    Iterable: "a list",
    Mapping: "a dictionary",
    Callable: "a function",
}


def checked(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """The function, taking numpy's values as Python's own and raising InputError for one of a wrong type."""
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            parameter = signature.parameters[name]
            try:
                bound.arguments[name] = _as(parameter.annotation, value)
            except TypeError:
                kinds = (get_origin(option) or option for option in _options(parameter.annotation))
                fix = f"Give {' or '.join(_CALLED[kind] for kind in kinds if kind is not NoneType)}."
                is_option = parameter.kind is parameter.KEYWORD_ONLY
                place = f"--{name.replace('_', '-')}" if is_option else name
                raise InputError(f"{reprlib.repr(value)} is not allowed", fix, place=place) from None
        return function(*bound.args, **bound.kwargs)

    return call


def _options(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _as(annotation: Any, value: Any) -> Any:
    """The value as the first of the annotation's types that it fits. Raises TypeError if there is none."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    for option in _options(annotation):
        kind, inner = get_origin(option) or option, get_args(option)
        if kind is Any:
            return value
        if kind in (int, float) and isinstance(value, bool):
            continue
        if kind is float and isinstance(value, int):
            return float(value)
        if not isinstance(value, kind) or (kind is Iterable and isinstance(value, str | bytes | Mapping)):
            continue
        if kind is Mapping:
            return {_as(inner[0], key): _as(inner[1], item) for key, item in value.items()}
        return [_as(inner[0], item) for item in value] if kind is Iterable else value
    raise TypeError
