import random
from datetime import datetime, timedelta

import pytest

from guard.errors import InputError
from sim.logs.samples import read_samples


@pytest.fixture
def times_us(tmp_path):
    def times_us(cells, header="time"):
        path = tmp_path / "log.tsv"
        path.write_text(f"{header}\tpower_mw\n" + "".join(f"{cell}\t1\n" for cell in cells))
        return [time_us for chunk in read_samples(path) for time_us in chunk.time_us]

    return times_us


@pytest.mark.parametrize(
    ("cells", "step_s"),
    [
        (["23:59:59.5", "00:00:01"], 1.5),
        (["9:59:59,25", "10:00:00"], 0.75),
        (["23:59:59", "24:00:01"], 2),
        (["11:59:59 AM", "12:00:01 PM"], 2),
        (["2024-02-28T23:00:00Z", "2024-03-01 00:00:00+00:00"], 25 * 3600),
        (["2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00"], 1),
        (["2024-11-03T01:59:59-0400", "2024-11-03T01:00:00-0500"], 1),
        (["01/02/2024 10:00", "01/02/2024 10:01"], 60),
        (["31/01/2024 23:59:59", "01/02/2024 00:00:00"], 1),
        (["1/31/2024 11:59:59 PM", "2/1/2024 12:00:00 AM"], 1),
        (["01.02.2024 23:59:59", "02.02.2024 00:00:00"], 1),
        (["31 Jan 2024 23:59:59", "1 Feb 2024 00:00:00"], 1),
    ],
)
def test_timestamps(times_us, cells, step_s):
    assert times_us(cells) == [0, step_s * 1e6]


def test_dates_in_a_column_of_their_own(times_us):
    assert times_us(["2024-03-01\t10:00:00", "2024-03-03\t10:00:00"], "Date\tTime") == [0, 2 * 86_400e6]


@pytest.mark.parametrize(
    "write", [datetime.isoformat, lambda t: f" {t:%H:%M:%S.%f}", "{:%d %b %Y %X.%f}".format]
)
def test_many_timestamps_across_midnight(times_us, write):
    rng = random.Random(4)
    offsets_us = [0, *sorted(250_000 * n for n in rng.sample(range(1, 50_000), 2000))]
    start = datetime(2024, 12, 31, 22, 30)
    assert times_us([write(start + timedelta(microseconds=us)) for us in offsets_us]) == offsets_us


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", ["2024-03-01T10:00:00.999999900", "2024-03-01T10:00:01.000000025"]),
        ("time_s", ["1700000000.999999900", "1700000001.000000025"]),
        ("time_s", ["-1700000001.000000025", "-1700000000.999999900"]),
        ("time_s", ["1.700000000999999900e9", "1.700000001000000025e9"]),
        ("time_ns", ["1700000000999999900", "1700000001000000025"]),
    ],
)
def test_nanoseconds_survive_a_large_origin(times_us, header, cells):
    assert times_us(cells, header) == pytest.approx([0, 0.125], abs=1e-6)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024 23:59:59", "02/02/2024 00:00:00"], "the day or the month may come first"),
        (["10:00", "10:01"], "hours and minutes, or minutes and seconds"),
        (["20:00:00", "05:00:00"], "may be on another day"),
        (["2024-03-01T10:00:00", "2024-03-01T10:00:01Z"], "only one of.*time zone"),
        (["2024-03-01T10:00:00", "10:00:01"], "only one of.*date"),
        (["2024-02-30T10:00:00"], "not a date"),
        ([f"10:00:{second:02}" for second in range(40, 61)], "line 22.*'10:00:60' is not a time"),
        (["45352.41", "45352.42"], "nothing gives the unit.*--time-unit"),
    ],
)
def test_unclear_times_are_refused(times_us, cells, message):
    with pytest.raises(InputError, match=message):
        times_us(cells)
