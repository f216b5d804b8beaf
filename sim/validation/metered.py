"""Meter logs of a case, one for each radio, laid over its expected trace."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from guard.budgets import budgets_of, caps_of
from guard.units import US_PER_S, format_us
from sim.logs.judge import Laid, OnAir, Spans, judge
from sim.logs.trace import Trace
from sim.tally import Starvation
from sim.validation.cases import Expected
from sim.validation.rolling import STEP_US, mean, rolling

MAX_BEYOND = 0.1  # of the limit
_MAX_UNSEEN = 0.02  # of a case
_JITTER = 1.05
_ON_SHARE = 0.05  # of the power that is due: a mean under this is next to nothing
_CELLS = 20_000  # in a window. Finer samples move the peak by less than 1/40,000 of the unguarded one


class RadioLog(NamedTuple):
    """One radio's log on the case's clock."""

    laid: Laid
    seen: Spans  # the mean nominal power in each step of the case
    watched: Floats  # the share of each step that the log covers


class Peaks(NamedTuple):
    """Those expected with the measured radios at the bottom, the middle and the top of their tolerance."""

    lowest: float
    nominal: float
    highest: float


@dataclass(frozen=True)
class Metered:
    readings: dict[str, RadioLog]  # a radio with none counts as it was expected to send
    audit: AuditResult
    peaks: Peaks
    ratio: Floats  # at the expected trace's times, of its budget
    deviation: float  # the furthest that `ratio` lies from that of the nominal powers; negative if below
    beyond_tolerance: float  # likewise, from any that the modes' tolerance allows
    longest_starved_s: int
    doubt: str | None  # why a log that shows no excess still proves nothing

    @property
    def from_stubs(self) -> bool:
        return any(reading.laid.trace.from_stubs for reading in self.readings.values())


def lay_over(
    device: Device, expected: Expected, traces: Mapping[str, Trace], start_s: float | None
) -> Metered:
    """Without `start_s`, each log's first rise is taken for its radio's first request."""
    readings = {radio: _reading(device, expected, radio, trace, start_s) for radio, trace in traces.items()}
    unmeasured = [sent for radio, sent in expected.sent.items() if radio not in readings]
    audit = judge([reading.laid for reading in readings.values()], unmeasured)
    seen = expected.sent | {radio: reading.seen for radio, reading in readings.items()}
    ratio = np.asarray(sum(rolling(device, expected.budget, seen, expected.times_us).values()))
    nominal, lowest = (expected.lowered(device, steps, readings) for steps in (1, 2))
    return Metered(
        readings=readings,
        audit=audit.measured,
        peaks=Peaks(float(lowest.max()), float(nominal.max()), expected.audit.peak),
        ratio=ratio,
        deviation=max((ratio - nominal).tolist(), key=abs),
        beyond_tolerance=max((ratio - ratio.clip(lowest, expected.ratio)).tolist(), key=abs),
        longest_starved_s=max(_starved_s(device, reading) for reading in readings.values()),
        doubt=next(_too_little(readings), audit.doubt),
    )


def _reading(device: Device, expected: Expected, radio: str, trace: Trace, start_s: float | None) -> RadioLog:
    asked, times_us = expected.asked[radio], expected.times_us
    if start_s is None:
        first_mw = next(iter(expected.sent[radio].power_mw), 0)
        start_s = (asked.start_us[0] - trace.first_rise_us(first_mw / 10)) / US_PER_S
    on_air = OnAir.usual(device.modes[asked.mode[0]])
    laid = Laid(device, trace, asked, on_air, start_s * US_PER_S, cell_us=_cell_us(device, radio))
    power_mw, watched = np.zeros((2, len(times_us)))
    for spans in laid.spans():
        power_mw += mean(spans, np.nan_to_num(spans.power_mw), times_us)
    for edges_us, read_mw in trace.held():
        watched_us = np.append(0, np.cumsum(np.diff(edges_us) * ~np.isnan(read_mw)))
        watched += np.diff(np.interp(np.append(0, times_us), edges_us + laid.start_us, watched_us)) / STEP_US
    steps = asked.take(asked.latest(times_us - STEP_US))
    return RadioLog(laid, Spans(times_us - STEP_US, times_us, steps.mode, steps.state, power_mw), watched)


def _cell_us(device: Device, radio: str) -> float:
    """The audit keeps a window of samples. Where only their energy counts, the finest need not stay apart."""
    others = [*caps_of(device), *(budget for budget in budgets_of(device) if budget.is_airtime)]
    modes = [device.modes[mode] for budget in others for _, mode in budget.terms]
    if device.radios[radio].min_gap_us or any(mode.radio == radio for mode in modes):
        return 0
    return min(budget.windows_s[0] for budget in budgets_of(device)) * US_PER_S / _CELLS


def _starved_s(device: Device, reading: RadioLog) -> int:
    """A meter sees no waiting, so a second starves if it holds next to none of the power that is due."""
    asked, seen = reading.laid.plan, reading.seen
    times_us = np.arange(US_PER_S, asked.end_us[-1] + 1, US_PER_S, dtype=np.float64)
    modes = [[state.apply(mode) for mode in device.modes] for state in device.states.values()]
    floors_dbm = [[m.min_power_dbm if m.floor_dbm is None else m.floor_dbm for m in own] for own in modes]
    due_mw = np.minimum(asked.power_mw, 10 ** (np.array(floors_dbm)[asked.state, asked.mode] / 10))
    due_mw = mean(asked, due_mw, times_us, US_PER_S) * mean(seen, reading.watched, times_us, US_PER_S)
    sent_mw = mean(seen, seen.raised(device).power_mw, times_us, US_PER_S)
    starvation = Starvation()
    for end_us in times_us[sent_mw < _ON_SHARE * due_mw - 1e-9]:
        starvation.add(int(end_us) - US_PER_S, int(end_us))
    return starvation.longest_s


def _too_little(readings: Mapping[str, RadioLog]) -> Iterator[str]:
    for radio, (laid, seen, watched) in readings.items():
        if laid.trace.step_us > _JITTER * STEP_US:
            step = format_us(laid.trace.step_us)
            yield f"the samples of {radio} are {step} apart, and must be at most 100 ms apart"
        unseen_us = STEP_US * float((1 - watched)[seen.start_us >= laid.plan.start_us[0]].sum())
        if unseen_us > _MAX_UNSEEN * seen.end_us[-1]:
            yield f"the log of {radio} misses {format_us(unseen_us)} of the case"
