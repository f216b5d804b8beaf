import pytest

RULE = "fcc-mpe-general"


def test_the_last_value_counts_and_one_that_could_lower_the_result_is_an_assumption(cli):
    twice = ["evaluate", "gateway", "--distance", 25, "--distance=90"]
    done, once = cli(*twice, "--json"), cli("evaluate", "gateway", "--distance", 90, "--json")
    said = "--distance is given twice, as 25 and as 90. The last one counts"
    assert (done.status, done.json["rules"]) == (0, once.json["rules"])
    assert (done.json["conclusive"], done.json["assumptions"]) == (False, [said])
    assert said in done.err
    assert cli(*twice, "--strict", "--report", "page.html").status == 1
    with open("page.html", encoding="utf-8") as page:
        assert said in page.read()
    assert cli("evaluate", "gateway", "--distance", 90, "--strict").status == 0


@pytest.mark.parametrize(
    ("command", "lost", "is_assumed"),
    [
        ("evaluate gateway --distance 90", "--distance 100", False),
        ("simulate gateway --duration 1s", "--duration 2s", False),
        ("simulate gateway --duration 1s --traffic saturated", "--traffic bursty", True),
        ("hil devkit --duration 1s --port bt=hci@stub://hci", "--port bt=dtm@stub://dtm", True),
    ],
)
def test_a_value_is_never_lost_in_silence(cli, command, lost, is_assumed):
    name, *rest = command.split()
    done, once = cli(name, *lost.split(), *rest, "--json"), cli(name, *rest, "--json")
    assert (done.status, done.json["rules"]) == (0, once.json["rules"])
    assert f"{lost.split()[0]} is given twice" in done.err
    assert any("given twice" in said for said in done.json["assumptions"]) == is_assumed


def test_a_repeat_that_loses_nothing_is_not_remarked_on(cli):
    rules = ["--rule", RULE, "--rule", "ised-mpe-general"]
    done = cli("evaluate", "gateway", "--distance", 90, "--distance", 90, *rules, "--json", "--json")
    assert (list(done.json["rules"]), done.json["conclusive"], done.err) == (rules[1::2], True, "")


def test_a_wrong_option_still_gets_the_commands_usage(cli):
    done = cli("evaluate", "gateway", "--distanse", 5)
    assert done.status == 2
    assert "Usage: txguard evaluate" in done.err
