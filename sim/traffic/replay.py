"""Requests from a log. A row that finds its radio busy or deferred waits in that radio's queue."""

from collections import deque
from collections.abc import Callable, Iterable

from guard import Device
from guard.log import Batch, Row
from guard.steps import bottom_step
from guard.units import STEP_DB
from sim.gate import Gate
from sim.traffic.base import Request, Source, Traffic


class Replay(Traffic):
    """`read` gives the log from its start each time that it is called."""

    last_row_us = 0  # after the first

    def __init__(
        self,
        name: str,
        read: Callable[[], Iterable[Batch]],
        duration_us: int | None = None,
        doubts: Iterable[str] = (),
    ) -> None:
        self.name = name
        self.duration_us = duration_us
        self.start_us = next((int(batch.start_us[0]) for batch in read() if len(batch.start_us)), 0)
        self._read = read
        self.doubts = list(doubts)
        self._feed: _Feed | None = None

    def sources(self, device: Device, gate: Gate) -> dict[str, Source]:
        self._feed = _Feed(device, self._read())
        return {name: _Queue(self._feed, rows) for name, rows in self._feed.queues.items()}

    def modes_used(self, device: Device) -> list[tuple[str, str]]:
        used = {index for batch in self._read() for index in batch.mode.tolist()}
        return [(mode.radio, mode.name) for index, mode in enumerate(device.modes) if index in used]

    def last_event_us(self) -> int:
        return self.last_row_us

    def warnings(self) -> list[str]:
        found = list(self.doubts)
        if raised := self._feed and self._feed.raised:
            found.append(f"{raised} requests were below their mode's min_power_dbm and were raised to it")
        return found


class _Feed:
    """Reads no further ahead than one batch, so memory follows the backlog and not the file."""

    def __init__(self, device: Device, batches: Iterable[Batch]) -> None:
        self.queues: dict[str, deque[Row]] = {name: deque() for name in device.radios}
        self.raised = 0
        self._modes = device.modes
        self._states = list(device.states)
        self._lowest_dbm = [m.power_dbm - STEP_DB * bottom_step(m, m.min_power_dbm) for m in device.modes]
        self._batches = (batch.rows() for batch in batches if len(batch.start_us))
        self._unread = next(self._batches, None)

    def load(self, now_us: int) -> int | None:
        """Queue the rows that are due. Returns the time of the next that is not queued."""
        while self._unread and self._unread[0][0] <= now_us:
            for row in self._unread:
                self.queues[self._modes[row[2]].radio].append(row)
            self._unread = next(self._batches, None)
        return self._unread[0][0] if self._unread else None

    def request(self, row: Row) -> Request:
        _, duration_us, mode, state, power_dbm = row
        if power_dbm < self._lowest_dbm[mode] - 1e-9:
            self.raised += 1
        power_dbm = max(power_dbm, self._lowest_dbm[mode])
        return Request(duration_us, self._modes[mode].name, power_dbm, None, self._states[state])


class _Queue(Source):
    def __init__(self, feed: _Feed, rows: deque[Row]) -> None:
        self._feed = feed
        self._rows = rows
        self._head: Request | None = None
        self._longest_wait_us = 0

    def next(self, now_us: int) -> Request | int | None:
        if self._head is None:
            if not self._rows:
                more_at_us = self._feed.load(now_us)
                if not self._rows:
                    return more_at_us
            if self._rows[0][0] > now_us:
                return self._rows[0][0]
            self._head = self._feed.request(self._rows[0])
        return self._head

    def sent(self, now_us: int, request: Request, power_dbm: float) -> int:
        self._head = None
        self._longest_wait_us = max(self._longest_wait_us, now_us - self._rows.popleft()[0])
        return now_us + request.duration_us

    def rejected(self, now_us: int, request: Request) -> None:
        self._head = None
        self._rows.popleft()

    def figures(self, end_us: int) -> dict[str, float | None]:
        self._feed.load(end_us)
        unsent = sum(row[0] < end_us for row in self._rows)
        return {"unsent": unsent, "longest_wait_s": self._longest_wait_us / 1e6}
