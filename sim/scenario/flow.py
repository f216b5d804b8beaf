"""What a scenario asks of one radio. It depends on the seed and on nothing that the guard does."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from statistics import NormalDist
from typing import NamedTuple

from guard.device import Mode
from guard.units import STEP_DB, US_PER_S
from sim.link import Link, rates_of
from sim.link.rates import Phy

NEVER_US = 2**62
MIN_GAP_US = 10  # between messages
FADING_US = 10 * US_PER_S  # the correlation time, unless a scenario gives one

_FADES_PER_CORRELATION = 5


@dataclass(frozen=True)
class Backlog:
    """Endless data during spells. Spells and pauses are exponentially distributed."""

    mean_on_us: float = math.inf
    on_share: float = 1.0

    def spells_us(self, rng: random.Random) -> Iterator[tuple[int, int]]:
        """Start and end of each, without end."""
        if self.on_share >= 1:
            yield 0, NEVER_US
        elif self.on_share:
            mean_off_us = self.mean_on_us * (1 / self.on_share - 1)
            start_us = 0 if rng.random() < self.on_share else _draw_us(rng, mean_off_us)
            while start_us < NEVER_US:
                end_us = start_us + _draw_us(rng, self.mean_on_us)
                yield start_us, end_us
                start_us = end_us + _draw_us(rng, mean_off_us)


@dataclass(frozen=True)
class Messages:
    """At the times `at_us` if there are any, or else every `gap_us`, exactly or on average."""

    size_bytes: int
    deadline_us: int | None
    queue_messages: int
    at_us: tuple[int, ...] = ()
    gap_us: float = 0
    is_poisson: bool = False

    def arrivals_us(self, rng: random.Random) -> Iterator[int]:
        if self.at_us:
            yield from self.at_us
        elif self.is_poisson:
            time_us = 0.0
            while True:
                time_us -= self.gap_us * math.log(1 - rng.random())
                yield int(time_us)
        else:
            yield from map(int, count(rng.random() * self.gap_us, self.gap_us))


class Leg(NamedTuple):
    """What holds for a radio from one change to the next."""

    start_us: int
    end_us: int
    state: str
    mode: Mode
    path_loss_db: float
    phy: Phy


@dataclass(frozen=True)
class Flow:
    radio: str
    demand: Backlog | Messages
    dice: str  # flows with the same draw the same numbers
    inbound: bool
    legs: tuple[Leg, ...]
    fading_db: float | None = None  # None if the scenario does not say
    fading_us: int = FADING_US
    beacon_us: int | None = None
    sensitivity_db: float = 0
    min_delivered: float = 0.95

    def rng(self, seed: int) -> random.Random:
        return random.Random(f"{seed} {self.dice}")

    def link(self, leg: Leg, max_burst_us: int) -> Link:
        return _link(leg.mode, leg.phy, leg.path_loss_db - self.sensitivity_db, max_burst_us, self.inbound)

    @property
    def fade_us(self) -> int:
        """How long each value of the shadowing lasts."""
        return self.fading_us // _FADES_PER_CORRELATION

    def fades_db(self, seed: int) -> Iterator[float]:
        """Log-normal shadowing whose correlation falls exponentially with time, in whole power steps."""
        rng, normal = random.Random(f"{seed} fading {self.radio}"), NormalDist()
        kept = math.exp(-1 / _FADES_PER_CORRELATION)
        level = normal.inv_cdf(rng.random() or 0.5)
        while True:
            yield STEP_DB * round(level * (self.fading_db or 0) / STEP_DB)
            level = kept * level + math.sqrt(1 - kept**2) * normal.inv_cdf(rng.random() or 0.5)

    def faded_legs(self, seed: int) -> Iterator[Leg]:
        """The legs, cut wherever the shadowing changes their path loss."""
        if not self.fading_db:
            yield from self.legs
            return
        fades = zip(count(self.fade_us, self.fade_us), self.fades_db(seed))
        until_us, fade_db = next(fades)
        for start_us, end_us, state, mode, loss_db, phy in self.legs:
            while start_us < end_us:
                if start_us == until_us:
                    until_us, fade_db = next(fades)
                yield Leg(start_us, min(end_us, until_us), state, mode, loss_db + fade_db, phy)
                start_us = min(end_us, until_us)


@lru_cache(maxsize=2048)
def _link(mode: Mode, phy: Phy, loss_db: float, max_burst_us: int, inbound: bool) -> Link:
    return Link(mode, rates_of(*phy), loss_db, max_burst_us, inbound)


def _draw_us(rng: random.Random, mean_us: float) -> int:
    """Only `random()` is promised to repeat from one version of Python to the next."""
    return 1 + int(-mean_us * math.log(1 - rng.random()))
