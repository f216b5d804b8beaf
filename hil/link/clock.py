"""Real time, and virtual time that skips whatever would be spent waiting."""

import threading
import time
from collections.abc import Callable

_POLL_US = 1000  # ports are polled, because not every pyserial URL has something to select on


class Sleeper:
    """How a second thread waits on a clock. The main thread never waits for it."""

    def __init__(self, clock: "Clock") -> None:
        self.now_us = clock.now_us
        self.ended = threading.Event()

    def start(self, work: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        return thread

    def sleep_until(self, until_us: int) -> None:
        self.ended.wait(min(max(until_us - self.now_us(), 0) / 1e6, threading.TIMEOUT_MAX))

    def catch_up(self) -> None:
        """For the main thread, whenever time has passed."""

    def end(self) -> None:
        """Cut every sleep short, from now on."""
        self.ended.set()


class _Lockstep(Sleeper):
    """In virtual time the threads take turns, so that no time passes while the second one works."""

    def __init__(self, clock: "VirtualClock") -> None:
        super().__init__(clock)
        self._due_us: int | None = None
        self._woken, self._asleep = threading.Semaphore(0), threading.Semaphore(0)
        clock.alarms.append(lambda: self._due_us)

    def start(self, work: Callable[[], None]) -> threading.Thread:
        def work_and_leave() -> None:
            try:
                work()
            finally:
                self._asleep.release()

        thread = super().start(work_and_leave)
        self._asleep.acquire()
        return thread

    def sleep_until(self, until_us: int) -> None:
        if until_us > self.now_us() and not self.ended.is_set():
            self._due_us = until_us
            self._asleep.release()
            self._woken.acquire()

    def catch_up(self) -> None:
        if self._due_us is not None and self._due_us <= self.now_us():
            self._due_us = None
            self._woken.release()
            self._asleep.acquire()

    def end(self) -> None:
        super().end()
        self._due_us = None
        self._woken.release()


class Clock:
    """The host's monotonic clock."""

    def now_us(self) -> int:
        return time.monotonic_ns() // 1000

    def wait(self, until_us: int) -> None:
        """Let time pass, but no further than `until_us` or the next moment at which a port may have news."""
        time.sleep(min(max(until_us - self.now_us(), 0), _POLL_US) / 1e6)

    def sleeper(self) -> Sleeper:
        return Sleeper(self)


class VirtualClock(Clock):
    def __init__(self) -> None:
        self.alarms: list[Callable[[], int | None]] = []  # each tells when a stub next does something
        self._now_us = 0

    def now_us(self) -> int:
        return self._now_us

    def wait(self, until_us: int) -> None:
        due_us = [at_us for alarm in self.alarms if (at_us := alarm()) is not None]
        self._now_us = max(self._now_us, min([until_us, *due_us]))

    def sleeper(self) -> Sleeper:
        return _Lockstep(self)
