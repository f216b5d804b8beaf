"""What the C's fixed-width integers can hold. Python's do not overflow."""

from guard.budgets import budgets_of
from guard.device import Device
from guard.errors import InputError, key_path
from guard.policy.constants import Constants

_MAX_GRAIN = 1 << 26
_MAX_SLOTS = 4096


def check_fits(device: Device, constants: Constants) -> None:
    """Raises InputError if a table entry would overflow, or lies outside what the kernel is proved for."""
    budgets = budgets_of(device)
    if len(budgets) >> 15:
        raise InputError(f"{len(budgets):,} budgets are too many for the C", "Use fewer rules.", device.file)
    for budget, limit in zip(budgets, constants.gate.limits, strict=True):
        if limit.grain > _MAX_GRAIN or limit.slots > _MAX_SLOTS:
            raise InputError(
                f"the sums of {budget.label} could overflow in C", "Shorten window_s.", device.file
            )
    for state, lanes in enumerate(constants.lanes):
        for index, (mode, lane) in enumerate(zip(device.modes, lanes, strict=True)):
            for budget in (budgets[charge.budget] for charge in lane.charges if charge.scale >> 32):
                raise InputError(
                    f"{mode.key} is {budget.terms[state, index].ratio:,.0f} times the limit of "
                    f"{budget.label}, so its price would overflow the C's 32 bits",
                    "Lower power_dbm, or check the gain and the distance.",
                    device.file,
                    key_path(("radios", mode.radio)),
                )
