"""A log of uplinks as one device's transmissions, in order of time and each once."""

import sqlite3
import zlib
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from guard.errors import Assumption, InputError
from sim.logs.capture.transmitters import Transmitter, busiest_taken, choose
from sim.logs.spool import Records, Spool, no_room
from sim.logs.uplinks.messages import Uplink, read_uplink
from sim.logs.uplinks.objects import CutShortError, read_objects

MAX_DEVICES = 100_000

_SENT = np.dtype([("start_us", "i8"), ("duration_us", "i8"), ("frequency_hz", "i8")])
_HEARD = np.dtype([*_SENT.descr, ("device", "i8")])
# A device repeats a frame only after both receive windows, so a copy that comes sooner is the network's.
_COPY_WITHIN_US = 500_000
_MAX_COPIES = 64  # that are compared
_MAX_COUNTER_STEP = 16_384  # LoRaWAN 1.0's MAX_FCNT_GAP; a longer step is a new session

_Row = tuple[int, int, int, int, int, int, int]  # device, end_us, frequency, counter, checksum, two durations


@dataclass(frozen=True)
class Uplinks:
    transmitter: str  # several are joined by commas
    sent: (
        Spool  # never empty: start_us in Unix time, duration_us and frequency_hz; in order, never overlapping
    )
    airtime_us: int
    others: tuple[Transmitter, ...]  # busiest first
    networks: list[str]
    duplicates: int
    skipped: int  # messages that are not uplinks
    missing: int  # by the frame counters
    warnings: list[str]

    @property
    def left_out(self) -> str:
        return f"Duplicates dropped: {self.duplicates:,}. Other messages skipped: {self.skipped:,}."

    def rows(self) -> Iterator[tuple[int, int, int]]:
        return (row for chunk in self.sent for row in chunk.tolist())


@dataclass
class _Device:
    number: int
    name: str
    counts: Counter[str] = field(default_factory=Counter)
    may_be_hex: bool = True  # every payload so far
    shows_hex: bool = False  # one payload is most unlikely to be base64

    def note(self, uplink: Uplink) -> None:
        self.counts["computed"] += uplink.computed
        if uplink.hex_us is None:
            self.may_be_hex &= not uplink.payload
        elif not self.shows_hex:
            self.counts["either way"] += 1
            self.shows_hex = len(uplink.payload) % 4 == 2 or sum(map(str.isdigit, uplink.payload)) >= 8


def read_uplinks(path: str | PathLike[str], transmitter: str | Iterable[str] | None = None) -> Uplinks:
    """Read what these devices sent, as one; by default the busiest. Raises InputError."""
    log = _Log(Path(path))
    try:
        # SQLite sorts on disk, so memory stays flat in whatever order the messages come.
        with closing(sqlite3.connect("")) as database:
            database.execute("CREATE TABLE up (device, end_us, hz, counter, checksum, duration_us, hex_us)")
            database.executemany("INSERT INTO up VALUES (?, ?, ?, ?, ?, ?, ?)", log.rows())
            heard = log.sift(database.execute("SELECT * FROM up ORDER BY end_us, rowid"))
    except sqlite3.OperationalError as error:
        raise no_room(error, log.path) from error

    ranking = [Transmitter(key, own.counts["sent"], own.counts["us"]) for key, own in log.devices.items()]
    ranking.sort(key=lambda known: (-known.airtime_us, known.address))
    chosen = choose(log.path, transmitter, ranking, {own.name: key for key, own in log.devices.items()})
    devices = [log.devices[known.address] for known in chosen]
    counts = sum((device.counts for device in devices), Counter[str]())
    name, others = (
        ", ".join(known.address for known in chosen),
        [each for each in ranking if each not in chosen],
    )
    warnings = log.warnings(devices, counts)
    if others and not transmitter:
        warnings.append(busiest_taken(name, others))
    return Uplinks(
        transmitter=name,
        sent=Spool(_SENT, _laid_out(heard, [device.number for device in devices]), log.path),
        airtime_us=counts["us"],
        others=tuple(others),
        networks=list(log.networks),
        duplicates=counts["duplicates"],
        skipped=log.skipped,
        missing=counts["missing"],
        warnings=warnings,
    )


