"""Runs what the journal does not hold yet."""

from collections import Counter
from collections.abc import Callable

from guard import InputError
from sim.parallel import open_pool
from sim.sweep.journal import Journal
from sim.sweep.plan import Plan
from sim.sweep.point import Figures, measure
from sim.sweep.results import Results, Row

_MAX_WARNINGS = 10


def run_sweep(
    plan: Plan,
    journal: Journal,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int, Figures], None] = lambda done, total, figures: None,
) -> Results:
    """A run that fails gets a row that says why. It is not journalled, so the next sweep tries it again."""
    cases = plan.cases()
    wanted = [index for index, case in enumerate(cases) if journal.get(case) is None]
    resumed = len(cases) - len(wanted)
    errors, crashed = {}, 0
    progress(resumed, len(cases), {})
    with open_pool(jobs if scheduler is not None or len(wanted) > 1 else 1, scheduler) as pool:
        finished = pool.map(measure, (plan.point(cases[index]) for index in wanted))
        for done, (position, result) in enumerate(finished, resumed + 1):
            if isinstance(result, Exception):
                kind = "" if isinstance(result, InputError) else f"{type(result).__name__}: "
                errors[wanted[position]] = f"{kind}{result}"
                crashed += bool(kind)
            else:
                journal.add(cases[wanted[position]], result)
            progress(done, len(cases), {} if isinstance(result, Exception) else result.figures)

    rows = []
    doubts: Counter[str] = Counter()
    for index, case in enumerate(cases):
        measured = journal.get(case)
        rows.append(Row(*case, measured.figures if measured else {}, errors.get(index, "")))
        doubts.update(measured.warnings if measured else ())
    warnings = [f"{key} has no effect: it is overridden, or nothing here uses it" for key in plan.idle_keys()]
    if journal.is_stale:
        warnings.append(
            f"the inputs have changed since {journal.path} was written, so its runs were not used"
        )
    for doubt, count in doubts.most_common(_MAX_WARNINGS):
        warnings.append(doubt if count == len(rows) else f"in {count:,} of {len(rows):,} runs: {doubt}")
    if len(doubts) > _MAX_WARNINGS:
        warnings.append(f"{len(doubts) - _MAX_WARNINGS:,} rarer warnings are left out")
    return Results([axis.key for axis in plan.axes], rows, resumed, warnings, crashed)
