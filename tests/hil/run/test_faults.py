"""Fail-safety, in virtual time."""

import os
import re
import signal

import pytest

from guard import InputError, MemoryStore, load_device
from hil.bench import load_bench
from hil.errors import LinkError
from hil.link.clock import VirtualClock
from hil.link.wires import SerialWires
from hil.run.history import Past
from hil.run.runner import Runner
from hil.stubs.bluetooth import DtmStub
from sim.traffic.saturated import Saturated
from tests.hil.support import BOARDS, device_file, entries, port, run, sent

TIMEOUT_S = 10  # as the manual states it
ALL_THREE = [("wifi", "nrf70"), ("bt", "dtm"), ("srd", "rn2483")]


def assert_covered(result, stubs):
    """Whatever a stub radiated lies inside a row of the log, at no more than that row's power."""
    for board, stub in stubs.items():
        rows = [row for row in result.log.rows() if result.device.modes[row[2]].radio in board.split("+")]
        for emission in stub.record:
            end_us = emission.until_us(round(result.audit.end_s * 1e6))
            assert any(
                start_us <= emission.start_us
                and end_us <= start_us + duration_us
                and emission.power_dbm <= dbm
                for start_us, duration_us, _, _, dbm in rows
            ), emission


@pytest.mark.parametrize(("radio", "driver"), BOARDS)
@pytest.mark.parametrize(
    "fault",
    [
        "banner",
        "split",
        "late=60ms",
        "busy=2",
        "reset=2",
        "reset=2&banner&split",
        "lose=2",
        "unplug=2&replug=1s",
    ],
)
def test_recovery(tmp_path, stubs, radio, driver, fault):
    result = run(device_file(tmp_path, 20), port(radio, driver, f"stub://{driver}?{fault}"), duration_s=40)
    assert (result.error, result.compliant) == (None, True)
    assert result.radiated.peak > 0.5
    assert not stubs[radio].on_air
    assert_covered(result, stubs)


@pytest.mark.parametrize("board", ["dtm@stub://dtm?", "dtm@stub://dtm?model=library&", "hci@stub://hci?"])
@pytest.mark.parametrize("power_dbm", [7, 1, -3, -11])
def test_a_ble_board_that_rounds_up_is_charged_for_it(tmp_path, stubs, board, power_dbm):
    path = device_file(tmp_path, bt={"power_dbm": power_dbm, "plimit_dbm": power_dbm - 8})
    result = run(path, f"bt={board}round-up")
    assert (result.error, result.compliant) == (None, True)
    assert stubs["bt"].record
    assert_covered(result, stubs)


def test_a_module_that_stores_a_higher_power_is_charged_for_it(tmp_path, stubs):
    result = run(device_file(tmp_path), "srd=rn2483@stub://rn2483?round-up")
    assert (result.error, result.log.power_dbm.max()) == (None, 13)
    assert_covered(result, stubs)


@pytest.mark.parametrize("radio", ["wifi", "bt"])
def test_a_console_that_admits_to_a_higher_power_ends_the_run(tmp_path, stubs, radio):
    board = "esp-cert-test,chip=esp32c3@stub://esp-cert-test?model=esp32c3&round-up"
    result = run(device_file(tmp_path), f"{radio}={board}")
    assert re.search(r"sent at [\d.]+ dBm where", str(result.error))
    assert len(stubs[radio].record) == 1
    assert_covered(result, stubs)


def test_an_nrf70_that_holds_another_power_is_never_started(tmp_path, stubs):
    result = run(device_file(tmp_path), "wifi=nrf70@stub://nrf70?round-up")
    assert "holds tx_power = 22 where 21 was set" in str(result.error)
    assert not stubs["wifi"].record


def test_an_nrf70_reaches_5_ghz_with_counted_trains(tmp_path, stubs):
    result = run(device_file(tmp_path, wifi={"band_mhz": [5180, 5320], "power_dbm": 15}), duration_s=3)
    assert (result.error, result.boards["wifi"].driver) == (None, "nrf70")
    assert max((emission.mhz, emission.power_dbm) for emission in stubs["wifi"].record) == (5240, 15)


