"""What each chip can be told: its frequency ranges, and the powers that it really has."""

from typing import NamedTuple

from guard.errors import Assumption


class Range(NamedTuple):
    name: str
    band_mhz: tuple[float, float]  # of channel centres

    def touches(self, band_mhz: tuple[float, float]) -> bool:
        return self.band_mhz[0] <= band_mhz[1] and band_mhz[0] <= self.band_mhz[1]


class Target(NamedTuple):
    name: str
    ranges: tuple[Range, ...]
    spans_mhz: tuple[tuple[float, float], ...]  # the bands in which no channel escapes the ranges
    levels_dbm: tuple[float, ...]  # rising
    caveats: tuple[str, ...]
    may_cap_each_chain: bool = False
    optional_ranges: tuple[str, ...] = ()  # some chips lack them, so only a radio that uses one gets them


def _indexed(*bands_mhz: tuple[float, float]) -> tuple[Range, ...]:
    return tuple(Range(str(index), band_mhz) for index, band_mhz in enumerate(bands_mhz))


# nl80211 counts quarters of a dB, but both drivers keep halves. rtw89 clamps to -64..63 of them, and mt76
# reads a value beyond 127 as no limit. 0 is left out: nl80211.h calls it no limit, the drivers 0 dBm.
_NL80211_DBM = tuple(half / 2 for half in range(-64, 64) if half)
_2G4_MHZ = (2400, 2500)
_UNTIL_RELOAD = "the caps last until the driver is reloaded, so run the script before each start of the radio"

# Linux, drivers/net/wireless/realtek/rtw89/sar.c
RTW89 = Target(
    "iw-rtw89",
    _indexed(
        (2412, 2484), (5180, 5320), (5500, 5720), (5745, 5885), (5955, 6155),
        (6175, 6415), (6435, 6515), (6535, 6695), (6715, 6875), (6875, 7115),
    ),
    (_2G4_MHZ, (5150, 7125)),
    _NL80211_DBM,
    (
        _UNTIL_RELOAD,
        Assumption("ACPI is taken to leave the driver's time averaging (TAS) off, as it exceeds these caps"),
    ),
    may_cap_each_chain=True,
)  # fmt: skip

# Linux, drivers/net/wireless/mediatek/mt76/mac80211.c. Its upper edges are excluded, so these are 1 lower.
MT76 = Target(
    "iw-mt76",
    _indexed(
        (2402, 2493), (5150, 5349), (5350, 5469), (5470, 5724), (5725, 5949), (5945, 6164),
        (6165, 6404), (6405, 6524), (6525, 6704), (6705, 6864), (6865, 7124),
    ),
    (_2G4_MHZ, (5150, 7125)),
    _NL80211_DBM + tuple(half / 2 for half in range(64, 128)),
    (
        # mt7921/main.c and mt792x_acpi_sar.c
        Assumption(
            "on a host with ACPI SAR tables, MT7921 and MT7925 put those in place of these caps whenever the "
            "interface comes up, or txpower or the country changes. The script is taken to run after each of "
            "these, and after each reload of the driver"
        ),
        "MT7996 takes no caps, and the script then fails",
    ),
    may_cap_each_chain=True,
)  # fmt: skip

# ESP-IDF API reference, esp_wifi_set_max_tx_power: any other value acts as the next lower of these.
ESP_IDF = Target(
    "esp-idf",
    (Range("2g", (2412, 2484)),),
    (_2G4_MHZ,),
    tuple(quarters / 4 for quarters in (8, 20, 28, 34, 44, 52, 56, 60, 66, 72, 80)),
    (),
)
ESP_LOWEST_CONFIG_DBM = 10  # of CONFIG_ESP_PHY_MAX_WIFI_TX_POWER (components/esp_phy/Kconfig)

# Zephyr, dts/bindings/wifi/wifi-tx-power-{2g,5g}.yaml: channels 36-64, 96-132 and 136-177, in whole dBm.
# 21 dBm is the highest ceiling in Nordic's own example.
NRF7002 = Target(
    "nrf7002",
    (
        Range("2g", (2412, 2484)),
        Range("5g-low", (5180, 5320)),
        Range("5g-mid", (5480, 5660)),
        Range("5g-high", (5680, 5885)),
    ),
    (_2G4_MHZ, (5150, 5925)),
    tuple(map(float, range(22))),
    ("the overlay replaces the board's ceilings for signal quality: keep any of those that is lower",),
)
# The nRF7001's binding has no 5 GHz property, so an overlay that names one does not build.
NRF70 = NRF7002._replace(name="nrf70", optional_ranges=("5g-low", "5g-mid", "5g-high"))
