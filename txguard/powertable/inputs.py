"""A row's power and gain. Where its figures differ by more than rounding, the higher is taken."""

import re
from typing import NamedTuple

from guard.units import DIPOLE_DBI, from_db, to_db
from txguard.powertable.columns import CONDUCTED
from txguard.powertable.figures import Entry, Figure

_ROUNDING = from_db(0.1)


class Amount(NamedTuple):
    value: float
    forms: list[float]  # as each of its columns gives it; the table may have computed with any


class Inputs(NamedTuple):
    power_mw: Amount  # conducted, with the tolerance
    tolerance_db: float
    gain: Amount | None  # None if neither the table nor an option gives it
    note: str


def twins(figures: list[Figure]) -> list[list[Figure]]:
    """Figures grouped by what they measure, such as one power in dBm and in mW. Decibels come first."""
    groups: dict[tuple[str, str], list[Figure]] = {}
    for figure in sorted(
        figures, key=lambda figure: (figure.unit not in ("dBm", "dBi"), figure.column.index)
    ):
        groups.setdefault((figure.column.role, figure.column.quantity), []).append(figure)
    return list(groups.values())


def match(first: Figure, second: Figure) -> bool:
    """Either may have been computed from the other."""
    return first.agrees(second.value) or second.agrees(first.value)


def inputs_of(entry: Entry, gain_dbi: float | None) -> Inputs | None:
    """None if the row gives no power."""
    gain = _gain(entry)
    radiated = _highest(entry.of("eirp")) or _scaled(_highest(entry.of("erp")), from_db(DIPOLE_DBI))
    power, tolerance_db = _conducted(entry)
    continued = any(column.role in CONDUCTED for column in entry.continued)
    if continued and power and gain and radiated and radiated.value > _ROUNDING * power.value * gain.value:
        power = None  # the row's own radiated power says that the one above is not its own
    if gain is None and power and radiated and radiated.value:
        factor = radiated.value / power.value
        return Inputs(power, tolerance_db, Amount(factor, [factor]), "gain is radiated less conducted power")
    if gain is None and gain_dbi is not None:
        gain = Amount(from_db(gain_dbi), [from_db(gain_dbi)])
    if power:
        return Inputs(power, tolerance_db, gain, "")
    if not radiated or not radiated.value:
        return None
    note = "conducted power is radiated power less gain"
    if gain is None:
        gain = Amount(1, [1])
        note = "only radiated power is given, so the EIRP is entered as the power, at 0 dBi"
    tolerance_db = _tolerance_db(entry)
    power = _scaled(radiated, 1 / gain.value)
    assert power
    return Inputs(power._replace(value=power.value * from_db(tolerance_db)), tolerance_db, gain, note)


def with_tolerance(entry: Entry) -> Amount | None:
    """The power that the tolerance applies to, raised by it."""
    base = _highest(entry.of("nominal")) or _highest(entry.of("power"))
    return _scaled(base, from_db(_tolerance_db(entry)))


def _gain(entry: Entry) -> Amount | None:
    """Array gain adds to an antenna's, but a directional or total gain already holds it."""
    gains, array = entry.of("gain"), _highest(entry.of("array_gain"))
    single = _highest([gain for gain in gains if not re.search("direction|total", gain.column.quantity)])
    summed = _scaled(single, array.value) if single and array else array
    return max(filter(None, (_highest(gains), summed)), default=None)


def _conducted(entry: Entry) -> tuple[Amount | None, float]:
    raised, stated = with_tolerance(entry), _highest(entry.of(*CONDUCTED))
    if raised is None or stated is None:
        return stated, 0
    return (stated if to_db(stated.value / raised.value) > 1e-9 else raised), _tolerance_db(entry)


def _tolerance_db(entry: Entry) -> float:
    return max((float(figure.number) for figure in entry.of("tolerance")), default=0)


def _highest(figures: list[Figure]) -> Amount | None:
    amounts = []
    for first, *others in twins(figures):
        # 1.4 mW may be printed as 1 dBm, and is then the finer of the two.
        values = [first.value, *(other.value for other in others if not other.agrees(first.value))]
        amounts.append(Amount(max(values), [first.value, *(other.value for other in others)]))
    return max(amounts, default=None)


def _scaled(amount: Amount | None, factor: float) -> Amount | None:
    return amount and Amount(amount.value * factor, [form * factor for form in amount.forms])
