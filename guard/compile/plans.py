"""One budget as the kernel holds it: its slots, the trickle of the claims, and the device's curve."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate

from guard.budgets import Budget, Key, budgets_of, remembered
from guard.device import Device, Radio
from guard.errors import InputError, key_path
from guard.kernel.gate import STEP_CDB
from guard.kernel.kernel import BINS, FULL, GRAINS, HOLDS, covering
from guard.policy.constants import Reserve
from guard.rules import Term
from guard.units import US_PER_S, from_db

_PRICE_BITS = 18  # a ratio of 1 costs 2**18 or more per µs, so rounding a price wastes under 4 ppm
_MAX_SLOT_US = 1 << 30
_CHORD = 1.0005  # between two steps, the gate's price lies this far above the true one at most

FloorDrops = Mapping[Key, int]  # how far each floor is below its mode's power, in hundredths of a dB


def stretch_us(device: Device, true_us: float) -> int:
    """How long that time is on a clock that runs `clock_ppm` fast."""
    return math.ceil(true_us + true_us * device.clock_ppm / 1e6)


class Grid:
    """A budget's slots and its unit of cost. They depend on no power, floor or reserve."""

    def __init__(self, device: Device, budget: Budget) -> None:
        self.device, self.budget = device, budget
        self.terms: dict[str, dict[Key, Term]] = {}  # by radio
        for key, term in budget.terms.items():
            self.terms.setdefault(device.modes[key[1]].radio, {})[key] = term
        # Where there are more windows than holds, some count as the longest. Hold 0 is the kernel's own.
        self.windows_s = sorted({*budget.windows_s[: HOLDS - 2], budget.windows_s[-1]})
        grant_us = max(device.radios[name].longest_grant_us for name in self.terms)
        # A cost ages from the end of its grant, which a fast clock also brings forward.
        holds_us = [stretch_us(device, each * US_PER_S + grant_us) - grant_us for each in self.windows_s]
        reach_us, slots = holds_us[-1] + grant_us, device.slots_per_window
        self.slot_us = min(max(covering(holds_us[0], slots), covering(reach_us, 4 * slots - 2)), _MAX_SLOT_US)
        self.slots = covering(reach_us, self.slot_us) + 1
        self.grant_slots = covering(grant_us, self.slot_us)
        self.bin_slots = covering(self.slots - 1, BINS - 1)
        skips = [self.slots - 1 - covering(hold_us, self.slot_us) for hold_us in holds_us]
        self.skip = (0, *skips, *[0] * (HOLDS - 1 - len(skips)))

        self.holds: dict[int, int] = {}  # by mode: that of its longest window in any state
        for (_, mode), term in budget.terms.items():
            self.holds[mode] = max(self.holds.get(mode, 0), self.hold(term.window_s))

        shift = round(self.windows_s[-1] * US_PER_S).bit_length() + _PRICE_BITS - (FULL.bit_length() - 1)
        if budget.is_airtime:  # a duty of a second a day must still have a price of 32 bits
            ratio = max(term.ratio for term in budget.terms.values())
            shift -= max(math.ceil(ratio).bit_length() + _PRICE_BITS + 1 - 32, 0)
        self.shift = max(shift, GRAINS.bit_length() - 1)
        self.whole, self.grain = FULL << self.shift, (1 << self.shift) // GRAINS

    def exact_price(self, ratio: float, window_s: float) -> float:
        return ratio * self.whole / (window_s * US_PER_S)

    def scale(self, term: Term) -> int:
        """The price at full power."""
        return math.ceil(self.exact_price(term.ratio, term.window_s))

    def hold(self, window_s: float) -> int:
        return bisect_left(self.windows_s, window_s) + 1

    @cached_property
    def burst_costs(self) -> dict[str, int]:
        """By radio: the highest cost of one request."""
        return {
            name: (max(map(self.scale, terms.values())) + 1) * self.device.radios[name].longest_grant_us
            for name, terms in self.terms.items()
        }

    def floor_price(self, term: Term, drop: int) -> int:
        """No less than the gate asks."""
        return math.ceil(self.scale(term) * from_db(-drop / 100) * (_CHORD if drop % STEP_CDB else 1)) + 2

    def reserve_rate(self, radio: Radio, share: float) -> int:
        """Per µs, for this share of its reserve. One more, so that rounding never breaks the promise."""
        if not (radio.reserve and share and radio.name in self.terms) or self.budget.is_airtime:
            return 0
        window_s = min(term.window_s for term in self.terms[radio.name].values())
        return math.ceil(self.exact_price(radio.reserve * share, window_s)) + 1

    def group_of(self, radio: str) -> tuple[str, ...]:
        """A radio sends one thing at a time, and so does an exclusive group."""
        return next((group for group in self.device.exclusive if radio in group), (radio,))


