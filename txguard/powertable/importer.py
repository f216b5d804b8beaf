"""From a power table to a device file, with an account of every choice made on the way."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from guard.budgets import brief_list
from guard.device import Device, Kind
from guard.errors import InputError, suggest
from guard.files.device_file import parse_device
from guard.formats.sheets.cells import fold, quote
from guard.formats.text import guessed_code_page
from guard.formats.toml import TomlFile
from guard.rules import RULES
from guard.rules.base import format_band
from txguard.powertable import check
from txguard.powertable.check import Disagreement, Source
from txguard.powertable.columns import CONDUCTED, ROLES, read_heading, split_unit
from txguard.powertable.device_text import Placed, device_text, place_modes, radios_of
from txguard.powertable.figures import Entry, read_band, read_entries
from txguard.powertable.inputs import inputs_of, twins
from txguard.powertable.layout import Block, Skipped, read_layout
from txguard.powertable.names import Band, band_in, clean_name
from txguard.powertable.result import ColumnReading, Imported, Options

_DEFAULT_RULE = "fcc-mpe-general"
_SEVERAL_POWERS = "of several powers the highest is taken; if they are chains that send together, add a total"


def import_table(path: Path, options: Options) -> Imported:
    """Raises InputError if the table cannot be read, or lacks something that no option supplies."""
    _check_options(options)
    return _Import(path, options).run()


class _Import:
    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        self.options = options
        self.bands = dict(map(_band_option, options.bands))
        self.layout = read_layout(path, options.sheet)
        self.skipped = list(self.layout.skipped)
        self.notes: list[str] = []
        self.columns: list[ColumnReading] = []
        self.sources: list[Source] = []  # all that are checked
        self.modes: list[Source] = []  # those that go into the file
        self.radios: list[tuple[str, Kind | None]] = []  # of each of those
        self.sums: list[tuple[Source, list[Source]]] = []

    def run(self) -> Imported:
        self._read_tables()
        if not self.modes:
            raise InputError("no row gives a power", "Fill in the power column.", self.path)
        usual_cm = self._fill_distances()
        distance_cm = self._require_all(self.options.distance_cm or usual_cm)
        placed = place_modes(self.modes, self.radios)
        name = self.options.name or clean_name(self.path.stem) or "imported"

        def write(rules: Sequence[str], notes: Sequence[str], found: Sequence[Disagreement]) -> str:
            own = self.options.distance_cm is None
            return device_text(
                placed,
                name=name,
                rules=rules,
                distance_cm=distance_cm,
                own_distances=own,
                notes=notes,
                disagreements=found,
            )

        # Rules price a mode within its device, so a draft comes before the choice of rules.
        draft = self._parse(write(self.options.rules or [_DEFAULT_RULE], [], []))
        limit_rules = check.rules_of_limits(self.sources, self.options.rules, draft)
        rules = self._choose_rules(limit_rules)
        results = list(self._recompute(limit_rules, draft, usual_cm))
        found = [result for result in results if result]
        if not all(mode.mode.isascii() for mode in placed) and (code_page := guessed_code_page(self.path)):
            self.notes.append(f"The names were read as {code_page}. If they are garbled, save as UTF-8.")
        self.notes += [*_remarks(self.modes), *_radio_notes(placed)]
        text = write(rules, [f"Imported from {quote(self.path.name)}.", *self.notes], found)
        places = {f"{mode.radio}/{mode.mode}": mode.source.entry.place for mode in placed}
        device = self._parse(text)
        return Imported(text, device, places, self.columns, len(results), found, self.skipped, self.notes)

    def _read_tables(self) -> None:
        blocks, chosen = self.layout.blocks, self.options.table
        if chosen is not None and not 1 <= chosen <= len(blocks):
            fix = f"Give --table from 1 to {len(blocks)}."
            raise InputError(f"there is no table {chosen}", fix, self.path)
        full, thin = [], []
        for number, block in enumerate(blocks, 1):
            if chosen not in (None, number):
                reason = f"is in table {number}, which was not chosen"
                self.skipped += [Skipped(line.place, " ".join(line.cells), reason) for line in block.lines]
                continue
            entries = read_entries(self.path, self.layout, block)
            self.columns += _readings(number, block, entries)
            self.notes += _unread_decibels(block)
            sources = list(self._sources(entries))
            self.sources += sources
            self._fill_bands(sources)
            if _is_complete(block):
                full += sources
            else:
                thin += sources
        self._add_modes(full + [source for source in thin if not self._repeats(source, full)])

    def _repeats(self, source: Source, full: list[Source]) -> bool:
        """Whether a fuller table already has this radio and band, at no less power."""
        if not any(check.covers(other, source) for other in full):
            return False
        reason = "is covered by a fuller table, and was only checked"
        self.skipped.append(Skipped(source.entry.place, source.entry.name, reason))
        return True

    def _sources(self, entries: list[Entry]) -> Iterator[Source]:
        for entry in entries:
            self.notes += entry.notes
            if _is_total(entry) and len(entries) > 1 and not entry.of(*CONDUCTED):
                self.skipped.append(Skipped(entry.place, entry.name, "is a total"))
            elif inputs := inputs_of(entry, self.options.gain_dbi):
                several = len(twins(entry.of("power"))) > 1
                yield Source(entry, inputs, entry.band_mhz, remarks=[inputs.note, _SEVERAL_POWERS * several])
            else:
                self.skipped.append(Skipped(entry.place, entry.name, "gives no power"))

    def _add_modes(self, sources: list[Source]) -> None:
        """The radios sum a row's parts for it, unless they are modes of one radio, such as its chains."""
        parts_of = dict(_sums(sources))
        single = [index for index in range(len(sources)) if index not in parts_of]
        radio_of = dict(zip(single, radios_of([sources[index] for index in single]), strict=True))
        for index, source in enumerate(sources):
            parts = [sources[part] for part in parts_of.get(index, ())]
            own = [radio_of.get(part) for part in parts_of.get(index, [index])]  # None for another sum
            radios = {radio and radio[0] for radio in own}
            if parts and not _is_total(source.entry):
                self.sums.append((source, parts))
            if 1 < len(radios) < len(parts):
                self.notes.append(
                    f"{source.entry.place} sums rows that are modes of one radio, and so never summed here. "
                    "If they send together, part them with a Radio column."
                )
            if len(radios) > 1 or len(parts) == 1 or own[0] is None:
                self.skipped.append(Skipped(source.entry.place, source.entry.name, "is a sum of other rows"))
                continue
            if parts:
                source.band_mhz = source.band_mhz or parts[0].band_mhz
                source.inputs = source.inputs._replace(gain=source.inputs.gain or parts[0].inputs.gain)
                source.remarks.append("its parts are on one radio, so it is kept as a mode of that")
            self.modes.append(source)
            self.radios.append(own[0])

    def _fill_bands(self, sources: list[Source]) -> None:
        for source in (source for source in sources if source.band_mhz is None):
            name = f"{source.entry.radio} {source.entry.name}"
            if given := [part for part in self.bands if part and part in fold(name)]:
                source.band_mhz = self.bands[max(given, key=len)]
            elif band := band_in(name):
                source.band_mhz = band
                source.remarks.append(f"the band, {format_band(band)} MHz, is inferred from the name")
            else:
                source.band_mhz = self.bands.get("")

    def _fill_distances(self) -> float | None:
        """Give each row the distance of its results, and return the table's usual one."""
        for source in self.sources:
            source.distance_cm = min((round(f.value, 6) for f in source.entry.of("distance")), default=None)
        counts = Counter(source.distance_cm for source in self.sources if source.distance_cm)
        usual_cm = min(counts, key=lambda cm: (-counts[cm], cm), default=self.options.distance_cm)
        if usual_cm is None and (usual_cm := check.implied_distance_cm(self.sources)):
            self.notes.append(f"The distance, {usual_cm:g} cm, is inferred from the table's power densities.")
        if len(counts) > 1 and self.options.distance_cm is None:
            self.notes.append(
                f"Each mode keeps its own distance. --distance {min(counts):g} sets one for all."
            )
        for source in (source for source in self.sources if source.distance_cm is None):
            source.distance_cm = min(counts, default=usual_cm)
            source.remarks += ["no distance is given, so the shortest is taken"] * bool(counts)
        return usual_cm

    def _require_all(self, distance_cm: float | None) -> float:
        """Name all that is missing at once, so that one more run is enough."""
        missing = {}
        if no_band := [source for source in self.modes if source.band_mhz is None]:
            missing[f"no band for {_names(no_band)}"] = "--band, as 2412-2462 or NAME=2412-2462 in MHz"
        if no_gain := [source for source in self.modes if source.inputs.gain is None]:
            missing[f"no antenna gain for {_names(no_gain)}"] = "--gain-dbi"
        if distance_cm is None:
            missing["no distance"] = "--distance"
        if missing or distance_cm is None:
            fix = f"Add it to the table, or give {'; '.join(missing.values())}."
            raise InputError(f"the table gives {'; '.join(missing)}", fix, self.path)
        return distance_cm

    def _choose_rules(self, limit_rules: dict[str, str]) -> list[str]:
        headings = {figure.column.heading for source in self.sources for figure in source.entry.of("limit")}
        for heading in sorted(headings):
            fate = f"is checked against {limit_rules[heading]}" if heading in limit_rules else "fits no rule"
            self.notes.append(f"The column {quote(heading)} {fate}.")
        rules = list(dict.fromkeys(self.options.rules or limit_rules.values() or [_DEFAULT_RULE]))
        if not self.options.rules:
            why = "going by the table's limits" if limit_rules else "since the table shows none"
            self.notes.append(f"Rules: {', '.join(rules)}, {why}. --rule sets others.")
        return rules

    def _recompute(
        self, limit_rules: dict[str, str], device: Device, usual_cm: float | None
    ) -> Iterator[Disagreement | None]:
        for source in self.sources:
            yield from check.recompute(source, limit_rules, device)
            if usual_cm and (odd := check.odd_distance(source, usual_cm)):
                yield odd
        for source, parts in self.sums:
            yield check.wrong_sum(source, parts)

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


