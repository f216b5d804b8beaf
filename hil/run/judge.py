"""From a finished run to its result: the audits, and what the user should know."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from guard import Device
from guard.audit import audit
from guard.budgets import brief_list, longest_window_s, warnings_of
from guard.errors import Assumption
from guard.log import Batch
from guard.units import US_PER_S, format_duration, format_us
from hil.bench import boards_of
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
    is_metered: bool = False,
) -> Result:
    record, judged = runner.record, _without_gaps_in_trains(device)
    log = Batch.from_rows(record.rows)
    commanded = audit(judged, [log], 0, record.end_us)
    error = record.error
    if error is None and record.late_stops and not commanded.compliant and header.guarded:
        error = LinkError("a stop was confirmed so late that the limit may have been passed. Raise margin_ms")
    radiated = None
    if records:
        sent = radiated_log(device, records, record.rows, record.end_us)
        sent = (_as_real(device, batch) for batch in sent) if is_metered else sent
        radiated = audit(judged, sent, 0, record.end_us)
    warnings = [*warnings_of(device), *traffic.warnings(), *_warnings(device, header, runner)]
    return Result(
        device=device,
        traffic=traffic,
        boards={radio: _hookup(radio, header, runner) for radio in header.radios},
        virtual_time=header.virtual_time,
        store=store,
        started=record.started_us is not None,
        log=log,
        audit=commanded,
        radiated=radiated,
        counts={radio: record.counts[radio] for radio in header.radios},
        figures=record.figures,
        faults=[(at_us / US_PER_S, text) for at_us, text in record.faults],
        late_stops=record.late_stops,
        may_be_on=record.may_be_on,
        warnings=list(dict.fromkeys(warnings)),
        error=error,
        signal=record.signal,
        alarm=record.alarm,
        guarded=header.guarded,
        wiring=boards_of(header.radios),
        traffic_start_us=record.started_us or 0,
        duties={r: board.driver.duty(device.radios[r].kind) for r, board in runner.boards.of.items()},
    )


def _without_gaps_in_trains(device: Device) -> Device:
    """The guard keeps `min_gap_ms` between trains. No test firmware keeps it between a train's packets."""
    return device.with_radios(lambda radio: radio if radio.kind == "srd" else replace(radio, min_gap_us=0))


def _as_real(device: Device, batch: Batch) -> Batch:
    """Beside a meter, a stub's power counts as the meter's does: as it is, with no tolerance on top."""
    tolerance_db = np.array([mode.tolerance_db for mode in device.modes])
    return batch._replace(power_dbm=batch.power_dbm - tolerance_db[batch.mode])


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
        yield Assumption(f"{brief_list(silent)}: no port was given, so nothing was sent or counted")
    if record.started_us is not None:
        run_s, window_s = (record.end_us - record.started_us) / US_PER_S, longest_window_s(device)
        # Traffic that ends by itself has a warning of its own.
        if run_s < window_s and (header.duration_us or record.signal or record.error or record.alarm):
            lasts = f"lasts {format_duration(round(run_s, 1))} of a {format_duration(window_s)} window"
            yield Assumption(f"the run {lasts}, so lasting use may peak higher")
    for radio in header.radios:
        if device.radios[radio].min_gap_us and device.radios[radio].kind != "srd":
            yield Assumption(f"{radio}: min_gap_ms is kept between bursts, each taken for one transmission")
    yield from _of_boards(runner)


def _of_boards(runner: Runner) -> Iterator[str]:
    record = runner.record
    for board in runner.boards.all:
        if board.driver.level_advice:
            yield f"{board.name}: {board.driver.level_advice.rstrip('.')}"
    for key, plan in runner.plans.items():
        if plan.tuning.doubt:
            yield f"{key}: {plan.tuning.doubt}"
        if (top_dbm := plan.tuning.levels[0].dbm) < plan.mode.power_dbm:
            yield f"{key}: the board's highest usable level is {top_dbm:g} dBm, under power_dbm"
    for radio, count in record.counts.items():
        if count.rejected:
            why = "; ".join(sorted(count.rejections))
            yield Assumption(f"{radio}: {count.rejected} bursts were rejected, and so not counted: {why}")
    if record.late_stops:
        latest = format_us(record.latest_stop_us)
        yield f"{record.late_stops} bursts ran past their margin, by up to {latest}. That was charged too"
