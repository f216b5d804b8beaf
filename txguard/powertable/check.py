"""Recomputing a table's own results."""

import math
import statistics
from collections.abc import Iterator, Sequence

from guard.errors import Assumption
from guard.rules import RULES, Term
from guard.rules.base import PORTABLE_CM
from guard.rules.exclusion import SarExclusion
from guard.rules.fields import density_mw_cm2
from guard.units import from_db
from sim.logs.sheets.cells import quote
from txguard.powertable.entries import Entry
from txguard.powertable.figures import Figure
from txguard.powertable.headings import CONDUCTED, RADIATED, RESULTS
from txguard.powertable.method import Method, limits_like, terms_of
from txguard.powertable.power import ROUNDING, ModeRow, eirp_factor, highest, tolerance_db, twins
from txguard.powertable.result import Disagreement
from txguard.powertable.units import DENSITY_UNITS, FIELD_UNITS

# A result, the values that it may rightly have, and the words that lead up to the first of them
_Expected = tuple[Figure, list[float], str]


def implied_distance_cm(rows: Sequence[ModeRow]) -> float | None:
    """The roundest distance that gives at least half of the printed power densities."""
    pairs = [(row.eirp_mw * row.duty, f) for row in rows for f in row.entry.of("density") if f.value]
    exact_cm = [math.sqrt(mw / (4 * math.pi * figure.value)) for mw, figure in pairs]
    for digits in (1, 2, 3, 4) if pairs else ():
        distance_cm = float(f"{statistics.median_low(exact_cm):.{digits}g}")
        if 2 * sum(figure.agrees(density_mw_cm2(mw, distance_cm)) for mw, figure in pairs) >= len(pairs):
            return distance_cm
    return None


def recompute(row: ModeRow, method: Method, usual_cm: float | None) -> Iterator[Disagreement | None]:
    """One item for each figure checked: None if it agrees. A stricter result than ours is an assumption."""
    entry = row.entry
    for first, *others in twins((entry.of(*CONDUCTED) or entry.of(*RADIATED)) + entry.of("gain")):
        for other in others:
            found = _disagreement(entry, other, first.value, f"{first.number:f} {first.unit} is")
            yield None if first.agrees(other.value) or other.agrees(first.value) else found
    for figure, values, basis in (each for each in (*_of_powers(row), *_of_results(row, method)) if each[1]):
        entry.checked[figure.column.index] = agrees = any(map(figure.agrees, values))
        found = _disagreement(entry, figure, values[0], basis)
        if not agrees and _is_stricter(figure, values):
            row.remarks.append(Assumption(f"{found.message}; the table's figure is taken to be a slip"))
        yield None if agrees else found
    if entry.of("distance") and usual_cm and row.distance_cm != usual_cm:
        message = f"evaluated at {row.distance_cm:g} cm, but the rest of the table at {usual_cm:g} cm, "
        message += f"where it gives {density_mw_cm2(row.eirp_mw * row.duty, usual_cm):.3g} mW/cm2"
        yield _disagreement(entry, entry.of("distance")[0], usual_cm, "")._replace(message=message)


def _disagreement(entry: Entry, figure: Figure, expected: float, basis: str) -> Disagreement:
    heading, printed, right = figure.column.heading, f"{figure.number:f}", figure.printed(expected)
    message = f"{quote(heading)} is {printed}, but {basis} {right}"
    return Disagreement(entry.line.place, entry.name, heading, printed, right, message)


def _is_stricter(figure: Figure, values: list[float]) -> bool:
    """Then the table may know of something that its columns do not show."""
    if figure.column.role in ("limit", "max_gain"):
        return figure.value * ROUNDING < min(values)
    return figure.column.role in RESULTS and figure.value > ROUNDING * values[0]


def _as_rounded(value: float, entry: Entry, *roles: str) -> list[float]:
    """The value, and what it would be from an input's other form, with which the table may have computed."""
    return [value, *(value * f.value / highest(own) for own in twins(entry.of(*roles)) for f in own)]


def _eirps_mw(row: ModeRow) -> list[float]:
    eirps_mw = _as_rounded(row.eirp_mw, row.entry, *CONDUCTED) if row.gain else []
    return list(dict.fromkeys(form for mw in eirps_mw for form in _as_rounded(mw, row.entry, "gain")))


