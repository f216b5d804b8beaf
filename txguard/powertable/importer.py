"""From a power table to a device file, with an account of every choice made on the way."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from guard.device import Device
from guard.errors import Assumption, InputError, suggest
from guard.files.device_file import parse_device
from guard.files.device_schema import MAX_MODES, MAX_RADIOS
from guard.files.text import guessed_code_page
from guard.files.toml import TomlFile
from guard.rules import RULES
from guard.rules.base import format_band
from sim.logs.sheets.cells import fold, quote
from txguard.powertable import check, margins, method, radios
from txguard.powertable.columns import CONDUCTED, RADIATED, ROLES, Column, Headings, read_heading
from txguard.powertable.device_text import device_text
from txguard.powertable.entries import Entry, read_entries
from txguard.powertable.figures import read_band
from txguard.powertable.inputs import inputs_of, own_distance_cm
from txguard.powertable.layout import Block, read_layout
from txguard.powertable.names import Band, band_in, clean_name, technologies_in
from txguard.powertable.result import ColumnReading, Disagreement, Imported, Options, Skipped
from txguard.powertable.source import Source, names_of

_MOST_MODES = MAX_RADIOS * MAX_MODES
_MOST_ROWS = 10_000  # of modes and their sums; more would take long to read, only to be refused


def import_table(path: Path, options: Options) -> Imported:
    """Raises InputError if the table cannot be read, or lacks something that no option supplies."""
    _check_options(options)
    try:
        return _Import(path, options).run()
    except InputError as error:
        file = error.file or ("" if error.place.startswith("--") else path)
        raise InputError(error.cause, error.fix, file, error.place) from None


class _Import:
    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        self.options = options
        self.bands = dict(map(_band_option, options.bands))
        self.headings = Headings(options.columns, options.ignore)
        self.layout = read_layout(path, options.sheet, self.headings)
        self.skipped = list(self.layout.skipped)
        self.notes: list[str] = []
        self.columns: list[Column] = []
        self.readings: list[ColumnReading] = []
        self.sources: list[Source] = []  # all that are checked
        self.sums: list[radios.Sum] = []

    def run(self) -> Imported:
        options = self.options
        placed = self._place(self._read_tables())
        modes = [mode.source for mode in placed]
        usual_cm = self._fill_distances()
        distance_cm = options.distance_cm or usual_cm
        nearest_cm = options.distance_cm or min(filter(None, (s.distance_cm for s in modes)), default=None)
        prose = " ".join(text for _, text, _ in margins.asides(self.layout))
        chosen = method.choose(self.sources, self.columns, options.rules, nearest_cm, prose)
        self._require_all(modes, chosen.rules, distance_cm)
        method.check_no_input_is_a_result(modes, chosen.rules, options.distance_cm is None)
        exclusive = radios.exclusive_groups(options.exclusive, placed)
        results = list(self._recompute(chosen, usual_cm))
        found = [result for result in results if result]
        if not all(mode.mode.isascii() for mode in placed) and (code_page := guessed_code_page(self.path)):
            self.notes.append(f"The names were read as {code_page}. If they are garbled, save as UTF-8.")
        self.notes += [
            *chosen.notes,
            *(
                margins.check_none_lost(self.layout, self.headings, modes, options)
                if options.table is None
                else ()
            ),
            *margins.not_applied(self.layout, modes, None if options.distance_cm else nearest_cm),
            *_remarks(modes),
            *radios.radio_notes(placed, exclusive),
        ]
        text = device_text(
            placed,
            name=options.name or clean_name(self.path.stem) or "imported",
            rules=chosen.rules,
            distance_cm=distance_cm,
            own_distances=options.distance_cm is None,
            exclusive=exclusive,
            filing=margins.filing_of(self.layout),
            notes=[f"Imported from {quote(self.path.name)}.", *self.notes],
            disagreements=found,
        )
        places = {f"{mode.radio}/{mode.mode}": mode.source.entry.place for mode in placed}
        device = self._parse(text)
        return Imported(text, device, places, self.readings, len(results), found, self.skipped, self.notes)

    def _read_tables(self) -> list[Source]:
        """The rows that may become modes."""
        blocks, chosen = self.layout.blocks, self.options.table
        if chosen is not None and not 1 <= chosen <= len(blocks):
            raise InputError(f"there is no table {chosen}", f"Give --table from 1 to {len(blocks)}.")
        full: list[Source] = []
        thin: list[Source] = []
        has_header = not all(block.is_worksheet for block in blocks)
        for number, block in enumerate(blocks, 1):
            if chosen not in (None, number):
                reason = f"is in table {number}, which was not chosen"
                self.skipped += [Skipped(line.place, " ".join(line.cells), reason) for line in block.lines]
            elif _is_complete(block) and not (block.is_worksheet and has_header):
                full += self._read_table(number, block)
            else:
                thin += self._read_table(number, block)
        if chosen is not None and len(blocks) > 1:
            self.notes.append(Assumption(f"Only table {chosen} of {len(blocks)} is imported."))
        repeats = set(radios.repeats(thin, full))
        for entry in (source.entry for source in thin if source in repeats):
            self.skipped.append(
                Skipped(entry.place, entry.name, "is covered by a fuller table, and was only checked")
            )
        return full + [source for source in thin if source not in repeats]

    def _read_table(self, number: int, block: Block) -> list[Source]:
        if len(block.lines) > _MOST_ROWS and _is_complete(block):
            cause = f"the table has {len(block.lines):,} rows, and a device at most {_MOST_MODES:,} modes"
            raise InputError(cause, "Keep one row for each mode.", place=block.place)
        entries = read_entries(self.path, self.layout, block, self.options)
        known = set(self.notes)
        self.notes += [note for note in margins.apply_notes(self.layout, entries) if note not in known]
        rows = [(entry, self._source(entry)) for entry in entries if not entry.is_skipped]
        self.sums += radios.sums_in(rows)
        sources = [source for _, source in rows if source]
        for entry in (entry for entry in entries if entry.is_skipped):
            self.skipped.append(Skipped(entry.place, entry.name, "is left out by --skip"))
            self.notes.append(margins.left_out(entry.name, entry.place))
        for entry in (entry for entry, source in rows if source is None):
            _check_is_sum(entry, sources)
            self.skipped.append(Skipped(entry.place, entry.name, "is a sum of other rows"))
        self.columns += block.columns
        self.readings += _readings(number, block, entries)
        self.sources += sources
        return sources

    def _source(self, entry: Entry) -> Source | None:
        self.notes += entry.notes
        try:
            inputs = inputs_of(entry, self.options)
            if inputs is None or (
                entry.is_total and not entry.of(*CONDUCTED, "gain") and entry.of("density")
            ):
                return None
            source = Source(entry, inputs, entry.band_mhz, remarks=list(inputs.remarks))
            check.raise_to_printed_eirp(source)
        except InputError as error:
            raise InputError(error.cause, error.fix, place=entry.place) from None
        name = f"{entry.radio} {entry.name}"
        if source.band_mhz:
            return source
        if given := [part for part in self.bands if part and part in fold(name)]:
            source.band_mhz = self.bands[max(given, key=len)]
        elif band := band_in(name):
            source.band_mhz = band
            is_spelled = re.search(r"\d ?- ?[\d.,]+ ?[mg]hz|\d{3} ?mhz", fold(name))
            remark = f"the band, {format_band(band)} MHz, is inferred from the name"
            source.remarks.append(remark if is_spelled else Assumption(remark))
        else:
            source.band_mhz = self.bands.get("")
        return source

    def _place(self, sources: list[Source]) -> list[radios.Placed]:
        placed = radios.place_modes(sources, self.sums)
        if not placed:
            raise InputError("no row gives a power", "Fill in the power column.")
        modes = {mode.source for mode in placed}
        for entry in (source.entry for source in sources if source not in modes):
            self.skipped.append(Skipped(entry.place, entry.name, "is a sum of other rows"))
        return placed

    def _fill_distances(self) -> float | None:
        """Give each row the distance of its results, and return the table's usual one."""
        for source in self.sources:
            source.distance_cm = own_distance_cm(source.entry)
        counts = Counter(source.distance_cm for source in self.sources if source.distance_cm)
        usual_cm = min(counts, key=lambda cm: (-counts[cm], cm), default=self.options.distance_cm)
        if usual_cm is None and (usual_cm := check.implied_distance_cm(self.sources)):
            note = f"The distance, {usual_cm:g} cm, is inferred from the table's power densities."
            self.notes.append(Assumption(note))
        if len(counts) > 1 and self.options.distance_cm is None:
            self.notes.append(
                f"Each mode keeps its own distance. --distance {min(counts):g} sets one for all."
            )
        for source in (source for source in self.sources if source.distance_cm is None):
            source.distance_cm = min(counts, default=usual_cm)
            source.remarks += ["no distance is given, so the shortest is taken"] * bool(counts)
        return usual_cm

    def _require_all(self, modes: list[Source], rules: list[str], distance_cm: float | None) -> None:
        """Name all that is missing at once, so that one more run is enough."""
        missing = {}
        if no_band := [source for source in modes if source.band_mhz is None]:
            missing[f"no band for {names_of(no_band)}"] = "--band, as 2412-2462 or NAME=2412-2462 in MHz"
        if no_gain := [s for s in modes if s.inputs.gain is None and method.needs_gain(rules, s)]:
            is_blank = any(column.role == "gain" for source in no_gain for column in source.entry.doubted)
            fix = "--gain-dbi" + ", or --fill-down if the cell above is meant" * is_blank
            missing[f"no antenna gain for {names_of(no_gain)}"] = fix
        if distance_cm is None and any(method.needs_distance(rules, source) for source in modes):
            missing["no distance"] = "--distance"
        if missing:
            fix = f"Add it to the table, or give {'; '.join(missing.values())}."
            raise InputError(f"the table gives {'; '.join(missing)}", fix)

    def _recompute(self, chosen: method.Method, usual_cm: float | None) -> Iterator[Disagreement | None]:
        for source in self.sources:
            yield from check.recompute(source, chosen)
            if usual_cm and (odd := check.odd_distance(source, usual_cm)):
                yield odd
        for entry, total, parts in self.sums:
            if total and not entry.is_total:
                yield check.wrong_sum(total, parts)

    def _parse(self, text: str) -> Device:
        try:
            return parse_device(TomlFile.parse(text, str(self.path)))
        except InputError as error:
            place = re.sub(r"^line \d+, ", "", error.place)  # a line of a file that was never written
            raise InputError(error.cause, error.fix, self.path, place) from None


