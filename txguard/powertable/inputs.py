"""A row's power and gain. Of its readings the highest is taken, unless its own results show another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from guard.errors import Assumption, InputError
from guard.rules.fields import density_mw_cm2
from guard.units import DIPOLE_DBI, from_db
from sim.logs.sheets.cells import quote
from txguard.powertable.columns import CONDUCTED, RADIATED
from txguard.powertable.entries import Entry
from txguard.powertable.figures import Figure
from txguard.powertable.names import chains_in, copies_in, part_in
from txguard.powertable.result import Options

ROUNDING = from_db(0.1)

_AVERAGE = r"^(?!.*burst).*\b(averaged?|avg|av|mean|frame)\b"
_TIME_AVERAGE = r"\b(time|frame|source) ?(based )?(time )?av|duty"


class Amount(NamedTuple):
    value: float
    forms: list[float]  # as each of its columns gives it; the table may have computed with any

    def times(self, factor: float) -> "Amount":
        return Amount(self.value * factor, [form * factor for form in self.forms])


class Inputs(NamedTuple):
    power_mw: Amount  # conducted, of all chains, during a burst, with the tolerance
    tolerance_db: float
    gain: Amount | None  # None if neither the table nor an option gives it
    duty: float = 1
    loss_db: float = 0
    is_radiated: bool = False  # whether the power was worked back from a radiated one
    remarks: tuple[str, ...] = ()

    @property
    def eirps_mw(self) -> list[float]:
        """During a burst, from each printed form of the power and the gain."""
        gains = self.gain.forms if self.gain else []
        return [mw * gain * from_db(-self.loss_db) for mw in self.power_mw.forms for gain in gains]


class _Reading(NamedTuple):
    """One answer to all that a row's headings leave open."""

    chains: int  # by which a power that is called neither a chain's nor a total is multiplied
    duty: float
    burst: float  # by which a power that is called an average is multiplied
    correction: float  # a duty factor above 0 dB, by which a measured power is raised
    loss_db: float


def twins(figures: list[Figure]) -> list[list[Figure]]:
    """Figures grouped by what they measure, such as one power in dBm and in mW. Decibels come first."""
    groups: dict[tuple[str, str], list[Figure]] = {}
    for figure in sorted(
        figures, key=lambda figure: (figure.unit not in ("dBm", "dBi"), figure.column.index)
    ):
        groups.setdefault((figure.column.role, figure.column.quantity), []).append(figure)
    # Two in one unit are no forms of each other.
    return [
        own
        for group in groups.values()
        for own in ([group] if len({f.unit for f in group}) == len(group) else [[f] for f in group])
    ]


def match(first: Figure, second: Figure) -> bool:
    """Either may have been computed from the other."""
    return first.agrees(second.value) or second.agrees(first.value)


def inputs_of(entry: Entry, options: Options) -> Inputs | None:
    """None if the row gives no power. Raises an InputError that has no place yet."""
    found = _choose(entry, options)
    if not entry.doubted or (found and _is_confirmed(entry, found, options, slack=1)):
        return found
    entry.forget([column for column, may_stand in entry.doubted.items() if not may_stand])
    if entry.of(*RADIATED):  # the row's own figure comes before one from above
        entry.forget([column for column in entry.doubted if column.role in CONDUCTED])
    found = _choose(entry, options)
    blanks = [quote(column.label) for column in entry.doubted if column in entry.continued]
    remarks = [
        Assumption(f"a blank under {heading} is taken to continue the cell above") for heading in blanks
    ]
    return found and found._replace(remarks=(*found.remarks, *remarks))


def with_tolerance(entry: Entry) -> Amount | None:
    """The nominal power, raised by its tolerance."""
    nominal = _highest(entry.of("nominal"))
    return nominal and nominal.times(from_db(_tolerance_db(entry)))


