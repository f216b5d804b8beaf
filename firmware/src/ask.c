// One request while it is decided: the step that it can have now, or else when to ask again.
// A higher step is a lower power.

#define SERVICE_US 1000  // how long txg_decide expects txg_service to take to come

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
    bool ignores_store;
    int64_t at_us;  // until when it is deferred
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

static uint32_t price_at(const txg_t *txg, const txg_charge_t *charge, int32_t drop) {
    uint32_t factor = txg_gate_factor(txg->gate.tables, drop);
    return txg_gate_price(txg->ledgers[charge->budget].limit, charge->scale, factor);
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
static bool begin_ask(txg_t *txg, ask_t *ask, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                      int16_t min_cdbm) {
    const txg_lane_t *lane = ask->lane = &txg->lanes[mode];
    ask->radio = &txg->radios[lane->radio];
    ask->sender = &txg->senders[lane->radio];
    ask->duration_us = duration_us;
    ask->place = BEHIND;
    ask->ignores_store = false;
    ask->top = first_step(lane, max_cdbm);
    ask->bottom = step_from(lane, (int32_t)lane->power_cdbm - min_cdbm + 1) - 1;
    blame(ask, TXG_BY_DURATION, 0);
    if (!duration_us || duration_us > txg->gate.tables->timings[lane->radio].max_burst_us) return false;
    ask->cause = TXG_BY_POWER;
    return ask->top <= ask->bottom && lane->top_step <= ask->bottom &&
           row_step(ask, ask->radio->rows[0].drop) <= ask->bottom;
}

static void offer_step(ask_t *ask, int32_t step) {
    ask->step = step;
    ask->drop = DROP_AT(ask->lane, step < ask->bottom ? step : ask->bottom);
}

// Lower the offer to the first step up to `last` that one budget pays for, or else to the next.
// Returns what refused the step above it, the budget or the store, or TXG_AS_ASKED if the offer stands.
static unsigned fit_offer(const txg_t *txg, ask_t *ask, const txg_charge_t *charge, int32_t last) {
    const txg_lane_t *lane = ask->lane;
    const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
    bool is_exposure = !ledger->limit->is_airtime;
    int64_t room = room_of(ledger), leased = ask->ignores_store ? room : txg_kernel_room(ledger->kernel);
    int64_t shared = room - ledger->table->keep, spare = leased - ledger->table->promised;
    int32_t step = ask->step, drop = ask->drop, fits = last + 1,
            too_dear = step - (drop < DROP_AT(lane, step));
    // Above its floor, or else its lowest power, a radio takes only what it could keep up steadily.
    int32_t steady_until =
        is_exposure && ask->radio->steady_us > ask->duration_us ? lower(lane->floor_step, ask->bottom) : 0;
    unsigned cause = TXG_AS_ASKED;
    uint32_t factor = txg_gate_factor(txg->gate.tables, drop);
    for (;;) {
        uint32_t price = is_exposure ? (uint32_t)(((uint64_t)charge->scale * factor + TXG_ONE - 1) / TXG_ONE)
                                     : charge->scale;
        int64_t cost = times(price, ask->duration_us);
        unsigned refusal = TXG_AS_ASKED;
        if ((drop >= lane->floor_drop && is_exposure) || cost <= ledger->tokens[lane->radio]) {
            if (spare < 0 && (cost > leased || txg->gate.now_us < ledger->paused_until_us)) {
                refusal = room >= ledger->table->promised ? TXG_BY_STORE : TXG_BY_BUDGET;
            }
        } else if ((step < steady_until ? times(price, ask->radio->steady_us) : cost) > shared) {
            refusal = TXG_BY_BUDGET;
        } else if (cost > spare) {
            refusal = TXG_BY_STORE;
        }
        if (refusal) {
            if (cause) too_dear = step;
            cause = refusal;
        } else if (cause) {
            fits = step;
        } else {
            return TXG_AS_ASKED;
        }
        if (fits - too_dear <= 1) break;
        step = (too_dear + fits) >> 1;
        drop = DROP_AT(lane, step);
        factor = lane->levels ? txg_gate_factor(txg->gate.tables, drop) : txg->gate.tables->factors[step];
    }
    offer_step(ask, fits);
    return cause;
}

// Offer the first step that fits. It is past the bottom if none does.
static void offer_highest(txg_t *txg, ask_t *ask, int16_t max_cdbm) {
    const txg_lane_t *lane = ask->lane;
    int32_t step = ask->top, drop = DROP_AT(lane, step);
    int32_t asked = max_cdbm == TXG_FULL_POWER ? drop : (int32_t)lane->power_cdbm - max_cdbm;
    blame(ask, TXG_AS_ASKED, 0);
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
        unsigned cause = ask->step <= ask->bottom ? fit_offer(txg, ask, charge, ask->bottom) : TXG_AS_ASKED;
        if (cause) blame(ask, cause, charge->budget);
    }
}

