import pytest


@pytest.mark.parametrize(
    "command",
    [
        "evaluate gateway --distance 5 --distance=20",
        "simulate gateway --traffic bursty --duration 1s --traffic saturated",
        "import capture air.pcap --out a.csv --radio a --radio b",
        "tune gateway --traffic bursty --out a.toml --weight bt=1 --weight wifi5g=2 --weight bt=3",
        "hil devkit --port bt=dtm@stub://dtm --port bt=hci@stub://hci",
    ],
)
def test_an_option_never_loses_a_value(cli, command):
    done = cli(*command.split())
    assert done.status == 2
    assert "is given twice" in done.err


def test_a_repeat_that_loses_nothing_is_allowed(cli):
    rules = ["--rule", "fcc-mpe-general", "--rule", "ised-mpe-general"]
    found = cli("evaluate", "gateway", "--distance", 90, "--distance", 90, *rules, "--json", "--json").json
    assert list(found["rules"]) == rules[1::2]


def test_how_long_to_work_can_be_overridden_but_not_in_silence(cli):
    done = cli("simulate", "gateway", "--duration", "2s", "--duration", "1s", "--json")
    assert done.json == cli("simulate", "gateway", "--duration", "1s", "--json").json
    assert "--duration is given twice" in done.err


def test_a_wrong_option_still_gets_the_commands_usage(cli):
    done = cli("evaluate", "gateway", "--distanse", 5)
    assert done.status == 2
    assert "Usage: txguard evaluate" in done.err
