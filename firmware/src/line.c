// Taking turns: a radio that has to wait is served before those that have sent since.

#define PATIENCE_US INT32_C(1000000)  // a radio that is this late for its turn holds no one back

// When the radio's reserve alone pays this rule's budgets, or TXG_NEVER.
static int64_t covered_at_us(const txg_t *txg, const txg_lane_t *lane, uint32_t duration_us, int32_t step,
                             unsigned rule) {
    int32_t drop = DROP_AT(lane, step < lane->bottom_step ? step : lane->bottom_step);
    int64_t at_us = txg->gate.now_us;
    EACH_CHARGE(charge, lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        if (ledger->table->rule != rule) continue;
        int64_t cost = times(price_at(txg, charge, drop), duration_us);
        if (cost < 0) return TXG_NEVER;  // the duration is unchecked here, so this is 2^63 or more
        if (cost) at_us = txg_max(at_us, reserved_at_us(ledger, lane->radio, cost));
    }
    return at_us;
}

// Whether a waiting radio competes with the request, and had its last turn earlier.
static bool goes_first(const txg_t *txg, const ask_t *ask, unsigned radio) {
    const txg_sender_t *other = &txg->senders[radio];
    if (other->wait == FOR_AIR) {
        return other->aired < ask->sender->aired && (ask->radio->silences >> radio & 1);
    }
    if (other->served >= ask->sender->served) return false;
    const txg_budget_t *budgets = txg->tables->budgets;
    const txg_tariff_t *theirs = mode_of(&txg->gate, other->wait_mode)->tariffs;
    EACH_CHARGE(charge, ask->lane) {
        if (budgets[charge->budget].rule == budgets[other->wait_budget].rule &&
            theirs[charge->budget].scale) {
            return true;
        }
    }
    return false;
}

// True if the request waits for others. If not, they may still hold it to its floor.
static bool holds_back(const txg_t *txg, ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    const txg_sender_t *first = NULL;
    unsigned yields_to = UINT8_MAX, known_rule = UINT16_MAX;
    int64_t now_us = txg->gate.now_us, covered_us = TXG_NEVER;
    EACH_RADIO(radio) {
        const txg_sender_t *other = &txg->senders[radio];
        if (other->wait < FOR_AIR || (first && other->joined > first->joined)) continue;
        if (now_us > other->retry_at_us + PATIENCE_US || !goes_first(txg, ask, radio)) continue;
        // The later it is for its turn, the less often others ask.
        int64_t at_us = other->retry_at_us;
        if (at_us < now_us) at_us = now_us + ((uint32_t)(now_us - at_us) >> 2);
        if (other->wait == FOR_BUDGET) {
            // Within its reserve or at its floor, a radio takes nothing from anyone.
            const txg_ledger_t *ledger = &txg->ledgers[other->wait_budget];
            if (ask->radio->has_reserve && known_rule != ledger->table->rule) {
                known_rule = ledger->table->rule;
                covered_us = covered_at_us(txg, lane, ask->duration_us, ask->top, known_rule);
            }
            if (covered_us == now_us) continue;
            if (covered_us < at_us) at_us = covered_us;
            if (lane->floor_step <= ask->bottom && !ledger->limit->is_airtime) {
                yields_to = radio;
                continue;
            }
        }
        first = other;
        ask->at_us = at_us;
    }
    if (first) {
        ask->place = first->wait == FOR_AIR ? BEHIND_FOR_AIR : BEHIND;
        blame(ask, first->wait == FOR_AIR ? TXG_BY_BUSY : TXG_BY_TURN, (unsigned)(first - txg->senders));
        return true;
    }
    unsigned sending = longest_on_air(txg, ask);
    if (sending != lane->radio && txg->gate.grants[sending].end_us > now_us) {
        ask->place = FOR_AIR;
        ask->at_us = txg->gate.grants[sending].end_us;
        blame(ask, TXG_BY_BUSY, sending);
        return true;
    }
    if (yields_to != UINT8_MAX && ask->step <= ask->bottom && ask->drop < lane->floor_drop) {
        offer_floor(ask, TXG_BY_TURN, yields_to);
    }
    return false;
}

static void join_line(txg_t *txg, const ask_t *ask, unsigned mode) {
    txg_sender_t *sender = ask->sender;
    if (!sender->wait) sender->joined = ++txg->count;
    sender->wait = (uint8_t)ask->place;
    sender->wait_mode = (uint16_t)mode;
    sender->wait_budget = (uint16_t)ask->culprit;
    sender->retry_at_us = ask->at_us;
}

// A radio that got only what another left over keeps its turn.
static void serve(txg_t *txg, const ask_t *ask) {
    txg_sender_t *sender = ask->sender;
    if (ask->cause && sender->wait == BEHIND) return;
    sender->aired = ++txg->count;
    if (!sender->on_floor || (ask->cause != TXG_BY_BUDGET && ask->cause != TXG_BY_TURN)) {
        sender->served = txg->count;
    }
}

void txg_take_turns(txg_t *txg, bool on) {
    txg->takes_turns = on;
    EACH_RADIO(radio) txg_withdraw(txg, radio);
}

void txg_withdraw(txg_t *txg, unsigned radio) {
    if (radio < txg->radio_count) txg->senders[radio].wait = NOT_WAITING;
}
