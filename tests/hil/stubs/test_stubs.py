"""The stubs against byte sequences and figures from the vendors' sources."""

import pytest
import serial

import hil  # noqa: F401  (registers stub://)
from guard import InputError
from hil.stubs import make_stub, stub_from_url


def talk(board, command, wait_us=100_000):
    board.receive(board.now_us, command)
    return board.read(board.now_us + wait_us, 10_000)


def words(board, *commands):
    return [talk(board, bytes.fromhex(command)).hex() for command in commands]


def test_dtm_reports_the_nearest_level_with_its_flags():
    replies = words(make_stub("dtm"), "09f8", "0900", "0904", "097f", "097e", "09fb", "0915")
    assert replies == ["01f0", "0000", "0008", "0410", "03b0", "01f8", "0001"]


@pytest.mark.parametrize(
    ("setup", "timing_us"),
    [(["9394"], (376, 625)), (["010c", "93fc"], (2120, 2500)), (["020c", "9394"], (3088, 3750))],
)
def test_dtm_packets_go_on_until_end(setup, timing_us):
    board = make_stub("dtm")
    words(board, *setup)
    [emission] = board.record
    assert (emission.mhz, emission.packet_us, emission.period_us, board.on_air) == (2440, *timing_us, True)
    assert words(board, "c000") == ["8000"]
    assert not board.on_air


def test_only_the_older_dtm_stops_on_reset():
    for model, still_on in (("sample", False), ("library", True)):
        board = make_stub("dtm", [("model", model)])
        words(board, "9394", "0000")
        assert board.on_air == still_on


def test_dtm_forgets_half_a_word():
    assert words(make_stub("dtm"), "93", "c000") == ["", "8000"]


def test_hci_sends_early_test_versions_at_full_power_and_rounds_v4_down():
    board = make_stub("hci")
    replies = words(board, "011e2003132500", "011e2003132500", "011f2000", "017b2008132500010000" + "00f9")
    assert replies[:3] == ["040e04011e2000", "040e04011e200c", "040e06011f20000000"]
    assert [emission.power_dbm for emission in board.record] == [8, -8]


def test_esp_defaults_are_endless_and_a_large_back_off_turns_negative():
    board = make_stub("esp-cert-test")
    assert b"Default" in talk(board, b"esp_tx -n 6\r")
    assert (board.record[0].power_dbm, board.record[0].end_us) == (21, None)
    assert b"Tx Over" in talk(board, b"cmdstop\r")
    talk(board, b"esp_tx -n 6 -r 0 -p 252 -l 1024 -d 200 -c 1\r")
    assert (board.record[1].power_dbm, board.record[1].packet_us) == (22, 192 + 8 * 1024)


def test_esp_loses_a_stop_that_comes_before_the_start_line():
    board = make_stub("esp-cert-test")
    talk(board, b"esp_tx -n 6\rcmdstop\r")
    assert board.on_air


@pytest.mark.parametrize(
    ("model", "stopped", "count_ends_it"), [("esp32c2", True, False), ("esp32c6", False, True)]
)
def test_esp_chips_heed_either_the_wifi_count_or_the_stop(model, stopped, count_ends_it):
    told, left = (make_stub("esp-cert-test", [("model", model)]) for _ in range(2))
    for board in (told, left):
        talk(board, b"esp_tx -n 6 -r 0 -p 0 -l 1000 -d 200 -c 100\r")
    talk(told, b"cmdstop\r")
    talk(left, b"", 2_000_000)
    assert (not told.on_air, not left.on_air) == (stopped, count_ends_it)


@pytest.mark.parametrize(
    ("model", "logs_start", "end"), [("esp32c6", False, b"TX done 20 0 0"), ("esp32c3", True, b"TX done! 14")]
)
def test_esp_ble_lines(model, logs_start, end):
    said = talk(make_stub("esp-cert-test", [("model", model)]), b"esp_ble_tx -m 20\r")
    assert (b"ble_tx:pwr=" in said, end in said) == (logs_start, True)


def test_nrf70_defaults_are_endless_and_full_and_a_finished_count_still_blocks_settings():
    board = make_stub("nrf70")

    def shell(*subcommands):
        return b"".join(talk(board, f"wifi_radio_test {text}\r".encode()) for text in subcommands)

    shell("init 36", "tx 1")
    assert (board.record[0].mhz, board.record[0].power_dbm, board.record[0].end_us) == (5180, 21, None)
    assert b"Disabling ongoing TX test" in shell("init 1")
    shell("tx_pkt_num 1", "tx_pkt_len 4000", "tx 1")
    assert (board.on_air, board.record[1].packet_us) == (False, pytest.approx(5400, rel=0.002))
    assert b"Disable TX" in shell("tx_power 5")
    assert b"Invalid value 0" in shell("tx 0", "tx_pkt_num 0")


@pytest.mark.parametrize(("factor", "airtime_us"), [(7, 51_456), (12, 1_318_912)])
def test_rn2483_airtime_is_semtechs(factor, airtime_us):
    board = make_stub("rn2483")
    assert talk(board, b"mac pause\r\nradio set sf sf%d\r\n" % factor) == b"4294967245\r\nok\r\n"
    assert talk(board, b"radio tx " + b"00" * 16 + b"\r\n", 2_000_000) == b"ok\r\nradio_tx_ok\r\n"
    assert board.record[0].packet_us == airtime_us


def test_rn2483_watchdog_cuts_a_packet_and_no_pause_means_no_second_line():
    board = make_stub("rn2483")
    assert talk(board, b"radio tx 00\r\n", 2_000_000) == b"ok\r\n"
    assert talk(board, b"mac pause\r\nradio set wdt 50\r\nradio tx 00\r\n").endswith(b"ok\r\nradio_err\r\n")
    assert board.record[1].packet_us == 50_000


def test_a_stub_is_a_pyserial_url():
    with serial.serial_for_url("stub://dtm?split", timeout=5) as link:
        link.write(b"\x09\xf8")
        assert link.read(2) == b"\x01\xf0"


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("stub://dmt", "Did you mean 'dtm'"),
        ("stub://dtm?baner", "Did you mean 'banner'"),
        ("stub://dtm?reset=soon", "reset=3"),
        ("stub://dtm?late=5", "not a duration"),
        ("stub://hci?model=x", "zephyr"),
    ],
)
def test_a_bad_url_is_explained(url, message):
    with pytest.raises(InputError, match=message):
        stub_from_url(url)
