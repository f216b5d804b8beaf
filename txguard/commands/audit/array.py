"""The `log` of a result, read as a transmission file is."""

from pathlib import Path

import numpy as np

from guard import Device, InputError
from guard.units import US_PER_S
from sim.logs.spool import Spool
from sim.logs.transmission_modes import Names, Placer
from sim.logs.transmission_order import Timeline
from sim.logs.transmission_rows import RECORD
from sim.logs.transmissions import Log
from txguard.commands.shared.result import Records

_NAMES, _FIGURES = ("radio", "mode", "state"), ("time_s", "duration_s", "power_dbm")
_MAX_S, _MAX_DBM = 1e10, 200


def log_of(device: Device, records: Records, given: Names) -> Log:
    """The rows may have been picked, changed or joined, so they are checked and sorted."""
    if sorted(records.dtype.names or ()) != sorted(_NAMES + _FIGURES) or records.ndim != 1:
        fix = f"Give a result's `log`, which has {', '.join(_NAMES + _FIGURES)} and no other field."
        raise InputError("is no log of transmissions", fix, place="log")
    records = records[np.argsort(records["time_s"], kind="stable")]
    time_s, duration_s, power_dbm = (records[name].astype(float) for name in _FIGURES)
    is_sound = (abs(time_s) < _MAX_S) & (duration_s > 0) & (duration_s < _MAX_S) & (abs(power_dbm) < _MAX_DBM)
    if not is_sound.all():
        cause = f"{records[~is_sound][0]} cannot have been sent"
        raise InputError(cause, "Give a time, a duration over 0 and a power in dBm.", place="log")
    placer, rows = Placer(device, given), np.zeros(len(records), RECORD)
    named, kinds = np.unique(records[list(_NAMES)].astype([(n, "U200") for n in _NAMES]), return_inverse=True)
    numbers = [placer.place(Names(*own), None, "nominal") for own in named.tolist()]
    rows["kind"] = np.array(numbers, int)[kinds]
    rows["start_us"], rows["power_dbm"] = np.round(time_s * US_PER_S), power_dbm
    rows["duration_us"] = duration_s * US_PER_S
    if role := min(placer.unused, default=None):
        cause = f"would do nothing, as every row has its own {role}"
        raise InputError(cause, "Leave it out.", place=f"--{role}")
    return Log([Timeline(Spool(RECORD, [rows], Path("log")))], placer, placer.warnings())
