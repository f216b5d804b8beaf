"""Meter logs of a case, one for each radio, laid over its expected trace."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from guard import Device, InputError
from guard.audit import Audit, AuditResult
from guard.audit.result import Floats
from guard.units import US_PER_S, format_duration, from_db, to_db
from sim.logs.samples import Samples
from sim.tally import Starvation
from sim.validation.cases import Expected
from sim.validation.trace import STEP_US, Spans, rolling, tolerances

MAX_BEYOND = 0.1  # of the limit
_GAP_STEPS = 2.5  # more than one missed sample
_MAX_UNSEEN = 0.02  # of a case
_JITTER = 1.05
_ON_SHARE = 0.05  # of a radio's lowest power: a mean under this is next to nothing


@dataclass(frozen=True)
class Reading:
    """One radio's log on the case's clock. Powers are nominal: the rules add the tolerance again."""

    seen: Spans
    worst: Spans  # with every gap at the highest power
    start_s: float  # of the first sample
    step_us: float
    unseen_us: float  # of the time for which the case needs this radio watched


@dataclass(frozen=True)
class Metered:
    readings: dict[str, Reading]  # a radio with none counts as it was expected to send
    audit: AuditResult
    ratio: Floats  # at the expected trace's times, of its budget
    deviation: float  # the furthest that `ratio` lies from that of the nominal powers; negative if below
    beyond_tolerance: float  # likewise, from any that the modes' tolerance allows
    longest_starved_s: int
    doubt: str | None  # why a log that shows no excess still proves nothing

    @property
    def as_expected(self) -> bool:
        return abs(self.beyond_tolerance) <= MAX_BEYOND


def reading_of(
    device: Device, expected: Expected, radio: str, chunks: Iterable[Samples], start_s: float | None
) -> Reading:
    """Without `start_s`, the log's first rise is taken for the radio's first request."""
    time_us, power_mw = map(np.concatenate, zip(*chunks, strict=True))
    if len(time_us) < 2:
        raise InputError("the log has fewer than two samples", "Record the whole case.")
    asked = expected.asked[radio]
    if start_s is None:
        start_s = (asked.start_us[0] - _first_rise_us(time_us, power_mw, expected.sent[radio])) / US_PER_S
    start_us, step_us = time_us + start_s * US_PER_S, float(np.median(np.diff(time_us)))
    next_us = np.append(start_us[1:], start_us[-1] + step_us)
    end_us = np.where(next_us - start_us > _GAP_STEPS * step_us, start_us + step_us, next_us)
    end_us[np.isnan(power_mw)] = start_us[np.isnan(power_mw)]

    # A meter does not know the mode or the state, so they are the schedule's.
    row = asked.latest((start_us + next_us) / 2)
    mode, state = asked.mode[row], asked.state[row]
    nominal_mw = np.nan_to_num(power_mw) / tolerances(device)[mode]
    full_mw = np.maximum([from_db(own.power_dbm) for own in device.modes], nominal_mw.max())[mode]
    seen = Spans(start_us, end_us, mode, state, nominal_mw)
    gaps = Spans(end_us, next_us, mode, state, full_mw)
    worst = Spans._make(np.column_stack(pair).ravel() for pair in zip(seen, gaps, strict=True))
    needed_us = np.array([asked.start_us[0], expected.times_us[-1]])
    [unseen_us] = np.diff(needed_us - seen.total(np.ones(len(row)), needed_us))
    return Reading(seen, worst, float(start_s), step_us, float(unseen_us))


def lay_over(device: Device, expected: Expected, readings: dict[str, Reading]) -> Metered:
    seen = expected.sent | {radio: reading.seen for radio, reading in readings.items()}
    worst = expected.sent | {radio: reading.worst for radio, reading in readings.items()}

    def expected_at(tolerances_down: int) -> Floats:
        """The expected trace has each radio at the top of its tolerance. A real one may be at the bottom."""
        lowered = {
            radio: sent._replace(power_mw=sent.power_mw / tolerances(device)[sent.mode] ** tolerances_down)
            for radio, sent in expected.sent.items()
            if radio in readings
        }
        return total(expected.sent | lowered)

    def total(radios: Mapping[str, Spans]) -> Floats:
        return np.asarray(sum(rolling(device, expected.budget, radios, expected.times_us).values()))

    ratio = total(seen)
    return Metered(
        readings=readings,
        audit=_audit(device, seen),
        ratio=ratio,
        deviation=max((ratio - expected_at(1)).tolist(), key=abs),
        beyond_tolerance=max((ratio - ratio.clip(expected_at(2), expected.ratio)).tolist(), key=abs),
        longest_starved_s=max(_starved_s(device, expected.asked[r], own.seen) for r, own in readings.items()),
        doubt=_doubt(expected, readings, _audit(device, worst)),
    )


def _first_rise_us(time_us: Floats, power_mw: Floats, sent: Spans) -> float:
    on_mw = sent.power_mw[0] / 10 if len(sent.power_mw) else 0
    if not len(on := np.flatnonzero(power_mw >= on_mw)):
        raise InputError(
            f"no sample reaches {to_db(on_mw or 1):.1f} dBm, so the start of the case cannot be found",
            "Give the path loss with --meter-offset-db, or the first sample's time with --meter-start-s.",
        )
    return float(time_us[on[0]])


def _audit(device: Device, radios: Mapping[str, Spans]) -> AuditResult:
    """Of all that was recorded, before and after the case too."""
    spans = Spans(*map(np.concatenate, zip(*radios.values(), strict=True)))
    kept = np.flatnonzero((spans.end_us > spans.start_us) & (spans.power_mw > 0))
    kept = kept[np.argsort(spans.start_us[kept])]
    start_us, end_us, mode, state, power_mw = Spans._make(column[kept] for column in spans)
    origin_us = start_us.min(initial=0)
    audit = Audit(device, origin_us)
    if len(kept):
        off_mw = _ON_SHARE * min(from_db(own.min_power_dbm) for own in device.modes)
        audit.add_relative(start_us - origin_us, end_us - origin_us, mode, state, power_mw, off_mw)
    return audit.finish()


def _starved_s(device: Device, asked: Spans, seen: Spans) -> int:
    """A meter sees no waiting, so a second starves if it holds next to none of the power that is due."""
    times_us = np.arange(US_PER_S, asked.end_us[-1] + 1, US_PER_S, dtype=np.float64)
    modes = [[state.apply(mode) for mode in device.modes] for state in device.states.values()]
    floors_dbm = [[m.min_power_dbm if m.floor_dbm is None else m.floor_dbm for m in own] for own in modes]
    due_mw = np.minimum(asked.power_mw, 10 ** (np.array(floors_dbm)[asked.state, asked.mode] / 10))
    watched = seen.mean(np.ones(len(seen.mode)), times_us, US_PER_S)
    sent_mw = seen.mean(seen.power_mw * tolerances(device)[seen.mode], times_us, US_PER_S)
    starvation = Starvation()
    for end_us in times_us[sent_mw < _ON_SHARE * watched * asked.mean(due_mw, times_us, US_PER_S) - 1e-9]:
        starvation.add(int(end_us) - US_PER_S, int(end_us))
    return starvation.longest_s


def _doubt(expected: Expected, readings: Mapping[str, Reading], worst: AuditResult) -> str | None:
    for radio, reading in readings.items():
        if reading.step_us > _JITTER * STEP_US:
            step = format_duration(reading.step_us / US_PER_S)
            return f"the samples of {radio} are {step} apart, and must be at most 100 ms apart"
        if reading.unseen_us > _MAX_UNSEEN * expected.times_us[-1]:
            return f"the log of {radio} misses {format_duration(reading.unseen_us / US_PER_S)} of the case"
    if not worst.compliant:
        return "the limit is exceeded if the radio sent at full power in the log's gaps"
    return None
