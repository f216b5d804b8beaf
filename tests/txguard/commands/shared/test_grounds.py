"""Within, over and not proven, and what each rests on."""

from pathlib import Path

import pytest

from tests.support import fcc_toml, radio_toml

ASSUMED = "the gain is the data sheet's"
COMMANDS = [["evaluate"], ["simulate"], ["audit", "log.csv"], ["worst-case"]]


@pytest.fixture(autouse=True)
def log(cli):
    Path("log.csv").write_text("time_s,radio,duration_s\n0,a,1\n3600,a,1\n")


def device(ratio, top=""):
    Path("d.toml").write_text(fcc_toml(radio_toml("a", ratio, "max_burst_ms = 9000"), top=top))


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_pass_on_an_assumption_is_marked_and_fails_under_strict(cli, command):
    device(0.5, f'assumptions = ["{ASSUMED}"]')
    arguments = [command[0], "d.toml", *command[1:]]
    done = cli(*arguments, "--report", "page.html")
    assert done.status == 0
    assert f"The distance is 20 cm.\nAssumed: {ASSUMED}." in done.out
    assert 'class="verdict marked"' in Path("page.html").read_text()
    found = cli(*arguments, "--json").json
    assert (found["compliant"], found["conclusive"], found["assumptions"][0]) == (True, False, ASSUMED)
    strict = cli(*arguments, "--json", "--strict")
    assert (strict.status, strict.json["compliant"]) == (1, False)
    assert strict.json["verdict"].startswith("NOT PROVEN")


@pytest.mark.parametrize(("ratio", "top", "status"), [(0.5, "", 0), (2, f'assumptions = ["{ASSUMED}"]', 1)])
def test_a_pass_with_no_assumption_and_any_excess_are_conclusive(cli, ratio, top, status):
    device(ratio, top)
    done = cli("evaluate", "d.toml", "--json", "--strict")
    assert (done.status, done.json["conclusive"]) == (status, True)


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_nothing_checked_is_no_pass(cli, command):
    device(0.5)
    done = cli(command[0], "d.toml", *command[1:], "--rule", "etsi-srd", "--json")
    assert (done.status, done.json["compliant"], done.json["conclusive"]) == (1, False, False)


def test_a_verdict_names_the_modes_that_no_rule_covers(cli):
    lora = '[radios.lora]\nkind = "srd"\nband_mhz = [868.1, 868.5]\npower_dbm = 10\ngain_dbi = 0\n'
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 0.5), lora))
    found = cli("audit", "d.toml", "log.csv", "--rule", "etsi-srd", "--json").json
    assert found["verdict"].endswith("No rule covers a/default.")
    assert not found["conclusive"]
