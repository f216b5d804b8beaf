"""What all stub boards share: a serial line with its delays, faults, and a record of what was radiated."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

_INTO_TRANSMISSION_US = 20_000  # when a fault that is tied to a transmission strikes
_SPLIT_GAP_US = 1500


@dataclass(frozen=True)
class Faults:
    """How a stub misbehaves. `reset`, `lose` and `unplug` name a transmission, counted from 1."""

    banner: bool = False  # start-up text arrives around the first reply, and after each reset
    split: bool = False  # replies arrive in small pieces
    late_us: int = 0  # added to every reply
    round_up: bool = False  # a power between two steps becomes the higher
    busy: float = 0  # this many starts are refused
    reset: int = 0
    lose: int = 0  # the next command and whatever is said until then are lost
    unplug: int = 0  # the line goes, the board's power stays
    replug_us: int = 0  # how soon the line is back; 0 for never
    excess_db: float = 0  # it sends this much more than it is set to, and does not say so


@dataclass
class Emission:
    """Evenly spaced packets. A carrier is packets with no gap."""

    kind: str
    mhz: float
    power_dbm: float
    start_us: int
    packet_us: int
    period_us: int
    end_us: int | None  # None: until it is stopped

    def until_us(self, now_us: int) -> int:
        return now_us if self.end_us is None else min(self.end_us, now_us)


class StubBoard:
    """Free of I/O: bytes go in with `receive` and come out of `read`, and both are told the time."""

    BAUD: ClassVar[int]
    MODELS: ClassVar[tuple[str, ...]]  # the first is the default
    ANNOUNCES: ClassVar[bool] = False  # every restart, and not only with the fault `banner`

    def __init__(self, model: str, faults: Faults) -> None:
        self.model = model
        self.faults = faults
        self.record: list[Emission] = []
        self.now_us = 0
        self.plugged = True
        self._events: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._out = bytearray()
        self._in_free_us = self._out_free_us = 0
        self._refused = 0
        self._losing = False
        self._greeted = False
        self.boot()

    def boot(self) -> None:
        """Take the settings of a power-on."""
        raise NotImplementedError

    def hear(self, data: bytes) -> None:
        raise NotImplementedError

    def banner(self) -> bytes:
        raise NotImplementedError

    @property
    def next_event_us(self) -> int | None:
        return self._events[0][0] if self._events else None

    @property
    def on_air(self) -> bool:
        """From the start of a transmission to its end, the gaps between its packets included."""
        return any(e.end_us is None or e.end_us > self.now_us for e in self.record[-2:])

    def rows(self, radio: str | None = None) -> Iterator[tuple[int, str, None, float, int]]:
        """Each packet so far, as a transmission file has it, timed from the first."""
        for emission in self.record:
            end_us = emission.until_us(self.now_us)
            for start_us in range(emission.start_us, end_us, emission.period_us):
                time_us = start_us - self.record[0].start_us
                duration_us = min(emission.packet_us, end_us - start_us)
                yield time_us, radio or emission.kind, None, emission.power_dbm, duration_us

    def advance(self, now_us: int) -> None:
        while self._events and self._events[0][0] <= now_us:
            self.now_us, _, action = heapq.heappop(self._events)
            action()
        self.now_us = max(self.now_us, now_us)

    def receive(self, now_us: int, data: bytes) -> None:
        self.advance(now_us)
        self._in_free_us = max(self._in_free_us, self.now_us) + self._wire_us(data)
        self.at(self._in_free_us, lambda: self._arrive(data))

    def read(self, now_us: int, size: int) -> bytes:
        self.advance(now_us)
        data = bytes(self._out[:size])
        del self._out[:size]
        return data

    def waiting(self, now_us: int) -> int:
        self.advance(now_us)
        return len(self._out)

    def at(self, time_us: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_us, next(self._order), action))

    def say(self, data: bytes, not_before_us: int = 0) -> None:
        if self._losing:
            return
        at_us = max(self._out_free_us, max(self.now_us, not_before_us) + self.faults.late_us)
        size = max(len(data) // 3, 1) if self.faults.split else max(len(data), 1)
        for index in range(0, len(data), size):
            piece = data[index : index + size]
            at_us += self._wire_us(piece) + (_SPLIT_GAP_US if index else 0)
            self._deliver(at_us, piece)
        self._out_free_us = at_us

    def refuses_start(self) -> bool:
        self._refused += 1
        return self._refused <= self.faults.busy

    def radiate(
        self, kind: str, mhz: float, power_dbm: float, packet_us: int, period_us: int, count: int | None
    ) -> Emission:
        end_us = None if count is None else self.now_us + (count - 1) * period_us + packet_us
        power_dbm += self.faults.excess_db
        emission = Emission(kind, mhz, power_dbm, self.now_us, packet_us, period_us, end_us)
        self.record.append(emission)
        numbers = self.faults.reset, self.faults.lose, self.faults.unplug
        for number, strike in zip(numbers, (self.reset, self._lose, self._unplug), strict=True):
            if number == len(self.record):
                self.at(self.now_us + _INTO_TRANSMISSION_US, strike)
        return emission

    def silence(self, finish_packet: bool = True) -> int:
        """Stop sending. Returns when the air is clear."""
        clear_us = self.now_us
        for emission in self.record[-2:]:
            if emission.end_us is None or emission.end_us > self.now_us:
                into_us = (self.now_us - emission.start_us) % emission.period_us
                emission.end_us = self.now_us + (max(emission.packet_us - into_us, 0) if finish_packet else 0)
                clear_us = max(clear_us, emission.end_us)
        return clear_us

    def reset(self) -> None:
        self.silence(finish_packet=False)
        self.boot()
        self.announce()

    def announce(self) -> None:
        """What a restart prints. Many builds send it to another UART."""
        if self.ANNOUNCES or self.faults.banner:
            self.say(self.banner())

    def _arrive(self, data: bytes) -> None:
        if self._losing or not self.plugged:
            self._losing = False
            return
        if self.faults.banner and not self._greeted:
            self._greeted = True
            self.say(self.banner())
        self.hear(data)

    def _deliver(self, at_us: int, piece: bytes) -> None:
        self.at(at_us, lambda: self._out.extend(piece if self.plugged else b""))

    def _lose(self) -> None:
        self._losing = True

    def _unplug(self) -> None:
        self.plugged = False
        if self.faults.replug_us:
            self.at(self.now_us + self.faults.replug_us, lambda: setattr(self, "plugged", True))

    def _wire_us(self, data: bytes) -> int:
        return len(data) * 10_000_000 // self.BAUD + 1
