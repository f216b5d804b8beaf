"""Between the guard's quarter-dB steps and short bursts, and a board's few levels and slow serial line."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from guard import Decision, Device, Guard, InputError
from guard.budgets import budgets_of
from guard.compiler import check_reserves
from guard.device import Mode
from guard.units import STEP_DB, US_PER_S, format_duration, steps_down
from hil.drivers import Tuning
from hil.errors import Unsuitable
from hil.run.boards import Board

_TRAIN_US = 1_000_000  # long enough for the serial commands and the margin to cost under a tenth


class Plan(NamedTuple):
    """How one mode is sent."""

    mode: Mode
    board: Board
    tuning: Tuning  # with only the levels that the mode allows
    longest_us: int  # of a slot: the time that is charged for one burst

    @property
    def gather_us(self) -> int:
        """How much traffic goes into one burst, and so how early a packet may be sent."""
        return min(self.longest_us, _TRAIN_US)

    def margin_us(self) -> int:
        """What a slot keeps free after the stop command."""
        return round(self.board.port.margin_ms * 1000) + self.board.line.lag_us

    def slot_us(self, airtime_us: int) -> int:
        needed_us = self.board.driver.span_us(self.tuning.kind, airtime_us) + self.margin_us()
        # The start may be held up by a write to the store.
        return min(needed_us + self.margin_us() // 2, self.longest_us)


def for_bench(device: Device, shared: Iterable[list[str]]) -> Device:
    """The device as the bench's guard sees it: a burst is a train of packets, one at a time on a board."""
    exclusive = (*device.exclusive, *(tuple(radios) for radios in shared if len(radios) > 1))
    train_us = reserved_us = min(_TRAIN_US, _half_window_us(device))
    while True:
        radios = {
            name: replace(
                radio, max_burst_us=max(radio.max_burst_us, reserved_us if radio.reserve else train_us)
            )
            for name, radio in device.radios.items()
            if radio.kind != "srd"
        }
        variant = replace(device, radios={**device.radios, **radios}, exclusive=exclusive)
        try:
            check_reserves(variant, budgets_of(variant))
        except InputError:  # a reserve holds one longest burst in hand
            if not reserved_us:
                raise
            reserved_us //= 2
        else:
            return variant


def plan_mode(device: Device, mode: Mode, board: Board) -> Plan:
    """Raises Unsuitable if the board cannot send this mode under the guard."""
    radio = device.radios[mode.radio]
    tuning = board.driver.tune(radio.kind, mode.band_mhz)
    levels = tuple(level for level in tuning.levels if mode.min_power_dbm <= level.dbm <= mode.power_dbm)
    if not levels:
        offered = f"{tuning.levels[-1].dbm:g} to {tuning.levels[0].dbm:g} dBm" if tuning.levels else "none"
        cause = f"the board has no level from {mode.min_power_dbm:g} to {mode.power_dbm:g} dBm for {mode.key}"
        raise Unsuitable(
            f"{cause} (its levels: {offered})", "Change power_dbm or min_power_dbm to include one."
        )
    empty, longest_us = Guard(device), min(radio.max_burst_us, _half_window_us(device))
    for state in device.states:
        empty.set_state(0, state)
        longest_us = _longest_us(empty, 0, mode, levels[-1].dbm, 1, longest_us)
    plan = Plan(mode, board, tuning._replace(levels=levels), longest_us)
    # A slow link is no fault of the device's, so this is judged on a board that has never been late.
    prompt = plan._replace(board=Board(board.name, board.radios, board.port))
    if (shortest_us := prompt.board.driver.span_us(radio.kind, 1) + prompt.margin_us()) > longest_us:
        raise Unsuitable(
            f"the shortest burst of {mode.key} takes {format_duration(shortest_us / US_PER_S)} "
            f"with its margin, and the device allows {format_duration(longest_us / US_PER_S)} "
            f"at {levels[-1].dbm:g} dBm",
            "Lengthen window_s or max_burst_ms, or lower min_power_dbm, reserve or the bench's margin_ms.",
        )
    return plan


