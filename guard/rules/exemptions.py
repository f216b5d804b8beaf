"""Thresholds under which a device needs no exposure evaluation. In every table, f is in MHz."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

from guard.combinations import worst_combination
from guard.device import Device, Mode
from guard.errors import InputError
from guard.rules.base import (
    LIMIT,
    PORTABLE_CM,
    Law,
    Pieces,
    Rule,
    Term,
    covers,
    limits_table,
    lowest,
    near_field_cm,
)
from guard.units import to_db

_FCC_WINDOW_S = 1800

# 47 CFR 1.1307(b)(3)(i)(A), in mW
_ROUTE_A: Pieces = ((0.1, 100_000, Law(1)),)

# 47 CFR 1.1307(b)(3)(i)(C), Table 1: ERP in W at 1 m
_ROUTE_C: Pieces = (
    (0.3, 1.34, Law(1920)),
    (1.34, 30, Law(3450, -2)),
    (30, 300, Law(3.83)),
    (300, 1500, Law(0.0128, 1)),
    (1500, 100_000, Law(19.2)),
)

# RSS-102 Issue 5, 2.5.2: EIRP in W
_ISED: Pieces = (
    (0.003, 20, Law(1)),
    (20, 48, Law(4.49, -0.5)),
    (48, 300, Law(0.6)),
    (300, 6000, Law(1.31e-2, 0.6834)),
    (6000, 300_000, Law(5)),
)

# EN 62479: the low-power exclusion level for the general public, in mW
_LOW_POWER: Pieces = ((10, 300_000, Law(20)),)


def _route_b(of: Callable[[float, float], float]) -> Pieces:
    """47 CFR 1.1307(b)(3)(i)(B), as any function of the threshold at 20 cm in mW and the exponent x."""

    def at(erp_20cm_mw: float, f: float) -> float:
        return of(erp_20cm_mw, -math.log10(60 / (erp_20cm_mw * math.sqrt(f / 1000))))

    return (300, 1500, lambda f: at(2.04 * f, f)), (1500, 6000, lambda f: at(3060, f))


@lru_cache(maxsize=1 << 14)
def thresholds_mw(band_mhz: tuple[float, float], distance_cm: float) -> tuple[tuple[str, float, float], ...]:
    """Route, threshold and frequency, for those of (B) and (C) that apply to the whole band."""
    route_b = _route_b(lambda erp_20cm_mw, x: erp_20cm_mw * math.pow(min(distance_cm, 20) / 20, x))
    found = []
    if covers(route_b, band_mhz) and 0.5 <= distance_cm <= 40:
        found.append(("B", *lowest(route_b, band_mhz)))
    if covers(_ROUTE_C, band_mhz) and distance_cm >= near_field_cm(band_mhz[0]):
        at_1m_w, f = lowest(_ROUTE_C, band_mhz)
        found.append(("C", 1000 * at_1m_w * (distance_cm / 100) ** 2, f))
    return tuple(found)


@dataclass(frozen=True)
class FccExemption(Rule):
    """Routes (B) and (C) are summed per source. Route (A) stands for the whole device or not at all."""

    route_a_mw: float | None = None  # the threshold, once the device takes route (A)
    route_a_met: bool = False  # whether the device as a whole is under 1 mW

    falloff = "other"
    is_exemption = True

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        _, f = self.lowest(_ROUTE_A, mode.band_mhz)
        if self.route_a_mw:
            return (Term("", _FCC_WINDOW_S, mode.conducted_mw, self.route_a_mw, "mW", f, "A"),)
        compared_mw = {"B": max(mode.erp_mw, mode.conducted_mw), "C": mode.erp_mw}
        routes = [
            Term("", _FCC_WINDOW_S, compared_mw[route], mw, "mW", f, route)
            for route, mw, f in thresholds_mw(mode.band_mhz, self.distance_cm(mode))
        ]
        if not routes:
            raise InputError(f"neither route (B) nor (C) of {self.name} applies", "Increase the distance.")
        return (min(routes, key=lambda term: term.value / term.limit),)

    def for_device(self, device: Device) -> Rule:
        if any(mode.distance_cm is None for mode in device.modes):
            return self  # `terms` names the mode
        total_mw, sources = worst_combination(device, [mode.conducted_mw for mode in device.modes])
        # One source may reach 1 mW; several must stay under it, 1.1307(b)(3)(ii)(A).
        route_a_mw = 1 if len(sources) == 1 else 1 - 1e-8
        summing = replace(self, route_a_met=total_mw / route_a_mw <= LIMIT)
        route_a = replace(summing, route_a_mw=route_a_mw)
        by_state = (map(state.apply, device.modes) for state in device.states.values())
        try:
            ratios = [[self.terms(mode, device)[0].ratio for mode in modes] for modes in by_state]
        except InputError:
            return route_a
        summed = max(worst_combination(device, own)[0] for own in ratios)
        return route_a if summing.route_a_met and summed > LIMIT else summing

    def safe_distance_cm(self, mode: Mode, term: Term) -> float | None:
        """By routes (B) and (C), unless the device is exempt by (A) at any distance."""
        if self.route_a_met:
            return 0
        band_mhz, power_mw = mode.band_mhz, max(mode.erp_mw, mode.conducted_mw)
        found = []
        if covers(_ROUTE_C, band_mhz):
            at_1m_mw = 1000 * lowest(_ROUTE_C, band_mhz)[0]
            found.append(max(100 * math.sqrt(mode.erp_mw / at_1m_mw), near_field_cm(band_mhz[0])))
        negated_cm = _route_b(lambda erp_20cm_mw, x: -20 * math.pow(power_mw / erp_20cm_mw, 1 / x))
        if covers(negated_cm, band_mhz) and (b_cm := -lowest(negated_cm, band_mhz)[0]) <= 20:
            found.append(max(b_cm, 0.5))
        return min(found, default=None)

    def max_gain_dbi(self, mode: Mode, term: Term) -> float | None:
        routes = () if self.route_a_mw else thresholds_mw(mode.band_mhz, self.distance_cm(mode))
        usable_mw = [mw for route, mw, _ in routes if route == "C" or mode.conducted_mw <= mw]
        return mode.gain_dbi + to_db(max(usable_mw) / mode.erp_mw) if usable_mw else None

    def table(self) -> list[list[str]]:
        return limits_table({"Threshold of route (C), ERP in W at R = 1 m": _ROUTE_C})

    def warnings(self, mode: Mode) -> tuple[str, ...]:
        if thresholds_mw(mode.band_mhz, self.distance_cm(mode)):
            return ()
        return (
            "outside the range of route (B), 0.5-40 cm and 300-6000 MHz, and of route (C), beyond λ/2π; "
            "only route (A), 1 mW for the whole device, is left",
        )


@dataclass(frozen=True)
class IsedExemption(Rule):
    falloff = "other"
    is_exemption = True

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        if self.distance_cm(mode) < PORTABLE_CM:
            raise InputError(
                f"{self.name} holds from 20 cm outward, not at {mode.distance_cm:g} cm",
                "Use ised-sar for a device that comes closer.",
            )
        limit_w, f = self.lowest(_ISED, mode.band_mhz)
        return (Term("", 360, mode.eirp_mw, 1000 * limit_w, "mW", f),)

    def safe_distance_cm(self, mode: Mode, term: Term) -> float | None:
        return PORTABLE_CM if term.ratio <= LIMIT else None

    def table(self) -> list[list[str]]:
        return limits_table({"EIRP in W": _ISED})


@dataclass(frozen=True)
class LowPowerExclusion(Rule):
    """The rule limits the power that leaves the antenna. Labs enter the EIRP, so the higher one counts."""

    is_exemption = True

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        limit_mw, f = self.lowest(_LOW_POWER, mode.band_mhz)
        return (Term("", 360, max(mode.conducted_mw, mode.eirp_mw), limit_mw, "mW", f),)

    def max_gain_dbi(self, mode: Mode, term: Term) -> float | None:
        if mode.conducted_mw > term.limit * LIMIT:
            return None
        return mode.gain_dbi + to_db(term.limit / mode.eirp_mw)


RULES = (
    FccExemption(
        name="fcc-exemption",
        title="FCC exemption from routine RF exposure evaluation",
        clause="47 CFR 1.1307(b)(3); KDB 447498 D04",
        windows="30 min",
        evidence="secondary sources",
        caveat="",
        formula="(A) At any distance, conducted power / 1 mW, for the whole device. "
        "(B) From 0.5 to 40 cm and 0.3 to 6 GHz, max(conducted power, ERP) / Pth, "
        "with Pth = ERP20 (R / 20 cm)^x up to 20 cm and ERP20 beyond, x = −log10(60 / (ERP20 √f)), "
        "ERP20 = 2040 f mW under 1.5 GHz and 3060 mW from there, f in GHz. "
        "(C) Beyond λ/2π, ERP / (threshold × R²). "
        "Together, Σ P / Pth + Σ ERP / ERPth ≤ 1, where each source takes the lower of (B) and (C)",
    ),
    IsedExemption(
        name="ised-exemption",
        title="ISED Canada exemption from routine RF exposure evaluation",
        clause="RSS-102 Issue 5, 2.5.2",
        windows="6 min",
        evidence="secondary sources",
        caveat="Issue 6 has been mandatory since 15 December 2024, "
        "and that it keeps these thresholds is unchecked",
        formula="ratio = EIRP / threshold; from 300 to 6000 MHz, threshold = 0.0131 f^0.6834 W, f in MHz",
    ),
    LowPowerExclusion(
        name="en62479",
        title="European low-power exclusion",
        clause="EN 62479",
        windows="6 min",
        evidence="secondary sources",
        caveat="that it is a 6-minute mean, summed over sources, is unchecked",
        formula="ratio = max(conducted power, EIRP) / 20 mW, at any distance from 10 MHz to 300 GHz",
    ),
)
