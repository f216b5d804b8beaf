"""The transmission file: requests going in, and logs coming out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from guard.device import Device
from guard.errors import Assumption, InputError
from guard.files.output import csv_cell, open_output
from guard.log import Batch
from guard.rules.base import Unproven
from guard.units import US_PER_S, format_us
from sim.logs.sheets.calendar import Calendar
from sim.logs.sheets.doubts import Told
from sim.logs.sheets.sheet import assumed_heading, open_sheet
from sim.logs.spool import Spool
from sim.logs.transmission_columns import HEADER_FIX, check_renamed, header_score
from sim.logs.transmission_modes import Names, Placer, Reading
from sim.logs.transmission_order import Timeline, Timer, false_pauses, timelines_of
from sim.logs.transmission_rows import RECORD, RowReader

# start_us, radio, mode, power_dbm, duration_us
NamedRow = tuple[int, str, str | None, float | None, int]

_ROUNDING_DB = 0.05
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

    def ruled_out(self, *, as_requests: bool = False) -> list[str]:
        """What the device cannot have sent: the log or the device file is wrong. Requests may ask more."""
        device = self.placer.device
        found: list[str] = []
        lowest_dbm, highest_dbm, longest_us = np.full((3, len(device.modes)), [[np.inf], [-np.inf], [0]])
        for batch in self.batches():
            np.minimum.at(lowest_dbm, batch.mode, batch.power_dbm)
            np.maximum.at(highest_dbm, batch.mode, batch.power_dbm)
            np.maximum.at(longest_us, batch.mode, batch.duration_us.astype(float))
        for mode, low, high, span_us in zip(device.modes, lowest_dbm, highest_dbm, longest_us, strict=True):
            radio, logged = device.radios[mode.radio], f"{mode.key} is logged"
            if low < mode.min_power_dbm - _ROUNDING_DB:
                said = f"{logged} at {low:.4g} dBm, under its min_power_dbm of {mode.min_power_dbm:g}"
                found.append(Assumption(f"{said}. That is taken for the power sent, and not one received"))
            if high > mode.power_dbm + _ROUNDING_DB and not as_requests:
                said = f"{logged} at {high:.4g} dBm, over its power_dbm of {mode.power_dbm:g}"
                found.append(Assumption(f"{said}. That counts as written, and is taken to be allowed"))
            if radio.states_max_burst and span_us > radio.longest_grant_us and not as_requests:
                said = f"{logged} as sending for {format_us(span_us)}"
                said += f", over its max_burst_ms of {radio.max_burst_us / 1000:g}"
                # WiFi and Bluetooth send many short frames, which a log may well sum into one row.
                as_many = Assumption(f"{said}. It is taken for many bursts")
                found.append(Unproven(said) if radio.kind == "srd" else as_many)
        return found

    def first_reading_warnings(self) -> list[str]:
        """For a use that takes the first reading, as requests, and tries no other."""
        found = [*self.warnings, *filter(None, [self.timelines[0].assumption])]
        found += self.ruled_out(as_requests=True)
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
    told: Told | None = None,
) -> Log:
    """`given` stands in for blank cells, and `timer` says what a step back in time means.

    Raises InputError for a bad file. A radio may overlap itself only in a file of requests.
    """

    def read(marks: set[str]) -> tuple[Spool, RowReader]:
        with open_sheet(file, header_score, HEADER_FIX, told=told) as sheet:
            sheet.mark.settled = marks
            reader = RowReader(sheet, Placer(device, given))
            return Spool(RECORD, map(reader.read, sheet.chunks()), file), reader

    file = Path(path)
    check_renamed(told.renamed if told else ())
    reads = [read(set())]
    # 900.000 us is as likely to be grouped: of the readings that are possible, take that with more airtime.
    if reads[0][1].sheet.mark.may_group and file.is_file():
        with suppress(InputError):
            reads.append(read({"..", ",,"}))
        for each in sorted(reads, key=lambda read: -sum(part["duration_us"].sum() for part in read[0])):
            with suppress(InputError):
                return _log(*each, timer, as_requests)
    return _log(*reads[0], timer, as_requests)


def _log(rows: Spool, reader: RowReader, timer: Timer | None, as_requests: bool) -> Log:
    placer = reader.placer
    timelines = timelines_of(rows, reader.times, placer, timer, as_requests=as_requests)
    first_us = int(timelines[0].rows.read(0, 1)["start_us"].sum())
    origin_us = first_us if reader.times.stamped else 0
    calendar = reader.times.calendar(first_us)
    warnings = [*reader.warnings(), *placer.warnings()]
    if timer != "steady":
        warnings += false_pauses(rows, reader.times, Assumption if as_requests else Unproven)
    return Log(timelines, placer, warnings, calendar and calendar.later(origin_us / US_PER_S), origin_us)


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
    with open_output(path) as stream:
        stream.write(_header_line(_HEADER, warnings))
        for start_us, radio, mode, power_dbm, duration_us in rows:
            names = f"{csv_cell(radio)},{csv_cell(mode or '')}"
            power = "" if power_dbm is None else repr(float(power_dbm))
            stream.write(f"{_seconds(start_us)},{names},{power},{_seconds(duration_us)}\n")


def write_frequency_rows(
    path: Path, radio: str, rows: Iterable[tuple[int, int, int]], warnings: Iterable[str]
) -> None:
    """Rows of start_us, duration_us and frequency in Hz."""
    name = csv_cell(radio)
    with open_output(path) as stream:
        stream.write(_header_line(f"{_HEADER},frequency_mhz", warnings))
        for start_us, duration_us, hz in rows:
            stream.write(f"{_seconds(start_us)},{name},,,{_seconds(duration_us)},{hz / 1e6},\n")


def _header_line(header: str, warnings: Iterable[str]) -> str:
    """Assumptions stand in a last heading, which leaves the rows as they are and outlasts any of them."""
    assumed = [each for each in warnings if isinstance(each, Assumption)]
    return f"{header},{csv_cell(assumed_heading(assumed))}\n" if assumed else f"{header}\n"


def _seconds(time_us: int) -> str:
    if time_us < 0:
        return f"-{_seconds(-time_us)}"
    return f"{time_us // US_PER_S}.{time_us % US_PER_S:06}"
