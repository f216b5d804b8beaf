"""Radios take turns. The guard serves whoever asks first, so without a line a busy radio starves the rest."""

from typing import NamedTuple

from guard import Decision, Device
from guard.budgets import budgets_of
from sim.gate import Granter as Gate
from sim.tally import Counts as Counts
from sim.tally import Tally
from sim.traffic.base import Request

_PASSES = 20  # a saturated radio repeats one request, so its reserve is checked for this many at once


class _Waiter(NamedTuple):
    retry_at_us: int
    rule: str  # whose budget it waits for, or the back-off table; empty if it waits for a radio
    holds_back: frozenset[tuple[str, str]]  # radio and mode; empty while it only stands in line


class Turns:
    """Stands between the radios and the gate. No I/O and no clock, so it serves a bench as well."""

    def __init__(self, device: Device, gate: Gate, start_us: int = 0) -> None:
        self.tally = Tally(device, start_us)
        self.counts = self.tally.counts
        self._now_us = start_us
        self.state = 0  # index into Device.states
        self._device = device
        self._gate = gate
        self._budgets = budgets_of(device)
        self._states = list(device.states)
        self._line: dict[str, _Waiter] = {}
        self._served = dict.fromkeys(device.radios, 0)
        self._turn = 0
        # Kept here as well as in the guard, which forgets what is on the air when it resets.
        self._excluded = {name: sorted(device.excluded_by(name)) for name in device.radios}
        self._silenced = dict.fromkeys(device.radios, (-(2**63), ""))  # until when, and by whom
        self._passes: dict[str, list[Request]] = {}  # by radio, until the line next changes
        self._rivals: dict[tuple[str, str, str], frozenset[tuple[str, str]]] = {}

    def ask(self, now_us: int, radio: str, request: Request) -> Decision:
        """The gate's decision, or a deferral until a radio whose turn it is has had it.

        After a deferral the radio must ask again or `withdraw` by the retry time, which may be now.
        """
        self._now_us = now_us
        decision = self._decide(now_us, radio, request)
        self.tally.add(now_us, radio, decision)
        return decision

    def _decide(self, now_us: int, radio: str, request: Request) -> Decision:
        if request.state is not None and request.state != self._states[self.state]:
            self._gate.set_state(now_us, request.state)
            self.state = self._states.index(request.state)
        line = self._line
        if line:
            passes = self._passes.get(radio)
            if passes and passes[-1] is request:
                passes.pop()
            elif held := self._held_back(now_us, radio, request):
                return held
        excluded = self._excluded[radio]
        if excluded and now_us < self._silenced[radio][0]:
            until_us, sender = self._silenced[radio]
            self._wait(radio, _Waiter(until_us, "", self._rivals_of(radio, request.mode, "")))
            return Decision(False, "defer", None, until_us, sender)
        decision = self._gate.request(
            now_us, radio, request.duration_us, request.mode, request.power_dbm, request.min_power_dbm
        )
        if decision.retry_at_us is not None:
            rule = "" if decision.reason in self._device.radios else decision.reason.partition(":")[0]
            self._wait(radio, _Waiter(decision.retry_at_us, rule, self._rivals_of(radio, request.mode, rule)))
            return decision

        if excluded and decision.granted:
            for other in excluded:
                self._silenced[other] = max(self._silenced[other], (now_us + request.duration_us, radio))
        waiter = line.pop(radio, None)
        if not decision.granted:
            return decision
        if decision.reason and waiter and waiter.rule and not waiter.holds_back:
            return decision  # it got what another left over, and keeps its turn
        self._served[radio] = self._turn = self._turn + 1
        return decision

    def withdraw(self, radio: str, now_us: int | None = None) -> None:
        """The radio's waiting request, if any, is over."""
        self._line.pop(radio, None)
        self.tally.withdraw(now_us or self._now_us, radio)

    def _held_back(self, now_us: int, radio: str, request: Request) -> Decision | None:
        served, asker = self._served[radio], (radio, request.mode)
        ahead = [
            (other, waiter)
            for other, waiter in self._line.items()
            if asker in waiter.holds_back and self._served[other] < served
        ]

        if not ahead:
            return None
        if all(w.rule and self._free_at_us(now_us, radio, request, w, _PASSES + 1) is None for _, w in ahead):
            self._passes[radio] = [request] * _PASSES
            return None
        for other, waiter in ahead:
            if (retry_at_us := self._free_at_us(now_us, radio, request, waiter, 1)) is not None:
                self._wait(radio, _Waiter(retry_at_us, waiter.rule, frozenset()))
                return Decision(False, "defer", None, retry_at_us, other)
        return None

    def _free_at_us(
        self, now_us: int, radio: str, request: Request, waiter: _Waiter, times: int
    ) -> int | None:
        """None if the radio may pass the waiter: within its reserve, it takes nothing from anyone."""
        at_us = max(waiter.retry_at_us, now_us)
        if waiter.rule:
            covered_at_us = self._gate.reserve_covers_at_us(
                now_us, radio, times * request.duration_us, request.mode, request.power_dbm, waiter.rule
            )
            if covered_at_us is not None:
                return min(covered_at_us, at_us) if covered_at_us > now_us else None
        return at_us

    def _wait(self, radio: str, waiter: _Waiter) -> None:
        self._line[radio] = waiter
        self._passes.clear()

    def _rivals_of(self, radio: str, mode: str, rule: str) -> frozenset[tuple[str, str]]:
        """The other radios' modes that compete for what this one waits for."""
        key = radio, mode, rule
        if key not in self._rivals:
            modes = [(m.radio, m.name) for m in self._device.modes]
            if not rule:
                excluded = self._device.excluded_by(radio)
                rivals = {other for other in modes if other[0] in excluded}
            else:
                payers = ({modes[i] for _, i in b.terms} for b in self._budgets if b.rule == rule)
                rivals = {other for group in payers if (radio, mode) in group for other in group}
            self._rivals[key] = frozenset(rivals)
        return self._rivals[key]