class LevelGate:
    """A gate that grants only what a board can set, and charges the guard's step at or above that."""

    def __init__(
        self, guard: Guard, plan_of: Callable[[str, str | None], Plan], clock: Callable[[], int]
    ) -> None:
        self._guard = guard
        self._plan_of = plan_of
        self._clock = clock
        self._last_dbm: dict[str, float] = {}  # by mode

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
    ) -> Decision:
        plan = self._plan_of(radio, mode)
        top_dbm = math.inf if power_dbm is None else power_dbm
        bottom_dbm = -math.inf if min_power_dbm is None else min_power_dbm
        levels = [level for level in plan.tuning.levels if bottom_dbm <= level.dbm <= top_dbm]
        if not levels:
            return Decision(False, "reject", None, None, "the board has no level in the range that was asked")
        limit_dbm = self._guard.power_limit(now_us, radio, duration_us, mode)
        level = next(
            (lv for lv in levels if limit_dbm is not None and lv.dbm <= limit_dbm + 1e-12), levels[-1]
        )
        step_dbm = _step_over(plan.mode, level.dbm)
        decision = self._guard.request(now_us, radio, duration_us, mode, step_dbm, step_dbm)
        if not decision.granted:
            return decision
        self._last_dbm[plan.mode.key] = level.dbm
        if level is levels[0]:
            return Decision(True, "grant", level.dbm, None, "")
        return Decision(True, "backoff", level.dbm, None, "a budget or the back-off table")

    def thrifty_slot_us(self, now_us: int, plan: Plan, slot_us: int) -> int:
        """A board is charged more than it sends at a level that it does not report, but not at its highest.

        So for such a board, the end of a budget goes to a shorter burst at that level if one fits.
        """
        shortest_us = max(slot_us // 4, plan.slot_us(1))
        if not plan.tuning.doubt or shortest_us >= slot_us:
            return slot_us
        top_dbm = plan.tuning.levels[0].dbm
        return _longest_us(self._guard, now_us, plan.mode, top_dbm, shortest_us, slot_us) or slot_us

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float:
        """The last burst's power, as the best guess: traffic is gathered before the next is granted."""
        plan = self._plan_of(radio, mode)
        return self._last_dbm.get(plan.mode.key, plan.tuning.levels[0].dbm)

    def reserve_covers_at_us(
        self, now_us: int, radio: str, duration_us: int, mode: str | None, power_dbm: float | None, rule: str
    ) -> int | None:
        plan = self._plan_of(radio, mode)
        top_dbm = min(plan.tuning.levels[0].dbm, math.inf if power_dbm is None else power_dbm)
        return self._guard.reserve_covers_at_us(
            now_us, radio, duration_us, mode, _step_over(plan.mode, top_dbm), rule
        )

    def set_state(self, now_us: int, state: str | None) -> None:
        # Gathered traffic is ahead of the clock, and must not take the guard's time with it.
        self._guard.set_state(self._clock(), state)


def _longest_us(guard: Guard, now_us: int, mode: Mode, dbm: float, from_us: int, to_us: int) -> int:
    """The longest time in that range that the guard would grant at `dbm`; 0 if there is none."""

    def too_long(duration_us: int) -> bool:
        limit_dbm = guard.power_limit(now_us, mode.radio, duration_us, mode.name)
        return limit_dbm is None or limit_dbm < dbm - 1e-12

    if not too_long(to_us):
        return to_us
    fitting = bisect_left(range(from_us, to_us), True, key=too_long)
    return fitting and from_us + fitting - 1


def _step_over(mode: Mode, dbm: float) -> float:
    """The guard's lowest step that is not below `dbm`."""
    return mode.power_dbm + STEP_DB * steps_down(dbm - mode.power_dbm)


def _half_window_us(device: Device) -> int:
    return round(min((budget.windows_s[0] for budget in budgets_of(device)), default=360) * US_PER_S / 2)
