"""A table's rows as names and figures, with what their blank cells stand for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from guard.errors import InputError
from sim.logs.sheets.cells import fold, is_formula, quote, without_footnote
from sim.logs.sheets.numbers import decimal_marks, not_a_number
from txguard.powertable import names
from txguard.powertable.figures import Figure, read_band, read_figures
from txguard.powertable.headers import is_numeric
from txguard.powertable.headings import CONDUCTED, NAMES, POWERS, RADIATED, RESULTS, ROLES, UNREAD, Column
from txguard.powertable.layout import Line, Table
from txguard.powertable.names import clean_name, is_channel, is_total, part_in, technologies_in
from txguard.powertable.result import Options
from txguard.powertable.units import units_after_figures

NOTHING = ("", "-", "--", "---", "/", "n/a", "na", "n.a.")


@dataclass
class Entry:
    line: Line
    cells: dict[Column, str]  # with the blanks that continue the cell above filled in
    marks: set[str]  # the decimal marks of its table
    name: str = ""
    radio: str = ""
    is_grouped: bool = False  # whether its radio is the user's grouping, and no mere module or technology
    is_skipped: bool = False
    band_mhz: names.Band | None = None
    figures: list[Figure] = field(default_factory=list)
    continued: list[Column] = field(default_factory=list)  # blank cells that took another row's
    checked: dict[int, bool] = field(default_factory=dict)  # by column, whether its printed result agrees

    def of(self, *roles: str) -> list[Figure]:
        return [figure for figure in self.figures if figure.column.role in roles]

    def text(self, *roles: str) -> str:
        """The cells of those columns, joined."""
        return " ".join(cell for role in roles for c, cell in self.cells.items() if cell and c.role == role)

    def own_text(self, *roles: str) -> str:
        return " ".join(filter(None, (self.line.cells[c.index] for c in self.cells if c.role in roles)))

    @property
    def technologies(self) -> list[str]:
        named = technologies_in(self.radio) or technologies_in(self.name)
        return named or names.numbered_band(self.name, self.band_mhz)


def read_entries(table: Table, separator: str | None, options: Options) -> list[Entry]:
    """Also settles the table's columns by their cells."""
    marks = decimal_marks(cell for line in table.lines for cell in line.cells)
    marks = marks or {"," if separator == ";" else "."}
    for column in table.columns:
        settled = _as_names(column, table) or _settled(column, table)
        table.columns[column.index] = _tried(settled, table, marks)
    entries: list[Entry] = []
    for line in table.lines:
        entry = Entry(line, dict(zip(table.columns, line.cells, strict=True)), marks)
        above = entries[-1] if entries else entry
        _continue_names(entry, above, options.fill_down)
        _read_names(entry, options.skip)
        if not entry.is_skipped:
            _read_figures(entry, above, options)
        entries.append(entry)
    for role in ("tolerance", "chains", "array_gain"):  # a blank may be any row's figure: take the highest
        figures = [f for entry in entries for f in entry.of(role) if entry.own_text(role)]
        most = max(figures, key=lambda figure: figure.value, default=None)
        for entry in entries:
            entry.figures += [most] if most and not entry.text(role) and not entry.of(role) else []
    return entries


def _settled(column: Column, table: Table) -> Column:
    """With what the heading leaves open, and the cells or the other headings settle."""
    cells, others = table.cells(column), {other.role: other for other in table.columns if other is not column}
    if column.role in ("limit", "ratio", "result") and not column.given_units:
        like = others["density"].unit if column.role == "limit" and "density" in others else None
        return column if any(map(units_after_figures, cells)) else column.in_unit(like or "numeric")
    is_measured = "field" in others and "range" not in others and not others["field"].at_cm
    if (column.role, column.unit) == ("distance", "m") and is_measured and not column.says("separ|evalu"):
        return column.guessed_as("range")
    return column


def _tried(column: Column, table: Table, marks: set[str]) -> Column:
    """A guess is dropped if a cell does not fit it, unless it is the only power. So is a second band."""
    others = [other for other in table.columns if other.index != column.index]
    if not column.doubt or (column.role in POWERS and all(other.role not in POWERS for other in others)):
        return column
    try:
        for cell in set(table.cells(column)):
            _read_cell(column, cell, Entry(Line("", []), {}, marks))
    except InputError:
        return column.guessed_as("")
    has_band = any(other.role == "frequency" and not other.doubt for other in others)
    return column.guessed_as("") if column.role == "frequency" and has_band else column


