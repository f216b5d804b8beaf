"""Calls on the C's interface, and the answers that Python's guard gives to them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from guard.api import Guard
from guard.core import limiter
from guard.core.constants import FULL_POWER, NEVER, NO_POWER
from guard.decision import Decision
from guard.device import Device
from guard.steps import at_most_cdbm, to_dbm
from guard.store import MemoryStore

VERDICTS = ("grant", "backoff", "defer", "reject")
CAUSES = ("as asked", "budget", "busy", "table", "cap", "clock", "store", "duration", "power", "mode")
FINDINGS = ("first power-on", "resumed", "one bank lost", "damaged", "other budgets")

# Each call's arguments and results, in the order of the call numbers in reference/calls.h
CALLS = {
    "boot": ("store off_time_us", "found"),
    "request": ("now_us mode duration_us max_cdbm min_cdbm", "verdict power_cdbm retry_at_us cause culprit"),
    "limit": ("now_us mode duration_us", "power_cdbm"),
    "reserve": ("now_us mode duration_us power_cdbm rule", "at_us"),
    "state": ("now_us state", "known"),
    "tick": ("now_us", ""),
    "flush": ("now_us", "stored"),
    "fail": ("mask keep_bytes", ""),
    "write": ("bank", ""),
    "read": ("bank", ""),
}


class Call(NamedTuple):
    name: str
    arguments: tuple[int, ...]
    results: tuple[int, ...] = ()
    data: bytes = b""  # what `write` puts into the bank, or `read` finds there

    def line(self) -> str:
        """As a vector file has it."""
        data = [self.data.hex()] if self.data else []
        before, after = (data, []) if self.name == "write" else ([], data)
        return " ".join(map(str, (self.name, *self.arguments, *before, "=", *self.results, *after)))


def meanings(device: Device) -> dict[str, Sequence[str]]:
    """What the numbers of a field stand for, from 0."""
    return {
        "verdict": VERDICTS,
        "cause": CAUSES,
        "found": FINDINGS,
        "mode": [mode.key for mode in device.modes],
        "state": list(device.states),
        "rule": device.rules,
    }


def spell(device: Device, field: str, number: int) -> str:
    """A field of a call, for people."""
    names = meanings(device).get(field, ())
    if 0 <= number < len(names):
        return names[number]
    if field.endswith("_cdbm") and number in (FULL_POWER, NO_POWER):
        return "full" if number == FULL_POWER else "none"
    return "never" if number == NEVER else str(number)


class _Store(MemoryStore):
    """Bit n of `mask` fails the nth write from now, which leaves `keep_bytes` of its record."""

    mask = keep_bytes = failures = 0

    def __init__(self) -> None:
        super().__init__()
        self.written: set[int] = set()

    def write(self, bank: int, record: bytes) -> None:
        fails, self.mask = self.mask & 1, self.mask >> 1
        self.written.add(bank)
        self.banks[bank] = record[: self.keep_bytes] if fails else record
        if fails:
            self.failures += 1
            raise OSError("a planned failure")


class _OpenGuard(Guard):
    """The public guard, which also tells what only its core knows."""

    def forgo_tabs(self) -> None:
        """Send the next request to the core, so that `blame` is about it."""
        self._quiet_until_us = 0

    def blame(self) -> tuple[int, int]:
        core = self._core
        return core.cause, core.culprit if core.cause in (limiter.BUDGET, limiter.BUSY) else 0

    def finding(self, banks: list[bytes]) -> int:
        return limiter.Limiter(self._core.constants).resume((banks[0], banks[1]), lambda *_: False, 0)


class Recorder:
    """Makes each call on Python's guard and passes it, answered, to `emit`. Start with `boot`.

    After a call that wrote to the store come reads of the banks that it wrote.
    """

    def __init__(self, device: Device, emit: Callable[[Call], object]) -> None:
        self.device = device
        self._emit = emit
        self._store = _Store()

    @property
    def banks(self) -> list[bytes]:
        return self._store.banks

    @property
    def core(self) -> limiter.Limiter:
        """To aim requests with. It is up to date after a `tick`."""
        return self._guard._core

    @property
    def failed_writes(self) -> int:
        return self._store.failures

    def boot(self, store: bool = True, off_time_us: int = 0) -> None:
        self._store.mask = 0
        self._guard = _OpenGuard(self.device, self._store if store else None, off_time_us)
        self._done("boot", (int(store), off_time_us), (self._guard.finding(self.banks) if store else 0,))

    def request(
        self, now_us: int, mode: int, duration_us: int, max_cdbm: int = FULL_POWER, min_cdbm: int = NO_POWER
    ) -> Decision:
        own = self.device.modes[mode]
        power_dbm = None if max_cdbm == FULL_POWER else to_dbm(own, max_cdbm)
        min_power_dbm = None if min_cdbm == NO_POWER else to_dbm(own, min_cdbm)
        self._guard.forgo_tabs()
        decision = self._guard.request(now_us, own.radio, duration_us, own.name, power_dbm, min_power_dbm)
        power_cdbm = NO_POWER if decision.power_dbm is None else at_most_cdbm(own, decision.power_dbm)
        results = (
            VERDICTS.index(decision.verdict),
            power_cdbm,
            decision.retry_at_us or 0,
            *self._guard.blame(),
        )
        self._done("request", (now_us, mode, duration_us, max_cdbm, min_cdbm), results)
        return decision

    def limit(self, now_us: int, mode: int, duration_us: int) -> None:
        own = self.device.modes[mode]
        power_dbm = self._guard.power_limit(now_us, own.radio, duration_us, own.name)
        power_cdbm = NO_POWER if power_dbm is None else at_most_cdbm(own, power_dbm)
        self._done("limit", (now_us, mode, duration_us), (power_cdbm,))

    def reserve(self, now_us: int, mode: int, duration_us: int, power_cdbm: int, rule: int) -> None:
        own = self.device.modes[mode]
        power_dbm = None if power_cdbm == FULL_POWER else to_dbm(own, power_cdbm)
        at_us = self._guard.reserve_covers_at_us(
            now_us, own.radio, duration_us, own.name, power_dbm, self.device.rules[rule]
        )
        arguments = now_us, mode, duration_us, power_cdbm, rule
        self._done("reserve", arguments, (NEVER if at_us is None else at_us,))

    def state(self, now_us: int, state: int) -> None:
        self._guard.set_state(now_us, list(self.device.states)[state])
        self._done("state", (now_us, state), (1,))

    def tick(self, now_us: int) -> None:
        self._guard.tick(now_us)
        self._done("tick", (now_us,), ())

    def flush(self, now_us: int) -> None:
        self._done("flush", (now_us,), (int(self._guard.flush(now_us)),))

    def fail(self, mask: int, keep_bytes: int) -> None:
        self._store.mask, self._store.keep_bytes = mask, keep_bytes
        self._emit(Call("fail", (mask, keep_bytes)))

    def write(self, bank: int, data: bytes) -> None:
        self.banks[bank] = data
        self._emit(Call("write", (bank,), (), data))

    def _done(self, name: str, arguments: tuple[int, ...], results: tuple[int, ...]) -> None:
        self._emit(Call(name, arguments, results))
        if self._store.written:
            for bank in sorted(self._store.written):
                self._emit(Call("read", (bank,), (), self.banks[bank]))
            self._store.written.clear()
