"""The part of a tuning's view that shows loads against path losses."""

import statistics
from typing import Any

from sim.tuning import Cell, Tuning
from txguard.render.view import Block, Detail, Grid, Section

# By JSON key: the policies that are compared
_GAINS = {"guard": ("full_power", "static"), "table": ("tuned", "full_power"), "both": ("tuned", "static")}


def sections(result: Tuning) -> list[Section]:
    if not result.cells:
        return []
    blocks: list[Block] = [
        "Each cell is the tuned tables over the better baseline: the guard alone (G), "
        "or the best static caps for that cell (S).",
        _cells_grid(result.cells),
    ]
    if lost := dict.fromkeys(radio for cell in result.cells for radio in cell.lost):
        blocks.append(f"* Static caps lose the link of {', '.join(lost)} here, so they are not compared.")
    if any(cell.harms for cell in result.cells):
        blocks.append("! The tables do harm here.")
    if any(cell.works is False for cell in result.cells):
        blocks.append("x The product does not work here.")
    blocks.append(Detail(f"Each cell is one run of the full simulator, on seed {result.seeds.held_out[0]}."))
    return [Section("Across loads and path losses", blocks)]


def figures(result: Tuning) -> dict[str, Any]:
    worst = worst_of(result)
    return {
        "cells": list(map(_cell_json, result.cells)),
        "worst": worst and _cell_json(worst),
        "as_written": result.written and _cell_json(result.written),
        "fading_db": result.fading_db,
        "gains": {key: _gains(result, *policies) for key, policies in _GAINS.items()},
    }


def worst_of(result: Tuning) -> Cell | None:
    rated = (cell for cell in result.cells if cell.ratio is not None)
    return min(rated, key=lambda cell: cell.ratio or 0, default=None)


def summary(result: Tuning) -> str:
    """For the verdict. Empty if there is no spread."""
    if not (worst := worst_of(result)):
        return ""
    best = max(cell.ratio or 0 for cell in result.cells)
    return (
        f" Across the spread, the score is {worst.ratio:.2f} to {best:.2f} times the better baseline. "
        f"The worst is at load {worst.load:g} and {worst.loss_db:+g} dB."
    )


def note(result: Tuning) -> str:
    if not result.cells:
        return "The tables serve only the scenario as written, and may do badly at another load or path loss."
    loads = ", ".join(dict.fromkeys(f"{cell.load:g}" for cell in result.cells))
    fading = " or ".join(dict.fromkeys(f"{db:g}" for db in sorted(result.fading_db.values())))
    return (
        f"The tables also serve {loads} times its load, up to {result.cells[-1].loss_db:g} dB more or less "
        f"path loss, and {fading} dB of shadowing."
    )


def _gains(result: Tuning, policy: str, baseline: str) -> dict[str, float | None]:
    known = [gain for cell in result.cells if (gain := cell.gain(policy, baseline)) is not None]
    return {
        "as_written": result.written.gain(policy, baseline) if result.written else None,
        "lowest": min(known, default=None),
        "mean": statistics.fmean(known) if known else None,
        "highest": max(known, default=None),
    }


def _cells_grid(cells: list[Cell]) -> Grid:
    rows: dict[float, list[str]] = {}
    for cell in cells:
        marks = "GS"[cell.better_baseline == "static"] + "*" * bool(cell.lost) + "!" * bool(cell.harms)
        marks += " x" * (cell.works is False)
        ratio = "-" if cell.ratio is None else f"{cell.ratio:.2f}"
        rows.setdefault(cell.load, [f"{cell.load:g}"]).append(f"{ratio} {marks}")
    headers = ["Load", *dict.fromkeys(f"{cell.loss_db:+g} dB" for cell in cells)]
    return Grid(headers, list(rows.values()), tuple(range(len(headers))))


def _cell_json(cell: Cell) -> dict[str, Any]:
    return {
        "load": cell.load,
        "loss_db": cell.loss_db,
        "ratio": cell.ratio,
        "better_baseline": cell.better_baseline,
        **{key: cell.scores.get(key) for key in ("tuned", "full_power", "static")},
        "static_caps_db": cell.caps_db,
        "static_lost_links": cell.lost,
        "harms": [harm._asdict() for harm in cell.harms],
        "peak": cell.peak,
        "works": cell.works,
    }
