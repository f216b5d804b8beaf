"""What became of each radio's requests, and how long it starved. Free of I/O, so it serves a bench too."""

from dataclasses import dataclass, field

from guard import Decision, Device
from guard.budgets import budgets_of
from guard.units import US_PER_S

_STARVED_US = 950_000  # of a second: one stray burst does not keep a link alive


@dataclass(slots=True)
class Counts:
    """Of one radio. A request counts once in each, however often it has to ask."""

    requests: int = 0
    granted: int = 0  # backed off or not
    backed_off: int = 0
    deferred: int = 0  # waited for budget
    yielded: int = 0  # waited for a radio of its exclusive group, or for its gap
    rejected: int = 0
    rejections: set[str] = field(default_factory=set)  # the first few reasons
    stopped: int = 0  # on the air, by a change of state
    longest_starved_s: int = 0


def exposure_rules(device: Device) -> set[str]:
    return {budget.rule for budget in budgets_of(device) if not budget.is_airtime}


def is_for_exposure(refusal: Decision, rules: set[str]) -> bool:
    """Whether it is for a table, or for one of these rules' budget, which the store may also hold back.

    A duty cycle is meant to silence a radio, so waiting for airtime is no starvation.
    """
    if refusal.cause == "budget":
        return refusal.reason.partition(": ")[0] in rules
    return refusal.cause == "table" or (refusal.cause == "store" and bool(rules))


class Starvation:
    """The longest run of whole seconds, counted from `start_us`, that were each over 95% waiting."""

    def __init__(self, start_us: int = 0) -> None:
        self.longest_s = 0
        self._start_us = start_us
        self._second = self._waited_us = 0  # the latest second with a wait in it
        self._run_from = self._run_until = 0  # in seconds

    def add(self, from_us: int, until_us: int) -> None:
        """Waits come in order of time, and do not overlap."""
        first, head_us = divmod(from_us - self._start_us, US_PER_S)
        last, tail_us = divmod(until_us - self._start_us, US_PER_S)
        if first < last:
            self._add_part(first, US_PER_S - head_us)
            self._starve(first + 1, last)
            head_us = 0
        self._add_part(last, tail_us - head_us)

    def _add_part(self, second: int, waited_us: int) -> None:
        if second != self._second:
            self._second, self._waited_us = second, 0
        self._waited_us += waited_us
        if self._waited_us > _STARVED_US:
            self._starve(second, second + 1)

    def _starve(self, from_s: int, until_s: int) -> None:
        if from_s > self._run_until:
            self._run_from = from_s
        self._run_until = until_s
        self.longest_s = max(self.longest_s, until_s - self._run_from)


@dataclass(slots=True)
class _Wait:
    """Of a request that is still open."""

    since_us: int = 0  # its last deferral
    starves: bool = False
    counted: set[bool] = field(default_factory=set)  # has it waited for budget, for the air


class Tally:
    """Is told every decision, in order of time. A deferred radio waits until its next, or `withdraw`."""

    def __init__(self, device: Device, start_us: int = 0) -> None:
        self.counts = {name: Counts() for name in device.radios}
        self._starvation = {name: Starvation(start_us) for name in device.radios}
        self._waits: dict[str, _Wait] = {}
        self._exposure_rules = exposure_rules(device)

    def add(self, now_us: int, radio: str, decision: Decision) -> None:
        counts = self.counts[radio]
        if radio in self._waits:
            self._count_wait(now_us, radio)
            if decision.retry_at_us is None:
                del self._waits[radio]
        else:
            counts.requests += 1
        if decision.granted:
            counts.granted += 1
            if decision.reason:
                counts.backed_off += 1
        elif decision.retry_at_us is None:
            counts.rejected += 1
            if len(counts.rejections) < 3:
                counts.rejections.add(decision.reason)
        else:
            wait = self._waits.setdefault(radio, _Wait())
            wait.since_us, wait.starves = now_us, self._starves(decision)
            if (for_budget := decision.cause not in ("busy", "gap")) not in wait.counted:
                wait.counted.add(for_budget)
                counts.deferred += for_budget
                counts.yielded += not for_budget

    def withdraw(self, now_us: int, radio: str) -> None:
        """The radio's waiting request, if any, is over."""
        if radio in self._waits:
            self._count_wait(now_us, radio)
            del self._waits[radio]

    def finish(self, end_us: int) -> dict[str, Counts]:
        for radio in list(self._waits):
            self.withdraw(end_us, radio)
        return self.counts

    def _starves(self, decision: Decision) -> bool:
        if decision.cause == "turn" and decision.reason in self._waits:
            return self._waits[decision.reason].starves
        return decision.cause == "turn" or is_for_exposure(decision, self._exposure_rules)

    def _count_wait(self, now_us: int, radio: str) -> None:
        wait = self._waits[radio]
        if wait.starves and now_us > wait.since_us:
            self._starvation[radio].add(wait.since_us, now_us)
            self.counts[radio].longest_starved_s = self._starvation[radio].longest_s
