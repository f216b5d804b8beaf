"""Every European short-range band, on both sides of each edge, power, duty and width."""

import re

import pytest

import txguard
from guard import Guard, InputError, load_device
from guard.budgets import caps_of, warnings_of
from guard.evaluation import evaluate
from guard.rules.srd import ROWS
from tests.guard.rules.support import assumed, dbm, evaluated, radio, under
from tests.support import S, audit_rows, device_from, saturate

NETWORK_BANDS = [(865.6, 865.8), (866.2, 866.4), (866.8, 867), (867.4, 867.6)]
UPPER_NETWORK_BANDS = [(874, 874.4), (917.3, 917.7), (918.5, 918.9)]
# From MHz, to MHz, option, whether it must be declared, ERP in mW, seconds an hour, widest channel in kHz
BANDS = [
    (169.4, 169.475, "general", False, 500, 36, 50),
    (169.4, 169.475, "metering", True, 500, 360, 50),
    (433.05, 434.79, "general", False, 10, 360, None),
    (433.05, 434.79, "low-power", True, 1, 3600, None),
    (434.04, 434.79, "narrowband", True, 10, 3600, 25),
    (862, 863, "general", False, 25, 3.6, 350),
    (863, 865, "general", False, 25, 3.6, None),
    (865, 868, "general", False, 25, 36, None),
    (868, 868.6, "general", False, 25, 36, None),
    (868.6, 868.7, "alarm", False, 10, 36, 25),
    (868.7, 869.2, "general", False, 25, 3.6, None),
    (869.2, 869.3, "alarm", False, 10, 3.6, 25),
    (869.3, 869.4, "alarm", False, 10, 36, 25),
    (869.4, 869.65, "general", False, 500, 360, None),
    (869.65, 869.7, "alarm", False, 25, 360, 25),
    (869.7, 870, "general", False, 25, 36, None),
    (869.7, 870, "low-power", True, 5, 3600, None),
    (863, 870, "whole-band", True, 25, 3.6, None),
    (917.4, 919.4, "low-power", False, 25, 36, 600),
    *((*band, "data-network", True, 500, 90, 200) for band in NETWORK_BANDS),
    *((*band, "data-network", False, 500, 90, 200) for band in UPPER_NETWORK_BANDS),
    *((*band, "access-point", True, 500, 360, 200) for band in NETWORK_BANDS + UPPER_NETWORK_BANDS),
]


def srd(band_mhz, erp_mw=1, option=None, width_khz=None, extra=""):
    keys = [option and f'srd_option = "{option}"', width_khz and f"bandwidth_khz = {width_khz}", extra]
    return under("etsi-srd", radio("r", band_mhz, erp_mw, "\n".join(filter(None, keys))))


def sent(device, seconds, erp_mw):
    return audit_rows(device, [(0, round(seconds * S), 0, 0, dbm(erp_mw))])


@pytest.mark.parametrize(("low", "high", "option", "declared", "erp_mw", "seconds", "widest_khz"), BANDS)
def test_each_band(low, high, option, declared, erp_mw, seconds, widest_khz):
    device = srd([low, high], erp_mw, option if declared else None)
    assert sent(device, seconds, erp_mw).compliant
    assert not sent(device, 1, erp_mw * 1.001).compliant
    assert sent(device, seconds * 1.001, erp_mw).compliant == (seconds == 3600)
    for band_mhz in ([low - 0.001, high], [low, high + 0.001]):
        with pytest.raises(InputError, match="not inside"):
            srd(band_mhz, option=option)
    if widest_khz:
        assert caps_of(srd([low, high], option=option, width_khz=widest_khz))
        with pytest.raises(InputError, match=r"too wide|not inside"):
            srd([low, high], option=option, width_khz=widest_khz + 1)


def test_no_band_is_left_out():
    assert sorted((*band, row.option) for row in ROWS for band in row.bands) == sorted(b[:3] for b in BANDS)


def test_the_worked_values():
    assert sent(srd(917.5, 500), 90, 500).compliant
    assert not sent(srd(917.5, 500), 91, 500).compliant
    assert sent(srd(869.85, 5, "low-power"), 3600, 5).compliant
    assert caps_of(srd(433.175, width_khz=250))
    with pytest.raises(InputError, match=r"433\.125 at 250 kHz wide is not inside"):
        srd(433.125, width_khz=250)


def test_a_watt_at_917_mhz_is_over_the_limit_at_any_duty():
    assert evaluated(srd(917.5, 1000)).ratio == pytest.approx(40)
    assert evaluated(srd(917.5, 1000, extra="duty_cycle = 0.001")).ratio == pytest.approx(2)
    assert evaluated(srd(917.5, 500, extra="duty_cycle = 0.025")).compliant


