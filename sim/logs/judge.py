"""The one judge of meter readings: a trace is laid over what its radio was asked to send, and audited."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard import Device
from guard.audit import Audit, AuditResult
from guard.audit.result import Floats, Ints
from guard.device import Mode
from guard.errors import Assumption
from guard.log import Batch
from guard.units import format_us, from_db, to_db
from sim.logs.trace import Trace

SLACK_DB = 3  # by which a real transmission may read low
_OFF_BELOW_DB = 20  # under the mode's minimum power: the meter's noise floor is not airtime
_WEAK_DB = 20  # under what was asked for: more than back-off or averaging commonly takes
_SILENT_DB = 50


class Spans(NamedTuple):
    """Stretches of constant nominal power, in order of their start."""

    start_us: Floats
    end_us: Floats
    mode: Ints
    state: Ints
    power_mw: Floats

    @classmethod
    def of(cls, device: Device, log: Batch, radios: Collection[str]) -> "Spans":
        own = np.array([mode.radio in radios for mode in device.modes])[log.mode]
        start_us, power_mw = log.start_us.astype(np.float64), 10 ** (log.power_dbm / 10)
        return cls(start_us, start_us + log.duration_us, log.mode, log.state, power_mw).take(own)

    @classmethod
    def always(cls, mode: int, state: int, power_mw: float) -> "Spans":
        return cls._make(np.array([value]) for value in (0.0, math.inf, mode, state, power_mw))

    def take(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "Spans":
        columns: Iterable[NDArray[Any]] = self
        return Spans._make(column[which] for column in columns)

    def raised(self, device: Device, steps: int = 1) -> "Spans":
        """With each power moved up by its mode's tolerance so many times."""
        return self._replace(power_mw=self.power_mw * tolerances(device)[self.mode] ** steps)

    def latest(self, times_us: Floats) -> NDArray[np.intp]:
        """The span that began last at each time, or else the first."""
        return (np.searchsorted(self.start_us, times_us, side="right") - 1).clip(0)


class OnAir(NamedTuple):
    """How samples become airtime. Powers are as measured."""

    off_mw: float  # a sample below this is no airtime
    burst_mw: float | None = None  # the power of a burst, if it is not as planned
    whole_share: float = 0  # of that power: a lower sample is a mean over bursts and silence

    @classmethod
    def usual(cls, mode: Mode) -> "OnAir":
        return cls(from_db(mode.min_power_dbm - _OFF_BELOW_DB))

    def averaged(self, mode: Mode) -> "OnAir":
        return self._replace(whole_share=from_db(-mode.tolerance_db - SLACK_DB))


@dataclass(frozen=True)
class Laid:
    """A trace laid over `plan`, which is what its radio was asked to send, and gives each mode and state."""

    device: Device
    trace: Trace
    plan: Spans
    on_air: OnAir  # unless the trace's options say otherwise
    start_us: float = 0  # of the first sample
    gaps_as_planned: bool = False  # and not at full power
    cell_us: float = 0  # samples within so short a time are taken together

    @property
    def counting(self) -> OnAir:
        threshold_dbm, burst_dbm = self.trace.options.threshold_dbm, self.trace.options.burst_dbm
        off_mw = 0 if threshold_dbm is None else from_db(threshold_dbm)
        if burst_dbm is not None:
            return OnAir(off_mw, from_db(burst_dbm), whole_share=1)
        return self.on_air if threshold_dbm is None else OnAir(off_mw)

    def spans(self, fills_gaps: bool = False) -> Iterator[Spans]:
        """The samples, cut where the plan changes. They are nominal, as the rules add the tolerance again."""
        plan, tolerance = self.plan, tolerances(self.device)
        off_mw, burst_mw, whole_share = self.counting
        turns_us = np.append(plan.start_us, plan.end_us)
        full_mw = np.maximum([mode.conducted_mw for mode in self.device.modes], self.trace.highest_mw)
        for edges_us, read_mw in self.trace.held(self.cell_us):
            edges_us = edges_us + self.start_us
            cuts_us = np.union1d(edges_us, turns_us[(turns_us > edges_us[0]) & (turns_us < edges_us[-1])])
            start_us, end_us = cuts_us[:-1], cuts_us[1:]
            real_mw = read_mw[np.searchsorted(edges_us, start_us, side="right") - 1]
            asked = plan.take(plan.latest(start_us))
            level_mw = np.broadcast_to(burst_mw or asked.power_mw, len(start_us))
            mean = (real_mw >= off_mw) & (real_mw < whole_share * level_mw)
            end_us = np.where(mean, start_us + np.diff(cuts_us) * real_mw / level_mw, end_us)
            real_mw = np.where(mean, level_mw, real_mw)
            if fills_gaps:
                is_asked = (asked.start_us <= start_us) & (start_us < asked.end_us)
                planned_mw = asked.power_mw * tolerance[asked.mode] * is_asked
                filler_mw = planned_mw if self.gaps_as_planned else full_mw[asked.mode]
                real_mw = np.where(np.isnan(real_mw), filler_mw, real_mw)
            yield Spans(start_us, end_us, asked.mode, asked.state, real_mw / tolerance[asked.mode])

    def doubts(self) -> Iterator[str]:
        """The trace's own, and the ways in which it may read low for this radio."""
        trace, mode = self.trace, self.device.modes[self.plan.mode[self.plan.power_mw.argmax()]]
        yield from trace.doubts
        asked_mw, has_offset = float(self.plan.power_mw.max()), trace.options.offset_db is not None
        below_db = _SILENT_DB if has_offset else _WEAK_DB
        if trace.highest_mw < asked_mw / from_db(below_db):
            said = f"no sample comes within {below_db} dB of the {to_db(asked_mw):.4g} dBm of {mode.key}"
            lossless = ". The path to it is taken to lose nothing. Give the loss with --offset-db, or 0"
            yield Assumption(f"{said}. The meter is taken to be connected{'' if has_offset else lossless}")
        if trace.options.threshold_dbm is not None:  # one that is set too high would pass any airtime
            lowest_mw, off_mw = from_db(mode.min_power_dbm), self.counting.off_mw
            if count := sum(int(((mw >= lowest_mw) & (mw < off_mw)).sum()) for _, mw in trace):
                said = f"{count:,} samples under --threshold-dbm are no airtime"
                yield Assumption(f"{said}, although the radio can send that low")
        if 0 < self.device.radios[mode.radio].min_gap_us < 2 * trace.step_us:
            step = format_us(trace.step_us)
            yield Assumption(f"samples {step} apart cannot show min_gap_ms, so it is taken to be kept")


