"""The guard as programs use it: names and dBm outside, indices and hundredths of a dB inside."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import cast

from guard import steps
from guard.budgets import budgets_of, remembered
from guard.compile.compiler import compile_device
from guard.compile.floors import fit_floors
from guard.decision import CAUSES, STORE_HEALTHS, VERDICTS, Cause, Decision, Status
from guard.device import Device, Mode
from guard.errors import InputError, suggest
from guard.kernel.gate import FULL_POWER
from guard.kernel.kernel import FULL, MAX_US
from guard.native import core_maker
from guard.native.python import Code, Core, unpack
from guard.policy import journal
from guard.policy import radio as causes
from guard.policy.constants import NEVER, Constants
from guard.policy.radio import DEFER, REJECT
from guard.reasons import reason_for, why_no_power
from guard.store import FileStore, Store

_FINDINGS = {
    journal.ONE_BANK_LOST: "one record in the store is torn or damaged, so the other is used",
    journal.DAMAGED: "the store is damaged, so all budget counts as spent",
    journal.OTHER_BUDGETS: "the store was written for other budgets, so each new one counts as all spent",
}
_MAX_DECISIONS = 4096
_MAX_AIRTIME_US = 2**31 - 1  # of one call on the core
_MAX_CHARGE_US = 2**37  # longer than any window


class _Mode:
    """A mode's powers in the core's units, and the decisions that have been made for it."""

    def __init__(self, index: int, mode: Mode) -> None:
        self.index = index
        self.mode = mode
        self.power_dbm = mode.power_dbm
        self.power_cdbm = steps.full_cdbm(mode)
        cdbms = (self.power_cdbm - drop for drop in steps.drops(mode))
        self.to_dbm = dict(zip(cdbms, steps.powers_dbm(mode), strict=True))
        # A level between two hundredths of a dB is asked for as the one above, which is what the core knows.
        self.levels = {dbm: steps.to_dbm(mode, cdbm) for cdbm, dbm in self.to_dbm.items() if mode.levels_dbm}
        self.decisions: dict[Code | None, Decision] = {}  # a Decision is slower to make than to decide


class _Banks:
    """A store as the core sees it: a fault is an answer, not an exception."""

    def __init__(self, store: Store) -> None:
        self.store: Store | None = store  # None once a later guard has taken it over
        self.error = ""
        self.found = self._read(store, 0), self._read(store, 1)

    def write(self, bank: int, record: bytes) -> bool:
        try:
            if self.store is not None:
                self.store.write(bank, record)
        except OSError as error:
            self.error = error.strerror or str(error)
            return False
        self.error = ""
        return self.store is not None

    @staticmethod
    def _read(store: Store, bank: int) -> bytes:
        try:
            return bytes(store.read(bank))
        except OSError:
            return b"unreadable"  # not empty, which would be a first power-on


class Guard:
    """Decides, request by request, whether a radio may send and at what power. Not thread-safe.

    With a `store`, history survives a reset. `off_time_us` is how long the caller can vouch that the
    device was off. With `take_turns`, a radio that has to wait is served before those that have sent since.
    Raises InputError if no guard could keep the device's floors or reserves. Where they only leave this one
    too little room, they are lowered with a warning, and `device` has them as they are kept.
    """

    def __init__(
        self, device: Device, store: Store | None = None, off_time_us: int = 0, take_turns: bool = False
    ) -> None:
        if not 0 <= off_time_us < math.inf:
            raise InputError(f"{off_time_us} is no time", "Give 0 or more microseconds.", place="off_time_us")
        self.device, constants, make_core = _compiled(device)
        for lowered in self.device.warnings[len(device.warnings) :]:
            warnings.warn(f"{device.file}: {lowered}", stacklevel=2)
        self._constants = constants
        self._core = core = make_core()
        self._radios = list(device.radios)
        self._state = constants.gate.boot_state
        self._modes: dict[str, dict[str | None, _Mode]] = {name: {} for name in device.radios}
        self._by_index = [_Mode(index, mode) for index, mode in enumerate(device.modes)]
        for own in self._by_index:
            self._modes[own.mode.radio].setdefault(None, own)
            self._modes[own.mode.radio][own.mode.name] = own
        self._askable = self._modes  # none, once it is retired
        self._retired = ""  # why it grants nothing more
        self._banks: _Banks | None = None
        if isinstance(store, FileStore):
            store.claim(self._retire)
        off_us = min(int(off_time_us), MAX_US)
        if store is None:
            found = core.resume(None, None, off_us)
        else:
            self._banks = _Banks(store)
            found = core.resume(self._banks.found, self._banks.write, off_us)
        self.store_warning = _FINDINGS.get(found)  # why history could not be taken up whole
        hold_us = max((limit.slots * limit.slot_us for limit in constants.gate.limits), default=0)
        self._spent_until_us = hold_us if found >= journal.DAMAGED else 0  # until then, reasons say so too
        core.take_turns(bool(take_turns))

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
    ) -> Decision:
        """Ask to send from `now_us` for `duration_us`. A grant is charged in full, until `settle`."""
        try:
            own = self._askable[radio][mode]
        except KeyError:
            return self._refusal(radio, mode)
        if own.levels and power_dbm is not None:
            power_dbm = own.levels.get(power_dbm, power_dbm)
        code = self._core.ask(True, now_us, own.index, duration_us, own.power_dbm, power_dbm, min_power_dbm)
        return own.decisions.get(code) or self._decision(
            code, True, now_us, own, duration_us, power_dbm, min_power_dbm
        )

    def decide(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
    ) -> Decision:
        """A request that leaves the store and the passing of slots to `service`, so its work is bounded.

        Its `retry_at_us` is only when asking again may help.
        """
        if (own := self._askable.get(radio, {}).get(mode)) is None:
            return self._refusal(radio, mode)
        power_dbm = None if power_dbm is None else own.levels.get(power_dbm, power_dbm)
        code = self._core.ask(False, now_us, own.index, duration_us, own.power_dbm, power_dbm, min_power_dbm)
        return own.decisions.get(code) or self._decision(
            code, False, now_us, own, duration_us, power_dbm, min_power_dbm
        )

    def service(self, now_us: int) -> int:
        """Turn slots and write, ahead of need. Call it at the time it returns, and soon after `decide`."""
        return self._core.service(math.floor(now_us))

    def settle(
        self,
        now_us: int,
        radio: str,
        airtime_us: int,
        power_dbm: float | None = None,
        *,
        granted_at_us: int | None = None,
    ) -> bool:
        """End the radio's last grant, keep only `airtime_us` of it, and free the radio.

        More airtime or power than was granted is charged too, and more airtime than has passed gives nothing
        back. False, and no change, if no grant is open, or if that was not requested at `granted_at_us`.
        """
        index = self._radio_index(radio)
        own = self._by_index[self._core.last_mode(index)]
        airtime_us, power_cdbm = _sent(own, airtime_us, power_dbm)
        now_us, first_us = math.floor(now_us), min(airtime_us, _MAX_AIRTIME_US)
        if granted_at_us is None:
            settled = self._core.settle(now_us, index, first_us, power_cdbm)
        elif named := _whole_us(granted_at_us, 0):
            ago_us = min(max(now_us - named[0], -NEVER), NEVER)
            settled = self._core.settle_grant(now_us, index, first_us, power_cdbm, ago_us)
        else:
            raise InputError(f"{granted_at_us} is no time", place="granted_at_us")
        if settled and airtime_us > first_us:
            self.charge(now_us, radio, airtime_us - first_us, own.mode.name, power_dbm)
        return settled

    def charge(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
    ) -> None:
        """Count airtime that has just ended with no grant, such as a late stop, whether it fits or not."""
        own = self._modes.get(radio, {}).get(mode)
        if own is None:
            raise InputError(self._unknown(radio, mode))
        airtime_us, power_cdbm = _sent(own, duration_us, power_dbm)
        for left_us in range(airtime_us, 0, -_MAX_AIRTIME_US) or [0]:
            self._core.charge(math.floor(now_us), own.index, min(left_us, _MAX_AIRTIME_US), power_cdbm)

    def withdraw(self, radio: str) -> None:
        """The radio no longer waits for the request that was deferred, so others need not wait for it."""
        self._core.withdraw(self._radio_index(radio))

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float | None:
        """The power that `request` would grant now, turns aside, or None if it would not. Spends nothing."""
        own = self._askable.get(radio, {}).get(mode)
        whole = _whole_us(now_us, duration_us)
        if own is None or whole is None:
            return None
        return own.to_dbm.get(self._core.power_limit(whole[0], own.index, whole[1]))

    def reserve_covers_at_us(
        self, now_us: int, radio: str, duration_us: int, mode: str | None, power_dbm: float | None, rule: str
    ) -> int | None:
        """When the radio's reserve alone pays `rule` for this airtime; None if it never will.

        A scheduler uses this to let a radio pass others that wait for that rule's budget. Spends nothing.
        """
        own = self._modes.get(radio, {}).get(mode)
        whole = _whole_us(now_us, duration_us)
        if own is None or whole is None or not 0 <= whole[1] < 2**32 or not _is_power(power_dbm):
            return None
        power_cdbm = FULL_POWER if power_dbm is None else steps.at_most_cdbm(own.mode, power_dbm)
        rules = self.device.rules
        index = rules.index(rule) if rule in rules else len(rules)
        return self._core.reserve_covers_at_us(whole[0], own.index, whole[1], power_cdbm, index)

    def set_state(self, now_us: int, state: str | None) -> tuple[str, ...]:
        """Price what is on the air, and later requests, for this state. History is kept.

        None or "default" is the top of the file. Returns the radios whose grants no longer fit: stop them
        at once, and `settle`.
        """
        names = list(self.device.states)
        if state is not None and state not in names:
            raise InputError(f"unknown state '{state}'", suggest(str(state), names), self.device.file)
        now_us, self._state = math.floor(now_us), names.index(state) if state else 0
        for own in self._by_index:
            own.decisions.clear()
        stop = self._core.set_state(now_us, self._state)
        return tuple(name for index, name in enumerate(self._radios) if stop >> index & 1)

    def status(self, now_us: int) -> Status:
        """Each budget's share in use, and the store's health. It spends nothing, and never writes."""
        health, credits, levels = self._core.status(math.floor(now_us))
        used = {
            budget.label: level / FULL for budget, level in zip(budgets_of(self.device), levels, strict=True)
        }
        return Status(used, STORE_HEALTHS[health], credits, self.store_warning)

    def tick(self, now_us: int) -> None:
        """Let the store learn that time has passed. Call it every second or so while nothing is requested."""
        self._core.tick(math.floor(now_us))

    def flush(self, now_us: int) -> bool:
        """Before a planned shutdown: store the time and return the unused lease. False if that fails."""
        return self._core.flush(math.floor(now_us))

    def _decision(
        self,
        code: Code | None,
        may_work: bool,
        now_us: int,
        own: _Mode,
        duration_us: int,
        *powers_dbm: float | None,
    ) -> Decision:
        """Names the core's answer. It gives none for unusual numbers, which are first made plain."""
        if code is None:
            if (whole := _whole_us(now_us, duration_us)) is None:
                return _rejection("now_us and duration_us must be finite numbers", "duration")
            if not all(map(_is_power, powers_dbm)):
                return _rejection("power_dbm and min_power_dbm must be finite numbers", "power")
            (now_us, duration_us), plain = whole, [dbm if dbm is None else float(dbm) for dbm in powers_dbm]
            code = self._core.ask(may_work, now_us, own.index, duration_us, own.power_dbm, *plain)
            assert code is not None
        verdict, power_cdbm, cause, culprit, retry_at_us = unpack(code)
        if verdict == REJECT:
            return _rejection(self._why_never(own, cause, culprit, duration_us, *powers_dbm), CAUSES[cause])
        reason = reason_for(self.device, self._constants, (self._state, own.index), cause, culprit)
        if cause == causes.STORE and self._banks and self._banks.error:
            reason = f"the store cannot be written: {self._banks.error}"
        all_spent = cause in (causes.BUDGET, causes.TABLE) and self._core.now_us < self._spent_until_us
        decision = Decision(
            verdict != DEFER,
            VERDICTS[verdict],
            own.to_dbm.get(power_cdbm),
            retry_at_us,
            f"{reason}: {self.store_warning}" if all_spent else reason,
            CAUSES[cause],
        )
        if cause != causes.STORE and not all_spent:  # those reasons change with time
            if len(own.decisions) >= _MAX_DECISIONS:
                own.decisions.clear()
            own.decisions[code] = decision
        return decision

    def _why_never(self, own: _Mode, cause: int, culprit: int, duration_us: int, *dbms: float | None) -> str:
        if cause == causes.DURATION:
            radio = self.device.radios[own.mode.radio]
            longest_us = radio.longest_grant_us
            key = "max_burst_ms" if longest_us == radio.max_burst_us else "period_ms"
            return f"duration_us must be 1 to {longest_us} ({key} of {radio.name}), not {duration_us}"
        if cause == causes.BUDGET:
            rule = budgets_of(self.device)[culprit].rule
            return f"{rule}: too long for the budget, even at the minimum power"
        return why_no_power(self.device, self._constants, (self._state, own.index), *dbms)

    def _refusal(self, radio: str, mode: str | None) -> Decision:
        if self._retired:
            return _rejection(self._retired, "store")
        return _rejection(self._unknown(radio, mode), "mode")

    def _radio_index(self, radio: str) -> int:
        if radio not in self._modes:
            raise InputError(self._unknown(radio, None))
        return self._radios.index(radio)

    def _unknown(self, radio: str, mode: str | None) -> str:
        if radio not in self._modes:
            return f"unknown radio '{radio}'. {suggest(str(radio), self._radios)}"
        return f"unknown mode '{mode}'. {suggest(str(mode), self.device.radios[radio].modes)}"

    def _retire(self, reason: str) -> None:
        self._askable, self._retired = {}, reason
        if self._banks:
            self._banks.store = None


@partial(remembered, devices=1)  # simulated resets make one guard after another for a device
def _compiled(device: Device) -> tuple[Device, Constants, Callable[[], Core]]:
    """The device as fitted, its constants, and a maker of cores."""
    fitted = fit_floors(device)
    constants = compile_device(fitted)
    return fitted, constants, core_maker(fitted, constants)


def _rejection(reason: str, cause: Cause) -> Decision:
    return Decision(False, "reject", None, None, reason, cause)


def _is_power(power_dbm: object) -> bool:
    return power_dbm is None or (isinstance(power_dbm, Real) and abs(cast(float, power_dbm)) < 1e6)


def _sent(own: _Mode, airtime_us: float, power_dbm: float | None) -> tuple[int, int]:
    """What was really sent, rounded up. Raises InputError if it makes no sense."""
    if not isinstance(airtime_us, int | Real) or not 0 <= airtime_us < math.inf:
        raise InputError(f"{airtime_us} is no duration")
    if not _is_power(power_dbm):
        raise InputError("power_dbm must be a finite number")
    power_cdbm = FULL_POWER if power_dbm is None else steps.at_least_cdbm(own.mode, power_dbm)
    return min(math.ceil(airtime_us), _MAX_CHARGE_US), power_cdbm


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
