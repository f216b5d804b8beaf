"""`txguard evaluate`."""

from guard import evaluation
from txguard.commands.evaluate.view import view_of
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import command
from txguard.commands.shared.result import Result, finished

MAX_CASES = 50_000  # modes, times states, times rules: each gets its own figures in the result


@command
def evaluate(
    device: options.DeviceName,
    *,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
) -> Result:
    """Do the static calculation of an exposure filing. Is a guard needed, and at what distance?"""
    inputs.check_outputs([report], [inputs.file_of(device)])
    opened = inputs.open_device(device, distance, rule, MAX_CASES)
    return finished(Result(view_of(evaluation.evaluate(opened))), report, strict)
