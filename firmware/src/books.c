// The budgets and radios through time: boots, turns and reports.

#define EACH_CHARGE(charge, lane)                                                                    \
    for (const txg_charge_t *charge = (lane)->charges, *charges_end = charge + (lane)->charge_count; \
         charge < charges_end; charge++)

// The caller's clock may have any origin, so these two count modulo 2^64.
static int64_t since_origin(const txg_t *txg, int64_t clock_us) {
    return (int64_t)((uint64_t)clock_us - (uint64_t)txg->origin_us);
}

static int64_t on_callers_clock(const txg_t *txg, int64_t at_us) {
    return (int64_t)((uint64_t)(at_us - txg->gate.offset_us) + (uint64_t)txg->origin_us);
}

// Returns the drop of the radio's back-off row.
static int32_t follow_table(txg_t *txg, unsigned index) {
    const txg_radio_t *radio = &txg->radios[index];
    txg_sender_t *sender = &txg->senders[index];
    if (radio->row_count > 1) {
        int32_t used = 0;
        for (unsigned i = 0; i < radio->watched_count; i++) {
            used = higher(used, used_of(&txg->ledgers[radio->watched[i]]) / TXG_GRAINS);
        }
        while (sender->row + 1 < radio->row_count && used >= radio->rows[sender->row + 1].rise) sender->row++;
        while (used < radio->rows[sender->row].fall) sender->row--;
    }
    return radio->rows[sender->row].drop;
}

static void follow_tables(txg_t *txg) {
    EACH_RADIO(radio) follow_table(txg, radio);
}

// Age each budget whose slot has ended, or else `every` budget.
static void turn_budgets(txg_t *txg, bool every) {
    txg_gate_t *gate = &txg->gate;
    follow_tables(txg);  // the peak before a release counts for hysteresis
    EACH_RADIO(radio) {
        if (gate->grants[radio].end_us < gate->now_us) txg_gate_expire(gate, radio);
    }
    txg->turn_at_us = TXG_NEVER;
    EACH_LEDGER(ledger) {
        if (every || gate->now_us >= after_us(ledger, 1)) {
            int64_t slot = ledger->kernel->slot;
            txg_gate_turn(gate, (unsigned)(ledger - txg->ledgers));
            int32_t turns = (int32_t)txg_min(ledger->kernel->slot - slot, MOST);
            ledger->unseen = unseen_after(ledger, turns);
            recover(txg, ledger);
            if (gate->store) follow_ledger(txg, ledger, turns);
        }
        txg->turn_at_us = txg_min(txg->turn_at_us, after_us(ledger, 1));
    }
    follow_tables(txg);
}

// What takes more than bounded time, or may write.
static void work(txg_t *txg) {
    if (txg->gate.now_us >= txg->turn_at_us) turn_budgets(txg, false);
    txg->journal.may_write = true;
}

// Let time pass. False, and none passes, if the caller's clock has stepped back or left all range.
static bool advance(txg_t *txg, int64_t now_us, bool may_work) {
    if (!txg->gate.has_clock) txg->origin_us = now_us;
    bool on_time = txg_gate_clock(&txg->gate, since_origin(txg, now_us));
    if (may_work) work(txg);
    return on_time;
}

static void follow_state(txg_t *txg) {
    txg->lanes = &txg->tables->lanes[(size_t)txg->gate.state * txg->gate.tables->mode_count];
    txg->radios = &txg->tables->radios[(size_t)txg->gate.state * txg->radio_count];
}

