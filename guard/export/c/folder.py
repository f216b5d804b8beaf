"""The folder that `txguard export --format c` writes."""

import os
import secrets
import shutil
from pathlib import Path

from guard.errors import InputError
from guard.export.c.device_source import DeviceSource
from guard.files import bundled

_MARK = "Written by txguard export, and replaced by the next."
_COMMENTS = {".c": "// {}", ".h": "// {}", ".ld": "/* {} */", ".md": "<!-- {} -->", "": "# {}"}
_FILES = (
    "README.md",
    "txguard.c",
    "txguard.h",
    "reference/Makefile",
    "reference/board.h",
    "reference/board_mps2.c",
    "reference/board_mps2.ld",
    "reference/calls.c",
    "reference/calls.h",
    "reference/main.c",
    "reference/string.c",
)


def write_folder(source: DeviceSource, folder: Path) -> list[str]:
    """Returns the files' names. In a folder that exists, only those of an earlier export are replaced.

    Raises InputError, with nothing changed, if another file is in the way or one cannot be written.
    """
    texts = {name: (bundled.FIRMWARE / name).read_text("utf-8") for name in _FILES}
    texts |= {"txguard_device.c": source.source(), "txguard_device.h": source.header()}
    try:
        _write(texts, folder)
    except OSError as error:
        fix = "Name a folder inside one that exists and can be written."
        raise InputError(f"cannot be written: {error.strerror or error}", fix, folder) from error
    return sorted(texts)


def _write(texts: dict[str, str], folder: Path) -> None:
    for name in texts:
        _check_free(folder / name)
    target = Path(os.path.realpath(folder))
    exists = target.exists()
    scratch = (target if exists else target.parent) / f".txguard.{secrets.token_hex(4)}.part"
    scratch.mkdir()
    try:
        for name, text in texts.items():
            path = scratch / name
            path.parent.mkdir(exist_ok=True)
            path.write_text(f"{_COMMENTS[path.suffix].format(_MARK)}\n{text}", "utf-8", newline="")
        if not exists:
            scratch.rename(target)
            return
        for parent in {(target / name).parent for name in texts}:
            parent.mkdir(exist_ok=True)
            if not os.access(parent, os.W_OK):
                raise PermissionError(f"{parent.name} is read-only")
        for name in texts:
            (scratch / name).replace(target / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _check_free(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if _MARK.encode() in file.readline(200):
                return
    if os.path.lexists(path):
        fix = "Move it away, or export to another folder."
        raise InputError("is in the way, and no export wrote it", fix, path)
