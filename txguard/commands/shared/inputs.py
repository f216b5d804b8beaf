"""Reading the arguments that the commands share. Errors name the option, such as --seed for `seed`."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from guard import Device, InputError
from guard.errors import require_known
from guard.files import bundled, output
from guard.files.device_file import parse_device, read_device_file
from guard.files.device_rules import with_options
from guard.units import parse_duration_us

File = str | PathLike[str]  # or a bundled name
DeviceLike = File | Device | Mapping[str, Any]
Progress = Callable[[str, float, float | None], None]  # what is running, how much is done, and of how much


def quietly(label: str, done: float, total: float | None) -> None:
    """The `Progress` that shows nothing."""


def open_device(
    device: DeviceLike, distance_cm: float | None, rule: Sequence[str], max_cases: float = math.inf
) -> Device:
    if isinstance(device, Device):
        return with_options(device, distance_cm, rule_names(rule), max_cases)
    return parse_device(
        read_device_file(device), distance_cm=distance_cm, rules=rule_names(rule), max_cases=max_cases
    )


def file_of(device: DeviceLike) -> File | None:
    """Where it was or will be read, so that no output replaces it."""
    if isinstance(device, Mapping):
        return None
    name = device.file if isinstance(device, Device) else device
    return bundled.find("devices", name) if name in bundled.bundled_names("devices") else name


def rule_names(rule: Sequence[str]) -> list[str]:
    return [name.strip() for given in rule for name in given.split(",")]


def chosen_cases(names: Collection[str], only: Sequence[str]) -> list[str]:
    """Those that --case names, in their own order, or else all."""
    for name in only:
        require_known(name, names, f"this device has no case '{name}'", place="--case")
    return [name for name in names if not only or name in only]


def joined(names: Sequence[str]) -> str | None:
    """Between commas, so that a transcript or a sweep's journal holds one name or several alike."""
    return ",".join(names) if names else None


def duration_us(given: str | float | None, flag: str = "--duration") -> int | None:
    """From a text such as "90min", or a number of seconds."""
    if given is None:
        return None
    return parse_duration_us(given if isinstance(given, str) else f"{given:.6f} s", flag)


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[object], device_out: Path | None = None
) -> None:
    """`device_out` is the one output that is a device file, if any. No other may replace a TOML file.

    An input that is no file, such as a dictionary, is passed over.
    """
    outputs = list(outputs)
    output.check_apart([device_out, *outputs], [each for each in inputs if isinstance(each, str | PathLike)])
    for path in filter(None, [device_out, *outputs]):
        output.check_writable(path)
        if path is not device_out and path.suffix.lower() == ".toml" and path.exists():
            raise InputError("is a TOML file, which this output would replace", "Choose another name.", path)
