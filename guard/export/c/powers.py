"""Powers as the C takes them: whole hundredths of a dBm.

A mode's own power is rounded down to that grid, and all its other powers move with it.
"""

import math

from guard.device import Mode

FULL_POWER = 2**15 - 1  # as the highest power: the mode's
NO_POWER = -(2**15)  # as the lowest power: the mode's minimum. As a result: none

_NOISE_CDB = 25e-10  # what `steps_down` forgives


def full_cdbm(mode: Mode) -> int:
    return math.floor(100 * mode.power_dbm + _NOISE_CDB)


def at_most_cdbm(mode: Mode, power_dbm: float) -> int:
    return _clamp(full_cdbm(mode) + math.floor(100 * (power_dbm - mode.power_dbm) + _NOISE_CDB))


def at_least_cdbm(mode: Mode, power_dbm: float) -> int:
    return _clamp(full_cdbm(mode) + math.ceil(100 * (power_dbm - mode.power_dbm) - _NOISE_CDB))


def to_dbm(mode: Mode, power_cdbm: int) -> float:
    return mode.power_dbm + (power_cdbm - full_cdbm(mode)) / 100


def _clamp(power_cdbm: int) -> int:
    return min(max(power_cdbm, NO_POWER + 1), FULL_POWER - 1)
