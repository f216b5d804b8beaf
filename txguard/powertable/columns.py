"""What a column of a power table holds, going by its heading."""

import re
from dataclasses import dataclass

from guard.formats.sheets.cells import fold, plain

POWER_UNITS = ("dBm", "mW", "W", "dBW")
DENSITY_UNITS = ("mW/cm2", "W/m2")
PLUS_MINUS = re.compile(r"±|\+ ?/? ?-")
_DISTANCE_UNITS = ("cm", "m", "mm")

# Each role, as the summary describes it, and the units that it can be in.
ROLES: dict[str, tuple[str, tuple[str, ...]]] = {
    "name": ("the mode's name", ()),
    "radio": ("the radio", ()),
    "antenna": ("the antenna, each taken as a radio of its own", ()),
    "frequency": ("the band", ("MHz", "GHz", "kHz")),
    "power": ("conducted power", POWER_UNITS),
    "nominal": ("nominal conducted power", POWER_UNITS),
    "maximum": ("conducted power with its tolerance", POWER_UNITS),
    "tolerance": ("tune-up tolerance", ("dB", "dBm")),
    "plimit": ("the power at the SAR target", POWER_UNITS),
    "gain": ("antenna gain", ("dBi", "dBd", "numeric")),
    "array_gain": ("array gain, added to the antenna's", ("dB", "dBi")),
    "distance": ("distance", _DISTANCE_UNITS),
    "eirp": ("EIRP", POWER_UNITS),
    "erp": ("ERP", POWER_UNITS),
    "density": ("power density", DENSITY_UNITS),
    "limit": ("the limit", (*DENSITY_UNITS, "mW", "W")),
    "ratio": ("the share of the limit", ("numeric", "%")),
    "safe_distance": ("safe distance", _DISTANCE_UNITS),
    "": ("not read", ()),
}
NAMES = ("radio", "name", "antenna")
CONDUCTED = ("power", "nominal", "maximum")
POWERS = (*CONDUCTED, "eirp", "erp")
RESULTS = ("eirp", "erp", "density", "limit", "ratio", "safe_distance")

# The first match wins: "MPE Limit" is no density, and "power including tolerance" is no tolerance.
_ROLE_PATTERNS = (
    ("plimit", r"\bp ?limit"),
    ("safe_distance", r"\b(safe|safety|compliance|calculated|mpe)\b.*distance"),
    ("ratio", r"\bratio\b|\bfraction|(%|percent) of"),
    ("maximum", r"tune.*limit"),
    ("limit", r"limit|threshold|\bp ?th\b"),
    ("", r"margin|\brx\b|rssi|sensitivity|setting|index|loss|duty|field|verdict"),
    ("eirp", r"\beirp"),
    ("erp", r"\berp"),
    ("density", r"density"),
    ("maximum", r"(power|output).*\b(incl|with\b|plus\b).*(tol|tune)|tune.*\bmax|\bmax.*tune"),
    ("tolerance", r"toleran|\btol\b"),
    ("array_gain", r"(beam ?forming|\b(tx)?bf|array) gain"),
    ("gain", r"gain"),
    ("distance", r"distance|separation|^[rd]$"),
    ("name", r"width|\bbw\b|\brate\b"),
    ("frequency", r"freq|^f$"),
    ("nominal", r"nominal|target|rated"),
    ("power", r"power|\bpwr|output|conducted|tune|^p$"),
    ("radio", r"^(radio|transmitter|module)( name)?$"),
    ("antenna", r"^(ant|antenna|chain)( no| port| number)?$"),
    (
        "name",
        r"\bmodes?\b|\bband\b|technolog|modulation|protocol|standard|\bname\b|^(channel|ch|description)$",
    ),
)
_UNIT_PATTERNS = (
    ("mW/cm2", r"\bmw ?[/ ] ?cm ?\^?2"),
    ("W/m2", r"\bw ?[/ ] ?m ?\^?2"),
    ("other", r"\w+ ?/ ?(c?m|kg|\w?hz)\b ?\^?2?"),  # V/m, W/kg and dBm/MHz must not pass for m, W and dBm
    ("numeric", r"\b(numeric(al)?|linear)\b"),
    *(
        (unit, rf"\b{unit.lower()}\b")
        for unit in ("dBm", "dBW", "dBi", "dBd", "dB", "mW", "MHz", "GHz", "kHz")
    ),
    ("W", r"\b(w|watts?)\b"),
    ("cm", r"\bcm\b"),
    ("mm", r"\bmm\b"),
    ("m", r"\b(m|meters?|metres?)\b"),
    ("%", r"%"),
)
_ROLE_OF_UNIT = {"dBi": "gain", "dBd": "gain", "MHz": "frequency", "GHz": "frequency"}
_ROLE_OF_UNIT |= dict.fromkeys(DENSITY_UNITS, "density")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    role: str
    unit: str | None  # None if the cells must give it
    quantity: str  # the heading without its unit; columns that share it say the same thing twice

    @property
    def units(self) -> tuple[str, ...]:
        return ROLES[self.role][1]


def split_unit(text: str) -> tuple[str, str | None]:
    """The words of a heading or a cell, and its unit. Two units, as in "dBm/mW", settle nothing."""
    text = re.sub(r"[_{}$\\]", " ", fold(text).replace(".", ""))
    units = []
    for unit, pattern in _UNIT_PATTERNS:
        text, count = re.subn(pattern, " ", text)
        units += [unit] * bool(count)
    return " ".join(re.findall(r"\w+", text)), units[0] if len(units) == 1 else None


def read_heading(index: int, heading: str) -> Column:
    heading = " ".join(plain(heading).split())
    quantity, unit = split_unit(heading[:300])
    role = next((role for role, pattern in _ROLE_PATTERNS if re.search(pattern, quantity)), None)
    if role is None or (role in ("power", "name") and unit in _ROLE_OF_UNIT and "width" not in quantity):
        by_unit = "power" if quantity and unit in POWER_UNITS else _ROLE_OF_UNIT.get(unit or "", "")
        role = role if re.search(r"\b(bw|rate)\b", quantity) and role else by_unit
    is_plus_minus = not quantity and PLUS_MINUS.search(heading)
    if unit == "dB" and (role == "maximum" or is_plus_minus or (role == "power" and "tune" in quantity)):
        role = "tolerance"
    if role == "ratio":
        unit = unit or "numeric"
    return Column(index, heading, role, None if role in (*NAMES, "") else unit, quantity)
