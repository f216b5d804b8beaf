"""Loopback stubs: boards in software, written from the protocols and sharing no code with the drivers."""

import math
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qsl

from guard.errors import InputError, require_known
from guard.units import parse_duration_us
from hil.stubs.bluetooth import DtmStub, HciStub
from hil.stubs.board import Emission, Faults, StubBoard
from hil.stubs.esp import EspStub
from hil.stubs.nrf70 import Nrf70Stub
from hil.stubs.rn2483 import Rn2483Stub
from hil.stubs.sensor import SENSORS, SensorStub

__all__ = ["STUBS", "Emission", "StubBoard", "make_stub", "stub_from_url"]

STUBS: dict[str, type[StubBoard]] = {
    "esp-cert-test": EspStub,
    "dtm": DtmStub,
    "hci": HciStub,
    "rn2483": Rn2483Stub,
    "nrf70": Nrf70Stub,
}

_SWITCHES = ("banner", "split", "round-up")
_COUNTS = {"busy": math.inf, "reset": 1, "lose": 1, "unplug": 1}  # what each means without a number
_TIMES = {"late": "80ms", "replug": "1s"}


def make_stub(name: str, options: Iterable[tuple[str, str]] = ()) -> StubBoard:
    """`options` are a model and faults, such as ("late", "80ms") or ("banner", "")."""
    require_known(name, STUBS, f"there is no stub '{name}'")
    models, place, options = STUBS[name].MODELS, f"stub {name}", list(options)
    model = dict(options).get("model", models[0])
    require_known(model, models, f"unknown model '{model}'", place=place)
    return STUBS[name](model, _faults(options, ["model", "excess", *_SWITCHES, *_COUNTS, *_TIMES], place))


def stub_from_url(url: str) -> StubBoard:
    return make_stub(*_parts(url))


def sensor_from_url(url: str) -> tuple[type[SensorStub], Faults]:
    name, options = _parts(url)
    require_known(name, SENSORS, f"there is no meter stub '{name}'", place="--meter")
    return SENSORS[name], _faults(options, ["excess", "late", "lose", "unplug"], f"stub {name}")


def _parts(url: str) -> tuple[str, list[tuple[str, str]]]:
    name, _, query = url.partition("://")[2].partition("?")
    return name.rstrip("/"), parse_qsl(query, keep_blank_values=True)


def _faults(options: list[tuple[str, str]], known: list[str], place: str) -> Faults:
    faults: dict[str, Any] = {}
    for key, value in options:
        require_known(key, known, f"unknown fault '{key}'", place=place)
        if key == "excess" and re.fullmatch(r"(-?[0-9]{1,2}(\.[0-9]+)?)?", value):
            faults["excess_db"] = float(value or 3)
        elif key in _TIMES:
            faults[f"{key}_us"] = parse_duration_us(value or _TIMES[key], f"{place}, {key}")
        elif key in _COUNTS and (not value or (value.isdecimal() and len(value) < 10)):
            faults[key] = int(value) if value else _COUNTS[key]
        elif key in _SWITCHES and not value:
            faults[key.replace("-", "_")] = True
        elif key != "model":
            fix = f"Write {key} alone." if key in _SWITCHES else f"Write {key}=3 or the like."
            raise InputError(f"'{key}={value}' is not allowed", fix, place=place)
    return Faults(**faults)
