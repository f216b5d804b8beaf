"""Columns and rows that can be read in more than one way. Each expected value is worked out beside it."""

import math
import tomllib

import openpyxl
import pytest

import txguard
from guard.errors import InputError
from txguard.powertable import Options, import_table

SPHERE_CM2 = 4 * math.pi * 20**2
HEADER = "Mode;Frequency (MHz);Power (dBm);Gain (dBi);Distance (cm)\n"


def row(columns, cells, name="WiFi"):
    return f"Mode;Frequency (MHz);{columns};Distance (cm)\n{name};2437;{cells};20\n"


def ratio(result):
    return max(rule["ratio"] for rule in txguard.evaluate(result.device).to_dict()["rules"].values())


def mean_eirp_dbm(result):
    """Of all radios together, for bands in which the limit is 1 mW/cm2."""
    return 10 * math.log10(ratio(result) * SPHERE_CM2)


def assumptions(result):
    return " ".join(tomllib.loads(result.text).get("assumptions", []))


@pytest.mark.parametrize(
    ("columns", "cells", "dbm"),
    [
        ("Ant 1 (dBm);Ant 2 (dBm)", "20;20", 23.01),
        ("Power chain A (mW);Power chain B (mW);Power chain C (mW)", "100;50;50", 23.01),
        ("TX0 power (dBm);TX1 power (dBm)", "20 ± 1;20", 24.01),
        ("Main (dBm);Aux (dBm)", "20;20", 23.01),
        ("Port 1 (dBm);Port 2 (dBm);Total (dBm)", "20;20;23.01", 23.01),
        ("Port 1 (dBm);Port 2 (dBm);Total (dBm)", "20;20;26", 26),
        ("Port 1 (dBm);Port 2 (dBm);MIMO (dBm)", "20;20;23.0", 23.01),
        ("Port 1 (dBm);Port 2 (dBm);Tune-up max (dBm)", "20;20;21", 24.01),
        ("Port 1 (dBm);Port 2 (dBm);Tolerance (dB)", "20;-;1", 21),
        ("Power ch 1 (dBm);Power ch 6 (dBm)", "20;21", 21),
        ("Ant 1 (dBm);Ant 2 (dBm);Ant 1+2 (dBm)", "20;20;24", 24),
        ("Chain 0 total power (dBm);Chain 1 total power (dBm)", "20;20", 23.01),
        ("Power", "20 dBm ERP", 22.15),
        ("Power (dBm);Peak EIRP (mW);Average EIRP (mW);Density (uW/cm2)", "30;1000;100;19.9", 30),
        ("Power per chain (dBm);Chains", "20;3", 24.77),
        ("Power (dBm/chain);NTX", "20;2", 23.01),
        ("Power (dBm);No. of antennas", "20;4", 26.02),
        ("Power (dBm);MIMO", "20;4x4", 26.02),
        ("Power (dBm);# Tx chains", "20;2T2R", 23.01),
        ("Total power (dBm);Chains", "20;4", 20),
        ("Power (dBm);Chains;Power density (mW/cm2)", "20;4;0.0199", 26.02),  # results choose nothing
        ("Power (dBm);Chains;EIRP (dBm)", "20;4;26.02", 26.02),
        ("Power (dBm);EIRP (dBm)", "20;26", 26),
        ("Power (dBm);Duty cycle (%)", "30;10", 20),
        ("Power (dBm);Duty cycle", "30;10%", 20),
        ("Power (dBm);Duty cycle", "30;10", 20),
        ("Power (dBm);Duty factor", "30;0.1", 20),
        ("Power (dBm);Duty cycle", "30;1:10", 20),
        ("Power (dBm);Duty cycle", "30;1", 30),
        ("Power (dBm);Duty factor (dB)", "30;-10", 20),
        ("Measured power (dBm);Duty factor (dB)", "20;3", 23),
        ("Measured power (dBm);Duty factor (dB);Total power (dBm)", "20;3;23", 26),
        ("Average power (dBm);Duty cycle (%)", "20;10", 20),
        ("Average power (dBm);Duty cycle (%);Density (mW/cm2)", "20;10;0.00199", 20),
        ("Burst power (dBm);Duty cycle (%);Frame-averaged power (dBm)", "30;12.5;20.97", 20.97),
        ("Burst power (dBm);Time-averaged power (dBm)", "30;20", 30),
        ("Burst power (dBm);Time-averaged power (dBm);Density (mW/cm2)", "30;20;0.0199", 30),
        ("Power (dBm);Cable loss (dB)", "20;1.5", 18.5),
        ("Power (dBm);Cable loss (dB)", "20;-1.5", 20),
        ("Power (dBm);Cable loss (dB);EIRP (dBm)", "20;-1.5;18.5", 20),
        ("Power (dBm);Cable loss (dB);EIRP (dBm)", "20;1.5;20", 20),
        ("Power at antenna input (dBm);Cable loss (dB)", "20;1.5", 20),
        ("Radiated power (dBm)", "20", 20),
        ("Effective radiated power (dBm)", "20", 22.15),
        ("Power, e.r.p. (mW)", "100", 22.15),
        ("Chain 0 EIRP (dBm);Chain 1 EIRP (dBm)", "20;20", 23.01),
        ("Field strength at 3 m (dBµV/m)", "115.23", 20),  # 115.23 + 9.54 - 104.77
        ("Peak level (dBuV/m);Average level (dBuV/m);Measurement distance (m)", "104.77;90;10", 20),
        ("Power setting (dBm)", "20", 20),
        ("Power setting;Power (dBm)", "63;20", 20),
        ("Min power (dBm);Max power (dBm)", "0;20", 20),
        ("Power (dBm);Max. permitted gain (dBi);Margin (dB);No.", "20;17.01;17;1", 20),
        ("Power", "20 dBm (100 mW)", 20),
        ("Power", "100 mW / 20 dBm", 20),
        ("Power (dBm)", "20 (200 mW)", 23.01),
        ("Power dBm (mW)", "20 (100)", 20),
        ("Power (dBm/mW)", "20/100", 20),
    ],
)
def test_the_power_of_a_row(load, columns, cells, dbm):
    result = load(row(f"{columns};Gain (dBi)", f"{cells};0"))
    assert mean_eirp_dbm(result) == pytest.approx(dbm, abs=0.011)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("Power (dBm);Chains", "20;2.5", "no number of chains"),
        ("Power (dBm);Duty cycle (%)", "20;150", "no duty cycle"),
        ("Power (dBm);Duty factor", "20;8.3", "no duty cycle"),
        ("Power (dBm)", "20/21", "two figures"),
        ("Field strength (dBuV/m)", "96", "at what distance.*--column"),
    ],
)
def test_a_row_that_cannot_be_settled(load, columns, cells, message):
    with pytest.raises(InputError, match=message):
        load(row(f"{columns};Gain (dBi)", f"{cells};0"))


