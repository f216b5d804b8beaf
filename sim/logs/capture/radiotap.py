"""The radiotap header (radiotap.org): when and how a frame was sent."""

import struct
from functools import lru_cache
from typing import NamedTuple

from sim.logs.capture.phy import Phy, he_phy, ht_phy, legacy_phy, vht_phy

LINK_TYPE = 127

# Alignment and size of fields 0 to 23. Later fields and namespaces say nothing that we use.
_FIELDS = (
    (8, 8), (1, 1), (1, 1), (2, 4), (2, 2), (1, 1), (1, 1), (2, 2), (2, 2), (2, 2), (1, 1), (1, 1),
    (1, 1), (1, 1), (2, 2), (2, 2), (1, 1), (1, 1), (4, 8), (1, 3), (4, 8), (2, 12), (8, 12), (2, 12),
)  # fmt: skip
_TSFT, _FLAGS, _RATE, _CHANNEL, _TX_POWER, _RETRIES = 0, 1, 2, 3, 10, 17
_XCHANNEL, _MCS, _AMPDU, _VHT, _HE = 18, 19, 20, 21, 23
_SHORT_PREAMBLE, _HAS_FCS, _PADDED, _BAD_FCS = 0x02, 0x10, 0x20, 0x40
_HALF_RATE, _QUARTER_RATE = 0x4000, 0x8000
_EMPTY_SUBFRAME, _LAST_SUBFRAME = 0x03, 0x0C  # each is a "known" bit and its value
_MAX_RETRIES = 31  # a damaged count must not multiply a frame by hundreds


class Radiotap(NamedTuple):
    header_bytes: int
    tsft_us: int | None
    phy: Phy | None  # None if the rate is missing or of a kind that cannot be timed
    frequency_mhz: int | None
    power_dbm: int | None
    retries: int
    has_fcs: bool
    bad_fcs: bool
    padded: bool
    ampdu: int | None  # the reference number
    empty_subframe: bool
    last_subframe: bool


def read_radiotap(data: bytes) -> Radiotap | None:
    """Decode the header at the start of a record, or return None if it is malformed."""
    if len(data) < 8:
        return None
    version, header_bytes, present = struct.unpack_from("<BxHI", data)
    if version or header_bytes > len(data):
        return None
    start = 8
    while start <= header_bytes and data[start - 1] & 0x80:  # another word of presence bits follows
        start += 4
    at, end = _layout(present, start)
    if end > header_bytes:
        return None

    flags = data[at[_FLAGS]] if _FLAGS in at else 0
    frequency_mhz = channel_flags = 0
    if _CHANNEL in at:
        frequency_mhz, channel_flags = struct.unpack_from("<HH", data, at[_CHANNEL])
    elif _XCHANNEL in at:
        channel_flags, frequency_mhz = struct.unpack_from("<IH", data, at[_XCHANNEL])
    ampdu, ampdu_flags = struct.unpack_from("<IH", data, at[_AMPDU]) if _AMPDU in at else (None, 0)
    # Drivers that have no timer value write zero.
    tsft_us = (struct.unpack_from("<Q", data, at[_TSFT])[0] or None) if _TSFT in at else None

    return Radiotap(
        header_bytes=header_bytes,
        tsft_us=tsft_us,
        phy=_phy(data, at, flags, channel_flags),
        frequency_mhz=frequency_mhz or None,
        power_dbm=struct.unpack_from("b", data, at[_TX_POWER])[0] if _TX_POWER in at else None,
        retries=min(data[at[_RETRIES]], _MAX_RETRIES) if _RETRIES in at else 0,
        has_fcs=bool(flags & _HAS_FCS),
        bad_fcs=bool(flags & _BAD_FCS),
        padded=bool(flags & _PADDED),
        ampdu=ampdu,
        empty_subframe=ampdu_flags & _EMPTY_SUBFRAME == _EMPTY_SUBFRAME,
        last_subframe=ampdu_flags & _LAST_SUBFRAME == _LAST_SUBFRAME,
    )


def _phy(data: bytes, at: dict[int, int], flags: int, channel_flags: int) -> Phy | None:
    if _HE in at:
        return he_phy(data[at[_HE] : at[_HE] + 12])
    if _VHT in at:
        return vht_phy(data[at[_VHT] : at[_VHT] + 12])
    if _MCS in at:
        return ht_phy(data[at[_MCS] : at[_MCS] + 3])
    if _RATE in at:
        width_mhz = 5 if channel_flags & _QUARTER_RATE else 10 if channel_flags & _HALF_RATE else 20
        return legacy_phy(data[at[_RATE]] / 2, width_mhz, bool(flags & _SHORT_PREAMBLE))
    return None


@lru_cache(maxsize=256)
def _layout(present: int, start: int) -> tuple[dict[int, int], int]:
    """The offset of each field present, and the end of the last."""
    offsets = {}
    for field, (alignment, size) in enumerate(_FIELDS):
        if present >> field & 1:
            offsets[field] = start + -start % alignment
            start = offsets[field] + size
    return offsets, start