def _band_option(text: str) -> tuple[str, Band]:
    name, _, band = text.rpartition("=")
    column = read_heading(0, "frequency" if "hz" in band.lower() else "frequency (MHz)")
    try:
        return fold(name), read_band(band, column, {"."})
    except InputError as error:
        raise InputError(error.cause, "Write 2412-2462, or WiFi=2412-2462, in MHz.", place="--band") from None


def _is_total(entry: Entry) -> bool:
    return fold(entry.name).rstrip(":") in ("total", "sum")


def _sums(sources: list[Source]) -> Iterator[tuple[int, list[int]]]:
    """Each row such as "WiFi + BT" or "Total", and its parts. A total covers the rows since the last."""
    by_name = {fold(source.entry.name): index for index, source in enumerate(sources)}
    above: list[int] = []
    for index, source in enumerate(sources):
        names = [part.strip() for part in re.split(r"[+&]", fold(source.entry.name))]
        if len(names) > 1 and all(name in by_name for name in names):
            yield index, [by_name[name] for name in names]
        elif _is_total(source.entry) and above:
            yield index, above
            above = []
        else:
            above.append(index)


def _unread_decibels(block: Block) -> list[str]:
    unread = [c.heading for c in block.columns if not c.role and split_unit(c.heading)[1] in ("dB", "dBm")]
    return [f"The column {quote(name)} is not read. If it raises the power, add it in." for name in unread]


