"""A table's rows as names and figures, with the blank cells that continue the one above."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

from guard.errors import Assumption, InputError
from sim.logs.sheets.cells import fold, is_formula, quote
from sim.logs.sheets.numbers import decimal_marks, not_a_number
from txguard.powertable.columns import CONDUCTED, NAMES, POWERS, RESULTS, UNREAD, Column
from txguard.powertable.figures import Figure, as_radiated, read_band, read_figures
from txguard.powertable.layout import Block, Layout, Line
from txguard.powertable.names import (
    PER_CHAIN,
    Band,
    band_in,
    band_word,
    clean_name,
    is_channel,
    numbered_band,
    overlap,
    part_in,
    technologies_in,
)
from txguard.powertable.result import Options
from txguard.powertable.roles import check_understood, power_roles, settle_columns

_TOTAL = re.compile(r"(total|sum|simultaneous\w*)\b")
_RADIATED = re.compile(r"e\.?i?\.?r\.?p\.?|radiated")
_NOTHING = ("-", "--", "---", "/", "n/a", "na", "n.a.")
# To continue these lowers no result, whatever the row above has to do with this one.
_ALWAYS_CONTINUED = ("tolerance", "array_gain", "limit", "range")
_CONTINUED = (*_ALWAYS_CONTINUED, "gain", "chains", "plimit", "distance", "duty", "loss")


@dataclass
class Entry:
    """One row, with its blank cells filled from above."""

    place: str
    name: str = ""
    radio: str = ""
    antenna: str = ""
    is_grouped: bool = False  # whether its radio is the user's grouping, and no mere module or technology
    is_per_chain: bool = False  # whether a cell of the row says so
    has_siblings: bool = False  # whether its table has rows for several antennas
    is_skipped: bool = False
    band_mhz: Band | None = None
    figures: list[Figure] = field(default_factory=list)
    continued: list[Column] = field(default_factory=list)
    # Of those, the ones that may be too low, each with whether it may stand as an assumption
    doubted: dict[Column, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def of(self, *roles: str) -> list[Figure]:
        return [figure for figure in self.figures if figure.column.role in roles]

    @property
    def technologies(self) -> list[str]:
        named = technologies_in(self.radio) or technologies_in(self.name)
        return named or numbered_band(self.name, self.band_mhz)

    @property
    def is_total(self) -> bool:
        return bool(_TOTAL.match(fold(self.name)))

    @property
    def parts(self) -> list[str]:
        """The names that one such as "WiFi + BT" joins."""
        parts = [part.strip() for part in re.split(r"[+&]", self.name)]
        return parts if len(parts) > 1 and all(parts) else []

    def forget(self, columns: list[Column]) -> None:
        """Take back what these columns continued."""
        indexes = {column.index for column in columns}
        self.figures = [figure for figure in self.figures if figure.column.index not in indexes]
        self.continued = [column for column in self.continued if column.index not in indexes]


def read_entries(path: Path, layout: Layout, block: Block, options: Options) -> list[Entry]:
    settle_columns(block)
    check_understood(block)
    return _Reader(path, layout, block, options).run()


def is_skipped(options: Options, place: str, names: list[str]) -> bool:
    """--skip takes a row's name, or its place as a message gives it."""
    known = {fold(text) for text in (place, place.rpartition(", ")[2], *names) if text}
    return any(fold(text) in known for text in options.skip)


