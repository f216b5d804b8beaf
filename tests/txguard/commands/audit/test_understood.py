"""A log passes conclusively only if all of it was understood."""

import csv
import random
import string

import openpyxl
import pytest

import txguard
from guard import InputError
from tests.sim.logs.sheets.test_workbook import save as save_xml
from tests.support import FULL, device_from

# 1% of an hour, so a second on the air is 1/36 of the limit.
NODE = device_from(
    'rules = ["etsi-srd"]\n[radios.lora]\nkind = "srd"\npower_dbm = 14\nmin_power_dbm = 0\ngain_dbi = 0\n'
    "band_mhz = [868, 868.6]\nmax_burst_ms = 3000\n"
)
HEADER = ["time_s", "radio", "power_dbm", "duration_s"]
ROWS = [[f"{1000 * n}.5", "lora", "14", "0.9"] for n in range(5)]
WORDS = ["sent", "chain", "pad", "note", "power", "time", "gain", "status", "Überlast", "電力", "n/a", "ok"]
TELLING = ["3", "x2", "10 dB", "twice", "three", "per", "½", "0.5", "-6", "50%", "2x2"]


@pytest.fixture
def audit(tmp_path):
    def audit(text, device=NODE, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return txguard.audit(device, tmp_path / "log.csv", **options).to_dict()

    return audit


def seconds(found):
    """On the air in the worst hour."""
    return pytest.approx(36 * found["rules"]["etsi-srd"]["peak"], rel=1e-6)


def with_column(name, *cells):
    return f"time_s,duration_s,{name}\n0,0.5,{cells[0]}\n4000,0.5,{cells[-1]}\n"


def arbitrary(rng, *, telling=False):
    """Words, figures and noise. It is never only the punctuation of a blank row or a rule."""
    noise = "".join(rng.choices(string.printable.strip() + "µ×²é三", k=rng.randrange(1, 9)))
    parts = [rng.choice(WORDS), *rng.sample([*WORDS, *TELLING, noise, noise], rng.randrange(4))]
    parts += [rng.choice(TELLING)] * telling
    rng.shuffle(parts)
    return rng.choice(["", "", "# ", "(", "```"]) + " ".join(parts)


def with_text(rng):
    """The rows of the passing log, with a column or a line more."""
    rows, width = [list(row) for row in (HEADER, *ROWS)], len(HEADER)
    where = rng.choice(["column", "one cell", "above", "between", "beside", "units"])
    if where in ("column", "one cell"):
        name = rng.choice([arbitrary(rng), "", "rssi", "seq", "bytes", "frequency", "end_s", "comment"])
        cells = [name, *(arbitrary(rng, telling=True) for _ in ROWS)]
        if where == "one cell":
            cells[1:] = rng.sample([cells[1], "", "", "", ""], len(ROWS))
        elif name not in ("rssi", "bytes", "frequency") and rng.random() < 0.3:
            cells[1:] = [rng.choice(["2", "3", "10"])] * len(ROWS)
        at = rng.randrange(width + 1)
        return [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, cells, strict=True)]
    if where == "beside":
        rng.choice(rows[1:]).append(arbitrary(rng))
    elif where == "units":
        rows.insert(1, ["s", arbitrary(rng), "dBm", "s"])
    else:
        line = [""] * rng.randrange(2) + [arbitrary(rng, telling=where == "above")]
        line += [""] * rng.choice([0, width - len(line)])
        rows.insert(0 if where == "above" else rng.randrange(1, len(rows) + 1), line)
    return rows


def save(path, rows, separator):
    if separator:
        with path.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, delimiter=separator).writerows(rows)
        return
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def test_no_arbitrary_text_leaves_a_pass_conclusive(tmp_path):
    path, count, refused = tmp_path / "log", 1500 if FULL else 250, 0
    for separator in (",", ";", "\t", None):
        save(path, [["Bench log, 2024-03-01 10:00"], HEADER, *ROWS], separator)
        assert txguard.audit(NODE, path).to_dict()["conclusive"]
    for seed in range(count):
        rng = random.Random(seed)
        rows = with_text(rng)
        save(path, rows, rng.choice([*",,,;;\t\t", None]))
        try:
            assert not txguard.audit(NODE, path).to_dict()["conclusive"], (seed, rows)
        except InputError:
            refused += 1
    assert refused < count / 5


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("RSSI (dBm)", ["-70", "-71.5"]),
        ("payload_len", ["12"]),
        ("fcnt", ["7.0", "8.0"]),
        ("end_ms", ["500", "4000500"]),
        ("airtime_ms", ["500"]),
        ("timestamp", ["2024-03-01T10:00:00", "2024-03-01T11:06:40"]),
        ("power_dbm,power_mw", ["14,25"]),
        ("frequency_mhz,freq_hz", ["868.1,868100000"]),
        ("Remarks", [""]),
    ],
)
def test_columns_that_are_known_or_agree(audit, name, cells):
    assert audit(with_column(name, *cells))["conclusive"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("No. of transmissions", ["3"]),
        ("rssi count", ["3"]),
        ("rssi", ["-70", "sent again"]),
        ("No.", ["3"]),
        ("event", ["TX"]),
        ("end_ms", ["500", "4000900"]),
        ("airtime_ms", ["500", "900"]),
        ("timestamp", ["2024-03-01T10:00:00", "2024-03-01T10:00:10"]),
        ("power_dbm,power_mw", ["4,25"]),
        ("frequency_mhz,freq_hz", ["868.1,868900000"]),
        ("powr_dbm", ["14"]),
    ],
)
def test_other_columns_are_quoted_until_they_are_ignored(audit, name, cells):
    last = name.split(",")[-1]
    [assumed] = audit(with_column(name, *cells))["assumptions"]
    assert f"'{last}' (holding" in assumed
    assert not audit(with_column(name, *cells), ignore_notes=True)["conclusive"]
    is_a_higher_figure = last in ("end_ms", "airtime_ms", "power_mw")
    assert audit(with_column(name, *cells), ignore=[last])["conclusive"] != is_a_higher_figure


