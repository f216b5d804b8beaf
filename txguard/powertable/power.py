"""A row's power, by one formula. Of several figures the highest counts, and no result chooses another.

power of a burst = figure × tolerance, unless it is included
                          × chains, unless it is their total
                          × bandwidth, if it is that of 1 MHz
                          ÷ duty cycle, if it is an average
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from guard.device import Mode
from guard.errors import Assumption, InputError
from guard.units import DIPOLE_DBI, from_db, to_db
from sim.logs.sheets.cells import quote
from txguard.powertable.entries import Entry
from txguard.powertable.figures import Figure
from txguard.powertable.headings import CONDUCTED, NAMES, POWERS, RADIATED
from txguard.powertable.names import Band, chains_in, part_in
from txguard.powertable.result import Options

ROUNDING = from_db(0.1)
_WIDEST_SPREAD = from_db(13)  # between a peak and a mean, or the total and one chain


@dataclass(eq=False)
class ModeRow:
    """A row that gives a power."""

    entry: Entry
    power_mw: float  # conducted, of all chains, during a burst, with the tolerance
    gain: float | None  # None if neither the table nor an option gives it
    loss_db: float
    duty: float
    distance_cm: float | None  # at which the table's results were computed
    remarks: list[str] = field(default_factory=list)
    excess: float = 1  # by which the row's EIRP is above what its power and gain give

    @property
    def eirp_mw(self) -> float:
        return self.power_mw * (self.gain or 1) * from_db(-self.loss_db)

    def mode(self, distance_cm: float | None, band_mhz: Band | None = None) -> Mode:
        """For trying rules on. Its power is the mean over time."""
        power_dbm, gain_dbi = to_db(self.power_mw * self.duty), to_db(self.eirp_mw / self.power_mw)
        band_mhz = band_mhz or self.entry.band_mhz or (2400, 2400)
        return Mode("", "", band_mhz, power_dbm, power_dbm, 0, gain_dbi, distance_cm, power_dbm)


def mode_row(entry: Entry, options: Options) -> ModeRow | None:
    """None if the row gives no power. Raises an InputError that has no place yet."""
    figures = entry.of(*CONDUCTED) or [figure for figure in entry.of(*RADIATED) if figure.value]
    if not figures:
        return None
    chains, gain = _chains(entry, options), _gain(entry, options.gain_dbi)
    stated_cm = [f.value for f in entry.of("distance")] or [f.column.at_cm or 0 for f in entry.of("density")]
    distance_cm = min((round(cm, 6) for cm in stated_cm if cm), default=None)
    row = ModeRow(entry, _burst_mw(entry, figures, chains), gain, _loss_db(entry), _duty(entry), distance_cm)
    row.remarks += [*_chain_doubts(entry, figures, chains), *_figure_doubts(entry)]
    if entry.of(*CONDUCTED):
        _meet_radiated(row, chains)
    elif gain:
        row.power_mw *= from_db(row.loss_db) / gain
    else:
        row.gain, row.loss_db = 1, 0
        row.remarks.append(Assumption("there is no gain, so the EIRP is entered as the power, at 0 dBi"))
    return row


def tolerance_db(entry: Entry) -> float:
    return max((float(figure.number) for figure in entry.of("tolerance")), default=0)


def eirp_factor(entry: Entry, figure: Figure) -> float:
    """From a radiated figure's value to an EIRP in mW."""
    if figure.column.role != "field":
        return from_db(DIPOLE_DBI) if figure.column.role == "erp" else 1
    range_cm = figure.column.at_cm or highest(entry.of("range"))
    if not range_cm:
        fix = f"Give it, as in {figure.column.as_option('Field (dBuV/m at 3 m)')}."
        raise InputError("nothing says at what distance the field strength was measured", fix)
    return (range_cm / 100) ** 2


def twins(figures: list[Figure]) -> list[list[Figure]]:
    """Figures grouped by what they measure, such as one power in dBm and in mW. Decibels come first."""
    groups: dict[object, list[Figure]] = {}
    for figure in sorted(figures, key=lambda figure: figure.unit not in ("dBm", "dBi")):
        groups.setdefault((figure.column.role, figure.column.name, "Hz" in figure.unit), []).append(figure)
    return list(groups.values())


def highest(figures: list[Figure]) -> float:
    """0 if there is none. A figure that is only its twin rounded does not count."""
    finest = (f for own in twins(figures) for f in own if f is own[0] or not f.agrees(own[0].value))
    return max((figure.value for figure in finest), default=0)


def _burst_mw(entry: Entry, figures: list[Figure], chains: int | None) -> float:
    """The formula, for figures that may be one chain's each, or the total of all."""
    by_scope: dict[str, float] = {}
    for group in twins(figures):
        scope = group[0].column.scope
        by_scope[scope] = max(by_scope.get(scope, 0), highest(group) * _factor(entry, group[0]))
    unsaid_mw, each_mw, total_mw = (by_scope.pop(scope, 0) for scope in ("", "each", "total"))
    count, own_mw = max(chains or 1, len(by_scope)), by_scope.values()
    summed_mw = sum(own_mw) + max(own_mw, default=0) * (count - len(own_mw))
    said_mw = max(total_mw, each_mw * count, summed_mw)
    is_total = said_mw / ROUNDING < unsaid_mw < said_mw * ROUNDING
    is_result = figures[0].column.role in RADIATED and entry.of(*CONDUCTED)
    return max(said_mw, unsaid_mw * (1 if is_total or is_result else count))


