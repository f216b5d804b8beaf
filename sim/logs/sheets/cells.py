"""The text of one cell: how it is compared, quoted in a message, and read as a column's heading."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_MAX_HEADING_CHARS = 120
_LOOK_ALIKES = str.maketrans("−‐‑‒–—", "------", "\u200b\u200e\u200f\u2060\ufeff")
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millisecond milliseconds",
    "us": "μs usec μsec microsecond microseconds",
    "ns": "nsec nanosecond nanoseconds",
    "dBm": "",
    "dBW": "",
    "W": "watt watts",
    "mW": "milliwatt milliwatts",
    "uW": "μw microwatt microwatts",
    "nW": "",
    # Known so that a column in one of these is refused, whatever unit an option claims for it.
    **dict.fromkeys(["dB", "dBc", "dBuV", "dBmV", "kW", "mV", "Hz", "kHz", "MHz", "GHz"], ""),
    "minutes": "mins minute",
    "hours": "hr hrs hour",
    "days": "",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in [unit.casefold(), *words.split()]}
_BRACKETED_UNITS = UNITS | {"min": "minutes", "h": "hours", "d": "days", "v": "V"}
_FIGURE, _FORMULA = re.compile(r"[-+]?[.,]?\d"), re.compile(r"\s*=[^=\s]")
_FOOTNOTE = re.compile(r"(?<=[\d)\]]) ?([⁰¹²³⁴-⁹⁽][⁰¹²³⁴-⁹⁽⁾,]*)")  # but not the unit cm²


class Heading(NamedTuple):
    words: tuple[str, ...]  # in lower case, without the units
    units: tuple[str, ...]  # more than one is a contradiction

    @property
    def name(self) -> str:
        return " ".join(self.words)


def plain(text: str) -> str:
    """Trimmed, with typographic dashes, full-width forms and the like made ordinary. 20¹ is not made 201."""
    if text.isascii():
        return text.strip()
    parts = _FOOTNOTE.split(text)
    parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
    return "".join(parts).translate(_LOOK_ALIKES).strip()


def without_footnote(text: str) -> str:
    """Less the superscript marks that follow a figure or a bracket."""
    return _FOOTNOTE.sub("", text)


def fold(text: str) -> str:
    """The form in which names are compared."""
    return " ".join(plain(text).casefold().split())


def quote(text: str) -> str:
    """A cell for a message: short, and with nothing in it that a terminal would act on."""
    text = text.strip()
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:60])
    return f"'{shown}...'" if len(text) > 60 else f"'{shown}'"


def unit_named(text: str) -> str | None:
    """The usual spelling of the unit that the whole text names."""
    return _BRACKETED_UNITS.get(fold(text).strip("()[] "))


def heading(text: str) -> Heading:
    """Read "time_s", "Time (s)", "TIME [sec]", "Time/s" and "time in s" alike."""
    return _heading(text.strip()[:_MAX_HEADING_CHARS])


@lru_cache(maxsize=4096)
def _heading(text: str) -> Heading:
    folded = fold(text)
    bracketed = re.findall(r"[(\[]\s*(\w+)\s*[)\]]", folded)
    words, units = [], []
    for word in re.findall(r"[^\W_]+", folded):
        if unit := (_BRACKETED_UNITS if word in bracketed else UNITS).get(word):
            units.append(unit)
        elif word != "in":
            words.append(word)
    if len(words) == 1 and not units and (joined := re.fullmatch(r"(time|duration|power)(\w+)", words[0])):
        name, suffix = joined.groups()  # TimeMs, powerDbm; but "times" is only a plural
        if suffix in UNITS and not text.strip().endswith(("imes", "ions", "IMES", "IONS")):
            words, units = [name], [UNITS[suffix]]
    return Heading(tuple(words), tuple(dict.fromkeys(units)))


def is_formula(text: str) -> bool:
    """Whether a cell holds a formula in place of its result."""
    return bool(_FORMULA.match(text))


def is_figure(text: str) -> bool:
    """Whether a cell begins as a number, a date or a time does."""
    return bool(_FIGURE.match(plain(text)))
