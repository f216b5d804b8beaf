"""What the lines around a table say: whose it is, and what the table alone would leave out."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise

from guard.budgets import brief_list
from guard.errors import Assumption, InputError
from guard.units import from_db
from sim.logs.sheets.cells import fold, plain, quote
from txguard.powertable.columns import (
    CONDUCTED,
    POWER_UNITS,
    POWERS,
    UNREAD,
    Headings,
    read_heading,
    units_in,
)
from txguard.powertable.entries import Entry, is_skipped
from txguard.powertable.figures import Figure
from txguard.powertable.headers import is_numeric, is_words
from txguard.powertable.layout import Layout, Line
from txguard.powertable.names import PER_CHAIN, band_in, band_word, clean_name, part_in, technologies_in
from txguard.powertable.result import Options
from txguard.powertable.roles import not_understood
from txguard.powertable.source import Source

_IDENTITY = {
    "fcc_id": r"fcc ?id",
    "ic_number": r"(ic|ised)( id| no| number| certification number)?",
    "model": r"model( name| no| number)?",
    "product": r"(product|eut|equipment)( name)?",
    "applicant": r"applicant( name)?",
}
_TOLERANCE = re.compile(r"(?:toleran|tune[- ]?up)[^\d;]{0,30}?(\d{1,2}(?:[.,]\d+)?) ?(db\b)?")
_DB = re.compile(r"(?<![\d.,])(\d{1,2}(?:[.,]\d+)?) ?db\b")
_CALLED_RADIATED = re.compile(
    r"(power|value)s? (\w+ ){0,2}(are|is|as|in) (an? |the )?(e\.?i?\.?r\.?p|radiated)"
)
_INCLUDED = re.compile(r"(?<!not )(?<!n't )(?<!not yet )\bincl")
_CHAINS = re.compile(r"\bchains[:=]? ([2-9])$|\b([2-9]) (?:(?:tx|transmit|rf) )?chains")
_GAIN = re.compile(r"gain[^\d;]{0,30}?(?<!-)(\d{1,2}(?:[.,]\d+)?) ?(dbi\b)?")
_DBI = re.compile(r"(?<![-\d.,])(\d{1,2}(?:[.,]\d+)?) ?dbi\b")
_DISTANCE = re.compile(r"(?:distance|separation|worn|used)[^\d.;]{0,40}(\d{1,3}(?:[.,]\d+)?) ?([cm]m)\b")
_CORRECTION = re.compile(r"^(?!.*(loss|margin|attenuat|bandwidth|\bincl)).*\d ?db\b")
_SEVERAL = re.compile(r"\bmimo\b|\b(two|three|four|[2-9]) (identical )?(modules|radios|transmitters)")
_SUM = re.compile(
    r"(?:(?:simultaneous|\bsum\b)[^;=]{0,80}=|\bratios?:?) ?(\d{1,3}[.,]\d+)\b(?! ?(?:db|m?w|[cm]?m)\b)"
)
_FAILED = re.compile(r"\bfail|\bno[tn][- ]?(compl|exempt|exclu)")


def filing_of(layout: Layout) -> dict[str, str]:
    """From lines such as "FCC ID: 2AB-X1", and columns so headed. A key with two values is left out."""
    pairs: list[tuple[str, str]] = []
    for line in layout.outside:
        cells = [part.strip() for cell in line.cells for part in cell.split(":", 1) if part.strip()]
        if len(cells) == 2 or any(":" in cell for cell in line.cells):
            pairs += pairwise(cells)
    for block in layout.blocks:
        pairs += [(c.heading, cell) for c in block.columns if c.role in UNREAD for cell in block.cells(c)]
    found: dict[str, set[str]] = {}
    for label, value in pairs:
        for key, pattern in _IDENTITY.items():
            if value and len(label) < 30 and re.fullmatch(pattern, fold(label).strip(" .:*#")):
                found.setdefault(key, set()).add(clean_name(value).strip("* "))
    return {key: min(found[key]) for key in _IDENTITY if len(found.get(key, ())) == 1 and min(found[key])}


def asides(layout: Layout) -> Iterator[tuple[str, str, bool]]:
    """The place and words of all that no column reads, and whether they stand in a row of a table."""
    above: list[str] = []  # the header of a table that is no power table, such as a list of antennas
    for line in layout.outside:
        if any(map(is_numeric, line.cells)) and len(above) == len(line.cells) > 1:
            pairs = zip(above, line.cells, strict=True)
            yield line.place, fold("; ".join(f"{heading} {cell}" for heading, cell in pairs if cell)), False
        else:
            above = line.cells if is_words(line.cells) else []
            yield line.place, fold(" ".join(line.cells)), False
    for block in layout.blocks:
        unread = [column.index for column in block.columns if column.role in UNREAD and column.quantity]
        for line in block.lines if unread else ():
            if words := [line.cells[index] for index in unread if not is_numeric(line.cells[index])]:
                yield line.place, fold("; ".join(words)), True


def apply_notes(layout: Layout, table: Sequence[Entry]) -> Iterator[str]:
    """A note may say that the powers are those of one chain, count the chains, or give the tolerance."""
    by_place = {entry.place: [entry] for entry in table}
    for place, text, is_in_row in sorted(asides(layout), key=lambda aside: -_tolerance_db(aside[1])):
        entries = by_place.get(place, []) if is_in_row else table
        if entries and re.search(rf"(power|eirp|value)[^.;]{{0,40}}(?:{PER_CHAIN.pattern})", text):
            for entry in entries:
                entry.is_per_chain = True
            yield f"Going by {place}, a power that is not called a total is that of one chain."
        if _CALLED_RADIATED.search(text):
            _check_is_conducted(entries, place)
        if (db := _tolerance_db(text)) and _add(entries, "Tolerance (dB)", db, "maximum"):
            yield f"The tolerance of {db} dB on {place} is added to every power that has none."
        count = _CHAINS.search(text)
        if count and _add(entries, "Chains", Decimal(count[1] or count[2])):
            yield f"Rows with no count of chains take that on {place}."


def not_applied(layout: Layout, modes: Sequence[Source], nearest_cm: float | None) -> Iterator[str]:
    """Notes that may raise the result, in a way that only their reader can work out."""
    highest = max((source.inputs.gain.value for source in modes if source.inputs.gain), default=None)
    is_counted = any(source.entry.of("chains") for source in modes)
    places: dict[str, list[str]] = {}
    for place, text, is_in_row in asides(layout):
        gains_dbi = [_figure_in(_GAIN, text, "(dbi)") or 0, *map(_number, _DBI.findall(text))]
        if highest and (dbi := max(gains_dbi)) and from_db(float(dbi) - 0.1) > highest:
            yield Assumption(f"The gain of {dbi} dBi on {place} is higher than any mode's, and is not used.")
        distances_cm = [
            float(_number(n)) / (10 if unit == "mm" else 1) for n, unit in _DISTANCE.findall(text)
        ]
        signs = {
            "a shorter distance": any(max(cm, 0.5) < (nearest_cm or 0) for cm in distances_cm),
            "a correction in dB": _CORRECTION.search(text) and not _tolerance_db(text),
            "more transmitters": _SEVERAL.search(text) and not is_counted,
            "a sum over 1": any(_number(total) > 1 for total in _SUM.findall(text)),
            "a gain in dBd": is_in_row and "dbd" in text,
            "a failure": is_in_row and _FAILED.search(text),
        }
        for what in filter(signs.get, signs):
            places.setdefault(what, []).append(place)
    for what, where in places.items():
        yield Assumption(f"The text on {brief_list(where)} mentions {what}, and is taken to change nothing.")


def check_none_lost(
    layout: Layout, headings: Headings, modes: Sequence[Source], options: Options
) -> Iterator[str]:
    """What looks like a radio outside the tables must be one that they have, or be left out on purpose."""
    known: set[tuple[str, str | None]]
    known = {(technology, band_word(s.band_mhz)) for s in modes for technology in s.entry.technologies}
    known |= {(technology, None) for technology, _ in known}
    shapes = {_shape(line) for block in layout.blocks for line in block.lines}
    above = Line("", [])  # the last row of words
    for line in layout.outside:
        names, shape = _radios_named(line), _shape(line)
        if sum(shape) >= 2 and len(above.cells) > 1:
            unread = (column for column in headings.read(above.cells) if not column.role)
            if unknown := [column for column in unread if {*units_in(column.heading)} & {*POWER_UNITS}]:
                raise not_understood(unknown, above.place)
        above = above if any(shape) else line
        lost = [name for name in names if not known.issuperset(_radios_of(name))]
        if sum(shape) >= 3 and shape in shapes and (names or len(_shape(above)) != len(shape)):
            lost = lost or names or [next(filter(None, line.cells))]
        for name in lost:
            if not is_skipped(options, line.place, [name]):
                cause = f"{quote(name)} looks like a radio, but is in no row of a power table"
                fix = f"Give it one, with a power, or leave it out with --skip {quote(name)}."
                raise InputError(cause, fix, place=line.place)
            yield left_out(name, line.place)
        if names and line.section and not technologies_in(line.section) and not part_in(line.section):
            yield Assumption(
                f"{quote(line.section)}, on {line.place}, has no figures and is taken for no radio."
            )


def left_out(name: str, place: str) -> str:
    return Assumption(f"{quote(name) if name else 'The row'}, on {place}, is left out by --skip.")


def _tolerance_db(text: str) -> Decimal:
    """The highest that a note gives, unless it says that the powers include it. Else 0."""
    start = re.search(r"toleran|tune[- ]?up", text)
    if not start or any(_INCLUDED.search(part) for part in re.split(r"[;,] ", text) if start[0] in part):
        return Decimal(0)
    found = [_figure_in(_TOLERANCE, text, "(db)"), *map(_number, _DB.findall(text, start.end()))]
    return max((db for db in found if db and db <= 20), default=Decimal(0))


def _add(entries: Sequence[Entry], heading: str, number: Decimal, *unless: str) -> bool:
    """Give a figure to the rows that have none of its kind, and say whether there were any."""
    column = read_heading(-1, heading)
    bare = [entry for entry in entries if not entry.of(column.role, *unless)]
    for entry in bare:
        entry.figures.append(Figure(column, number, column.units[0]))
    return bool(bare)


def _check_is_conducted(entries: Sequence[Entry], place: str) -> None:
    columns = [figure.column for entry in entries for figure in entry.of(*POWERS, "density")]
    if columns and all(column.role in CONDUCTED and not column.says("conducted") for column in columns):
        cause = f"this line calls the power radiated, but the heading {quote(columns[0].label)} does not"
        fix = f"Say which it is with {columns[0].as_option('EIRP')}, or with ERP or Conducted power."
        raise InputError(cause, fix, place=place)


def _radios_named(line: Line) -> list[str]:
    """The names in a row of figures, or a title within a table."""
    if line.section:
        return [line.section] if ":" not in line.section else []
    if not any(map(is_numeric, line.cells)):
        return []
    return [plain(cell) for cell in line.cells if len(cell.split()) <= 5 and technologies_in(cell[:150])]


def _radios_of(name: str) -> list[tuple[str, str | None]]:
    band = band_in(name)
    return [(technology, band_word(band) if band else None) for technology in technologies_in(name)]


def _shape(line: Line) -> tuple[bool, ...]:
    """Which cells are figures, up to the last that is filled."""
    filled = [index for index, cell in enumerate(line.cells) if cell]
    return tuple(map(is_numeric, line.cells[: filled[-1] + 1])) if filled else ()


def _figure_in(pattern: re.Pattern[str], text: str, headed_unit: str) -> Decimal | None:
    """The unit must follow the figure, or stand in brackets before it."""
    found = pattern.search(text)
    return _number(found[1]) if found and (found[2] or headed_unit in found[0]) else None


def _number(digits: str) -> Decimal:
    return Decimal(digits.replace(",", "."))
