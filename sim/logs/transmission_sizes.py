"""The airtime of a row of a log, from its size and its radio's settings."""

import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from guard.units import US_PER_S
from sim.airtime.srd import fsk_us, lora_us
from sim.logs.sheets.cells import fold, quote, unit_named
from sim.logs.sheets.numbers import split_number

SETTINGS = ("bytes", "size", "sf", "bandwidth", "coding rate", "preamble", "bit rate")
USUAL_WIDTH_KHZ = 125
NO_VALUE = ("", "-", "na", "n/a", "none", "null")

_PREFIX = re.compile(r"^(?:sf|bw|(?:cr)?[ _]?4[/_](?=\d$))")  # SF12, BW125, 4/5
_KHZ = {"Hz": 1e-3, "kHz": 1.0, "MHz": 1e3}
_LEAST_WIDTH_HZ = 7000  # LoRa's bandwidths run from 7.8 to 1,625 kHz, so they need no unit
_FSK_FRAMING_BYTES = 6  # sync word, length and CRC


class Airtime(NamedTuple):
    duration_us: int | None  # None if the size may leave out the headers
    least_us: float  # with no header, CRC or other option that the log does not show


def setting(cell: str, units: tuple[str, ...], marks: set[str], *, is_width: bool) -> float | None:
    """A width in kHz, or a whole number. `units` are the heading's. Raises ValueError."""
    if fold(cell) in NO_VALUE:
        return None
    text, suffix = split_number(_PREFIX.sub("", fold(cell)).strip() or cell, marks)
    number, units = float(text), ((unit_named(suffix) or suffix,) if suffix else units)
    if is_width and 0 <= number < 1e12 and _KHZ.keys() >= set(units):
        return number * _KHZ[units[0] if units else "Hz" if number >= _LEAST_WIDTH_HZ else "kHz"]
    if is_width or units or number < 0 or not number.is_integer():
        raise ValueError(f"{quote(cell)} is not a {'bandwidth' if is_width else 'whole number'}")
    return number


def airtime_of(settings: Mapping[str, float | None], width_khz: float) -> Airtime | None:
    """None if the settings do not give it. Raises ValueError for one that no radio has."""
    whole = {role: int(number) for role, number in settings.items() if number is not None}
    if (size := whole.get("bytes", whole.get("size"))) is None:
        return None
    if sf := whole.get("sf"):
        coding_rate = whole.get("coding rate", 5)
        packet_us = partial(
            lora_us,
            size,
            sf,
            bandwidth_hz=round(1000 * width_khz),
            coding_rate=coding_rate + 4 if 1 <= coding_rate <= 4 else coding_rate,  # as the chips count it
            preamble_symbols=whole.get("preamble", 8),
        )
        least_us = packet_us(explicit_header=False, crc=False, low_data_rate=False)
        return Airtime(packet_us() if "bytes" in whole else None, least_us)
    if rate_bps := whole.get("bit rate"):
        overhead_bytes = whole.get("preamble", 5) + _FSK_FRAMING_BYTES
        duration_us = fsk_us(size, rate_bps, overhead_bytes=overhead_bytes) if "bytes" in whole else None
        return Airtime(duration_us, 8 * size * US_PER_S / rate_bps)
    return None
