"""Why a product does not work, and what would help. Every remedy is first tried in the simulator."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from guard import Device, Guard, InputError
from guard.rules import LIMIT
from sim import engine
from sim.engine import Outcome
from sim.resets import Resetting
from sim.scenario import Scenario, parse_scenario
from sim.scenario.flow import Flow, Messages
from sim.service import Service, judge, works
from sim.simulation import Run, audited_run
from sim.traffic.base import Traffic
from sim.unguarded import Unguarded, bare

_LOADS = [0.9**step for step in range(1, 44)]  # times the scenario's, down to a hundredth
_LESS_LOSS_DB = range(1, 64)
_FLOOR_MARGINS_DB = (0, 1, 3, 6)
_RESERVE_MARGIN = 1.5


def advised(
    device: Device, traffic: Traffic, outcome: Outcome, reset_every_us: int | None = None
) -> dict[str, Service]:
    """As `judge`, with advice for the radios that fail. If none does, nothing more is run.

    A remedy is for all of those radios at once, as they share the budget.
    """
    services = judge(device, traffic, outcome)
    needs_dbm = {radio: service.needs_dbm for radio, service in services.items() if service.works is False}
    if not (needs_dbm and isinstance(traffic, Scenario)):
        return services
    scenario = replace(traffic, duration_us=outcome.end_us)
    flows = [flow for flow in scenario.flows if flow.radio in needs_dbm]
    trials = _Trials(device, scenario, flows, reset_every_us)
    if trials.works(device, scenario):  # so the outcome was a bench's
        whys = {f.radio: f"{_fault(f, outcome)} on the bench, though not in the simulator" for f in flows}
        return services | {radio: services[radio]._replace(why=why) for radio, why in whys.items()}
    free = {flow.radio: trials.unguarded(flow) for flow in flows}
    changes = trials.changes(needs_dbm, {radio: run.audit.peak for radio, run in free.items()})
    change = next((text for text, own in changes if not _misfit(own) and trials.works(own, scenario)), None)
    load, losses_db = trials.max_load(), trials.max_losses_db()
    helps = change, f"load = {load:g}" if load else "", _listed("path_loss_db", losses_db)
    for flow in flows:
        floor_fits, need = _need(device, flow, needs_dbm[flow.radio])
        services[flow.radio] = services[flow.radio]._replace(
            why=f"{_fault(flow, outcome)}: {_cause(flow, free[flow.radio])}; {need}",
            floor_fits=floor_fits,
            max_load=load,
            max_path_loss_db=losses_db.get(flow.radio),
            would_help=tuple(filter(None, helps)),
        )
    return services


@dataclass(frozen=True)
class _Trials:
    device: Device
    scenario: Scenario
    failing: list[Flow]
    reset_every_us: int | None

    def works(self, device: Device, scenario: Scenario) -> bool | None:
        """None if no radio fails, but one of those that did has nothing left to deliver."""
        every_us = self.reset_every_us
        guard = Resetting(device, every_us) if every_us else Guard(device, take_turns=True)
        outcome = engine.run(device, guard, scenario, self.scenario.duration_us, lambda batch: None)
        verdicts = {flow.radio: works(flow, outcome) for flow in scenario.flows}
        return False not in verdicts.values() and (all(verdicts[flow.radio] for flow in self.failing) or None)

    def unguarded(self, flow: Flow) -> Run:
        """This radio alone."""
        device, alone = self.device, replace(self.scenario, flows=(flow,))
        return audited_run(bare(device), Unguarded(device), alone, alone.duration_us, judged_as=device)

    def changes(
        self, needs_dbm: dict[str, float | None], peaks: dict[str, float]
    ) -> Iterator[tuple[str, Device]]:
        """Of the device, the least drastic first. `peaks` are the radios' own shares of the budget."""
        device = self.device
        if (untabled := device.with_backoff({})) != device:
            yield "no back-off tables", untabled
        for margin_db in _FLOOR_MARGINS_DB:
            floors_dbm = {radio: dbm + margin_db for radio, dbm in needs_dbm.items() if dbm is not None}
            if all(floors_dbm.get(flow.radio, math.inf) <= _full_dbm(flow) for flow in self.failing):
                yield _listed("floor_dbm", floors_dbm), _with_floors(device, floors_dbm)
        reserves = {radio: math.ceil(100 * _RESERVE_MARGIN * peak) / 100 for radio, peak in peaks.items()}
        if all(0 < share < 1 for share in reserves.values()):
            reserved = device.with_radios(lambda r: replace(r, reserve=reserves.get(r.name, r.reserve)))
            yield _listed("reserve", reserves), reserved

    def max_load(self) -> float | None:
        if not (file := self.scenario.file):
            return None

        def works_at(load: float) -> bool | None:
            lighter = replace(file, data=file.data | {"load": load})
            return self.works(self.device, parse_scenario(lighter, self.device, self.scenario.seed))

        loads = (float(f"{file.data.get('load', 1) * factor:.2g}") for factor in _LOADS)
        return _first([load for load in loads if load >= 0.001], works_at)

    def max_losses_db(self) -> dict[str, float]:
        def losses_db(less_db: float) -> dict[str, float]:
            return {f.radio: max(max(leg.path_loss_db for leg in f.legs) - less_db, 0) for f in self.failing}

        def works_at(less_db: float) -> bool | None:
            most_db = losses_db(less_db)
            nearer = tuple(_within(flow, most_db.get(flow.radio, math.inf)) for flow in self.scenario.flows)
            return self.works(self.device, replace(self.scenario, flows=nearer))

        less_db = _first(_LESS_LOSS_DB, works_at)
        return losses_db(less_db) if less_db else {}


