"""Dotted keys, checked against the files' schemas, and files with the values at those keys replaced."""

import copy
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel

from guard import InputError
from guard.errors import key_path, suggest
from guard.files.device_schema import DeviceKeys
from guard.files.toml import TomlFile
from sim.scenario.schema import ScenarioKeys

KeyPath = tuple[str | int, ...]

_NAME = r'"[^"]+"|[^."\[\]]+'
_INDEX = r"\[\d{1,6}\]"


class Places(NamedTuple):
    """Where a key's value goes. A key with * has several paths."""

    in_scenario: bool
    paths: tuple[KeyPath, ...]


class _UnknownError(Exception):
    def __init__(self, depth: int, cause: str, known: Iterable[str]) -> None:
        self.depth, self.cause, self.known = depth, cause, list(known)


def resolve(key: str, device: TomlFile, scenario: TomlFile | None) -> Places:
    """The file is the one whose schema has the key, unless it starts with `device.` or `scenario.`."""
    place = f"--vary {key}"
    parts = _split(key, place)
    files = {
        "device": (DeviceKeys, device.data),
        "scenario": (ScenarioKeys, scenario.data if scenario else {}),
    }
    if parts[0] in files and len(parts) > 1:
        files, parts = {str(parts[0]): files[str(parts[0])]}, parts[1:]
    failures = []
    for name, (model, data) in files.items():
        if name == "scenario":  # it may set a radio that it does not yet list
            own = data.get("radios")
            data = data | {
                "radios": dict.fromkeys(device.data["radios"]) | (own if isinstance(own, dict) else {})
            }
        try:
            paths = tuple(_walk(model, data, parts, ()))
        except _UnknownError as failure:
            failures.append(failure)
            continue
        if name == "scenario" and scenario is None:
            raise InputError("is a key of a scenario", "Name one with --traffic.", place=place)
        return Places(name == "scenario", paths)
    deepest = max(failures, key=lambda failure: failure.depth)
    known = [name for failure in failures if failure.depth == deepest.depth for name in failure.known]
    raise InputError(deepest.cause, suggest(str(parts[deepest.depth]), dict.fromkeys(known)), place=place)


def altered(file: TomlFile, changes: Iterable[tuple[KeyPath, Any]]) -> TomlFile:
    """Without its text, since an error's line number would point at another value."""
    data = copy.deepcopy(file.data)
    for path, value in changes:
        table: Any = data
        for part in path[:-1]:
            if isinstance(part, str) and not isinstance(table.get(part), dict | list):
                table[part] = {}
            table = table[part]
        table[path[-1]] = copy.deepcopy(value)
    return replace(file, text="", data=data)


def _split(key: str, place: str) -> KeyPath:
    if not re.fullmatch(rf"({_NAME})({_INDEX}|\.({_NAME}))*", key):
        fix = 'Write it as in radios.wifi.gain_dbi, with "quotes" round a name that holds a dot.'
        raise InputError("is not a dotted key", fix, place=place)
    parts = re.findall(f"{_INDEX}|{_NAME}", key)
    return tuple(int(part[1:-1]) - 1 if part[0] == "[" else part.strip('"') for part in parts)


def _walk(schema: Any, data: Any, parts: KeyPath, done: KeyPath) -> Iterator[KeyPath]:
    if len(done) == len(parts):
        yield done
        return
    part, children = parts[len(done)], _children(_bare(schema), data)
    names = [part] if part in children else []
    if not names and isinstance(part, str) and "*" in part and not _is_model(_bare(schema)):
        names = [name for name in children if fnmatchcase(str(name), part)]
    if not names:
        shown = key_path([part]) if isinstance(part, int) else part
        known = (key_path([name]) if isinstance(name, int) else name for name in children)
        cause = f"{key_path(done)} has no '{shown}'" if done else f"unknown key '{shown}'"
        raise _UnknownError(len(done), cause, known)
    for name in names:
        yield from _walk(*children[name], parts, (*done, name))


def _children(schema: Any, data: Any) -> dict[str | int, tuple[Any, Any]]:
    """Schema and present value of all that may follow. A name that the user chooses must be in the file."""
    table = data if isinstance(data, dict) else {}
    if _is_model(schema):
        return {name: (field.annotation, table.get(name)) for name, field in schema.model_fields.items()}
    inner = get_args(schema)[-1] if get_origin(schema) in (dict, list) else Any
    return {
        name: (inner, value) for name, value in (enumerate(data) if isinstance(data, list) else table.items())
    }


def _is_model(schema: Any) -> bool:
    return isinstance(schema, type) and not get_args(schema) and issubclass(schema, BaseModel)


def _bare(schema: Any) -> Any:
    while get_origin(schema) in (Annotated, Union, UnionType):
        schema = get_args(schema)[0]
    return schema
