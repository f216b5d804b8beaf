"""A guard on a device that resets at a fixed period."""

from dataclasses import replace

from guard import Decision, Device, Guard, MemoryStore


class Resetting:
    """Behaves as well-written firmware would: it has a store, and calls `service` whenever that is due.

    Each boot starts its clock at 0 and vouches for no time off. A transmission on the air runs to its end.
    """

    def __init__(self, device: Device, every_us: int, start_us: int = 0) -> None:
        self.store = MemoryStore()
        self.resets = 0
        self._device = device
        self._every_us = every_us
        self._state: str | None = None
        self._on_air_until_us: dict[str, int] = {}
        self._boot(start_us)

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
    ) -> Decision:
        uptime_us = self._uptime_us(now_us)
        for other, until_us in self._forgotten.items():
            if now_us < until_us and other in self._device.excluded_by(radio):
                return Decision(False, "defer", None, until_us, other, "busy")
        decision = self._guard.request(uptime_us, radio, duration_us, mode, power_dbm, min_power_dbm)
        self._due_us = self._guard.service(uptime_us)
        if decision.granted:
            self._on_air_until_us[radio] = now_us + duration_us
        elif decision.retry_at_us is not None:
            return replace(decision, retry_at_us=decision.retry_at_us + self._boot_us)
        return decision

    def settle(self, now_us: int, radio: str, airtime_us: int) -> bool:
        uptime_us = self._uptime_us(now_us)
        self._on_air_until_us.pop(radio, None)
        self._forgotten.pop(radio, None)
        return self._guard.settle(uptime_us, radio, airtime_us)

    def withdraw(self, radio: str) -> None:
        self._guard.withdraw(radio)

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float | None:
        uptime_us = self._uptime_us(now_us)
        return self._guard.power_limit(uptime_us, radio, duration_us, mode)

    def set_state(self, now_us: int, state: str | None) -> tuple[str, ...]:
        """The guard cannot price anew what was granted before its boot, so that stops too."""
        uptime_us, self._state = self._uptime_us(now_us), state
        forgotten = (radio for radio, until_us in self._forgotten.items() if now_us < until_us)
        return (*self._guard.set_state(uptime_us, state), *forgotten)

    def run_until(self, now_us: int) -> None:
        self._uptime_us(now_us)

    def _boot(self, now_us: int) -> None:
        self._boot_us = now_us
        self._forgotten = {
            radio: end_us for radio, end_us in self._on_air_until_us.items() if end_us > now_us
        }
        self._guard = Guard(self._device, self.store, take_turns=True)
        self._guard.set_state(0, self._state)
        self._due_us = self._guard.service(0)

    def _uptime_us(self, now_us: int) -> int:
        """Catch up on the services and resets since the last call."""
        while True:
            uptime_us = now_us - self._boot_us
            while self._due_us <= uptime_us and self._due_us < self._every_us:
                self._due_us = self._guard.service(self._due_us)
            if uptime_us < self._every_us:
                return uptime_us
            self.resets += 1
            self._boot(self._boot_us + self._every_us)