void txg_init(txg_t *txg, const txg_tables_t *tables, txg_ledger_t *ledgers, txg_sender_t *senders,
              void *cells, uint8_t *record) {
    size_t budgets = tables->gate->budget_count, radios = tables->gate->radio_count, slots = 0;
    size_t kernels = budgets ? budgets : 1;
    *txg =
        (txg_t){.tables = tables, .ledgers = ledgers, .ledgers_end = ledgers + budgets, .senders = senders};
    txg_gate_t *gate = &txg->gate;
    txg->radio_count = (uint8_t)radios;
    gate->tables = tables->gate;
    gate->record = record;
    gate->kernels = cells;
    gate->grants = (txg_grant_t *)(gate->kernels + kernels);
    gate->shares = (txg_share_t *)(gate->grants + radios);
    txg->tokens = (int64_t *)(gate->shares + radios * kernels);
    gate->cells = (int32_t *)(txg->tokens + radios * kernels);
    for (size_t budget = 0; budget < budgets; budget++) slots += tables->gate->limits[budget].slots;
    txg->wishes = (txg_wish_t *)(gate->cells + slots);
    txg_resume(txg, NULL, 0);
}

enum txg_found txg_resume(txg_t *txg, const txg_store_t *store, int64_t off_time_us) {
    txg_bank_t banks[2];
    txg_gate_boot(&txg->gate, store, off_time_us, banks);
    follow_state(txg);
    for (size_t budget = 0; budget < txg->gate.tables->budget_count; budget++) {
        txg_ledger_t *ledger = &txg->ledgers[budget];
        *ledger = (txg_ledger_t){
            .table = &txg->tables->budgets[budget], .kernel = &txg->gate.kernels[budget], .is_short = true};
        ledger->limit = ledger->kernel->limit;
        ledger->last_age = (int32_t)ledger->limit->slots - 1;
        ledger->tokens = txg->tokens + budget * txg->radio_count;
        EACH_RADIO(radio) ledger->tokens[radio] = 0;
    }
    EACH_RADIO(radio) txg->senders[radio] = (txg_sender_t){.refilled_us = txg->gate.now_us};
    txg->journal = (txg_journal_t){.credits = txg->tables->most_credits};
    earn(txg);
    enum txg_found found = store ? resume_journal(txg, banks) : TXG_FIRST_POWER_ON;
    txg->found = (uint8_t)found;
    turn_budgets(txg, true);
    EACH_LEDGER(ledger) {
        ledger->boot_age = 0;
        pause_claims(txg, ledger);
    }
    for (int bank = 0; bank < 2;
         bank++) {  // one that is blank, lost or of other firmware is replaced at once
        work(txg);
        // Even with no budget, as gaps must know of a reset
        if (store && (found == TXG_FIRST_POWER_ON || found == TXG_DAMAGED)) renew(txg);
        keep_up(txg);
    }
    return found;
}

void txg_tick(txg_t *txg, int64_t now_us) {
    advance(txg, now_us, true);
    keep_up(txg);
}

bool txg_flush(txg_t *txg, int64_t now_us) {
    advance(txg, now_us, true);
    return !txg->gate.store || flush_journal(txg);
}

int64_t txg_service(txg_t *txg, int64_t now_us) {
    advance(txg, now_us, true);
    txg->journal.is_serviced = true;
    keep_up(txg);
    int64_t due_us = txg->gate.now_us + TXG_MAX_US;
    EACH_LEDGER(ledger) {
        if (txg->gate.store) due_us = txg_min(due_us, store_due_us(txg, ledger));
        // An empty budget has nothing to release, but the next credit may let the store catch up.
        int64_t wait_us = (int64_t)((uint64_t)ledger->limit->slots * ledger->limit->slot_us);
        due_us = txg_min(due_us, txg->gate.now_us +
                                     (used_of(ledger) ? wait_us : txg_max(wait_us, txg->tables->credit_us)));
    }
    if (txg->active_until_us != -1) {
        due_us = txg_min(due_us, txg->turn_at_us);
        if (txg->gate.now_us > txg->active_until_us) txg->active_until_us = -1;
    }
    return on_callers_clock(txg, due_us);
}

