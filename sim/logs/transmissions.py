"""The transmission file: requests going in, and logs coming out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from guard.device import Device
from guard.errors import Assumption, InputError
from guard.files.output import csv_cell, open_output
from guard.log import Batch
from guard.units import US_PER_S
from sim.logs.sheets.calendar import Calendar
from sim.logs.sheets.sheet import assumed_heading, open_sheet
from sim.logs.spool import Spool
from sim.logs.transmission_modes import Names, Placer, Reading
from sim.logs.transmission_order import Timeline, Timer, timelines_of
from sim.logs.transmission_rows import HEADER_FIX, RECORD, RowReader, header_score

# start_us, radio, mode, power_dbm, duration_us
NamedRow = tuple[int, str, str | None, float | None, int]

_HEADER = "time_s,radio,mode,power_dbm,duration_s"


@dataclass(frozen=True)
class Log:
    """Transmissions that were read and checked, with each way of reading what the file leaves open."""

    timelines: list[Timeline]  # two, if its times may be right or may have started again
    placer: Placer
    warnings: list[str]
    calendar: Calendar | None = None
    origin_us: int = 0
    sender: str = ""  # whose transmissions were taken from a recording of several
    span_us: int | None = None  # of a recording that also holds the silence at its end

    def batches(self, timeline: Timeline | None = None, reading: Reading | None = None) -> Iterator[Batch]:
        """In order of start. Times are rounded to the microsecond, and durations up."""
        pairs = np.array(reading or self.placer.taken(), np.int64)
        full_dbm = np.array([mode.power_dbm for mode in self.placer.device.modes])
        for records in (timeline or self.timelines[0]).rows:
            state, mode = pairs[records["kind"]].T
            # 0.000123 s is a hair over 123 us as a float, which must not cost a microsecond.
            duration_us = np.ceil(records["duration_us"] * (1 - 1e-15) - 1e-6).clip(min=1).astype(np.int64)
            power_dbm = np.where(np.isnan(records["power_dbm"]), full_dbm[mode], records["power_dbm"])
            yield Batch(records["start_us"] - self.origin_us, duration_us, mode, state, power_dbm)

    def first_reading_warnings(self) -> list[str]:
        """For a use that takes the first reading and tries no other."""
        found = [*self.warnings, *filter(None, [self.timelines[0].assumption])]
        if left_open := self.placer.left_open():
            found.append(Assumption(left_open) if self.placer.worse() else left_open)
        return found


def load_transmissions(
    path: str | PathLike[str],
    device: Device,
    *,
    given: Names | None = None,
    timer: Timer | None = None,
    as_requests: bool = False,
) -> Log:
    """`given` stands in for blank cells, and `timer` says what a step back in time means.

    Raises InputError for a bad file. A radio may overlap itself only in a file of requests.
    """
    path = Path(path)
    read = _read(path, Placer(device, given))
    if read.open_mark and path.is_file():  # a pipe cannot be read again
        with suppress(InputError):
            read = _higher(read, _read(path, Placer(device, given), read.open_mark), timer)
    rows, reader, placer, _ = read
    timelines, warnings = timelines_of(rows, reader.times, placer, timer, as_requests=as_requests)
    first_us = int(timelines[0].rows.read(0, 1)["start_us"].sum())
    origin_us = first_us if reader.times.stamped else 0
    calendar = reader.times.calendar(first_us)
    warnings = [*reader.warnings(), *placer.warnings(), *warnings]
    return Log(timelines, placer, warnings, calendar and calendar.later(origin_us / US_PER_S), origin_us)


class _Read(NamedTuple):
    rows: Spool
    reader: RowReader
    placer: Placer
    open_mark: str


def _read(path: Path, placer: Placer, grouping: str = "") -> _Read:
    """`grouping` is a mark to take as one that groups thousands."""
    with open_sheet(path, header_score, HEADER_FIX) as sheet:
        if grouping:
            sheet.mark.settled = {"..", ",,"}
        reader = RowReader(sheet, placer)
        rows = Spool(RECORD, map(reader.read, sheet.chunks()), path)
    return _Read(rows, reader, placer, "." if sheet.mark.doubts(("ms", "us", "ns")) else "")


def _higher(decimal: _Read, grouped: _Read, timer: Timer | None) -> _Read:
    """Of those in which no radio overlaps itself, the one with more airtime, or else with closer times."""
    for read in sorted([decimal, grouped], key=lambda r: -sum(part["duration_us"].sum() for part in r.rows)):
        with suppress(InputError):
            timelines_of(read.rows, read.reader.times, read.placer, timer, as_requests=False)
            return read
    return decimal


def read_transmissions(
    path: str | PathLike[str],
    device: Device,
    *,
    allow_overlap: bool = False,
    warnings: list[str] | None = None,
) -> Iterator[Batch]:
    """The file's first reading. What was ignored or assumed is added to `warnings` before the first batch."""
    log = load_transmissions(path, device, as_requests=allow_overlap)
    if warnings is not None:
        warnings += [warning for warning in log.first_reading_warnings() if warning not in warnings]
    yield from log.batches()


