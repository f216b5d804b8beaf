import numpy as np
import pytest

from guard import InputError, load_device
from guard.files.bundled import bundled_names
from guard.files.output import csv_text, open_output
from tests.support import device_from

GOOD = """\
format = 1
name = "Two radios, café"
rules = ["fcc-mpe-general"]
distance_cm = 20
exclusive = [["wifi", "srd"]]

[radios.wifi]
kind = "wifi"
reserve = 0.1
backoff = [{ used = 0.5, db = 1 }, { used = 0.8, db = 3 }]
gain_dbi = 6
plimit_dbm = 14

[radios.wifi.modes.2g4]
band_mhz = [2412, 2462]
power_dbm = 29
tolerance_db = 1

[radios.wifi.modes.5g]
band_mhz = 5500
power_dbm = 20
gain_dbi = 4
distance_cm = 30

[radios.srd]
kind = "srd"
band_mhz = 915
power_dbm = 14
gain_dbi = 0

[states.on-body]
distance_cm = 5
"""


def test_defaults_and_inheritance():
    device = device_from(GOOD)
    assert [(m.key, m.gain_dbi, m.min_power_dbm, m.distance_cm, m.band_mhz) for m in device.modes] == [
        ("wifi/2g4", 6, 9, 20, (2412, 2462)),
        ("wifi/5g", 4, 0, 30, (5500, 5500)),
        ("srd/default", 0, -6, 20, (915, 915)),
    ]
    assert [radio.max_burst_us for radio in device.radios.values()] == [20_000, 3_000_000]
    assert (device.clock_ppm, device.store_writes, device.warnings) == (100, 128, ())


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("10", [10, 10, 10]),
        ("{ wifi = 10 }", [10, 10, None]),
        ('{ "wifi/5g" = 8, wifi = 10 }', [10, 8, None]),
        ("{ wifi.5g = 8 }", [14, 8, None]),
    ],
)
def test_a_state_sets_plimit_by_radio_or_mode(written, expected):
    device = device_from(f"{GOOD}plimit_dbm = {written}")
    assert [device.states["on-body"].apply(mode).plimit_dbm for mode in device.modes] == expected


def test_overrides():
    device = device_from(GOOD, distance_cm=50, rules=["ised-mpe-general"])
    assert ({mode.distance_cm for mode in device.modes}, device.rules) == ({50}, ("ised-mpe-general",))
    assert device.warnings == ("on-body: a state keeps its own distance, not 50 cm",)
    for overrides in ({"distance_cm": float("nan")}, {"distance_cm": 0}, {"rules": ["fcc"]}):
        with pytest.raises(InputError, match=r"^--(distance|rule)"):
            device_from(GOOD, **overrides)


