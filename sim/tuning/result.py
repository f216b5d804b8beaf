"""What a tuning found."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from guard import Device
from guard.device import BackoffRow
from guard.rules import LIMIT
from sim.scenario import Scenario
from sim.simulation import Run
from sim.tuning.judge import ALL
from sim.tuning.objective import Objective

Tables = Mapping[str, tuple[BackoffRow, ...]]  # by radio


class Seeds(NamedTuple):
    search: list[int]
    pick: list[int]  # empty: the candidates are checked on the held-out seeds
    held_out: list[int]


@dataclass(frozen=True)
class Score:
    """One value for each held-out seed."""

    values: list[float]

    @property
    def mean(self) -> float:
        return statistics.fmean(self.values)

    @property
    def spread(self) -> float:
        """The standard deviation from seed to seed."""
        return statistics.stdev(self.values) if len(self.values) > 1 else 0.0


class Harm(NamedTuple):
    """A figure that is worse with the tuned tables than with the guard alone."""

    radio: str
    key: str
    tuned: float
    alone: float

    def __str__(self) -> str:
        if self.key == "works":
            return f"{self.radio} stops working"
        name = "the score" if self.radio == ALL else f"{self.radio}.{self.key}"
        return f"{name} is {self.tuned:,.10g}, against {self.alone:,.10g} with the guard alone"


@dataclass(frozen=True)
class Cell:
    """One condition, on seeds that the search never saw. A gain is over 1 if it is for the better.

    No gain is claimed over static caps that have lost a link, nor over a score of nothing.
    """

    load: float
    loss_db: float
    scores: dict[str, float]  # by policy; no "static" if no caps comply
    caps_db: dict[str, float] | None  # the best static caps for this condition
    lost: list[str]  # the radios whose links those take down
    harms: list[Harm]
    peak: float
    sign: int  # of the objective
    works: bool | None = None  # with the tuned tables

    def gain(self, policy: str, baseline: str) -> float | None:
        if "static" in (policy, baseline) and (self.lost or "static" not in self.scores):
            return None
        better, worse = [self.scores[policy], self.scores[baseline]][:: self.sign]
        return better / worse if worse else None

    @property
    def better_baseline(self) -> str:
        return "static" if (self.gain("static", "full_power") or 0) > 1 else "full_power"

    @property
    def ratio(self) -> float | None:
        """The tuned tables over the better baseline."""
        return self.gain("tuned", self.better_baseline)


@dataclass(frozen=True)
class Tuning:
    """Policies are "tuned", "static" and "full_power", and "current" for the device's own tables.

    All but `cells` is of the scenario as written.
    """

    device: Device
    scenario: Scenario
    objective: Objective
    seeds: Seeds
    winner: str  # what "tuned" is: "search", or the baseline that the search did not beat
    tables: dict[str, Tables]  # by policy, in the default state; no "static" if no caps comply
    runs: dict[str, list[Run]]  # by policy and held-out seed
    scores: dict[str, Score]  # by policy, and "bound" if the objective has one
    unmet: dict[str, list[str]]  # by policy: the requirements missed on any held-out seed
    warnings: list[str]
    devices: dict[str, Device] = field(default_factory=dict)  # by policy, with its tables for every state
    written: Cell | None = None
    cells: list[Cell] = field(default_factory=list)  # by load and then path loss; none with no spread
    fading_db: dict[str, float] = field(default_factory=dict)  # of the cells, by radio
    suggested_floors_dbm: dict[str, float] = field(default_factory=dict)  # by radio, if the device has none
    retreat: str = ""  # the harm for which bolder tables were given up

    @property
    def before(self) -> str:
        """The policy of the device as it came."""
        return "current" if "current" in self.runs else "full_power"

    @property
    def compliant(self) -> bool:
        in_cells = all(cell.peak <= LIMIT for cell in self.cells)
        return in_cells and all(run.audit.compliant for runs in self.runs.values() for run in runs)
