"""`txguard rules` and `txguard devices`."""

from typing import Annotated

import typer

from guard import InputError, load_device
from guard.errors import suggest
from guard.files import bundled
from guard.files.text import read_text
from guard.files.toml import MAX_BYTES
from guard.rules import RULES
from txguard import terminal
from txguard.cli.options import Json, finish
from txguard.view import Block, Grid, Section, View


def rules(
    name: Annotated[str | None, typer.Argument(help="Show this rule's formula and limits.")] = None,
    as_json: Json = False,
) -> None:
    """List the rules and their sources, or show one."""
    if name and name not in RULES:
        raise InputError(f"unknown rule '{name}'", suggest(name, RULES))
    shown = [RULES[name]] if name else list(RULES.values())
    keys = ("title", "clause", "windows", "evidence", "caveat", "formula")
    figures = {r.name: {key: getattr(r, key) for key in keys} | {"table": r.table()} for r in shown}
    rows = [[r.name, r.clause, r.windows, "; ".join(filter(None, (r.evidence, r.caveat)))] for r in shown]
    blocks: list[Block] = [Grid(["Rule", "Clause", "Windows", "Checked against"], rows, (0, 1, 2, 3))]
    if name:
        blocks = [f"{shown[0].title}.", *blocks, shown[0].formula]
        if table := shown[0].table():
            blocks.append(Grid(table[0], table[1:], tuple(range(len(table[0])))))
    finish(View("Rules", {"rules": figures}, sections=[Section("Rules", blocks)]), as_json)


def devices(
    name: Annotated[str | None, typer.Argument(help="Print this device's file, to copy and edit.")] = None,
    as_json: Json = False,
) -> None:
    """List the bundled devices, or print one."""
    if name and not as_json:
        for line in read_text(bundled.find("devices", name), MAX_BYTES).splitlines():
            terminal.say(line)
        return
    found = {key: load_device(key) for key in ([name] if name else bundled.bundled_names("devices"))}
    listed = {key: {"name": d.name, "radios": list(d.radios), "rules": d.rules} for key, d in found.items()}
    rows = [[key, device.name, ", ".join(device.rules)] for key, device in found.items()]
    grid = Grid(["Device", "Name", "Rules"], rows, (0, 1, 2))
    finish(View("Devices", {"devices": listed}, sections=[Section("Devices", [grid])]), as_json)
