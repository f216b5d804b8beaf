"""The figures of a power table's rows, each with the precision it was printed to."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

from guard.errors import InputError
from guard.formats.sheets.cells import fold, plain, quote
from guard.formats.sheets.numbers import decimal_marks, not_a_number, split_number
from guard.units import DIPOLE_DBI, from_db, to_db
from txguard.powertable.columns import CONDUCTED, NAMES, PLUS_MINUS, POWERS, RESULTS, Column, split_unit
from txguard.powertable.layout import Block, Layout, Line
from txguard.powertable.names import Band, clean_name, kinds_in

# What one of each unit is in mW, mW/cm², cm, MHz or as a plain factor. For decibels, what 0 is.
_SCALES = {"W": 1e3, "dBW": 1e3, "dBd": from_db(DIPOLE_DBI), "W/m2": 0.1, "m": 100, "mm": 0.1, "%": 0.01}
_SCALES |= {"GHz": 1e3, "kHz": 1e-3}
# Tables take 4π as 377/30, or cut a long figure short, so the fifth digit is not held against them.
_RELATIVE_SLACK = 1e-4
_NOTHING = ("-", "--", "---", "/", "n/a", "na", "n.a.")


@dataclass(frozen=True)
class Figure:
    column: Column
    number: Decimal
    unit: str

    @property
    def value(self) -> float:
        """In mW, mW/cm², cm, MHz or as a plain factor."""
        number = float(self.number)
        return (from_db(number) if self.unit.startswith("dB") else number) * _SCALES.get(self.unit, 1)

    def agrees(self, value: float) -> bool:
        """Whether `value` would be printed as this."""
        half_digit = 0.5 * 10.0 ** int(self.number.as_tuple().exponent)
        close = abs(self._in_unit(value) - float(self.number)) <= half_digit * (1 + 1e-9)
        return close or math.isclose(value, self.value, rel_tol=_RELATIVE_SLACK)

    def printed(self, value: float) -> str:
        """`value` in this figure's unit and to its precision, or finer where that would hide it."""
        number = self._in_unit(value)
        places = min(max(0, -int(self.number.as_tuple().exponent)), 12)
        return f"{number:.{places}f}" if places and abs(number) >= 10.0**-places else f"{number:.4g}"

    def _in_unit(self, value: float) -> float:
        value /= _SCALES.get(self.unit, 1)
        return to_db(max(value, 1e-300)) if self.unit.startswith("dB") else value


@dataclass
class Entry:
    """One row, with its blank cells filled from above."""

    place: str
    name: str = ""
    radio: str = ""
    antenna: str = ""
    band_mhz: Band | None = None
    figures: list[Figure] = field(default_factory=list)
    continued: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def of(self, *roles: str) -> list[Figure]:
        return [figure for figure in self.figures if figure.column.role in roles]


def read_entries(path: Path, layout: Layout, block: Block) -> list[Entry]:
    _drop_unitless(block)
    marks = decimal_marks(cell for line in block.lines for cell in line.cells)
    marks = marks or {"," if layout.separator == ";" else "."}
    entries = []
    above: dict[int, str] = {}
    for line in block.lines:
        if any(line.cells[len(block.columns) :]):
            fix = "Name every column, and put quotation marks round a cell that holds the separator."
            raise InputError("the row has more cells than the header", fix, path, line.place)
        entry = Entry(line.place)
        cells = _continued(block, line, {} if line.starts_over else above, entry)
        above = cells if _states_power(block, line) or not _is_total(block, line) else above
        _read_names(block, line, cells, entry)
        for column in block.columns:
            if column.role in (*NAMES, "") or fold(cells[column.index]) in ("", *_NOTHING):
                continue
            try:
                _read_cell(column, cells[column.index], marks, entry)
            except InputError as error:
                where = f"{line.place}, column {quote(column.heading)}"
                if column.role not in RESULTS or column.role in _inputs(block):
                    raise InputError(error.cause, error.fix, path, where) from None
                entry.notes.append(f"{where}: not checked, since {error.cause}")
        entries.append(entry)
    return entries


def read_band(text: str, column: Column, marks: set[str]) -> Band:
    """From "2412-2462", "2.4 to 2.4835 GHz" or a list of channels."""
    parts = re.split(r"(?<![eE])-|~|/|;|\bto\b|, ", plain(text))
    if not all(part.strip() for part in parts):
        raise InputError(f"{quote(text)} is not a frequency or a band", "Write it like 2412-2462.")
    last = _figure(column, parts[-1], marks)
    first = [_figure(replace(column, unit=last.unit), part, marks) for part in parts[:-1]]
    mhz = [round(figure.value, 6) for figure in (*first, last)]
    if min(mhz) <= 0 or (len(mhz) == 2 and mhz[0] > mhz[1]):
        raise InputError(f"{quote(text)} is not a band", "Write the lowest frequency and then the highest.")
    return min(mhz), max(mhz)


def _inputs(block: Block) -> tuple[str, ...]:
    """The roles that give the power: EIRP and ERP are results, unless they are all there is."""
    return CONDUCTED if any(column.role in CONDUCTED for column in block.columns) else POWERS


