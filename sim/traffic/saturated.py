"""Every radio sends its longest burst without pause."""

from guard import Device
from guard.budgets import brief_list, budgets_of, longest_window_s
from guard.device import Mode
from guard.errors import Assumption
from guard.units import US_PER_S
from sim.gate import Gate
from sim.traffic.base import Request, Source, Traffic


def by_exposure(device: Device) -> list[Mode]:
    """The modes, highest exposure first."""
    ratios = [budget.ratios(device, 0) for budget in budgets_of(device)]

    def exposure(index: int) -> float:
        return max((of_budget[index] for of_budget in ratios), default=0)

    return [device.modes[i] for i in sorted(range(len(device.modes)), key=exposure, reverse=True)]


class Saturated(Traffic):
    """Each radio uses its mode of highest exposure, for twice the longest window."""

    name = "every radio saturated"

    def __init__(self, device: Device) -> None:
        self.duration_us = round(2 * longest_window_s(device) * US_PER_S)
        ranked = by_exposure(device)
        self.modes = {
            radio: next(mode.name for mode in ranked if mode.radio == radio) for radio in device.radios
        }
        if others := brief_list(list(device.states)[1:]):
            said = f"only the default state was run, not {others}"
            self.doubts = [Assumption(f"{said}. A scenario sets states, and worst-case tries all")]

    def modes_used(self, device: Device) -> list[tuple[str, str]]:
        return list(self.modes.items())

    def sources(self, device: Device, gate: Gate) -> dict[str, Source]:
        return {
            radio: _Endless(Request(device.radios[radio].max_burst_us, mode))
            for radio, mode in self.modes.items()
        }


class _Endless(Source):
    def __init__(self, request: Request) -> None:
        self._request: Request | None = request

    def next(self, now_us: int) -> Request | None:
        return self._request

    def rejected(self, now_us: int, request: Request) -> None:
        # A burst too long for the whole budget is no reason to stay silent.
        shorter_us = request.duration_us // 2
        self._request = Request(shorter_us, request.mode) if shorter_us else None
