import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from guard.device import Device, Mode, Radio, State
from guard.errors import InputError
from guard.log import Batch
from sim.logs.sheets.doubts import Told
from sim.logs.transmissions import (
    load_transmissions,
    read_transmissions,
    write_named_rows,
    write_transmissions,
)

HEADER = "time_s,radio,mode,power_dbm,duration_s\n"


def make_device(radios, states=("default",)):
    def radio(name, powers):
        modes = {m: Mode(name, m, (2412, 2462), dbm, 0, 0, 0, 20, None) for m, dbm in powers.items()}
        return Radio(name, "wifi", 0, 20_000, (), 0, None, modes)

    built = {name: radio(name, powers) for name, powers in radios.items()}
    return Device("d", "d.toml", (), (), None, 0, 0, built, {name: State(name) for name in states})


DEVICE = make_device({"wifi": {"2g4": 20, "5g": 18}, "bt": {"le": 4}}, ("default", "on-body"))


@pytest.fixture
def read(tmp_path):
    def read(text, device=DEVICE, **options):
        path = tmp_path / "log.csv"
        path.write_text(text, encoding="utf-8")
        return [row for batch in read_transmissions(path, device, **options) for row in batch.rows()]

    return read


def test_rows_become_indexes_and_microseconds(read):
    rows = read(HEADER + "0.5,wifi,5g,25,0.000123\n1,bt,,,0.002\n")
    assert rows == [(500_000, 123, 1, 0, 25.0), (1_000_000, 2000, 2, 0, 4.0)]


def test_other_units_optional_columns_and_extra_ones(read):
    text = "Duration (us),note,RADIO,time_ms,power_mw,state\n7,x,WiFi,1.5,100,on-body\n8,,bt,2,,\n"
    assert read(text) == [(1500, 7, 0, 1, 20.0), (2000, 8, 2, 0, 4.0)]
    assert read("time_us,radio,duration_ms,rssi_dbm,node\n-3,wifi,1,-60,a\n") == [(-3, 1000, 0, 0, 20.0)]


def test_times_round_to_nearest_and_durations_up_without_inventing_an_overlap(read):
    rows = read("time_us,radio,duration_us\n0.6,wifi,1.2\n1.8,wifi,0.6\n2.4,wifi,0.001\n")
    assert [row[:2] for row in rows] == [(1, 2), (2, 1), (2, 1)]


def test_unix_times_keep_their_microsecond(read):
    rows = read("time_s,radio,duration_us\n1700000000.000001,bt,1\n4700000000.9999994,bt,1\n")
    assert [row[0] for row in rows] == [1_700_000_000_000_001, 4_700_000_000_999_999]


def test_timestamps_count_from_the_earliest(read):
    rows = read("time,radio,duration_s\n10:00:01.5,wifi,1\n10:00:00,bt,1\n")
    assert [row[:3] for row in rows] == [(0, 10**6, 2), (1_500_000, 10**6, 0)]


def test_a_header_alone_is_an_empty_log(read):
    assert read(HEADER) == []


def test_a_long_file_grouped_by_radio_is_sorted(read):
    lines = [f"{2 * i + n},{radio},1\n" for n, radio in enumerate(["wifi", "bt"]) for i in range(30_000)]
    rows = read("time_ms,radio,duration_ms\n" + "".join(lines))
    assert [row[0] for row in rows] == list(range(0, 60_000_000, 1000))


def test_an_overlap_names_both_lines(read):
    text = HEADER + "0,wifi,2g4,,1.000001\n0.5,bt,,,1\n1,wifi,5g,,1\n"
    with pytest.raises(InputError, match=r"line 4: radio 'wifi' overlaps itself.*0.000001 s.*line 2"):
        read(text)
    assert len(read(text, allow_overlap=True)) == 3


