"""The bench: which board, on which port, stands for each radio."""

import tomllib
from collections.abc import Iterable
from os import PathLike
from typing import Annotated, Any, Literal

from pydantic import Field

from guard import Device, InputError
from guard.device import Radio
from guard.errors import suggest
from guard.files import bundled
from guard.files.toml import Keys, Section, TomlFile
from hil.drivers import DRIVERS, Options
from hil.drivers.esp import TARGETS_DBM
from hil.stubs import stub_from_url

_PORT_FORM = "Write RADIO=DRIVER@URL, such as bt=dtm@/dev/ttyACM0 or wifi=esp-cert-test,chip=esp32c3@COM4."


class Port(Section):
    """One `[radios.NAME]` table of a bench file."""

    driver: str
    port: Annotated[str, Field(min_length=1)]  # a device name, a pyserial URL, or usb://SERIAL
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] | None = None
    rtscts: bool | None = None
    dtr: bool | None = None  # None leaves the line as it is
    rts: bool | None = None
    margin_ms: Annotated[float, Field(ge=10, le=500)] = 50
    chip: str | None = None
    levels_dbm: Annotated[list[Annotated[int, Field(ge=-127, le=20)]], Field(min_length=1)] | None = None
    sf: Annotated[int, Field(ge=7, le=12)] | None = None

    @property
    def is_stub(self) -> bool:
        return self.port.lower().startswith("stub://")

    @property
    def line_baud(self) -> int:
        return self.baud or DRIVERS[self.driver].BAUD

    @property
    def options(self) -> Options:
        return Options(self.chip, tuple(self.levels_dbm or ()), self.sf or Options().sf)


class BenchKeys(Section):
    format: Literal[1] = 1
    radios: Annotated[dict[str, Port], Field(min_length=1)]


Bench = dict[str, Port]  # by radio


def load_bench(device: Device, source: str | PathLike[str] | None = None, ports: Iterable[str] = ()) -> Bench:
    """From a file or a bundled name, then `RADIO=DRIVER@URL` options. With neither, a stub per radio."""
    bench: Bench = {}
    if source is not None:
        file = TomlFile.read(bundled.find("benches", source), source)
        bench = file.validate(BenchKeys).radios
        for radio, port in bench.items():
            _check(file, ["radios", radio], device, radio, port)
    given: Bench = {}
    for text in ports:
        radio, port = _parse_option(text, device)
        if given.setdefault(radio, port) is not port:
            raise InputError(f"'{radio}' is given two ports", "Give each radio one.", place="--port")
    bench = (bench | given) or {name: stubs_for(radio)[0] for name, radio in device.radios.items()}
    for radios in boards_of(bench).values():
        if any(bench[radio] != bench[radios[0]] for radio in radios):
            cause = f"{' and '.join(radios)} share {bench[radios[0]].port}, but not its driver and options"
            raise InputError(cause, "Give them the same, or a port each.", source or "")
    return {name: bench[name] for name in device.radios if name in bench}


def boards_of(bench: Bench) -> dict[str, list[str]]:
    """The radios of each board, under the board's name. Radios share one by naming the same port."""
    by_port: dict[tuple[str, str], list[str]] = {}
    for radio, port in bench.items():
        by_port.setdefault((port.port, radio if port.is_stub else ""), []).append(radio)
    return {"+".join(radios): radios for radios in by_port.values()}


def stubs_for(radio: Radio) -> list[Port]:
    """A stub of every driver that serves this kind of radio. The first is the default."""
    american = radio.first_mode.band_mhz[0] > 900
    esp = Port(driver="esp-cert-test", port="stub://esp-cert-test", chip="esp32c6")
    nrf70 = Port(driver="nrf70", port="stub://nrf70")
    has_5g = any(mode.band_mhz[1] > 2500 for mode in radio.modes.values())
    stubs = [
        Port(driver="dtm", port="stub://dtm"),
        Port(driver="hci", port="stub://hci"),
        *((nrf70,) if has_5g and radio.kind == "wifi" else (esp, nrf70)),
        Port(driver="rn2483", port="stub://rn2483" + "?model=rn2903" * american),
    ]
    return [port for port in stubs if radio.kind in DRIVERS[port.driver].KINDS]


def _parse_option(text: str, device: Device) -> tuple[str, Port]:
    radio, _, rest = text.partition("=")
    head, _, url = rest.partition("@")
    if not (radio and head and url):
        raise InputError(f"'{text}' is not a port", _PORT_FORM, place="--port")
    driver, *pairs = head.split(",")
    keys = {key: _value(key, value) for key, _, value in (pair.partition("=") for pair in pairs)}
    file = TomlFile(f"--port {text}", "", keys | {"driver": driver, "port": url})
    port = file.validate(Port)
    _check(file, [], device, radio, port)
    return radio, port


def _value(key: str, text: str) -> Any:
    """As TOML would read it, with a list written 8/4/0."""
    try:
        return tomllib.loads(f"v = [{text.replace('/', ',')}]" if key == "levels_dbm" else f"v = {text}")["v"]
    except ValueError:
        return text


def _check(file: TomlFile, place: Keys, device: Device, radio: str, port: Port) -> None:
    if radio not in device.radios:
        raise file.error(place, f"{device.file} has no radio '{radio}'", suggest(radio, device.radios))
    file.check_known([*place, "driver"], "driver", port.driver, DRIVERS)
    kind = device.radios[radio].kind
    if kind not in DRIVERS[port.driver].KINDS:
        fix = f"Use {' or '.join(name for name, driver in DRIVERS.items() if kind in driver.KINDS)}."
        raise file.error([*place, "driver"], f"{port.driver} drives no {kind} radio", fix)
    for option in Options._fields:
        if getattr(port, option) is not None and option not in DRIVERS[port.driver].OPTIONS:
            raise file.error([*place, option], f"{port.driver} has no such option", "Remove it.")
    if port.chip is not None:
        file.check_known([*place, "chip"], "chip", port.chip, TARGETS_DBM)
    if port.is_stub:
        try:
            stub_from_url(port.port)
        except InputError as error:
            raise file.error([*place, "port"], error.cause, error.fix) from None
