"""What an attack needs of a limiter, and the guard behind that interface."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Protocol, TypeVar, runtime_checkable

from guard import Decision, Device, Guard, MemoryStore, PowerCut
from guard.compile.floors import floor_dbm
from guard.device import DEFAULT
from sim.tally import exposure_rules, is_for_exposure

_Answer = TypeVar("_Answer")


class Target(Protocol):
    """All times, retry times too, are on one clock that never steps back and runs on across resets."""

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None,
        power_dbm: float | None,
        min_power_dbm: float | None,
        /,
    ) -> Decision: ...

    def set_state(self, now_us: int, state: str) -> Collection[str] | None:
        """Returns the radios that must stop, if any.

        The state lasts across resets, as firmware reads its sensors again at boot.
        """

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        """Lose all but the store: now, or once that many more bytes have been written to it.

        A target that cannot cut a write resets at once.
        """


@runtime_checkable
class FullTarget(Target, Protocol):
    """A limiter with the guard's other calls, which mean what they mean in `Guard`."""

    def decide(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None,
        power_dbm: float | None,
        min_power_dbm: float | None,
        /,
    ) -> Decision: ...

    def service(self, now_us: int) -> None: ...

    def settle(self, now_us: int, radio: str, airtime_us: int, power_dbm: float | None) -> None: ...

    def charge(self, now_us: int, radio: str, airtime_us: int, mode: str, power_dbm: float) -> None: ...

    def take_turns(self, now_us: int) -> None:
        """Take turns from now on, also after a reset. This may itself be a reset."""

    def fail_writes(self, failing: bool) -> None:
        """Whether each write to the store fails from now on, and leaves it as it was."""


class _FailingStore(MemoryStore):
    failing = False

    def write(self, bank: int, record: bytes) -> None:
        if self.failing:
            raise OSError("the flash is worn out")
        super().write(bank, record)


class GuardTarget:
    """A guard with a store. It boots at once, with its clock at 0, and vouches for no time off.

    A run that never resets it is quicker with `stored=False`, and gets the same decisions.
    """

    def __init__(self, device: Device, stored: bool = True) -> None:
        self.floors_refused = 0
        self._device = device
        self._store = _FailingStore()
        self._stored = stored
        self._state = DEFAULT
        self._takes_turns = False
        self._promises_floors = True  # until there is airtime with no grant
        self._exposure_rules = exposure_rules(device)
        self._boot(0)

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None,
        power_dbm: float | None,
        min_power_dbm: float | None,
    ) -> Decision:
        decision = self._ask(self._guard.request, now_us, radio, duration_us, mode, power_dbm, min_power_dbm)
        if not decision.granted and self._promises_floors and is_for_exposure(decision, self._exposure_rules):
            own = self._device.radios[radio]
            floor = floor_dbm(
                self._device.states[self._state].apply(own.modes[mode] if mode else own.first_mode)
            )
            self.floors_refused += floor is not None and (min_power_dbm is None or min_power_dbm <= floor)
        return decision

    def decide(self, now_us: int, *asked: Any) -> Decision:
        return self._ask(self._guard.decide, now_us, *asked)

    def service(self, now_us: int) -> None:
        self._call(self._guard.service, now_us)

    def settle(self, now_us: int, radio: str, airtime_us: int, power_dbm: float | None) -> None:
        self._call(self._guard.settle, now_us, radio, airtime_us, power_dbm)

    def charge(self, now_us: int, radio: str, airtime_us: int, mode: str, power_dbm: float) -> None:
        self._promises_floors = False
        self._call(self._guard.charge, now_us, radio, airtime_us, mode, power_dbm)

    def set_state(self, now_us: int, state: str) -> Collection[str] | None:
        self._state = state
        return self._call(self._guard.set_state, now_us, state)

    def take_turns(self, now_us: int) -> None:
        self._takes_turns = True
        self.reset(now_us)

    def fail_writes(self, failing: bool) -> None:
        self._store.failing = failing

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        # The more time is stored, the more budget comes back.
        if self._call(self._guard.service, now_us) is None:
            cut_after_bytes = None
        self._store.cut_after_bytes = cut_after_bytes
        if cut_after_bytes is None:
            self._boot(now_us)

    def _ask(self, call: Callable[..., Decision], now_us: int, *asked: Any) -> Decision:
        try:
            decision = call(now_us - self._boot_us, *asked)
        except PowerCut:
            self._boot(now_us)
            return Decision(False, "defer", None, now_us + 1, "the power failed")
        if self._boot_us and decision.retry_at_us is not None:
            return replace(decision, retry_at_us=decision.retry_at_us + self._boot_us)
        return decision

    def _call(self, call: Callable[..., _Answer], now_us: int, *arguments: Any) -> _Answer | None:
        """None if the power failed in it."""
        try:
            return call(now_us - self._boot_us, *arguments)
        except PowerCut:
            self._boot(now_us)
            return None

    def _boot(self, now_us: int) -> None:
        self._boot_us = now_us
        self._guard = Guard(self._device, self._store if self._stored else None, take_turns=self._takes_turns)
        self._guard.set_state(0, self._state)
