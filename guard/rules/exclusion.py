"""Exclusion from SAR testing by KDB 447498 D01 v06, 4.3.1 for one radio and 4.3.2 for several."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from guard.combinations import worst_combination
from guard.device import Device, Mode
from guard.errors import Assumption
from guard.rules.base import PORTABLE_CM, Law, Pieces, Rule, Term, Unproven, lowest
from guard.rules.sar import FCC_WINDOWS_S

_RANGE: Pieces = ((100, 6000, Law(1)),)
_NEAREST_MM, _NEAR_MM = 5, 50
WHOLE_MM = range(_NEAREST_MM, 10 * PORTABLE_CM + 1)  # the distances that a filing can have

_MOBILE_RULES = ("fcc-mpe-general", "fcc-mpe-occupational", "fcc-exemption")  # those from 20 cm outward

_TOGETHER = "estimated SAR"
_FAR_SHARE = 0.25  # of the SAR limit, for a radio beyond 50 mm at any power: 0.4 of 1.6 W/kg, or 1.0 of 4.0


@dataclass(frozen=True)
class SarExclusion(Rule):
    """Each radio must be excluded alone, and the estimates of SAR must sum to no more than its limit."""

    threshold: float  # of (P / d) √f
    divisor: float  # from (P / d) √f to W/kg
    sar_limit_w_kg: float
    is_filed: bool = False
    # What `for_device` found
    far_share: float = 0  # of the SAR limit, that radios beyond 50 mm take beside nearer ones
    sum_can_bind: bool = False
    too_many_far: bool = False
    beside_exemption: bool = False
    mobile_is_checked: bool = False

    falloff = "other"
    is_exemption = True
    rounds = True

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        self.lowest(_RANGE, mode.band_mhz)
        (low_mhz, high_mhz), distance_mm, power_mw = mode.band_mhz, self._distance_mm(mode), mode.conducted_mw
        is_far = distance_mm > _NEAR_MM
        threshold_mw, f = _threshold_mw(self.threshold, mode.band_mhz, distance_mm)
        # The rule names no window, so the shortest is taken that the FCC accepts for SAR in the band.
        window_s = min(s for from_mhz, s in FCC_WINDOWS_S if from_mhz <= low_mhz or from_mhz < high_mhz)
        value, limit, unit = power_mw, threshold_mw, "mW"
        if self.is_filed:
            value, limit = _as_rounded(self.threshold, mode.band_mhz, distance_mm, _nearest(power_mw))
            unit = "mW" if is_far else ""
        if len(device.radios) == 1:
            return (Term("", window_s, value, limit, unit, f),)
        alone = Term(f"{mode.radio} alone", window_s, value, limit, unit, f)
        limit_w_kg = self.sar_limit_w_kg
        if not self.is_filed:
            # A guard can only hold what power changes, so the fixed share of far radios is set aside.
            limit_w_kg *= 1 - self.far_share
            if is_far or not self.sum_can_bind or limit_w_kg <= 0:
                return (alone,)
        estimate_w_kg = self._estimate_w_kg(is_far, power_mw / threshold_mw)
        return alone, Term(_TOGETHER, window_s, estimate_w_kg, limit_w_kg, "W/kg", f)

    def for_device(self, device: Device) -> Rule:
        if any(mode.distance_cm is None for mode in device.modes):
            return self  # `terms` names the mode
        far = [_FAR_SHARE * self._is_far(mode) for mode in device.modes]
        far_share = worst_combination(device, far)[0]
        too_many_far = far_share > 1 or (far_share == 1 and not all(far))
        placed = (state.apply(device.modes[0]) for state in device.states.values() if state.distance_cm)
        if any(map(self._is_far, placed)):  # a state's distance holds for every radio
            too_many_far |= worst_combination(device, [_FAR_SHARE] * len(far))[0] > 1
        # A radio that is excluded alone takes no more than a far one, so four cannot exceed the sum.
        return replace(
            self,
            far_share=far_share,
            sum_can_bind=len(device.radios) * _FAR_SHARE > 1,
            too_many_far=too_many_far,
            beside_exemption="fcc-exemption" in device.rules,
            mobile_is_checked=any(name in device.rules for name in _MOBILE_RULES),
        )

    def as_filed(self) -> Rule:
        return replace(self, is_filed=True)

    def workings(self, mode: Mode) -> dict[str, float]:
        distance_mm = self._distance_mm(mode)
        threshold_mw, f = _threshold_mw(self.threshold, mode.band_mhz, distance_mm)
        found = {"rounded_mw": _nearest(mode.conducted_mw), "distance_mm": distance_mm}
        if not self._is_far(mode):
            found["unrounded_value"] = mode.conducted_mw / distance_mm * math.sqrt(f / 1000)
        estimate_w_kg = self._estimate_w_kg(distance_mm > _NEAR_MM, mode.conducted_mw / threshold_mw)
        return found | {"threshold_mw": threshold_mw, "estimated_sar_w_kg": estimate_w_kg}

    def safe_distance_cm(self, mode: Mode, term: Term) -> float | None:
        closest_mm = _closest_mm(self.threshold, mode.band_mhz, _nearest(mode.conducted_mw))
        return closest_mm and closest_mm / 10

    def uses_gain(self, mode: Mode) -> bool:
        return False

    def warnings(self, mode: Mode) -> tuple[str, ...]:
        found: list[str] = []
        if self.distance_cm(mode) >= PORTABLE_CM and not self.mobile_is_checked:
            kind = Unproven if self.distance_cm(mode) > PORTABLE_CM else Assumption
            said = f"{self.name} is for portable devices, and shows nothing beyond 20 cm"
            found.append(kind(f"{said}. Use fcc-mpe-general or fcc-exemption there"))
        if self.too_many_far and self._is_far(mode):
            said = f"beyond 50 mm {self.name} counts a radio as a quarter of the SAR limit at any power"
            found.append(Unproven(f"{said}, and too many such radios can send together"))
        if self.beside_exemption:
            found.append(f"one filing may use {self.name} or fcc-exemption, but not both")
        return tuple(found)

    def _distance_mm(self, mode: Mode) -> float:
        """A filing rounds to whole mm. The guard and the audit do so only toward the body."""
        exact_mm = 10 * self.distance_cm(mode)
        return max(_nearest(exact_mm) if self.is_filed else min(exact_mm, _nearest(exact_mm)), _NEAREST_MM)

    def _is_far(self, mode: Mode) -> bool:
        return self._distance_mm(mode) > _NEAR_MM

    def _estimate_w_kg(self, is_far: bool, ratio: float) -> float:
        return _FAR_SHARE * self.sar_limit_w_kg if is_far else self.threshold * ratio / self.divisor


@lru_cache(maxsize=1 << 16)
def _threshold_mw(threshold: float, band_mhz: tuple[float, float], distance_mm: float) -> tuple[float, float]:
    """The highest power that is excluded in the whole band, with no rounding, and its frequency."""
    at_1ghz_mw, beyond_mm = threshold * min(distance_mm, _NEAR_MM), max(distance_mm - _NEAR_MM, 0)

    def limit(f: float) -> float:
        return at_1ghz_mw / math.sqrt(f / 1000) + beyond_mm * min(f, 1500) / 150

    # Beyond 50 mm one part falls with frequency and the other rises, so the lowest may lie between.
    turn_mhz = (75 * at_1ghz_mw * math.sqrt(1000) / beyond_mm) ** (2 / 3) if beyond_mm else 1500
    edges_mhz = 100, min(max(turn_mhz, 100), 1500), 1500, 6000
    return lowest(tuple((low, high, limit) for low, high in pairwise(edges_mhz)), band_mhz)


@lru_cache(maxsize=1 << 16)
def _closest_mm(threshold: float, band_mhz: tuple[float, float], whole_mw: float) -> int | None:
    def passes(distance_mm: int) -> bool:
        value, limit = _as_rounded(threshold, band_mhz, distance_mm, whole_mw)
        return value <= limit

    index = bisect_left(WHOLE_MM, True, key=passes)
    return WHOLE_MM[index] if index < len(WHOLE_MM) else None


def _as_rounded(
    threshold: float, band_mhz: tuple[float, float], whole_mm: float, whole_mw: float
) -> tuple[float, float]:
    """What a filing compares: (P / d) √f and its threshold, or beyond 50 mm two powers."""
    threshold_mw, _ = _threshold_mw(threshold, band_mhz, whole_mm)
    if whole_mm > _NEAR_MM:
        return whole_mw, _nearest(threshold_mw)
    return _nearest(10 * threshold * whole_mw / threshold_mw) / 10, threshold


def _nearest(value: float) -> float:
    """A half goes up, also when floats put it a hair lower."""
    return math.floor(value + 0.5 + 1e-9)


def _form(name: str, title: str, threshold: float, divisor: float, sar_limit_w_kg: float) -> SarExclusion:
    return SarExclusion(
        name=name,
        title=f"FCC SAR test exclusion, {title}",
        clause="KDB 447498 D01 v06",
        windows="100 s; 60 s from 3 GHz; 30 s from 5925 MHz",
        evidence="secondary sources",
        caveat="the sum over radios is unchecked; the rule names no window, so those of fcc-sar are used",
        formula=f"Up to 50 mm, (P / d) √f ≤ {threshold:.1f}, with P in whole mW, d in whole mm and "
        "at least 5, f in GHz, and the result to one decimal. "
        "Beyond, P ≤ the power allowed at 50 mm + (d − 50) × "
        f"min(f in MHz / 150, 10) mW. Together, the sum of (P / d) √f / {divisor:g} W/kg, or of "
        f"{_FAR_SHARE * sar_limit_w_kg:.1f} W/kg beyond 50 mm, ≤ {sar_limit_w_kg:.1f} W/kg",
        threshold=threshold,
        divisor=divisor,
        sar_limit_w_kg=sar_limit_w_kg,
    )


RULES = (
    _form("fcc-sar-exclusion", "head and body (1 g)", 3.0, 7.5, 1.6),
    _form("fcc-sar-exclusion-limb", "limbs (10 g)", 7.5, 18.75, 4.0),
)
