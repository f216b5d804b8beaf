"""A run of traffic through the guard, judged by the audit, beside the same traffic with no guard."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from guard import Device, Guard
from guard.audit import Audit, AuditResult
from guard.budgets import budgets_of, longest_window_s, warnings_of
from guard.combinations import worst_combination
from guard.device import BackoffRow
from guard.errors import Assumption
from guard.log import Batch
from guard.rules import LIMIT
from guard.units import STEP_DB, US_PER_S, format_duration, steps_down, to_db
from sim.engine import Outcome, run
from sim.gate import Granter
from sim.resets import Resetting
from sim.traffic.base import Traffic
from sim.traffic.saturated import Saturated
from sim.unguarded import Unguarded, bare

Backoff = Literal["table", "none", "static"]

_UNSENT = "They count as never sent"


@dataclass(frozen=True)
class Run:
    outcome: Outcome
    audit: AuditResult


@dataclass(frozen=True)
class Simulation:
    device: Device
    traffic: Traffic
    guarded: Run
    unguarded: Run
    resetting: Resetting | None  # with the store, if the run had one
    warnings: list[str]


def simulate(
    device: Device,
    traffic: Traffic,
    duration_us: int | None = None,
    reset_every_us: int | None = None,
    log: Callable[[Batch], None] | None = None,
    progress: Callable[[str, int], None] | None = None,
) -> Simulation:
    """`progress` is told the pass that is running, and how many microseconds it has simulated."""
    duration_us = duration_us or traffic.duration_us

    def listener(stage: str, log: Callable[[Batch], None] | None) -> Callable[[Batch], None]:
        def listen(batch: Batch) -> None:
            if log:
                log(batch)
            if progress:
                progress(stage, int(batch.start_us[-1]) - traffic.start_us)

        return listen

    resetting = Resetting(device, reset_every_us, traffic.start_us) if reset_every_us else None
    guarded = audited_run(device, resetting, traffic, duration_us, listener("guarded", log))
    if resetting:
        resetting.run_until(guarded.outcome.end_us - 1)
    warnings = run_warnings(device, traffic, guarded.outcome)
    unguarded = guarded
    if _is_guard_felt(device, guarded.outcome):
        free = bare(device)
        if duration_us and isinstance(traffic, Saturated):
            free = _in_one_burst(free, duration_us)
        listen = listener("unguarded", None)
        unguarded = audited_run(free, Unguarded(device), traffic, duration_us, listen, judged_as=device)
    return Simulation(device, traffic, guarded, unguarded, resetting, warnings)


def audited_run(
    device: Device,
    guard: Granter | None,
    traffic: Traffic,
    duration_us: int | None,
    listen: Callable[[Batch], None] | None = None,
    judged_as: Device | None = None,
) -> Run:
    """One pass, judged by the audit and never by the guard's own count. None is a fresh guard."""
    audit = Audit(judged_as or device, traffic.start_us)

    def emit(batch: Batch) -> None:
        audit.add(batch)
        if listen:
            listen(batch)

    outcome = run(device, guard or Guard(device, take_turns=True), traffic, duration_us, emit)
    return Run(outcome, audit.finish(outcome.end_us))


def run_warnings(device: Device, traffic: Traffic, outcome: Outcome) -> list[str]:
    warnings = warnings_of(device) + traffic.warnings()
    for name, count in outcome.counts.items():
        if count.rejected:
            why = "; ".join(sorted(count.rejections))
            warnings.append(Assumption(f"{name}: {count.rejected} requests were rejected: {why}. {_UNSENT}"))
    length_s, window_s = (outcome.end_us - traffic.start_us) / US_PER_S, longest_window_s(device)
    if traffic.duration_us and length_s < window_s:  # traffic that ends by itself has its own warning
        lasts = f"the run lasts {format_duration(length_s)} of a {format_duration(window_s)} window"
        warnings.append(Assumption(f"{lasts}, so lasting use may peak higher"))
    if (last_s := traffic.last_event_us() / US_PER_S) >= length_s > 0:
        last = format_duration(last_s)
        warnings.append(Assumption(f"the run ends before the traffic's last row, change or file, at {last}"))
    return warnings


def with_backoff(device: Device, backoff: Backoff) -> Device:
    """The device with its own tables, with none, or with one static cap for all radios."""
    if backoff == "table":
        return device
    rows = (BackoffRow(0, static_backoff_db(device)),) if backoff == "static" else ()
    return device.with_backoff(dict.fromkeys(device.radios, rows))


def static_backoff_db(device: Device) -> float:
    """The least back-off, the same for all radios, at which 100% duty meets every exposure budget."""
    sums = [
        worst_combination(device, budget.ratios(device, state))[0]
        for budget in budgets_of(device)
        if not budget.is_airtime
        for state in range(len(device.states))
    ]
    worst = max(sums, default=0)
    return STEP_DB * steps_down(to_db(worst)) if worst > LIMIT else 0.0


def _is_guard_felt(device: Device, outcome: Outcome) -> bool:
    """If not, the run without a guard would be the same."""
    if any(radio.period_us or radio.min_gap_us for radio in device.radios.values()):
        return True
    return any(mode.levels_dbm for mode in device.modes) or any(
        count.backed_off or count.deferred or count.rejected or count.stopped
        for count in outcome.counts.values()
    )


def _in_one_burst(device: Device, duration_us: int) -> Device:
    """A saturated radio that waits for no other is on the air from start to end: one request does."""
    return device.with_radios(
        lambda radio: radio if device.excluded_by(radio.name) else replace(radio, max_burst_us=duration_us)
    )
