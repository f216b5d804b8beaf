"""Why a product does not work, and what would help. Every remedy is first tried in the simulator."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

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

Progress = Callable[[str, int, None], None]

_STEPS = 63  # down in load, of a tenth each, and in path loss, of 1 dB
_FLOOR_MARGINS_DB = (0, 1, 3, 6)
_RESERVE_MARGIN = 1.5


def advised(
    device: Device,
    traffic: Traffic,
    outcome: Outcome,
    reset_every_us: int | None = None,
    progress: Progress = lambda stage, done, total: None,
) -> dict[str, Service]:
    """As `judge`, with advice for the radios that fail. If none does, nothing more is run."""
    services = judge(device, traffic, outcome)
    failing = {radio: service for radio, service in services.items() if service.works is False}
    if not (failing and isinstance(traffic, Scenario)):
        return services
    scenario = replace(traffic, duration_us=outcome.end_us)
    return services | _Trials(device, scenario, reset_every_us, progress).advise(failing, outcome)


def with_floor(device: Device, floors_dbm: Mapping[str, float]) -> Device:
    """As if the file gave these radios a `floor_dbm`. The others keep theirs."""
    return device.with_modes(lambda mode: replace(mode, floor_dbm=floors_dbm.get(mode.radio, mode.floor_dbm)))


def misfit(device: Device) -> str:
    """Empty if a guard can keep the device's floors and reserves, and else what would fit."""
    try:
        Guard(device)
    except InputError as error:
        return error.fix
    return ""


class _Trials:
    def __init__(
        self, device: Device, scenario: Scenario, reset_every_us: int | None, progress: Progress
    ) -> None:
        self._device = device
        self._scenario = scenario
        self._reset_every_us = reset_every_us
        self._progress = progress

    def advise(self, failing: dict[str, Service], outcome: Outcome) -> dict[str, Service]:
        """A remedy is for all of these radios at once, as they share the budget."""
        flows = [flow for flow in self._scenario.flows if flow.radio in failing]
        if self._works(self._device, self._scenario):  # so the outcome was a bench's
            why = "on the bench, though not in the simulator"
            return {f.radio: failing[f.radio]._replace(why=f"{_fault(f, outcome)} {why}") for f in flows}
        free = {flow.radio: self._unguarded(flow) for flow in flows}
        changes = self._changes(failing, {radio: run.audit.peak for radio, run in free.items()})
        fitting = ((text, device) for text, device in changes if not misfit(device))
        helps = [next((text for text, device in fitting if self._works(device, self._scenario)), "")]
        load, losses_db = self._max_load(), self._max_losses_db(flows)
        helps.append(f"load = {load:g}" if load else "")
        helps.append(_listed("path_loss_db", losses_db))
        found = {}
        for flow in flows:
            needs_dbm = failing[flow.radio].needs_dbm
            floor_fits, need = _need(self._device, flow, needs_dbm)
            found[flow.radio] = failing[flow.radio]._replace(
                why=f"{_fault(flow, outcome)}: {_cause(flow, free[flow.radio])}; {need}",
                floor_fits=floor_fits,
                max_load=load,
                max_path_loss_db=losses_db.get(flow.radio),
                would_help=tuple(filter(None, helps)),
            )
        return found

    def _works(self, device: Device, scenario: Scenario) -> bool:
        self._progress("trying what would help", 0, None)
        every_us = self._reset_every_us
        guard = Resetting(device, every_us) if every_us else Guard(device, take_turns=True)
        outcome = engine.run(device, guard, scenario, self._scenario.duration_us, lambda batch: None)
        verdicts = [works(flow, outcome) for flow in scenario.flows]
        return False not in verdicts and True in verdicts

    def _unguarded(self, flow: Flow) -> Run:
        """This radio alone."""
        device, alone = self._device, replace(self._scenario, flows=(flow,))
        return audited_run(bare(device), Unguarded(device), alone, alone.duration_us, judged_as=device)

    def _changes(self, failing: dict[str, Service], peaks: dict[str, float]) -> Iterator[tuple[str, Device]]:
        """Of the device, the least drastic first. `peaks` are the radios' own shares of the budget."""
        device = self._device
        if (untabled := device.with_backoff({})) != device:
            yield "no back-off tables", untabled
        needs_dbm = {radio: own.needs_dbm for radio, own in failing.items() if own.needs_dbm is not None}
        for margin_db in _FLOOR_MARGINS_DB if needs_dbm.keys() == failing.keys() else ():
            floors_dbm = {radio: dbm + margin_db for radio, dbm in needs_dbm.items()}
            if all(floors_dbm.get(flow.radio, -math.inf) <= _full_dbm(flow) for flow in self._scenario.flows):
                yield _listed("floor_dbm", floors_dbm), with_floor(device, floors_dbm)
        reserves = {radio: math.ceil(100 * _RESERVE_MARGIN * peak) / 100 for radio, peak in peaks.items()}
        if all(0 < share < 1 for share in reserves.values()):
            radios = {name: replace(device.radios[name], reserve=share) for name, share in reserves.items()}
            yield _listed("reserve", reserves), replace(device, radios={**device.radios, **radios})

    def _max_load(self) -> float | None:
        if not (file := self._scenario.file):
            return None

        def is_light(load: float) -> bool:
            lighter = replace(file, data=file.data | {"load": load})
            return self._works(self._device, parse_scenario(lighter, self._device, self._scenario.seed))

        loads = (float(f"{file.data.get('load', 1) * 0.9 ** (step + 1):.2g}") for step in range(_STEPS))
        return _first([load for load in loads if load >= 0.01], is_light)

    def _max_losses_db(self, flows: list[Flow]) -> dict[str, float]:
        def losses_db(less_db: float) -> dict[str, float]:
            return {f.radio: max(max(leg.path_loss_db for leg in f.legs) - less_db, 0) for f in flows}

        def is_near(less_db: float) -> bool:
            most_db = losses_db(less_db)
            nearer = tuple(_within(flow, most_db.get(flow.radio, math.inf)) for flow in self._scenario.flows)
            return self._works(self._device, replace(self._scenario, flows=nearer))

        less_db = _first(range(1, _STEPS + 1), is_near)
        return losses_db(less_db) if less_db else {}


def _first(values: Sequence[float], is_enough: Callable[[float], bool]) -> float | None:
    """By bisection, if even the last will do."""
    if not (values and is_enough(values[-1])):
        return None
    return values[bisect_left(values, True, hi=len(values) - 1, key=is_enough)]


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
    if fix := misfit(with_floor(device, {flow.radio: needs_dbm})):
        return False, f"{need}, and a floor that high cannot fit ({fix[0].lower()}{fix[1:].rstrip('.')})"
    return True, f"{need}, and a floor that high fits"


def _full_dbm(flow: Flow) -> float:
    return max(leg.mode.power_dbm for leg in flow.legs)
