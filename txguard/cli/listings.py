"""`txguard rules` and `txguard devices`."""

from typing import Annotated

import typer

from guard import load_device
from guard.files import bundled
from guard.formats.text import read_text
from guard.formats.toml import MAX_BYTES
from guard.rules import RULES
from txguard import terminal
from txguard.cli.options import Json


def rules(as_json: Json = False) -> None:
    """List the rules, their clauses, windows and sources."""
    if as_json:
        keys = ("clause", "windows", "evidence", "caveat", "formula")
        terminal.print_json(
            {"rules": {name: {key: getattr(r, key) for key in keys} for name, r in RULES.items()}}
        )
        return
    rows = [
        [r.name, r.clause, r.windows, "; ".join(filter(None, (r.evidence, r.caveat)))] for r in RULES.values()
    ]
    terminal.table(["Rule", "Clause", "Windows", "Checked against"], rows, text_columns=range(4))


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
    if as_json:
        listed = {
            key: {"name": d.name, "radios": list(d.radios), "rules": d.rules} for key, d in found.items()
        }
        terminal.print_json({"devices": listed})
        return
    rows = [[key, device.name, ", ".join(device.rules)] for key, device in found.items()]
    terminal.table(["Device", "Name", "Rules"], rows, text_columns=range(3))
