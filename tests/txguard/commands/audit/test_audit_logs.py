"""What `audit` makes of a log that leaves something open. Each radio is at twice its limit, over 30 min."""

import os
import random
from pathlib import Path

import openpyxl
import pytest

from tests.support import fcc_toml, radio_toml

SRD = 'rules = ["etsi-srd"]\n[radios.r]\nkind = "srd"\npower_dbm = 14\ngain_dbi = 0\n'
SUB_BANDS = f"{SRD}modes.wide.band_mhz = [868, 868.6]\nmodes.narrow.band_mhz = [868.7, 869.2]\n"
MODES = fcc_toml(radio_toml("a", 2, "modes = { weak = { power_dbm = 20 }, strong = {} }"))


@pytest.fixture
def audit(cli):
    def audit(text, *options, device=None):
        Path("d.toml").write_text(device or fcc_toml(radio_toml("a", 2)))
        Path("log.csv").write_text(text)
        return cli("audit", "d.toml", "log.csv", "--json", *options)

    return audit


def peak(done):
    return pytest.approx(max(rule["peak"] for rule in done.json["rules"].values()), rel=1e-4)


def bursts(starts_s, duration_s=100):
    return "time_s,duration_s\n" + "".join(f"{start_s},{duration_s}\n" for start_s in starts_s)


def test_a_timer_that_restarts_is_not_proven_until_an_option_settles_it(audit):
    log = bursts([*range(9000, 9600, 100), *range(0, 600, 100)])
    done = audit(log)
    assert (done.status, done.json["conclusive"], peak(done)) == (1, False, 2 * 1200 / 1800)
    assert done.json["verdict"].startswith("NOT PROVEN: time steps back at line 8")
    steady, restarts = (audit(log, "--timer", name) for name in ("steady", "restarts"))
    assert (steady.status, steady.json["conclusive"], peak(steady)) == (0, True, 2 * 600 / 1800)
    assert (restarts.status, restarts.json["conclusive"], peak(restarts)) == (1, True, 2 * 1200 / 1800)


def test_times_that_repeat_after_a_restart_are_no_overlap(audit):
    done = audit(bursts([0, 100, 200] * 2))
    assert peak(done) == 2 * 600 / 1800
    assert "time steps back at line 5" in done.json["assumptions"][-1]
    assert "overlaps itself" in audit(bursts([0, 100, 200] * 2), "--timer", "steady").err


def test_a_simulation_names_the_step_back(cli, audit):
    audit(bursts([9000, 9100, 0], 0.01))
    assumptions = cli("simulate", "d.toml", "--traffic", "log.csv", "--json").json["assumptions"]
    assert "time steps back at line 4" in assumptions[0]


@pytest.mark.parametrize("reorder", [list.reverse, random.Random(1).shuffle])
def test_rows_that_are_only_out_of_order_still_read(audit, reorder):
    starts_s = list(range(0, 20_000, 450))
    reorder(starts_s)
    for done in (audit(bursts(starts_s), "--timer", "steady"), audit(bursts(1.7e9 + s for s in starts_s))):
        assert (done.status, done.json["conclusive"], peak(done)) == (0, True, 2 * 400 / 1800)
    done = audit(bursts(starts_s))
    assert (done.status, peak(done)) == (0, 2 * 400 / 1800)


def test_a_timer_that_wraps_every_few_rows_is_no_plain_shuffle(audit):
    done = audit(bursts((n * 1641 % 4295 for n in range(40)), 10))
    assert "one timer that never wrapped" in done.json["assumptions"][0]


@pytest.mark.parametrize(
    "times", [(10, 1_700_000_000), ("2000-01-01T00:00:10Z", "2024-05-14T10:00:00Z")], ids=["unix", "dates"]
)
def test_a_clock_that_is_set_while_it_logs_makes_no_pause(audit, times):
    done = audit(bursts(times, 600))
    assert (done.status, peak(done)) == (1, 2 * 1200 / 1800)
    assert done.json["verdict"].startswith("NOT PROVEN: time leaps by over a year at line 3")
    assert peak(audit(bursts(times, 600), "--timer", "steady")) == 2 * 600 / 1800


@pytest.mark.parametrize(
    "log",
    [
        "uptime_ms,time_on_air_ms\n0,450000\n",
        "Date,Time (UTC),ToA (s)\n2024-05-14,10:00:00,450\n",
        "time_s,duration_s,power_dbm\n0,450,NA\n",
        "time_s,duration_s,freq_mhz,freq_hz\n0,450,2437,2437000000\n",
        "time_s,duration_s,frequency\n0,450,2412-2462\n",
    ],
)
def test_columns_as_other_programs_write_them(audit, log):
    done = audit(log)
    assert peak(done) == 0.5
    assert "'Date'" not in done.out


