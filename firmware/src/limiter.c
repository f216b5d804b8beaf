// The decision: may this radio send now, and at what power? The gate has the last word.

// Whether the offer stands. If not, `ask` says until when it waits.
static bool admit(txg_t *txg, ask_t *ask, bool on_time, bool may_work) {
    if (txg->takes_turns && on_time && holds_back(txg, ask)) return false;
    if (ask->step <= ask->bottom && on_time && is_free(txg, ask)) return true;
    defer(txg, ask, may_work);
    return false;
}

// The gate's power, rounded down to the step. If the gate refuses, the request waits a moment.
static int16_t grant_offer(txg_t *txg, ask_t *ask, unsigned mode) {
    int32_t power_cdbm = book(txg, mode, ask->drop, ask->duration_us);
    if (power_cdbm == TXG_NO_POWER) {
        ask->at_us = txg->gate.now_us + SERVICE_US;
        blame(ask, TXG_BY_STORE, 0);
        return TXG_NO_POWER;
    }
    if (txg->takes_turns) serve(txg, ask);
    int32_t step_cdbm = ask->lane->power_cdbm - DROP_AT(ask->lane, ask->step);
    return (int16_t)(step_cdbm < power_cdbm ? step_cdbm : power_cdbm);
}

static bool answer(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                   int16_t min_cdbm, txg_decision_t *decision, bool may_work) {
    ask_t ask;
    decision->retry_at_us = 0;
    decision->power_cdbm = TXG_NO_POWER;
    decision->culprit = 0;
    decision->verdict = TXG_REJECT;
    decision->cause = TXG_BY_MODE;
    if (mode >= txg->gate.tables->mode_count) return false;
    if (!begin_ask(txg, &ask, mode, duration_us, max_cdbm, min_cdbm)) {
        ask.sender->wait = NOT_WAITING;
        decision->cause = (uint8_t)ask.cause;
        return false;
    }
    bool on_time = advance(txg, now_us, may_work);
    offer_highest(txg, &ask, max_cdbm);
    if (ask.cause == TXG_BY_STORE && may_work && renew(txg)) offer_highest(txg, &ask, max_cdbm);
    if (admit(txg, &ask, on_time, may_work)) decision->power_cdbm = grant_offer(txg, &ask, mode);
    bool is_granted = decision->power_cdbm != TXG_NO_POWER, waits = !is_granted && ask.at_us != TXG_NEVER;
    if (is_granted) decision->verdict = ask.cause ? TXG_BACKOFF : TXG_GRANT;
    if (waits) {
        decision->verdict = TXG_DEFER;
        decision->retry_at_us = on_callers_clock(txg, ask.at_us);
    }
    if (waits && txg->takes_turns) {
        join_line(txg, &ask, mode);
    } else {
        ask.sender->wait = NOT_WAITING;
    }
    decision->cause = (uint8_t)ask.cause;
    decision->culprit = ask.cause == TXG_BY_STORE ? 0 : (uint16_t)ask.culprit;
    if (may_work) {
        keep_up(txg);
    } else {
        txg->active_until_us = txg_max(txg->active_until_us, waits ? ask.at_us : txg->gate.now_us);
    }
    return is_granted;
}

bool txg_request(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                 int16_t min_cdbm, txg_decision_t *decision) {
    return answer(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision, true);
}

bool txg_decide(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                int16_t min_cdbm, txg_decision_t *decision) {
    return answer(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision, false);
}

int16_t txg_power_limit(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us) {
    ask_t ask;
    if (mode >= txg->gate.tables->mode_count) return TXG_NO_POWER;
    if (!begin_ask(txg, &ask, mode, duration_us, TXG_FULL_POWER, TXG_NO_POWER)) return TXG_NO_POWER;
    bool on_time = advance(txg, now_us, true);
    ask.ignores_store = true;
    offer_highest(txg, &ask, TXG_FULL_POWER);
    keep_up(txg);
    if (!on_time || ask.step > ask.bottom || !is_free(txg, &ask)) return TXG_NO_POWER;
    return (int16_t)(ask.lane->power_cdbm - DROP_AT(ask.lane, ask.step));
}

int64_t txg_reserve_covers_at_us(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us,
                                 int16_t power_cdbm, unsigned rule) {
    if (mode >= txg->gate.tables->mode_count) return TXG_NEVER;
    const txg_lane_t *lane = &txg->lanes[mode];
    if (!txg->radios[lane->radio].has_reserve) return TXG_NEVER;
    advance(txg, now_us, true);
    refill(txg, lane->radio);
    int64_t at_us = covered_at_us(txg, lane, duration_us, first_step(lane, power_cdbm), rule);
    return at_us == TXG_NEVER ? TXG_NEVER : on_callers_clock(txg, at_us);
}
