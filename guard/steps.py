"""The powers that a mode can be granted, as the core counts them: whole hundredths of a dB.

A mode's own power is rounded down to that grid, and all its other powers move with it.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

from guard.device import Mode
from guard.kernel.gate import FULL_POWER, NO_POWER, STEP_CDB
from guard.units import STEP_DB, steps_down

NOISE_CDB = 25e-10  # what `steps_down` forgives


def bottom_step(mode: Mode, min_power_dbm: float) -> int:
    """The last step of 0.25 dB that is not below `min_power_dbm`."""
    return -steps_down(min_power_dbm - mode.power_dbm)


def powers_dbm(mode: Mode) -> Sequence[float]:
    """What can be granted, highest first: the mode's levels, or else every step."""
    steps = range(bottom_step(mode, mode.min_power_dbm) + 1)
    return mode.levels_dbm or [mode.power_dbm - step * STEP_DB for step in steps]


def drops(mode: Mode) -> tuple[int, ...]:
    """The same, in hundredths of a dB below the mode's power. A level is rounded up."""
    if mode.levels_dbm:
        return tuple(drop_to(mode, level_dbm) for level_dbm in mode.levels_dbm)
    return tuple(range(0, (bottom_step(mode, mode.min_power_dbm) + 1) * STEP_CDB, STEP_CDB))


def drop_to(mode: Mode, power_dbm: float) -> int:
    return math.floor(100 * (mode.power_dbm - power_dbm) + NOISE_CDB)


def floor_step(mode: Mode) -> int | None:
    """The index of the lowest power that is not under the floor. A floor above them all is the highest."""
    if mode.floor_dbm is None:
        return None
    return max(bisect_right(drops(mode), drop_to(mode, mode.floor_dbm)) - 1, 0)


def full_cdbm(mode: Mode) -> int:
    return math.floor(100 * mode.power_dbm + NOISE_CDB)


def at_most_cdbm(mode: Mode, power_dbm: float) -> int:
    return _clamp(full_cdbm(mode) + math.floor(100 * (power_dbm - mode.power_dbm) + NOISE_CDB))


def at_least_cdbm(mode: Mode, power_dbm: float) -> int:
    return _clamp(full_cdbm(mode) - drop_to(mode, power_dbm))


def to_dbm(mode: Mode, power_cdbm: int) -> float:
    return mode.power_dbm + (power_cdbm - full_cdbm(mode)) / 100


def _clamp(power_cdbm: int) -> int:
    return min(max(power_cdbm, NO_POWER + 1), FULL_POWER - 1)
