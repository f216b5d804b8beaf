"""Expected caps follow from the far-field formula: `radio_toml` sets a radio's ratio at 30 dBm."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from guard import InputError
from guard.errors import Assumption
from guard.export.caps import static_caps
from guard.export.targets import ESP_IDF, MT76, NRF70, NRF7002, RTW89
from tests.support import LIMIT_DBM, device_from, fcc_device, radio_toml

DEEP = "min_power_dbm = -60"


def caps_of(device, target, radio="wifi", **asked):
    return list(static_caps(device, target, **asked).caps_dbm[radio].values())


# 20 times the limit sustains 16.99 dBm. ESP-IDF's next lower power is 66 quarters.
@pytest.mark.parametrize(("target", "cap_dbm"), [(RTW89, 16.5), (MT76, 16.5), (ESP_IDF, 16.5), (NRF7002, 16)])
def test_every_range_is_capped_and_rounded_down(target, cap_dbm):
    assert caps_of(fcc_device(radio_toml("wifi", 20)), target) == [cap_dbm] * len(target.ranges)


def test_the_peak_is_that_of_the_rounded_cap():
    caps = static_caps(fcc_device(radio_toml("wifi", 20)), NRF70)
    assert caps.peaks == {"fcc-mpe-general": pytest.approx(20 * 10**-1.4)}


def test_other_radios_count_at_full_power_whatever_their_table():
    bt = radio_toml("bt", 0.9, "backoff = [{ used = 0, db = 10 }]", kind="bt")
    assert caps_of(fcc_device(radio_toml("wifi", 1), bt), MT76)[0] == 20
    apart = fcc_device(radio_toml("wifi", 1), bt, top='exclusive = [["wifi", "bt"]]')
    assert caps_of(apart, MT76)[0] == 30


def test_a_wifi_radio_that_is_not_named_counts_at_full_power():
    device = fcc_device(radio_toml("wifi", 10, DEEP), radio_toml("other", 0.9, band_mhz=5500))
    assert caps_of(device, ESP_IDF, radios=["wifi"]) == [8.5]  # 10 dBm is the most


def test_the_worst_state_decides():
    device = fcc_device(radio_toml("wifi", 1), "[states.near]\ndistance_cm = 10\n")
    assert caps_of(device, MT76)[0] == 23.5  # half the distance is 6.02 dB


def test_radios_are_lowered_alike():
    device = fcc_device(radio_toml("wifi", 8), radio_toml("other", 2, band_mhz=5500))
    assert caps_of(device, MT76)[0] == caps_of(device, MT76, "other")[3] == 20


def test_a_band_that_complies_keeps_its_power():
    modes = f"[radios.wifi.modes]\nloud = {{}}\nquiet = {{ band_mhz = 5500, gain_dbi = {LIMIT_DBM - 31} }}"
    caps_dbm = caps_of(fcc_device(radio_toml("wifi", 10, modes)), RTW89)
    assert caps_dbm == [20, 20, 30] + [20] * 7


def test_a_weak_mode_does_not_drag_its_range_down():
    modes = "[radios.wifi.modes]\nstrong = {}\nweak = { power_dbm = 6 }"
    assert caps_of(fcc_device(radio_toml("wifi", 10, modes)), RTW89)[0] == 20


def test_an_nrf70_gets_5_ghz_caps_only_if_it_has_a_mode_there():
    device = fcc_device(radio_toml("wifi", 2), radio_toml("other", 2, band_mhz=5500))
    assert (len(caps_of(device, NRF70)), len(caps_of(device, NRF70, "other"))) == (1, 4)


@pytest.mark.parametrize(
    ("levels", "cap_dbm", "sent_dbm"), [("30, 18, 12", 12, 12), ("30, 16.7, 3", 16.5, 16.7), ("10", 10, 10)]
)
def test_a_cap_is_a_level_that_the_radio_can_set(levels, cap_dbm, sent_dbm):
    caps = static_caps(fcc_device(radio_toml("wifi", 20, f"levels_dbm = [{levels}]")), MT76)
    assert max(caps.caps_dbm["wifi"].values()) == cap_dbm
    assert caps.peaks["fcc-mpe-general"] == pytest.approx(20 * 10 ** (sent_dbm / 10 - 3))


@pytest.mark.parametrize(
    ("ratio", "advice", "assumed"), [(20, "set that to 16", False), (150, "no lower", True)]
)
def test_the_esp_build_option_is_advised_only_where_it_reaches(ratio, advice, assumed):
    [warning] = static_caps(fcc_device(radio_toml("wifi", ratio, DEEP)), ESP_IDF).warnings
    assert (advice in warning, isinstance(warning, Assumption)) == (True, assumed)


def test_a_users_own_mean_is_held():
    limit = "[limits.heat]\nwindow_s = 60\nmean_eirp_mw = 50\n"
    radio = '[radios.wifi]\nkind = "wifi"\nband_mhz = 2437\npower_dbm = 20\ngain_dbi = 3\n'
    caps = static_caps(device_from(limit + radio), MT76)
    assert (caps.caps_dbm["wifi"][MT76.ranges[0]], list(caps.peaks)) == (13.5, ["heat"])  # 16.99 dBm EIRP


def test_another_radio_over_a_cap_on_its_power_is_refused():
    srd = '[radios.srd]\nkind = "srd"\nband_mhz = 868.1\npower_dbm = 20\ngain_dbi = 2.15\n'
    device = device_from(
        f'rules = ["fcc-mpe-general", "etsi-srd"]\ndistance_cm = 20\n{radio_toml("wifi", 2)}{srd}'
    )
    with pytest.raises(InputError, match=r"etsi-srd allows at most 1[34]"):  # 25 mW ERP
        static_caps(device, MT76)


def test_chains_share_the_cap():
    device = fcc_device(radio_toml("wifi", 10))
    assert caps_of(device, RTW89, chains=2)[0] == 16.5
    assert any("--chains" in warning for warning in static_caps(device, RTW89).warnings)
    assert not any("--chains" in warning for warning in static_caps(device, RTW89, chains=1).warnings)


@pytest.mark.parametrize(
    ("table", "cap_dbm", "why"),
    [
        ("{ used = 0, db = 12.1 }", 17.5, None),
        ("{ used = 0, db = 9 }", 20, "over the limit"),
        ("{ used = 0.5, db = 15 }", 20, "need a guard"),
    ],
)
def test_a_static_table_is_used_if_it_complies(table, cap_dbm, why):
    caps = static_caps(fcc_device(radio_toml("wifi", 10, f"backoff = [{table}]")), MT76)
    assert (max(caps.caps_dbm["wifi"].values()), caps.from_table) == (cap_dbm, why is None)
    assert why is None or why in caps.warnings[0]


@pytest.mark.parametrize("target", [RTW89, MT76])
def test_nl80211_never_gets_zero(target):
    assert set(caps_of(fcc_device(radio_toml("wifi", 950, DEEP)), target)) == {-0.5}  # 0.22 dBm would do


def test_a_radio_at_its_floor_leaves_the_rest_to_the_others():
    device = fcc_device(radio_toml("wifi", 5, "min_power_dbm = 20"), radio_toml("other", 50, DEEP))
    assert (caps_of(device, NRF70)[0], caps_of(device, NRF70, "other")[0]) == (20, 10)


@pytest.mark.parametrize(
    ("radios", "target", "reason"),
    [
        ([radio_toml("wifi", 1000, DEEP)], ESP_IDF, "cannot go low enough: with wifi at 2 dBm.*158.5%"),
        (
            [radio_toml("wifi", 20, "levels_dbm = [30, 18]")],
            MT76,
            "18 dBm, the lowest that levels_dbm allows",
        ),
        ([radio_toml("wifi", 200)], MT76, "wifi at 10 dBm, the lowest that min_power_dbm allows"),
        ([radio_toml("wifi", 1), radio_toml("bt", 1.2, kind="bt")], MT76, "bt, which .* 120.0%"),
        ([radio_toml("wifi", 1, band_mhz=5180)], ESP_IDF, "does not cover 5180 MHz"),
        ([radio_toml("wifi", 1, band_mhz=[5745, 6100])], NRF70, "does not cover 5745-6100 MHz"),
        ([radio_toml("wifi", 1, band_mhz=[4920, 5320])], RTW89, "does not cover 4920-5320 MHz"),
        ([radio_toml("bt", 1, kind="bt")], MT76, "no WiFi radio"),
    ],
)
def test_refusals_give_the_reason(radios, target, reason):
    with pytest.raises(InputError, match=reason):
        static_caps(fcc_device(*radios), target)


def test_a_duty_cycle_rule_is_said_to_be_out_of_reach():
    radios = radio_toml("wifi", 2) + '[radios.srd]\nkind = "srd"\nband_mhz = 868.1\npower_dbm = 10\n'
    device = device_from(f'rules = ["fcc-mpe-general", "etsi-srd"]\ndistance_cm = 20\n{radios}')
    assert any("srd: no WiFi cap holds etsi-srd" in w for w in static_caps(device, MT76).warnings)


@given(
    st.sampled_from([RTW89, MT76, ESP_IDF, NRF70]),
    st.lists(st.floats(0.01, 30), min_size=1, max_size=3),
    st.floats(0.001, 0.6),
    st.floats(0, 2),
)
def test_caps_always_comply(target, ratios, bt_ratio, tolerance_db):
    radios = [radio_toml(f"w{n}", r, f"{DEEP}\ntolerance_db = {tolerance_db}") for n, r in enumerate(ratios)]
    caps = static_caps(fcc_device(*radios, radio_toml("bt", bt_ratio, kind="bt")), target)
    caps_dbm = [max(of_radio.values()) for of_radio in caps.caps_dbm.values()]
    parts = [r * 10 ** ((cap + tolerance_db - 30) / 10) for r, cap in zip(ratios, caps_dbm, strict=True)]
    assert math.fsum(parts) + bt_ratio <= 1 + 1e-9
