"""`txguard.worst_case`."""

from guard.compile.floors import fit_floors
from sim.logs.transmissions import write_transmissions
from sim.worstcase import study
from txguard.api import inputs
from txguard.api.arguments import checked
from txguard.api.inputs import DeviceLike, File, Names, Progress
from txguard.api.result import Result, curves_of, finished, records_of
from txguard.views.worst_case import view_of


class Attacked(Result):
    """The curves and the log are those of the worst trace."""

    def __init__(self, found: study.WorstCase) -> None:
        super().__init__(view_of(found))
        self.curves = curves_of(found.trace_audit)
        self.log = records_of(found.device, [found.trace])


@checked
def worst_case(
    device: DeviceLike,
    *,
    compare: bool = False,
    seed: int = 0,
    log: File | None = None,
    report: File | None = None,
    distance: float | None = None,
    rule: Names = None,
    strict: bool = False,
    progress: Progress = inputs.quietly,
) -> Attacked:
    """Find the sustainable duty cycles, and attack the guard."""
    log = inputs.path_of(log)
    inputs.check_outputs([log, inputs.path_of(report)], [inputs.file_of(device)])
    device = fit_floors(inputs.open_device(device, distance, rule))
    found = study.worst_case(device, inputs.whole(seed, "--seed"), compare, progress)
    if log:
        with write_transmissions(log, device) as write:
            write(found.trace)
    return finished(Attacked(found), report, strict)
