"""Finds the messages of known shapes in a JSON value, however it wraps them, and follows paths in them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sim.logs.uplinks.shapes import SHAPES, SIGNS_OF_A_FRAME, Shape

Json = dict[str, Any]
Values = dict[str, list[Any]]  # by field, in the order of its paths. A field with none is absent

_DEEPEST = 8  # of wrappers


@dataclass(slots=True)
class _Node:
    inner: dict[str, "_Node"] = field(default_factory=dict)
    ends: list[tuple[int, str, str]] = field(default_factory=list)  # a path's rank, its field and its text


class _Paths:
    """The paths of several fields as a tree, so that a message is walked once for all of them."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self._own, self._outer = _Node(), _Node()
        for name, paths in fields.items():
            for rank, each in enumerate(paths.split()):
                path, _, text = each.partition("=")
                node = self._outer if path[0] == "^" else self._own
                for key in path.lstrip("^").split("."):
                    node = node.inner.setdefault(key, _Node())
                node.ends.append((rank, name, text))

    def values(self, own: Json, outer: tuple[Json, ...]) -> Values:
        found: list[tuple[int, int, str, Any]] = []
        _follow(self._own, own, found)
        for around in outer:
            _follow(self._outer, around, found)
        values: Values = {}
        for _, _, name, value in sorted(found):
            values.setdefault(name, []).append(value)
        return values


_MARKS = _Paths({mark: mark for shape in SHAPES for mark in shape.marks.split()} | {"": SIGNS_OF_A_FRAME})
_SHAPES = [
    ({*shape.marks.split()}, shape, _Paths(shape.paths | {"unless": shape.unless})) for shape in SHAPES
]


def messages_in(
    value: Any, outer: tuple[Json, ...] = (), depth: int = 0
) -> Iterator[tuple[Shape | None, Values]]:
    """Each with its shape, or with None if it seems a frame but has no known shape.

    `outer` holds the objects around the value, the nearest first.
    """
    if isinstance(value, str) and value.startswith("{"):  # as MQTT clients and webhook recorders save one
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        marks = _MARKS.values(value, outer).keys()
        for needed, shape, paths in _SHAPES:
            if marks >= needed:
                yield shape, paths.values(value, outer)
                return
        if "" in marks:
            yield None, {}
        value, outer = list(value.values()), (value, *outer)
    for inner in value if isinstance(value, list) else ():
        yield from messages_in(inner, outer, depth + 1)


def _follow(node: _Node, value: Any, found: list[tuple[int, int, str, Any]]) -> None:
    """A key that is null, false or empty says nothing."""
    if value or (value == 0 and value is not False):
        for rank, name, text in node.ends:
            if not text or str(value) == text:
                found.append((rank, len(found), name, value))
    if isinstance(value, dict):
        for key, inner in node.inner.items():
            if key in value:
                _follow(inner, value[key], found)
    elif isinstance(value, list) and "*" in node.inner:
        for item in value:
            _follow(node.inner["*"], item, found)
