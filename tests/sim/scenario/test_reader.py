import re
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from guard import InputError, load_device
from guard.errors import Assumption
from guard.files import bundled
from sim.loading import load_traffic
from sim.scenario import load_scenario, parse_scenario, read_scenario_file
from sim.scenario.schema import ChangeKeys, FlowKeys, ScenarioKeys
from tests.sim.scenario.support import device, play, radio, scenario_from

GATEWAY = load_device("gateway")
PAIR = device(radio("a"), radio("b"))
A = '[radios.a]\ntraffic = "saturated"\npath_loss_db = 90\n'
ON_OFF = 'traffic = "on-off"\npath_loss_db = 90\nmean_on_s = 1\ntogether = "x"\n'


def spells_s(flow, seed=0):
    return np.array(list(islice(flow.demand.spells_us(flow.rng(seed)), 4000))) / 1e6


def test_bursty_has_the_wifi_radios_on_together_for_30_s_a_quarter_of_the_time():
    first, *others = (spells_s(flow) for flow in load_scenario("bursty", GATEWAY).flows[:3])
    assert all((first == other).all() for other in others)
    assert np.diff(first).mean() == pytest.approx(30, rel=0.05)
    assert np.diff(first).sum() / first[-1, 1] == pytest.approx(0.25, rel=0.05)


def test_load_scales_the_traffic():
    file = read_scenario_file("bursty")
    file.data["load"] = 2
    wifi, _, _, bt, srd = parse_scenario(file, GATEWAY).flows
    assert np.diff(spells_s(wifi)).sum() / spells_s(wifi)[-1, 1] == pytest.approx(0.5, rel=0.05)
    assert (bt.demand.gap_us, srd.demand.gap_us) == (20_000, 5_000_000)


@pytest.mark.parametrize("scenario", bundled.bundled_names("scenarios"))
def test_bundled_scenarios_fit_every_bundled_device(scenario):
    for name in bundled.bundled_names("devices"):
        assert load_traffic(scenario, load_device(name)).flows


def test_a_radio_overrides_its_kind():
    text = f'[every.wifi]\n{ON_OFF}on_share = 0.5\n[radios.b]\ntraffic = "file"\nsize_bytes = 9'
    a, b = scenario_from(text, PAIR).flows
    assert (a.demand.on_share, b.demand.size_bytes, b.legs[0].path_loss_db) == (0.5, 9, 90)
    silent = f'[every.wifi]\n{ON_OFF}on_share = 0.5\n[radios.a]\ntraffic = "none"'
    assert [flow.radio for flow in scenario_from(silent, PAIR).flows] == ["b"]


