"""A capture, uplinks or a transmission file as traffic, once or in a loop."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from guard import Device, InputError
from guard.budgets import longest_window_s
from guard.errors import Assumption
from guard.log import Batch
from guard.rules.base import Unproven
from guard.units import US_PER_S, format_duration
from sim.logs.transmission_modes import Names
from sim.logs.transmissions import Log
from sim.traffic.logs import is_heard, load_log
from sim.traffic.replay import Replay

_BATCH_ROWS = 16_384


class Playback(NamedTuple):
    radio: str | None = None
    transmitter: str | None = None  # several stand between commas
    loop: bool = False
    duration_us: int | None = None  # that a loop fills; by default a window, and a turn or a window more

    def refuse(self, *flags: str) -> None:
        """Raises InputError if one of these options was given."""
        for flag in flags:
            if getattr(self, flag.removeprefix("--")):
                needed = "a capture or uplinks" + ", or a transmission file" * (flag == "--loop")
                raise InputError(f"applies only to {needed}", "Name one with --traffic.", place=flag)


def load_recording(name: str, device: Device, playback: Playback) -> Replay:
    path = Path(name)
    if not is_heard(path):
        playback.refuse("--radio", "--transmitter")
    log = load_log(path, device, Names(playback.radio or ""), playback.transmitter, as_requests=True)
    name, doubts = ", ".join(filter(None, [name, log.sender])), log.first_reading_warnings()
    if playback.loop:
        replay = _looped(name, path, log, device, playback, doubts)
    else:
        replay = Replay(name, log.batches, doubts=doubts + _too_short(log, device))
    replay.calendar = log.calendar
    rows = log.timelines[0].rows
    first, last = (rows.read(at, 1)["start_us"].sum() for at in (0, max(len(rows) - 1, 0)))
    replay.last_row_us = int(last - first)
    return replay


def _looped(name: str, path: Path, log: Log, device: Device, playback: Playback, doubts: list[str]) -> Replay:
    if not (batches := list(log.batches())):
        raise InputError("has no row to repeat", "Add one, or leave --loop out.", path)
    whole = Batch(*map(np.concatenate, zip(*batches, strict=True)))
    # Only a capture says how long the silence after its last row is. None is the safe guess.
    period_us = log.span_us or int((whole.start_us + whole.duration_us).max() - whole.start_us[0])
    window_us = round(longest_window_s(device) * US_PER_S)
    duration_us = playback.duration_us or window_us + max(window_us, period_us)
    name = f"{name}, looped every {format_duration(period_us / US_PER_S)}"
    return Replay(name, lambda: _repeat(whole, period_us, -(-duration_us // period_us)), duration_us, doubts)


def _repeat(log: Batch, period_us: int, turns: int) -> Iterator[Batch]:
    """Many turns of a short log go into one batch, as each batch has a fixed cost."""
    at_once = max(_BATCH_ROWS // len(log.start_us), 1)
    for first in range(0, turns, at_once):
        offsets_us = period_us * np.arange(first, min(first + at_once, turns))
        tiled = Batch._make(np.tile(column, len(offsets_us)) for column in log)
        tiled = tiled._replace(start_us=(offsets_us[:, None] + log.start_us).ravel())
        for row in range(0, len(tiled.start_us), _BATCH_ROWS):
            yield Batch._make(column[row : row + _BATCH_ROWS] for column in tiled)


def _too_short(log: Log, device: Device) -> list[str]:
    """A recording that ends before a window has filled says little about the limit."""
    spans_us = [(batch.start_us[0], (batch.start_us + batch.duration_us).max()) for batch in log.batches()]
    if not spans_us:
        return [Unproven("nothing was checked, as the traffic holds no transmission")]
    length_s = int(max(end_us for _, end_us in spans_us) - spans_us[0][0]) / US_PER_S
    if length_s >= (window_s := longest_window_s(device)):
        return []
    lasts = f"the traffic lasts {format_duration(length_s)} of a {format_duration(window_s)} window"
    return [Assumption(f"{lasts}, so lasting use may peak higher. `simulate --loop` repeats it")]
