"""A network's export as a log of one device: each frame in the mode that its frequency picks."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from guard import Device, InputError
from guard.audit import audit
from guard.errors import Assumption
from sim.logs.sheets.calendar import UNIX
from sim.logs.spool import Spool
from sim.logs.transmission_modes import Names, Placer
from sim.logs.transmission_order import Timeline
from sim.logs.transmission_rows import RECORD
from sim.logs.transmissions import Log
from sim.logs.uplinks.reader import Sent, read_uplinks
from sim.logs.uplinks.senders import Channel


def load_uplinks(path: Path, device: Device, given: Names, transmitter: str | None) -> Log:
    """Of several senders, that which comes nearest to the device's limits. Raises InputError."""
    placer = Placer(device, given, [name for name, radio in device.radios.items() if radio.kind == "srd"])
    overpowered_dbm: list[float] = []

    def place(frequency_hz: int, channel: Channel) -> int:
        try:
            kind = placer.place(Names(), frequency_hz / 1e6, "full", channel.width_khz or None)
        except InputError as error:
            where = error.place if error.place.startswith("--") else ""
            fix = f"{error.fix} If another sender used it, name yours with --transmitter."
            raise InputError(
                error.cause, fix if error.place == "frequency" else error.fix, path, where
            ) from None
        if channel.power_dbm > device.modes[placer.taken()[kind][1]].power_dbm:
            overpowered_dbm.append(channel.power_dbm)
        return kind

    def log_of(sent: Iterator[Sent], channels: dict[int, Channel]) -> Log:
        kinds = {hz: place(hz, channel) for hz, channel in channels.items()}
        rows = ((start_us, 0, duration_us, kinds[hz], math.nan, 0) for start_us, duration_us, hz in sent)
        return Log([Timeline(Spool.of_rows(RECORD, rows, path))], placer, [])

    def strain(sent: Iterator[Sent], channels: dict[int, Channel]) -> float:
        log = log_of(sent, channels)
        return max(audit(device, log.batches()).peak, _too_long(log))

    uplinks = read_uplinks(path, transmitter, judge=strain)
    timelines = log_of(uplinks.rows(), uplinks.channels).timelines
    warnings = [*uplinks.warnings, *placer.warnings()]
    if overpowered_dbm:
        warnings.append(power_not_taken(max(overpowered_dbm)))
    if uplinks.duplicates or uplinks.skipped:
        warnings.append(uplinks.left_out)
    calendar, origin_us = (UNIX, 0) if uplinks.has_dates else (None, next(uplinks.rows())[0])
    return Log(timelines, placer, warnings, calendar, origin_us, sender=uplinks.transmitter)


def power_not_taken(logged_dbm: float) -> Assumption:
    """A gateway's power may be conducted or radiated, and its log does not say which."""
    return Assumption(
        f"the log gives powers up to {logged_dbm:g} dBm, but frames count at their mode's power_dbm"
    )


def _too_long(log: Log) -> float:
    """The longest frame over the `max_burst_ms` that its radio states, if that is more than 1, or else 0."""
    device = log.placer.device
    radios = [device.radios[mode.radio] for mode in device.modes]
    most_us = np.array([radio.max_burst_us if radio.states_max_burst else np.inf for radio in radios])
    ratio = max(float((batch.duration_us / most_us[batch.mode]).max()) for batch in log.batches())
    return ratio if ratio > 1 else 0
