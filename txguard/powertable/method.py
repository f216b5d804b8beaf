"""Which rules a table points to, and what those need to be told."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from guard.errors import Assumption, InputError
from guard.rules import RULES
from guard.rules.base import PORTABLE_CM
from guard.rules.exclusion import SarExclusion
from guard.rules.exemptions import FccExemption, thresholds_mw
from guard.rules.fields import density_mw_cm2
from sim.logs.sheets.cells import quote
from txguard.powertable.columns import FIELD_UNITS, POWER_UNITS, Column
from txguard.powertable.figures import Figure
from txguard.powertable.inputs import twins
from txguard.powertable.source import Source, names_of, terms_of

_MOBILE_RULE = "fcc-mpe-general"
_PORTABLE_RULE = "fcc-sar-exclusion"
_NEAR_CM = 5  # up to here, nothing but SAR is of interest
# A standard rounds its limits in V/m and A/m by up to 2.5%, which is twice that as a power.
_LIMIT_SLACK = 1.05
_AUTHORITIES = {"ised": r"\b(ised|ic|rss|canad)", "icnirp": r"\b(icnirp|eu|en|ce)\b", "fcc": r"\bfcc"}
# Those that a title or a note may cite, where the table prints no limits
_STANDARDS = {
    "ised-mpe-general": r"\brss[- ]?102|safety code 6",
    "icnirp1998-general": r"\b(62311|50385|50665|1999/519)\b|icnirp(?!\W*2020)",
    "icnirp2020-general": r"icnirp\W*2020",
    "en62479": r"\b(62479|50663)\b",
}
_FCC = r"\bfcc\b|\bcfr\b|\bkdb|1\.1310"

_Rows = list[tuple[Source, Figure]]


class Method(NamedTuple):
    rules: list[str]
    of_limits: dict[Figure, str]  # the rule that each printed limit is checked against
    notes: list[str]


def choose(
    sources: Sequence[Source],
    columns: Sequence[Column],
    asked: Sequence[str],
    at_cm: float | None,
    prose: str,
) -> Method:
    """`at_cm` is the shortest distance of any mode, and `prose` the text around the table.

    Raises InputError if no rule here is the table's.
    """
    by_heading: dict[str, _Rows] = {}
    for source in (source for source in sources if source.band_mhz):
        for figure in source.entry.of("limit"):
            by_heading.setdefault(figure.column.heading, []).append((source, figure))
    shown: list[str] = []
    of_limits: dict[Figure, str] = {}
    notes: list[str] = []
    for heading, rows in by_heading.items():
        followed = _followed(rows, asked)
        shown += followed
        for source, figure in rows if followed else ():
            of_limits[figure] = next((rule for rule in followed if _fits(rule, source, figure)), followed[0])
        if followed:
            notes.append(f"The column {quote(heading)} is checked against {', '.join(followed)}.")
        else:
            notes.append(_unknown_limit(rows, asked, at_cm))
    rules = list(dict.fromkeys(asked or shown))
    if not asked and shown:
        notes.append(f"Rules: {', '.join(rules)}, going by the table's limits. --rule sets others.")
    elif not asked:
        prose = " ".join([prose, *(column.heading.lower() for column in columns)])
        cited = [rule for rule, pattern in _STANDARDS.items() if re.search(pattern, prose)]
        if not cited or re.search(_FCC, prose) or any(c.role in ("plimit", "sar") for c in columns):
            rules, note = _by_other_signs(sources, columns, at_cm)
            notes.append(note)
        if cited:
            rules += cited
            notes.append(f"The text cites the standard of {', '.join(cited)}. --rule sets other rules.")
    if not {"fcc-sar", "ised-sar"} & {*rules}:
        unread = (quote(column.label) for column in columns if column.role == "sar")
        notes += [Assumption(f"The SAR under {label} is taken to be within its limit.") for label in unread]
    return Method(rules, of_limits, notes)


def needs_gain(rules: Sequence[str], source: Source) -> bool:
    mode = source.mode(PORTABLE_CM)
    return any(RULES[rule].uses_gain(mode) and terms_of(RULES[rule], mode) != () for rule in rules)


def needs_distance(rules: Sequence[str], source: Source) -> bool:
    def only_with_one(name: str) -> bool:
        return terms_of(RULES[name], source.mode(None)) is None and RULES[name].falloff != "none"

    return any(map(only_with_one, rules))


def check_no_input_is_a_result(sources: Sequence[Source], rules: Sequence[str], own_distances: bool) -> None:
    """A distance or a second gain may be that at which the limit is reached, and any device complies."""

    def loads(source: Source) -> list[float]:
        """Each is 1 where the limit is reached."""
        limits = [limit for rule in rules for limit in _limits(rule, source, "mW/cm2")]
        means_mw = [mw * source.inputs.duty for mw in source.inputs.eirps_mw]
        return [density_mw_cm2(mw, source.distance_cm or 1) / limit for limit in limits for mw in means_mw]

    def at_limit(source: Source) -> Iterator[Column]:
        distances = [f for f in source.entry.of("distance") if own_distances and round(f.value, 6) % 1]
        gains = sorted(source.entry.of("gain"), key=lambda figure: figure.value)
        is_second = len(twins(gains)) > 1 and gains[-1].column.says(r"\bmax|highest") and gains[-1].number % 1
        for load in loads(source) if distances or is_second else ():
            yield from (f.column for f in distances if f.agrees(f.value * math.sqrt(load)))
            if is_second and gains[-1].agrees(gains[-1].value / load):
                yield gains[-1].column

    for column in set.intersection(*(set(at_limit(source)) for source in sources)):
        cause = (
            f"the column {quote(column.label)} looks like a result: the figure at which the limit is reached"
        )
        if column.role == "distance":
            raise InputError(cause, "Give the distance that people keep with --distance.")
        fix = f"Leave it out with --ignore {quote(column.label)}, or else ignore the other gain."
        raise InputError(cause, fix)


def limit_like(rule: str, source: Source, figure: Figure) -> float | None:
    """The rule's limit for this row, if it has one of the figure's kind."""
    return next(iter(_limits(rule, source, figure.unit, figure.value)), None)


def agrees_as_limit(figure: Figure, limit: float) -> bool:
    is_rounded = figure.unit in FIELD_UNITS and 1 / _LIMIT_SLACK < figure.value / limit < _LIMIT_SLACK
    return figure.agrees(limit) or is_rounded


def _limits(name: str, source: Source, unit: str, printed: float = 0) -> list[float]:
    """For the band as a whole, and then for each of its edges. Of two routes, the one nearer `printed`."""
    rule, distance_cm = RULES[name], source.distance_cm or PORTABLE_CM
    if source.band_mhz is None:
        return []
    if isinstance(rule, SarExclusion) and unit == "numeric":
        return [rule.threshold] if (source.distance_cm or 0) < PORTABLE_CM else []
    kind = "mW" if unit in POWER_UNITS else "mW/cm2"
    limits = []
    for band_mhz in dict.fromkeys([source.band_mhz, *((f, f) for f in source.band_mhz)]):
        if isinstance(rule, FccExemption) and kind == "mW":
            routes_mw = [mw for _, mw, _ in thresholds_mw(band_mhz, distance_cm)]
            limits += sorted(routes_mw, key=lambda mw: abs(mw - printed))[:1]
            continue
        terms = terms_of(rule, source.mode(distance_cm, band_mhz)) or ()
        limits += [term.limit for term in terms if term.unit == kind and term.duty is None][:1]
    return limits


def _fits(rule: str, source: Source, figure: Figure) -> int:
    """2 if the figure is the rule's limit, 1 if it is that for some channel or but for rounding, else 0."""
    limits = _limits(rule, source, figure.unit, figure.value)
    if limits and agrees_as_limit(figure, limits[0]):
        return 2
    return bool(limits) and min(limits) / _LIMIT_SLACK < figure.value < max(limits) * _LIMIT_SLACK


