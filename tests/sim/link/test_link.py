from itertools import pairwise

import pytest

from sim.link import PHYS, Link, rates_of
from tests.sim.scenario.support import device, radio

MODE = device(radio("a", "min_power_dbm = 0")).modes[0]
EVERY_PHY = [phy for phys in PHYS.values() for phy in phys]


@pytest.mark.parametrize(
    ("phy", "width_mhz", "level_dbm", "rate"),
    [  # 1 dB above the standard's minimum sensitivity for that rate
        ("802.11a", 20, -81, "9 Mbit/s"),  # and here 9 Mbit/s, losing a tenth, beats 6
        ("802.11a", 20, -73, "24 Mbit/s"),
        ("802.11a", 20, -64, "54 Mbit/s"),
        ("802.11n", 20, -69, "MCS 4, 20 MHz"),
        ("802.11ax", 80, -45, "MCS 11, 80 MHz"),
        ("802.11ax", 80, -81, "MCS 0, 20 MHz"),
        ("lora", 20, -128, "SF9"),
        ("le", 20, -93, "LE 1M"),
    ],
)
def test_the_level_gives_the_rate(phy, width_mhz, level_dbm, rate):
    assert Link(MODE, rates_of(phy, width_mhz), 30 - level_dbm, 3_000_000).at(30).rate.name == rate


def test_a_lower_power_makes_the_same_bytes_take_longer():
    link = Link(MODE, rates_of("802.11a"), 90, 20_000)
    # 1538 bytes with 22 bits of service and tail: 58 symbols of 216 bits, or 129 of 96, after 20 us
    assert link.plan(30, 1500).airtime_us == 20 + 4 * 58
    assert link.plan(17, 1500).airtime_us == 20 + 4 * 129


def test_a_link_closes_down_to_its_sturdiest_rate():
    assert Link(MODE, rates_of("802.11a"), 100, 20_000).min_power_dbm == 100 - 82
    assert Link(MODE, rates_of("802.11a"), 112.1, 20_000).min_power_dbm is None


def test_a_rate_whose_shortest_packet_outlasts_the_burst_is_not_used():
    # One byte takes 207 ms at SF10 and 414 ms at SF11.
    assert Link(MODE, rates_of("lora"), 150, 300_000).min_power_dbm == 150 - 132


@pytest.mark.parametrize("inbound", [False, True])
@pytest.mark.parametrize("phy", EVERY_PHY)
def test_bursts_fit_and_less_power_never_delivers_more(phy, inbound):
    rates = rates_of(phy, 40, 2) if phy in ("802.11n", "802.11ac", "802.11ax") else rates_of(phy)
    burst_us = 3_000_000 if phy.startswith("lora") else 20_000
    link = Link(MODE, rates, 5 - min(rate.sensitivity_dbm for rate in rates), burst_us, inbound)
    settings = list(link.settings.values())
    assert all(link.times_us(s.rate, s.burst_bytes)[0] <= link.burst_us <= burst_us for s in settings)
    goodputs = [s.good_bytes / (link.burst_us + s.gap_us) for s in settings]
    assert goodputs
    assert all(higher >= lower for higher, lower in pairwise(goodputs))


def test_aggregation_comes_near_the_nominal_rate():
    best = Link(MODE, rates_of("802.11ax", 80, 2), 60, 20_000).at(30)
    assert 0.88 < 8 * best.good_bytes / (20_000 + best.gap_us) / 1201 < 1