def _check_options(options: Options) -> None:
    for rule in options.rules:
        if rule not in RULES:
            raise InputError(f"unknown rule {quote(rule)}", suggest(rule, RULES), place="--rule")
    if options.gain_dbi is not None and not abs(options.gain_dbi) <= 60:
        raise InputError(f"{options.gain_dbi:g} is out of range", "Give -60 to 60 dBi.", place="--gain-dbi")
    if options.distance_cm is not None and not 0.01 <= options.distance_cm <= 1e6:
        raise InputError(
            f"{options.distance_cm:g} cm is no distance", "Give 0.01 cm to 10 km.", place="--distance"
        )
    if options.chains is not None and not 1 <= options.chains <= 256:
        raise InputError(f"{options.chains} is no number of chains", "Give 1 to 256.", place="--chains")


def _band_option(text: str) -> tuple[str, Band]:
    name, _, band = text.rpartition("=")
    column = read_heading(0, "frequency" if "hz" in band.lower() else "frequency (MHz)")
    try:
        return fold(name), read_band(band, column, {"."})
    except InputError as error:
        raise InputError(error.cause, "Write 2412-2462, or WiFi=2412-2462, in MHz.", place="--band") from None


def _check_is_sum(entry: Entry, sources: Sequence[Source]) -> None:
    """A row with no power is a radio that would be lost, unless it only adds up others."""
    known = {word for source in sources for word in (fold(source.entry.name), *source.entry.technologies)}
    parts = [{fold(part), *technologies_in(part)} for part in entry.parts]
    joins_two = len(entry.technologies) > 1 or all(fold(part) in known for part in entry.parts)
    is_total = entry.is_total and known.issuperset(entry.technologies)
    if is_total or (parts and joins_two and all(part & known for part in parts)):
        return
    label = entry.name or entry.place.rpartition(", ")[2]
    fix = f"Fill it in, or leave the row out with --skip {quote(label)}."
    if any(column.role in (*CONDUCTED, *RADIATED) for column in entry.doubted):
        fix += " If it is part of a merged cell, give --fill-down."
    raise InputError(
        f"{quote(entry.name) if entry.name else 'the row'} gives no power", fix, place=entry.place
    )


def _is_complete(block: Block) -> bool:
    """Filings list the same modes again in thinner tables, such as one of tune-up powers alone."""
    roles = {column.role for column in block.columns}
    return bool(roles & {*CONDUCTED}) and bool(roles & {"gain", "result", *RADIATED})


def _readings(number: int, block: Block, entries: list[Entry]) -> Iterator[ColumnReading]:
    continued = Counter(column.index for entry in entries for column in entry.continued)
    for column in block.columns:
        if column.heading or any(line.cells[column.index] for line in block.lines):
            units = {f.unit for entry in entries for f in entry.figures if f.column == column}
            unit = column.unit or ", ".join(sorted(units)) or None
            heading = column.heading or f"(column {column.index + 1})"
            yield ColumnReading(number, heading, ROLES[column.role][0], unit, continued[column.index])


def _remarks(modes: Sequence[Source]) -> list[str]:
    """One sentence for all the modes that share a remark."""
    grouped: dict[str, list[Source]] = {}
    for source in modes:
        for remark in source.remarks:
            grouped.setdefault(remark, []).append(source)
    return [type(remark)(f"{names_of(group)}: {remark}.") for remark, group in grouped.items()]
