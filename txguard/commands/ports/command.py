"""`txguard ports`."""

from hil.link.ports import plugged_in
from txguard.commands.shared.declare import command
from txguard.commands.shared.result import Result
from txguard.render.view import Grid, Section, View


@command
def ports() -> Result:
    """List the serial ports that are plugged in. None is opened."""
    found = plugged_in()
    rows = [[cell or "" for cell in port] for port in found]
    grid = Grid(["Port", "By serial number", "USB ID", "Description"], rows, (0, 1, 2, 3))
    view = View(
        "Serial ports",
        {"ports": [port._asdict() for port in found]},
        notes=[] if found else ["No serial port is plugged in. With no --port, `txguard hil` runs on stubs."],
        sections=[Section("Ports", [grid])] if found else [],
    )
    return Result(view)