def test_a_meter_log_without_its_option_is_told_so(audit):
    assert "--samples" in audit("time_s,power_dbm\n0,5\n").err


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="a pipe has no name here")
def test_traffic_may_come_through_a_pipe(cli, audit):
    audit("")
    source, sink = os.pipe()
    os.write(sink, bursts([0, 1], 0.01).encode())
    os.close(sink)
    done = cli("simulate", "d.toml", "--traffic", f"/dev/fd/{source}", "--json")
    os.close(source)
    assert done.json["radios"]["a"]["granted"] == 2


def test_a_header_that_is_half_known_says_which_half(audit):
    assert "line 2: no header" in (said := audit("Booting\nmillis,airtime_ms\n0,5\n").err)
    assert "only 'airtime_ms' is known" in said


def test_a_12_hour_clock(audit):
    done = audit("time,duration_s\n12:50:00,600\n01:00:00,600\n")
    assert (done.status, peak(done)) == (1, 2 * 1200 / 1800)
    dated = "time,duration_s\n2024-05-14 11:50:00,600\n2024-05-15 12:00:00,600\n"
    assert audit(dated).json["verdict"].startswith("NOT PROVEN: line 3 may be just past midnight")
    assert audit(dated, "--timer", "steady").status == 0


def test_the_start_of_summer_time_may_be_no_pause(audit):
    log = "time,duration_s\n2024-03-{0} 01:50:00,600\n2024-03-{0} 03:00:00,600\n"
    assert "summer time" in audit(log.format(31)).json["assumptions"][0]
    assert audit(log.format(30)).json["conclusive"]


@pytest.mark.parametrize(
    ("time", "shown"),
    [
        ("2024-02-29T23:50:00+01:00", "2024-03-01 00:10:00.000+01:00"),
        ("13/02/2024 10:00:00", "2024-02-13 10:20:00.000"),
        ("01/02/2024 10:00:00", "01/02/2024 10:20:00.000"),
        ("9:00:00 p.m.", "21:20:00.000"),
        ("1700000000", "2023-11-14 22:33:20.000Z"),
    ],
)
def test_the_peaks_time_is_a_date_where_the_log_has_dates(audit, time, shown):
    found = audit(f"time_s,duration_s\n{time},1200\n").json
    assert found["rules"]["fcc-mpe-general"]["peak_at"] == shown
    assert f"at {shown}." in found["verdict"]


@pytest.mark.parametrize("mark", ".,")
def test_one_column_proves_that_a_mark_groups_thousands(audit, mark):
    log = "time_ms\tduration_ms\n0\t600_000\n1_000_000\t600_000\n".replace("_0", f"{mark}0")
    assert peak(audit(log)) == 2 * 1200 / 1800


def test_grouping_that_nothing_proves_in_time_is_marked(audit):
    assert "decimal mark" in audit("time_s\tduration_s\n0\t1.200\n9000\t1\n").json["assumptions"][0]
    rows = "".join(
        f"{n:,},1,{'x' * 2000}\n".replace(",", ".", 1 + (n >= 10**6)) for n in range(1000, 1_001_000, 1000)
    )
    done = audit(f"time_s,duration_s,note\n{rows}", "--ignore", "note")
    assert "in column 'time_s', the '.' of '1.000' is taken as a decimal mark" in done.json["assumptions"][0]


@pytest.mark.parametrize(
    ("rows", "airtime_s", "taken"),
    [
        ("0\t1.250\n10\t1.250\n", 0.0025, "as a decimal mark"),  # grouped, they would overlap
        ("0\t1.250\n2_000\t1.250\n", 2.5, "to group thousands"),  # more airtime
        ("1.000\t900\n2.000\t900\n", 1.8, "to group thousands"),  # as decimals, they would overlap
        ("1.000\t1\n3.000\t1\n", 0.002, "as a decimal mark"),  # closer together
    ],
)
def test_milliseconds_that_may_be_grouped_get_the_higher_reading_that_is_possible(
    audit, rows, airtime_s, taken
):
    done = audit("time_ms\tduration_ms\n" + rows.replace("_", "."))
    assert (done.status, peak(done)) == (0, 2 * airtime_s / 1800)
    assert f"is taken {taken}" in done.json["assumptions"][0]


@pytest.mark.parametrize("channel", [2, 6.0, 149])
def test_a_channel_number_is_no_frequency(audit, channel):
    done = audit(f"time_s,freq,duration_s\n0,{channel},90\n1800,{channel},90\n")
    assert (done.status, peak(done)) == (0, 2 * 90 / 1800)
    [assumed] = done.json["assumptions"]
    assert f"'freq' (holding '{channel}')" in assumed


