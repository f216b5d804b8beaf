"""A change of state, which prices the rest of each grant on the air anew."""

from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.policy.ask import Ask
from guard.policy.books import Books
from guard.policy.constants import Charge
from guard.policy.radio import AS_ASKED, BUDGET, STORE


def change_state(books: Books, now_us: int, state: int) -> int:
    """Returns a bit for each radio that must stop at once."""
    books.advance(now_us)
    books.follow_tables()
    on_air = [radio for radio, grant in enumerate(books.gate.grants) if grant.paid_until_us > books.now_us]
    books.gate.set_state(state)
    books.lanes = books.constants.lanes[state]
    for each in books.radios:
        if each.rows != each.constants.tables[state]:
            each.rows, each.row = each.constants.tables[state], 0
    causes = {radio: cause for radio in on_air if (cause := _go_on(books, radio))}
    # A radio that must stop whatever the store says cannot wait for a write.
    if set(causes.values()) == {STORE} and books.journal and books.journal.renew():
        causes = {radio: cause for radio in causes if (cause := _go_on(books, radio))}
    if not causes:
        books.keep_up()
    return sum(1 << radio for radio in causes)


def _go_on(books: Books, radio: int) -> int:
    """Pay what the rest of its grant costs more, as if that were a request. Returns what refused, if any."""
    grant, shares = books.gate.grants[radio], books.gate.shares[radio]
    ask = Ask(books, grant.mode, grant.end_us - books.now_us, FULL_POWER, NO_POWER)
    books.refill(ask.radio)
    for budget, scale in ask.lane.charges:
        if scale > shares[budget].scale:
            ask.step, ask.drop = ask.bottom, max(grant.drop, 0)
            if cause := ask.fit(Charge(budget, scale - shares[budget].scale), ask.bottom - 1):
                return cause
    books.begin_report()
    may_go_on = books.gate.go_on(radio)
    if grant.drop < ask.lane.floor_drop:
        for ledger in books.ledgers:
            ledger.add_tokens(radio, ledger.room() - ledger.before)
    return AS_ASKED if may_go_on else BUDGET
