"""The guard beside the baselines: how far the same attacks push each, and what each lets a radio use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from guard import Device
from guard.audit import audit
from guard.log import Batch
from guard.units import US_PER_S
from sim.tally import Tally
from sim.worstcase.aim import aim_at
from sim.worstcase.attacks import Attack, run_attack
from sim.worstcase.baselines import Baseline
from sim.worstcase.closed_form import cap_db
from sim.worstcase.driver import MAX_REQUESTS, Driver, OutOfRequests
from sim.worstcase.measures import RUN_WINDOWS, first_burst_us, mean_use
from sim.worstcase.target import Target


class Worst(NamedTuple):
    attack: str | None
    peak: float | None


@dataclass(frozen=True)
class Standing:
    name: str
    seen_in: str
    peaks: dict[Attack, float]  # empty if the attacks aim at a rule that it does not hold
    budget_used: float | None  # in the long run, by the worst set sending all that it may
    full_power_s: float | None  # that set's first burst; infinite if it never ends
    longest_starved_s: int | None  # of any radio of that set

    def worst(self, resets: bool) -> Worst:
        """Among all attacks, or among those that never reset the device."""
        found = (Worst(each.name, peak) for each, peak in self.peaks.items() if resets or not each.resets)
        return max(found, key=lambda own: round(own.peak or 0, 9), default=Worst(None, None))


def rank_baseline(
    device: Device, model: type[Baseline], attacks: Sequence[Attack], seed: int, step: Callable[[str], None]
) -> Standing:
    """One that only lowers the power is not judged by airtime rules, which it never set out to hold."""
    loads = aim_at(device).loads
    judged = [load.budget.rule for load in loads if model.holds_airtime or not load.budget.is_airtime]
    if not loads or loads[0].budget.rule not in judged:
        return Standing(model.name, model.seen_in, {}, None, None, None)
    peaks = {}
    for attack in attacks:
        step(f"{model.name}: {attack.name}")
        rules = audit(device, [run_attack(attack, device, model(device), seed, MAX_REQUESTS).sent]).rules
        peaks[attack] = max(rules[rule].peak for rule in judged)
    return Standing(model.name, model.seen_in, peaks, *saturated_use(device, model(device)))


def saturated_use(device: Device, target: Target) -> tuple[float | None, float | None, int | None]:
    """The last three figures of a `Standing`, of the budget that the device exceeds most."""
    aim = aim_at(device)
    if not aim.loads:
        return None, None, None
    driver = Driver(device, target, max_requests=MAX_REQUESTS)
    driver.tally = tally = Tally(device)
    driver.set_state(aim.state)
    try:
        driver.send(aim.everyone, RUN_WINDOWS * aim.window_us)
    except OutOfRequests:
        return None, None, None
    sent = Batch.from_rows(driver.rows)
    modes = [stream.mode for stream in aim.everyone]
    powers_dbm = [device.modes[mode].power_dbm - cap_db(device, aim.state, mode) for mode in modes]
    burst_us = first_burst_us(sent, modes, powers_dbm)
    return (
        mean_use(device, aim.loads[0].budget, aim.state, sent, aim.window_us),
        math.inf if burst_us >= driver.now_us else burst_us / US_PER_S,
        max(count.longest_starved_s for count in tally.finish(driver.now_us).values()),
    )
