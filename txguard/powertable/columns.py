"""What a column of a power table holds, going by its heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from guard.errors import InputError, suggest
from sim.logs.sheets.cells import fold, plain, quote
from txguard.powertable.names import PER_CHAIN, part_in

POWER_UNITS = ("dBm", "mW", "W", "dBW", "uW", "kW")
FIELD_UNITS = ("V/m", "A/m")
DENSITY_UNITS = ("mW/cm2", "W/m2", "uW/cm2", *FIELD_UNITS)
PLUS_MINUS = re.compile(r"±|\+ ?/? ?-")
_DISTANCE_UNITS = ("cm", "m", "mm")
_FREQUENCY_UNITS = ("MHz", "GHz", "kHz")
_GAIN_UNITS = ("dBi", "dBd", "numeric")

# Each role, as the summary describes it, and the units that it can be in.
ROLES: dict[str, tuple[str, tuple[str, ...]]] = {
    "name": ("the mode's name", ()),
    "radio": ("the radio", ()),
    "antenna": ("the antenna, each taken as a radio of its own", ()),
    "frequency": ("the band", _FREQUENCY_UNITS),
    "bandwidth": ("the channel's width", _FREQUENCY_UNITS),
    "power": ("conducted power", POWER_UNITS),
    "nominal": ("nominal conducted power", POWER_UNITS),
    "maximum": ("conducted power with its tolerance", POWER_UNITS),
    "tolerance": ("tune-up tolerance", ("dB", "dBm")),
    "chains": ("the number of chains", ("numeric",)),
    "duty": ("the duty cycle", ("%", "numeric", "dB")),
    "loss": ("cable loss", ("dB",)),
    "plimit": ("the power at the SAR target", POWER_UNITS),
    "gain": ("antenna gain", _GAIN_UNITS),
    "array_gain": ("array gain, added to the antenna's", ("dB", "dBi")),
    "distance": ("distance", _DISTANCE_UNITS),
    "range": ("the distance of the measuring antenna", _DISTANCE_UNITS),
    "eirp": ("EIRP", POWER_UNITS),
    "erp": ("ERP", POWER_UNITS),
    "field": ("measured field strength", ("dBuV/m",)),
    "density": ("power density or field", DENSITY_UNITS),
    "limit": ("the limit", (*DENSITY_UNITS, *POWER_UNITS, "numeric")),
    "ratio": ("the share of the limit", ("numeric", "%")),
    "result": ("the result", ("numeric",)),
    "safe_distance": ("safe distance", _DISTANCE_UNITS),
    "max_gain": ("the highest gain allowed, a result", _GAIN_UNITS),
    "sar": ("SAR, not read", ()),
    "unused": ("not read", ()),
    "": ("not read", ()),  # and not understood, so it may hold no figures
}
NAMES = ("radio", "name", "antenna")
UNREAD = ("sar", "unused", "")
CONDUCTED = ("power", "nominal", "maximum")
RADIATED = ("eirp", "erp", "field")
POWERS = (*CONDUCTED, *RADIATED)
RESULTS = (*RADIATED, "density", "limit", "ratio", "result", "safe_distance", "max_gain")

_ALLOWED = r"\b(allow|permi[st]|acceptable)"
_CHAINS = r"((tx|transmit|rf|spatial|mimo) )?(chains|antennas|ports|streams|transmitters|paths)"
# The first match wins: "MPE Limit" is no density, and "power including tolerance" is no tolerance.
_ROLE_PATTERNS = (
    ("plimit", r"\bp ?limit"),
    ("unused", r"margin|\brx\b|rssi|sensitivity|consumption|spectral|\bpsd\b|^averaging time"),
    ("unused", r"^(min|minimum|lowest) (?!.*(dist|separ|freq|loss)).*(power|gain|eirp)|(power|up) min$"),
    ("max_gain", rf"{_ALLOWED}.*gain|gain.*({_ALLOWED}|limit|to comply)|calculated max.*gain"),
    ("safe_distance", r"\b(safe|safety|compliance|calculated|mpe|required)\b.*(distance|separation)"),
    ("safe_distance", r"distance.*(limit|calculated|required)"),
    ("duty", r"^(?!.*(power|eirp|erp|density)).*duty|^time averaging$"),
    ("ratio", r"^(?!.*(gain|peak)).*(\bratio\b|\bfraction|(%|percent) of|^of .*limit)"),
    ("maximum", r"tune.*limit"),
    ("result", r"^calc\w* (\w+ )?thresholds?$"),
    ("limit", r"limit|threshold|\bp ?th\b|reference level"),
    # These look like a power or a gain, but only the user can say which way they count.
    ("", rf"{_ALLOWED}|reading|reduction|back ?off|\btrp\b|total radiated|amplifier|\b(pa|lna|amp) gain"),
    ("eirp", r"\beirp|isotropic\w* radiated"),
    ("erp", r"\berp|effective radiated"),
    ("eirp", r"radiated"),
    ("density", r"density"),
    ("maximum", r"(power|output).*\b(incl|with\b|plus\b).*(tol|tune)|tune.*\bmax|\bmax.*tune"),
    ("tolerance", r"toleran|\btol\b"),
    ("array_gain", r"(beam ?forming|\b(tx)?bf|array|mimo|cdd) gain"),
    ("gain", r"gain"),
    ("loss", r"^((total|min|minimum|antenna|rf|tx) )*((cable|coax|feed\w*|line|insertion|connector) )*loss"),
    ("range", r"measur.*distance"),
    ("distance", r"distance|\bdist\b|separation|^[rd]$"),
    ("chains", rf"^((number|no|num|n|qty) )?(of )?{_CHAINS}$|(chain|antenna) count|^n ?(tx|ant|ss)$|^mimo$"),
    ("bandwidth", r"(?<!beam)(?<!beam )(?<!pulse )width|\bo?bw\b"),
    ("name", r"\brate\b"),
    ("frequency", r"freq|^f$"),
    ("nominal", r"nominal|target|\brated"),
    ("power", r"power|\bpwr|output|conducted|tune|^p$"),
    ("unused", r"^(model|product|eut|equipment|applicant|fcc id|ic|ised)( name| no| number| id)?$"),
    ("radio", r"^(radio|transmitter|module)( name)?$"),
    ("antenna", r"^(ant|antenna|chain|port)( no| port| number)?$"),
    ("name", r"\bmodes?\b|\bband\b|technolog|modulation|protocol|standard|\bname\b"),
    ("name", r"^(channel|ch|description)$"),
    ("result", r"^((calc\w*|test|exclusion|sar|10? ?g|results?|values?)( |$))+$"),
    ("unused", r"^(no|nr|item|index|row|s ?n|id|ch\w* (no|number)|mcs|sf|spreading factor)$|setting"),
    ("unused", r"^(remark|note|comment|verdict|date|page|temp|volt|humid|rev|version)"),
)
# Beside a unit of power, these words are enough to name one.
_POWER_WORDS = re.compile(
    r"\b(max|maximum|typ|typical|peak|pk|pep|average|avg|av|mean|rms|burst|measured|total|sum|result|level|setting|tx|"
    r"transmit|rf|p ?(out|t|tx|max|avg|cond)?|mimo|siso|per|each|chain|ant|antenna|port|plus|in)\b|[\d ]"
)
_UNIT_PATTERNS = (
    ("mW/cm2", r"\bmw ?[/ ] ?cm ?\^?2"),
    ("W/m2", r"\bw ?[/ ] ?m ?\^?2"),
    ("uW/cm2", r"\b[uμ]w ?/ ?cm ?\^?2"),
    ("dBuV/m", r"\bdb ?\(?[uμ]v ?[/ ] ?m\b"),
    ("V/m", r"\bv ?/ ?m\b"),
    ("A/m", r"\ba ?/ ?m\b"),
    ("W/kg", r"\bw ?/ ?kg\b"),
    # mV/m and dBm/MHz must not pass for m and dBm, but "Distance/cm" is in cm.
    ("other", r"\b(?!freq|dist|separ|band)\w+ ?/ ?(c?m|kg|\d* ?\w?hz)\b ?\^?2?"),
    ("numeric", r"\b(numeric(al)?|linear)\b"),
    *(
        (unit, rf"\b{unit.lower()}\b")
        for unit in ("dBm", "dBW", "dBi", "dBd", "dB", "mW", "kW", *_FREQUENCY_UNITS)
    ),
    ("uW", r"\b[uμ]w\b"),
    ("W", r"\b(w(?! ?/ ?[a-z]{3})|watts?)\b"),
    ("cm", r"\bcm\b"),
    ("mm", r"\bmm\b"),
    ("m", r"\b(m|meters?|metres?)\b"),
    ("%", r"%"),
)
_UNITS = re.compile("|".join(f"(?P<u{n}>{pattern})" for n, (_, pattern) in enumerate(_UNIT_PATTERNS)))
_ROLE_OF_UNIT = {"dBi": "gain", "dBd": "gain", "MHz": "frequency", "GHz": "frequency", "dBuV/m": "field"}
_ROLE_OF_UNIT |= dict.fromkeys(DENSITY_UNITS, "density")
_AT_DISTANCE = re.compile(r"(?:@|\bat|\b[rd] ?=|\(|^) ?(\d+(?:[.,]\d+)?) ?(mm|cm|m)\b")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    role: str
    unit: str | None  # None if the cells must give it
    quantity: str  # the heading without its unit; columns that share it say the same thing twice
    pair: tuple[str, ...] = ()  # the units of a heading such as "dBm (mW)", whose cells hold both
    at_cm: float | None = None  # of a heading such as "dBuV/m at 3 m"

    @property
    def units(self) -> tuple[str, ...]:
        return ROLES[self.role][1]

    @property
    def label(self) -> str:
        """As --column and --ignore take it."""
        return self.heading or str(self.index + 1)

    def as_option(self, heading: str) -> str:
        return f"--column {quote(self.label)[:-1]}={heading}'"

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.quantity))

    @property
    def scope(self) -> str:
        """Whose power it is: one chain's, such as "ant1", that of "each", the "total", or "" if unsaid."""
        if PER_CHAIN.search(self.quantity):
            return "each"
        if self.says(r"\bplus \w*\d"):  # Ant 1+2
            return "total"
        is_total = self.says(r"\b(total|sum|summed|combined|aggregate|all chains)\b")
        return part_in(self.quantity) or "total" * is_total


