"""The figures in a power table's cells, each with the precision it was printed to."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

from guard.errors import InputError
from guard.units import DIPOLE_DBI, from_db, to_db
from sim.logs.sheets.cells import fold, plain, quote
from sim.logs.sheets.numbers import not_a_number, split_number
from txguard.powertable.headings import CONDUCTED, RADIATED, RESULTS, Column
from txguard.powertable.names import Band, chains_in
from txguard.powertable.units import FIELD_UNITS, split_units, units_after_figures

# What one of each unit is in mW, mW/cm², cm, MHz or as a plain factor. For decibels, what 0 is.
_SCALES = {"W": 1e3, "dBW": 1e3, "dBd": from_db(DIPOLE_DBI), "W/m2": 0.1, "m": 100, "mm": 0.1, "%": 0.01}
_SCALES |= {"GHz": 1e3, "kHz": 1e-3, "uW": 1e-3, "kW": 1e6, "uW/cm2": 1e-3}
# A field counts by its square: as a plane wave's power density, or as the EIRP that gives it at 1 m.
_SCALES |= {"V/m": 0.1 / 377, "A/m": 0.1 * 377, "dBuV/m": 1e-9 / 30}
# Tables take 4π as 377/30, or cut a long figure short, so the fifth digit is not held against them.
_RELATIVE_SLACK = 1e-4
_NEAREST_CM = 0.5
# A standard rounds its limits in V/m and A/m by up to 2.5%, which is twice that as a power.
LIMIT_SLACK = 1.05
_PLUS_MINUS = re.compile(r"±|\+ ?/? ?-")
_SPAN = re.compile(r"(-?[\d.,]+) ?(?:[-~]|to) ?([-+]?[\d.,]+)")
_TWO_FORMS = re.compile(r"([^(\[=]*\d[^(\[=]*?) ?(?:[(\[=]|/(?= ?[-+]?\d)) ?([-+]?\d[^)\]]*)[)\]]?")


@dataclass(frozen=True)
class Figure:
    column: Column
    number: Decimal
    unit: str

    @property
    def value(self) -> float:
        """In mW, mW/cm², cm, MHz or as a plain factor."""
        number = float(self.number) ** (2 if self.unit in FIELD_UNITS else 1)
        return (from_db(number) if self.unit.startswith("dB") else number) * _SCALES.get(self.unit, 1)

    def agrees(self, value: float) -> bool:
        """Whether `value` would be printed as this."""
        half_digit = 0.5 * 10.0 ** int(self.number.as_tuple().exponent)
        close = abs(self._in_unit(value) - float(self.number)) <= half_digit * (1 + 1e-9)
        is_rounded = self.column.role == "limit" and self.unit in FIELD_UNITS
        slack = LIMIT_SLACK - 1 if is_rounded else _RELATIVE_SLACK
        return close or math.isclose(value, self.value, rel_tol=slack)

    def printed(self, value: float) -> str:
        """`value` in this figure's unit and to its precision, or finer where that would hide it."""
        number = self._in_unit(value)
        places = min(max(0, -int(self.number.as_tuple().exponent)), 12)
        return f"{number:.{places}f}" if places and abs(number) >= 10.0**-places else f"{number:.4g}"

    def _in_unit(self, value: float) -> float:
        value /= _SCALES.get(self.unit, 1)
        if self.unit in FIELD_UNITS:
            return math.sqrt(value)
        return to_db(max(value, 1e-300)) if self.unit.startswith("dB") else value


def read_band(text: str, column: Column, marks: set[str]) -> Band:
    """From "2412-2462", "2.4 to 2.4835 GHz" or a list of channels."""
    if re.search(r"\bch\w*\.? ?/ ?freq", fold(column.heading)):
        text = re.sub(r"^\d+ ?/ ?(?=[^/]+$)", "", plain(text))  # of "6/2437", the first is the channel
    parts = re.split(r"(?<![eE])-|~|/|;|\bto\b|, ", plain(text))
    last = _figure(column, parts[-1], marks)
    first = [_figure(column.in_unit(last.unit), part, marks) for part in parts[:-1]]
    mhz = [round(figure.value, 6) for figure in (*first, last)]
    if len(mhz) == 2 and mhz[0] > mhz[1]:
        raise InputError(f"{quote(text)} is not a band", "Write the lowest frequency and then the highest.")
    return min(mhz), max(mhz)


def read_figures(column: Column, cell: str, marks: set[str]) -> list[Figure]:
    """A cell may hold one figure in two units, or a power and its tolerance."""
    text = plain(cell).strip("*")
    if len(text) > 100:
        raise not_a_number(text)
    if read_one := {"chains": _chain_count, "distance": _distance, "duty": _duty}.get(column.role):
        return read_one(column, text, marks)
    if column.role in (*CONDUCTED, "gain"):
        text = re.sub(r"^[<≤]=? ?", "", text)
    if column.role in CONDUCTED and (span := _SPAN.fullmatch(text)):
        low, high = (_figure(column, end, marks) for end in span.groups())
        if low.value <= high.value:  # "20-2" is no range
            return [high]
    if column.role in CONDUCTED and (kind := re.fullmatch(r"(?i)(.+?) ?\(?e\.?(i?)\.?r\.?p\.?\)?", text)):
        return read_figures(replace(column, role="eirp" if kind[2] else "erp"), kind[1], marks)
    if column.role == "tolerance" or (column.role in CONDUCTED and _PLUS_MINUS.search(text)):
        return list(_with_tolerance(column, text, marks))
    return _forms(column, text, marks)


