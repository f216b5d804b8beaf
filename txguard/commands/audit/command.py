"""`txguard audit`."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np

from guard import Device, InputError
from guard.audit import AuditResult, stream
from guard.audit.logged import audit_log
from guard.audit.meter import audit_samples
from guard.audit.on_air import audit_meter
from guard.budgets import warnings_of
from guard.device import Mode
from guard.errors import Assumption
from guard.rules import LIMIT
from guard.units import US_PER_S, from_db
from sim.logs.samples import OFFSET_FIX, SAMPLE, Findings, Samples, read_samples
from sim.logs.spool import Spool
from sim.logs.transmission_modes import Names as Given
from sim.logs.transmission_modes import Placer, Reading
from sim.logs.transmission_order import Timer
from sim.logs.transmissions import Log
from sim.traffic.logs import load_log
from txguard.commands.audit.view import deciding_audit, log_view, meter_view
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.meter_log import MeterLog
from txguard.commands.shared.result import Records, Result, as_records, curves_of, finished, records_of
from txguard.render.text import percent
from txguard.render.view import View

_WEAK_DB = 20  # under a mode's power: more than back-off or averaging commonly takes
_SILENT_DB = 50


class Audited(Result):
    def __init__(self, view: View, found: AuditResult, read: Callable[[], Records]) -> None:
        super().__init__(view)
        self.curves = curves_of(found)
        self._read = read

    @cached_property
    def log(self) -> Records:
        """The transmissions, or a meter's `time_s` and `power_mw`."""
        return self._read()


@command
def audit(
    device: options.DeviceName,
    log: Annotated[Path, Option("A transmission file, LoRaWAN uplinks, a capture or a meter log.", "LOG")],
    *,
    samples: Annotated[bool, Option("LOG is a power-meter log of time and power.")] = False,
    radio: Annotated[str | None, Option("The radio, wherever the log names none.", "R")] = None,
    mode: Annotated[str | None, Option("The mode, wherever the log names none.", "M")] = None,
    state: Annotated[str | None, Option("The state, wherever the log names none.", "S")] = None,
    transmitter: options.Transmitter = (),
    timer: Annotated[Timer | None, Option("If time steps back: rows out of order, or a new start.")] = None,
    meter: MeterLog,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
) -> Audited:
    """Compute the exact rolling exposure of what a log says was sent, or with --samples of a meter log."""
    inputs.check_outputs([report], [inputs.file_of(device), log])
    device, given = inputs.open_device(device, distance, rule), Given(radio or "", mode or "", state or "")
    if samples:
        if transmitter or timer:
            flag = "--timer" if timer else "--transmitter"
            raise InputError("does not apply to a power-meter log", "Leave it out.", place=flag)
        return finished(_audit_samples(device, log, given, meter), report, strict)
    if meter != MeterLog():
        raise InputError("an option for power-meter logs was given", "Add --samples, or leave it out.")
    loaded = load_log(log, device, given, inputs.joined(transmitter), timer)
    return finished(_audit_log(device, log, loaded), report, strict)


def _audit_samples(device: Device, path: Path, given: Given, meter: MeterLog) -> Audited:
    if not given.radio and len(device.radios) > 1:
        fix = f"Add --radio with one of {', '.join(device.radios)}."
        raise InputError("a meter log does not say which radio sent", fix)
    placer, findings = Placer(device, given), Findings()
    placer.place(Given(), None, "measured")
    max_gap_us = inputs.duration_us(meter.max_gap, "--max-gap")
    chunks = read_samples(
        path,
        time_column=meter.time_column,
        power_column=meter.power_column,
        time_unit=meter.time_unit,
        unit=meter.unit,
        offset_db=meter.offset_db,
        findings=findings,
    )
    spool = Spool(SAMPLE, (np.rec.fromarrays(chunk, SAMPLE) for chunk in chunks), path)
    try:
        return _audit_meter(placer, path, spool, findings, max_gap_us, meter.threshold_dbm, meter.burst_dbm)
    except InputError as error:
        raise InputError(error.cause, error.fix, error.file or path, error.place) from None


