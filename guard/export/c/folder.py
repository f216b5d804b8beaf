"""The folder that `txguard export --format c` writes."""

import os
import secrets
import shutil
from pathlib import Path, PurePath

from guard.errors import InputError
from guard.export.c.device_source import DeviceSource
from guard.export.c.names import prefixed
from guard.files import bundled
from guard.native.build import joined

_MARK = "Written by txguard export, and replaced by the next."
_COMMENTS = {".c": "// {}", ".h": "// {}", ".ld": "/* {} */", ".md": "<!-- {} -->"}
_GUARD = ("README.md", "txguard.c", "txguard.h", "txguard_flash.c", "txguard_flash.h")
# These use the names of a device that has no prefix.
_REFERENCE = ("reference/Makefile", "reference/*.[ch]", "reference/*.ld")
_PORTS = ("ports/*.[ch]",)
# A user may well have written files of these names, and the guard builds without ours.
_OPTIONAL = (
    "CMakeLists.txt",
    "LICENSE",
    "idf_component.yml",
    "library.*",
    "zephyr/*",
    "examples/*.[ch]",
    "examples/*.toml",
)


def write_folder(
    source: DeviceSource, folder: Path, prefix: str = "", warnings: list[str] | None = None
) -> list[str]:
    """Returns the files' names. In a folder that exists, only those of an earlier export are replaced.

    A `prefix` gives the device names of its own, so that it can join others in the folder.
    Raises InputError, with nothing changed, if another file is in the way or one cannot be written.
    """
    optional = _matching(_OPTIONAL)
    names = (*_GUARD, *optional, *(() if prefix else _matching(_REFERENCE + _PORTS)))
    texts = {name: (bundled.FIRMWARE / name).read_text("utf-8") for name in names}
    texts |= {name: joined(bundled.FIRMWARE, name) for name in ("txguard.h", "txguard.c")}
    for name, text in (("txguard_device.c", source.source()), ("txguard_device.h", source.header())):
        texts[prefixed(name, prefix)] = prefixed(text, prefix)
    texts = {name: _marked(name, text) for name, text in texts.items()}
    try:
        # An example's device file may have become the user's own, and be what is exported now.
        own = os.path.realpath(source.device.file)
        texts = {name: text for name, text in texts.items() if os.path.realpath(folder / name) != own}
        theirs = [name for name, text in texts.items() if _is_users(folder / name, text)]
        if needed := [name for name in theirs if name not in optional]:
            fix = "Move it away, or export to another folder."
            raise InputError("is in the way, and no export wrote it", fix, folder / needed[0])
        said = [f"{folder / name} is kept as it is, since no export wrote it" for name in theirs]
        said += [
            f"{path} was exported with another version of the guard. Export that device again"
            for path in _outdated_devices(texts, folder)
        ]
        texts = {name: text for name, text in texts.items() if name not in theirs}
        _write(texts, folder)
    except OSError as error:
        fix = "Name a folder inside one that exists and can be written."
        raise InputError(f"cannot be written: {error.strerror or error}", fix, folder) from error
    if warnings is not None:
        warnings += said
    return sorted(texts)


def _matching(patterns: tuple[str, ...]) -> list[str]:
    root = bundled.FIRMWARE
    return [path.relative_to(root).as_posix() for pattern in patterns for path in sorted(root.glob(pattern))]


def _marked(name: str, text: str) -> str:
    """The first line says who wrote the file. The licence stays word for word."""
    if name.endswith(".json"):
        return text.replace("{", f'{{ "comment": "{_MARK}",', 1)
    comment = _COMMENTS.get(PurePath(name).suffix, "# {}").format(_MARK)
    return text if name == "LICENSE" else f"{comment}\n{text}"


def _is_users(path: Path, text: str) -> bool:
    if not path.is_file():
        return os.path.lexists(path)
    with path.open("rb") as file:
        return _MARK.encode() not in file.readline(200) and not _holds(path, text)


def _holds(path: Path, text: str) -> bool:
    """Whatever a version control system has made of the line ends."""
    return path.is_file() and path.read_text("utf-8", "replace") == text


def _outdated_devices(texts: dict[str, str], folder: Path) -> list[Path]:
    """Other devices in the folder, if this export changes the guard under them."""
    if all(_holds(folder / name, texts[name]) for name in ("txguard.h", "txguard.c")):
        return []
    return sorted(path for path in folder.glob("txguard_device*.c") if path.name not in texts)


def _write(texts: dict[str, str], folder: Path) -> None:
    target = Path(os.path.realpath(folder))
    exists = target.exists()
    scratch = (target if exists else target.parent) / f".txguard.{secrets.token_hex(4)}.part"
    scratch.mkdir()
    try:
        for name, text in texts.items():
            path = scratch / name
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, "utf-8", newline="")
        if not exists:
            scratch.rename(target)
            return
        parents = {(target / name).parent for name in texts}
        for parent in filter(os.path.lexists, parents):
            if not parent.is_dir() or not os.access(parent, os.W_OK):
                raise PermissionError(f"{parent.name} is not a folder that can be written")
        for parent in parents:
            parent.mkdir(exist_ok=True)
        for name in texts:
            (scratch / name).replace(target / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
