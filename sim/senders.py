"""A radio's firmware, between its queue and the guard: it asks for each burst, or caps each period."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

from guard import Decision, Device
from sim.air import Air
from sim.gate import Gate, Granter
from sim.tally import Tally
from sim.traffic.base import Request, Source


@dataclass(frozen=True)
class Host:
    """What the radios of one device share."""

    device: Device
    guard: Granter
    gate: Gate  # a change of state goes through this, so that it reaches every radio
    air: Air
    tally: Tally


class Sender(ABC):
    def __init__(self, host: Host, radio: str, source: Source) -> None:
        self._guard, self._gate, self._air, self._tally = host.guard, host.gate, host.air, host.tally
        self._radio = radio
        self._source = source
        self._modes = {mode.name: i for i, mode in enumerate(host.device.modes) if mode.radio == radio}

    @abstractmethod
    def step(self, now_us: int) -> int | None:
        """Do what is due. Returns when to be called again, which may be now, or None if never."""

    @abstractmethod
    def stop(self, now_us: int) -> None:
        """A change of state has ended the radio's grant. `step` follows at the same time."""

    def power_limit(self, now_us: int, duration_us: int, mode: str | None) -> float | None:
        return self._guard.power_limit(now_us, self._radio, duration_us, mode)


class Asking(Sender):
    """Asks for each burst. One that was stopped is sent again, whole."""

    _waiting = False
    _again: Request | None = None
    _last: tuple[Request, int, int]  # what was sent, when, and when the radio is ready for more

    def step(self, now_us: int) -> int | None:
        radio, request = self._radio, self._again or self._source.next(now_us)
        if not isinstance(request, Request):
            if self._waiting:
                self._waiting = False
                self._guard.withdraw(radio)
                self._tally.withdraw(now_us, radio)
            return request
        if request.state is not None and request.state != self._air.state:
            self._gate.set_state(now_us, request.state)
        decision = self._guard.request(
            now_us, radio, request.duration_us, request.mode, request.power_dbm, request.min_power_dbm
        )
        self._tally.add(now_us, radio, decision)
        if decision.power_dbm is not None:
            self._air.send(now_us, radio, request.duration_us, self._modes[request.mode], decision.power_dbm)
            if self._again:
                self._again, ready_us = None, now_us + self._last[2] - self._last[1]
            else:
                ready_us = self._source.sent(now_us, request, decision.power_dbm)
            self._last = request, now_us, ready_us
            return ready_us
        if decision.retry_at_us is not None:
            self._waiting = True
            return _wake_us(now_us, decision.retry_at_us, request)
        if self._again:
            self._again = None
        else:
            self._source.rejected(now_us, request)
        return now_us

    def stop(self, now_us: int) -> None:
        request, start_us, _ = self._last
        self._guard.settle(now_us, self._radio, now_us - start_us)
        self._tally.counts[self._radio].stopped += 1
        self._again = replace(request, state=None, stale_at_us=None)


@dataclass
class _Burst:
    """Of a capped chip. It may span periods, and then goes on under each new cap."""

    request: Request
    parts: list[tuple[int, float]] = field(default_factory=list)  # airtime and power
    is_counted: bool = False

    @property
    def left_us(self) -> int:
        return self.request.duration_us - sum(part_us for part_us, _ in self.parts)


