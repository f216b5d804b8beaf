"""`txguard audit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from guard import Device, InputError
from guard.budgets import brief_list, warnings_of
from guard.device import DEFAULT
from guard.errors import suggest
from guard.units import format_duration, from_db
from txguard import terminal
from txguard.cli import options
from txguard.views import exposure as summary

if TYPE_CHECKING:
    from guard.audit.meter import MeterAudit


def _meter_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"With --samples: {text}")


def audit(
    device_name: options.DeviceName,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A transmission file, or a power-meter log.")],
    samples: Annotated[
        bool, typer.Option("--samples", help="LOG is a power-meter log of time and power.")
    ] = False,
    radio: Annotated[str | None, _meter_option("R", "the radio that was measured.")] = None,
    mode: Annotated[str | None, _meter_option("M", "its mode; by default the first.")] = None,
    state: Annotated[str | None, _meter_option("S", "the device's state.")] = None,
    time_column: Annotated[str | None, _meter_option("C", "the column's name or number.")] = None,
    power_column: Annotated[str | None, _meter_option("C", "the column's name or number.")] = None,
    time_unit: Annotated[str | None, _meter_option("s|ms|us", "if the file does not say.")] = None,
    unit: Annotated[str | None, _meter_option("dBm|mW|W", "if the file does not say.")] = None,
    offset_db: Annotated[float | None, _meter_option("DB", "path loss, added to every sample.")] = None,
    max_gap: Annotated[str | None, _meter_option("D", "a longer step between samples is a gap.")] = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Compute the exact rolling exposure of a log."""
    options.check_outputs([report], [device_name, log])
    device = options.open_device(device_name, distance_cm, rules)
    warnings, notes, measured_mw = warnings_of(device), list[str](), None
    if samples:
        from guard.audit.meter import audit_samples
        from guard.files.samples import read_samples

        index = _measured_mode(device, radio, mode)
        state_index = _pick(device, "state", state or DEFAULT, list(device.states))
        chunks = read_samples(
            log,
            time_column=time_column,
            power_column=power_column,
            time_unit=time_unit,
            unit=unit,
            offset_db=offset_db or 0.0,
            notes=notes,
        )
        try:
            meter = audit_samples(
                device, index, state_index, chunks, options.duration_us(max_gap, "--max-gap")
            )
        except InputError as error:
            raise InputError(error.cause, error.fix, error.file or log, error.place) from None
        result = meter.worst if meter.measured.compliant else meter.measured
        compliant, what = meter.compliant, f"{meter.samples:,} samples of {device.modes[index].key}"
        verdict = f"NOT PROVEN: compliance cannot be shown, as {meter.doubt}." if meter.doubt else None
        warnings += _gap_warnings(meter)
        extra, own = _meter_json(meter), device.modes[index]
        if others := [name for name in device.radios if name != own.radio]:
            warnings.append(f"only {own.radio} was measured, so {brief_list(others)} count as silent")
        nominal_mw = meter.measured.peak_power_mw[:, list(device.radios).index(own.radio)]
        measured_mw = {own.radio: nominal_mw * from_db(own.tolerance_db)}
    else:
        from guard.audit.logged import audit_log
        from guard.files.transmissions import read_transmissions

        meter_options = (radio, mode, state, time_column, power_column, time_unit, unit, offset_db, max_gap)
        if any(value is not None for value in meter_options):
            raise InputError("an option for power-meter logs was given", "Add --samples, or leave it out.")
        result, doubts = audit_log(device, read_transmissions(log, device, warnings=warnings))
        count = sum(result.transmissions.values())
        compliant, what, verdict, extra = result.compliant, f"{count:,} transmissions", None, {}
        warnings += doubts

    verdict = verdict or summary.verdict_of(result)
    notes.insert(0, f"{device.name}: {what} over {format_duration(result.end_s - result.start_s)}.")
    if report:
        from txguard.report.page import Page, Section
        from txguard.report.run import audit_sections

        sections = audit_sections(device, result, measured_mw=measured_mw)
        sections += [] if samples else [Section("Radios", [summary.airtime_grid(result)])]
        Page(f"Audit of {log.name}", compliant, verdict, notes, warnings, sections).write(report)
    if as_json:
        radios = {
            name: {"transmissions": n, "airtime_s": result.airtime_s[name]}
            for name, n in result.transmissions.items()
        }
        found = {
            "device": device.name,
            **summary.audit_json(result),
            "compliant": compliant,
            "verdict": verdict,
        }
        terminal.print_json({**found, **(extra or {"radios": radios}), "warnings": warnings})
    else:
        for note in notes:
            terminal.say(note)
        terminal.table(*summary.rules_grid(result, chart=True))
        if not samples:
            terminal.table(*summary.airtime_grid(result))
        terminal.warn(warnings)
        terminal.verdict(compliant, verdict)
    raise typer.Exit(0 if compliant else 1)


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


def _gap_warnings(meter: MeterAudit) -> list[str]:
    if not meter.gaps:
        return []
    listed = ", ".join(
        f"{format_duration(length_s)} at {start_s:.3f} s" for start_s, length_s in meter.first_gaps_s
    )
    more = ", ..." if meter.gaps > len(meter.first_gaps_s) else ""
    return [
        f"gaps in the log: {meter.gaps:,}, {format_duration(meter.gap_s)} in all ({listed}{more}). "
        f"The peak is {summary.percent(meter.measured.peak)} from the samples alone, "
        f"and {summary.percent(meter.worst.peak)} with full power in the gaps"
    ]


def _meter_json(meter: MeterAudit) -> dict[str, Any]:
    return {
        "conclusive": not meter.doubt,
        "samples": meter.samples,
        "gaps": meter.gaps,
        "gap_s": meter.gap_s,
        "measured_peak": meter.measured.peak,
    }
