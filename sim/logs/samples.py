"""Reading a power meter's log of time and power."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from guard.errors import Assumption, InputError, suggest
from sim.logs.sheets.cells import Heading, fold, heading, quote, unit_named
from sim.logs.sheets.column import POWER_MW, TIME_US, Column, Floats
from sim.logs.sheets.sheet import Sheet, open_sheet
from sim.logs.sheets.source import Chunk
from sim.logs.sheets.times import Times
from sim.logs.spool import Records, Spool
from sim.logs.trace import MeterOptions, Samples, Trace

# The whole names that are understood. A heading that is only a unit has the name "".
_NAMES = {
    "time": "|time|t|timestamp|time stamp|datetime|date time|elapsed|elapsed time|relative time|time utc",
    "power": "|power|p|pwr|level|power level|reading|amplitude|measured power|tx power|output power"
    "|conducted power|forward|fwd|forward power|avg|average|mean|rms|avg power|average power|mean power",
    "peak": "peak|peak power|max|max power",  # never under the mean, so it may stand in for that
    "row": "|unnamed 0|index|n|no|sample|sample no|sample number",
    "reflected": "reflected|refl|reflected power",
    "other": "temp|temp c|temperature|temperature c|swr|vswr",
}
_ROLE = {role: names.split("|") for role, names in _NAMES.items()}
_UNITS = {"time": TIME_US, "power": POWER_MW}
# Words by which a column is found. Unless its whole name is understood, to take it is an assumption.
_WORDS = {
    "time": {"time", "timestamp", "datetime", "elapsed", "t"},
    "power": {"power", "pwr", "level", "reading", "amplitude", "forward", "fwd", "p"},
}
_NOT_SENT = {"reflected", "refl", "reverse", "rev", "density", "cm2", "m2", "cm", "kg", "sar"}

_MAX_POWER_MW = 1e10
# A zeroed sensor wanders round 0 W. Below both of these, a reading is no longer that noise.
_NOISE_MW = 1e-3
_NOISE_SHARE = 0.01  # of the log's highest reading
_ROUNDING = 0.012  # half of a tenth of a dB
_MARKER = 9e37  # SCPI sends 9.91e37 for "no result", and 9.9e37 with a sign for infinity
_NO_READING_DBM = -999  # what scripts write both for no signal and for no answer
_MISSING = ("", "nan", "n/a", "na", "#n/a", "null", "none", "-", "--", "---", "ol", "overload", "over range")
_TIME_UNIT_FIX = "Give --time-unit s, ms or us. If these are a spreadsheet's dates, format them as such."
_STALLED_FIX = (
    "If the meter's timer wrapped or restarted, or its clock lacks AM and PM, make the times run on. "
    "Else sort the log, or export it with more digits in its times."
)
_HEADER_FIX = "A log has a column of times and one of powers, under a row like time_s,power_dbm."


def read_samples(path: str | PathLike[str], options: MeterOptions | None = None, radio: str = "") -> Trace:
    """The log of one radio. Raises InputError for a bad one."""
    [trace] = read_traces(Path(path), options or MeterOptions(), [radio] * bool(radio)).values()
    return trace


def read_traces(path: Path, options: MeterOptions, radios: Sequence[str]) -> dict[str, Trace]:
    """A trace for each of `radios` that has a column of its name, or else the log's only one, unnamed."""

    def score(cells: Sequence[str]) -> int:
        headings = [heading(cell) for cell in cells]
        times = _named(headings, options.time_column) or _candidates(headings, "time")
        powers = _named(headings, options.power_column) or _candidates(headings, "power")
        return 2 * bool(times and powers and len({*times, *powers}) > 1)

    with open_sheet(path, score, _HEADER_FIX, any_header=True, told=options.told) as sheet:
        reader = _Reader(sheet, options, radios)
        spool = Spool(reader.kind, map(reader.read, sheet.chunks()), path)
    if reader.origin is None:
        raise sheet.error("there are no samples below the header", "Check the export.")
    doubts, calendar = list(reader.doubts()), reader.times.calendar(reader.origin[0])
    calendar = calendar and calendar.later(reader.origin[0] / 1e6)

    def read(position: int) -> Iterator[Samples]:
        return (Samples(records["time_us"], records["power_mw"][:, position]) for records in spool)

    return {
        radio: Trace(partial(read, position), str(path), doubts, options, reader.note(radio), calendar)
        for position, radio in enumerate(reader.powers)
    }