// Lower the offer to the floor, if it is not there already.
static void offer_floor(ask_t *ask, unsigned cause, unsigned culprit) {
    offer_step(ask, ask->step > ask->lane->floor_step ? ask->step : ask->lane->floor_step);
    blame(ask, cause, culprit);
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
    return grants[longest_on_air(txg, ask)].end_us <= now_us && own->free_us <= now_us &&
           own->rest_us <= now_us;
}

static void wait_until(ask_t *ask, int64_t at_us, unsigned cause, unsigned culprit) {
    if (at_us <= ask->at_us) return;
    ask->at_us = at_us;
    blame(ask, cause, culprit);
}

static int64_t next_turn_us(const txg_t *txg) {
    return txg_max(txg->turn_at_us, txg->gate.now_us + SERVICE_US);
}

// Until one budget can pay for the lowest power, as a claim or from what is shared.
static void wait_for_budget(const txg_t *txg, ask_t *ask, const txg_charge_t *charge, bool may_work) {
    const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
    const txg_kernel_t *kernel = ledger->kernel;
    offer_step(ask, ask->bottom);
    unsigned cause = fit_offer(txg, ask, charge, ask->bottom), radio = ask->lane->radio;
    if (!cause) return;
    int64_t cost = times(price_at(txg, charge, ask->drop), ask->duration_us), at_us;
    bool on_floor = ask->drop >= ask->lane->floor_drop && !ledger->limit->is_airtime;
    int64_t room =
        on_floor || cost <= ledger->tokens[radio] ? ledger->table->promised : cost + ledger->table->keep;
    if (cause == TXG_BY_STORE) {
        at_us = store_ready_at_us(txg, may_work ? 1 : SERVICE_US);
    } else if (room > kernel->depth[TXG_TOP]) {
        at_us = TXG_NEVER;
    } else if (!may_work) {
        at_us = next_turn_us(txg);
    } else {
        at_us = room_at_us(txg, charge->budget, room);
        if (ledger->limit->rate && room + kernel->open <= kernel->depth[TXG_TOP]) {
            at_us = txg_min(at_us, trickled_at_us(ledger, room - room_of(ledger)));
        }
    }
    at_us = txg_min(at_us, claimed_at_us(ledger, radio, cost, on_floor));
    wait_until(ask, txg_max(at_us, kernel->quiet_until_us), cause, charge->budget);
}

static void wait_for_table(const txg_t *txg, ask_t *ask, bool may_work) {
    const txg_row_t *row = &ask->radio->rows[ask->sender->row];
    if (row_step(ask, row->drop) <= ask->bottom) return;
    while (row[-1].drop > DROP_AT(ask->lane, ask->bottom)) row--;
    for (unsigned i = 0; i < ask->radio->watched_count; i++) {
        unsigned budget = ask->radio->watched[i];
        int32_t fall = row->fall * TXG_GRAINS;
        if (used_of(&txg->ledgers[budget]) < fall) continue;
        wait_until(ask, may_work ? below_at_us(txg, budget, fall) : next_turn_us(txg), TXG_BY_TABLE, 0);
    }
}

// Every obstacle only shrinks with time, so the request succeeds once the last is gone.
// Unless it may work, no ring is searched, and the next turn stands for when it has room.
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
