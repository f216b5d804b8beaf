"""`txguard evaluate`."""

import txguard
from txguard.cli import options


def evaluate(
    device_name: options.DeviceName,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Do the static calculation of an exposure filing. Is a guard needed, and at what distance?"""
    options.finish(
        txguard.evaluate(device_name, report=report, distance=distance_cm, rule=rules, strict=strict).view,
        as_json,
    )
