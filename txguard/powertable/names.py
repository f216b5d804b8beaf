"""What a mode's name says about its radio and its band."""

import re
from functools import lru_cache

from guard.device import Kind
from guard.formats.sheets.cells import fold, plain

Band = tuple[float, float]

_LATIN = str.maketrans("АВЕКМНОРСТХІΑΒΕΚΜΝΟΡΤΧΙаеорсхі", "ABEKMHOPCTXIABEKMNOPTXIaeopcxi")
_KINDS: dict[Kind, str] = {
    "wifi": r"wi-? ?fi|wlan|802\.11|u-?nii|\b11(?:[abgn]|a[cx]|be)\b|\b(?:v?ht|he|eht)[248]0\b",
    "bt": r"bluetooth|(?<![a-z])(?:bt|ble|btle|edr|bdr)(?![a-z])",
    "srd": r"(?<![a-z])(?:srd|lora|zigbee|z-?wave|thread|sigfox|sub-?ghz)|802\.15\.4",
}
_BLUETOOTH: Band = (2402, 2480)
_ISM: Band = (2400, 2483.5)
_WIFI_2G4: Band = (2412, 2472)
_WIFI_5G: Band = (5150, 5895)
_WIFI_BY_GHZ: dict[float, Band] = {
    2.4: _WIFI_2G4,
    5: _WIFI_5G,
    5.2: (5150, 5250),
    5.3: (5250, 5350),
    5.5: (5470, 5725),
    5.6: (5470, 5725),
    5.8: (5725, 5850),
    6: (5925, 7125),
}
_WIFI_BY_STANDARD = {"b": _WIFI_2G4, "g": _WIFI_2G4, "a": _WIFI_5G, "ac": _WIFI_5G}
_UNII_GHZ = {"1": 5.2, "2a": 5.3, "2c": 5.6, "3": 5.8, "5": 6, "6": 6, "7": 6, "8": 6}
_FIGURE = r"(?<![\d.,])(\d+(?:[.,]\d+)?)"


def clean_name(text: str) -> str:
    """A name on one line, mended where a narrow column of a PDF broke it."""
    name = " ".join("".join(char if char.isprintable() else " " for char in plain(text)).split())
    name = re.sub(r"GHz? z\b", "GHz", name)
    name = re.sub(r"(- ?\d\.\d\d?) (\d\d? ?GHz)", r"\1\2", name)
    latin = name.translate(_LATIN)
    return (latin if latin.isascii() and kinds_in(latin) else name)[:150]


@lru_cache(maxsize=1 << 15)
def kinds_in(name: str) -> list[Kind]:
    return [kind for kind, pattern in _KINDS.items() if re.search(pattern, fold(name).translate(_LATIN))]


def radio_word(name: str) -> str:
    """The radio that a name other than WiFi's or Bluetooth's belongs to: "lora" for "LoRa SF7"."""
    known = re.search(_KINDS["srd"], fold(name))
    return re.sub(r"\W+", "-", known[0] if known else fold(name)).strip("-") or "radio"


def band_in(name: str) -> Band | None:
    """The band, if the name settles it. "WiFi" and "802.11a/b/g" do not."""
    text, kinds = fold(name), kinds_in(name)
    if ranges := re.findall(rf"{_FIGURE} ?(?:[mg]hz)? ?[-~] ?{_FIGURE} ?(mhz|ghz|g\b)", text):
        bands = {(_mhz(low, unit), _mhz(high, unit)) for low, high, unit in ranges}
        # "802.11-5GHz" and "BT 4.1-2.4GHz" are no ranges.
        if bands := {band for band in bands if band[0] <= band[1] < 1.5 * band[0]}:
            return _only(bands)
    if re.search(r"\d ?(?:g|[mg]hz)? ?[/&+] ?[\d.]+ ?(?:g\b|ghz)", text):
        return None
    text = re.sub(r"\b2g4\b", "2.4g", text.replace("_", " "))
    # Below this, megahertz in a WiFi name are the channel's width.
    floor_mhz = 400 if "wifi" in kinds else 10
    mhz = {_mhz(figure, "mhz") for figure in re.findall(rf"{_FIGURE} ?mhz", text)}
    if mhz := {f for f in mhz if f > floor_mhz}:
        return _only({(f, f) for f in mhz})
    ghz = {_mhz(f, "g") / 1000 for f in re.findall(rf"{_FIGURE} ?(?:ghz|g\b)", text.replace("802.11", ""))}
    if kinds == ["bt"]:
        return _BLUETOOTH
    if "wifi" not in kinds:
        return _ISM if ghz == {2.4} else None
    ghz |= {_UNII_GHZ.get(part, 0) for part in re.findall(r"u-?nii[- ]?(\d[ac]?)", text)}
    if ghz:
        return (
            _WIFI_BY_GHZ.get(max(ghz)) if len(ghz) == 1 or ghz - {5} in ({5.2}, {5.3}, {5.6}, {5.8}) else None
        )
    standards = re.findall(r"[a-z]+", " ".join(re.findall(r"\b(?:802\.)?11 ?([a-z/]+)", text)))
    return _only({_WIFI_BY_STANDARD[s] for s in standards if s in _WIFI_BY_STANDARD})


def _mhz(figure: str, unit: str) -> float:
    if unit == "mhz":
        return float(re.sub(r",(?=\d{3}$)", "", figure).replace(",", "."))
    return round(float(figure.replace(",", ".")) * 1000, 6)


def _only(bands: set[Band]) -> Band | None:
    return next(iter(bands)) if len(bands) == 1 else None
