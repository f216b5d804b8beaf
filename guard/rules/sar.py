"""Time-averaged SAR, from the measured power at which a mode reaches its SAR design target."""

import re
import unicodedata
from dataclasses import dataclass, replace

from guard.device import Device, Mode
from guard.errors import Assumption, InputError, key_path
from guard.rules.base import Pieces, Rule, Term, format_band
from guard.units import from_db

_RANGE: Pieces = ((0.1, 7125, lambda f: 1),)  # to the top of the 6 GHz band
_SIX_GHZ_FROM_MHZ = 5925
_SPACING = re.compile(r"(?!(?<=\d).\d)[\s_.\-\u200b-\u2015]")  # but "1.1" is not "11"

FCC_WINDOWS_S = ((0, 100), (3000, 60), (_SIX_GHZ_FROM_MHZ, 30))  # from MHz, window


@dataclass(frozen=True)
class SarRule(Rule):
    windows_s: tuple[tuple[float, float], ...]  # from MHz, window

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        _, f = self.lowest(_RANGE, mode.band_mhz)
        if mode.plimit_dbm is None:
            raise InputError(
                f"{self.name} needs plimit_dbm",
                "Add the conducted power that reaches the SAR design target when sent without pause.",
            )
        window_s = self._window_s(mode)
        # A radio in no group is not known to be far from any antenna, so it counts in every group.
        own = device.radios[mode.radio].antenna_group
        named = sorted({radio.antenna_group for radio in device.radios.values() if radio.antenna_group})
        term = Term("", window_s, mode.conducted_mw, from_db(mode.plimit_dbm), "mW", f)
        return tuple(term._replace(budget=group) for group in ([own] if own else named or [""]))

    def for_device(self, device: Device) -> Rule:
        """Refuses two spellings of one antenna group, as each would get a whole budget."""
        spellings: dict[str, str] = {}
        for radio in device.radios.values():
            if group := radio.antenna_group:
                plain = _SPACING.sub("", unicodedata.normalize("NFKC", group).casefold())
                if (other := spellings.setdefault(plain, group)) != group:
                    raise InputError(
                        f"the antenna groups '{other}' and '{group}' differ only in case or spacing",
                        "Spell them alike if they are one group, or else give them clearly different names.",
                        device.file,
                        key_path(("radios", radio.name, "antenna_group")),
                    )
        return self

    def uses_gain(self, mode: Mode) -> bool:
        return False  # the measured plimit_dbm already includes the antenna

    def warnings(self, mode: Mode) -> tuple[str, ...]:
        if mode.band_mhz[1] <= _SIX_GHZ_FROM_MHZ and mode.band_mhz[0] < _SIX_GHZ_FROM_MHZ:
            return ()
        return (
            Assumption(
                "in the 6 GHz band, plimit_dbm is taken to be the lower of the power that reaches the SAR "
                "target and the power that reaches the power-density target"
            ),
        )

    def _window_s(self, mode: Mode) -> float:
        low_mhz, high_mhz = mode.band_mhz
        for from_mhz, _ in self.windows_s:
            if low_mhz < from_mhz < high_mhz:
                raise InputError(
                    f"band_mhz {format_band(mode.band_mhz)} crosses {from_mhz:g} MHz, "
                    f"where the window of {self.name} changes",
                    "Split the mode in two at that frequency.",
                )
        return next(window_s for from_mhz, window_s in reversed(self.windows_s) if from_mhz <= low_mhz)


_fcc = SarRule(
    name="fcc-sar",
    title="FCC time-averaged specific absorption rate (SAR)",
    clause="47 CFR 2.1093; windows as in the Linux rtw89 driver",
    windows="100 s; 60 s from 3 GHz; 30 s from 5925 MHz",
    evidence="secondary sources",
    caveat="what plimit_dbm must cover from 5925 MHz is unchecked",
    formula="ratio = conducted power / Plimit",
    windows_s=FCC_WINDOWS_S,
)
_ised = replace(
    _fcc,
    name="ised-sar",
    title="ISED Canada time-averaged specific absorption rate (SAR)",
    clause="RSS-102, time-averaged SAR",
    windows="6 min",
    windows_s=((0, 360),),
)

RULES = (_fcc, _ised)
