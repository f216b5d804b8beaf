"""Recomputing a table's own results."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from guard.device import Device, Mode
from guard.errors import InputError
from guard.formats.sheets.cells import quote
from guard.rules import RULES, Term
from guard.rules.fields import density_mw_cm2
from guard.units import DIPOLE_DBI, from_db, to_db
from txguard.powertable.columns import CONDUCTED, DENSITY_UNITS
from txguard.powertable.figures import Entry, Figure
from txguard.powertable.inputs import Inputs, match, twins, with_tolerance
from txguard.powertable.names import Band, kinds_in


class Disagreement(NamedTuple):
    place: str
    name: str
    column: str
    printed: str
    expected: str
    message: str


@dataclass
class Source:
    """A row that gives a power, with what the table leaves out filled in as far as it can be."""

    entry: Entry
    inputs: Inputs
    band_mhz: Band | None = None
    distance_cm: float | None = None  # at which the table's results were computed
    remarks: list[str] = field(default_factory=list)

    @property
    def eirps_mw(self) -> list[float]:
        """From each printed form of the power and the gain."""
        gains = self.inputs.gain.forms if self.inputs.gain else []
        return [power_mw * gain for power_mw in self.inputs.power_mw.forms for gain in gains]

    @property
    def any_eirps_mw(self) -> list[float]:
        """With the table's own EIRP, so that a slip there is not reported again in what follows."""
        return self.eirps_mw + [figure.value for figure in self.entry.of("eirp")]

    def disagreement(self, figure: Figure, expected: float, basis: str) -> Disagreement:
        heading, printed, right = figure.column.heading, f"{figure.number:f}", figure.printed(expected)
        message = f"{quote(heading)} is {printed}, but {basis} {right}"
        return Disagreement(self.entry.place, self.entry.name, heading, printed, right, message)

    def term(self, rule: str, figure: Figure, device: Device) -> Term | None:
        """What the rule makes of this row, if it gives a limit of the figure's kind."""
        if self.band_mhz is None:
            return None
        power_dbm = to_db(self.inputs.power_mw.value)
        gain_dbi = to_db(self.inputs.gain.value) if self.inputs.gain else 0
        mode = Mode("", "", self.band_mhz, power_dbm, power_dbm, 0, gain_dbi, self.distance_cm, None)
        try:
            terms = RULES[rule].terms(mode, device)
        except InputError:
            return None
        unit = "mW/cm2" if figure.unit in DENSITY_UNITS else "mW"
        return next((term for term in terms if term.unit == unit and term.duty is None), None)


def covers(full: Source, thin: Source) -> bool:
    """Whether a row of a fuller table stands for one that gives only a conducted or a radiated power."""
    kinds = [kinds_in(f"{source.entry.radio} {source.entry.name}") for source in (full, thin)]
    same_radio = full.entry.name == thin.entry.name or (
        kinds[0] == kinds[1] and kinds[0] in (["wifi"], ["bt"])
    )
    if full.band_mhz and thin.band_mhz:
        same_radio &= max(full.band_mhz[0], thin.band_mhz[0]) <= min(full.band_mhz[1], thin.band_mhz[1])
    if not same_radio:
        return False
    slack = from_db(0.01)  # for the rounding of the two tables
    if thin.entry.of(*CONDUCTED):
        return thin.inputs.power_mw.value <= slack * full.inputs.power_mw.value
    return max(thin.eirps_mw) <= slack * max(full.eirps_mw, default=0)


def implied_distance_cm(sources: Sequence[Source]) -> float | None:
    """The roundest distance that gives at least half of the printed power densities."""
    pairs = [(s.eirps_mw[0], f) for s in sources if s.eirps_mw for f in s.entry.of("density") if f.value]
    if not pairs:
        return None
    median_cm = statistics.median_low(math.sqrt(mw / (4 * math.pi * f.value)) for mw, f in pairs)
    for digits in (1, 2, 3, 4):
        distance_cm = float(f"{median_cm:.{digits}g}")
        if 2 * sum(figure.agrees(density_mw_cm2(mw, distance_cm)) for mw, figure in pairs) >= len(pairs):
            return distance_cm
    return None


