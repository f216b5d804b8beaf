from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.scenario import load_scenario
from sim.traffic.schedule import Schedule
from tests.sim.support import logged, replay
from tests.strategies import promising_devices
from tests.support import S, device_from, fcc_device, radio_toml

MS = 1000
SHORT = "window_s = 20"


def test_a_capped_chip_changes_its_power_only_between_periods():
    device = fcc_device(radio_toml("a", 4, "period_ms = 100\nmax_burst_ms = 30\nfloor_dbm = 20"), top=SHORT)
    result, log = logged(device, duration_us=60 * S)
    assert sum(row[1] for row in log) == 60 * S
    by_period = groupby(log, key=lambda row: row[0] // (100 * MS))
    assert all(len({row[4] for row in rows}) == 1 for _, rows in by_period)
    assert (min(row[4] for row in log), max(row[4] for row in log)) == (20, 30)
    assert 0.98 < result.guarded.audit.peak <= 1
    assert result.guarded.outcome.counts["a"].longest_starved_s == 0


def test_a_capped_chip_pays_for_its_airtime_at_the_cap():
    """It reports no power, so frames at a tenth of the cap cost as much as frames at the cap."""
    device = fcc_device(radio_toml("a", 4, "period_ms = 100\nmin_power_dbm = 20"), top=SHORT)

    def delayed(duty, power_dbm):
        rows = [(n * 10 * MS, round(duty * 10 * MS), 0, 0, power_dbm) for n in range(3000)]
        return logged(device, replay(rows))[0].guarded.outcome.counts["a"].deferred

    assert not delayed(0.24, 30)  # 96% of the budget, although whole periods are booked
    assert delayed(0.5, 20)


def test_a_muted_chip_keeps_the_rest_of_its_burst():
    device = fcc_device(radio_toml("a", 4, "period_ms = 100\nmin_power_dbm = 30"), top=SHORT)
    result, log = logged(device, replay([(0, 7 * S, 0, 0, 30)]))
    assert sum(row[1] for row in log) == 7 * S
    assert result.guarded.audit.compliant
    assert result.guarded.outcome.counts["a"].longest_starved_s == 15  # from 4.9 s until 20 s


def test_only_levels_are_sent_and_gaps_are_kept():
    device = fcc_device(radio_toml("a", 4, "levels_dbm = [29, 22.3, 17]\nmin_gap_ms = 5"), top=SHORT)
    result, log = logged(device, duration_us=30 * S)
    assert {row[4] for row in log} <= {29, 22.3, 17}
    assert min(b[0] - a[0] - a[1] for a, b in pairwise(log)) >= 5 * MS
    assert result.unguarded.audit.rules["fcc-mpe-general"].peak == pytest.approx(4)


WORN = """rules = ["fcc-sar"]
states.body.plimit_dbm = {}
[radios.a]
kind = "srd"
band_mhz = 915
power_dbm = 20
plimit_dbm = 20
{}
"""


def worn_at(tmp_path, device, at_s):
    path = tmp_path / "s.toml"
    path.write_text(
        f'duration_s = 110\n[radios.a]\ntraffic = "saturated"\nphy = "lora"\npath_loss_db = 100\n'
        f'[[changes]]\nat_s = {at_s}\nstate = "body"\n'
    )
    return logged(device, load_scenario(path, device))


def test_a_burst_that_fits_the_new_state_goes_on_at_its_price(tmp_path):
    result, log = worn_at(tmp_path, device_from(WORN.format(19, "")), 1)
    before, after = log[:2]
    assert (before[0] + before[1], before[3], after[0], after[3]) == (S, 0, S, 1)
    assert result.guarded.outcome.counts["a"].stopped == 0


@pytest.mark.parametrize("extra", ["", "period_ms = 3000"])
def test_a_change_of_state_stops_a_burst_that_no_longer_fits(tmp_path, extra):
    # On the body, the rest of the burst would cost 30 times as much: over half a budget more.
    result, log = worn_at(tmp_path, device_from(WORN.format(5, extra)), 91)
    assert result.guarded.outcome.counts["a"].stopped == 1
    assert result.guarded.audit.compliant
    assert next(row for row in log if row[3] == 1)[4] < 20


def test_a_schedule_drops_what_a_log_would_queue():
    device = fcc_device(radio_toml("a", 4, "min_power_dbm = 30"), top=SHORT)
    _, log = logged(device, Schedule("s", [(0, 10 * S, 0, 0, 30), (40 * S, S, 0, 0, 30)]))
    assert [row for row in log if 5 * S <= row[0] < 40 * S] == []
    assert sum(row[1] for row in log if row[0] >= 40 * S) == S


@settings(max_examples=25)
@given(promising_devices(), st.randoms(use_true_random=False))
def test_generated_devices_stay_within_through_states_and_resets(device, rng):
    step_us = 60 * min(radio.max_burst_us for radio in device.radios.values()) + 1
    rows = []
    for start_us in range(0, 20 * step_us, step_us):
        state = rng.randrange(len(device.states))
        for radio in device.radios.values():
            mode = rng.choice(list(radio.modes.values()))
            # Some rows outlast their step, so that a change of state finds them in mid-burst.
            rows.append(
                (start_us + rng.randrange(9), step_us - 9, device.modes.index(mode), state, mode.power_dbm)
            )
    rows = [
        (start_us, 2 * for_us if rng.random() < 0.3 else for_us, *rest) for start_us, for_us, *rest in rows
    ]
    reset_every_us = rng.choice([None, rng.randrange(step_us, 7 * step_us)])
    result, log = logged(device, Schedule("s", sorted(rows)), reset_every_us=reset_every_us)
    assert result.guarded.audit.compliant
    for group in [*device.exclusive, *([name] for name in device.radios)]:
        own = [row for row in log if device.modes[row[2]].radio in group]
        assert all(before[0] + before[1] <= after[0] for before, after in pairwise(own))
