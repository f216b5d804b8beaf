"""What a run's radios have sent, and the device's state."""

from bisect import bisect_left
from collections.abc import Callable, Collection
from operator import itemgetter

from guard import Device
from guard.device import DEFAULT
from guard.log import Batch, Row

_BATCH_ROWS = 16_384
_START = itemgetter(0)


class Air:
    """Passes the log to `emit` in batches."""

    def __init__(self, device: Device, emit: Callable[[Batch], None]) -> None:
        self.state = DEFAULT
        self._state_index = 0
        self._device = device
        self._emit = emit
        self._rows: list[Row] = []
        self._flush_at = _BATCH_ROWS
        self._latest: dict[str, Row] = {}  # by radio, as it was granted

    def send(self, now_us: int, radio: str, duration_us: int, mode: int, power_dbm: float) -> None:
        self._latest[radio] = row = now_us, duration_us, mode, self._state_index, power_dbm
        self._rows.append(row)
        if len(self._rows) >= self._flush_at:
            # A change of state may yet split or end what is on the air.
            self.flush(self._on_air_since_us(now_us) if len(self._device.states) > 1 else None)

    def change_state(self, now_us: int, state: str, stopped: Collection[str]) -> None:
        self.state, self._state_index = state, list(self._device.states).index(state)
        split_at(self._device, self._rows, self._on_air_since_us(now_us), now_us, self._state_index, stopped)

    def flush(self, before_us: int | None = None) -> None:
        count = len(self._rows) if before_us is None else bisect_left(self._rows, before_us, key=_START)
        if count:
            self._emit(Batch.from_rows(self._rows[:count]))
            del self._rows[:count]
        self._flush_at = len(self._rows) + _BATCH_ROWS

    def _on_air_since_us(self, now_us: int) -> int:
        return min((row[0] for row in self._latest.values() if row[0] + row[1] > now_us), default=now_us)


def split_at(
    device: Device, rows: list[Row], since_us: int, now_us: int, state: int, stopped: Collection[str]
) -> None:
    """End the rows that are on the air, and log their rest in the new state unless the radio is `stopped`.

    None of them began before `since_us`.
    """
    first = bisect_left(rows, since_us, key=_START)
    past: list[Row] = []
    rests: list[Row] = []
    for start_us, duration_us, mode, before, power_dbm in rows[first:]:
        rest_us = max(start_us + duration_us - now_us, 0)
        if rest_us < duration_us:
            past.append((start_us, duration_us - rest_us, mode, before, power_dbm))
        if rest_us and device.modes[mode].radio not in stopped:
            rests.append((now_us, rest_us, mode, state, power_dbm))
    # A change that is undone in the same instant must not make two bursts of one.
    for index, row in enumerate(past):
        for rest in rests:
            if row[0] + row[1] == now_us and row[2:] == rest[2:]:
                past[index] = row[0], row[1] + rest[1], *row[2:]
                rests.remove(rest)
                break
    rows[first:] = past + rests