def test_a_train_that_cannot_be_stopped_is_short_and_is_waited_for(tmp_path, stubs):
    path = device_file(tmp_path, 50, wifi={"max_burst_ms": 5000})
    result = run(
        path, port("wifi", "esp-cert-test", "stub://esp-cert-test"), "bt=dtm@stub://dtm?reset=1&banner"
    )
    assert result.faults
    assert max(emission.end_us - emission.start_us for emission in stubs["wifi"].record) <= 1_000_000
    assert_covered(result, stubs)


@pytest.mark.parametrize(
    ("model", "hint"),
    [("after-terminal", "Close any terminal program"), ("native-usb", "CONFIG_ESP_CONSOLE_USB_SERIAL_JTAG")],
)
def test_an_esp_console_that_takes_no_command_is_explained(tmp_path, model, hint):
    result = run(device_file(tmp_path), port("wifi", "esp-cert-test", f"stub://esp-cert-test?model={model}"))
    assert (result.started, hint in str(result.error)) == (False, True)


@pytest.mark.parametrize("chip", ["esp32", "esp32c2", "esp32c3", "esp32c5", "esp32c61", "esp32s3"])
@pytest.mark.parametrize("named", [True, False])
def test_every_esp_chip_is_covered_whether_named_or_not(tmp_path, stubs, chip, named):
    board = f"esp-cert-test{f',chip={chip}' * named}@stub://esp-cert-test?model={chip}"
    result = run(device_file(tmp_path), f"wifi={board}", f"bt={board}")
    assert result.error is None
    assert any("Give chip" in warning for warning in result.warnings) != named
    assert_covered(result, stubs)


@pytest.mark.parametrize(("radio", "driver"), BOARDS)
@pytest.mark.parametrize("fault", ["busy", "late=2s"])
def test_a_board_that_never_serves_ends_the_run(tmp_path, stubs, radio, driver, fault):
    result = run(device_file(tmp_path), port(radio, driver, f"stub://{driver}?{fault}"))
    assert isinstance(result.error, LinkError)
    assert result.audit.end_s < TIMEOUT_S
    assert not stubs[radio].on_air


@pytest.mark.parametrize(("lost", "driver"), ALL_THREE)
def test_a_lost_link_stops_the_others_at_once_and_is_charged_to_the_end(tmp_path, stubs, lost, driver):
    ports = [port(radio, name, f"stub://{name}" + "?unplug=2" * (radio == lost)) for radio, name in ALL_THREE]
    result = run(device_file(tmp_path, 50), *ports)
    unplugged_us = stubs[lost].record[1].start_us + 20_000
    assert "may still be on" in str(result.error)
    assert (result.may_be_on, result.compliant) == ([lost], False)
    assert 3 <= result.audit.end_s - unplugged_us / 1e6 < TIMEOUT_S
    assert (result.log.start_us + result.log.duration_us).max() == round(result.audit.end_s * 1e6)
    for radio in stubs.keys() - {lost}:
        assert stubs[radio].record[-1].end_us < unplugged_us + 20_000
    assert_covered(result, stubs)


def test_a_link_too_slow_for_any_burst_ends_the_run(tmp_path):
    result = run(device_file(tmp_path), "bt=dtm@stub://dtm?late=400ms", duration_s=100)
    assert "no burst can be started" in str(result.error)


def test_time_past_the_margin_is_charged_before_anything_else_is_granted(tmp_path):
    # The budget is 2 s at full power. The first burst cannot be stopped for longer than that.
    result = run(device_file(tmp_path), "bt=dtm@stub://dtm?unplug=1&replug=2500ms")
    first, second = result.log.rows()[:2]
    assert first[1] > 2_500_000
    assert second[0] > first[0] + first[1] + 1_000_000
    assert (result.late_stops, result.compliant) == (1, False)
    assert "so late" in str(result.error)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP])
