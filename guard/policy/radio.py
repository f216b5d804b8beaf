"""What the policy remembers of each radio, and what it answers."""

from guard.policy.constants import RadioConstants

GRANT, BACKOFF, DEFER, REJECT = range(4)

# What decided. The culprit is a budget for BUDGET, and a radio for BUSY and TURN.
AS_ASKED, BUDGET, BUSY, TABLE, CAP, CLOCK, STORE, DURATION, POWER, MODE, TURN, LEVEL, GAP = range(13)

Answer = tuple[int, int, int, int, int]  # verdict, power_cdbm, cause, culprit, retry_at_us

# A radio's place in the line. Only the last two hold others back.
NOT_WAITING, BEHIND_FOR_AIR, BEHIND, FOR_AIR, FOR_BUDGET = range(5)


class RadioState:
    def __init__(self, constants: RadioConstants, index: int, state: int) -> None:
        self.constants = constants
        self.index = index
        self.rows = constants.tables[state]
        self.row = 0
        self.on_floor = False  # its last grant
        self.refilled_us = 0  # its reserves

        # Taking turns
        self.wait = NOT_WAITING
        self.wait_mode = 0
        self.wait_budget = 0
        self.retry_at_us = 0
        self.joined = 0  # these three are readings of one counter
        self.aired = 0  # when it last had its turn on the air
        self.served = 0  # and at a budget
