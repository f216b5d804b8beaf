"""`txguard worst-case`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from guard.compile.floors import fit_floors
from sim.logs.transmissions import write_transmissions
from sim.worstcase import study
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Audited, finished, records_of
from txguard.commands.worst_case.view import view_of


@command
def worst_case(
    device: options.DeviceName,
    *,
    compare: Annotated[bool, Option("Put models of five other limiters through the same attacks.")] = False,
    seed: options.Seed = 0,
    log: Annotated[
        Path | None, Option("Write the worst trace, to audit or replay.", "F.csv", safer="either")
    ] = None,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    progress: inputs.Progress = inputs.quietly,
) -> Audited:
    """Find the sustainable duty cycles, and attack the guard.

    The attacks are patterns of requests, run in simulation and judged by the exact audit.
    """
    inputs.check_outputs([log, report], [inputs.file_of(device)])
    device = fit_floors(inputs.open_device(device, distance, rule))
    found = study.worst_case(device, seed, compare, progress)
    if log:
        with write_transmissions(log, device) as write:
            write(found.trace)
    result = Audited(view_of(found), found.trace_audit, partial(records_of, device, [found.trace]))
    return finished(result, report, strict)
