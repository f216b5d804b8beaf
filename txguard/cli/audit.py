"""`txguard audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import txguard
from txguard.cli import options


def _meter_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"With --samples: {text}")


def _blank_option(metavar: str, what: str) -> Any:
    return typer.Option(metavar=metavar, help=f"The {what}, wherever the log names none.")


def audit(
    device_name: options.DeviceName,
    log: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A transmission file, LoRaWAN uplinks, a capture or a meter log."),
    ],
    samples: Annotated[
        bool, typer.Option("--samples", help="LOG is a power-meter log of time and power.")
    ] = False,
    radio: Annotated[str | None, _blank_option("R", "radio")] = None,
    mode: Annotated[str | None, _blank_option("M", "mode")] = None,
    state: Annotated[str | None, _blank_option("S", "state")] = None,
    transmitter: options.Transmitter = None,
    timer: Annotated[
        str | None,
        typer.Option(
            metavar="steady|restarts", help="If time steps back: rows out of order, or a new start."
        ),
    ] = None,
    time_column: Annotated[str | None, _meter_option("C", "the column's name or number.")] = None,
    power_column: Annotated[str | None, _meter_option("C", "the column's name or number.")] = None,
    time_unit: Annotated[str | None, _meter_option("s|ms|us", "if the file does not say.")] = None,
    unit: Annotated[str | None, _meter_option("dBm|mW|W", "if the file does not say.")] = None,
    offset_db: Annotated[float | None, _meter_option("DB", "path loss, added to every sample.")] = None,
    max_gap: Annotated[str | None, _meter_option("D", "a longer step between samples is a gap.")] = None,
    threshold_dbm: Annotated[float | None, _meter_option("DBM", "a lower sample is no airtime.")] = None,
    burst_dbm: Annotated[float | None, _meter_option("DBM", "samples average bursts of this power.")] = None,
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
        transmitter=transmitter,
        timer=timer,
        threshold_dbm=threshold_dbm,
        burst_dbm=burst_dbm,
    )
    options.finish(result.view, as_json)