txg_status_t txg_status(txg_t *txg, int64_t now_us, uint16_t *used) {
    txg_status_t status = {.store = TXG_NO_STORE, .found = txg->found};
    advance(txg, now_us, true);
    EACH_LEDGER(ledger) {
        uint16_t level = (uint16_t)level_of(used_of(ledger));
        if (level > status.most_used) status.most_used = level;
        if (used) *used++ = level;
    }
    if (txg->gate.store) {
        earn(txg);
        status.writes_left = (uint16_t)txg->journal.credits;
        status.store = txg->journal.wait_us ? TXG_STORE_FAILS : TXG_STORE_WORKS;
    }
    return status;
}

// Ask the gate. Returns the highest power that it allows, or TXG_NO_POWER.
static int16_t book(txg_t *txg, unsigned mode, int32_t drop, uint32_t duration_us) {
    const txg_lane_t *lane = &txg->lanes[mode];
    int16_t power_cdbm = txg_gate_grant(&txg->gate, mode, duration_us, (int16_t)drop);
    bool on_floor = txg->senders[lane->radio].on_floor = drop >= lane->floor_drop;
    if (!on_floor && txg->radios[lane->radio].has_reserve) {  // a floor has a share of its own
        const txg_share_t *shares = shares_of(&txg->gate, lane->radio);
        EACH_CHARGE(charge, lane)
            add_tokens(&txg->ledgers[charge->budget], lane->radio, -shares[charge->budget].cost);
    }
    txg->journal.has_granted |= !on_floor;
    return power_cdbm;
}

static void begin_report(txg_t *txg) {
    EACH_RADIO(radio) refill(txg, radio);
    EACH_LEDGER(ledger) ledger->before = room_of(ledger);
}

// The radio's reserve follows what the report did to the room. An overdraft may pause the claims.
static void end_report(txg_t *txg, unsigned radio, bool on_floor) {
    bool is_overdraft = false;
    EACH_LEDGER(ledger) {
        int64_t gain = room_of(ledger) - ledger->before;
        if (gain < 0 || !on_floor) add_tokens(ledger, radio, gain);
        if (gain < 0) is_overdraft = true;
    }
    work(txg);
    if (!is_overdraft) return;
    if (txg->gate.store) store_overdraft(txg);
    EACH_LEDGER(ledger) {
        if (room_of(ledger) < ledger->before) pause_claims(txg, ledger);
    }
}

bool txg_settle_grant(txg_t *txg, int64_t now_us, unsigned radio, int64_t granted_at_us, int32_t airtime_us,
                      int16_t power_cdbm) {
    if (radio >= txg->radio_count || txg->gate.grants[radio].is_settled || airtime_us < 0) return false;
    advance(txg, now_us, false);  // a turn would close the grant in full
    begin_report(txg);
    int64_t named_us = granted_at_us == TXG_ANY_GRANT ? TXG_ANY_GRANT : since_origin(txg, granted_at_us);
    bool is_settled = txg_gate_settle(&txg->gate, radio, named_us, airtime_us, power_cdbm);
    end_report(txg, radio, txg->senders[radio].on_floor);
    return is_settled;
}

bool txg_settle(txg_t *txg, int64_t now_us, unsigned radio, int32_t airtime_us, int16_t power_cdbm) {
    return txg_settle_grant(txg, now_us, radio, TXG_ANY_GRANT, airtime_us, power_cdbm);
}

bool txg_charge(txg_t *txg, int64_t now_us, unsigned mode, uint32_t airtime_us, int16_t power_cdbm) {
    if (mode >= txg->gate.tables->mode_count) return false;
    advance(txg, now_us, true);
    begin_report(txg);
    for (; airtime_us > INT32_MAX; airtime_us -= INT32_MAX) {
        txg_gate_charge(&txg->gate, mode, INT32_MAX, power_cdbm);
    }
    txg_gate_charge(&txg->gate, mode, (int32_t)airtime_us, power_cdbm);
    end_report(txg, txg->lanes[mode].radio, false);
    keep_up(txg);
    return true;
}

int64_t txg_widen(int64_t last, uint32_t tick) {
    uint32_t ahead = tick - (uint32_t)last;
    return last + ahead - (int64_t)(ahead >> 31) * ((int64_t)1 << 32);
}
