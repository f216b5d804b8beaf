"""A limit that the device file states itself, in `[limits.NAME]`."""

import math
from dataclasses import dataclass

from guard.device import Device, Limit, Mode
from guard.rules.base import INSTANT, Rule, Term
from guard.units import format_duration, format_us


@dataclass(frozen=True)
class OwnRule(Rule):
    limit: Limit

    is_exposure = False

    @classmethod
    def of(cls, name: str, limit: Limit) -> "OwnRule":
        formulas = [
            limit.duty and f"ratio = share of the window on the air / {100 * limit.duty:.6g}%",
            limit.mean_eirp_mw and f"ratio = mean EIRP over the window / {limit.mean_eirp_mw:g} mW",
            limit.max_eirp_mw and f"EIRP ≤ {limit.max_eirp_mw:g} mW",
            limit.max_burst_us and f"each transmission ≤ {format_us(limit.max_burst_us)}",
        ]
        return cls(
            name=name,
            title="A limit of the device's own",
            clause=f"Stated in the device file, for {', '.join(limit.radios) or 'all radios'}",
            windows=format_duration(limit.window_s) if limit.window_s else "none",
            evidence="the device file",
            caveat="",
            formula="; ".join(formula for formula in formulas if formula),
            limit=limit,
        )

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        """A burst's length is no term: the radio's `max_burst_us` keeps it, and the audit checks it."""
        limit, mhz = self.limit, mode.band_mhz[0]
        terms = []
        if limit.window_s:
            mean_mw = limit.mean_eirp_mw or math.inf
            terms.append(Term("", limit.window_s, mode.eirp_mw, mean_mw, "mW", mhz, duty=limit.duty))
        if limit.max_eirp_mw:
            terms.append(Term("peak", INSTANT, mode.eirp_mw, limit.max_eirp_mw, "mW", mhz, capped="EIRP"))
        return tuple(terms) if limit.concerns(mode.radio) else ()

    def uses_gain(self, mode: Mode) -> bool:
        return self.limit.concerns(mode.radio) and bool(self.limit.mean_eirp_mw or self.limit.max_eirp_mw)

    def max_gain_dbi(self, mode: Mode, term: Term) -> float | None:
        return None if term.duty else super().max_gain_dbi(mode, term)
