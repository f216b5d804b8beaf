"""The back-off tables as the guard applies them, in CSV and JSON."""

import json
from bisect import bisect_left
from typing import Any, NamedTuple

from guard import steps
from guard.budgets import cap_step
from guard.device import DEFAULT, BackoffRow, Device, Mode, Radio
from guard.files.output import csv_cell
from guard.kernel.gate import STEP_CDB
from guard.units import STEP_DB, steps_down


class TableRow(NamedTuple):
    """It applies from the share `used` of the budget, until the share falls below `leave_below`."""

    used: float
    leave_below: float
    db: float
    power_dbm: float | None  # None if below the mode's minimum: the radio waits


Rows = dict[str, list[TableRow]]  # by Mode.key


def rows_by_mode(device: Device, state: str = DEFAULT) -> Rows:
    """From a share of 0 on. Powers are steps or levels, under any rule's cap and never under a floor."""
    own, number = device.states[state], list(device.states).index(state)
    found = {}
    for index, mode in enumerate(device.modes):
        radio = device.radios[mode.radio]
        found[mode.key] = _rows(radio, own.table(radio), own.apply(mode), cap_step(device, (number, index)))
    return found


def rows_by_state(device: Device) -> dict[str, Rows]:
    """Of every state if they differ, and else of the default state alone."""
    found = {state: rows_by_mode(device, state) for state in device.states}
    return found if any(rows != found[DEFAULT] for rows in found.values()) else {DEFAULT: found[DEFAULT]}


def _rows(radio: Radio, table: tuple[BackoffRow, ...], mode: Mode, cap: int) -> list[TableRow]:
    powers_dbm, drops, floor = steps.powers_dbm(mode), steps.drops(mode), steps.floor_step(mode)
    lowest = floor if floor is not None else len(drops) - radio.backoff_yields
    rows = []
    for row in table if table and not table[0].used else (BackoffRow(0, 0), *table):
        down = steps_down(row.db)
        step = max(min(bisect_left(drops, down * STEP_CDB), lowest), bisect_left(drops, cap * STEP_CDB))
        power_dbm = round(powers_dbm[step], 10) if step < len(drops) else None
        leave_below = round(max(row.used - radio.hysteresis, 0.0), 10)
        rows.append(TableRow(float(row.used), leave_below, down * STEP_DB, power_dbm))
    return rows


def as_csv(device: Device) -> str:
    """The last two columns are there only for a device whose tables yield, or differ by state."""
    states = rows_by_state(device)
    is_plain = len(states) == 1 and not any(radio.backoff_yields for radio in device.radios.values())
    lines = [["radio", "mode", *TableRow._fields, "state", "yields"]]
    for state, rows in states.items():
        for mode in device.modes:
            names = csv_cell(mode.radio), csv_cell(mode.name)
            ending = csv_cell(state), str(device.radios[mode.radio].backoff_yields).lower()
            for row in rows[mode.key]:
                lines.append([*names, *("" if figure is None else repr(figure) for figure in row), *ending])
    return "".join(",".join(cells[:-2] if is_plain else cells) + "\n" for cells in lines)


def as_json(device: Device) -> str:
    states = rows_by_state(device)
    default = states.pop(DEFAULT)
    radios = {
        name: {
            "kind": radio.kind,
            "reserve": radio.reserve,
            "max_burst_us": radio.max_burst_us,
            **_table_json(radio, default),
            "backoff_yields": radio.backoff_yields,
            "states": {state: _table_json(radio, rows) for state, rows in states.items()},
        }
        for name, radio in device.radios.items()
    }
    return (
        json.dumps({"format": 1, "device": device.name, "rules": device.rules, "radios": radios}, indent=2)
        + "\n"
    )


def _table_json(radio: Radio, rows: Rows) -> dict[str, Any]:
    return {
        "backoff": [
            {"used": row.used, "leave_below": row.leave_below, "db": row.db}
            for row in rows[radio.first_mode.key]
        ],
        "modes": {
            mode.name: {
                "band_mhz": mode.band_mhz,
                "power_dbm": mode.power_dbm,
                "min_power_dbm": mode.min_power_dbm,
                "row_powers_dbm": [row.power_dbm for row in rows[mode.key]],
            }
            for mode in radio.modes.values()
        },
    }
