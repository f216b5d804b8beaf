"""`txguard audit`."""

from pathlib import Path
from typing import Annotated

import numpy as np

from guard import InputError
from sim.logs.transmission_modes import Names as Given
from sim.logs.transmission_order import Timer
from sim.traffic.logs import load_log
from txguard.commands.audit.array import log_of
from txguard.commands.audit.log import audit_transmissions
from txguard.commands.audit.meter import audit_meter
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.meter_log import MeterLog
from txguard.commands.shared.result import Audited, finished


@command
def audit(
    device: options.DeviceName,
    log: Annotated[
        Path | np.ndarray, Option("A transmission file, LoRaWAN uplinks, a capture or a meter log.", "LOG")
    ],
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
    if not isinstance(log, Path):
        if samples or transmitter or timer or meter != MeterLog() or meanings != options.Meanings():
            raise InputError("an option for reading a file was given", "Leave it out.", place="log")
        return finished(audit_transmissions(device, "a log", log_of(device, log, given)), report, strict)
    if samples:
        if transmitter or timer:
            flag = "--timer" if timer else "--transmitter"
            raise InputError("does not apply to a power-meter log", "Leave it out.", place=flag)
        return finished(audit_meter(device, log, given, meter.options(meanings)), report, strict)
    if meter != MeterLog():
        raise InputError("an option for power-meter logs was given", "Add --samples, or leave it out.")
    loaded = load_log(log, device, given, inputs.joined(transmitter), timer, told=meanings.told())
    return finished(audit_transmissions(device, log.name, loaded), report, strict)
