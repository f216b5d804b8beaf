"""A device with no guard."""

from dataclasses import replace

from guard import Decision, Device, Guard

_LONGEST_US = 600_000_000  # the most that max_burst_ms may be


def bare(device: Device) -> Device:
    """No rules, tables, periods or gaps. Exclusions stay, as they are the hardware's."""
    free = replace(device.with_backoff({}), rules=())
    return free.with_radios(lambda radio: replace(radio, period_us=None, min_gap_us=0))


class Unguarded:
    """Grants any power for any time. Radios of an exclusive group still take turns for the air."""

    def __init__(self, device: Device) -> None:
        self._radios = device.radios
        self._exclusive = {name for group in device.exclusive for name in group}
        free = bare(device).with_radios(lambda radio: replace(radio, max_burst_us=_LONGEST_US))
        self._air = Guard(free, take_turns=True)
        self._grants: dict[float, Decision] = {}

    def request(
        self,
        now_us: int,
        radio: str,
        duration_us: int,
        mode: str | None = None,
        power_dbm: float | None = None,
        min_power_dbm: float | None = None,
    ) -> Decision:
        if radio in self._exclusive:
            turn = self._air.request(now_us, radio, min(duration_us, _LONGEST_US))
            if not turn.granted:
                return turn
        if power_dbm is None:
            power_dbm = self.power_limit(now_us, radio, duration_us, mode)
        if power_dbm not in self._grants:
            self._grants[power_dbm] = Decision(True, "grant", power_dbm, None, "")
        return self._grants[power_dbm]

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float:
        own = self._radios[radio]
        return (own.first_mode if mode is None else own.modes[mode]).power_dbm

    def settle(self, now_us: int, radio: str, airtime_us: int) -> bool:
        return self._air.settle(now_us, radio, airtime_us)

    def withdraw(self, radio: str) -> None:
        self._air.withdraw(radio)

    def set_state(self, now_us: int, state: str | None) -> tuple[str, ...]:
        return ()