def _as_names(column: Column, table: Table) -> Column | None:
    """Names also stand under "Frequency", an unknown heading, or the blank half of a merged one."""
    cells = table.cells(column)
    if column.role == "identity" and column.says("model|fcc") and len(set(cells)) > 1:
        return replace(column, role="radio", name="module")
    if column.role in ("radio", "antenna") and re.fullmatch("[2-9]", "".join(set(cells))):
        return column.guessed_as(column.role)  # it may be a count
    words = [cell for cell in cells if not is_numeric(cell.replace(" to ", "-"))]
    if column.role not in ("frequency", "") or 2 * len(words) <= len(cells):
        return None
    if column.role:
        return replace(column, role="name")
    named = [other.index for other in table.columns if other.role in NAMES]
    is_wanted = not named or (column.index - 1 in named and not column.heading)
    return column.guessed_as("name") if is_wanted or any(map(technologies_in, words)) else None


def _continue_names(entry: Entry, above: Entry, fill_down: bool) -> None:
    """A blank name continues the one above, but starts afresh to the right of a new one."""
    own, is_new = entry.own_text(*NAMES), False
    is_akin = not is_total(own) and (technologies_in(own) in ([], above.technologies) or fill_down)
    for column in (column for column in entry.cells if column.role in NAMES):
        is_new = is_new or bool(entry.cells[column])
        if is_akin and not (is_new and column.role == "name"):
            _continue(column, entry, above)


def _read_names(entry: Entry, skip: Sequence[str]) -> None:
    line = entry.line
    name, entry.radio = entry.text("name", "bandwidth"), clean_name(entry.text("radio"))
    if is_channel(name):  # such as "12" under "LTE Band"
        headings = (column.heading for column, cell in entry.cells.items() if cell and column.role == "name")
        name = " ".join([*filter(technologies_in, headings), name])
    in_section = technologies_in(name) in ([], technologies_in(line.section)) or part_in(line.section)
    entry.name = clean_name(f"{line.section} {name}" if in_section and not is_total(name) else name)
    entry.name = entry.name or entry.radio
    is_module = any(column.role == "radio" and column.says("module") for column in entry.cells)
    entry.is_grouped = bool(entry.radio) and not is_module and not technologies_in(entry.radio)
    labels = [line.place, line.place.rpartition(", ")[2], entry.name]
    labels += [cell for column, cell in entry.cells.items() if column.role in NAMES]
    entry.is_skipped = any(fold(label) in map(fold, skip) for label in labels if label)


def _read_figures(entry: Entry, above: Entry, options: Options) -> None:
    """An input that cannot be read is refused. A result is left unread, and quoted later."""
    powers = CONDUCTED if any(column.role in CONDUCTED for column in entry.cells) else RADIATED
    inputs = {*ROLES} - {*NAMES, *UNREAD, *POWERS, *RESULTS, "bandwidth"} | {*powers}
    for column in entry.cells:
        # Half of a pair such as dBi and dBd must not come from another row.
        is_blank = not entry.own_text(*(POWERS if column.role in POWERS else [column.role]))
        if is_blank and column.role in (*inputs, "limit") and _is_merged(column.role, entry, above, options):
            _continue(column, entry, above)
        try:
            _read_cell(column, entry.cells[column], entry)
        except InputError as error:
            if column.role in (*inputs, *NAMES):
                where = f"{entry.line.place}, column {quote(column.label)}"
                raise InputError(error.cause, error.fix, place=where) from None


def _is_merged(role: str, entry: Entry, above: Entry, options: Options) -> bool:
    """Whether a blank is taken as part of a merged cell, and not as a figure that is missing."""
    if above.is_skipped or is_total(entry.name):
        return False
    if options.fill_down or role in ("limit", "range"):
        return True
    is_akin, has_result = entry.technologies == above.technologies, bool(entry.own_text("density"))
    if role == "frequency":
        named = names.band_in(entry.name)
        return is_akin and (not named or not above.band_mhz or names.overlap(named, above.band_mhz))
    if role in POWERS:
        return (is_akin and is_channel(entry.own_text(*NAMES))) or (has_result and "+" not in entry.name)
    return role in ("gain", "plimit") and (is_akin or (has_result and options.gain_dbi is None))


def _continue(column: Column, entry: Entry, above: Entry) -> None:
    if above.cells[column] and not entry.cells[column]:
        entry.cells[column] = above.cells[column]
        entry.continued.append(column)


def _read_cell(column: Column, cell: str, entry: Entry) -> None:
    if is_formula(cell) and column.role in NAMES:
        raise not_a_number(cell)
    if column.role in (*NAMES, *UNREAD) or fold(cell) in NOTHING:
        return
    if column.role == "frequency":
        edges_mhz = (*read_band(without_footnote(cell), column, entry.marks), *(entry.band_mhz or ()))
        entry.band_mhz = min(edges_mhz), max(edges_mhz)
    else:
        entry.figures += read_figures(column, without_footnote(cell), entry.marks)
