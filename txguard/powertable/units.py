"""The units that a power table's headings and cells name."""

import re
from functools import lru_cache

from sim.logs.sheets.cells import fold, plain
from sim.logs.sheets.doubts import whole_name

POWER_UNITS = ("dBm", "mW", "W", "dBW", "uW", "kW")
FIELD_UNITS = ("V/m", "A/m")
DENSITY_UNITS = ("mW/cm2", "W/m2", "uW/cm2", *FIELD_UNITS)
DISTANCE_UNITS = ("cm", "m", "mm")
FREQUENCY_UNITS = ("MHz", "GHz", "kHz")
GAIN_UNITS = ("dBi", "dBd", "numeric")

_PATTERNS = {
    "mW/cm2": r"\bmw ?[/ ] ?cm ?\^?2",
    "W/m2": r"\bw ?[/ ] ?m ?\^?2",
    "uW/cm2": r"\b[uμ]w ?/ ?cm ?\^?2",
    "dBuV/m": r"\bdb ?\(?[uμ]v ?[/ ] ?m\b",
    "V/m": r"\bv ?/ ?m\b",
    "A/m": r"\ba ?/ ?m\b",
    "dBm/MHz": r"\bdbm ?/ ?1? ?mhz\b",
    # mV/m and dBm/3kHz must not pass for m and dBm, but "Distance/cm" is in cm.
    "other": r"\b(?!freq|dist|separ|band|ch)\w+ ?/ ?(c?m|kg|\d* ?\w?hz)\b ?\^?2?|\bdb(?![mwid]\b)[a-zμ]+",
    "numeric": r"\b(numeric(al)?|linear)\b",
    **{unit: rf"\b{unit.lower()}\b" for unit in ("dBm", "dBW", "dBi", "dBd", "dB", "mW", "kW", "cm", "mm")},
    **{unit: rf"\b{unit.lower()}\b" for unit in FREQUENCY_UNITS},
    "uW": r"\b[uμ]w\b",
    "W": r"\b(w(?! ?/ ?[a-z]{3})|watts?)\b",
    "m": r"\b(m|meters?|metres?)\b",
    "%": r"%",
}
_UNITS = re.compile("|".join(f"(?P<u{index}>{pattern})" for index, pattern in enumerate(_PATTERNS.values())))


@lru_cache(maxsize=1 << 14)
def split_units(text: str) -> tuple[str, tuple[str, ...]]:
    """The words of a heading without case and punctuation, and its units."""
    text = re.sub(r"[_{}$\\]", " ", fold(text).replace(".", ""))
    units = (list(_PATTERNS)[int(str(found.lastgroup)[1:])] for found in _UNITS.finditer(text))
    return whole_name(_UNITS.sub(" ", text)), tuple(dict.fromkeys(units))


def units_in(text: str) -> tuple[str, ...]:
    return split_units(text)[1]


def units_after_figures(cell: str) -> tuple[str, ...]:
    return units_in(re.sub(r"(?<![m^\d])\d+", " ", plain(cell)))