class MeterAudit(NamedTuple):
    measured: AuditResult  # of the samples alone
    worst: AuditResult  # with the gaps filled; the same if there is none

    @property
    def deciding(self) -> AuditResult:
        return self.worst if self.measured.compliant else self.measured

    @property
    def doubt(self) -> str | None:
        is_open = self.measured.compliant and not self.worst.compliant
        return "the limit is exceeded if the radio sent at full power in the log's gaps" if is_open else None


def judge(traces: Sequence[Laid], unmeasured: Sequence[Spans] = (), until_us: float = 0) -> MeterAudit:
    """Of all that was recorded, before and after the plans too. `unmeasured` is what other radios sent."""
    device, origin_us = traces[0].device, min(0, *(laid.start_us for laid in traces))
    off_mw = np.zeros(len(device.modes))
    for laid in traces:
        off_mw[laid.plan.mode] = laid.counting.off_mw / tolerances(device)[laid.plan.mode]

    def audited(fills_gaps: bool) -> AuditResult:
        audit = Audit(device, origin_us)
        others = (iter([spans]) for spans in unmeasured if len(spans.mode))
        for spans in _in_order([*(laid.spans(fills_gaps) for laid in traces), *others]):
            spans = spans._replace(start_us=spans.start_us - origin_us, end_us=spans.end_us - origin_us)
            sent = spans.take((spans.end_us > spans.start_us) & (spans.power_mw > 0))
            if len(sent.mode):
                audit.add_relative(*sent, off_mw[sent.mode])
        return audit.finish(until_us)

    measured = audited(fills_gaps=False)
    has_gaps = any(laid.trace.gaps.number for laid in traces)
    return MeterAudit(measured, audited(fills_gaps=True) if has_gaps else measured)


def tolerances(device: Device) -> Floats:
    """By mode: the highest real power as a multiple of the nominal one."""
    return np.array([from_db(mode.tolerance_db) for mode in device.modes])


def _in_order(streams: Iterable[Iterator[Spans]]) -> Iterator[Spans]:
    """The streams as one, holding no more than a chunk of each."""
    reached_us = dict.fromkeys(streams, -math.inf)
    waiting: list[Spans] = []
    while reached_us:
        behind = min(reached_us, key=reached_us.__getitem__)
        if (spans := next(behind, None)) is None:
            del reached_us[behind]
        else:
            reached_us[behind] = spans.start_us[-1]
            waiting.append(spans)
        joined = Spans._make(map(np.concatenate, zip(*waiting, strict=True)))
        order = np.argsort(joined.start_us, kind="stable")
        is_ready = joined.start_us[order] <= min(reached_us.values(), default=math.inf)
        yield joined.take(order[is_ready])
        waiting = [joined.take(order[~is_ready])]