def _audit_log(device: Device, path: Path, log: Log) -> Audited:
    audits = [audit_log(device, log.batches(timeline)) for timeline in log.timelines]
    results = [result for result, _ in audits]
    # Times that were moved are taken only if they give more than float noise does.
    higher = int(results[-1].peak > results[0].peak * (1 + 1e-9))
    timeline, (found, doubts) = log.timelines[higher], audits[higher]
    warnings, doubt = [*warnings_of(device), *log.warnings, *doubts], None
    if len(results) > 1:
        both = (
            f"{timeline.step}. If the times are right, the peak is {percent(results[0].peak)}. "
            f"If the timer wrapped or restarted, or the clock was set or lacks AM and PM, it is up to "
            f"{percent(results[1].peak)}. Settle it with --timer steady or --timer restarts"
        )
        if results[0].compliant == results[1].compliant:
            warnings.append(f"{both}. The higher is shown")
        else:
            doubt = both
    elif timeline.assumption:
        warnings.append(timeline.assumption)

    def peak_of(reading: Reading) -> float:
        return max(stream.audit(device, log.batches(each, reading)).peak for each in log.timelines)

    worst_peak, left_open = _left_open(log.placer, "rows", found.peak, peak_of)
    calendar = None if timeline.restarts else log.calendar
    view = log_view(
        device, path.name, found, warnings + left_open, doubt=doubt, calendar=calendar, worst_peak=worst_peak
    )
    return Audited(view, found, lambda: records_of(device, log.batches(timeline)))


def _audit_meter(
    placer: Placer,
    path: Path,
    spool: Spool,
    findings: Findings,
    max_gap_us: int | None,
    threshold_dbm: float | None,
    burst_dbm: float | None,
) -> Audited:
    def read() -> Iterator[Samples]:
        return (Samples(chunk["time_us"], chunk["power_mw"]) for chunk in spool)

    def records() -> Records:
        time_us, power_mw = map(np.concatenate, zip(*read(), strict=True))
        return as_records({"time_s": time_us / US_PER_S, "power_mw": power_mw})

    def peak_of(reading: Reading) -> float:
        [(state, mode)] = reading
        return deciding_audit(audit_samples(device, mode, state, read(), max_gap_us, on_air)).peak

    device, [(state, mode)] = placer.device, placer.taken()
    meter, on_air, doubts = audit_meter(device, mode, state, read, max_gap_us, threshold_dbm, burst_dbm)
    found = deciding_audit(meter)
    worst_peak, left_open = _left_open(placer, "samples", found.peak, peak_of)
    warnings = [*warnings_of(device), *doubts, *left_open, *findings.doubts]
    warnings += _too_weak(device.modes[mode], findings)
    view = meter_view(device, path.name, device.modes[mode], meter, findings, warnings, worst_peak)
    return Audited(view, found, records)


def _too_weak(mode: Mode, findings: Findings) -> list[str]:
    """An attenuator that was forgotten, or a sensor that was not connected, would pass any radio."""
    below_db = _SILENT_DB if findings.has_offset else _WEAK_DB
    if findings.highest_mw >= from_db(mode.power_dbm - below_db):
        return []
    said = f"no sample comes within {below_db} dB of the {mode.power_dbm:g} dBm of {mode.key}"
    if findings.has_offset:
        return [Assumption(f"{said}. The meter is taken to have been connected")]
    return [Assumption(f"{said}. The path to the meter is taken to lose nothing. {OFFSET_FIX}")]


def _left_open(
    placer: Placer, rows: str, peak: float, peak_of: Callable[[Reading], float]
) -> tuple[float, list[str]]:
    """The peak with the worst modes and states that the log allows, and a warning if it left any open."""
    taken = placer.left_open(rows)
    worst_peak, worst = max(((peak_of(reading), reading) for reading in placer.worse()), default=(0, ()))
    if worst_peak <= peak * (1 + 1e-9):
        return peak, [taken] if taken else []
    over = ", which is over the limit" if worst_peak > LIMIT else ""
    flags = " and ".join(f"--{role}" for role in placer.open_roles())
    said = f"{taken}. The worst, {placer.describe(worst)}, gives {percent(worst_peak)}{over}. Give {flags}"
    return worst_peak, [Assumption(said)]
