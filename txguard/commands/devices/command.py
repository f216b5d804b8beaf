"""`txguard devices`."""

from typing import Annotated

from guard import load_device
from guard.files import bundled
from guard.files.text import read_text
from guard.files.toml import MAX_BYTES
from txguard.commands.shared import options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result
from txguard.render import terminal
from txguard.render.view import Grid, Section, View


@command
def devices(
    name: Annotated[str | None, Option("Print this device's file, to copy and edit.")] = None,
    *,
    json: options.Json = False,
) -> Result | int:
    """List the bundled devices, or print one."""
    if name and not json:
        for line in read_text(bundled.find("devices", name), MAX_BYTES).splitlines():
            terminal.say(line)
        return 0
    found = {key: load_device(key) for key in ([name] if name else bundled.bundled_names("devices"))}
    listed = {key: {"name": d.name, "radios": list(d.radios), "rules": d.rules} for key, d in found.items()}
    rows = [[key, device.name, ", ".join(device.rules)] for key, device in found.items()]
    grid = Grid(["Device", "Name", "Rules"], rows, (0, 1, 2))
    return Result(View("Devices", {"devices": listed}, sections=[Section("Devices", [grid])]))
