"""Meter readings, live or from a log, laid over the bursts that were commanded."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from guard import InputError
from guard.errors import Assumption
from guard.units import US_PER_S, from_db, to_db
from hil.meter.readings import grid_us
from hil.meter.sensor import APERTURE_US
from hil.meter.watch import ON_BELOW_DB, OVERDUE_US, UNCERTAINTY_DB, excess
from hil.result import Measured, RealLevel, Result
from sim.logs.judge import SLACK_DB, Laid, OnAir, Spans, judge
from sim.logs.trace import Samples, Trace

_SLACK_US = 50_000  # how far the meter's clock and the run's may disagree at first
_DRIFT = 1e-4
_STEADY_SAMPLES = 6  # a burst shows its level only if it has so many, less its first and last


def overlay(result: Result, traces: Mapping[str, Trace], start_s: float | None = None) -> Measured:
    """`traces` are by board or by radio. `start_s` is the run's time at their first sample."""
    boards = [_Board(result, name, trace, start_s) for name, trace in traces.items()]
    highest = max(board.highest for board in boards)
    peak_power_mw = {radio: board.peak_power_mw for board in boards for radio in board.radios}
    counts = [(trace.samples, trace.gaps.number, trace.gaps.total_s) for trace in traces.values()]
    samples, gaps, gap_s = map(sum, zip(*counts, strict=True))
    own = [board for board in boards if board.is_own]
    return Measured(
        radios=list(peak_power_mw),
        audit=judge([board.laid for board in boards], until_us=result.audit.end_s * US_PER_S).worst,
        start_s=boards[0].laid.start_us / US_PER_S,
        samples=samples,
        gaps=gaps,
        gap_s=gap_s,
        excess_db=round(to_db(highest), 6) if highest else None,
        stray_samples=sum(board.strays for board in boards),
        unseen_bursts=sum(board.unseen_bursts for board in boards),
        peak_power_mw=peak_power_mw,
        agrees=all(board.agrees for board in boards),
        doubt="; ".join(doubt for board in own for doubt in board.blindness()),
        warnings=list(dict.fromkeys(warning for board in boards for warning in board.warnings())),
        levels=[level for board in own for level in board.levels],
    )