class _Reader:
    def __init__(self, sheet: Sheet, options: MeterOptions, radios: Sequence[str]) -> None:
        self._sheet, self._options = sheet, options
        time_index, by_radio = _choose_columns(sheet, options, radios)
        self.times = Times(sheet, time_index, _TIME_UNIT_FIX, _unit(options.time_unit, "time", "--time-unit"))
        powers = partial(_Powers, sheet, _unit(options.unit, "power", "--unit"))
        self.powers = {radio: list(map(powers, own)) for radio, own in by_radio.items()}
        self.kind = np.dtype([("time_us", "f8"), ("power_mw", "f8", (len(by_radio),))])
        self.origin: tuple[int, float] | None = None
        self._last_us = -math.inf

    def read(self, chunk: Chunk) -> Records:
        nearest_us, rest_us = self.times.read(chunk)
        self.origin = self.origin or (nearest_us[0], rest_us[0])
        records = np.empty(len(chunk.lines), self.kind)
        records["time_us"] = (nearest_us - self.origin[0]) + (rest_us - self.origin[1])
        stalled = np.diff(records["time_us"], prepend=self._last_us) <= 0
        self.times.column.refuse(chunk, stalled, "is not later than the sample before it", _STALLED_FIX)
        self._last_us = records["time_us"][-1]
        for position, chains in enumerate(self.powers.values()):
            records["power_mw"][:, position] = sum(chain.read_mw(chunk) for chain in chains)
        records["power_mw"] *= 10 ** ((self._options.offset_db or 0) / 10)
        return records

    def note(self, radio: str) -> str:
        labels = [self._sheet.label(chain.index) for chain in self.powers[radio]]
        labels += [f"{self._options.offset_db:g} dB"] if self._options.offset_db else []
        return f"Time is {self._sheet.label(self.times.column.index)}, and power {', plus '.join(labels)}."

    def doubts(self) -> Iterator[str]:
        """After the last row."""
        sheet, options = self._sheet, self._options
        columns = [chain for chains in self.powers.values() for chain in chains]
        for column in columns:
            column.check_noise()
        read = {*self.times.stamps.columns, *(index for column in columns for index in column.agreeing())}
        yield from sheet.doubts(read, [i for i in range(len(sheet.names)) if _adds_nothing(sheet, i)])
        guessed = [("time", self.times.column.index, _ROLE["time"])] * (options.time_column is None)
        if options.power_column is None and "" in self.powers:
            guessed.append(("power", columns[0].index, _ROLE["power"] + _ROLE["peak"]))
        for what, index, names in guessed:
            if sheet.headings[index].name not in names:
                said = f"{sheet.label(index)} is taken for the {what}"
                yield Assumption(f"{said}. Confirm with --{what}-column")
        if unclear := sum(column.unclear for column in columns):
            said = f"{unclear:,} samples of {_NO_READING_DBM} dBm or less count as silence"
            yield Assumption(f"{said}. Write -inf if they are, and NaN if they are missing")
        if (options.offset_db or 0) < 0:
            yield Assumption("the path to the meter is taken to amplify. The offset for a loss is positive")


