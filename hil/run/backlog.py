"""Traffic in packets, gathered into the bursts that a serial line can command."""

from collections.abc import Callable
from dataclasses import replace

from guard.device import Device, Radio
from sim.traffic.base import Request, Source

_KEPT = ("offered_bytes", "dropped", "unsent", "delivered_share", "longest_outage_s")


class Outlook:
    """What traffic may know of the guard. It is gathered ahead of the clock, and so must not touch that."""

    def __init__(self, device: Device) -> None:
        self.last_dbm: dict[str, float] = {}  # by mode: the last burst's power
        self._device = device

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float:
        own = self._device.radios[radio].modes[mode] if mode else self._device.radios[radio].first_mode
        return self.last_dbm.get(own.key, own.power_dbm)

    def set_state(self, now_us: int, state: str | None) -> None:
        """Each request names its state too, and that is when it changes."""


class Backlog:
    """A transmit buffer one burst deep. While it is full, the source's own queue grows and drops as usual.

    The source's clock reads `offset_us` less than the bench's.
    """

    def __init__(self, radio: Radio, source: Source, offset_us: int, outlook: Outlook) -> None:
        self.owed: Request | None = None  # its duration is the airtime of all that was gathered
        self.too_long = 0  # requests over max_burst_ms
        self._gathered_us = self._sent_us = 0
        self._radio = radio
        self._source = source
        self._offset_us = offset_us
        self._outlook = outlook
        self._next_us: int | None = 0  # when the source may have more; None if it never will

    def gather(self, now_us: int, until_us: int, burst_us: Callable[[str], int]) -> int | None:
        """Take in up to a burst of what is offered before `until_us`. Returns when more may be offered."""
        if self._next_us is None or (self.owed is None and self._next_us > now_us):
            return self._next_us
        at_us = max(self._next_us, now_us) - self._offset_us
        horizon_us = until_us - self._offset_us
        while at_us < horizon_us:
            request = self._source.next(at_us)
            if request is None:
                self._next_us = None
                return None
            if isinstance(request, int):
                at_us = request
                if self.owed is None:
                    break
            elif request.duration_us > self._radio.max_burst_us:
                self.too_long += 1
                self._source.rejected(at_us, request)
            else:
                horizon_us = min(horizon_us, now_us - self._offset_us + burst_us(request.mode))
                if at_us >= horizon_us or not self._take(request, burst_us(request.mode)):
                    break
                self._gathered_us += request.duration_us
                at_us = self._source.sent(at_us, request, self._likely_dbm(request))
        self._next_us = at_us + self._offset_us
        return self._next_us

    def pay(self, airtime_us: int) -> None:
        if owed := self.owed:
            self._sent_us += min(airtime_us, owed.duration_us)
            owed.duration_us -= airtime_us
            self.owed = owed if owed.duration_us > 0 else None

    def figures(self, end_us: int) -> dict[str, float | None]:
        """The source's, less what it counts as delivered but no board sent.

        Its waiting times are left out, as they end where this buffer's begin.
        """
        figures = self._source.figures(end_us - self._offset_us)
        kept = {key: value for key, value in figures.items() if key in _KEPT}
        share = self._sent_us / max(self._gathered_us, 1)
        if (delivered_bytes := figures.get("delivered_bytes")) is not None:
            kept["delivered_bytes"] = int(delivered_bytes * share)
        if delivered_share := figures.get("delivered_share"):
            kept["delivered_share"] = delivered_share * share
        return kept

    def _likely_dbm(self, request: Request) -> float:
        power_dbm = self._outlook.power_limit(0, self._radio.name, 0, request.mode)
        if request.power_dbm is not None:
            power_dbm = min(power_dbm, request.power_dbm)
        return power_dbm if request.min_power_dbm is None else max(power_dbm, request.min_power_dbm)

    def _take(self, request: Request, burst_us: int) -> bool:
        owed = self.owed
        if owed is None:
            self.owed = replace(request)
            return True
        alike = (request.mode, request.power_dbm) == (owed.mode, owed.power_dbm)
        if owed.duration_us >= burst_us or not alike or request.state not in (None, owed.state):
            return False
        owed.duration_us += request.duration_us
        floors_dbm = [dbm for dbm in (owed.min_power_dbm, request.min_power_dbm) if dbm is not None]
        owed.min_power_dbm = max(floors_dbm, default=None)
        return True