def test_options_settle_columns(load):
    text = row("Pegel (dBm);Booster (dB);;Gain (dBi)", "20;6;7;0")
    result = load(text, columns=["pegel=Power", "Booster (dB)=Array gain"], ignore=["5"])
    assert mean_eirp_dbm(result) == pytest.approx(26)
    assert mean_eirp_dbm(load(HEADER + "WiFi;2437;20;0;20\n", chains=2)) == pytest.approx(23.01, abs=0.01)
    for options, message in [
        ({"ignore": ["Gian (dBi)"]}, r"--ignore: there is no column.*Gain \(dBi\)"),
        ({"columns": ["Mode=colour"]}, "names nothing"),
        ({"columns": ["Mode=Radio"], "ignore": ["mode"]}, "twice"),
        ({"chains": 0}, "--chains"),
    ]:
        with pytest.raises(InputError, match=message):
            load(HEADER + "WiFi;2437;20;0;20\n", **options)


def test_duty_loss_and_width_reach_the_file_with_the_power_of_a_burst(load):
    columns = "Average power (dBm);Duty cycle (%);Gain (dBi);Cable loss (dB);Bandwidth (kHz)"
    [mode] = load(row(columns, "14;10;2;0.5;125", name="LoRa")).device.modes
    assert (mode.power_dbm, mode.duty_cycle, mode.cable_loss_db, mode.bandwidth_khz) == (24, 0.1, 0.5, 125)


def test_a_workbook_stores_a_percentage_as_a_fraction(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*HEADER.strip().split(";"), "Duty cycle (%)"])
    book.active.append(["WiFi", 2437, 30, 0, 20, 0.25])
    book.active["F2"].number_format = "0%"
    book.save(tmp_path / "t.xlsx")
    assert import_table(tmp_path / "t.xlsx", Options()).device.modes[0].duty_cycle == 0.25


