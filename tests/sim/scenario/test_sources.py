import pytest

from tests.sim.scenario.support import STRONG, device, play, radio, scenario_from

# At 54 Mbit/s a frame of 1500 bytes is on the air for 252 us. AIFS, the mean back-off, SIFS and an
# acknowledgement at 6 Mbit/s add 43 + 68 + 16 + 44 us.
FRAME_US, SILENCE_US = 252, 171
PERIODIC = 'traffic = "periodic"\nsize_bytes = 1500\nperiod_ms = 10\n'


def one(keys, target=None, seconds=10, link=STRONG, more="", seed=0):
    target = target or device(radio("a"))
    text = f"duration_s = {seconds}\n[radios.a]\n{link}\n{keys}\n{more}"
    run, rows = play(target, scenario_from(text, target, seed))
    return run.outcome.figures["a"], rows, run


def change(at_s, keys):
    return f"[[changes]]\nat_s = {at_s}\n{keys}\n"


def test_channel_access_takes_time_and_is_not_charged():
    figures, rows, run = one('traffic = "saturated"')
    assert figures["throughput_mbps"] == pytest.approx(8 * 1500 / (FRAME_US + SILENCE_US), rel=0.01)
    assert run.audit.airtime_s["a"] == pytest.approx(10 * FRAME_US / (FRAME_US + SILENCE_US), rel=0.01)
    assert {row[1] for row in rows} == {20_000}
    assert figures["offered_bytes"] is figures["latency_p50_ms"] is figures["dropped"] is None


def test_periodic_messages_each_take_one_frame():
    figures, rows, _ = one(PERIODIC)
    assert figures["offered_bytes"] == figures["delivered_bytes"] == 1000 * 1500
    assert figures["latency_p99_ms"] == (FRAME_US + SILENCE_US) / 1000
    assert [row[1] for row in rows] == [FRAME_US] * 1000
    assert (figures["dropped"], figures["deadlines_missed"], figures["longest_outage_s"]) == (0, None, 0)


def test_retries_are_charged():
    link = 'phy = "802.15.4"\npath_loss_db = 115'  # exactly at the sensitivity, so a tenth is lost
    keys = 'traffic = "periodic"\nsize_bytes = 50\nperiod_ms = 100'
    figures, rows, _ = one(keys, device(radio("a", kind="srd")), 90, link)
    assert figures["delivered_bytes"] == pytest.approx(900 * 50, abs=50)
    assert len(rows) == pytest.approx(1000, abs=2)


def test_a_receiver_is_charged_its_acknowledgements():
    figures, rows, _ = one(PERIODIC + 'direction = "receive"')
    assert [row[1] for row in rows] == [44] * 1000
    assert figures["latency_p50_ms"] == (FRAME_US + SILENCE_US) / 1000


@pytest.mark.parametrize("used", [0, 0.0001])
def test_a_message_is_sized_for_the_power_that_the_table_gives(used):
    target = device(radio("a", f"backoff = [{{ used = {used}, db = 13 }}]"), ratio=3)
    figures, rows, run = one(PERIODIC, target)
    assert (rows[-1][1], rows[-1][4]) == (20 + 4 * 129, 17)  # 24 Mbit/s
    assert figures["delivered_bytes"] == 1000 * 1500
    assert run.outcome.counts["a"].deferred == 0


@pytest.mark.parametrize("keys", ['traffic = "saturated"', PERIODIC.replace("10\n", "0.5\n")])
def test_nothing_is_sent_below_the_power_that_closes_the_link(keys):
    target = device(radio("a"), ratio=20, top="window_s = 2")
    _, rows, run = one(keys, target, link='phy = "802.11a"\npath_loss_db = 106')
    assert min(row[4] for row in rows) >= 106 - 82
    assert run.outcome.counts["a"].deferred
    assert run.audit.compliant


@pytest.mark.parametrize("keys", ['traffic = "saturated"', PERIODIC])
def test_a_cap_below_the_link_sends_nothing(keys):
    target = device(radio("a", "backoff = [{ used = 0, db = 10 }]"))
    figures, rows, _ = one(keys, target, link='phy = "802.11a"\npath_loss_db = 106')
    assert (rows, figures["delivered_bytes"]) == ([], 0)
    assert figures["longest_outage_s"] == pytest.approx(10, abs=0.01)


def test_a_burst_too_long_for_the_budget_is_shortened():
    target = device(radio("a", "min_power_dbm = 30"), ratio=100, top="window_s = 1")
    figures, rows, _ = one('traffic = "saturated"', target)
    assert max(row[1] for row in rows) < 10_000  # the whole budget is 1 s / 100
    assert figures["delivered_bytes"] > 0


FADE = change(2, 'radio = "a"\npath_loss_db = 150') + change(5, 'radio = "a"\npath_loss_db = 90')


def test_messages_expire_while_the_link_is_down():
    figures, rows, _ = one(PERIODIC + "deadline_ms = 100", more=FADE)
    assert not [row for row in rows if 2e6 <= row[0] < 5e6]
    assert figures["dropped"] == 290  # the last 100 ms of the 3 s are still fresh
    assert 290 <= figures["deadlines_missed"] <= 291
    assert figures["delivered_bytes"] == (1000 - figures["deadlines_missed"]) * 1500
    assert figures["longest_outage_s"] == pytest.approx(3, abs=0.01)


