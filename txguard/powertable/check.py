"""Recomputing a table's own results."""

import math
import statistics
from collections.abc import Iterator, Sequence

from guard.errors import Assumption, InputError
from guard.rules import RULES
from guard.rules.base import PORTABLE_CM
from guard.rules.exclusion import SarExclusion
from guard.rules.fields import density_mw_cm2
from sim.logs.sheets.cells import quote
from txguard.powertable.columns import CONDUCTED, FIELD_UNITS, POWER_UNITS, RADIATED
from txguard.powertable.figures import Figure
from txguard.powertable.inputs import ROUNDING, eirp_factor, match, twins, with_tolerance
from txguard.powertable.method import Method, agrees_as_limit, limit_like
from txguard.powertable.result import Disagreement
from txguard.powertable.source import Source, terms_of

# A result, the values that it may rightly have, and the words that lead up to the first of them
_Expectation = tuple[Figure, list[float], str]


def implied_distance_cm(sources: Sequence[Source]) -> float | None:
    """The roundest distance that gives at least half of the printed power densities."""
    pairs = [
        (source.inputs.eirps_mw[0] * source.inputs.duty, figure)
        for source in sources
        for figure in source.entry.of("density")
        if figure.value and source.inputs.gain
    ]
    if not pairs:
        return None
    median_cm = statistics.median_low(math.sqrt(mw / (4 * math.pi * f.value)) for mw, f in pairs)
    for digits in (1, 2, 3, 4):
        distance_cm = float(f"{median_cm:.{digits}g}")
        if 2 * sum(figure.agrees(density_mw_cm2(mw, distance_cm)) for mw, figure in pairs) >= len(pairs):
            return distance_cm
    return None


def raise_to_printed_eirp(source: Source) -> None:
    """A row's own EIRP may count chains or gains that it has no column for."""
    highest_mw = max(source.inputs.eirps_mw, default=math.inf)
    for figure, printed_mw in zip(source.entry.of(*RADIATED), source.printed_eirps_mw, strict=True):
        if printed_mw > ROUNDING * highest_mw and not figure.agrees(highest_mw * figure.value / printed_mw):
            source.excess = max(source.excess, printed_mw / highest_mw)
    if source.excess > 1:
        source.remarks.append(
            "the radiated power is more than power and gain give, so the power is raised to it"
        )


def recompute(source: Source, method: Method) -> Iterator[Disagreement | None]:
    """One item for each figure checked: None if it agrees. A result above ours is remarked on, or refused."""
    entry = source.entry
    for first, *others in twins(entry.of(*(RADIATED if source.inputs.is_radiated else CONDUCTED), "gain")):
        for other in others:
            basis = f"{first.number:f} {first.unit} is"
            yield None if match(first, other) else _disagreement(source, other, first.value, basis)
    for figure, values, basis in (*_of_powers(source), *_of_results(source, method)):
        agrees = agrees_as_limit if figure.column.role == "limit" else Figure.agrees
        if values and any(agrees(figure, value) for value in values):
            yield None
        elif values:
            found = _disagreement(source, figure, values[0], basis)
            _weigh(source, figure, values, found, method)
            yield found


def odd_distance(source: Source, usual_cm: float) -> Disagreement | None:
    """A row evaluated at another distance than the rest of its table."""
    figures = source.entry.of("distance")
    if not figures or source.distance_cm == usual_cm:
        return None
    message = f"evaluated at {source.distance_cm:g} cm, but the rest of the table at {usual_cm:g} cm"
    if means_mw := _mean_eirps_mw(source):
        message += f", where it gives {density_mw_cm2(means_mw[0], usual_cm):.3g} mW/cm2"
    return _disagreement(source, figures[0], usual_cm, "")._replace(message=message)


def wrong_sum(source: Source, parts: Sequence[Source]) -> Disagreement | None:
    """A row such as "WiFi + BT" holds the sum of their powers."""
    total_mw = sum(part.inputs.power_mw.value for part in parts)
    figures = source.entry.of(*CONDUCTED)
    if not figures or any(figure.agrees(total_mw) for figure in figures):
        return None
    return _disagreement(source, figures[0], total_mw, "its parts add up to")


def _disagreement(source: Source, figure: Figure, expected: float, basis: str) -> Disagreement:
    heading, printed, right = figure.column.heading, f"{figure.number:f}", figure.printed(expected)
    message = f"{quote(heading)} is {printed}, but {basis} {right}"
    return Disagreement(source.entry.place, source.entry.name, heading, printed, right, message)


