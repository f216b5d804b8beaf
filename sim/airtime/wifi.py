"""802.11 airtime. Clauses are those of IEEE 802.11-2020, and of 802.11ax-2021 for clause 27.

These are times with the transmitter on. TXTIME also counts two silences, which are left out: the 6 us
signal extension at 2.4 GHz, and the rounding of short-guard symbols to a multiple of 4 us.
A `psdu_bytes` includes the MAC header and FCS. VHT and HE always send an A-MPDU: see `ampdu_bytes`.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sim.airtime._numbers import ceil_div, check_choice, check_range

DSSS_RATES_MBPS = (1, 2, 5.5, 11)
OFDM_RATES_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)
MAX_PPDU_US = 5484  # the most that L-SIG can announce; keeping an aggregate under it is the caller's job

_SERVICE_BITS = 16
_TAIL_BITS = 6
_DELIMITER_BYTES = 4
# By MCS: coded bits per tone, and the code rate in twelfths.
_MODULATIONS = (
    (1, 6), (2, 6), (2, 9), (4, 6), (4, 9), (6, 8), (6, 9), (6, 10), (8, 9), (8, 10), (10, 9), (10, 10),
)  # fmt: skip
_DATA_TONES = {20: 52, 40: 108, 80: 234, 160: 468}
# By width: data tones, and those in a quarter of the last symbol (N_SD,short of 27.3.12.2).
_HE_TONES = {20: (234, 60), 40: (468, 120), 80: (980, 240), 160: (1960, 492)}
_HE_EXTENDED_RANGE = ((20, 0, 1), (20, 1, 1), (20, 2, 1))  # width in MHz, MCS and streams
_HE_UPPER_106_TONES = (102, 24)
# The (width, MCS, streams) that 21.5 marks as not valid.
_VHT_GAPS = {(20, 9, n) for n in (1, 2, 4, 5, 7, 8)} | {(80, 6, 3), (80, 6, 7), (80, 9, 6), (160, 9, 3)}


class _Symbol(NamedTuple):
    coded_bits: int
    data_bits: int
    twelfths: int  # the code rate
    duration_ns: int


def ampdu_bytes(mpdu_bytes: Iterable[int], *, pad_last: bool = True) -> int:
    """An A-MPDU's length (9.7.1): each MPDU gains a delimiter and is padded to four bytes.

    HT does not pad its last subframe; pass `pad_last=False` for it.
    """
    total = padding = 0
    for length in mpdu_bytes:
        check_range("mpdu_bytes", length, 1, 11_454)
        padding = -length % 4
        total += _DELIMITER_BYTES + length + padding
    return total if pad_last else total - padding


def dsss_us(psdu_bytes: int, rate_mbps: float, *, short_preamble: bool = False) -> int:
    """802.11b (16.3.4)."""
    check_range("psdu_bytes", psdu_bytes, 1, 4095)
    check_choice("rate_mbps", rate_mbps, DSSS_RATES_MBPS)
    if short_preamble and rate_mbps == 1:
        raise ValueError("1 Mbit/s has no short preamble")
    return (96 if short_preamble else 192) + ceil_div(16 * psdu_bytes, round(2 * rate_mbps))


def ofdm_us(psdu_bytes: int, rate_mbps: float, *, width_mhz: int = 20) -> int:
    """802.11a and g (17.4.3, 18.5.3.2). Channels of 10 and 5 MHz have a half and a quarter of the rates."""
    check_range("psdu_bytes", psdu_bytes, 1, 4095)
    check_choice("width_mhz", width_mhz, (5, 10, 20))
    stretch = 20 // width_mhz
    check_choice("rate_mbps, scaled to 20 MHz,", rate_mbps * stretch, OFDM_RATES_MBPS)
    symbols = ceil_div(_SERVICE_BITS + 8 * psdu_bytes + _TAIL_BITS, round(4 * stretch * rate_mbps))
    return stretch * (20 + 4 * symbols)


def ht_rate_mbps(mcs: int, *, width_mhz: int = 20, guard_ns: int = 800) -> float:
    """802.11n data rate (19.5). MCS 0 to 32; the index gives the number of streams."""
    return _rate_mbps(_ht_symbol(mcs, width_mhz, guard_ns))


def ht_us(
    psdu_bytes: int,
    mcs: int,
    *,
    width_mhz: int = 20,
    guard_ns: int = 800,
    stbc_streams: int = 0,
    ldpc: bool = False,
    greenfield: bool = False,
    extension_streams: int = 0,
) -> int:
    """802.11n (19.4.3). `stbc_streams` is the number of space-time streams beyond the spatial ones."""
    check_range("psdu_bytes", psdu_bytes, 1, 65_535)
    symbol = _ht_symbol(mcs, width_mhz, guard_ns)
    streams = mcs % 32 // 8 + 1
    check_range("stbc_streams", stbc_streams, 0, min(streams, 4 - streams))
    check_range("extension_streams", extension_streams, 0, 4 - streams - stbc_streams)
    group = 2 if stbc_streams else 1
    bits = _SERVICE_BITS + 8 * psdu_bytes
    if ldpc:
        symbols = _symbols(bits, symbol, group)
        symbols += group * _ldpc_needs_more(bits, symbols, symbol)
    else:
        encoders = ceil_div(symbol.data_bits, 1080)  # one for each 300 Mbit/s
        symbols = _symbols(bits + _TAIL_BITS * encoders, symbol, group)
    training = _training_symbols(streams + stbc_streams) + _training_symbols(extension_streams)
    return (20 if greenfield else 32) + 4 * training + ceil_div(symbols * symbol.duration_ns, 1000)


def vht_rate_mbps(mcs: int, *, streams: int = 1, width_mhz: int = 20, guard_ns: int = 800) -> float:
    """802.11ac data rate (21.5)."""
    return _rate_mbps(_vht_symbol(mcs, streams, width_mhz, guard_ns))


def vht_us(
    psdu_bytes: int,
    mcs: int,
    *,
    streams: int = 1,
    width_mhz: int = 20,
    guard_ns: int = 800,
    stbc: bool = False,
    ldpc: bool = False,
) -> int:
    """802.11ac, single user (21.4.3). No bytes is a sounding packet, which has no data field."""
    check_range("psdu_bytes", psdu_bytes, 0, 1_048_575)
    symbol = _vht_symbol(mcs, streams, width_mhz, guard_ns)
    group = 2 if stbc else 1
    check_range("space-time streams", streams * group, 1, 8)
    bits = _SERVICE_BITS + 8 * psdu_bytes
    if not psdu_bytes:
        symbols = 0
    elif ldpc:
        symbols = _symbols(bits, symbol, group)
        symbols += group * _ldpc_needs_more(symbols * symbol.data_bits, symbols, symbol)
    else:
        symbols = _symbols(bits + _TAIL_BITS * _vht_encoders(symbol), symbol, group)
    # 20 us of legacy preamble, VHT-SIG-A 8, VHT-STF 4 and VHT-SIG-B 4.
    return 36 + 4 * _training_symbols(streams * group) + ceil_div(symbols * symbol.duration_ns, 1000)


def he_rate_mbps(
    mcs: int, *, streams: int = 1, width_mhz: int = 20, guard_ns: int = 800, dcm: bool = False
) -> float:
    """802.11ax data rate over the whole channel (27.5)."""
    check_choice("width_mhz", width_mhz, _HE_TONES)
    return _rate_mbps(_he_symbol(mcs, streams, _HE_TONES[width_mhz][0], guard_ns, dcm))


def he_us(
    psdu_bytes: int,
    mcs: int,
    *,
    streams: int = 1,
    width_mhz: int = 20,
    guard_ns: int = 800,
    stbc: bool = False,
    ldpc: bool = False,
    dcm: bool = False,
    ltf_size: int | None = None,
    extension_us: int = 0,
    extended_range: bool = False,
    upper_106_tones: bool = False,
) -> int:
    """802.11ax, HE SU or HE ER SU, without midambles (27.4.3). No bytes is a sounding packet.

    LDPC is also used where the standard demands it: above 20 MHz, MCS 9 or four streams.
    `ltf_size` is 1, 2 or 4; by default 4 with the 3200 ns guard interval and else 2.
    `extension_us` is the packet extension, which is sent at full power.
    """
    check_range("psdu_bytes", psdu_bytes, 0, 6_500_631)
    check_choice("width_mhz", width_mhz, _HE_TONES)
    check_choice("extension_us", extension_us, (0, 4, 8, 12, 16))
    tones, quarter_tones = _HE_UPPER_106_TONES if upper_106_tones else _HE_TONES[width_mhz]
    symbol = _he_symbol(mcs, streams, tones, guard_ns, dcm)
    if ltf_size is None:
        ltf_size = 4 if guard_ns == 3200 else 2
    check_choice(
        "(ltf_size, guard_ns)", (ltf_size, guard_ns), ((1, 800), (2, 800), (2, 1600), (4, 800), (4, 3200))
    )
    if stbc and (streams > 1 or dcm):
        raise ValueError("HE allows STBC only with one stream and without DCM")
    if extended_range and (width_mhz, mcs, streams) not in _HE_EXTENDED_RANGE:
        raise ValueError("extended range allows only 20 MHz, one stream and MCS 0 to 2")
    if upper_106_tones and (mcs or not extended_range):
        raise ValueError("the upper 106 tones are only for extended range at MCS 0")

    group = 2 if stbc else 1
    bits = _SERVICE_BITS + 8 * psdu_bytes
    if not psdu_bytes:
        symbols = 0
    elif ldpc or width_mhz > 20 or mcs > 9 or streams > 4:
        symbols = _symbols(bits, symbol, group)
        # LDPC asks for a quarter of a symbol, so it adds one only if the fourth is in use (27.3.12.5.2).
        quarter_bits = _he_symbol(mcs, streams, quarter_tones, guard_ns, dcm).data_bits
        if bits - (symbols - group) * symbol.data_bits > 3 * group * quarter_bits:
            symbols += group * _ldpc_needs_more(symbols * symbol.data_bits, symbols, symbol)
    else:
        symbols = _symbols(bits + _TAIL_BITS, symbol, group)
    # 20 us of legacy preamble, RL-SIG 4, HE-SIG-A 8 (twice for extended range) and HE-STF 4.
    fixed_us = (44 if extended_range else 36) + extension_us
    training_ns = _training_symbols(streams * group) * (3200 * ltf_size + guard_ns)
    return fixed_us + ceil_div(training_ns + symbols * symbol.duration_ns, 1000)


def _symbol(mcs: int, tones: int, duration_ns: int) -> _Symbol:
    """`tones` counts those of every stream."""
    bits_per_tone, twelfths = _MODULATIONS[mcs]
    return _Symbol(tones * bits_per_tone, tones * bits_per_tone * twelfths // 12, twelfths, duration_ns)


def _ht_symbol(mcs: int, width_mhz: int, guard_ns: int) -> _Symbol:
    check_range("mcs", mcs, 0, 32)
    check_choice("width_mhz", width_mhz, (40,) if mcs == 32 else (20, 40))
    check_choice("guard_ns", guard_ns, (400, 800))
    tones = 48 if mcs == 32 else _DATA_TONES[width_mhz] * (mcs // 8 + 1)
    return _symbol(mcs % 8, tones, 3200 + guard_ns)


def _vht_symbol(mcs: int, streams: int, width_mhz: int, guard_ns: int) -> _Symbol:
    check_range("mcs", mcs, 0, 9)
    check_range("streams", streams, 1, 8)
    check_choice("width_mhz", width_mhz, _DATA_TONES)
    check_choice("guard_ns", guard_ns, (400, 800))
    if (width_mhz, mcs, streams) in _VHT_GAPS:
        raise ValueError(f"VHT has no MCS {mcs} at {width_mhz} MHz with {streams} stream(s)")
    return _symbol(mcs, _DATA_TONES[width_mhz] * streams, 3200 + guard_ns)


def _he_symbol(mcs: int, streams: int, tones: int, guard_ns: int, dcm: bool) -> _Symbol:
    check_range("mcs", mcs, 0, 11)
    check_range("streams", streams, 1, 8)
    check_choice("guard_ns", guard_ns, (800, 1600, 3200))
    if dcm and (mcs not in (0, 1, 3, 4) or streams > 2):
        raise ValueError("DCM allows only MCS 0, 1, 3 or 4, and one or two streams")
    return _symbol(mcs, (tones // 2 if dcm else tones) * streams, 12_800 + guard_ns)


def _rate_mbps(symbol: _Symbol) -> float:
    return 1000 * symbol.data_bits / symbol.duration_ns


def _symbols(bits: int, symbol: _Symbol, group: int) -> int:
    """STBC sends symbols in groups of two."""
    return group * ceil_div(bits, group * symbol.data_bits)


def _training_symbols(streams: int) -> int:
    return streams if streams < 2 else streams + streams % 2


def _vht_encoders(symbol: _Symbol) -> int:
    """The N_ES of 21.5: one for each 600 Mbit/s, and more until the bits divide evenly among them."""
    encoders = ceil_div(symbol.data_bits, 2160)
    while symbol.data_bits % encoders or symbol.coded_bits % encoders:
        encoders += 1
    return encoders


def _ldpc_needs_more(payload_bits: int, symbols: int, symbol: _Symbol) -> bool:
    """Whether fitting the codewords into these symbols would puncture too much parity (19.3.11.7.5)."""
    room_bits = symbols * symbol.coded_bits
    data, parity = symbol.twelfths, 12 - symbol.twelfths
    spare_twelfths = 12 * (room_bits - payload_bits)
    if room_bits <= 648:
        code_bits = 1296 if spare_twelfths >= 912 * parity else 648
    elif room_bits <= 1296:
        code_bits = 1944 if spare_twelfths >= 1464 * parity else 1296
    elif room_bits <= 1944:
        code_bits = 1944
    elif room_bits <= 2592:
        code_bits = 2 * (1944 if spare_twelfths >= 2916 * parity else 1296)
    else:
        code_bits = 1944 * ceil_div(12 * payload_bits, 1944 * data)
    parity_bits = code_bits * parity // 12
    shortened = max(0, code_bits - parity_bits - payload_bits)
    punctured = max(0, code_bits - room_bits - shortened)
    if 10 * punctured > 3 * parity_bits:
        return True
    return 10 * punctured > parity_bits and 10 * shortened * parity < 12 * punctured * data
