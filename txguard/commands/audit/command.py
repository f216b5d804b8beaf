"""`txguard audit`."""

from pathlib import Path
from typing import Annotated

from guard import Device, InputError
from guard.audit import stream
from guard.audit.logged import audit_log
from guard.budgets import warnings_of
from sim.logs.transmission_modes import Names as Given
from sim.logs.transmission_modes import Reading
from sim.logs.transmission_order import Timer
from sim.logs.transmissions import Log
from sim.traffic.logs import load_log
from txguard.commands.audit.meter import audit_meter
from txguard.commands.audit.result import Audited, left_open
from txguard.commands.audit.view import log_view
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.meter_log import MeterLog
from txguard.commands.shared.result import finished, records_of
from txguard.render.text import percent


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
    meanings: options.Meanings,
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
        return finished(audit_meter(device, log, given, meter.options(meanings)), report, strict)
    if meter != MeterLog():
        raise InputError("an option for power-meter logs was given", "Add --samples, or leave it out.")
    loaded = load_log(log, device, given, inputs.joined(transmitter), timer)
    return finished(_audit_log(device, log, loaded), report, strict)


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

    worst_peak, unnamed = left_open(log.placer, "rows", found.peak, peak_of)
    calendar = None if timeline.restarts else log.calendar
    view = log_view(
        device, path.name, found, warnings + unnamed, doubt=doubt, calendar=calendar, worst_peak=worst_peak
    )
    return Audited(view, found, lambda: records_of(device, log.batches(timeline)))
