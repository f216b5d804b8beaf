"""A sweep, checked before its first run."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from guard import Device, InputError
from guard.errors import key_path
from guard.files.device_file import parse_device, read_device_file
from guard.files.toml import TomlFile
from sim.loading import is_scenario, load_traffic
from sim.scenario import Scenario, read_scenario_file
from sim.scenario.reader import ScenarioLike
from sim.sweep.grid import MAX_RUNS, parse_axis
from sim.sweep.keys import KeyPath, Places, altered, resolve
from sim.sweep.point import Point, Recording, Settings

MAX_RECORDING_BYTES = 32 * 2**20  # every run is sent a copy
_JOURNAL = "0.1.0"  # the release that set the format: a journal outlives an upgrade


class Axis(NamedTuple):
    key: str
    values: list[Any]
    places: Places


class Case(NamedTuple):
    values: tuple[Any, ...]  # by axis
    seed: int


@dataclass(frozen=True)
class Plan:
    name: str
    device: TomlFile
    traffic: TomlFile | Recording | None
    axes: list[Axis]
    seeds: range
    settings: Settings

    def cases(self) -> list[Case]:
        """The first axis changes slowest, and the seed fastest."""
        grid = product(*(axis.values for axis in self.axes))
        return [Case(values, seed) for values in grid for seed in self.seeds]

    def point(self, case: Case) -> Point:
        changes: dict[bool, list[tuple[KeyPath, Any]]] = {False: [], True: []}
        for axis, value in zip(self.axes, case.values, strict=True):
            changes[axis.places.in_scenario] += [(path, value) for path in axis.places.paths]
        traffic = altered(self.traffic, changes[True]) if isinstance(self.traffic, TomlFile) else self.traffic
        return Point(
            altered(self.device, changes[False]), traffic, case.seed, self.settings, bool(changes[False])
        )

    def fingerprint(self) -> str:
        """Of all that decides a case's result. Values and seeds may change, and comments in the files."""
        traffic: object = self.traffic.data if isinstance(self.traffic, TomlFile) else None
        if isinstance(self.traffic, Recording):
            traffic = hashlib.sha256(self.traffic.content).hexdigest()
        inputs = [_JOURNAL, self.device.data, traffic, [axis.places for axis in self.axes], self.settings]
        return hashlib.sha256(json.dumps(inputs, default=str).encode()).hexdigest()

    def idle_keys(self) -> list[str]:
        """Keys whose values all give the same device and traffic, with the others at either end."""
        idle = []
        for index, axis in enumerate(self.axes):
            ends = [[other.values[end] for other in self.axes] for end in (0, -1)]
            cases = [(end, (*end[:index], value, *end[index + 1 :])) for end in ends for value in axis.values]
            with suppress(InputError):
                if len(axis.values) > 1 and all(self._parse(end) == self._parse(case) for end, case in cases):
                    idle.append(axis.key)
        return idle

    def devices(self, points: Iterable[Sequence[Any]]) -> list[Device]:
        """Those at these points of the grid, but only one for points that differ in the scenario alone."""
        own = [index for index, axis in enumerate(self.axes) if not axis.places.in_scenario]
        distinct = {repr([values[index] for index in own]): values for values in points}
        return [self._parse(values)[0] for values in distinct.values()]

    def _parse(self, values: Sequence[Any]) -> tuple[Device, Scenario | None]:
        return self.point(Case(tuple(values), 0)).parse()


def plan_sweep(
    device_name: str | PathLike[str] | TomlFile,
    traffic_name: ScenarioLike | None,
    vary: Sequence[str],
    seeds: range,
    settings: Settings,
) -> Plan:
    """`vary` holds `KEY=VALUES`. Raises InputError for a wrong key, or if no point of the grid is valid."""
    file = device_name if isinstance(device_name, TomlFile) else read_device_file(device_name)
    device = parse_device(file, distance_cm=settings.distance_cm, rules=settings.rules)
    traffic = _traffic(traffic_name, device, settings)
    scenario = traffic if isinstance(traffic, TomlFile) else None
    axes = [Axis(key, values, resolve(key, file, scenario)) for key, values in map(parse_axis, vary)]
    _check_overlap(axes)
    if len(seeds[:2]) > 1 and scenario is None:
        raise InputError("only a scenario depends on the seed", "Name one with --traffic.", place="--seeds")
    runs = (seeds.stop - seeds.start) * math.prod(len(axis.values) for axis in axes)
    if runs > MAX_RUNS:
        cause = f"the sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}"
        raise InputError(cause, "Take fewer values or seeds, or split it.", place="--vary")
    plan = Plan(device.name, file, traffic, axes, seeds, settings)
    _check_some_point(plan)
    return plan


def _traffic(name: ScenarioLike | None, device: Device, settings: Settings) -> TomlFile | Recording | None:
    load_traffic(name, device, playback=settings.playback)  # for its errors
    if name is None:
        return None
    if isinstance(name, Mapping) or is_scenario(name):
        return read_scenario_file(name)
    name = fspath(name)
    if Path(name).stat().st_size > MAX_RECORDING_BYTES:
        cause = f"is over {MAX_RECORDING_BYTES >> 20} MiB, the most that a sweep sends with each run"
        raise InputError(cause, "Sweep a part of it, or import the capture first.", name)
    return Recording(name, Path(name).read_bytes())


def _check_overlap(axes: list[Axis]) -> None:
    for one, other in combinations(axes, 2):
        for a, b in product(one.places.paths, other.places.paths):
            if one.places.in_scenario == other.places.in_scenario and a[: len(b)] == b[: len(a)]:
                cause = f"{one.key} and {other.key} both set {key_path(max(a, b, key=len))}"
                raise InputError(cause, "Give all its values in one option.", place="--vary")


def _check_some_point(plan: Plan) -> None:
    first = None
    for case in plan.cases()[:: len(plan.seeds)]:
        try:
            plan.point(case).parse()
        except InputError as error:
            first = first or error
        else:
            return
    raise InputError(f"no point of the grid is valid. The first: {first}", place="--vary")
