"""What one run on real ports leaves for the next, so that starting again does not refill the budget.

Beside the guard's store lies a note of when the last run ended, and of any radio that it did not see stop.
"""

import hashlib
import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from guard import Device, FileStore, InputError, Store
from guard.files import bundled
from guard.files.output import open_output
from guard.kernel.record import MAGIC


class Past(NamedTuple):
    store: Store | None = None
    off_time_us: int = 0
    left_on: tuple[str, ...] = ()  # radios
    left_on_us: int = 0  # for how long
    was_killed: bool = False  # the last run


def default_store(device: Device) -> Path:
    """One for each device file, in the user's state folder."""
    root = os.getenv("XDG_STATE_HOME") or os.getenv("LOCALAPPDATA") or Path.home() / ".local" / "state"
    is_bundled = device.file in bundled.bundled_names("devices") and not Path(device.file).is_file()
    identity = device.file if is_bundled else Path(device.file).resolve()
    name = re.sub(r"[^\w-]", "_", Path(device.file).stem)[:40]
    return Path(root) / "txguard" / f"{name}-{hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]}.store"


def store_files(path: Path) -> tuple[Path, Path, Path]:
    """The store, its note and its lock."""
    return path, Path(f"{path}.json"), Path(f"{os.path.realpath(path)}.lock")


class History:
    def __init__(self, path: Path, radios: Iterable[str]) -> None:
        _, self._path, _ = store_files(path)
        self._now_us = _clocks_us()
        self._then_us, self._ended, left_on = self._now_us, True, []
        try:
            note = json.loads(self._path.read_bytes())
            self._then_us = int(note["wall_us"]), int(note["monotonic_us"])
            self._ended, left_on = note["ended"] is True, list(note["may_be_on"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            self._then_us, self._ended, left_on = (0, 0), False, list(radios)
        # Either clock may have jumped. Time is credited by the slower, and charged by the faster.
        wall_us, monotonic_us = (now - then for now, then in zip(self._now_us, self._then_us, strict=True))
        off_time_us = max(min(wall_us, monotonic_us if monotonic_us >= 0 else self._now_us[1]), 0)
        self.past = Past(
            FileStore(path),
            off_time_us if self._ended else 0,
            tuple(radio for radio in radios if radio in left_on),
            max(wall_us, monotonic_us, 0),
            not self._ended,
        )

    def begin(self, endless: Iterable[str]) -> None:
        """Before any start command. Should this process be killed, the `endless` radios would stay on."""
        left_on = self.past.left_on
        self._write(self._then_us if left_on else self._now_us, False, {*left_on, *endless})

    def end(self, started: bool, may_be_on: Iterable[str]) -> None:
        if started:
            self._write(_clocks_us(), True, may_be_on)
        else:  # the guard was never used, so the next run starts from the same past
            self._write(self._then_us, self._ended, self.past.left_on)

    def _write(self, clocks_us: tuple[int, int], ended: bool, may_be_on: Iterable[str]) -> None:
        note = {
            "wall_us": clocks_us[0],
            "monotonic_us": clocks_us[1],
            "ended": ended,
            "may_be_on": sorted(may_be_on),
        }
        with open_output(self._path) as stream:
            json.dump(note, stream)


@contextmanager
def open_history(path: Path, device: Device) -> Iterator[History]:
    """Raises InputError if the store cannot be written, is some other file, or is in use."""
    *_, lock_path = store_files(path)
    with ExitStack() as held:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                with path.open("rb") as existing:
                    # With a lock file beside it, it is a damaged store, and the guard deals with that.
                    if existing.read(len(MAGIC)) not in (b"", MAGIC) and not lock_path.exists():
                        fix = "Name another file."
                        raise InputError("is not a store, and would be overwritten", fix, path)
            held.enter_context(FileStore(path).reserved())
        except BlockingIOError:
            raise InputError("another run is using this store", "Wait until it has ended.", path) from None
        except OSError as error:
            cause = f"the store cannot be kept: {error.strerror}"
            raise InputError(cause, "Name another with --store.", path) from None
        yield History(path, device.radios)


def _clocks_us() -> tuple[int, int]:
    return time.time_ns() // 1000, time.monotonic_ns() // 1000
