"""Clock times and dates, as time since the first of them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from guard.errors import Assumption, InputError
from sim.logs.sheets.calendar import Calendar
from sim.logs.sheets.cells import fold, is_formula, plain, quote
from sim.logs.sheets.numbers import not_a_number
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import Chunk

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_STAMP = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +|_))?(?P<h>\d{1,4}):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d)(?:[.,](?P<f>\d{1,12}))?)?"
    r" ?(?P<half>[AP]\.?M\.?)? ?(?P<zone>Z|(?:UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    *("%d.%m.%Y", "%d.%m.%y", "%Y.%m.%d", "%Y%m%d"),
    *("%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%d-%b-%y", "%Y-%b-%d"),
)
_BARE_CLOCK = re.compile(r"(\d+):\d\d:(\d\d)", re.ASCII)
_PROVING_SECONDS = 10  # that many different hundredths are all under 60 in fewer than 1% of logs
_ISO_FIX = "Write times like 2024-03-01T10:00:00.250."

Ints = NDArray[np.int64]


class Stamps:
    """Reads a column of timestamps, with the dates from a column of their own if there is one."""

    def __init__(self, sheet: Sheet, index: int) -> None:
        self._sheet = sheet
        self._index = index
        dates = [i for i, heading in enumerate(sheet.headings) if heading.name == "date" and i != index]
        self._date_index = dates[0] if len(dates) == 1 else None
        self.columns = {index}  # that were read
        self._first: re.Match[str] | None = None
        self._days: dict[str, int] = {}
        self._origin: tuple[int, int] | None = None
        self._last_s: int | None = None
        self._midnights = 0

    def calendar(self) -> Calendar | None:
        """Where the first row lies. The later rows may have shown how its date is written."""
        if self._first is None or self._origin is None:
            return None
        first = self._first
        days = {start for start, _ in _readings(first["date"], *self._days)} if first["date"] else set()
        clock_s = self._origin[0] + _offset_s(first) + self._origin[1] / 1e12
        return Calendar(days.pop() if len(days) == 1 else first["date"] or "", clock_s, first["zone"])

    @property
    def has_halves(self) -> bool:
        """Whether the times say AM or PM."""
        return bool(self._first and self._first["half"])

    def doubt(self) -> Assumption | None:
        """A stopwatch writes minutes, seconds and hundredths as 00:01:50, which reads 60 times too sparse."""
        sheet, index = self._sheet, self._index
        cells = (plain(cell) for row in sheet.sample for cell in row.cells[index : index + 1])
        clocks = [match for cell in cells if (match := _BARE_CLOCK.fullmatch(cell))]
        if not clocks or "h:mm" in fold(sheet.names[index]) or self._date_index is not None:
            return None
        hours = [int(match[1]) for match in clocks]
        if (hours[0] and max(hours) < 24) or len({match[2] for match in clocks}) >= _PROVING_SECONDS:
            return None
        return Assumption(
            f"times like {quote(clocks[-1][0])} are taken as hours, minutes and seconds, and not as minutes, "
            "seconds and hundredths. A fraction, as in 00:01:50.0, settles it"
        )

    def read(self, chunk: Chunk) -> tuple[Ints, Ints]:
        """Seconds and picoseconds since the first row."""
        cells = chunk.columns[self._index]
        if self._date_index is not None and re.match(r"\s*\d+:", cells[0]):
            self.columns.add(self._date_index)
            dates = (day.strip().removesuffix("T00:00:00") for day in chunk.columns[self._date_index])
            cells = [f"{day} {clock.strip()}" for day, clock in zip(dates, cells, strict=True)]
        first = self._parse_at(chunk, cells, 0)[0]
        time_s, time_ps = np.zeros(len(cells), np.int64), np.zeros(len(cells), np.int64)
        lengths = np.fromiter(map(len, cells), np.int64, len(cells))
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            for row in self._read_alike(chunk, cells, rows, time_s, time_ps).tolist():
                _, time_s[row], time_ps[row] = self._parse_at(chunk, cells, row)
        if not first["date"]:
            time_s = self._pass_midnights(chunk, time_s)
        self._origin = self._origin or (int(time_s[0]), int(time_ps[0]))
        return time_s - self._origin[0], time_ps - self._origin[1]

    def _read_alike(
        self, chunk: Chunk, cells: Sequence[str], rows: Ints, time_s: Ints, time_ps: Ints
    ) -> Ints:
        """Fill in the rows that differ from the first only in minutes and below. Return the others."""
        text = "".join(cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()])
        if not text or not text.isascii():
            return rows
        chars = np.frombuffer(text.encode(), np.uint8).reshape(len(rows), -1)
        while len(rows) > 8:
            match, base_s, _ = self._parse_at(chunk, cells, int(rows[0]))
            indent = len(cells[rows[0]]) - len(cells[rows[0]].lstrip())
            alike, fixed, fields = np.ones(len(rows), bool), np.ones(chars.shape[1], bool), []
            for name in "msf":
                span = slice(match.start(name) + indent, match.end(name) + indent)  # empty if absent
                digits = chars[:, span] - np.uint8(ord("0"))
                alike &= (digits <= 9).all(axis=1)
                fixed[span] = False
                fields.append(digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1])
            minutes, seconds, fraction = fields
            alike &= (chars[:, fixed] == chars[0, fixed]).all(axis=1) & (minutes < 60) & (seconds < 60)
            within_hour_s = minutes * 60 + seconds
            time_s[rows[alike]] = (base_s - within_hour_s[0] + within_hour_s)[alike]
            time_ps[rows[alike]] = fraction[alike] * 10 ** (12 - len(match["f"] or ""))
            rows, chars = rows[~alike], chars[~alike]
            if alike.sum() * 50 < len(rows):  # too few to an hour for another pass to pay
                break
        return rows

    def _parse_at(self, chunk: Chunk, cells: Sequence[str], row: int) -> tuple[re.Match[str], int, int]:
        try:
            return self._parse(cells[row])
        except InputError as error:
            raise self._sheet.error(error.cause, error.fix, chunk.lines[row], self._index) from None

    def _parse(self, cell: str) -> tuple[re.Match[str], int, int]:
        match = _STAMP.fullmatch(plain(cell))
        if is_formula(cell):
            raise not_a_number(cell)
        if not match or int(match["h"]) > (12 if match["half"] else 23 if match["date"] else 9999):
            raise InputError(f"{quote(cell)} is not a time of day with hours, minutes and seconds", _ISO_FIX)
        if not (match["s"] or match["date"] or match["half"]):
            cause = f"{quote(cell)} is ambiguous: it may be hours and minutes, or minutes and seconds"
            raise InputError(cause, "Write times like 10:00:00.250.")
        first = self._first = self._first or match
        for part, what in (("date", "date"), ("zone", "time zone"), ("half", "mark of AM or PM")):
            if bool(match[part]) != bool(first[part]):
                cause = f"only one of {quote(cell)} and the first row's {quote(first[0])} has a {what}"
                raise InputError(cause, "Write all times the same way.")
        hours = int(match["h"])
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"][0].upper() == "P")
        time_s = hours * _HOUR_S + int(match["m"]) * 60 + int(match["s"] or 0)
        time_s -= _offset_s(match)
        if day := match["date"]:
            if day not in self._days:
                self._days[day] = _days_between(first["date"], day)
            time_s += self._days[day] * _DAY_S
        return match, time_s, int((match["f"] or "").ljust(12, "0"))

    def _pass_midnights(self, chunk: Chunk, time_s: Ints) -> Ints:
        """A clock that steps back by most of a day has passed midnight. The next radio's rows may go back."""
        step_s = np.diff(time_s, prepend=time_s[0] if self._last_s is None else self._last_s)
        turns = np.where((abs(step_s) > 20 * _HOUR_S) & (abs(step_s) < _DAY_S), -np.sign(step_s), 0)
        midnights = self._midnights + np.cumsum(turns)
        unclear = (midnights < 0) | ((turns == 0) & (step_s < -12 * _HOUR_S))
        unclear |= (turns == 0) & (midnights > 0) & (step_s > 12 * _HOUR_S)
        if unclear.any():
            row = int(unclear.argmax())
            cause = f"{quote(chunk.columns[self._index][row])} is ambiguous: it may be on another day"
            raise self._sheet.error(cause, _ISO_FIX, chunk.lines[row], self._index)
        self._last_s, self._midnights = int(time_s[-1]), int(midnights[-1])
        return np.asarray(time_s + midnights * _DAY_S, np.int64)


def _offset_s(match: re.Match[str]) -> int:
    if not match["sign"]:
        return 0
    return int(f"{match['sign']}1") * (int(match["zh"]) * _HOUR_S + int(match["zm"] or 0) * 60)


def _readings(*texts: str) -> set[tuple[date, date]]:
    """The first and the last date, in each format that fits all of them."""
    found = set()
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            days = [datetime.strptime(re.sub(r"[/, ]+", "-", text), form).date() for text in texts]
            found.add((days[0], days[-1]))
    return found


def _days_between(first: str, day: str) -> int:
    """Only the difference is needed, so 01/02/2024 is ambiguous only once the date changes."""
    days = {(end - start).days for start, end in _readings(first, day)}
    if not days:
        raise InputError(f"{quote(day)} is not a date, or is not written like the first", _ISO_FIX)
    if len(days) > 1:
        cause = f"{quote(first)} and {quote(day)} are ambiguous: the day or the month may come first"
        raise InputError(cause, _ISO_FIX)
    return days.pop()
