// One request while it is decided: the step that it can have now, or else when to ask again.
// A higher step is a lower power.

// A radio's place in the line. Only the last two hold others back.
enum place { NOT_WAITING, BEHIND_FOR_AIR, BEHIND, FOR_AIR, FOR_BUDGET };

typedef struct {
    const txg_lane_t *lane;
    const txg_radio_t *radio;
    txg_sender_t *sender;
    uint32_t duration_us;
    int32_t top, bottom;  // the steps that it accepts
    int32_t step, drop;   // what it is offered, and charged at
    unsigned cause, culprit;
    unsigned place;  // in the line, if it is deferred
    int64_t at_us;   // until when
} ask_t;

// A macro, as a compiler that saves space would make it a call in the search for a step.
#define DROP_AT(lane, step) ((lane)->levels ? (int32_t)(lane)->levels[step] : (int32_t)(step) * TXG_STEP_CDBM)

// The first step with at least this drop. One past the bottom if there is none.
static int32_t step_from(const txg_lane_t *lane, int32_t drop) {
    int32_t low = 0, high = lane->bottom_step + 1;
    if (drop <= 0) return 0;
    if (!lane->levels) {
        low = (drop + TXG_STEP_CDBM - 1) / TXG_STEP_CDBM;
        return low < high ? low : high;
    }
    while (low < high) {
        int32_t middle = (low + high) >> 1;
        if (lane->levels[middle] < drop) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

// The first step that is not above this power.
static int32_t first_step(const txg_lane_t *lane, int16_t max_cdbm) {
    return max_cdbm == TXG_FULL_POWER ? 0 : step_from(lane, (int32_t)lane->power_cdbm - max_cdbm);
}

// The gate's price, in the 32 bits that are enough for it.
static uint32_t price_at(const txg_t *txg, const txg_charge_t *charge, int32_t drop) {
    if (txg->ledgers[charge->budget].limit->is_airtime) return charge->scale;
    const txg_gate_tables_t *tables = txg->gate.tables;
    uint32_t step = (uint32_t)drop / TXG_STEP_CDBM;
    uint32_t factor = step * TXG_STEP_CDBM == (uint32_t)drop ? tables->factors[step] : (uint32_t)txg_gate_factor(tables, drop);
    return (uint32_t)(((uint64_t)charge->scale * factor + TXG_ONE - 1) / TXG_ONE);
}

static int64_t times(uint32_t price, uint32_t duration_us) {
    return (int64_t)((uint64_t)price * duration_us);
}

static void blame(ask_t *ask, unsigned cause, unsigned culprit) {
    ask->cause = cause;
    ask->culprit = culprit;
}

// Where a back-off row puts a request: never under the floor, nor under its bottom if the table yields.
static int32_t row_step(const ask_t *ask, int32_t drop) {
    if (!drop) return 0;
    int32_t step = step_from(ask->lane, drop);
    if (step > ask->lane->floor_step) step = ask->lane->floor_step;
    return ask->radio->yields && step > ask->bottom ? ask->bottom : step;
}

// False, with the cause, if no wait could help, whatever the budgets hold.
static bool begin_ask(txg_t *txg, ask_t *ask, unsigned mode, uint32_t duration_us, int16_t max_cdbm, int16_t min_cdbm) {
    const txg_lane_t *lane = ask->lane = &txg->lanes[mode];
    ask->radio = &txg->radios[lane->radio];
    ask->sender = &txg->senders[lane->radio];
    ask->duration_us = duration_us;
    ask->place = BEHIND;
    blame(ask, TXG_BY_DURATION, 0);
    if (!duration_us || duration_us > txg->gate.tables->timings[lane->radio].max_burst_us) return false;
    ask->top = first_step(lane, max_cdbm);
    ask->bottom = step_from(lane, (int32_t)lane->power_cdbm - min_cdbm + 1) - 1;
    ask->cause = TXG_BY_POWER;
    return ask->top <= ask->bottom && lane->top_step <= ask->bottom && row_step(ask, ask->radio->rows[0].drop) <= ask->bottom;
}

static void offer_step(ask_t *ask, int32_t step) {
    ask->step = step;
    ask->drop = DROP_AT(ask->lane, step < ask->bottom ? step : ask->bottom);
}

// Above its floor, or else its lowest power, a radio takes only what it could keep up steadily.
static bool affords(const txg_t *txg, const ask_t *ask, const txg_charge_t *charge, const means_t *means, int32_t step,
                    int32_t drop) {
    uint32_t price = price_at(txg, charge, drop), steady_us = ask->radio->steady_us;
    int64_t cost = times(price, ask->duration_us);
    if (is_claim(means, cost, drop >= ask->lane->floor_drop)) return cost <= means->claim;
    bool is_above = step < ask->lane->floor_step && step < ask->bottom && means->has_floors;
    return (is_above && steady_us > ask->duration_us ? times(price, steady_us) : cost) <= means->shared;
}

// Lower the offer to the first step that one budget affords.
static void fit_offer(const txg_t *txg, ask_t *ask, const txg_charge_t *charge) {
    const txg_lane_t *lane = ask->lane;
    means_t means;
    find_means(&txg->ledgers[charge->budget], lane->radio, false, &means);
    if (affords(txg, ask, charge, &means, ask->step, ask->drop)) return;
    blame(ask, TXG_BY_BUDGET, charge->budget);
    int32_t too_dear = ask->step - (ask->drop < DROP_AT(lane, ask->step)), step = ask->bottom + 1;
    while (step - too_dear > 1) {
        int32_t middle = (too_dear + step) >> 1;
        if (affords(txg, ask, charge, &means, middle, DROP_AT(lane, middle))) {
            step = middle;
        } else {
            too_dear = middle;
        }
    }
    offer_step(ask, step);
}

// Offer the first step that fits. It is past the bottom if none does.
static void offer_highest(txg_t *txg, ask_t *ask, int16_t max_cdbm) {
    const txg_lane_t *lane = ask->lane;
    int32_t step = ask->top, drop = DROP_AT(lane, step);
    int32_t asked = max_cdbm == TXG_FULL_POWER ? drop : (int32_t)lane->power_cdbm - max_cdbm;
    ask->cause = TXG_AS_ASKED;
    if (asked < (lane->top_step ? DROP_AT(lane, lane->top_step) : 0)) {
        if (lane->top_step > step) step = lane->top_step;
        ask->cause = TXG_BY_CAP;
    } else if (asked != drop && lane->levels) {
        ask->cause = TXG_BY_LEVEL;
    }
    int32_t table_step = row_step(ask, follow_table(txg, lane->radio));
    if (table_step > step) {
        step = table_step;
        ask->cause = TXG_BY_TABLE;
    }
    offer_step(ask, step);
    // A plain grant is charged as asked, and a hundredth more: the caller's power may lie between two.
    if (!ask->cause && asked != drop) ask->drop = asked - 1;
    refill(txg, lane->radio);
    EACH_CHARGE(charge, lane) {
        if (ask->step <= ask->bottom) fit_offer(txg, ask, charge);
    }
}

// Lower the offer to the floor, if it is not there already.
static void offer_floor(ask_t *ask, unsigned cause, unsigned culprit) {
    offer_step(ask, ask->step > ask->lane->floor_step ? ask->step : ask->lane->floor_step);
    blame(ask, cause, culprit);
}

// Whether the store has been charged for the offer already.
static bool is_leased(const txg_t *txg, const ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    EACH_CHARGE(charge, lane) {
        int64_t cost = times(price_at(txg, charge, ask->drop), ask->duration_us);
        if (!can_pay(&txg->ledgers[charge->budget], lane->radio, cost, ask->drop >= lane->floor_drop, true)) return false;
    }
    return true;
}

// Of the radio and those that it is never on the air with, the one that sends longest.
static unsigned longest_on_air(const txg_t *txg, const ask_t *ask) {
    const txg_grant_t *grants = txg->gate.grants;
    unsigned last = ask->lane->radio, index = 0;
    for (uint32_t others = ask->radio->silences & ~((uint32_t)1 << last); others; others >>= 1, index++) {
        if ((others & 1) && grants[index].end_us > grants[last].end_us) last = index;
    }
    return last;
}

static bool is_free(const txg_t *txg, const ask_t *ask) {
    const txg_grant_t *grants = txg->gate.grants, *own = &grants[ask->lane->radio];
    int64_t now_us = txg->gate.now_us;
    return grants[longest_on_air(txg, ask)].end_us <= now_us && own->free_us <= now_us && own->rest_us <= now_us;
}

static void wait_until(ask_t *ask, int64_t at_us, unsigned cause, unsigned culprit) {
    if (at_us <= ask->at_us) return;
    ask->at_us = at_us;
    blame(ask, cause, culprit);
}

// When the trickle alone pays for its lowest power in every budget, or TXG_NEVER.
static int64_t all_claimed_at_us(const txg_t *txg, const ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    int32_t drop = DROP_AT(lane, ask->bottom);
    int64_t at_us = 0;
    EACH_CHARGE(charge, lane) {
        int64_t cost = times(price_at(txg, charge, drop), ask->duration_us);
        at_us = txg_max(at_us, claimed_at_us(&txg->ledgers[charge->budget], lane->radio, cost, drop >= lane->floor_drop));
    }
    return at_us;
}

// Until one budget can pay for its lowest power, as a claim or from what is shared.
static void wait_for_budget(const txg_t *txg, ask_t *ask, const txg_charge_t *charge, bool may_work) {
    const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
    int32_t drop = DROP_AT(ask->lane, ask->bottom);
    int64_t cost = times(price_at(txg, charge, drop), ask->duration_us), at_us = TXG_NEVER;
    bool on_floor = drop >= ask->lane->floor_drop;
    means_t means;
    find_means(ledger, ask->lane->radio, false, &means);
    bool as_claim = is_claim(&means, cost, on_floor);
    if (cost <= (as_claim ? means.claim : means.shared)) return;
    int64_t room = as_claim ? ledger->table->promised : cost + ledger->table->keep;
    int64_t most = ledger->kernel->depth[TXG_TOP];
    if (room <= most) at_us = may_work ? room_at_us(txg, charge->budget, room) : next_turn_us(ledger);
    if (may_work && ledger->limit->rate && room + ledger->kernel->open <= most) {
        at_us = txg_min(at_us, trickled_at_us(ledger, room - room_of(ledger)));
    }
    at_us = txg_max(at_us, ledger->kernel->quiet_until_us);
    wait_until(ask, txg_min(at_us, claimed_at_us(ledger, ask->lane->radio, cost, on_floor)), TXG_BY_BUDGET, charge->budget);
}

static void wait_for_table(const txg_t *txg, ask_t *ask, bool may_work) {
    const txg_row_t *row = &ask->radio->rows[ask->sender->row];
    if (row_step(ask, row->drop) <= ask->bottom) return;
    while (row[-1].drop > DROP_AT(ask->lane, ask->bottom)) row--;
    for (unsigned i = 0; i < ask->radio->watched_count; i++) {
        unsigned budget = ask->radio->watched[i];
        const txg_ledger_t *ledger = &txg->ledgers[budget];
        int64_t fall = cost_of_level(ledger->limit, row->fall);
        if (used_of(ledger) < fall) continue;
        wait_until(ask, may_work ? below_at_us(txg, budget, fall) : next_turn_us(ledger), TXG_BY_TABLE, 0);
    }
}

// Every obstacle only shrinks with time, so the request succeeds once the last is gone.
// Unless it may work, no ring is searched, and its next turn stands for when it has room.
static void defer(const txg_t *txg, ask_t *ask, bool may_work) {
    const txg_grant_t *grants = txg->gate.grants, *own = &grants[ask->lane->radio];
    unsigned sending = longest_on_air(txg, ask);
    ask->at_us = txg->gate.now_us;
    blame(ask, TXG_BY_CLOCK, 0);
    wait_until(ask, grants[sending].end_us, TXG_BY_BUSY, sending);
    wait_until(ask, txg_max(own->free_us, own->rest_us), TXG_BY_GAP, 0);
    EACH_CHARGE(charge, ask->lane) wait_for_budget(txg, ask, charge, may_work);
    wait_for_table(txg, ask, may_work);
    ask->place = ask->cause == TXG_BY_BUDGET ? FOR_BUDGET : ask->cause == TXG_BY_BUSY ? FOR_AIR : BEHIND;
}
