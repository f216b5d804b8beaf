"""Calls on the C's interface, and the answers that Python's guard gives to them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from guard import decision
from guard.compile.compiler import compile_device
from guard.decision import Decision
from guard.device import Device
from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.policy.constants import NEVER
from guard.policy.limiter import Limiter
from guard.policy.radio import DEFER
from guard.steps import to_dbm

VERDICTS = decision.VERDICTS
CAUSES = ("as asked", *decision.CAUSES[1:])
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
    "clock": ("now_us", ""),  # it keeps a 32-bit counter from wrapping unseen
    "decide": ("now_us mode duration_us max_cdbm min_cdbm", "verdict power_cdbm retry_at_us cause culprit"),
    "service": ("now_us", "due_us"),
    "settle": ("now_us radio airtime_us power_cdbm", "settled"),
    "charge": ("now_us mode airtime_us power_cdbm", "known"),
    "turns": ("on", ""),
    "withdraw": ("radio", ""),
    "stop": ("", "radios"),
    "settle_grant": ("now_us radio airtime_us power_cdbm granted_at_us", "settled"),
    "status": ("now_us", "most_used writes_left health"),
}
LINK_ONLY = ("clock", "settle_grant", "status")  # a vector file of format 2 cannot hold them
_METHODS = {
    "limit": "power_limit",
    "reserve": "reserve_covers_at_us",
    "turns": "take_turns",
    "settle_grant": "settle",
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
        "radio": list(device.radios),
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


class Recorder:
    """Makes each call on the Python core and passes it, answered, to `emit`. Start with `boot`.

    After a call that wrote to the store come reads of the banks that it wrote.
    """

    core: Limiter  # to aim requests with. It is up to date after a `tick`

    def __init__(self, device: Device, emit: Callable[[Call], object]) -> None:
        self.device = device
        self.constants = compile_device(device)
        self.banks = [b"", b""]
        self.failed_writes = self._mask = self._keep_bytes = 0
        self._written: set[int] = set()
        self._emit = emit

    def boot(self, store: bool = True, off_time_us: int = 0) -> None:
        self._mask = 0
        self.core = Limiter(self.constants)
        found = self.core.resume(tuple(self.banks) if store else None, self._store, off_time_us)
        self._done("boot", (int(store), off_time_us), (found,))

    def ask(self, name: str, now_us: int, mode: int, *asked: int) -> Decision:
        """`request` or `decide`."""
        verdict, power_cdbm, cause, culprit, retry_at_us = getattr(self.core, name)(now_us, mode, *asked)
        self._done(name, (now_us, mode, *asked), (verdict, power_cdbm, retry_at_us, cause, culprit))
        power_dbm = to_dbm(self.device.modes[mode], power_cdbm) if verdict < DEFER else None
        retry = retry_at_us if verdict == DEFER else None
        return Decision(verdict < DEFER, VERDICTS[verdict], power_dbm, retry, "", decision.CAUSES[cause])

    def call(self, name: str, *arguments: int) -> int:
        """Any other of CALLS that has one result, or none."""
        answer = getattr(self.core, _METHODS.get(name, name))(*arguments)
        if answer is None:  # where the C says never, or that it knows the mode
            answer = NEVER if name == "reserve" else True
        self._done(name, arguments, (int(answer),) if CALLS[name][1] else ())
        return int(answer)

    def status(self, now_us: int) -> None:
        health, writes_left, used = self.core.status(now_us)
        self._done("status", (now_us,), (max(used, default=0), writes_left, health))

    def state(self, now_us: int, state: int) -> int:
        """Returns a bit for each radio that must stop."""
        stop = self.core.set_state(now_us, state)
        self._done("state", (now_us, state), (1,))
        self._done("stop", (), (stop,))
        return stop

    def fail(self, mask: int, keep_bytes: int) -> None:
        """Bit n of `mask` fails the nth write from now, which leaves `keep_bytes` of its record."""
        self._mask, self._keep_bytes = mask, keep_bytes
        self._emit(Call("fail", (mask, keep_bytes)))

    def write(self, bank: int, data: bytes) -> None:
        self.banks[bank] = data
        self._emit(Call("write", (bank,), (), data))

    def _store(self, bank: int, record: bytes) -> bool:
        fails, self._mask = self._mask & 1, self._mask >> 1
        self._written.add(bank)
        self.banks[bank] = record[: self._keep_bytes] if fails else record
        self.failed_writes += fails
        return not fails

    def _done(self, name: str, arguments: tuple[int, ...], results: tuple[int, ...]) -> None:
        self._emit(Call(name, arguments, results))
        for bank in sorted(self._written):
            self._emit(Call("read", (bank,), (), self.banks[bank]))
        self._written.clear()
