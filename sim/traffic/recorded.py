"""A capture or a transmission file as traffic, once or in a loop."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from guard import Device, InputError
from guard.budgets import brief_list, longest_window_s
from guard.files.transmissions import read_transmissions
from guard.log import Batch
from guard.units import US_PER_S, format_duration
from sim.capture import is_capture, read_capture
from sim.capture.transmitters import busiest_taken
from sim.traffic.channels import place_frames
from sim.traffic.replay import Replay

_BATCH_ROWS = 16_384


class Playback(NamedTuple):
    radio: str | None = None
    transmitter: str | None = None  # several stand between commas
    loop: bool = False
    duration_us: int | None = None  # that a loop fills; by default twice the longest window

    def refuse(self, *flags: str) -> None:
        """Raises InputError if one of these options was given."""
        for flag in flags:
            if getattr(self, flag.removeprefix("--")):
                needed = "a capture or a transmission file" if flag == "--loop" else "a capture"
                raise InputError(f"applies only to {needed}", "Name one with --traffic.", place=flag)


def load_recording(name: str, device: Device, playback: Playback) -> Replay:
    path = Path(name)
    if is_capture(path) or path.suffix.lower() in (".pcap", ".pcapng"):  # a damaged one is told as such
        return _load_capture(name, device, playback)
    playback.refuse("--radio", "--transmitter")
    doubts: list[str] = []
    read = partial(read_transmissions, path, device, allow_overlap=True, warnings=doubts)
    if not playback.loop:
        return _Once(name, read, device, doubts)
    batches = list(read())
    if not batches:
        raise InputError("has no row to repeat", "Add one, or leave --loop out.", path)
    log = Batch(*map(np.concatenate, zip(*batches, strict=True)))
    # A file does not say how long the silence after its last row is. None is the safe guess.
    period_us = int((log.start_us + log.duration_us).max() - log.start_us[0])
    return _looped(name, log, period_us, device, playback, doubts)


def _load_capture(name: str, device: Device, playback: Playback) -> Replay:
    capture = read_capture(Path(name), playback.transmitter)
    log, doubts = place_frames(capture.frames, device, playback.radio, name)
    doubts = capture.warnings + doubts
    if capture.others and playback.transmitter is None:
        doubts.append(busiest_taken(capture.transmitter, capture.others))
    modes = brief_list([device.modes[index].key for index in np.unique(log.mode)])
    name = f"{name}, {capture.transmitter} as {modes}"
    if playback.loop:
        return _looped(name, log, capture.span_us, device, playback, doubts)
    return _Once(name, lambda: _batches(log), device, doubts)


def _looped(
    name: str, log: Batch, period_us: int, device: Device, playback: Playback, doubts: list[str]
) -> Replay:
    duration_us = playback.duration_us or round(2 * longest_window_s(device) * US_PER_S)
    name = f"{name}, looped every {format_duration(period_us / US_PER_S)}"
    return Replay(name, lambda: _repeat(log, period_us, -(-duration_us // period_us)), duration_us, doubts)


def _repeat(log: Batch, period_us: int, turns: int) -> Iterator[Batch]:
    """Many turns of a short log go into one batch, as each batch has a fixed cost."""
    at_once = max(_BATCH_ROWS // len(log.start_us), 1)
    for first in range(0, turns, at_once):
        offsets_us = period_us * np.arange(first, min(first + at_once, turns))
        tiled = Batch._make(np.tile(column, len(offsets_us)) for column in log)
        yield from _batches(tiled._replace(start_us=(offsets_us[:, None] + log.start_us).ravel()))


def _batches(log: Batch) -> Iterable[Batch]:
    for first in range(0, len(log.start_us), _BATCH_ROWS):
        yield Batch._make(column[first : first + _BATCH_ROWS] for column in log)


class _Once(Replay):
    """A recording that ends before a window has filled says little about the limit."""

    def __init__(
        self, name: str, read: Callable[[], Iterable[Batch]], device: Device, doubts: list[str]
    ) -> None:
        self._end_us: int | None = None  # known once it has been read through
        self._window_s = longest_window_s(device)
        super().__init__(name, lambda: self._measure(read()), doubts=doubts)

    def _measure(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        ends_us = []
        for batch in batches:
            ends_us.append(int((batch.start_us + batch.duration_us).max()))
            yield batch
        self._end_us = max(ends_us, default=None)

    def warnings(self) -> list[str]:
        length_s = math.inf if self._end_us is None else (self._end_us - self.start_us) / US_PER_S
        if length_s >= self._window_s:
            return super().warnings()
        short = (
            f"the traffic lasts {format_duration(length_s)} of a {format_duration(self._window_s)} window, "
            "so lasting use may peak higher. `simulate --loop` repeats it"
        )
        return [*super().warnings(), short]
