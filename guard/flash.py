"""How long flash lasts under the store of firmware/txguard_flash.c."""

import math

PAGE_BYTES = 4096
ERASES = 10_000  # that each page is rated for

_ROW_BYTES = 16
_DAYS_PER_YEAR = 365.25


def life_days(
    record_bytes: int,
    writes_per_day: float,
    pages: int = 2,
    page_bytes: int = PAGE_BYTES,
    erases: int = ERASES,
) -> float:
    """Until each page has been erased that often. It is 0 if a record does not fit a page."""
    rows = 2 + math.ceil(record_bytes / _ROW_BYTES)  # a mark and a header come first
    writes = pages * erases * (page_bytes // (rows * _ROW_BYTES))
    return writes / writes_per_day if writes_per_day else math.inf


def format_life(days: float) -> str:
    """Rounded down."""
    if days >= 100 * _DAYS_PER_YEAR:
        return "over 100 years"
    amount, unit = (days / _DAYS_PER_YEAR, "years") if days >= _DAYS_PER_YEAR else (days, "days")
    return f"{math.floor(10 * amount) / 10:.1f} {unit}"
