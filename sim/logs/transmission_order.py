"""What the order of a file's rows says about its clock.

A step back in time may be rows out of order, which sorting mends. It may also be a timer that wrapped or
restarted, or a clock that was set back. Sorting would then tear apart what was sent together.
So does a leap of years, when a clock that started at 1970 or 2000 is set.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np

from guard.audit.result import Ints
from guard.errors import Assumption, InputError
from guard.units import US_PER_S
from sim.logs.sheets.calendar import Calendar
from sim.logs.sheets.cells import quote
from sim.logs.sheets.source import CHUNK_ROWS, place
from sim.logs.sheets.times import Times
from sim.logs.spool import Records, Spool
from sim.logs.transmission_modes import Placer
from sim.logs.transmission_rows import RECORD

Timer = Literal["steady", "restarts"]

_OVERLAP_US = 0.5  # less is below the file's resolution
_LAG_US = US_PER_S  # a row may be logged this long after its end
_LEAP_US = 365 * 86_400 * US_PER_S
_HOUR_S = 3600
_HALF_DAY_S, _DAY_S = 12 * _HOUR_S, 24 * _HOUR_S
_SUMMER_TIME_MONTHS = (3, 4, 9, 10)  # in either hemisphere, on a Sunday between 1 and 3 o'clock


class Timeline(NamedTuple):
    rows: Spool  # in order of start
    assumption: Assumption | None = None
    step: str = ""  # where time steps back, if that is what is in doubt
    restarts: bool = False  # whether the times were moved, so that they run on at each step back
    whole_seconds: bool = False  # so each row may have begun up to a second later
    queued: bool = False  # whether rows that seemed to overlap were moved to follow each other


def timelines_of(
    rows: Spool, times: Times, placer: Placer, timer: Timer | None, *, as_requests: bool
) -> list[Timeline]:
    """Each reading of the times that is possible. Requests may overlap, and have only the first."""
    order = _Order(times, placer)
    steps_us = (np.diff(chunk["start_us"]) for chunk in _linked(rows))
    if all(((step_us >= 0) & (step_us <= _LEAP_US)).all() for step_us in steps_us):
        timelines = [Timeline(rows)]
    else:
        timelines = order.readings(rows.read(0, len(rows)), timer)
    if as_requests:
        return timelines[:1]
    has_fraction = ((chunk["start_us"] % US_PER_S).any() or chunk["rest_us"].any() for chunk in rows)
    is_coarse = times.may_be_coarse and not any(has_fraction)
    possible = []
    for each in timelines:
        try:
            possible.append(order.without_overlap(each._replace(whole_seconds=is_coarse)))
        except InputError:
            if each is timelines[-1] and not possible:
                raise
    return possible


def false_pauses(rows: Spool, times: Times, kind: type[Assumption]) -> Iterator[Assumption]:
    """A local clock can also step forward where little time has passed, and so invent a pause."""
    stamps, source = times.stamps, times.column.sheet.source
    if not (calendar := stamps.calendar()) or not calendar.day or calendar.zone:
        return  # it takes dates, and no zone that would show the step
    is_12_hour, midnight, summer = not stamps.has_halves, [], []
    for chunk in _linked(rows):
        day, clock_s = np.divmod(chunk["start_us"] / US_PER_S + calendar.clock_s, _DAY_S)
        is_12_hour &= bool(((clock_s >= _HOUR_S) & (clock_s < 13 * _HOUR_S)).all())
        # Each pair of neighbouring rows, the earlier first, as the newest row may be on top
        days, forward = np.diff(day), np.diff(chunk["start_us"]) >= 0
        from_s, to_s = np.where(forward, [clock_s[:-1], clock_s[1:]], [clock_s[1:], clock_s[:-1]])
        # Without AM and PM, 11:59 on one date and 12:00 on the next are a minute apart.
        least_s = _HALF_DAY_S + to_s % _HALF_DAY_S - from_s % _HALF_DAY_S
        midnight += chunk["line"][1:][(abs(days) == 1) & (least_s < 2 * _HOUR_S)][:1].tolist()
        skips = (days == 0) & (to_s - from_s >= _HOUR_S) & (to_s - from_s < 1.5 * _HOUR_S)
        skips &= (to_s >= 2 * _HOUR_S) & (from_s < 3 * _HOUR_S)
        skipped = zip(chunk["line"][1:][skips].tolist(), day[1:][skips].tolist(), strict=True)
        summer += [line for line, on in skipped if _may_begin_summer_time(calendar, on)][:1]
    if is_12_hour and midnight:
        doubt = f"{place(source, midnight[0])} may be just past midnight on a 12-hour clock without AM and PM"
        yield kind(f"{doubt}. If it is a 24-hour clock, `audit --timer steady` says so")
    if summer:
        doubt = f"the hour before {place(source, summer[0])} is taken for a pause"
        yield Assumption(f"{doubt}, and not for the start of summer time")


class _Order:
    def __init__(self, times: Times, placer: Placer) -> None:
        self._times = times
        self._sheet = times.column.sheet
        self._radios = list(placer.device.radios.values())
        names = list(placer.device.radios)
        self._mode = np.array([mode for _, mode in placer.taken()], np.int64)  # by kind
        self._radio = np.array([names.index(mode.radio) for mode in placer.device.modes])[self._mode]

    def readings(self, records: Records, timer: Timer | None) -> list[Timeline]:
        """Of rows that are out of order, or leap."""
        step_us = np.diff(records["start_us"])
        if (step_us < 0).sum() >= max(3, 0.75 * np.count_nonzero(step_us)):
            records = records[::-1]  # the newest row is first
        as_written, backs = Timeline(self._sorted(records)), _steps_back(records)
        if timer == "steady" or not len(backs):
            return [as_written]
        where = place(self._sheet.source, int(records["line"][backs[0]]))
        leaps = records["start_us"][backs[0]] > records["start_us"][backs[0] - 1]
        step = f"time {'leaps by over a year' if leaps else 'steps back'} at {where}"
        step += f" and {len(backs) - 1:,} more" if len(backs) > 1 else ""
        # No clock is set back every few rows, or just where another radio's rows begin. A timer may be.
        if timer is None and (len(backs) >= max(3, len(records) / 4) or self._is_grouped(records, backs)):
            if self._times.calendar(records["start_us"].min()):
                return [as_written]
            doubt = f"{step}. The rows were sorted, as if all shared one timer that never wrapped"
            return [as_written._replace(assumption=Assumption(f"{doubt}. `audit --timer` settles it"))]
        moved = Timeline(self._sorted(self._joined(records, backs)), restarts=True)
        if timer == "restarts":
            return [moved]
        sorted_doubt = Assumption(f"{step}. The rows were sorted, as if no timer wrapped or restarted")
        moved_doubt = Assumption(f"{step}. The timer is taken to have wrapped or restarted, with no pause")
        return [
            as_written._replace(assumption=sorted_doubt, step=step),
            moved._replace(assumption=moved_doubt, step=step),
        ]

    def without_overlap(self, timeline: Timeline) -> Timeline:
        """Raises InputError if a radio overlaps itself, wherever in their seconds the rows begin."""
        if not (overlap := self._overlap(timeline.rows)):
            return timeline
        if not timeline.whole_seconds:
            raise overlap
        rows = Spool(RECORD, self._queued(timeline.rows, overlap), self._sheet.path)
        return timeline._replace(rows=rows, queued=True)

    def _queued(self, rows: Spool, overlap: InputError) -> Iterator[Records]:
        """Each row as soon as its radio is free."""
        free_us = np.full(len(self._radios), np.iinfo(np.int64).min)
        waiting: Records = np.empty(0, RECORD)  # moved past where the next chunk may begin
        for chunk in rows:
            moved, radios = chunk.copy(), self._radio[chunk["kind"]]
            for radio in np.unique(radios).tolist():
                own = chunk[radios == radio]
                duration_us = np.ceil(own["duration_us"] - 1e-6).astype(np.int64).clip(min=1)
                before_us = np.cumsum(duration_us) - duration_us
                base_us = np.maximum.accumulate(own["start_us"] - before_us).clip(min=free_us[radio])
                moved["start_us"][radios == radio] = base_us + before_us
                free_us[radio] = base_us[-1] + duration_us.sum()
            if (moved["start_us"] - chunk["start_us"]).max() >= US_PER_S:
                raise overlap
            moved = np.concatenate([waiting, moved])
            moved = moved[np.argsort(moved["start_us"], kind="stable")]
            ready, waiting = np.split(moved, [moved["start_us"].searchsorted(chunk["start_us"][-1], "right")])
            yield ready
        yield waiting

    def _overlap(self, rows: Spool) -> InputError | None:
        """Compares each row with its radio's previous one, on the figures as written."""
        latest: Records = np.empty(0, RECORD)  # of each radio
        for chunk in rows:
            own = np.concatenate([latest, chunk])
            own = own.take(np.argsort(self._radio[own["kind"]], kind="stable"))
            same_radio = np.diff(self._radio[own["kind"]]) == 0
            excess_us = own["duration_us"][:-1] - np.diff(own["start_us"]) - np.diff(own["rest_us"])
            if len(clashes := np.flatnonzero(same_radio & (excess_us > _OVERLAP_US))):
                first = clashes[own["start_us"][clashes + 1].argmin()]
                earlier, later = own[first], own[first + 1]
                radio, early_us = self._radios[self._radio[later["kind"]]], max(1, round(excess_us[first]))
                cause = (
                    f"radio {quote(radio.name)} overlaps itself: this starts {early_us / US_PER_S:.6f} s "
                    f"before the end of the transmission on {place(self._sheet.source, earlier['line'])}"
                )
                fix = "A radio sends one thing at a time: check both rows, and the unit of the durations."
                if earlier["start_us"] == later["start_us"]:
                    fix = "Both have the same time. Remove a repeated row, or log times with more digits."
                return self._sheet.error(cause, fix, int(later["line"]))
            latest = own[np.append(~same_radio, True)]
        return None

    def _sorted(self, records: Records) -> Spool:
        order = np.argsort(records["start_us"], kind="stable")
        chunks = (records[order[first : first + CHUNK_ROWS]] for first in range(0, len(order), CHUNK_ROWS))
        return Spool(RECORD, chunks, self._sheet.path)

    def _is_grouped(self, records: Records, backs: Ints) -> bool:
        """Whether the file lists one radio or mode after another, each over the same stretch of time."""
        starts_us = records["start_us"]
        firsts = np.append(0, backs)
        if starts_us[firsts].max() > np.maximum.reduceat(starts_us, firsts).min():
            return False
        parts = [np.unique(part) for part in np.split(self._mode[records["kind"]], backs[: len(self._mode)])]
        return sum(map(len, parts)) == len(np.unique(np.concatenate(parts)))

    def _joined(self, records: Records, backs: Ints) -> Records:
        """With what follows each step back as early as it can have been, which gives the highest exposure."""
        joined = records.copy()
        free_us: dict[int, int] = {}  # by radio
        latest_us = None
        for part in np.split(joined, backs):
            radios = self._radio[part["kind"]]
            owners = {radio: radios == radio for radio in np.unique(radios).tolist()}
            if latest_us is not None:
                starts_us = {radio: int(part["start_us"][own].min()) for radio, own in owners.items()}
                part["start_us"] += max(
                    max(latest_us, free_us.get(radio, latest_us)) - us for radio, us in starts_us.items()
                )
            latest_us = int(part["start_us"].max())
            ends_us = part["start_us"] + np.ceil(part["duration_us"]).astype(np.int64) + 1  # for the rounding
            for radio, own in owners.items():
                free_us[radio] = int(ends_us[own].max()) + self._radios[radio].min_gap_us
        return joined


def _linked(rows: Spool) -> Iterator[Records]:
    """Chunks that each begin with the last row of the one before."""
    return (rows.read(first, CHUNK_ROWS + 1) for first in range(0, len(rows), CHUNK_ROWS))


def _steps_back(records: Records) -> Ints:
    """The rows that lie further before the row above than a logger's delay explains, or years after it."""
    step_us = np.diff(records["start_us"])
    return np.flatnonzero((-step_us - records["duration_us"][1:] > _LAG_US) | (step_us > _LEAP_US)) + 1


def _may_begin_summer_time(calendar: Calendar, days: float) -> bool:
    if not isinstance(calendar.day, date):
        return True
    day = calendar.day + timedelta(days)
    return day.isoweekday() == 7 and day.month in _SUMMER_TIME_MONTHS
