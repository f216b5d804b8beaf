"""A live meter's readings as a trace on one grid of time, and the log that keeps them."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from guard.audit.result import Floats
from guard.errors import FROM_STUBS
from guard.files.output import csv_cell, open_output
from guard.units import US_PER_S
from hil.meter.sensor import APERTURE_US, READINGS, Block
from hil.result import Result
from sim.logs.sheets.sheet import assumed_heading
from sim.logs.sheets.source import CHUNK_ROWS
from sim.logs.trace import Samples, Trace

_DEAD_US = 50_000  # between two blocks: up to this, the readings are spread over it. More is a gap


def grid_us(result: Result) -> Floats:
    """The edges of the steps that cover a run's traffic."""
    steps = math.ceil((round(result.audit.end_s * US_PER_S) - result.traffic_start_us) / APERTURE_US)
    return result.traffic_start_us + APERTURE_US * np.arange(max(steps, 2) + 1.0)


def trace_of(blocks: list[Block], edges_us: Floats, from_stubs: bool) -> Trace:
    """It holds just what its log will, so that the two are judged alike."""
    power_mw = np.array([float(f"{mw:.5g}") for mw in _means_mw(blocks, edges_us).clip(0)])
    cuts = range(CHUNK_ROWS, len(power_mw), CHUNK_ROWS)
    chunks = list(map(Samples, np.split(edges_us[:-1] - edges_us[0], cuts), np.split(power_mw, cuts)))
    return Trace(lambda: chunks, doubts=[FROM_STUBS] * from_stubs)


def write_meter_log(path: Path, traces: Mapping[str, Trace]) -> None:
    """`traces` are by board."""
    names = [f"{board} (mW)" for board in traces] if len(traces) > 1 else ["power_mw"]
    names += [assumed_heading([FROM_STUBS])] * any(trace.from_stubs for trace in traces.values())
    with open_output(path) as stream:
        stream.write(",".join(map(csv_cell, ["time_s", *names])) + "\n")
        for chunks in zip(*traces.values(), strict=True):
            for time_us, *row in zip(chunks[0].time_us, *(chunk.power_mw for chunk in chunks), strict=True):
                cells = ",".join("" if math.isnan(mw) else f"{mw:.5g}" for mw in row)
                stream.write(f"{time_us / US_PER_S:.2f},{cells}\n")


def _means_mw(blocks: list[Block], edges_us: Floats) -> Floats:
    """From each edge to the next; NaN where the meter did not see all of that."""
    if not blocks:
        return np.full(len(edges_us) - 1, np.nan)
    from_us = np.array([block.from_us for block in blocks], dtype=np.float64)
    block_us = READINGS * APERTURE_US
    to_next_us = np.diff(from_us, append=from_us[-1] + block_us)
    step_us = np.where(to_next_us <= block_us + _DEAD_US, to_next_us, block_us) / READINGS
    # Each block gets one more step, with no reading, that lasts until the next block.
    times_us = (from_us[:, None] + step_us[:, None] * np.arange(READINGS + 1)).ravel()
    power_mw = np.concatenate([np.append(block.power_mw, np.nan) for block in blocks])[:-1]
    known_us = np.where(np.isnan(power_mw), 0, np.diff(times_us))
    energy, seen_us = (
        np.diff(np.interp(edges_us, times_us, np.append(0, np.cumsum(amounts))))
        for amounts in (np.nan_to_num(power_mw) * known_us, known_us)
    )
    return np.where(seen_us > APERTURE_US - 1, energy / APERTURE_US, np.nan)
