"""Sorting a table's rows into radios, and writing them as a device file."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import tomlkit
from tomlkit.items import Table

from guard.device import Kind
from guard.formats.sheets.cells import fold
from guard.rules.base import format_band
from guard.units import to_db
from txguard.powertable.check import Disagreement, Source
from txguard.powertable.names import kinds_in, radio_word


class Placed(NamedTuple):
    radio: str
    kind: Kind | None  # None if no name tells
    mode: str
    source: Source


def radios_of(sources: Sequence[Source]) -> list[tuple[str, Kind | None]]:
    """Modes of one radio are never summed, so rows share a radio only where they plainly must."""
    kinds = [next(iter(kinds_in(s.entry.radio) or kinds_in(s.entry.name)), None) for s in sources]
    wifi_bands = {_wifi_band(source) for source, kind in zip(sources, kinds, strict=True) if kind == "wifi"}
    radios, spellings = [], dict[str, str]()
    for source, kind in zip(sources, kinds, strict=True):
        radio = source.entry.radio or _radio_name(source, kind, several_bands=len(wifi_bands) > 1)
        radio = "-".join(filter(None, (radio, source.entry.antenna[:40])))
        radios.append(spellings.setdefault(fold(radio), radio))
    return list(zip(radios, kinds, strict=True))


def place_modes(sources: Sequence[Source], radios: Sequence[tuple[str, Kind | None]]) -> list[Placed]:
    counts = Counter((radio, source.entry.name) for (radio, _), source in zip(radios, sources, strict=True))
    seen: Counter[tuple[str, str]] = Counter()
    placed = []
    for (radio, kind), source in zip(radios, sources, strict=True):
        assert source.band_mhz
        name = source.entry.name
        if not name or counts[radio, name] > 1:
            name = f"{name} {format_band(source.band_mhz)}".strip()
        base = name
        while seen[radio, name]:
            seen[radio, base] += 1
            name = f"{base} ({seen[radio, base]})"
        seen[radio, name] += 1
        placed.append(Placed(radio, kind, name, source))
    return placed


def device_text(
    placed: Sequence[Placed],
    *,
    name: str,
    rules: Sequence[str],
    distance_cm: float,
    own_distances: bool,
    notes: Sequence[str] = (),
    disagreements: Sequence[Disagreement] = (),
) -> str:
    document = tomlkit.document()
    for note in notes:
        document.add(tomlkit.comment(_one_line(note)))
    document.update({"format": 1, "name": name, "rules": list(rules), "distance_cm": _tidy(distance_cm)})
    doubts: dict[str, list[str]] = {}
    for disagreement in disagreements:
        doubts.setdefault(disagreement.place, []).append(disagreement.message)
    radios: dict[str, tuple[Kind, Table]] = {}
    for radio, _, mode, source in placed:
        table = _mode_table(source, doubts.get(source.entry.place, []))
        if own_distances and source.distance_cm and source.distance_cm != distance_cm:
            table["distance_cm"] = _tidy(source.distance_cm)
        if radio not in radios:
            known = (other.kind for other in placed if other.radio == radio and other.kind)
            radios[radio] = next(known, "srd"), tomlkit.table(is_super_table=True)
        radios[radio][1].add(mode, table)
    document["radios"] = {radio: {"kind": kind, "modes": modes} for radio, (kind, modes) in radios.items()}
    return tomlkit.dumps(document)


def _mode_table(source: Source, doubts: Sequence[str]) -> Table:
    power_mw, tolerance_db, gain, _ = source.inputs
    assert source.band_mhz
    assert gain
    table = tomlkit.table()
    table.comment(_one_line(source.entry.place))
    for doubt in doubts:
        table.add(tomlkit.comment(_one_line(f"Check: {doubt}")))
    low_mhz, high_mhz = map(_tidy, source.band_mhz)
    table["band_mhz"] = low_mhz if low_mhz == high_mhz else [low_mhz, high_mhz]
    table["power_dbm"] = _round_up(to_db(power_mw.value) - tolerance_db)
    if tolerance_db:
        table["tolerance_db"] = _tidy(tolerance_db)
    table["gain_dbi"] = _round_up(to_db(gain.value))
    if plimits := source.entry.of("plimit"):
        table["plimit_dbm"] = -_round_up(-to_db(min(figure.value for figure in plimits)))
    return table


def _radio_name(source: Source, kind: Kind | None, *, several_bands: bool) -> str:
    if kind == "wifi":
        return f"wifi-{_wifi_band(source)}" if several_bands else "wifi"
    return kind if kind == "bt" else radio_word(source.entry.name)


def _wifi_band(source: Source) -> str:
    low_mhz = source.band_mhz[0] if source.band_mhz else 0
    return "sub1g" if low_mhz < 1000 else "2g4" if low_mhz < 3000 else "5g" if low_mhz < 5925 else "6g"


def _round_up(db: float) -> float:
    """Toward safety, by too little to move a printed result."""
    return _tidy(math.ceil(db * 1e5 - 1e-4) / 1e5)


def _tidy(number: float) -> float:
    number = round(number, 6)
    return int(number) if number == int(number) else number


def _one_line(text: str) -> str:
    """A line break in a user's text would end the comment, and let the rest be read as keys."""
    return "".join(char if char.isprintable() else " " for char in text)