class Headings:
    """Reads headings as --column and --ignore say, and the rest as they stand."""

    def __init__(self, renamed: Sequence[str], ignored: Sequence[str]) -> None:
        self._given = {_key(old): (old, "") for old in ignored}
        for text in renamed:
            old, _, new = text.rpartition("=")
            if not old.strip() or not (column := read_heading(0, new)).role or column.role in UNREAD:
                cause = f"{quote(new)} names nothing that a power table holds" if old else "it has no '='"
                raise InputError(cause, "Write it like 'Level=Power (dBm)'.", place="--column")
            if self._given.setdefault(_key(old), (old, new))[1] != new:
                raise InputError(
                    f"{quote(old)} is given twice", "Keep the one that you mean.", place="--column"
                )
        self._used: set[str] = set()

    def read(self, headings: Sequence[str]) -> list[Column]:
        columns = [read_heading(index, heading) for index, heading in enumerate(headings)]
        return [self._as_given(column) for column in columns] if self._given else columns

    def check_used(self, columns: Sequence[Column]) -> None:
        for key, (old, new) in self._given.items():
            if key not in self._used:
                fix = suggest(old, dict.fromkeys(column.label for column in columns))
                raise InputError(
                    f"there is no column {quote(old)}", fix, place="--column" if new else "--ignore"
                )

    def _as_given(self, column: Column) -> Column:
        keys = (_key(column.label), column.quantity, _key(quote(column.label)[1:-1]))  # as a message cuts it
        key = next((key for key in keys if key in self._given), None)
        if key is None:
            return column
        self._used.add(key)
        new = self._given[key][1]
        if not new:
            return Column(column.index, column.heading, "unused", None, "")
        if not units_in(new):
            new += "".join(f" ({unit})" for unit in units_in(column.heading))
        return replace(read_heading(column.index, new), heading=column.heading)


