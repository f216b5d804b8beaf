"""Writing a table's rows as a device file."""

import math
from collections.abc import Mapping, Sequence

import tomlkit
from tomlkit.items import Table

from guard.device import Kind
from guard.errors import Assumption
from guard.units import to_db
from txguard.powertable.radios import Placed
from txguard.powertable.result import Disagreement
from txguard.powertable.source import Source

_MAX_ASSUMPTIONS = 100


def device_text(
    placed: Sequence[Placed],
    *,
    name: str,
    rules: Sequence[str],
    distance_cm: float | None,
    own_distances: bool,
    exclusive: Sequence[Sequence[str]],
    filing: Mapping[str, str],
    notes: Sequence[str],
    disagreements: Sequence[Disagreement],
) -> str:
    """Each `Assumption` among the notes goes under `assumptions`, and the others become comments."""
    document = tomlkit.document()
    for note in notes:
        if not isinstance(note, Assumption):
            document.add(tomlkit.comment(_one_line(note)))
    document.update({"format": 1, "name": name, "rules": list(rules)})
    if distance_cm:
        document["distance_cm"] = _tidy(distance_cm)
    if exclusive:
        document["exclusive"] = [list(group) for group in exclusive]
    if assumptions := [_one_line(note).rstrip(".") for note in notes if isinstance(note, Assumption)]:
        if len(assumptions) > _MAX_ASSUMPTIONS:
            assumptions[_MAX_ASSUMPTIONS:] = [
                f"and {len(assumptions) - _MAX_ASSUMPTIONS} more of the import's"
            ]
        document.add(tomlkit.comment("Every verdict lists these. Delete each once you have checked it."))
        document["assumptions"] = tomlkit.item(assumptions).multiline(True)
    if filing:
        document["filing"] = dict(filing)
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
    inputs = source.inputs
    assert source.band_mhz
    table = tomlkit.table()
    table.comment(_one_line(source.entry.place))
    for doubt in doubts:
        table.add(tomlkit.comment(_one_line(f"Check: {doubt}")))
    low_mhz, high_mhz = map(_tidy, source.band_mhz)
    table["band_mhz"] = low_mhz if low_mhz == high_mhz else [low_mhz, high_mhz]
    if (widths := source.entry.of("bandwidth")) and low_mhz == high_mhz:
        table["bandwidth_khz"] = _tidy(1000 * max(figure.value for figure in widths))
    table["power_dbm"] = _round_up(to_db(source.power_mw) - inputs.tolerance_db)
    if inputs.tolerance_db:
        table["tolerance_db"] = _tidy(inputs.tolerance_db)
    if inputs.gain:
        table["gain_dbi"] = _round_up(to_db(inputs.gain.value))
    if inputs.loss_db:
        table["cable_loss_db"] = _tidy(inputs.loss_db)
    if inputs.duty < 1:
        table["duty_cycle"] = math.ceil(inputs.duty * 1e6 - 1e-4) / 1e6
    if plimits := source.entry.of("plimit"):
        table["plimit_dbm"] = -_round_up(-to_db(min(figure.value for figure in plimits)))
    return table


def _round_up(db: float) -> float:
    """Toward safety, by too little to move a printed result."""
    return _tidy(math.ceil(db * 1e5 - 1e-4) / 1e5)


def _tidy(number: float) -> float:
    number = round(number, 6)
    return int(number) if number == int(number) else number


def _one_line(text: str) -> str:
    """A line break in a user's text would end the comment, and let the rest be read as keys."""
    return "".join(char if char.isprintable() else " " for char in text)
