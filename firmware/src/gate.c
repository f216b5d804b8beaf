#include "gate.h"

#define MAX_CLOCK_US INT64_C(0x2000000000000000)  // 2^61
#define DOUBLING_CDB 300                          // a little less than twice the power

static const txg_mode_t *mode_of(const txg_gate_t *gate, int32_t mode) {
    return &gate->tables->states[gate->state][mode];
}

static txg_share_t *shares_of(const txg_gate_t *gate, unsigned radio) {
    return gate->shares + radio * gate->tables->budget_count;
}

// Between two steps it lies on their chord, and so above the true curve.
uint32_t txg_gate_factor(const txg_gate_tables_t *tables, int32_t drop) {
    uint32_t within = drop < 0 ? 0 : (uint32_t)drop < tables->deepest_drop ? (uint32_t)drop : tables->deepest_drop;
    const uint32_t *step = &tables->factors[within / TXG_STEP_CDBM];
    return step[0] - within % TXG_STEP_CDBM * ((step[0] - step[1]) / TXG_STEP_CDBM);
}

// Rounded up.
uint32_t txg_gate_price(const txg_limit_t *limit, uint32_t scale, uint32_t factor) {
    return limit->is_airtime ? scale : (uint32_t)(((uint64_t)scale * factor + TXG_ONE - 1) / TXG_ONE);
}

static int64_t cost_of(const txg_limit_t *limit, int64_t scale, int64_t factor, int64_t duration_us) {
    return (int64_t)txg_gate_price(limit, (uint32_t)scale, (uint32_t)factor) * (uint32_t)duration_us;
}

// The same for a reported power, which may lie above the mode's.
static int64_t reported_cost(const txg_gate_t *gate, uint32_t budget, int64_t scale, int32_t drop, int32_t airtime_us) {
    const txg_limit_t *limit = &gate->tables->limits[budget];
    int32_t doublings = drop < 0 && !limit->is_airtime ? (DOUBLING_CDB - 1 - drop) / DOUBLING_CDB : 0;
    int64_t cost = cost_of(limit, scale, txg_gate_factor(gate->tables, drop + doublings * DOUBLING_CDB), airtime_us);
    for (; doublings > 0 && cost <= INT64_MAX / 2; doublings--) cost *= 2;
    return cost;
}

// A bank that holds a good record: its promises were kept, and must be kept on.
static void take_up(txg_gate_t *gate, unsigned bank, const txg_bank_t *found, const txg_bank_t *other) {
    const txg_gate_tables_t *tables = gate->tables;
    bool is_newest = other->format > 0 && other->format < TXG_FORMAT && other->sequence == found->sequence - 1;
    // Sending under a record of other budgets would mislead the firmware that wrote it.
    bool is_usable = !found->is_other && found->budgets == (int32_t)tables->budget_count;
    for (uint32_t budget = 0; budget < tables->budget_count; budget++) {
        txg_promise_t promise;
        txg_record_decode(gate->record, found, is_newest, budget, &tables->limits[budget], &promise);
        txg_kernel_learn(&gate->kernels[budget], &promise);
        txg_kernel_adopt(&gate->kernels[budget], bank, &promise, is_usable, found->format == TXG_FORMAT);
    }
}

// With no good record: all was spent, or only what blank banks allow, or with no store nothing.
static void assume_past(txg_kernel_t *kernel, bool is_spent) {
    const txg_limit_t *limit = kernel->limit;
    txg_promise_t past = {.rate = is_spent || kernel->is_stored ? (int32_t)limit->rate : 0};
    uint16_t level = kernel->is_stored ? (uint16_t)limit->least : 0;
    for (int bin = 0; bin < TXG_BINS; bin++) past.level[bin] = is_spent ? limit->top[bin] : level;
    txg_kernel_learn(kernel, &past);
}

