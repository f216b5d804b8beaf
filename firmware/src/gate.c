// A comment that starts with @ names a step of the proof, in firmware/proof.
#include "gate.h"

#define MAX_CLOCK_US INT64_C(0x2000000000000000)  // 2^61
#define DOUBLING_CDB 300                          // a little less than twice the power

static const txg_mode_t *mode_of(const txg_gate_t *gate, int32_t mode) {
    return &gate->tables->states[gate->state][mode];
}

static txg_share_t *shares_of(const txg_gate_t *gate, uint32_t radio) {
    //@ STEP_shares_of
    return gate->shares + radio * gate->tables->budget_count;
}

// Between two steps it lies on their chord, and so above the true curve.
uint32_t txg_gate_factor(const txg_gate_tables_t *tables, int32_t drop) {
    uint32_t cdb = drop < 0 ? 0 : (uint32_t)drop;
    if (cdb > tables->deepest_drop) cdb = tables->deepest_drop;
    uint32_t step = cdb / TXG_STEP_CDBM, past = cdb % TXG_STEP_CDBM;
    uint32_t slope = (tables->factors[step] - tables->factors[step + 1]) / TXG_STEP_CDBM;
    //@ STEP_factor
    return tables->factors[step] - past * slope;
}

// Rounded up.
uint32_t txg_gate_price(const txg_limit_t *limit, uint32_t scale, uint32_t factor) {
    //@ STEP_price
    return limit->is_airtime ? scale : (uint32_t)(((uint64_t)scale * factor + TXG_ONE - 1) / TXG_ONE);
}

static int64_t cost_of(const txg_gate_t *gate, uint32_t budget, int64_t scale, int64_t factor, int64_t us) {
    uint32_t price = txg_gate_price(&gate->tables->limits[budget], (uint32_t)scale, (uint32_t)factor);
    //@ STEP_cost_of
    return (int64_t)price * (uint32_t)us;
}

// The same for a reported power, which may lie above the mode's.
static int64_t cost_at(const txg_gate_t *gate, uint32_t budget, int64_t scale, int32_t drop, int32_t us) {
    int32_t doublings = drop < 0 ? (DOUBLING_CDB - 1 - drop) / DOUBLING_CDB : 0;
    uint32_t factor = txg_gate_factor(gate->tables, drop + doublings * DOUBLING_CDB);
    int64_t cost = cost_of(gate, budget, scale, factor, us);
    if (gate->tables->limits[budget].is_airtime) return cost;
    //@ LOOP_cost_at
    for (; doublings > 0 && cost <= INT64_MAX / 2; doublings--) cost *= 2;
    return cost;
}

static void start_kernels(txg_gate_t *gate) {
    int32_t *held = gate->cells;
    //@ LOOP_start_kernels
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_start(&gate->kernels[budget], &gate->tables->limits[budget], held, gate->store != NULL);
        held += gate->tables->limits[budget].slots;
    }
}

// Read a bank. If it holds a good record, its promises were kept and must be kept on.
static txg_bank_t take_up(txg_gate_t *gate, unsigned bank, txg_bank_t other) {
    const txg_gate_tables_t *tables = gate->tables;
    txg_bank_t found = txg_record_read(gate->store, bank, gate->record, tables->budget_count, tables->limits);
    bool other_is_old = other.format > 0 && other.format < TXG_FORMAT;
    bool is_newest = other_is_old && other.sequence == found.sequence - 1;
    // Firmware that writes an old format keeps only its newest record true.
    bool is_outranked = other_is_old && (found.format == TXG_FORMAT || other.sequence > found.sequence);
    // Sending under a record of other budgets would mislead the firmware that wrote it.
    bool is_usable = !found.is_other && found.budgets == (int32_t)tables->budget_count;
    //@ LOOP_take_up
    for (uint32_t budget = 0; found.format > 0 && budget < tables->budget_count; budget++) {
        txg_promise_t promise;
        txg_record_decode(gate->record, found, is_newest, budget, &tables->limits[budget], &promise);
        if (!is_outranked) txg_kernel_learn(&gate->kernels[budget], &promise);
        txg_kernel_adopt(&gate->kernels[budget], bank, &promise, is_usable, found.format == TXG_FORMAT);
    }
    return found;
}

