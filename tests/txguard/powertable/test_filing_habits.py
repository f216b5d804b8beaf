"""Tables as labs write them: notes, titles, band numbers and ranges. Each value is worked out beside it."""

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
        (f"{HEADER[:-1]};Density (mW/cm2)\n802.11n 2TX;5180;20;0;20;0.0199\n", density(20)),
        (f"{HEADER}GPRS 4TX;1850;20;0;20\n", density(20)),
        (row("Power (dBm);Gain (dBi);Remark", "20;0;2 chains") + "BLE;2402;20;0;;20\n", 3 * density(20)),
        (f"{HEADER}Band 2;1850-1910;24;3;20\nB12;699-716;24;3;20\n", density(27) / (699 / 1500)),
        (f"{HEADER}B2;1850-1910;20;0;20\nn41;2496-2690;20;0;20\n", 2 * density(20)),
        (f"{HEADER}Band 1;2412-2462;20;0;20\nBand 2;5250-5350;20;0;20\n", 2 * density(20)),
        (HEADER.replace("Mode", "LTE Band") + "2;1850;20;0;20\n12;699;20;0;20\n", density(20) / (699 / 1500)),
        (f"{HEADER}WiFi;2412;20;0;20\nBT (WiFi module);2402;20;0;20\n", 2 * density(20)),
        (f"FCC ID;{HEADER}2AB-A;WiFi;2412;20;0;20\n2CD-B;WLAN;2437;20;0;20\n", 2 * density(20)),
        (row("Tune-up range (dBm);Gain (dBi)", "18~20;3"), density(23)),
        (row("Tune-up power (dBm);Gain (dBi)", "-2 to 1;3"), density(4)),
        (row("Power (dBm);Gain (dBi)", "<20;≤3"), density(23)),
        (f"{WIFI}Tolerance: BT 1 dB, WiFi 2 dB\n", density(37)),
        (f"{WIFI}The tolerance of BT is 1 dB.\nThat of WiFi is a tolerance of 2 dB.\n", density(37)),
        (f"{WIFI}Tune-up tolerance at 2.4 GHz: 1.5 dB, cable loss included\n", density(36.5)),
        (f"{WIFI}\nMode;Tolerance (dB)\n802.11b;2\n", density(37)),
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
    ("text", "words"),
    [
        (f"{WIFI}The device is worn at 5 mm from the body.\n", "line 3 mentions a shorter distance"),
        (f"{WIFI}\nAnt.;Type;Gain (dBi)\n1;PCB;2\n2;Dipole;6\n", "gain of 6 dBi on line 6"),
        (f"{WIFI}\nAnt.;Type;Gain (dBi)\n1;PCB;2\n2;Dipole;5\n", ""),
        (f"{WIFI}\nCase;Sum of ratios;Limit\nAll;1.26;1\n", "a sum over 1"),
        (f"{WIFI}Simultaneous: 0.63 + 0.55 = 1.18\n", "a sum over 1"),
        (f"{WIFI}Simultaneous: 0.63 + 0.05 = 0.68\n", ""),
        (f"{WIFI}The host contains two identical modules.\n", "more transmitters"),
        (f"{WIFI}Keep a distance of 20 cm from the body.\n", ""),
        (f"{WIFI}Note: directional gain = 5 + 10 log(2) = 8.01 dBi\n", "gain of 8.01 dBi"),
        (f"{WIFI}Note: beamforming adds 3 dB.\n", "a correction in dB"),
        (row("Power (dBm);Gain (dBi);Remark", "20;0;gain in dBd"), "a gain in dBd"),
        (row("Power (dBm);Gain (dBi);Result", "20;0;FAIL"), "a failure"),
        (row("Power (dBm);Gain (dBi);Result", "20;0;Pass"), ""),
        (row("Power (dBm);Ant 1 gain (dBi);Ant 2 gain (dBi)", "20;3;3"), "all chains together"),
        (row("Power (dBm);Average gain (dBi)", "20;0"), "peak gain"),
        (row("Typical power (dBm);Gain (dBi)", "20;0"), "typical power"),
        (row("Power (dBm);Gain (dBi);Density (W/m2)", "20;0;0.199"), "suggest a stricter rule"),
        (row("Power (dBm);Gain (dBi);Limit (mW/cm2);SAR (W/kg)", "20;0;1;1.9"), "The SAR under"),
        (f"{WIFI}WiFi backhaul;2437;20;0;20\n", "taken as one radio's"),
        (f"{HEADER}IEEE 802.11b DSSS;2412;9;0;20\n802.11n-HT40 MCS7;2422;9;0;20\n", ""),
        (f"{HEADER}BT EDR 8DPSK;2402;9;0;20\nBluetooth LE 2M PHY;2402;9;0;20\n", ""),
    ],
)
def test_what_is_not_applied_marks_the_verdict(verdict, text, words):
    found = verdict(text)
    assert words in " ".join(found["assumptions"])
    assert (found["compliant"], found["conclusive"]) == (True, not words)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (row("Power (dBm);Tune-up tolerance (dBm);Gain (dBi)", "17;18;0"), "looks like a power"),
        (row("Power (dBm);Gain (dBi)", "20-2;0"), "not a number"),
        (row("Leistung (W);Gain (dBi)", "1;0"), r"=Power \(W\)"),
        (HEADER + "WiFi;2412;1;0;20\n" * 10_001, "at most 8,192 modes"),
    ],
    ids=range(4),
)
def test_a_refusal_names_the_cause_and_a_safe_fix(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
