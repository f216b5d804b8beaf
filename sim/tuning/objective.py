"""What a tuner is to achieve, as a function of the figures of a run."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guard import InputError
from guard.audit.result import Floats
from guard.errors import require_known
from sim.scenario import Scenario
from sim.scenario.flow import Messages
from sim.scenario.sources import PERCENTILES

Figures = Mapping[str, Mapping[str, Floats]]  # by radio and JSON key; the arrays have one shape

BYTES = "delivered_bytes"
GOALS = {"bytes": BYTES} | {f"latency-p{percent}": f"latency_p{percent}_ms" for percent in PERCENTILES}
_WANTED = (BYTES, "throughput_mbps")
_OF_MESSAGES = (*list(GOALS.values())[1:], "dropped", "deadlines_missed")
_KEYS = (*_WANTED, *_OF_MESSAGES, "longest_outage_s")


class Requirement(NamedTuple):
    radio: str
    key: str
    limit: float  # a floor for what is wanted, and else a ceiling

    def __str__(self) -> str:
        return f"{self.radio}.{self.key}{'>=' if self.key in _WANTED else '<='}{self.limit:g}"


@dataclass(frozen=True)
class Objective:
    key: str
    weights: Mapping[str, float]  # of the radios that count
    requirements: tuple[Requirement, ...]
    message_bytes: Mapping[str, int]
    duration_ms: float

    @property
    def sign(self) -> int:
        """1 if a higher score is better, and -1 if a lower is."""
        return 1 if self.key == BYTES else -1

    def keys_of(self, radio: str) -> set[str]:
        """The figures of this radio that matter."""
        return {need.key for need in self.requirements if need.radio == radio} | (
            {self.key} if radio in self.weights else set()
        )

    def parts(self, figures: Figures) -> dict[str, Floats]:
        """Each radio's part of the score: a weighted sum of bytes, or a weighted mean of latencies."""
        if self.key == BYTES:
            return {radio: weight * figures[radio][BYTES] for radio, weight in self.weights.items()}
        total = sum(self.weights.values())
        return {
            radio: w / total * self._figure(radio, self.key, figures) for radio, w in self.weights.items()
        }

    def score(self, figures: Figures) -> Floats:
        return np.asarray(sum(self.parts(figures).values()))

    def shortfall(self, figures: Figures, radio: str | None = None) -> Floats:
        """By how much the requirements are missed: all of them, or those of one radio."""
        none = np.zeros_like(next(iter(figures.values()))[BYTES])
        return sum(
            (self.missed_by(need, figures) for need in self.requirements if radio in (None, need.radio)), none
        )

    def missed_by(self, need: Requirement, figures: Figures) -> Floats:
        """As a share of the limit; 0 where it is met."""
        excess = self._figure(need.radio, need.key, figures) - need.limit
        return np.maximum(-excess if need.key in _WANTED else excess, 0) / (need.limit or 1)

    def _figure(self, radio: str, key: str, figures: Figures) -> Floats:
        """Dropping the slow messages must not pay: drops beyond the percentile's tail wait the whole run."""
        own = figures[radio]
        if not key.startswith("latency"):
            return own[key]
        tail = 1 - int(re.sub(r"\D", "", key)) / 100
        dropped = own["dropped"] * self.message_bytes[radio] / np.maximum(own["offered_bytes"], 1)
        return own[key] + self.duration_ms * np.maximum(dropped - tail, 0)


def parse_objective(
    scenario: Scenario, goal: str = "bytes", weights: Sequence[str] = (), requirements: Sequence[str] = ()
) -> Objective:
    """Weights read "wifi=2", and requirements "bt.deadlines_missed=0". Raises InputError."""
    require_known(goal, GOALS, f"unknown objective '{goal}'", place="--objective")
    sizes = {f.radio: f.demand.size_bytes for f in scenario.flows if isinstance(f.demand, Messages)}
    by_radio = {f.radio: 1.0 for f in scenario.flows if goal == "bytes" or f.radio in sizes}
    if not by_radio:
        fix = "Give a radio periodic, poisson or file traffic, or tune for bytes."
        raise InputError(f"no radio of {scenario.name} has a latency", fix, place="--objective")
    for text in weights:
        radio, is_given, number = text.rpartition("=")
        if not is_given:
            raise InputError(f"'{text}' is not a weight", "Write RADIO=NUMBER.", place="--weight")
        weight = _number(number, "--weight")
        _check(scenario, radio.strip(), GOALS[goal] if weight else BYTES, "--weight")
        by_radio[radio.strip()] = weight
    if not any(by_radio.values()):
        raise InputError("every weight is 0", "Let at least one radio count.", place="--weight")
    counted = {radio: weight for radio, weight in by_radio.items() if weight}
    needs = tuple(_requirement(scenario, text) for text in requirements)
    return Objective(GOALS[goal], counted, needs, sizes, scenario.duration_us / 1000)


def _requirement(scenario: Scenario, text: str) -> Requirement:
    match = re.fullmatch(r"\s*(.+)\.(\w+)\s*(<=|>=|=)([^=]+)", text)
    if not match:
        fix = "Write RADIO.FIGURE=LIMIT, such as bt.deadlines_missed=0."
        raise InputError(f"'{text}' is not a requirement", fix, place="--require")
    radio, key, sign, number = match.groups()
    require_known(key, _KEYS, f"unknown figure '{key}'", place="--require")
    proper = ">=" if key in _WANTED else "<="
    if sign not in ("=", proper):
        raise InputError(f"'{text}' asks for a worse result", f"Use {proper} or =.", place="--require")
    _check(scenario, radio, key, "--require")
    return Requirement(radio, key, _number(number, "--require"))


def _check(scenario: Scenario, radio: str, key: str, place: str) -> None:
    demands = {flow.radio: flow.demand for flow in scenario.flows}
    require_known(radio, demands, f"no radio '{radio}' has traffic", place=place)
    demand = demands[radio]
    if key in _OF_MESSAGES and not isinstance(demand, Messages):
        fix = "Only periodic, poisson and file traffic has it; use longest_outage_s or throughput_mbps."
        raise InputError(f"{radio} has no {key}", fix, place=place)
    if key == "deadlines_missed" and isinstance(demand, Messages) and not demand.deadline_us:
        raise InputError(f"{radio} has no deadline", "Give it deadline_ms in the scenario.", place=place)


def _number(text: str, place: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (number == 0 or 1e-18 <= number <= 1e18):
        fix = "Give 0 or a positive number, with a decimal point and no unit."
        raise InputError(f"'{text}' is not allowed", fix, place=place)
    return number
