"""Real time, over a pseudo-terminal to a stub in another process. Nothing here asserts a speed."""

import json
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

from guard import load_device
from hil.run.session import replay
from sim.logs.transmissions import read_transmissions
from tests.hil.support import command, device_file, peak_of_record, port, run, stub_process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")

WINDOW_S = 4


@pytest.fixture(autouse=True)
def state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state" / "txguard"


def check_driver(folder, radio, driver):
    folder.mkdir()
    path = device_file(folder, WINDOW_S, **{radio: {"max_burst_ms": 2000}})
    record, transcript = folder / "record.csv", folder / "run.jsonl"
    for attempt in range(5):  # a starved host misses replies and widens its margins, and so uses less
        with stub_process(driver, "--record", record, "--fault", "split", "--fault", "banner") as stub:
            board, store = port(radio, driver, stub.path), folder / f"{attempt}.store"
            result = run(path, board, duration_s=WINDOW_S + 3, store=store, transcript=transcript)
        assert "left transmitting" not in stub.last_words
        if not result.error:
            peak = peak_of_record(record, radio, WINDOW_S)
            assert peak <= 1, driver
            if peak >= 0.7:
                break
    assert result.error is None
    assert peak >= 0.7, driver
    assert (result.on_stubs, result.virtual_time, result.boards[radio].kind) == (True, False, "pty")
    again = replay(result.device, transcript)
    assert (again.error, again.log.rows()) == (None, result.log.rows())


def test_each_driver_uses_most_of_the_budget_and_no_more(tmp_path):
    boards = [("wifi", "esp-cert-test"), ("bt", "dtm"), ("bt", "hci"), ("srd", "rn2483")]
    with ThreadPoolExecutor(len(boards)) as pool:  # they mostly sleep
        list(pool.map(lambda board: check_driver(tmp_path / board[1], *board), boards))


def test_one_board_serves_two_radios_in_turn(tmp_path):
    with stub_process("esp-cert-test") as stub:
        boards = [port(radio, "esp-cert-test", stub.path) for radio in ("wifi", "bt")]
        result = run(device_file(tmp_path, 60), *boards, duration_s=2)
    log = result.log
    assert (result.error, len(set(log.mode))) == (None, 2)
    assert (log.start_us[1:] >= (log.start_us + log.duration_us)[:-1]).all()


def start_sending(path, board, state_folder, *options):
    """Returns once a burst has been granted, as the store then shows."""
    process = command("hil", path, "--port", board, "--json", *options)
    while not list(state_folder.glob("*.store")):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    time.sleep(0.3)
    return process


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_radio_and_leaves_the_log(tmp_path, state_folder, number):
    path, log = device_file(tmp_path, 60), tmp_path / "log.csv"
    with (
        stub_process("dtm") as stub,
        start_sending(path, f"bt=dtm@{stub.path}", state_folder, "--log", log) as process,
    ):
        process.send_signal(number)
        output, _ = process.communicate(timeout=60)
    assert (process.returncode, json.loads(output)["signal"]) == (128 + number, number)
    assert "left transmitting" not in stub.last_words
    assert list(read_transmissions(log, load_device(path)))


def test_after_a_kill_the_next_run_stops_the_radio_and_pays_for_it(tmp_path, state_folder):
    path = device_file(tmp_path, 60, bt={"plimit_dbm": -15})  # 0.3 s at full power is the whole budget
    with stub_process("dtm") as stub:
        with start_sending(path, f"bt=dtm@{stub.path}", state_folder) as process:
            process.kill()
        result = run(path, f"bt=dtm@{stub.path}", duration_s=0.5)
    assert (result.error, result.counts["bt"].granted) == (None, 0)
    assert any("did not see bt stop" in warning for warning in result.warnings)
    assert "left transmitting" not in stub.last_words


def test_an_unplug_exits_3_with_the_log_intact(tmp_path):
    path, log = device_file(tmp_path, 60), tmp_path / "log.csv"
    with (
        stub_process("hci", "--fault", "unplug=1") as stub,
        command("hil", path, "--port", f"bt=hci@{stub.path}", "--log", log, "--json") as process,
    ):
        output, errors = process.communicate(timeout=60)
    assert (process.returncode, json.loads(output)["may_be_on"]) == (3, ["bt"])
    assert "may still be on" in errors
    assert "left transmitting" in stub.last_words
    [batch] = read_transmissions(log, load_device(path))
    assert batch.duration_us[-1] >= 3_000_000


def test_after_a_kill_in_a_burst_that_ignores_its_count_the_next_run_pays(tmp_path, state_folder):
    path = device_file(tmp_path, 60, wifi={"plimit_dbm": 8})  # 3 s at full power is the whole budget
    with stub_process("esp-cert-test", "--model", "esp32c2") as stub:
        board = f"wifi=esp-cert-test,chip=esp32c2@{stub.path}"
        with start_sending(path, board, state_folder) as process:
            process.kill()
        time.sleep(3)
        result = run(path, board, duration_s=1.5)
    assert (result.error, result.counts["wifi"].granted) == (None, 0)
    assert any("did not see wifi stop" in warning for warning in result.warnings)
    assert "left transmitting" not in stub.last_words


def test_under_nohup_a_stub_outlives_its_terminal():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with stub_process("dtm") as stub:
            stub.send_signal(signal.SIGHUP)
            with serial.Serial(stub.path, timeout=10) as link:
                link.write(b"\xc0\x00")
                assert link.read(2) == b"\x80\x00"
    finally:
        signal.signal(signal.SIGHUP, before)
