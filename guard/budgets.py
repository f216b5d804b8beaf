"""A device's rules applied to its modes: all that the guard, the audit and the evaluation share."""

from dataclasses import dataclass

from guard.device import DEFAULT, Device, Mode
from guard.errors import InputError
from guard.formats.toml import key_path
from guard.rules import RULES, Envelope, Term
from guard.units import format_duration


@dataclass(frozen=True)
class Budget:
    """One sum that must stay at or under 1."""

    rule: str
    name: str  # within the rule; empty if it has only one
    terms: dict[tuple[int, int], Term]  # by index of state and of mode; a mode that pays nothing is absent
    added: bool = False  # by the device's `window_s`

    @property
    def label(self) -> str:
        return f"{self.rule} ({self.name})" if self.name else self.rule

    @property
    def windows_s(self) -> list[float]:
        return sorted({term.window_s for term in self.terms.values()})

    @property
    def is_airtime(self) -> bool:
        return next(iter(self.terms.values())).duty is not None

    @property
    def envelope(self) -> Envelope | None:
        return next(iter(self.terms.values())).envelope

    def ratios(self, device: Device, state: int) -> list[float]:
        """Each mode's ratio at full power, 0 where it pays nothing."""
        terms = (self.terms.get((state, mode)) for mode in range(len(device.modes)))
        return [term.ratio if term else 0.0 for term in terms]


def budgets_of(device: Device) -> list[Budget]:
    """Raises InputError if a mode is outside a rule's range."""
    states = [(state.name, [state.apply(mode) for mode in device.modes]) for state in device.states.values()]
    budgets: list[Budget] = []
    for name in device.rules:
        rule = RULES[name].for_device(device)
        own: dict[str, Budget] = {}
        for state_index, (state, modes) in enumerate(states):
            for mode_index, mode in enumerate(modes):
                try:
                    terms = rule.terms(mode, device)
                except InputError as error:
                    raise InputError(error.cause, error.fix, device.file, _place(state, mode)) from None
                for term in terms:
                    if term.budget not in own:
                        own[term.budget] = Budget(name, term.budget, {})
                    own[term.budget].terms[state_index, mode_index] = term
        budgets += own.values()
        if device.window_s:
            budgets += [
                _over_window(budget, device.window_s)
                for budget in own.values()
                if not budget.envelope and budget.windows_s != [device.window_s]
            ]
    return budgets


def longest_window_s(device: Device) -> float:
    """The longest window of any budget; 6 minutes if no rule concerns the device."""
    return max((budget.windows_s[-1] for budget in budgets_of(device)), default=360)


def warnings_of(device: Device) -> list[str]:
    """What a user should know before trusting a result for this device."""
    doubts: dict[str, dict[str, None]] = {}
    for state in device.states.values():
        for mode in map(state.apply, device.modes):
            for name in device.rules:
                for doubt in RULES[name].warnings(mode):
                    modes = doubts.setdefault(doubt, {})
                    if mode.key not in modes:
                        modes[mode.key if state.name == DEFAULT else f"{mode.key} ({state.name})"] = None
    return [*device.warnings, *(f"{brief_list(list(modes))}: {doubt}" for doubt, modes in doubts.items())]


def brief_list(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 5 else f"{', '.join(names[:4])} and {len(names) - 4} more"


def _over_window(budget: Budget, window_s: float) -> Budget:
    name = ", ".join(filter(None, (budget.name, f"over {format_duration(window_s)}")))
    terms = {key: term._replace(window_s=window_s) for key, term in budget.terms.items()}
    return Budget(budget.rule, name, terms, added=True)


def _place(state: str, mode: Mode) -> str:
    keys = ("radios", mode.radio) if mode.name == DEFAULT else ("radios", mode.radio, "modes", mode.name)
    return key_path(keys) + ("" if state == DEFAULT else f" in {key_path(('states', state))}")
