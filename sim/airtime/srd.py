"""Airtime of short-range devices: LoRa, plain FSK and IEEE 802.15.4."""

from guard.units import US_PER_S
from sim.airtime._numbers import ceil_div, check_choice, check_range

# MHDR 1, FHDR 7, FPort 1 and MIC 4. A frame with no payload may leave FPort out; it is counted all the same.
LORAWAN_HEADER_BYTES = 13

LORA_2G4_HZ = (203_125, 406_250, 812_500, 1_625_000)

IEEE802154_RATES_BPS = {
    "oqpsk-2450": 250_000,
    "oqpsk-915": 250_000,
    "oqpsk-868": 100_000,
    "bpsk-915": 40_000,
    "bpsk-868": 20_000,
}


def lora_us(
    payload_bytes: int,
    spreading_factor: int,
    *,
    bandwidth_hz: int = 125_000,
    coding_rate: int = 5,
    preamble_symbols: int = 8,
    explicit_header: bool = True,
    crc: bool = True,
    low_data_rate: bool | None = None,
) -> int:
    """A LoRa packet (Semtech SX1261/2 data sheet, 6.1.4). LoRaWAN's 13 bytes count as payload.

    `coding_rate` is the 5 of 4/5. Low-data-rate optimisation is on by default for symbols over 16 ms.
    The 2.4 GHz bandwidths follow Semtech's SX128x driver without long interleaving: the same sum, with that
    optimisation at SF11 and SF12.
    """
    bandwidth_hz = _exact_hz(bandwidth_hz)
    _check_lora(spreading_factor, bandwidth_hz, coding_rate)
    check_range("payload_bytes", payload_bytes, 0, 255)
    check_range("preamble_symbols", preamble_symbols, 1, 65_535)
    chips = 1 << spreading_factor
    if low_data_rate is None:
        is_2g4 = bandwidth_hz in LORA_2G4_HZ
        low_data_rate = spreading_factor > 10 if is_2g4 else 1000 * chips > 16 * bandwidth_hz
    bits = 8 * payload_bytes + 16 * crc + 20 * explicit_header - 4 * spreading_factor
    if spreading_factor < 7:
        sync_quarters, block_bits = 25, 4 * spreading_factor
    else:
        bits += 8
        sync_quarters, block_bits = 17, 4 * (spreading_factor - 2 * low_data_rate)
    symbols = preamble_symbols + 8 + ceil_div(max(bits, 0), block_bits) * coding_rate
    return ceil_div((4 * symbols + sync_quarters) * chips * US_PER_S, 4 * bandwidth_hz)


def lorawan_us(
    payload_bytes: int,
    spreading_factor: int,
    *,
    bandwidth_hz: int = 125_000,
    coding_rate: int = 5,
    options_bytes: int = 0,
) -> int:
    """A LoRaWAN uplink, by the size of its application payload and of the MAC commands in its header."""
    check_range("options_bytes", options_bytes, 0, 15)
    header_bytes = LORAWAN_HEADER_BYTES + options_bytes
    check_range("payload_bytes", payload_bytes, 0, 255 - header_bytes)
    return lora_us(
        header_bytes + payload_bytes, spreading_factor, bandwidth_hz=bandwidth_hz, coding_rate=coding_rate
    )


def lora_rate_bps(spreading_factor: int, *, bandwidth_hz: int = 125_000, coding_rate: int = 5) -> float:
    """LoRa's nominal bit rate: SF bits a symbol, less the coding."""
    bandwidth_hz = _exact_hz(bandwidth_hz)
    _check_lora(spreading_factor, bandwidth_hz, coding_rate)
    return spreading_factor * bandwidth_hz / (1 << spreading_factor) * 4 / coding_rate


def fsk_us(payload_bytes: int, rate_bps: int, *, overhead_bytes: int = 11) -> int:
    """An uncoded FSK packet. The default overhead is LoRaWAN's: preamble 5, sync word 3, length 1, CRC 2."""
    check_range("payload_bytes", payload_bytes, 0, 65_535)
    check_range("overhead_bytes", overhead_bytes, 0, 65_535)
    check_range("rate_bps", rate_bps, 1, 10_000_000)
    return ceil_div(8 * (overhead_bytes + payload_bytes) * US_PER_S, rate_bps)


def ieee802154_us(psdu_bytes: int, phy: str = "oqpsk-2450") -> int:
    """An IEEE 802.15.4-2020 packet (12.1 for O-QPSK, 13.1 for BPSK). The PSDU includes header and FCS."""
    check_range("psdu_bytes", psdu_bytes, 1, 127)
    check_choice("phy", phy, IEEE802154_RATES_BPS)
    return fsk_us(psdu_bytes, IEEE802154_RATES_BPS[phy], overhead_bytes=6)  # preamble 4, delimiter, length


def _exact_hz(bandwidth_hz: int) -> int:
    """The 2.4 GHz bandwidths are also written in whole kHz, as 812."""
    return next((hz for hz in LORA_2G4_HZ if 0 <= hz - bandwidth_hz < 1000), bandwidth_hz)


def _check_lora(spreading_factor: int, bandwidth_hz: int, coding_rate: int) -> None:
    check_range("spreading_factor", spreading_factor, 5, 12)
    if bandwidth_hz not in LORA_2G4_HZ:
        check_range("bandwidth_hz", bandwidth_hz, 7_800, 500_000)
    check_range("coding_rate", coding_rate, 5, 8)