class Capped(Sender):
    """Books each period, with traffic or without, caps the chip, and settles with its airtime counter."""

    def __init__(self, host: Host, radio: str, source: Source, period_us: int) -> None:
        super().__init__(host, radio, source)
        self._period_us = period_us
        self._mode = host.device.radios[radio].first_mode.name
        self._booking: Decision | None = None
        self._booked_until_us = self._counter_us = 0
        self._burst: _Burst | None = None
        self._ready_us = -(2**63)  # until then the chip is sending, or has nothing to send

    def step(self, now_us: int) -> int | None:
        if now_us >= self._booked_until_us:
            self._settle(now_us)
        if self._burst and not self._burst.left_us:
            request, (_, power_dbm), self._burst = self._burst.request, max(self._burst.parts), None
            self._ready_us = self._source.sent(now_us - request.duration_us, request, power_dbm)
        if now_us >= self._ready_us and not (self._burst and self._burst.parts) and not self._fetch(now_us):
            return None
        booking = self._booking or self._book(now_us)
        if self._burst:
            return self._send(now_us, self._burst, booking)
        due_us = self._booked_until_us if booking.granted else booking.retry_at_us
        return self._ready_us if due_us is None else min(due_us, self._ready_us)

    def stop(self, now_us: int) -> None:
        if self._burst and (unsent_us := self._ready_us - now_us) > 0:
            part_us, power_dbm = self._burst.parts.pop()
            self._burst.parts.append((part_us - unsent_us, power_dbm))
            self._counter_us -= unsent_us
            self._ready_us = now_us
            self._tally.counts[self._radio].stopped += 1
        self._settle(now_us)

    def power_limit(self, now_us: int, duration_us: int, mode: str | None) -> float | None:
        if self._booking and mode in (None, self._mode):
            return self._booking.power_dbm
        return super().power_limit(now_us, self._period_us, mode)

    def _fetch(self, now_us: int) -> bool:
        """False if the source has ended."""
        self._burst, request = None, self._source.next(now_us)
        if isinstance(request, Request):
            self._burst = _Burst(request)
            if request.state is not None:
                self._gate.set_state(now_us, request.state)
            if request.mode != self._mode:
                self._settle(now_us)
                self._mode = request.mode
            return True
        self._tally.withdraw(now_us, self._radio)
        if request is None:
            self._settle(now_us)
            self._guard.withdraw(self._radio)
            return False
        self._ready_us = request
        return True

    def _book(self, now_us: int) -> Decision:
        least_dbm = self._burst.request.min_power_dbm if self._burst else None
        booking = self._guard.request(now_us, self._radio, self._period_us, self._mode, None, least_dbm)
        if booking.granted:
            self._booking, self._booked_until_us = booking, now_us + self._period_us
        return booking

    def _settle(self, now_us: int) -> None:
        if self._booking:
            self._guard.settle(now_us, self._radio, self._counter_us)
            self._booking, self._counter_us = None, 0

    def _send(self, now_us: int, burst: _Burst, booking: Decision) -> int:
        request, cap_dbm = burst.request, booking.power_dbm
        if cap_dbm is not None and request.min_power_dbm is not None and cap_dbm < request.min_power_dbm:
            booking = replace(booking, granted=False, power_dbm=None, retry_at_us=self._booked_until_us)
        if booking.power_dbm is None:
            return self._hold(now_us, burst, booking)
        power_dbm = booking.power_dbm
        if request.power_dbm is not None and request.power_dbm <= power_dbm:
            power_dbm, booking = request.power_dbm, replace(booking, reason="")
        if not burst.is_counted:
            burst.is_counted = True
            self._tally.add(now_us, self._radio, booking)
        part_us = min(burst.left_us, self._booked_until_us - now_us)
        self._air.send(now_us, self._radio, part_us, self._modes[request.mode], power_dbm)
        burst.parts.append((part_us, power_dbm))
        self._counter_us += part_us
        self._ready_us = now_us + part_us
        return self._ready_us

    def _hold(self, now_us: int, burst: _Burst, refusal: Decision) -> int:
        self._tally.add(now_us, self._radio, refusal)
        burst.is_counted = False
        if refusal.retry_at_us is None:
            self._burst = None
            self._source.rejected(now_us, burst.request)
            return now_us
        if burst.parts and burst.request.min_power_dbm is not None:
            self._burst = None  # its rate needs more than there is, so rate control starts over
            return now_us
        return _wake_us(now_us, refusal.retry_at_us, burst.request)


def _wake_us(now_us: int, retry_at_us: int, request: Request) -> int:
    stale_at_us = request.stale_at_us
    return stale_at_us if stale_at_us is not None and now_us < stale_at_us < retry_at_us else retry_at_us
