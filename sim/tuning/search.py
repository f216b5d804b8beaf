"""A global search over the tables of all radios at once, on the coarse simulator."""

import random
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from sim.scenario.flow import Backlog
from sim.tuning.coarse import estimate
from sim.tuning.judge import Judge, Merit
from sim.tuning.model import Model
from sim.tuning.policy import MAX_PERCENT, MAX_ROWS, Policy, tidy
from sim.tuning.static import Curves
from sim.tuning.work import Work

# Fixed, so that the number of workers cannot change a result.
_BATCH_POLICIES = 40
_ROUND_POLICIES = 80
_PARENTS = 10
# Of the score: what a row must earn while the search goes on, and to be kept in the end
_ROW_WORTH, _KEPT_ROW_WORTH = 2e-4, 1e-3
_CAUTION_PERCENT = 4


def _merits_of(model: Model, judge: Judge, policies: Sequence[Policy]) -> list[Merit]:
    return judge.merits(estimate(model, judge.objective, policies).figures)


class Search:
    def __init__(self, model: Model, judge: Judge, curves: Sequence[Curves], seed: int, work: Work) -> None:
        self._model = model
        self._judge = judge
        self._curves = Curves(*np.mean(curves, axis=0))
        self._work = work
        self._rng = random.Random(seed)
        self._merits: dict[Policy, Merit] = {}

    def start(self, known: Iterable[Policy]) -> None:
        """From these, and from ladders drawn far and wide."""
        ladders = (self._ladder() for _ in range(2 * _ROUND_POLICIES))
        self._try([*map(self._tidy, known), *ladders][: 2 * _ROUND_POLICIES])

    def improve(self) -> None:
        parents = self._ranked()[:_PARENTS]
        children: dict[Policy, None] = {}
        for _ in range(10 * _ROUND_POLICIES):  # a small space runs out of new policies
            child = self._mutant(parents[int(len(parents) * self._rng.random() ** 2)], parents)
            if child not in self._merits and len(children) < _ROUND_POLICIES:
                children[child] = None
        self._try(children)

    def finalists(self) -> list[Policy]:
        """The best, and then more careful ones.

        The model is least exact when budget is nearly out, and about the fate of single messages.
        """
        best, flows = self._pruned(self._ranked()[0]), self._model.flows
        sooner = self._tidy([[(p - _CAUTION_PERCENT, step) for p, step in table] for table in best])
        is_bulk = [isinstance(flows[slot % len(flows)].demand, Backlog) for slot in range(len(best))]
        bulk_only = tuple(table if kept else () for table, kept in zip(sooner, is_bulk, strict=True))
        halved = (
            self._tidy([[(p, step // 2) for p, step in table] for table in own]) for own in (best, bulk_only)
        )
        return [policy for policy in dict.fromkeys([best, sooner, bulk_only, *halved]) if any(policy)]

    def _try(self, policies: Iterable[Policy]) -> None:
        new = [policy for policy in dict.fromkeys(policies) if policy not in self._merits]
        parts = [new[start : start + _BATCH_POLICIES] for start in range(0, len(new), _BATCH_POLICIES)]
        found = self._work.map(partial(_merits_of, self._model, self._judge), parts)
        self._merits.update(zip(new, (merit for part in found for merit in part), strict=True))

    def _ranked(self) -> list[Policy]:
        return sorted(self._merits, key=lambda policy: self._rank(policy, _ROW_WORTH), reverse=True)

    def _rank(self, policy: Policy, row_worth: float) -> Merit:
        merit = self._merits[policy]
        return merit._replace(gain=merit.gain - row_worth * sum(map(len, policy)))

    def _pruned(self, policy: Policy) -> Policy:
        """Without the rows that earn next to nothing, as each also takes margin from a link."""

        def without(gone: Sequence[tuple[int, tuple[int, int]]]) -> Policy:
            return tuple(tuple(row for row in t if (s, row) not in gone) for s, t in enumerate(policy))

        rows = [(slot, row) for slot, table in enumerate(policy) for row in table]
        self._try(without([row]) for row in rows)
        rows.sort(key=lambda row: self._merits[without([row])], reverse=True)
        shorter = [without(rows[:count]) for count in range(len(rows), -1, -1)]
        self._try(shorter)
        return max(shorter, key=lambda policy: self._rank(policy, _KEPT_ROW_WORTH))

    def _tidy(self, tables: Sequence[Iterable[tuple[int, int]]]) -> Policy:
        return tuple(map(tidy, tables, self._model.useful_steps))

    def _ladder(self) -> Policy:
        """Budget gets dearer as it runs out, and at each price every radio takes its most profitable step.

        That moves all radios together, which changes to single rows cannot. Each state has its own prices.
        """
        rng, (worth, exposure), flows = self._rng, self._curves, len(self._model.flows)
        is_priced = rng.random() < 0.75  # prices miss what one radio's waiting costs another
        tables = []
        for first_slot in range(0, len(self._model.slots), flows):
            rows = rng.randint(1, MAX_ROWS)
            first = rng.choice([0, rng.uniform(0, 100), rng.uniform(50, 100)])
            percents = sorted([first, *(100 - (100 - first) * rng.random() ** 1.5 for _ in range(rows - 1))])
            # At a price of 1, the exposure of full power costs as much as its whole score.
            prices = sorted(10 ** rng.uniform(-0.7, 0.7) for _ in range(rows))
            for flow in range(flows):
                deepest = self._model.useful_steps[first_slot + flow][-1]
                if is_priced:
                    profits = worth[flow, : deepest + 1] - np.outer(prices, exposure[flow, : deepest + 1])
                    steps = profits.argmax(axis=1).tolist()
                else:
                    steps = sorted(rng.randint(0, deepest) for _ in range(rows)) if rng.random() < 0.6 else []
                tables.append(list(zip(map(int, percents), steps, strict=False)))
        return self._tidy(tables)

    def _mutant(self, parent: Policy, parents: Sequence[Policy]) -> Policy:
        rng = self._rng
        tables = [list(table) for table in parent]
        for _ in range(rng.randint(1, 3)):
            slot, move = rng.randrange(len(tables)), rng.random()
            table, shift = tables[slot], round(rng.gauss(0, rng.choice([2, 6, 15])))
            row = rng.randrange(len(table)) if table else None
            if move < 0.15:
                tables[slot] = list(rng.choice([*parents, self._ladder()])[slot])
            elif move < 0.3 or row is None:
                percent = rng.randint(0, MAX_PERCENT)
                donor = self._ladder()[slot] or ((0, rng.randint(0, self._model.useful_steps[slot][-1])),)
                table.append((percent, rng.choice(donor)[1]))
            elif move < 0.4:
                del table[row]
            elif move < 0.55:
                table[row] = table[row][0] + shift, table[row][1]
            elif move < 0.75:  # radios with the same row are usually alike, so they move together
                old, new = table[row], (table[row][0], table[row][1] + rng.choice([-4, -2, -1, 1, 2, 4]))
                tables = [[new if each == old else each for each in own] for own in tables]
            else:
                near, reach = table[row][0], rng.choice([0, 8, 100])
                tables = [[(p + shift * (abs(p - near) <= reach), step) for p, step in own] for own in tables]
        return self._tidy(tables)