def units_in(text: str) -> tuple[str, ...]:
    return _split(text)[1]


def split_unit(text: str) -> tuple[str, str | None]:
    """The words of a heading or a cell, and its unit. Two units, as in "dBm/mW", settle nothing."""
    words, units = _split(text)
    return words, units[0] if len(units) == 1 else None


@lru_cache(maxsize=1 << 14)
def read_heading(index: int, heading: str) -> Column:
    heading = " ".join(plain(heading).split())
    text, at_cm = re.sub(r"/ ?(?=chain|port|ant)", " per ", fold(heading[:300])), None
    text = re.sub(r"(?<=\d) ?[+&] ?(?=[a-z]* ?\d)", " plus ", text)
    text = re.sub(r"(?<=plus )([a-z]+) (?=\d)", r"\1", text)
    if at := _AT_DISTANCE.search(text):
        at_cm = float(at[1].replace(",", ".")) * {"mm": 0.1, "cm": 1, "m": 100}[at[2]] or None
        text = text.replace(at[0], " ")
    quantity, units = _split(text)
    role = _role(text, quantity, units[0] if units else None)
    unit = units[0] if len(units) == 1 else None
    if role in ("ratio", "result", "chains"):
        unit = unit or "numeric"
    if role in (*NAMES, *UNREAD):
        return Column(index, heading, role, None, quantity)
    return Column(index, heading, role, unit, quantity, units if len(units) == 2 else (), at_cm)