@remembered
def grids_of(device: Device) -> list[Grid]:
    """One for each budget. Fitting floors asks for them many times over."""
    return [Grid(device, budget) for budget in budgets_of(device)]


class Plan:
    """What floors and reserves take of a budget. Each floor counts without pause, at its dearest."""

    def __init__(self, grid: Grid, floors: FloorDrops, reserve_share: float = 1) -> None:
        self.grid = grid
        rates: dict[tuple[str, ...], int] = {}
        bursts: dict[tuple[str, ...], int] = {}
        still_open = 0  # a grant that has ended stays open until the next turn, and keeps the trickle out
        reserves = []
        for name, radio in grid.device.radios.items():
            terms = {} if grid.budget.is_airtime else grid.terms.get(name, {})
            price = max(
                (grid.floor_price(terms[key], floors[key]) for key in terms if key in floors), default=0
            )
            group, burst = grid.group_of(name), price * radio.longest_grant_us
            rates[group], bursts[group] = max(rates.get(group, 0), price), max(bursts.get(group, 0), burst)
            rate = grid.reserve_rate(radio, reserve_share)
            reserves.append(reserve := Reserve(rate, rate and grid.burst_costs[name]))
            still_open += burst + min(reserve.depth, rate * (radio.longest_grant_us + grid.slot_us))
        self.reserves = tuple(reserves)
        self.rate = sum(rates.values()) + sum(reserve.rate for reserve in reserves)
        self.floors = sum(bursts.values())
        self.promised = self.floors + sum(reserve.depth for reserve in reserves) + still_open
        self.least = covering(self.promised, 1 << grid.shift)

    @cached_property
    def top(self) -> tuple[int, ...]:
        """By bin: the level that, with the trickle on top, keeps every stretch of time within the rule."""
        grid, envelope = self.grid, self.grid.budget.envelope
        per_slot = self.rate * grid.slot_us
        costs = [grid.whole - per_slot * (grid.slots - 1)] * BINS
        window_us = stretch_us(grid.device, grid.windows_s[-1] * US_PER_S)
        for age in range(grid.slots if envelope else 0):
            assert envelope
            # A cost starts older than it is, and one that outlives a reset is dated up to a grant early.
            least_us = max(age - 1 - max(*grid.skip, grid.grant_slots), 0) * grid.slot_us
            most = math.floor(envelope.share(min(least_us / window_us, 1)) * grid.whole)
            costs[age // grid.bin_slots] = min(costs[age // grid.bin_slots], most - per_slot * age)
        return tuple(reversed([cost >> grid.shift for cost in accumulate(reversed(costs), min)]))

    @property
    def fits(self) -> bool:
        """Blank banks allow `least`, which a first power-on counts as spent. Floors start on the rest."""
        return self.least + covering(self.floors, 1 << self.grid.shift) <= self.top[0]

    @property
    def set_aside(self) -> float:
        """The share of the budget that the trickle takes in its longest window."""
        return self.rate / self.grid.exact_price(1, self.grid.windows_s[-1])


def check_reserves(device: Device, budgets: list[Budget]) -> None:
    """Raises InputError if no guard could keep the reserves: used for a window, with one burst each."""
    for budget in budgets:
        rates: dict[str, float] = {}
        bursts: dict[str, float] = {}
        for (_, mode), term in () if budget.is_airtime else budget.terms.items():
            radio = device.radios[device.modes[mode].radio]
            if radio.reserve:
                burst = term.ratio * radio.longest_grant_us / (term.window_s * US_PER_S)
                rates[radio.name], bursts[radio.name] = radio.reserve, max(bursts.get(radio.name, 0), burst)
        need = sum(rates.values()) + sum(bursts.values())
        if budget.envelope:
            need = max(need, sum(bursts.values()) / budget.envelope.share(0))
        if need > 1:
            raise InputError(
                f"the reserves cannot fit in {budget.label}: with one longest burst each at full power, "
                f"they need {need:.1%} of it",
                "Lower reserve, or max_burst_ms of a radio that has one.",
                device.file,
                key_path(("radios", max(rates, key=lambda name: rates[name] + bursts[name]), "reserve")),
            )
