"""Between a device's short bursts at any power, and a board's few levels and slow serial line."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from guard import Device, Guard, InputError
from guard.budgets import budgets_of
from guard.compile.floors import fit_floors, floor_dbm
from guard.compile.plans import check_reserves
from guard.device import Mode, Radio
from guard.units import US_PER_S, format_us
from hil.drivers import Level, Tuning
from hil.errors import Unsuitable
from hil.run.boards import Board

_TRAIN_US = 1_000_000  # long enough for the serial commands to cost under a tenth
_SHORTEST_TRAIN_US = 250_000  # trains give way to floors down to this, and then floors to trains


class Plan(NamedTuple):
    """How one mode is sent."""

    mode: Mode
    board: Board
    tuning: Tuning  # with only the levels that the mode allows
    longest_us: int  # of a slot: the time that is booked for one burst
    period_us: int = 1  # a slot is a whole number of these

    @property
    def gather_us(self) -> int:
        """How much traffic goes into one burst, and so how early a packet may be sent."""
        return min(self.longest_us, _TRAIN_US)

    def level_at(self, dbm: float) -> Level:
        return min(self.tuning.levels, key=lambda level: abs(level.dbm - dbm))

    def margin_us(self) -> int:
        """What a slot keeps free after the stop command."""
        return round(self.board.port.margin_ms * 1000) + self.board.line.lag_us

    def slot_us(self, airtime_us: int) -> int:
        needed_us = self.board.driver.span_us(self.tuning.kind, airtime_us) + self.margin_us()
        # The start may be held up by a write to the store.
        return min(self.whole_periods_us(needed_us + self.margin_us() // 2), self.longest_us)

    def whole_periods_us(self, duration_us: int) -> int:
        return -(-duration_us // self.period_us) * self.period_us

    def thrifty_slot_us(self, guard: Guard, now_us: int, slot_us: int) -> int:
        """A board is charged more than it sends at a level that it does not report, but not at its highest.

        So for such a board, the end of a budget goes to a shorter burst at that level if one fits.
        """
        shortest_us = max(slot_us // 4, self.slot_us(1))
        if not self.tuning.doubt or shortest_us >= slot_us or self.period_us > 1:
            return slot_us
        highest_dbm = self.tuning.levels[0].dbm
        return _longest_us(guard, now_us, self.mode, highest_dbm, shortest_us, slot_us) or slot_us


def tune_mode(device: Device, mode: Mode, board: Board) -> Tuning:
    """With those of the board's levels that the mode allows. Raises Unsuitable if there is none."""
    tuning = board.driver.tune(device.radios[mode.radio].kind, mode.band_mhz)
    levels = tuple(
        level
        for level in tuning.levels
        if mode.min_power_dbm <= level.dbm <= mode.power_dbm and level.dbm in (mode.levels_dbm or [level.dbm])
    )
    if levels:
        return tuning._replace(levels=levels)
    offered = f"{tuning.levels[-1].dbm:g} to {tuning.levels[0].dbm:g} dBm" if tuning.levels else "none"
    wanted, keys = f"from {mode.min_power_dbm:g} to {mode.power_dbm:g} dBm", "power_dbm or min_power_dbm"
    if mode.levels_dbm:
        wanted, keys = "of levels_dbm", "the device's levels_dbm"
    cause = f"the board has no level {wanted} for {mode.key} (its levels: {offered})"
    raise Unsuitable(cause, board.driver.level_advice or f"Change {keys} to include one.")


def for_bench(device: Device, shared: Iterable[list[str]], tunings: Mapping[str, Tuning]) -> Device:
    """The device as the bench's guard sees it: a burst is a train of packets, one at a time on a board.

    `tunings` give modes their boards' levels. Floors that then cannot fit are lowered, with a warning.
    """

    def with_levels(mode: Mode) -> Mode:
        tuning = tunings.get(mode.key)
        return replace(mode, levels_dbm=tuple(level.dbm for level in tuning.levels)) if tuning else mode

    exclusive = (*device.exclusive, *(tuple(radios) for radios in shared if len(radios) > 1))
    device = replace(device.with_modes(with_levels), exclusive=exclusive)
    # A reserve and a floor each hold one longest burst in hand, so their trains may have to be shorter.
    train_us = reserved_us = floored_us = min(_TRAIN_US, _half_window_us(device))

    def with_trains(radio: Radio) -> Radio:
        modes = (state.apply(mode) for state in device.states.values() for mode in radio.modes.values())
        own_us = floored_us if any(floor_dbm(mode) is not None for mode in modes) else train_us
        own_us = min(own_us, reserved_us) if radio.reserve else own_us
        return radio if radio.kind == "srd" else replace(radio, max_burst_us=max(radio.max_burst_us, own_us))

    while True:
        variant = device.with_radios(with_trains)
        try:
            check_reserves(variant, budgets_of(variant))
        except InputError:
            if not reserved_us:
                raise
            reserved_us //= 2
            continue
        fitted = fit_floors(variant, "the bench's long bursts and its boards' levels")
        if fitted is variant or floored_us // 2 < _SHORTEST_TRAIN_US:
            return fitted
        floored_us //= 2


def plan_mode(device: Device, mode: Mode, board: Board, tuning: Tuning) -> Plan:
    """`device` is the bench's. Raises Unsuitable if the board cannot send this mode under its guard."""
    radio, lowest_dbm = device.radios[mode.radio], tuning.levels[-1].dbm
    empty = Guard(replace(device, boot_spent=False))
    longest_us, period_us = min(radio.longest_grant_us, _half_window_us(device)), radio.period_us or 1
    for state in device.states:
        empty.set_state(0, state)
        longest_us = _longest_us(empty, 0, mode, lowest_dbm, 1, longest_us)
    plan = Plan(mode, board, tuning, longest_us // period_us * period_us or longest_us, period_us)
    # A slow link is no fault of the device's, so this is judged on a board that has never been late.
    prompt = plan._replace(board=Board(board.name, board.radios, board.port))
    if (shortest_us := prompt.board.driver.span_us(radio.kind, 1) + prompt.margin_us()) > plan.longest_us:
        raise Unsuitable(
            f"the shortest burst of {mode.key} takes {format_us(shortest_us)} "
            f"with its margin, and the device allows {format_us(plan.longest_us)} "
            f"at {lowest_dbm:g} dBm",
            "Lengthen window_s or max_burst_ms, or lower min_power_dbm, reserve or the bench's margin_ms.",
        )
    return plan


def _longest_us(guard: Guard, now_us: int, mode: Mode, dbm: float, from_us: int, to_us: int) -> int:
    """The longest time in that range that the guard would grant at `dbm`; 0 if there is none."""

    def too_long(duration_us: int) -> bool:
        limit_dbm = guard.power_limit(now_us, mode.radio, duration_us, mode.name)
        return limit_dbm is None or limit_dbm < dbm - 1e-12

    if not too_long(to_us):
        return to_us
    fitting = bisect_left(range(from_us, to_us), True, key=too_long)
    return fitting and from_us + fitting - 1


def _half_window_us(device: Device) -> int:
    return round(min((budget.windows_s[0] for budget in budgets_of(device)), default=360) * US_PER_S / 2)
