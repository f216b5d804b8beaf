"""The view of an imported capture."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from guard.budgets import brief_list
from guard.errors import Assumption
from guard.units import format_us
from sim.logs.capture.reader import Capture
from sim.logs.capture.transmitters import Transmitter
from txguard.render.view import Block, Grid, Section, View

_LISTED = 10
_5_GHZ_MHZ, _6_GHZ_MHZ = 3000, 5925


def view_of(capture: Capture, radio: str, out: Path, was_named: bool) -> View:
    """`was_named` says whether the user chose the transmitter."""
    frequencies_mhz = sorted(filter(None, {frame.frequency_mhz for frame in capture.frames}))
    channels = f"{brief_list(list(map(str, frequencies_mhz)))} MHz" if frequencies_mhz else "no known channel"
    powered = sum(frame.power_dbm is not None for frame in capture.frames)
    chosen = capture.transmitter + (", the busiest," if capture.others and not was_named else "")
    notes = [
        f"Wrote {out}: {len(capture.frames):,} transmissions of {chosen} as {radio}, on {channels}.",
        f"On the air for {format_us(capture.airtime_us)} of {format_us(capture.span_us)}, "
        f"which is {capture.airtime_us / capture.span_us:.2%}.",
    ]
    if unpowered := len(capture.frames) - powered:
        notes.append(f"{unpowered:,} have no TX power, and will count at the mode's power_dbm.")
    warnings = capture.verdict_warnings(was_named)
    if len({(f > _5_GHZ_MHZ, f > _6_GHZ_MHZ) for f in frequencies_mhz}) > 1:
        said = "The frames are in several bands, but the file gives all one mode."
        fix = "`audit` and `simulate --traffic` with the capture itself place each by its channel."
        warnings.append(Assumption(f"{said} {fix}"))
    return View(
        title=f"Import of {capture.transmitter}",
        figures={
            "out": str(out),
            "radio": radio,
            "transmitter": capture.transmitter,
            "frames": len(capture.frames),
            "frames_with_power": powered,
            "airtime_us": capture.airtime_us,
            "span_us": capture.span_us,
            "frequencies_mhz": frequencies_mhz,
            "untimed": capture.untimed,
            "others": [asdict(other) for other in capture.others],
        },
        notes=notes,
        sections=other_transmitters(capture.others, "Frames"),
        warnings=warnings,
    )


def other_transmitters(others: Sequence[Transmitter], counted: str) -> list[Section]:
    rows = [[other.address, f"{other.frames:,}", format_us(other.airtime_us)] for other in others[:_LISTED]]
    blocks: list[Block] = [Grid(["Other transmitter", counted, "Airtime"], rows)]
    if len(others) > _LISTED:
        blocks.append(f"And {len(others) - _LISTED:,} more; --json lists them all.")
    return [Section("Other transmitters", blocks)] if others else []