def test_ends_that_are_timestamps_agree_past_midnight(audit):
    log = "time,end,duration_s\n23:59:59.8,00:00:00.3,0.5\n02:00:00.0,02:00:00.5,0.5\n"
    assert audit(log)["conclusive"]


def test_a_cell_far_down_a_blank_column_is_found(audit):
    rows = "".join(f"{n}.25,1,{'x3' * (n == 39_000)}{' ' * 20}\n" for n in range(40_000))
    assert "'n' (holding 'x3" in audit(f"time_s,duration_ms,n\n{rows}")["assumptions"][0]


def test_notes_are_quoted_as_one_until_they_are_ignored(audit):
    log = "# 2x2 MIMO\ntime_s,duration_s\n0,0.5\n4000,0.5¹\n1 Longer with retries\n"
    [assumed] = audit(log)["assumptions"]
    assert all(text in assumed for text in ("'# 2x2 MIMO'", "'0.5¹'", "'1 Longer with retries'"))
    found = audit(log, ignore_notes=True)
    assert (found["conclusive"], seconds(found)) == (True, 0.5)


def test_naming_a_column_never_lowers_a_result_unmarked(audit):
    log = "Zeit (s),Dauer_ms,Power per chain (dBm)\n0,500,11\n4000,500,11\n"
    named, chain = ["Zeit=time", "Dauer_ms=duration"], "Power per chain"
    found = audit(log, column=named, ignore=[chain])
    assert (found["conclusive"], seconds(found)) == (True, 0.5)
    assert chain in audit(log, column=[*named, f"{chain}=power"])["assumptions"][0]
    relabelled = audit(log, column=["1=time", "2=duration_us"], ignore=["3"])
    assert relabelled["assumptions"] == ["column 'Dauer_ms' is taken to be in us"]
    with pytest.raises(InputError, match=r"--column: 'durtion' names nothing.*'duration'"):
        audit(log, column=["2=durtion"])


@pytest.mark.parametrize(
    ("power_dbm", "duration_s", "said", "compliant"),
    [
        (-42, 1, "under its min_power_dbm of 0", True),
        (15, 1, "over its power_dbm of 14", True),
        (14, 3.1, "over its max_burst_ms of 3000", False),
    ],
)
def test_what_the_device_cannot_have_sent(audit, power_dbm, duration_s, said, compliant):
    found = audit(f"time_s,power_dbm,duration_s\n0,{power_dbm},{duration_s}\n4000,14,3\n")
    assert (found["compliant"], found["conclusive"]) == (compliant, False)
    assert said in " ".join([found["verdict"], *found["assumptions"]])


# By Semtech's formula, 25 bytes at SF12 are 8 + 4.25 + 8 + 5 x 5 symbols of 32.768 ms at 125 kHz.
@pytest.mark.parametrize(
    ("names", "cells", "airtime_s"),
    [
        ("bytes,sf,bandwidth_khz", "25,12,125", 45.25 * 0.032768),
        ("bytes,SF,BW,CR", "25,SF12,125000,4/8", 60.25 * 0.032768),
        ("bytes,sf,bandwidth_khz,preamble,duration_ms", "25,12,125,12,", 49.25 * 0.032768),
        ("bytes,sf,bandwidth_khz,duration_ms", "25,12,125,1600", 1.6),
        ("bytes,bit_rate", "89,50000", 8 * (89 + 11) / 50_000),
    ],
)
def test_airtime_from_size(audit, names, cells, airtime_s):
    found = audit(f"time_s,{names}\n0,{cells}\n4000,{cells}\n")
    assert (found["conclusive"], seconds(found)) == (True, airtime_s)


def test_sizes_that_leave_a_doubt(audit):
    assert "125 kHz" in audit("time_s,bytes,sf\n0,25,12\n4000,25,12\n")["assumptions"][0]
    short = audit("time_s,size,sf,airtime_ms\n0,23,12,1.483\n4000,23,12,1.483\n")
    assert "line 2: '1.483' in column 'airtime_ms'" in short["assumptions"][0]
    with pytest.raises(InputError, match="line 3: the row has no duration, and spreading_factor must be"):
        audit("time_s,bytes,sf\n0,25,12\n4000,25,13\n")
    with pytest.raises(InputError, match="the whole packet's"):
        audit("time_s,payload_size,sf,radio\n0,12,12,lora\n")


