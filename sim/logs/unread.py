"""The columns of a log that were not read, and whether they may hold exposure that the others lack."""

from collections.abc import Collection, Iterable

from guard.budgets import brief_list
from sim.logs.sheets.cells import is_figure, quote
from sim.logs.sheets.sheet import Sheet

# There are more names for a count of repeats than a list can hold, so figures are in doubt unless known.
_HARMLESS = """
    id index no seq sequence counter fcnt line row sample unnamed date timestamp uptime utc note notes comment
    rssi snr lqi crc sf spreading bw bandwidth cr coding dr data datarate bitrate kbps mbps mcs phy ch channel
    len length size bytes payload port fport addr address mac eui deveui devaddr
    temp temperature humidity battery vbat voltage lat lon latitude longitude
    reflected refl reverse rev swr vswr freq frequency
"""
_WEIGHTY = """
    count repeats repeat retries attempts packets frames chains antennas
    gain eirp erp power distance duration airtime end stop period
"""


def unread_columns(sheet: Sheet, read: Collection[int]) -> list[int]:
    """But for the empty ones, and for a first with no name, in which pandas and R number the rows."""
    others = (index for index in range(len(sheet.names)) if index not in read)
    return [index for index in others if sheet.names[index] or (index and cells_of(sheet, index))]


def may_add(sheet: Sheet, index: int) -> bool:
    words = {*sheet.headings[index].words}
    if words.intersection(_WEIGHTY.split()):
        return True
    return words.isdisjoint(_HARMLESS.split()) and any(map(is_figure, cells_of(sheet, index)))


def cells_of(sheet: Sheet, index: int) -> set[str]:
    """What the column holds in the first rows."""
    return {cell.strip() for row in sheet.sample for cell in row.cells[index : index + 1]} - {""}


def not_read(sheet: Sheet, indexes: Iterable[int]) -> str:
    names = [quote(sheet.names[index]) if sheet.names[index] else str(index + 1) for index in indexes]
    return f"columns that were not read: {brief_list(names)}"
