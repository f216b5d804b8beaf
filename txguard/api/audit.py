"""`txguard.audit`."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from guard import Device, InputError
from guard.audit import AuditResult
from guard.audit.logged import audit_log
from guard.audit.meter import audit_samples
from guard.budgets import warnings_of
from guard.device import DEFAULT
from guard.errors import suggest
from guard.files.samples import read_samples
from guard.files.transmissions import read_transmissions
from guard.units import US_PER_S
from txguard.api import inputs
from txguard.api.inputs import DeviceLike, File, Names
from txguard.api.result import Records, Result, as_records, curves_of, finished, records_of
from txguard.view import View
from txguard.views.audit import deciding_audit, log_view, meter_view


class Audited(Result):
    def __init__(self, view: View, found: AuditResult, read: Callable[[], Records]) -> None:
        super().__init__(view)
        self.curves = curves_of(found)
        self._read = read

    @cached_property
    def log(self) -> Records:
        """The transmissions, or a meter's `time_s` and `power_mw`. The first use reads the file again."""
        return self._read()


def audit(
    device: DeviceLike,
    log: File,
    *,
    samples: bool = False,
    radio: str | None = None,
    mode: str | None = None,
    state: str | None = None,
    time_column: str | int | None = None,
    power_column: str | int | None = None,
    time_unit: str | None = None,
    unit: str | None = None,
    offset_db: float | None = None,
    max_gap: str | None = None,
    report: File | None = None,
    distance: float | None = None,
    rule: Names = None,
    strict: bool = False,
) -> Audited:
    """Compute the exact rolling exposure of a transmission file, or with `samples` of a meter log."""
    inputs.check_outputs([inputs.path_of(report)], [inputs.file_of(device), log])
    device, log = inputs.open_device(device, distance, rule), Path(log)
    if not samples:
        meter_options = (radio, mode, state, time_column, power_column, time_unit, unit, offset_db, max_gap)
        if any(value is not None for value in meter_options):
            raise InputError("an option for power-meter logs was given", "Add --samples, or leave it out.")
        return finished(_audit_log(device, log), report, strict)

    index = _measured_mode(device, radio, mode)
    state_index = _pick(device, "state", state or DEFAULT, list(device.states))
    notes: list[str] = []
    read = partial(
        read_samples,
        log,
        time_column=time_column,
        power_column=power_column,
        time_unit=time_unit,
        unit=unit,
        offset_db=offset_db or 0.0,
    )

    def records() -> Records:
        time_us, power_mw = map(np.concatenate, zip(*read(), strict=True))
        return as_records({"time_s": time_us / US_PER_S, "power_mw": power_mw})

    max_gap_us = inputs.duration_us(max_gap, "--max-gap")
    try:
        meter = audit_samples(device, index, state_index, read(notes=notes), max_gap_us)
    except InputError as error:
        raise InputError(error.cause, error.fix, error.file or log, error.place) from None
    view = meter_view(device, log, device.modes[index], meter, notes, warnings_of(device))
    return finished(Audited(view, deciding_audit(meter), records), report, strict)


def _audit_log(device: Device, log: Path) -> Audited:
    warnings = warnings_of(device)
    found, doubts = audit_log(device, read_transmissions(log, device, warnings=warnings))
    view = log_view(device, log, found, warnings + doubts)
    return Audited(view, found, lambda: records_of(device, read_transmissions(log, device)))


def _pick(device: Device, what: str, name: str, known: list[str]) -> int:
    if name not in known:
        raise InputError(f"unknown {what} '{name}'", suggest(name, known), device.file, f"--{what}")
    return known.index(name)


def _measured_mode(device: Device, radio: str | None, mode: str | None) -> int:
    names = list(device.radios)
    if radio is None and len(names) > 1:
        raise InputError(
            "a meter log does not say which radio sent", f"Add --radio with one of {', '.join(names)}."
        )
    own = device.radios[names[_pick(device, "radio", radio or names[0], names)]]
    modes = list(own.modes.values())
    return device.modes.index(modes[_pick(device, "mode", mode or modes[0].name, list(own.modes))])
