"""Decibels and durations."""

import math
import re

from guard.errors import InputError

US_PER_S = 1_000_000
STEP_DB = 0.25
NOISE_DB = 1e-9  # of floats
DIPOLE_DBI = 2.15  # ERP = EIRP - 2.15 dB

_UNIT_US = {
    "us": 1,
    "µs": 1,
    "ms": 10**3,
    "s": 10**6,
    "min": 60 * 10**6,
    "h": 3600 * 10**6,
    "d": 86400 * 10**6,
}
_MAX_DURATION_US = 3660 * _UNIT_US["d"]


def from_db(db: float) -> float:
    """dBm to mW, or dB to a factor."""
    return math.pow(10, db / 10)


def to_db(linear: float) -> float:
    """mW to dBm, or a factor to dB."""
    return 10 * math.log10(linear)


def steps_down(db: float) -> int:
    """The fewest power steps that lower by at least `db`. Float noise does not cost a step."""
    return math.ceil(db / STEP_DB - 1e-10)


def parse_duration_us(text: str, place: str = "") -> int:
    """Read "90min", "1.5 h" or "250ms". The unit is required."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-zµ]+)", text.strip().lower())
    if not match or match[2] not in _UNIT_US:
        fix = "Write a number and one of us, ms, s, min, h, d, such as 90min."
        raise InputError(f"'{text}' is not a duration", fix, place=place)
    duration_us = float(match[1]) * _UNIT_US[match[2]]
    if not 1 <= duration_us <= _MAX_DURATION_US:
        raise InputError(f"'{text}' is out of range", "Use a duration from 1us to ten years.", place=place)
    return round(duration_us)


def format_us(duration_us: float) -> str:
    return format_duration(duration_us / US_PER_S)


def format_duration(duration_s: float) -> str:
    """A duration in the largest unit that keeps it readable."""
    for unit, unit_s, from_s in (("h", 3600, 3600), ("min", 60, 120), ("s", 1, 1), ("ms", 1e-3, 1e-3)):
        if duration_s >= from_s:
            return f"{duration_s / unit_s:.4g} {unit}"
    return f"{duration_s * US_PER_S:.4g} us" if duration_s else "0 s"
