import pytest
from hypothesis import given
from hypothesis import strategies as st

from guard.log import Batch
from sim.simulation import audited_run
from sim.tally import Starvation
from sim.traffic.replay import Replay
from sim.traffic.saturated import Saturated
from tests.support import S, device_from, fcc_device, radio_toml


def longest_s(waits_ms, start_us=0):
    starvation = Starvation(start_us)
    for from_ms, until_ms in waits_ms:
        starvation.add(start_us + 1000 * from_ms, start_us + 1000 * until_ms)
    return starvation.longest_s


@pytest.mark.parametrize(
    ("waits_ms", "expected_s"),
    [
        ([(0, 950)], 0),
        ([(0, 951)], 1),
        ([(500, 1900)], 0),  # in no whole second
        ([(0, 2500), (2520, 6000)], 6),  # a stray burst does not end it
        ([(0, 2500), (2550, 6000)], 3),
    ],
)
def test_a_second_starves_if_over_95_percent_of_it_is_waiting(waits_ms, expected_s):
    assert longest_s(waits_ms, start_us=123_456) == expected_s


@given(st.lists(st.tuples(st.sampled_from([0, 10, 40, 50, 700]), st.integers(1, 3000)), max_size=12))
def test_starvation_equals_a_count_by_milliseconds(gaps_and_waits_ms):
    waiting, waits_ms = "", []
    for gap_ms, wait_ms in gaps_and_waits_ms:
        waits_ms.append((len(waiting) + gap_ms, len(waiting) + gap_ms + wait_ms))
        waiting += "." * gap_ms + "w" * wait_ms
    seconds = "".join(".s"[waiting[at : at + 1000].count("w") > 950] for at in range(0, len(waiting), 1000))
    assert longest_s(waits_ms) == max(map(len, seconds.split(".")))


def test_radios_in_line_for_exposure_starve_alike():
    radios = (radio_toml(name, 2, "min_power_dbm = 30") for name in "ab")
    device = fcc_device(*radios, top="window_s = 20")
    counts = audited_run(device, None, Saturated(device), 18 * S).outcome.counts
    # Four times the limit spends the window's budget in 5 s, and none returns before the run ends.
    assert [count.longest_starved_s for count in counts.values()] == [13, 13]


def test_waiting_for_airtime_is_no_starvation():
    device = device_from('rules = ["etsi-srd"]\n[radios.a]\nkind = "srd"\nband_mhz = 868.3\npower_dbm = 10')
    traffic = Replay("rows", lambda: [Batch.from_rows([(0, 3 * S, 0, 0, 10)] * 13)])
    count = audited_run(device, None, traffic, None).outcome.counts["a"]
    assert count.deferred
    assert count.longest_starved_s == 0
