"""Ideal rate control: at each power, the rate that delivers most."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from guard.device import Mode
from guard.steps import powers_dbm
from guard.units import NOISE_DB
from sim.link.rates import Rate

_Loads = tuple[tuple[Rate, int, int], ...]  # each rate, with the bytes and the silence of its longest burst


class Setting(NamedTuple):
    """How a link runs at one power."""

    rate: Rate
    loss: float  # the share of frames that must be sent again
    burst_bytes: int  # what the longest burst carries
    gap_us: int  # the silence that goes with that burst

    @property
    def good_bytes(self) -> float:
        return self.burst_bytes * (1 - self.loss)


class Plan(NamedTuple):
    """One request's worth of a queue."""

    rate: Rate
    floor_dbm: float  # the lowest power at which rate control keeps that rate
    size_bytes: int
    airtime_us: int
    gap_us: int


class Link:
    """One mode over one path. With `inbound` the peer sends the data, and this end only acknowledges."""

    def __init__(
        self, mode: Mode, rates: Sequence[Rate], path_loss_db: float, max_burst_us: int, inbound: bool = False
    ) -> None:
        self.mode = mode
        self.burst_us = max_burst_us  # the airtime of the longest burst
        self._peer: Rate | None = None
        self._gain_db = gain_db = mode.net_gain_db - path_loss_db
        self.powers_dbm = list(powers_dbm(mode))
        loads = tuple((rate, *_fill(rate, max_burst_us)) for rate in rates)
        if inbound:
            peer = _best(loads, self.burst_us, mode.power_dbm + gain_db)
            loads = self._acknowledging(peer, rates) if peer else ()
        found = {dbm: _best(loads, self.burst_us, dbm + gain_db) for dbm in self.powers_dbm}
        # By power from the highest down, as far as the link closes
        self.settings = {dbm: setting for dbm, setting in found.items() if setting}
        self.min_power_dbm = min(self.settings, default=None)
        self._floors_dbm = {setting.rate.name: dbm for dbm, setting in self.settings.items()}
        self._planned_for: tuple[float | None, int] | None = None

    def at(self, power_dbm: float | None) -> Setting:
        """The setting of the step at or below this power, or else the lowest. The link must close."""
        if power_dbm in self.settings:
            return self.settings[power_dbm]
        below = [dbm for dbm in self.settings if power_dbm is not None and dbm <= power_dbm + NOISE_DB]
        return self.settings[below[0] if below else min(self.settings)]

    def plan(self, power_dbm: float | None, waiting_bytes: int) -> Plan:
        """As many of these bytes as one burst takes at this power."""
        if (power_dbm, waiting_bytes) != self._planned_for:  # steady traffic asks the same each time
            rate, _, burst_bytes, _ = self.at(power_dbm)
            size_bytes = min(waiting_bytes, burst_bytes)
            self._plan = Plan(rate, self._floors_dbm[rate.name], size_bytes, *self.times_us(rate, size_bytes))
            self._planned_for = power_dbm, waiting_bytes
        return self._plan

    def reaches(self, rate: Rate, power_dbm: float) -> bool:
        return power_dbm + self._gain_db >= rate.sensitivity_dbm - NOISE_DB

    def loss(self, rate: Rate, power_dbm: float) -> float:
        return _loss(power_dbm + self._gain_db - rate.sensitivity_dbm)

    def times_us(self, rate: Rate, payload_bytes: int) -> tuple[int, int]:
        """The airtime of these bytes, and the silence that goes with it."""
        if self._peer is None:
            return _times_us(rate, payload_bytes)
        packets = -(-payload_bytes // self._peer.packet_bytes)
        data_us = _times_us(self._peer, payload_bytes)[0]
        return packets * rate.ack_us, data_us + packets * self._peer.access_us

    def _acknowledging(self, peer: Setting, rates: Sequence[Rate]) -> _Loads:
        """A burst is then the acknowledgements of one of the peer's, sent at its rate or a sturdier one."""
        self._peer = peer.rate
        rate = min((r for r in rates if r.ack_us <= peer.rate.ack_us), key=lambda r: r.sensitivity_dbm)
        airtime_us, gap_us = self.times_us(rate, peer.burst_bytes)
        if airtime_us > self.burst_us:
            return ()
        self.burst_us = airtime_us
        return ((rate._replace(frame_bytes=peer.rate.frame_bytes), peer.burst_bytes, gap_us),)


@lru_cache(maxsize=4096)  # a path that fades meets the same levels again and again
def _best(loads: _Loads, burst_us: int, level_dbm: float) -> Setting | None:
    usable = (
        Setting(rate, _loss(level_dbm - rate.sensitivity_dbm), size, gap_us)
        for rate, size, gap_us in loads
        if size and level_dbm >= rate.sensitivity_dbm - NOISE_DB
    )
    return max(usable, key=lambda s: s.good_bytes / (burst_us + s.gap_us), default=None)


def _loss(margin_db: float) -> float:
    """A tenth at the sensitivity, and ten times less for each dB above it."""
    return float(0.1 * 10**-margin_db)


@lru_cache(maxsize=4096)
def _times_us(rate: Rate, payload_bytes: int) -> tuple[int, int]:
    whole, rest_bytes = divmod(payload_bytes, rate.packet_bytes)
    airtime_us = whole * rate.packet_us(rate.packet_bytes) + (rate.packet_us(rest_bytes) if rest_bytes else 0)
    return airtime_us, (whole + bool(rest_bytes)) * (rate.access_us + rate.ack_us)


@lru_cache(maxsize=4096)
def _fill(rate: Rate, burst_us: int) -> tuple[int, int]:
    """The most bytes that fit in a burst, and their silence."""
    whole, rest_us = divmod(burst_us, rate.packet_us(rate.packet_bytes))
    size = whole * rate.packet_bytes + bisect_right(range(1, rate.packet_bytes), rest_us, key=rate.packet_us)
    return size, _times_us(rate, size)[1]
