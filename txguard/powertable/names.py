"""What a mode's name says about its radio and its band."""

import re
from functools import lru_cache

from sim.logs.sheets.cells import fold, plain
from sim.logs.sheets.doubts import has_amount

Band = tuple[float, float]

_LATIN = str.maketrans("АВЕКМНОРСТХІΑΒΕΚΜΝΟΡΤΧΙаеорсхі", "ABEKMHOPCTXIABEKMNOPTXIaeopcxi")
_TECHNOLOGIES = {
    "wifi": r"wi-? ?fi|wlan|802\.11|u-?nii|\b11(?:[abgn]|a[cx]|be)\b|\b(?:v?ht|he|eht)[248]0\b",
    "bt": r"bluetooth|(?<![a-z])(?:bt|ble|btle|edr|bdr)(?![a-z])",
    "srd": r"(?<![a-z])(?:srd|lora|zigbee|z-?wave|thread|sigfox|sub-?ghz)|802\.15\.4",
    "nr": r"\b(?:5g ?)?nr\b",  # apart from the rest, since it sends beside LTE
    "cellular": r"(?<![a-z])(?:lte|w?cdma|umts|gsm|e?gprs|hs[du]?pa|evdo|nb-?iot|cat[- .]?m|wwan|cellular)"
    r"(?![a-z])|\b(?:edge|pcs|dcs) ?\d{3}|\b[ft]dd[- ]?b",
}
_ANY_TECHNOLOGY = re.compile("|".join(_TECHNOLOGIES.values()))
_PART = re.compile(
    r"\b(ant(?:enna)?|chain|port|core|path|stream|tx|module|radio)[ .#_-]{0,2}(\d\d?|[a-d])\b(?![.,]\d)"
    r"|\b(?:main|aux)\b|(?<!ch )(?<!channel )#\d\b|(?<=^wifi|^wlan|^lora) ?[1-3]$"
)
_CHANNEL = re.compile(r"\b(?:low(?:est)?|mid(?:dle)?|high(?:est)?|ch(?:annel)?)(?![a-z])|[\W\d_]")
_CHAIN_COUNT = re.compile(r"\b([1-9]\d?)(?: ?[x×*] ?[1-9]\d?\b|t[1-9]r\b| ?tx\b)")
_FACTOR = re.compile(r"\d ?[x×*w%](?![a-z])|(?<![\w])[x×*] ?\d(?<!^x\d)|\be\.?i?\.?r\.?p|radiated")
# Words that tell the modes of one radio apart. Any other word in a name may tell two radios apart.
_MODE_WORD = re.compile(
    r"[a-gkmnpsπ]|[kmg]hz|[km]bps|ieee|a[cx]|be|[abgn]+(a[cx])?|v?ht|he|eht|mcs|nss|bw|sf|dr|dh|le|br|phy|ch|tx|to|and|"
    r"[gd]?[fmpq]*[sp]s?k|dpsk|dqpsk|oqpsk|bpsk|qam|cck|ofdma?|[df][sh]ss|dts|dss|ism|wan|[sm]i[sm]o|cdd|stbc|(tx)?bf|non|"
    r"beamforming|band|channel|mode|low(est)?|mid(dle)?|high(est)?|classic|energy|coded|worst|case|total|"
    r"[ft]dd|i[ivx]*|vi*|up(link)?|ap|sta|adv(ertising)?|fsk|css|lr|ru|rb|slots?|radio|module|antenna"
)
_UNLICENSED: tuple[Band, ...] = ((862, 876), (902, 928), (2400, 2483.5))
# What a WiFi name says of its band: in gigahertz, or else by its standard
_WIFI_BANDS: dict[Band, tuple[str, str]] = {
    (2412, 2472): (r"2[.,]4 ?[g/&+]|2g4", r"11 ?([a-z]+/)*[bg]\b"),
    (5150, 5895): (r"(?<![\d.,])5([.,]\d)? ?g|nii[- ]?[1-4]", r"11 ?([a-z]+/)*ac?\b"),
    (5925, 7125): (r"(?<![\d.,])6 ?g|nii[- ]?[5-8]", r"\b6e\b"),
}
_FIGURE = r"(?<![\d.,])(\d+(?:[.,]\d+)?)"


def clean_name(text: str) -> str:
    """A name on one line, mended where a narrow column of a PDF broke it."""
    name = " ".join("".join(char if char.isprintable() else " " for char in plain(text)).split())
    name = re.sub(r"GHz? z\b", "GHz", name)
    name = re.sub(r"(- ?\d\.\d\d?) (\d\d? ?GHz)", r"\1\2", name)
    latin = name.translate(_LATIN)
    return (latin if latin.isascii() and technologies_in(latin) else name)[:150]


@lru_cache(maxsize=1 << 15)
def technologies_in(name: str) -> list[str]:
    text = fold(name).translate(_LATIN)
    return [technology for technology, pattern in _TECHNOLOGIES.items() if re.search(pattern, text)]


@lru_cache(maxsize=1 << 15)
def part_in(name: str) -> str:
    """The chain, antenna or module that a name or a heading singles out, such as "ant1"."""
    return "-".join(re.sub(r"[\W_]|enna", "", part[0]) for part in _PART.finditer(fold(name)))


