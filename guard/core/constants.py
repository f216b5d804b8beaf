"""A compiled device: the constants that the core reads. A cost is a price times microseconds."""

from typing import NamedTuple

# A whole budget is FULL << shift. Ceilings, back-off rows and stored records count in 1/FULL of it.
FULL = 1 << 15


class BudgetConstants(NamedTuple):
    slot_us: int
    shift: int
    # ceilings[k] is the most that may still be held k slots from now. It never rises with k.
    # Its length is that of the ring.
    ceilings: tuple[int, ...]
    refills: tuple[int, ...]  # by radio: what each slot adds to its reserve
    depths: tuple[int, ...]  # by radio: the most that its reserve holds
    longest_hold_us: int  # from a grant to its release
    dearest: int  # the highest cost of one request
    lease: int  # what the store is charged ahead of use


class Charge(NamedTuple):
    """What a mode pays into one budget."""

    budget: int
    hold_us: int  # from the end of a transmission to its release: the window, on a fast clock
    prices: tuple[int, ...]  # by power step, 0 being the mode's full power


class Lane(NamedTuple):
    """A mode in one state of the device."""

    radio: int
    top_step: int  # the highest power that a rule's cap allows
    bottom_step: int  # the mode's minimum power
    charges: tuple[Charge, ...]


class Row(NamedTuple):
    """Entered once `rise` of a budget is held, and left once less than `fall` is."""

    rise: int
    fall: int
    step: int


class RadioConstants(NamedTuple):
    max_burst_us: int
    silences: tuple[int, ...]  # the radios that wait while it sends, itself included
    rows: tuple[Row, ...]  # the first always applies
    watched: tuple[int, ...]  # the budgets whose use picks the row


class Constants(NamedTuple):
    budgets: tuple[BudgetConstants, ...]
    radios: tuple[RadioConstants, ...]
    lanes: tuple[tuple[Lane, ...], ...]  # by state, then by mode
    tick_us: int  # how often passing time is stored
    fingerprint: int  # 64 bits, of all that gives stored history its meaning
