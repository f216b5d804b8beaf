"""Beacons, and the client that leaves when it hears none."""

from dataclasses import replace
from functools import cache

from guard.device import Radio
from guard.units import US_PER_S
from sim.link import Rate, rates_of
from sim.link.rates import PHYS, Phy
from sim.scenario.flow import NEVER_US, Flow
from sim.traffic.base import Request, Source

PATIENCE_US = US_PER_S  # a client that hears no beacon for so long is lost
RETURN_US = 3 * US_PER_S  # from the next one that it hears: to scan, associate and get an address

_WIFI_BYTES, _OTHER_BYTES = 250, 30


@cache
def beacon_of(phy: Phy) -> tuple[Rate, int]:
    """The rate and airtime of a beacon. It goes at the sturdiest rate, and nobody acknowledges it."""
    rate = min(rates_of(*phy._replace(width_mhz=20, streams=1)), key=lambda rate: rate.sensitivity_dbm)
    return rate, rate.packet_us(_WIFI_BYTES if phy.name in PHYS["wifi"] else _OTHER_BYTES)


class BeaconSource(Source):
    """Puts beacons ahead of a source's data, and holds that back while the client is away."""

    def __init__(self, data: Source, flow: Flow, every_us: int, seed: int, radio: Radio) -> None:
        self._data = data
        self._flow = flow
        self._every_us = every_us
        self._max_burst_us = radio.max_burst_us
        self._legs = flow.faded_legs(seed)
        self._leg = next(self._legs)
        self._offer: Request | None = None  # the data's own request, if the last offer was not a beacon
        self._due_us = self._heard_us = 0
        self._back_at_us = 0  # NEVER_US until a lost client hears a beacon
        self._lost = 0

    def next(self, now_us: int) -> Request | int:
        self._check_client(now_us)
        if now_us >= self._due_us:
            self._offer = None
            return self._beacon(now_us)
        if now_us < self._back_at_us:
            return min(self._due_us, self._back_at_us)
        offer = self._data.next(now_us)
        if not isinstance(offer, Request):
            return min(self._due_us, offer or NEVER_US)
        self._offer = offer
        return replace(offer, stale_at_us=min(self._due_us, offer.stale_at_us or NEVER_US))

    def sent(self, now_us: int, request: Request, power_dbm: float) -> int:
        if self._offer:
            return self._data.sent(now_us, self._offer, power_dbm)
        if self._flow.link(self._leg, self._max_burst_us).reaches(beacon_of(self._leg.phy)[0], power_dbm):
            self._heard_us = now_us
            self._back_at_us = min(self._back_at_us, now_us + RETURN_US)
        self._await_next(now_us)
        return now_us + request.duration_us

    def rejected(self, now_us: int, request: Request) -> None:
        if self._offer:
            self._data.rejected(now_us, self._offer)
        else:
            self._await_next(now_us)

    def figures(self, end_us: int) -> dict[str, float | None]:
        self._check_client(end_us)
        return self._data.figures(end_us) | {"clients_lost": self._lost}

    def _beacon(self, now_us: int) -> Request:
        """It asks for a power that the client hears. If there is none, it is sent all the same."""
        while now_us >= self._leg.end_us:
            self._leg = next(self._legs)
        leg = self._leg
        least_dbm = self._flow.link(leg, self._max_burst_us).min_power_dbm
        return Request(beacon_of(leg.phy)[1], leg.mode.name, None, least_dbm, leg.state, leg.end_us)

    def _await_next(self, now_us: int) -> None:
        self._due_us = (now_us // self._every_us + 1) * self._every_us

    def _check_client(self, now_us: int) -> None:
        if now_us - self._heard_us > PATIENCE_US and self._back_at_us < NEVER_US:
            self._lost += self._back_at_us <= self._heard_us + PATIENCE_US  # not while it is still returning
            self._back_at_us = NEVER_US