@pytest.mark.parametrize(
    ("name", "radios", "numbers", "missing"),
    [
        ("seq", "aaaa", [1, 2, 5, 9], 5),
        ("FCnt", "aaaa", ["0x08", "0x09", "0x0a", "0x0c"], 1),
        ("Frame counter", "aaaaaa", [0, 1, 3, 0, 1, 2], 1),
        ("seq", "abab", [1, 70, 3, 71], 1),
        ("fcnt", "aaaaa", [1, 1, 2, 2, 5], 2),
        ("fcnt", "aaaaaa", [4, 4, 4, 1, 1, 1], 2),
        ("seq", "abbab", [1, 1, 2, 3, 3], 1),
        ("fcnt", "aaaa", [1, 1, 2, 2], 0),
        ("seq", "aaaa", [4, 2, 3, 1], 0),
        ("seq", "aaaaaa", [2, 3, 0, 1, 1, 2], 0),
        ("seq", "abab", [1, 2, 3, 4], 0),
        ("seq", "abab", [1, 70, 2, 71], 0),
    ],
)
def test_gaps_in_a_frame_counter_are_an_assumption(audit, name, radios, numbers, missing):
    rows = (
        f"{1000 * n},{radio},1,{number}\n"
        for n, (radio, number) in enumerate(zip(radios, numbers, strict=True))
    )
    device = fcc_toml(radio_toml("a", 2), radio_toml("b", 2))
    assumptions = audit(f"time_s,radio,duration_s,{name}\n{''.join(rows)}", device=device).json["assumptions"]
    assert [text.split(" of ")[0] for text in assumptions] == [f"column '{name}' skips {missing}"] * bool(
        missing
    )


@pytest.mark.parametrize(
    ("times", "conclusive"),
    [
        (["00:00:00", "00:30:50", "01:00:00"], False),
        (["00:00:00.0", "00:30:50.0", "01:00:00.0"], True),
        (["10:00:00", "10:30:50", "11:00:00"], True),
        ([f"00:{5 * n:02}:{n:02}" for n in range(12)], True),
    ],
)
def test_a_stopwatch_may_count_minutes_seconds_and_hundredths(audit, times, conclusive):
    done = audit("time,duration_s\n" + "".join(f"{time},0.1\n" for time in times))
    assert (done.json["conclusive"], "hundredths" in done.out) == (conclusive, not conclusive)


@pytest.mark.parametrize("log", ["time_s,duration_s\n0,1800\n", "time_s,mode,duration_s\n0,,1800\n"])
def test_a_mode_that_is_not_named_is_an_assumption_with_its_worst(audit, log):
    done = audit(log, device=MODES)
    assert (done.status, done.json["conclusive"], peak(done)) == (0, False, 0.2)
    assert "The worst, a/strong, gives 200.00%, which is over the limit" in done.json["assumptions"][0]
    assert audit(log, "--strict", device=MODES).status == 1
    assert peak(audit(log, "--mode", "strong", device=MODES)) == 2
    assert audit(log, "--mode", "weak", device=MODES).json["conclusive"]


def test_a_mode_that_cannot_change_the_verdict_is_no_assumption(audit):
    done = audit(bursts([0, 1800], 90), device=MODES)
    assert (done.json["conclusive"], peak(done), done.json["worst_peak"]) == (True, 0.01, pytest.approx(0.1))
    assert "The worst, a/strong, gives 10.00%" in done.json["warnings"][0]


def test_an_option_that_no_row_needs_is_refused(audit):
    done = audit("time_s,mode,duration_s\n0,weak,1\n", "--mode", "strong", device=MODES)
    assert "--mode: would do nothing" in done.err


def test_a_meter_log_with_no_state(audit):
    device = fcc_toml(radio_toml("a", 2, "distance_cm = 40"), "[states.near]\ndistance_cm = 20\n")
    log = "time_s,power_mw\n" + "".join(f"{t},1000\n" for t in range(0, 1800, 10))
    done = audit(log, "--samples", device=device)
    assert (peak(done), done.json["worst_peak"]) == (0.5, pytest.approx(2))
    assert "state 'near'" in done.json["assumptions"][-1]
    assert audit(log, "--samples", "--state", "default", device=device).json["conclusive"]


@pytest.mark.parametrize(
    ("heading", "cell"), [("frequency_mhz", "868.8"), ("Freq", "868800000"), ("frequency", "868.800 MHz")]
)
def test_the_frequency_decides_the_mode(audit, heading, cell):
    done = audit(f"time_s,{heading},duration_s\n0,{cell},7.2\n", device=SUB_BANDS)
    assert (done.status, peak(done)) == (1, 7.2 / 3.6)