def _distance(column: Column, text: str, marks: set[str]) -> list[Figure]:
    if bound := re.fullmatch(r"([<≤>≥])=? ?(.+)", text):
        # Under 5 mm, the rules for portable devices take 5 mm.
        figure = _figure(column, bound[2], marks)
        if bound[1] in ">≥" or figure.value == _NEAREST_CM:
            return [figure]
    if re.fullmatch(r"0([.,]0+)?( ?[cm]?m)?", text):
        return [Figure(column, Decimal("0.1"), "mm")]  # touching: the least that a device file takes
    return _forms(column, text, marks)


def _chain_count(column: Column, text: str, marks: set[str]) -> list[Figure]:
    named = 1 if fold(text) in ("siso", "no") else chains_in(text)
    count = named or _figure(column.in_unit("numeric"), text, marks).number
    if count != int(count) or not 1 <= count <= 256:
        raise InputError(f"{quote(text)} is no number of chains", "Write it like 4, or 4x4.")
    return [Figure(column, Decimal(count), "numeric")]


def _duty(column: Column, text: str, marks: set[str]) -> list[Figure]:
    """From "25%", "0.25", "1:4" or "-6 dB". With no unit, a figure up to 1 is a fraction: that is more."""
    bare = column.in_unit("numeric")
    if ratio := re.fullmatch(r"([\d.,]+) ?[:/] ?([\d.,]+)", text):
        on, period = (_figure(bare, part, marks).number for part in ratio.groups())
        figure = Figure(column, on / period, "numeric")
    elif column.unit or units_after_figures(text):
        figure = _figure(column, text, marks)
    elif (figure := _figure(bare, text, marks)).value > 1 and column.says("cycle"):
        figure = replace(figure, unit="%")
    if figure.unit != "dB" and figure.value > 1:
        raise InputError(f"{quote(text)} is no duty cycle", "Give at most 100%.")
    return [figure]


def _forms(column: Column, text: str, marks: set[str]) -> list[Figure]:
    """One figure, or two as in "20 dBm (100 mW)" and, under "dBm/mW", "20/100"."""
    found = _TWO_FORMS.fullmatch(text)
    if not found:
        return [_figure(column, text, marks)]
    forms = found.groups()
    headed = [*column.given_units, None, "numeric" if column.role == "gain" else None]
    units = [[*units_after_figures(form), unit][0] for form, unit in zip(forms, headed, strict=False)]
    if None in units or units[0] == units[1]:
        fix = "Give each a column of its own, or put its unit after each."
        raise InputError(f"the cell holds two figures, {quote(forms[0])} and {quote(forms[1])}", fix)
    return [_figure(column.in_unit(unit), form, marks) for unit, form in zip(units, forms, strict=True)]


def _with_tolerance(column: Column, text: str, marks: set[str]) -> Iterator[Figure]:
    """A cell such as "13 ± 1" gives both a nominal power and a tolerance."""
    if uneven := re.fullmatch(r"\+([^/]+)/ ?-.+|-[^/]+/ ?\+(.+)", text):
        text = uneven[1] or uneven[2]  # of "+1/-2", only the upper side matters
    *before, after = (part.strip("() ") for part in _PLUS_MINUS.split(text, maxsplit=1))
    if any(before):
        unit = "dBm" if column.role == "tolerance" or after.lower().endswith("dbm") else column.unit
        nominal = _figure(replace(column, role="nominal").in_unit(unit), before[0], marks)
        if not nominal.unit.startswith("dB") and "db" not in after.lower():
            raise InputError(f"{quote(text)} has a tolerance that is not in dB", "Enter the highest power.")
        yield nominal
    yield _figure(replace(column, role="tolerance").in_unit("dB"), after, marks)


def _figure(column: Column, text: str, marks: set[str]) -> Figure:
    digits, suffix = split_number(text, marks)
    words, units = split_units(suffix)
    unit = units[0] if len(units) == 1 else None
    if words or (suffix and unit is None) or not abs(float(digits)) < 1e12 or len(digits) > 40:
        raise not_a_number(text)
    if unit and column.unit not in (None, unit) and column.role != "tolerance":
        cause = f"{quote(text)} is in {unit}, but its column is in {column.unit}"
        raise InputError(cause, f"Convert it to {column.unit}.")
    unit = unit or column.unit
    if unit not in column.units:
        example = column.as_option(f"{column.name} (UNIT)")
        fix = f"Give one of {', '.join(column.units)} in the heading or after each figure, as in {example}."
        raise InputError(f"nothing gives a usable unit for {quote(text)}", fix)
    number = Decimal(digits)
    if unit.startswith("dB"):
        possible = 0 <= number <= 20 if column.role == "tolerance" else abs(number) <= 200
    else:
        possible = number >= 1e-12 or (number == 0 and column.role in (*RADIATED, *RESULTS))
    if not possible or abs(number.adjusted()) > 99:
        raise InputError(f"{quote(text)} is out of range", "Check it and its unit.")
    return Figure(column, number, "dB" if column.role == "tolerance" else unit)
