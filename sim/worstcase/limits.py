"""Sustainable duty and longest burst under one rule: in closed form, and as the guard grants them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from guard import Device
from guard.budgets import budgets_of
from guard.log import Batch
from guard.units import US_PER_S
from sim.unguarded import bare
from sim.worstcase.aim import FINEST, fine_bursts, with_longer_bursts
from sim.worstcase.closed_form import Load, cap_db, heaviest_load, quickest_load
from sim.worstcase.driver import MAX_REQUESTS, Driver, OutOfRequests
from sim.worstcase.measures import RUN_WINDOWS, mean_use
from sim.worstcase.target import GuardTarget


class Figures(NamedTuple):
    max_duty: float
    full_power_s: float  # infinite if unlimited


@dataclass(frozen=True)
class Limit:
    """Of a mode or a set, in the worst of the device's states and of the rule's budgets."""

    heaviest: Load  # what decides the duty
    quickest: Load  # what decides the burst
    cap_db: float  # the figures hold this far below full power, which an ERP cap forbids
    simulated: Figures | None  # None if that would take more than MAX_REQUESTS

    @property
    def exact(self) -> Figures:
        return Figures(self.heaviest.max_duty, self.quickest.full_power_s)


@dataclass(frozen=True)
class RuleLimits:
    together: Limit | None  # the worst simultaneous set; None if the rule concerns no mode
    modes: dict[str, Limit]  # by Mode.key


def limits_under(device: Device, rule: str) -> RuleLimits:
    """The guard is given this rule alone, with no tables, levels or gaps. Floors and reserves stay."""
    plain = bare(device).with_modes(lambda mode: replace(mode, levels_dbm=()))
    bench = _Bench(replace(plain, rules=(rule,)))
    modes = {}
    for index, mode in enumerate(device.modes):
        loads = [Load(b, state, (index,)) for b in bench.budgets for state, own in b.terms if own == index]
        if loads:
            modes[mode.key] = bench.limit(loads)
    sets = [find(device, budget) for budget in bench.budgets for find in (heaviest_load, quickest_load)]
    return RuleLimits(bench.limit(sets) if sets else None, modes)


class _Bench:
    def __init__(self, device: Device) -> None:
        self.budgets = budgets_of(device)
        # Longer bursts save requests and cost under 0.05%.
        burst_us = round(FINEST * US_PER_S * min((b.windows_s[0] for b in self.budgets), default=0))
        self._device = with_longer_bursts(device, burst_us)
        self._known: dict[tuple[object, ...], Figures] = {}

    def limit(self, loads: list[Load]) -> Limit:
        heaviest = max(loads, key=lambda load: (round(load.ratio, 9), -_window_us(load)))
        quickest = min([heaviest, *loads], key=lambda load: load.full_power_s)
        try:
            simulated = Figures(self._granted(heaviest).max_duty, self._granted(quickest).full_power_s)
        except OutOfRequests:
            simulated = None
        capped_db = max(cap_db(self._device, heaviest.state, mode) for mode in heaviest.modes)
        return Limit(heaviest, quickest, capped_db, simulated)

    def _granted(self, load: Load) -> Figures:
        key = (load.budget.label, *self._prices(load))
        if key not in self._known:
            self._known[key] = self._saturate(load)
        return self._known[key]

    def _prices(self, load: Load) -> Iterator[object]:
        """Modes of a radio that pay the same need one run between them."""
        for mode in load.modes:
            yield self._device.modes[mode].radio, cap_db(self._device, load.state, mode)
            for budget in self.budgets:
                term = budget.terms.get((load.state, mode))
                yield term and (term.ratio, term.window_s)

    def _saturate(self, load: Load) -> Figures:
        device, window_us = self._device, _window_us(load)
        streams = [
            stream._replace(rigid=True, down_db=cap_db(self._device, load.state, stream.mode))
            for stream in fine_bursts(device, load)
        ]
        driver = Driver(device, GuardTarget(device, stored=False), max_requests=MAX_REQUESTS)
        driver.set_state(load.state)
        # If the first window and a few slots bring no deferral, later ones bring none either.
        if not driver.send_until_deferred(streams, window_us + window_us // 16):
            return Figures(1, math.inf) if driver.rows else Figures(0, 0)
        burst_s = driver.now_us / US_PER_S
        driver.send(streams, RUN_WINDOWS * window_us - driver.now_us)
        use = mean_use(device, load.budget, load.state, Batch.from_rows(driver.rows), window_us)
        return Figures(min(use / load.ratio, 1), burst_s)


def _window_us(load: Load) -> int:
    return round(US_PER_S * max(load.budget.terms[load.state, mode].window_s for mode in load.modes))
