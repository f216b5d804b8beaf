"""The guard as programs use it: names and dBm outside, indices and steps inside."""

import math
from numbers import Integral, Real

from guard.budgets import Budget, budgets_of, capping_rule
from guard.compiler import bottom_step, compile_device
from guard.core import journal, limiter
from guard.core.constants import Constants
from guard.core.ledger import NEVER
from guard.core.limiter import Limiter
from guard.decision import Decision
from guard.device import Device
from guard.errors import InputError, suggest
from guard.store import FileStore, Store
from guard.tabs import Tabs
from guard.units import STEP_DB, from_db, steps_down

_FINDINGS = {
    journal.ONE_BANK_LOST: "one record in the store is torn or damaged, so one more lease counts as spent",
    journal.DAMAGED: "the store is damaged, so all budget counts as spent",
    journal.OTHER_BUDGETS: "the store was written for other budgets, so all budget counts as spent",
}
_REASONS = {
    limiter.AS_ASKED: "",
    limiter.TABLE: "back-off table",
    limiter.CLOCK: "the clock stepped back",
}
_MAX_CACHED = 4096

_Asked = tuple[str | None, float | None, float | None]  # mode, power_dbm, min_power_dbm


class Guard:
    """Decides, request by request, whether a radio may send and at what power. Not thread-safe.

    With a `store`, history survives a reset. `off_time_us` is how long the caller can vouch that the
    device was off. Raises InputError if the device's reserves cannot fit.
    """

    def __init__(self, device: Device, store: Store | None = None, off_time_us: int = 0) -> None:
        if not 0 <= off_time_us < math.inf:
            raise InputError(f"{off_time_us} is no time", "Give 0 or more microseconds.", place="off_time_us")
        self.device = device
        self.store_warning: str | None = None  # why history could not be taken up whole
        constants, self._budgets = _compiled(device)
        self._core = core = Limiter(constants)
        self._radios = list(device.radios)
        self._modes: dict[tuple[str, str | None], int] = {}
        for index, mode in enumerate(device.modes):
            self._modes.setdefault((mode.radio, None), index)
            self._modes[mode.radio, mode.name] = index
        self._steps: dict[tuple[str, _Asked], tuple[int, int, int]] = {}
        self._grants: dict[tuple[int, int, str], Decision] = {}
        self._granted = 0  # by the core; tabs take none between a deferral and the next of these
        self._tabs = Tabs(core)
        self._tab_of = dict(zip(device.radios, self._tabs.tabs, strict=True))
        self._slack = 0  # what may still go on tabs; 0 only when all are settled
        self._quiet_until_us = 0  # the core's next slot turn or stored tick
        self._store = store
        self._store_error = ""
        self._spent_until_us = 0
        self._retired = ""  # why it grants nothing more
        if isinstance(store, FileStore):
            store.claim(self._retire)
        if store is not None:
            found = core.resume((self._read(0), self._read(1)), self._write, int(off_time_us))
            self.store_warning = _FINDINGS.get(found)
            if found >= journal.DAMAGED:
                self._spent_until_us = max(
                    (b.longest_hold_us + b.slot_us for b in core.constants.budgets), default=0
                )

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
    ) -> Decision:
        """Ask to send from `now_us` for `duration_us`. A grant is charged in full, sent or not."""
        if radio not in self._tab_of or type(now_us) is not int or type(duration_us) is not int:
            return self._request_unusual(now_us, radio, duration_us, (mode, power_dbm, min_power_dbm))
        tab = self._tab_of[radio]
        core = self._core
        start_us = now_us + core.offset_us
        if (
            core.now_us <= start_us < self._quiet_until_us
            and mode == tab.mode
            and power_dbm == tab.power_dbm
            and min_power_dbm == tab.min_power_dbm
        ):
            end_us = start_us + duration_us
            slack = self._slack - tab.weight * duration_us
            own = tab.radio
            if (
                slack > 0
                and own.free_at_us <= start_us < end_us < tab.end_before_us
                and duration_us <= tab.max_burst_us
            ):
                self._slack = slack
                tab.airtime_us += duration_us
                core.now_us = start_us
                if tab.rivals:
                    core.silence(tab.index, end_us)
                else:
                    own.free_at_us = end_us
                return tab.decision
            if duration_us == tab.deferred_us and start_us < tab.retry_at_us and tab.grants == self._granted:
                core.now_us = start_us
                return tab.deferral
        return self._decide(now_us, radio, duration_us, (mode, power_dbm, min_power_dbm))

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float | None:
        """The power that `request` would grant now, or None if it would not. Spends nothing."""
        index = self._modes.get((radio, mode))
        whole = _whole_us(now_us, duration_us)
        if index is None or whole is None or self._retired:
            return None
        self._tabs.settle()
        step = self._core.request(whole[0], index, whole[1], 0, NEVER, spend=False)
        return None if step < 0 else self.device.modes[index].power_dbm - step * STEP_DB

    def reserve_covers_at_us(
        self, now_us: int, radio: str, duration_us: int, mode: str | None, power_dbm: float | None, rule: str
    ) -> int | None:
        """When the radio's reserve alone pays `rule` for this airtime; None if it never will.

        A scheduler uses this to let a radio pass others that wait for that rule's budget. Spends nothing.
        """
        steps = self._steps_of(radio, (mode, power_dbm, None))
        if isinstance(steps, str) or not self.device.radios[radio].reserve:
            return None
        core = self._core
        self._tabs.settle()
        core.advance(now_us)
        lane = core.lanes[steps[0]]
        step, at_us = min(max(steps[1], 0), lane.bottom_step), core.now_us
        for budget, _, prices in lane.charges:
            if self._budgets[budget].rule == rule:
                at_us = max(
                    at_us, core.ledgers[budget].reserved_at_us(lane.radio, prices[step] * duration_us)
                )
        return None if at_us == NEVER else at_us - core.offset_us

    def charge(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
    ) -> None:
        """Count airtime that has just ended with no grant, such as a late stop, whether it fits or not."""
        steps = self._steps_of(radio, (mode, power_dbm, None))
        if isinstance(steps, str) or not 0 <= duration_us < math.inf:
            raise InputError(steps if isinstance(steps, str) else f"{duration_us} is no duration")
        core, own = self._core, self.device.modes[steps[0]]
        self.tick(now_us)
        self._tabs.close()
        lane = core.lanes[steps[0]]
        over_db = 0 if power_dbm is None else power_dbm - own.power_dbm
        step = min(max(-steps_down(over_db), 0), lane.bottom_step)
        airtime_us = math.ceil(duration_us * from_db(max(over_db, 0)))  # no price lies above the top step
        if core.journal and not core.journal.cover(
            core.now_us, {budget: prices[step] * airtime_us for budget, _, prices in lane.charges}
        ):
            for ledger in core.ledgers:
                ledger.lease = 0  # so that nothing is granted until the store has caught up
        core.charge(lane, step, airtime_us, core.now_us)

    def set_state(self, now_us: int, state: str | None) -> None:
        """Price later requests for this state; None or "default" is the top of the file. History is kept."""
        names = list(self.device.states)
        if state is not None and state not in names:
            raise InputError(f"unknown state '{state}'", suggest(state, names), self.device.file)
        self.tick(now_us)
        self._tabs.close()
        self._core.lanes = self._core.constants.lanes[names.index(state) if state else 0]

    def tick(self, now_us: int) -> None:
        """Let the store learn that time has passed. Call it every second or so while nothing is requested."""
        self._settle()
        self._core.advance(math.floor(now_us))
        self._core.store_time()

    def flush(self, now_us: int) -> bool:
        """Before a planned shutdown: store the time and return the unused lease. False if the write fails."""
        core = self._core
        self._settle()
        core.advance(math.floor(now_us))
        return core.journal is None or core.journal.tick(core.now_us, return_leases=True)

    def _decide(self, now_us: int, radio: str, duration_us: int, asked: _Asked) -> Decision:
        if self._retired:
            return _rejection(self._retired)
        steps = self._steps.get((radio, asked)) or self._steps_of(radio, asked)
        if isinstance(steps, str):
            return _rejection(steps)
        index, top, bottom = steps
        core = self._core
        self._settle()
        step = core.request(now_us, index, duration_us, top, bottom)
        if step == limiter.REJECT:
            return _rejection(self._why_never(radio, duration_us, steps))
        self._quiet_until_us = (
            min(core.turn_at_us, core.journal.tick_at_us) if core.journal else core.turn_at_us
        )
        tab = self._tab_of[radio]
        repeated = tab.repeats(*asked)
        if step == limiter.DEFER:
            decision = Decision(False, "defer", None, core.retry_at_us, self._reason(index))
            if core.cause not in (limiter.STORE, limiter.CLOCK) and not self._spent_until_us:
                tab.deferral, tab.deferred_us, tab.grants = decision, duration_us, self._granted
                tab.retry_at_us = core.retry_at_us + core.offset_us
            return decision

        self._granted += 1
        reason = self._reason(index) if core.cause else ""
        decision = self._grants.get((index, step, reason)) or self._new_grant(index, step, reason)
        if repeated and core.cause != limiter.BUDGET:
            self._slack = self._tabs.open(tab, core.lanes[index], step, duration_us, decision)
        return decision

    def _new_grant(self, mode: int, step: int, reason: str) -> Decision:
        power_dbm = self.device.modes[mode].power_dbm - step * STEP_DB
        decision = Decision(True, "backoff" if reason else "grant", power_dbm, None, reason)
        self._grants[mode, step, reason] = decision
        return decision

    def _settle(self) -> None:
        if self._slack:
            self._slack = 0
            self._tabs.settle()

    def _request_unusual(self, now_us: float, radio: str, duration_us: float, asked: _Asked) -> Decision:
        whole = _whole_us(now_us, duration_us)
        if whole is None:
            return _rejection("now_us and duration_us must be finite numbers")
        return self._decide(whole[0], radio, whole[1], asked)

    def _steps_of(self, radio: str, asked: _Asked) -> tuple[int, int, int] | str:
        """The mode's index and its top and bottom step, or what is wrong with the request."""
        if steps := self._steps.get((radio, asked)):
            return steps
        name, power_dbm, min_power_dbm = asked
        if radio not in self.device.radios:
            return f"unknown radio '{radio}'. {suggest(str(radio), self._radios)}"
        if (radio, name) not in self._modes:
            return f"unknown mode '{name}'. {suggest(str(name), self.device.radios[radio].modes)}"
        if any(dbm is not None and not (isinstance(dbm, Real) and abs(dbm) < 1e6) for dbm in asked[1:]):
            return "power_dbm and min_power_dbm must be finite numbers"
        index = self._modes[radio, name]
        mode = self.device.modes[index]
        top = 0 if power_dbm is None else steps_down(mode.power_dbm - power_dbm)
        bottom = NEVER if min_power_dbm is None else bottom_step(mode, min_power_dbm)
        if len(self._steps) >= _MAX_CACHED:
            self._steps.clear()
        self._steps[radio, asked] = index, top, bottom
        return index, top, bottom

    def _reason(self, mode: int) -> str:
        core = self._core
        if core.cause == limiter.BUSY:
            return self._radios[core.culprit]
        if core.cause == limiter.STORE:
            return f"the store cannot be written: {self._store_error}"
        if core.cause == limiter.CAP:
            return self._capping_rule(mode) if core.lanes[mode].top_step else "the mode's power_dbm"
        reason = self._budgets[core.culprit].rule if core.cause == limiter.BUDGET else _REASONS[core.cause]
        if core.now_us >= self._spent_until_us:
            self._spent_until_us = 0
        elif core.cause == limiter.BUDGET or core.cause == limiter.TABLE:
            return f"{reason}: {self.store_warning}"
        return reason

    def _why_never(self, radio: str, duration_us: int, steps: tuple[int, int, int]) -> str:
        core = self._core
        if core.cause == limiter.DURATION:
            longest_us = self.device.radios[radio].max_burst_us
            return f"duration_us must be 1 to {longest_us} (max_burst_ms of {radio}), not {duration_us}"
        if core.cause == limiter.BUDGET:
            return f"{self._budgets[core.culprit].rule}: too long for the budget, even at the minimum power"
        index, top, bottom = steps
        lane, full_dbm = core.lanes[index], self.device.modes[index].power_dbm
        step, source = max(
            (0, "power_dbm"),
            (top, "the request"),
            (lane.top_step, self._capping_rule(index) if lane.top_step else ""),
            (core.radios[lane.radio].constants.rows[0].step, "the back-off table"),
            key=lambda cap: cap[0],
        )
        need = "the request needs" if bottom < lane.bottom_step else "min_power_dbm is"
        least_dbm = full_dbm - min(bottom, lane.bottom_step) * STEP_DB
        return f"{need} {least_dbm:g} dBm, but {source} allows at most {full_dbm - step * STEP_DB:g} dBm"

    def _capping_rule(self, mode: int) -> str:
        states = range(len(self.device.states))
        return next(rule for state in states if (rule := capping_rule(self.device, (state, mode))))

    def _retire(self, reason: str) -> None:
        self._retired, self._quiet_until_us = reason, 0

    def _read(self, bank: int) -> bytes:
        assert self._store is not None
        try:
            return bytes(self._store.read(bank))
        except OSError:
            return b"unreadable"  # not empty, which would be a first power-on

    def _write(self, bank: int, record: bytes) -> bool:
        assert self._store is not None
        if self._retired:
            return False
        try:
            self._store.write(bank, record)
        except OSError as error:
            self._store_error = error.strerror or str(error)
            return False
        return True


_last_compiled: list[tuple[Device, Constants, list[Budget]]] = []


def _compiled(device: Device) -> tuple[Constants, list[Budget]]:
    """Remembers the last device, as simulated resets make one guard after another for it."""
    for known, constants, budgets in _last_compiled:
        if known is device:
            return constants, budgets
    constants, budgets = compile_device(device), budgets_of(device)
    _last_compiled[:] = [(device, constants, budgets)]
    return constants, budgets


def _rejection(reason: str) -> Decision:
    return Decision(False, "reject", None, None, reason)


def _whole_us(now_us: object, duration_us: object) -> tuple[int, int] | None:
    """Start and duration in whole microseconds that cover the given ones; None if they are no times."""
    if isinstance(now_us, int | Integral) and isinstance(duration_us, int | Integral):
        return int(now_us), int(duration_us)
    if not (isinstance(now_us, Real) and isinstance(duration_us, Real)):
        return None
    start_us, length_us = float(now_us), float(duration_us)
    if not math.isfinite(start_us + length_us):
        return None
    return math.floor(start_us), math.ceil(length_us + start_us % 1) if length_us > 0 else 0
