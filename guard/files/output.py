"""Output files, which appear whole or not at all."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from os import PathLike
from pathlib import Path
from typing import TextIO

from guard.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block ends well, and is removed if not."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def open_output(path: str | PathLike[str]) -> Iterator[TextIO]:
    """Open a UTF-8 file for writing, with no newline translation. Raises InputError if that fails."""
    path, fix = Path(path), "Name a file in a folder that exists and can be written."
    if path.exists() and not path.is_file():
        raise InputError("cannot be written: it is not a regular file", fix, path)
    try:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            yield stream
    except OSError as error:
        fix = "Free some space." if error.errno == errno.ENOSPC else fix
        raise InputError(f"cannot be written: {error.strerror or error}", fix, path) from error


def write_kept(path: Path, content: bytes, unless: bytes = b"") -> list[str]:
    """Write a file that the user may not expect to lose. Returns a warning if a backup was made.

    None is needed of a file that is empty, or holds `content` or `unless`.
    """
    warnings = []
    with open_output(path) as stream:
        stream.buffer.write(content)
        stream.flush()
        if path.is_file() and not any(_holds(path, known) for known in (b"", content, unless)):
            warnings.append(f"{path} was replaced; what it held is kept as {keep_copy(path)}")
    return warnings


def keep_copy(path: Path) -> Path:
    """Copy a file to the first free name of NAME.bak, NAME.2.bak and so on. Raises OSError."""
    names = (Path(f"{path}.bak" if number == 1 else f"{path}.{number}.bak") for number in count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    with replacing(backup) as scratch:
        shutil.copyfile(path, scratch)
    return backup


def _holds(path: Path, content: bytes) -> bool:
    return path.stat().st_size == len(content) and path.read_bytes() == content


def check_writable(path: Path) -> None:
    """Refuse, before a long run, an output that has no place to go."""
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError("cannot be written", "Name a file in a folder that exists.", path)


def check_apart(outputs: Iterable[Path | None], inputs: Iterable[str | PathLike[str] | None]) -> None:
    """Refuse an output that would replace an input, or another output."""
    taken = {_identity(Path(name)) for name in inputs if name and Path(name).is_file()}
    for path in filter(None, outputs):
        if _identity(path) in taken:
            raise InputError("this run already reads or writes that file", "Choose another name.", path)
        taken.add(_identity(path))


def _identity(path: Path) -> object:
    """The same for all names of one file. Of new files, names that differ only in case may be one."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else str(path.resolve()).casefold()


def csv_text(text: str) -> str:
    """A cell that a spreadsheet shows as text and never runs as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def csv_cell(name: str) -> str:
    """`csv_text`, quoted where it must be."""
    text = csv_text(name)
    # Semicolons and tabs are quoted too: a spreadsheet may split at them, and start a formula there.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]|^ | $', text) else text