def _is_complete(block: Block) -> bool:
    """Filings list the same modes again in thinner tables, such as one of tune-up powers alone."""
    roles = {column.role for column in block.columns}
    return bool(roles & {*CONDUCTED}) and bool(roles & {"gain", "eirp", "erp"})


def _readings(number: int, block: Block, entries: list[Entry]) -> Iterator[ColumnReading]:
    continued = Counter(column.index for entry in entries for column in entry.continued)
    for column in block.columns:
        if column.heading or any(line.cells[column.index] for line in block.lines):
            units = {f.unit for entry in entries for f in entry.figures if f.column == column}
            unit = column.unit or ", ".join(sorted(units)) or None
            heading = column.heading or f"(column {column.index + 1})"
            yield ColumnReading(number, heading, ROLES[column.role][0], unit, continued[column.index])


def _remarks(sources: Sequence[Source]) -> list[str]:
    grouped: dict[str, list[Source]] = {}
    for source in sources:
        for remark in filter(None, source.remarks):
            grouped.setdefault(remark, []).append(source)
    return [f"{_names(group)}: {remark}." for remark, group in grouped.items()]


def _radio_notes(placed: Sequence[Placed]) -> Iterator[str]:
    known = {mode.radio for mode in placed if mode.kind}
    radios = list(dict.fromkeys(mode.radio for mode in placed))
    if unknown := [quote(radio) for radio in radios if radio not in known]:
        yield f"{brief_list(unknown)}: no name tells the kind of radio, so it is entered as srd."
    if len(radios) > 1:
        yield (
            "All radios are taken to send at the same time, each in one mode. "
            "List those that cannot under `exclusive`."
        )
    elif len(placed) > 1:
        yield "The rows are taken as modes of one radio, never summed. A Radio column can part them."


def _names(sources: Sequence[Source]) -> str:
    return brief_list(
        list(dict.fromkeys(quote(s.entry.name) if s.entry.name else s.entry.place for s in sources))
    )