@contextmanager
def write_transmissions(
    path: str | PathLike[str], device: Device, warnings: Iterable[str] = ()
) -> Iterator[Callable[[Batch], None]]:
    """Yield a function that appends a batch. The file appears only if the block ends well."""
    names = [f"{csv_cell(mode.radio)},{csv_cell(mode.name)}" for mode in device.modes]
    has_states = len(device.states) > 1
    ends = [f",{csv_cell(state)}\n" for state in device.states] if has_states else ["\n"]
    with open_output(Path(path)) as stream:

        def write(batch: Batch) -> None:
            powers, power_index = np.unique(batch.power_dbm, return_inverse=True)
            power_texts = [repr(power_dbm) for power_dbm in powers.tolist()]
            durations, duration_index = np.unique(batch.duration_us, return_inverse=True)
            duration_texts = [_seconds(duration_us) for duration_us in durations.tolist()]
            columns = (batch.start_us, batch.mode, power_index, duration_index, batch.state)
            lines = [
                f"{_seconds(start_us)},{names[mode]},{power_texts[power]},{duration_texts[span]}{ends[state]}"
                for start_us, mode, power, span, state in zip(*(c.tolist() for c in columns), strict=True)
            ]
            stream.write("".join(lines))

        stream.write(_header_line(f"{_HEADER},state" if has_states else _HEADER, warnings))
        yield write


def write_named_rows(
    path: str | PathLike[str], rows: Iterable[NamedRow], warnings: Iterable[str] = ()
) -> None:
    """Write a transmission file with no device at hand. A mode or power of None is left blank."""
    lines = (
        f"{_seconds(start_us)},{csv_cell(radio)},{csv_cell(mode or '')},"
        f"{'' if power_dbm is None else repr(float(power_dbm))},{_seconds(duration_us)}"
        for start_us, radio, mode, power_dbm, duration_us in rows
    )
    _write_lines(Path(path), _HEADER, lines, warnings)


def write_frequency_rows(
    path: Path, radio: str, rows: Iterable[tuple[int, int, int]], warnings: Iterable[str]
) -> None:
    """Rows of start_us, duration_us and frequency in Hz."""
    name = csv_cell(radio)
    lines = (
        f"{_seconds(start_us)},{name},,,{_seconds(span_us)},{hz / 1e6}," for start_us, span_us, hz in rows
    )
    _write_lines(path, f"{_HEADER},frequency_mhz", lines, warnings)


def _write_lines(path: Path, header: str, lines: Iterable[str], warnings: Iterable[str]) -> None:
    with open_output(path) as stream:
        stream.write(_header_line(header, warnings))
        for line in lines:
            stream.write(f"{line}\n")


def _header_line(header: str, warnings: Iterable[str]) -> str:
    """Assumptions stand in a last heading, which leaves the rows as they are and outlasts any of them."""
    assumed = [each for each in warnings if isinstance(each, Assumption)]
    return f"{header},{csv_cell(assumed_heading(assumed))}\n" if assumed else f"{header}\n"


def _seconds(time_us: int) -> str:
    if time_us < 0:
        return f"-{_seconds(-time_us)}"
    return f"{time_us // US_PER_S}.{time_us % US_PER_S:06}"
