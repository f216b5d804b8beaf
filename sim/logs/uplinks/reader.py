"""A network's export as one sender's transmissions, in order of time and each once."""

import heapq
import sqlite3
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import groupby
from os import PathLike
from pathlib import Path

import numpy as np

from guard.budgets import brief_list
from guard.errors import Assumption, InputError
from guard.units import US_PER_S
from sim.logs.capture.transmitters import Transmitter, choose
from sim.logs.sheets.source import CHUNK_ROWS
from sim.logs.spool import Spool, no_room
from sim.logs.uplinks.frames import NO_COUNTER, Frame, read_frame
from sim.logs.uplinks.objects import CutShortError, read_objects
from sim.logs.uplinks.paths import messages_in
from sim.logs.uplinks.senders import Channel, Device, Senders, merged
from sim.logs.uplinks.shapes import SHAPES

_SENT = np.dtype([("start_us", "i8"), ("duration_us", "i8"), ("frequency_hz", "i8")])
# A device repeats a frame only after both receive windows, so a copy that comes sooner is the network's.
_COPY_WITHIN_US = 500_000
_MAX_COPIES = 64  # that are compared
_MAX_COUNTER_STEP = 16_384  # LoRaWAN 1.0's MAX_FCNT_GAP; a longer step is a new session
_TICKS = 1 << 32
_MOST_AHEAD_US = 130 * US_PER_S  # a gateway is given a downlink at most one beacon period early
_HOUR_US = 3600 * US_PER_S

Sent = tuple[int, int, int]  # start_us, duration_us, frequency_hz
Judge = Callable[[Iterator[Sent], dict[int, Channel]], float]  # how near one sender comes to its limits

# By what is counted for each device
_DOUBTS = {
    "no options": "where the network gives no airtime, it is computed with no MAC commands in the header, "
    "which can add 15 bytes",
    "no size": "uplinks with no size ({:,}) count as the longest that their rate allows",
    "by address": "a device that is known only by its address counts as another after each join",
    "by ticks": "times come from the gateway's counter, which is taken never to have restarted",
    "untimed": "frames with no time ({:,}) count right after the one above them",
}


@dataclass(frozen=True)
class Uplinks:
    transmitter: str  # several are joined by commas
    sent: Spool  # start_us, duration_us and frequency_hz. Never empty, in order, and never overlapping
    airtime_us: int
    others: tuple[Transmitter, ...]  # worst first
    networks: list[str]
    duplicates: int
    skipped: int  # messages that hold no frame
    missing: int  # by the frame counters
    warnings: list[str]
    channels: dict[int, Channel] = field(default_factory=dict)  # by frequency in Hz

    @property
    def left_out(self) -> str:
        return f"Duplicates dropped: {self.duplicates:,}. Other messages skipped: {self.skipped:,}."

    @property
    def has_dates(self) -> bool:
        """Whether times are Unix times, and not those of a gateway's counter."""
        return bool(self.sent.read(0, 1)["start_us"][0] > 1e9 * US_PER_S)

    def rows(self) -> Iterator[Sent]:
        return (row for chunk in self.sent for row in chunk.tolist())


def read_uplinks(
    path: str | PathLike[str], transmitter: str | Iterable[str] | None = None, *, judge: Judge | None = None
) -> Uplinks:
    """Read what these senders sent, as one. Raises InputError.

    By default that is the worst of them by `judge`, or else the one with the most airtime in any hour.
    """
    log = _Log(Path(path))
    heard, devices = log.read(), log.senders.devices

    def badness(device: Device) -> tuple[float, int]:
        if judge and not transmitter and len(devices) > 1:
            return judge(_laid_out(heard, [device]), device.channels), device.busiest_hour_us
        return 0, device.busiest_hour_us

    worst_first = sorted(devices.values(), key=badness, reverse=True)
    ranking = [Transmitter(own.key, own.counts["sent"], own.counts["us"]) for own in worst_first]
    chosen = choose(log.path, transmitter, ranking, {own.name: key for key, own in devices.items()})
    taken = [devices[known.address] for known in chosen]
    counts = sum((device.counts for device in taken), Counter[str]())
    name = ", ".join(known.address for known in chosen)
    others = [each for each in ranking if each not in chosen]
    warnings = log.warnings(taken, counts)
    if others and not transmitter:
        rest = f"--transmitter can name or add {brief_list([other.address for other in others])}"
        worst = f"each of the {len(ranking):,} senders was judged alone, and {name} is the worst. {rest}"
        busiest = Assumption(f"only {name} counts, as it has the most airtime in any hour. {rest}")
        warnings.append(worst if judge else busiest)
    return Uplinks(
        transmitter=name,
        sent=Spool.of_rows(_SENT, _laid_out(heard, taken), log.path),
        airtime_us=counts["us"],
        others=tuple(others),
        networks=list(log.networks),
        duplicates=counts["duplicates"],
        skipped=log.skipped,
        missing=counts["missing"],
        warnings=warnings,
        channels=merged(*(device.channels for device in taken)),
    )


