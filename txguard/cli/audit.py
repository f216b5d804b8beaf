"""`txguard audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import txguard
from txguard.cli import options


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
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Compute the exact rolling exposure of a log."""
    result = txguard.audit(
        device_name,
        log,
        samples=samples,
        radio=radio,
        mode=mode,
        state=state,
        time_column=time_column,
        power_column=power_column,
        time_unit=time_unit,
        unit=unit,
        offset_db=offset_db,
        max_gap=max_gap,
        report=report,
        distance=distance_cm,
        rule=rules,
        strict=strict,
    )
    options.finish(result.view, as_json)
