"""Power and duty cycles of the European short-range bands: airtime, not exposure.

Rows that overlap are alternatives, and a mode's `srd_option` declares the one that it uses.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product, starmap
from typing import NamedTuple

from guard.device import Device, Mode
from guard.errors import Assumption, InputError
from guard.rules.base import INSTANT, LIMIT, Evidence, Rule, Term, Unproven, format_band

Band = tuple[float, float]  # in MHz

_GENERAL, _WHOLE_BAND = "general", "whole-band"

# A single frequency this near an edge has no room for a channel of 200 kHz.
_NEAR_EDGE_KHZ = 100
_NARROWEST_KHZ = 0.1  # a channel of unknown width has some
# A mode in this range was meant for one of the bands. Elsewhere it may be for another market.
_AROUND_BANDS_MHZ = (430, 876)


class Row(NamedTuple):
    """One way to use a band. Its bands share one budget of airtime."""

    bands: tuple[Band, ...]
    erp_mw: float
    duty: float | None
    option: str = _GENERAL
    widest_khz: float | None = None
    only_for: str = ""
    source: str = ""  # the row of the Decision, or the annex
    evidence: Evidence = "secondary sources"

    @property
    def span(self) -> str:
        return f"{' + '.join(map(format_band, self.bands))} MHz"

    def term(self, mode: Mode) -> Term:
        route = "" if self.option == _GENERAL else self.option
        name, window_s = ", ".join(filter(None, (self.span, route))), 3600 if self.duty else INSTANT
        return Term(name, window_s, mode.erp_mw, self.erp_mw, "mW", mode.band_mhz[0], route, self.duty)

    @property
    def terms_of_use(self) -> str:
        width = f"channels at most {self.widest_khz:g} kHz wide" if self.widest_khz else ""
        return ", ".join(filter(None, (self.only_for, width)))

    def band_around(self, band: Band) -> Band | None:
        return next((own for own in self.bands if own[0] <= band[0] and band[1] <= own[1]), None)

    def suits(self, mode: Mode) -> bool:
        fits_width = not (self.widest_khz and mode.bandwidth_khz) or mode.bandwidth_khz <= self.widest_khz
        if self.option == _WHOLE_BAND and _is_one_channel(mode) and _touches_alarms(mode):
            return False
        return fits_width and self.band_around(mode.occupied_mhz) is not None


def _networks(source: str, evidence: Evidence, *bands: Band) -> tuple[Row, Row]:
    return (
        Row(bands, 500, 0.025, "data-network", 200, "data networks", source, evidence),
        Row(bands, 500, 0.1, "access-point", 200, "access points of data networks", source, evidence),
    )


def _alarm(band: Band, erp_mw: float, duty: float) -> Row:
    return Row((band,), erp_mw, duty, "alarm", 25, "alarms", "70-03", "legal text")


# Numbers are rows of Decision (EU) 2025/105, "2018/1538" is that Decision, and "70-03" is ERC/REC 70-03.
# With no option, a mode takes the first row that suits it, but never the whole band.
ROWS = (
    Row(((169.4, 169.475),), 500, 0.01, widest_khz=50, source="37c"),
    Row(((169.4, 169.475),), 500, 0.1, "metering", 50, "meters", "37c"),
    Row(((433.05, 434.79),), 10, 0.1, source="44b"),
    Row(((433.05, 434.79),), 1, None, "low-power", source="44a"),
    Row(((434.04, 434.79),), 10, None, "narrowband", 25, source="45c"),
    Row(((863, 865),), 25, 0.001, source="46a"),
    Row(((865, 868),), 25, 0.01, source="47"),
    Row(((868, 868.6),), 25, 0.01, source="48"),
    Row(((868.7, 869.2),), 25, 0.001, source="50"),
    Row(((869.4, 869.65),), 500, 0.1, source="54"),
    Row(((869.7, 870),), 25, 0.01, source="56b"),
    Row(((869.7, 870),), 5, None, "low-power", source="56a"),
    Row(((862, 863),), 25, 0.001, widest_khz=350, evidence="unchecked"),
    *_networks("47b", "secondary sources", (865.6, 865.8), (866.2, 866.4), (866.8, 867), (867.4, 867.6)),
    _alarm((868.6, 868.7), 10, 0.01),
    _alarm((869.2, 869.3), 10, 0.001),
    _alarm((869.3, 869.4), 10, 0.01),
    _alarm((869.65, 869.7), 25, 0.1),
    Row(((863, 870),), 25, 0.001, _WHOLE_BAND, source="70-03 h1.2"),
    *_networks("2018/1538", "legal text", (874, 874.4)),
    *_networks("2018/1538", "legal text", (917.3, 917.7), (918.5, 918.9)),
    Row(((917.4, 919.4),), 25, 0.01, "low-power", 600, "data networks", "2018/1538", "legal text"),
)
_ALARM_BANDS = [row.bands[0] for row in ROWS if row.option == "alarm"]

OPTIONS = tuple(dict.fromkeys(row.option for row in ROWS))


def _overlap(one: Band, other: Band) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _is_one_channel(mode: Mode) -> bool:
    return mode.band_mhz[0] == mode.band_mhz[1]


def _touches_alarms(mode: Mode) -> bool:
    return any(_overlap(mode.occupied_mhz, band) for band in _ALARM_BANDS)


def _is_meant_for_a_row(mode: Mode) -> bool:
    low_mhz, high_mhz = mode.occupied_mhz
    is_around = low_mhz <= _AROUND_BANDS_MHZ[1] and high_mhz >= _AROUND_BANDS_MHZ[0]
    return is_around or (low_mhz < 1000 and mode.srd_option is not None)


def _rows_of(mode: Mode) -> list[Row]:
    """The row that the mode uses. A single frequency on the edge between two general rows pays in both."""
    suiting = [row for row in ROWS if row.suits(mode)]
    if mode.srd_option:
        rows = [row for row in suiting if row.option == mode.srd_option]
    else:
        rows = [row for row in suiting if row.option != _WHOLE_BAND]
    return [row for row in rows if (row.option, row.widest_khz) == (rows[0].option, rows[0].widest_khz)]


@dataclass(frozen=True)
class SubBandRule(Rule):
    rivals: frozenset[Row] = frozenset()  # rows that the device uses although they are alternatives

    is_exposure = False

    def terms(self, mode: Mode, device: Device) -> tuple[Term, ...]:
        rows = _rows_of(mode)
        if not rows and _is_meant_for_a_row(mode):
            raise self._no_row(mode)
        return tuple(row.term(mode) for row in rows)

    def for_device(self, device: Device) -> Rule:
        used = {row for mode in device.modes for row in _rows_of(mode)}
        pairs = permutations(used, 2)
        rivals = (row for row, other in pairs if any(starmap(_overlap, product(row.bands, other.bands))))
        return replace(self, rivals=frozenset(rivals))

    def table(self) -> list[list[str]]:
        rows = [
            [
                ", ".join(map(format_band, row.bands)),
                row.option,
                f"{row.erp_mw:g}",
                f"{100 * row.duty:g}%" if row.duty else "any",
                row.terms_of_use,
                ", ".join(filter(None, (row.source, row.evidence))),
            ]
            for row in sorted(ROWS, key=lambda row: row.bands[0][0])
        ]
        return [["MHz", "srd_option", "ERP mW", "Duty", "Terms", "Source"], *rows]

    def advice(self, mode: Mode, duty: float) -> str:
        better = [
            f'srd_option = "{row.option}" ({_allows(row)})'
            for row in ROWS
            if row.suits(mode) and mode.erp_mw <= row.erp_mw * LIMIT and duty <= (row.duty or 1) * LIMIT
            if row not in _rows_of(mode)
        ]
        if better:
            return f"{mode.key} would be within {self.name} with {' or '.join(better)}."
        is_capped = any(mode.erp_mw > row.erp_mw * LIMIT for row in _rows_of(mode))
        return _single_channels(mode, mode.srd_option or "data-network") if is_capped else ""

    def warnings(self, mode: Mode) -> tuple[str, ...]:
        rows = _rows_of(mode)
        if not rows and mode.band_mhz[0] < 1000:
            said = f"in no band of {self.name}, so it is taken to be for another market or service"
            return (Assumption(said),)
        return tuple(Assumption(doubt) for row in rows for doubt in self._doubts(mode, row))

    def _doubts(self, mode: Mode, row: Row) -> Iterator[str]:
        if row.only_for and not mode.srd_option:
            yield (
                f"{row.span} is only for {row.only_for}, and the device is taken to qualify. "
                f'If it does, set srd_option = "{row.option}"'
            )
        if row.widest_khz and not mode.bandwidth_khz:
            yield f"no bandwidth_khz is given, so a channel is taken to fit in {row.widest_khz:g} kHz"
        elif doubt := _edge_doubt(mode, row):
            yield doubt
        if row.option == _WHOLE_BAND and _touches_alarms(mode):
            yield f"the channels are taken to keep out of the alarm bands, as {row.option} requires"
        if row in self.rivals:
            yield (
                "these modes use bands that overlap and are alternatives. Each is held on its own, as if a "
                "device could use them side by side"
            )

    def _no_row(self, mode: Mode) -> InputError:
        width = f" at {mode.bandwidth_khz:g} kHz wide" if mode.bandwidth_khz else ""
        what = f"band_mhz {format_band(mode.band_mhz)}{width}"
        if channels := _single_channels(mode, mode.srd_option):
            return InputError(f'{what} is not inside the option "{mode.srd_option}" of {self.name}', channels)
        if options := [f'"{row.option}" ({_allows(row)})' for row in ROWS if row.suits(mode)]:
            declared = f'the option "{mode.srd_option}"' if mode.srd_option else "one sub-band"
            fix = f"Set srd_option to {' or '.join(options)}"
            fix += "." if mode.srd_option else f", or keep the mode inside one of {_nearest_bands(mode)}."
            return InputError(f"{what} is not inside {declared} of {self.name}", fix)
        if narrow := [row for row in ROWS if row.widest_khz and row.band_around(mode.occupied_mhz)]:
            widest_khz = max(row.widest_khz or 0 for row in narrow)
            cause = f"{what} is too wide for {self.name}, which allows {widest_khz:g} kHz there"
            return InputError(cause, "Use a narrower channel, or another band.")
        return InputError(
            f"{what} is not inside one sub-band of {self.name}",
            f"The nearest are {_nearest_bands(mode)}. `txguard rules {self.name}` lists them all. "
            f"If the mode is for another market or service, keep it in a file without {self.name}.",
        )


def channel_doubt(mode: Mode, frequency_mhz: float, width_khz: float | None) -> Assumption | None:
    """A logged channel must lie within its mode's sub-band, as the mode itself must."""
    mhz = round(frequency_mhz, 4)  # some networks store a frequency in 32 bits
    channel = replace(mode, band_mhz=(mhz, mhz), bandwidth_khz=width_khz or mode.bandwidth_khz)
    for row in _rows_of(mode):
        if not row.suits(replace(channel, bandwidth_khz=channel.bandwidth_khz or _NARROWEST_KHZ)):
            width = f" of {channel.bandwidth_khz:g} kHz" if channel.bandwidth_khz else ""
            where = ", ".join(filter(None, (row.span, row.terms_of_use)))
            return Unproven(f"a channel{width} on {mhz:.10g} MHz does not fit in its sub-band, {where}")
        if doubt := _edge_doubt(channel, row):
            return Assumption(doubt)
    return None


