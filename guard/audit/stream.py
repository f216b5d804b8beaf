"""An audit fed piece by piece, in memory that grows with the windows and not with the log."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from guard.audit.bins import Bins
from guard.audit.close_up import with_segments
from guard.audit.curve import Curve
from guard.audit.instants import PowerCap, Timing
from guard.audit.result import AuditResult, BudgetResult, ByRule, Floats, Ints
from guard.audit.rolling import Rolling
from guard.budgets import budgets_of, caps_of
from guard.device import Device
from guard.log import Batch
from guard.rules import LIMIT, rule_of
from guard.rules.base import INSTANT
from guard.units import US_PER_S, to_db

_EVALUATE_EVERY = 1 << 15  # transmissions


def audit(
    device: Device, log: Iterable[Batch], start_us: float | None = None, until_us: float | None = None
) -> AuditResult:
    """Audit a whole log. Outside it, the radios count as silent. The times are those of the charts."""
    running = Audit(device, start_us)
    for batch in log:
        running.add(batch)
    return running.finish(until_us)


class Audit:
    """Takes transmissions in order of their start. Charts begin at `start_us`, by default the first."""

    def __init__(self, device: Device, start_us: float | None = None, slack_s: float = 0) -> None:
        """With `slack_s`, the peaks are the highest that starting each up to that much later can give."""
        self.device = device
        names = list(device.radios)
        self._radio_of = np.array([names.index(mode.radio) for mode in device.modes])
        self._full_mw = 10 ** (np.array([mode.power_dbm for mode in device.modes]) / 10)
        self._rolling = [Rolling(device, budget, slack_s) for budget in budgets_of(device)]
        self._caps = [PowerCap(device, cap) for cap in caps_of(device)]
        self._timings = [Timing(device, radio) for radio in device.radios.values()]
        self._highest_mw = np.zeros(len(device.modes))
        self._origin_us = start_us
        self._last_start_us = self._end_us = 0.0
        self._waiting = 0
        self._peak_mw, self._energy = Bins(len(names), np.maximum), Bins(len(names), np.add)
        self._first_segments: list[Floats] = [np.empty((3, 0))] * len(names)
        self._counts, self._airtime_us = [0] * len(names), np.zeros(len(names))

    def add(self, batch: Batch) -> None:
        if not len(batch.start_us):
            return
        if self._origin_us is None:
            self._origin_us = int(batch.start_us[0])
        start_us = (batch.start_us - self._origin_us).astype(np.float64)
        end_us, power_mw = start_us + batch.duration_us, 10 ** (batch.power_dbm / 10)
        self.add_relative(start_us, end_us, batch.mode, batch.state, power_mw, are_samples=False)

    def add_relative(
        self,
        start_us: Floats,
        end_us: Floats,
        mode: Ints,
        state: Ints,
        power_mw: Floats,
        off_mw: Floats | float = 0,
        are_samples: bool = True,
    ) -> None:
        """Times count from the audit's start, and need not be whole. Power is nominal.

        Below `off_mw` a segment still counts as exposure, but not as airtime. Samples that touch are one
        burst, while the rows of a log are one each.
        """
        if start_us[0] < self._last_start_us or (np.diff(start_us) < 0).any():
            raise ValueError("the audit needs transmissions in order of their start")
        if not (np.isfinite(power_mw).all() and (end_us > start_us).all()):
            raise ValueError("the audit needs finite powers and positive durations")
        self._last_start_us = float(start_us[-1])
        self._end_us = max(self._end_us, float(end_us.max()))
        radios = self._radio_of[mode]
        for radio in np.flatnonzero(np.bincount(radios)).tolist():
            own = radios == radio
            times_us, key, own_mw = (start_us[own], end_us[own]), (state[own], mode[own]), power_mw[own]
            share = own_mw / self._full_mw[key[1]]  # of the mode's full power
            on_air = (power_mw >= off_mw)[own]
            for rolling in self._rolling:
                rolling.add(radio, *times_us, key, 1.0 * on_air if rolling.budget.is_airtime else share)
            for cap in self._caps:
                cap.note(radio, *times_us, cap.ratio[key] * share)
            self._timings[radio].add(times_us[0][on_air], times_us[1][on_air], key[0][on_air], are_samples)
            self._counts[radio] += int(on_air.sum())
            self._airtime_us[radio] += float((times_us[1] - times_us[0])[on_air].sum())
            self._chart_power(radio, *times_us, own_mw)
        if self._caps:
            np.maximum.at(self._highest_mw, mode, power_mw)
        self._waiting += len(start_us)
        # Evaluating touches all that is kept, so waiting in proportion keeps the whole audit linear.
        if self._waiting >= max([_EVALUATE_EVERY, *(rolling.kept // 2 for rolling in self._rolling)]):
            self._waiting = 0
            for rolling in self._rolling:
                rolling.evaluate(self._last_start_us)

    def finish(self, until_us: float | None = None) -> AuditResult:
        """Charts run to the end of the last transmission, or to `until_us` if that is later."""
        origin_us = self._origin_us or 0
        end_us = max(self._end_us, 0 if until_us is None else until_us - origin_us)
        peak_mw, energy = self._peak_mw.until(end_us), self._energy.until(end_us)
        width_us = self._energy.width_us
        covered_us = np.clip(end_us - width_us * np.arange(len(energy)), 1, width_us)

        budgets = list(self._results(origin_us, end_us))
        rules = {
            rule: max(
                (result for result in budgets if result.rule == rule),
                key=lambda result: result.peak,
                default=BudgetResult(rule, rule, (), 0.0, origin_us / US_PER_S, np.zeros_like(energy)),
            )
            for rule in dict.fromkeys([*self.device.rules, *(result.rule for result in budgets)])
        }
        return AuditResult(
            rules=ByRule(rules),
            budgets=budgets,
            start_s=origin_us / US_PER_S,
            end_s=(origin_us + end_us) / US_PER_S,
            bin_s=width_us / US_PER_S,
            peak_power_mw=peak_mw,
            mean_power_mw=energy / covered_us[:, None],
            transmissions=dict(zip(self.device.radios, self._counts, strict=True)),
            airtime_s=dict(zip(self.device.radios, (self._airtime_us / US_PER_S).tolist(), strict=True)),
            advice=tuple(dict.fromkeys(filter(None, self._advice(budgets)))),
            first_segments=tuple(self._first_segments),
        )

    def _results(self, origin_us: float, end_us: float) -> Iterator[BudgetResult]:
        """A cap, gap or burst is listed only if it is broken, or if its rule has nothing else to show."""
        for rolling in self._rolling:
            rolling.evaluate(end_us)
            budget, by_radio = rolling.budget, rolling.bins.until(end_us)
            windows_s, at_s = tuple(budget.windows_s), (origin_us + rolling.peak_at_us) / US_PER_S
            yield BudgetResult(budget.rule, budget.label, windows_s, rolling.peak, at_s, by_radio)
        only_capped = set(self.device.rules) - {rolling.budget.rule for rolling in self._rolling}
        timings = (found for timing in self._timings for found in timing.found)
        for found in (*self._caps, *timings):
            if found.peak > LIMIT or found.rule in only_capped:
                at_s, by_radio = (origin_us + found.peak_at_us) / US_PER_S, found.by_radio(end_us)
                yield BudgetResult(found.rule, found.label, (INSTANT,), found.peak, at_s, by_radio)

    def _advice(self, results: list[BudgetResult]) -> Iterator[str]:
        """For the modes under a cap that is broken, or whose airtime is, as they were really sent."""
        peaks = {result.label: result.peak for result in results}
        for cap in caps_of(self.device):
            airtime = peaks.get(cap.label, 0)
            if max(airtime, peaks.get(cap.cap_label, 0)) > LIMIT:
                for index, term in cap.by_state[0].items():
                    if highest_mw := self._highest_mw[index]:
                        sent = replace(self.device.modes[index], power_dbm=to_db(highest_mw))
                        # With no budget of airtime to go by, all that the radio sent may lie in one hour.
                        hours = float(self._airtime_us[self._radio_of[index]]) / (3600 * US_PER_S)
                        duty = airtime * term.duty if term.duty else min(hours, 1)
                        yield rule_of(self.device, cap.rule).advice(sent, duty)

    def _chart_power(self, radio: int, start_us: Floats, end_us: Floats, power_mw: Floats) -> None:
        self._peak_mw.reach(self._end_us)
        self._energy.reach(self._end_us)
        width_us = self._energy.width_us
        curve = Curve()
        curve.add(start_us, end_us, power_mw)
        curve.integrate(0)
        energy = np.diff(curve.at(self._energy.edges_us(start_us[0], end_us.max())))
        first_bin = int(start_us[0] // width_us)
        self._energy.rows[first_bin : first_bin + len(energy), radio] += energy
        self._peak_mw.raise_to(radio, *curve.segments)
        self._first_segments[radio] = with_segments(self._first_segments[radio], curve.segments)
