"""A Recorder as the target of the worst-case attacks."""

from collections.abc import Callable
from dataclasses import replace

from guard import Decision, Device
from guard.core.constants import FULL_POWER, NO_POWER
from guard.core.record import record_bytes
from guard.device import Mode
from guard.steps import at_least_cdbm, at_most_cdbm
from hil.conform.calls import Recorder
from hil.conform.checker import Checker

_BOOT_US = -10_000  # every boot starts this long before the 32-bit counter wraps
_EVERY_WRITE = 2**32 - 1

_Asked = tuple[str, int, str | None, float | None, float | None]  # as in `Guard.request`, after the time


class RecordedTarget:
    """Python's decisions steer the attack, so the board gets the same calls whatever it answers.

    A power cut is a torn write, and a reset as soon as the call returns.
    """

    def __init__(self, device: Device, budgets: int, checker: Checker) -> None:
        self._device = device
        self._checker = checker
        self._record_bytes = record_bytes(budgets)
        self._modes = {mode.key: index for index, mode in enumerate(device.modes)}
        self._radios = list(device.radios)
        self._takes_turns = self._store_is_dead = False
        self._guard = Recorder(device, checker.add)
        for bank in (0, 1):
            self._guard.write(bank, b"")
        self._boot(0)

    def request(self, now_us: int, *asked: *_Asked) -> Decision:
        return self._ask(self._guard.request, now_us, asked)

    def decide(self, now_us: int, *asked: *_Asked) -> Decision:
        return self._ask(self._guard.decide, now_us, asked)

    def service(self, now_us: int) -> None:
        self._guard.service(now_us + self._offset_us)
        self._boot_if_cut(now_us)

    def settle(self, now_us: int, radio: str, airtime_us: int, power_dbm: float | None) -> None:
        index = self._radios.index(radio)
        own = self._device.modes[self._guard.core.last_mode(index)]
        power_cdbm = FULL_POWER if power_dbm is None else at_least_cdbm(own, power_dbm)
        self._guard.settle(now_us + self._offset_us, index, airtime_us, power_cdbm)
        self._boot_if_cut(now_us)

    def charge(self, now_us: int, radio: str, airtime_us: int, mode: str, power_dbm: float) -> None:
        own = self._mode(radio, mode)
        power_cdbm = at_least_cdbm(own, power_dbm)
        self._guard.charge(now_us + self._offset_us, self._modes[own.key], airtime_us, power_cdbm)
        self._boot_if_cut(now_us)

    def set_state(self, now_us: int, state: str) -> list[str]:
        self._checker.state = list(self._device.states).index(state)
        stop = self._guard.state(now_us + self._offset_us, self._checker.state)
        self._boot_if_cut(now_us)
        return [radio for index, radio in enumerate(self._radios) if stop >> index & 1]

    def take_turns(self, now_us: int) -> None:
        self._takes_turns = True
        self._guard.turns(True)

    def fail_writes(self, failing: bool) -> None:
        """On a board, a write that fails also empties its bank."""
        self._store_is_dead = failing
        self._failed_writes = self._guard.failed_writes
        self._guard.fail(_EVERY_WRITE * failing, 0)

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        self._guard.service(now_us + self._offset_us)
        if cut_after_bytes is None or self._store_is_dead or self._guard.failed_writes > self._failed_writes:
            self._boot(now_us)
        else:
            whole = max(cut_after_bytes - 1, 0) // self._record_bytes
            self._guard.fail(-1 << whole & _EVERY_WRITE, cut_after_bytes - whole * self._record_bytes)

    def _mode(self, radio: str, mode: str | None) -> Mode:
        return self._device.radios[radio].modes[mode] if mode else self._device.radios[radio].first_mode

    def _ask(
        self, call: Callable[[int, int, int, int, int], Decision], now_us: int, asked: _Asked
    ) -> Decision:
        radio, duration_us, mode, power_dbm, min_power_dbm = asked
        own = self._mode(radio, mode)
        self._checker.true_us = now_us
        decision = call(
            now_us + self._offset_us,
            self._modes[own.key],
            duration_us,
            FULL_POWER if power_dbm is None else at_most_cdbm(own, power_dbm),
            NO_POWER if min_power_dbm is None else at_least_cdbm(own, min_power_dbm),
        )
        was_cut = self._boot_if_cut(now_us)
        if decision.retry_at_us is None:
            return decision
        return replace(
            decision, retry_at_us=now_us + 1 if was_cut else decision.retry_at_us - self._offset_us
        )

    def _boot_if_cut(self, now_us: int) -> bool:
        if self._guard.failed_writes == self._failed_writes:
            return False
        if self._store_is_dead:
            self.fail_writes(True)  # before the mask runs out
            return False
        self._boot(now_us)
        return True

    def _boot(self, now_us: int) -> None:
        self._offset_us = _BOOT_US - now_us
        self._guard.boot()
        self._failed_writes = self._guard.failed_writes
        if self._store_is_dead:
            self.fail_writes(True)
        if self._takes_turns:
            self._guard.turns(True)
        self._guard.state(_BOOT_US, self._checker.state)