def _states_power(block: Block, line: Line) -> bool:
    return any(line.cells[column.index] for column in block.columns if column.role in _inputs(block))


def _is_total(block: Block, line: Line) -> bool:
    return any(re.match(r"(total|sum|simultaneous)\b", fold(cell)) for cell in line.cells)


def _drop_unitless(block: Block) -> None:
    """A result in no known unit is left unread. An input in none is refused when its cells are read."""
    for column in block.columns:
        in_cells = any(split_unit(re.sub(r"\d", " ", line.cells[column.index]))[1] for line in block.lines)
        known = column.unit in column.units or (column.unit is None and in_cells)
        if column.role in RESULTS and column.role not in _inputs(block) and not known:
            block.columns[column.index] = replace(column, role="", unit=None)


def _continued(block: Block, line: Line, above: dict[int, str], entry: Entry) -> dict[int, str]:
    cells = dict(enumerate(line.cells))
    if _is_total(block, line) and not _states_power(block, line):
        return cells
    renamed = False
    for column in block.columns:
        if column.role in NAMES:
            # Under a new name, a blank to its right starts afresh.
            renamed = renamed or bool(cells[column.index])
            carries = not renamed or column.role != "name"
        elif column.role in POWERS:
            carries = column.role in _inputs(block) and not _states_power(block, line)
        else:
            # Half of a pair such as dBi and dBd must not come from another row.
            stated = any(line.cells[other.index] for other in block.columns if other.role == column.role)
            carries = not stated and column.role not in ("", "density", "ratio", "safe_distance")
        if carries and not cells[column.index] and above.get(column.index):
            cells[column.index] = above[column.index]
            entry.continued.append(column)
    return cells


def _read_names(block: Block, line: Line, cells: dict[int, str], entry: Entry) -> None:
    def joined(role: str) -> str:
        return " ".join(cells[column.index] for column in block.columns if column.role == role)

    entry.radio, entry.antenna = clean_name(joined("radio")), clean_name(joined("antenna"))
    in_section = kinds_in(joined("name")) in ([], kinds_in(line.section))
    entry.name = clean_name(f"{line.section * in_section} {joined('name')}") or entry.radio


def _read_cell(column: Column, cell: str, marks: set[str], entry: Entry) -> None:
    if column.role == "frequency":
        edges_mhz = (*read_band(cell, column, marks), *(entry.band_mhz or ()))
        entry.band_mhz = min(edges_mhz), max(edges_mhz)
    else:
        entry.figures += _figures(column, plain(cell).strip("*"), marks)


def _figures(column: Column, text: str, marks: set[str]) -> Iterator[Figure]:
    """A cell such as "13 ± 1" gives both a nominal power and a tolerance."""
    if column.role not in (*CONDUCTED, "tolerance"):
        yield _figure(column, text, marks)
        return
    tolerance = replace(column, role="tolerance", unit="dB")
    if column.role == "tolerance" and (uneven := re.fullmatch(r"\+([^/]+)/ ?-.+|-[^/]+/ ?\+(.+)", text)):
        text = uneven[1] or uneven[2]  # of "+1/-2", only the upper side matters
    before, *after = (part.strip("() ") for part in PLUS_MINUS.split(text, maxsplit=1))
    if column.role == "tolerance" and column.unit not in column.units and "db" not in text.lower():
        raise _no_unit(tolerance, text)
    if not after:
        whole = tolerance if column.role == "tolerance" else column
        yield _figure(whole, text, marks)
        return
    if before:
        in_dbm = column.role == "tolerance" or after[0].lower().endswith("dbm")
        nominal = _figure(
            replace(column, role="nominal", unit="dBm" if in_dbm else column.unit), before, marks
        )
        if not nominal.unit.startswith("dB") and "db" not in after[0].lower():
            raise InputError(f"{quote(text)} has a tolerance that is not in dB", "Enter the highest power.")
        yield nominal
    yield _figure(tolerance, after[0], marks)


def _figure(column: Column, text: str, marks: set[str]) -> Figure:
    digits, suffix = split_number(text, marks)
    words, unit = split_unit(suffix)
    if words or (suffix and unit is None) or not abs(float(digits)) < 1e12 or len(digits) > 40:
        raise not_a_number(text)
    if unit and column.unit not in (None, unit) and column.role != "tolerance":
        cause = f"{quote(text)} is in {unit}, but its column is in {column.unit}"
        raise InputError(cause, f"Convert it to {column.unit}.")
    unit = unit or column.unit
    if unit not in column.units:
        raise _no_unit(column, text)
    number = Decimal(digits)
    if unit.startswith("dB"):
        possible = 0 <= number <= 20 if column.role == "tolerance" else abs(number) <= 200
    else:
        possible = number >= 1e-12 or (number == 0 and column.role in RESULTS)
    if not possible or abs(number.adjusted()) > 99:
        raise InputError(f"{quote(text)} is out of range", "Check it and its unit.")
    return Figure(column, number, "dB" if column.role == "tolerance" else unit)


def _no_unit(column: Column, text: str) -> InputError:
    fix = f"Put one of these in the heading: {', '.join(f'({unit})' for unit in column.units)}."
    return InputError(f"nothing gives a usable unit for {quote(text)}", fix)
