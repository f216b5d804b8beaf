"""A command is a function, and its signature declares its options for Python and the command line alike.

    @command
    def example(device: DeviceName, *, seeds: Annotated[int, Option("How many.", "N", least=1)] = 1) -> Result

A positional parameter is an argument, and a keyword is an option: `seeds` is `--seeds`. The annotation is
what the body gets. `bool` is a switch, `Sequence[str]` can be repeated, `Path` takes a string too, and
`Literal` is a choice. A parameter with no `Option` is for Python only. A group stands for its fields.
"""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np

from guard import Device, InputError
from guard.errors import suggest

_Result = TypeVar("_Result")

_CALLED: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "a string",
    Literal: "a string",
    Path: "a path",
    PathLike: "a path",
    Device: "a Device",
    np.ndarray: "a result's log",
    Sequence: "a list",
    Mapping: "a dictionary",
    Callable: "a function",
}


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str = ""
    least: int | None = None
    most: int | None = None
    also: str = ""  # a second name, as a keyword
    required: bool = False  # on the command line, although Python has a default
    # Which of two values cannot lower a result. If it is given twice, and the last is not that one,
    # the verdict rests on an assumption.
    safer: Literal["unknown", "lower", "higher", "either"] = "unknown"
    key: Callable[[str], str] | None = None  # for one that is repeated, but takes one value for each key


@dataclass(frozen=True)
class OptionGroup:
    """Options that commands share, as the fields of a frozen dataclass. A field may be another group."""


def before_equals(text: str) -> str:
    """The `Option.key` of `[KEY=]VALUE`."""
    return text.partition("=")[0].strip() if "=" in text else ""


def flag_of(parameter: Parameter) -> str:
    is_option = parameter.kind is parameter.KEYWORD_ONLY
    return f"--{parameter.name.replace('_', '-')}" if is_option else parameter.name


def option_of(parameter: Parameter) -> Option | None:
    return next((mark for mark in _split(parameter.annotation)[1] if isinstance(mark, Option)), None)


def types_of(annotation: Any) -> tuple[Any, ...]:
    """The members of a union."""
    bare = _split(annotation)[0]
    return get_args(bare) if get_origin(bare) in (Union, UnionType) else (bare,)


def command(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """The function with its groups spelt out as keywords. It raises InputError for a value that is wrong."""
    signature = inspect.Signature(
        list(_spelt_out(function)), return_annotation=function.__annotations__["return"]
    )

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> _Result:
        given = signature.bind(*args, **kwargs).arguments
        checked = {name: _checked(signature.parameters[name], value) for name, value in given.items()}
        return _call(function, checked)

    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def _split(annotation: Any) -> tuple[Any, list[Any]]:
    bare, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    return bare, marks


def _is_group(parameter: Parameter) -> bool:
    return OptionGroup in getattr(parameter.annotation, "__mro__", ())


def _spelt_out(function: Callable[..., Any]) -> Iterator[Parameter]:
    for parameter in inspect.signature(function, eval_str=True).parameters.values():
        if _is_group(parameter):
            yield from (each.replace(kind=each.KEYWORD_ONLY) for each in _spelt_out(parameter.annotation))
            continue
        yield parameter
        if (option := option_of(parameter)) and option.also:
            yield parameter.replace(name=option.also)


def _call(function: Callable[..., _Result], given: dict[str, Any]) -> _Result:
    arguments = {}
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        also = (option_of(parameter) or Option("")).also
        if name in given and also in given:
            flag = flag_of(parameter.replace(kind=parameter.KEYWORD_ONLY))
            raise InputError(f"{also} is another name for it", "Give one of the two.", place=flag)
        if _is_group(parameter):
            arguments[name] = _call(parameter.annotation, given)
        elif name in given or also in given:
            arguments[name] = given[name if name in given else also]
    return function(**arguments)


def _checked(parameter: Parameter, given: Any) -> Any:
    option, flag = option_of(parameter) or Option(""), flag_of(parameter)
    if option.key and isinstance(given, Mapping):
        given = [f"{key}={value}" for key, value in given.items()]
    try:
        value = _converted(parameter.annotation, given)
    except TypeError:
        kinds = [kind for kind in types_of(parameter.annotation) if kind is not NoneType]
        if get_origin(kinds[0]) is Literal and isinstance(given, str):
            cause = f"unknown {parameter.name} '{given}'"
            raise InputError(cause, suggest(given, get_args(kinds[0])), place=flag) from None
        fix = f"Give {' or '.join(_CALLED[get_origin(kind) or kind] for kind in kinds)}."
        raise InputError(f"{reprlib.repr(given)} is not allowed", fix, place=flag) from None
    least, most = option.least, option.most
    if value is not None and least is not None and not least <= value <= (value if most is None else most):
        span = f"of {least:,} or more" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{value!r} is out of range", f"Give {_CALLED[type(value)]} {span}.", place=flag)
    return value


def _converted(annotation: Any, value: Any) -> Any:
    """The value as the first of the annotation's types that it fits. Raises TypeError if there is none."""
    if isinstance(value, np.generic | np.ndarray) and not value.dtype.names:
        value = value.tolist()
    if value is None and NoneType in types_of(annotation):
        return None
    for wanted in types_of(annotation):
        kind, inner = get_origin(wanted) or wanted, get_args(wanted)
        if _fits(kind, inner, value):
            return _as(kind, inner, value)
    raise TypeError


def _as(kind: Any, inner: tuple[Any, ...], value: Any) -> Any:
    if isinstance(value, Mapping) and kind in (Mapping, Any):
        keys, items = inner or (Any, Any)
        return {_converted(keys, key): _converted(items, item) for key, item in value.items()}
    if kind is Sequence or (kind is Any and _is_list(value)):
        listed = () if value is None else value if _is_list(value) else [value]
        return [_converted(inner[0] if inner else Any, item) for item in listed]
    return kind(value) if kind in (Path, float) else value


def _fits(kind: Any, inner: tuple[Any, ...], value: Any) -> bool:
    if kind is Literal:
        return isinstance(value, str) and value in inner
    if kind is Sequence:
        return value is None or isinstance(value, str) or _is_list(value)
    if kind in (int, float):
        return isinstance(value, int | kind) and not isinstance(value, bool)
    return kind is Any or isinstance(value, (str, PathLike) if kind is Path else kind)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
