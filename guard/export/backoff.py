"""The back-off tables as the guard applies them, in CSV and JSON."""

import json
from typing import NamedTuple

from guard.budgets import cap_step
from guard.compiler import bottom_step
from guard.device import BackoffRow, Device, Mode, Radio
from guard.formats.output import csv_cell
from guard.units import STEP_DB, steps_down


class TableRow(NamedTuple):
    """It applies from the share `used` of the budget, until the share falls below `leave_below`."""

    used: float
    leave_below: float
    db: float
    power_dbm: float | None  # None if below the mode's minimum: the radio waits


def rows_by_mode(device: Device) -> dict[str, list[TableRow]]:
    """From a share of 0 on. Powers are rounded to the next lower step, and kept under any rule's cap."""
    return {
        mode.key: _rows(device.radios[mode.radio], mode, cap_step(device, (0, index)))
        for index, mode in enumerate(device.modes)
    }


def _rows(radio: Radio, mode: Mode, top: int) -> list[TableRow]:
    given = (
        radio.backoff if radio.backoff and not radio.backoff[0].used else (BackoffRow(0, 0), *radio.backoff)
    )
    rows = []
    for row in given:
        steps = steps_down(row.db)
        step = max(steps, top)
        sends = step <= bottom_step(mode, mode.min_power_dbm)
        power_dbm = round(mode.power_dbm - step * STEP_DB, 10) if sends else None
        leave_below = round(max(row.used - radio.hysteresis, 0.0), 10)
        rows.append(TableRow(float(row.used), leave_below, steps * STEP_DB, power_dbm))
    return rows


def as_csv(device: Device) -> str:
    lines = [",".join(("radio", "mode", *TableRow._fields))]
    rows = rows_by_mode(device)
    for mode in device.modes:
        for row in rows[mode.key]:
            figures = ("" if figure is None else repr(figure) for figure in row)
            lines.append(",".join((csv_cell(mode.radio), csv_cell(mode.name), *figures)))
    return "\n".join(lines) + "\n"


def as_json(device: Device) -> str:
    rows = rows_by_mode(device)
    radios = {
        name: {
            "kind": radio.kind,
            "reserve": radio.reserve,
            "max_burst_us": radio.max_burst_us,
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
        for name, radio in device.radios.items()
    }
    return (
        json.dumps({"format": 1, "device": device.name, "rules": device.rules, "radios": radios}, indent=2)
        + "\n"
    )
