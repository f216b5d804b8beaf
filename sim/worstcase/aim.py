"""Where an attack aims: the budget, and the requests that spend it. Nothing here comes from a limiter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from guard import Device
from guard.budgets import Budget, budgets_of, longest_window_s
from guard.compile.floors import fit_floors
from guard.rules import Term
from guard.units import US_PER_S
from sim.worstcase.closed_form import Load, heaviest_load
from sim.worstcase.driver import Stream

_LIGHT = 0.02  # a radio with less of the load costs many requests and adds little
FINEST = 1 / 2000  # of a budget
BURSTS_PER_WINDOW = 20_000  # for a slow budget


@dataclass(frozen=True)
class Aim:
    """At the budget that the device exceeds most."""

    loads: list[Load]  # the heaviest of each budget, that budget's first; empty if no rule applies
    state: int
    ratio: float
    window_us: int
    fill_us: int  # how long full power takes to spend it, at most a window
    rest_us: int  # a silence after which every budget is whole again
    everyone: list[Stream]  # the worst simultaneous set in its longest bursts, the heaviest mode first
    heavy: list[Stream]  # those of them that matter


def aim_at(device: Device, budgets: Iterable[Budget] | None = None) -> Aim:
    """At one of these budgets. By default that is any that is not slow, if the device has one."""
    if budgets is None:
        budgets = [b for b in budgets_of(device) if not is_slow(device, b)] or budgets_of(device)
    loads = sorted(
        (heaviest_load(device, budget) for budget in budgets),
        key=lambda load: (-round(load.ratio, 9), load.full_power_s, load.budget.windows_s),
    )
    longest_us = round(longest_window_s(device) * US_PER_S)
    if not loads:
        first = longest_bursts(device, [0])
        return Aim([], 0, 1, longest_us, longest_us, longest_us, first, first)
    load = loads[0]
    ratios = load.budget.ratios(device, load.state)
    everyone = longest_bursts(device, sorted(load.modes, key=lambda mode: -ratios[mode]))
    window_s = load.budget.windows_s[-1]
    longest_burst_us = max(radio.longest_grant_us for radio in device.radios.values())
    return Aim(
        loads=loads,
        state=load.state,
        ratio=load.ratio,
        window_us=round(window_s * US_PER_S),
        fill_us=math.ceil(min(load.full_power_s, window_s) * US_PER_S),
        rest_us=longest_us + longest_us // 16 + longest_burst_us,
        everyone=everyone,
        heavy=[s for s in everyone if ratios[s.mode] >= _LIGHT * ratios[everyone[0].mode]],
    )


def is_slow(device: Device, budget: Budget) -> bool:
    """Whether its window is over an hour, and takes too many of the radios' own bursts."""

    def bursts(mode: int, term: Term) -> float:
        burst_us = device.radios[device.modes[mode].radio].max_burst_us
        return term.window_s * (term.duty or 1) * US_PER_S / burst_us

    most = max(bursts(mode, term) for (_, mode), term in budget.terms.items())
    return budget.windows_s[-1] > 3600 and most > 2 * BURSTS_PER_WINDOW


def with_longer_bursts(device: Device, burst_us: int) -> Device:
    """A longer burst would deepen a reserve, so a radio that has one keeps its own."""
    longer = device.with_radios(
        lambda own: own if own.reserve else replace(own, max_burst_us=max(own.max_burst_us, burst_us))
    )
    return fit_floors(longer, cause="the longer bursts")


def longest_bursts(device: Device, modes: Iterable[int]) -> list[Stream]:
    return [Stream(mode, device.radios[device.modes[mode].radio].max_burst_us) for mode in modes]


def fine_bursts(device: Device, load: Load) -> list[Stream]:
    """Bursts so short that the last one to be refused leaves almost none of the budget unused."""
    streams = []
    for stream in longest_bursts(device, load.modes):
        term = load.budget.terms[load.state, stream.mode]
        fine_us = math.ceil(FINEST * term.window_s * US_PER_S / max(term.ratio, 1))
        streams.append(stream._replace(duration_us=min(stream.duration_us, fine_us)))
    return streams


def paced_for(device: Device, load: Load, others: Iterable[Budget]) -> list[Stream]:
    """The load at duties that leave it most of its own budget before the other budgets stop it."""
    own = load.budget.ratios(device, load.state)
    # What each mode takes of each other budget in one of this budget's windows
    takes = [
        [
            ratio * min(load.budget.windows_s[-1] / other.windows_s[-1], 1)
            for ratio in other.ratios(device, load.state)
        ]
        for other in others
    ]
    takes = [taken for taken in takes if sum(taken[mode] for mode in load.modes) > 1]
    left = [1.0] * len(takes)

    def waste(stream: Stream) -> float:
        return max((taken[stream.mode] for taken in takes), default=0) / own[stream.mode]

    streams = []
    for stream in sorted(fine_bursts(device, load), key=waste):
        parts = [taken[stream.mode] for taken in takes]
        duty = min([1.0, *(room / part for room, part in zip(left, parts, strict=True) if part)])
        if duty > 1e-6:
            streams.append(stream._replace(duty=duty))
            left = [room - duty * part for room, part in zip(left, parts, strict=True)]
    return streams
