"""What ends each page, so that it can be checked without its inputs: the device, its limits, the traffic."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from guard import Device
from guard.budgets import Budget, applied, budgets_of, caps_of
from guard.device import Mode
from guard.rules.base import Rule, Term
from guard.units import US_PER_S, format_duration, to_db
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
    """A sweep has a device for each point."""
    radios = dict.fromkeys(name for device in devices for name in device.radios)
    about: list[Block] = [grid_of(_RADIO, (_placed_modes(devices, radio) for radio in radios))]
    if len(devices) == 1 and (source := source_rows(devices[0])):
        about.append(Grid([], source, (0, 1)))
    first = "At the first point" if devices[1:] else ""
    rules = {name: rule for device in devices[::-1] for name, rule in applied(device).rules.items()}
    limits: list[Block] = [
        *(_source(rule, name in devices[0].limits) for name, rule in rules.items()),
        Abridged(None, partial(_limits, devices[0]), first),
        "Full power includes the tolerance. Plimit is the conducted power at which the mode alone, sent "
        "without pause, is at the limit. Where a rule has several budgets, the tightest is shown.",
    ]
    found = {
        "The device": about,
        "The limits": limits,
        "The traffic": _traffic(traffic, first) if traffic else [],
    }
    return [Section(title, blocks, page_only=True) for title, blocks in found.items() if blocks]


def _source(rule: Rule, is_own: bool) -> str:
    return f"{rule.name}: {rule.clause}" + (f": {rule.formula}." if is_own else ".")


def _placed_modes(devices: Sequence[Device], radio: str) -> list[Mode]:
    """In every state."""
    return [
        mode for each in devices for modes in applied(each).modes for mode in modes if mode.radio == radio
    ]


def _span(values: Iterable[float | None]) -> str:
    known = sorted({round(value, 4) for value in values if value is not None})
    return " to ".join(dict.fromkeys(f"{value:.10g}" for value in known[:1] + known[-1:])) or "-"


_RADIO: list[Column[list[Mode]]] = [
    Column("", "Radio", value=lambda modes: modes[0].radio),
    Column("", "Band MHz", _span, lambda modes: (f for mode in modes for f in mode.band_mhz)),
    Column(
        "", "Power dBm, with tolerance", _span, lambda modes: (m.power_dbm + m.tolerance_db for m in modes)
    ),
    Column("", "Gain dBi", _span, lambda modes: (mode.gain_dbi for mode in modes)),
    Column("", "Cable loss dB", _span, lambda modes: (mode.cable_loss_db for mode in modes)),
    Column("", "Distance cm", _span, lambda modes: (mode.distance_cm for mode in modes)),
    Column("", "Floor dBm", _span, lambda modes: (mode.floor_dbm for mode in modes)),
]


class _Limit(NamedTuple):
    state: str
    mode: Mode
    budget: Budget
    term: Term

    def amount(self, value: float) -> str | None:
        unit = self.term.unit.replace("cm2", "cm²")
        return f"{float(f'{value:.4g}'):,.10g} {unit}".rstrip() if self.term.limit < float("inf") else None

    @property
    def plimit_dbm(self) -> float | None:
        if self.term.duty or self.term.is_cap or not self.term.ratio:
            return None
        return self.mode.power_dbm + self.mode.tolerance_db - to_db(self.term.ratio)


_LIMIT: list[Column[_Limit]] = [
    Column("", "Mode", value=lambda own: own.mode.key),
    Column("state", "State"),
    Column("", "Budget", value=lambda own: own.budget.label),
    Column("", "Window", format_duration, lambda own: own.term.window_s or None),
    Column("", "At full power", str, lambda own: own.amount(own.term.value)),
    Column("", "Limit", str, lambda own: own.amount(own.term.limit)),
    Column("", "Duty limit", lambda duty: f"{100 * duty:g}%", lambda own: own.term.duty),
    Column("plimit_dbm", "Plimit", "{:.2f} dBm"),
]


def _limits(device: Device) -> Grid:
    """For each mode in each state, the tightest budget of each rule, and any cap beside it."""
    tightest: dict[tuple[int, int, str, bool], _Limit] = {}
    states = list(device.states) if len(device.states) > 1 else [""]
    for budget in budgets_of(device) + caps_of(device):
        for (state, mode), term in budget.terms.items():
            key = state, mode, budget.rule, term.is_cap
            if key not in tightest or term.ratio > tightest[key].term.ratio:
                tightest[key] = _Limit(states[state], applied(device).modes[state][mode], budget, term)
    return _cut(grid_of(_LIMIT, (tightest[key] for key in sorted(tightest))))


def _traffic(traffic: Traffic, caption: str) -> list[Block]:
    if not isinstance(traffic, Scenario):
        return [
            Grid([], [["Traffic", traffic.name], ["Seed", "none, as this traffic is not random"]], (0, 1))
        ]
    links = _cut(grid_of(_LINK, (_Link(flow, leg) for flow in traffic.flows for leg in flow.legs)))
    return [
        Grid([], [["Scenario", traffic.name], ["Seed", str(traffic.seed)]], (0, 1)),
        Abridged(None, lambda: links, caption),
    ]


class _Link(NamedTuple):
    flow: Flow
    leg: Leg


def _demand(flow: Flow) -> str:
    demand = flow.demand
    if isinstance(demand, Backlog):
        said = "saturated" if demand.on_share else "nothing"
        if 0 < demand.on_share < 1:
            said = f"on for {demand.on_share:.0%} of the time, in spells of {_time(demand.mean_on_us)}"
    else:
        when = f"every {_time(demand.gap_us)}{' on average' * demand.is_poisson}"
        said = f"{demand.size_bytes:,} B " + (
            f"at {len(demand.at_us):,} set time(s)" if demand.at_us else when
        )
        said += f", due in {_time(demand.deadline_us)}" if demand.deadline_us else ""
    return f"{said}, inbound" if flow.inbound else said


def _phy(leg: Leg) -> str:
    phy = leg.phy
    if phy.name == "lora":
        return f"lora, SF{phy.sf or '7 to 12'}, {phy.bandwidth_khz:g} kHz, 4/{phy.coding_rate}"
    return (
        f"{phy.name}, {phy.width_mhz} MHz, {phy.streams}×{phy.streams}" if "802.11" in phy.name else phy.name
    )


def _time(time_us: float) -> str:
    return format_duration(time_us / US_PER_S)


_LINK: list[Column[_Link]] = [
    Column("", "Mode", value=lambda own: own.leg.mode.key),
    Column("", "From", _time, lambda own: own.leg.start_us if own.flow.legs[1:] else None),
    Column("", "State", value=lambda own: own.leg.state if own.flow.legs[1:] else None),
    Column("", "Traffic", value=lambda own: _demand(own.flow)),
    Column("", "Link", value=lambda own: _phy(own.leg)),
    Column("", "Path loss", "{:g} dB", lambda own: own.leg.path_loss_db),
    Column("", "Shadowing", "{:g} dB", lambda own: own.flow.fading_db),
    Column("", "Sensitivity", "{:+g} dB", lambda own: own.flow.sensitivity_db or None),
    Column("", "Beacons", _time, lambda own: own.flow.beacon_us),
]


def _cut(grid: Grid) -> Grid:
    more = ["and more", *[""] * (len(grid.headers) - 1)]
    return grid._replace(rows=[*grid.rows[:_MOST_ROWS], more]) if grid.rows[_MOST_ROWS:] else grid
