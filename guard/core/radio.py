"""What the core remembers of each radio, and what it answers."""

from guard.core.constants import RadioConstants

GRANT, BACKOFF, DEFER, REJECT = range(4)

# What decided. The culprit is a budget for BUDGET, and a radio for BUSY and TURN.
AS_ASKED, BUDGET, BUSY, TABLE, CAP, CLOCK, STORE, DURATION, POWER, MODE, TURN, LEVEL, GAP = range(13)

Answer = tuple[int, int, int, int, int]  # verdict, power_cdbm, cause, culprit, retry_at_us

# A radio's place in the line. Only the last two hold others back.
NOT_WAITING, BEHIND_FOR_AIR, BEHIND, FOR_AIR, FOR_BUDGET = range(5)

# A radio's last grant. It is CHARGED if, while it was open, the radio reported airtime with no grant.
SETTLED, OPEN, CHARGED = range(3)


class RadioState:
    def __init__(self, constants: RadioConstants, index: int) -> None:
        self.constants = constants
        self.index = index
        self.rows = constants.tables[0]
        self.row = 0
        self.air_until_us = 0
        self.gap_until_us = 0

        # Its last grant
        self.grant = SETTLED
        self.mode = 0
        self.drop = 0  # that it was charged at
        self.states = 0  # a bit for each state that it was priced in
        self.on_floor = False
        self.start_us = 0
        self.duration_us = 0
        self.allowed_us = 0  # less than that once it is settled, or told to stop
        self.late = False  # its cost is in the ledgers' `late`
        self.longest_from_us = -1  # or from when it is held for the longest window, and not its own

        # Taking turns
        self.wait = NOT_WAITING
        self.wait_mode = 0
        self.wait_budget = 0
        self.retry_at_us = 0
        self.joined = 0  # these three are readings of one counter
        self.aired = 0  # when it last had its turn on the air
        self.served = 0  # and at a budget
