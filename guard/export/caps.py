"""Static caps at which sending without pause complies, in every state, with no guard."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import mul
from typing import NamedTuple

from guard.budgets import brief_list, budgets_of, cap_step, capping_rule
from guard.combinations import worst_combination
from guard.device import DEFAULT, Device, Mode
from guard.errors import Assumption, InputError, require_known
from guard.export.targets import ESP_IDF, ESP_LOWEST_CONFIG_DBM, NRF7002, Range, Target
from guard.rules.base import LIMIT, format_band
from guard.units import NOISE_DB, STEP_DB, from_db, steps_down, to_db

_DEEPEST_STEPS = 800  # from the highest power that a file may hold to the lowest

_Slot = tuple[str, Range]  # one range of one radio's chip
_Levels = dict[_Slot, int]  # index into the target's levels


@dataclass(frozen=True)
class Caps:
    device: Device
    target: Target
    chains: int
    caps_dbm: dict[str, dict[Range, float]]  # by radio, for every range of its chip; nominal, and per chain
    from_table: bool
    peaks: dict[str, float]  # by rule, at 100% duty, with the caps as rounded
    warnings: list[str]

    @property
    def uncontrolled(self) -> list[str]:
        return [name for name in self.device.radios if name not in self.caps_dbm]


class _Sum(NamedTuple):
    ratio: float
    rule: str
    where: str


def static_caps(
    device: Device, target: Target, radios: Sequence[str] = (), chains: int | None = None
) -> Caps:
    """Cap `radios`, by default all WiFi radios. The others count at full power.

    Raises InputError if the target does not cover a band, or cannot go low enough.
    """
    chip = _Chip(device, target, _controlled(device, radios), chains or 1)
    warnings: list[str] = []
    table = chip.levels_from_table()
    from_table = table is not None and chip.peak(table) <= LIMIT
    levels = table if table is not None and from_table else chip.lowered_alike()
    if not from_table and any(device.radios[name].backoff for name in chip.radios):
        reason = "need a guard" if table is None else "would be over the limit on this target"
        warnings.append(f"the file's back-off tables {reason}, so they were not used")
    elif from_table and (raised := chip.above_table(levels)):
        warnings.append(f"{brief_list(raised)}: the table asks for less than the lowest power, which is used")
    caps_dbm = {name: _caps_dbm(name, target, levels) for name in chip.radios}
    warnings += _target_warnings(target, caps_dbm, len(levels), chains)
    warnings += [*_airtime_warnings(device), *target.caveats]
    peaks: dict[str, float] = {}
    for total in chip.sums(levels):
        peaks[total.rule] = max(total.ratio, peaks.get(total.rule, 0))
    return Caps(device, target, chains or 1, caps_dbm, from_table, peaks, warnings)


def _caps_dbm(name: str, target: Target, levels: _Levels) -> dict[Range, float]:
    """The file says nothing of exposure in a range with no mode, but a range left out is unlimited.

    It stays under the other radios' caps there, in case they are one chip after all.
    """
    caps_dbm = {}
    uses_optional = any(radio == name and r.name in target.optional_ranges for radio, r in levels)
    for r in target.ranges:
        if uses_optional or r.name not in target.optional_ranges:
            lowest = min(level for (radio, other), level in levels.items() if radio == name or other == r)
            caps_dbm[r] = target.levels_dbm[levels.get((name, r), lowest)]
    return caps_dbm


def _target_warnings(
    target: Target, caps_dbm: dict[str, dict[Range, float]], ranges_in_use: int, chains: int | None
) -> Iterator[str]:
    if ranges_in_use < sum(map(len, caps_dbm.values())):
        yield Assumption("a range with no mode gets the radio's lowest cap, and is taken to be out of use")
    if narrow := brief_list([name for name, own in caps_dbm.items() if len(own) < len(target.ranges)]):
        yield Assumption(
            f"{narrow}: 5 GHz has no mode and gets no cap, so that the overlay builds for an nRF7001. "
            f"If the chip has that band, cap it with --format {NRF7002.name}"
        )
    if target.may_cap_each_chain and chains is None:
        yield Assumption(
            "one transmit chain is assumed. The driver may apply a cap to each chain, which with two is "
            "3 dB too much: give --chains"
        )
    if target is ESP_IDF:
        yield _until_the_call(min(dbm for own in caps_dbm.values() for dbm in own.values()))


def _controlled(device: Device, asked: Sequence[str]) -> list[str]:
    wifi = [name for name, radio in device.radios.items() if radio.kind == "wifi"]
    if not wifi:
        raise InputError("has no WiFi radio to cap", "Export its tables as csv or json.", device.file)
    for name in asked:
        require_known(name, wifi, f"'{name}' is no WiFi radio", device.file, "--radio")
    return [name for name in wifi if name in asked or not asked]


def _until_the_call(cap_dbm: float) -> str:
    """ESP-IDF takes a cap only once WiFi has started."""
    option = "CONFIG_ESP_PHY_MAX_WIFI_TX_POWER"
    if cap_dbm >= ESP_LOWEST_CONFIG_DBM:
        return f"until the call, only {option} limits the power: set that to {math.floor(cap_dbm)}"
    return Assumption(
        f"{option} goes no lower than {ESP_LOWEST_CONFIG_DBM} dBm, so nothing is taken to be sent before the "
        "call. Start WiFi as a station, make the call, and only then scan, connect or become an access point"
    )


def _airtime_warnings(device: Device) -> Iterator[str]:
    for budget in budgets_of(device):
        if budget.is_airtime:
            radios = brief_list(sorted({device.modes[mode].radio for _, mode in budget.terms}))
            yield Assumption(
                f"{radios}: no WiFi cap holds {budget.label}, so the radio must keep that duty cycle itself"
            )


def _sent_dbm(mode: Mode, cap_dbm: float) -> float:
    """The most that a mode sends under a cap. A radio may meet a cap between two levels with the higher."""
    levels_dbm = mode.levels_dbm or (min(cap_dbm, mode.power_dbm),)
    return min((dbm for dbm in levels_dbm if dbm >= cap_dbm - NOISE_DB), default=levels_dbm[0])


class _Chip:
    """A device's controlled radios, each on a chip of its own."""

    def __init__(self, device: Device, target: Target, radios: list[str], chains: int) -> None:
        self.radios = radios
        self._device = device
        self._target = target
        self._totals_dbm = [level_dbm + to_db(chains) for level_dbm in target.levels_dbm]
        self._slots = [self._slots_of(mode) if mode.radio in radios else [] for mode in device.modes]
        self._modes: dict[_Slot, list[Mode]] = {}
        for mode, slots in zip(device.modes, self._slots, strict=True):
            for slot in slots:
                self._modes.setdefault(slot, []).append(mode)
        self._tops = {
            slot: self._round_down(max(_sent_dbm(mode, math.inf) for mode in modes))
            for slot, modes in self._modes.items()
        }
        for index in range(len(device.modes)):
            self._keep_under_cap(index)
        self._floors = {
            slot: min(max(map(self._lowest, modes)), self._tops[slot]) for slot, modes in self._modes.items()
        }
        self._ratios = [
            (budget.rule, budget.label + ("" if state == DEFAULT else f" in state {state}"), ratios)
            for budget in budgets_of(device)
            if not budget.is_airtime
            for index, state in enumerate(device.states)
            if any(ratios := budget.ratios(device, index))
        ]

    def sums(self, levels: _Levels) -> list[_Sum]:
        """A mode may sit in whichever of its ranges has the highest cap, up to its own full power."""
        caps_dbm = (
            max((self._totals_dbm[levels[s]] for s in slots), default=math.inf) for slots in self._slots
        )
        shares = [
            from_db(_sent_dbm(mode, cap_dbm) - mode.power_dbm)
            for mode, cap_dbm in zip(self._device.modes, caps_dbm, strict=True)
        ]
        return self._sums_at(shares)

    def peak(self, levels: _Levels) -> float:
        return max((total.ratio for total in self.sums(levels)), default=0)

    def levels_from_table(self) -> _Levels | None:
        """None unless the radios' tables are static caps."""
        rows = [row for name in self.radios for row in self._device.radios[name].backoff]
        if not rows or any(row.used for row in rows):
            return None
        return {slot: self._settable(slot, self._table_dbm(slot)) for slot in self._modes}

    def above_table(self, levels: _Levels) -> list[str]:
        above = (
            slot[0]
            for slot, level in levels.items()
            if self._device.radios[slot[0]].backoff
            and self._totals_dbm[level] > self._table_dbm(slot) + NOISE_DB
        )
        return list(dict.fromkeys(above))

    def lowered_alike(self) -> _Levels:
        """By the fewest dB that comply once rounded. A range that has no part in the peak is raised again."""
        steps = bisect_left(range(_DEEPEST_STEPS), True, key=lambda n: self.peak(self._lowered(n)) <= LIMIT)
        levels = self._lowered(steps)
        peak = self.peak(levels)
        if peak > LIMIT:
            raise self._too_high(levels)
        for slot in levels:
            levels[slot] = self._highest(levels, slot, peak)
        return levels

    def _sums_at(self, shares: Sequence[float]) -> list[_Sum]:
        """With each mode at that share of its full power."""
        return [
            _Sum(worst_combination(self._device, list(map(mul, ratios, shares)))[0], rule, where)
            for rule, where, ratios in self._ratios
        ]

    def _keep_under_cap(self, index: int) -> None:
        """Some rules also limit the power of each single transmission."""
        device, mode, slots = self._device, self._device.modes[index], self._slots[index]
        key = max(((state, index) for state in range(len(device.states))), key=lambda k: cap_step(device, k))
        allowed_dbm = mode.power_dbm - STEP_DB * cap_step(device, key) + NOISE_DB
        if _sent_dbm(mode, math.inf) <= allowed_dbm:
            return
        level = bisect_right(self._totals_dbm, allowed_dbm, key=lambda dbm: _sent_dbm(mode, dbm)) - 1
        if level < 0 or not slots:
            cause = (
                f"{capping_rule(device, key)} allows at most {allowed_dbm:.2f} dBm, "
                f"and {self._target.name} cannot hold it to that"
            )
            raise InputError(cause, "Lower its power_dbm, or run the guard.", device.file, mode.key)
        for slot in slots:
            self._tops[slot] = min(self._tops[slot], level)

    def _lowered(self, steps: int) -> _Levels:
        return {
            slot: self._settable(slot, max(mode.power_dbm for mode in modes) - steps * STEP_DB)
            for slot, modes in self._modes.items()
        }

    def _settable(self, slot: _Slot, power_dbm: float) -> int:
        """The cap for that power, or for the next lower that the slot's strongest mode can set."""
        levels_dbm = max(self._modes[slot], key=lambda mode: mode.power_dbm).levels_dbm
        power_dbm = next((dbm for dbm in levels_dbm if dbm <= power_dbm + NOISE_DB), power_dbm)
        return min(max(self._round_down(power_dbm), self._floors[slot]), self._tops[slot])

    def _lowest(self, mode: Mode) -> int:
        if mode.levels_dbm:
            return self._round_down(mode.levels_dbm[-1])
        return bisect_left(self._totals_dbm, mode.min_power_dbm - NOISE_DB)

    def _highest(self, levels: _Levels, slot: _Slot, peak: float) -> int:
        higher = range(levels[slot] + 1, self._tops[slot] + 1)
        return levels[slot] + bisect_left(higher, True, key=lambda up: self.peak(levels | {slot: up}) > peak)

    def _table_dbm(self, slot: _Slot) -> float:
        """One cap must lower every mode in the range by the table's figure."""
        db = STEP_DB * max((steps_down(row.db) for row in self._device.radios[slot[0]].backoff), default=0)
        powers_dbm = [mode.power_dbm for mode in self._modes[slot]]
        return min(powers_dbm) - db if db else max(powers_dbm)

    def _round_down(self, power_dbm: float) -> int:
        """The lowest level if there is none below. The check of the rules decides whether that will do."""
        return max(bisect_right(self._totals_dbm, power_dbm + NOISE_DB) - 1, 0)

    def _slots_of(self, mode: Mode) -> list[_Slot]:
        target, (low_mhz, high_mhz) = self._target, mode.band_mhz
        slots = [(mode.radio, r) for r in target.ranges if r.touches(mode.band_mhz)]
        if not slots or not any(start <= low_mhz and high_mhz <= end for start, end in target.spans_mhz):
            covered = ", ".join(format_band(r.band_mhz) for r in target.ranges)
            raise InputError(
                f"{target.name} does not cover {format_band(mode.band_mhz)} MHz, only {covered}",
                "Choose another format, or name the radios that are such a chip with --radio.",
                self._device.file,
                mode.key,
            )
        return slots

    def _too_high(self, floors: _Levels) -> InputError:
        worst = max(self.sums(floors))
        others = [name for name in self._device.radios if name not in self.radios]
        alone = max(self._sums_at([not slots for slots in self._slots])).ratio
        if alone >= 1:
            cause = (
                f"no cap can comply: {brief_list(others)}, which {self._target.name} does not control here, "
                f"would at full power reach {alone:.1%} of a limit with no other radio sending"
            )
            fix = "Lower their power_dbm, and hold them to it by their own means; or run the guard."
            return InputError(cause, fix, self._device.file)
        lowest = {
            slot[0]: f"{slot[0]} at {self._target.levels_dbm[level]:g} dBm"
            for slot, level in sorted(floors.items(), key=lambda entry: entry[1])
        }
        by_file = any(floors.values())
        has_levels = any(mode.levels_dbm for modes in self._modes.values() for mode in modes)
        key = "levels_dbm" if has_levels else "min_power_dbm"
        cause = (
            f"{self._target.name} cannot go low enough: with {brief_list(list(lowest.values()))}, "
            f"the lowest that {f'{key} allows' if by_file else 'it has'}, "
            f"100% duty reaches {worst.ratio:.1%} of {worst.where}"
        )
        first = f"Lower {key} if the radio can go lower" if by_file else "Lower the antenna gain"
        return InputError(cause, f"{first}, raise the distance, or run the guard.", self._device.file)
