"""A device's rules applied to its modes: all that the guard, the audit and the evaluation share."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from guard.combinations import worst_combination
from guard.device import DEFAULT, Device, Mode
from guard.errors import Assumption, InputError, key_path
from guard.rules import LIMIT, Envelope, Rule, Term, rule_of
from guard.rules.base import INSTANT
from guard.units import format_duration, steps_down, to_db

Key = tuple[int, int]  # the index of a state and of a mode
_T = TypeVar("_T")


@dataclass(frozen=True)
class Budget:
    """One sum that must stay at or under 1."""

    rule: str
    name: str  # within the rule; empty if it has only one
    terms: dict[Key, Term]  # a mode that pays nothing is absent

    @property
    def label(self) -> str:
        return f"{self.rule} ({self.name})" if self.name else self.rule

    @property
    def cap_label(self) -> str:
        return self.as_cap(self.label)

    @cached_property
    def by_state(self) -> dict[int, dict[int, Term]]:
        found: dict[int, dict[int, Term]] = defaultdict(dict)
        for (state, mode), term in self.terms.items():
            found[state][mode] = term
        return found

    @cached_property
    def windows_s(self) -> list[float]:
        return sorted({term.window_s for term in self.terms.values()})

    @property
    def is_airtime(self) -> bool:
        return self._any_term.duty is not None

    @property
    def is_cap(self) -> bool:
        """Whether each mode's `value` must stay under its `limit` at every instant."""
        return self._any_term.is_cap

    @property
    def is_instant(self) -> bool:
        """Whether it is only a cap, with nothing to sum."""
        return self._any_term.window_s == INSTANT

    @cached_property
    def envelope(self) -> Envelope | None:
        """The tightest of the terms'. The guard holds them all to it; the audit holds each to its own."""
        return min((term.envelope for term in self.terms.values() if term.envelope), default=None)

    @property
    def stored_terms(self) -> dict[Key, Term]:
        """Those that give a stored record its meaning. Records were first written without the others."""
        return {key: term for key, term in self.terms.items() if term.envelope == self.envelope}

    def ratios(self, device: Device, state: int) -> list[float]:
        """Each mode's ratio at full power, 0 where it pays nothing."""
        terms = (self.terms.get((state, mode)) for mode in range(len(device.modes)))
        return [term.ratio if term else 0.0 for term in terms]

    def as_cap(self, name: str) -> str:
        return f"{name}, {self._any_term.capped} cap" if self._any_term.unit == "mW" else name

    @property
    def _any_term(self) -> Term:
        return next(iter(self.terms.values()))