def test_an_overlap_is_found_across_batches(read):
    between = "".join(f"{i},bt,1\n" for i in range(20_000))
    with pytest.raises(InputError, match=r"line 20003.*line 2\."):
        read(f"time_ms,radio,duration_ms\n0,wifi,30000\n{between}25000,wifi,1\n")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("nan,wifi,,,1", "'time_s': 'nan' is not a time"),
        (",wifi,,,1", "'time_s': the cell is empty"),
        ("1e308,wifi,,,1", "250 years"),
        ("0,wifi,,,0", "'duration_s': '0' is not above zero"),
        ("0,wifi,,,-1", "not above zero"),
        ("0,wifi,,,inf", "not a duration"),
        ("0,wifi,,,1e300", "longer than a year"),
        ("0,wifi,2g4", "'duration_s': the cell is empty"),
        ("0,wifi,,NaN,1", "'power_dbm': 'NaN' is not a power"),
        ("0,wifi,,1000,1", "outside -200 to 100 dBm"),
        ("0,wfi,,,1", "no radio 'wfi'. Did you mean 'wifi'"),
        ("0,,,,1", "'radio': the cell is empty"),
        ("0,wifi,le,,1", "'mode': radio 'wifi' has no mode 'le'. Choose from: 2g4, 5g"),
        ("0,\x1b[2J,,,1", r"no radio '\\x1b\[2J'"),
    ],
)
def test_a_bad_row_is_named(read, row, message):
    with pytest.raises(InputError, match=rf"log.csv: line 3, .*{message}"):
        read(f"{HEADER}-9,bt,,,1\n{row}\n")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,radio,duration_s,x", "unit of '1'. Name the column time_s"),
        ("time_s,radio,duration,x", "Name the column duration_s"),
        ("time_s,radio,duration_s,power", "Name the column power_dbm"),
        ("time_s,radio,duration_s,power_db", "cannot be read in dB"),
        ("time_s,radio,duraton_s,x", "no 'duration_s' column.*--column HEADING=duration"),
        ("time_s,x,duration_s,y", "no 'radio' column"),
        ("time_s,radio,duration_s,state", "no state '1'"),
        ("a,b,c,d", "no header"),
    ],
)
def test_a_bad_header_is_named(read, header, message):
    with pytest.raises(InputError, match=message):
        read(f"{header}\n1,wifi,1,1\n")


def test_what_is_written_reads_back_equal(tmp_path):
    device = make_device({"=cmd()": {'a,"b"': 1, "'x": 2, "-": 2}, "# Büro": {"@": 3}}, ("default", "+near"))
    rng = np.random.default_rng(1)
    start_us = np.cumsum(rng.integers(10**6, 10**13, 500)) - 10**14
    modes, states = rng.integers(0, 4, 500), rng.integers(0, 2, 500)
    batch = Batch(start_us, rng.integers(1, 10**6, 500), modes, states, rng.uniform(-30, 30, 500))
    with write_transmissions(tmp_path / "out.csv", device) as write:
        write(batch)
        write(Batch.from_rows([]))
    assert [row for b in read_transmissions(tmp_path / "out.csv", device) for row in b.rows()] == batch.rows()
    assert ",=" not in (tmp_path / "out.csv").read_text(encoding="utf-8")


def test_the_written_text(tmp_path):
    path = tmp_path / "out.csv"
    with write_transmissions(path, replace(DEVICE, states={"default": State("default")})) as write:
        write(Batch.from_rows([(1_000_001, 250, 1, 0, 17.75)]))
    assert path.read_text() == HEADER + "1.000001,wifi,5g,17.75,0.000250\n"
    write_named_rows(path, [(5, "=a", None, None, 20), (30, "b", "m", 3, 1)])
    assert path.read_text() == HEADER + "0.000005,'=a,,,0.000020\n0.000030,b,m,3.0,0.000001\n"


def test_a_failed_run_leaves_no_file(tmp_path):
    with pytest.raises(RuntimeError), write_transmissions(tmp_path / "out.csv", DEVICE):
        raise RuntimeError
    assert not list(tmp_path.iterdir())


def test_a_sorted_file_streams(tmp_path):
    def peak_bytes(rows):
        path = tmp_path / "log.csv"
        path.write_text(
            "time_ms,radio,duration_us,x\n" + "".join(f"{i},bt,5,{'x' * 200}\n" for i in range(rows))
        )
        tracemalloc.start()
        assert sum(len(batch.mode) for batch in read_transmissions(path, DEVICE)) == rows
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(100_000) < 1.2 * peak_bytes(35_000)


def test_to_ignore_a_duration_leaves_an_assumption(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,radio,duration_ms,airtime_ms,lot\n0.5,bt,1,2,7\n")
    log = load_transmissions(tmp_path / "log.csv", DEVICE, told=Told(ignore=["airtime_ms", "lot"]))
    assert log.warnings == ["column 'airtime_ms' gives the duration, and is left out"]
