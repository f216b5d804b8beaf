"""A Recorder as the target of the worst-case attacks."""

from functools import partialmethod
from typing import Any

from guard import Decision, Device
from guard.device import DEFAULT, Mode
from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.kernel.record import record_bytes
from guard.steps import at_least_cdbm, at_most_cdbm
from hil.conform.calls import Recorder
from hil.conform.checker import Checker
from sim.resets import Rebooting

_EVERY_WRITE = 2**32 - 1


class RecordedTarget(Rebooting):
    """Python's decisions steer the attack, so the board gets the same calls whatever it answers.

    A power cut is a torn write, and a reset as soon as the call returns.
    """

    _CLOCK_AT_BOOT_US = -10_000  # just before the 32-bit counter wraps

    def __init__(self, device: Device, checker: Checker) -> None:
        self._recorder, self._store_is_dead = Recorder(device, checker.add), False
        self._checker, self._record_bytes = checker, record_bytes(len(self._recorder.constants.budgets))
        for bank in (0, 1):
            self._recorder.write(bank, b"")
        super().__init__(device, None)

    def fail_writes(self, failing: bool) -> None:
        """On a board, a write that fails also empties its bank."""
        self._store_is_dead, self._failed_writes = failing, self._recorder.failed_writes
        self._recorder.fail(_EVERY_WRITE * failing, 0)

    def _cut_after(self, count: int | None) -> bool:
        if count is None or self._store_is_dead:
            return False
        whole = max(count - 1, 0) // self._record_bytes
        self._recorder.fail(-1 << whole & _EVERY_WRITE, count - whole * self._record_bytes)
        return True

    def _call(self, name: str, now_us: int, *arguments: Any) -> Any:
        self._checker.true_us = now_us
        answer = super()._call(name, now_us, *arguments)
        if self._recorder.failed_writes > self._failed_writes:
            if self._store_is_dead:
                self.fail_writes(True)  # before the mask runs out
            else:
                self._boot(now_us)
                return None
        return answer

    def _new_guard(self) -> "_ByName":
        self._recorder.boot()
        self.fail_writes(self._store_is_dead)
        self._recorder.call("turns", int(self._takes_turns))
        return _ByName(self._recorder, self._checker)


class _ByName:
    """A Recorder with the arguments of `Guard`."""

    def __init__(self, recorder: Recorder, checker: Checker) -> None:
        self._recorder, self._checker, self._device = recorder, checker, recorder.device

    def _ask(self, call: str, now_us: int, radio: str, duration_us: int, *asked: Any) -> Decision:
        mode, power_dbm, min_power_dbm = asked
        index, own = self._mode(radio, mode)
        max_cdbm = FULL_POWER if power_dbm is None else at_most_cdbm(own, power_dbm)
        min_cdbm = NO_POWER if min_power_dbm is None else at_least_cdbm(own, min_power_dbm)
        return self._recorder.ask(call, now_us, index, duration_us, max_cdbm, min_cdbm)

    request, decide = partialmethod(_ask, "request"), partialmethod(_ask, "decide")

    def service(self, now_us: int) -> int:
        return self._recorder.call("service", now_us)

    def settle(self, now_us: int, radio: str, airtime_us: int, power_dbm: float | None) -> bool:
        index = list(self._device.radios).index(radio)
        own = self._device.modes[self._recorder.core.last_mode(index)]
        power_cdbm = FULL_POWER if power_dbm is None else at_least_cdbm(own, power_dbm)
        return bool(self._recorder.call("settle", now_us, index, airtime_us, power_cdbm))

    def charge(self, now_us: int, radio: str, airtime_us: int, mode: str, power_dbm: float) -> None:
        index, own = self._mode(radio, mode)
        self._recorder.call("charge", now_us, index, airtime_us, at_least_cdbm(own, power_dbm))

    def set_state(self, now_us: int, state: str | None) -> list[str]:
        self._checker.state = list(self._device.states).index(state or DEFAULT)
        stop = self._recorder.state(now_us, self._checker.state)
        return [radio for index, radio in enumerate(self._device.radios) if stop >> index & 1]

    def _mode(self, radio: str, mode: str | None) -> tuple[int, Mode]:
        own = self._device.radios[radio].modes[mode] if mode else self._device.radios[radio].first_mode
        return self._device.modes.index(own), own
