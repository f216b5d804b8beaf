"""Which rules a table points to, and what those need to be told."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from guard.device import Device, Mode, Radio
from guard.errors import Assumption, InputError
from guard.rules import RULES, Rule, Term
from guard.rules.base import PORTABLE_CM
from guard.rules.exclusion import SarExclusion
from guard.rules.exemptions import FccExemption, thresholds_mw
from txguard.powertable.figures import LIMIT_SLACK, Figure
from txguard.powertable.power import ModeRow
from txguard.powertable.units import FIELD_UNITS, POWER_UNITS

_MOBILE_RULE = "fcc-mpe-general"
_PORTABLE_RULE = "fcc-sar-exclusion"
_NEAR_CM = 5  # up to here, nothing but SAR is of interest
_AUTHORITIES = {"ised": r"\b(ised|ic|rss|canad)", "icnirp": r"\b(icnirp|eu|en|ce)\b", "fcc": r"\bfcc"}
# Those that a title or a note may cite, where the table prints no limits
_STANDARDS = {
    "ised-mpe-general": r"\brss[- ]?102|safety code 6|\bised\b(?! ?:)",
    "icnirp1998-general": r"\b(62311|50385|50665|1999/519)\b|icnirp(?!\W*2020)",
    "icnirp2020-general": r"icnirp\W*2020",
    "en62479": r"\b(62479|50663)\b",
}
_FCC = r"\bfcc\b|\bcfr\b|\bkdb|1\.1310"
# Rules price a mode within a device. This one's only radio stands for that of any row.
_ALONE = Device("", "", (), (), None, 0, 0, {"": Radio("", "srd", 0, 1, (), 0, None, {})}, {})


class Method(NamedTuple):
    rules: list[str]
    of_limits: dict[str, str]  # by heading, the rule that a column of limits is checked against
    notes: list[str]


def choose(rows: Sequence[ModeRow], asked: Sequence[str], at_cm: float | None, text: str) -> Method:
    """`at_cm` is the shortest distance of any mode, and `text` the headings and the lines around them."""
    by_heading: dict[str, dict[object, tuple[ModeRow, Figure]]] = {}
    for row in rows:
        for limit in row.entry.of("limit"):
            alike = row.entry.band_mhz, row.distance_cm, limit
            by_heading.setdefault(limit.column.heading, {})[alike] = row, limit
    followed = {heading: _followed(list(limits.values()), asked) for heading, limits in by_heading.items()}
    if rules := list(dict.fromkeys(asked or filter(None, followed.values()))):
        note = f"The table's limits are those of {', '.join(rules)}. --rule sets the rules."
        note = Assumption(note) if "occupational" in note else note  # they are five times the public's
        return Method(rules, followed, [] if asked else [note])
    cited = [rule for rule, pattern in _STANDARDS.items() if re.search(pattern, text)]
    notes = [f"The text cites the standard of {rule}." for rule in cited]
    if cited and not re.search(_FCC, text) and not any(row.entry.of("plimit") for row in rows):
        return Method(cited, {}, notes)
    rules, note = _fcc_rules(rows, at_cm)
    return Method(rules + cited, {}, [note, *notes])


def terms_of(rule: Rule, mode: Mode) -> tuple[Term, ...]:
    """None at all if the rule cannot be applied to the mode."""
    with suppress(InputError):
        return rule.terms(mode, _ALONE)
    return ()


def needs_gain(rule: Rule, row: ModeRow) -> bool:
    mode = row.mode(row.distance_cm or PORTABLE_CM)
    return rule.uses_gain(mode) and bool(terms_of(rule, mode))


def needs_distance(rule: Rule, row: ModeRow) -> bool:
    return rule.falloff != "none" and not terms_of(rule, row.mode(None))


def limits_like(name: str, row: ModeRow, printed: Figure) -> list[float]:
    """The rule's limits of that kind: for the whole band, then for each edge. Of two routes, the nearer."""
    rule, distance_cm, whole_mhz = RULES[name], row.distance_cm or PORTABLE_CM, row.entry.band_mhz
    if printed.unit == "numeric" and isinstance(rule, SarExclusion):
        return [rule.threshold] if (row.distance_cm or 0) < PORTABLE_CM else []
    kind = "mW" if printed.unit in POWER_UNITS else "mW/cm2"
    limits = []
    for band_mhz in [whole_mhz, *((edge, edge) for edge in whole_mhz)] if whole_mhz else ():
        if isinstance(rule, FccExemption) and kind == "mW":
            routes_mw = [mw for _, mw, _ in thresholds_mw(band_mhz, distance_cm)]
            limits += sorted(routes_mw, key=lambda mw: abs(mw - printed.value))[:1]
        else:
            terms = terms_of(rule, row.mode(distance_cm, band_mhz))
            limits += [term.limit for term in terms if term.unit == kind and term.duty is None][:1]
    return limits


def _fits(rule: str, row: ModeRow, figure: Figure) -> int:
    """2 if the figure is the rule's limit, 1 if it is that for some channel or but for rounding, else 0."""
    limits = limits_like(rule, row, figure)
    if limits and figure.agrees(limits[0]):
        return 2
    return bool(limits) and min(limits) / LIMIT_SLACK < figure.value < max(limits) * LIMIT_SLACK


def _followed(limits: list[tuple[ModeRow, Figure]], asked: Sequence[str]) -> str:
    """The rule that a column of limits follows most often, if any."""
    first = limits[0][1]
    # A tie goes to a rule that was asked for or is named. The FCC gives no limit in V/m above 300 MHz.
    named = [name for name, pattern in _AUTHORITIES.items() if first.column.says(pattern)]
    named.append({"V/m": "icnirp", "A/m": "icnirp", "numeric": _PORTABLE_RULE}.get(first.unit, ""))
    likely = [rule for name in named for rule in RULES if rule.startswith(name)]
    fits = {rule: sum(_fits(rule, *each) for each in limits) for rule in (*asked, *likely, *RULES)}
    return max(fits, key=fits.__getitem__) if any(fits.values()) else ""


def _fcc_rules(rows: Sequence[ModeRow], at_cm: float | None) -> tuple[list[str], str]:
    """With a note on why they were chosen."""
    results = [figure for row in rows for figure in row.entry.of("density", "safe_distance", "max_gain")]
    if all(row.entry.of("plimit") for row in rows):
        rules = ["fcc-sar", _MOBILE_RULE] if results or (at_cm or 0) >= PORTABLE_CM else ["fcc-sar"]
        return rules, "The table gives a Plimit, so fcc-sar applies."
    if units := {figure.unit for figure in results} & {"W/m2", *FIELD_UNITS}:
        return [_MOBILE_RULE], Assumption(f"Results in {min(units)} suggest a stricter rule. Give --rule.")
    if results or at_cm is None or at_cm >= PORTABLE_CM:
        return [_MOBILE_RULE], f"The table shows no rule, so {_MOBILE_RULE} is taken. --rule sets others."
    rules = [_PORTABLE_RULE, _MOBILE_RULE] if at_cm > _NEAR_CM else [_PORTABLE_RULE]
    return rules, Assumption(f"The table names no method for a device at {at_cm:g} cm. Give --rule.")