def test_a_link_that_never_closes_is_a_warning():
    [warning] = scenario_from(A.replace("90", "140"), PAIR).warnings()
    assert "140 dB" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no radio of the device has any traffic"),
        ("format = 2", "newer than this txguard"),
        ('rules = ["fcc-mpe-general"]', "this is a device file"),
        (A + "pathloss_db = 3", "line 4, radios.a.pathloss_db: unknown key. Did you mean 'path_loss_db'?"),
        ("[every.wifi]\nstream = 2", "Did you mean 'streams'?"),
        (A.replace("radios.a", "radios.aa"), "unknown radio 'aa'. Did you mean 'a'?"),
        (A.replace("path_loss_db = 90", ""), "radios.a.path_loss_db: is missing"),
        ("[radios.a]\npath_loss_db = 9", "radios.a.traffic: is missing"),
        (A.replace("90", "-90"), "-90 is not allowed"),
        (A + "deadline_ms = 5", "line 4, radios.a.deadline_ms: saturated traffic has no such key"),
        (A + 'phy = "lora"', "unknown wifi PHY 'lora'"),
        (A + 'phy = "802.11n"\nwidth_mhz = 80', "802.11n has no 80 MHz channel"),
        (A + 'phy = "802.11b"\nstreams = 2', "802.11b has one stream"),
        (A + 'mode = "x"', "unknown mode of a 'x'"),
        (A.replace("saturated", "poisson") + "size_bytes = 9", "radios.a.per_s: is missing"),
        (f"[radios.a]\n{ON_OFF}on_share = 0.5\n[radios.b]\n{ON_OFF}on_share = 0.4", "different spells"),
        (A + "[[changes]]\nat_s = 1", "line 4, changes[1]: changes nothing"),
        (A + "[[changes]]\nat_s = 1\npath_loss_db = 3", "changes[1].radio: is missing"),
        (A + '[[changes]]\nat_s = 1\nstate = "worn"', "unknown state 'worn'"),
        (A + '[[changes]]\nat_s = 1\nradio = "b"\npath_loss_db = 3', "b has no traffic"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario_from(text, PAIR)


def test_a_misspelt_name_suggests_the_scenario():
    with pytest.raises(InputError, match="Did you mean 'bursty'"):
        load_traffic("burtsy", GATEWAY)


def test_the_manual_has_every_key():
    page = (Path(__file__).parents[3] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    keys = {*ScenarioKeys.model_fields, *FlowKeys.model_fields, *ChangeKeys.model_fields}
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", page)] == []


def test_simulate_shows_what_the_guard_costs(cli):
    arguments = "simulate", "gateway", "--traffic", "saturated", "--duration", "5s", "--backoff", "static"
    wifi = cli(*arguments, "--json").json["radios"]["wifi5g"]
    assert 0 < wifi["delivered_bytes"] < wifi["unguarded"]["delivered_bytes"]
    assert "  unguarded" in cli(*arguments).out


@pytest.mark.parametrize(("phy", "assumed"), [("", True), ('phy = "lora"', False)])
def test_bare_lora_is_an_assumption_unless_it_is_asked_for(phy, assumed):
    text = f'[radios.a]\ntraffic = "saturated"\npath_loss_db = 90\n{phy}'
    warnings = scenario_from(text, device(radio("a", kind="srd"))).warnings()
    assert [isinstance(warning, Assumption) for warning in warnings] == [True] * assumed


@pytest.mark.parametrize(("label", "count"), [("call", 0), ("Call", 2)])
def test_a_label_that_joins_no_radios_is_an_assumption(label, count):
    text = '[every.wifi]\ntraffic = "on-off"\nmean_on_s = 1\non_share = 0.5\npath_loss_db = 90\n'
    text += f'together = "call"\n[radios.b]\ntogether = "{label}"'
    warnings = scenario_from(text, device(radio("a"), radio("b"))).warnings()
    assert [isinstance(warning, Assumption) for warning in warnings] == [True] * count


@pytest.mark.parametrize(
    ("of_mode", "keys", "airtime_us"),
    [
        # 100 bytes at SF8 are 12.25 + 8 symbols, and 26 blocks. A symbol is 256 chips.
        ("", {}, (20.25 + 26 * 5) * 2048),
        ("bandwidth_khz = 62.5", {}, (20.25 + 26 * 5) * 4096),
        ("bandwidth_khz = 200", {"coding_rate": "4/8"}, (20.25 + 26 * 8) * 2048),
        ("bandwidth_khz = 500", {"bandwidth_khz": 250, "coding_rate": 6}, (20.25 + 26 * 6) * 1024),
    ],
)
def test_lora_has_its_modes_width_unless_the_scenario_gives_one(of_mode, keys, airtime_us):
    target = device(radio("a", f"{of_mode}\nmax_burst_ms = 2000", "srd", 915))
    packet = {"traffic": "file", "size_bytes": 100, "sf": 8, "path_loss_db": 90}
    [row] = play(target, load_traffic({"duration_s": 9, "radios": {"a": packet | keys}}, target))[1]
    assert row[1] == airtime_us


def test_lora_is_no_wider_than_its_mode():
    with pytest.raises(InputError, match=r"line 4, radios\.a\.bandwidth_khz: a/default is only 125 kHz wide"):
        scenario_from(A + "bandwidth_khz = 250", device(radio("a", "bandwidth_khz = 125", "srd", 915)))
