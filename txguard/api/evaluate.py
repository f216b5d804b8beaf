"""`txguard.evaluate`."""

from guard import evaluation
from txguard.api import inputs
from txguard.api.arguments import checked
from txguard.api.inputs import DeviceLike, File, Names
from txguard.api.result import Result, finished
from txguard.views.evaluation import view_of

MAX_CASES = 50_000  # modes, times states, times rules: each gets its own figures in the result


@checked
def evaluate(
    device: DeviceLike,
    *,
    report: File | None = None,
    distance: float | None = None,
    rule: Names = None,
    strict: bool = False,
) -> Result:
    """Do the static calculation of an exposure filing. `distance` is in cm."""
    inputs.check_outputs([inputs.path_of(report)], [inputs.file_of(device)])
    opened = inputs.open_device(device, distance, rule, MAX_CASES)
    return finished(Result(view_of(evaluation.evaluate(opened))), report, strict)
