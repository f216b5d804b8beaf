"""Writing a table's rows as a device file."""

import math
from collections.abc import Mapping, Sequence

import tomlkit
from tomlkit.items import Table

from guard.errors import Assumption
from guard.units import to_db
from txguard.powertable.power import ModeRow, highest, tolerance_db
from txguard.powertable.radios import Radios, may_send_together

_MAX_ASSUMPTIONS = 100
_MAX_CHARS = 2000  # of one, in a device file


def device_text(top: Mapping[str, object], radios: Radios, notes: Sequence[str]) -> str:
    """Each `Assumption` among the notes goes under `assumptions`, and the others become comments."""
    document = tomlkit.document()
    for note in (note for note in notes if not isinstance(note, Assumption)):
        document.add(tomlkit.comment(_one_line(note)))
    document.update({key: value for key, value in top.items() if value})
    assumed = [_one_line(note)[:_MAX_CHARS].rstrip(".") for note in notes if isinstance(note, Assumption)]
    assumed = list(dict.fromkeys(assumed))
    if len(assumed) > _MAX_ASSUMPTIONS:
        assumed[_MAX_ASSUMPTIONS:] = [f"and {len(assumed) - _MAX_ASSUMPTIONS} more of the import's"]
    if assumed:
        document["assumptions"] = tomlkit.item(assumed).multiline(True).comment("Delete each once checked.")
    document["radios"] = {name: _radio(modes, top["distance_cm"]) for name, modes in radios.items()}
    return tomlkit.dumps(document)


def tidy(number: float) -> float:
    number = round(number, 6)
    return int(number) if number == int(number) else number


def _radio(modes: Mapping[str, ModeRow], usual_cm: object) -> dict[str, object]:
    entries = [row.entry for row in modes.values()]
    first = next((technology for entry in entries for technology in entry.technologies), "")
    radio: dict[str, object] = {"kind": first if first in ("wifi", "bt") else "srd"}
    if may_send_together(entries):
        radio["assumes_one_mode"] = True
    return radio | {"modes": {name: _mode(row, usual_cm) for name, row in modes.items()}}


def _mode(row: ModeRow, usual_cm: object) -> Table:
    entry = row.entry
    assert entry.band_mhz
    low_mhz, high_mhz = map(tidy, entry.band_mhz)
    plimits_dbm = [to_db(figure.value) for figure in entry.of("plimit")]
    keys = {
        "band_mhz": low_mhz if low_mhz == high_mhz else [low_mhz, high_mhz],
        "bandwidth_khz": tidy(1000 * highest(entry.of("bandwidth")) * (low_mhz == high_mhz)) or None,
        "power_dbm": _round_up(to_db(row.power_mw * row.excess) - tolerance_db(entry)),
        "tolerance_db": tidy(tolerance_db(entry)) or None,
        "gain_dbi": _round_up(to_db(row.gain)) if row.gain else None,
        "cable_loss_db": tidy(row.loss_db) or None,
        "duty_cycle": math.ceil(row.duty * 1e6 - 1e-4) / 1e6 if row.duty < 1 else None,
        "plimit_dbm": -_round_up(-min(plimits_dbm)) if plimits_dbm else None,
        "distance_cm": tidy(row.distance_cm) if row.distance_cm and row.distance_cm != usual_cm else None,
    }
    table = tomlkit.table()
    table.comment(_one_line(entry.line.place))
    table.update({key: value for key, value in keys.items() if value is not None})
    return table


def _round_up(db: float) -> float:
    """Toward safety, by too little to move a printed result."""
    return tidy(math.ceil(db * 1e5 - 1e-4) / 1e5)


def _one_line(text: str) -> str:
    """A line break in a user's text would end the comment, and let the rest be read as keys."""
    return "".join(char if char.isprintable() else " " for char in text)
