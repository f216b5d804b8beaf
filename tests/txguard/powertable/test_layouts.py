"""One radio, 20 dBm into 3 dBi at 2437 MHz and 25 cm, as people lay it out."""

import pytest

from guard.errors import InputError

LAYOUTS = {
    "worksheet": "Output power;20,0;(dBm)\nAntenna gain;3;(dBi)\nDistance;25;(cm)\nFrequency;2437;(MHz)\n",
    "worksheet with a header": """\
Parameter,Symbol,Value,Unit
Frequency,f,2437,MHz
Power at antenna input terminal,P,20,dBm
Power at antenna input terminal,P,100,mW
Antenna gain,G,3,dBi
Prediction distance,R,25,cm
Results
MPE limit at prediction frequency,,1,mW/cm^2
Maximum allowable antenna gain,,18.95,dBi
Margin of compliance,,15.95,dB
""",
    "worksheet with units first": "Power,dBm,20\nGain,dBi,3\nFrequency,MHz,2437\nDistance,cm,25\n",
    "worksheet with a margin": """\
MPE,,
,Mode,WiFi
,Power,20 dBm
,Gain,3 dBi
,Frequency,2437 MHz
,R,25 cm
""",
    "worksheet as text": "Model: X1\nPower: 20,0 dBm\nGain: 3,0 dBi\nFrequency: 2437 MHz\nDistance: 25 cm\n",
    "worksheet as words": "Peak power 20 (dBm)\nAntenna gain = 3 dBi\nFrequency 2437 MHz\nDistance 25 cm\n",
    "worksheet aligned": """\
Peak power:   20   (dBm)
Gain:   3   (dBi)
Frequency:  2437  (MHz)
R:  25  (cm)
""",
    "three rows": """\
Mode;Frequency;Conducted power;;Antenna;Distance
;;Ant 1;Ant 2;gain;
;(MHz);(mW);(mW);(dBi);(cm)
WiFi;2437;60;40;3;25
""",
    "chains under a merged heading": """\
Mode;Frequency (MHz);Conducted power (mW);;Gain (dBi);Distance (cm)
;;Chain 0;Chain 1;;
WiFi;2437;60;40;3;25
""",
    "words under a merged heading": """\
Mode;Frequency (MHz);Power (dBm);;Gain (dBi);Distance (cm)
;;Measured;Maximum;;
WiFi;2437;18;20;3;25
""",
    "aligned": """\
RF exposure, calculated

Mode         Frequency   Max. tune-up   Antenna   Distance
             (MHz)       power          gain      (cm)
                         (dBm)          (dBi)
WiFi 2.4G    2437        20             3         25
""",
    "aligned at the bottom, with decimal commas": """\
                         Conducted
              Frequency    power      Antenna gain     Distance
   Mode         (MHz)      (dBm)    (dBi)  (numeric)     (cm)
WiFi 2,4 GHz    2437       20,0      3,0     1,995        25
""",
    "aligned in one line": """\
Test mode  Frequency (MHz)  Max power (dBm)  Gain (dBi)  R (cm)
WiFi b  2437  20  3  25
""",
    "single spaces": """\
Mode Frequency (MHz) Max Power (dBm) Antenna Gain (dBi) Distance (cm) Result
WiFi 2.4G Ch 6 2437 19 ± 1 3 25 Pass
""",
    "a word on each line": """\
Mode
Frequency
(MHz)
Output
power
(dBm)
Gain
(dBi)
R
(cm)
WiFi 2437 20 3 25
""",
    "one word each": "mode freq_mhz power_dbm gain_dbi distance_cm\nWiFi 2437 20 3 25\n",
    "two units": """\
Mode,Frequency,Power,Gain,Distance
WiFi,2437 MHz,20 dBm (100 mW),3 dBi (2.0),25 cm (0.25 m)
""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout(load, layout):
    result = load(LAYOUTS[layout])
    [mode] = result.device.modes
    assert (mode.band_mhz, mode.conducted_mw) == ((2437, 2437), pytest.approx(100))
    assert (mode.gain_dbi, mode.distance_cm, result.disagreements) == (3, 25, [])


def test_worksheets_one_below_the_other(load):
    sheet = "Frequency;{};MHz\nPower;{};dBm\nGain;0;dBi\nDistance;20;cm\n"
    for between in ("", "\n", "Bluetooth\n"):
        result = load(sheet.format(2437, 20) + between + sheet.format(2402, 8))
        assert [radio.first_mode.power_dbm for radio in result.device.radios.values()] == [20, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Mode Frequency (MHz) Max power (mW) Gain (dBi)\nLTE Band 2 1850 3\n",
            "no band.*--template",
        ),
        (
            "Mode  Frequency (MHz)  Power (dBm)  Gain (dBi)\nWiFi  2437                          3\n",
            "no power",
        ),
    ],
)
def test_a_layout_that_does_not_show_its_columns(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, distance_cm=20)
