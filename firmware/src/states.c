// A change of state, which prices the rest of each grant on the air anew.

// Pay what the rest of its grant costs more, as if that were a request. Returns what refused, if anything.
static unsigned go_on(txg_t *txg, unsigned radio) {
    const txg_grant_t *grant = &txg->gate.grants[radio];
    ask_t ask;
    begin_ask(txg, &ask, (unsigned)grant->mode, (uint32_t)(grant->end_us - txg->gate.now_us), TXG_FULL_POWER,
              TXG_NO_POWER);
    refill(txg, radio);
    EACH_CHARGE(charge, ask.lane) {
        uint32_t paid = (uint32_t)shares_of(&txg->gate, radio)[charge->budget].scale;
        if (charge->scale <= paid) continue;
        ask.step = ask.bottom;
        ask.drop = higher(grant->drop, 0);
        unsigned cause =
            fit_offer(txg, &ask, &(txg_charge_t){charge->scale - paid, charge->budget}, ask.bottom - 1);
        if (cause) return cause;
    }
    begin_report(txg);
    bool may_go_on = txg_gate_go_on(&txg->gate, radio);
    if (grant->drop < ask.lane->floor_drop) {
        EACH_LEDGER(ledger) add_tokens(ledger, radio, room_of(ledger) - ledger->before);
    }
    return may_go_on ? TXG_AS_ASKED : TXG_BY_BUDGET;
}

// Takes those that can go on out of `must_stop`. True if the store alone holds the others back.
static bool let_go_on(txg_t *txg) {
    bool needs_write = true;
    EACH_RADIO(radio) {
        if (!(txg->must_stop >> radio & 1)) continue;
        unsigned cause = go_on(txg, radio);
        if (!cause) txg->must_stop ^= (uint32_t)1 << radio;
        if (cause == TXG_BY_BUDGET) needs_write = false;
    }
    return needs_write && txg->must_stop;
}

bool txg_set_state(txg_t *txg, int64_t now_us, unsigned state) {
    const txg_radio_t *before = txg->radios;
    if (state >= txg->gate.tables->state_count) return false;
    advance(txg, now_us, true);
    follow_tables(txg);
    txg->must_stop = 0;
    EACH_RADIO(radio)
        txg->must_stop |= (uint32_t)(txg->gate.grants[radio].paid_until_us > txg->gate.now_us) << radio;
    txg_gate_set_state(&txg->gate, state);
    follow_state(txg);
    EACH_RADIO(radio) {
        if (txg->radios[radio].rows != before[radio].rows) {
            txg->senders[radio].row = 0;  // equal tables are one array
        }
    }
    // A radio that must stop whatever the store says cannot wait for a write.
    if (let_go_on(txg) && renew(txg)) let_go_on(txg);
    if (!txg->must_stop) keep_up(txg);
    return true;
}

uint32_t txg_must_stop(const txg_t *txg) {
    return txg->must_stop;
}
