"""From a power table to a device file, with an account of every choice made on the way."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from guard.budgets import brief_list
from guard.errors import Assumption, InputError, require_known
from guard.files.device_file import parse_device
from guard.files.text import guessed_code_page
from guard.files.toml import TomlFile
from guard.rules import RULES
from guard.rules.base import format_band
from sim.logs.sheets.cells import fold, quote
from sim.logs.sheets.doubts import Told
from txguard.powertable import check, doubts, method, radios
from txguard.powertable.device_text import device_text, tidy
from txguard.powertable.entries import Entry, read_entries
from txguard.powertable.figures import read_band
from txguard.powertable.headings import CONDUCTED, POWERS, RADIATED, ROLES, read_heading
from txguard.powertable.layout import Line, Table, read_layout
from txguard.powertable.names import Band, band_in, clean_name, is_total
from txguard.powertable.power import ModeRow, mode_row
from txguard.powertable.result import ColumnReading, Disagreement, Imported, Options, Skipped

_MOST_ROWS = 10_000  # the largest device has 8,192 modes
_TEMPLATE = "`txguard import table --template` gives a table to fill in."


def import_table(path: Path, options: Options) -> Imported:
    """Raises InputError if the table cannot be read, or lacks something that no option supplies."""
    _check_options(options)
    try:
        return _Import(path, options).run()
    except InputError as error:
        if error.place.startswith("--"):
            raise
        raise InputError(error.cause, f"{error.fix} {_TEMPLATE}".strip(), path, error.place) from None


class _Import:
    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        self.options = options
        self.bands = dict(map(_band_option, options.bands))
        self.told = Told(options.columns, options.ignore, options.ignore_notes)
        self.layout = read_layout(path, options.sheet, self.told)
        self.told.check_used(column.label for table in self.layout.tables for column in table.columns)
        self.skipped = [Skipped(line.place, line.text, "is outside the table") for line in self.layout.text]
        self.notes = [*self.layout.doubts, *map(Assumption, options.assumptions)]
        self.tables: list[tuple[Table, list[Entry]]] = []
        self.readings: list[ColumnReading] = []
        self.rows: list[ModeRow] = []  # all that are checked

    def run(self) -> Imported:
        options, modes = self.options, self._read_tables()
        usual_cm = self._fill_distances()
        nearest_cm = options.distance_cm or min(filter(None, (m.distance_cm for m in modes)), default=None)
        words = [column.heading for table, _ in self.tables for column in table.columns]
        words += [line.text for line in self.layout.text]
        chosen = method.choose(self.rows, options.rules, nearest_cm, fold(" ".join(words)))
        _require_all(modes, chosen.rules, nearest_cm)
        results = [result for row in self.rows for result in check.recompute(row, chosen, usual_cm)]
        for row in modes:
            row.distance_cm = options.distance_cm or row.distance_cm
            row.remarks += [] if options.fill_down else doubts.of_blanks(row.entry)
        self.notes += doubts.of_tables(self.layout, self.tables, self.told)
        self.notes += chosen.notes + _remarks(modes)
        return self._written(radios.sort_into_radios(modes), chosen.rules, usual_cm, results)

    def _written(
        self, by_radio: radios.Radios, rules: list[str], cm: float | None, results: list[Disagreement | None]
    ) -> Imported:
        options, found = self.options, [result for result in results if result]
        places = {
            f"{r}/{m}": row.entry.line.place for r, modes in by_radio.items() for m, row in modes.items()
        }
        if not "".join(places).isascii() and (code_page := guessed_code_page(self.path)):
            self.notes.append(f"The names were read as {code_page}. If they are garbled, save as UTF-8.")
        top = {
            "format": 1,
            "name": options.name or clean_name(self.path.stem) or "imported",
            "rules": rules,
            "distance_cm": tidy(options.distance_cm or cm or 0),
            "exclusive": list(radios.exclusive_groups(options.exclusive, by_radio)),
            "filing": doubts.filing_of(self.layout),
        }
        slips = [f"Check {each.place}: {each.message}." for each in found]
        text = device_text(top, by_radio, [f"Imported from {quote(self.path.name)}.", *self.notes, *slips])
        try:
            device = parse_device(TomlFile.parse(text, str(self.path)))
        except InputError as error:  # its line is one of a file that was never written
            raise InputError(error.cause, error.fix, place=re.sub(r"^line \d+, ", "", error.place)) from None
        return Imported(text, device, places, self.readings, len(results), found, self.skipped, self.notes)

    def _read_tables(self) -> list[ModeRow]:
        """The rows that become modes. Filings repeat some in thinner tables, as of tune-up powers alone."""
        tables, chosen = self.layout.tables, self.options.table
        if chosen is not None and not 1 <= chosen <= len(tables):
            raise InputError(f"there is no table {chosen}", f"Give --table from 1 to {len(tables)}.")
        full: list[ModeRow] = []
        thin: list[ModeRow] = []
        for number, table in enumerate(tables, 1):
            roles = {column.role for column in table.columns}
            is_full = roles & {*CONDUCTED} and roles & {"gain", "result", *RADIATED}
            if chosen in (None, number):
                (full if is_full else thin).extend(self._read_table(number, table))
            else:
                self._leave_out(table.lines, f"is in table {number}, which was not chosen")
        if not full + thin:
            raise InputError("no row gives a power", "Fill in the power column.")
        known = {tuple(row.entry.technologies) for row in full}
        repeats = [row.entry.line for row in thin if tuple(row.entry.technologies) in known]
        self._leave_out(repeats, "is taken to repeat a fuller table")
        return full + [row for row in thin if tuple(row.entry.technologies) not in known]

    def _read_table(self, number: int, table: Table) -> list[ModeRow]:
        if len(table.lines) > _MOST_ROWS:
            raise InputError(f"the table has over {_MOST_ROWS:,} rows", "Keep one for each mode.")
        entries = read_entries(table, self.layout.separator, self.options)
        self.readings += _readings(number, table, entries)
        self._leave_out([entry.line for entry in entries if entry.is_skipped], "is left out by --skip")
        entries = [entry for entry in entries if not entry.is_skipped]
        names = {fold(entry.name) for entry in entries}
        sums = {entry.line.place: entry.line for entry in entries if _is_sum(entry, names)}
        self._leave_out(list(sums.values()), "is taken as a sum of other rows")
        self.tables.append((table, [entry for entry in entries if entry.line.place not in sums]))
        rows = [row for entry in entries if (row := self._mode_row(entry, is_sum=entry.line.place in sums))]
        self.rows += rows
        return [row for row in rows if row.entry.line.place not in sums]

    def _leave_out(self, lines: Sequence[Line], reason: str) -> None:
        self.skipped += [Skipped(line.place, line.text, reason) for line in lines]
        if quoted := [f"{quote(line.text)} on {line.place}" for line in lines]:
            self.notes.append(Assumption(f"Each of these rows {reason}: {brief_list(quoted)}."))

    def _mode_row(self, entry: Entry, *, is_sum: bool) -> ModeRow | None:
        try:
            row = mode_row(entry, self.options)
        except InputError as error:
            raise InputError(error.cause, error.fix, place=entry.line.place) from None
        if not row and not is_sum:
            label = quote(entry.name or entry.line.place.rpartition(", ")[2])
            fix = f"Fill it in, leave the row out with --skip {label}, or give --fill-down for a merged cell."
            raise InputError(f"{label} gives no power", fix, place=entry.line.place)
        if row and not entry.band_mhz:
            name = fold(f"{entry.radio} {entry.name}")
            given = max((part for part in self.bands if part in name), key=len, default="")
            inferred = None if given else band_in(name)
            entry.band_mhz = inferred or self.bands.get(given)
            if inferred and not re.search(r"\d ?- ?[\d.,]+ ?[mg]hz|\d{3} ?mhz", name):
                row.remarks.append(Assumption(f"{format_band(inferred)} MHz is inferred from the name"))
        return row

    def _fill_distances(self) -> float | None:
        """Give each row the distance of its results, and return the table's usual one."""
        counts = Counter(row.distance_cm for row in self.rows if row.distance_cm)
        usual_cm = min(counts, key=lambda cm: (-counts[cm], cm), default=self.options.distance_cm)
        if usual_cm is None and (usual_cm := check.implied_distance_cm(self.rows)):
            self.notes.append(Assumption(f"The distance, {usual_cm:g} cm, is inferred from the densities."))
        for row in self.rows:
            row.distance_cm = row.distance_cm or min(counts, default=usual_cm)
        return usual_cm