class _Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.devices: dict[str, _Device] = {}
        self.networks: dict[str, None] = {}
        self.skipped = 0
        self._is_cut = False
        self._first_us: int | None = None

    def rows(self) -> Iterator[_Row]:
        """An uplink with no time gets that of the one before it, or 0 for that of the first."""
        end_us = 0
        for uplink in self._uplinks():
            if not (device := self.devices.get(uplink.device)):
                if len(self.devices) == MAX_DEVICES:
                    cause = f"holds more than the limit of {MAX_DEVICES:,} devices"
                    raise InputError(cause, "Export the messages of one device.", self.path)
                device = self.devices[uplink.device] = _Device(len(self.devices), uplink.name[:200])
            device.note(uplink)
            self.networks[uplink.network] = None
            if uplink.end_us is None:
                device.counts["untimed"] += 1
            end_us, self._first_us = uplink.end_us or end_us, self._first_us or uplink.end_us
            checksum = zlib.crc32(uplink.payload.encode(errors="replace"))
            durations_us = uplink.duration_us, uplink.hex_us or uplink.duration_us
            yield device.number, end_us, uplink.frequency_hz, uplink.counter, checksum, *durations_us
        if not self.devices:
            cause = (
                f"holds no uplink of The Things Stack, ChirpStack or Helium ({self.skipped:,} other messages)"
            )
            raise InputError(cause, "Save the uplink messages as JSON, one to a line.", self.path)
        if self._first_us is None:
            fix = "Add each message's time of arrival, as a key 'time' like 2024-03-01T10:00:00Z."
            raise InputError("no uplink says when it was received", fix, self.path)

    def sift(self, rows: Iterable[_Row]) -> Spool:
        """Without duplicates, and counted. `rows` are in order of time."""
        return Spool.of_rows(_HEARD, self._without_duplicates(rows), self.path)

    def warnings(self, devices: list[_Device], counts: Counter[str]) -> list[str]:
        unheard = "uplinks that no gateway heard are missing from the log"
        if counts["missing"]:
            unheard += f" (the frame counters skip {counts['missing']:,}, beside the {counts['sent']:,} here)"
        lost = [f"{unheard}, and so are joins and the repeats that the network dropped"]
        if counts["computed"]:
            lost.append(
                "where the network gives no airtime, it is computed with no MAC commands in the header, "
                "which can add 15 bytes"
            )
        if counts["untimed"]:
            lost.append(f"uplinks with no time ({counts['untimed']:,}) count right after the one above them")
        if self._is_cut:
            lost.append("the file is cut short, and was read to its last whole message")
        warnings: list[str] = list(map(Assumption, lost))
        if any(device.may_be_hex and device.shows_hex for device in devices):
            warnings.append("the payloads are written in hexadecimal, and were read as that")
        elif any(device.may_be_hex and device.counts["either way"] for device in devices):
            warnings.append("the payloads may be hexadecimal, but count as base64, which is longer")
        return warnings

    def _uplinks(self) -> Iterator[Uplink]:
        try:
            for line, message in read_objects(self.path):
                try:
                    uplink = read_uplink(message)
                except InputError as error:
                    raise InputError(error.cause, error.fix, self.path, f"line {line}") from None
                if uplink:
                    yield uplink
                else:
                    self.skipped += 1
        except CutShortError:
            self._is_cut = True

    def _without_duplicates(self, rows: Iterable[_Row]) -> Iterator[tuple[int, int, int, int]]:
        devices = list(self.devices.values())
        latest: dict[int, deque[tuple[int, tuple[int, int, int]]]] = {}  # by device: end_us and what was sent
        for number, end_us, frequency_hz, counter, checksum, duration_us, hex_us in rows:
            device, frame = devices[number], (counter, frequency_hz, checksum)
            end_us = end_us or self._first_us or 0
            duration_us = hex_us if device.may_be_hex and device.shows_hex else duration_us
            recent = latest.setdefault(number, deque(maxlen=_MAX_COPIES))
            if recent and 1 < (step := counter - recent[-1][1][0]) <= _MAX_COUNTER_STEP:
                device.counts["missing"] += step - 1
            while recent and abs(end_us - recent[0][0]) >= max(duration_us, _COPY_WITHIN_US):
                recent.popleft()
            if any(frame == earlier for _, earlier in recent):
                device.counts["duplicates"] += 1
                continue
            recent.append((end_us, frame))
            device.counts["sent"] += 1
            device.counts["us"] += duration_us
            yield end_us - duration_us, duration_us, frequency_hz, number


def _laid_out(heard: Spool, devices: list[int]) -> Iterator[Records]:
    """A server's delays make frames seem to overlap. Moving the later one keeps all the airtime."""
    free_us = 0
    for chunk in heard:
        own = chunk[np.isin(chunk["device"], devices)][list(_SENT.names or ())].astype(_SENT)
        if len(own):
            before_us = np.cumsum(own["duration_us"]) - own["duration_us"]
            own["start_us"] = before_us + np.maximum.accumulate(own["start_us"] - before_us).clip(min=free_us)
            free_us = int(own["start_us"][-1] + own["duration_us"][-1])
            yield own
