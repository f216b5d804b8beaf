"""How long flash lasts under the store of firmware/txguard_flash.c."""

import math

PAGE_BYTES = 4096
ERASES = 10_000  # that each page is rated for

_HEADER_BYTES = 16  # and the least that a row has
_DAYS_PER_YEAR = 365.25


def life_days(
    record_bytes: int,
    writes_per_day: float,
    pages: int = 2,
    page_bytes: int = PAGE_BYTES,
    erases: int = ERASES,
    write_bytes: int = 1,
) -> float:
    """Until a page has been erased that often. It is 0 if a record does not fit half of the pages."""
    row_bytes = max(write_bytes, _HEADER_BYTES)
    if page_bytes == row_bytes:  # such pages go in pairs
        pages, page_bytes = pages // 2, 2 * page_bytes
    entry_bytes = row_bytes * (1 + math.ceil((_HEADER_BYTES + record_bytes) / row_bytes))  # with its mark
    half, span = pages // 2, math.ceil(entry_bytes / page_bytes)
    if span > half:
        return 0
    spanning = half // span + (pages - half) // span  # no entry crosses the middle
    writes_a_lap = pages * (page_bytes // entry_bytes) if span == 1 else spanning
    return erases * writes_a_lap / writes_per_day if writes_per_day else math.inf


def format_life(days: float) -> str:
    """Rounded down."""
    if days >= 100 * _DAYS_PER_YEAR:
        return "over 100 years"
    amount, unit = (days / _DAYS_PER_YEAR, "years") if days >= _DAYS_PER_YEAR else (days, "days")
    return f"{math.floor(10 * amount) / 10:.1f} {unit}"
