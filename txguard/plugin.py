"""The pytest plugin. Every pytest run loads it, even in a project with a `guard`, `sim` or `hil` of its own.

So ours are imported only when a test asks for a fixture.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from txguard.shadows import HiddenError, check_not_hidden

if TYPE_CHECKING:
    from guard import Device
    from hil.bench import Bench
    from hil.result import Result


@dataclass(frozen=True)
class Rig:
    """A device and its boards, as the fixtures give them."""

    device: Device
    bench: Bench
    store: Path | None = None
    real_time: bool = False
    meters: Mapping[str, str] = field(default_factory=dict)  # live ones, by radio
    meter_offset_db: float = 0
    strict: bool = False
    properties: list[tuple[str, object]] = field(default_factory=list, compare=False)  # of the test's report

    @property
    def on_stubs(self) -> bool:
        from hil.link.ports import kind_of

        return any(kind_of(port) != "serial" for port in self.bench.values())

    def run(
        self,
        traffic: str | PathLike[str] | None = None,
        duration: str | None = None,
        seed: int = 0,
        transcript: str | PathLike[str] | None = None,
    ) -> Result:
        """As `txguard hil`. Raises what ended the run, and ends the session if a radio may still be on."""
        from guard.units import parse_duration_us
        from hil.run.session import run_bench

        result = run_bench(
            self.device,
            self.bench,
            None if traffic is None else fspath(traffic),
            None if duration is None else parse_duration_us(duration, "duration"),
            seed,
            real_time=self.real_time,
            store=self.store,
            transcript=transcript,
            meters={radio: url for radio, url in self.meters.items() if radio in self.bench},
            meter_offset_db=self.meter_offset_db,
        )
        if result.may_be_on:
            pytest.exit(str(result.error), 3)
        if result.signal:
            raise KeyboardInterrupt
        if result.error:
            raise result.error
        self.properties.extend((_ASSUMED, str(assumption)) for assumption in result.assumptions)
        if self.strict and result.compliant and result.assumptions:
            text = f"NOT PROVEN: --txguard-strict allows no assumption: {'; '.join(result.assumptions)}"
            pytest.fail(text, pytrace=False)
        return result


_ASSUMED = "txguard_assumption"


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("txguard", "txguard bench tests").addoption
    add("--txguard-device", default="devkit", metavar="DEVICE", help="A device file or bundled name.")
    add("--txguard-bench", metavar="F", help="A bench file. Without a bench or port, tests use stubs.")
    add("--txguard-port", action="append", default=[], metavar="RADIO=DRIVER@URL", help="A radio's board.")
    add("--txguard-store", type=Path, metavar="F", help="Where the guard's history is kept.")
    add("--txguard-real-time", action="store_true", help="Run stubs in real time.")
    add("--txguard-meter", action="append", default=[], metavar="[RADIO=]URL", help="A live power meter.")
    add("--txguard-meter-offset-db", type=float, default=0, metavar="DB", help="Its path loss.")
    add("--txguard-strict", action="store_true", help="Fail a run that rests on an assumption.")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "txguard_radio" not in metafunc.fixturenames or _hidden():
        return  # if our packages are hidden, the fixture says so, and other tests still run
    from hil.bench import stubs_for

    rig, options = _rig(metafunc.config), metafunc.config.option
    if options.txguard_bench or options.txguard_port:
        boards = list(rig.bench.items())
    else:
        boards = [(name, port) for name, radio in rig.device.radios.items() for port in stubs_for(radio)]
    ids = [f"{radio}-{port.driver}{'-stub' * port.is_stub}" for radio, port in boards]
    metafunc.parametrize("txguard_radio", [dict([board]) for board in boards], ids=ids, indirect=True)


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    reports = (report for group in terminalreporter.stats.values() for report in group)
    properties = [pair for report in reports for pair in getattr(report, "user_properties", ())]
    if ("txguard_on_stubs", True) in properties:
        terminalreporter.write_line("txguard: bench tests ran on stubs, not on hardware")
    if any(key == _ASSUMED for key, _ in properties):
        terminalreporter.write_line("txguard: some results rest on assumptions, which --txguard-strict names")


@pytest.fixture
def txguard_bench(request: pytest.FixtureRequest) -> Rig:
    """The device with all its boards."""
    return _lend(request, _rig(request.config))


@pytest.fixture
def txguard_radio(request: pytest.FixtureRequest) -> Rig:
    """The device with one board. The test runs once for each; without a bench, for each stub that fits."""
    rig = _rig(request.config)
    return _lend(request, replace(rig, bench=request.param))


def _lend(request: pytest.FixtureRequest, rig: Rig) -> Rig:
    if hasattr(request.config, "workerinput") and not all(port.is_stub for port in rig.bench.values()):
        pytest.fail("a bench serves one test at a time: run without pytest-xdist (-n 0)", pytrace=False)
    request.node.user_properties.append(("txguard_on_stubs", rig.on_stubs))
    return replace(rig, properties=request.node.user_properties)


def _hidden() -> str | None:
    try:
        check_not_hidden()
    except HiddenError as error:
        return f"txguard: {error}."
    return None


@cache
def _rig(config: pytest.Config) -> Rig:
    if hidden := _hidden():
        pytest.fail(hidden, pytrace=False)
    from guard import InputError, load_device
    from hil.bench import load_bench
    from hil.meter.watch import meters_by_radio

    options = config.option
    try:
        device = load_device(options.txguard_device)
        bench = load_bench(device, options.txguard_bench, options.txguard_port)
        meters = meters_by_radio(options.txguard_meter, list(bench))
    except InputError as error:
        raise pytest.fail.Exception(f"txguard: {error}", pytrace=False) from None
    store, offset_db = options.txguard_store, options.txguard_meter_offset_db
    return Rig(device, bench, store, options.txguard_real_time, meters, offset_db, options.txguard_strict)
