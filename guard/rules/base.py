"""What a rule is: a way to turn a mode into terms, each a ratio over a window."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from itertools import pairwise
from typing import ClassVar, Literal, NamedTuple

from guard.device import Device, Mode
from guard.errors import Assumption, InputError
from guard.units import to_db

# A ratio of exactly 1 complies, also when floats sum to a hair more.
LIMIT = 1 + 1e-9

# The window of a term that is no average, but a cap on each transmission.
INSTANT = 0

# Keys of a radio that the audit reports as if they were rules.
TIMING_RULES = ("min_gap_ms", "max_burst_ms")

# Closer than this, a device is portable and not mobile: 47 CFR 2.1091(b) and 2.1093(b).
PORTABLE_CM = 20

Evidence = Literal["legal text", "secondary sources", "unchecked", "the device file"]

# From MHz, to MHz, and the limit in between. Each piece must be monotone.
Pieces = tuple[tuple[float, float, Callable[[float], float]], ...]


@dataclass(frozen=True, eq=False)
class Law:
    """The limit `factor * (f / unit_mhz) ** exponent / divisor`, which prints as a rule's table has it."""

    factor: float
    exponent: float = 0
    divisor: float = 1
    unit_mhz: float = 1

    def __call__(self, f: float) -> float:
        power = math.pow(f / self.unit_mhz, abs(self.exponent))
        return (self.factor / power if self.exponent < 0 else self.factor * power) / self.divisor

    def __str__(self) -> str:
        f, size = "f" if self.unit_mhz == 1 else f"(f/{self.unit_mhz:g})", abs(self.exponent)
        power = {0.5: f"√{f}", 1: f, 2: f"{f}²"}.get(size, f"{f}^{size:g}")
        if self.divisor != 1:
            return f"{power}/{self.divisor / self.factor:g}"
        return f"{self.factor:g}" + ("" if not size else f"/{power}" if self.exponent < 0 else f" {power}")


class Unproven(Assumption):
    """A warning that the rule cannot show compliance for a mode. It turns a pass into "not proven"."""


class Envelope(NamedTuple):
    """Any part p of a window may hold at most `floor + (1 - floor) * sqrt(p)` of the budget."""

    floor: float

    def share(self, part: float) -> float:
        return self.floor + (1 - self.floor) * math.sqrt(part)


class Term(NamedTuple):
    """What a mode at full power adds to one of a rule's budgets."""

    budget: str  # terms of the same rule and budget are summed
    window_s: float  # or INSTANT
    value: float  # proportional to power
    limit: float
    unit: str
    frequency_mhz: float  # where in the band the limit is lowest
    route: str = ""  # the clause that gave the limit, if the rule has several
    duty: float | None = None  # makes the budget one of airtime; `limit` then caps `value` at every instant
    envelope: Envelope | None = None
    capped: str = "ERP"  # what a cap in mW is on

    @property
    def ratio(self) -> float:
        """1.0 if sending without pause sits exactly at the limit."""
        return 1 / self.duty if self.duty else self.value / self.limit

    @property
    def is_cap(self) -> bool:
        """Whether `value` may at no instant be over `limit`."""
        return (self.window_s == INSTANT or self.duty is not None) and self.limit < math.inf