def _factor(entry: Entry, figure: Figure) -> float:
    """From what a figure says to the most that is sent in a burst."""
    column = figure.column
    targets = [other for other in entry.of("nominal") if other.column.scope in ("", "each", column.scope)]
    needs_tolerance = column.role != "maximum" and not (column.role == "power" and targets)
    factor = eirp_factor(entry, figure) * (from_db(tolerance_db(entry)) if needs_tolerance else 1)
    if column.says(r"^(?!.*burst).*\b(averaged?|avg|av|mean|frame)\b"):
        factor /= _duty(entry)
    if figure.unit == "dBm/MHz":
        if not entry.of("bandwidth"):
            raise InputError("the power is that of 1 MHz", "Add a column Bandwidth (MHz).")
        factor *= max(1, highest(entry.of("bandwidth")))
    # A duty factor above 0 dB is what a lab adds to a reading that took in the pauses.
    return factor * max(1, highest(entry.of("duty")))


def _chains(entry: Entry, options: Options) -> int | None:
    """As a column, --chains or a name such as "4x4" counts them. None if nothing does."""
    label = f"{entry.name} {entry.text('antenna', 'radio')}"
    is_one = (part_in(entry.name) and "+" not in entry.name) or "siso" in label.lower()  # it has its own row
    named = 1 if is_one else chains_in(label)
    stated = int(highest(entry.of("chains")))
    return max(stated, named or 0) if stated else options.chains or named


def _duty(entry: Entry) -> float:
    return min(1, highest(entry.of("duty")) or 1)


def _loss_db(entry: Entry) -> float:
    """None is taken off a power at the antenna."""
    if any(figure.column.says("at ant") for figure in entry.of(*CONDUCTED)):
        return 0
    return max(0, min((float(figure.number) for figure in entry.of("loss")), default=0))


def _gain(entry: Entry, otherwise_dbi: float | None) -> float | None:
    """Array gain adds to an antenna's, but a directional or total gain already holds it."""
    gains = entry.of("gain")
    single = highest([gain for gain in gains if not gain.column.says("direction|total")])
    if not gains and otherwise_dbi is not None:
        single = from_db(otherwise_dbi)
    return max(highest(gains), single * (highest(entry.of("array_gain")) or 1)) or None


def _meet_radiated(row: ModeRow, chains: int | None) -> None:
    """A row's own EIRP may count chains or gains that it has no column for."""
    entry, radiated = row.entry, [figure for figure in row.entry.of(*RADIATED) if figure.value]
    if radiated and not entry.of("gain"):
        # It may belong to any of the conducted figures, and the lowest gives the most gain.
        bare = replace(entry, figures=[f for f in entry.figures if f.column.role != "tolerance"])
        lowest_mw = min(_burst_mw(bare, own, chains) for own in map(entry.of, CONDUCTED) if own)
        row.gain, row.loss_db = _gain(entry, to_db(_burst_mw(bare, radiated, chains) / lowest_mw)), 0
        row.remarks.append("gain is radiated less conducted power")
    for figure in radiated:
        ours = row.eirp_mw / eirp_factor(entry, figure)
        if figure.value > ROUNDING * ours and not figure.agrees(ours):
            row.excess = max(row.excess, figure.value / ours)
            row.remarks.append("the power is raised to match the radiated power")


def _chain_doubts(entry: Entry, figures: list[Figure], chains: int | None) -> Iterator[Assumption]:
    gains, own = entry.of("gain"), {figure.column.scope for figure in figures} - {"", "each", "total"}
    has_array = entry.of("array_gain") or any(gain.column.says("direction|total") for gain in gains)
    if max(chains or 1, len(own)) > 1 and not has_array and entry.of(*CONDUCTED):
        yield Assumption("the chains are taken to add no array gain. Give it in a column Array gain (dB)")
    # "MIMO", a gain for each antenna or the power of only one tell of chains that nothing counts.
    is_counted = chains or sum(bool(c.scope) for c in entry.cells if c.role == figures[0].column.role) > 1
    is_mimo = re.search("(?i)mimo|beamf|cdd|txbf|nss ?[2-9]", entry.text(*NAMES))
    is_of_one = any(figure.column.scope not in ("", "total") for figure in figures + gains)
    if (is_mimo or is_of_one) and not is_counted and figures[0].column.scope != "total":
        yield Assumption("the power is taken as that of all chains together. If it is of one, give --chains")


def _figure_doubts(entry: Entry) -> Iterator[Assumption]:
    if any(figure.number < 0 for figure in entry.of("loss")):
        yield Assumption("no cable has a negative loss, so none is taken")
    for figure in entry.of(*CONDUCTED):
        if figure.value * _WIDEST_SPREAD < highest(entry.of(*CONDUCTED)) and "Hz" not in figure.unit:
            yield Assumption(f"{quote(figure.column.label)} is far below the row's power, and adds nothing")
    low_mhz, high_mhz = entry.band_mhz or (0, 0)
    if len({*entry.technologies} - {"nr"}) > 1 or ("wifi" in entry.technologies and high_mhz > 2 * low_mhz):
        yield Assumption("the row is taken for one radio. If several send at once, give each a row")
    groups = twins(entry.of(*POWERS, "gain", "array_gain", "tolerance", "chains"))
    if any(len({figure.unit for figure in group}) < len(group) for group in groups):
        yield Assumption("of two figures under one heading, only the higher is taken")
