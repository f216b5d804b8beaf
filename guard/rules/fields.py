"""Limits on far-field power density: FCC, Canada and ICNIRP. In every table, f is in MHz."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from guard.device import Device, Mode
from guard.errors import Assumption
from guard.rules.base import (
    INSTANT,
    PORTABLE_CM,
    Envelope,
    Law,
    Pieces,
    Rule,
    Term,
    covers,
    limits_table,
    lowest,
    near_field_cm,
)

_W_M2 = 0.1  # in mW/cm²
_BRIEF_ABOVE_MHZ = 400
_PULSE_TIMES = 1000  # ICNIRP 1998, notes to Tables 6 and 7


class Level(NamedTuple):
    """One reference level of a rule."""

    budget: str
    window_s: float
    pieces: Pieces
    envelope: Envelope | None = None


@dataclass(frozen=True)
class DensityRule(Rule):
    levels: tuple[Level, ...]
    scale: float  # from the unit of the pieces to mW/cm²
    fields: tuple[Pieces, Pieces] | None = None  # E and H
    portable_rules: tuple[str, ...] = ()  # of the same regulator, for a device near the body
    # What `for_device` found
    portable_is_checked: bool = False
    has_brief_sources: bool = False

    falloff = "square"

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        density = density_mw_cm2(mode.eirp_mw, self.distance_cm(mode))
        terms = []
        for budget, window_s, pieces, envelope in self.levels:
            limit, f = self.lowest(pieces, mode.band_mhz)
            if window_s == INSTANT:
                limit *= _PULSE_TIMES
            if envelope and mode.band_mhz[1] <= _BRIEF_ABOVE_MHZ:
                if not self.has_brief_sources:
                    continue
                envelope = Envelope(1)  # it counts in the sum, but against the whole window's energy
            terms.append(Term(budget, window_s, density, limit * self.scale, "mW/cm2", f, envelope=envelope))
        return tuple(terms)

    def for_device(self, device: Device) -> Rule:
        return replace(
            self,
            portable_is_checked=any(name in device.rules for name in self.portable_rules),
            has_brief_sources=any(mode.band_mhz[1] > _BRIEF_ABOVE_MHZ for mode in device.modes),
        )

    def safe_distance_cm(self, mode: Mode, term: Term) -> float:
        return self.distance_cm(mode) * math.sqrt(term.ratio)

    def field_limits(self, mode: Mode) -> tuple[float, float] | None:
        if not self.fields or not covers(self.fields[0], mode.band_mhz):
            return None
        return lowest(self.fields[0], mode.band_mhz)[0], lowest(self.fields[1], mode.band_mhz)[0]

    def table(self) -> list[list[str]]:
        columns = dict(zip(("E V/m", "H A/m"), self.fields or (), strict=False))
        unit, times = ("mW/cm²", 1.0) if self.scale == 1 else ("W/m²", self.scale / _W_M2)
        for level in self.levels:
            if level.window_s != INSTANT and not level.envelope:
                columns[f"S {unit}, {level.budget}".removesuffix(", ")] = tuple(
                    (start, end, replace(law, factor=times * law.factor))
                    for start, end, law in level.pieces
                    if isinstance(law, Law)
                )
        return limits_table(columns)

    def warnings(self, mode: Mode) -> tuple[str, ...]:
        distance_cm, found = self.distance_cm(mode), []
        if distance_cm < PORTABLE_CM:
            found.append(
                "closer than 20 cm, a device is portable at any frequency (47 CFR 2.1093): SAR governs up "
                "to 6 GHz, and above it power density over far shorter times, 30 s in the 6 GHz band. "
                "Power density is computed as asked, as if the device were not portable"
            )
        if distance_cm < near_field_cm(mode.band_mhz[0]):
            found.append("inside λ/2π, the near field, the far-field formula is used but does not hold")
        return tuple(found if self.portable_is_checked else map(Assumption, found))


def density_mw_cm2(eirp_mw: float, distance_cm: float) -> float:
    return eirp_mw / (4 * math.pi * distance_cm**2)


# 47 CFR 1.1310(e)(1), Table 1, in mW/cm²
_FCC_GENERAL: Pieces = (
    (0.3, 1.34, Law(100)),
    (1.34, 30, Law(180, -2)),
    (30, 300, Law(0.2)),
    (300, 1500, Law(1, 1, 1500)),
    (1500, 100_000, Law(1)),
)
_FCC_OCCUPATIONAL: Pieces = (
    (0.3, 3, Law(100)),
    (3, 30, Law(900, -2)),
    (30, 300, Law(1)),
    (300, 1500, Law(1, 1, 300)),
    (1500, 100_000, Law(5)),
)
# The same table, in V/m and A/m. It gives none above 300 MHz.
_FCC_GENERAL_FIELDS: tuple[Pieces, Pieces] = (
    ((0.3, 1.34, Law(614)), (1.34, 30, Law(824, -1)), (30, 300, Law(27.5))),
    ((0.3, 1.34, Law(1.63)), (1.34, 30, Law(2.19, -1)), (30, 300, Law(0.073))),
)
_FCC_OCCUPATIONAL_FIELDS: tuple[Pieces, Pieces] = (
    ((0.3, 3, Law(614)), (3, 30, Law(1842, -1)), (30, 300, Law(61.4))),
    ((0.3, 3, Law(1.63)), (3, 30, Law(4.89, -1)), (30, 300, Law(0.163))),
)

# Safety Code 6 (2015) reference levels, as RSS-102 adopts them, in W/m². Past 15 GHz the window shrinks.
_ISED_GENERAL: Pieces = (
    (10, 20, Law(2)),
    (20, 48, Law(8.944, -0.5)),
    (48, 300, Law(1.291)),
    (300, 6000, Law(0.02619, 0.6834)),
    (6000, 15_000, Law(10)),
)
_ISED_OCCUPATIONAL: Pieces = (
    (10, 20, Law(10)),
    (20, 48, Law(44.72, -0.5)),
    (48, 100, Law(6.455)),
    (100, 6000, Law(0.6455, 0.5)),
    (6000, 15_000, Law(50)),
)

# 1999/519/EC Annex III, Table 2, in W/m². Past 10 GHz the window shrinks.
_ICNIRP_1998: Pieces = ((10, 400, Law(2)), (400, 2000, Law(1, 1, 200)), (2000, 10_000, Law(10)))

# ICNIRP 2020, Tables 5 (whole body), 6 (local) and 7 (brief), in W/m²
_WHOLE_BODY: Pieces = ((30, 400, Law(2)), (400, 2000, Law(1, 1, 200)), (2000, 300_000, Law(10)))
_LOCAL: Pieces = (
    (30, 400, Law(10)),
    (400, 2000, Law(0.058, 0.86)),
    (2000, 6000, Law(40)),
    (6000, 300_000, Law(55, -0.177, unit_mhz=1000)),
)

_FORMULA = "S = EIRP / (4π R²); ratio = S / limit"

_fcc = DensityRule(
    name="fcc-mpe-general",
    title="FCC limits for maximum permissible exposure, general population (uncontrolled)",
    clause="47 CFR 1.1310, Table 1",
    windows="30 min",
    evidence="legal text",
    caveat="",
    formula=_FORMULA,
    levels=(Level("", 1800, _FCC_GENERAL),),
    scale=1,
    fields=_FCC_GENERAL_FIELDS,
    portable_rules=("fcc-sar", "fcc-sar-exclusion", "fcc-sar-exclusion-limb", "fcc-exemption"),
)
_ised = DensityRule(
    name="ised-mpe-general",
    title="ISED Canada reference levels, general public (uncontrolled environment)",
    clause="RSS-102, Safety Code 6 reference levels",
    windows="6 min",
    evidence="secondary sources",
    caveat="",
    formula=_FORMULA,
    levels=(Level("", 360, _ISED_GENERAL),),
    scale=_W_M2,
    portable_rules=("ised-sar",),
)
_icnirp_1998 = DensityRule(
    name="icnirp1998-general",
    title="ICNIRP 1998 reference levels, general public",
    clause="ICNIRP 1998; 1999/519/EC, Annex III",
    windows="6 min",
    evidence="legal text",
    caveat="the limit within a pulse is from secondary sources",
    formula=f"{_FORMULA}; within a pulse, S ≤ 1000 × limit",
    levels=(Level("", 360, _ICNIRP_1998), Level("within a pulse", INSTANT, _ICNIRP_1998)),
    scale=_W_M2,
    portable_rules=("en62479",),
)
_icnirp_2020 = DensityRule(
    name="icnirp2020-general",
    title="ICNIRP 2020 reference levels, general public",
    clause="ICNIRP 2020, Tables 5 to 7",
    windows="30 min, 6 min, and every shorter interval",
    evidence="secondary sources",
    caveat="the brief-exposure bound and its sum are unchecked",
    formula=f"{_FORMULA}; for t < 360 s, energy ≤ local limit × 360 s × (0.05 + 0.95 √(t / 360 s))",
    levels=(
        Level("whole body", 1800, _WHOLE_BODY),
        Level("local", 360, _LOCAL),
        Level("brief", 360, _LOCAL, Envelope(0.05)),
    ),
    scale=_W_M2,
    portable_rules=("en62479",),
)

RULES = (
    _fcc,
    replace(
        _fcc,
        name="fcc-mpe-occupational",
        title="FCC limits for maximum permissible exposure, occupational (controlled)",
        windows="6 min",
        levels=(Level("", 360, _FCC_OCCUPATIONAL),),
        fields=_FCC_OCCUPATIONAL_FIELDS,
    ),
    _ised,
    replace(
        _ised,
        name="ised-mpe-occupational",
        title="ISED Canada reference levels, controlled environment",
        levels=(Level("", 360, _ISED_OCCUPATIONAL),),
    ),
    _icnirp_1998,
    replace(
        _icnirp_1998,
        name="icnirp1998-occupational",
        clause="ICNIRP 1998",
        title="ICNIRP 1998 reference levels, occupational",
        evidence="secondary sources",
        caveat="",
        scale=5 * _W_M2,
    ),
    _icnirp_2020,
    replace(
        _icnirp_2020,
        name="icnirp2020-occupational",
        title="ICNIRP 2020 reference levels, occupational",
        scale=5 * _W_M2,
    ),
)