def eirp_factor(entry: Entry, figure: Figure) -> float:
    """From a radiated figure's value to an EIRP in mW."""
    if figure.column.role != "field":
        return from_db(DIPOLE_DBI) if figure.column.role == "erp" else 1
    range_cm = figure.column.at_cm or max((distance.value for distance in entry.of("range")), default=None)
    if range_cm is None:
        fix = f"Give it, as in {figure.column.as_option('Field (dBuV/m at 3 m)')}."
        raise InputError("nothing says at what distance the field strength was measured", fix)
    return (range_cm / 100) ** 2


def own_distance_cm(entry: Entry) -> float | None:
    stated = [figure.value for figure in entry.of("distance")]
    headed = [figure.column.at_cm for figure in entry.of("density") if figure.column.at_cm]
    return min((round(cm, 6) for cm in stated or headed), default=None)


def _choose(entry: Entry, options: Options) -> Inputs | None:
    highest, *others = (_inputs(entry, reading, options) for reading in _readings(entry, options))
    if highest is None or not others or _is_confirmed(entry, highest, options):
        return highest
    shown = [inputs for inputs in others if inputs and _is_confirmed(entry, inputs, options)]
    return max(shown, key=lambda inputs: inputs.eirps_mw[0] * inputs.duty, default=highest)


def _readings(entry: Entry, options: Options) -> Iterator[_Reading]:
    """The one to take in doubt comes first."""
    factors = [figure.value for figure in entry.of("duty")]
    duty, correction = max((f for f in factors if f <= 1), default=1), max([1, *factors])
    timings = [(duty, 1 / duty, correction), (duty, 1, correction), (1, 1, 1), (1 / correction, 1, 1)]
    # A percentage is easily mistaken for a fraction, and the other way round.
    timings += [(other, 1, 1) for other in (100 * duty, duty / 100) if factors and other <= 1]
    # With no duty cycle, an average beside a burst power may show one.
    for roles, words in (CONDUCTED, _TIME_AVERAGE), (["eirp"], _AVERAGE), (["erp"], _AVERAGE):
        means = _highest([figure for figure in entry.of(*roles) if figure.column.says(words)])
        if not factors and means and means.value and (bursts := _highest(entry.of(*roles))):
            timings.append((means.value / bursts.value, 1, 1))
    loss_db = max((float(figure.number) for figure in entry.of("loss")), default=0)
    is_net = any(f.column.says(r"\bnet\b|loss|(at|to|into) (the )?ant") for f in entry.of("gain", *CONDUCTED))
    losses_db = [0 if is_net else max(loss_db, 0), abs(loss_db), 0]
    choices = product([_chains(entry, options), 1], timings, losses_db)
    return iter(dict.fromkeys(_Reading(chains, *timing, loss) for chains, timing, loss in choices))


def _is_confirmed(entry: Entry, inputs: Inputs, options: Options, slack: float = ROUNDING) -> bool:
    """Whether a result in the row is what these inputs give."""

    def shows(figure: Figure, value: float) -> bool:
        return figure.agrees(value) or 1 / slack < figure.value / value < slack

    distance_cm = own_distance_cm(entry) or options.distance_cm
    if distance_cm and (densities := entry.of("density")):
        values = [density_mw_cm2(mw * inputs.duty, distance_cm) for mw in inputs.eirps_mw]
        return any(shows(figure, value) for figure in densities for value in values)
    if inputs.is_radiated or not entry.of("gain"):
        return False
    eirps_mw = [mw * part for mw in inputs.eirps_mw for part in (1, inputs.duty)]
    return any(shows(f, mw / eirp_factor(entry, f)) for f in entry.of(*RADIATED) for mw in eirps_mw)


