"""Sorting rows into radios. Modes of one radio are never summed, so in doubt rows are kept apart."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from guard.budgets import brief_list
from guard.device import Kind
from guard.errors import Assumption, InputError, suggest
from guard.files.device_schema import MAX_MODES
from guard.rules.base import format_band
from guard.units import from_db
from sim.logs.sheets.cells import fold, quote
from txguard.powertable.columns import CONDUCTED
from txguard.powertable.entries import Entry
from txguard.powertable.inputs import ROUNDING
from txguard.powertable.names import (
    CELLULAR,
    band_word,
    is_channel,
    other_words,
    overlap,
    part_in,
    radio_word,
    technologies_in,
)
from txguard.powertable.source import Source

_KINDS: dict[str, Kind] = {"wifi": "wifi", "bt": "bt"}
_TWO_ROUNDINGS = from_db(0.01)
_CHANNEL_STEP = 1.06  # from the lowest channel of a band to its highest, at most
_CHANNEL_SPREAD = from_db(3)  # between their powers


class Placed(NamedTuple):
    radio: str
    kind: Kind | None  # None if no name tells
    mode: str
    source: Source


class Sum(NamedTuple):
    """A row such as "WiFi + BT" or "Total", and the rows that it adds."""

    entry: Entry
    source: Source | None  # None if it gives no power
    parts: list[Source]


def sums_in(rows: Sequence[tuple[Entry, Source | None]]) -> Iterator[Sum]:
    """Among the rows of one table. A total covers the rows since the last."""
    by_name = {fold(entry.name): source for entry, source in rows if source}
    above: list[Source] = []
    for entry, source in rows:
        parts = [by_name[name] for name in map(fold, entry.parts) if name in by_name]
        if parts and len(parts) == len(entry.parts):
            yield Sum(entry, source, parts)
        elif (
            entry.is_total
            and above
            and {*entry.technologies} <= {t for s in above for t in s.entry.technologies}
        ):
            yield Sum(entry, source, above)
            above = []
        elif source:
            above.append(source)


def repeats(thin: Sequence[Source], full: Sequence[Source]) -> Iterator[Source]:
    """The rows of thinner tables for which a fuller one has the same radio and band, at no less power."""
    peers: dict[str, list[Source]] = {}
    for source in sorted(full, key=lambda source: -source.power_mw):
        for key in {"", *_keys(source.entry)}:
            peers.setdefault(key, []).append(source)
    for source in thin:
        keys = [""] if is_channel(source.entry.name) else _keys(source.entry)
        if any(_covers(peer, source) for key in keys for peer in peers.get(key, [])[:MAX_MODES]):
            yield source


def place_modes(sources: Sequence[Source], sums: Sequence[Sum]) -> list[Placed]:
    """A sum becomes a mode only if its parts, such as chains, are on one radio. Else the radios add them."""
    summed = {each.source for each in sums}
    single = [source for source in sources if source not in summed]
    radio_of = dict(zip(single, _radio_names(single), strict=True))
    whole: set[Source] = set()
    for _, source, parts in sums:
        is_one_radio = len({radio_of.get(part) for part in parts}) == 1 and parts[0] in radio_of
        if source and is_one_radio and (len(parts) > 1 or source.power_mw > ROUNDING * parts[0].power_mw):
            radio_of[source] = radio_of[parts[0]]
            whole |= {source, *parts}
            _complete(source, parts)
    for source in (source for source in single if source not in whole):
        part = "-".join(filter(None, (source.entry.antenna[:40], part_in(source.entry.name))))
        if part and part not in fold(radio_of[source]).replace("-", ""):
            radio_of[source] += f"-{part}"
    for each in sums:
        if each.source not in radio_of and _sends_together(each):
            _set_apart(each.parts, radio_of)
            _raise_to_sum(each)
    spellings: dict[str, str] = {}
    modes = [source for source in sources if source in radio_of]
    return _name_modes([(spellings.setdefault(fold(radio_of[s]), radio_of[s]), s) for s in modes])


def exclusive_groups(given: Sequence[str], placed: Sequence[Placed]) -> list[list[str]]:
    radios = {fold(mode.radio): mode.radio for mode in placed}
    groups = []
    for text in given:
        for name in text.split(","):
            if fold(name) not in radios:
                raise InputError(
                    f"unknown radio {quote(name)}", suggest(name, radios.values()), place="--exclusive"
                )
        groups.append(list(dict.fromkeys(radios[fold(name)] for name in text.split(","))))
        if len(groups[-1]) < 2:
            fix = "Name two or more, with commas between them."
            raise InputError(f"{quote(text)} names one radio", fix, place="--exclusive")
    return groups


def radio_notes(placed: Sequence[Placed], exclusive: Sequence[Sequence[str]]) -> Iterator[str]:
    by_radio: dict[str, list[Placed]] = {}
    for mode in placed:
        by_radio.setdefault(mode.radio, []).append(mode)
    if unknown := [quote(radio) for radio, modes in by_radio.items() if not any(m.kind for m in modes)]:
        yield f"{brief_list(unknown)}: no name tells the kind of radio, so it is entered as srd."
    if len(by_radio) > 1:
        yield (
            f"The radios, {brief_list(list(by_radio))}, are taken to send at the same time, each in one mode"
            + (
                ", but for those under --exclusive."
                if exclusive
                else ". Name any that cannot with --exclusive."
            )
        )
    if len(placed) > len(by_radio):
        yield "The modes of one radio are never summed. A Radio column groups the rows your own way."
    for radio, modes in by_radio.items():
        entries = [mode.source.entry for mode in modes]
        bands = sorted({mode.source.band_mhz for mode in modes if mode.source.band_mhz})
        if len(modes) == 1 or entries[0].is_grouped:
            continue
        if any(technology in CELLULAR for technology in entries[0].technologies):
            yield Assumption(f"{radio} is taken to send in one band at a time, with no uplink aggregation.")
        elif (
            is_channel(entries[0].name)
            or len({(entry.name, entry.band_mhz) for entry in entries}) < len(entries)
            or len({other_words(entry.name) for entry in entries}) > 1
        ):
            yield Assumption(f"The rows of {radio} are taken as one radio's, never summed.")
        elif bands[-1][0] > _CHANNEL_STEP * bands[0][0] and not overlap(bands[0], bands[-1]):
            yield Assumption(
                f"{radio} is taken as one radio, which never sends at {format_band(bands[0])} and "
                f"{format_band(bands[-1])} MHz at once."
            )


def _keys(entry: Entry) -> list[str]:
    """Rows that share one are of the same radio."""
    return [entry.name, *(entry.technologies if entry.technologies in (["wifi"], ["bt"]) else ())]


def _covers(full: Source, thin: Source) -> bool:
    ours, theirs = full.entry, thin.entry
    if theirs.of(*CONDUCTED) and thin.power_mw > _TWO_ROUNDINGS * full.power_mw:
        return False
    if full.band_mhz and thin.band_mhz and not overlap(full.band_mhz, thin.band_mhz):
        return False
    if (part_in(theirs.name), theirs.antenna) not in (("", ""), (part_in(ours.name), ours.antenna)):
        return False
    if theirs.of(*CONDUCTED) and not theirs.of("gain"):
        return True
    return max(thin.inputs.eirps_mw) <= _TWO_ROUNDINGS * max(full.inputs.eirps_mw, default=0)


def _radio_names(sources: Sequence[Source]) -> list[str]:
    """By technology or name, and apart in each part of the spectrum."""
    names: list[str] = []
    runs: Counter[str] = Counter()
    for before, source in zip([None, *sources], sources, strict=False):
        entry = source.entry
        # A row that names two, such as "BT on the WiFi module", is a mode of neither's radio.
        technology = "nr" if "nr" in entry.technologies else "-".join(entry.technologies) or "srd"
        if entry.radio and not entry.is_grouped and not technologies_in(entry.radio):
            names.append(f"{entry.radio}-{radio_word(entry.name) if technology == 'srd' else technology}")
        elif entry.radio or technology != "srd":
            names.append(entry.radio or technology)
        elif not is_channel(entry.name):
            names.append(radio_word(entry.name))
        elif before and _is_next_channel(before, source):
            names.append(names[-1])
        else:
            runs[word := band_word(source.band_mhz)] += 1
            names.append(word if runs[word] == 1 else f"{word}-{runs[word]}")
    free = [not s.entry.is_grouped and not {*s.entry.technologies} & {*CELLULAR} for s in sources]
    bands = Counter(
        name for name, _ in {(fold(n), band_word(s.band_mhz)) for n, s in zip(names, sources, strict=True)}
    )
    return [
        f"{name}-{band_word(source.band_mhz)}" if is_free and bands[fold(name)] > 1 else name
        for name, source, is_free in zip(names, sources, free, strict=True)
    ]


def _is_next_channel(before: Source, source: Source) -> bool:
    """Whether two rows with no name are single, rising frequencies at much the same power."""
    if not is_channel(before.entry.name) or before.entry.radio or not before.band_mhz or not source.band_mhz:
        return False
    (low_mhz, last_mhz), (next_mhz, high_mhz) = before.band_mhz, source.band_mhz
    return (
        low_mhz == last_mhz < next_mhz == high_mhz < _CHANNEL_STEP * last_mhz
        and before.inputs.gain == source.inputs.gain
        and 1 / _CHANNEL_SPREAD < source.power_mw / before.power_mw < _CHANNEL_SPREAD
    )


def _complete(source: Source, parts: Sequence[Source]) -> None:
    source.band_mhz = source.band_mhz or parts[0].band_mhz
    if not source.entry.of("gain") or any(column.role == "gain" for column in source.entry.continued):
        gains = filter(None, (part.inputs.gain for part in (source, *parts)))
        source.inputs = source.inputs._replace(gain=max(gains, default=None))
    source.remarks.append("its parts are on one radio, so it is kept as a mode of that")


def _sends_together(each: Sum) -> bool:
    """A total with no power may add only the worst mode of each radio, so its figures must show it."""
    if each.source or each.entry.parts:
        return True
    for total in each.entry.of("density", "ratio"):
        added = [f.value for part in each.parts for f in part.entry.figures if f.column == total.column]
        if added and total.value * ROUNDING > sum(added):
            return True
    return False


def _raise_to_sum(each: Sum) -> None:
    if each.source and not each.source.inputs.is_radiated:
        excess = each.source.power_mw / sum(part.power_mw for part in each.parts)
        for part in each.parts if excess > ROUNDING else ():
            part.excess *= excess
            part.remarks.append(f"the sum on {each.entry.place} is higher, so the power is raised to match")


def _set_apart(parts: Sequence[Source], radio_of: dict[Source, str]) -> None:
    seen: Counter[str] = Counter()
    for part in dict.fromkeys(part for part in parts if part in radio_of):
        seen[radio := radio_of[part]] += 1
        if seen[radio] > 1:
            taken = set(radio_of.values())
            radio_of[part] = next(
                name for n in range(2, len(taken) + 3) if (name := f"{radio}-{n}") not in taken
            )
            part.remarks.append("a sum shows that it sends beside its like, so it is a radio of its own")


def _name_modes(rows: Sequence[tuple[str, Source]]) -> list[Placed]:
    counts = Counter((radio, source.entry.name) for radio, source in rows)
    seen: Counter[tuple[str, str]] = Counter()
    placed = []
    for radio, source in rows:
        name = source.entry.name
        if source.band_mhz and (not name or counts[radio, name] > 1):
            name = f"{name} {format_band(source.band_mhz)}".strip()
        base = name
        while seen[radio, name]:
            seen[radio, base] += 1
            name = f"{base} ({seen[radio, base]})"
        seen[radio, name] += 1
        kinds = [_KINDS.get(technology, "srd") for technology in source.entry.technologies]
        placed.append(Placed(radio, next(iter(kinds), None), name, source))
    return placed
