"""Ranks policies over all conditions, from the figures of either simulator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guard.audit.result import Floats
from sim.tuning.objective import Figures, Objective

LEAST_GAIN = 0.95  # over the guard alone, in any condition
ALL = "all"  # in place of a radio, for the score

_COUNTS = ("deadlines_missed", "dropped", "longest_starved_s", "clients_lost")
_CHANCE, _FEW = 0.1, 2  # a share, and then so many messages, seconds or clients
_WORST_WEIGHT = 0.5  # against the mean
_LEAST_RATIO = 1e-3


class Merit(NamedTuple):
    """The higher the better, and each field counts only among equals in those before it."""

    met: float  # minus the shortfall in the requirements
    harmless: float  # minus the harm
    gain: float  # a blend of the mean and the worst logarithm of the ratio to the better baseline


def by_condition(conditions: Sequence[int]) -> Floats:
    """From each trial's condition, the matrix that averages [..., trial] into [..., condition]."""
    members = np.equal.outer(conditions, range(max(conditions) + 1))
    return np.asarray(members / members.sum(axis=0))


def ratios(objective: Objective, scores: Floats, baseline: Floats) -> Floats:
    """How many times better the scores are. Nothing over nothing is 1."""
    better, worse = (scores, baseline) if objective.sign > 0 else (baseline, scores)
    return np.asarray((better + 1e-12) / (worse + 1e-12))


@dataclass(frozen=True)
class Judge:
    """Figures are [..., trial]. The first condition is the scenario as written: requirements are of it."""

    objective: Objective
    means: Floats  # from `by_condition`
    alone: Figures  # of the guard alone
    leads: Floats  # by condition: the better baseline over the guard alone
    allow_harm: bool
    least_gain: float = LEAST_GAIN

    def merits(self, figures: Figures) -> list[Merit]:
        """One for each row of the figures."""
        objective, means = self.objective, self.means
        over_alone = ratios(objective, objective.score(figures) @ means, objective.score(self.alone) @ means)
        logs = np.log((over_alone / self.leads).clip(_LEAST_RATIO, 1 / _LEAST_RATIO))
        gains = (1 - _WORST_WEIGHT) * logs.mean(axis=-1) + _WORST_WEIGHT * logs.min(axis=-1)
        harm = np.zeros_like(gains)
        if not self.allow_harm:
            harm += sum(excess.sum(axis=-1) for *_, excess in self.harms(figures))
            # A short report is worth more than its bytes, so each radio's messages weigh as the whole score.
            for radio, size_bytes in objective.message_bytes.items():
                lost = np.maximum(figures[radio]["deadlines_missed"], figures[radio]["dropped"])
                shares = (lost * size_bytes / figures[radio]["offered_bytes"].clip(1)).clip(0, 1) @ means
                gains = gains - (shares.mean(axis=-1) + shares[..., 0]) / 2
        shortfall = objective.shortfall(figures) @ means[:, 0]
        return list(map(Merit._make, np.array([-shortfall, -harm, gains]).reshape(3, -1).T.tolist()))

    def harms(self, figures: Figures) -> Iterator[tuple[str, str, Floats, Floats, Floats]]:
        """Each radio and figure that no table may spoil: its means, the guard alone's, and the harm, if any.

        As written, no count may rise. The other conditions have a run or two each, so they allow for chance.
        """
        objective, means = self.objective, self.means
        own, alone = (objective.score(each) @ means for each in (figures, self.alone))
        yield ALL, objective.key, own, alone, (self.least_gain - ratios(objective, own, alone)).clip(0)
        is_spread = np.arange(means.shape[1]) > 0
        for radio, by_key in figures.items():
            for key in (key for key in ("works", *_COUNTS) if key in by_key):
                own, alone = ((each[radio][key] @ means).round(6) for each in (figures, self.alone))
                excess = alone - own if key == "works" else own - alone - is_spread * (_CHANCE * alone + _FEW)
                yield radio, key, own, alone, excess.clip(0) / (own + 1)