def _inputs(entry: Entry, reading: _Reading, options: Options) -> Inputs | None:
    gain, tolerance_db = _gain(entry), _tolerance_db(entry)
    conducted, radiated = entry.of(*CONDUCTED), [f for f in entry.of(*RADIATED) if f.value]
    if not conducted and not radiated:
        return None
    remarks = list(_remarks(entry, conducted or radiated, reading, options))
    duty, loss_db = reading.duty, reading.loss_db
    if conducted:
        power = _all_chains(entry, conducted, reading, options)
    if conducted and gain is None and radiated:
        # The radiated figure may belong to any of the conducted ones, and the lowest gives the most gain.
        bare = replace(entry, figures=[f for f in entry.figures if f.column.role != "tolerance"])
        peers = [f for f in conducted if not f.column.says(_TIME_AVERAGE)] or conducted
        role = min(peers, key=lambda figure: figure.value).column.role
        base = _all_chains(bare, [f for f in peers if f.column.role == role], reading, options)
        factor = _all_chains(bare, radiated, reading, options).value / base.value
        if all(figure.column.says("tune|tol") for figure in radiated):
            factor *= base.value / power.value
        gain, loss_db = Amount(factor, [factor]), 0
        remarks.append("gain is radiated less conducted power")
    if gain is None and options.gain_dbi is not None:
        gain = Amount(from_db(options.gain_dbi), [from_db(options.gain_dbi)])
    if not conducted:
        if gain is None:
            gain, loss_db = Amount(1, [1]), 0
            remarks.append(
                Assumption("only radiated power is given, so the EIRP is entered as the power, at 0 dBi")
            )
        else:
            remarks.append("conducted power is radiated power less gain")
        power = _all_chains(entry, radiated, reading, options).times(from_db(loss_db) / gain.value)
    return Inputs(power, tolerance_db, gain, duty, loss_db, not conducted, tuple(remarks))


def _chains(entry: Entry, options: Options) -> int:
    """As a column, --chains or a name such as "4x4" counts them, or as many as have a power."""
    columns = {figure.column.scope for figure in entry.of(*CONDUCTED, *RADIATED)} - {"", "each", "total"}
    label = f"{entry.name} {entry.antenna}"
    named = chains_in(label) if "+" not in label and not part_in(label) else 1  # else a sum, or a part
    stated = max((int(figure.number) for figure in entry.of("chains")), default=options.chains or named or 1)
    return max(stated, len(columns), copies_in(entry.name))


def _chains_of_each(entry: Entry, options: Options) -> int:
    """For a power that is said to be one chain's."""
    if entry.of("chains") or options.chains or _chains(entry, options) > 1:
        return _chains(entry, options)
    if named := chains_in(f"{entry.name} {entry.antenna}"):
        return named
    if part_in(entry.name) or (entry.antenna and entry.has_siblings) or "siso" in entry.name.lower():
        return 1  # each chain has a row
    raise InputError("the power is one chain's, but nothing says how many there are", "Give --chains.")


def _all_chains(entry: Entry, figures: list[Figure], reading: _Reading, options: Options) -> Amount:
    """The power of all chains together, during a burst, with its tolerance."""
    by_scope: dict[str, Amount] = {}
    for group in twins(figures):
        amount = _highest(group)
        assert amount
        if (factor := _raising_factor(entry, group[0], figures, reading)) is not None:
            scope = group[0].column.scope or ("each" if entry.is_per_chain else "")
            by_scope[scope] = max(amount.times(factor), by_scope.get(scope, amount.times(0)))
    unsaid, each, total = (by_scope.pop(scope, None) for scope in ("", "each", "total"))
    amounts = [total] if total else []
    if each:
        amounts.append(each.times(_chains_of_each(entry, options)))
    if by_scope:
        chains_mw = [amount.value for amount in by_scope.values()]
        summed_mw = sum(chains_mw) + max(chains_mw) * (_chains(entry, options) - len(chains_mw))
        amounts.append(Amount(summed_mw, [summed_mw]))
    if unsaid:
        is_sum = any(1 / ROUNDING < unsaid.value / amount.value < ROUNDING for amount in amounts)
        is_result = figures[0].column.role in RADIATED and entry.of(*CONDUCTED)
        amounts.append(unsaid.times(1 if is_sum or is_result else reading.chains))
    highest = max(amounts)
    close = [
        amount for amount in amounts if amount is not highest and amount.value * ROUNDING > highest.value
    ]
    return Amount(highest.value, [form for amount in (highest, *close) for form in amount.forms])


