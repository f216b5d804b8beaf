"""What a device's store costs: writes to it, and budget at a reset."""

import math
from typing import NamedTuple

from guard.compile.compiler import compile_device, write_allowance
from guard.device import Device
from guard.kernel.kernel import FULL
from guard.kernel.record import record_bytes
from guard.units import US_PER_S


class StoreCosts(NamedTuple):
    writes_per_day: int  # the most, under any traffic, with no reset
    record_bytes: int
    light_forfeit: float  # the share of a budget that a reset forfeits while traffic is light: one lease
    most_forfeit: float  # the same, once heavy traffic has used up the writes
    silent_s: float  # how long that is held, so the longest that a reset leaves only floors and reserves


def store_costs(device: Device) -> StoreCosts:
    """Raises InputError if the reserves or the floors cannot fit."""
    constants = compile_device(device)
    writes, period_s = write_allowance(device)
    pairs = zip(constants.budgets, constants.gate.limits, strict=True)
    dearest = max((own.dearest + limit.least for own, limit in pairs if not own.is_brief), default=FULL)
    hold_us = max((limit.slots * limit.slot_us for limit in constants.gate.limits), default=0)
    return StoreCosts(
        writes_per_day=writes * math.ceil(86_400 / period_s),
        record_bytes=record_bytes(len(constants.budgets)),
        light_forfeit=min(1 / constants.store.most_credits + dearest / FULL, 1) if hold_us else 0,
        most_forfeit=1 if hold_us else 0,
        silent_s=hold_us / US_PER_S,
    )
