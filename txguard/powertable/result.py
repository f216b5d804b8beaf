"""What an import is asked, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from guard.device import Device


@dataclass(frozen=True)
class Options:
    name: str | None = None
    rules: Sequence[str] = ()
    distance_cm: float | None = None  # replaces the table's
    gain_dbi: float | None = None  # for rows that give none
    bands: Sequence[str] = ()  # "2412-2462" or "WiFi=2412-2462", in MHz, for rows that give none
    sheet: str | None = None
    table: int | None = None  # from 1, where the file holds several
    columns: Sequence[str] = ()  # "Level=Power (dBm)": read a column as if it had another heading
    ignore: Sequence[str] = ()  # the headings of columns to leave unread
    skip: Sequence[str] = ()  # the names or places of rows to leave out
    exclusive: Sequence[str] = ()  # "wifi-2g4,wifi-5g": radios that never send together
    chains: int | None = None  # for rows that give one chain's power and no count
    fill_down: bool = False  # every blank input is part of a merged cell
    ignore_notes: bool = False  # the text around the table changes nothing
    assumptions: Sequence[str] = ()  # the caller's own, for the device to keep


class ColumnReading(NamedTuple):
    table: int
    heading: str
    read_as: str
    unit: str | None
    continued: int  # blank cells that took the value above


class Disagreement(NamedTuple):
    place: str
    name: str
    column: str
    printed: str
    expected: str
    message: str


class Skipped(NamedTuple):
    place: str
    text: str
    reason: str


@dataclass(frozen=True)
class Imported:
    text: str  # the device file
    device: Device
    places: dict[str, str]  # by Mode.key, the row that each mode came from
    columns: list[ColumnReading]
    checked: int
    disagreements: list[Disagreement]
    skipped: list[Skipped]  # every row that is neither a header nor a mode
    notes: list[str]  # all that was inferred; an `Assumption` among them could lower a result
