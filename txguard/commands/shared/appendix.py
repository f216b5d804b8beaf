"""What ends each page, so that it can be checked without its inputs: the device, its limits, the traffic."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from guard import Device
from guard.budgets import Budget, applied, budgets_of, caps_of
from guard.device import Mode
from guard.rules.base import Rule, Term, format_band
from guard.units import format_duration, format_us, to_db
from sim.scenario import Scenario
from sim.scenario.flow import Backlog, Flow, Leg
from sim.traffic.base import Traffic
from txguard.render.columns import Column, grid_of
from txguard.render.view import Abridged, Block, Grid, Section

_MOST_ROWS = 300


def source_rows(device: Device) -> list[list[str]]:
    """Labels and texts that tie a page to the file that it was made from."""
    if not (device.source and device.source.sha256):
        return []
    rows = [
        ["Device file", device.file.replace("\\", "/").rpartition("/")[2]],
        ["SHA-256", device.source.sha256],
    ]
    options = [f"--distance {device.given_distance_cm:g}"] if device.given_distance_cm else []
    options += [f"--rule {rule}" for rule in device.given_rules or ()]
    return rows + ([["Changed by", " ".join(options)]] if options else [])


def sections(devices: Sequence[Device], traffic: Traffic | None) -> list[Section]:
    """A sweep has a device for each point, and the first is described."""
    device, where = devices[0], ", at the first point" if devices[1:] else ""
    about: list[Block] = [_cut(grid_of(_MODE, device.modes))]
    if source := source_rows(device):
        about.append(Grid([], source, (0, 1)))
    limits: list[Block] = [
        *(_source(rule, name in device.limits) for name, rule in applied(device).rules.items()),
        Abridged(
            None, lambda: _cut(grid_of(_LIMIT, limits_of(device, budgets_of(device) + caps_of(device))))
        ),
        "Full power includes the tolerance. Plimit is the conducted power at which the mode alone, sent "
        "without pause, is at the limit. Where a rule has several budgets, the tightest is shown.",
    ]
    found = {"The device": about, "The limits": limits, "The traffic": _traffic(traffic) if traffic else []}
    return [Section(title + where, blocks, page_only=True) for title, blocks in found.items() if blocks]


def _source(rule: Rule, is_own: bool) -> str:
    return f"{rule.name}: {rule.clause}" + (f": {rule.formula}." if is_own else ".")


def limits_of(device: Device, budgets: Sequence[Budget], by_rule: bool = True) -> Iterator[dict[str, Any]]:
    """For each mode in each state, the tightest budget (of each rule), and any cap beside it."""
    tightest: dict[tuple[int, int, str, bool], tuple[Budget, Term]] = {}
    for budget in budgets:
        for (state, index), term in budget.terms.items():
            key = state, index, budget.rule if by_rule else "", term.is_cap
            if key not in tightest or term.ratio > tightest[key][1].ratio:
                tightest[key] = budget, term
    for (state, index, _, is_cap), (budget, term) in sorted(tightest.items()):
        mode, has_plimit = applied(device).modes[state][index], term.ratio and not (is_cap or term.duty)
        yield vars(mode) | {
            "mode": mode.key,
            "state": list(device.states)[state],
            "budget": budget.label,
            "term": term,
            "window_s": term.window_s or None,
            "pmax_dbm": mode.power_dbm,
            "plimit_dbm": round(to_db(mode.conducted_mw / term.ratio), 6) if has_plimit else None,
            "reserve": device.radios[mode.radio].reserve,
        }


def _amount(term: Term, value: float) -> str:
    unit = term.unit.replace("cm2", "cm²")
    return f"{float(f'{value:.4g}'):,.10g} {unit}".rstrip() if term.limit < math.inf else "-"


def _traffic(traffic: Traffic) -> list[Block]:
    if not isinstance(traffic, Scenario):
        return [f"The traffic is {traffic.name}. It is not random, so the seed has no effect."]
    links = grid_of(_LINK, (_Link(flow, leg) for flow in traffic.flows for leg in flow.legs))
    return [f"The scenario is {traffic.name}, on seed {traffic.seed}.", _cut(links)]


class _Link(NamedTuple):
    flow: Flow
    leg: Leg


def _demand(flow: Flow) -> str:
    demand = flow.demand
    if isinstance(demand, Backlog):
        said = "saturated" if demand.on_share else "nothing"
        if 0 < demand.on_share < 1:
            said = f"on for {demand.on_share:.0%} of the time, in spells of {format_us(demand.mean_on_us)}"
    else:
        when = f"every {format_us(demand.gap_us)}{' on average' * demand.is_poisson}"
        said = f"{demand.size_bytes:,} B {'at set times' if demand.at_us else when}"
        said += f", due in {format_us(demand.deadline_us)}" if demand.deadline_us else ""
    return f"{said}, inbound" if flow.inbound else said


def _phy(leg: Leg) -> str:
    phy = leg.phy
    if phy.name == "lora":
        return f"lora, SF{phy.sf or '7 to 12'}, {phy.bandwidth_khz:g} kHz, 4/{phy.coding_rate}"
    return f"{phy.name}, {phy.width_mhz} MHz, {phy.streams} streams" if "802.11" in phy.name else phy.name


_MODE: list[Column[Mode]] = [
    Column("key", "Mode"),
    Column("band_mhz", "Band MHz", format_band),
    Column("power_dbm", "Power dBm", "{:g}"),
    Column("tolerance_db", "Tolerance dB", "{:g}"),
    Column("gain_dbi", "Gain dBi", "{:.4g}"),
    Column("cable_loss_db", "Cable loss dB", "{:g}"),
]
_LIMIT: list[Column[dict[str, Any]]] = [
    Column("mode", "Mode"),
    Column("state", "State"),
    Column("budget", "Budget"),
    Column("window_s", "Window", format_duration),
    Column("distance_cm", "Distance", "{:g} cm"),
    Column("term", "At full power", lambda term: _amount(term, term.value)),
    Column("term", "Limit", lambda term: _amount(term, term.limit)),
    Column("term", "Duty limit", lambda term: f"{100 * term.duty:g}%" if term.duty else "-"),
    Column("plimit_dbm", "Plimit", "{:.2f} dBm"),
    Column("floor_dbm", "Floor", "{:g} dBm"),
]
_LINK: list[Column[_Link]] = [
    Column("", "Mode", value=lambda own: own.leg.mode.key),
    Column("", "From", format_us, lambda own: own.leg.start_us if own.flow.legs[1:] else None),
    Column("", "State", value=lambda own: own.leg.state if own.flow.legs[1:] else None),
    Column("", "Traffic", value=lambda own: _demand(own.flow)),
    Column("", "Link", value=lambda own: _phy(own.leg)),
    Column("", "Path loss", "{:g} dB", lambda own: own.leg.path_loss_db),
    Column("", "Shadowing", "{:g} dB", lambda own: own.flow.fading_db),
    Column("", "Sensitivity", "{:+g} dB", lambda own: own.flow.sensitivity_db or None),
    Column("", "Beacons", format_us, lambda own: own.flow.beacon_us),
]


def _cut(grid: Grid) -> Grid:
    more = ["and more", *[""] * (len(grid.headers) - 1)]
    return grid._replace(rows=[*grid.rows[:_MOST_ROWS], more]) if grid.rows[_MOST_ROWS:] else grid
