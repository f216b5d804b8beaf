"""What a heading leaves open, and the cells or the other headings settle."""

import re
from dataclasses import replace

from guard.budgets import brief_list
from guard.errors import InputError
from sim.logs.sheets.cells import fold, quote
from txguard.powertable.columns import CONDUCTED, NAMES, POWERS, RESULTS, UNREAD, Column
from txguard.powertable.headers import is_numeric, units_of
from txguard.powertable.layout import Block
from txguard.powertable.names import chains_in, part_in, technologies_in

_VERDICT = re.compile(r"pass(ed)?|fail(ed)?|yes|no|ok|compli\w+|exempt|excluded")
_COUNTER = re.compile(r"\d+|\b([a-dhv]|horizontal|vertical|left|right|primary|secondary)\b")
# Columns that are numbered by one of these are alternatives, and do not send together.
_ALTERNATIVES = r"\b(ch|channel|mcs|slots?|mbps|m|sf|dh|ht|vht|he|bw|band|sample|run)\d*\b"


def power_roles(block: Block) -> tuple[str, ...]:
    """EIRP and ERP are results, unless they are all there is."""
    return CONDUCTED if any(column.role in CONDUCTED for column in block.columns) else POWERS


def settle_columns(block: Block) -> None:
    _settle_names(block)
    _settle_modules(block)
    _settle_results(block)
    _settle_chains(block)


def check_understood(block: Block) -> None:
    """Any figure might be one that raises the power."""

    def is_figure(cell: str) -> bool:
        return is_numeric(cell) or bool(
            chains_in(cell) or re.fullmatch(r"[x×] ?\d+|[\d.,]+ ?[a-zA-Z×]+", cell)
        )

    if unknown := [c for c in block.columns if not c.role and any(map(is_figure, block.cells(c)))]:
        raise not_understood(unknown, block.place)


def not_understood(columns: list[Column], place: str) -> InputError:
    labels = [quote(column.label) for column in columns]
    fix = (
        f"Say what it is with {columns[0].as_option('HEADING')}, where HEADING is one such as Power, "
        f"Tolerance or Chains, or leave it out with --ignore {labels[0]}."
    )
    return InputError(
        f"{brief_list(labels)}: the column holds figures, but is not understood", fix, place=place
    )


def _settle_modules(block: Block) -> None:
    """A model or an FCC ID that differs from row to row is that of a module within the product."""
    for column in block.columns:
        if column.role == "unused" and column.says("^(model|fcc id)") and len(set(block.cells(column))) > 1:
            block.columns[column.index] = replace(column, role="radio", quantity="module")


def _settle_names(block: Block) -> None:
    """Names also stand under "Frequency", an unknown heading, or the blank half of a merged one."""
    named = any(column.role in NAMES for column in block.columns)
    for column in (column for column in block.columns if column.role in ("frequency", "")):
        cells = block.cells(column)
        wordy = [c for c in cells if re.search(r"[^\W\d]{2}|^\D", re.sub(r"(?i)[kmg]hz|to", "", c))]
        wordy = [cell for cell in wordy if not is_numeric(cell) and not _VERDICT.fullmatch(fold(cell))]
        after_name = column.index and block.columns[column.index - 1].role in NAMES and not column.heading
        is_known = any(technologies_in(cell) or part_in(cell) for cell in wordy)
        if (column.role or after_name or is_known or not named) and 2 * len(wordy) > len(cells):
            block.columns[column.index] = replace(column, role="name", unit=None)
            named = True


def _settle_results(block: Block) -> None:
    roles, inputs = {column.role: column for column in block.columns}, power_roles(block)
    for column in block.columns:
        role, unit = column.role, column.unit
        has_unit = unit or column.pair or any(map(units_of, block.cells(column)))
        if role == "limit" and not has_unit:
            unit = (roles["density"].unit if "density" in roles else None) or "numeric"
        elif role == "result" and not any(map(is_numeric, block.cells(column))):
            role = "unused"
        elif role == "result" and "limit" not in roles:
            role = ""
        elif role in RESULTS and role not in inputs and not has_unit:
            role = "unused"
        elif role == "distance" and unit == "m" and not column.says("separ|evalu|expos|user|body"):
            is_alone = "field" in roles and "range" not in roles and not roles["field"].at_cm
            role = "range" if is_alone or (column.says("test") and "density" not in roles) else role
        block.columns[column.index] = replace(column, role=role, unit=unit if role not in UNREAD else None)


def _settle_chains(block: Block) -> None:
    """Powers whose headings differ by no more than a counter, as "P1" and "P2" do, are those of chains."""
    alike: dict[tuple[str, str, str | None], list[Column]] = {}
    for column in block.columns:
        if column.role in POWERS and column.role != "field" and not column.scope:
            words = " ".join(_COUNTER.sub("", column.quantity).split())
            alike.setdefault((column.role, words, column.unit), []).append(column)
    for columns in alike.values():
        from_zero = any(column.says(r"\bch ?0\b") for column in columns)
        if len(columns) > 1 and (from_zero or not columns[0].says(_ALTERNATIVES)):
            for number, column in enumerate(columns):
                block.columns[column.index] = replace(column, quantity=f"{column.quantity} chain {number}")
