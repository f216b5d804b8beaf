"""A function for each format that `export` writes."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from guard import Device, InputError
from guard.compile.boot import boot_warnings
from guard.device import DEFAULT
from guard.export import backoff, chips, targets
from guard.export.caps import Caps, static_caps
from guard.files.output import open_output
from guard.rules.base import format_band
from txguard.commands.shared import store
from txguard.render.text import percent
from txguard.render.view import Grid, Verdict


class Job(NamedTuple):
    device: Device
    out: Path
    radios: Sequence[str]
    chains: int | None
    requests: int | None
    seed: int
    prefix: str


class Written(NamedTuple):
    """What a format tells the user, once it has written `Job.out`."""

    facts: dict[str, Any]  # for --json
    grid: Grid | None
    notes: list[str]
    warnings: list[str]
    verdict: Verdict | None = None


def _tables(render: Callable[[Device], str], job: Job) -> Written:
    _refuse_chip_options(job)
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
    warnings = []
    if not any(state.table(radio) for state in device.states.values() for radio in device.radios.values()):
        warnings.append(
            "the device has no back-off table, so every row is full power. `txguard tune` finds them"
        )
    return Written(
        {"modes": {key: [row._asdict() for row in of_mode] for key, of_mode in states[DEFAULT].items()}},
        Grid(["Mode", "From budget used", "dB lower", "dBm"], cells),
        ["These tables are for a guard to follow. Alone, they hold no limit."],
        warnings,
    )


def _caps(target: targets.Target, render: Callable[[Caps], str], job: Job) -> Written:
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
    return Written(facts, grid, notes, caps.warnings, verdict)


def _c(job: Job) -> Written:
    from guard.export.c.device_source import DeviceSource
    from guard.export.c.folder import write_folder

    _refuse_chip_options(job)
    source = DeviceSource(job.device)
    warnings = boot_warnings(job.device)
    facts = {"id": source.id, "files": write_folder(source, job.out, job.prefix, warnings)}
    notes = [*store.costs_text(job.device), "Its README.md shows how to build the guard and call it."]
    return Written(facts | {"store": store.costs_json(job.device)}, None, notes, warnings)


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
    "nrf7002": partial(_caps, targets.NRF7002, chips.nrf70_overlay),
    "c": _c,
    "vectors": _vectors,
}