def _role(text: str, quantity: str, unit: str | None) -> str:
    role = next((role for role, pattern in _ROLE_PATTERNS if re.search(pattern, quantity)), None)
    if unit == "W/kg":
        return "unused" if "estimat" in quantity else "sar"  # an estimate is a result of the exclusion
    if role == "result" and "threshold" in quantity and unit:
        return "limit"
    if role == "density" and unit == "other" and "hz" in text:
        return "unused"
    if role == "limit" and unit in (None, "%") and re.search(r"/ ?(\w+ )?limit|%", text):
        return "ratio"
    if role == "limit":
        return "unused" if unit in ("dBuV/m", "other") else role
    if unit == "dB" and (role == "maximum" or (role == "power" and "tune" in quantity)):
        return "tolerance"
    if unit == "dB" and not quantity and PLUS_MINUS.search(text):
        return "tolerance"
    if role == "power" and unit not in POWER_UNITS and re.search("setting|index", quantity):
        return "unused"
    if role == "name" and "rate" in quantity:
        return role if unit != "%" else ""
    if role in (None, "power", "result", "chains", *NAMES) and unit in _ROLE_OF_UNIT:
        return _ROLE_OF_UNIT[unit]
    if role in (None, "result", "chains", "unused", *NAMES) and unit in POWER_UNITS:
        others = _POWER_WORDS.sub("", re.sub(r"\b[a-d]\b|main|aux|(?=\d)", " ", quantity))
        return "power" if quantity and not others else "unused" if role == "unused" else ""
    if unit and (role in NAMES or (role in RESULTS and unit not in ROLES[role][1])):
        return ""
    return role or ("unused" if text == "#" else "")


@lru_cache(maxsize=1 << 14)
def _split(text: str) -> tuple[str, tuple[str, ...]]:
    text = re.sub(r"[_{}$\\]", " ", fold(text).replace(".", ""))
    units = (_UNIT_PATTERNS[int(str(found.lastgroup)[1:])][0] for found in _UNITS.finditer(text))
    return " ".join(re.findall(r"\w+", _UNITS.sub(" ", text))), tuple(dict.fromkeys(units))


def _key(heading: str) -> str:
    return fold(heading).rstrip(": ")
