"""What an attack needs of a limiter, and the guard behind that interface."""

import math
from collections.abc import Collection
from typing import Any, Protocol, runtime_checkable

from guard import Decision, Device, MemoryStore
from guard.compile.floors import floor_dbm
from guard.device import DEFAULT
from sim.resets import Rebooting
from sim.tally import exposure_rules, is_for_exposure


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

    def decide(self, now_us: int, /, *asked: Any) -> Decision:
        """Takes what `request` takes."""

    def service(self, now_us: int) -> None: ...

    def settle(self, now_us: int, radio: str, airtime_us: int, power_dbm: float | None, /) -> object: ...

    def charge(self, now_us: int, radio: str, airtime_us: int, mode: str, power_dbm: float, /) -> None: ...

    def take_turns(self, now_us: int) -> None:
        """Take turns from now on, also after a reset. This may itself be a reset."""

    def fail_writes(self, failing: bool) -> None:
        """Whether each write to the store fails from now on, and leaves it as it was."""


class GuardTarget(Rebooting):
    """A guard with a store, which counts the floors that it refuses.

    After a reset a floor may wait for the longest burst, as one may still be on the air.
    A run that never resets it is quicker with `stored=False`.
    """

    def __init__(self, device: Device, stored: bool = True) -> None:
        super().__init__(device, MemoryStore() if stored else None)
        self.floors_refused = 0
        self._promises_floors = True  # until there is airtime with no grant
        self._exposure_rules = exposure_rules(device)
        longest_us = max(radio.longest_grant_us for radio in device.radios.values())
        self._boot_pause_us = 1.01 * longest_us  # a little more, for rounding and the clock's error

    def request(self, now_us: int, radio: str, duration_us: int, /, *asked: Any) -> Decision:
        decision = self._on_our_clock(now_us, self._call("request", now_us, radio, duration_us, *asked))
        if not decision.granted and self._is_floor_due(decision):
            own, (mode, _, min_power_dbm) = self._device.radios[radio], asked
            state = self._device.states[self._state or DEFAULT]
            floor = floor_dbm(state.apply(own.modes[mode] if mode else own.first_mode))
            self.floors_refused += floor is not None and (min_power_dbm is None or min_power_dbm <= floor)
        return decision

    def _is_floor_due(self, refusal: Decision) -> bool:
        if self._boot_us and (refusal.retry_at_us or math.inf) <= self._boot_us + self._boot_pause_us:
            return False
        return self._promises_floors and is_for_exposure(refusal, self._exposure_rules)

    def charge(self, now_us: int, *sent: Any) -> None:
        self._promises_floors = False
        super().charge(now_us, *sent)

    def fail_writes(self, failing: bool) -> None:
        if self._store:
            self._store.broken = failing
