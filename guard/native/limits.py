"""What the C's fixed-width integers can hold. Python's do not overflow."""

from guard.budgets import budgets_of
from guard.core.constants import FULL, STEP_CDB, Constants
from guard.core.record import BINS
from guard.device import Device
from guard.errors import InputError, key_path


def check_fits(device: Device, constants: Constants) -> None:
    """Raises InputError if a table entry, or a sum that the C could form, would overflow."""
    budgets = budgets_of(device)
    if len(budgets) >> 15:
        raise InputError(f"{len(budgets):,} budgets are too many for the C", "Use fewer rules.", device.file)
    for lanes in constants.lanes:
        for mode, lane in zip(device.modes, lanes, strict=True):
            for budget, _, prices in lane.charges:
                if prices[0] + STEP_CDB >> 32:  # a price between two may be that much higher
                    ratio = max(
                        term.ratio
                        for (_, index), term in budgets[budget].terms.items()
                        if device.modes[index] is mode
                    )
                    raise InputError(
                        f"{mode.key} is {ratio:,.0f} times the limit of {budgets[budget].label}, "
                        "so its price would overflow the C's 32 bits",
                        "Lower power_dbm, or check the gain and the distance.",
                        device.file,
                        key_path(("radios", mode.radio)),
                    )
    for budget_of, plan in zip(budgets, constants.budgets, strict=True):
        slots = len(plan.ceilings)
        bin_us = ((slots - 1) // (BINS - 1) + 1) * plan.slot_us
        # A ledger saturates at four whole budgets. A forged record, or late grants, can add a dozen at once.
        most = (32 * FULL << plan.shift) + sum(plan.depths)
        if bin_us >> 32 or slots >> 15 or most >> 62:
            raise InputError(
                f"the sums of {budget_of.label} could overflow in C",
                "Shorten window_s.",
                device.file,
            )