static void pass_time(txg_gate_t *gate, int64_t now_us) {
    gate->now_us = now_us;
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_pass(&gate->kernels[budget], now_us);
    }
}

static void start_kernels(txg_gate_t *gate) {
    int32_t *held = gate->cells;
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_start(&gate->kernels[budget], &gate->tables->limits[budget], held, gate->store != NULL);
        held += gate->tables->limits[budget].slots;
    }
}

// A radio may have begun to send just before a reset, and a modem would go on.
static void start_radios(txg_gate_t *gate, bool was_reset) {
    const txg_gate_tables_t *tables = gate->tables;
    for (uint32_t radio = 0; radio < tables->radio_count; radio++) {
        const txg_timing_t *timing = &tables->timings[radio];
        int64_t rest_us = was_reset && timing->gap_us > 0 ? (int64_t)timing->gap_us + timing->max_burst_us : 0;
        gate->grants[radio] = (txg_grant_t){.rest_us = rest_us, .is_settled = true};
    }
    for (uint32_t i = 0; i < tables->radio_count * tables->budget_count; i++) gate->shares[i] = (txg_share_t){0};
}

void txg_gate_boot(txg_gate_t *gate, const txg_store_t *store, int64_t off_time_us, txg_bank_t banks[2]) {
    const txg_gate_tables_t *tables = gate->tables;
    gate->store = store;
    gate->has_clock = gate->is_on_time = false;
    gate->state = tables->boot_state;
    gate->offset_us = 0;
    start_kernels(gate);
    banks[0] = banks[1] = (txg_bank_t){.is_blank = true};
    // An old record needs to know of the other bank's, and there is room for only one.
    if (store) banks[1] = txg_record_read(store, 1, gate->record, tables->budget_count, tables->limits);
    for (unsigned bank = 0; store && bank < 2; bank++) {
        banks[bank] = txg_record_read(store, bank, gate->record, tables->budget_count, tables->limits);
        if (banks[bank].format > 0) take_up(gate, bank, &banks[bank], &banks[1 - bank]);
    }
    bool was_reset = tables->boot_spent || !banks[0].is_blank || !banks[1].is_blank;
    for (uint32_t budget = 0; !banks[0].format && !banks[1].format && budget < tables->budget_count; budget++) {
        assume_past(&gate->kernels[budget], was_reset);
    }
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

// Close a grant that has ended. It keeps the cost of this airtime at this factor, and never more than it opened.
static void close_grant(txg_gate_t *gate, unsigned radio, int64_t factor, int64_t airtime_us) {
    const txg_grant_t *grant = &gate->grants[radio];
    const txg_tariff_t *tariffs = mode_of(gate, grant->mode)->tariffs;
    txg_share_t *shares = shares_of(gate, radio);
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_t *kernel = &gate->kernels[budget];
        txg_share_t *share = &shares[budget];
        if (share->cost == 0) continue;
        int64_t sent = txg_min(share->cost, cost_of(kernel->limit, share->scale, factor, airtime_us));
        txg_kernel_close(kernel, share->cost, sent, tariffs[budget].hold, grant->end_us);
        share->cost = 0;
    }
}

void txg_gate_expire(txg_gate_t *gate, unsigned radio) {
    if (radio >= gate->tables->radio_count || gate->now_us < gate->grants[radio].end_us) return;
    const txg_grant_t *grant = &gate->grants[radio];
    close_grant(gate, radio, grant->factor, grant->end_us - grant->start_us);
}

// Open what the rest of a grant costs in this state, beyond what it has paid. A new one has paid nothing.
static bool pay(txg_gate_t *gate, unsigned radio, bool is_new) {
    txg_grant_t *grant = &gate->grants[radio];
    const txg_mode_t *mode = mode_of(gate, grant->mode);
    txg_share_t *shares = shares_of(gate, radio);
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_t *kernel = &gate->kernels[budget];
        txg_share_t *share = &shares[budget];
        int64_t paid = is_new ? 0 : share->scale;
        int64_t scale = txg_max(mode->tariffs[budget].scale, paid);
        int64_t cost = cost_of(kernel->limit, scale - paid, grant->factor, grant->end_us - gate->now_us);
        if (!txg_kernel_open(kernel, cost)) return false;
        share->cost += cost;
        share->scale = scale;
    }
    grant->paid_until_us = grant->end_us;
    return true;
}

