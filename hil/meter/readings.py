"""What live meters read, on one grid of time: its audit, each level's real power, and its log."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from guard import Device
from guard.audit import Audit, AuditResult
from guard.audit.result import Floats
from guard.errors import Assumption
from guard.files.output import csv_cell, open_output
from guard.log import Batch, Row
from guard.units import US_PER_S, format_duration, from_db, to_db
from hil.meter.sensor import APERTURE_US, READINGS
from hil.meter.watch import UNCERTAINTY_DB, Watch
from hil.result import Measured, Meter, RealLevel

_DEAD_US = 50_000  # between two blocks: up to this, the readings are spread over it. More is a gap
_NEAR_CELLS = 5  # a reading this near a burst belongs to it
_STEADY_CELLS = 8  # a burst shows its level only if it fills so many readings
_LOW_DB, _BLIND_DB = 3, 10  # when even the highest reading is this far under its setting


class Trace(NamedTuple):
    """One meter's mean power in each step of APERTURE_US from the start of the traffic; NaN in a gap."""

    watch: Watch
    start_us: int
    power_mw: Floats

    @property
    def edges_us(self) -> Floats:
        return self.start_us + APERTURE_US * np.arange(len(self.power_mw) + 1, dtype=np.float64)


def trace_of(watch: Watch, start_us: int, end_us: int) -> Trace:
    trace = Trace(watch, start_us, np.full(-(-(end_us - start_us) // APERTURE_US), np.nan))
    if not watch.blocks:
        return trace
    from_us = np.array([block.from_us for block in watch.blocks], dtype=np.float64)
    block_us = READINGS * APERTURE_US
    to_next_us = np.diff(from_us, append=from_us[-1] + block_us)
    step_us = np.where(to_next_us <= block_us + _DEAD_US, to_next_us, block_us) / READINGS
    # Each block gets one more step, with no reading, that lasts until the next block.
    times_us = (from_us[:, None] + step_us[:, None] * np.arange(READINGS + 1)).ravel()
    power_mw = np.concatenate([np.append(block.power_mw, np.nan) for block in watch.blocks])[:-1]
    known_us = np.where(np.isnan(power_mw), 0, np.diff(times_us))
    energy, seen_us = (
        _in_cells(trace, times_us, amounts) for amounts in (np.nan_to_num(power_mw) * known_us, known_us)
    )
    return trace._replace(power_mw=np.where(seen_us > APERTURE_US - 1, energy / APERTURE_US, np.nan))


def write_meter_log(path: Path, traces: Sequence[Trace]) -> None:
    names = [csv_cell(f"{trace.watch.board} (mW)") for trace in traces] if len(traces) > 1 else ["power_mw"]
    with open_output(path) as stream:
        stream.write(",".join(["time_s", *names]) + "\n")
        for index, row in enumerate(zip(*(trace.power_mw for trace in traces), strict=True)):
            cells = ",".join("" if math.isnan(mw) else f"{mw:.5g}" for mw in row)
            stream.write(f"{index * APERTURE_US / US_PER_S:.2f},{cells}\n")


def measured_of(
    device: Device,
    traces: Sequence[Trace],
    rows: Sequence[Row],
    duties: Mapping[str, float],
    commanded: AuditResult,
) -> Measured:
    """`rows` are the commanded bursts, and `duties` the share of a burst that each radio's packets fill."""
    boards = [_Board(device, trace, rows) for trace in traces]
    audit = Audit(device, 0)
    audit.add(Batch.from_rows(sorted(row for board in boards for row in board.sent)))
    levels = [level for board in boards for level in board.levels(duties)]
    watches = [trace.watch for trace in traces]
    highest = max(watch.highest for watch in watches)
    strays = sum(watch.stray_samples for watch in watches)
    gaps = [np.isnan(trace.power_mw) for trace in traces]
    return Measured(
        radios=[radio for watch in watches for radio in watch.radios],
        audit=audit.finish(commanded.end_s * US_PER_S),
        start_s=traces[0].start_us / US_PER_S,
        samples=sum(int((~gap).sum()) for gap in gaps),
        gaps=sum(int((np.diff(gap.astype(int), prepend=0) > 0).sum()) for gap in gaps),
        gap_s=sum(int(gap.sum()) for gap in gaps) * APERTURE_US / US_PER_S,
        excess_db=round(to_db(highest), 6) if highest > 0 else None,
        stray_samples=strays,
        unseen_bursts=sum(board.unseen_bursts for board in boards),
        peak_power_mw={
            radio: _peaks_mw(trace, commanded) for trace in traces for radio in trace.watch.radios
        },
        agrees=not strays
        and highest <= from_db(UNCERTAINTY_DB)
        and all(level.excess_db <= UNCERTAINTY_DB for level in levels),
        doubt="; ".join(doubt for board in boards for doubt in board.doubts()),
        assumptions=[assumption for board in boards for assumption in board.assumptions()],
        meters={watch.board: Meter(watch.url, watch.identity) for watch in watches},
        levels=levels,
    )


class _Board:
    """One trace, cut into that board's bursts. Each keeps the energy that was read, at its steady power."""

    def __init__(self, device: Device, trace: Trace, rows: Sequence[Row]) -> None:
        self.sent: list[Row] = []  # with nominal powers, to which the audit adds the tolerance again
        self.unseen_bursts = 0
        self._device, self._trace, self._name = device, trace, trace.watch.board
        self._rows = [row for row in rows if device.modes[row[2]].radio in trace.watch.radios]
        self._steady_mw: dict[tuple[int, float], list[float]] = {}  # by mode and setting
        self._best = 0.0  # the highest reading as a share of its setting
        self._gaps = np.isnan(trace.power_mw)
        self._cut(np.where(self._gaps, self._charged_mw(), trace.power_mw))

    def levels(self, duties: Mapping[str, float]) -> Iterator[RealLevel]:
        for (index, set_dbm), steady_mw in sorted(self._steady_mw.items(), key=lambda e: (e[0][0], -e[0][1])):
            mode = self._device.modes[index]
            real_dbm = round(to_db(float(np.median(steady_mw)) / duties[mode.radio]), 2)
            yield RealLevel(mode.key, set_dbm, real_dbm, len(steady_mw), mode.tolerance_db)

    def doubts(self) -> Iterator[str]:
        if self._trace.watch.lost:
            yield self._trace.watch.lost
        elif self._gaps.mean() > 0.5:
            yield f"the meter of {self._name} saw only {1 - self._gaps.mean():.0%} of the run"
        elif self._rows and self._best < from_db(-_BLIND_DB):
            yield (
                f"the meter of {self._name} never read within {_BLIND_DB} dB of what was set. "
                "Check its cable, and give the path loss with --meter-offset-db"
            )

    def assumptions(self) -> Iterator[Assumption]:
        if self._gaps.any():
            gaps = format_duration(int(self._gaps.sum()) * APERTURE_US / US_PER_S)
            yield Assumption(f"{self._name}: in the meter's gaps, {gaps} in all, it sent what was charged")
        if from_db(-_BLIND_DB) <= self._best < from_db(-_LOW_DB):
            yield Assumption(
                f"{self._name}: the readings are {-to_db(self._best):.1f} dB or more under the settings "
                "because the board sends less, and not because --meter-offset-db is too low"
            )

    def _charged_mw(self) -> Floats:
        if not self._rows:
            return np.zeros(len(self._gaps))
        times_us = np.array([(row[0], row[0] + row[1]) for row in self._rows], dtype=np.float64).ravel()
        modes = self._device.modes
        energy = [(row[1] * from_db(row[4] + modes[row[2]].tolerance_db), 0) for row in self._rows]
        return _in_cells(self._trace, times_us, np.ravel(energy)[:-1]) / APERTURE_US

    def _cut(self, power_mw: Floats) -> None:
        origin_us, rows = self._trace.start_us, self._rows
        spans = [
            ((at_us - origin_us) // APERTURE_US, -(-(at_us + us - origin_us) // APERTURE_US))
            for at_us, us, *_ in rows
        ]
        owned, taken = np.zeros(len(power_mw), dtype=bool), 0
        for index, (row, (first, end)) in enumerate(zip(rows, spans, strict=True)):
            midway = (end + spans[index + 1][0]) // 2 if index + 1 < len(rows) else len(power_mw)
            cells = slice(max(first - _NEAR_CELLS, taken), min(end + _NEAR_CELLS, midway))
            owned[cells], taken = True, cells.stop
            self._add_burst(row, float(power_mw[cells].sum()) * APERTURE_US, self._trace.power_mw[first:end])
        first_mode = self._device.modes.index(self._device.radios[self._trace.watch.radios[0]].first_mode)
        starts_us = [row[0] for row in rows]
        for cell in np.flatnonzero(~owned & (power_mw >= self._trace.watch.on_mw)).tolist():
            at_us = origin_us + cell * APERTURE_US
            before = max(int(np.searchsorted(starts_us, at_us)) - 1, 0)
            mode, state = rows[before][2:4] if rows else (first_mode, 0)
            self._add(at_us, APERTURE_US, mode, state, float(power_mw[cell]))

    def _add_burst(self, row: Row, energy: float, read_mw: Floats) -> None:
        start_us, span_us, mode, state, set_dbm = row
        rising_mw = np.sort(read_mw[~np.isnan(read_mw)])
        duration_us = span_us
        if not len(rising_mw):
            self.unseen_bursts += 1
        elif (upper_mw := rising_mw[len(rising_mw) * 3 // 4]) > 0:
            self._best = max(self._best, float(rising_mw[-1]) / from_db(set_dbm))
            on_mw = rising_mw[rising_mw >= upper_mw / 2]
            steady_mw = float(on_mw[len(on_mw) // 2])
            if len(on_mw) >= _STEADY_CELLS:
                self._steady_mw.setdefault((mode, set_dbm), []).append(steady_mw)
            if len(rising_mw) == len(read_mw):
                duration_us = min(max(math.ceil(energy / steady_mw), 1), span_us)
        if energy > 0:  # the packets come last, after the commands
            self._add(start_us + span_us - duration_us, duration_us, mode, state, energy / duration_us)

    def _add(self, start_us: int, duration_us: int, mode: int, state: int, real_mw: float) -> None:
        nominal_dbm = to_db(real_mw) - self._device.modes[mode].tolerance_db
        self.sent.append((start_us, duration_us, mode, state, nominal_dbm))


def _in_cells(trace: Trace, times_us: Floats, amounts: Floats) -> Floats:
    """Amounts that accrue evenly from each time to the next, shared out among the trace's steps."""
    totals: Floats = np.interp(trace.edges_us, times_us, np.append(0, np.cumsum(amounts)))
    return np.diff(totals)


def _peaks_mw(trace: Trace, commanded: AuditResult) -> Floats:
    peaks_mw = np.full(len(commanded.peak_power_mw), np.nan)
    bins = (trace.edges_us[:-1] / US_PER_S / commanded.bin_s).astype(np.intp)
    np.fmax.at(peaks_mw, bins.clip(max=len(peaks_mw) - 1), trace.power_mw)
    return peaks_mw
