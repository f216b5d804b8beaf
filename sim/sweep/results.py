"""What a sweep found, as rows, as CSV, and gathered over the seeds."""

from dataclasses import dataclass, field
from itertools import groupby
from os import PathLike
from typing import Any, NamedTuple

from guard import Device
from guard.files.output import csv_cell, open_output
from sim.sweep.grid import value_text
from sim.sweep.point import Figures


class Row(NamedTuple):
    values: tuple[Any, ...]  # by key
    seed: int
    figures: Figures  # empty if it failed
    error: str


class Spread(NamedTuple):
    """Of one figure over the seeds."""

    mean: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Results:
    keys: list[str]
    rows: list[Row]  # in the order of the grid, however the runs finished
    resumed: int
    warnings: list[str]
    crashed: int = 0  # of the failed runs, those that no input is to blame for
    devices: list[Device] = field(default_factory=list)  # each one that was run

    @property
    def failed(self) -> list[Row]:
        return [row for row in self.rows if row.error]

    @property
    def over(self) -> list[Row]:
        return [row for row in self.rows if not row.error and not row.figures["compliant"]]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows for column in row.figures))

    def spreads(self, column: str) -> list[tuple[tuple[Any, ...], Spread | None]]:
        """For each point of the grid. None if no seed gave the figure."""
        found = []
        for values, rows in groupby(self.rows, lambda row: row.values):
            known = [figure for row in rows if (figure := row.figures.get(column)) is not None]
            found.append((values, Spread(sum(known) / len(known), min(known), max(known)) if known else None))
        return found

    def write_csv(self, path: str | PathLike[str]) -> None:
        columns = self.columns
        with open_output(path) as stream:
            stream.write(",".join(map(csv_cell, [*self.keys, "seed", *columns, "error"])) + "\n")
            for row in self.rows:
                cells = [*row.values, row.seed, *(row.figures.get(column) for column in columns), row.error]
                stream.write(",".join(map(_cell, cells)) + "\n")


def is_exposure(column: str) -> bool:
    """Whether it holds a share of a limit."""
    return column == "peak" or column.startswith("rules.")


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"  # the last digits would only tell one processor from another
    return value_text(value) if isinstance(value, int) else csv_cell(value_text(value))
