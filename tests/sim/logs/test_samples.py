import math

import pytest

from guard.errors import InputError
from sim.logs.samples import read_samples
from sim.logs.trace import MeterOptions


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "meter.csv"
        path.write_text(text, encoding="utf-8")
        chunks = list(read_samples(path, MeterOptions(**options)))
        return [t for c in chunks for t in c.time_us], [p for c in chunks for p in c.power_mw]

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_ms,power_dbm\n5,0\n7,20\n", {}),
        ("n,Ch A (W),Elapsed (s),Temp\n1,0.001,1,20\n2,0.1,1.002,21\n", {}),
        ("time_ms,power_dbm\n5,-30\n7,-10\n", {"offset_db": 30}),
        ("time,power\n5,1\n7,100\n", {"time_unit": "ms", "unit": "MW"}),
        ("Zeit,Leistung\nms,mW\n5,1\n7,100\n", {}),
        ("5,0\n7,20\n", {"time_unit": "ms", "unit": "dbm"}),
        (
            "Model,X1\n0,9,5\n20,9,7\n",
            {"time_column": "3", "power_column": 1, "time_unit": "ms", "unit": "dBm"},
        ),
        ("t (ms),Peak (dBm),Avg (dBm)\n5,9,0\n7,29,20\n", {"power_column": "avg"}),
        ("t (ms),Peak (dBm),Avg (dBm)\n5,9,0\n7,29,20\n", {}),
        ("t (ms),A (mW),B (mW)\n5,0.5,0.5\n7,30,70\n", {"power_column": "a+3"}),
        ("t (ms),Peak (dBm),Avg (dBm)\n5,9,0\n7,29,20\n", {"power_column": "3"}),
        (
            "a,b,c\n5,9,0\n7,9,20\n",
            {"time_column": "A", "power_column": "c", "time_unit": "ms", "unit": "dBm"},
        ),
    ],
)
def test_columns_and_units(read, text, options):
    assert read(text, **options) == (pytest.approx([0, 2000]), pytest.approx([1, 100]))


@pytest.mark.parametrize("unit", ["dbm", "w"])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "9.91e37", "9.9E+37", "-9.91e37", "inf"])
def test_a_missing_sample_is_not_silence(read, cell, unit):
    time_us, power_mw = read(f"time_s,power_{unit}\n0,1\n1,{cell}\n2,1\n")
    assert time_us == [0, 1e6, 2e6]
    assert [math.isnan(mw) for mw in power_mw] == [False, True, False]


@pytest.mark.parametrize("cell", ["-inf", "-Infinity", "−∞", "-9.9e37"])
def test_minus_infinity_dbm_is_silence(read, cell):
    assert read(f"time_s,power_dbm\n0,{cell}\n")[1] == [0]


def test_slightly_negative_watts_are_noise(read):
    assert read("time_s,power_w\n0,-2e-9\n1,1e-9\n")[1] == pytest.approx([0, 1e-6])
    assert read("time_s,power_w\n0,-0.001\n1,2\n")[1] == [0, 2000]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time_s,power_w\n0,1\n1,-0.5\n", {}, "line 3.*too large to be noise.*--unit dBm"),
        ("time_s,power\n0,-30\n1,-31\n", {"unit": "mW"}, "too large to be noise"),
        ("time_s,power_dbm\n0,5000\n", {}, "over 100 dBm"),
        ("time_s,power\n0,1\n", {}, "nothing gives the unit.*--unit"),
        ("time,power_w\n0,1\n", {}, "nothing gives the unit.*--time-unit"),
        ("time_s,power_w\n0,1\n", {"unit": "dBm"}, "both as W and as dBm"),
        ("time (min),power_w\n0,1\n", {"time_unit": None}, "cannot be read in minutes"),
        ("time_s,power_w\n0,1\n", {"unit": "volt"}, "--unit: unknown unit"),
        ("time_s,power_w\n0,1\n0,1\n", {}, "line 3.*not later"),
        ("time_s,power_w\n1,1\n0,1\n", {}, "line 3.*not later"),
        ("time_s,power_w\n", {}, "no samples"),
        ("time_s,a_dbm,b_dbm\n0,1,1\n", {}, "several columns.*2 'a_dbm', 3 'b_dbm'.*--power-column"),
        ("a,b,c\n0,1,1\n", {}, "--time-column"),
        ("time_s,power_w\n0,1\n", {"power_column": "powr_w"}, "Did you mean 'power_w'"),
        ("time_s,power_w\n0,1\n", {"power_column": 3}, "no column 3"),
        ("time_s,power_w\n0,1\n", {"power_column": 1}, "both time and power"),
    ],
)
def test_a_bad_log_is_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("heading", "cell", "is_doubted"),
    [("Reflected (dBm)", "-3", False), ("Reflected (W)", "1", True), ("Temp (dBm)", "25", True)],
)
def test_another_power_is_understood_only_if_it_is_reflected_and_lower(tmp_path, heading, cell, is_doubted):
    (tmp_path / "m.csv").write_text(f"time_s,power_dbm,{heading}\n0,15,{cell}\n1,15,{cell}\n")
    assert (heading in " ".join(read_samples(tmp_path / "m.csv").doubts)) == is_doubted