def without_parts(name: str) -> str:
    return _PART.sub(" ", name)


def numbered_band(name: str, band_mhz: Band | None) -> list[str]:
    """The technology of "Band 2", "B12" or "n41", at frequencies where only 3GPP numbers its bands."""
    found = re.match(r"(?:(n)|b|band ?)\d\d?\b", fold(name))
    if not found or not band_mhz or not 600 <= band_mhz[0] <= 4200:
        return []
    is_unlicensed = any(low <= band_mhz[0] and band_mhz[1] <= high for low, high in _UNLICENSED)
    return [] if is_unlicensed else ["nr" if found[1] else "cellular"]


def other_words(name: str) -> frozenset[str]:
    """Those that name no technology, band, rate or modulation: "backhaul", or the 2 of "Zigbee 2"."""
    text = _ANY_TECHNOLOGY.sub("@", fold(name))
    words = (word for word in re.findall(r"[^\W\d_]+", text) if not _MODE_WORD.fullmatch(word))
    return frozenset([*words, *re.findall(r"@[ _-](\w)$", text)])


def is_plain_name(name: str, *, is_mode: bool = False) -> bool:
    """Whether it is a mere label. "LoRa x2", "WiFi, 2 modules" and "BLE per port" say more.

    In a mode's name, so does any unknown word beside a technology, as in "WiFi before PA".
    """
    text = without_parts(_CHAIN_COUNT.sub(" ", _ANY_TECHNOLOGY.sub(" ", fold(name))))
    counted = re.findall(r"(?<![^\W_])\d+ ?([^\W\d_]+)", text)
    if other_words(" ".join(counted)) or _FACTOR.search(text):
        return False
    unknown = " ".join(word for word in other_words(text) if len(word) > 1)
    return not (unknown if is_mode and technologies_in(name) else has_amount(unknown))


def chains_in(name: str) -> int | None:
    """From "4x4", "2T2R", "3TX" or "Ant 0+1". In GSM, "2 TX" counts time slots."""
    text = fold(name)
    if re.search(r"slot|gsm|gprs|\bedge", text):
        return None
    if count := _CHAIN_COUNT.search(text):
        return int(count[1])
    listed = re.search(r"(?<![\d.])\d(?: ?\+ ?(?:[a-z]+ ?)?\d\b)+", text)
    return listed[0].count("+") + 1 if listed else None


def is_total(name: str) -> bool:
    return bool(re.match(r"(total|sum|simultaneous\w*)\b", fold(name)))


def is_channel(name: str) -> bool:
    """Whether a name, such as "Ch 6" or "Low", says nothing of the radio. An empty one does not."""
    return not _CHANNEL.sub("", fold(name))


def band_word(band_mhz: Band | None) -> str:
    """A part of the spectrum that usually has a transmitter and an antenna of its own."""
    low_mhz = band_mhz[0] if band_mhz else 0
    edges = ((100, "hf"), (1000, "sub1g"), (3000, "2g4"), (5925, "5g"), (7125, "6g"))
    return next((word for edge_mhz, word in edges if low_mhz < edge_mhz), f"{low_mhz / 1000:.0f}g")


def overlap(first: Band, second: Band) -> bool:
    return max(first[0], second[0]) <= min(first[1], second[1])


def radio_word(name: str) -> str:
    """The radio that a name other than WiFi's or Bluetooth's belongs to: "lora" for "LoRa SF7"."""
    known = re.search(_TECHNOLOGIES["srd"], fold(name))
    return re.sub(r"\W+", "-", known[0] if known else fold(name)).strip("-") or "radio"


def band_in(name: str) -> Band | None:
    """The band, if the name settles it. "WiFi" and "802.11a/b/g" do not."""
    text, technologies = fold(name), technologies_in(name)
    ranges = re.findall(rf"{_FIGURE} ?(?:[mg]hz)? ?[-~] ?{_FIGURE} ?(mhz|ghz|g\b)", text)
    bands = {(_mhz(low, unit), _mhz(high, unit)) for low, high, unit in ranges}
    bands = {band for band in bands if band[0] <= band[1] < 1.5 * band[0]}  # "802.11-5GHz" is no range
    least_mhz = 400 if "wifi" in technologies else 10  # below that, megahertz are the channel's width
    singles_mhz = [_mhz(figure, "mhz") for figure in re.findall(rf"{_FIGURE} ?mhz", text)]
    bands = bands or {(mhz, mhz) for mhz in singles_mhz if mhz > least_mhz}
    for sign in (0, 1) if "wifi" in technologies else ():
        bands = bands or {band for band, signs in _WIFI_BANDS.items() if re.search(signs[sign], text)}
    if not bands and (technologies == ["bt"] or re.search(r"2[.,]4 ?g", text)):
        return (2402, 2480) if technologies == ["bt"] else _UNLICENSED[-1]
    return bands.pop() if len(bands) == 1 else None


def _mhz(figure: str, unit: str) -> float:
    if unit == "mhz":
        return float(re.sub(r",(?=\d{3}$)", "", figure).replace(",", "."))
    return round(float(figure.replace(",", ".")) * 1000, 6)
