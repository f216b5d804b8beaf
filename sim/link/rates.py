"""The rates of each PHY: the level that each needs, and how long a packet takes on and off the air."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from guard.device import Kind
from guard.units import to_db
from sim.airtime import bluetooth, srd, wifi

# The first of a kind is its default.
PHYS: dict[Kind, tuple[str, ...]] = {
    "wifi": ("802.11ax", "802.11ac", "802.11n", "802.11a", "802.11g", "802.11b"),
    "bt": ("br-edr", "le"),
    "srd": ("lora", "fsk", "802.15.4", "lorawan"),
}
LORA_PHYS = ("lora", "lorawan")
LORA_KHZ = (7.8, 10.4, 15.6, 20.8, 31.25, 41.7, 62.5, 125, 250, 500)
WIDEST_MHZ = {"802.11ax": 160, "802.11ac": 160, "802.11n": 40}

# The least that 802.11 demands of a receiver at 20 MHz: its "receiver minimum input sensitivity".
_MCS_DBM = (-82, -79, -77, -74, -70, -66, -65, -64, -59, -57, -54, -52)
_OFDM_DBM = (-82, -81, -79, -77, -74, -70, -66, -65)
_DSSS_DBM = {2: -80, 11: -76}
# Typical of chips, which are some 20 dB better than Bluetooth demands.
_BR_EDR_DBM = {"DH5": -90, "2-DH5": -90, "3-DH5": -87}
_LE_DBM = {"S8": -101, "S2": -99, "1M": -94, "2M": -89}
_LORA_DBM = {12: -137, 11: -134.5, 10: -132, 9: -129, 8: -126, 7: -123}  # Semtech's, at 125 kHz
_FSK_DBM, _FSK_BPS = -109, 50_000
_OQPSK_DBM = -85  # the least that 802.15.4 demands

_MSDU_BYTES = 1500
_MAC_BYTES = 38  # QoS header, LLC and FCS
_ACK_BYTES, _BLOCK_ACK_BYTES = 14, 32
# Best-effort AIFS, the mean back-off on an idle channel, and the SIFS before the acknowledgement
_OFDM_ACCESS_US = 43 + 68 + 16
_DSSS_ACCESS_US = 50 + 310 + 10
_CSMA_ACCESS_US = 1120 + 128 + 2 * 192  # mean back-off, CCA and two turnarounds
_RECEIVE_DELAY_US = 1_000_000  # from a LoRaWAN uplink to its first receive window


class Rate(NamedTuple):
    name: str
    sensitivity_dbm: float  # one frame in ten is lost at this level
    frame_bytes: int  # the payload that is lost and sent again as one
    packet_bytes: int  # the most payload between two acknowledgements
    packet_us: Callable[[int], int]  # by payload
    access_us: int  # silence for each packet
    ack_us: int


class Phy(NamedTuple):
    """The arguments of `rates_of`."""

    name: str
    width_mhz: int
    streams: int
    sf: int | None
    bandwidth_khz: float
    coding_rate: int


@cache
def rates_of(
    phy: str,
    width_mhz: int = 20,
    streams: int = 1,
    sf: int | None = None,
    bandwidth_khz: float = 125,
    coding_rate: int = 5,
) -> tuple[Rate, ...]:
    """Narrower channels are included, as rate control falls back on them. `sf` fixes LoRa's rate."""
    if phy in WIDEST_MHZ:
        return tuple(_aggregated(phy, width_mhz, streams))
    if phy in PHYS["wifi"]:
        return tuple(_legacy(phy))
    if phy in LORA_PHYS:
        return tuple(_lora(phy, own, bandwidth_khz, coding_rate) for own in _LORA_DBM if sf in (None, own))
    return tuple(_bluetooth(phy) if phy in PHYS["bt"] else _short_range(phy))


def _aggregated(phy: str, widest_mhz: int, streams: int) -> Iterator[Rate]:
    mcs_count, most_frames = {"802.11n": (8, 42), "802.11ac": (10, 64), "802.11ax": (12, 256)}[phy]
    ack_us = wifi.ofdm_us(_BLOCK_ACK_BYTES, 6)
    for doublings, width_mhz in enumerate(w for w in (20, 40, 80, 160) if w <= widest_mhz):
        for mcs in range(mcs_count):
            packet_us = partial(_ampdu_us, phy, mcs, width_mhz, streams)
            sizes = range(_MSDU_BYTES, (most_frames + 1) * _MSDU_BYTES, _MSDU_BYTES)
            with suppress(ValueError):  # VHT leaves some combinations out
                most_bytes = _MSDU_BYTES * bisect_right(sizes, wifi.MAX_PPDU_US, key=packet_us)
                name, level_dbm = f"MCS {mcs}, {width_mhz} MHz", _MCS_DBM[mcs] + 3 * doublings
                yield Rate(name, level_dbm, _MSDU_BYTES, most_bytes, packet_us, _OFDM_ACCESS_US, ack_us)