def _check_options(options: Options) -> None:
    for rule in options.rules:
        require_known(rule, RULES, f"unknown rule {quote(rule)}", place="--rule")
    for option, given, least, most in (
        ("--gain-dbi", options.gain_dbi, -60, 60),
        ("--distance", options.distance_cm, 0.01, 1_000_000),
        ("--chains", options.chains, 1, 256),
    ):
        if given is not None and not least <= given <= most:
            raise InputError(f"{given:g} is out of range", f"Give {least:,} to {most:,}.", place=option)


def _band_option(text: str) -> tuple[str, Band]:
    name, _, band = text.rpartition("=")
    column = read_heading(0, "frequency" if "hz" in band.lower() else "frequency (MHz)")
    try:
        return fold(name), read_band(band, column, {"."})
    except InputError as error:
        raise InputError(error.cause, "Write 2412-2462, or WiFi=2412-2462, in MHz.", place="--band") from None


def _is_sum(entry: Entry, names: set[str]) -> bool:
    """A row such as "WiFi + BT" or "Total" is no mode, since the radios are summed anyway."""
    parts, has_power = [fold(part) for part in re.split(r"[+&]", entry.name)], entry.own_text(*POWERS)
    if is_total(entry.name):
        return len(names) > 1 and not (has_power and entry.technologies)
    return len(parts) > 1 and all(parts) and (not has_power or names.issuperset(parts))


