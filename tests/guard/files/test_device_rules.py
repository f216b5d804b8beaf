"""Slips in a device file that would pass for compliance, and what the rules in force take on trust."""

import pytest

import txguard
from guard import InputError
from guard.budgets import budgets_of, warnings_of
from guard.files.device_rules import with_options
from tests.guard.rules.support import assumed, radio, under
from tests.support import device_from, fcc_device, radio_toml


@pytest.mark.parametrize("kind", ["wifi", "bt"])
@pytest.mark.parametrize("band_mhz", [5, 6, 0.915, 2.4, 60, [1, 11], [36, 165], [2.412, 2462], 243.7, 299.9])
def test_no_wifi_or_bluetooth_is_under_300_mhz(kind, band_mhz):
    with pytest.raises(InputError, match=r"radios.a.band_mhz: .*no (WiFi|Bluetooth) is at"):
        fcc_device(radio_toml("a", 1, kind=kind, band_mhz=band_mhz))


def grouped(rule, one, other):
    radios = (
        radio(n, 2437, 80, f"plimit_dbm = 20\nantenna_group = '{g}'") for n, g in (("a", one), ("b", other))
    )
    return under(rule, *radios, top="distance_cm = 20")


@pytest.mark.parametrize(
    "names", [("Main", "main"), ("top", "top "), ("ant-1", "ant_1"), ("ant 1", "ant1"), ("a b", "a\u00a0b")]
)
def test_two_spellings_of_an_antenna_group_are_refused_where_groups_count(names):
    with pytest.raises(InputError, match=r"radios.b.antenna_group: .* differ only in case or spacing"):
        grouped("fcc-sar", *names)
    with pytest.raises(InputError, match="differ only"):
        with_options(grouped("fcc-mpe-general", *names), None, ["ised-sar"])


def test_antenna_groups_that_differ_in_their_numbers_are_two():
    assert len(budgets_of(grouped("fcc-sar", "1.1", "11"))) == 2


def test_the_assumed_gain_follows_the_rules_in_force():
    keys = 'kind = "wifi"\nband_mhz = 2437\npower_dbm = 20\nplimit_dbm = 20'
    sar = device_from(f'rules = ["fcc-sar"]\ndistance_cm = 20\nassumptions = ["mine"]\n[radios.a]\n{keys}')
    fields = with_options(with_options(sar, None, ["fcc-mpe-general"]), 30, ["ised-mpe-general"])
    assert assumed(warnings_of(sar)) == ["mine"]
    assert assumed(warnings_of(fields)) == ["mine", "a: no gain_dbi is given, so 0 dBi is assumed"]
    assert assumed(warnings_of(with_options(fields, 1, ["fcc-sar-exclusion"]))) == ["mine"]


@pytest.mark.parametrize(
    ("rules", "f", "distance_cm", "doubt"),
    [
        (["fcc-mpe-general"], 6500, 19.9, "portable"),
        (["fcc-mpe-general"], 60_000, 2, "portable"),
        (["fcc-mpe-general"], 6500, 20, None),
        (["fcc-mpe-general", "fcc-sar"], 2437, 2, None),
        (["ised-mpe-general", "fcc-sar"], 2437, 2, "portable"),
        (["fcc-mpe-general"], 100, 47, "near field"),
        (["ised-exemption"], 0.125, 20, "nerve stimulation"),
        (["fcc-sar"], 9.99, 20, "nerve stimulation"),
        (["fcc-sar"], 10, 20, None),
        (["fcc-sar"], [5850, 5925], 1, None),
        (["fcc-sar"], 5925, 1, "plimit_dbm is taken to be the lower"),
        (["ised-sar"], [5150, 7125], 1, "plimit_dbm is taken to be the lower"),
    ],
)
def test_assumptions(rules, f, distance_cm, doubt):
    device = device_from(
        f"rules = {rules}\ndistance_cm = {distance_cm}\n{radio('r', f, 1, 'plimit_dbm = 9')}"
    )
    assert [doubt in text for text in assumed(warnings_of(device))] == ([True] if doubt else [])


@pytest.mark.parametrize(("given_cm", "count"), [(25, 1), (40, 0)])
def test_a_state_farther_than_the_given_distance_is_an_assumption(given_cm, count):
    device = with_options(fcc_device(radio_toml("a", 1), "[states.wall]\ndistance_cm = 30"), 99, None)
    warnings = warnings_of(with_options(device, given_cm, None))
    assert (len(warnings), len(assumed(warnings))) == (1, count)


def test_a_device_too_large_to_evaluate_still_opens():
    modes = "modes = {" + ", ".join(f"m{n} = {{}}" for n in range(256)) + "}"
    states = "".join(f"[states.s{n}]\n" for n in range(6))
    device = fcc_device(*(radio_toml(f"r{n}", 1, modes) for n in range(32)), states)
    assert len(device.modes) == 8192
    with pytest.raises(InputError, match=r"8,192 × 7 × 1, over the limit of 50,000.*--rule"):
        txguard.evaluate(device)
