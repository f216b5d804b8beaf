"""Python's shortcut past the core, for a radio that asks for the same thing again while budget is plentiful.

Such airtime goes on the radio's tab, checked against one number, and is charged before the core next
runs. Costs add, so every decision is the one that the core would have made.
"""

from guard.core.constants import Lane
from guard.core.ledger import NEVER
from guard.core.limiter import Limiter
from guard.decision import Decision


class Tab:
    """One radio's last request, and the answers that still hold for it."""

    lane: Lane
    decision: Decision
    deferral: Decision

    def __init__(self, core: Limiter, index: int) -> None:
        self.index = index
        self.radio = core.radios[index]
        self.rivals = len(self.radio.constants.silences) > 1
        self.max_burst_us = self.radio.constants.max_burst_us
        self.mode: str | None = None
        self.power_dbm: float | None = None
        self.min_power_dbm: float | None = None
        self.row = self.step = self.weight = self.worthwhile = self.airtime_us = 0
        self.end_before_us = 0  # up to here, transmissions are released in the same slots; 0 if closed
        # `deferral` holds for this duration until its retry time, while the count of grants stays the same.
        self.deferred_us = self.retry_at_us = self.grants = 0

    def repeats(self, mode: str | None, power_dbm: float | None, min_power_dbm: float | None) -> bool:
        """Whether this is what the radio last asked for. From now on it is."""
        if (mode, power_dbm, min_power_dbm) == (self.mode, self.power_dbm, self.min_power_dbm):
            return True
        self.mode, self.power_dbm, self.min_power_dbm = mode, power_dbm, min_power_dbm
        self.close()
        return False

    def close(self) -> None:
        self.end_before_us = self.retry_at_us = 0


class Tabs:
    def __init__(self, core: Limiter) -> None:
        self.core = core
        self.tabs = [Tab(core, index) for index in range(len(core.radios))]
        # All budgets on one scale, so that one number can stand for the tightest.
        shifts = [ledger.constants.shift for ledger in core.ledgers]
        self._scale = [max(shifts) - shift for shift in shifts]

    def open(self, tab: Tab, lane: Lane, step: int, duration_us: int, decision: Decision) -> int:
        """After a grant that no budget lowered. Returns how much weight × airtime may now go on tabs."""
        tab.lane, tab.step, tab.decision, tab.row = lane, step, decision, tab.radio.row
        tab.weight, tab.end_before_us = 1, NEVER
        end_us = self.core.now_us + duration_us
        for budget, hold_us, prices in lane.charges:
            slot_us = self.core.ledgers[budget].slot_us
            tab.weight = max(tab.weight, prices[step] << self._scale[budget])
            tab.end_before_us = min(tab.end_before_us, end_us + slot_us - (end_us + hold_us) % slot_us)
        tab.worthwhile = 2 * tab.weight * duration_us

        self.core.follow_tables()
        slack = NEVER
        for each in self.tabs:
            if each.end_before_us > self.core.now_us and each.row == each.radio.row:
                spare = self._spare(each)
                if spare > each.worthwhile:
                    slack = min(slack, spare)
                    continue
            each.end_before_us = 0  # stale, or so short of budget that it would hold the others back
        return slack

    def settle(self) -> None:
        for tab in self.tabs:
            if tab.airtime_us:
                self.core.charge(tab.lane, tab.step, tab.airtime_us, tab.end_before_us - 1)
                tab.airtime_us = 0

    def close(self) -> None:
        for tab in self.tabs:
            tab.close()

    def _spare(self, tab: Tab) -> int:
        """What all radios may spend before this one's budget, a lease or its back-off row runs out."""
        core, spare = self.core, NEVER
        for budget, _, _ in tab.lane.charges:
            ledger = core.ledgers[budget]
            left = max(ledger.room, ledger.tokens[tab.index])
            if core.journal:
                left = min(left, ledger.lease)
            spare = min(spare, left << self._scale[budget])
        if tab.row + 1 < len(tab.radio.constants.rows):
            rise = tab.radio.constants.rows[tab.row + 1].rise
            for budget in tab.radio.constants.watched:
                ledger = core.ledgers[budget]
                spare = min(spare, ((rise << ledger.constants.shift) - ledger.held) << self._scale[budget])
        return spare
