"""Output files, which appear whole or not at all."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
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
def open_output(path: Path) -> Iterator[TextIO]:
    """Open a UTF-8 file for writing, with no newline translation. Raises InputError if that fails."""
    fix = "Name a file in a folder that exists and can be written."
    if path.exists() and not path.is_file():
        raise InputError("cannot be written: it is not a regular file", fix, path)
    try:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", fix, path) from error


def csv_text(text: str) -> str:
    """A cell that a spreadsheet shows as text and never runs as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def csv_cell(name: str) -> str:
    """`csv_text`, quoted where it must be."""
    text = csv_text(name)
    # Semicolons and tabs are quoted too: a spreadsheet may split at them, and start a formula there.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]|^ | $', text) else text