def _first(values: Sequence[float], works_at: Callable[[float], bool | None]) -> float | None:
    """That works, by bisection. None if even the last fails, or only those with nothing to deliver do not."""
    works_at = cache(works_at)
    if not values or works_at(values[-1]) is False:
        return None
    value = values[bisect_left(values, True, key=lambda value: works_at(value) is not False)]
    return value if works_at(value) else None


def _with_floors(device: Device, floors_dbm: Mapping[str, float]) -> Device:
    """As if the file gave these radios a `floor_dbm`. The others keep theirs."""
    return device.with_modes(lambda mode: replace(mode, floor_dbm=floors_dbm.get(mode.radio, mode.floor_dbm)))


def _misfit(device: Device) -> str:
    """Empty if a guard can keep the device's floors and reserves, and else what would fit."""
    try:
        Guard(device)
    except InputError as error:
        return error.fix or error.cause
    return ""


def _within(flow: Flow, most_db: float) -> Flow:
    legs = tuple(leg._replace(path_loss_db=min(leg.path_loss_db, most_db)) for leg in flow.legs)
    return replace(flow, legs=legs)


def _listed(key: str, by_radio: Mapping[str, float]) -> str:
    return " and ".join(f"radios.{radio}.{key} = {value:g}" for radio, value in by_radio.items())


def _fault(flow: Flow, outcome: Outcome) -> str:
    figures = outcome.figures[flow.radio]
    if not figures["delivered_bytes"]:
        return "delivers nothing"
    if not isinstance(flow.demand, Messages):
        return f"starves for {outcome.counts[flow.radio].longest_starved_s:,} s"
    percent = math.floor(1000 * (figures["delivered_share"] or 0)) / 10
    return f"delivers {percent:g}% in time, not {100 * flow.min_delivered:g}%"


def _cause(flow: Flow, free: Run) -> str:
    """`free` is the radio's run alone and with no guard."""
    if not works(flow, free.outcome):
        return "it fails with no guard too"
    worst = max(free.audit.rules.values(), key=lambda rule: rule.peak)
    share = f"{worst.peak:.0%} of {worst.label} at full power"
    if worst.peak > LIMIT:
        return f"its traffic needs more than the whole budget ({share})"
    return f"its traffic fits the budget ({share}), but other radios or its own settings hold it back"


def _need(device: Device, flow: Flow, needs_dbm: float | None) -> tuple[bool, str]:
    """Whether a floor of `needs_dbm` fits, and the same in words."""
    if needs_dbm is None:
        return False, "no power makes its link fast enough"
    need = f"its link needs {needs_dbm:g} dBm"
    if needs_dbm > _full_dbm(flow):
        return False, f"{need}, and the radio has {_full_dbm(flow):g}"
    if fix := _misfit(_with_floors(device, {flow.radio: needs_dbm})):
        return False, f"{need}, and a floor that high cannot fit ({fix[0].lower()}{fix[1:].rstrip('.')})"
    return True, f"{need}, and a floor that high fits"


def _full_dbm(flow: Flow) -> float:
    return max(leg.mode.power_dbm for leg in flow.legs)