int16_t txg_gate_grant(txg_gate_t *gate, unsigned mode, uint32_t duration_us, int16_t drop) {
    if (!gate->is_on_time || mode >= gate->tables->mode_count) return TXG_NO_POWER;
    const txg_mode_t *asked = mode_of(gate, (int32_t)mode);
    const txg_timing_t *timing = &gate->tables->timings[asked->radio];
    txg_grant_t *grant = &gate->grants[asked->radio];
    int32_t power_cdbm = (int32_t)asked->power_cdbm - drop;
    if (drop < asked->least_drop || power_cdbm <= TXG_NO_POWER) return TXG_NO_POWER;
    if (duration_us == 0 || duration_us > timing->max_burst_us) return TXG_NO_POWER;
    if (gate->now_us < grant->free_us || gate->now_us < grant->rest_us) return TXG_NO_POWER;
    txg_gate_expire(gate, asked->radio);
    grant->mode = (int32_t)mode;
    grant->drop = drop;
    grant->factor = txg_gate_factor(gate->tables, drop);
    grant->start_us = grant->paid_until_us = gate->now_us;
    grant->end_us = gate->now_us + duration_us;
    grant->is_settled = !pay(gate, asked->radio, true);
    if (grant->is_settled) {  // all budgets or none
        grant->end_us = gate->now_us;
        txg_gate_expire(gate, asked->radio);
        return TXG_NO_POWER;
    }
    grant->free_us = grant->end_us + (int64_t)timing->gap_us;
    return (int16_t)power_cdbm;
}

bool txg_gate_set_state(txg_gate_t *gate, unsigned state) {
    if (state >= gate->tables->state_count) return false;
    gate->state = (int32_t)state;
    for (uint32_t radio = 0; radio < gate->tables->radio_count; radio++) {
        gate->grants[radio].paid_until_us = txg_min(gate->grants[radio].paid_until_us, gate->now_us);
    }
    return true;
}

bool txg_gate_go_on(txg_gate_t *gate, unsigned radio) {
    if (radio >= gate->tables->radio_count) return false;
    const txg_grant_t *grant = &gate->grants[radio];
    if (grant->paid_until_us == grant->end_us) return true;
    if (grant->paid_until_us != gate->now_us || grant->drop < mode_of(gate, grant->mode)->least_drop) return false;
    return pay(gate, radio, false);
}

// More power or more time than was granted is airtime with no grant.
static void charge_excess(txg_gate_t *gate, unsigned radio, int32_t drop, int32_t airtime_us, bool has_ended) {
    const txg_grant_t *grant = &gate->grants[radio];
    const txg_tariff_t *tariffs = mode_of(gate, grant->mode)->tariffs;
    int64_t within_us = txg_min(airtime_us, grant->paid_until_us - grant->start_us);
    int64_t factor = txg_min(txg_gate_factor(gate->tables, drop), grant->factor);
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_t *kernel = &gate->kernels[budget];
        int64_t scale = txg_max(tariffs[budget].scale, shares_of(gate, radio)[budget].scale);
        int64_t sent = reported_cost(gate, budget, scale, drop, airtime_us);
        int64_t excess = sent - cost_of(kernel->limit, scale, factor, within_us);
        txg_kernel_close(kernel, 0, excess, has_ended ? tariffs[budget].hold : 0, gate->now_us);
    }
}

