"""The core's causes in words. `key` is the state that the guard is in, and the mode that was asked for."""

from bisect import bisect_right

from guard import steps
from guard.budgets import Key, capping_rule
from guard.device import Device
from guard.kernel.gate import STEP_CDB
from guard.policy import radio as causes
from guard.policy.constants import Constants

_REASONS = {
    causes.AS_ASKED: "",
    causes.TABLE: "back-off table",
    causes.CLOCK: "the clock stepped back",
    causes.LEVEL: "levels_dbm",
    causes.STORE: "the store has yet to be written",
    causes.GAP: "min_gap_ms",
}


def reason_for(device: Device, constants: Constants, key: Key, cause: int, culprit: int) -> str:
    """The rule, radio or fault that decided a grant or a deferral."""
    if cause in (causes.BUSY, causes.TURN):
        return list(device.radios)[culprit]
    if cause == causes.BUDGET:
        return device.rules[constants.budgets[culprit].rule]
    if cause == causes.CAP:
        return capping_rule(device, key) or "the mode's power_dbm"
    return _REASONS[cause]


def why_no_power(
    device: Device, constants: Constants, key: Key, power_dbm: float | None, min_power_dbm: float | None
) -> str:
    """What holds a rejected request under the lowest power that it would take."""
    state, index = key
    mode = device.modes[index]
    radio = device.radios[mode.radio]
    lane = constants.lanes[state][index]
    table = constants.radios[lane.radio].tables[state]
    floor_drop = lane.drops[min(lane.floor_step, lane.bottom_step)]
    row_drop = table[0].drop if mode.floor_dbm is None else min(table[0].drop, floor_drop)
    cap_drop = lane.top_step * STEP_CDB
    if lane.has_levels:  # a cap under them all counts as one step under the last
        cap_drop = (*lane.drops, lane.drops[-1] + STEP_CDB)[lane.top_step]
    drop, source = max(
        (lane.drops[0], "levels_dbm" if lane.drops[0] else "power_dbm"),
        (0 if power_dbm is None else 100 * (mode.power_dbm - power_dbm), "the request"),
        (cap_drop, reason_for(device, constants, key, causes.CAP, 0)),
        (0 if radio.backoff_yields else row_drop, "the back-off table"),
        key=lambda cap: cap[0],
    )
    least_drop = lane.drops[-1] if min_power_dbm is None else steps.drop_to(mode, min_power_dbm)
    need = "the request needs" if least_drop < lane.drops[-1] else "min_power_dbm is"
    if least_drop >= lane.drops[0]:
        least_drop = lane.drops[bisect_right(lane.drops, least_drop) - 1]
    least_dbm, most_dbm = (mode.power_dbm - cdb / 100 for cdb in (least_drop, drop))
    return f"{need} {least_dbm:g} dBm, but {source} allows at most {most_dbm:g} dBm"
