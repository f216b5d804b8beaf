"""The headings of a transmission file that are understood."""

from collections.abc import Sequence

from guard.errors import Assumption, InputError, suggest
from sim.logs.sheets.cells import heading, quote
from sim.logs.sheets.sheet import Sheet

HEADER_FIX = "Start with a row like time_s,radio,mode,power_dbm,duration_s, or name columns with --column."

# The whole names of each role. Of several columns with one role, that of the earliest name is read.
_NAMES = {
    "time": "time, timestamp, start, start time, datetime, date time, uptime, elapsed, elapsed time, "
    "time utc, timestamp utc",
    "duration": "duration, airtime, toa, time on air, air time, tx duration",
    "power": "power, tx power, txpower",
    "radio": "radio",
    "mode": "mode",
    "state": "state",
    "frequency": "frequency, freq, tx frequency, center frequency, centre frequency",
    "end": "end, end time, stop, stop time",
    "bytes": "bytes",
    # These may leave out the headers, so they can check a duration, but not give one.
    "size": "size, size bytes, length, length bytes, len, payload size, payload len, payload length, "
    "payload bytes",
    "sf": "sf, spreading factor",
    "bandwidth": "bandwidth, bw",
    "coding rate": "coding rate, cr",
    "preamble": "preamble",
    "bit rate": "bit rate, bit rate bps, bitrate",
    "counter": "seq, seq no, seqno, seq num, seqnum, sequence, sequence no, sequence number, fcnt, f cnt, "
    "fcntup, f cnt up, counter, frame counter, framecounter, no, index, row, line, unnamed 0",
    "label": "schedule step",
    # Numbers that add nothing to what was sent
    "aside": "id, date, rssi, snr, lqi, crc, dr, data rate, datarate, kbps, mbps, mcs, ch, channel, port, "
    "fport, address, mac, deveui, dev eui, devaddr, dev addr, temp, temp c, temperature, temperature c, "
    "humidity, battery, vbat, voltage, lat, lon, latitude, longitude",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split(", ")}
_LENGTHEN = {"duration", "end", "coding rate", "preamble"}  # so that to ignore one may lower the result
_MAKE_A_HEADER = {"time", "duration", "power", "radio", "mode", "state", "bytes"}


def header_score(cells: Sequence[str]) -> int:
    return len({_ROLE_OF.get(heading(cell).name) for cell in cells} & _MAKE_A_HEADER)


def check_renamed(names: Sequence[str]) -> None:
    for name in names:
        if heading(name).name not in _ROLE_OF:
            cause = f"{quote(name)} names nothing that a log holds"
            raise InputError(cause, suggest(heading(name).name, _ROLE_OF), place="--column")


def find_columns(sheet: Sheet) -> dict[str, list[int]]:
    """The columns of each role that the sheet has, the one to read first."""
    found: dict[str, list[int]] = {}
    for name, role in _ROLE_OF.items():
        for index in (index for index, column in enumerate(sheet.headings) if column.name == name):
            found.setdefault(role, []).append(index)
    if not sheet.names[0] and not sheet.headings[0].words and 0 not in sheet.ignored:
        found.setdefault("counter", []).append(0)  # pandas and R number the rows there
    for index in sorted(sheet.ignored):
        role = _ROLE_OF.get(heading(sheet.names[index]).name, "")
        if role in _LENGTHEN or (role == "power" and role in found):
            sheet.warnings.append(Assumption(f"{sheet.label(index)} gives the {role}, and is left out"))
    has_size = "bytes" in found and ("sf" in found or "bit rate" in found)
    for role in ("time",) if has_size else ("time", "duration"):
        if role not in found:
            fix = f"If another column gives it, say so with --column HEADING={role}."
            if found.keys() & {"time", "power", "duration"} == {"time", "power"}:
                fix += " A power-meter log needs `audit --samples`."
            elif role == "duration":
                fix += " Or give `bytes`, the whole packet's, with `sf` or `bit_rate`."
            raise sheet.error(f"there is no '{role}_s' column", fix)
    return found
