"""From a device file to a `Device`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import Any

from guard.budgets import budgets_of
from guard.compile.plans import check_reserves
from guard.device import DEFAULT, BackoffRow, Device, Mode, Radio, State
from guard.errors import Assumption
from guard.files import bundled
from guard.files.device_faults import read_keys
from guard.files.device_rules import check_band, limits_of, with_options, within_limits
from guard.files.device_schema import DeviceKeys, ModeKeys, RadioKeys, RowKeys, StateKeys
from guard.files.toml import Keys, TomlFile
from guard.units import US_PER_S

_MAX_SPAN_DB = 100

DeviceSource = str | PathLike[str] | Mapping[str, Any]


def load_device(
    source: DeviceSource, *, distance_cm: float | None = None, rules: Sequence[str] | None = None
) -> Device:
    """Read a device from a path, a bundled name, or a dictionary with the keys of a file.

    `distance_cm` replaces the distance of the device and of its modes, and `rules` its rules.
    Raises InputError if anything is wrong.
    """
    return parse_device(read_device_file(source), distance_cm=distance_cm, rules=rules)


def read_device_file(source: DeviceSource) -> TomlFile:
    if isinstance(source, Mapping):
        return TomlFile.of(source, "device")
    return TomlFile.read(bundled.find("devices", source), source)


def parse_device(
    file: TomlFile,
    *,
    distance_cm: float | None = None,
    rules: Sequence[str] | None = None,
    max_cases: float = math.inf,
) -> Device:
    keys = read_keys(file, rules, distance_cm)
    limits = limits_of(file, keys, replaced=bool(rules))
    radios = {
        name: within_limits(file, _radio(file, name, radio, keys.distance_cm), limits)
        for name, radio in keys.radios.items()
    }
    _check_names(file, keys, radios)
    if keys.store_writes_per_day and "store_writes" in keys.model_fields_set:
        raise file.error(["store_writes_per_day"], "store_writes is set too", "Keep one of the two.")
    device = Device(
        name=keys.name or file.name.replace("\\", "/").rpartition("/")[2].removesuffix(".toml"),
        file=file.name,
        rules=tuple(dict.fromkeys([*keys.rules, *keys.limits])),
        exclusive=tuple(tuple(group) for group in keys.exclusive),
        window_s=keys.window_s,
        clock_ppm=keys.clock_ppm,
        store_writes=keys.store_writes,
        radios=radios,
        states={DEFAULT: State(DEFAULT), **{n: _state(file, n, s, radios) for n, s in keys.states.items()}},
        warnings=(
            *map(Assumption, keys.assumptions),
            *(radio.one_mode_assumption for radio in radios.values() if radio.assumes_one_mode),
            *_misread_filing(file, keys),
        ),
        source=file,
        states_store_writes="store_writes" in keys.model_fields_set,
        store_writes_per_day=keys.store_writes_per_day,
        slots_per_window=keys.slots_per_window,
        boot_spent=keys.boot_spent,
        boot_state=keys.boot_state,
        limits=limits,
        filing=keys.filing.model_dump(exclude_defaults=True) if keys.filing else {},
    )
    device = with_options(device, distance_cm, rules, max_cases)
    # A what-if distance or rule may be evaluated and audited even where no guard could keep the reserves.
    if distance_cm is None and not rules:
        check_reserves(device, budgets_of(device))
    return device


def _misread_filing(file: TomlFile, keys: DeviceKeys) -> list[str]:
    if not file.code_page or not keys.filing or keys.filing.model_dump_json().isascii():
        return []
    return [f"the file is not Unicode, so [filing] was read as {file.code_page}. Check it, or save as UTF-8"]


def _table(file: TomlFile, place: Keys, rows: list[RowKeys]) -> tuple[BackoffRow, ...]:
    for index, (before, row) in enumerate(pairwise(rows), 1):
        if row.used <= before.used or row.db < before.db:
            fix = "From row to row, let `used` rise and never let `db` fall."
            raise file.error([*place, index], "the row is out of order", fix)
    return tuple(BackoffRow(row.used, row.db) for row in rows)


def _radio(file: TomlFile, name: str, keys: RadioKeys, default_cm: float | None) -> Radio:
    if keys.period_ms and keys.min_gap_ms:
        cause = "a chip that is capped once a period times its own frames, so the guard cannot keep a gap"
        raise file.error(["radios", name, "min_gap_ms"], cause, "Remove min_gap_ms or period_ms.")
    modes = {}
    for mode_name, own in (keys.modes or {DEFAULT: ModeKeys()}).items():
        place = ["radios", name, "modes", mode_name] if keys.modes else ["radios", name]
        merged = keys.model_copy(update=own.model_dump(exclude_none=True))
        mode = _mode(file, place, name, mode_name, merged)
        check_band(file, place, keys.kind, mode)
        modes[mode_name] = replace(mode, distance_cm=mode.distance_cm or default_cm)
    max_burst_ms = keys.max_burst_ms or (3000 if keys.kind == "srd" else 20)
    return Radio(
        name=name,
        kind=keys.kind,
        reserve=keys.reserve,
        max_burst_us=round(max_burst_ms * 1000),
        backoff=_table(file, ["radios", name, "backoff"], keys.backoff),
        hysteresis=keys.hysteresis,
        antenna_group=keys.antenna_group,
        modes=modes,
        period_us=round(keys.period_ms * 1000) if keys.period_ms else None,
        min_gap_us=math.ceil(round(keys.min_gap_ms * 1000, 6)),
        backoff_yields=keys.backoff_yields,
        states_max_burst=keys.max_burst_ms is not None,
        assumes_one_mode=keys.assumes_one_mode,
        steady_us=round(keys.steady_s * US_PER_S),
    )


def _mode(file: TomlFile, place: Keys, radio: str, name: str, keys: ModeKeys) -> Mode:
    assert keys.band_mhz is not None  # `read_keys` has seen to both
    assert keys.power_dbm is not None
    # A mode uses those of its radio's levels that lie within its own range.
    levels_dbm = sorted({dbm for dbm in keys.levels_dbm or () if dbm <= keys.power_dbm}, reverse=True)
    min_power_dbm = keys.min_power_dbm
    if min_power_dbm is None:
        min_power_dbm = levels_dbm[-1] if levels_dbm else keys.power_dbm - 20
        if keys.floor_dbm is not None:
            min_power_dbm = min(min_power_dbm, keys.floor_dbm)
    if not 0 <= keys.power_dbm - min_power_dbm <= _MAX_SPAN_DB:
        raise file.error(
            [*place, "min_power_dbm"],
            f"{min_power_dbm:g} does not fit power_dbm = {keys.power_dbm:g}",
            f"Keep it at or below power_dbm, by at most {_MAX_SPAN_DB} dB.",
        )
    levels_dbm = [dbm for dbm in levels_dbm if dbm >= min_power_dbm]
    if keys.levels_dbm and not levels_dbm:
        fix = "Add a level in that range, or widen the range."
        cause = f"no level lies from min_power_dbm = {min_power_dbm:g} to power_dbm = {keys.power_dbm:g}"
        raise file.error([*place, "levels_dbm"], cause, fix)
    mode = Mode(
        radio=radio,
        name=name,
        band_mhz=(keys.band_mhz[0], keys.band_mhz[1]),
        power_dbm=keys.power_dbm,
        min_power_dbm=min_power_dbm,
        tolerance_db=keys.tolerance_db or 0.0,
        gain_dbi=keys.gain_dbi or 0.0,
        distance_cm=keys.distance_cm,
        plimit_dbm=keys.plimit_dbm,
        floor_dbm=keys.floor_dbm,
        levels_dbm=tuple(levels_dbm),
        duty_cycle=keys.duty_cycle or 1,
        cable_loss_db=keys.cable_loss_db or 0,
        bandwidth_khz=keys.bandwidth_khz,
        srd_option=keys.srd_option,
        states_gain=keys.gain_dbi is not None,
    )
    _check_floor(file, [*place, "floor_dbm"], mode)
    return mode


def _check_floor(file: TomlFile, place: Keys, mode: Mode) -> None:
    """A floor above the mode's power is that power, so that a radio's floor can serve all its modes."""
    lowest_dbm = min(mode.levels_dbm, default=mode.min_power_dbm)
    if mode.floor_dbm is not None and mode.floor_dbm < lowest_dbm:
        cause = f"{mode.floor_dbm:g} dBm is under the lowest power of {mode.key}, {lowest_dbm:g} dBm"
        raise file.error(place, cause, "Raise the floor, or let the radio go lower.")


def _check_names(file: TomlFile, keys: DeviceKeys, radios: dict[str, Radio]) -> None:
    for group in keys.exclusive:
        for name in group:
            file.check_known(["exclusive"], "radio", name, radios)
        if len(set(group)) < len(group):
            raise file.error(["exclusive"], "a group names a radio twice", "Name each radio once per group.")
    [(key, count)] = Counter(mode.key for r in radios.values() for mode in r.modes.values()).most_common(1)
    if count > 1:
        raise file.error(["radios"], f"two modes are both called '{key}'", "Rename one of them.")
    if DEFAULT in keys.states:
        raise file.error(
            ["states", DEFAULT], "the top of the file is the default state", "Rename this state."
        )
    file.check_known(["boot_state"], "state", keys.boot_state or DEFAULT, [DEFAULT, *keys.states])
    reserved = sum(radio.reserve for radio in radios.values())
    if reserved >= 1:
        largest = max(radios.values(), key=lambda radio: radio.reserve)
        raise file.error(
            ["radios", largest.name, "reserve"],
            f"the reserves add up to {reserved:g}, and cannot fit",
            "Lower them until their sum is under 1.",
        )


def _state(file: TomlFile, name: str, keys: StateKeys, radios: dict[str, Radio]) -> State:
    place = ["states", name]
    for radio in keys.backoff:
        file.check_known([*place, "backoff"], "radio", radio, radios)
    state = State(
        name,
        keys.distance_cm,
        _by_mode(file, [*place, "plimit_dbm"], keys.plimit_dbm, radios),
        _by_mode(file, [*place, "floor_dbm"], keys.floor_dbm, radios),
        {radio: _table(file, [*place, "backoff", radio], rows) for radio, rows in keys.backoff.items()},
    )
    for radio_of in radios.values():
        for mode in radio_of.modes.values():
            _check_floor(file, [*place, "floor_dbm"], state.apply(mode))
    return state


def _by_mode(file: TomlFile, place: Keys, given: object, radios: dict[str, Radio]) -> dict[str, float]:
    """A power is one number, or a table by radio, by "radio/mode", or by radio and then mode."""
    by_radio = {radio.name: [mode.key for mode in radio.modes.values()] for radio in radios.values()}
    targets = {key: [key] for modes in by_radio.values() for key in modes} | by_radio
    if not isinstance(given, dict):
        given = {} if given is None else dict.fromkeys(radios, given)
    flat: dict[str, Any] = {}
    for target, value in given.items():
        flat |= {f"{target}/{m}": v for m, v in value.items()} if isinstance(value, dict) else {target: value}
    powers_dbm: dict[str, float] = {}
    for target in sorted(flat, key=lambda target: target not in radios):  # a mode wins over its radio
        value = flat[target]
        file.check_known(place, "radio or mode", target, targets)
        if type(value) not in (int, float) or not -100 <= value <= 90:
            raise file.error(place, f"{value!r:.80} is not allowed", "Give a power from -100 to 90 dBm.")
        powers_dbm |= dict.fromkeys(targets[target], float(value))
    return powers_dbm