def _followed(rows: _Rows, asked: Sequence[str]) -> list[str]:
    """The rule that a column of limits follows most often, and then those of any rows that are stricter."""
    rows = list({(s.band_mhz, s.distance_cm, figure): (s, figure) for s, figure in rows}.values())
    column = rows[0][1].column
    # A tie goes to a rule that was asked for or is named. The FCC gives no limit in V/m above 300 MHz.
    named = [name for name, pattern in _AUTHORITIES.items() if column.says(pattern)]
    named += ["icnirp"] * (rows[0][1].unit in FIELD_UNITS)
    named += [_PORTABLE_RULE] * (rows[0][1].unit == "numeric")
    likely = [rule for name in named for rule in RULES if rule.startswith(name)]
    followed: list[str] = []
    while rows:
        fits = {
            rule: sum(_fits(rule, *row) for row in rows) for rule in dict.fromkeys([*asked, *likely, *RULES])
        }
        best = max(fits, key=fits.__getitem__)
        if not fits[best]:
            break
        followed.append(best)
        rows = [(s, f) for s, f in rows if not _fits(best, s, f) and f.value < (limit_like(best, s, f) or 0)]
    return followed


def _unknown_limit(rows: _Rows, asked: Sequence[str], at_cm: float | None) -> str:
    source, figure = rows[0]
    heading = quote(figure.column.label)
    # A limit on power may be a cap on the transmitter's output, and no exposure limit at all.
    is_cap = figure.unit in POWER_UNITS and not figure.column.says(r"threshold|\bp ?th\b|exempt|exclu")
    if not asked and not (is_cap and (at_cm or PORTABLE_CM) >= PORTABLE_CM):
        cause = f"the limit under {heading}, {figure.number:f}, is that of no rule that txguard knows"
        raise InputError(
            cause, "Choose a rule with --rule; `txguard rules` lists them.", place=source.entry.place
        )
    return Assumption(f"The limits under {heading} are those of no rule, and are not applied.")