def _require_all(modes: list[ModeRow], names: list[str], distance_cm: float | None) -> None:
    """Name all that is missing at once, so that one more run is enough."""
    missing, rules = {}, [RULES[name] for name in names]
    if no_band := [row for row in modes if row.entry.band_mhz is None]:
        missing[f"no band for {_labels(no_band)}"] = "--band, as 2412-2462 or NAME=2412-2462 in MHz"
    if no_gain := [row for row in modes if not row.gain and any(method.needs_gain(r, row) for r in rules)]:
        missing[f"no antenna gain for {_labels(no_gain)}"] = "--gain-dbi, or --fill-down for a merged cell"
    if distance_cm is None and any(method.needs_distance(rule, row) for rule in rules for row in modes):
        missing["no distance"] = "--distance"
    if missing:
        fix = f"Add it to the table, or give {'; '.join(missing.values())}."
        raise InputError(f"the table gives {'; '.join(missing)}", fix)


def _readings(number: int, table: Table, entries: list[Entry]) -> Iterator[ColumnReading]:
    continued = Counter(column for entry in entries for column in entry.continued)
    for column in (column for column in table.columns if column.heading or table.cells(column)):
        units = {f.unit for entry in entries for f in entry.figures if f.column.index == column.index}
        unit = (column.unit or ", ".join(sorted(units)) or None) if column.units else None
        yield ColumnReading(number, column.label, ROLES[column.role][0], unit, continued[column])


def _remarks(modes: Sequence[ModeRow]) -> list[str]:
    """One sentence for all the modes that share a remark."""
    grouped: dict[str, list[ModeRow]] = {}
    for row in modes:
        for remark in row.remarks:
            grouped.setdefault(remark, []).append(row)
    return [type(remark)(f"{_labels(rows)}: {remark}.") for remark, rows in grouped.items()]


def _labels(rows: Sequence[ModeRow]) -> str:
    labels = (quote(row.entry.name) if row.entry.name else row.entry.line.place for row in rows)
    return brief_list(list(dict.fromkeys(labels)))