class _Reader:
    def __init__(self, path: Path, layout: Layout, block: Block, options: Options) -> None:
        self.path = path
        self.in_workbook = layout.in_workbook
        self.block = block
        self.options = options
        self.powers = power_roles(block)
        marks = decimal_marks(cell for line in block.lines for cell in line.cells)
        self.marks = marks or {"," if layout.separator == ";" else "."}
        self.above: dict[int, tuple[str, Entry]] = {}  # by column, the last cell and the row that gave it
        self.highest: dict[int, str] = {}
        self.one_distance = len({cell for c in self._columns("distance") for cell in block.cells(c)}) == 1

    def run(self) -> list[Entry]:
        entries = [self._entry(line) for line in self.block.lines]
        several = len({entry.antenna for entry in entries}) > 1
        for entry in entries:
            entry.has_siblings = several
        for column in self._columns("chains", "tolerance"):
            if not self.block.cells(column) and not (column.role == "chains" and self.options.chains):
                entries[0].notes.append(Assumption(f"{quote(column.label)} is blank, so it adds nothing."))
        for column in self._columns("duty"):
            self._mend_percent(column, entries)
        return entries

    def _entry(self, line: Line) -> Entry:
        if any(line.cells[len(self.block.columns) :]):
            fix = "Name every column, and put quotation marks round a cell that holds the separator."
            raise InputError("the row has more cells than the header", fix, self.path, line.place)
        if line.starts_over:
            self.above = {}
        entry, cells = Entry(line.place), list(line.cells)
        entry.is_per_chain = any(PER_CHAIN.search(fold(cell)) for cell in cells)
        self._read_names(line, cells, entry)
        entry.is_skipped = is_skipped(self.options, line.place, [entry.name, *self._texts(cells, *NAMES)])
        is_sum = (entry.is_total or entry.parts) and not self._texts(cells, *self.powers)
        if not entry.is_skipped:
            for column in sorted(self.block.columns, key=lambda column: column.role != "frequency"):
                if not cells[column.index] and column.role not in NAMES and not is_sum:
                    cells[column.index] = self._continue(column, line, entry)
                self._read_cell(column, cells[column.index], entry)
            if kind := next(
                filter(_RADIATED.fullmatch, map(fold, self._texts(cells, *NAMES, *UNREAD))), None
            ):
                entry.figures = [
                    replace(f, column=as_radiated(f.column, kind)) if f.column.role in CONDUCTED else f
                    for f in entry.figures
                ]
        if not is_sum:
            self.above = {
                index: self.above[index] if not line.cells[index] else (cell, entry)
                for index, cell in enumerate(cells)
                if cell and (index in self.above or line.cells[index])
                if not entry.is_skipped or self.block.columns[index].role in NAMES
            }
        return entry

    def _read_names(self, line: Line, cells: list[str], entry: Entry) -> None:
        own = technologies_in(" ".join(self._texts(cells, *NAMES)))
        renamed = bool(_TOTAL.match(fold(" ".join(self._texts(cells, *NAMES)))))
        for column in self._columns(*NAMES):
            # Under a new name, a blank to its right starts afresh.
            renamed = renamed or bool(cells[column.index])
            cell, origin = self.above.get(column.index, ("", entry))
            akin = own in ([], origin.technologies) or self.options.fill_down
            if cell and not cells[column.index] and akin and not (renamed and column.role == "name"):
                cells[column.index] = cell
                entry.continued.append(column)
        name, radio = " ".join(self._texts(cells, "name", "bandwidth")), " ".join(self._texts(cells, "radio"))
        if is_channel(name):  # such as "12" under "LTE Band"
            headed = (c.heading for c in self._columns("name") if cells[c.index])
            name = " ".join([*filter(technologies_in, headed), name])
        entry.radio, entry.antenna = clean_name(radio), clean_name(" ".join(self._texts(cells, "antenna")))
        in_section = technologies_in(name) in ([], technologies_in(line.section)) or part_in(line.section)
        section = line.section if in_section and not _TOTAL.match(fold(name)) else ""
        entry.name = clean_name(f"{section} {name}") or entry.radio
        is_module = any(column.says("module") for column in self._columns("radio"))
        entry.is_grouped = bool(radio) and not is_module and not technologies_in(radio)

    def _continue(self, column: Column, line: Line, entry: Entry) -> str:
        """What a blank takes from above. It may be part of a merged cell, or a missing figure."""
        is_unnamed = is_channel(" ".join(self._texts(line.cells, *NAMES)))
        is_merged = self.options.fill_down or (is_unnamed and entry.name and column.index in self.above)
        if column.role in ("chains", "tolerance") and not is_merged:
            return "" if self._texts(line.cells, column.role) else self._highest(column, entry)
        if column.index not in self.above or column.role not in (*_CONTINUED, *self.powers, "frequency"):
            return ""
        # Half of a pair such as dBi and dBd must not come from another row.
        if self._texts(line.cells, *(self.powers if column.role in POWERS else [column.role])):
            return ""
        cell, origin = self.above[column.index]
        is_plain = column.role in _ALWAYS_CONTINUED or (column.role == "distance" and self.one_distance)
        if not is_plain and not self.options.fill_down:
            is_akin = _is_akin(entry, origin) and (
                column.role == "frequency" or _part(entry) == _part(origin)
            )
            is_same = is_akin and is_unnamed
            if column.role in ("duty", "loss", "distance") and not is_same:
                return ""
            if column.role == "frequency":
                named = band_in(entry.name)
                if not is_akin or (named and origin.band_mhz and not overlap(named, origin.band_mhz)):
                    return ""
            is_range = entry.band_mhz and entry.band_mhz[0] < entry.band_mhz[1]
            needs_name = column.role in POWERS and is_range and is_channel(entry.name)
            entry.doubted[column] = not needs_name and (is_same if column.role in POWERS else is_akin)
        entry.continued.append(column)
        return cell

    def _highest(self, column: Column, entry: Entry) -> str:
        """A blank count or tolerance may be any row's, so it takes the highest in its column."""

        def size(cell: str) -> float:
            with suppress(InputError):  # its own row reports it
                return read_figures(column, cell, self.marks)[-1].value
            return 0

        if column.index not in self.highest:
            # A cell such as "20 ± 1" is a power, and another row's.
            cells = [cell for cell in self.block.cells(column) if not re.match(r"\d.*(±|\+ ?/? ?-)", cell)]
            self.highest[column.index] = max(dict.fromkeys(cells), key=size, default="")
            if len(set(cells)) > 1:
                entry.notes.append(f"A blank under {quote(column.label)} takes the highest figure there.")
        entry.continued += [column] * bool(self.highest[column.index])
        return self.highest[column.index]

    def _read_cell(self, column: Column, cell: str, entry: Entry) -> None:
        try:
            if is_formula(cell) and column.role in NAMES:
                raise not_a_number(cell)
            if column.role in (*NAMES, *UNREAD) or fold(cell) in ("", *_NOTHING):
                return
            if column.role == "frequency":
                edges_mhz = (*read_band(cell, column, self.marks), *(entry.band_mhz or ()))
                entry.band_mhz = min(edges_mhz), max(edges_mhz)
            else:
                entry.figures += read_figures(column, cell, self.marks)
        except InputError as error:
            where = f"{entry.place}, column {quote(column.label)}"
            if column.role == "bandwidth":  # such as "HT20"; it is part of the name all the same
                return
            if column.role not in RESULTS or column.role in self.powers:
                raise InputError(error.cause, error.fix, self.path, where) from None
            entry.notes.append(f"{where}: not checked, since {error.cause}")

    def _mend_percent(self, column: Column, entries: list[Entry]) -> None:
        """A workbook stores a cell that shows 25% as 0.25."""
        figures = [figure for entry in entries for figure in entry.of("duty") if figure.column == column]
        signed = any("%" in cell for cell in self.block.cells(column))
        if not self.in_workbook or column.unit != "%" or signed:
            return
        if figures and all(figure.number <= 1 for figure in figures):
            for entry in entries:
                entry.figures = [
                    replace(f, number=f.number * Decimal(100)) if f.column == column else f
                    for f in entry.figures
                ]
            entries[0].notes.append(
                f"The column {quote(column.label)} is read with 1 as 100%, as workbooks store it. "
                "If 1 means 1%, save the sheet as CSV."
            )

    def _columns(self, *roles: str) -> list[Column]:
        return [column for column in self.block.columns if column.role in roles]

    def _texts(self, cells: list[str], *roles: str) -> list[str]:
        return [cells[column.index] for column in self._columns(*roles) if cells[column.index]]


def _is_akin(entry: Entry, origin: Entry) -> bool:
    """Whether two rows are of one technology, in one part of the spectrum."""
    bands = [row.band_mhz or band_in(row.name) for row in (entry, origin)]
    is_near = None in bands or band_word(bands[0]) == band_word(bands[1])
    return is_near and entry.technologies == origin.technologies


def _part(entry: Entry) -> tuple[str, ...]:
    return entry.radio, entry.antenna, part_in(entry.name)
