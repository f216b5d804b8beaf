"""A limit that the device file states itself, in `[limits.NAME]`."""

import math
from dataclasses import dataclass

from guard.device import Device, Limit, Mode
from guard.rules.base import Rule, Term
from guard.units import format_duration


@dataclass(frozen=True)
class OwnRule(Rule):
    limit: Limit

    is_exposure = False

    @classmethod
    def of(cls, name: str, limit: Limit) -> "OwnRule":
        if limit.duty:
            formula = f"ratio = share of the window on the air / {100 * limit.duty:.6g}%"
        else:
            formula = f"ratio = mean EIRP over the window / {limit.mean_eirp_mw:g} mW"
        return cls(
            name=name,
            title="A limit of the device's own",
            clause=f"Stated in the device file, for {', '.join(limit.radios) or 'all radios'}",
            windows=format_duration(limit.window_s),
            evidence="the device file",
            caveat="",
            formula=formula,
            limit=limit,
        )

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        if not self._concerns(mode):
            return ()
        window_s, duty, limit_mw = self.limit.window_s, self.limit.duty, self.limit.mean_eirp_mw or math.inf
        return (Term("", window_s, mode.eirp_mw, limit_mw, "mW", mode.band_mhz[0], duty=duty),)

    def uses_gain(self, mode: Mode) -> bool:
        return self._concerns(mode) and not self.limit.duty

    def max_gain_dbi(self, mode: Mode, term: Term) -> float | None:
        return None if self.limit.duty else super().max_gain_dbi(mode, term)

    def _concerns(self, mode: Mode) -> bool:
        return not self.limit.radios or mode.radio in self.limit.radios
