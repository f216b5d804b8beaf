"""What an audit returns, of transmissions or of a meter log."""

from collections.abc import Callable
from functools import cached_property

from guard.audit import AuditResult
from guard.errors import Assumption
from guard.rules import LIMIT
from sim.logs.transmission_modes import Placer, Reading
from txguard.commands.shared.result import Records, Result, curves_of
from txguard.render.text import percent
from txguard.render.view import View


class Audited(Result):
    def __init__(self, view: View, found: AuditResult, read: Callable[[], Records]) -> None:
        super().__init__(view)
        self.curves = curves_of(found)
        self._read = read

    @cached_property
    def log(self) -> Records:
        """The transmissions, or a meter's `time_s` and `power_mw`."""
        return self._read()


def left_open(
    placer: Placer, rows: str, peak: float, peak_of: Callable[[Reading], float]
) -> tuple[float, list[str]]:
    """The peak with the worst modes and states that the log allows, and a warning if it left any open."""
    taken = placer.left_open(rows)
    worst_peak, worst = max(((peak_of(reading), reading) for reading in placer.worse()), default=(0, ()))
    if worst_peak <= peak * (1 + 1e-9):
        return peak, [taken] if taken else []
    said = f"{taken}. The worst, {placer.describe(worst)}, gives {percent(worst_peak)}"
    if worst_peak <= LIMIT:
        return worst_peak, [said]
    flags = " and ".join(f"--{role}" for role in placer.open_roles())
    return worst_peak, [Assumption(f"{said}, which is over the limit. Give {flags}")]
