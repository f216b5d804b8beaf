"""`txguard export`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from guard import Device, InputError
from guard.budgets import warnings_of
from guard.errors import suggest
from guard.export import backoff, chips, targets
from guard.export.caps import Caps, static_caps
from guard.formats.output import open_output
from guard.rules.base import format_band
from txguard import terminal
from txguard.cli import options
from txguard.views import exposure as summary


class Job(NamedTuple):
    device: Device
    out: Path
    radios: list[str]
    chains: int | None
    requests: int | None
    seed: int


class Written(NamedTuple):
    """What a format tells the user, once it has written `Job.out`."""

    facts: dict[str, Any]  # for --json
    grid: summary.Grid | None
    notes: list[str]
    warnings: list[str]


def _tables(render: Callable[[Device], str], job: Job) -> Written:
    _refuse_chip_options(job)
    device = job.device
    with open_output(job.out) as stream:
        stream.write(render(device))
    rows = backoff.rows_by_mode(device)
    cells = [
        [
            key,
            f"{100 * row.used:g}%",
            f"{row.db:g}",
            "waits" if row.power_dbm is None else f"{row.power_dbm:g}",
        ]
        for key, of_mode in rows.items()
        for row in of_mode
    ]
    warnings = []
    if not any(radio.backoff for radio in device.radios.values()):
        warnings.append(
            "the device has no back-off table, so every row is full power. `txguard tune` finds them"
        )
    return Written(
        {"modes": {key: [row._asdict() for row in of_mode] for key, of_mode in rows.items()}},
        summary.Grid(["Mode", "From budget used", "dB lower", "dBm"], cells),
        ["These tables are for a guard to follow. Alone, they hold no limit."],
        warnings,
    )


def _caps(target: targets.Target, render: Callable[[Caps], str], job: Job) -> Written:
    caps = static_caps(job.device, target, job.radios, job.chains)
    with open_output(job.out) as stream:
        stream.write(render(caps))
    facts = {
        "compliant": True,
        "from_table": caps.from_table,
        "chains": caps.chains,
        "rules": {rule: {"peak": peak} for rule, peak in caps.peaks.items()},
        "radios": {
            radio: [{"range": r.name, "band_mhz": r.band_mhz, "cap_dbm": dbm} for r, dbm in caps_dbm.items()]
            for radio, caps_dbm in caps.caps_dbm.items()
        },
        "at_full_power": caps.uncontrolled,
    }
    cells = [
        [r.name, format_band(r.band_mhz), *(f"{caps_dbm[r]:g} dBm" for caps_dbm in caps.caps_dbm.values())]
        for r in target.ranges
    ]
    notes = ["The caps are the file's own static rows, rounded down."] if caps.from_table else []
    if caps.chains > 1:
        notes.append(f"Each cap is for one of {caps.chains} chains.")
    if caps.uncontrolled:
        notes.append(f"Counted at full power: {', '.join(caps.uncontrolled)}.")
    notes += [f"At 100% duty: {summary.percent(peak)} of {rule}." for rule, peak in caps.peaks.items()]
    return Written(facts, summary.Grid(["Range", "MHz", *caps.caps_dbm], cells, (0, 1)), notes, caps.warnings)


def _c(job: Job) -> Written:
    from guard.export.c.device_source import DeviceSource
    from guard.export.c.folder import write_folder

    _refuse_chip_options(job)
    source = DeviceSource(job.device)
    facts = {"id": source.id, "files": write_folder(source, job.out)}
    return Written(facts, None, ["Its README.md shows how to call the guard, and how to run it in QEMU."], [])


def _vectors(job: Job) -> Written:
    from guard.export.c.device_source import DeviceSource
    from hil.conform.vectors import write_vectors

    _refuse_chip_options(job)
    source, requests = DeviceSource(job.device), job.requests or 10_000
    with open_output(job.out) as stream:
        write_vectors(source, stream, requests, job.seed)
    notes = [f"{requests:,} requests, with resets and faults between them. Its first lines give the format."]
    return Written({"id": source.id, "requests": requests, "seed": job.seed}, None, notes, [])


def _refuse_chip_options(job: Job) -> None:
    for flag, given in (("--radio", job.radios), ("--chains", job.chains)):
        if given:
            raise InputError("applies only to the static caps of a chip", "Leave it out.", place=flag)


FORMATS: dict[str, Callable[[Job], Written]] = {
    "csv": partial(_tables, backoff.as_csv),
    "json": partial(_tables, backoff.as_json),
    "iw-rtw89": partial(_caps, targets.RTW89, chips.iw_script),
    "iw-mt76": partial(_caps, targets.MT76, chips.iw_script),
    "esp-idf": partial(_caps, targets.ESP_IDF, chips.esp_header),
    "nrf70": partial(_caps, targets.NRF70, chips.nrf70_overlay),
    "c": _c,
    "vectors": _vectors,
}


def export(
    device_name: options.DeviceName,
    format_name: Annotated[str, typer.Option("--format", metavar="F", help=f"{', '.join(FORMATS)}.")],
    out: Annotated[Path, typer.Option("--out", metavar="PATH", help="Where to write.")],
    radios: Annotated[
        list[str] | None,
        typer.Option(
            "--radio",
            metavar="R",
            help="Cap only this radio; the others count at full power. Repeat for more.",
        ),
    ] = None,
    chains: Annotated[
        int | None, typer.Option(min=1, max=16, metavar="N", help="Share each cap among N transmit chains.")
    ] = None,
    requests: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Write N requests as vectors. Default: 10,000.")
    ] = None,
    seed: options.Seed = 0,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Write back-off tables, C code, test vectors or static caps."""
    if format_name not in FORMATS:
        raise InputError(f"unknown format '{format_name}'", suggest(format_name, FORMATS), place="--format")
    if (requests or seed) and format_name != "vectors":
        flag = "--requests" if requests else "--seed"
        raise InputError("applies only to --format vectors", "Leave it out.", place=flag)
    if format_name != "c":  # which writes a folder
        options.check_outputs([out], [device_name])
    device = options.open_device(device_name, distance_cm, rules)
    written = FORMATS[format_name](Job(device, out, radios or [], chains, requests, seed))
    warnings = warnings_of(device) + written.warnings
    if as_json:
        found = {"device": device.name, "format": format_name, "out": str(out)}
        terminal.print_json(found | written.facts | {"warnings": warnings})
        return
    terminal.say(f"{device.name}: wrote {out} as {format_name}.")
    if written.grid:
        terminal.table(*written.grid)
        terminal.say()
    for note in written.notes:
        terminal.say(note)
    terminal.warn(warnings)
