"""Finds the messages of known shapes in a JSON value, however it wraps them, and follows paths in them."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from sim.logs.uplinks.shapes import SHAPES, Shape

Json = dict[str, Any]

_DEEPEST = 8  # of wrappers


class _Path(NamedTuple):
    is_outer: bool
    keys: tuple[str, ...]
    text: str


class Message(NamedTuple):
    own: Json
    outer: tuple[Json, ...] = ()  # the nearest first

    def values(self, paths: str) -> list[Any]:
        """All that the paths lead to. A key that is null, false or empty says nothing."""
        found: list[Any] = []
        for is_outer, keys, text in _parsed(paths):
            for start in self.outer if is_outer else (self.own,):
                if keys[0] in start:
                    found += [value for value in _follow(start, keys) if not text or str(value) == text]
        return found

    def shape(self) -> Shape | None:
        return next((shape for shape in SHAPES if all(map(self.values, shape.marks.split()))), None)


def messages_in(
    value: Any, outer: tuple[Json, ...] = (), depth: int = 0
) -> Iterator[tuple[Shape | None, Message]]:
    """Each with its shape, or with None if it names a frequency and has no known shape."""
    if isinstance(value, str) and value.startswith("{"):  # as MQTT clients and webhook recorders save one
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        message = Message(value, outer)
        if (shape := message.shape()) or message.values("frequency Frequency freq"):
            yield shape, message
        if shape:
            return
        value, outer = list(value.values()), (value, *outer)
    for inner in value if isinstance(value, list) else ():
        yield from messages_in(inner, outer, depth + 1)


@cache
def _parsed(paths: str) -> list[_Path]:
    parts = (path.partition("=") for path in paths.split())
    return [_Path(path[0] == "^", tuple(path.lstrip("^").split(".")), text) for path, _, text in parts]


def _follow(value: Any, keys: tuple[str, ...]) -> list[Any]:
    for index, key in enumerate(keys):
        if key == "*" and isinstance(value, list):
            return [found for item in value for found in _follow(item, keys[index + 1 :])]
        if not isinstance(value, dict):
            return []
        value = value.get(key)
    return [] if value is None or value is False or value in ("", {}, []) else [value]
