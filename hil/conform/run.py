"""A conformance run: the handshake, then each case from an empty store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from guard import Device, InputError
from guard.audit import audit
from guard.export.c.device_source import DeviceSource
from hil.conform.calls import Recorder
from hil.conform.checker import Case, Checker
from hil.conform.exercise import exercise
from hil.conform.frames import PROTOCOL
from hil.conform.link import Link
from hil.conform.target import RecordedTarget
from sim.worstcase.aim import aim_at
from sim.worstcase.attacks import attacks_on, requests_to_fill, run_attack

MIXED = "mixed-calls"  # the calls of a vector file, after the attacks

_REQUESTS = 2000
_NEAR_ENOUGH = 80_000  # requests
MIXED_REQUESTS = 10_000
_MAX_MIXED = 100_000  # unlike an attack, it has no end of its own


@dataclass(frozen=True)
class Conformance:
    board: str
    cases: list[Case]
    resent_frames: int

    @property
    def agrees(self) -> bool:
        return not any(case.differences for case in self.cases)

    @property
    def compliant(self) -> bool:
        return all(case.audit.compliant for case in self.cases if case.audit)


def case_names(device: Device) -> list[str]:
    return [*(attack.name for attack in attacks_on(device)), MIXED]


def conform(
    source: DeviceSource,
    link: Link,
    requests: int | None = None,
    seed: int = 0,
    only: Sequence[str] = (),
    progress: Callable[[str, int, int], None] = lambda name, done, total: None,
) -> Conformance:
    """Each case makes at most `requests`. This overwrites the board's store.

    By default an attack makes 2,000, but saturation goes on to the limit if that is near enough.

    Raises InputError if the board was built for another device, and LinkError if the link fails.
    """
    device = source.device
    board = _shake_hands(source, link)
    attacks = {attack.name: attack for attack in attacks_on(device)}
    to_fill = requests_to_fill(device)
    cases = [Case(name) for name in only or case_names(device)]
    for done, case in enumerate(cases):
        progress(name := case.name, done, len(cases))
        checker, most = Checker(device, link, case), requests or _REQUESTS
        if name == MIXED:
            most = min(requests or MIXED_REQUESTS, _MAX_MIXED)
            exercise(Recorder(device, checker.add), most, seed, on_link=True)
            checker.flush()
            continue
        case.head_start = most < 3 * to_fill
        if name == "saturation" and not requests and (to_limit := _requests_to_limit(device)) <= _NEAR_ENOUGH:
            most, case.head_start = most + to_limit, False
        target = RecordedTarget(device, checker)
        sent = run_attack(attacks[name], device, target, seed, most, case.head_start).sent
        checker.flush()
        case.audit = audit(device, [checker.as_the_board_granted(sent)])
    return Conformance(board, cases, link.resent)


def _requests_to_limit(device: Device) -> int:
    """What floors have set aside is spent only by sending for a whole window."""
    if all(state.apply(mode).floor_dbm is None for state in device.states.values() for mode in device.modes):
        return requests_to_fill(device) * 3 // 2  # which leaves out the light radios
    aim = aim_at(device)
    return sum(aim.window_us // stream.duration_us + 1 for stream in aim.everyone)


def _shake_hands(source: DeviceSource, link: Link) -> str:
    protocol, device_id, board = link.hello()
    fix = "Export this device with --format c, and build the firmware again."
    if protocol != PROTOCOL:
        age = "an older" if protocol < PROTOCOL else "a newer"
        cause = f"the board's firmware is from {age} txguard, with protocol {protocol} and not {PROTOCOL}"
        raise InputError(cause, fix, place=link.url)
    if device_id != source.id:
        cause = f"the board was built from another device file: its id is {device_id}, not {source.id}"
        raise InputError(cause, fix, source.device.file, link.url)
    return board