bool txg_gate_settle(txg_gate_t *gate, unsigned radio, int64_t granted_at_us, int32_t airtime_us,
                     int16_t power_cdbm) {
    if (radio >= gate->tables->radio_count || airtime_us < 0 || gate->grants[radio].is_settled) return false;
    txg_grant_t *grant = &gate->grants[radio];
    if (granted_at_us != TXG_ANY_GRANT && granted_at_us != grant->start_us - gate->offset_us) return false;
    int32_t full_cdbm = mode_of(gate, grant->mode)->power_cdbm;
    int32_t drop = power_cdbm == TXG_FULL_POWER ? grant->drop : full_cdbm - power_cdbm;
    int64_t factor = txg_gate_factor(gate->tables, drop), paid_us = grant->paid_until_us - grant->start_us;
    // More airtime than has passed may be the report of another grant, so it gives nothing back.
    bool has_ended = gate->is_on_time && airtime_us <= gate->now_us - grant->start_us;
    charge_excess(gate, radio, drop, airtime_us, has_ended);
    if (has_ended) {
        grant->end_us = txg_min(grant->end_us, gate->now_us);
        grant->paid_until_us = txg_min(grant->paid_until_us, gate->now_us);
        close_grant(gate, radio, txg_min(factor, grant->factor), txg_min(airtime_us, paid_us));
    }
    int64_t overrun_us = airtime_us > paid_us ? txg_max(gate->now_us, grant->start_us + airtime_us) : 0;
    int64_t gap_us = has_ended && airtime_us == 0 ? 0 : (int64_t)gate->tables->timings[radio].gap_us;
    grant->free_us = txg_max(grant->end_us, overrun_us) + gap_us;
    if (drop < grant->drop) grant->drop = drop;  // a change of state prices the rest at the higher power
    grant->factor = txg_max(grant->factor, factor);
    grant->is_settled = true;
    return true;
}

bool txg_gate_charge(txg_gate_t *gate, unsigned mode, int32_t airtime_us, int16_t power_cdbm) {
    if (mode >= gate->tables->mode_count || airtime_us < 0) return false;
    const txg_mode_t *sent = mode_of(gate, (int32_t)mode);
    int32_t drop = power_cdbm == TXG_FULL_POWER ? 0 : (int32_t)sent->power_cdbm - power_cdbm;
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        int64_t cost = reported_cost(gate, budget, sent->tariffs[budget].scale, drop, airtime_us);
        txg_kernel_close(&gate->kernels[budget], 0, cost, sent->tariffs[budget].hold, gate->now_us);
    }
    txg_grant_t *grant = &gate->grants[sent->radio];
    int64_t rest_us = gate->now_us + (int64_t)gate->tables->timings[sent->radio].gap_us;
    if (airtime_us > 0) grant->rest_us = txg_max(grant->rest_us, rest_us);
    return true;
}

void txg_gate_turn(txg_gate_t *gate, unsigned budget) {
    if (budget < gate->tables->budget_count) txg_kernel_turn(&gate->kernels[budget]);
}

static void offer_all(txg_gate_t *gate, unsigned bank, const txg_wish_t *wishes) {
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_t *kernel = &gate->kernels[budget];
        txg_kernel_offer(kernel, bank, wishes[budget].lease, wishes[budget].phase, wishes[budget].note);
        txg_record_encode(gate->record, budget, kernel->limit, &kernel->promise[bank]);
    }
}

static void commit_all(txg_gate_t *gate, unsigned bank) {
    for (uint32_t budget = 0; budget < gate->tables->budget_count; budget++) {
        txg_kernel_commit(&gate->kernels[budget], bank);
    }
}

bool txg_gate_write(txg_gate_t *gate, unsigned bank, const txg_wish_t *wishes, int64_t sequence, int64_t note) {
    if (!gate->store || bank > 1) return false;
    offer_all(gate, bank, wishes);
    if (!txg_record_write(gate->store, bank, gate->record, gate->tables->budget_count, sequence, note)) return false;
    commit_all(gate, bank);
    return true;
}
