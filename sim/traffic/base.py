"""The interface between traffic and whatever runs it: the simulator or a bench."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from guard import Device
from sim.gate import Gate
from sim.logs.sheets.calendar import Calendar


@dataclass(slots=True)
class Request:
    duration_us: int
    mode: str
    power_dbm: float | None = None
    min_power_dbm: float | None = None
    state: str | None = None  # the device's state for this request; None leaves it as it is
    stale_at_us: int | None = None  # if it is still waiting then, the source is asked afresh


class Source(ABC):
    """One radio's queue. Time never runs backwards from call to call."""

    @abstractmethod
    def next(self, now_us: int) -> Request | int | None:
        """What to send now, or the later time at which to ask again, or None if nothing more will come."""

    def sent(self, now_us: int, request: Request, power_dbm: float) -> int:
        """The request is on the air from `now_us`. Returns when to ask for the next, never before its end."""
        return now_us + request.duration_us

    @abstractmethod
    def rejected(self, now_us: int, request: Request) -> None:
        """The request can never be granted, and must not be offered again."""

    def figures(self, end_us: int) -> dict[str, float | None]:
        """Results that only the source knows, by JSON key."""
        return {}


class Traffic(ABC):
    name: str
    start_us = 0
    duration_us: int | None = None  # how long it runs by default; None is until every source has ended
    calendar: Calendar | None = None  # of a recording that has dates
    doubts: Sequence[str] = ()  # the warnings that are known before a run

    @abstractmethod
    def sources(self, device: Device, gate: Gate) -> dict[str, Source]:
        """Fresh queues, by radio. Each call offers the same traffic."""

    def modes_used(self, device: Device) -> list[tuple[str, str]]:
        """Radio and mode of all that may be asked for, so that a bench can refuse before it starts."""
        return [(mode.radio, mode.name) for mode in device.modes]

    def state_changes(self) -> Iterable[tuple[int, str]]:
        """Times and states, in order, of changes that come whether or not a radio asks for anything."""
        return ()

    def last_event_us(self) -> int:
        """Of those that were given a time, so that a run which ends before it can say so."""
        return 0

    def warnings(self) -> list[str]:
        """After a run."""
        return list(self.doubts)
