"""The audit of a power-meter log: each sample holds until the next, and a gap is not silence."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guard.audit.result import AuditResult, Floats
from guard.audit.stream import Audit
from guard.budgets import budgets_of
from guard.device import Device, Mode
from guard.errors import InputError
from guard.units import US_PER_S, format_duration, from_db

_GAP_INTERVALS = 2.5  # more than one missed sample, with room for jitter
_MIN_SAMPLES = 5  # in a window
_OFF_BELOW_DB = 20  # under the mode's minimum power: the meter's noise floor is not airtime


class OnAir(NamedTuple):
    """How samples become airtime. Powers are as measured."""

    off_mw: float  # a sample below this is no airtime
    burst_mw: float | None = None  # if given, a sample is the mean over bursts of this power
    whole_mw: float = math.inf  # but from this power on, it is on the air throughout

    @classmethod
    def usual(cls, mode: Mode) -> "OnAir":
        return cls(from_db(mode.min_power_dbm - _OFF_BELOW_DB))


@dataclass(frozen=True)
class MeterAudit:
    measured: AuditResult  # of the samples alone
    worst: AuditResult  # with every gap at the highest power; the same if there is none
    samples: int
    gaps: int
    gap_s: float  # in all
    first_gaps_s: list[tuple[float, float]]  # start and length of the first few
    step_s: float  # from sample to sample, typically
    windows_s: list[float]  # of the measured mode, from the shortest

    @property
    def doubt(self) -> str | None:
        """Why a log that shows no excess still proves nothing."""
        if not self.measured.compliant:
            return None
        duration_s = self.worst.end_s - self.worst.start_s
        if self.windows_s and duration_s < self.windows_s[-1] * (1 - 1e-9):
            window = format_duration(self.windows_s[-1])
            return f"the log covers {format_duration(duration_s)}, shorter than the {window} window"
        if self.windows_s and self.step_s > self.windows_s[0] / _MIN_SAMPLES:
            step, window = format_duration(self.step_s), format_duration(self.windows_s[0])
            return f"samples {step} apart are too few for the {window} window"
        if not self.worst.compliant:
            return "the limit is exceeded if the radio sent at full power in the gaps"
        return None

    @property
    def compliant(self) -> bool:
        return self.measured.compliant and not self.doubt


def audit_samples(
    device: Device,
    mode: int,
    state: int,
    chunks: Iterable[tuple[Floats, Floats]],
    max_gap_us: float | None = None,
    on_air: OnAir | None = None,
) -> MeterAudit:
    """`chunks` are times in µs from 0 and conducted powers in mW, NaN where a sample is missing.

    A step longer than `max_gap_us`, by default 2.5 typical steps, is a gap.
    """
    meter = _Meter(device, mode, state, on_air or OnAir.usual(device.modes[mode]))
    held = np.empty((2, 0))  # samples whose end is not known yet
    step_us = 0.0
    for chunk in chunks:
        held = np.concatenate([held, chunk], axis=1)
        if held.shape[1] > (1 if step_us else 100):
            step_us = step_us or float(np.median(np.diff(held[0])))
            meter.add(held[0, :-1], held[0, 1:], held[1, :-1], step_us, max_gap_us)
            held = held[:, -1:]
    if not step_us:
        if held.shape[1] < 2:
            raise InputError("the log has fewer than two samples", "Record for at least the longest window.")
        step_us = float(np.median(np.diff(held[0])))
    meter.add(held[0], np.append(held[0, 1:], held[0, -1] + step_us), held[1], step_us, max_gap_us)

    end_us = held[0, -1] + step_us
    measured = meter.measured.finish(end_us)
    return MeterAudit(
        measured=measured,
        worst=meter.worst.finish(end_us) if meter.worst else measured,
        samples=meter.samples,
        gaps=meter.gaps,
        gap_s=meter.gap_us / US_PER_S,
        first_gaps_s=meter.first_gaps_s,
        step_s=step_us / US_PER_S,
        windows_s=sorted(s for b in budgets_of(device) if (state, mode) in b.terms for s in b.windows_s),
    )


class _Meter:
    def __init__(self, device: Device, mode: int, state: int, on_air: OnAir) -> None:
        self.measured = Audit(device, 0)
        self.worst: Audit | None = None  # forked at the first gap
        self.samples = self.gaps = 0
        self.gap_us = 0.0
        self.first_gaps_s: list[tuple[float, float]] = []
        self._gap_end_us = -1.0  # a gap may go on in the next chunk
        self._mode, self._state = mode, state
        own = device.modes[mode]
        # The rules add the tolerance to a nominal power, but a measured power already includes it.
        self._to_nominal = from_db(-own.tolerance_db)
        self._highest_mw = own.conducted_mw
        self._on_air = on_air

    def add(
        self, start_us: Floats, end_us: Floats, power_mw: Floats, step_us: float, max_gap_us: float | None
    ) -> None:
        missing = np.isnan(power_mw)
        self.samples += int((~missing).sum())
        self._highest_mw = float(np.nanmax(power_mw, initial=self._highest_mw))
        late = end_us - start_us > (max_gap_us or _GAP_INTERVALS * step_us)
        known_until_us = np.where(late, start_us + min(step_us, max_gap_us or step_us), end_us)
        known_until_us[missing] = start_us[missing]
        gap = known_until_us < end_us
        if gap.any():
            self._count_gaps(known_until_us[gap], end_us[gap])
            self.worst = self.worst or copy.deepcopy(self.measured)
        self._feed(self.measured, start_us, known_until_us, power_mw)
        if self.worst:
            self._feed(
                self.worst,
                np.column_stack([start_us, known_until_us]).ravel(),
                np.column_stack([known_until_us, end_us]).ravel(),
                np.column_stack([power_mw, np.full(len(power_mw), self._highest_mw)]).ravel(),
            )

    def _count_gaps(self, start_us: Floats, end_us: Floats) -> None:
        apart = start_us[1:] != end_us[:-1]
        start_us, end_us = start_us[np.append(True, apart)], end_us[np.append(apart, True)]
        self.gap_us += float((end_us - start_us).sum())
        goes_on, self._gap_end_us = int(start_us[0] == self._gap_end_us), float(end_us[-1])
        if goes_on and self.gaps == len(self.first_gaps_s):
            start_s = self.first_gaps_s[-1][0]
            self.first_gaps_s[-1] = start_s, float(end_us[0]) / US_PER_S - start_s
        start_us, end_us = start_us[goes_on:], end_us[goes_on:]
        self.gaps += len(start_us)
        room = 5 - len(self.first_gaps_s)
        for start, end in zip(start_us[:room].tolist(), end_us[:room].tolist(), strict=True):
            self.first_gaps_s.append((start / US_PER_S, (end - start) / US_PER_S))

    def _feed(self, audit: Audit, start_us: Floats, end_us: Floats, power_mw: Floats) -> None:
        off_mw, burst_mw, whole_mw = self._on_air
        if burst_mw:
            averaged = (power_mw >= off_mw) & (power_mw < min(burst_mw, whole_mw))
            end_us = np.where(averaged, start_us + (end_us - start_us) * power_mw / burst_mw, end_us)
            power_mw = np.where(averaged, burst_mw, power_mw)
        keep = (end_us > start_us) & (power_mw > 0)
        if count := int(keep.sum()):
            mode, state = np.full(count, self._mode), np.full(count, self._state)
            nominal_mw = power_mw[keep] * self._to_nominal
            audit.add_relative(
                start_us[keep], end_us[keep], mode, state, nominal_mw, off_mw * self._to_nominal
            )