def _ampdu_us(phy: str, mcs: int, width_mhz: int, streams: int, payload_bytes: int) -> int:
    whole, rest_bytes = divmod(payload_bytes, _MSDU_BYTES)
    psdu_bytes = whole * wifi.ampdu_bytes([_MSDU_BYTES + _MAC_BYTES])
    psdu_bytes += wifi.ampdu_bytes([rest_bytes + _MAC_BYTES]) if rest_bytes else 0
    if phy == "802.11n":
        return wifi.ht_us(psdu_bytes, mcs + 8 * (streams - 1), width_mhz=width_mhz)
    ppdu_us = wifi.he_us if phy == "802.11ax" else wifi.vht_us
    return ppdu_us(psdu_bytes, mcs, streams=streams, width_mhz=width_mhz)


def _legacy(phy: str) -> Iterator[Rate]:
    is_dsss = phy == "802.11b"
    levels_dbm = _DSSS_DBM if is_dsss else dict(zip(wifi.OFDM_RATES_MBPS, _OFDM_DBM, strict=True))
    ppdu_us = wifi.dsss_us if is_dsss else wifi.ofdm_us
    access_us = _DSSS_ACCESS_US if is_dsss else _OFDM_ACCESS_US
    ack_us = ppdu_us(_ACK_BYTES, min(levels_dbm))
    for mbps, level_dbm in levels_dbm.items():
        packet_us = partial(_with_header, partial(ppdu_us, rate_mbps=mbps), _MAC_BYTES)
        yield Rate(f"{mbps} Mbit/s", level_dbm, _MSDU_BYTES, _MSDU_BYTES, packet_us, access_us, ack_us)


def _bluetooth(phy: str) -> Iterator[Rate]:
    if phy == "le":
        for name, level_dbm in _LE_DBM.items():
            packet_us = partial(bluetooth.le_us, phy=name)
            yield Rate(
                f"LE {name}", level_dbm, 251, 251, packet_us, 2 * bluetooth.LE_SPACING_US, packet_us(0)
            )
        return
    ack_us = bluetooth.br_edr_us("NULL")
    for name, level_dbm in _BR_EDR_DBM.items():
        size = bluetooth.PACKET_TYPES[name].max_payload_bytes
        idle_us = 6 * bluetooth.SLOT_US - bluetooth.br_edr_us(name) - ack_us  # five slots out, one back
        yield Rate(name, level_dbm, size, size, partial(bluetooth.br_edr_us, name), idle_us, ack_us)


def _lora(phy: str, factor: int, bandwidth_khz: float, coding_rate: int) -> Rate:
    is_wan = phy == "lorawan"
    airtime_us, hz = srd.lorawan_us if is_wan else srd.lora_us, round(1000 * bandwidth_khz)
    packet_us = partial(airtime_us, spreading_factor=factor, bandwidth_hz=hz, coding_rate=coding_rate)
    level_dbm = _LORA_DBM[factor] + to_db(bandwidth_khz / 125)  # the noise grows with the width
    size, wait_us = (255 - srd.LORAWAN_HEADER_BYTES, _RECEIVE_DELAY_US) if is_wan else (255, 0)
    return Rate(f"SF{factor}", level_dbm, size, size, packet_us, wait_us, packet_us(0))


def _short_range(phy: str) -> Iterator[Rate]:
    if phy == "fsk":
        packet_us = partial(srd.fsk_us, rate_bps=_FSK_BPS)
        yield Rate("50 kbit/s", _FSK_DBM, 255, 255, packet_us, 0, packet_us(0))
    else:  # 11 of the 127 bytes are header and FCS
        packet_us = partial(_with_header, srd.ieee802154_us, 11)
        yield Rate("250 kbit/s", _OQPSK_DBM, 116, 116, packet_us, _CSMA_ACCESS_US, srd.ieee802154_us(5))


def _with_header(ppdu_us: Callable[[int], int], header_bytes: int, payload_bytes: int) -> int:
    return ppdu_us(header_bytes + payload_bytes)
