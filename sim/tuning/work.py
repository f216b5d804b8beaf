"""The tuner's work on the pool, and its runs of the full simulator."""

from collections.abc import Callable, Sequence

import numpy as np

from guard import Device
from sim.parallel import Item, Pool, Result
from sim.scenario import Scenario
from sim.service import all_work, works
from sim.simulation import Run, audited_run
from sim.tuning.objective import Figures

Progress = Callable[[str, int, int], None]  # the stage, and how much of it is done

_REPORTS = 10  # in a stage, as each is a line in a log


class Work:
    def __init__(self, pool: Pool, progress: Progress) -> None:
        self.progress = progress
        self._pool = pool
        self._runs: dict[str, Run] = {}

    def map(self, function: Callable[[Item], Result], items: Sequence[Item], stage: str = "") -> list[Result]:
        """In order. Progress is shown if the stage has a name."""
        results: dict[int, Result] = {}
        if stage and items:
            self.progress(stage, 0, len(items))
        for index, result in self._pool.map(function, items):
            if isinstance(result, Exception):
                raise result
            results[index] = result
            if stage and len(results) * _REPORTS // len(items) > (len(results) - 1) * _REPORTS // len(items):
                self.progress(stage, len(results), len(items))
        return [results[index] for index in range(len(items))]

    def simulate(self, stage: str, cases: Sequence[tuple[Device, Scenario]]) -> list[Run]:
        """With the exact audit. Cases that come to the same are run once."""
        new = {repr(case): case for case in cases if repr(case) not in self._runs}
        self._runs.update(zip(new, self.map(_simulate, list(new.values()), stage), strict=True))
        return [self._runs[repr(case)] for case in cases]


def figures_of(runs: Sequence[Run]) -> Figures:
    """[run]. A latency is None only if no message came, or all were dropped, which the objective counts."""
    return {
        radio: {key: np.array([run.outcome.figures[radio][key] or 0 for run in runs], float) for key in own}
        for radio, own in runs[0].outcome.figures.items()
    }


def works_in(run: Run) -> bool | None:
    return all_work(
        None if own["works"] is None else bool(own["works"]) for own in run.outcome.figures.values()
    )


def _simulate(case: tuple[Device, Scenario]) -> Run:
    device, scenario = case
    run = audited_run(device, None, scenario, scenario.duration_us)
    for flow in scenario.flows:
        figures, counts = run.outcome.figures[flow.radio], run.outcome.counts[flow.radio]
        figures |= {"works": works(flow, run.outcome), "longest_starved_s": counts.longest_starved_s}
    return run
