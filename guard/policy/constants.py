"""A compiled device: the gate's tables, and the constants that the policy reads beside them.

A cost is a price times microseconds. A level is 1/FULL of a budget, and a grain 1/GRAINS of a level.
A drop is how far a power lies below its mode's, in hundredths of a dB.
"""

from typing import NamedTuple

from guard.kernel.gate import GateTables

NEVER = 1 << 62
NO_FLOOR = 2**15 - 1  # as a floor's step, and as its drop


class Reserve(NamedTuple):
    """A radio's token bucket in one budget."""

    rate: int  # per µs
    depth: int


class BudgetConstants(NamedTuple):
    """Floors and reserves are claims on the kernel's trickle. The rest of the room is shared."""

    reserves: tuple[Reserve, ...]  # by radio
    floors: int  # the cost of one longest burst at every floor
    promised: int  # the room in which every claim holds
    keep: int  # the room that a shared grant leaves
    dearest: int  # the level of the highest cost of one request
    grain_bits: int  # a grain is 2**grain_bits
    slot_grains: int  # what the trickle adds in a slot, rounded down
    rule: int
    is_brief: bool  # its window is so short that a reset may as well forfeit all of it
    pace: int  # some other budget always drains 2**pace times as fast, so its leases are that much smaller


class Charge(NamedTuple):
    """A budget that a mode pays into, and its price at full power."""

    budget: int
    scale: int


class Lane(NamedTuple):
    """A mode in one state of the device. Its steps are the powers that it can be granted, highest first."""

    radio: int
    power_cdbm: int  # the mode's
    drops: tuple[int, ...]  # by step
    has_levels: bool  # otherwise the steps are STEP_CDB apart, and the radio can set any power
    top_step: int  # the highest power that a rule's cap allows
    floor_step: int
    floor_drop: int
    charges: tuple[Charge, ...]

    @property
    def bottom_step(self) -> int:
        return len(self.drops) - 1


class Row(NamedTuple):
    """Entered once the level `rise` is in use, and left once less than `fall` is."""

    rise: int
    fall: int
    drop: int


class RadioConstants(NamedTuple):
    steady_us: int
    silences: tuple[int, ...]  # the radios that are never on the air with it, and itself
    tables: tuple[tuple[Row, ...], ...]  # by state. The first row always applies
    watched: tuple[int, ...]  # the budgets whose use picks the row
    yields: bool  # its tables give way to a request's lowest power
    has_reserve: bool


class StoreConstants(NamedTuple):
    """Each write takes a credit, and one is earned every `credit_us`."""

    credit_us: int
    most_credits: int
    is_strict: bool  # a boot adds only two credits, and flushes and failed writes take one too


class Constants(NamedTuple):
    gate: GateTables
    budgets: tuple[BudgetConstants, ...]
    radios: tuple[RadioConstants, ...]
    lanes: tuple[tuple[Lane, ...], ...]  # by state, then by mode
    store: StoreConstants