// With no good record: all was spent, or only what blank banks allow, or with no store nothing.
static void assume_past(txg_gate_t *gate, bool is_spent) {
    //@ LOOP_assume_past
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        const txg_limit_t *limit = &gate->tables->limits[budget];
        txg_promise_t past = {.rate = is_spent || gate->store ? (int32_t)limit->rate : 0};
        uint16_t level = gate->store ? (uint16_t)limit->least : 0;
        //@ LOOP_assume_past_bin
        for (int bin = 0; bin < TXG_BINS; bin++) past.level[bin] = is_spent ? limit->top[bin] : level;
        txg_kernel_learn(&gate->kernels[budget], &past);
    }
}

// A radio may have begun to send just before a reset, and a modem would go on.
static void start_radios(txg_gate_t *gate, bool was_reset) {
    const txg_gate_tables_t *tables = gate->tables;
    //@ LOOP_start_radios
    for (uint32_t radio = 0; radio < tables->radio_count; radio++) {
        txg_grant_t *grant = &gate->grants[radio];
        int64_t gap_us = was_reset ? (int64_t)tables->timings[radio].gap_us : 0;
        grant->rest_us = gap_us > 0 ? gap_us + tables->timings[radio].max_burst_us : 0;
        grant->start_us = grant->end_us = grant->paid_until_us = grant->free_us = grant->factor = 0;
        grant->mode = grant->drop = 0;
        grant->is_settled = true;
    }
    //@ STEP_start_shares
    //@ LOOP_start_shares
    for (uint32_t i = 0; i < tables->radio_count * tables->budget_count; i++) {
        gate->shares[i].cost = gate->shares[i].scale = 0;
    }
}

static void pass_time(txg_gate_t *gate, int64_t now_us) {
    gate->now_us = now_us;
    //@ LOOP_pass_time
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_pass(&gate->kernels[budget], now_us);
    }
}

void txg_gate_boot(txg_gate_t *gate, const txg_store_t *store, int64_t off_time_us, txg_bank_t banks[2]) {
    txg_bank_t first = {.is_blank = true}, second = first;
    gate->store = store;
    gate->has_clock = gate->is_on_time = false;
    gate->state = (int32_t)gate->tables->boot_state;
    gate->offset_us = 0;
    start_kernels(gate);
    if (store) {
        // An old record needs to know of the other bank's, and there is room for only one at a time.
        second = txg_record_read(store, 1, gate->record, gate->tables->budget_count, gate->tables->limits);
        first = take_up(gate, 0, second);
        second = take_up(gate, 1, first);
    }
    bool was_reset = gate->tables->boot_spent || !first.is_blank || !second.is_blank;
    if (!first.format && !second.format) assume_past(gate, was_reset);
    banks[0] = first;
    banks[1] = second;
    start_radios(gate, was_reset);
    pass_time(gate, txg_min(txg_max(off_time_us, 0), TXG_MAX_US));
}

bool txg_gate_clock(txg_gate_t *gate, int64_t clock_us) {
    gate->is_on_time = false;
    if (clock_us < -MAX_CLOCK_US || clock_us > MAX_CLOCK_US) return false;
    if (!gate->has_clock) gate->offset_us = gate->now_us - clock_us;
    gate->has_clock = true;
    gate->is_on_time = clock_us + gate->offset_us >= gate->now_us;
    if (clock_us + gate->offset_us > gate->now_us) pass_time(gate, clock_us + gate->offset_us);
    return gate->is_on_time;
}

// Close a grant that has ended. It keeps the cost of this airtime at this factor, or what it opened if less.
static void close_grant(txg_gate_t *gate, unsigned radio, int64_t factor, int64_t airtime_us) {
    const txg_tariff_t *tariffs = mode_of(gate, gate->grants[radio].mode)->tariffs;
    int64_t end_us = gate->grants[radio].end_us;
    txg_share_t *shares = shares_of(gate, radio);
    //@ LOOP_close_grant
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        int64_t opened = shares[budget].cost;
        if (opened == 0) continue;
        int64_t sent = txg_min(opened, cost_of(gate, budget, shares[budget].scale, factor, airtime_us));
        txg_kernel_close(&gate->kernels[budget], opened, sent, tariffs[budget].hold, end_us);
        shares[budget].cost = 0;
    }
}

void txg_gate_expire(txg_gate_t *gate, unsigned radio) {
    if (radio >= gate->tables->radio_count || gate->now_us < gate->grants[radio].end_us) return;
    const txg_grant_t *grant = &gate->grants[radio];
    close_grant(gate, radio, grant->factor, grant->end_us - grant->start_us);
}