class _Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.senders = Senders(path)
        self.networks: dict[str, None] = {}
        self.skipped = 0
        self._strange_lines: list[str] = []  # the first few with text, or with a frame of no known shape
        self._is_cut = False
        self._first_us: int | None = None

    def read(self) -> Spool:
        """Each frame once, by sender and then by time."""
        try:
            # SQLite sorts on disk, so memory stays flat in whatever order the messages come.
            with closing(sqlite3.connect("")) as database:
                database.execute("CREATE TABLE up (device, end_us, hz, counter, shape, checksum, us, hex_us)")
                database.executemany("INSERT INTO up VALUES (?, ?, ?, ?, ?, ?, ?, ?)", self._rows())
                owners = self.senders.unite()
                database.create_function("owner", 1, lambda number: owners[number].number)
                query = "SELECT owner(device) AS own, * FROM up ORDER BY own, end_us, us DESC, rowid"
                return Spool.of_rows(_SENT, self._by_sender(database.execute(query), owners), self.path)
        except sqlite3.OperationalError as error:
            raise no_room(error, self.path) from error

    def warnings(self, devices: list[Device], counts: Counter[str]) -> list[str]:
        lost = []
        if counts["uplinks"]:
            skip = f" (the frame counters skip {counts['missing']:,}, beside the {counts['sent']:,} here)"
            lost.append(
                f"uplinks that no gateway heard are missing from the log{skip if counts['missing'] else ''}, "
                "and so are any joins and repeats that the export leaves out"
            )
        lost += [doubt.format(counts[key]) for key, doubt in _DOUBTS.items() if counts[key]]
        if self._strange_lines:
            lines = ", ".join(self._strange_lines)
            lost.append(f"text and messages that are not understood are left out, as in line {lines}")
        if self._is_cut:
            lost.append("the file is cut short, and was read to its last whole message")
        warnings: list[str] = list(map(Assumption, lost))
        if any(device.may_be_hex and device.shows_hex for device in devices):
            warnings.append("the payloads are written in hexadecimal, and were read as that")
        elif any(device.may_be_hex and device.counts["either way"] for device in devices):
            warnings.append("the payloads may be hexadecimal, but count as base64, which is longer")
        return warnings

    def _rows(self) -> Iterator[tuple[int | None, ...]]:
        """A frame with no time gets that of the one before it, if there is one."""
        end_us, ticks_us = None, None
        for frame in self._frames():
            self.networks[frame.shape.network] = None
            time_us = frame.time_us
            if frame.ticks_us is not None:
                time_us = ticks_us = _unwrapped_us(frame.ticks_us, ticks_us)
            if time_us is not None:
                end_us = time_us + frame.duration_us * frame.shape.is_downlink
                self._first_us = self._first_us or end_us
            form = zlib.crc32(frame.shape.marks.encode()), zlib.crc32(frame.payload.encode(errors="replace"))
            durations_us = frame.duration_us, frame.hex_us or frame.duration_us
            yield (
                self.senders.of(frame).number,
                end_us,
                frame.frequency_hz,
                frame.counter,
                *form,
                *durations_us,
            )
        if not self.networks:
            known = ", ".join(dict.fromkeys(shape.network for shape in SHAPES))
            cause = f"holds no uplink or downlink ({self.skipped:,} other messages)"
            raise InputError(cause, f"Save the JSON of one of these: {known}.", self.path)
        if self._first_us is None:
            fix = "Add each message's time of arrival, as a key 'timestamp' like 2024-03-01T10:00:00Z."
            raise InputError("no uplink says when it was received", fix, self.path)

    def _frames(self) -> Iterator[Frame]:
        try:
            for line, value in read_objects(self.path):
                found = list(messages_in(value))
                frames = [(shape, own) for shape, own in found if shape and "unless" not in own]
                self.skipped += value is not None and not frames
                if len(self._strange_lines) < 3 and (value is None or not all(shape for shape, _ in found)):
                    self._strange_lines.append(f"{line:,}")
                try:
                    yield from (read_frame(shape, values) for shape, values in frames)
                except InputError as error:
                    raise InputError(error.cause, error.fix, self.path, f"line {line}") from None
        except CutShortError:
            self._is_cut = True

    def _by_sender(self, rows: Iterable[tuple[int, ...]], owners: list[Device]) -> Iterator[Sent]:
        first_row = 0
        for number, own in groupby(rows, key=lambda row: row[0]):
            device, hour, hour_us = owners[number], deque[Sent](), 0
            device.first_row = first_row
            for sent in self._without_copies(device, (row[2:] for row in own)):
                hour.append(sent)
                hour_us += sent[1]
                while hour[0][0] <= sent[0] - _HOUR_US:
                    hour_us -= hour.popleft()[1]
                device.busiest_hour_us = max(device.busiest_hour_us, hour_us)
                device.counts["sent"] += 1
                device.counts["us"] += sent[1]
                yield sent
            first_row += device.counts["sent"]

    def _without_copies(self, device: Device, rows: Iterable[tuple[int, ...]]) -> Iterator[Sent]:
        """Events of two shapes carry one payload encrypted and plain, and its counter in 16 bits or in 32."""
        recent: deque[tuple[int, tuple[int, int], int, int]] = deque(maxlen=_MAX_COPIES)
        last_counter = NO_COUNTER
        for end_us, hz, counter, shape, checksum, duration_us, hex_us in rows:
            end_us = end_us or self._first_us or 0
            duration_us = hex_us if device.may_be_hex and device.shows_hex else duration_us
            while recent and abs(end_us - recent[0][0]) >= max(duration_us, _COPY_WITHIN_US):
                recent.popleft()
            frame = (hz, counter % (1 << 16))
            if any(same == frame and (kind != shape or crc == checksum) for _, same, kind, crc in recent):
                device.counts["duplicates"] += 1
                continue
            recent.append((end_us, frame, shape, checksum))
            if last_counter != NO_COUNTER and 1 < counter - last_counter <= _MAX_COUNTER_STEP:
                device.counts["missing"] += counter - last_counter - 1
            last_counter = counter
            yield end_us - duration_us, duration_us, hz


def _unwrapped_us(ticks_us: int, last_us: int | None) -> int:
    """The nearest time that the counter can show, which is the worst for an average."""
    if last_us is None:
        return ticks_us % _TICKS + _TICKS  # a whole turn on, so that a step back stays above zero
    return last_us + (ticks_us - last_us + _MOST_AHEAD_US) % _TICKS - _MOST_AHEAD_US


def _laid_out(heard: Spool, devices: list[Device]) -> Iterator[Sent]:
    """A server's delays make frames seem to overlap. Moving the later one keeps all the airtime."""

    def rows_of(device: Device) -> Iterator[Sent]:
        end = device.first_row + device.counts["sent"]
        for first in range(device.first_row, end, CHUNK_ROWS):
            yield from heard.read(first, min(CHUNK_ROWS, end - first)).tolist()

    free_us = 0
    for start_us, duration_us, hz in heapq.merge(*map(rows_of, devices), key=lambda sent: sent[0] + sent[1]):
        start_us = max(start_us, free_us)
        free_us = start_us + duration_us
        yield start_us, duration_us, hz
