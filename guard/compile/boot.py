"""Whether the state that a device boots in is safe to assume."""

from guard.budgets import budgets_of, cap_step
from guard.device import DEFAULT, Device
from guard.rules import LIMIT


def boot_warnings(device: Device) -> list[str]:
    """One warning if some mode costs more, or is capped lower, in another state than that of a boot."""
    names, boot = list(device.states), device.boot_state or DEFAULT
    costs = {name: _costs(device, state) for state, name in enumerate(names)}

    def dearer_than(name: str) -> list[str]:
        pairs = {other: zip(costs[other], costs[name], strict=True) for other in names}
        return [other for other in names if any(theirs > own * LIMIT for theirs, own in pairs[other])]

    if not (dearer := dearer_than(boot)):
        return []
    dearest = next((name for name in dearer if not dearer_than(name)), None)
    fix = f'Set boot_state = "{dearest}", or call' if dearest else "No state is always the dearest, so call"
    return [
        f"after a reset the guard assumes the state '{boot}', but '{dearest or dearer[0]}' costs more, "
        f"so the device could pass its limit. {fix} set_state before the first request of every boot"
    ]


def _costs(device: Device, state: int) -> list[float]:
    ratios = [ratio for budget in budgets_of(device) for ratio in budget.ratios(device, state)]
    return [*ratios, *(cap_step(device, (state, mode)) for mode in range(len(device.modes)))]
