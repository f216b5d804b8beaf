"""The view of an imported log of uplinks."""

from dataclasses import asdict
from pathlib import Path

from guard.budgets import brief_list
from guard.units import US_PER_S, format_us
from sim.logs.sheets.calendar import UNIX
from sim.logs.uplinks.reader import Uplinks
from txguard.commands.import_capture.view import other_transmitters
from txguard.render.view import View


def view_of(uplinks: Uplinks, out: Path) -> View:
    count = len(uplinks.sent)
    [first], [last] = uplinks.sent.read(0, 1), uplinks.sent.read(count - 1, 1)
    span_us = int(last["start_us"] + last["duration_us"] - first["start_us"])
    mhz = sorted(hz / 1e6 for hz in uplinks.channels)
    since = f", from {UNIX.text(first['start_us'] / US_PER_S)}" if uplinks.has_dates else ""
    return View(
        title=f"Import of {uplinks.transmitter}",
        figures={
            "out": str(out),
            "networks": uplinks.networks,
            "transmitter": uplinks.transmitter,
            "uplinks": count,
            "airtime_us": uplinks.airtime_us,
            "span_us": span_us,
            "frequencies_mhz": mhz,
            "duplicates": uplinks.duplicates,
            "skipped": uplinks.skipped,
            "missing": uplinks.missing,
            "others": [asdict(other) for other in uplinks.others],
        },
        notes=[
            f"Wrote {out}: {count:,} frame{'s' * (count > 1)} of {uplinks.transmitter}, "
            f"on {brief_list(list(map(str, mhz)))} MHz.",
            f"On the air for {format_us(uplinks.airtime_us)} of {format_us(span_us)}{since}.",
            uplinks.left_out,
        ],
        sections=other_transmitters(uplinks.others, "Uplinks"),
        warnings=uplinks.warnings,
    )
