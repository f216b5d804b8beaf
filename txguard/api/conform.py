"""What `txguard conform` does."""

from guard.compile.floors import fit_floors
from guard.export.c.device_source import DeviceSource
from hil.conform import run
from hil.conform.link import open_link
from txguard.api import inputs
from txguard.api.inputs import Names, Progress
from txguard.view import View
from txguard.views.conform import view_of


def conform_board(
    device_name: str,
    port: str,
    baud: int,
    requests: int | None,
    cases: list[str],
    seed: int,
    distance: float | None,
    rule: Names,
    progress: Progress,
) -> View:
    """Raises LinkError if the board does not answer."""
    device = fit_floors(inputs.open_device(device_name, distance, rule))
    source, only = DeviceSource(device), run.case_names(device, cases)
    with open_link(port, baud) as link:
        return view_of(device, port, run.conform(source, link, requests, seed, only, progress))
