"""A meter log is read and doubted alike by `audit`, `validate` and `hil`."""

import math
import random
from pathlib import Path

import pytest

import txguard
from guard import InputError, load_device
from guard.errors import FROM_STUBS
from hil.stubs.sensor import NrpStub
from sim.logs.sheets.doubts import is_plain_title
from sim.traffic.schedule import write_schedule
from sim.validation.cases import cases_of
from tests.hil.support import device_file

# 1 W is the limit over 100 s, so 20 dBm is a tenth of it.
DEVICE = 'rules = ["fcc-sar"]\n[radios.a]\nkind = "wifi"\nband_mhz = 2437\n'
DEVICE += "power_dbm = 33\nplimit_dbm = 30\n"
BRIEF = '[limits.mean]\nwindow_s = 10\nmean_eirp_mw = 63\n[radios.a]\nkind = "wifi"\nband_mhz = 2437\n'
BRIEF += "power_dbm = 20\ntolerance_db = 3\ngain_dbi = 0\n"
HEAD = "Time (s),Power (dBm)"


@pytest.fixture
def audit(tmp_path):
    (tmp_path / "d.toml").write_text(DEVICE)
    device = load_device(tmp_path / "d.toml")

    def audit(head, *cells, rows=20, **options):
        lines = (
            [head, *(f"{5 * n},{cells[n % len(cells)]}".format(n=n) for n in range(rows))]
            if cells
            else [head]
        )
        (tmp_path / "m.csv").write_text("\n".join(lines), encoding="utf-8")
        return txguard.audit(device, tmp_path / "m.csv", samples=True, **options)

    return audit


def peak(result):
    return round(result.to_dict()["rules"]["fcc-sar"]["peak"], 3)


@pytest.mark.parametrize(
    ("head", "cells"),
    [
        (HEAD, "20"),
        (f"Bench log, 2026-03-01 10:00\n{HEAD}", "20"),
        (f"{HEAD},Power (mW)", "20.00,100.3"),
        ("time_s,Forward (W),Reflected (W),Temperature,Sample", "0.1,0.002,21.5,{n}"),
        ("time_s,a (mW)", "100"),
    ],
)
def test_what_is_understood_is_conclusive(audit, head, cells):
    found = audit(head, cells)
    assert (peak(found), found.assumptions, found.conclusive) == (0.1, [], True)


@pytest.mark.parametrize(
    ("head", "cells", "options", "quoted", "settled_by"),
    [
        (f"10 dB pad in line\n{HEAD}", ["20"], {}, "'10 dB pad in line'", {"ignore_notes": True}),
        (
            f"Pad: 20 dB\nCable: 3 dB\n{HEAD}",
            ["0"],
            {"offset_db": 20},
            "'Cable: 3 dB'",
            {"ignore_notes": True},
        ),
        (f"{HEAD},Range", ["20,OVER"], {}, "'Range' (holding 'OVER')", {"ignore": "Range"}),
        (f"{HEAD},Sample", ["20,7"], {}, "'Sample'", {"ignore": "Sample"}),
        (f"{HEAD},Power (mW)", ["20,200"], {}, "'Power (mW)'", {"ignore": "3"}),
        ("t_s,A (dBm),B (dBm)", ["20,20"], {"power_column": 2}, "'B (dBm)'", {"power_column": "2+3"}),
        ("t_s,Avg (dBm),Peak (dBm)", ["20,21"], {}, "'Peak (dBm)'", {"ignore": "Peak"}),
        ("t_s,Power after pad (dBm)", ["20"], {}, "'Power after pad (dBm)'", {"power_column": 2}),
        ("Zeit (s),Power (dBm)", ["20"], {}, "'Zeit (s)'", {"column": "Zeit=time"}),
        (HEAD, ["0"], {}, "no sample comes within 20 dB", {"offset_db": 0}),
        (HEAD, ["-70"], {"offset_db": 0}, "no sample comes within 50 dB", None),
        (HEAD, ["30"], {"offset_db": -10}, "amplify", None),
        (HEAD, ["20", "-999"], {}, "10 samples of -999 dBm", None),
    ],
)
def test_what_may_read_low_is_quoted_until_it_is_settled(audit, head, cells, options, quoted, settled_by):
    found = audit(head, *cells, **options)
    [assumption] = found.assumptions
    assert (found.compliant, found.conclusive, quoted in assumption) == (True, False, True)
    assert settled_by is None or audit(head, *cells, **options | settled_by).conclusive


