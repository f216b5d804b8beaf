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
from txguard.powertable.columns import CONDUCTED, FIELD_UNITS, PLUS_MINUS, RESULTS, Column, split_unit
from txguard.powertable.names import Band, chains_in

# What one of each unit is in mW, mW/cm², cm, MHz or as a plain factor. For decibels, what 0 is.
_SCALES = {"W": 1e3, "dBW": 1e3, "dBd": from_db(DIPOLE_DBI), "W/m2": 0.1, "m": 100, "mm": 0.1, "%": 0.01}
_SCALES |= {"GHz": 1e3, "kHz": 1e-3, "uW": 1e-3, "kW": 1e6, "uW/cm2": 1e-3}
# A field counts by its square: as a plane wave's power density, or as the EIRP that gives it at 1 m.
_SCALES |= {"V/m": 0.1 / 377, "A/m": 0.1 * 377, "dBuV/m": 1e-9 / 30}
# Tables take 4π as 377/30, or cut a long figure short, so the fifth digit is not held against them.
_RELATIVE_SLACK = 1e-4
_NEAREST_CM = 0.5
_MOST_TOLERANCE_DB = 5  # under a heading in dBm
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
        return close or math.isclose(value, self.value, rel_tol=_RELATIVE_SLACK)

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
    if not all(part.strip() for part in parts):
        raise InputError(f"{quote(text)} is not a frequency or a band", "Write it like 2412-2462.")
    last = _figure(column, parts[-1], marks)
    first = [_figure(replace(column, unit=last.unit), part, marks) for part in parts[:-1]]
    mhz = [round(figure.value, 6) for figure in (*first, last)]
    if min(mhz) <= 0 or (len(mhz) == 2 and mhz[0] > mhz[1]):
        raise InputError(f"{quote(text)} is not a band", "Write the lowest frequency and then the highest.")
    return min(mhz), max(mhz)


def read_figures(column: Column, cell: str, marks: set[str]) -> list[Figure]:
    text = plain(cell).strip("*")
    if len(text) > 100:
        raise not_a_number(text)
    if column.role == "chains":
        return [_chain_count(column, text, marks)]
    if column.role == "distance" and (bound := re.fullmatch(r"([<≤>≥])=? ?(.+)", text)):
        # Under 5 mm, the rules for portable devices take 5 mm.
        figure = _figure(column, bound[2], marks)
        if bound[1] in ">≥" or figure.value == _NEAREST_CM:
            return [figure]
    if column.role == "distance" and re.fullmatch(r"0([.,]0+)?( ?[cm]?m)?", text):
        return [Figure(column, Decimal("0.1"), "mm")]  # touching: the least that a device file takes
    if column.role in (*CONDUCTED, "gain"):
        text = re.sub(r"^[<≤]=? ?", "", text)
    if column.role in CONDUCTED and (span := _SPAN.fullmatch(text)):
        low, high = (_figure(column, end, marks) for end in span.groups())
        if low.value <= high.value:  # "20-2" is no range
            return [high]
    if column.role in CONDUCTED and (kind := re.fullmatch(r"(.+?) ?\(?(e\.?i?\.?r\.?p)\.?\)?", text, re.I)):
        return read_figures(as_radiated(column, kind[2]), kind[1], marks)
    if column.role == "duty":
        return [_duty(column, text, marks)]
    if not PLUS_MINUS.search(text) and column.role != "tolerance" and (forms := _TWO_FORMS.fullmatch(text)):
        return _two_forms(column, forms[1], forms[2], marks)
    if column.role in (*CONDUCTED, "tolerance"):
        return list(_with_tolerance(column, text, marks))
    return [_figure(column, text, marks)]


def as_radiated(column: Column, word: str) -> Column:
    """For a figure that its cell or its row calls "ERP", "EIRP" or "radiated"."""
    word = fold(word).replace(".", "")
    return replace(column, role="erp" if word == "erp" else "eirp", quantity=f"{column.quantity} {word}")


def _chain_count(column: Column, text: str, marks: set[str]) -> Figure:
    count = 1 if fold(text) in ("siso", "no") else chains_in(text) or _figure(column, text, marks).number
    if count != int(count) or not 1 <= count <= 256:
        raise InputError(f"{quote(text)} is no number of chains", "Write it like 4, or 4x4.")
    return Figure(column, Decimal(count), "numeric")