@pytest.mark.parametrize("row", ["0,,867.1,1", "0,wide,868.8,1"])
def test_a_frequency_that_fits_no_mode_is_refused(audit, row):
    done = audit(f"time_s,mode,frequency_mhz,duration_s\n{row}\n", device=SUB_BANDS)
    assert "line 2, column 'frequency_mhz'" in done.err
    assert "outside the band of r/wide" in done.err
    named = audit(f"radio,time_s,mode,frequency_mhz,duration_s\nr,{row}\n", device=SUB_BANDS)
    assert named.status == 1
    assert "MHz is outside the band of r/wide" in named.json["verdict"]


def test_what_is_not_in_the_log_is_no_pass_or_is_marked(audit):
    assert audit("time_s,duration_s\n").json["verdict"].startswith("NOT PROVEN: nothing was checked")
    short = audit(bursts([0]))
    assert (short.status, short.json["conclusive"]) == (0, False)
    assert "'retries'" in audit("time_s,duration_s,retries\n0,1,3\n9000,1,3\n").json["assumptions"][0]


def test_settings_in_json_above_the_header_do_not_make_it_uplinks(audit):
    assert peak(audit('{"logger": "bench 3"}\n' + bursts([0], 450))) == 0.5


def test_a_second_sheet(cli, audit):
    audit("")

    def with_second(*rows):
        book = openpyxl.Workbook()
        for sheet, own in (
            (book.active, [["time_s", "duration_s"], [0, 1], [9000, 1]]),
            (book.create_sheet("b"), rows),
        ):
            for row in own:
                sheet.append(row)
        book.save("log.xlsx")
        return cli("audit", "d.toml", "log.xlsx", "--json")

    assert "sheet 'b', row 1: this looks like more of the rows" in with_second([9100, 1700]).err
    assert "'b: 2412 0.5'" in with_second(["MHz", "Loss"], [2412, 0.5]).json["assumptions"][0]
    assert with_second(["Measured on the bench"]).json["conclusive"]


class TestAMeterUnderAnAirtimeRule:
    """The radio sends at 14 dBm for 1 s in 200, which is half of 1%."""

    @pytest.fixture
    def meter(self, audit):
        def meter(step_s, power_dbm, *options):
            rows = "".join(f"{t},{power_dbm(t)}\n" for t in range(0, 3600, step_s))
            return audit(
                f"time_s,power_dbm\n{rows}", "--samples", *options, device=f"{SRD}band_mhz = 868.3\n"
            )

        return meter

    def test_averages_need_the_power_of_the_bursts(self, meter):
        def power_dbm(t):
            return -90 if t % 200 else 4

        refused = meter(10, power_dbm)
        assert refused.status == 2
        assert all(word in refused.err for word in ("500.0%", "50.0%", "--burst-dbm", "--threshold-dbm"))
        assert peak(meter(10, power_dbm, "--burst-dbm", 14)) == 0.5
        assert peak(meter(10, power_dbm, "--threshold-dbm", -20)) == 5

    def test_a_noise_floor_is_found_and_marked(self, meter):
        def power_dbm(t):
            return -22 + t % 3 if t % 200 else 14

        found, settled = meter(1, power_dbm), meter(1, power_dbm, "--threshold-dbm", -10)
        assert (found.status, peak(found), peak(settled), settled.json["conclusive"]) == (0, 0.5, 0.5, True)
        assert "noise floor of -21.0 dBm" in found.json["assumptions"][0]
        assert "under --threshold-dbm" in meter(1, power_dbm, "--threshold-dbm", 20).json["assumptions"][0]

    def test_a_floor_that_may_be_many_short_bursts_is_no_pass(self, meter):
        assert meter(1, lambda t: -12 if t % 120 else 14).status == 2


@pytest.mark.parametrize("command", ["simulate", "sweep --vary distance_cm=20 --jobs 1 --out s.csv"])
def test_traffic_that_a_run_never_reaches_is_no_plain_pass(cli, audit, command):
    def run(starts_s, *options):
        audit(bursts(starts_s, 0.01))
        return cli(*command.split(), "d.toml", "--traffic", "log.csv", "--json", *options)

    assert run([100, 9100]).json["conclusive"]
    for loop in ([], ["--loop"]):
        [assumed] = run([100, 9100], "--duration", "1h", *loop).json["assumptions"]
        assert "ends before the traffic's last row, change or file, at 2.5 h" in assumed
    assert run([100, 9100], "--loop").json["conclusive"]
    empty = run([])
    assert (empty.status, empty.json["verdict"].startswith("NOT PROVEN: nothing was checked")) == (1, True)
