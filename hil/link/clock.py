"""Real time, and virtual time that skips whatever would be spent waiting."""

import time
from collections.abc import Callable

_POLL_US = 1000  # ports are polled, because not every pyserial URL has something to select on


class Clock:
    """The host's monotonic clock."""

    def now_us(self) -> int:
        return time.monotonic_ns() // 1000

    def wait(self, until_us: int) -> None:
        """Let time pass, but no further than `until_us` or the next moment at which a port may have news."""
        time.sleep(min(max(until_us - self.now_us(), 0), _POLL_US) / 1e6)


class VirtualClock(Clock):
    def __init__(self) -> None:
        self.alarms: list[Callable[[], int | None]] = []  # each tells when a stub next does something
        self._now_us = 0

    def now_us(self) -> int:
        return self._now_us

    def wait(self, until_us: int) -> None:
        due_us = [at_us for alarm in self.alarms if (at_us := alarm()) is not None]
        self._now_us = max(self._now_us, min([until_us, *due_us]))
