"""What a column holds. A heading is understood only if its whole name is in `_NAMES`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from guard.errors import InputError
from sim.logs.sheets.cells import fold, plain, quote
from sim.logs.sheets.doubts import Told
from txguard.powertable.names import part_in, without_parts
from txguard.powertable.units import (
    DENSITY_UNITS,
    DISTANCE_UNITS,
    FREQUENCY_UNITS,
    GAIN_UNITS,
    POWER_UNITS,
    split_units,
    units_in,
)

# Each role, as the summary describes it, and the units that it can be in.
ROLES: dict[str, tuple[str, tuple[str, ...]]] = {
    "name": ("the mode's name", ()),
    "radio": ("the radio", ()),
    "antenna": ("the antenna, each taken as a radio of its own", ()),
    "frequency": ("the band", FREQUENCY_UNITS),
    "bandwidth": ("the channel's width", FREQUENCY_UNITS),
    "power": ("conducted power", (*POWER_UNITS, "dBm/MHz")),
    "nominal": ("nominal conducted power", POWER_UNITS),
    "maximum": ("conducted power with its tolerance", POWER_UNITS),
    "tolerance": ("tune-up tolerance", ("dB", "dBm")),
    "chains": ("the number of chains", ("numeric",)),
    "duty": ("the duty cycle", ("%", "numeric", "dB")),
    "loss": ("cable loss", ("dB",)),
    "plimit": ("the power at the SAR target", POWER_UNITS),
    "gain": ("antenna gain", GAIN_UNITS),
    "array_gain": ("array gain, added to the antenna's", ("dB", "dBi")),
    "distance": ("distance", DISTANCE_UNITS),
    "range": ("the distance of the measuring antenna", DISTANCE_UNITS),
    "eirp": ("EIRP", POWER_UNITS),
    "erp": ("ERP", POWER_UNITS),
    "field": ("measured field strength", ("dBuV/m",)),
    "density": ("power density or field", DENSITY_UNITS),
    "limit": ("the limit", (*DENSITY_UNITS, *POWER_UNITS, "numeric")),
    "ratio": ("the share of the limit", ("numeric", "%")),
    "result": ("the result", ("numeric",)),
    "safe_distance": ("safe distance", DISTANCE_UNITS),
    "max_gain": ("the highest gain allowed, a result", GAIN_UNITS),
    "identity": ("what the filing is for", ()),
    "setting": ("a setting that changes no power", ()),
    "ignored": ("not read, by --ignore", ()),
    "": ("not read", ()),
}
NAMES = ("radio", "name", "antenna")
UNREAD = ("identity", "setting", "ignored", "")
CONDUCTED = ("power", "nominal", "maximum")
RADIATED = ("eirp", "erp", "field")
POWERS = (*CONDUCTED, *RADIATED)
RESULTS = ("density", "limit", "ratio", "result", "safe_distance", "max_gain")

# Whole names, parted by commas. Words in brackets may be left out, and "|" stands between alternatives.
_LEVEL = "[max|highest] [measured|declared] [peak|burst|average]"
_POWER = f"{_LEVEL} [rf|tx|transmit] [conducted] [peak|average] [rf] [output] power"
IDENTITY = {
    "fcc_id": "fcc id, fccid",
    "ic_number": "ic|ised [certification] [id|number]",
    "model": "model [name|number]",
    "product": "product|eut|equipment [name]",
    "applicant": "applicant [name]",
}
_NAMES = {
    "name": "[test|operating|operation|wireless|tx|band] mode [name|band], [operating|lte|nr] band, "
    "name, channel, [radio|wireless] technology, modulation, protocol, standard, [data] rate [mbps|kbps]",
    "radio": "radio|transmitter|module [name]",
    "antenna": "antenna|chain|port [number|port]",
    "frequency": "[operating|operation|tx|transmit|uplink|channel|center|centre|test|prediction] "
    "frequency [range|band], [tx|uplink] band, channel, f",
    "bandwidth": "[channel] bandwidth|bw, channel width",
    "power": f"{_POWER} [conducted|max|measured|peak|average], power at antenna [input] [terminal|port], "
    "[max] conducted|output, tune up [conducted] [output] [power|range], p, pout",
    "nominal": f"[max] nominal|target|rated [{_POWER}]",
    "maximum": f"max tune up [{_POWER}], [max] tune up max|limit [power], "
    f"{_POWER} including [tune up] tolerance",
    "tolerance": "[tune up] [power] tolerance, tune up",
    "chains": "[number] [of] [tx|transmit|rf] chains|antennas, chain|antenna count, ntx, mimo",
    "duty": "[max] duty [cycle|factor]",
    "loss": "cable|coax|feeder|feedline loss",
    "plimit": "plimit",
    "gain": "[max|highest] [peak] [directional] [antenna] [peak] gain, g",
    "array_gain": "array|beamforming|bf gain",
    "distance": "[evaluation|prediction|exposure] distance|dist, [min|test] separation [distance], r, d",
    "range": "measurement|measuring distance",
    "eirp": f"{_LEVEL} eirp [power]",
    "erp": f"{_LEVEL} erp [power], effective radiated power",
    "field": f"{_LEVEL} field [strength]",
    "density": "[power] density [s], s, e|h [field] [strength]",
    "result": "[test|calculated] result, verdict, calculated value|threshold",
    "limit": "[fcc|ised|ic] [mpe|power density|e field|h field|erp|eirp|exclusion|exemption] "
    "limit|threshold, limit of [power density] [s], pth",
    "ratio": "[mpe] ratio",
    "safe_distance": "safe|safety|compliance distance",
    "max_gain": "[max|highest] allowed|allowable|permitted [antenna] gain",
    "identity": ", ".join(IDENTITY.values()),
    "setting": "channel number, mcs [index], sf, spreading factor",
}
_ABBREVIATED = {"maximum": "max", "minimum": "min", "ant": "antenna", "freq": "frequency", "pwr": "power"}
_ABBREVIATED |= {"no": "number", "num": "number", "avg": "average", "incl": "including", "tol": "tolerance"}
_ABBREVIATED |= {"ch": "channel", "calc": "calculated", "modes": "mode", "tuneup": "tune up", "in": ""}

# Any other heading is an assumption. Until the user says what it is, it is read as the first of these that
# its words and its unit suit. None of them is a duty cycle or a loss, which could only lower a power.
_GUESSES = (
    ("", r"consum|sensitiv|rssi|spectral|psd|reduction|back ?off"),
    ("plimit", r"\bp ?limit"),
    ("max_gain", r"^(?=.*gain).*(allow|permi|accept|limit|comply|calculated max)"),
    ("safe_distance", r"^(?=.*(distance|separation)).*(safe|complian|calculated|mpe|required|limit)"),
    ("ratio", r"\bratio|fraction|percent|\bof .*limit|limit.* %"),
    ("maximum", r"tune.*(limit|max)|max.*tune|(power|output).*(including|with|plus).*(tolerance|tune)"),
    ("limit", r"limit|threshold|\bp ?th\b|reference level"),
    ("eirp", r"eirp|isotropic|(?<!effective )radiated"),
    ("erp", r"\berp|effective radiated"),
    ("field", r"^(?!.*(limit|margin)).*dbuv/m"),
    ("density", r"density|/c?m2?$"),
    ("tolerance", r"toleran|(tune.*|^) db$"),
    ("array_gain", r"(beam ?forming|bf|array|mimo|cdd) gain"),
    ("gain", r"gain|dbi|dbd"),
    ("range", r"measur.*distance"),
    ("distance", r"\bdist|separation"),
    ("chains", r"chains|antennas|ports|streams|transmitters|^n ?(tx|antenna|ss)"),
    ("bandwidth", r"width|\bo?bw\b"),
    ("frequency", r"frequency|[mg]hz$"),
    ("nominal", r"nominal|target|\brated"),
    ("power", r"power|output|conducted|tune| (dbm|dbw|[mku]?w)$"),
    ("name", r"mode\b|band\b|technolog|modulation|protocol|standard|name|description|\brate\b"),
)
_AT_DISTANCE = re.compile(r"(?:@|\bat|\b[rd] ?=|\(|^) ?(\d+(?:[.,]\d+)?) ?(mm|cm|m)\b")
_EACH = re.compile(r"\b(per|each|single|one) (tx |rf )?(chain|antenna|ant|port|path|stream)\b")
_TOTAL = re.compile(r"\b(total|sum|summed|combined|aggregate|all chains)\b|\bplus \w*\d")
_MAX_HEADING_CHARS = 300


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    role: str
    name: str = ""  # the heading without its unit; columns that share it say the same thing twice
    given_units: tuple[str, ...] = ()  # in the heading. With two, as in "dBm (mW)", the cells hold both
    scope: str = ""  # whose figure it is: one chain's, such as "ant1", that of "each", or the "total"
    at_cm: float | None = None  # of a heading such as "dBuV/m at 3 m"
    doubt: str = ""  # why the role is not certain, in words that follow the heading

    @property
    def unit(self) -> str | None:
        """None if the cells must give it."""
        return self.given_units[0] if len(self.given_units) == 1 else None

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
        return bool(re.search(pattern, self.name))

    def in_unit(self, unit: str | None) -> "Column":
        return replace(self, given_units=(unit,) if unit else ())

    def guessed_as(self, role: str) -> "Column":
        doubt = (
            f"is not understood, and is read as {ROLES[role][0]}. Say what it is with --column or --ignore"
        )
        return replace(self, role=role, doubt=doubt if role else "")


def is_named(names: str, text: str) -> bool:
    """Whether the whole text is one of the names, which are written as those of `_NAMES` are."""
    words = (_ABBREVIATED.get(word, word) for word in split_units(text)[0].split())
    return bool(_pattern(names).fullmatch("".join(f"{word} " for word in words if word)))


def read_headings(headings: Sequence[str], told: Told) -> list[Column]:
    """As --column and --ignore say, and the rest as they stand."""
    columns = (read_heading(index, heading) for index, heading in enumerate(headings))
    return [
        column if new == old else _as_told(column, new)
        for column, old, new in zip(columns, headings, told.headings(headings), strict=True)
    ]


@lru_cache(maxsize=1 << 14)
def read_heading(index: int, heading: str) -> Column:
    heading = " ".join(plain(heading).split())
    if len(heading) > _MAX_HEADING_CHARS:
        return Column(index, heading, "")
    text, at_cm = re.sub(r"/ ?(?=chain|port|ant)", " per ", fold(heading)), None
    text = re.sub(r"/ ?(?=limit)", " of ", text)
    text = re.sub(r"(?<=\d) ?[+&] ?[a-z]* ?(?=\d)", " plus ", text)
    if at := _AT_DISTANCE.search(text):
        at_cm = float(at[1].replace(",", ".")) * {"mm": 0.1, "cm": 1, "m": 100}[at[2]] or None
        text = text.replace(at[0], " ")
    name, units = split_units(text)
    column = Column(index, heading, "", name, units, _scope(name), at_cm)
    if role := _known_role(column):
        return replace(column, role=role)
    words = " ".join(_ABBREVIATED.get(word, word) for word in name.split())
    hinted = (role for role, hint in _GUESSES if re.search(hint, " ".join([words, *units[:1]]).lower()))
    return column.guessed_as(next((role for role in hinted if not role or _suits(role, column)), ""))


def _known_role(column: Column) -> str:
    roles = [role for role in _NAMES if _suits(role, column)]
    if column.at_cm:
        roles = [role for role in roles if role in ("density", "field")]
    name = column.name
    if column.scope:  # "Chain 0 power", "Total EIRP", "Ant 2 (dBm)"
        roles = [role for role in roles if role in (*POWERS, "gain")]
        name = without_parts(_TOTAL.sub(" ", _EACH.sub(" ", name))).strip()
        name = name or ("power" if column.given_units else "")
    return next((role for role in roles if is_named(_NAMES[role], name)), "")


def _suits(role: str, column: Column) -> bool:
    return set(column.given_units) <= set(ROLES[role][1])


def _scope(name: str) -> str:
    if _EACH.search(name):
        return "each"
    if "plus" in name and _TOTAL.search(name):  # Ant 1+2
        return "total"
    return part_in(name) or ("total" if _TOTAL.search(name) else "")


def _as_told(old: Column, heading: str | None) -> Column:
    """To leave out an input, or to change its unit or meaning, could lower the result, so a doubt remains."""
    is_input = not old.doubt and old.role in (*POWERS, "tolerance", "chains", "gain", "array_gain", "duty")
    if heading is None:
        doubt = f"gives {ROLES[old.role][0]}, and is left out by --ignore" if is_input else ""
        return replace(old, role="ignored", doubt=doubt)
    if not units_in(heading):
        heading += "".join(f" ({unit})" for unit in old.given_units if unit != "other")
    new = replace(read_heading(old.index, heading), heading=old.heading)
    if not new.role or new.doubt:
        cause = f"{quote(heading)} names nothing that a power table holds"
        raise InputError(cause, "Write it like 'Level=Power (dBm)'.", place="--column")
    if (old.given_units or "(" in old.heading) and new.given_units != old.given_units:
        return replace(new, doubt=f"is read by --column as {quote(heading)}, which is another unit")
    if old.scope not in ("", new.scope) or (is_input and old.role != new.role):
        return replace(new, doubt=f"is read by --column as {quote(heading)}, which is not what it says")
    return new


@lru_cache
def _pattern(names: str) -> re.Pattern[str]:
    """It matches words that each end with a space."""
    pattern = re.sub(r"\w+(\|\w+)+(?![^\[\]]*\])", r"(?:\g<0>)", names)
    pattern = re.sub(r"(\(\?:[\w|]+\)|\w+) ?", r"\1 ", pattern)
    pattern = re.sub(r"\] ?", ")?", pattern.replace("[", "(?:"))
    return re.compile(pattern.replace(", ", "|"))