def rules_of_limits(sources: Sequence[Source], asked: Sequence[str], device: Device) -> dict[str, str]:
    """By heading, the rule whose limits a column follows most often. A tie goes to one that was asked for."""
    limits: dict[str, list[tuple[Source, Figure]]] = {}
    for source in sources:
        for figure in source.entry.of("limit"):
            limits.setdefault(figure.column.heading, []).append((source, figure))
    rules = {}
    for heading, rows in limits.items():
        hits = {}
        for rule in dict.fromkeys([*asked, *RULES]):
            terms = [(term, figure) for source, figure in rows if (term := source.term(rule, figure, device))]
            if terms:
                hits[rule] = sum(figure.agrees(term.limit) for term, figure in terms)
        # A limit in watts that fits no rule may be a cap on output power, and no exposure limit at all.
        figure = rows[0][1]
        if hits and (any(hits.values()) or figure.unit in DENSITY_UNITS or "th" in figure.column.quantity):
            rules[heading] = max(hits, key=hits.__getitem__)
    return rules


def recompute(source: Source, rules: dict[str, str], device: Device) -> Iterator[Disagreement | None]:
    """One item for each figure checked: None if it agrees."""
    for first, *others in twins(source.entry.of(*CONDUCTED, "gain")):
        for other in others:
            basis = f"{first.number:f} {first.unit} is"
            yield None if match(first, other) else source.disagreement(other, first.value, basis)
    for figure, values, basis in _expectations(source, rules, device):
        if values:
            yield None if any(map(figure.agrees, values)) else source.disagreement(figure, values[0], basis)


def odd_distance(source: Source, usual_cm: float) -> Disagreement | None:
    """A row evaluated at another distance than the rest of its table."""
    figures = source.entry.of("distance")
    if not figures or source.distance_cm == usual_cm:
        return None
    message = f"evaluated at {source.distance_cm:g} cm, but the rest of the table at {usual_cm:g} cm"
    if source.eirps_mw:
        message += f", where it gives {density_mw_cm2(source.eirps_mw[0], usual_cm):.3g} mW/cm2"
    return source.disagreement(figures[0], usual_cm, "")._replace(message=message)


def wrong_sum(source: Source, parts: Sequence[Source]) -> Disagreement | None:
    """A row such as "WiFi + BT" holds the sum of their powers."""
    total_mw = sum(part.inputs.power_mw.value for part in parts)
    figures = source.entry.of(*CONDUCTED)
    if not figures or any(figure.agrees(total_mw) for figure in figures):
        return None
    return source.disagreement(figures[0], total_mw, "its parts add up to")


def _expectations(
    source: Source, rules: dict[str, str], device: Device
) -> Iterator[tuple[Figure, list[float], str]]:
    """Each result, the values that it may rightly have, and the words that lead up to the first of them."""
    entry, eirps_mw = source.entry, source.any_eirps_mw
    if entry.of("nominal") and entry.of("tolerance") and (raised := with_tolerance(entry)):
        for figure in entry.of("maximum"):
            yield figure, raised.forms, "nominal power and tolerance give"
    for role, factor in (("eirp", 1), ("erp", from_db(-DIPOLE_DBI))):
        for figure in entry.of(role):
            other_forms = [other.value for other in entry.of(role) if other.unit != figure.unit]
            values = [mw * factor for mw in source.eirps_mw]
            yield figure, values + other_forms * (figure.unit != "dBm"), "power and gain give"
    densities = [density_mw_cm2(mw, source.distance_cm) for mw in eirps_mw if source.distance_cm]
    for figure in entry.of("density"):
        yield figure, densities, f"power and gain at {source.distance_cm or 0:g} cm give"
    ratios, distances_cm = [], []
    for figure in entry.of("limit"):
        rule = rules.get(figure.column.heading)
        if rule is None or (term := source.term(rule, figure, device)) is None:
            if figure.unit in DENSITY_UNITS and figure.value:
                distances_cm += [math.sqrt(density_mw_cm2(mw, 1) / figure.value) for mw in eirps_mw]
            continue
        yield figure, [term.limit], f"the limit of {rule} is"
        for limit in filter(None, (term.limit, figure.value)):
            if figure.unit in DENSITY_UNITS:
                distances_cm += [math.sqrt(density_mw_cm2(mw, 1) / limit) for mw in eirps_mw]
                ratios += [value / limit for value in (*densities, *(f.value for f in entry.of("density")))]
            else:
                ratios.append(term.value / limit)
    for figure in entry.of("ratio"):
        yield figure, ratios, "the value over the limit is"
    for figure in entry.of("safe_distance"):
        yield figure, distances_cm, "the limit is reached at"
