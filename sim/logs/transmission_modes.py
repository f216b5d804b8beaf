"""The mode and state of a transmission, where a log names them, implies them or leaves them open."""

from collections.abc import Callable, Collection
from itertools import product
from typing import Literal, NamedTuple

from guard.budgets import Budget, Key, brief_list, budgets_of, caps_of
from guard.device import Device, Mode
from guard.errors import Assumption, InputError, suggest
from guard.rules.base import Term, format_band
from guard.rules.srd import channel_doubt
from guard.units import from_db
from sim.logs.sheets.cells import fold, quote

Reading = tuple[Key, ...]  # one way to read a log: a state and a mode for each kind of row
Power = Literal["full", "nominal", "measured"]  # the mode's own, or one that the row gives

_SAME_MHZ = 0.001  # some networks store a frequency in 32 bits
NEAR = 0.05  # of a frequency: a band is often written as one channel, or as its outer channels' centres

# What a term costs, given the row's share of its mode's full power
_Cost = Callable[[Term, float], float]
_SUM_COSTS: tuple[_Cost, ...] = (
    lambda term, share: term.ratio * (1 if term.duty else share),  # in lasting use
    lambda term, share: term.ratio * (1 if term.duty else share) / term.window_s,  # in a burst
)
_CAP_COSTS: tuple[_Cost, ...] = (lambda term, share: term.value / term.limit * share,)


class Names(NamedTuple):
    """As a row or the options give them. Blank is not named."""

    radio: str = ""
    mode: str = ""
    state: str = ""


class Kind(NamedTuple):
    """The states and modes in which a row may have been sent. The first of each is taken."""

    states: tuple[int, ...]
    modes: tuple[int, ...]
    power: Power


