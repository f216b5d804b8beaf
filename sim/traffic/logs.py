"""Whatever says what a device sent, as a log: a transmission file, LoRaWAN uplinks or a WiFi capture."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from guard import Device, InputError
from guard.budgets import brief_list
from sim.logs.capture.container import is_capture
from sim.logs.capture.reader import read_capture
from sim.logs.sheets.doubts import Told
from sim.logs.spool import Spool
from sim.logs.transmission_modes import Names, Placer
from sim.logs.transmission_order import Timeline, Timer
from sim.logs.transmission_rows import RECORD
from sim.logs.transmissions import Log, load_transmissions
from sim.logs.uplinks.objects import is_uplink_log
from sim.logs.uplinks.placed import load_uplinks
from sim.traffic.channels import place_frames


def is_heard(path: Path) -> bool:
    """Whether the file is a receiver's record, which may hold several transmitters."""
    return _is_capture(path) or is_uplink_log(path)


def load_log(
    path: Path,
    device: Device,
    given: Names,
    transmitter: str | None,
    timer: Timer | None = None,
    *,
    as_requests: bool = False,
    told: Told | None = None,
) -> Log:
    """The content decides how it is read. Raises InputError, also for an option that would do nothing."""
    if is_heard(path):
        if timer or (told and not told.is_empty):
            flag = "--timer" if timer else "--column, --ignore or --ignore-notes"
            raise InputError("applies only to a transmission file", "Leave it out.", place=flag)
        log = (_capture if _is_capture(path) else load_uplinks)(path, device, given, transmitter)
    elif transmitter:
        raise InputError("applies only to a capture or uplinks", "Leave it out.", place="--transmitter")
    else:
        log = load_transmissions(path, device, given=given, timer=timer, as_requests=as_requests, told=told)
    if role := min(log.placer.unused, default=None):
        fix = "Add --samples if this is a power-meter log, or leave the option out."
        raise InputError(f"would do nothing, as every row has its own {role}", fix, path, f"--{role}")
    return log


def _is_capture(path: Path) -> bool:
    return is_capture(path) or path.suffix.lower() in (".pcap", ".pcapng")  # a damaged one is told as such


def _capture(path: Path, device: Device, given: Names, transmitter: str | None) -> Log:
    capture = read_capture(path, transmitter)
    modes, doubts = place_frames(capture.frames, device, given.radio or None, str(path))
    placer = Placer(device, given._replace(radio=""))

    @cache
    def kind(frequency_mhz: int | None, has_power: bool) -> int:
        mode = modes[frequency_mhz]
        return placer.place(Names(mode.radio, mode.key), None, "nominal" if has_power else "full")

    def rows() -> Iterator[tuple[float, ...]]:
        for frame in capture.frames:
            own = kind(frame.frequency_mhz, frame.power_dbm is not None)
            power_dbm = math.nan if frame.power_dbm is None else frame.power_dbm
            yield frame.start_us, 0, frame.duration_us, own, power_dbm, 0

    used = brief_list([mode.key for mode in device.modes if mode in modes.values()])
    return Log(
        [Timeline(Spool.of_rows(RECORD, rows(), path))],
        placer,
        capture.verdict_warnings(transmitter is not None) + doubts,
        sender=f"{capture.transmitter} as {used}",
        span_us=capture.span_us,
    )
