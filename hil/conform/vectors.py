"""The vector file: seeded calls with the answers that any port must give."""

from typing import TextIO

from guard.budgets import budgets_of
from guard.export.c.device_source import DeviceSource
from guard.export.c.names import quoted
from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.policy.constants import NEVER
from hil.conform.calls import CALLS, LINK_ONLY, Recorder, meanings
from hil.conform.exercise import exercise


def write_vectors(source: DeviceSource, stream: TextIO, requests: int, seed: int = 0) -> None:
    stream.writelines(f"# {line}".rstrip() + "\n" for line in _legend(source, requests, seed))
    exercise(Recorder(source.device, lambda call: stream.write(call.line() + "\n")), requests, seed)


def _legend(source: DeviceSource, requests: int, seed: int) -> list[str]:
    device = source.device
    forms = {name: f"{name} {arguments} = {results}".rstrip() for name, (arguments, results) in CALLS.items()}
    forms |= {"write": "write bank hex =", "read": "read bank = hex"}
    for name in LINK_ONLY:
        del forms[name]
    numbered = meanings(device) | {
        "culprit, of cause 1": [budget.label for budget in budgets_of(device)],
        "culprit, of causes 2 and 10": list(device.radios),
    }
    return [
        f"txguard vectors, format 2: {quoted(device.name)}, id {source.id}, {requests} requests, seed {seed}",
        "One call a line, in order. Its results follow the = sign.",
        *(f"  {form}" for form in forms.values()),
        "`boot` loses all but the two banks. `write` and `read` set and check a bank, which may be empty.",
        "Until the next boot, bit n of `fail`'s mask fails the guard's nth write, leaving keep_bytes of it.",
        "`stop` is txg_must_stop, which has a bit for each radio. `turns` is txg_take_turns.",
        f"Powers are in 0.01 dBm: {FULL_POWER} is the mode's own, {NO_POWER} none. {NEVER} is never.",
        *(
            f"{key}: " + ", ".join(f"{index} {quoted(name)}" for index, name in enumerate(names))
            for key, names in numbered.items()
        ),
    ]