def _by_other_signs(
    sources: Sequence[Source], columns: Sequence[Column], at_cm: float | None
) -> tuple[list[str], str]:
    roles = {column.role for column in columns}
    is_mobile = bool(roles & {"density", "safe_distance", "max_gain"})
    if all(source.entry.of("plimit") for source in sources):
        rules = ["fcc-sar", *[_MOBILE_RULE] * (is_mobile or (at_cm or 0) >= PORTABLE_CM)]
        return rules, f"Rules: {', '.join(rules)}, since the table gives a Plimit. --rule sets others."
    if "sar" in roles:
        fix = "Add a column Plimit (dBm) for fcc-sar, or choose another rule with --rule."
        raise InputError("the table rests on SAR in W/kg, which cannot be computed from a power", fix)
    if is_mobile or at_cm is None or at_cm >= PORTABLE_CM:
        if units := {c.unit for c in columns if c.role == "density"} & {"W/m2", *FIELD_UNITS}:
            note = (
                f"{_MOBILE_RULE} is taken, though results in {min(map(str, units))} suggest a stricter rule."
            )
            return [_MOBILE_RULE], Assumption(note)
        return [_MOBILE_RULE], f"Rules: {_MOBILE_RULE}, since the table shows none. --rule sets others."
    rules = [_PORTABLE_RULE, *[_MOBILE_RULE] * (at_cm > _NEAR_CM)]
    if beyond := [s for s in sources if terms_of(RULES[_PORTABLE_RULE], s.mode(at_cm)) is None]:
        cause = (
            f"at {at_cm:g} cm the device is portable, but {_PORTABLE_RULE} does not cover {names_of(beyond)}"
        )
        raise InputError(cause, "Choose a rule with --rule.")
    return rules, Assumption(
        f"The table names no method, so {' and '.join(rules)} is taken for a device at {at_cm:g} cm."
    )
