"""Taking turns: a radio that has to wait is served before those that have sent since."""

from guard.policy.ask import Ask
from guard.policy.books import Books
from guard.policy.constants import Lane
from guard.policy.radio import BEHIND, BEHIND_FOR_AIR, BUDGET, BUSY, FOR_AIR, FOR_BUDGET, TURN, RadioState

PATIENCE_US = 1_000_000  # a radio that is this late for its turn holds no one back


def reserved_at_us(books: Books, lane: Lane, duration_us: int, step: int, rule: int) -> int:
    """When the radio's reserve alone pays this rule's budgets, or NEVER."""
    at_us, drop = books.now_us, lane.drops[min(step, lane.bottom_step)]
    for charge in lane.charges:
        ledger, cost = books.ledgers[charge.budget], books.price(charge, drop) * duration_us
        if ledger.constants.rule == rule and cost:
            at_us = max(at_us, ledger.reserved_at_us(lane.radio, cost))
    return at_us


class Line:
    def __init__(self) -> None:
        self.count = 0  # orders it

    def holds_back(self, ask: Ask) -> bool:
        """True if the request waits for others. If not, they may still hold it to its floor."""
        books, lane, radio, now_us = ask.books, ask.lane, ask.radio, ask.books.now_us
        first, yields_to = None, None
        for other in books.radios:
            if (
                other.wait < FOR_AIR
                or now_us > other.retry_at_us + PATIENCE_US
                or not _goes_first(ask, other)
            ):
                continue
            # The later it is for its turn, the less often others ask.
            at_us = max(other.retry_at_us, now_us + (now_us - other.retry_at_us >> 2))
            if other.wait == FOR_BUDGET:
                # Within its reserve or at its floor, a radio takes nothing from anyone.
                ledger = books.ledgers[other.wait_budget]
                if radio.constants.has_reserve:
                    covered_us = reserved_at_us(books, lane, ask.duration_us, ask.top, ledger.constants.rule)
                    if covered_us == now_us:
                        continue
                    at_us = min(at_us, covered_us)
                if lane.floor_step <= ask.bottom and not ledger.limit.is_airtime:
                    yields_to = other
                    continue
            if not first or other.joined < first.joined:
                first, ask.at_us = other, at_us
        if first:
            ask.cause, ask.place = (BUSY, BEHIND_FOR_AIR) if first.wait == FOR_AIR else (TURN, BEHIND)
            ask.culprit = first.index
            return True
        sending = ask.on_air()
        if sending != lane.radio and (end_us := books.gate.grants[sending].end_us) > now_us:
            ask.at_us, ask.cause, ask.culprit, ask.place = end_us, BUSY, sending, FOR_AIR
            return True
        if yields_to and ask.step <= ask.bottom and ask.drop < lane.floor_drop:
            ask.offer_floor(TURN, yields_to.index)
        return False

    def join(self, ask: Ask) -> None:
        radio = ask.radio
        if not radio.wait:
            self.count = radio.joined = self.count + 1
        radio.wait, radio.wait_mode, radio.retry_at_us = ask.place, ask.mode, ask.at_us
        radio.wait_budget = ask.culprit if ask.place == FOR_BUDGET else 0

    def serve(self, ask: Ask) -> None:
        """A radio that got only what another left over keeps its turn."""
        radio = ask.radio
        if not (ask.cause and radio.wait == BEHIND):
            self.count = radio.aired = self.count + 1
            if not (radio.on_floor and ask.cause in (BUDGET, TURN)):
                radio.served = self.count


def _goes_first(ask: Ask, other: RadioState) -> bool:
    """Whether a waiting radio competes with the request, and had its last turn earlier."""
    books, radio = ask.books, ask.radio
    if other.wait == FOR_AIR:
        return other.aired < radio.aired and other.index in radio.constants.silences
    rule = books.constants.budgets[other.wait_budget].rule
    return other.served < radio.served and any(
        own.budget == theirs.budget and books.constants.budgets[own.budget].rule == rule
        for own in ask.lane.charges
        for theirs in books.lanes[other.wait_mode].charges
    )
