"""The keys of a device file, or else all that is wrong with them at once."""

from collections.abc import Iterator, Sequence
from typing import Any

from guard.errors import InputError
from guard.files.device_schema import DeviceKeys
from guard.files.toml import UNKNOWN_KEY, TomlFile, together
from guard.rules import RULES

_EXAMPLE = "`txguard devices wifi-ble-node` prints a whole file to start from."


def read_keys(file: TomlFile, rules: Sequence[str] | None, distance_cm: float | None) -> DeviceKeys:
    """`rules` and `distance_cm` are the options that stand in for the file's."""
    if not file.data:
        raise InputError("describes no device", _EXAMPLE, file.name)
    faults = file.faults(DeviceKeys)
    if not any(fault.cause == UNKNOWN_KEY for fault in faults):
        faults += _lacking(file, rules, distance_cm)
    if faults:
        is_unfinished = any("is missing" in fault.cause for fault in faults)
        raise together(faults, _EXAMPLE if is_unfinished else "")
    return file.validate(DeviceKeys)


def _lacking(file: TomlFile, rules: Sequence[str] | None, distance_cm: float | None) -> Iterator[InputError]:
    """The keys that may stand in several places, and stand in none."""
    named = rules or file.data.get("rules")
    if not (named or file.data.get("limits")):
        fix = 'Name one, as in rules = ["fcc-mpe-general"], or state a limit of your own in [limits.NAME].'
        yield file.error(["rules"], "is empty" if "rules" in file.data else "is missing", fix)
    has_distance = distance_cm is not None or "distance_cm" in file.data
    for name, radio in _tables(file.data, "radios").items():
        modes = [(["modes", mode], own) for mode, own in _tables(radio, "modes").items()]
        for place, own in modes or [([], {})]:
            has_distance |= "distance_cm" in radio | own
            for key in ("band_mhz", "power_dbm"):
                if key not in radio | own:
                    fix = "Set it for the mode, or for its radio."
                    yield file.error(["radios", name, *place], f"{key} is missing", fix)
    for name, rule in RULES.items():
        if not has_distance and isinstance(named, list | tuple) and name in named and rule.falloff != "none":
            yield file.error(["distance_cm"], f"{name} needs a distance", "Set it at the top of the file.")
            return


def _tables(table: dict[str, Any], key: str) -> dict[str, dict[str, Any]]:
    if not isinstance(found := table.get(key), dict):
        return {}
    return {name: own for name, own in found.items() if isinstance(own, dict)}
