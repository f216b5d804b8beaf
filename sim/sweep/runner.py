"""Runs what the journal does not hold yet."""

from collections import Counter
from collections.abc import Callable, Iterator

from guard import InputError
from sim.parallel import open_pool
from sim.sweep.journal import Journal
from sim.sweep.plan import Plan
from sim.sweep.point import WARNINGS, Figures, kind_of, measure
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

    measured = [journal.get(case) for case in cases]
    rows = [
        Row(*case, found.figures if found else {}, errors.get(index, ""))
        for index, (case, found) in enumerate(zip(cases, measured, strict=True))
    ]
    warnings = [*_doubts(plan, journal), *_gathered([found.warnings if found else [] for found in measured])]
    devices = plan.devices(row.values for row in rows if not row.error)
    return Results([axis.key for axis in plan.axes], rows, resumed, warnings, crashed, devices)


def _doubts(plan: Plan, journal: Journal) -> Iterator[str]:
    for key in plan.idle_keys():
        yield f"{key} has no effect: it is overridden, or nothing here uses it"
    if journal.is_stale:
        kept = f". It is kept as {journal.backup}" if journal.backup else ""
        yield f"the inputs have changed since {journal.path} was written, so its runs were not used{kept}"


def _gathered(by_run: list[list[str]]) -> Iterator[str]:
    """Each warning once, with how many runs gave it. Lesser kinds never crowd graver ones out."""
    counts = Counter(text for own in by_run for text in dict.fromkeys(own))
    kinds = {(text, kind_of(text)) for own in by_run for text in own}
    for name, kind in WARNINGS.items():
        found = [(text, counts.pop(text)) for text, _ in counts.most_common() if (text, name) in kinds]
        for text, count in found[:_MAX_WARNINGS]:
            yield kind(f"{text}" if count == len(by_run) else f"in {count:,} of {len(by_run):,} runs: {text}")
        if found[_MAX_WARNINGS:]:
            yield kind(f"{len(found) - _MAX_WARNINGS:,} rarer ones are left out")