def test_a_missing_gain_is_said_aloud():
    assert device_from(GOOD.replace("gain_dbi = 0", "")).warnings == (
        "srd: no gain_dbi is given, so 0 dBi is assumed",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_dbm = 29", "power_dbm = nan", "line 16, radios.wifi.modes.2g4.power_dbm: nan .* finite"),
        ("power_dbm = 29", 'power_dbm = "29"', "line 16, .*'29' is not allowed. It should be a valid number"),
        ("power_dbm = 29", "power_dbm = true", "line 16, .*True is not allowed"),
        ("power_dbm = 29", "power_dbm = 29,5", "line 16, column 15: not valid TOML.* decimal point"),
        ("power_dbm = 29", "power_dbm =\u00a029", "line 16, column 12: .* a no-break space here"),
        ("power_dbm = 29", "power_dbm = −29", "line 16, column 13: .* a minus sign here"),
        ("power_dbm = 29", "power_dbm = 29\nwindow_s = 60", "window_s: unknown key. Move it to the top"),
        ("modes.2g4]", "modes.2.4g]", 'quote that: "2.4g"'),
        ("[2412, 2462]", "[2.412, 2.462]", "band_mhz: 2.412-2.462 looks like GHz. .* 2412-2462"),
        ("power_dbm = 29", "power_dbm = 2900", "less than or equal to 90"),
        ("power_dbm = 29", "pwer_dbm = 29", "line 16, .*pwer_dbm: unknown key. Did you mean 'power_dbm'"),
        ("power_dbm = 29", "", "line 14, radios.wifi.modes.2g4: power_dbm is missing"),
        ("power_dbm = 29", "power_dbm = 29\nmin_power_dbm = 30", "line 17, .*min_power_dbm: 30 does not fit"),
        ("tolerance_db = 1", "tolerance_db = -1", "greater than or equal to 0"),
        ("[2412, 2462]", "[2462, 2412]", r"line 15, .*\[lowest, highest\]"),
        ("[2412, 2462]", '"2412-2462"', r"line 15, .*\[lowest, highest\]"),
        (
            "[2412, 2462]",
            "2412000000",
            "radios.wifi.modes.2g4: band_mhz 2412000000 is outside fcc-mpe-general",
        ),
        ("reserve = 0.1", "reserve = 1", "line 9, radios.wifi.reserve: the reserves add up to 1"),
        ("reserve = 0.1", "reserve = 0.999999", "radios.wifi.reserve: the reserves cannot fit"),
        (
            "reserve = 0.1",
            "reserve = 0.1\nmax_burst_ms = 200000",
            "cannot fit .* Lower reserve, or max_burst_ms",
        ),
        ("reserve = 0.1", "reserv = 0.1", "Did you mean 'reserve'"),
        ("used = 0.8", "used = 0.4", r"line 10, radios.wifi.backoff\[2\]: the row is out of order"),
        ("used = 0.8", "usde = 0.8", "Did you mean 'used'"),
        (
            "fcc-mpe-general",
            "fcc-mpe-genral",
            "line 3, rules: unknown rule .* Did you mean 'fcc-mpe-general'",
        ),
        ("fcc-mpe-general", "ised-exemption", "in states.on-body: ised-exemption holds from 20 cm"),
        ('"wifi", "srd"', '"wifi", "sdr"', "line 5, exclusive: unknown radio 'sdr'"),
        ('"wifi", "srd"', '"wifi", "wifi"', "names a radio twice"),
        ('kind = "srd"', 'kind = "zigbee"', "'wifi', 'bt' or 'srd'"),
        ('kind = "srd"', "", "line 25, radios.srd.kind: is missing"),
        ("distance_cm = 20", "", "fcc-mpe-general needs a distance"),
        ("distance_cm = 20", "distance_cm = 0", "line 4, distance_cm"),
        ("distance_cm = 5", "distance = 5", "line 32, .*Did you mean 'distance_cm'"),
        ("distance_cm = 5", "plimit_dbm = { wfii = 3 }", "unknown radio or mode 'wfii'"),
        ("distance_cm = 5", "plimit_dbm = nan", "nan is not allowed"),
        ("on-body", "default", "the top of the file is the default state"),
        ("format = 1", "format = 2", "format 2 is newer .* Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_fix(old, new, message):
    with pytest.raises(InputError, match=f"^test.toml: .*{message}") as caught:
        device_from(GOOD.replace(old, new))
    assert caught.value.fix


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "test.toml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    assert load_device("test.toml") == device_from(GOOD)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match=r"gatway: no such file.* Did you mean 'gateway'"):
        load_device("gatway")
    (tmp_path / "big.toml").write_text(GOOD + "#" * 2**20)
    with pytest.raises(InputError, match=r"big\.toml"):
        load_device(tmp_path / "big.toml")


@pytest.mark.parametrize("name", bundled_names("devices"))
def test_every_bundled_device_loads(name):
    assert load_device(name).warnings == ()


def test_an_output_appears_whole_or_not_at_all(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def interrupted():
        with open_output(path) as stream:
            stream.write("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]
    assert [csv_text(name) for name in ("wifi", "=1+1", "@x")] == ["wifi", "'=1+1", "'@x"]


def test_an_empty_file_points_to_an_example():
    with pytest.raises(InputError, match=r"describes no device\. `txguard devices "):
        device_from("# to do\n")


def test_a_half_written_file_lists_its_faults_together():
    with pytest.raises(InputError) as caught:
        device_from('rules = ["fcc-mpe-general"]\n[radios.a]\npower_dbm = "20"\n[radios.b]\nkind = "bt"\n')
    faults = ["line 2, radios.a.kind", "line 3, radios.a.power_dbm", "line 4, radios.b: power_dbm is missing"]
    for fault in (*faults, "radios.a: band_mhz is missing", "needs a distance", "`txguard devices "):
        assert fault in str(caught.value)


@pytest.mark.parametrize(("word", "kind"), [("ble", "bt"), ("LoRa", "srd"), ("WiFi", "wifi")])
def test_a_kind_by_its_everyday_name(word, kind):
    assert device_from(GOOD.replace('kind = "wifi"', f'kind = "{word}"')).radios["wifi"].kind == kind


def test_a_dictionary_reads_as_the_file_does():
    radio = {"kind": "bt", "band_mhz": (2402, np.int64(2480)), "power_dbm": np.float32(8), "floor_dbm": None}
    keys = {"rules": ["fcc-mpe-general"], "distance_cm": 20, "radios": {"bt": radio}}
    text = (
        'rules = ["fcc-mpe-general"]\ndistance_cm = 20\n[radios.bt]\nkind = "bt"\nband_mhz = [2402, 2480]\n'
    )
    assert load_device(keys).radios == device_from(f"{text}power_dbm = 8").radios
    with pytest.raises(InputError, match=r"^device: distance_cm: -1 is not allowed"):
        load_device(keys | {"distance_cm": -1})
    with pytest.raises(InputError, match="cannot be read"):
        load_device(keys | {"name": object()})


def test_the_boot_state_must_be_a_state():
    with pytest.raises(InputError, match=r"boot_state: unknown state 'bdy'\. Did you mean 'body'"):
        device_from(f'boot_state = "bdy"\n{GOOD}\n[states.body]\ndistance_cm = 5\n')