class _Powers:
    """A column of powers. Its twins have the same name in another unit, and are understood if they agree.

    So is reflected power, if it is no higher.
    """

    def __init__(self, sheet: Sheet, unit: str | None, index: int) -> None:
        self.index = index
        self.unclear = 0  # samples that may be silence or missing
        self._column = Column(sheet, index, POWER_MW, "Give --unit dBm, mW or W.", unit=unit, absent=_MISSING)
        self._highest_mw = 0.0
        self._lowest = (0.0, 0, "")  # mW, line, cell
        self._reflected = [i for i, own in enumerate(sheet.headings) if _is_reflected(own) and i != index]
        others = (*_twins(sheet.headings, index), *self._reflected)
        twins = (Column(sheet, twin, POWER_MW, "", absent=_MISSING) for twin in others)
        self._apart_mw = dict.fromkeys(twins, 0.0)  # at most, beyond rounding

    def read_mw(self, chunk: Chunk) -> Floats:
        power_mw, unclear = _read_mw(self._column, chunk)
        self.unclear += unclear
        known_mw = np.nan_to_num(power_mw)
        row = int(known_mw.argmin())
        self._lowest = min(self._lowest, (known_mw[row], chunk.lines[row], chunk.columns[self.index][row]))
        self._highest_mw = max(self._highest_mw, known_mw.max())
        for twin, apart_mw in self._apart_mw.items():
            self._apart_mw[twin] = math.inf  # unless it can be read
            with suppress(InputError):
                over_mw = np.nan_to_num(_read_mw(twin, chunk)[0]) - known_mw
                off_mw = (over_mw if twin.index in self._reflected else abs(over_mw)) - _ROUNDING * known_mw
                self._apart_mw[twin] = max(apart_mw, off_mw.max())
        return np.maximum(power_mw, 0)

    def agreeing(self) -> list[int]:
        near_mw = self._highest_mw / 1000
        return [self.index, *(twin.index for twin, apart_mw in self._apart_mw.items() if apart_mw <= near_mw)]

    def check_noise(self) -> None:
        """Judged at the end, since a log may open with nothing but noise."""
        lowest_mw, line, cell = self._lowest
        if -lowest_mw > max(_NOISE_MW, _NOISE_SHARE * self._highest_mw):
            fix = "If the column is in dBm, say so in its header or with --unit dBm. If not, zero the sensor."
            cause = f"{quote(cell)} is a negative power, and too large to be noise"
            raise self._column.sheet.error(cause, fix, line, self.index)


def _read_mw(column: Column, chunk: Chunk) -> tuple[Floats, int]:
    """The powers, NaN where one is missing, and how many of them may be either silence or missing."""
    numbers, _, scale, decibels, _ = column.read(chunk)
    missing = (numbers >= _MARKER) | ((numbers <= -_MARKER) & ~decibels)
    missing |= np.isclose(numbers, -9.91e37, rtol=1e-4)
    with np.errstate(over="ignore"):
        power_mw = np.where(missing, np.nan, np.where(decibels, 10 ** (numbers / 10), numbers) * scale)
    column.refuse(chunk, power_mw > _MAX_POWER_MW, "is over 100 dBm", "Check the column's unit.")
    return power_mw, int((decibels & (numbers <= _NO_READING_DBM) & (numbers > -_MARKER)).sum())


def _adds_nothing(sheet: Sheet, index: int) -> bool:
    """Whether the column's numbers are a temperature or the like, or count the rows."""
    if (name := sheet.headings[index].name) not in _ROLE["row"]:
        return name in _ROLE["other"] + _ROLE["reflected"] and not sheet.headings[index].units
    cells = [cell.strip() for row in sheet.sample[:20] for cell in row.cells[index : index + 1]]
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def _is_reflected(own: Heading) -> bool:
    return own.name in _ROLE["reflected"] and len(own.units) == 1 and own.units[0] in POWER_MW


def _unit(text: str | None, what: str, flag: str) -> str | None:
    if text is None:
        return None
    if (unit := unit_named(text)) in _UNITS[what]:
        return unit
    raise InputError(f"unknown unit {quote(text)}", f"Choose from: {', '.join(_UNITS[what])}.", place=flag)


