"""Sorting rows into radios. Modes of one radio are never summed, so in doubt rows are kept apart."""

from collections import Counter
from collections.abc import Iterator, Sequence

from guard.errors import InputError, suggest
from guard.rules.base import format_band
from guard.units import from_db
from sim.logs.sheets.cells import fold, quote
from txguard.powertable import names
from txguard.powertable.entries import Entry
from txguard.powertable.power import ModeRow

Radios = dict[str, dict[str, ModeRow]]  # by the radio's name, and then the mode's

_CHANNEL_STEP = 1.06  # from the lowest channel of a band to its highest, at most
_CHANNEL_SPREAD = from_db(3)  # between their powers


def sort_into_radios(rows: Sequence[ModeRow]) -> Radios:
    """Each antenna, chain or module that a row names is a radio of its own."""
    spellings: dict[str, str] = {}
    radios: dict[str, list[ModeRow]] = {}
    for row, radio in zip(rows, _radio_names(rows), strict=True):
        antenna = names.clean_name(row.entry.text("antenna"))[:40]
        part = "-".join(filter(None, (antenna, names.part_in(row.entry.name))))
        if part and part not in fold(radio).replace("-", ""):
            radio += f"-{part}"
        radios.setdefault(spellings.setdefault(fold(radio), radio), []).append(row)
    return {radio: _named_modes(own) for radio, own in radios.items()}


def may_send_together(entries: Sequence[Entry]) -> bool:
    """Whether rows were taken for one radio's although they differ by more than rate and modulation."""
    if len(entries) == 1 or entries[0].is_grouped:  # a chip's name or "2.4 GHz" may stand over several radios
        return len({tuple(entry.technologies) for entry in entries if entry.technologies}) > 1
    bands = sorted(entry.band_mhz for entry in entries if entry.band_mhz)
    return (
        _is_cellular(entries[0])
        or names.is_channel(entries[0].name)
        or len({(entry.name, entry.band_mhz) for entry in entries}) < len(entries)
        or any(names.other_words(entry.name) for entry in entries)
        or (bands[-1][0] > _CHANNEL_STEP * bands[0][0] and not names.overlap(bands[0], bands[-1]))
    )


def exclusive_groups(given: Sequence[str], radios: Radios) -> Iterator[list[str]]:
    known = {fold(radio): radio for radio in radios}
    for text in given:
        if unknown := [name for name in text.split(",") if fold(name) not in known]:
            fix = suggest(unknown[0], radios)
            raise InputError(f"unknown radio {quote(unknown[0])}", fix, place="--exclusive")
        group = list(dict.fromkeys(known[fold(name)] for name in text.split(",")))
        if len(group) < 2:
            raise InputError(f"{quote(text)} names one radio", "Name two or more.", place="--exclusive")
        yield group


def _radio_names(rows: Sequence[ModeRow]) -> Iterator[str]:
    """By technology or name, and apart in each part of the spectrum."""
    radios: list[str] = []
    words = [names.band_word(row.entry.band_mhz) for row in rows]
    unnamed: Counter[str] = Counter()
    for index, (row, word) in enumerate(zip(rows, words, strict=True)):
        if radio := _named_radio(row.entry):
            radios.append(radio)
        elif index and _is_next_channel(rows[index - 1], row):
            radios.append(radios[-1])
        else:
            unnamed[word] += 1
            radios.append(word if unnamed[word] == 1 else f"{word}-{unnamed[word]}")
    bands = Counter(radio for radio, _ in set(zip(map(fold, radios), words, strict=True)))
    for radio, word, row in zip(radios, words, rows, strict=True):
        is_one = bands[fold(radio)] == 1 or row.entry.is_grouped or _is_cellular(row.entry)
        yield radio if is_one else f"{radio}-{word}"


def _named_radio(entry: Entry) -> str:
    """Empty if the row has no name. One with two, as "BT on the WiFi module", is of neither's radio."""
    technology = "nr" if "nr" in entry.technologies else "-".join(entry.technologies) or "srd"
    own = names.radio_word(entry.name) if technology == "srd" else technology
    if entry.radio:
        is_whole = entry.is_grouped or names.technologies_in(entry.radio)
        return entry.radio if is_whole else f"{entry.radio}-{own}"
    return "" if technology == "srd" and names.is_channel(entry.name) else own


def _is_cellular(entry: Entry) -> bool:
    return "cellular" in entry.technologies or "nr" in entry.technologies


def _is_next_channel(before: ModeRow, row: ModeRow) -> bool:
    """Whether two rows with no name are single, rising frequencies at much the same power."""
    (low_mhz, last_mhz), (next_mhz, high_mhz) = before.mode(None).band_mhz, row.mode(None).band_mhz
    is_rising = low_mhz == last_mhz < next_mhz == high_mhz < _CHANNEL_STEP * last_mhz
    is_alike = 1 / _CHANNEL_SPREAD < row.eirp_mw / before.eirp_mw < _CHANNEL_SPREAD
    return is_rising and is_alike and not _named_radio(before.entry)


def _named_modes(rows: Sequence[ModeRow]) -> dict[str, ModeRow]:
    """Rows that share a name are told apart by their band, and then by a number."""
    counts, seen = Counter(row.entry.name for row in rows), Counter[str]()
    modes: dict[str, ModeRow] = {}
    for row in rows:
        name = base = row.entry.name
        if row.entry.band_mhz and (not name or counts[name] > 1):
            name = base = f"{name} {format_band(row.entry.band_mhz)}".strip()
        while name in modes:
            seen[base] += 1
            name = f"{base} ({seen[base] + 1})"
        modes[name] = row
    return modes
