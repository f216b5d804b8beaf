"""The Python core with the one method that the extension adds to the C's: a request in dBm."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

from guard.kernel.gate import FULL_POWER, NO_POWER, STEP_CDB, Write
from guard.policy.constants import Constants
from guard.policy.limiter import Limiter
from guard.policy.radio import DEFER
from guard.steps import NOISE_CDB

# Verdict, cause, power and culprit in one number, which is quick to look up. A deferral adds its retry time.
Code = int | tuple[int, int]

_MAX_DBM = 1e6
_MAX_CDB = 20_000  # further from a mode's power than any step, and still within 16 bits
_P = ParamSpec("_P")
_T = TypeVar("_T")


def unpack(code: Code) -> tuple[int, int, int, int, int | None]:
    """The verdict, power_cdbm, cause, culprit and retry_at_us."""
    number, retry_at_us = (code, None) if isinstance(code, int) else code
    return number & 3, (number >> 8 & 0xFFFF) + NO_POWER, number >> 2 & 63, number >> 24, retry_at_us


def _may_write(method: Callable[Concatenate["Core", _P], _T]) -> Callable[Concatenate["Core", _P], _T]:
    """As in the extension, what a write raises is a failure to the core, and is raised once the call ends."""

    def call(core: "Core", /, *arguments: _P.args, **keywords: _P.kwargs) -> _T:
        result = method(core, *arguments, **keywords)
        if core.raised:
            raise core.raised.pop()
        return result

    return call


def _try_write(write: Write, raised: list[BaseException], bank: int, record: bytes) -> bool:
    try:
        return not raised and write(bank, record)
    except BaseException as error:
        raised.append(error)
        return False


class Core(Limiter):
    service = _may_write(Limiter.service)
    settle = _may_write(Limiter.settle)
    charge = _may_write(Limiter.charge)
    power_limit = _may_write(Limiter.power_limit)
    set_state = _may_write(Limiter.set_state)
    tick = _may_write(Limiter.tick)
    flush = _may_write(Limiter.flush)

    def __init__(self, constants: Constants) -> None:
        self.raised: list[BaseException] = []
        super().__init__(constants)

    def settle_grant(self, now_us: int, radio: int, airtime_us: int, power_cdbm: int, ago_us: int) -> bool:
        return self.settle(now_us, radio, airtime_us, power_cdbm, now_us - ago_us)

    @_may_write
    def resume(self, banks: Sequence[bytes] | None, write: Write | None, off_time_us: int) -> int:
        return super().resume(banks, write and partial(_try_write, write, self.raised), off_time_us)

    @_may_write
    def ask(
        self,
        may_work: bool,
        now_us: int,
        mode: int,
        duration_us: int,
        mode_dbm: float,
        power_dbm: float | None,
        min_power_dbm: float | None,
    ) -> Code | None:
        """`request` if it may work, or else `decide`. None, and no change, unless all are plain numbers."""
        if type(now_us) is not int or type(duration_us) is not int:
            return None
        lane, max_cdbm, min_cdbm = self.lanes[mode], FULL_POWER, NO_POWER
        if power_dbm is not None:
            if (exact := _above_cdb(power_dbm, mode_dbm)) is None:
                return None
            cdb = math.floor(exact + NOISE_CDB)
            # Just above a step is not that step, as sending at the asked power has to be safe.
            just_above = not lane.has_levels and not cdb % STEP_CDB and exact - cdb > NOISE_CDB
            max_cdbm = lane.power_cdbm + cdb + just_above
        if min_power_dbm is not None:
            if (exact := _above_cdb(min_power_dbm, mode_dbm)) is None:
                return None
            min_cdbm = lane.power_cdbm + math.ceil(exact - NOISE_CDB)
        answer = (self.request if may_work else self.decide)(now_us, mode, duration_us, max_cdbm, min_cdbm)
        verdict, power_cdbm, cause, culprit, retry_at_us = answer
        number = verdict | cause << 2 | power_cdbm - NO_POWER << 8 | culprit << 24
        return (number, retry_at_us) if verdict == DEFER else number


def _above_cdb(power_dbm: float, mode_dbm: float) -> float | None:
    if type(power_dbm) not in (float, int) or not -_MAX_DBM < power_dbm < _MAX_DBM:
        return None
    return min(max(100 * (power_dbm - mode_dbm), -_MAX_CDB), _MAX_CDB)
