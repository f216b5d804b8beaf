"""A power meter's log of time and power."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard.errors import Assumption, InputError, suggest
from sim.logs.sheets.calendar import Calendar
from sim.logs.sheets.cells import Heading, fold, heading, is_figure, quote, unit_named
from sim.logs.sheets.column import POWER_MW, TIME_US, Column
from sim.logs.sheets.sheet import Sheet, open_sheet
from sim.logs.sheets.source import Chunk, place
from sim.logs.sheets.times import Times
from sim.logs.unread import cells_of, may_add, not_read, unread_columns

MAX_OFFSET_DB = 200
OFFSET_FIX = "Give the path loss with --offset-db, or 0 if the samples allow for it"
MAX_POWER_MW = 1e10
# A zeroed sensor wanders round 0 W. Below both of these, a reading is no longer that noise.
NOISE_MW = 1e-3
NOISE_SHARE = 0.01  # of the log's highest reading

SAMPLE = np.dtype([("time_us", "f8"), ("power_mw", "f8")])

_MARKER = 9e37  # SCPI sends 9.91e37 for "no result", and 9.9e37 with a sign for infinity
_NO_READING_DBM = -999  # what scripts write both for no signal and for no answer
_LOSS = re.compile(r"(?:atten|loss|offset|coupl|\bpad\b)\D{0,30}[0.,]*[1-9]")  # a setting that is not 0
_MISSING = ("", "nan", "n/a", "na", "#n/a", "null", "none", "-", "--", "---", "ol", "overload", "over range")
_OVERLOAD = re.compile(r"(?<!no )(?<![a-z])(?:over[ _-]?(?:load|range|flow)|ovld?\b|ol\b|saturated|clipp)")
_TIME_WORDS = {"time", "timestamp", "datetime", "elapsed", "t"}
_POWER_WORDS = {"power", "pwr", "level", "reading", "amplitude", "forward", "fwd", "p"}
# What a meter also logs in dBm or mW, but is not the power that was sent
_OTHER_WORDS = {"reflected", "refl", "reverse", "rev", "density", "cm2", "m2", "cm", "kg", "sar"}
_TIME_UNIT_FIX = "Give --time-unit s, ms or us. If these are a spreadsheet's dates, format them as such."
_STALLED_FIX = (
    "If the meter's timer wrapped or restarted, or its clock lacks AM and PM, make the times run on. "
    "Else sort the log, or export it with more digits in its times."
)
_HEADER_FIX = "A log has a column of times and one of powers, under a row like time_s,power_dbm."


class Samples(NamedTuple):
    time_us: NDArray[np.float64]  # since the first sample, strictly increasing
    power_mw: NDArray[np.float64]  # with the offset applied; NaN where the sample is missing


@dataclass
class Findings:
    """What reading a log found beside its samples. It is whole after the last of them."""

    note: str = ""  # which columns were taken
    warnings: list[str] = field(default_factory=list)
    calendar: Calendar | None = None
    doubts: list[str] = field(default_factory=list)  # that matter if nothing else says what the radio sent
    highest_mw: float = 0  # with the offset
    has_offset: bool = False


def read_samples(
    path: str | PathLike[str],
    *,
    time_column: str | int | None = None,
    power_column: str | int | None = None,
    time_unit: str | None = None,
    unit: str | None = None,
    offset_db: float | None = None,
    findings: Findings | None = None,
) -> Iterator[Samples]:
    """The log in chunks. A column is given by name or by number from 1. `offset_db` is added to each power.

    Raises InputError for a bad log, possibly after its last chunk: use no result until it is read through.
    """
    path, has_offset, offset_db = Path(path), offset_db is not None, offset_db or 0.0
    time_unit = _option_unit(time_unit, TIME_US, "--time-unit")
    unit = _option_unit(unit, POWER_MW, "--unit")
    if not abs(offset_db) <= MAX_OFFSET_DB:
        fix = f"Give the path loss, from -{MAX_OFFSET_DB} to {MAX_OFFSET_DB} dB."
        raise InputError(f"{offset_db:g} is out of range", fix, place="--offset-db")

    def score(cells: Sequence[str]) -> int:
        times = _candidates(cells, time_column, TIME_US, _TIME_WORDS)
        powers = _candidates(cells, power_column, POWER_MW, _POWER_WORDS)
        return 2 * bool(times and powers and len({*times, *powers}) > 1)

    with open_sheet(path, score, _HEADER_FIX, any_header=True) as sheet:
        time_index, power_index = _choose_columns(sheet, time_column, power_column)
        times = Times(sheet, time_index, _TIME_UNIT_FIX, time_unit)
        powers = _Powers(sheet, power_index, unit)
        origin, last_us, overload = None, -math.inf, None
        for chunk in sheet.chunks():
            overload = overload or _overload(sheet, chunk, (time_index, power_index))
            nearest_us, rest_us = times.read(chunk)
            origin = origin or (nearest_us[0], rest_us[0])
            time_us = (nearest_us - origin[0]) + (rest_us - origin[1])
            stalled = np.diff(time_us, prepend=last_us) <= 0
            times.column.refuse(chunk, stalled, "is not later than the sample before it", _STALLED_FIX)
            last_us = time_us[-1]
            yield Samples(time_us, powers.read_mw(chunk) * 10 ** (offset_db / 10))
        if origin is None:
            raise sheet.error("there are no samples below the header", "Check the export.")
        powers.check_noise()
        if findings:
            offset = f", plus {offset_db:g} dB" if offset_db else ""
            findings.note = (
                f"Time is {sheet.label(time_index)}, and power {sheet.label(power_index)}{offset}."
            )
            findings.warnings = [*sheet.warnings, *sheet.mark.doubts(), *filter(None, [overload])]
            if powers.unclear:
                said = f"{powers.unclear:,} samples of {_NO_READING_DBM} dBm or less count as silence"
                findings.doubts.append(
                    Assumption(f"{said}. Write -inf if they are, and NaN if they are missing")
                )
            findings.highest_mw, findings.has_offset = powers.highest_mw * 10 ** (offset_db / 10), has_offset
            if power_column is None:
                findings.doubts += _other_columns(sheet, [*times.stamps.columns, power_index])
            if not has_offset:
                findings.doubts += _stated_losses(sheet)
            calendar = times.calendar(origin[0])
            findings.calendar = calendar and calendar.later(origin[0] / 1e6)


class _Powers:
    def __init__(self, sheet: Sheet, index: int, unit: str | None) -> None:
        self._column = Column(sheet, index, POWER_MW, "Give --unit dBm, mW or W.", unit=unit, absent=_MISSING)
        self.highest_mw = 0.0
        self.unclear = 0  # samples that may be silence or missing
        self._lowest = (0.0, 0, "")  # mW, line, cell

    def read_mw(self, chunk: Chunk) -> NDArray[np.float64]:
        numbers, _, scale, decibels, _ = self._column.read(chunk)
        missing = (numbers >= _MARKER) | ((numbers <= -_MARKER) & ~decibels)
        missing |= np.isclose(numbers, -9.91e37, rtol=1e-4)
        self.unclear += int((decibels & (numbers <= _NO_READING_DBM) & (numbers > -_MARKER)).sum())
        with np.errstate(over="ignore"):
            power_mw = np.where(missing, np.nan, np.where(decibels, 10 ** (numbers / 10), numbers) * scale)
        self._column.refuse(chunk, power_mw > MAX_POWER_MW, "is over 100 dBm", "Check the column's unit.")
        known_mw = np.nan_to_num(power_mw)
        row = int(known_mw.argmin())
        self._lowest = min(
            self._lowest, (known_mw[row], chunk.lines[row], chunk.columns[self._column.index][row])
        )
        self.highest_mw = max(self.highest_mw, known_mw.max())
        return np.maximum(power_mw, 0)

    def check_noise(self) -> None:
        """Judged at the end, since a log may open with nothing but noise."""
        lowest_mw, line, cell = self._lowest
        if -lowest_mw > max(NOISE_MW, NOISE_SHARE * self.highest_mw):
            fix = "If the column is in dBm, say so in its header or with --unit dBm. If not, zero the sensor."
            cause = f"{quote(cell)} is a negative power, and too large to be noise"
            raise self._column.sheet.error(cause, fix, line, self._column.index)


def _other_columns(sheet: Sheet, read: Collection[int]) -> list[str]:
    """A second sensor or an offset has figures. A sensor's name, a unit or a warning is text that changes."""

    def changes(index: int) -> bool:
        return sum(not is_figure(cell) for cell in cells_of(sheet, index)) > 1

    others = [index for index in unread_columns(sheet, read) if may_add(sheet, index) or changes(index)]
    others = [index for index in others if not _OTHER_WORDS & {*sheet.headings[index].words}]
    said = f"{not_read(sheet, others)}. They are taken to add nothing, which --power-column confirms"
    return [Assumption(said)] if others else []


