"""A user's device file with new back-off tables, and all else as it was: comments, line ends and encoding."""

import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from guard.device import BackoffRow, Device
from guard.errors import InputError
from guard.files.device_file import parse_device
from guard.files.output import write_kept
from guard.files.toml import TomlFile

_Path = tuple[str, ...]  # to a key
_Value = Sequence[BackoffRow] | bool | None  # None for no such key

# With the byte order named, a byte-order mark is one more character, and so is kept.
_UNICODE = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_MARK = "\ufeff"
_NEW_KEY, _PLACEHOLDER = "the-new-key-goes-here", "the new value goes here"


def file_of(device: Device) -> TomlFile:
    """The file that a device was read from, with the tables that it has now.

    Raises InputError if the device differs from it in more than its tables, distance and rules.
    """
    source = device.source
    has_radios = source and device.radios.keys() == source.data["radios"].keys()
    if source and has_radios and [*device.states][1:] == [*source.data.get("states", ())]:
        file = TomlFile.parse(with_tables(source, device), source.name)
        read = parse_device(file, distance_cm=device.given_distance_cm, rules=device.rules)
        if replace(read, warnings=device.warnings) == device:
            return replace(file, content=source.content, code_page=source.code_page)
    fix = "Make the change in a device file, and name that."
    raise InputError("the device no longer matches its file, which this works on", fix, device.file)


def with_tables(file: TomlFile, device: Device) -> str:
    """The file's text with this device's tables. Raises InputError rather than change anything else."""
    wanted, text = deepcopy(file.data), file.text
    with suppress(TOMLKitError, ValueError, KeyError):
        for path, value, default in _table_keys(device):
            plain = [{"used": r.used, "db": r.db} for r in value] if isinstance(value, Sequence) else value
            if plain != _find(wanted, path, default):
                _put(wanted, path, plain)
                text = _replaced(_without_row_tables(text, path), path, value)
        if _tidied(tomllib.loads(text)) == _tidied(wanted):
            return text
    fix = "Give each radio one [radios.NAME] table with its modes after it, and each state a [states.NAME]."
    raise InputError("the back-off tables cannot be placed in this layout", fix, file.name)


def write_tables(file: TomlFile, path: Path, device: Device) -> list[str]:
    """Returns a warning if that replaces another device's file."""
    return write_kept(path, _as_saved(file, with_tables(file, device)), unless=_as_saved(file, file.text))


def _as_saved(file: TomlFile, text: str) -> bytes:
    """The text in the encoding and with the line ends that the file was saved with."""
    for encoding in (file.code_page or _UNICODE[0], *_UNICODE):
        old = file.content.decode(encoding, "replace")
        if old.removeprefix(_MARK).split() == file.text.split():
            newline = "\r\n" if 2 * old.count("\r\n") > old.count("\n") else "\n"
            return (_MARK * old.startswith(_MARK) + text.replace("\n", newline)).encode(encoding)
    return text.encode()


def _table_keys(device: Device) -> Iterator[tuple[_Path, _Value, object]]:
    """Each key that describes a table, its value, and what a file means by leaving it out."""
    for name, radio in device.radios.items():
        yield ("radios", name, "backoff"), radio.backoff, []
        yield ("radios", name, "backoff_yields"), radio.backoff_yields, False
        for state in list(device.states.values())[1:]:
            yield ("states", state.name, "backoff", name), state.backoff.get(name), None


def _find(data: Any, path: _Path, default: object = None) -> Any:
    for key in path:
        if key not in data:
            return default
        data = data[key]
    return data


def _put(data: Any, path: _Path, value: object) -> None:
    for key in path[:-1]:
        data = data[key] if key in data else data.setdefault(key, {})
    if value is None:
        data.pop(path[-1], None)
    else:
        data[path[-1]] = value


def _tidied(data: dict[str, Any]) -> dict[str, Any]:
    """A state whose last table was removed may be left with an empty `backoff`, or with none."""
    return data | {"states": {name: {"backoff": {}} | own for name, own in data.get("states", {}).items()}}


def _without_row_tables(text: str, path: _Path) -> str:
    """Of [[radios.NAME.backoff]] tables only the comments stay: tomlkit would drop those that follow too."""
    lines, inside, is_odd = [], False, "#" in "".join(path)
    for line in text.split("\n"):
        code = line.strip()
        if code.startswith("["):
            inside = False
            with suppress(ValueError, TypeError):
                inside = _find(tomllib.loads(code), path) == [{}]
        if not inside or not code or code.startswith("#"):
            lines.append(line)
        elif comment := _comment(code.rpartition("]]")[2] if code.startswith("[") and is_odd else code):
            lines.append(comment)
    return "\n".join(lines)


def _replaced(text: str, path: _Path, value: _Value) -> str:
    text = text if text.endswith("\n") else f"{text}\n"
    document, old = tomlkit.parse(text), ""
    if (item := _find(document, path)) is not None:
        old = "" if isinstance(value, bool) else item.as_string()
        _put(document, path, None if value is None else _PLACEHOLDER)
        text = tomlkit.dumps(document)
    elif value is not None:
        text = _with_key(text, path)
    return text if value is None else text.replace(f'"{_PLACEHOLDER}"', _value_text(value, old))


def _with_key(text: str, path: _Path) -> str:
    """With a placeholder for its value. It stands in its own table, or as a dotted key in its state's."""
    for depth in sorted({2, len(path) - 1}):
        document = tomlkit.parse(text)
        if (table := _find(document, path[:depth])) is None:
            continue
        table[_NEW_KEY] = _PLACEHOLDER
        added = tomlkit.dumps(document).replace(_NEW_KEY, tomlkit.key(path[depth:]).as_string())
        for found in (_moved_up(text, added), added):
            with suppress(ValueError):
                if _find(tomllib.loads(found), path) == _PLACEHOLDER:
                    return found
    raise ValueError(path)


def _moved_up(text: str, with_key: str) -> str:
    """tomlkit adds a key below the comments that introduce the next table."""
    lines, added = text.split("\n"), with_key.split("\n")
    place = next(index for index, line in enumerate(added) if _PLACEHOLDER in line)
    line = added[place]
    if not line.endswith(f'"{_PLACEHOLDER}"'):  # inside an inline table
        return with_key
    while not added[place - 1].strip() or added[place - 1].strip().startswith("#"):
        place -= 1
    return "\n".join([*lines[:place], line, *lines[place:]])


def _value_text(value: Sequence[BackoffRow] | bool, old: str) -> str:
    """With the comments that stood among the old rows."""
    if isinstance(value, bool):
        return str(value).lower()
    cells = [f"{{ used = {row.used:g}, db = {row.db:g} }}" for row in value]
    lines = [*filter(None, map(_comment, old.split("\n"))), *(f"{cell}," for cell in cells)]
    if len(lines) > min(len(cells), 2):
        return "[\n" + "".join(f"    {line}\n" for line in lines) + "]"
    return f"[{', '.join(cells)}]"


def _comment(line: str) -> str:
    """Rows hold no text, so the first # starts one."""
    return "".join(line.partition("#")[1:])
