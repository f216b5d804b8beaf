"""All that the import did not understand, quoted as assumptions."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from guard.budgets import brief_list
from guard.errors import Assumption, InputError
from sim.logs.sheets.cells import fold, quote, without_footnote
from sim.logs.sheets.doubts import Told, has_amount, is_label
from txguard.powertable.entries import NOTHING, Entry
from txguard.powertable.figures import read_figures
from txguard.powertable.headers import counts_rows, is_numeric
from txguard.powertable.headings import IDENTITY, NAMES, POWERS, RADIATED, RESULTS, Column, is_named
from txguard.powertable.layout import Layout, Line, Table
from txguard.powertable.names import chains_in, clean_name, is_plain_name, technologies_in

_PASSED = re.compile(r"pass(ed)?|complies|compliant|exempt|excluded")


def of_tables(layout: Layout, tables: Sequence[tuple[Table, list[Entry]]], told: Told) -> Iterator[str]:
    """On columns and text. Call it once the results are recomputed, since one that agrees is understood."""
    above, elsewhere = _notes(layout.above), _notes(layout.elsewhere)
    unread: dict[str, str] = {}
    for table, entries in tables:
        for column in table.columns:
            cells = [entry.cells[column] for entry in entries if not _is_understood(column, entry)]
            if not table.cells(column) and (column.doubt or not column.role):
                above += [] if is_label(column.heading) else [column.heading]
            elif cells and column.doubt:
                yield Assumption(f"The column {quote(column.label)} {column.doubt}.")
            elif cells and not (is_named("number, item, index, row, ", column.name) and counts_rows(cells)):
                unread[column.label] = cells[0]
            elsewhere += [entry.cells[column] for entry in entries if _says_more(column, entry.cells[column])]
    yield from told.unread(unread.items())
    yield from told.notes(above, elsewhere)
    if rows := [quote(line.text) for line in layout.text if _is_like_a_mode(line)]:
        yield Assumption(f"Rows that are in no power table are taken for no modes: {brief_list(rows)}.")


def of_blanks(entry: Entry) -> Iterator[Assumption]:
    """A figure from the row above is understood if a result in the row agrees with it."""
    is_confirmed = any(entry.checked.get(figure.column.index) for figure in entry.of("density", *RADIATED))
    for column in entry.continued:
        if column.role in ("frequency", "plimit") or (column.role in (*POWERS, "gain") and not is_confirmed):
            yield Assumption(f"a blank under {quote(column.label)} repeats the cell above, as by --fill-down")


def filing_of(layout: Layout) -> dict[str, str]:
    """From lines such as "FCC ID: 2AB-X1", and columns so headed. A key with two values is left out."""
    lines = [line.cells for line in layout.text]
    for table in layout.tables:
        lines += [[c.heading, cell] for c in table.columns if c.role == "identity" for cell in table.cells(c)]
    pairs = {pair for cells in lines if (pair := _identity(cells))}
    return {key: value for key, value in sorted(pairs) if sum(own == key for own, _ in pairs) == 1}


def _identity(cells: list[str]) -> tuple[str, str] | None:
    """The key and the value of a line that holds nothing else. The value is a code, or a plain name."""
    parts = [part.strip(" *") for cell in cells for part in cell.split(":", 1) if part.strip(" *")]
    if len(parts) != 2 or chains_in(parts[1]) or (" " in parts[1] and not is_plain_name(parts[1])):
        return None
    return next(((key, clean_name(parts[1])) for key in IDENTITY if is_named(IDENTITY[key], parts[0])), None)


def _notes(lines: list[Line]) -> list[str]:
    """A row like a mode's is none, so that --ignore-notes loses no radio."""
    return [line.text for line in lines if not _identity(line.cells) and not _is_like_a_mode(line)]


def _is_like_a_mode(line: Line) -> bool:
    return sum(map(is_numeric, line.cells)) >= 2 and any(technologies_in(cell[:60]) for cell in line.cells)


def _says_more(column: Column, cell: str) -> bool:
    """Whether a name is more than a label, or a figure bears a footnote's mark."""
    if column.role in (*NAMES, "bandwidth"):
        return not is_plain_name(cell, is_mode=column.role == "name")
    return bool(column.units) and without_footnote(cell) != cell


def _is_understood(column: Column, entry: Entry) -> bool:
    cell, agrees = entry.cells[column], entry.checked.get(column.index)
    if fold(cell) in NOTHING or (agrees and column.role != "limit"):  # a limit chose what it agrees with
        return True
    if column.doubt or not column.role:
        return _repeats_another(column, entry)
    if column.role in RESULTS:  # one that disagrees is reported as that
        return agrees is not None or bool(_PASSED.fullmatch(fold(cell)))
    if column.role in RADIATED:
        return any(figure.column.index == column.index for figure in entry.figures)
    if column.role == "setting":
        return is_numeric(cell)
    return column.role != "identity" or bool(_identity([column.heading, cell]))


def _repeats_another(column: Column, entry: Entry) -> bool:
    """Whether the cell gives an understood figure again in another unit. In the same, it may be a second."""
    for known in entry.of("gain") if column.role == "gain" else entry.of(*POWERS):
        if not known.column.doubt and known.unit != column.unit and column.unit in known.column.units:
            is_whole = not column.scope and not known.column.scope and not has_amount(column.name)
            with suppress(InputError):
                figure = read_figures(known.column.in_unit(column.unit), entry.cells[column], entry.marks)[0]
                if figure.agrees(known.value) and is_whole:
                    return True
    return False