def test_chains_are_summed_and_a_mean_is_preferred_to_a_peak(audit):
    assert peak(audit("t_s,A (dBm),B (mW)", "20,50", power_column="A+B")) == 0.15
    assert peak(audit("t_s,Peak (dBm),Avg (dBm)", "30,20")) == 0.1


def test_a_log_that_is_too_short_or_coarse_proves_only_an_excess(audit):
    assert "shorter than the 100 s window" in audit(HEAD, "20", rows=19).to_dict()["verdict"]
    assert audit(HEAD, "20", rows=20).conclusive
    assert audit(HEAD, "40", rows=3).to_dict()["verdict"].startswith("OVER")
    assert "too few" in audit(f"{HEAD}\n0,20\n50,20\n100,20").to_dict()["verdict"]


def arbitrary_text(rng):
    words = "pad x2 OK dB power time (mW) [dBm] index temp total per 7 -3.5 two é 功率 ½ # % note n ; | \" '"
    alphabet = [chr(code) for code in (*range(33, 127), *range(0xA1, 0x180))]
    parts = [rng.choice(words.split()) for _ in range(rng.randrange(4))]
    parts += ["".join(rng.choices(alphabet, k=rng.randint(1, 8)))] * (not parts or rng.random() < 0.5)
    return " ".join(rng.sample(parts, len(parts)))


@pytest.mark.parametrize("seed", range(4))
def test_arbitrary_text_is_never_conclusive_but_for_a_plain_title(audit, seed):
    rng, marked = random.Random(seed), 0
    assert audit(HEAD, "20").conclusive
    for _ in range(60):
        rows, text = [HEAD.split(","), *([str(5 * n), "20"] for n in range(20))], arbitrary_text(rng)
        cell, line = '"{}"'.format(text.replace('"', '""')), rng.choice([0, 0, 1, 7, 21])
        if is_column := rng.random() < 0.5:
            at, filled = rng.randrange(3), rng.sample(range(1, 21), rng.choice([1, 20]))
            for number, row in enumerate(rows):
                own = '"{} z"'.format(arbitrary_text(rng).replace('"', '""')) * (number in filled)
                row.insert(at, own if number else cell)
        else:
            rows.insert(line, [cell])
        try:
            found = audit("\n".join(map(",".join, rows)))
        except InputError:
            continue
        assert not found.conclusive or (not is_column and line == 0 and is_plain_title(text)), rows
        marked += found.compliant and not found.conclusive
    assert marked > 30  # and not merely refused


def write_case():
    """Writes a device and the schedule of a case, and returns the command that judges it."""
    Path("d.toml").write_text(BRIEF)
    device = load_device("d.toml")
    [drop] = [case for case in cases_of(device, 0) if case.name == "drop"]
    write_schedule(Path("schedule.csv"), device, drop.steps)
    return "validate", "d.toml", "--out", "pack", "--case", "drop"


