"""A guard on a device that resets, seen on one clock that runs on across its boots."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from guard import Decision, Device, Guard, MemoryStore, PowerCut


class Rebooting:
    """Passes calls to the guard of the present boot. If the power fails in one, it boots at once.

    Each boot starts its clock at 0, vouches for no time off, and sets the state again, as firmware would.
    """

    _CLOCK_AT_BOOT_US = 0

    def __init__(
        self, device: Device, store: MemoryStore | None, takes_turns: bool = False, start_us: int = 0
    ) -> None:
        self._device, self._store, self._takes_turns = device, store, takes_turns
        self._state: str | None = None
        self._boot(start_us)

    def request(self, now_us: int, radio: str, duration_us: int, /, *asked: Any) -> Decision:
        return self._on_our_clock(now_us, self._call("request", now_us, radio, duration_us, *asked))

    def decide(self, now_us: int, *asked: Any) -> Decision:
        return self._on_our_clock(now_us, self._call("decide", now_us, *asked))

    def service(self, now_us: int) -> None:
        self._call("service", now_us)

    def settle(self, now_us: int, radio: str, /, *sent: Any) -> bool:
        return bool(self._call("settle", now_us, radio, *sent))

    def charge(self, now_us: int, *sent: Any) -> None:
        self._call("charge", now_us, *sent)

    def set_state(self, now_us: int, state: str | None) -> Collection[str]:
        self._state = state
        return self._call("set_state", now_us, state) or ()

    def take_turns(self, now_us: int) -> None:
        self._takes_turns = True
        self.reset(now_us)

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        """Now, or once that many more bytes have been written to the store."""
        is_cut_due = self._cut_after(cut_after_bytes)
        # The more time is stored, the more budget comes back.
        if self._call("service", now_us) is not None and not is_cut_due:
            self._boot(now_us)

    def _cut_after(self, count: int | None) -> bool:
        """Returns whether the power is now due to fail in a write."""
        if self._store:
            self._store.cut_after_bytes = count
        return count is not None

    def _call(self, name: str, now_us: int, *arguments: Any) -> Any:
        """None if the power failed in it."""
        try:
            return getattr(self._guard, name)(now_us - self._boot_us, *arguments)
        except PowerCut:
            self._boot(now_us)
            return None

    def _on_our_clock(self, now_us: int, decision: Decision | None) -> Decision:
        if decision is None:
            return Decision(False, "defer", None, now_us + 1, "the power failed")
        if self._boot_us and decision.retry_at_us is not None:
            return replace(decision, retry_at_us=decision.retry_at_us + self._boot_us)
        return decision

    def _boot(self, now_us: int) -> None:
        self._boot_us, self._guard = now_us - self._CLOCK_AT_BOOT_US, self._new_guard()
        self._guard.set_state(self._CLOCK_AT_BOOT_US, self._state)

    def _new_guard(self) -> Any:
        return Guard(self._device, self._store, take_turns=self._takes_turns)


class Resetting(Rebooting):
    """Resets at a fixed period, and calls `service` whenever that is due, as well-written firmware would.

    A transmission on the air runs to its end.
    """

    def __init__(self, device: Device, every_us: int, start_us: int = 0) -> None:
        self.store, self.resets = MemoryStore(), 0
        self._every_us = every_us
        self._on_air_until_us: dict[str, int] = {}
        super().__init__(device, self.store, True, start_us)

    def request(self, now_us: int, radio: str, duration_us: int, /, *asked: Any) -> Decision:
        self.run_until(now_us)
        for other, until_us in self._forgotten.items():
            if now_us < until_us and other in self._device.excluded_by(radio):
                return Decision(False, "defer", None, until_us, other, "busy")
        decision = super().request(now_us, radio, duration_us, *asked)
        self._due_us = self._call("service", now_us)
        if decision.granted:
            self._on_air_until_us[radio] = now_us + duration_us
        return decision

    def settle(self, now_us: int, radio: str, /, *sent: Any) -> bool:
        self.run_until(now_us)
        self._on_air_until_us.pop(radio, None)
        self._forgotten.pop(radio, None)
        return super().settle(now_us, radio, *sent)

    def withdraw(self, radio: str) -> None:
        self._guard.withdraw(radio)

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> Any:
        self.run_until(now_us)
        return self._call("power_limit", now_us, radio, duration_us, mode)

    def set_state(self, now_us: int, state: str | None) -> tuple[str, ...]:
        """The guard cannot price anew what was granted before its boot, so that stops too."""
        self.run_until(now_us)
        forgotten = (radio for radio, until_us in self._forgotten.items() if now_us < until_us)
        return (*super().set_state(now_us, state), *forgotten)

    def run_until(self, now_us: int) -> None:
        """Catch up on the services and resets since the last call."""
        while True:
            uptime_us = now_us - self._boot_us
            while self._due_us <= uptime_us and self._due_us < self._every_us:
                self._due_us = self._guard.service(self._due_us)
            if uptime_us < self._every_us:
                return
            self.resets += 1
            self._boot(self._boot_us + self._every_us)

    def _boot(self, now_us: int) -> None:
        super()._boot(now_us)
        self._forgotten = {
            radio: end_us for radio, end_us in self._on_air_until_us.items() if end_us > now_us
        }
        self._due_us = self._guard.service(0)
