"""The view of an imported power table."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from guard.budgets import warnings_of
from guard.errors import Assumption
from guard.rules.base import format_band
from txguard.powertable import Imported
from txguard.render.view import Grid, Section, View

_MOST_SHOWN = 256  # drawing thousands of rows takes longer than importing them


def view_of(result: Imported, out: Path, warnings: list[str]) -> View:
    device = result.device
    is_cut = len(device.modes) > _MOST_SHOWN
    columns = [
        [str(c.table), c.heading, c.read_as, c.unit or "", str(c.continued or "")] for c in result.columns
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
                    _modes(result),
                    *[f"The first {_MOST_SHOWN} modes are shown. The file has them all."] * is_cut,
                    *(note for note in result.notes if not isinstance(note, Assumption)),
                    *_skipped(result),
                ],
            ),
            Section("The table's own results", list(_checks(result))),
        ],
        warnings=warnings_of(device) + warnings,
    )


def _modes(result: Imported) -> Grid:
    """Without the columns that no mode has a figure for."""
    modes = result.device.modes[:_MOST_SHOWN]
    figures: dict[str, list[float | None]] = {
        "dBm": [mode.power_dbm for mode in modes],
        "+dB": [mode.tolerance_db for mode in modes],
        "dBi": [mode.gain_dbi if mode.states_gain else None for mode in modes],
        "Loss dB": [mode.cable_loss_db or None for mode in modes],
        "Duty %": [100 * mode.duty_cycle if mode.duty_cycle < 1 else None for mode in modes],
        "cm": [mode.distance_cm for mode in modes],
    }
    shown = {heading: column for heading, column in figures.items() if set(column) != {None}}
    rows = [
        [result.places[mode.key], mode.key, format_band(mode.band_mhz)]
        + ["" if figure is None else f"{figure:.4g}" for figure in own]
        for mode, *own in zip(modes, *shown.values(), strict=True)
    ]
    return Grid(["From", "Mode", "MHz", *shown], rows, (0, 1))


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
    keys: tuple[str, ...] = ("band_mhz", "power_dbm", "tolerance_db", "gain_dbi", "distance_cm")
    keys += ("duty_cycle", "cable_loss_db", "bandwidth_khz")
    return {
        "out": str(out),
        "device": result.device.name,
        "rules": result.device.rules,
        "exclusive": result.device.exclusive,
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
