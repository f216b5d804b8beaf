"""From a finished run to its result: the audits, and what the user should know."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from guard import Device
from guard.audit import Audit, AuditResult
from guard.budgets import warnings_of
from guard.log import Batch
from guard.units import US_PER_S, format_duration
from hil.errors import LinkError
from hil.link.transcript import Header
from hil.result import Hookup, Result
from hil.run.radiated import radiated_log
from hil.run.runner import Runner
from hil.stubs import Emission
from sim.traffic.base import Traffic


def judge(
    device: Device,
    header: Header,
    traffic: Traffic,
    runner: Runner,
    records: Mapping[tuple[str, ...], Sequence[Emission]],
    store: Path | None,
) -> Result:
    record = runner.record
    log = Batch.from_rows(record.rows)
    commanded = _audit(device, [log], record.end_us)
    error = record.error
    if error is None and record.late_stops and not commanded.compliant:
        error = LinkError("a stop was confirmed so late that the limit may have been passed. Raise margin_ms")
    return Result(
        device=device,
        traffic=traffic,
        boards={radio: _hookup(radio, header, runner) for radio in header.radios},
        virtual_time=header.virtual_time,
        store=store,
        started=record.started_us is not None,
        log=log,
        audit=commanded,
        radiated=_audit(device, radiated_log(device, records, record.rows, record.end_us), record.end_us)
        if records
        else None,
        counts={radio: runner.turns.counts[radio] for radio in header.radios},
        figures=record.figures,
        faults=[(at_us / US_PER_S, text) for at_us, text in record.faults],
        late_stops=record.late_stops,
        may_be_on=record.may_be_on,
        warnings=[*warnings_of(device), *traffic.warnings(), *_warnings(device, header, runner)],
        error=error,
        signal=record.signal,
    )


def _audit(device: Device, log: Iterable[Batch], end_us: int) -> AuditResult:
    audit = Audit(device, 0)
    for batch in log:
        audit.add(batch)
    return audit.finish(end_us)


def _hookup(radio: str, header: Header, runner: Runner) -> Hookup:
    port = header.radios[radio]
    tunings = {plan.mode.name: plan.tuning for plan in runner.plans.values() if plan.mode.radio == radio}
    return Hookup(
        driver=port.driver,
        port=port.port,
        kind=header.port_kinds.get(radio, "stub"),
        identity=runner.boards.of[radio].driver.identity,
        levels_dbm={mode: [level.dbm for level in tuning.levels] for mode, tuning in tunings.items()},
        mhz={mode: tuning.mhz for mode, tuning in tunings.items()},
    )


def _warnings(device: Device, header: Header, runner: Runner) -> Iterator[str]:
    record = runner.record
    yield from record.warnings
    if silent := [radio for radio in device.radios if radio not in header.radios]:
        yield f"{', '.join(silent)}: no port was given, so nothing was sent"
    for key, plan in runner.plans.items():
        if plan.tuning.doubt:
            yield f"{key}: {plan.tuning.doubt}"
        if (top_dbm := plan.tuning.levels[0].dbm) < plan.mode.power_dbm:
            yield f"{key}: the board's highest usable level is {top_dbm:g} dBm, under power_dbm"
    for radio, count in runner.turns.counts.items():
        if count.rejected:
            yield f"{radio}: {count.rejected} bursts were rejected: {'; '.join(sorted(count.rejections))}"
    if record.late_stops:
        latest = format_duration(record.latest_stop_us / US_PER_S)
        yield f"{record.late_stops} bursts ran past their margin, by up to {latest}. That was charged too"
