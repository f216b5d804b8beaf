"""What the simulator needs of a limiter. `guard.Guard` is one."""

from typing import Protocol

from guard import Decision


class Gate(Protocol):
    """As traffic sees it: rate control asks what power it would get, and a scenario sets the state."""

    def power_limit(
        self, now_us: int, radio: str, duration_us: int, mode: str | None = None
    ) -> float | None: ...

    def set_state(self, now_us: int, state: str | None) -> object: ...


class Granter(Gate, Protocol):
    """As the radios see it."""

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
        /,
    ) -> Decision: ...

    def settle(self, now_us: int, radio: str, airtime_us: int, /) -> bool: ...

    def withdraw(self, radio: str) -> None: ...

    def set_state(self, now_us: int, state: str | None) -> tuple[str, ...]: ...
