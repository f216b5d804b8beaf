"""The view of a conformance run."""

from typing import Any

from guard import Device
from hil.conform.calls import spell
from hil.conform.checker import Case, Difference
from hil.conform.run import Conformance
from txguard.commands.shared import exposure
from txguard.commands.shared.grounds import grounded
from txguard.render.columns import Column, grid_of, json_of
from txguard.render.text import percent
from txguard.render.view import Block, Grid, Section, Verdict, View

_COUNTS = "requests", "resets", "wraps", "differences"
_CASE: list[Column[Case]] = [
    Column("", "Case", value=lambda case: case.name + " *" * case.head_start),
    *(Column[Case](key, key.capitalize(), "{:,}") for key in _COUNTS),
    Column("peak", "Peak", percent, lambda case: case.audit and case.audit.peak),
    Column("head_start"),
]


def view_of(device: Device, port: str, result: Conformance) -> View:
    blocks: list[Block] = [grid_of(_CASE, result.cases)]
    if any(case.head_start for case in result.cases):
        blocks.append("* Too few requests to spend the budget, so resets spent it and the peak is low.")
    sections = [Section("Cases", blocks)]
    first = next(((case.name, own) for case in result.cases if (own := case.first_difference)), None)
    if first:
        sections.append(Section("First difference", _difference(device, *first)))
    view = View(
        title=f"Conformance of {device.name}",
        figures={"device": device.name, "port": port, **_figures(result, first)},
        verdict=_verdict(result),
        notes=[f'{device.name}: on "{result.board}" at {port}.'],
        sections=sections,
        warnings=[f"{result.resent_frames:,} frames had to be sent again"] if result.resent_frames else [],
    )
    return grounded(view, device)


def _verdict(result: Conformance) -> Verdict:
    said = []
    if over := [case.audit for case in result.cases if case.audit and not case.audit.compliant]:
        said.append(exposure.verdict_of(max(over, key=lambda audit: audit.peak)).text)
    if not result.agrees:
        said.append("DOES NOT CONFORM: the board and Python differ.")
    requests = sum(case.requests for case in result.cases)
    text = " ".join(said) or f"Conforms: the board and Python agree on all {requests:,} requests."
    return Verdict(text, result.compliant, met=result.agrees)


def _difference(device: Device, case: str, difference: Difference) -> list[Block]:
    arguments = ", ".join(f"{key} {spell(device, key, value)}" for key, value in difference.arguments.items())
    rows = []
    for key, value in difference.python.items():
        found = difference.board[key]
        note = "" if found == value else "differs"
        rows.append([key, spell(device, key, value), spell(device, key, found), note])
    return [
        f"First difference: {case}, call {difference.number:,}: {difference.call}({arguments})",
        Grid(["Field", "Python", "Board", ""], rows),
    ]


def _figures(result: Conformance, first: tuple[str, Difference] | None) -> dict[str, Any]:
    audits = [case.audit for case in result.cases if case.audit]
    return {
        "board": result.board,
        "passed": result.agrees and result.compliant,
        **{key: sum(getattr(case, key) for case in result.cases) for key in _COUNTS},
        "first_difference": first and {"case": first[0], **first[1]._asdict()},
        "rules": {
            rule: {"peak": max(audit.rules[rule].peak for audit in audits)}
            for rule in (audits[0].rules if audits else ())
        },
        "cases": {case.name: json_of(_CASE, case) for case in result.cases},
        "resent_frames": result.resent_frames,
    }
