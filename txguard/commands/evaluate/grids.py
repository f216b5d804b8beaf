"""The tables of a static evaluation. The page has all of each, and the terminal what fits on a screen."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from guard.device import Mode
from guard.evaluation import Field, ModeResult
from guard.rules import LIMIT, Rule
from guard.rules.base import format_band
from guard.rules.sar import SarRule
from guard.units import DIPOLE_DBI, from_db, to_db
from txguard.render.columns import Column, Item, grid_of
from txguard.render.view import Abridged

Columns = Mapping[str, Callable[[Item], str]]  # by heading. A cell that does not apply is "-".

MOST_MODES_SHOWN = 64  # on the terminal. Past this, it shows one mode of each radio.


def unit_text(unit: str) -> str:
    return unit.replace("cm2", "cm²")


def number(value: float | None) -> str:
    """Four significant digits, with no exponent."""
    if value is None or value == math.inf:
        return "-"
    return f"{value:.{max(3 - math.floor(math.log10(value)), 0)}f}" if value else "0"


def figure(value: float, unit: str) -> str:
    """A figure with no unit is one that its rule rounds to one decimal."""
    return f"{value:.6g}" if unit == "%" else number(value) if unit else f"{value:.1f}"


def quantity(value: float, unit: str) -> str:
    return f"{figure(value, unit)} {unit_text(unit)}".rstrip()


def ratio_text(ratio: float) -> str:
    """Over the limit never reads as 1."""
    return number(max(ratio, 1.001) if ratio > LIMIT else ratio)


def rounded(value: float | None, up: bool) -> str:
    """Two decimals, on the safe side."""
    if value is None:
        return "-"
    return f"{(math.ceil(value * 100 - 1e-6) if up else math.floor(value * 100 + 1e-6)) / 100:.2f}"


def duty_text(share: float) -> str:
    decimals = 2 if share >= 0.001 else 6
    return f"{math.floor(share * 10 ** (decimals + 2) + 1e-6) / 10**decimals:g}%"


def outcome(rule: Rule, ratio: float) -> str:
    if rule.rounds:
        return "Excluded" if ratio <= LIMIT else "Not excluded"
    if rule.is_exemption:
        return "Exempt" if ratio <= LIMIT else "Not exempt"
    return "Complies" if ratio <= LIMIT else "Over"


def power_grid(modes: Sequence[Mode]) -> Abridged:
    has_cable, has_duty = any(m.cable_loss_db for m in modes), any(m.duty_cycle < 1 for m in modes)
    columns: Columns[Mode] = {
        "Mode": lambda m: m.key,
        "Band MHz": lambda m: format_band(m.band_mhz),
        "Width kHz": lambda m: f"{m.bandwidth_khz:g}" if m.bandwidth_khz else "-",
        "Nominal dBm": lambda m: f"{m.power_dbm:.2f}",
        "Tolerance dB": lambda m: f"{m.tolerance_db:.2f}",
        "Power dBm": lambda m: f"{m.power_dbm + m.tolerance_db:.2f}",
        "Power mW": lambda m: number(m.conducted_mw),
        "Cable dB": lambda m: f"{m.cable_loss_db:.2f}" if has_cable else "-",
        "Gain dBi": lambda m: f"{m.gain_dbi:.2f}",
        "Gain dBd": lambda m: f"{m.gain_dbi - DIPOLE_DBI:.2f}",
        "Gain numeric": lambda m: number(from_db(m.gain_dbi)),
        "EIRP mW": lambda m: number(m.eirp_mw),
        "ERP dBm": lambda m: f"{to_db(m.erp_mw):.2f}",
        "ERP mW": lambda m: number(m.erp_mw),
        "Duty cycle": lambda m: f"{100 * m.duty_cycle:.6g}%" if has_duty else "-",
    }
    details = ("Nominal dBm", "Tolerance dB", "Gain dBd", "Gain numeric", "ERP dBm")
    return _abridged(columns, details, modes, lambda mode: (mode.radio, mode.eirp_mw))


def field_grid(modes: Sequence[Mode]) -> Abridged:
    """Of modes that have a distance."""

    def cell(name: str) -> Callable[[Mode], str]:
        return lambda mode: number(getattr(Field.of(mode), name))

    columns: Columns[Mode] = {
        "Mode": lambda m: m.key,
        "Distance cm": lambda m: f"{m.distance_cm:g}",
        "S mW/cm²": cell("density_mw_cm2"),
        "E V/m": cell("e_v_m"),
        "H A/m": cell("h_a_m"),
    }
    return _abridged(columns, (), modes, lambda mode: (mode.radio, mode.eirp_mw))


def modes_grid(rule: Rule, results: Sequence[ModeResult]) -> Abridged:
    units = {result.term.unit for result in results}
    shared = f" {unit_text(*units)}".rstrip() if len(units) == 1 else ""

    def with_unit(value: float, result: ModeResult) -> str:
        if result.term.limit == math.inf:  # only its airtime counts
            return "-"
        return (quantity if len(units) > 1 else figure)(value, result.term.unit)

    def working(key: str, text: Callable[[float], str] = number) -> Callable[[ModeResult], str]:
        return lambda result: text(result.workings[key]) if key in result.workings else "-"

    columns: Columns[ModeResult] = {
        "Mode": lambda r: r.mode.key,
        "At MHz": lambda r: f"{round(r.term.frequency_mhz, 4):.10g}",
        "Route" if rule.is_exposure else "Option": lambda r: r.term.route or "-",
        "P mW": working("rounded_mw", "{:.0f}".format),
        "d mm": working("distance_mm", "{:.0f}".format),
        "Unrounded": working("unrounded_value"),
        f"Value{shared}": lambda r: with_unit(r.term.value, r),
        f"Limit{shared}": lambda r: with_unit(r.term.limit, r),
        "Plimit dBm": lambda r: f"{r.mode.plimit_dbm:.2f}" if isinstance(rule, SarRule) else "-",
        "Threshold mW": working("threshold_mw"),
        "E limit V/m": lambda r: number(r.field_limits and r.field_limits[0]),
        "H limit A/m": lambda r: number(r.field_limits and r.field_limits[1]),
        "Duty limit": lambda r: duty_text(r.term.duty) if r.term.duty else "-",
        "Ratio": lambda r: ratio_text(r.ratio),
        "Safe cm": lambda r: rounded(r.safe_distance_cm, up=True),
        "Max gain dBi": lambda r: rounded(r.max_gain_dbi, up=False),
        "Alone": lambda r: outcome(rule, r.ratio),
    }
    grids = _abridged(
        columns, ("Unrounded", "Plimit dBm", "Alone"), results, lambda r: (r.mode.radio, r.ratio)
    )
    return grids._replace(caption=f"Each mode alone, under {rule.name}")


def _abridged(
    columns: Columns[Item],
    details: Iterable[str],
    items: Sequence[Item],
    rank: Callable[[Item], tuple[str, float]],
) -> Abridged:
    """`rank` gives an item's radio, and how much it matters among the modes of that radio."""
    shown = items
    if len(items) > MOST_MODES_SHOWN:
        highest = {rank(item)[0]: item for item in sorted(items, key=lambda item: rank(item)[1])}
        shown = [highest[radio] for radio in dict.fromkeys(rank(item)[0] for item in items)]
    whole = [Column("", heading, "" if heading == "Mode" else str, cell) for heading, cell in columns.items()]
    brief = [column for column in whole if column.heading not in details]
    return Abridged(lambda: grid_of(brief, shown), lambda: grid_of(whole, items))
