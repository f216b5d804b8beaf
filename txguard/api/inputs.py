"""The arguments that the functions share. Errors name the command's option, such as --seed for `seed`."""

import math
from collections.abc import Callable, Iterable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, get_args

from guard import Device, InputError
from guard.errors import suggest
from guard.files import bundled, output
from guard.files.device_file import parse_device, read_device_file
from guard.files.device_rules import with_options
from guard.units import parse_duration_us
from sim.simulation import Backoff

File = str | PathLike[str]
DeviceLike = File | Device
Names = str | Iterable[str] | None  # an option that can be repeated
Progress = Callable[[str, float, float | None], None]  # what is running, how much is done, and of how much


def quietly(label: str, done: float, total: float | None) -> None:
    """The `Progress` that shows nothing."""


def open_device(
    device: DeviceLike, distance_cm: float | None, rule: Names, max_cases: float = math.inf
) -> Device:
    if isinstance(device, Device):
        return with_options(device, distance_cm, rule_names(rule), max_cases)
    return parse_device(
        read_device_file(device), distance_cm=distance_cm, rules=rule_names(rule), max_cases=max_cases
    )


def file_of(device: DeviceLike) -> File:
    """Where it was or will be read, so that no output replaces it."""
    name = device.file if isinstance(device, Device) else device
    return bundled.find("devices", name) if name in bundled.bundled_names("devices") else name


def rule_names(rule: Names) -> list[str]:
    return [name.strip() for given in listed(rule) for name in given.split(",")]


def listed(given: Names) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def joined(given: Names) -> str | None:
    """Between commas, so that a transcript or a sweep's journal holds one name or several alike."""
    return ",".join(names) if (names := listed(given)) else None


def assignments(given: Names | Mapping[str, Any]) -> list[str]:
    """`KEY=VALUE` texts, as they are or from a mapping."""
    return [f"{key}={value}" for key, value in given.items()] if isinstance(given, Mapping) else listed(given)


def path_of(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def name_of(file: File | None) -> str | None:
    return None if file is None else fspath(file)


def duration_us(text: str | None, flag: str = "--duration") -> int | None:
    return None if text is None else parse_duration_us(text, flag)


def whole(number: int, flag: str, least: int = 0, most: int | None = None) -> int:
    if number < least or (most is not None and number > most):
        span = f"from {least} to {most}" if most else f"of {least} or more"
        raise InputError(f"{number!r} is not allowed", f"Give a whole number {span}.", place=flag)
    return number


def backoff_of(name: str) -> Backoff:
    known: tuple[Backoff, ...] = get_args(Backoff)
    if name not in known:
        raise InputError(f"unknown back-off '{name}'", suggest(name, known), place="--backoff")
    return known[known.index(name)]


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[File | None], device_out: Path | None = None
) -> None:
    """`device_out` is the one output that is a device file, if any. No other may replace a TOML file."""
    outputs = list(outputs)
    output.check_apart([device_out, *outputs], inputs)
    for path in filter(None, [device_out, *outputs]):
        output.check_writable(path)
        if path is not device_out and path.suffix.lower() == ".toml" and path.exists():
            raise InputError("is a TOML file, which this output would replace", "Choose another name.", path)