def _overload(sheet: Sheet, chunk: Chunk, read: Collection[int]) -> Assumption | None:
    """A sensor that is driven past its range reads low, and may say so only in a column of statuses."""
    for index, cells in enumerate(chunk.columns):
        if index not in read and _OVERLOAD.search("\n".join(set(cells)).lower()):
            line, cell = next(
                at for at in zip(chunk.lines, cells, strict=True) if _OVERLOAD.search(at[1].lower())
            )
            where = f"{sheet.label(index)} says {quote(cell)}, first at {place(sheet.source, line)}"
            return Assumption(f"{where}. Such samples count as written, but the true power may be higher")
    return None


def _stated_losses(sheet: Sheet) -> list[str]:
    settings = (" ".join(row.cells) for row in sheet.above)
    stated = [text for text in settings if _LOSS.search(fold(text))]
    return [Assumption(f"{quote(text)} is taken to be applied already. {OFFSET_FIX}") for text in stated[:1]]


def _option_unit(text: str | None, units: Collection[str], flag: str) -> str | None:
    if text is not None and unit_named(text) not in units:
        raise InputError(f"unknown unit {quote(text)}", f"Choose from: {', '.join(units)}.", place=flag)
    return None if text is None else unit_named(text)


def _candidates(
    names: Sequence[str], chosen: str | int | None, units: Collection[str], words: Collection[str]
) -> list[int]:
    """The columns that answer to a chosen name, or else look like the quantity."""
    headings = [heading(name) for name in names]
    if isinstance(chosen, str) and not chosen.strip().isdecimal():
        wanted = heading(chosen)
        return (
            [index for index, name in enumerate(names) if fold(name) == fold(chosen)]
            or [index for index, column in enumerate(headings) if column == wanted]
            or [index for index, column in enumerate(headings) if Heading(column.words, ()) == wanted]
        )
    by_unit = {i for i, column in enumerate(headings) if any(unit in units for unit in column.units)}
    by_word = {i for i, column in enumerate(headings) if not column.units and {*column.words} & {*words}}
    return [i for i in sorted(by_unit | by_word) if not _OTHER_WORDS & {*headings[i].words}]


