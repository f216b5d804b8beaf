"""The transmission file: requests going in, and logs coming out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np
from numpy.typing import NDArray

from guard.device import Device
from guard.errors import InputError
from guard.files.transmission_rows import HEADER_FIX, RECORD, RowReader, header_score
from guard.formats.output import csv_cell, open_output
from guard.formats.sheets.cells import quote
from guard.formats.sheets.sheet import Sheet, open_sheet
from guard.formats.sheets.source import CHUNK_ROWS, place
from guard.log import Batch
from guard.units import US_PER_S

# start_us, radio, mode, power_dbm, duration_us
NamedRow = tuple[int, str, str | None, float | None, int]

_HEADER = "time_s,radio,mode,power_dbm,duration_s"
_SPOOL_BYTES = 1 << 20
_OVERLAP_US = 0.5  # less is below the file's resolution

_Records = NDArray[np.void]


def read_transmissions(
    path: str | PathLike[str],
    device: Device,
    *,
    allow_overlap: bool = False,
    warnings: list[str] | None = None,
) -> Iterator[Batch]:
    """The file's rows in order of start. Times are rounded to the microsecond, and durations up.

    Raises InputError for a bad file, and for a radio that overlaps itself unless `allow_overlap`.
    What was ignored or assumed is added to `warnings` before the first batch.
    """
    path = Path(path)
    # Only the last row shows whether a file is sorted, so the parsed rows wait on disk until then.
    with SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        with open_sheet(path, header_score, HEADER_FIX) as sheet:
            reader = RowReader(sheet, device)
            in_order = _spool((reader.read(chunk) for chunk in sheet.chunks()), spool, path)
        if warnings is not None:
            warnings += [warning for warning in reader.warnings() if warning not in warnings]
        overlaps = None if allow_overlap else _OverlapCheck(sheet, device)
        origin_us = None if reader.times.stamped else 0
        for records in _replay(spool) if in_order else _sort(spool):
            if overlaps:
                overlaps.check(records)
            if origin_us is None:
                origin_us = int(records["start_us"][0])
            # 0.000123 s is a hair over 123 us as a float, which must not cost a microsecond.
            duration_us = np.ceil(records["duration_us"] * (1 - 1e-15) - 1e-6).clip(min=1)
            yield Batch(
                records["start_us"] - origin_us,
                duration_us.astype(np.int64),
                records["mode"].astype(np.int64),
                records["state"].astype(np.int64),
                records["power_dbm"].copy(),
            )


@contextmanager
def write_transmissions(path: str | PathLike[str], device: Device) -> Iterator[Callable[[Batch], None]]:
    """Yield a function that appends a batch. The file appears only if the block ends well."""
    names = [f"{csv_cell(mode.radio)},{csv_cell(mode.name)}" for mode in device.modes]
    has_states = len(device.states) > 1
    ends = [f",{csv_cell(state)}\n" for state in device.states] if has_states else ["\n"]
    with open_output(Path(path)) as stream:

        def write(batch: Batch) -> None:
            powers, power_index = np.unique(batch.power_dbm, return_inverse=True)
            power_texts = [repr(power_dbm) for power_dbm in powers.tolist()]
            durations, duration_index = np.unique(batch.duration_us, return_inverse=True)
            duration_texts = [_seconds(duration_us) for duration_us in durations.tolist()]
            columns = (batch.start_us, batch.mode, power_index, duration_index, batch.state)
            lines = [
                f"{_seconds(start_us)},{names[mode]},{power_texts[power]},{duration_texts[span]}{ends[state]}"
                for start_us, mode, power, span, state in zip(*(c.tolist() for c in columns), strict=True)
            ]
            stream.write("".join(lines))

        stream.write(f"{_HEADER},state\n" if has_states else f"{_HEADER}\n")
        yield write


def write_named_rows(path: str | PathLike[str], rows: Iterable[NamedRow]) -> None:
    """Write a transmission file with no device at hand. A mode or power of None is left blank."""
    with open_output(Path(path)) as stream:
        stream.write(f"{_HEADER}\n")
        for start_us, radio, mode, power_dbm, duration_us in rows:
            power = "" if power_dbm is None else repr(float(power_dbm))
            stream.write(f"{_seconds(start_us)},{csv_cell(radio)},{csv_cell(mode or '')},{power},")
            stream.write(f"{_seconds(duration_us)}\n")


def _seconds(time_us: int) -> str:
    if time_us < 0:
        return f"-{_seconds(-time_us)}"
    return f"{time_us // US_PER_S}.{time_us % US_PER_S:06}"


def _spool(chunks: Iterable[_Records], spool: IO[bytes], path: Path) -> bool:
    """Store the records, and say whether they are in order."""
    in_order, last_us = True, np.iinfo(np.int64).min
    for records in chunks:
        start_us = records["start_us"]
        in_order = in_order and start_us[0] >= last_us and bool((start_us[1:] >= start_us[:-1]).all())
        last_us = start_us[-1]
        try:
            spool.write(records.tobytes())
        except OSError as error:
            cause = f"the temporary folder cannot hold its rows: {error.strerror or error}"
            raise InputError(cause, "Free some space, or set TMPDIR to another folder.", path) from error
    spool.seek(0)
    return in_order


def _replay(spool: IO[bytes]) -> Iterator[_Records]:
    while data := spool.read(CHUNK_ROWS * RECORD.itemsize):
        yield np.frombuffer(data, RECORD)


def _sort(spool: IO[bytes]) -> Iterator[_Records]:
    records = np.frombuffer(spool.read(), RECORD)
    order = np.argsort(records["start_us"], kind="stable")
    for first in range(0, len(order), CHUNK_ROWS):
        yield records[order[first : first + CHUNK_ROWS]]


class _OverlapCheck:
    """Compares each row with its radio's previous one, on the figures as written."""

    def __init__(self, sheet: Sheet, device: Device) -> None:
        self._sheet = sheet
        self._device = device
        self._radio = np.array([list(device.radios).index(mode.radio) for mode in device.modes])
        self._latest: _Records = np.empty(0, RECORD)  # of each radio

    def check(self, records: _Records) -> None:
        rows = np.concatenate([self._latest, records])
        rows = rows.take(np.argsort(self._radio[rows["mode"]], kind="stable"))
        same_radio = np.diff(self._radio[rows["mode"]]) == 0
        excess_us = rows["duration_us"][:-1] - np.diff(rows["start_us"]) - np.diff(rows["rest_us"])
        clashes = np.flatnonzero(same_radio & (excess_us > _OVERLAP_US))
        if len(clashes):
            first = clashes[rows["start_us"][clashes + 1].argmin()]
            earlier, later = rows[first], rows[first + 1]
            cause = (
                f"radio {quote(self._device.modes[later['mode']].radio)} overlaps itself: this starts "
                f"{_seconds(max(1, round(excess_us[first])))} s before the end of the transmission on "
                f"{place(self._sheet.source, earlier['line'])}"
            )
            fix = "A radio sends one thing at a time: check both rows, and the unit of the durations."
            raise self._sheet.error(cause, fix, int(later["line"]))
        self._latest = rows[np.append(~same_radio, True)]