class Applied:
    """The rules of a device, each in the form that the device must use, and all that they ask of it."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.modes = [[state.apply(mode) for mode in device.modes] for state in device.states.values()]
        self.rules = {name: rule_of(device, name).for_device(device) for name in device.rules}
        self.by_rule = {name: rule_budgets(device, rule, self.modes) for name, rule in self.rules.items()}
        self.caps = [budget for own in self.by_rule.values() for budget in own if budget.is_cap]
        self.budgets: list[Budget] = []
        for name, own in self.by_rule.items():
            sums = [budget for budget in own if not budget.is_instant]
            self.budgets += sums
            if device.window_s and name not in device.limits:
                self.budgets += [
                    _over_window(budget, device.window_s)
                    for budget in sums
                    if not budget.envelope and budget.windows_s != [device.window_s]
                ]

    @cached_property
    def warnings(self) -> list[str]:
        doubts: dict[str, dict[str, None]] = {}
        for state, modes in zip(self.device.states, self.modes, strict=True):
            for mode in modes:
                for rule in self.rules.values():
                    for doubt in rule.warnings(mode):
                        named = doubts.setdefault(doubt, {})
                        if mode.key not in named:
                            named[mode.key if state == DEFAULT else f"{mode.key} ({state})"] = None
        # Each keeps its type, which says whether it is an assumption.
        found = [type(doubt)(f"{brief_list(list(named))}: {doubt}") for doubt, named in doubts.items()]
        return [*found, *self._pulses_together()]

    def _pulses_together(self) -> Iterator[str]:
        for cap in self.caps:
            if cap.is_instant and self.rules[cap.rule].is_exposure:
                for state in range(len(self.modes)):
                    capped = [min(ratio, 1) for ratio in cap.ratios(self.device, state)]
                    if worst_combination(self.device, capped)[0] > LIMIT:
                        yield Assumption(
                            f"{cap.label} is held for each radio alone, so pulses of different radios are "
                            "taken not to coincide. Together they would exceed it"
                        )
                        break


def remembered(make: Callable[[Device], _T], devices: int = 4) -> Callable[[Device], _T]:
    """`make`, keeping its results for the last few devices. A device has no hash, so its identity is used."""
    recent: deque[tuple[Device, _T]] = deque(maxlen=devices)

    def recall(device: Device) -> _T:
        for known, made in tuple(recent):
            if known is device:
                return made
        recent.append((device, made := make(device)))
        return made

    return recall


# A command asks about one device many times over, and a large one takes seconds.
applied = remembered(Applied)


def rule_budgets(device: Device, rule: Rule, modes: Sequence[Sequence[Mode]]) -> list[Budget]:
    """The rule's sums and caps. `modes` has the device's modes as they are in each state."""
    budgets: dict[str, Budget] = {}
    for state_index, (state, in_state) in enumerate(zip(device.states, modes, strict=False)):
        for mode_index, mode in enumerate(in_state):
            try:
                terms = rule.terms(mode, device)
            except InputError as error:
                raise InputError(error.cause, error.fix, device.file, _place(state, mode)) from None
            for term in terms:
                if term.budget not in budgets:
                    budgets[term.budget] = Budget(rule.name, term.budget, {})
                budgets[term.budget].terms[state_index, mode_index] = term
    return list(budgets.values())


def budgets_of(device: Device) -> list[Budget]:
    """Every sum over a window. Raises InputError if a mode is outside a rule's range."""
    return list(applied(device).budgets)


def caps_of(device: Device) -> list[Budget]:
    """Every cap on the power of a single transmission. An airtime budget may be one too."""
    return list(applied(device).caps)


def cap_step(device: Device, key: Key) -> int:
    """The first power step of a mode that is under every cap."""
    return _tightest_cap(device, key)[0]


def capping_rule(device: Device, key: Key) -> str:
    """The rule that holds a mode to `cap_step`; empty if none lowers it."""
    return _tightest_cap(device, key)[1]


def _tightest_cap(device: Device, key: Key) -> tuple[int, str]:
    terms = ((cap.terms.get(key), cap.rule) for cap in applied(device).caps)
    steps = ((steps_down(to_db(term.value / term.limit)), rule) for term, rule in terms if term)
    return max([(0, ""), *steps], key=lambda cap: cap[0])


def longest_window_s(device: Device) -> float:
    """The longest window of any budget; 6 minutes if no rule concerns the device."""
    return max((budget.windows_s[-1] for budget in budgets_of(device)), default=360)


def warnings_of(device: Device) -> list[str]:
    """What a user should know before trusting a result for this device."""
    return [*device.warnings, *applied(device).warnings]


def brief_list(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 5 else f"{', '.join(names[:4])} and {len(names) - 4} more"


def _over_window(budget: Budget, window_s: float) -> Budget:
    name = ", ".join(filter(None, (budget.name, f"over {format_duration(window_s)}")))
    terms = {key: term._replace(window_s=window_s) for key, term in budget.terms.items()}
    return Budget(budget.rule, name, terms)


def _place(state: str, mode: Mode) -> str:
    keys = ("radios", mode.radio) if mode.name == DEFAULT else ("radios", mode.radio, "modes", mode.name)
    return key_path(keys) + ("" if state == DEFAULT else f" in {key_path(('states', state))}")