@pytest.mark.parametrize("after_us", [0, 3000, 14_000, 400_000])
def test_a_signal_stops_every_radio_and_a_second_does_not_hinder_that(
    tmp_path, stubs, monkeypatch, number, after_us
):
    signal_at_us = []
    wait = VirtualClock.wait

    def signalling(clock, until_us):
        if signal_at_us and clock.now_us() >= signal_at_us[0]:
            os.kill(os.getpid(), number)
        wait(clock, min(until_us, clock.now_us() + 1000))

    monkeypatch.setattr(VirtualClock, "wait", signalling)
    before = signal.getsignal(number)
    signal.signal(number, lambda *_: None)  # even where the test run itself ignores it
    try:
        path, ports = device_file(tmp_path, 50), [port(r, name, f"stub://{name}") for r, name in ALL_THREE]
        signal_at_us.append(run(path, *ports, duration_s=1).log.start_us[0] + after_us)
        result = run(path, *ports)
    finally:
        signal.signal(number, before)
    assert (result.signal, result.error) == (number, None)
    assert all(e.end_us < signal_at_us[0] + 150_000 for stub in stubs.values() for e in stub.record)
    assert_covered(result, stubs)


def test_a_bug_in_the_host_stops_every_radio(tmp_path, stubs):
    def progress(done_us, total_us):
        if done_us > 1_500_000:
            raise ZeroDivisionError

    ports = [port(radio, name, f"stub://{name}") for radio, name in ALL_THREE]
    result = run(device_file(tmp_path, 50), *ports, progress=progress)
    assert isinstance(result.error, ZeroDivisionError)
    assert not any(stub.on_air for stub in stubs.values())
    assert_covered(result, stubs)


@pytest.mark.parametrize(("radio", "driver"), BOARDS)
def test_a_slow_store_shortens_the_burst_and_does_not_move_its_end(tmp_path, radio, driver):
    clock = VirtualClock()

    class Slow(MemoryStore):
        def write(self, bank, record):
            clock._now_us += 150_000
            super().write(bank, record)

    device = load_device(device_file(tmp_path))
    bench = load_bench(device, None, [port(radio, driver, f"stub://{driver}")])
    record = Runner(device, bench, Saturated(device), SerialWires(bench, clock), Past(Slow())).run(3_000_000)
    assert (record.error, record.late_stops, len(record.rows) > 1) == (None, 0, True)


def test_no_command_relies_on_a_default(tmp_path):
    esp, transcript = "esp-cert-test@stub://esp-cert-test", tmp_path / "run.jsonl"
    run(device_file(tmp_path), f"wifi={esp}", f"bt={esp}", "srd=rn2483@stub://rn2483", transcript=transcript)
    for board, flags, count in (("wifi", "nrpldc", "-c"), ("bt", "pnltsrm", "-m")):
        starts = [text.split()[1:] for text in sent(transcript, board) if text.startswith("esp_")]
        assert len(starts) > 1
        for words in starts:
            given = dict(zip(words[::2], words[1::2], strict=True))
            assert given.keys() == {f"-{flag}" for flag in flags}
            assert (int(given[count]) > 0, 0 <= int(given["-p"]) < 128) == (True, True)
    before_first_packet = "".join(sent(transcript, "srd")).partition("radio tx")[0]
    assert re.search(r"radio set wdt [1-9]", before_first_packet)


@pytest.mark.parametrize(("radio", "driver"), BOARDS)
def test_a_wire_that_only_echoes_is_refused(tmp_path, radio, driver):
    result = run(device_file(tmp_path), port(radio, driver, "loop://"), store=tmp_path / "store")
    assert (type(result.error), result.started) == (LinkError, False)
    assert "only echoes" in str(result.error)


