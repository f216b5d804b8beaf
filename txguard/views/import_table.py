"""The view of an imported power table."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from guard.budgets import warnings_of
from guard.rules.base import format_band
from txguard.powertable import Imported
from txguard.view import Grid, Section, View


def view_of(result: Imported, out: Path, warnings: list[str]) -> View:
    device = result.device
    columns = [
        [str(c.table), c.heading, c.read_as, c.unit or "", str(c.continued or "")] for c in result.columns
    ]
    modes = [
        [result.places[mode.key], mode.key, format_band(mode.band_mhz)]
        + [f"{x:.4g}" for x in (mode.power_dbm, mode.tolerance_db, mode.gain_dbi, mode.distance_cm)]
        for mode in device.modes
    ]
    return View(
        title=f"Import of {device.name}",
        figures=_figures(result, out),
        notes=[f"Wrote {out}, under {', '.join(device.rules)}."],
        sections=[
            Section(
                "Columns",
                [Grid(["Table", "Column", "Read as", "Unit", "Blanks continued"], columns, (1, 2, 3))],
            ),
            Section(
                "Modes",
                [
                    Grid(["From", "Mode", "MHz", "dBm", "+dB", "dBi", "cm"], modes, (0, 1)),
                    *result.notes,
                    *_skipped(result),
                ],
            ),
            Section("The table's own results", list(_checks(result))),
        ],
        warnings=warnings_of(device) + warnings,
    )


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


def _figures(result: Imported, out: Path) -> dict[str, object]:
    keys = ("band_mhz", "power_dbm", "tolerance_db", "gain_dbi", "distance_cm")
    return {
        "out": str(out),
        "device": result.device.name,
        "rules": result.device.rules,
        "columns": [column._asdict() for column in result.columns],
        "modes": {
            mode.key: {"place": result.places[mode.key], **{key: getattr(mode, key) for key in keys}}
            for mode in result.device.modes
        },
        "checked": result.checked,
        "disagreements": [found._asdict() for found in result.disagreements],
        "skipped": [row._asdict() for row in result.skipped],
        "notes": result.notes,
    }