def _choose_columns(
    sheet: Sheet, options: MeterOptions, radios: Sequence[str]
) -> tuple[int, Mapping[str, list[int]]]:
    """The column of the times, and by radio the columns whose powers are summed."""
    times = _choose(sheet, options.time_column, "time")[:1]
    named = {radio: _named(sheet.headings, radio)[:1] for radio in radios if options.power_column is None}
    by_radio = {radio: own for radio, own in named.items() if own and own != times}
    powers = next(iter(by_radio.values()), None) or _choose(sheet, options.power_column, "power")
    times, powers = _completed(sheet, times, powers)
    if options.power_column is None and not by_radio and _NOT_SENT & {*sheet.headings[powers[0]].words}:
        fix = "Log the conducted power that the radio sends. If this is it, name it with --power-column."
        raise sheet.error("this is not a conducted power", fix, column=powers[0])
    if times[0] in powers:
        fix = "Set --time-column and --power-column."
        raise sheet.error("one column is taken for both time and power", fix)
    return times[0], by_radio or {"": powers}


def _completed(sheet: Sheet, times: list[int], powers: list[int]) -> tuple[list[int], list[int]]:
    """Of two columns, the first is the time. That is safe: powers taken for times would not keep rising."""
    used = [index for index, name in enumerate(sheet.names) if name or len(sheet.names) == 2]
    if len(used := [index for index in used if index not in sheet.ignored]) == 2:
        times = times or [index for index in used if index not in powers][:1]
        powers = powers or [index for index in used if index not in times][:1]
    for what, found in (("time", times), ("power", powers)):
        if not found:
            fix = f"Give --{what}-column with a name or number: {_listing(sheet, range(len(sheet.names)))}."
            raise sheet.error(f"no column is marked as the {what}", fix)
    return times, powers


def _choose(sheet: Sheet, chosen: str | int | None, what: str) -> list[int]:
    """One column or none, unless `chosen` joins several with "+"."""
    flag, headings = f"--{what}-column", sheet.headings
    exact = [index for index, name in enumerate(sheet.names) if fold(name) == fold(str(chosen))]
    if chosen is None:
        found = _candidates(headings, what)
        found = [index for index in found if headings[index].name in _ROLE[what]] or found
        found = [index for index in found if index not in _twins(headings, found[0])]
    elif str(chosen).strip().isdecimal():
        if not 1 <= int(chosen) <= len(sheet.names):
            raise sheet.error(f"there is no column {chosen}", f"Give {flag} from 1 to {len(sheet.names)}.")
        return [int(chosen) - 1]
    elif not (found := exact or _named(headings, chosen)):
        if what == "power" and "+" in str(chosen):
            return [index for part in str(chosen).split("+") for index in _choose(sheet, part, what)]
        names = list(filter(None, sheet.names))
        fix = suggest(str(chosen), names) if names else f"Give {flag} a number."
        raise sheet.error(f"{flag} names {quote(str(chosen))}, which is not a column", fix)
    if len(found) > 1:
        chains = f" To add the chains of one radio, write {found[0] + 1}+{found[1] + 1}." * (what == "power")
        cause = f"several columns may be the {what}: {_listing(sheet, found)}"
        raise sheet.error(cause, f"Choose with {flag}.{chains}")
    return found


def _named(headings: Sequence[Heading], name: str | int | None) -> list[int]:
    """The columns that answer to a name, with or without their unit."""
    if not isinstance(name, str) or not fold(name) or name.strip().isdecimal():
        return []
    return [index for index, own in enumerate(headings) if heading(name) in (own, Heading(own.words, ()))]


def _candidates(headings: Sequence[Heading], what: str) -> list[int]:
    """The columns that have the quantity's unit, or else no unit and one of its words."""
    return [
        index
        for index, own in enumerate(headings)
        if (_UNITS[what].keys() & own.units if own.units else _WORDS[what] & {*own.words})
        and _NOT_SENT.isdisjoint(own.words)
    ]


def _twins(headings: Sequence[Heading], index: int) -> list[int]:
    """The columns of the same name in another unit of power."""
    words, units = headings[index]
    twins = {Heading(words, (unit,)) for unit in POWER_MW if units and units != (unit,)}
    return [other for other, own in enumerate(headings) if own in twins]


def _listing(sheet: Sheet, indexes: Collection[int]) -> str:
    return ", ".join(f"{i + 1} {quote(sheet.names[i])}".removesuffix(" ''") for i in list(indexes)[:20])
