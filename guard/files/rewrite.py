"""A user's device file with new back-off tables, and all else as it was: comments, line ends and encoding."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from guard.device import BackoffRow, Device
from guard.errors import InputError
from guard.files import bundled
from guard.files.device_file import parse_device
from guard.formats.output import write_kept
from guard.formats.text import decode, guessed_code_page, read_blocks
from guard.formats.toml import MAX_BYTES, TomlFile

Tables = Mapping[str, Sequence[BackoffRow]]  # by radio

# With the byte order named, a byte-order mark is one more character, and so is kept.
_UNICODE = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_MARK = "\ufeff"
_PLACEHOLDER = "the new table goes here"


@dataclass(frozen=True)
class DeviceText:
    file: TomlFile
    encoding: str
    mark: str
    newline: str

    @classmethod
    def read(cls, source: str | PathLike[str]) -> "DeviceText":
        """From a path or a bundled name. Raises InputError."""
        path = bundled.find("devices", source)
        blocks = list(read_blocks(path, MAX_BYTES))
        file = TomlFile.parse("".join(decode(blocks, path)), str(source))
        for encoding in (guessed_code_page(path) or _UNICODE[0], *_UNICODE):
            with suppress(UnicodeDecodeError):
                text = b"".join(blocks).decode(encoding)
                if text.removeprefix(_MARK).split() == file.text.split():
                    newline = "\r\n" if 2 * text.count("\r\n") > text.count("\n") else "\n"
                    return cls(file, encoding, _MARK * text.startswith(_MARK), newline)
        return cls(file, "utf-8", "", "\n")

    @classmethod
    def of(cls, device: Device) -> "DeviceText":
        """The file that a device was read from, with the tables that it has now.

        Raises InputError if the device differs from it in more than its tables, distance and rules.
        """
        if device.source:
            text = cls(device.source, "utf-8", "", "\n")
            with suppress(InputError):  # the file on disk, if it is unchanged, knows its encoding
                on_disk = cls.read(device.source.name)
                text = on_disk if on_disk.file.text == device.source.text else text
            tables = {name: radio.backoff for name, radio in device.radios.items()}
            if tables.keys() == text.file.data["radios"].keys():
                file = TomlFile.parse(text.with_tables(tables), text.file.name)
                read = parse_device(file, distance_cm=device.given_distance_cm, rules=device.rules)
                if replace(read, warnings=device.warnings) == device:
                    return replace(text, file=file)
        fix = "Make the change in a device file, and name that."
        raise InputError("the device no longer matches its file, which this works on", fix, device.file)

    def with_tables(self, tables: Tables) -> str:
        """The text with these radios' tables replaced. Raises InputError rather than change anything else."""
        wanted, text = deepcopy(self.file.data), self.file.text
        with suppress(TOMLKitError, ValueError):
            for name, rows in tables.items():
                radio, listed = wanted["radios"][name], [{"used": row.used, "db": row.db} for row in rows]
                if listed != radio.get("backoff", []):
                    radio["backoff"] = listed
                    text = _replaced(_without_row_tables(text, name), name, rows)
            if tomllib.loads(text) == wanted:
                return text
        fix = "Give each radio one [radios.NAME] table, with its modes right after it."
        raise InputError("the back-off tables cannot be placed in this layout", fix, self.file.name)

    def write(self, path: Path, tables: Tables) -> list[str]:
        """Returns a warning if that replaces another device's file."""
        own, new = (
            (self.mark + text.replace("\n", self.newline)).encode(self.encoding)
            for text in (self.file.text, self.with_tables(tables))
        )
        return write_kept(path, new, unless=own)


def _without_row_tables(text: str, name: str) -> str:
    """Of [[radios.NAME.backoff]] tables only the comments stay: tomlkit would drop those that follow too."""
    lines, inside = [], False
    for line in text.split("\n"):
        code = line.strip()
        if code.startswith("["):
            inside = False
            with suppress(ValueError):
                inside = tomllib.loads(code) == {"radios": {name: {"backoff": [{}]}}}
        if not inside or not code or code.startswith("#"):
            lines.append(line)
        elif comment := _comment(code.rpartition("]]")[2] if code.startswith("[") and "#" in name else code):
            lines.append(comment)
    return "\n".join(lines)


def _with_key(text: str, name: str) -> str:
    """tomlkit would add the key below the comments that introduce the next table."""
    document: Any = tomlkit.parse(text)
    if "backoff" in document["radios"][name]:
        return text
    document["radios"][name]["backoff"] = _PLACEHOLDER
    lines, added = text.split("\n"), tomlkit.dumps(document).split("\n")
    place = next(index for index, line in enumerate(added) if _PLACEHOLDER in line)
    if not added[place].endswith(f'"{_PLACEHOLDER}"'):  # inside an inline table
        return "\n".join(added)
    line = added[place]
    while not added[place - 1].strip() or added[place - 1].strip().startswith("#"):
        place -= 1
    return "\n".join([*lines[:place], line, *lines[place:]])


def _replaced(text: str, name: str, rows: Sequence[BackoffRow]) -> str:
    document: Any = tomlkit.parse(_with_key(text if text.endswith("\n") else f"{text}\n", name))
    radio = document["radios"][name]
    old = radio["backoff"].as_string()
    cells = [f"{{ used = {row.used:g}, db = {row.db:g} }}" for row in rows]
    lines = [*filter(None, map(_comment, old.split("\n"))), *(f"{cell}," for cell in cells)]
    if len(lines) > min(len(cells), 2):
        radio["backoff"] = tomlkit.array("[\n" + "".join(f"    {line}\n" for line in lines) + "]")
    else:
        radio["backoff"] = tomlkit.array(f"[{', '.join(cells)}]")
    return tomlkit.dumps(document)


def _comment(line: str) -> str:
    """Rows hold no text, so the first # starts one."""
    return "".join(line.partition("#")[1:])
