"""What a program of the first release may do with its classes. Each test here also passes on that release."""

import copy
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from guard import Decision, Device, FileStore, Guard, MemoryStore, load_device
from guard.audit import audit
from guard.rules import RULES, Rule, Term
from hil.drivers import DRIVERS, Driver, Level, Tuning
from hil.stubs import STUBS, StubBoard
from sim.worstcase.attacks import attacks_on, run_attack
from tests.released.probes import FIRST, HERE

DEVICE = load_device(HERE / FIRST / "stored" / "gateway.toml")


def test_a_decision_and_a_device_of_its_own():
    device = Device("mine", "mine", DEVICE.rules, (), None, 0, 128, DEVICE.radios, DEVICE.states)
    guard = Guard(device)
    assert guard.request(0, "wifi5g", 100) == Decision(True, "grant", 29, None, "")
    assert guard.request(1, "wifi5g", 100) == Decision(False, "defer", None, 100, "wifi5g")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda guard: pickle.loads(pickle.dumps(guard))])
@pytest.mark.parametrize("store", [lambda _: None, lambda _: MemoryStore(), FileStore])
def test_a_copy_of_a_guard_keeps_its_history_and_goes_its_own_way(tmp_path, duplicate, store):
    guard = Guard(DEVICE, store(tmp_path / "state"))
    guard.request(0, "wifi5g", 5000)
    twin = duplicate(guard)
    assert twin.request(10, "wifi5g", 5000).retry_at_us == 5000
    assert twin.request(5000, "wifi5g", 5000).granted
    assert guard.request(5000, "wifi5g", 5000).granted


@pytest.mark.parametrize("number", [float, np.float32, np.uint32, np.int64])
def test_times_of_any_numeric_type(number):
    guard = Guard(DEVICE, MemoryStore(), number(5))
    guard.tick(number(1))
    guard.set_state(number(2), None)
    guard.charge(number(3), "bt", number(100), None, number(3))
    assert guard.request(number(10), "wifi5g", number(100), None, number(20)).power_dbm == 20
    assert guard.request(number(20), "wifi5g", number(100)).retry_at_us == 110
    assert guard.flush(number(2000))


def test_a_rule_of_its_own(cli, monkeypatch):
    @dataclass(frozen=True)
    class Mean(Rule):
        limit_mw: float

        def terms(self, mode, device):
            return (Term("mean", 60, mode.eirp_mw, self.limit_mw, "mW", mode.band_mhz[0]),)

    monkeypatch.setitem(RULES, "mine", Mean("mine", "none", "60 s", "unchecked", "", "", 500))
    Path("d.toml").write_text(
        'rules = ["mine"]\n[radios.a]\nkind = "wifi"\nband_mhz = 2437\npower_dbm = 30\n'
    )
    Path("log.csv").write_text("time_s,radio,duration_s\n0,a,15\n")
    assert cli("audit", "d.toml", "log.csv", "--json").json["rules"]["mine"]["peak"] == pytest.approx(0.5)
    assert cli("evaluate", "d.toml").status == 1


def test_a_target_with_only_the_released_calls():
    class Mine:
        def __init__(self):
            self.guard = Guard(DEVICE)

        def request(self, *asked):
            return self.guard.request(*asked)

        def set_state(self, now_us, state):
            self.guard.set_state(now_us, state)

        def reset(self, now_us, cut_after_bytes=None):
            pass

    for attack in attacks_on(DEVICE):
        assert audit(DEVICE, [run_attack(attack, DEVICE, Mine(), 0, 20).sent]).compliant


class Board(StubBoard):
    BAUD, MODELS = 115200, ("only",)

    def boot(self):
        pass

    def hear(self, data):
        if airtime_us := int(data):
            self.radiate("bt", 2440, 0, airtime_us, airtime_us, 1)
        self.say(b"\n", self.now_us + airtime_us)


class BoardDriver(Driver):
    BAUD, KINDS, OPTIONS, ENDS_BY_ITSELF = 115200, ("bt",), (), True

    def __init__(self, line, options):
        self.line, self.options, self.identity, self.ends_by_itself = line, options, "mine", True

    def stop(self):
        yield from self.send(None, None, 0, 0)

    probe = stop

    def tune(self, kind, band_mhz):
        return Tuning(kind, 19, 2440, (Level(0, 0),))

    def span_us(self, kind, airtime_us):
        return min(airtime_us, 1000) + 20_000

    def send(self, tuning, level, airtime_us, stop_at_us):
        airtime_us = min(airtime_us, 1000)
        until_us = self.line.write(b"%d\n" % airtime_us, 100_000)
        yield from self.line.expect(lambda inbox: inbox.pop() if inbox else None, until_us, "the command")
        return airtime_us


def test_a_driver_and_a_stub_of_its_own(cli, monkeypatch):
    monkeypatch.setitem(STUBS, "mine", Board)
    monkeypatch.setitem(DRIVERS, "mine", BoardDriver)
    done = cli(
        "hil", HERE / FIRST / "stored" / "devkit.toml", "--port", "bt=mine@stub://mine", "--duration", "1s"
    )
    assert done.status == 0, done.out + done.err