def _weigh(source: Source, figure: Figure, values: list[float], found: Disagreement, method: Method) -> None:
    """Where the table is the stricter, it may know of something that its columns do not show."""
    role = figure.column.role
    if role in ("limit", "max_gain"):
        is_stricter = figure.value * ROUNDING < min(values)
    else:
        is_stricter = role not in (*CONDUCTED, *RADIATED) and figure.value > ROUNDING * values[0]
    if not is_stricter:
        return
    limits = {"ratio": [1.0], "density": _density_limits(source, method)}.get(role, [])
    limits += [limit.value for limit in source.entry.of("limit") if role == "result"]
    if any(max(values) <= limit < figure.value for limit in limits):
        fix = f"Correct the row, or leave the column out with --ignore {quote(figure.column.label)}."
        raise InputError(f"{found.message}, and only the first is over the limit", fix, place=found.place)
    source.remarks.append(Assumption(f"{found.message}; the table's figure is taken to be a slip"))


def _mean_eirps_mw(source: Source) -> list[float]:
    """With the table's own EIRP, so that a slip there is not reported again in what follows."""
    printed_mw = source.printed_eirps_mw
    return [mw * source.inputs.duty for mw in source.inputs.eirps_mw + printed_mw] + printed_mw


def _density_limits(source: Source, method: Method) -> list[float]:
    mode = source.mode(source.distance_cm or PORTABLE_CM)
    terms = (term for rule in method.rules for term in terms_of(RULES[rule], mode) or ())
    return [term.limit for term in terms if term.unit == "mW/cm2"]


def _of_powers(source: Source) -> Iterator[_Expectation]:
    entry, inputs = source.entry, source.inputs
    if entry.of("tolerance") and (raised := with_tolerance(entry)):
        for figure in entry.of("maximum"):
            yield figure, raised.forms, "nominal power and tolerance give"
    if inputs.is_radiated:
        return
    for figure in (figure for figure in entry.of(*RADIATED) if figure.column.scope in ("", "total")):
        eirps_mw = [mw * part for part in (1, inputs.duty) for mw in inputs.eirps_mw]
        values = [mw / eirp_factor(entry, figure) for mw in eirps_mw]
        other_forms = [other.value for other in entry.of(figure.column.role) if other.unit != figure.unit]
        yield figure, values + other_forms * (figure.unit != "dBm"), "power and gain give"


def _of_results(source: Source, method: Method) -> Iterator[_Expectation]:
    entry, means_mw, at_cm = source.entry, _mean_eirps_mw(source), source.distance_cm
    densities = [density_mw_cm2(mw, at_cm) for mw in means_mw if at_cm]
    for figure in entry.of("density"):
        yield figure, densities, f"power and gain at {at_cm or 0:g} cm give"
    results = _exclusion_figures(source, method)
    ratios: list[float] = []
    density_limits = [] if entry.of("limit") else _density_limits(source, method)[:1]
    for figure in entry.of("limit"):
        rule = method.of_limits.get(figure)
        limit = limit_like(rule, source, figure) if rule else None
        limits = list(filter(None, (limit, figure.value)))
        if limit:
            yield figure, [limit], f"the limit of {rule} is"
        if rule and figure.unit in POWER_UNITS:
            terms = terms_of(RULES[rule], source.mode(at_cm or PORTABLE_CM)) or ()
            ratios += [term.value / each for term in terms[:1] for each in limits]
        elif rule and isinstance(RULES[rule], SarExclusion):
            ratios += [result / each for result in results for each in limits]
        elif figure.unit not in POWER_UNITS:
            density_limits += limits
    shown = [*densities, *(figure.value for figure in entry.of("density"))]
    ratios += [density / limit for limit in density_limits for density in shown]
    if any(figure.unit in FIELD_UNITS for figure in entry.of("limit")):
        ratios += [math.sqrt(ratio) for ratio in ratios]
    for figure in entry.of("ratio"):
        yield figure, ratios, "the value over the limit is"
    for figure in entry.of("result"):
        yield figure, results or densities, "the inputs give"
    for figure in entry.of("safe_distance"):
        distances_cm = [
            math.sqrt(density_mw_cm2(mw, 1) / limit) for limit in density_limits for mw in means_mw
        ]
        if not figure.agrees(PORTABLE_CM):  # filings give no distance under 20 cm, whatever was computed
            yield figure, distances_cm, "the limit is reached at"
    gain = source.inputs.gain
    for figure in entry.of("max_gain"):
        gains = [gain.value * limit / s for limit in density_limits for s in densities if s and gain]
        yield figure, gains, "the limit is reached at"


def _exclusion_figures(source: Source, method: Method) -> list[float]:
    """(P / d) √f as it is, with P in whole mW, and as the rule rounds it."""
    rule = next((rule for rule in map(RULES.get, method.rules) if isinstance(rule, SarExclusion)), None)
    if rule is None or not source.band_mhz or not source.distance_cm:
        return []
    mode = source.mode(source.distance_cm)
    filed = terms_of(rule.as_filed(), mode)
    exact = rule.workings(mode) if filed else {}
    if not filed or "unrounded_value" not in exact:
        return []
    per_mw = exact["unrounded_value"] / mode.conducted_mw
    powers_mw = [mw * source.inputs.duty for mw in source.inputs.power_mw.forms]
    return [*(per_mw * mw for mw in (*powers_mw, exact["rounded_mw"])), filed[0].value]