class Placer:
    """Sorts rows into kinds. `given` stands in for blank names, and `radios` are those that may have sent."""

    def __init__(self, device: Device, given: Names | None = None, radios: Collection[str] = ()) -> None:
        self.device = device
        self.unused = {role for role, name in (given or Names())._asdict().items() if name}
        self._given = given or Names()
        self._radios = radios or list(device.radios)
        self._kinds: dict[Kind, int] = {}
        self._index = {mode.key: index for index, mode in enumerate(device.modes)}
        self._outside: dict[str, None] = {}  # modes that took a frequency near their band
        self._edges: dict[type, Assumption] = {}  # the first channel that is, or may be, over an edge

    def place(
        self, names: Names, frequency_mhz: float | None, power: Power, width_khz: float | None = None
    ) -> int:
        """The number of the row's kind. Raises an InputError whose place is a role, "sender" or an option."""
        radio = self._name("radio", names.radio, self.device.radios, "the device")
        radios = [self.device.radios[name] for name in ([radio] if radio else self._radios)]
        modes = [mode for known in radios for mode in known.modes.values()]
        if len(radios) > 1 and frequency_mhz is not None:
            modes = self._at(frequency_mhz, modes)
        if len(senders := list(dict.fromkeys(mode.radio for mode in modes))) > 1:
            fix = f"Name the one that sent, in the file or with --radio: {brief_list(senders)}."
            raise InputError("several radios may have sent this", fix, place="sender")
        own = self.device.radios[senders[0]]
        cell = names.mode if names.mode in own.modes else names.mode.strip().removeprefix(f"{own.name}/")
        if named := self._name("mode", cell, own.modes, f"radio {quote(own.name)}"):
            modes = [own.modes[named]]
        if frequency_mhz is not None:
            modes = self._at(frequency_mhz, modes)
            doubt = "etsi-srd" in self.device.rules and channel_doubt(modes[0], frequency_mhz, width_khz)
            if doubt:
                self._edges.setdefault(type(doubt), doubt)
        states = list(self.device.states)
        state = self._name("state", names.state, states, "the device")
        indexes = (states.index(state),) if state else tuple(range(len(states)))
        kind = Kind(indexes, tuple(self._index[mode.key] for mode in modes), power)
        return self._kinds.setdefault(kind, len(self._kinds))

    def width_khz(self, kind: int) -> float:
        """The narrowest that the device file gives such a row; 0 if it gives none."""
        return min(self.device.modes[mode].bandwidth_khz or 0 for mode in list(self._kinds)[kind].modes)

    def taken(self) -> Reading:
        return tuple((kind.states[0], kind.modes[0]) for kind in self._kinds)

    def worse(self) -> list[Reading]:
        """For each budget, the reading that costs it most, where that is not the one taken."""
        if all(len(kind.states) == len(kind.modes) == 1 for kind in self._kinds):
            return []
        found = dict.fromkeys(
            tuple(self._dearest(budget, kind, cost) for kind in self._kinds)
            for budgets, costs in ((budgets_of(self.device), _SUM_COSTS), (caps_of(self.device), _CAP_COSTS))
            for budget, cost in product(budgets, costs)
        )
        return [reading for reading in found if reading != self.taken()]

    def describe(self, reading: Reading) -> str:
        """What `reading` chose for the rows that leave something open."""
        states, names = list(self.device.states), []
        for kind, (state, mode) in zip(self._kinds, reading, strict=True):
            names += [self.device.modes[mode].key] * (len(kind.modes) > 1)
            names += [f"state {states[state]!r}"] * (len(kind.states) > 1)
        return brief_list(list(dict.fromkeys(names)))

    def open_roles(self) -> list[str]:
        roles = ["mode"] * any(len(kind.modes) > 1 for kind in self._kinds)
        return roles + ["state"] * any(len(kind.states) > 1 for kind in self._kinds)

    def left_open(self, rows: str = "rows") -> str:
        """What was taken for want of a name, as a clause; empty if nothing."""
        roles, taken = self.open_roles(), self.describe(self.taken())
        return f"where no {' or '.join(roles)} is named, {rows} count as {taken}" if roles else ""

    def warnings(self) -> list[str]:
        near = f"frequencies just outside the band of {brief_list(list(self._outside))} count as inside it"
        return [*self._edges.values(), *([Assumption(near)] if self._outside else [])]

    def _name(self, role: str, cell: str, known: Collection[str], owner: str) -> str | None:
        place = role
        if not cell.strip():
            cell, place = getattr(self._given, role), f"--{role}"
            self.unused.discard(role)
            if not cell:
                return None
        spellings = (cell.removeprefix("'"), cell, cell.strip().removeprefix("'"))  # see csv_text
        alike = [spelling for spelling in spellings if spelling in known][:1]
        alike = alike or [name for name in known if fold(name) == fold(spellings[-1])]
        if len(alike) != 1:
            cause = f"{owner} has no {role} {quote(cell)}"
            raise InputError(cause, suggest(cell.strip()[:100], known), place=place)
        return alike[0]

    def _at(self, frequency_mhz: float, modes: list[Mode]) -> list[Mode]:
        """Those that hold the frequency, highest exposure first."""
        gaps_mhz = [gap_mhz(mode, frequency_mhz) for mode in modes]
        nearest_mhz = min(gaps_mhz)
        found = [mode for mode, gap in zip(modes, gaps_mhz, strict=True) if gap <= nearest_mhz + _SAME_MHZ]
        if nearest_mhz > _SAME_MHZ:
            # An airtime limit belongs to a sub-band, and the next one may allow a tenth as much.
            timed = {mode for each in budgets_of(self.device) if each.is_airtime for _, mode in each.terms}
            if nearest_mhz > NEAR * frequency_mhz or timed & {self._index[mode.key] for mode in found}:
                bands = brief_list([f"{mode.key} ({format_band(mode.band_mhz)})" for mode in modes])
                cause = f"{frequency_mhz:.6g} MHz is outside the band of {bands}"
                fix = "Add a mode for that frequency to the device file, or correct the log."
                raise InputError(cause, fix, place="frequency")
            self._outside |= dict.fromkeys(mode.key for mode in found)
        return sorted(found, key=self._exposure, reverse=True) if len(found) > 1 else found

    def _exposure(self, mode: Mode) -> float:
        terms = (budget.terms.get((0, self._index[mode.key])) for budget in budgets_of(self.device))
        return max((term.ratio for term in terms if term), default=0)

    def _dearest(self, budget: Budget, kind: Kind, cost: _Cost) -> Key:
        def cost_of(pair: Key) -> float:
            mode = self.device.modes[pair[1]]
            full_mw = {"full": 1, "nominal": from_db(mode.power_dbm), "measured": mode.conducted_mw}
            return cost(budget.terms[pair], 1 / full_mw[kind.power])

        paying = [pair for pair in product(kind.states, kind.modes) if pair in budget.terms]
        return max(paying, key=cost_of, default=(kind.states[0], kind.modes[0]))


def gap_mhz(mode: Mode, frequency_mhz: float) -> float:
    """How far the frequency is outside the mode's band."""
    return max(mode.band_mhz[0] - frequency_mhz, frequency_mhz - mode.band_mhz[1], 0)
