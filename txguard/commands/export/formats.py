"""A function for each format that `export` writes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from guard import Device
from guard.budgets import warnings_of
from guard.compile.boot import boot_warnings
from guard.device import DEFAULT
from guard.export import backoff, chips, targets
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from guard.export.caps import Caps, static_caps
from guard.files.output import open_output
from guard.rules.base import format_band
from hil.conform.vectors import write_vectors
from txguard.commands.shared import store
from txguard.commands.shared.grounds import grounded
from txguard.render.text import percent
from txguard.render.view import Block, Grid, Section, Verdict, View


class Job(NamedTuple):
    device: Device
    out: Path
    radios: Sequence[str]
    chains: int | None
    requests: int | None
    seed: int
    prefix: str


def _view(job: Job, facts: dict[str, Any], blocks: list[Block], warnings: Sequence[str] = ()) -> View:
    """What a format tells the user, once it has written `Job.out`."""
    sections, warnings = [Section("Export", blocks)], [*warnings_of(job.device), *warnings]
    return View(f"Export of {job.device.name}", facts, sections=sections, warnings=warnings)


def _tables(render: Callable[[Device], str], job: Job) -> View:
    device = job.device
    with open_output(job.out) as stream:
        stream.write(render(device))
    states = backoff.rows_by_state(device)
    cells = [
        [
            f"{key}, {state}" if len(states) > 1 else key,
            f"{100 * row.used:g}%",
            f"{row.db:g}",
            "waits" if row.power_dbm is None else f"{row.power_dbm:g}",
        ]
        for state, rows in states.items()
        for key, of_mode in rows.items()
        for row in of_mode
    ]
    has_table = any(
        state.table(radio) for state in device.states.values() for radio in device.radios.values()
    )
    no_table = "the device has no back-off table, so every row is full power. `txguard tune` finds them"
    modes = {key: [row._asdict() for row in of_mode] for key, of_mode in states[DEFAULT].items()}
    grid = Grid(["Mode", "From budget used", "dB lower", "dBm"], cells)
    note = "These tables are for a guard to follow. Alone, they hold no limit."
    return _view(job, {"modes": modes}, [grid, note], [] if has_table else [no_table])


def _caps(target: targets.Target, render: Callable[[Caps], str], job: Job) -> View:
    caps = static_caps(job.device, target, list(job.radios), job.chains)
    with open_output(job.out) as stream:
        stream.write(render(caps))
    facts = {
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
        [
            r.name,
            format_band(r.band_mhz),
            *(f"{own[r]:g} dBm" if r in own else "none" for own in caps.caps_dbm.values()),
        ]
        for r in target.ranges
    ]
    notes = ["The caps are the file's own static rows, rounded down."] if caps.from_table else []
    if caps.chains > 1:
        notes.append(f"Each cap is for one of {caps.chains} chains.")
    if caps.uncontrolled:
        notes.append(f"Counted at full power: {', '.join(caps.uncontrolled)}.")
    notes += [f"At 100% duty: {percent(peak)} of {rule}." for rule, peak in caps.peaks.items()]
    verdict = Verdict.not_proven("nothing was checked, as no rule of the device is one that a cap can hold")
    if caps.peaks:
        rule = max(caps.peaks, key=caps.peaks.__getitem__)
        peak = f"{percent(caps.peaks[rule])} of {rule}"
        verdict = Verdict(f"Within limits: with these caps, sending without pause reaches {peak}.", True)
    grid = Grid(["Range", "MHz", *caps.caps_dbm], cells, (0, 1))
    return grounded(replace(_view(job, facts, [grid, *notes], caps.warnings), verdict=verdict), job.device)


def _c(job: Job) -> View:
    source = DeviceSource(job.device)
    warnings = boot_warnings(job.device)
    facts = {"id": source.id, "files": write_folder(source, job.out, job.prefix, warnings)}
    notes = [*store.costs_text(job.device), "Its README.md shows how to build the guard and call it."]
    return _view(job, facts | {"store": store.costs_json(job.device)}, [*notes], warnings)


def _vectors(job: Job) -> View:
    source, requests = DeviceSource(job.device), job.requests or 10_000
    with open_output(job.out) as stream:
        write_vectors(source, stream, requests, job.seed)
    note = f"{requests:,} requests, with resets and faults between them. Its first lines give the format."
    return _view(job, {"id": source.id, "requests": requests, "seed": job.seed}, [note])


CAPS = {
    "iw-rtw89": partial(_caps, targets.RTW89, chips.iw_script),
    "iw-mt76": partial(_caps, targets.MT76, chips.iw_script),
    "esp-idf": partial(_caps, targets.ESP_IDF, chips.esp_header),
    "nrf70": partial(_caps, targets.NRF70, chips.nrf70_overlay),
    "nrf7002": partial(_caps, targets.NRF7002, chips.nrf70_overlay),
}
_TABLES = {"csv": partial(_tables, backoff.as_csv), "json": partial(_tables, backoff.as_json)}
FORMATS: dict[str, Callable[[Job], View]] = {**_TABLES, **CAPS, "c": _c, "vectors": _vectors}
