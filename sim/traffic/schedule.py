"""A schedule: in each of its rows a radio asks for one power without pause.

Unlike a log it keeps to the clock. What was not sent by the end of a row is dropped, not queued.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

from guard import Device, InputError
from guard.files.output import csv_cell, open_output
from guard.log import Row
from guard.units import US_PER_S
from sim.gate import Gate
from sim.logs.sheets.sheet import open_sheet
from sim.logs.transmission_columns import HEADER_FIX, header_score
from sim.logs.transmissions import read_transmissions
from sim.traffic.base import Request, Source, Traffic

_MARK = "schedule_step"  # the column that makes a transmission file a schedule


class Schedule(Traffic):
    def __init__(self, name: str, rows: Sequence[Row], doubts: Iterable[str] = ()) -> None:
        self.name = name
        self.rows = rows
        self.start_us = rows[0][0]
        self.duration_us: int = max(start_us + for_us for start_us, for_us, *_ in rows) - self.start_us
        self.doubts = list(doubts)

    def sources(self, device: Device, gate: Gate) -> dict[str, Source]:
        return {radio: _Steps(device, radio, self.rows) for radio in self.radios(device)}

    def radios(self, device: Device) -> list[str]:
        return list(dict.fromkeys(device.modes[row[2]].radio for row in self.rows))

    def modes_used(self, device: Device) -> list[tuple[str, str]]:
        modes = (device.modes[index] for index in sorted({row[2] for row in self.rows}))
        return [(mode.radio, mode.name) for mode in modes]


def is_schedule(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    try:
        with open_sheet(path, header_score, HEADER_FIX) as sheet:
            return any(column.name == _MARK.replace("_", " ") for column in sheet.headings)
    except InputError:
        return False  # the reader of logs names the fault


def read_schedule(name: str, device: Device) -> Schedule:
    doubts: list[str] = []
    rows = [row for batch in read_transmissions(name, device, warnings=doubts) for row in batch.rows()]
    if not rows:
        raise InputError("the schedule has no row", "Write it again with `txguard validate`.", name)
    return Schedule(name, rows, doubts)


def write_schedule(path: Path, device: Device, steps: Iterable[tuple[Row, str]]) -> None:
    """Each row comes with the words that say what it is for."""
    states = list(device.states)
    with open_output(path) as stream:
        stream.write(f"time_s,radio,mode,power_dbm,duration_s,state,{_MARK}\n")
        for (start_us, for_us, index, state, power_dbm), label in steps:
            mode = device.modes[index]
            cells = [f"{start_us / US_PER_S:.6f}", csv_cell(mode.radio), csv_cell(mode.name), repr(power_dbm)]
            cells += [f"{for_us / US_PER_S:.6f}", csv_cell(states[state]), csv_cell(label)]
            stream.write(",".join(cells) + "\n")


class _Steps(Source):
    def __init__(self, device: Device, radio: str, rows: Iterable[Row]) -> None:
        self._rows = deque(row for row in rows if device.modes[row[2]].radio == radio)
        self._modes = device.modes
        self._states = list(device.states)
        self._burst_us = self._longest_us = device.radios[radio].max_burst_us

    def next(self, now_us: int) -> Request | int | None:
        while self._rows:
            start_us, for_us, mode, state, power_dbm = self._rows[0]
            if now_us < start_us:
                return start_us
            if now_us < (end_us := start_us + for_us):
                burst_us = min(self._burst_us, end_us - now_us)
                return Request(burst_us, self._modes[mode].name, power_dbm, None, self._states[state], end_us)
            self._rows.popleft()
        return None

    def rejected(self, now_us: int, request: Request) -> None:
        # A shorter burst may fit the budget. If none does, the row's power is at fault.
        self._burst_us = request.duration_us // 2
        if not self._burst_us:
            self._rows.popleft()
            self._burst_us = self._longest_us
