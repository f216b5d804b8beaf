"""A compiled device: the constants that the core reads.

A cost is a price times microseconds. A whole budget is `FULL << shift`, and a level is 1/FULL of it.
A drop is how far a power lies below its mode's, in hundredths of a dB.
"""

from typing import NamedTuple

FULL = 1 << 15
NEVER = 1 << 62
MAX_OFF_US = 1 << 40  # 12 days, longer than any window
STEP_CDB = 25  # between two prices
FULL_POWER = 2**15 - 1  # as the highest power: the mode's
NO_POWER = -(2**15)  # as the lowest power: the mode's minimum. As a result: none
NO_FLOOR = 2**15 - 1  # as a floor's step
FLOWS = 3
RATION_BITS = 8  # a ration counts in 2**-8 of the reserves


class Flow(NamedTuple):
    """The levels that promised spending can reach within one of a budget's windows."""

    floors: int
    claims: int  # floors and reserves together


class BudgetConstants(NamedTuple):
    slot_us: int
    shift: int
    # ceilings[k] is the highest level that may still be held k slots from now. It never rises with k.
    # Its length is that of the ring.
    ceilings: tuple[int, ...]
    refills: tuple[int, ...]  # by radio: what each slot adds to its reserve
    depths: tuple[int, ...]  # by radio: the most that its reserve holds
    flows: tuple[Flow, ...]  # FLOWS of them, the shortest window first
    repay: int  # what a pause of the floors makes up for, per µs
    longest_hold_us: int  # from a grant to its release
    dearest: int  # the level of the highest cost of one request
    rule: int
    is_airtime: bool  # so no floor or reserve applies
    is_brief: bool  # its window is so short that a reset may as well forfeit all of it
    kind: int  # 32 bits, of the rule and the windows: stored history of one kind has one meaning
    name: int  # 16 bits, which tell budgets of one kind apart
    pace: int = (
        0  # some other budget always drains 2**pace times as fast, so its leases are that much smaller
    )


class Charge(NamedTuple):
    """What a mode pays into one budget. A mode has the same budgets and holds in every state."""

    budget: int
    hold_us: int  # from the end of a transmission to its release: the window, on a fast clock
    prices: tuple[int, ...]  # at a drop of 0, STEP_CDB, 2 × STEP_CDB and so on

    def price(self, drop: int) -> int:
        """Between two prices it is on their chord, which lies above the true curve."""
        index = -(-drop // STEP_CDB)
        price, over = self.prices[index], index * STEP_CDB - drop
        return price + over * ((self.prices[index - 1] - price) // STEP_CDB + 1) if over else price


class Lane(NamedTuple):
    """A mode in one state of the device. Its steps are the powers that it can be granted, highest first."""

    radio: int
    power_cdbm: int  # the mode's
    drops: tuple[int, ...]  # by step
    has_levels: bool  # otherwise the steps are STEP_CDB apart, and the radio can set any power
    top_step: int  # the highest power that a rule's cap allows
    floor_step: int
    charges: tuple[Charge, ...]

    @property
    def bottom_step(self) -> int:
        return len(self.drops) - 1


class Row(NamedTuple):
    """Entered once the level `rise` is held, and left once less than `fall` is."""

    rise: int
    fall: int
    drop: int


class RadioConstants(NamedTuple):
    max_burst_us: int
    gap_us: int  # of silence after each transmission
    silences: tuple[int, ...]  # the radios that are never on the air with it, and itself
    tables: tuple[tuple[Row, ...], ...]  # by state. The first row always applies
    watched: tuple[int, ...]  # the budgets whose use picks the row
    yields: bool  # its tables give way to a request's lowest power
    has_reserve: bool


class StoreConstants(NamedTuple):
    """Each write takes a credit, and one is earned every `credit_us`."""

    credit_us: int
    most_credits: int
    wary_us: int  # for this long after a boot, every cost is held for its budget's longest window
    is_strict: bool  # a boot adds only two credits, and flushes and failed writes take one too
    boot_spent: bool
    layout: int  # 32 bits, of the budgets' names and flows: a record with another is from before an update
    fingerprint: int  # 64 bits, of all that gave history its meaning in format 1


class Constants(NamedTuple):
    budgets: tuple[BudgetConstants, ...]
    radios: tuple[RadioConstants, ...]
    lanes: tuple[tuple[Lane, ...], ...]  # by state, then by mode
    store: StoreConstants
