"""TOML files checked against a pydantic model, with errors that name the line and the fix."""

import hashlib
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, get_args

import tomlkit
from pydantic import BaseModel, ConfigDict, ValidationError

from guard.errors import InputError, key_path, suggest
from guard.files.text import decode, guessed_code_page, read_blocks

MAX_BYTES = 2**20
# tomllib takes a kilobyte for each part of a dotted key, and more for each part before it.
MAX_KEY_PARTS = 16
MAX_KEY_DOTS = 100_000  # in the whole file
_MOST_FAULTS = 12  # that one error lists
MAX_ITEMS = 200_000  # of all lists; pydantic takes a kilobyte to refuse each

UNKNOWN_KEY = "unknown key"

Keys = Sequence[str | int]
Model = TypeVar("Model", bound=BaseModel)

_KEY = re.compile(r"""[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*'""")
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_RIGHT_FILE = "Check that it is the right file."
_DOTTED = re.compile(r"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++)++")


class Section(BaseModel):
    """A table of a file: no unknown keys, no NaN, and no text taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


@dataclass(frozen=True)
class TomlFile:
    name: str
    text: str
    data: dict[str, Any]
    content: bytes = field(default=b"", compare=False, repr=False)  # as saved, if it was read from a file
    sha256: str = field(default="", compare=False)  # of the file's bytes; empty if it was read from none
    code_page: str | None = field(default=None, compare=False)  # that was guessed, if it is not Unicode
    has_lines: bool = field(default=True, compare=False)  # False if the text was made from a dictionary

    @classmethod
    def read(cls, path: Path, name: object = None) -> "TomlFile":
        blocks = list(read_blocks(path, MAX_BYTES))
        file, content = cls.parse("".join(decode(blocks, path)), str(name or path)), b"".join(blocks)
        sha256 = hashlib.sha256(content).hexdigest()
        return replace(file, content=content, sha256=sha256, code_page=guessed_code_page(path))

    @classmethod
    def parse(cls, text: str, name: str) -> "TomlFile":
        _check_size(text, name)
        try:
            return cls(name, text, tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).removesuffix(")").partition(" (at ")
            fix = 'Put text in straight "quotes", give numbers a decimal point and no unit, and a key once.'
            if name_of := _foreign_character(text, place):
                cause, fix = f"it has a {name_of} here", "Type it again as its plain ASCII form."
            raise InputError(f"not valid TOML: {cause}", fix, name, place) from None

    @classmethod
    def of(cls, data: Mapping[str, Any], what: str) -> "TomlFile":
        """The file that a dictionary stands for. A key whose value is None is left out."""
        try:
            return replace(cls.parse(tomlkit.dumps(_plain(data)), what), has_lines=False)
        except (TypeError, RecursionError) as error:
            fix = "Use only numbers, text, lists and dictionaries."
            raise InputError(f"cannot be read: {error!s:.200}", fix, what) from None

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.data)
        except ValidationError:
            raise together(self.faults(model)) from None

    def faults(self, model: type[BaseModel]) -> list[InputError]:
        """The first few ways in which the file does not fit the model."""
        version = self.data.get("format")
        if type(version) is int and version > 1:
            raise self.error(
                ["format"], f"format {version} is newer than this txguard reads", "Upgrade txguard."
            )
        try:
            model.model_validate(self.data)
        except ValidationError as failure:
            errors = failure.errors(include_url=False, include_context=False)
            # A misspelt key also leaves one missing; the misspelling is the cause.
            if any(error["type"] == "extra_forbidden" for error in errors):
                errors = [error for error in errors if error["type"] != "missing"]
            return [self._fault(model, error) for error in errors[: _MOST_FAULTS + 1]]
        return []

    def _fault(self, model: type[BaseModel], error: Mapping[str, Any]) -> InputError:
        keys, kind = error["loc"], error["type"]
        if kind == "extra_forbidden":
            fix = suggest(str(keys[-1]), _keys_at(model, keys[:-1]))
            if keys[-1] in model.model_fields:
                fix = "Move it to the top of the file, above the first [table]."
            elif isinstance(error["input"], dict) and str(keys[-1])[:1].isdigit() and keys[1:]:
                fix = f'If the dot is part of a name, quote that: "{keys[-2]}.{keys[-1]}".'
            return self.error(keys, UNKNOWN_KEY, fix)
        if kind == "missing":
            return self.error(keys, "is missing", "Add it.")
        wanted = re.sub(
            r"^(Value error, )|(?<=dictionary) or instance.*| after validation.*", "", error["msg"]
        )
        wanted = re.sub(r"^\w+ should", "It should", wanted).replace("valid dictionary", "table")
        if kind == "list_type" and isinstance(keys[-1], int):
            wanted = 'It should be a list within the list, as in [["a", "b"]]'
        try:
            shown = f"{error['input']!r:.80}"
        except ValueError:  # Python will not print a number of thousands of digits
            shown = "so large a number"
        return self.error(keys, f"{shown} is not allowed", f"{wanted.rstrip('.')}.")

    def error(self, keys: Keys, cause: str, fix: str) -> InputError:
        line = self._line_of(keys) if self.has_lines else None
        return InputError(cause, fix, self.name, f"line {line}, {key_path(keys)}" if line else key_path(keys))

    def check_known(self, keys: Keys, what: str, name: str, known: Collection[str]) -> None:
        """Raises InputError, with the nearest known name, unless `name` is one."""
        if name not in known:
            raise self.error(keys, f"unknown {what} '{name}'", suggest(name, known))

    def _line_of(self, keys: Keys) -> int | None:
        """The line that sets the longest prefix of `keys`."""
        best_depth, best_line = 0, None
        for number, path in self._paths():
            if len(path) > best_depth and path == list(keys[: len(path)]):
                best_depth, best_line = len(path), number
        return best_line

    def _paths(self) -> Iterator[tuple[int, list[str | int]]]:
        table: list[str | int] = []
        seen: dict[str, int] = {}
        for number, line in enumerate(map(str.strip, self.text.split("\n")), 1):
            if line.startswith("["):
                header = line.partition("]")[0]
                table = _split(header)
                if line.startswith("[["):
                    seen[header] = seen.get(header, -1) + 1
                    table.append(seen[header])
                yield number, table
            elif "=" in line and not line.startswith("#"):
                yield number, table + _split(line.partition("=")[0])


def together(faults: list[InputError], hint: str = "") -> InputError:
    """One error for the faults of one file."""
    first = faults[0]
    if len(faults) == 1:
        return InputError(first.cause, f"{first.fix} {hint}".strip(), first.file, first.place)
    lines = [f"  {InputError(fault.cause, fault.fix, place=fault.place)}" for fault in faults[:_MOST_FAULTS]]
    if len(faults) > _MOST_FAULTS:
        lines.append("  and more.")
    return InputError("\n".join(["there are several faults:", *lines, hint]).strip(), file=first.file)


def _plain(value: Any) -> Any:
    """With Python's own types in place of numpy's, and text in place of paths."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _check_size(text: str, name: str) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if bare.count(",") > MAX_ITEMS:
        raise InputError(f"the lists hold more than the limit of {MAX_ITEMS:,} items", _RIGHT_FILE, name)
    total = 0
    for dotted in _DOTTED.finditer(bare):
        dots = dotted[0].count(".")
        total += dots if dots > 1 or not dotted[0].lstrip("-")[:1].isdigit() else 0  # not a number's
        if dots >= MAX_KEY_PARTS or total > MAX_KEY_DOTS:
            cause = f"a key has more than the limit of {MAX_KEY_PARTS} parts"
            if dots < MAX_KEY_PARTS:
                cause = f"the keys hold more than the limit of {MAX_KEY_DOTS:,} dots"
            line = bare.count("\n", 0, dotted.start()) + 1
            raise InputError(cause, _RIGHT_FILE, name, f"line {line}")


def _foreign_character(text: str, place: str) -> str:
    """The name of a look-alike at "line 1, column 2", such as pasting from a page brings."""
    found = re.fullmatch(r"line (\d+), column (\d+)", place)
    char = text.split("\n")[int(found[1]) - 1][int(found[2]) - 1 :][:1] if found else ""
    return "" if char.isascii() or char.isalpha() else unicodedata.name(char, "").lower()


def _split(dotted: str) -> list[str | int]:
    return [key.strip("\"'") for key in _KEY.findall(dotted)]


def _keys_at(model: type[BaseModel], keys: Keys) -> list[str]:
    """The keys that the table at `keys` may hold."""
    skip = False
    for key in keys:
        if skip or isinstance(key, int) or key not in model.model_fields:
            skip = False
            continue
        annotation = model.model_fields[key].annotation
        skip = "dict[" in str(annotation)  # the next key is a name that the user chose
        model = next(_models_in(annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
