"""The devices, scenarios and benches that are found by bare name, and the C that ships with txguard."""

from os import PathLike, fspath
from pathlib import Path
from typing import Literal

from guard.errors import InputError, suggest

Folder = Literal["devices", "scenarios", "benches"]


def _data_folder(name: str) -> Path:
    """A wheel holds it with our prefix, and a clone without."""
    root = Path(__file__).resolve().parents[2]
    return root / f"txguard_{name}" if (root / f"txguard_{name}").is_dir() else root / name


FIRMWARE = _data_folder("firmware")
_CONFIGS = _data_folder("configs")
RELEASES = (1, 2)  # the earlier ones


def bundled_names(folder: Folder) -> list[str]:
    return sorted(path.stem for path in (_CONFIGS / folder).glob("*.toml"))


def as_released(name: str, release: int) -> Path | None:
    """A bundled device's file in one of RELEASES, if it has changed since. Stored records may be of it."""
    if name not in bundled_names("devices") or Path(name).is_file():
        return None
    # A folder holds the files that the next release changed.
    paths = (_CONFIGS / "devices" / "released" / str(n) / f"{name}.toml" for n in RELEASES if n >= release)
    return next((path for path in paths if path.is_file()), None)


def find(folder: Folder, name: str | PathLike[str]) -> Path:
    """The file at `name` if there is one, or else the bundled file of that name."""
    name = fspath(name)
    path = Path(name)
    names = bundled_names(folder)
    if name in names and not path.is_file():
        return _CONFIGS / folder / f"{name}.toml"
    if not path.exists():
        fix = f"Check the path, or name one of the bundled {folder}. {suggest(name, names)}"
        raise InputError("no such file", fix, name)
    return path
