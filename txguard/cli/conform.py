"""`txguard conform`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from guard import Device
from txguard import terminal
from txguard.cli import options
from txguard.views import exposure as summary

if TYPE_CHECKING:
    from hil.conform.run import Case, Conformance


def conform(
    device_name: options.DeviceName,
    port: Annotated[
        str, typer.Option("--port", metavar="URL", help="A device name, usb://SERIAL or a pyserial URL.")
    ],
    baud: Annotated[
        int, typer.Option(min=1200, max=12_000_000, metavar="N", help="The line's speed.")
    ] = 115_200,
    requests: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most requests of each case. Default: 2,000.")
    ] = None,
    cases: Annotated[
        list[str] | None, typer.Option("--case", metavar="NAME", help="Run only this case. Repeat for more.")
    ] = None,
    seed: options.Seed = 0,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Compare the guard on a board with Python's, under attack.

    The board runs the reference firmware from `txguard export --format c`. Its store is overwritten.
    """
    from guard.export.c.device_source import DeviceSource
    from hil.conform import run
    from hil.conform.link import open_link
    from hil.errors import LinkError

    device = options.open_device(device_name, distance_cm, rules)
    source, only = DeviceSource(device), run.case_names(device, cases or ())
    try:
        with open_link(port, baud) as link, terminal.progress() as update:
            result = run.conform(source, link, requests, seed, only, update)
    except LinkError as error:
        terminal.error(error)
        raise typer.Exit(3) from None
    if as_json:
        terminal.print_json({"device": device.name, "port": port, **_as_json(result)})
    else:
        terminal.say(f'{device.name}: on "{result.board}" at {port}.')
        _show(device, result)
    raise typer.Exit(0 if result.agrees and result.compliant else 1)


def _as_json(result: Conformance) -> dict[str, Any]:
    counts = "requests", "resets", "wraps", "differences"
    audits = [case.audit for case in result.cases if case.audit]
    return {
        "board": result.board,
        "passed": result.agrees and result.compliant,
        "compliant": result.compliant,
        **{key: sum(getattr(case, key) for case in result.cases) for key in counts},
        "first_difference": next(
            ({"case": c.name, **c.first_difference._asdict()} for c in result.cases if c.first_difference),
            None,
        ),
        "rules": {
            rule: {"peak": max(audit.rules[rule].peak for audit in audits)}
            for rule in (audits[0].rules if audits else ())
        },
        "cases": {
            case.name: {key: getattr(case, key) for key in counts}
            | {"peak": case.audit and case.audit.peak, "head_start": case.head_start}
            for case in result.cases
        },
        "resent_frames": result.resent_frames,
    }


def _show(device: Device, result: Conformance) -> None:
    rows = [
        [
            case.name + " *" * case.head_start,
            *(f"{count:,}" for count in (case.requests, case.resets, case.wraps, case.differences)),
            summary.percent(case.audit.peak) if case.audit else "",
        ]
        for case in result.cases
    ]
    terminal.table(["Case", "Requests", "Resets", "Wraps", "Differences", "Peak"], rows)
    if any(case.head_start for case in result.cases):
        terminal.say()
        terminal.say("* Too few requests to spend the budget, so resets spent it and the peak is low.")
    if result.resent_frames:
        terminal.warn([f"{result.resent_frames:,} frames had to be sent again"])
    if failed := next((case for case in result.cases if case.first_difference), None):
        _show_difference(device, failed)
    if over := [case.audit for case in result.cases if case.audit and not case.audit.compliant]:
        terminal.verdict(False, summary.verdict_of(max(over, key=lambda audit: audit.peak)))
    if not result.agrees:
        terminal.verdict(False, "DOES NOT CONFORM: the board and Python differ.")
    elif result.compliant:
        requests = sum(case.requests for case in result.cases)
        terminal.verdict(True, f"Conforms: the board and Python agree on all {requests:,} requests.")


def _show_difference(device: Device, case: Case) -> None:
    from hil.conform.calls import spell

    difference = case.first_difference
    assert difference
    arguments = ", ".join(f"{key} {spell(device, key, value)}" for key, value in difference.arguments.items())
    terminal.say()
    terminal.say(f"First difference: {case.name}, call {difference.number:,}: {difference.call}({arguments})")
    rows = []
    for key, value in difference.python.items():
        found = difference.board[key]
        note = "" if found == value else "differs"
        rows.append([key, spell(device, key, value), spell(device, key, found), note])
    terminal.table(["Field", "Python", "Board", ""], rows)