def _choose_columns(sheet: Sheet, time_column: str | int | None, power_column: str | int | None) -> list[int]:
    found = [
        _choose(sheet, time_column, "time", TIME_US, _TIME_WORDS),
        _choose(sheet, power_column, "power", POWER_MW, _POWER_WORDS),
    ]
    if len(sheet.names) == 2 or (any(sheet.names[:2]) and not any(sheet.names[2:])):
        if found == [None, None]:
            found[0] = 0  # safe to assume: powers taken for times would not keep increasing
        if None in found:
            found[found.index(None)] = 0 if 1 in found else 1
    for what, index in zip(("time", "power"), found, strict=True):
        if index is None:
            fix = f"Give --{what}-column with a name or number: {_listing(sheet, range(len(sheet.names)))}."
            raise sheet.error(f"no column is marked as the {what}", fix)
    if power_column is None and _OTHER_WORDS & {*sheet.headings[found[1] or 0].words}:
        fix = "Log the conducted power that the radio sends. If this is it, name it with --power-column."
        raise sheet.error("this is not a conducted power", fix, column=found[1])
    if found[0] == found[1]:
        raise sheet.error(
            "one column is taken for both time and power", "Set --time-column and --power-column."
        )
    return [index for index in found if index is not None]


def _choose(
    sheet: Sheet, chosen: str | int | None, what: str, units: Collection[str], words: Collection[str]
) -> int | None:
    flag = f"--{what}-column"
    if chosen is not None and (isinstance(chosen, int) or chosen.strip().isdecimal()):
        if not 1 <= int(chosen) <= len(sheet.names):
            raise sheet.error(f"there is no column {chosen}", f"Give {flag} from 1 to {len(sheet.names)}.")
        return int(chosen) - 1
    found = _candidates(sheet.names, chosen, units, words)
    if len(found) > 1:
        raise sheet.error(
            f"several columns may be the {what}: {_listing(sheet, found)}", f"Choose with {flag}."
        )
    if chosen is not None and not found:
        fix = suggest(chosen, filter(None, sheet.names)) if any(sheet.names) else f"Give {flag} a number."
        raise sheet.error(f"{flag} names {quote(chosen)}, which is not a column", fix)
    return found[0] if found else None


def _listing(sheet: Sheet, indexes: Sequence[int]) -> str:
    return ", ".join(
        f"{i + 1} {quote(sheet.names[i])}" if sheet.names[i] else f"{i + 1}" for i in indexes[:20]
    )