@pytest.mark.parametrize(
    ("board", "changes", "message"),
    [
        ("bt=dtm@stub://dtm?model=no-power", {}, "cannot set its power"),
        ("bt=hci@stub://hci?model=no-v4", {}, "cannot set its power"),
        ("bt=hci,levels_dbm=8/0@stub://hci?model=no-range", {}, "TX_PWR_DYNAMIC_CONTROL=y"),
        ("bt=hci@stub://hci?model=no-range", {"min_power_dbm": 4}, "TX_PWR_DYNAMIC_CONTROL=y"),
        ("wifi=nrf70@stub://nrf70?model=nrf7001", {"band_mhz": 5180}, "cannot send in 5180 MHz"),
        ("wifi=esp-cert-test@stub://esp-cert-test?model=esp32h2", {}, "has no wifi radio"),
        ("bt=hci,levels_dbm=20/0@stub://hci", {}, "reports -40 to 8 dBm"),
        ("bt=dtm@stub://dtm", {"power_dbm": 30}, "no level from 10 to 30 dBm"),
        ("bt=dtm@stub://dtm", {"plimit_dbm": -40}, "the shortest burst"),
        ("bt=esp-cert-test,chip=esp32s2@stub://esp-cert-test", {}, "has no bt radio"),
        ("wifi=esp-cert-test@stub://esp-cert-test?model=legacy", {}, "legacy"),
        (
            "wifi=esp-cert-test@stub://esp-cert-test",
            {"band_mhz": [5180, 5320]},
            "cannot send in 5180-5320 MHz",
        ),
        ("srd=rn2483@stub://rn2483", {"band_mhz": 915}, "cannot send in 915 MHz"),
        ("srd=rn2483@stub://rn2483?model=rn2903", {}, "RN2903 covers 902-928"),
        ("srd=rn2483@stub://rn2483", {"max_burst_ms": 20}, "the shortest burst"),
    ],
)
def test_an_unfit_board_is_refused_before_anything_is_sent(tmp_path, stubs, board, changes, message):
    radio = board.partition("=")[0]
    others = [port(other, name, f"stub://{name}") for other, name in ALL_THREE if other != radio]
    result = run(device_file(tmp_path, **{radio: changes}), board, *others)
    assert (type(result.error), result.started) == (InputError, False)
    assert message in str(result.error)
    assert not any(stub.record for stub in stubs.values())


def test_exclusive_radios_never_overlap_even_when_a_stop_is_late(tmp_path):
    path, transcript = device_file(tmp_path, 50, 'exclusive = [["bt", "wifi"]]'), tmp_path / "run.jsonl"
    wifi = port("wifi", "esp-cert-test", "stub://esp-cert-test")
    result = run(path, wifi, "bt=dtm@stub://dtm?lose=2", transcript=transcript)
    log = result.log
    assert (result.late_stops, len(set(log.mode))) == (1, 2)
    assert (log.start_us[1:] >= (log.start_us + log.duration_us)[:-1]).all()
    assert len(entries(transcript)) < 2000  # waiting is no busy loop


@pytest.mark.parametrize(("reply", "times", "stops"), [(b"\x00\x01", 10**6, False), (b"\xff\xff", 1, True)])
def test_a_refused_or_garbled_end_is_no_stop(tmp_path, stubs, monkeypatch, reply, times, stops):
    hear, left = DtmStub.hear, [times]

    def deaf(stub, data):
        if data == b"\xc0\x00" and stub.on_air and left[0]:
            left[0] -= 1
            stub.say(reply)
        else:
            hear(stub, data)

    monkeypatch.setattr(DtmStub, "hear", deaf)
    result = run(device_file(tmp_path), "bt=dtm@stub://dtm", duration_s=1)
    assert left[0] < times
    assert (result.compliant, bool(stubs["bt"].on_air)) == (stops, not stops)
    assert result.may_be_on == ([] if stops else ["bt"])


def test_a_run_with_faults_and_no_good_burst_does_not_pass(tmp_path):
    result = run(device_file(tmp_path), "bt=dtm@stub://dtm?busy", duration_s=0.5)
    assert isinstance(result.error, LinkError)
    assert "every burst ended in a fault" in str(result.error)
