"""What a device's store costs, for the commands that print it."""

import math
from typing import Any

from guard import Device, flash
from guard.compile.wear import store_costs
from guard.units import format_duration


def costs_json(device: Device) -> dict[str, Any]:
    costs = store_costs(device)
    life_days = flash.life_days(costs.record_bytes, costs.writes_per_day)
    return costs._asdict() | {"flash_life_days": life_days if life_days < math.inf else None}


def costs_text(device: Device) -> list[str]:
    costs = store_costs(device)
    if not costs.silent_s:
        return []
    if device.boot_spent:
        return [f"With no store, each boot has only floors and reserves for {_hold(costs.silent_s)}."]
    life = flash.format_life(flash.life_days(costs.record_bytes, costs.writes_per_day))
    more = "A boot may add two" if device.store_writes_per_day else "Resets and flushes add more"
    return [
        f"The store takes at most {costs.writes_per_day:,} writes a day, of {costs.record_bytes} bytes. "
        f"At that rate, flash lasts {life} on two {flash.PAGE_BYTES // 1024} KiB pages "
        f"of {flash.ERASES:,} erases. {more}.",
        f"A reset forfeits {costs.light_forfeit:.1%} of a budget under light traffic, and up to "
        f"{costs.most_forfeit:.0%} under heavy traffic, for {_hold(costs.silent_s)} at most.",
    ]


def _hold(hold_s: float) -> str:
    return format_duration(math.ceil(hold_s) if hold_s < 120 else 60 * math.ceil(hold_s / 60))