def _duty(column: Column, text: str, marks: set[str]) -> Figure:
    """From "25%", "0.25", "1:4" or "-6 dB". With no unit, a figure up to 1 is a fraction: that is more."""
    bare = replace(column, unit="numeric")
    if ratio := re.fullmatch(r"([\d.,]+) ?[:/] ?([\d.,]+)", text):
        on, period = (_figure(bare, part, marks).number for part in ratio.groups())
        figure = Figure(column, on / period, "numeric")
    elif column.unit or split_unit(re.sub(r"\d", " ", text))[1]:
        figure = _figure(column, text, marks)
    elif (figure := _figure(bare, text, marks)).value > 1:
        if not column.says("cycle"):
            raise _no_unit(column, text)
        figure = replace(figure, unit="%")
    if figure.unit != "dB" and figure.value > 1:
        raise InputError(f"{quote(text)} is no duty cycle", "Give at most 100%.")
    return figure


def _two_forms(column: Column, first: str, second: str, marks: set[str]) -> list[Figure]:
    """A cell such as "20 dBm (100 mW)" or, under "dBm/mW", "20/100"."""
    own = [split_unit(split_number(text, marks)[1])[1] for text in (first, second)]
    headed = column.pair or (column.unit, "numeric" if column.role == "gain" and not column.unit else None)
    units = [own[0] or headed[0], own[1] or headed[1]]
    if None in units or units[0] == units[1]:
        fix = "Give each a column of its own, or put its unit after each."
        raise InputError(f"the cell holds two figures, {quote(first)} and {quote(second)}", fix)
    return [
        _figure(replace(column, unit=u), text, marks) for u, text in zip(units, (first, second), strict=True)
    ]


def _with_tolerance(column: Column, text: str, marks: set[str]) -> Iterator[Figure]:
    """A cell such as "13 ± 1" gives both a nominal power and a tolerance."""
    tolerance = replace(column, role="tolerance", unit="dB")
    if column.role == "tolerance" and (uneven := re.fullmatch(r"\+([^/]+)/ ?-.+|-[^/]+/ ?\+(.+)", text)):
        text = uneven[1] or uneven[2]  # of "+1/-2", only the upper side matters
    before, *after = (part.strip("() ") for part in PLUS_MINUS.split(text, maxsplit=1))
    if column.role == "tolerance" and column.unit not in column.units and "db" not in text.lower():
        raise _no_unit(tolerance, text)
    is_bare = column.role == "tolerance" and column.unit == "dBm" and not after
    if is_bare and float(split_number(text, marks)[0]) > _MOST_TOLERANCE_DB:
        fix = f"If it is the highest power, give {column.as_option('Tune-up max')}; if not, head it with dB."
        raise InputError(f"{quote(text)} looks like a power, and not like a tolerance", fix)
    if not after:
        whole = tolerance if column.role == "tolerance" else column
        yield _figure(whole, text, marks)
        return
    if before:
        in_dbm = column.role == "tolerance" or after[0].lower().endswith("dbm")
        nominal = _figure(
            replace(column, role="nominal", unit="dBm" if in_dbm else column.unit), before, marks
        )
        if not nominal.unit.startswith("dB") and "db" not in after[0].lower():
            raise InputError(f"{quote(text)} has a tolerance that is not in dB", "Enter the highest power.")
        yield nominal
    yield _figure(tolerance, after[0], marks)


def _figure(column: Column, text: str, marks: set[str]) -> Figure:
    digits, suffix = split_number(text, marks)
    words, unit = split_unit(suffix)
    if words or (suffix and unit is None) or not abs(float(digits)) < 1e12 or len(digits) > 40:
        raise not_a_number(text)
    if unit and column.unit not in (None, unit) and column.role != "tolerance":
        cause = f"{quote(text)} is in {unit}, but its column is in {column.unit}"
        raise InputError(cause, f"Convert it to {column.unit}.")
    unit = unit or column.unit
    if unit not in column.units:
        raise _no_unit(column, text)
    number = Decimal(digits)
    if unit.startswith("dB"):
        possible = 0 <= number <= 20 if column.role == "tolerance" else abs(number) <= 200
    else:
        possible = number >= 1e-12 or (number == 0 and column.role in RESULTS)
    if not possible or abs(number.adjusted()) > 99:
        raise InputError(f"{quote(text)} is out of range", "Check it and its unit.")
    return Figure(column, number, "dB" if column.role == "tolerance" else unit)


def _no_unit(column: Column, text: str) -> InputError:
    units = ", ".join(f"({unit})" for unit in column.units)
    example = column.as_option(f"{column.quantity} (UNIT)")
    fix = f"The figures must be in one of {units}. Say which in the heading, after each, or with {example}."
    return InputError(f"nothing gives a usable unit for {quote(text)}", fix)