// Open what the rest of a grant costs in this state, beyond what it has paid. A new one has paid nothing.
static bool pay(txg_gate_t *gate, unsigned radio, bool is_new) {
    const txg_tariff_t *tariffs = mode_of(gate, gate->grants[radio].mode)->tariffs;
    int64_t factor = gate->grants[radio].factor, left_us = gate->grants[radio].end_us - gate->now_us;
    txg_share_t *shares = shares_of(gate, radio);
    //@ LOOP_pay
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        int64_t paid = is_new ? 0 : shares[budget].scale, scale = txg_max(tariffs[budget].scale, paid);
        int64_t cost = cost_of(gate, budget, scale - paid, factor, left_us);
        if (!txg_kernel_open(&gate->kernels[budget], cost)) return false;
        shares[budget].cost = txg_min(shares[budget].cost + cost, TXG_MAX_COST);
        shares[budget].scale = scale;
    }
    return true;
}

// Replace a radio's last grant, which has ended, with a new one in all budgets or with none.
static bool open_grant(txg_gate_t *gate, unsigned radio, int32_t mode, uint32_t duration_us, int16_t drop) {
    txg_grant_t *grant = &gate->grants[radio];
    txg_gate_expire(gate, radio);
    grant->mode = mode;
    grant->drop = drop;
    grant->factor = txg_gate_factor(gate->tables, drop);
    grant->start_us = gate->now_us;
    grant->end_us = grant->paid_until_us = gate->now_us + duration_us;
    grant->free_us = grant->end_us + (int64_t)gate->tables->timings[radio].gap_us;
    grant->is_settled = false;
    if (pay(gate, radio, true)) return true;
    grant->end_us = grant->paid_until_us = grant->free_us = gate->now_us;
    grant->is_settled = true;
    //@ STEP_open_grant
    close_grant(gate, radio, 0, 0);
    return false;
}

int16_t txg_gate_grant(txg_gate_t *gate, unsigned mode, uint32_t duration_us, int16_t drop) {
    if (!gate->is_on_time || mode >= gate->tables->mode_count || duration_us == 0) return TXG_NO_POWER;
    const txg_mode_t *asked = mode_of(gate, (int32_t)mode);
    const txg_grant_t *last = &gate->grants[asked->radio];
    int32_t power_cdbm = (int32_t)asked->power_cdbm - drop;
    if (drop < asked->least_drop || power_cdbm <= TXG_NO_POWER) return TXG_NO_POWER;
    if (duration_us > gate->tables->timings[asked->radio].max_burst_us) return TXG_NO_POWER;
    if (gate->now_us < last->free_us || gate->now_us < last->rest_us) return TXG_NO_POWER;
    if (!open_grant(gate, asked->radio, (int32_t)mode, duration_us, drop)) return TXG_NO_POWER;
    return (int16_t)power_cdbm;
}

bool txg_gate_set_state(txg_gate_t *gate, unsigned state) {
    if (state >= gate->tables->state_count) return false;
    gate->state = (int32_t)state;
    //@ LOOP_set_state
    for (uint32_t radio = 0; radio < gate->tables->radio_count; radio++) {
        gate->grants[radio].paid_until_us = txg_min(gate->grants[radio].paid_until_us, gate->now_us);
    }
    return true;
}

bool txg_gate_go_on(txg_gate_t *gate, unsigned radio) {
    if (radio >= gate->tables->radio_count) return false;
    txg_grant_t *grant = &gate->grants[radio];
    if (grant->paid_until_us == grant->end_us) return true;
    if (grant->paid_until_us != gate->now_us) return false;
    if (grant->drop < mode_of(gate, grant->mode)->least_drop || !pay(gate, radio, false)) return false;
    grant->paid_until_us = grant->end_us;
    return true;
}

// Whether a report names a power. A refusal leaves TXG_NO_POWER behind, which must not read as silence.
static bool is_power(int16_t power_cdbm) {
    return power_cdbm != TXG_FULL_POWER && power_cdbm != TXG_NO_POWER;
}

// More power or more time than was granted is airtime with no grant.
static void overdraw(txg_gate_t *gate, unsigned radio, int32_t drop, int32_t airtime_us, bool has_ended) {
    const txg_grant_t *grant = &gate->grants[radio];
    const txg_tariff_t *tariffs = mode_of(gate, grant->mode)->tariffs;
    const txg_share_t *shares = shares_of(gate, radio);
    int64_t within_us = txg_min(airtime_us, grant->paid_until_us - grant->start_us);
    int64_t factor = txg_min(txg_gate_factor(gate->tables, drop), grant->factor);
    //@ LOOP_overdraw
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        int64_t scale = txg_max(tariffs[budget].scale, shares[budget].scale);
        int64_t sent = cost_at(gate, budget, scale, drop, airtime_us);
        int64_t excess = sent - cost_of(gate, budget, scale, factor, within_us);
        unsigned hold = has_ended ? tariffs[budget].hold : 0;
        txg_kernel_close(&gate->kernels[budget], 0, excess, hold, gate->now_us);
    }
}