@pytest.mark.parametrize("f", [13.56, 169.3, 315, 429.999, 876.001, 915, 999.999])
def test_a_mode_far_from_every_band_opens_and_is_marked(f):
    assert not caps_of(srd(f))
    assert "r/default: in no band of etsi-srd" in assumed(warnings_of(srd(f)))[0]


def test_a_mode_from_1_ghz_is_outside_the_rule():
    assert not caps_of(srd(1000))
    assert not warnings_of(srd(1000))


def test_one_file_for_two_markets_is_no_conclusive_pass():
    modes = {"eu": {"band_mhz": [868, 868.6], "duty_cycle": 0.01}, "us": {"band_mhz": [902, 928]}}
    lora = {"kind": "srd", "power_dbm": 14, "gain_dbi": 0, "modes": modes}
    device = load_device({"rules": ["etsi-srd", "fcc-mpe-general"], "distance_cm": 20, "radios": {"l": lora}})
    result = txguard.evaluate(device)
    assert result.compliant
    assert any("l/us: in no band of etsi-srd" in doubt for doubt in result.assumptions)


def test_a_range_over_the_channels_of_data_networks_is_told_of_each():
    wide = "bandwidth_khz = 125\n"
    channels = r"4 single channels of r/default keep 500 mW .*: 865\.7, 866\.3, 866\.9, 867\.5 MHz"
    with pytest.raises(InputError, match=channels):
        device_from(
            'rules = ["etsi-srd"]\n' + radio("r", [865.6, 867.6], 490, f"{wide}srd_option = 'data-network'")
        )
    general = device_from('rules = ["etsi-srd"]\n' + radio("r", [865.6, 867.6], 490, wide))
    assert re.search(channels, evaluate(general).advice[0])


def test_a_frequency_on_the_edge_of_two_bands_pays_in_both():
    assert [cap.name for cap in caps_of(srd(865))] == ["863-865 MHz", "865-868 MHz"]


def test_the_channels_of_a_data_network_share_one_budget():
    modes = "srd_option = 'data-network'\nmodes = { a = {}, b = { band_mhz = 866.3 } }"
    log = [(0, 50 * S, 0, 0, 0), (60 * S, 49 * S, 1, 0, 0)]
    assert audit_rows(srd(865.7, extra=modes), log).peak == pytest.approx(1.1)


def test_with_no_duty_limit_the_guard_only_caps_the_power():
    granted = saturate(Guard(srd(869.85, 25, "low-power")), "r", 0, 4000 * S, 2 * S)
    assert len(granted) == 2000
    assert all(dbm(5) - 0.25 < power <= dbm(5) for _, power in granted)


def test_the_whole_band_leaves_out_the_alarm_bands():
    with pytest.raises(InputError, match='Set srd_option to "whole-band"'):
        srd(868, width_khz=125)
    with pytest.raises(InputError, match="not inside"):
        srd(868.6, option="whole-band", width_khz=125)


@pytest.mark.parametrize(
    ("arguments", "doubts"),
    [
        ((868.099,), ["99 kHz from the edge"]),
        ((868.1,), []),
        ((868.5,), []),
        ((868.501,), ["99 kHz from the edge"]),
        ((868.05, 1, None, 25), []),
        (([868, 868.6], 1, None, 125), []),
        (([868.05, 868.5], 1, None, 125), ["If it gives their centres"]),
        ((868.65,), ["only for alarms", "fit in 25 kHz"]),
        ((868.65, 1, "alarm", 25), []),
        (([863, 870], 1, "whole-band"), ["keep out of the alarm bands"]),
        ((869.85, 1, None, None, "modes = { a = {}, b = { srd_option = 'low-power' } }"), ["alternatives"]),
    ],
)
def test_what_is_taken_on_trust(arguments, doubts):
    found = assumed(warnings_of(srd(*arguments)))
    assert len(found) == len(doubts)
    assert all(doubt in text for doubt, text in zip(doubts, found, strict=True))


def test_a_failing_device_is_told_of_an_option_that_would_suit_it():
    assert 'srd_option = "low-power" (5 mW at any duty)' in repr(txguard.evaluate(srd(869.85, 5)))
    assert "srd_option" not in repr(txguard.evaluate(srd(869.85, 5.1)))
    assert '"access-point"' in sent(srd(917.5, 500), 360, 500).advice[0]
    assert not sent(srd(917.5, 500), 361, 500).advice
    assert not sent(srd(917.5, 500), 90, 500).advice
    assert '"low-power"' in sent(srd(869.85, 25), 100, 5).advice[0]  # by what was sent
    assert '"general"' in sent(srd(869.85, 25, "low-power"), 36, 25).advice[0]


def test_a_wrong_option_names_the_right_ones():
    with pytest.raises(InputError, match=r"line 8, radios.r.srd_option: .* Did you mean 'low-power'"):
        srd(869.85, option="lowpower")
    with pytest.raises(InputError, match=r'Set srd_option to "general" .* or "low-power"'):
        srd(869.85, option="alarm")
