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
from guard.policy.radio import DEFER, Answer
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


class _Store:
    """Bit n of `mask` fails the nth write from now, which leaves `keep_bytes` of its record."""

    mask = keep_bytes = failures = 0

    def __init__(self) -> None:
        self.banks = [b"", b""]
        self.written: set[int] = set()

    def write(self, bank: int, record: bytes) -> bool:
        fails, self.mask = self.mask & 1, self.mask >> 1
        self.written.add(bank)
        self.banks[bank] = record[: self.keep_bytes] if fails else record
        self.failures += fails
        return not fails


class Recorder:
    """Makes each call on the Python core and passes it, answered, to `emit`. Start with `boot`.

    After a call that wrote to the store come reads of the banks that it wrote.
    """

    core: Limiter  # to aim requests with. It is up to date after a `tick`

    def __init__(self, device: Device, emit: Callable[[Call], object]) -> None:
        self.device = device
        self._constants = compile_device(device)
        self._emit = emit
        self._store = _Store()

    @property
    def banks(self) -> list[bytes]:
        return self._store.banks

    @property
    def failed_writes(self) -> int:
        return self._store.failures

    def boot(self, store: bool = True, off_time_us: int = 0) -> None:
        self._store.mask = 0
        self.core = Limiter(self._constants)
        banks = (self.banks[0], self.banks[1]) if store else None
        self._done(
            "boot", (int(store), off_time_us), (self.core.resume(banks, self._store.write, off_time_us),)
        )

    def request(
        self, now_us: int, mode: int, duration_us: int, max_cdbm: int = FULL_POWER, min_cdbm: int = NO_POWER
    ) -> Decision:
        arguments = now_us, mode, duration_us, max_cdbm, min_cdbm
        return self._decided("request", arguments, self.core.request(*arguments))

    def decide(
        self, now_us: int, mode: int, duration_us: int, max_cdbm: int = FULL_POWER, min_cdbm: int = NO_POWER
    ) -> Decision:
        arguments = now_us, mode, duration_us, max_cdbm, min_cdbm
        return self._decided("decide", arguments, self.core.decide(*arguments))

    def service(self, now_us: int) -> int:
        due_us = self.core.service(now_us)
        self._done("service", (now_us,), (due_us,))
        return due_us

    def settle(self, now_us: int, radio: int, airtime_us: int, power_cdbm: int, *granted_at_us: int) -> bool:
        arguments = now_us, radio, airtime_us, power_cdbm, *granted_at_us
        settled = self.core.settle(*arguments)
        self._done("settle_grant" if granted_at_us else "settle", arguments, (int(settled),))
        return settled

    def status(self, now_us: int) -> None:
        health, writes_left, used = self.core.status(now_us)
        self._done("status", (now_us,), (max(used, default=0), writes_left, health))

    def charge(self, now_us: int, mode: int, airtime_us: int, power_cdbm: int = FULL_POWER) -> None:
        self.core.charge(now_us, mode, airtime_us, power_cdbm)
        self._done("charge", (now_us, mode, airtime_us, power_cdbm), (1,))

    def turns(self, on: bool) -> None:
        self.core.take_turns(on)
        self._done("turns", (int(on),), ())

    def withdraw(self, radio: int) -> None:
        self.core.withdraw(radio)
        self._done("withdraw", (radio,), ())

    def limit(self, now_us: int, mode: int, duration_us: int) -> None:
        self._done("limit", (now_us, mode, duration_us), (self.core.power_limit(now_us, mode, duration_us),))

    def reserve(self, now_us: int, mode: int, duration_us: int, power_cdbm: int, rule: int) -> None:
        arguments = now_us, mode, duration_us, power_cdbm, rule
        at_us = self.core.reserve_covers_at_us(*arguments)
        self._done("reserve", arguments, (NEVER if at_us is None else at_us,))

    def state(self, now_us: int, state: int) -> int:
        """Returns a bit for each radio that must stop."""
        stop = self.core.set_state(now_us, state)
        self._done("state", (now_us, state), (1,))
        self._done("stop", (), (stop,))
        return stop

    def tick(self, now_us: int) -> None:
        self.core.tick(now_us)
        self._done("tick", (now_us,), ())

    def flush(self, now_us: int) -> None:
        self._done("flush", (now_us,), (int(self.core.flush(now_us)),))

    def fail(self, mask: int, keep_bytes: int) -> None:
        self._store.mask, self._store.keep_bytes = mask, keep_bytes
        self._emit(Call("fail", (mask, keep_bytes)))

    def write(self, bank: int, data: bytes) -> None:
        self.banks[bank] = data
        self._emit(Call("write", (bank,), (), data))

    def _decided(self, name: str, arguments: tuple[int, ...], answer: Answer) -> Decision:
        verdict, power_cdbm, cause, culprit, retry_at_us = answer
        self._done(name, arguments, (verdict, power_cdbm, retry_at_us, cause, culprit))
        power_dbm = to_dbm(self.device.modes[arguments[1]], power_cdbm) if verdict < DEFER else None
        retry = retry_at_us if verdict == DEFER else None
        return Decision(verdict < DEFER, VERDICTS[verdict], power_dbm, retry, "", decision.CAUSES[cause])

    def _done(self, name: str, arguments: tuple[int, ...], results: tuple[int, ...]) -> None:
        self._emit(Call(name, arguments, results))
        if self._store.written:
            for bank in sorted(self._store.written):
                self._emit(Call("read", (bank,), (), self.banks[bank]))
            self._store.written.clear()