def _of_powers(row: ModeRow) -> Iterator[_Expected]:
    """A radiated power is no result where the power or the gain was worked back from it."""
    entry = row.entry
    raised_mw = highest(entry.of("nominal")) * from_db(tolerance_db(entry))
    for figure in entry.of("maximum") if raised_mw and entry.of("tolerance") else ():
        yield figure, _as_rounded(raised_mw, entry, "nominal"), "nominal power and tolerance give"
    for figure in entry.of(*RADIATED) if entry.of(*CONDUCTED) and entry.of("gain") else ():
        values = [mw * part / eirp_factor(entry, figure) for part in (1, row.duty) for mw in _eirps_mw(row)]
        if figure.unit != "dBm":
            values += [other.value for other in entry.of(figure.column.role) if other.unit == "dBm"]
        yield figure, values if figure.column.scope in ("", "total") else [], "power and gain give"


def _of_results(row: ModeRow, method: Method) -> Iterator[_Expected]:
    entry, at_cm = row.entry, row.distance_cm
    # With the table's own EIRP, so that a slip there is not reported again in what follows
    printed_mw = [figure.value * eirp_factor(entry, figure) for figure in entry.of(*RADIATED)]
    means_mw = [mw * row.duty for mw in _eirps_mw(row) + printed_mw] + printed_mw
    densities = [density_mw_cm2(mw, at_cm) for mw in means_mw if at_cm]
    terms = [term for rule in method.rules for term in terms_of(RULES[rule], row.mode(at_cm or PORTABLE_CM))]
    exclusion = _exclusion_figures(row, method)
    by_role = {
        "density": (densities, f"power and gain at {at_cm or 0:g} cm give"),
        "result": (exclusion or densities, "the inputs give"),
        "ratio": (list(_ratios(entry, terms, exclusion + densities)), "the value over the limit is"),
    }
    for figure in entry.of(*by_role):
        yield figure, *by_role[figure.column.role]
    for figure in entry.of("limit"):
        if rule := method.of_limits.get(figure.column.heading):
            yield figure, limits_like(rule, row, figure)[:1], f"the limit of {rule} is"
    yield from _at_limit(row, terms, means_mw)


def _at_limit(row: ModeRow, terms: list[Term], means_mw: list[float]) -> Iterator[_Expected]:
    limits = [term.limit for term in terms if term.unit == "mW/cm2"][:1]
    limits += [limit.value for limit in row.entry.of("limit") if limit.value and limit.unit in DENSITY_UNITS]
    safe_cm = [math.sqrt(density_mw_cm2(mw, 1) / limit) for limit in limits for mw in means_mw if mw]
    for figure in row.entry.of("safe_distance"):  # filings give none under 20 cm, whatever was computed
        yield figure, safe_cm and [*safe_cm, PORTABLE_CM], "the limit is reached at"
    for figure in row.entry.of("max_gain"):
        gains = [row.gain * (row.distance_cm / cm) ** 2 for cm in safe_cm if row.gain and row.distance_cm]
        yield figure, gains, "the limit is reached at"


def _ratios(entry: Entry, terms: list[Term], values: list[float]) -> Iterator[float]:
    """As the rules give it, and from the figures that the row prints."""
    yield from (term.ratio for term in terms)
    values = [*values, *(term.value for term in terms), *(f.value for f in entry.of("density", "result"))]
    limits = [limit.value for limit in entry.of("limit") if limit.value] or [term.limit for term in terms]
    yield from (ratios := [value / limit for limit in limits for value in values])
    if any(limit.unit in FIELD_UNITS for limit in entry.of("limit")):
        yield from map(math.sqrt, ratios)


def _exclusion_figures(row: ModeRow, method: Method) -> list[float]:
    """(P / d) √f as it is, with P in whole mW, and as the rule rounds it."""
    mode = row.mode(row.distance_cm)
    for rule in map(RULES.get, method.rules):
        filed = terms_of(rule.as_filed(), mode) if isinstance(rule, SarExclusion) else ()
        if rule and filed and "unrounded_value" in (exact := rule.workings(mode)):
            whole = exact["unrounded_value"] * exact["rounded_mw"] / mode.conducted_mw
            return [*_as_rounded(exact["unrounded_value"], row.entry, *CONDUCTED), whole, filed[0].value]
    return []
