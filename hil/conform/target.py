"""A Recorder as the target of the worst-case attacks."""

from guard import Decision, Device
from guard.core.constants import FULL_POWER, NO_POWER
from guard.core.record import record_bytes
from guard.steps import at_least_cdbm, at_most_cdbm
from hil.conform.calls import Recorder
from hil.conform.checker import Checker

_BOOT_US = -10_000  # every boot starts this long before the 32-bit counter wraps


class RecordedTarget:
    """Python's decisions steer the attack, so the board gets the same calls whatever it answers.

    A power cut is a torn write, and a reset as soon as the call returns.
    """

    def __init__(self, device: Device, budgets: int, checker: Checker) -> None:
        self._device = device
        self._checker = checker
        self._record_bytes = record_bytes(budgets)
        self._modes = {mode.key: index for index, mode in enumerate(device.modes)}
        self._guard = Recorder(device, checker.add)
        for bank in (0, 1):
            self._guard.write(bank, b"")
        self._boot(0)

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None,
        power_dbm: float | None,
        min_power_dbm: float | None,
    ) -> Decision:
        own = self._device.radios[radio].modes[mode] if mode else self._device.radios[radio].first_mode
        self._checker.true_us = now_us
        decision = self._guard.request(
            now_us + self._offset_us,
            self._modes[own.key],
            duration_us,
            FULL_POWER if power_dbm is None else at_most_cdbm(own, power_dbm),
            NO_POWER if min_power_dbm is None else at_least_cdbm(own, min_power_dbm),
        )
        was_cut = self._boot_if_cut(now_us)
        if decision.retry_at_us is None:
            return decision
        retry_at_us = now_us + 1 if was_cut else decision.retry_at_us - self._offset_us
        return Decision(False, "defer", None, retry_at_us, decision.reason)

    def set_state(self, now_us: int, state: str) -> None:
        self._checker.state = list(self._device.states).index(state)
        self._guard.state(now_us + self._offset_us, self._checker.state)
        self._boot_if_cut(now_us)

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        self._guard.tick(now_us + self._offset_us)
        if cut_after_bytes is None or self._guard.failed_writes > self._failed_writes:
            self._boot(now_us)
        else:
            whole = max(cut_after_bytes - 1, 0) // self._record_bytes
            self._guard.fail(-1 << whole & 0xFFFF_FFFF, cut_after_bytes - whole * self._record_bytes)

    def _boot_if_cut(self, now_us: int) -> bool:
        if was_cut := self._guard.failed_writes > self._failed_writes:
            self._boot(now_us)
        return was_cut

    def _boot(self, now_us: int) -> None:
        self._offset_us = _BOOT_US - now_us
        self._failed_writes = self._guard.failed_writes
        self._guard.boot()
        self._guard.state(_BOOT_US, self._checker.state)