@pytest.mark.parametrize(
    ("rows", "radios"),
    [
        (";2412-2462|;5180-5240", 2),
        (";2412-2462|;2402-2480", 2),
        (";2402|;2441|;2480", 1),
        ("Low;2402|Mid;2441|High;2480", 1),
        (";2412|;2462|;2402|;2480", 2),
        ("OFDM;2437|OFDM;5180", 2),
        ("LoRa;1900|LoRa SF7;1900", 1),
        ("802.11b;2437|802.11g;2437", 1),
        ("WiFi Ant 1;2437|WiFi Ant 2;2437", 2),
        ("WiFi module A;5180|WiFi module B;5745", 2),
        ("WiFi #1;2437|WiFi #2;2437", 2),
        ("LoRa 1;1900|LoRa 2;1900", 2),
        ("WiFi;2437|Simultaneous LTE;1850", 2),
        ("WiFi 5.2G;5180|WiFi 5.8G;5745", 1),
        ("LTE B2;1850|LTE B7;2500|WCDMA II;1850|GSM1900;1850|NB-IoT;1710", 1),
        ("LTE B2;1850|NR n78;3500", 2),
        ("LTE B2;1850|WiFi;2437|BLE;2402", 3),
    ],
)
def test_rows_are_summed_unless_they_are_one_radio(load, rows, radios):
    result = load(HEADER + "".join(f"{cells};20;0;20\n" for cells in rows.split("|")))
    assert ratio(result) == pytest.approx(radios * 100 / SPHERE_CM2)


@pytest.mark.parametrize(
    ("text", "radios"),
    [
        (f"Antenna 1\n{HEADER}WiFi;2437;20;0;20\nAntenna 2\n{HEADER}WiFi;2437;20;0;20\n", 2),
        (f"Module;{HEADER}X1;WiFi;2437;20;0;20\nX1;BLE;2402;20;0;20\n", 2),
        (f"Radio;{HEADER}X1;WiFi;2437;20;0;20\nX1;BLE;2402;20;0;20\n", 1),
        (f"Radio;{HEADER}X1;WiFi;2437;20;0;20\n;BLE;2402;20;0;20\n", 2),
        (f"Radio;{HEADER}WLAN;b;2437;20;0;20\n;a;5180;20;0;20\n", 2),
        (f"Use;{HEADER.replace('Mode', 'Channel')}WiFi;1;2412;20;0;20\nBT;39;2441;20;0;20\n", 2),
        (f"Density (mW/cm2);{HEADER}.0199;WiFi;5180;20;0;20\n.0199;WiFi;5745;20;0;20\n.0199;Total;;;;\n", 1),
    ],
)
def test_what_else_parts_radios(load, text, radios):
    assert ratio(load(text)) == pytest.approx(radios * 100 / SPHERE_CM2, rel=1e-5)


def test_radios_that_never_send_together(load):
    text = f"{HEADER}WiFi;2437;20;0;20\nWiFi;5180;23;0;20\nBLE;2402;10;0;20\n"
    assert ratio(load(text, exclusive=["WIFI-2g4, wifi-5g"])) == pytest.approx((10**2.3 + 10) / SPHERE_CM2)
    with pytest.raises(InputError, match="--exclusive: unknown radio 'wifi'"):
        load(text, exclusive=["bt,wifi"])
    with pytest.raises(InputError, match="names one radio"):
        load(text, exclusive=["bt"])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("WiFi;2437;;6;20", "line 3: 'WiFi' gives no power.*--skip 'WiFi'.*--fill-down"),
        ("BT EDR;2402;;2;20", "gives no power"),
        ("WiFi;2437;-;6;20", "gives no power"),
        ("WiFi;;to be measured;;", "not a number"),
        ("WiFi;2437;20;;20", "no antenna gain for 'WiFi'.*--gain-dbi.*--fill-down"),
        ("WiFi;;20;6;20", "no band for 'WiFi'"),
    ],
)
def test_a_radio_takes_nothing_from_another_and_is_not_lost(load, second, message):
    with pytest.raises(InputError, match=message):
        load(f"{HEADER}BLE;2402;6;2;20\n{second}\n")


def test_options_and_results_settle_blanks(load):
    text = f"{HEADER}BLE;2402;10;0;20\nWiFi;2437;;;\n"
    assert ratio(load(text, fill_down=True)) == pytest.approx(20 / SPHERE_CM2)
    for name in ("wifi", "line 3"):
        result = load(text, skip=[name])
        assert ratio(result) == pytest.approx(10 / SPHERE_CM2)
        assert "left out by --skip: 'WiFi 2437' on line 3" in assumptions(result)
    result = load(f"Density (mW/cm2);{HEADER}0.00397;BLE;2402;10;3;20\n0.0397;WiFi;2437;20;;\n")
    assert ([mode.gain_dbi for mode in result.device.modes], assumptions(result)) == ([3, 3], "")
    result = load(f"Duty cycle (%);{HEADER}10;BLE;2402;10;0;20\n;WiFi;2437;20;0;20\n")
    assert [mode.duty_cycle for mode in result.device.modes] == [0.1, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEADER}WiFi;2437;20;0;20\nBLE;2402;6;0;20\n", ""),
        (f"{HEADER}BLE;;6;0;20\n", "inferred from the name"),
        (f"{HEADER}WiFi MIMO;2437;20;0;20\n", "all chains together"),
        (f"{HEADER}WiFi;5180;20;0;20\n;5745;;3;\n", "blank under 'Power (dBm)'"),
        (row("Power (dBm);Gain (dBi);Density (mW/cm2)", "20;0;0.0398"), "is 0.0398, but"),
    ],
)
def test_what_is_still_assumed_reaches_the_verdict(load, text, words):
    verdict = txguard.evaluate(load(text).device).to_dict()
    assert words in " ".join(verdict["assumptions"])
    assert (verdict["compliant"], verdict["conclusive"]) == (True, not words)


