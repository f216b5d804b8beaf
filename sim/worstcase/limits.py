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
from sim.worstcase.driver import MAX_REQUESTS, Driver, OutOfRequests, Stream
from sim.worstcase.measures import RUN_WINDOWS, first_burst_us, mean_use
from sim.worstcase.target import GuardTarget


class Figures(NamedTuple):
    max_duty: float
    full_power_s: float  # infinite if unlimited


@dataclass(frozen=True)
class Limit:
    """Of a mode or a set, in the worst of the device's states and of the rule's budgets."""

    heaviest: Load  # what decides the duty
    quickest: Load  # what decides the burst in closed form
    first_limited: Load  # and as granted, where floors, reserves and steady_s count too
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
    return RuleLimits(bench.limit(sets, is_set=True) if sets else None, modes)


class _Bench:
    def __init__(self, device: Device) -> None:
        self.budgets = budgets_of(device)
        # Longer bursts save requests and cost under 0.05%.
        burst_us = round(FINEST * US_PER_S * min((b.windows_s[0] for b in self.budgets), default=0))
        self._device = with_longer_bursts(device, burst_us)
        self._duties: dict[tuple[object, ...], float] = {}
        self._bursts: dict[tuple[object, ...], tuple[float, float]] = {}  # how long, and how long tried

    def limit(self, loads: list[Load], is_set: bool = False) -> Limit:
        heaviest = max(loads, key=lambda load: (round(load.ratio, 9), -_window_us(load)))
        first = quickest = min([heaviest, *loads], key=lambda load: load.full_power_s)
        try:
            burst_s, untried = self._burst_s(first), [*loads, *(self._rivals(first) if is_set else ())]
            while untried:
                if (rival_s := self._burst_s(rival := untried.pop(), burst_s)) < burst_s:
                    first, burst_s = rival, rival_s
                    untried += self._rivals(first) if is_set else ()
            simulated = Figures(1 if burst_s == math.inf else self._duty(heaviest), burst_s)
        except OutOfRequests:
            simulated = None
        capped_db = max(cap_db(self._device, heaviest.state, mode) for mode in heaviest.modes)
        return Limit(heaviest, quickest, first, capped_db, simulated)

    def _rivals(self, load: Load) -> Iterator[Load]:
        """The set in each other state, and with each other mode in place of those that it rules out."""
        device, terms = self._device, load.budget.terms
        for state in range(len(device.states)):
            if (moved := Load.of(load.budget, state, load.modes)).modes:
                yield moved
        for new, mode in enumerate(device.modes):
            if (load.state, new) in terms:
                silenced = {mode.radio, *device.excluded_by(mode.radio)}
                kept = (old for old in load.modes if device.modes[old].radio not in silenced)
                yield load._replace(modes=tuple(sorted([*kept, new])))

    def _prices(self, load: Load) -> Iterator[object]:
        """Modes of a radio that pay the same need one run between them."""
        yield load.budget.label, load.state
        for mode in load.modes:
            yield self._device.modes[mode].radio, cap_db(self._device, load.state, mode)
            for budget in self.budgets:
                term = budget.terms.get((load.state, mode))
                yield term and (term.ratio, term.window_s)

    def _burst_s(self, load: Load, within_s: float = math.inf) -> float:
        """Until a radio is first lowered or deferred. Infinite if none is in that time."""
        # If the first window and a few slots bring no limit, later ones bring none either.
        window_s = _window_us(load) / US_PER_S
        key, within_s = tuple(self._prices(load)), min(within_s, 17 / 16 * min(window_s, load.full_power_s))
        burst_s, tried_s = self._bursts.get(key, (math.inf, -1))
        if burst_s == math.inf and tried_s < within_s and not self._is_stopped_by_another_budget(load):
            driver, streams = self._start(load)
            driver.send(streams, within_s * US_PER_S)
            powers_dbm = [stream.power_dbm(self._device) for stream in streams]
            burst_us = first_burst_us(Batch.from_rows(driver.rows), load.modes, powers_dbm)
            if burst_us < driver.now_us:
                # Less two of the finest bursts, as the radio's own may be longer, and so be refused sooner.
                burst_s = max(burst_us - 2 * min(stream.duration_us for stream in streams), 0) / US_PER_S
            self._bursts[key] = burst_s, within_s
        return burst_s

    def _is_stopped_by_another_budget(self, load: Load) -> bool:
        """Its bursts would be too coarse for that budget, which has a load of its own."""
        others = (Load.of(budget, load.state, load.modes) for budget in self.budgets)
        return any(other.full_power_s < load.full_power_s for other in others)

    def _duty(self, load: Load) -> float:
        if (key := tuple(self._prices(load))) not in self._duties:
            (driver, streams), window_us = self._start(load), _window_us(load)
            driver.send([stream._replace(rigid=True) for stream in streams], RUN_WINDOWS * window_us)
            use = mean_use(self._device, load.budget, load.state, Batch.from_rows(driver.rows), window_us)
            self._duties[key] = min(use / load.ratio, 1)
        return self._duties[key]

    def _start(self, load: Load) -> tuple[Driver, list[Stream]]:
        device = self._device
        driver = Driver(device, GuardTarget(device, stored=False), max_requests=MAX_REQUESTS)
        driver.set_state(load.state)
        return driver, [
            stream._replace(down_db=cap_db(device, load.state, stream.mode))
            for stream in fine_bursts(device, load)
        ]


def _window_us(load: Load) -> int:
    return round(US_PER_S * max(load.budget.terms[load.state, mode].window_s for mode in load.modes))
