import pytest

from guard.errors import Assumption, InputError
from sim.logs.sheets.doubts import Told, is_plain_title, whole_name


def test_a_whole_name_is_less_case_and_punctuation():
    assert whole_name(" No. of  TX_chains ") == "no of tx chains"


@pytest.mark.parametrize(
    "text",
    [
        "Bench log",
        "Table 3: MPE calculation",
        "Acme report",
        "# Source: Acme",
        "Ann's US report",
        "# Exported: 2024-03-01T10:00:00.25+01:00",
        "Run of 1 Mar 2024, 9:15 PM",
        "Taken March 1, 2024 and 01.03.2024",
    ],
)
def test_plain_titles(text):
    assert is_plain_title(text)


@pytest.mark.parametrize(
    "text",
    [
        "10 dB pad",
        "Sent twice",
        "Half report",
        "Two chains",
        "Power per chain",
        "durations in s",
        "½",
        "三",
        "2x2 2024-03-01",
    ],
)
def test_titles_that_may_say_something(text):
    assert not is_plain_title(text)


def test_a_title_with_words_of_its_own_is_shown_and_a_second_is_an_assumption():
    [title, second] = Told().notes(["Bench log", "Attenuator in line", "Offset: OFF"])
    assert (type(title), "'Attenuator in line' is taken for a title" in title) == (str, True)
    assert (type(second), "'Offset: OFF'" in second) == (Assumption, True)


def test_only_text_above_can_be_a_title():
    assert Told().notes(["Bench log"]) == []
    [said] = Told().notes(["Bench log", "10 dB pad"], ["Checked"])
    assert "'10 dB pad', 'Checked'. If that is so, give --ignore-notes" in said
    assert Told(ignore_notes=True).notes(["10 dB pad"], ["Checked"]) == []


def test_headings_as_told():
    told = Told(["pegel=Power", "Dauer (ms)=duration_s"], ["4", "Remark"])
    names = ["Pegel (dBm)", "Dauer (ms)", "REMARK", "", "Time"]
    assert told.headings(names) == ["Power (dBm)", "duration_s", None, None, "Time"]
    told.check_used(names)


@pytest.mark.parametrize(
    ("columns", "ignore", "message"),
    [
        (["Level"], [], "--column: 'Level' lacks"),
        (["Level=Power"], ["level"], "given twice"),
        ([], ["Levl"], "--ignore: there is no column 'Levl'. Did you mean 'Level'"),
    ],
)
def test_options_that_make_no_sense(columns, ignore, message):
    def use():
        told = Told(columns, ignore)
        told.headings(["Level"])
        told.check_used(["Level"])

    with pytest.raises(InputError, match=message):
        use()