@pytest.mark.parametrize(
    ("columns", "cells", "rule", "expected"),
    [
        # 10 mW / 10 mm × √2.45 = 1.565, which the rule rounds to 1.6
        ("Power (mW);Distance (mm);Result;Limit", "10;10;1.565;3.0", "fcc-sar-exclusion", 1.6 / 3),
        (
            "Power (mW);Distance (mm);Calculated value;Threshold",
            "10;10;1.6;7.5",
            "fcc-sar-exclusion-limb",
            1.6 / 7.5,
        ),
        ("Power (mW);Distance (mm);Threshold (mW)", "10;10;19", "fcc-sar-exclusion", 1.6 / 3),
        ("Power (mW);Distance (mm);Calc. threshold;Limit", "5;<5;1.6;3", "fcc-sar-exclusion", 1.6 / 3),
        ("Power (mW);Distance (mm)", "10;10", "fcc-sar-exclusion", 1.6 / 3),
        (
            "Power (mW);Duty cycle (%);Distance (mm);Result;Limit",
            "40;25;10;1.57;3",
            "fcc-sar-exclusion",
            1.6 / 3,
        ),
        ("EIRP (mW);Limit (mW);Ratio", "5;20;0.25", "en62479", 0.25),
        ("Power (mW);Gain (numeric);Limit (dBm)", "5;2;13", "en62479", 0.5),
        ("Power (dBm);Plimit (dBm)", "10;20", "fcc-sar", 0.1),
        # √(30 × 1 W) / 0.2 m = 27.39 V/m, and 1000 mW / 5027 cm2 against 1 mW/cm2
        ("EIRP (W);Distance (m);E (V/m);Limit (V/m)", "1;0.2;27.39;61", "icnirp1998-general", 0.19894),
        ("EIRP (W);H at 20 cm (A/m);Limit (A/m)", "1;0.0726;0.16", "icnirp1998-general", 0.19894),
        # 0.02619 × 2450^0.6834 = 5.424 W/m2
        (
            "EIRP (W);Distance (cm);Density (W/m2);Limit",
            "1;20;1.989;5.42",
            "ised-mpe-general",
            1.9894 / 5.424,
        ),
    ],
)
def test_a_table_gets_the_method_that_it_points_to(load, columns, cells, rule, expected):
    result = load(f"Mode;Frequency (MHz);{columns}\nBLE;2450;{cells}\n")
    assert (result.device.rules, result.disagreements) == ((rule,), [])
    assert ratio(result) == pytest.approx(expected, rel=1e-3)


def test_a_wrong_exclusion_figure_is_found(load):
    result = load("Mode;Frequency (MHz);Power (mW);Distance (mm);Result;Limit\nBLE;2450;10;10;0.565;3.0\n")
    assert [(found.printed, found.expected) for found in result.disagreements] == [("0.565", "1.565")]


def test_only_what_the_rule_uses_is_asked_for(load):
    text = "Mode;Frequency (MHz);Power (dBm)\nBLE;2450;0\n"
    for rule, missing in [("fcc-sar-exclusion", "no distance"), ("en62479", "no antenna gain for 'BLE'")]:
        with pytest.raises(InputError) as refusal:
            load(text, rules=[rule])
        assert refusal.value.cause == f"the table gives {missing}"


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("Power (mW);Distance (mm)", "6500;3;5", "outside fcc-sar-exclusion"),
        ("Field strength (dBuV/m);Distance (m)", "2450;100;3", "no distance"),
    ],
)
def test_no_verdict_by_a_method_or_distance_that_is_not_the_tables(load, columns, cells, message):
    with pytest.raises(InputError, match=message):
        load(f"Mode;Frequency (MHz);{columns}\nSRD;{cells}\n")


def test_identity_lines_fill_the_filing(load):
    lines = "FCC ID: 2AB-X1\nModel No.;X1\nIC: 123-A\nIC: 123-B\n"
    result = load(f"{lines}{HEADER}WiFi;2437;20;0;20\nFCC ID: 2AB-X1\n")
    assert result.device.filing == {"fcc_id": "2AB-X1", "model": "X1"}