def _raising_factor(entry: Entry, figure: Figure, figures: list[Figure], reading: _Reading) -> float | None:
    """From what a figure says to the most that is sent in a burst. None for the mere average of another."""
    column, factor = figure.column, 1.0
    if column.says(_AVERAGE):
        bursts = [other for other in figures if not other.column.says(_AVERAGE)]
        if reading.duty < 1 and any(figure.agrees(other.value * reading.duty) for other in bursts):
            return None
        factor = reading.burst
    is_corrected = any(figure.agrees(other.value * reading.correction) for other in figures)
    if column.role in ("power", *RADIATED) and not is_corrected:
        factor *= reading.correction
    if column.role in RADIATED:
        is_raised = not column.says("tune|tol")
        factor *= eirp_factor(entry, figure)
    else:
        targets = [other for other in entry.of("nominal") if other.column.scope in ("", "each", column.scope)]
        is_raised = column.role == "nominal" or (column.role == "power" and not targets)
    return factor * from_db(_tolerance_db(entry) * is_raised)


def _remarks(entry: Entry, figures: list[Figure], reading: _Reading, options: Options) -> Iterator[str]:
    scopes = {figure.column.scope for figure in figures}
    chains = _chains_of_each(entry, options) if "each" in scopes else _chains(entry, options)
    if "" in scopes and reading.chains > 1:
        yield "a power that is not called a total is taken as that of each chain"
    elif scopes - {"", "total"} and chains > 1:
        yield "the powers of the chains are added"
    has_array = entry.of("array_gain") or any(f.column.says("direction|total") for f in entry.of("gain"))
    if chains > 1 and not has_array and figures[0].column.role in CONDUCTED:
        yield Assumption("the chains are taken to add no array gain to that of one antenna")
    is_counted = chains > 1 or entry.of("chains") or options.chains or entry.is_per_chain
    if scopes == {""} and not is_counted and _hints_at_chains(entry):
        yield Assumption("the power is taken as that of all chains together, and not of one")
    if (gains := entry.of("gain")) and all(gain.column.says(_AVERAGE) for gain in gains):
        yield Assumption("the average gain is taken as the antenna's peak gain")
    if all(figure.column.says(r"\btyp") for figure in figures) and not entry.of("tolerance"):
        yield Assumption("the typical power is taken as the highest")
    if all(figure.column.says("setting") for figure in figures):
        yield Assumption("the power setting is taken as the power that the radio puts out")
    if all(figure.column.says(_TIME_AVERAGE) for figure in figures) and not entry.of("duty"):
        yield Assumption("the power is an average over time, and is entered as if no burst were higher")
    if all(f.column.role == "eirp" and not f.column.says("eirp|isotropic") for f in figures):
        yield Assumption("radiated power is taken as EIRP; as ERP it would be 2.15 dB more")


def _hints_at_chains(entry: Entry) -> bool:
    """With no count that a power could be multiplied by: "MIMO", "Ant 1+2", or a gain for each antenna."""
    label = f"{entry.name} {entry.antenna}"
    is_mimo = "mimo" in label.lower() and not part_in(label)
    antennas = {gain.column.scope for gain in entry.of("gain")} - {"", "each", "total"}
    return is_mimo or (chains_in(label) or 1) > 1 or len(antennas) > 1


def _gain(entry: Entry) -> Amount | None:
    """Array gain adds to an antenna's, but a directional or total gain already holds it."""
    gains, array = entry.of("gain"), _highest(entry.of("array_gain"))
    single = _highest([gain for gain in gains if not gain.column.says("direction|total")])
    summed = single.times(array.value) if single and array else None
    return max(filter(None, (_highest(gains), summed)), default=None)


def _tolerance_db(entry: Entry) -> float:
    return max((float(figure.number) for figure in entry.of("tolerance")), default=0)


def _highest(figures: list[Figure]) -> Amount | None:
    amounts = []
    for first, *others in twins(figures):
        # 1.4 mW may be printed as 1 dBm, and is then the finer of the two.
        values = [first.value, *(other.value for other in others if not other.agrees(first.value))]
        amounts.append(Amount(max(values), [first.value, *(other.value for other in others)]))
    return max(amounts, default=None)