def _edge_doubt(mode: Mode, row: Row) -> str:
    band = row.band_around(mode.occupied_mhz)
    assert band
    low_mhz, high_mhz = mode.band_mhz
    rooms_khz = [round(1000 * room, 3) for room in (low_mhz - band[0], band[1] - high_mhz)]
    if not mode.bandwidth_khz:
        if _is_one_channel(mode) and min(rooms_khz) < _NEAR_EDGE_KHZ:
            return (
                f"{low_mhz:.10g} MHz is {min(rooms_khz):g} kHz from the edge of {format_band(band)} MHz, and "
                "the channel is taken to stay inside. Give its bandwidth_khz"
            )
    elif any(0 < room_khz < mode.bandwidth_khz / 2 for room_khz in rooms_khz):
        return (
            "band_mhz is taken to include the channels' width. If it gives their centres, the outermost "
            f"spills over the edge of {format_band(band)} MHz"
        )
    return ""


def _single_channels(mode: Mode, option: str | None) -> str:
    """Advice for a range that spans several of an option's narrow bands, with the gaps between them."""
    for row in ROWS:
        inside = [band for band in row.bands if _overlap(band, mode.occupied_mhz)]
        if row.option == option and len(inside) > 1:
            centres = ", ".join(f"{(low + high) / 2:.10g}" for low, high in inside)
            return (
                f"{len(inside)} single channels of {mode.key} keep {_allows(row)}: {centres} MHz. "
                f'Declare a mode for each, with srd_option = "{option}".'
            )
    return ""


def _allows(row: Row) -> str:
    duty = f"{100 * row.duty:g}% duty" if row.duty else "any duty"
    return f"{row.erp_mw:g} mW at {duty}" + (f", only for {row.terms_of_use}" if row.terms_of_use else "")


def _nearest_bands(mode: Mode) -> str:
    middle_mhz = sum(mode.band_mhz) / 2
    bands = {band for row in ROWS if row.option != _WHOLE_BAND for band in row.bands}
    nearest = sorted(bands, key=lambda band: (max(band[0] - middle_mhz, middle_mhz - band[1]), band))[:3]
    return f"{', '.join(map(format_band, sorted(nearest)))} MHz"


RULES = (
    SubBandRule(
        name="etsi-srd",
        title="European bands for short-range devices",
        clause="Decisions (EU) 2025/105 and 2018/1538; ERC/REC 70-03",
        windows="1 h",
        evidence="secondary sources",
        caveat="the alarm bands and those from 874 MHz follow the legal text; 862-863 MHz is unchecked; "
        "EN 300 220 itself was not read",
        formula="ratio = share of the hour on the air / the sub-band's duty; ERP ≤ the sub-band's cap",
    ),
)
