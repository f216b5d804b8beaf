"""Radiotap's rate fields as airtime formulas. An unreported width or guard interval is the slowest."""

import math
import struct
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Literal, NamedTuple

from sim.airtime import wifi

# By radiotap's bandwidth code, which also tells apart the halves and quarters of a wide channel.
_VHT_WIDTHS_MHZ = (20, 40, 20, 20, 80, 40, 40, *[20] * 4, 160, 80, 80, *[40] * 4, *[20] * 8)
_HE_WIDTHS_MHZ = {0: 20, 1: 40, 2: 80, 3: 160, 6: 20, 7: 20, 8: 40, 9: 80, 10: 160}
_HE_106_TONES = 6


class Phy(NamedTuple):
    kind: Literal["legacy", "HT", "VHT", "HE"]
    psdu_us: Callable[[int], int]
    greenfield: bool = False

    def duration_us(self, mpdu_bytes: Sequence[int], in_ampdu: bool) -> int | None:
        """The airtime of one PPDU, or None if the standard has no such PPDU."""
        try:
            if self.kind == "legacy" or (self.kind == "HT" and not in_ampdu):
                return self.psdu_us(mpdu_bytes[0])
            return self.psdu_us(wifi.ampdu_bytes(mpdu_bytes, pad_last=self.kind != "HT"))
        except ValueError:
            return None


@lru_cache(maxsize=256)
def legacy_phy(rate_mbps: float, width_mhz: int, short_preamble: bool) -> Phy:
    if width_mhz == 20 and rate_mbps == 5:
        # Some drivers truncate 5.5. Taking them at their word is the longer time.
        return Phy("legacy", lambda length: (96 if short_preamble else 192) + math.ceil(8 * length / 5))
    if width_mhz == 20 and rate_mbps in wifi.DSSS_RATES_MBPS:
        # Drivers set the flag on frames that cannot have a short preamble.
        short_preamble = short_preamble and rate_mbps > 1
        return Phy("legacy", partial(wifi.dsss_us, rate_mbps=rate_mbps, short_preamble=short_preamble))
    return Phy("legacy", partial(wifi.ofdm_us, rate_mbps=rate_mbps, width_mhz=width_mhz))


@lru_cache(maxsize=1024)
def ht_phy(field: bytes) -> Phy | None:
    known, flags, mcs = field
    if not known & 0x02:
        return None
    greenfield = bool(known & flags & 0x08)
    formula = partial(
        wifi.ht_us,
        mcs=mcs,
        width_mhz=40 if known & 0x01 and flags & 0x03 == 1 else 20,
        guard_ns=400 if known & flags & 0x04 else 800,
        greenfield=greenfield,
        ldpc=bool(known & flags & 0x10),
        stbc_streams=flags >> 5 & 3 if known & 0x20 else 0,
        extension_streams=flags >> 7 | known >> 7 << 1 if known & 0x40 else 0,
    )
    return Phy("HT", formula, greenfield)


@lru_cache(maxsize=1024)
def vht_phy(field: bytes) -> Phy | None:
    known, flags, bandwidth, mcs_and_streams, coding, group = struct.unpack("<HBBB3xBB2x", field)
    bandwidth = bandwidth & 0x1F if known & 0x40 else 0
    multi_user = known & 0x80 and group not in (0, 63)
    if multi_user or bandwidth >= len(_VHT_WIDTHS_MHZ):
        return None
    formula = partial(
        wifi.vht_us,
        mcs=mcs_and_streams >> 4,
        streams=mcs_and_streams & 0x0F,
        width_mhz=_VHT_WIDTHS_MHZ[bandwidth],
        guard_ns=400 if known & flags & 0x04 else 800,
        stbc=bool(known & flags & 0x01),
        ldpc=bool(coding & 0x01),
    )
    return Phy("VHT", formula)


@lru_cache(maxsize=1024)
def he_phy(field: bytes) -> Phy | None:
    known, known2, data3, _, data5, data6 = struct.unpack("<6H", field)
    ppdu_format = known & 0x03  # SU, ER SU, MU, trigger-based
    bandwidth = data5 & 0x0F if known & 0x4000 else 0
    if ppdu_format > 1 or not known & 0x20 or bandwidth not in _HE_WIDTHS_MHZ:
        return None
    dcm = bool(known & 0x40 and data3 & 0x1000)
    stbc = bool(known & 0x200 and data3 & 0x8000)
    guard_ns = 800 << (data5 >> 4 & 3) if known2 & 0x02 else 3200
    # Only the 800 ns guard interval leaves a choice of training symbol.
    ltf_size = (4, 1, 2, 4)[data5 >> 6 & 3] if guard_ns == 800 else None
    if dcm and stbc:  # HE-SIG-A's way to say: neither, but the long training symbol with the short guard
        dcm, stbc, guard_ns, ltf_size = False, False, 800, 4
    # Radiotap omits the packet extension. It is at most 4 us for each quarter of the last symbol in use.
    quarters = (data5 >> 12 & 3 or 4) if known2 & 0x08 else 4
    formula = partial(
        wifi.he_us,
        mcs=data3 >> 8 & 0x0F,
        streams=max(1, (data6 & 0x0F) // (2 if stbc else 1)),
        width_mhz=_HE_WIDTHS_MHZ[bandwidth],
        guard_ns=guard_ns,
        stbc=stbc,
        ldpc=bool(known & 0x80 and data3 & 0x2000),
        dcm=dcm,
        ltf_size=ltf_size,
        extension_us=4 * quarters,
        extended_range=ppdu_format == 1,
        upper_106_tones=bandwidth == _HE_106_TONES,
    )
    return Phy("HE", formula)