static void settle_grant(txg_gate_t *gate, unsigned radio, int32_t drop, int32_t airtime_us) {
    txg_grant_t *grant = &gate->grants[radio];
    int64_t factor = txg_gate_factor(gate->tables, drop), paid_us = grant->paid_until_us - grant->start_us;
    // More airtime than has passed may be the report of another grant, so it gives nothing back.
    bool has_ended = gate->is_on_time && airtime_us <= gate->now_us - grant->start_us;
    overdraw(gate, radio, drop, airtime_us, has_ended);
    if (has_ended) {
        grant->paid_until_us = txg_min(grant->paid_until_us, gate->now_us);
        grant->end_us = txg_min(grant->end_us, gate->now_us);
        close_grant(gate, radio, txg_min(factor, grant->factor), txg_min(airtime_us, paid_us));
    }
    int64_t overrun_us = airtime_us > paid_us ? txg_max(gate->now_us, grant->start_us + airtime_us) : 0;
    int64_t gap_us = has_ended && airtime_us == 0 ? 0 : (int64_t)gate->tables->timings[radio].gap_us;
    grant->free_us = txg_max(grant->end_us, overrun_us) + gap_us;
    if (drop < grant->drop) grant->drop = drop;  // a change of state prices the rest at the higher power
    grant->factor = txg_max(grant->factor, factor);
    grant->is_settled = true;
}

bool txg_gate_settle(txg_gate_t *gate, unsigned radio, int64_t granted_at_us, int32_t airtime_us,
                     int16_t power_cdbm) {
    if (radio >= gate->tables->radio_count || airtime_us < 0 || gate->grants[radio].is_settled) return false;
    const txg_grant_t *grant = &gate->grants[radio];
    if (granted_at_us != TXG_ANY_GRANT && granted_at_us != grant->start_us - gate->offset_us) return false;
    int32_t drop = (int32_t)mode_of(gate, grant->mode)->power_cdbm - power_cdbm;
    settle_grant(gate, radio, is_power(power_cdbm) ? drop : grant->drop, airtime_us);
    return true;
}

bool txg_gate_charge(txg_gate_t *gate, unsigned mode, int32_t airtime_us, int16_t power_cdbm) {
    if (mode >= gate->tables->mode_count || airtime_us < 0) return false;
    const txg_mode_t *sent = mode_of(gate, (int32_t)mode);
    int32_t drop = is_power(power_cdbm) ? (int32_t)sent->power_cdbm - power_cdbm : 0;
    //@ LOOP_charge
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        int64_t cost = cost_at(gate, budget, sent->tariffs[budget].scale, drop, airtime_us);
        txg_kernel_close(&gate->kernels[budget], 0, cost, sent->tariffs[budget].hold, gate->now_us);
    }
    int64_t rest_us = airtime_us > 0 ? gate->now_us + (int64_t)gate->tables->timings[sent->radio].gap_us : 0;
    gate->grants[sent->radio].rest_us = txg_max(gate->grants[sent->radio].rest_us, rest_us);
    return true;
}

void txg_gate_turn(txg_gate_t *gate, unsigned budget) {
    if (budget < gate->tables->budget_count) txg_kernel_turn(&gate->kernels[budget]);
}

bool txg_gate_write(txg_gate_t *gate, unsigned bank, const txg_wish_t *wishes, int64_t sequence,
                    int64_t note) {
    uint32_t budgets = gate->tables->budget_count;
    if (!gate->store || bank > 1) return false;
    //@ LOOP_write_offer
    for (uint32_t budget = 0; budget < budgets; budget++) {
        txg_kernel_t *kernel = &gate->kernels[budget];
        txg_kernel_offer(kernel, bank, wishes[budget].lease, wishes[budget].phase, wishes[budget].note);
        txg_record_encode(gate->record, budget, &gate->tables->limits[budget], &kernel->promise[bank]);
    }
    if (!txg_record_write(gate->store, bank, gate->record, budgets, sequence, note)) return false;
    //@ LOOP_write_commit
    for (uint32_t budget = 0; budget < budgets; budget++) txg_kernel_commit(&gate->kernels[budget], bank);
    return true;
}
