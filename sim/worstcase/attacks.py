"""The attacks by name, and how to run one against any limiter.

    for attack in attacks_on(device):
        trace = run_attack(attack, device, GuardTarget(device), seed=0)

An attack sees only the device and the decisions, so two limiters that decide alike get the same requests.
"""

import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from guard import Device
from guard.log import Batch
from sim.worstcase import calls, patterns, search, sequences
from sim.worstcase.aim import Aim, aim_at
from sim.worstcase.driver import Driver, OutOfRequests
from sim.worstcase.sequences import played
from sim.worstcase.target import Target


class Attack(NamedTuple):
    name: str
    about: str
    play: Callable[[Driver, Aim, Random], None]
    resets: bool = False


class Trace(NamedTuple):
    sent: Batch
    requests: int
    end_us: int  # when the last radio falls silent
    cut_short: bool  # by `max_requests`


# These use calls that other limiters lack. With such a target they run without them.
CALL_ATTACKS = (
    Attack("settling", "grants settled early, twice, late or for less", calls.settling),
    Attack("periods", "whole periods booked, and used at their end", calls.periods),
    Attack("ungranted", "overruns and charges, then saturation", calls.ungranted),
    Attack("off-grid", "powers between steps or levels, sent as asked", calls.off_grid),
    Attack("turns", "radios in line, some of which never return", calls.turns, resets=True),
    Attack("mid-burst", "the worst state comes just after a grant", calls.mid_burst),
    Attack("gaps", "asking again at once, after settles and resets", calls.gaps, resets=True),
    Attack("late-service", "decide, with a late service and resets", calls.late_service, resets=True),
    Attack("dead-store", "writes fail and recover, between resets", calls.dead_store, resets=True),
)

ATTACKS = (
    Attack("saturation", "the worst set, without pause", patterns.saturation),
    Attack("each-budget", "each budget in turn, sparing the others", patterns.each_budget),
    Attack("window-edge", "a budget on each side of a window's edge", patterns.window_edge),
    Attack("slot-phase", "bursts at slot edges, retries 1 us early", patterns.slot_phase),
    Attack("clock-wrap", "bursts where 32-bit timers wrap", patterns.clock_wrap),
    Attack("part-duty", "steady duties of 65% and 40%, each then 100%", patterns.part_duty),
    Attack("mode-hopping", "random radios and modes on a spent budget", patterns.mode_hopping),
    Attack("state-hopping", "random states on a spent budget", patterns.state_hopping),
    Attack("reserve-abuse", "reserves are lent out, then claimed", patterns.reserve_abuse),
    Attack("floor-abuse", "floors are lent out, then claimed", patterns.floor_abuse),
    Attack("resets", "a boot loop, then random resets", patterns.resets, resets=True),
    Attack("power-cuts", "power fails while the store is written", patterns.power_cuts, resets=True),
    Attack("search", "random plans, bred for the highest peak", search.search),
    Attack("varying-power", "validation-style: full, half, a staircase", played(sequences.varying_power)),
    Attack("start-up", "validation-style: high-low, then low-high", played(sequences.start_up)),
    Attack("random-power", "validation-style: 150 random powers", played(sequences.random_power)),
    Attack("switches", "validation-style: link, band, state, radio", played(sequences.switches)),
    *CALL_ATTACKS,
)


def attacks_on(device: Device) -> list[Attack]:
    """All but those that need what the device lacks."""
    applies = {
        "mode-hopping": len(device.modes) > 1,
        "state-hopping": len(device.states) > 1,
        "reserve-abuse": any(radio.reserve for radio in device.radios.values()),
        "floor-abuse": any(
            s.apply(m).floor_dbm is not None for s in device.states.values() for m in device.modes
        ),
        "periods": any(radio.period_us for radio in device.radios.values()),
        "turns": len(device.radios) > 1,
        "mid-burst": len(device.states) > 1,
        "gaps": any(radio.min_gap_us for radio in device.radios.values()),
    }
    return [attack for attack in ATTACKS if applies.get(attack.name, True)]


def run_attack(
    attack: Attack,
    device: Device,
    target: Target,
    seed: int = 0,
    max_requests: int | None = None,
    head_start: bool = False,
    start_us: int = 0,
) -> Trace:
    """Time is simulated, so waiting is free. To reuse a target, start at the last trace's `end_us`.

    `head_start` is for a `max_requests` under about three times `requests_to_fill`. The attack then
    shortens its long stretches, and spends the guard's budget by resets, each of which forfeits a lease.
    That brings the guard to its limit, though not the true exposure.
    """
    driver = Driver(device, target, start_us, max_requests, head_start)
    aim = aim_at(device)
    driver.set_state(aim.state)
    cut_short = False
    try:
        if head_start:
            driver.fill(aim.heavy, aim.fill_us)
        attack.play(driver, aim, Random(f"{attack.name} {seed}"))
    except OutOfRequests:
        cut_short = True
    return Trace(Batch.from_rows(driver.rows), driver.requests, driver.quiet_at_us, cut_short)


def requests_to_fill(device: Device) -> int:
    """About how many requests an attack needs to spend the tightest budget, or to send for a window."""
    aim = aim_at(device)
    return sum(math.ceil(aim.fill_us / stream.duration_us) for stream in aim.heavy)
