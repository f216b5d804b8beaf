"""What the exhibit and the other pages say of the device."""

import hashlib
import html
import re
from pathlib import Path

import pytest

from tests.support import fcc_toml, radio_toml

FILING = """[filing]
applicant = "A & B <Radio>"
product = "Hub"
model = 300
fcc_id = "2AXXX-HUB"
ic_number = "00000-HUB"
author = "Compliance"
date = 2026-03-02
"""


def page(cli, *arguments):
    assert cli(*arguments, "--report", "page.html").status < 2
    body = Path("page.html").read_text().partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def test_it_says_who_and_what_it_is_for_and_hashes_the_file_as_saved(cli):
    saved = (fcc_toml(radio_toml("a", 0.5)) + FILING).replace("\n", "\r\n").encode("utf-16")
    Path("d.toml").write_bytes(saved)
    expected = (
        "Applicant A & B <Radio> Product Hub Model 300 FCC ID 2AXXX-HUB IC number 00000-HUB "
        "Author Compliance Date 2026-03-02 Device file d.toml "
        f"SHA-256 {hashlib.sha256(saved).hexdigest()} Changed by --distance 25"
    )
    assert expected in page(cli, "evaluate", "d.toml", "--distance", 25)


@pytest.mark.parametrize(
    ("device", "stated"),
    [
        (
            "wifi-bt-srd-hub",
            [
                "47 CFR 15.247",
                "47 CFR 1.1307(b)(3); KDB 447498 D04",
                "From 0.5 to 40 cm and 0.3 to 6 GHz",
                "26.00 398.1 6.00 3.85 3.981 1585 29.85 966.1",
                "never send at the same time: bt and srd",
                "966.1 mW / 3060 mW + 8.610 mW / 3060 mW = 0.3157 + 0.002814 = 0.3185 ≤ 1. Exempt",
                "at least 20 cm between its antennas and any person",
                "highest gain holds for that mode alone",
            ],
        ),
        (
            "dual-band-ac",
            [
                "mobile device (47 CFR 2.1091)",
                "1.34-30 824/f 2.19/f 180/f² 30-300 27.5 0.073 0.2 300-1500 - - f/1500",
                "3-30 1842/f 4.89/f 900/f²",
                "13.00 1.00 14.00 25.12 2.21 0.06 1.663",
                "0.01789 1.000 0.01789",
            ],
        ),
    ],
)
def test_it_states_what_the_filing_does(cli, device, stated):
    text = page(cli, "evaluate", device)
    assert [each for each in stated if each not in text] == []


@pytest.mark.parametrize(
    ("radios", "options", "separation_cm"),
    [
        (radio_toml("a", 0.1), [], 20),
        (radio_toml("a", 0.1), ["--distance", 10], 20),  # power density shows nothing closer
        (radio_toml("a", 2, "distance_cm = 30") + radio_toml("b", 0.1), [], 30),
        (radio_toml("a", 2), [], 29),  # 28.3
        (radio_toml("a", 9), ["--rule", "ised-exemption"], None),
    ],
)
def test_the_statement_asks_for_a_distance_that_complies(cli, radios, options, separation_cm):
    Path("d.toml").write_text(fcc_toml(radios))
    assert cli("evaluate", "d.toml", *options, "--json").json["separation_cm"] == separation_cm
    stated = re.findall(r"at least (\S+) cm between", page(cli, "evaluate", "d.toml", *options))
    assert stated == ([str(separation_cm)] if separation_cm else [])


def test_other_pages_name_the_gains_and_distances(cli):
    keys = "modes = { low = { gain_dbi = 3 }, high = { gain_dbi = 5 } }"
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 1, keys), "[states.far]\ndistance_cm = 50"))
    Path("log.csv").write_text("time_s,radio,mode,state,duration_s\n0,a,low,far,1\n")
    text = page(cli, "audit", "d.toml", "log.csv")
    assert "a/low 2437 30 0 3 0 a/high 2437 30 0 5 0" in text
    assert all(
        f"a/low {state} fcc-mpe-general 30 min {cm} cm" in text
        for state, cm in (("default", 20), ("far", 50))
    )


def test_the_terminal_shows_a_large_device_by_its_worst_modes(cli):
    modes = "modes = {" + ", ".join(f"m{n} = {{ power_dbm = {n % 40 / 2} }}" for n in range(70)) + "}"
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 1, modes)))
    assert set(re.findall(r"a/m\d+", cli("evaluate", "d.toml").out)) == {"a/m39"}
    assert len(set(re.findall(r"a/m\d+", page(cli, "evaluate", "d.toml")))) == 70


def test_floors_are_suggested_for_a_device_that_needs_a_guard(cli):
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 4)))
    # Half of the budget is an eighth of the radio's 30 dBm, or 20.97 dBm.
    assert cli("evaluate", "d.toml", "--json").json["suggested_floors_dbm"] == {"a": 20}
    assert "floor_dbm = 20 for a." in cli("evaluate", "d.toml").out
    assert "floor" not in cli("evaluate", "d.toml", "--distance", 50).out


@pytest.mark.parametrize(
    ("keys", "options", "said"),
    [
        ("floor_dbm = 20", [], "floors fit"),
        ("floor_dbm = 27", [], "The highest that fit are 23.75 dBm for a"),
        ("floor_dbm = 20\nreserve = 0.5\nmax_burst_ms = 9000", ["--distance", 1], "cannot fit"),
    ],
)
def test_floors_that_cannot_fit_are_not_refused(cli, keys, options, said):
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 4, keys)))
    done = cli("evaluate", "d.toml", *options)
    assert (done.status, said in done.out) == (1, True), done.out + done.err


def test_a_filing_in_a_guessed_code_page_gets_a_warning(cli):
    text = fcc_toml(radio_toml("a", 0.5)) + '[filing]\napplicant = "Müller"'
    for encoding, count in (("cp1252", 1), ("utf-8", 0)):
        Path("d.toml").write_text(text, encoding=encoding)
        found = cli("evaluate", "d.toml", "--json").json
        assert (found["filing"], len(found["warnings"])) == ({"applicant": "Müller"}, count)