@dataclass(frozen=True)
class Rule(ABC):
    name: str
    clause: str
    windows: str  # for people; the terms carry the figures
    evidence: Evidence
    caveat: str  # what `evidence` does not cover
    formula: str
    _: KW_ONLY
    title: str = ""  # its proper name, for the exhibit

    # How ratios depend on distance: by the inverse square, in some other falling way, or not at all.
    falloff: ClassVar[Literal["square", "other", "none"]] = "none"
    is_exemption: ClassVar[bool] = False
    is_exposure: ClassVar[bool] = True
    rounds: ClassVar[bool] = False  # whether the terms of `as_filed` are not proportional to power

    @abstractmethod
    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        """Empty if the mode is no concern of this rule. Raises InputError outside the rule's range."""

    def for_device(self, device: Device) -> "Rule":
        """The form of the rule that the device as a whole must use."""
        return self

    def as_filed(self) -> "Rule":
        """The form that the static evaluation uses, where a filing rounds and a guard must not."""
        return self

    def uses_gain(self, mode: Mode) -> bool:
        return True

    def table(self) -> list[list[str]]:
        """The rule's limits for a reader: headings, then rows. Empty if the formula says it all."""
        return []

    def workings(self, mode: Mode) -> dict[str, float]:
        """Figures on the way to a mode's ratio that a filing shows, by JSON key."""
        return {}

    def advice(self, mode: Mode, duty: float) -> str:
        """A sentence on another way to declare a failing mode, which sends `duty` of the time."""
        return ""

    def warnings(self, mode: Mode) -> tuple[str, ...]:
        """Doubts about a mode that `terms` accepts, each worded to follow a list of modes."""
        return ()

    def safe_distance_cm(self, mode: Mode, term: Term) -> float | None:
        """From where the mode alone complies at 100% duty. None if distance plays no part."""
        return None

    def max_gain_dbi(self, mode: Mode, term: Term) -> float | None:
        """The highest gain at which the mode alone stays within the term's limit. None if no gain decides."""
        return mode.gain_dbi - to_db(term.value / term.limit) if self.uses_gain(mode) else None

    def field_limits(self, mode: Mode) -> tuple[float, float] | None:
        """E in V/m and H in A/m, where the rule states them beside the power density."""
        return None

    def distance_cm(self, mode: Mode) -> float:
        if mode.distance_cm is None:
            raise InputError(f"{self.name} needs a distance", "Set distance_cm at the top of the file.")
        return mode.distance_cm

    def lowest(self, pieces: Pieces, band_mhz: tuple[float, float]) -> tuple[float, float]:
        """The lowest limit in the band, and its frequency. At a break point, the lower side's."""
        if not covers(pieces, band_mhz):
            raise InputError(
                f"band_mhz {format_band(band_mhz)} is outside {self.name}, "
                f"which covers {format_band((pieces[0][0], pieces[-1][1]))} MHz",
                "Check that the band is in MHz, or choose a rule that covers it.",
            )
        return lowest(pieces, band_mhz)


def covers(pieces: Pieces, band_mhz: tuple[float, float]) -> bool:
    return pieces[0][0] <= band_mhz[0] and band_mhz[1] <= pieces[-1][1]


@lru_cache(maxsize=1 << 14)
def lowest(pieces: Pieces, band_mhz: tuple[float, float]) -> tuple[float, float]:
    low_mhz, high_mhz = band_mhz
    return min(
        (limit(f), f)
        for start_mhz, end_mhz, limit in pieces
        if start_mhz <= high_mhz and low_mhz <= end_mhz
        for f in (max(start_mhz, low_mhz), min(end_mhz, high_mhz))
    )


def limits_table(columns: dict[str, Pieces]) -> list[list[str]]:
    """A row for each range of frequencies, and by heading a column for each kind of limit."""
    edges = sorted({f for pieces in columns.values() for start, end, _ in pieces for f in (start, end)})
    rows = [["f in MHz", *columns]]
    for low, high in pairwise(edges):
        laws = ([law for start, end, law in own if start <= low and high <= end] for own in columns.values())
        rows.append([format_band((low, high)), *(str(found[0]) if found else "-" for found in laws)])
    return rows


def format_band(band_mhz: tuple[float, float]) -> str:
    low_mhz, high_mhz = band_mhz
    return f"{low_mhz:.10g}" if low_mhz == high_mhz else f"{low_mhz:.10g}-{high_mhz:.10g}"


def near_field_cm(frequency_mhz: float) -> float:
    """λ/2π, where the reactive near field ends."""
    return 29_979.2458 / frequency_mhz / (2 * math.pi)
