"""The cases of a device, and what its guard does in each after a fresh boot."""

from collections.abc import Collection
from dataclasses import dataclass
from random import Random

import numpy as np

from guard import Device, InputError
from guard.audit import AuditResult
from guard.audit.result import Floats
from guard.budgets import Budget, budgets_of
from guard.log import Batch, Row
from sim.logs.judge import Spans
from sim.simulation import audited_run
from sim.tally import Counts
from sim.traffic.schedule import Schedule
from sim.validation.rolling import STEP_US, rolling
from sim.worstcase import sequences
from sim.worstcase.aim import aim_at
from sim.worstcase.sequences import Sequence

_LONGEST_WINDOW_S = 3600  # nobody meters a day at 100 ms
_MAX_BURSTS = 2_000_000  # of one case
_FAMILIES = (
    sequences.start_up,
    sequences.random_power,
    sequences.varying_power,
    sequences.switches,
    sequences.coverage,
)


@dataclass(frozen=True)
class Case:
    name: str
    about: str
    steps: list[tuple[Row, str]]  # the schedule's rows, each with its label
    switches: list[tuple[int, str]]  # time and label

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.name, [row for row, _ in self.steps])


@dataclass(frozen=True)
class Expected:
    """The dictionaries are by radio, of those that the case uses."""

    case: Case
    audit: AuditResult
    counts: dict[str, Counts]
    asked: dict[str, Spans]
    sent: dict[str, Spans]
    times_us: Floats  # the end of each 100 ms
    budget: Budget  # the one that the case fills most
    shares: dict[str, Floats]  # of that budget

    @property
    def ratio(self) -> Floats:
        return np.asarray(sum(self.shares.values()))

    def at(self, device: Device, steps: int, radios: Collection[str]) -> dict[str, Spans]:
        """`sent`, with these radios lowered from the top of their tolerance: 1 is nominal, 2 the bottom."""
        return {radio: own.raised(device, -steps * (radio in radios)) for radio, own in self.sent.items()}

    def lowered(self, device: Device, steps: int, radios: Collection[str]) -> Floats:
        """The ratio with the powers of `at`."""
        shares = rolling(device, self.budget, self.at(device, steps, radios), self.times_us)
        return np.asarray(sum(shares.values()))

    @property
    def longest_starved_s(self) -> int:
        return max(count.longest_starved_s for count in self.counts.values())


def averaged_budgets(device: Device) -> list[Budget]:
    """Those that hold a rolling mean of power. Raises InputError if there is none."""
    budgets = [
        budget
        for budget in budgets_of(device)
        if not (budget.is_airtime or budget.envelope) and budget.windows_s[-1] <= _LONGEST_WINDOW_S
    ]
    if not budgets:
        cause = "no rule averages this device's power over an hour or less, so there is nothing to validate"
        raise InputError(cause, "Limits on airtime are tested by `txguard worst-case`.", device.file)
    return budgets


def cases_of(device: Device, seed: int) -> list[Case]:
    aim = aim_at(device, averaged_budgets(device))
    return [_case(device, sequence) for family in _FAMILIES for sequence in family(device, aim, Random(seed))]


def expect(device: Device, case: Case) -> Expected:
    schedule, batches = case.schedule, [Batch.from_rows([])]
    run = audited_run(device, None, schedule, schedule.duration_us, batches.append)
    log, asked = Batch(*map(np.concatenate, zip(*batches, strict=True))), Batch.from_rows(schedule.rows)
    radios = schedule.radios(device)
    sent = {radio: Spans.of(device, log, [radio]) for radio in radios}
    times_us = np.arange(STEP_US, schedule.duration_us + 1, STEP_US, dtype=np.float64)
    budget, shares = max(
        ((budget, rolling(device, budget, sent, times_us)) for budget in averaged_budgets(device)),
        key=lambda found: np.max(sum(found[1].values())),
    )
    return Expected(
        case=case,
        audit=run.audit,
        counts={radio: run.outcome.counts[radio] for radio in radios},
        asked={radio: Spans.of(device, asked, [radio]) for radio in radios},
        sent=sent,
        times_us=times_us,
        budget=budget,
        shares=shares,
    )


def _case(device: Device, sequence: Sequence) -> Case:
    steps, switches, now_us, bursts = [], [], 0, 0
    for step in sequence.steps:
        for_us = STEP_US * max(round(step.for_us / STEP_US), 1)
        if step.is_switch:
            switches.append((now_us, step.label))
        for stream in step.streams:
            steps.append(((now_us, for_us, stream.mode, step.state, stream.power_dbm(device)), step.label))
            bursts += for_us // stream.duration_us
        now_us += for_us
    if bursts > _MAX_BURSTS:
        cause = f"the case {sequence.name} would take {bursts:,} bursts, and at most {_MAX_BURSTS:,} are run"
        raise InputError(cause, "Raise max_burst_ms.", device.file)
    return Case(sequence.name, sequence.about, steps, switches)