@pytest.mark.parametrize(
    ("cells", "compliant", "conclusive"),
    [
        ("868.1,", True, True),
        ("868.05,", True, False),
        ("868.0,", False, False),
        ("868.0625,125", True, True),
        ("868.05,125", False, False),
        ("868.5,250", False, False),
    ],
)
def test_a_channel_must_fit_in_its_sub_band(audit, cells, compliant, conclusive):
    found = audit(with_column("frequency_mhz,bandwidth_khz", cells))
    assert (found["compliant"], found["conclusive"]) == (compliant, conclusive)


def test_frames_that_share_a_whole_second_are_placed_at_their_worst(audit):
    # The first two may end at 11.0, and the last begin at 3610.0, so one hour can hold all three.
    found = audit("time_s,duration_ms\n10,260\n10,260\n3610,260\n")
    assert (found["conclusive"], seconds(found)) == (True, 0.78)
    assert seconds(audit("time_s,duration_ms\n10,260\n10,260\n3612,260\n")) == 0.52
    for log in ("10,600\n" * 3, "10.00,260\n" * 2):
        with pytest.raises(InputError, match="overlaps itself"):
            audit(f"time_s,duration_ms\n{log}")


@pytest.mark.parametrize("seed", range(20))
def test_cutting_times_to_whole_seconds_never_lowers_the_peak(audit, seed):
    rng, frames = random.Random(seed), [(0, 300), (300, 300)]
    for _ in range(12):
        earliest_ms = sum(frames[-1])
        near_an_hour_ms = max(earliest_ms, 3_600_000 * (len(frames) > 6))
        frames.append((near_an_hour_ms + rng.randrange(400), rng.randrange(10, 700)))
    # The sum turns down only where a frame ends, or starts to leave the hour.
    ends_ms = [start + later for start, length in frames for later in (length, 3_600_000)]
    true_ms = max(
        sum(max(min(start + length, end) - max(start, end - 3_600_000), 0) for start, length in frames)
        for end in ends_ms
    )
    found = audit("time_s,duration_ms\n" + "".join(f"{start // 1000},{length}\n" for start, length in frames))
    assert 36_000 * found["rules"]["etsi-srd"]["peak"] > true_ms - 1e-3


def test_queued_frames_stay_in_order_over_many_chunks(audit):
    device = device_from(
        "[limits.air]\nwindow_s = 100\nduty = 1\n"
        + "".join(f'[radios.{r}]\nkind = "srd"\npower_dbm = 0\ngain_dbi = 0\nband_mhz = 915\n' for r in "ab")
    )
    found = audit(
        "time_s,radio,duration_ms\n" + "".join(f"{n // 7},{'ab'[n % 2]},100\n" for n in range(40_000)), device
    )
    assert found["rules"]["air"]["peak"] == pytest.approx(101 * 0.7 / 100)


def test_whole_seconds_are_a_doubt_only_where_they_can_change_the_verdict(audit):
    def log(duration_s, decimals=""):
        return "time_s,duration_s\n" + "".join(f"{100 * n}{decimals},{duration_s}\n" for n in range(50))

    assert audit(log(0.9))["conclusive"]
    assert audit(log(0.99, ".00"))["conclusive"]
    found = audit(log(0.99))
    assert (found["conclusive"], seconds(found)) == (False, 36 * 0.99)
    assert found["worst_peak"] == pytest.approx(37 * 0.99 / 36)


def test_a_workbook_with_times_past_a_day_and_durations_as_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Duration"])
    for minute in range(23 * 60, 25 * 60):
        book.active.append([minute / 1440, 0.8 / 86_400])
        for cell in book.active[book.active.max_row]:
            cell.number_format = "hh:mm:ss.000"
    book.save(tmp_path / "log.xlsx")
    assert seconds(txguard.audit(NODE, tmp_path / "log.xlsx").to_dict()) == 60 * 0.8


@pytest.mark.parametrize("stored_dbm", [14, 0])
def test_a_workbook_that_was_never_calculated(tmp_path, stored_dbm):
    cells = "".join(
        f"<row><c><f>ROW()</f><v>{t}</v></c><c><v>1</v></c><c><f>10+4</f><v>{stored_dbm}</v></c></row>"
        for t in (0, 4000)
    )
    header = "".join(f'<c t="str"><v>{name}</v></c>' for name in ("time_s", "duration_s", "power_dbm"))
    path = save_xml(tmp_path, f"<row>{header}</row>{cells}", '<calcPr fullCalcOnLoad="1"/>')
    if stored_dbm:
        found = txguard.audit(NODE, path).to_dict()
        assert (found["compliant"], seconds(found)) == (True, 1)
        assert "read by their stored results" in found["assumptions"][0]
    else:
        with pytest.raises(InputError, match="never calculated"):
            txguard.audit(NODE, path)
