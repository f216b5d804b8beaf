from itertools import pairwise

import pytest

from guard import InputError
from tests.sim.scenario.support import STRONG, device, play, radio, scenario_from

BEACON_US = 20 + 4 * 97  # 250 bytes and the MAC's 38, at 6 Mbit/s


def beaconing(traffic, target=None, more="", seconds=20):
    target = target or device(radio("a"))
    text = f'duration_s = {seconds}\n[radios.a]\ntraffic = "{traffic}"\nbeacon_ms = 100\n{STRONG}\n{more}'
    run, rows = play(target, scenario_from(text, target))
    return run.outcome.figures["a"], rows


def away(start_s, end_s):
    change = '[[changes]]\nat_s = {}\nradio = "a"\npath_loss_db = {}\n'
    return change.format(start_s, 130) + change.format(end_s, 90)


def test_an_idle_radio_sends_its_beacons():
    figures, rows = beaconing("none")
    assert [row[:2] for row in rows] == [(100_000 * n, BEACON_US) for n in range(200)]
    assert (figures["clients_lost"], figures["delivered_bytes"], figures["longest_outage_s"]) == (0, 0, 0)


def test_a_beacon_waits_for_one_burst_at_most():
    starts_us = [row[0] for row in beaconing("saturated")[1] if row[1] == BEACON_US]
    assert len(starts_us) == 200
    assert max(after - before for before, after in pairwise(starts_us)) < 135_000


@pytest.mark.parametrize(("end_s", "lost", "outage_s"), [(5.8, 0, 0.8), (6.5, 1, 1.5 + 3), (99, 1, 15)])
def test_a_client_leaves_after_a_second_and_takes_three_to_return(end_s, lost, outage_s):
    figures, _ = beaconing("saturated", more=away(5, end_s))
    assert figures["clients_lost"] == lost
    assert figures["longest_outage_s"] == pytest.approx(outage_s, abs=0.1)


def test_a_client_that_has_not_returned_is_not_lost_again():
    assert beaconing("saturated", more=away(5, 7) + away(7.5, 10))[0]["clients_lost"] == 1


def test_a_spent_budget_loses_the_client_in_each_window():
    target = device(radio("a", "min_power_dbm = 30"), ratio=10, top="window_s = 10")
    assert beaconing("saturated", target, seconds=25)[0]["clients_lost"] >= 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("beacon_ms = 100", "a beacon takes 1646.59 ms"),
        ('phy = "fsk"\nsf = 9', "fsk has no spreading factor"),
    ],
)
def test_keys_that_the_link_cannot_have_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_from(
            f'[radios.a]\ntraffic = "saturated"\npath_loss_db = 90\n{keys}', device(radio("a", kind="srd"))
        )
