"""Tables as labs write them: titles, band numbers and ranges. Each value is worked out beside it."""

import math

import pytest

import txguard
from guard.errors import InputError

HEADER = "Mode;Frequency (MHz);Power (dBm);Gain (dBi);Distance (cm)\n"
WIFI = f"{HEADER}WiFi;2412;30;5;20\n"


def density(eirp_dbm):
    return 10 ** (eirp_dbm / 10) / (4 * math.pi * 20**2)


def row(columns, cells):
    return f"Mode;Frequency (MHz);{columns};Distance (cm)\nWiFi;2412;{cells};20\n"


@pytest.fixture
def verdict(load):
    def verdict(text, **options):
        found = txguard.evaluate(load(text, **options).device).to_dict()
        return found | {"ratio": max(rule["ratio"] for rule in found["rules"].values())}

    return verdict


@pytest.mark.parametrize(
    ("text", "ratio"),
    [
        (f"{HEADER}802.11ax 4x4;5180;20;0;20\n", 4 * density(20)),
        (f"{HEADER}802.11ax 4x4;5180;20;0;20\n".replace("Power", "Total power"), density(20)),
        (f"{HEADER[:-1]};Density (mW/cm2)\n802.11n 2TX;5180;20;0;20;0.0199\n", 2 * density(20)),
        (f"{HEADER}GPRS 4TX;1850;20;0;20\n", density(20)),
        (f"{HEADER}Band 2;1850-1910;24;3;20\nB12;699-716;24;3;20\n", density(27) / (699 / 1500)),
        (f"{HEADER}B2;1850-1910;20;0;20\nn41;2496-2690;20;0;20\n", 2 * density(20)),
        (f"{HEADER}Band 1;2412-2462;20;0;20\nBand 2;5250-5350;20;0;20\n", 2 * density(20)),
        (HEADER.replace("Mode", "LTE Band") + "2;1850;20;0;20\n12;699;20;0;20\n", density(20) / (699 / 1500)),
        (f"{HEADER}WiFi;2412;20;0;20\nBT (WiFi module);2402;20;0;20\n", 2 * density(20)),
        (f"FCC ID;{HEADER}2AB-A;WiFi;2412;20;0;20\n2CD-B;WLAN;2437;20;0;20\n", 2 * density(20)),
        (row("Tune-up range (dBm);Gain (dBi)", "18~20;3"), density(23)),
        (row("Tune-up power (dBm);Gain (dBi)", "-2 to 1;3"), density(4)),
        (row("Power (dBm);Gain (dBi)", "<20;≤3"), density(23)),
        (f"{WIFI}\nNote: see below;;;;;gain\nWiFi;2437;31;5;20\n", density(36)),
        (row("PEP (W);Gain (dBi)", "1;3"), density(33)),
        ("Mode;Frequency/MHz;Power/dBm;Gain/dBi;Distance/cm\nWiFi;2412;20;3;20\n", density(23)),
        (HEADER.replace("Freq", "Channel/Freq") + "GSM850;128/825;20;0;20\n", density(20) / 0.55),
        ("Mode;Frequency (MHz);Power (mW);Distance (mm)\nBLE;2480;3;0\n", 0.9 / 3),
        ("Mode;Frequency (MHz);Power (mW);Distance (mm);Estimated SAR (W/kg)\nBT;2480;3;5;0.13\n", 0.9 / 3),
        ("Parameter;No.;Value\nPower;1;20 dBm\nGain;2;2 dBi\nDistance;3;20 cm\nf;4;2405 MHz\n", density(22)),
        ("20;dBm;Output power\n2;dBi;Antenna gain\n20;cm;Distance\n2405;MHz;Frequency\n", density(22)),
        (
            "No.;Parameter;Value;Unit\n1;Power;20;dBm\n2;Gain;2;dBi\n3;Distance;20;cm\n4;Frequency;2405;MHz\n",
            density(22),
        ),
    ],
)
def test_the_ratio_is_that_worked_by_hand(verdict, text, ratio):
    assert verdict(text)["ratio"] == pytest.approx(ratio, rel=1e-3)


def test_the_chains_option_overrides_a_count_in_a_name(verdict):
    assert verdict(f"{HEADER}WiFi 4x4;5180;20;0;20\n", chains=1)["ratio"] == pytest.approx(density(20))


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        (f"RSS-102 evaluation\n{WIFI}", ["ised-mpe-general"]),
        (f"{WIFI}Assessed to FCC 1.1310 and RSS-102.\n", ["fcc-mpe-general", "ised-mpe-general"]),
        (f"EN IEC 62311 assessment\n{WIFI}", ["icnirp1998-general"]),
        (f"Levels of ICNIRP (2020)\n{WIFI}", ["icnirp2020-general"]),
        ("EN 62479\nMode;Frequency (MHz);EIRP (dBm)\nBLE;2402;5\n", ["en62479"]),
        # Route (C) allows 19.2 W at 1 m, so 0.768 W at 20 cm.
        (row("Power (dBm);Gain (dBi);ERP threshold (W)", "24;3;0.768"), ["fcc-exemption"]),
    ],
)
def test_a_table_gets_the_rule_that_it_cites(verdict, text, rules):
    assert list(verdict(text)["rules"]) == rules


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (row("Power (dBm);Gain (dBi)", "20-2;0"), "not a number"),
        (row("Leistung;Gain (dBi)", "1;0"), "no table.*--column.*--template"),
        (HEADER + "WiFi;2412;1;0;20\n" * 10_001, "over 10,000 rows"),
    ],
    ids=range(3),
)
def test_a_refusal_names_the_cause_and_a_safe_fix(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
