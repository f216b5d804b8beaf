"""A run's serial traffic as JSON lines, and its replay.

The first line says how the run began. Each other is something that the host did, or a reading of the
clock with whatever had arrived by then. Given those readings, a run is deterministic.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TextIO

from pydantic import ConfigDict, Field, TypeAdapter

from guard import InputError
from guard.files.toml import Section, TomlFile
from hil.bench import Bench, Port, boards_of
from hil.drivers import DRIVERS
from hil.errors import Alarm
from hil.link.ports import PortKind
from hil.link.wires import Wake, Wires

_Hex = Annotated[str, Field(pattern=r"^([0-9a-f]{2})*$")]
_Us = Annotated[int, Field(ge=0, le=2**61)]
_ALARM = TypeAdapter(Alarm, config=ConfigDict(allow_inf_nan=False))
REVISION = 3  # the release, for how its guard, runner and drivers act. One that names none is of the first
_FIX = "Give a file that `txguard hil --transcript` wrote."


class Header(Section):
    format: Literal[1] = 1
    device: str
    recorded: str  # date and time
    radios: dict[str, Port]
    port_kinds: dict[str, PortKind]  # by radio
    virtual_time: bool
    traffic: str | None
    seed: Annotated[int, Field(ge=0)]
    duration_us: _Us | None
    capture_radio: str | None
    transmitter: str | None
    loop: bool
    store: Annotated[list[_Hex], Field(min_length=2, max_length=2)] | None  # its banks at the start
    off_time_us: _Us
    left_on: list[str]
    left_on_us: _Us
    revision: int = 1
    was_killed: bool = False
    guarded: bool = True


class Mismatch(Exception):
    """A replayed run did not do what the recorded one did."""


class Outdated(Mismatch):
    """The same, where the recording is from before a correction. That is nobody's fault."""


class _Codec:
    """Text protocols are written as text, the others as hexadecimal."""

    def __init__(self, bench: Bench) -> None:
        self._is_text = {
            name: DRIVERS[bench[radios[0]].driver].TEXT for name, radios in boards_of(bench).items()
        }

    def encode(self, board: str, data: bytes) -> str:
        return data.decode("latin-1") if self._is_text[board] else data.hex(" ")

    def decode(self, board: str, text: str) -> bytes:
        return text.encode("latin-1") if self._is_text[board] else bytes.fromhex(text)


class Recorder:
    """Wires that write down what passes. A full disk is reported afterwards, so it cannot hinder a stop."""

    def __init__(self, wires: Wires, header: Header, stream: TextIO) -> None:
        self.failure: OSError | None = None
        self._wires = wires
        self._codec = _Codec(header.radios)
        self._stream = stream
        self._now_us = 0
        self._note(header.model_dump())

    def open(self, board: str) -> None:
        self._wires.open(board)
        self._note({"time_us": self._now_us, "open": board})

    def write(self, board: str, data: bytes) -> None:
        self._wires.write(board, data)
        self._note({"time_us": self._now_us, "sent": {board: self._codec.encode(board, data)}})

    def wait(self, until_us: int) -> Wake:
        wake = self._wires.wait(until_us)
        self._now_us = wake.now_us
        heard = {board: self._codec.encode(board, data) for board, data in wake.heard.items()}
        news = {"heard": heard, "broken": wake.broken, "signal": wake.signal, "alarm": wake.alarm}
        self._note({"time_us": wake.now_us} | {key: value for key, value in news.items() if value})
        return wake

    def note_late(self, alarm: Alarm) -> None:
        """One that the meter's last readings raised, after the run had ended."""
        self._note({"time_us": self._now_us, "alarm": alarm, "late": True})

    def _note(self, entry: Mapping[str, object]) -> None:
        try:
            if self.failure is None:
                self._stream.write(json.dumps(entry) + "\n")
        except OSError as error:
            self.failure = error


