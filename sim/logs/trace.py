"""What a power meter read: each sample holds until the next, and a gap is not silence."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from guard.audit.result import Floats
from guard.errors import FROM_STUBS, InputError
from guard.units import US_PER_S, format_duration, to_db
from sim.logs.sheets.calendar import Calendar
from sim.logs.sheets.doubts import Told

_GAP_STEPS = 2.5  # more than one missed sample, with room for jitter
_LISTED_GAPS = 5


@dataclass(frozen=True)
class MeterOptions:
    """What the user says of a meter log. A column is given by its name, or by its number from 1."""

    time_column: str | int | None = None
    power_column: str | int | None = None
    time_unit: str | None = None
    unit: str | None = None
    offset_db: float | None = None  # added to each power
    max_gap_us: float | None = None  # a longer step is a gap
    threshold_dbm: float | None = None  # a lower sample is no airtime
    burst_dbm: float | None = None  # samples are means over bursts of this power
    told: Told = field(default_factory=Told)


class Samples(NamedTuple):
    time_us: Floats  # since the first sample, strictly increasing
    power_mw: Floats  # with the offset; NaN where the sample is missing


class Gaps(NamedTuple):
    number: int
    total_s: float
    first_s: list[tuple[float, float]]  # the start and length of the first few

    def __str__(self) -> str:
        listed = ", ".join(f"{format_duration(length_s)} at {at_s:.3f} s" for at_s, length_s in self.first_s)
        more = ", ..." * (self.number > len(self.first_s))
        return f"gaps in the log: {self.number:,}, {format_duration(self.total_s)} in all ({listed}{more})"


@dataclass(frozen=True)
class Trace:
    """Iterating gives the samples in chunks, as often as is needed."""

    read: Callable[[], Iterable[Samples]]
    source: str = ""  # the file, or the live meter
    doubts: Sequence[str] = ()  # the assumptions and warnings of reading it
    options: MeterOptions = field(default_factory=MeterOptions)
    note: str = ""  # which columns were taken
    calendar: Calendar | None = None

    def __iter__(self) -> Iterator[Samples]:
        return iter(self.read())

    @property
    def from_stubs(self) -> bool:
        return FROM_STUBS in self.doubts

    @cached_property
    def step_us(self) -> float:
        """From one sample to the next, typically."""
        if len(time_us := next(iter(self)).time_us) < 2:
            fix = "Record for at least the longest window."
            raise InputError("the log has fewer than two samples", fix, self.source)
        return float(np.median(np.diff(time_us)))

    @cached_property
    def end_us(self) -> float:
        return max(float(time_us[-1]) for time_us, _ in self) + self.step_us

    @cached_property
    def samples(self) -> int:
        return sum(int((~np.isnan(power_mw)).sum()) for _, power_mw in self)

    @cached_property
    def highest_mw(self) -> float:
        return max(float(np.nanmax(power_mw, initial=0)) for _, power_mw in self)

    @cached_property
    def gaps(self) -> Gaps:
        number, total_us, was_gap = 0, 0.0, False
        turns_us: list[float] = []  # where the first gaps begin and end
        for edges_us, power_mw in self.held():
            is_gap = np.isnan(power_mw)
            turns = is_gap != np.append(was_gap, is_gap[:-1])
            number, was_gap = number + int((turns & is_gap).sum()), is_gap[-1]
            total_us += float(np.diff(edges_us)[is_gap].sum())
            turns_us += edges_us[:-1][turns][: 2 * _LISTED_GAPS - len(turns_us)].tolist()
        pairs_us = zip(turns_us[::2], [*turns_us[1::2], self.end_us], strict=False)
        return Gaps(number, total_us / US_PER_S, [(a / US_PER_S, (b - a) / US_PER_S) for a, b in pairs_us])

    def held(self, cell_us: float = 0) -> Iterator[tuple[Floats, Floats]]:
        """Edges in time, and the power from each to the next, which is NaN in a gap.

        Samples that begin in the same `cell_us` of time become one, of the same energy.
        """
        max_gap_us = self.options.max_gap_us or _GAP_STEPS * self.step_us
        end = Samples(np.array([self.end_us]), np.empty(0))
        for (time_us, power_mw), following in pairwise(chain(self, [end])):
            edges_us = np.append(time_us, following.time_us[0])
            late = np.flatnonzero(np.diff(edges_us) > max_gap_us)
            edges_us = np.insert(edges_us, late + 1, edges_us[late] + min(self.step_us, max_gap_us))
            power_mw = np.insert(power_mw, late + 1, np.nan)
            yield _merged(edges_us, power_mw, cell_us) if cell_us > self.step_us else (edges_us, power_mw)

    def first_rise_us(self, on_mw: float) -> float:
        for time_us, power_mw in self:
            if len(on := np.flatnonzero(power_mw >= on_mw)):
                return float(time_us[on[0]])
        cause = f"no sample reaches {to_db(on_mw):.1f} dBm, so the first transmission cannot be found"
        fix = "Give the path loss with --meter-offset-db, or the first sample's time with --meter-start-s."
        raise InputError(cause, fix, self.source)


def _merged(edges_us: Floats, power_mw: Floats, cell_us: float) -> tuple[Floats, Floats]:
    apart = (np.diff(edges_us[:-1] // cell_us) > 0) | np.diff(np.isnan(power_mw))
    firsts = np.flatnonzero(np.append(True, apart))
    kept_us = np.append(edges_us[firsts], edges_us[-1])
    return kept_us, np.add.reduceat(power_mw * np.diff(edges_us), firsts) / np.diff(kept_us)