def test_a_full_queue_drops_what_arrives():
    figures, _, _ = one(PERIODIC + "queue_messages = 50", more=FADE)
    assert figures["dropped"] in (250, 251)
    assert figures["latency_p99_ms"] == pytest.approx(2930, rel=0.02)  # the eighth longest of 750


def test_a_file_takes_as_long_as_its_rate_says():
    figures, rows, _ = one('traffic = "file"\nsize_bytes = 15e6\nat_s = 1')
    assert rows[0][0] == 1_000_000
    assert figures["latency_p50_ms"] == pytest.approx(10 * (FRAME_US + SILENCE_US), rel=0.01)


def test_an_unfinished_file_counts_its_bytes_and_its_age():
    figures, _, _ = one('traffic = "file"\nsize_bytes = 1e9')
    assert figures["delivered_bytes"] == pytest.approx(1e7 * 1500 / (FRAME_US + SILENCE_US), rel=0.01)
    assert figures["latency_p50_ms"] == 10_000


@pytest.mark.parametrize("keys", ['traffic = "saturated"', PERIODIC])
def test_modes_and_states_change_on_time(keys):
    modes = "[radios.a.modes.x]\n[radios.a.modes.y]\npower_dbm = 20\n[states.near]\ndistance_cm = 50"
    changes = change(6, 'state = "near"') + change(3, 'radio = "a"\nmode = "y"')
    _, rows, _ = one(keys, device(radio("a", modes)), more=changes)
    assert [row[2:] for row in rows] == [(r[0] >= 3e6, r[0] >= 6e6, 20 if r[0] >= 3e6 else 30) for r in rows]


def test_what_is_offered_depends_on_the_seed_and_not_on_the_guard():
    keys = 'traffic = "poisson"\nsize_bytes = 9000\nper_s = 200\ndeadline_ms = 50'
    free, rows, _ = one(keys)
    held, _, _ = one(keys, device(radio("a"), ratio=30, top="window_s = 2"))
    assert held["dropped"] > free["dropped"]
    assert held["offered_bytes"] == free["offered_bytes"] == pytest.approx(2000 * 9000, rel=0.07)
    assert one(keys)[1] == rows != one(keys, seed=1)[1]


def test_an_outage_goes_on_while_each_message_expires_before_the_next():
    target = device(radio("a"))
    keys = 'traffic = "periodic"\nsize_bytes = 100\nperiod_ms = 100\ndeadline_ms = 20\npath_loss_db = 200'
    run, _ = play(target, scenario_from(f"duration_s = 10\n[radios.a]\n{keys}", target))
    assert run.outcome.figures["a"]["longest_outage_s"] == pytest.approx(10, abs=0.2)


def test_a_better_receiver_is_worth_as_much_path_loss():
    weak = 'phy = "802.11a"\npath_loss_db = 104'
    assert one(PERIODIC, link=weak)[1][0][1] > FRAME_US
    assert {row[1] for row in one(PERIODIC + "sensitivity_db = 14", link=weak)[1]} == {FRAME_US}


@pytest.mark.parametrize(
    ("link", "airtime_us"),
    # Semtech's formula for 10 bytes, and for 23 with LoRaWAN's header
    [('phy = "lora"', 41_216), ('phy = "lora"\nsf = 12', 991_232), ('phy = "lorawan"\nsf = 12', 1_482_752)],
)
def test_lora_keeps_a_fixed_spreading_factor_and_lorawan_adds_its_header(link, airtime_us):
    keys = 'traffic = "file"\nsize_bytes = 10\npath_loss_db = 100'
    _, rows, _ = one(keys, device(radio("a", "max_burst_ms = 2000", kind="srd")), link=link)
    assert [row[1] for row in rows] == [airtime_us]


def test_a_link_uses_only_the_levels_that_its_radio_can_set():
    target = device(radio("a", "levels_dbm = [30, 26, 17.3]\nbackoff = [{ used = 0, db = 5 }]"))
    figures, rows, _ = one(PERIODIC, target)
    assert {(row[1], row[4]) for row in rows} == {(20 + 4 * 129, 17.3)}  # 24 Mbit/s
    assert figures["delivered_bytes"] == 1000 * 1500


@pytest.mark.parametrize("traffic", ['traffic = "saturated"', PERIODIC])
@pytest.mark.parametrize(("yields", "powers_dbm"), [("true", {18}), ("false", set())])
def test_a_table_that_yields_keeps_a_weak_link_up(traffic, yields, powers_dbm):
    target = device(radio("a", f"backoff = [{{ used = 0, db = 15 }}]\nbackoff_yields = {yields}"))
    rows = one(traffic, target, 1, link='phy = "802.11a"\npath_loss_db = 100')[1]
    assert {row[4] for row in rows} == powers_dbm  # 6 Mbit/s needs -82 dBm


@pytest.mark.parametrize("traffic", ['traffic = "saturated"', PERIODIC])
def test_a_link_that_lives_at_the_floor_never_waits_behind_a_radio_that_has_none(traffic):
    target = device(
        radio("a", "floor_dbm = 15"), radio("b", "min_power_dbm = 30"), ratio=10, top="window_s = 4"
    )
    figures, rows, _ = one(traffic, target, more=f'[radios.b]\ntraffic = "saturated"\n{STRONG}')
    assert figures["longest_outage_s"] < 0.001
    assert min(row[4] for row in rows) == 15
