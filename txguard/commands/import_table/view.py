"""The view of an imported power table."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from guard.budgets import warnings_of
from guard.device import Device, Mode
from guard.errors import Assumption
from guard.evaluation import evaluate
from guard.rules.base import format_band
from txguard.powertable.result import ColumnReading, Imported
from txguard.render.columns import Column, grid_of, json_of
from txguard.render.view import Section, View

_MOST_SHOWN = 256  # drawing thousands of rows takes longer than importing them
_COLUMNS: list[Column[ColumnReading]] = [
    Column("table", "Table", "{}"),
    Column("heading", "Column"),
    Column("read_as", "Read as"),
    Column("unit", "Unit"),
    Column("continued", "Blanks continued", lambda count: str(count or "")),
]


def view_of(result: Imported, out: Path, warnings: list[str]) -> View:
    device = result.device
    columns = _mode_columns(result)
    return View(
        title=f"Import of {device.name}",
        figures={
            "out": str(out),
            "device": device.name,
            "rules": device.rules,
            "exclusive": device.exclusive,
            "columns": [json_of(_COLUMNS, column) for column in result.columns],
            "modes": {mode.key: json_of(columns, mode) for mode in device.modes},
            "checked": result.checked,
            "disagreements": [found._asdict() for found in result.disagreements],
            "skipped": [row._asdict() for row in result.skipped],
            "notes": result.notes,
        },
        notes=[f"Wrote {out}, under {', '.join(device.rules)}."],
        sections=[
            Section("Columns", [grid_of(_COLUMNS, result.columns)]),
            Section("Modes", [grid_of(columns, device.modes[:_MOST_SHOWN]), *_sentences(result)]),
            Section("The table's own results", list(_checks(result))),
        ],
        warnings=_warnings(device) + warnings,
    )


def _mode_columns(result: Imported) -> list[Column[Mode]]:
    return [
        Column("place", "From", value=lambda mode: result.places[mode.key]),
        Column("", "Mode", value=lambda mode: mode.key),
        Column("band_mhz", "MHz", format_band),
        Column("power_dbm", "dBm", "{:.4g}"),
        Column("tolerance_db", "+dB", "{:.4g}"),
        Column("gain_dbi"),
        Column("", "dBi", "{:.4g}", lambda mode: mode.gain_dbi if mode.states_gain else None),
        Column("cable_loss_db", "Loss dB", lambda db: f"{db:.4g}" if db else ""),
        Column("duty_cycle", "Duty %", lambda share: f"{100 * share:.4g}" if share < 1 else ""),
        Column("distance_cm", "cm", "{:.4g}"),
        Column("bandwidth_khz"),
    ]


def _warnings(device: Device) -> list[str]:
    """Without the doubts that cannot change the verdict."""
    if not any(radio.assumes_one_mode for radio in device.radios.values()):
        return warnings_of(device)
    left = evaluate(device).warnings
    return [warning for warning in warnings_of(device) if warning in left]


def _sentences(result: Imported) -> Iterator[str]:
    device = result.device
    if len(device.modes) > _MOST_SHOWN:
        yield f"The first {_MOST_SHOWN} modes are shown. The file has them all."
    if len(device.radios) > 1:
        yield "The radios are taken to send at the same time, but for those that --exclusive names."
    if len(device.modes) > len(device.radios):
        yield "The modes of one radio are never summed. A Radio column groups the rows your own way."
    yield from (note for note in result.notes if not isinstance(note, Assumption))
    yield from _skipped(result)


def _skipped(result: Imported) -> Iterator[str]:
    for reason, group in groupby(result.skipped, lambda row: row.reason):
        first, *more = group
        if more:
            yield f"Not imported, from {first.place} to {more[-1].place}: each {reason}."
        else:
            yield f"Not imported: {first.place}, '{first.text[:60]}', {reason}."


def _checks(result: Imported) -> Iterator[str]:
    if not result.checked:
        yield "The table has no results of its own that could be recomputed."
        return
    yield f"{result.checked - len(result.disagreements)} of {result.checked} recomputed figures agree."
    for found in result.disagreements:
        yield f"Disagrees: {found.place}, {found.name}: {found.message}."
