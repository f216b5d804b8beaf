"""Which rules hold for a device, at what distance, and what they must then take on trust."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from guard.budgets import brief_list, budgets_of
from guard.device import Device, Kind, Limit, Mode, Radio
from guard.errors import Assumption, InputError, require_known
from guard.files.device_schema import DeviceKeys, LimitKeys
from guard.files.toml import Keys, TomlFile
from guard.rules import RULES, rule_of, srd
from guard.rules.base import TIMING_RULES, format_band

_BANDS_GHZ = ((0.7, 1), (2.4, 2.5), (3.6, 7.125), (45, 71))  # of WiFi and Bluetooth
_LOWEST_WIFI_MHZ = 300
_NERVES_UNDER_MHZ = 10


def with_options(
    device: Device, distance_cm: float | None, rules: Sequence[str] | None, max_cases: float = math.inf
) -> Device:
    """The device at another distance or under other rules. Raises InputError if a rule cannot be applied.

    Its own limits hold under any rules. `max_cases` bounds its modes, times its states, times its rules.
    """
    changed = device
    if distance_cm is not None:
        if not 0.01 <= distance_cm <= 1e6:
            raise InputError(
                f"{distance_cm:g} cm is no distance", "Give 0.01 cm to 10 km.", place="--distance"
            )
        changed = changed.with_modes(lambda mode: replace(mode, distance_cm=distance_cm))
        changed = replace(changed, given_distance_cm=distance_cm)
    if rules:
        known = [*RULES, *device.limits]
        for rule in rules:
            require_known(rule, known, f"unknown rule '{rule}'", place="--rule")
        changed = replace(changed, rules=tuple(dict.fromkeys([*rules, *device.limits])))
    _check_size(changed, max_cases)
    stale = set(_warnings(device))
    warnings = (*(warning for warning in device.warnings if warning not in stale), *_warnings(changed))
    if warnings != device.warnings:
        changed = replace(changed, warnings=warnings)
    budgets_of(changed)  # for its errors
    return changed


def limits_of(file: TomlFile, keys: DeviceKeys, replaced: bool) -> dict[str, Limit]:
    """The file's own limits. Checks its `rules` too, unless an option has `replaced` them."""
    for rule in () if replaced else keys.rules:
        file.check_known(["rules"], "rule", rule, [*RULES, *keys.limits])
    return {name: _limit(file, name, limit, keys) for name, limit in keys.limits.items()}


def _limit(file: TomlFile, name: str, limit: LimitKeys, keys: DeviceKeys) -> Limit:
    place = ["limits", name]
    if name.casefold() in (*RULES, *TIMING_RULES) or "," in name or name != name.strip():
        fix = "Give the limit a name that no rule has, with no comma and no space at either end."
        raise file.error(place, f"'{name}' cannot name a limit", fix)
    is_average = bool(limit.duty or limit.mean_eirp_mw)
    if limit.duty and limit.mean_eirp_mw:
        raise file.error(place, "it has both duty and mean_eirp_mw", "Write two limits.")
    if is_average and not limit.window_s:
        raise file.error([*place, "window_s"], "is missing", "Add it.")
    if not is_average and (limit.window_s or not (limit.max_eirp_mw or limit.max_burst_ms)):
        fix = "Give one of the two. With no window_s, max_eirp_mw or max_burst_ms may stand alone."
        raise file.error(place, "it has neither duty nor mean_eirp_mw", fix)
    for radio in limit.radios or ():
        file.check_known([*place, "radios"], "radio", radio, keys.radios)
    burst_us = math.floor(round(limit.max_burst_ms * 1000, 6)) if limit.max_burst_ms else None
    radios = tuple(limit.radios or ())
    return Limit(limit.window_s, limit.duty, limit.mean_eirp_mw, radios, limit.max_eirp_mw, burst_us)


def within_limits(file: TomlFile, radio: Radio, limits: dict[str, Limit]) -> Radio:
    """The radio with bursts that are no longer than any limit allows, so that the guard keeps to that."""
    for name, limit in limits.items():
        if limit.max_burst_us and limit.concerns(radio.name):
            if (radio.period_us or 0) > limit.max_burst_us:
                cause = f"a grant lasts a whole period, which is longer than the max_burst_ms of '{name}'"
                raise file.error(["radios", radio.name, "period_ms"], cause, "Shorten the period.")
            radio = replace(radio, max_burst_us=min(radio.max_burst_us, limit.max_burst_us))
    return radio


def check_band(file: TomlFile, place: Keys, kind: Kind, mode: Mode) -> None:
    """Most rules are far more lenient at a few MHz, so a slip of the unit would pass for compliance."""
    low_mhz, high_mhz = mode.band_mhz
    if kind != "srd" and low_mhz < _LOWEST_WIFI_MHZ:
        band, name = format_band(mode.band_mhz), "WiFi" if kind == "wifi" else "Bluetooth"
        cause = f"no {name} is at {band} MHz"
        fix = 'Give the channels in MHz, such as [2412, 2462], or for another radio kind = "srd".'
        if any(low <= low_mhz <= high_mhz <= high for low, high in _BANDS_GHZ):
            cause = f"{band} looks like GHz, as no {name} is at {band} MHz"
            if low_mhz % 1:  # a whole number names a band or a channel, and is no frequency
                fix = f"Write it in MHz: {format_band((1000 * low_mhz, 1000 * high_mhz))}."
        raise file.error([*place, "band_mhz"], cause, fix)
    if mode.occupied_mhz[0] <= 0:
        cause = f"{mode.bandwidth_khz:g} kHz is too wide for {format_band(mode.band_mhz)} MHz"
        raise file.error([*place, "bandwidth_khz"], cause, "Check that it is in kHz, and the band in MHz.")
    if mode.srd_option:
        file.check_known([*place, "srd_option"], "option", mode.srd_option, srd.OPTIONS)


def _check_size(device: Device, max_cases: float) -> None:
    modes, states, rules = len(device.modes), len(device.states), len(device.rules)
    if modes * states * rules > max_cases:
        raise InputError(
            f"modes × states × rules is {modes:,} × {states} × {rules}, over the limit of {max_cases:,}",
            "Take fewer rules at a time with --rule, or merge modes that share a band and a power.",
            device.file,
        )


def _warnings(device: Device) -> Iterator[str]:
    """Those that depend on the rules or the distance, and so are made anew when either changes."""
    rules = [rule_of(device, name) for name in device.rules if name in RULES or name in device.limits]
    no_gain = {
        mode.radio: None
        for mode in device.modes
        if not mode.states_gain and any(rule.uses_gain(mode) for rule in rules)
    }
    if no_gain:
        yield Assumption(f"{brief_list(list(no_gain))}: no gain_dbi is given, so 0 dBi is assumed")
    if low := brief_list([mode.key for mode in device.modes if mode.band_mhz[0] < _NERVES_UNDER_MHZ]):
        yield f"{low}: band_mhz is under 10 MHz. If you meant GHz, multiply it by 1000"
        if any(rule.is_exposure for rule in rules):
            yield Assumption(
                f"{low}: under 10 MHz, nerve stimulation needs its own assessment, whatever the power. "
                "None is made here, and it is taken to pass"
            )
    if given_cm := device.given_distance_cm:
        own = {state.name: state.distance_cm for state in device.states.values() if state.distance_cm}
        if own:
            warning = f"{brief_list(list(own))}: a state keeps its own distance, not {given_cm:g} cm"
            yield Assumption(warning) if max(own.values()) > given_cm else warning