class _Board:
    """One trace against its radios' bursts."""

    def __init__(self, result: Result, name: str, trace: Trace, start_s: float | None) -> None:
        self.radios = result.wiring.get(name, [name])
        self._result, self._name = result, name
        # Only the bench's own meters fill its grid exactly. Each of their samples is known to be a mean.
        length_us = int(np.ptp(grid_us(result)))
        self.is_own = (round(trace.step_us), round(trace.end_us)) == (APERTURE_US, length_us)
        self.laid = self._lay(trace, start_s)
        self.highest = 0.0  # of any reading, as a share of its burst's power and tolerance
        self.strays = 0
        self.peak_power_mw = np.full(len(result.audit.peak_power_mw), np.nan)
        self._seen, self._steady, self._steady_mw = np.zeros((3, len(self.laid.plan.mode)))  # sums by burst
        for samples in trace:
            self._scan(samples)
        if not (self.is_own or self.highest):
            fix = "Check --meter-start-s and the time unit."
            raise InputError(f"no reading falls in a burst of {name}", fix, trace.source)
        self.unseen_bursts = int((self._seen == 0).sum())
        self.levels = sorted(self._levels(), key=lambda level: (level.mode, -level.set_dbm))
        self._excess_db = max((level.excess_db for level in self.levels), default=0)
        is_over = self.highest > from_db(UNCERTAINTY_DB) or (self.is_own and self._excess_db > UNCERTAINTY_DB)
        self.agrees = not (self.strays or is_over)

    def blindness(self) -> Iterator[str]:
        trace = self.laid.trace
        if (seen := 1 - trace.gaps.total_s * US_PER_S / trace.end_us) < 0.5:
            yield f"the meter of {self._name} saw only {seen:.0%} of the run"
        elif self._low_db > ON_BELOW_DB:
            yield (
                f"the meter of {self._name} never read within {ON_BELOW_DB} dB of what was set. "
                "Check its cable, and give the path loss with --meter-offset-db"
            )

    def warnings(self) -> Iterator[str]:
        name, trace = self._name, self.laid.trace
        yield from self.laid.doubts()
        if trace.gaps.number:
            yield Assumption(f"{trace.gaps}. In them, {name} is taken to have sent what was charged")
        if self.unseen_bursts and not self.is_own:
            unseen = f"the {self.unseen_bursts:,} bursts that the log holds no sample of"
            yield Assumption(f"{name}: it sent what was charged in {unseen}")
        if self._low_db > SLACK_DB:
            low = f"{name}: the readings are {self._low_db:.1f} dB or more under the settings"
            yield Assumption(f"{low} because the board sends less, and not for want of --meter-offset-db")
        if self.agrees and self._excess_db > UNCERTAINTY_DB and round(trace.step_us) >= APERTURE_US:
            over = f"its packets are {self._excess_db:.1f} dB over the tolerance"
            yield Assumption(f"{name}: the meter leaves out the pauses between packets. If not, {over}")

    @property
    def _low_db(self) -> float:
        """How far even the best reading is under its setting."""
        tolerance_db = self._result.device.modes[self.laid.plan.mode[0]].tolerance_db
        return -to_db(max(self.highest, 1e-20)) - tolerance_db if self.laid.plan.end_us[0] else 0

    def _lay(self, trace: Trace, start_s: float | None) -> Laid:
        # The bursts' timing is known from the commands, and samples would only blur it.
        device = self._result.device.with_radios(lambda radio: replace(radio, min_gap_us=0))
        bursts = Spans.of(device, self._result.log, self.radios)
        if not len(bursts.mode):
            if not self.is_own:
                raise InputError(f"{self._name} sent nothing in this run", "Name the measured radio.")
            mode = device.radios[self.radios[0]].first_mode
            bursts = Spans.always(device.modes.index(mode), 0, from_db(mode.power_dbm))
            bursts.end_us[0] = 0
        if start_s is not None:
            start_us = start_s * US_PER_S
        elif self.is_own:
            start_us = self._result.traffic_start_us
        else:
            start_us = bursts.start_us[0] - trace.first_rise_us(bursts.power_mw[0] / from_db(ON_BELOW_DB))
        mode = device.modes[bursts.mode[0]]
        return Laid(device, trace, bursts, OnAir.usual(mode).averaged(mode), start_us, gaps_as_planned=True)

    def _scan(self, samples: Samples) -> None:
        """Also after the run, when a radio that failed to stop is still on."""
        bursts, trace, audit = self.laid.plan, self.laid.trace, self._result.audit
        time_us, power_mw = (column[~np.isnan(samples.power_mw)] for column in samples)
        from_us = time_us + self.laid.start_us
        until_us = from_us + trace.step_us
        during = (from_us >= 0) & (from_us < audit.end_s * US_PER_S)
        bins = (from_us[during] / US_PER_S / audit.bin_s).astype(np.intp)
        np.fmax.at(self.peak_power_mw, bins.clip(max=len(self.peak_power_mw) - 1), power_mw[during])
        self._seen += np.searchsorted(from_us, bursts.end_us) - np.searchsorted(from_us, bursts.start_us)

        # A slow sensor leaves gaps, and its readings may lie anywhere in them. The live watch knew where.
        slack_us = OVERDUE_US if self.is_own and trace.gaps.number else _SLACK_US + _DRIFT * time_us
        on_mw, charged = bursts.power_mw / from_db(ON_BELOW_DB), bursts.raised(self._result.device)
        share, strays = excess(charged, from_us - slack_us, until_us + slack_us, power_mw, on_mw.min())
        self.highest, self.strays = max(self.highest, share), self.strays + strays

        burst = bursts.latest(from_us)
        is_on = (bursts.start_us[burst] <= from_us) & (until_us <= bursts.end_us[burst])
        is_on &= power_mw >= on_mw[burst]
        steady = 1 + np.flatnonzero(is_on[:-2] & is_on[1:-1] & is_on[2:])
        np.add.at(self._steady, burst[steady], 1)
        np.add.at(self._steady_mw, burst[steady], power_mw[steady])

    def _levels(self) -> Iterator[RealLevel]:
        """The power of the packets themselves, if each sample is a mean over them and their pauses."""
        shown = self._steady >= _STEADY_SAMPLES
        bursts, mean_mw = self.laid.plan.take(shown), self._steady_mw[shown] / self._steady[shown]
        for index, set_mw in sorted({*zip(bursts.mode, bursts.power_mw, strict=True)}):
            own_mw = mean_mw[(bursts.mode == index) & (bursts.power_mw == set_mw)]
            mode = self._result.device.modes[index]
            real_dbm = round(to_db(float(np.median(own_mw)) / self._result.duties[mode.radio]), 2)
            yield RealLevel(mode.key, round(to_db(set_mw), 6), real_dbm, len(own_mw), mode.tolerance_db)