class Replayer:
    """Wires that answer from a transcript. From the first difference on, every port is broken."""

    def __init__(self, path: Path, lines: Iterator[bytes]) -> None:
        self.failure: Mismatch | InputError | None = None
        self.matched_until_us = 0
        self._path = path
        self._lines = (numbered for numbered in enumerate(lines, 1) if numbered[1].strip())
        self._number = 0
        self._now_us = 0
        entry = self._next()
        if not entry or "radios" not in entry:
            raise InputError("is not a transcript", _FIX, path)
        self.header = TomlFile(str(path), "", entry).validate(Header)
        if any(port.driver not in DRIVERS for port in self.header.radios.values()):
            raise InputError("names an unknown driver", _FIX, path)
        self._codec = _Codec(self.header.radios)

    def open(self, board: str) -> None:
        self._expect({"open": board})

    def write(self, board: str, data: bytes) -> None:
        self._expect({"sent": {board: self._codec.encode(board, data)}})

    def wait(self, until_us: int) -> Wake:
        if self.failure is None:
            entry = self._next()
            if entry is None or "sent" in entry or "open" in entry:
                self._differ("waits", entry)
            elif wake := self._wake(entry):
                if not (wake.heard or wake.broken or wake.signal or wake.alarm) and wake.now_us < until_us:
                    self._differ(f"waits until {until_us} us", entry)
                self._now_us = self.matched_until_us = wake.now_us
                return wake
        self._now_us += 100_000
        return Wake(self._now_us, {}, dict.fromkeys(boards_of(self.header.radios), "the replay has ended"))

    def finish(self) -> str:
        """Returns the text of a late alarm, if there is one.

        Raises Mismatch unless the whole transcript was reproduced, and InputError if it is damaged.
        """
        late = ""
        while self.failure is None and (entry := self._next()) is not None:
            if "late" in entry and (wake := self._wake(entry)) and wake.alarm:
                late = wake.alarm.text
            else:
                self._differ("has ended", entry)
        if self.failure:
            raise self.failure
        return late

    def _wake(self, entry: dict[str, Any]) -> Wake | None:
        try:
            heard = {board: self._codec.decode(board, text) for board, text in entry.get("heard", {}).items()}
            broken = {board: str(why) for board, why in entry.get("broken", {}).items()}
            alarm = _ALARM.validate_python(entry["alarm"]) if "alarm" in entry else None
            wake = Wake(int(entry["time_us"]), heard, broken, int(entry.get("signal", 0)), alarm)
            if self._now_us <= wake.now_us < 2**61:
                return wake
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            pass
        self._damaged()
        return None

    def _expect(self, action: dict[str, object]) -> None:
        if self.failure is None:
            entry = self._next()
            if entry is None or any(entry.get(key) != value for key, value in action.items()):
                self._differ(f"has {json.dumps(action)}", entry)

    def _differ(self, what: str, entry: dict[str, Any] | None) -> None:
        recorded = f"has {json.dumps(entry):.200}" if entry else "has ended"
        text = f"{self._path}: line {self._number}: the replay {what:.200}, where the transcript {recorded}"
        if self.header.revision >= REVISION:
            self.failure = self.failure or Mismatch(text)
            return
        has_esp = any(port.driver == "esp-cert-test" for port in self.header.radios.values())
        corrected = (
            "the guard and the esp-cert-test driver have"
            if has_esp and self.header.revision < 2
            else "the guard has"
        )
        self.failure = self.failure or Outdated(
            f"the transcript is from an earlier release, and {corrected} since been corrected. It matches "
            f"for {self._now_us / 1e6:.3f} s. From there txguard now acts otherwise, or else the device has "
            f"changed. Record it again ({text})"
        )

    def _next(self) -> dict[str, Any] | None:
        self._number, line = next(self._lines, (self._number, b""))
        try:
            if line and isinstance(entry := json.loads(line), dict):
                return entry
        except (ValueError, RecursionError):
            pass
        if line:
            self._damaged()
        return None

    def _damaged(self) -> None:
        self.failure = InputError("is no line of a transcript", _FIX, self._path, f"line {self._number}")


@contextmanager
def open_replay(path: Path) -> Iterator[Replayer]:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", _FIX, path) from None
    with stream:
        yield Replayer(path, stream)
