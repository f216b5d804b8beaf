import pytest

from txguard.powertable.names import band_in, clean_name


@pytest.mark.parametrize(
    ("name", "band_mhz"),
    [
        ("ВТ", (2402, 2480)),
        ("BT 4.1 EDR", (2402, 2480)),
        ("WiFi 2.4GHz 802.11n", (2412, 2472)),
        ("802.11g", (2412, 2472)),
        ("802.11ac 80 MHz", (5150, 5895)),
        ("WLAN 5G U-NII-3", (5150, 5895)),
        ("WiFi 5.47-5.725GHz z 802.11a", (5470, 5725)),
        ("WiFi 5.47-5.72 5GHz n20", (5470, 5725)),
        ("WiFi 5.15 -5.25GHz", (5150, 5250)),
        ("LoRa 868.1 MHz", (868.1, 868.1)),
        ("Zigbee 2,4 GHz", (2400, 2483.5)),
        ("WiFi", None),
        ("WiFi 6", None),
        ("802.11n", None),
        ("802.11a/b/g", None),
        ("WiFi 2.4/5 GHz", None),
        ("5G NR", None),
        ("SRD", None),
    ],
)
def test_a_band_is_inferred_only_where_the_name_settles_it(name, band_mhz):
    assert band_in(clean_name(name)) == band_mhz


def test_only_a_look_alike_of_a_known_name_becomes_latin():
    assert clean_name("ВТ") == "BT"
    assert clean_name("ТОК") == "ТОК"