class TestTheThreeCommands:
    @pytest.fixture
    def commands(self, cli, tmp_path, monkeypatch):
        """Runs a case on stubs that pass for hardware, and returns what each command makes of a log."""
        monkeypatch.setattr("hil.run.session.kind_of", lambda port: "serial")
        monkeypatch.setattr(NrpStub, "IDENTITY", "ROHDE&SCHWARZ,NRP8SN,1,0")
        monkeypatch.setattr("txguard.commands.validate.command.draw_case", lambda *given: "")  # for speed
        case = write_case()
        live = "--meter", "stub://nrp", "--meter-log", "m.csv", "--transcript", "t.jsonl"
        cli("hil", "d.toml", "--traffic", "schedule.csv", *live)
        runs = (
            ("audit", "d.toml", "--samples"),
            (*case, "--meter"),
            ("hil", "d.toml", "--replay", "t.jsonl", "--meter"),
        )
        return lambda *options: [cli(*run, "m.csv", "--json", *options).json for run in runs]

    def test_they_trust_our_log_of_a_real_meter_and_doubt_another_alike(self, commands):
        assert [(found["compliant"], found["assumptions"]) for found in commands()] == [(True, [])] * 3

        rows = [line.split(",") for line in Path("m.csv").read_text().splitlines()[1:]]
        lines = ["3 dB pad", "t,Level (dBm),Range"]
        for number, (time_s, mw) in enumerate(rows):
            dbm = 10 * math.log10(float(mw) + 1e-9) - 3 if number % 50 else -999
            lines.append(f"{time_s},{dbm:.3f},AUTO")
        Path("m.csv").write_text("\n".join(lines))
        options = "--time-unit", "s", "--offset-db", 3
        first, *others = (found["assumptions"] for found in commands(*options))
        assert (len(first), others) == (3, [first, first])
        settled = commands(*options, "--ignore", "Range", "--ignore-notes")
        assert [found["assumptions"] for found in settled] == [first[-1:]] * 3


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ("--meter stub://nrp", "Within limits"),
        ("--meter stub://nrp --port bt=dtm@stub://dtm?excess=0.5", "NOT AS COMMANDED: the meter shows more"),
        ("--meter stub://nrp --port bt=dtm@stub://dtm?excess=3", "NOT AS COMMANDED: the meter saw"),
        ("--meter stub://nrp?late=300ms", "Within limits"),
        ("--meter stub://nrp?late=2s", "NOT PROVEN"),
        ("--meter stub://u2000?unplug=3", "NOT PROVEN: the meter of wifi was lost"),
        ("--meter stub://u2000?excess=-30", "NOT PROVEN: the meter of wifi never read"),
        (
            "--meter stub://nrp --port bt=dtm@stub://dtm?excess=3 --duration 0.3s",
            "NOT AS COMMANDED: the meter saw",
        ),
    ],
)
def test_a_live_run_and_its_replayed_log_give_the_same_verdict(cli, tmp_path, options, verdict):
    device, files = device_file(tmp_path, 8), ("--meter-log", "m.csv", "--transcript", "t.jsonl")
    duration = () if "--duration" in options else ("--duration", "9s")
    live = cli("hil", device, *options.split(), *duration, *files, "--json")
    again = cli("hil", device, "--replay", "t.jsonl", "--meter", "m.csv", "--json")
    assert live.json["verdict"].startswith(verdict)
    for key in ("verdict", "assumptions", "compliant"):
        assert again.json[key] == live.json[key]
    assert (again.status, again.json["measured"] | {"meters": 0}) == (
        live.status,
        live.json["measured"] | {"meters": 0},
    )


def test_the_mark_of_a_stub_goes_through_every_file(cli):
    Path("over.toml").write_text(BRIEF.replace("63", "6"))
    case = write_case()
    files = ["--meter-log", "m.csv", "--log", "log.csv", "--transcript", "t.jsonl", "--junit", "junit.xml"]
    cli(
        "hil",
        "d.toml",
        "--traffic",
        "schedule.csv",
        "--meter",
        "stub://nrp",
        *files,
        "--report",
        "p.html",
    )
    for run in (
        (*case, "--meter", "m.csv", "--ignore-notes"),
        ("audit", "d.toml", "m.csv", "--samples", "--ignore", 3),
        ("audit", "d.toml", "log.csv"),
        ("audit", "over.toml", "log.csv"),
        ("simulate", "d.toml", "--traffic", "log.csv", "--log", "again.csv"),
        ("hil", "d.toml", "--replay", "t.jsonl"),
    ):
        found = cli(*run, "--json").json
        assert found["compliant"] == ("over.toml" not in run)
        assert (found["conclusive"], FROM_STUBS in found["assumptions"]) == (False, True), run
    for name in ("again.csv", "junit.xml", "p.html", "pack/report.html"):
        assert FROM_STUBS in Path(name).read_text()
