// A comment that starts with @ names a step of the proof, in firmware/proof.
#include "kernel.h"

#define MAX_GRAINS INT32_C(0x40000000)  // more than any level

int64_t txg_divide(int64_t a, int64_t b) {
    //@ STEP_divide
    if (a <= UINT32_MAX && b <= UINT32_MAX) return (uint32_t)a / (uint32_t)b;
    int64_t result = 0, bit = 1;
    //@ LOOP_divide_up
    for (; b <= a - b; b *= 2) {
        //@ STEP_divide_bit
        bit *= 2;
    }
    //@ LOOP_divide_down
    for (; bit > 0; bit /= 2, b /= 2) {
        //@ STEP_divide_bit
        if (a < b) continue;
        a -= b;
        result += bit;
    }
    return result;
}

static int64_t cost_of_level(const txg_limit_t *limit, int32_t level) {
    //@ STEP_cost_of_level
    return (int64_t)(level * TXG_GRAINS) * limit->grain;
}

// What `rate` adds to a curve in this many slots.
static int64_t trickle(const txg_limit_t *limit, int64_t rate, int32_t slots) {
    //@ STEP_trickle
    return rate * ((int64_t)slots * limit->slot_us);
}

// How many of `size` it takes to cover `cost`.
static int64_t covering(int64_t cost, int64_t size) {
    //@ STEP_covering
    return txg_divide(cost + size - 1, size);
}

static uint32_t bin_of(const txg_limit_t *limit, uint16_t phase, int32_t age) {
    //@ STEP_bin_of
    return ((uint32_t)age + phase) / limit->bin_slots;
}

// The level, as a cost, that a curve needs at this age. The current slot may have only just begun.
static int64_t needed(const txg_kernel_t *kernel, int32_t age) {
    const txg_limit_t *limit = kernel->limit;
    //@ STEP_needed
    return (int64_t)kernel->held[age] * limit->grain - trickle(limit, limit->rate, age > 0 ? age - 1 : 0);
}

int64_t txg_kernel_room(const txg_kernel_t *kernel) {
    int64_t allowed = kernel->allowed[TXG_TOP];
    if (kernel->is_stored) allowed = txg_min(allowed, txg_min(kernel->allowed[0], kernel->allowed[1]));
    if (kernel->now_us < kernel->quiet_until_us) allowed = txg_min(allowed, 0);
    return allowed - kernel->open;
}

// Assume the worst, until txg_kernel_learn says better. Any promise, even one that is lost, allows `least`.
void txg_kernel_start(txg_kernel_t *kernel, const txg_limit_t *limit, int32_t *held, bool is_stored) {
    //@ STEP_start
    *kernel = (txg_kernel_t){.limit = limit, .held = held, .is_stored = is_stored};
    kernel->quiet_until_us = TXG_MAX_US;
    kernel->allowed[TXG_TOP] = -TXG_MAX_COST;
    kernel->depth[0] = kernel->depth[1] = cost_of_level(limit, (int32_t)limit->least);
    kernel->depth[TXG_TOP] = cost_of_level(limit, limit->top[0]);
    //@ LOOP_start
    for (int32_t age = 0; age < (int32_t)limit->slots; age++) held[age] = MAX_GRAINS;
}

// At boot: the past kept this promise, so it cost no more than the promise allows.
void txg_kernel_learn(txg_kernel_t *kernel, const txg_promise_t *promise) {
    const txg_limit_t *limit = kernel->limit;
    int64_t room = TXG_MAX_COST;
    //@ STEP_learn
    //@ LOOP_learn
    for (int32_t age = 0; age < (int32_t)limit->slots; age++) {
        int64_t level = cost_of_level(limit, promise->level[bin_of(limit, promise->phase, age)]);
        int64_t grains = covering(level + trickle(limit, promise->rate, age), limit->grain);
        //@ STEP_learn_age
        kernel->held[age] = (int32_t)txg_min(kernel->held[age], grains);
        int64_t faster = trickle(limit, txg_max(promise->rate - (int32_t)limit->rate, 0), age);
        room = txg_min(room, cost_of_level(limit, limit->top[bin_of(limit, 0, age)]) - level - faster);
    }
    kernel->allowed[TXG_TOP] = txg_max(kernel->allowed[TXG_TOP], room);
    kernel->quiet_until_us = txg_min(kernel->quiet_until_us, promise->quiet_us);
}

// At boot: the bank holds this promise. One that this device cannot keep allows nothing until it is replaced.
void txg_kernel_adopt(txg_kernel_t *kernel, unsigned bank, const txg_promise_t *promise, bool is_usable,
                      bool is_known) {
    bool can_keep = is_usable && promise->rate >= (int32_t)kernel->limit->rate;
    //@ STEP_adopt
    kernel->promise[bank] = *promise;
    kernel->depth[bank] = can_keep ? cost_of_level(kernel->limit, promise->level[0]) : 0;
    kernel->is_known[bank] = can_keep && is_known;
}

// Every curve rises at `rate`, so that much becomes free with no turn and no write. Floors live on this.
void txg_kernel_pass(txg_kernel_t *kernel, int64_t now_us) {
    int64_t passed_us = txg_min(now_us - kernel->now_us, TXG_MAX_US);
    //@ STEP_pass
    int64_t gain = kernel->limit->rate * passed_us;
    kernel->now_us = now_us;
    //@ LOOP_pass
    for (unsigned curve = 0; curve <= TXG_TOP; curve++) {
        int64_t allowed = kernel->allowed[curve], depth = kernel->depth[curve];
        if (allowed < depth) kernel->allowed[curve] = txg_min(allowed + gain, depth);
    }
}

bool txg_kernel_open(txg_kernel_t *kernel, int64_t cost) {
    if (cost > 0 && cost > txg_kernel_room(kernel)) return false;
    kernel->open += cost;
    return true;
}

// Of the cost `opened`, `sent` went on the air, by `ended_us`. Airtime that had no grant has opened nothing.
void txg_kernel_close(txg_kernel_t *kernel, int64_t opened, int64_t sent, unsigned hold, int64_t ended_us) {
    //@ STEP_close
    kernel->open = txg_max(kernel->open - opened, 0);
    if (sent <= 0) return;
    sent = txg_min(sent, TXG_MAX_COST);
    //@ LOOP_close
    for (unsigned curve = 0; curve <= TXG_OFFER; curve++) {
        kernel->allowed[curve] = txg_max(kernel->allowed[curve] - sent, -TXG_MAX_COST);
    }
    kernel->fresh[hold] = txg_min(kernel->fresh[hold] + sent, TXG_MAX_COST);
    kernel->ended_us = txg_max(kernel->ended_us, ended_us);
}

// Age what is held by this many slots.
static void shift_held(int32_t *held, int32_t slots, int64_t turns) {
    //@ LOOP_shift_held
    for (int32_t age = slots - 1; age >= 0; age--) held[age] = age < turns ? 0 : held[age - turns];
}

// Add a cost of this age to what is held.
static void add_held(int32_t *held, int32_t slots, int64_t age, int64_t grains) {
    //@ LOOP_add_held
    for (; age < slots; age++) held[age] = (int32_t)txg_min(held[age] + grains, MAX_GRAINS);
}

// Bring `held` up to date. This is safe at any time, and being late loses nothing.
static void catch_up(txg_kernel_t *kernel) {
    const txg_limit_t *limit = kernel->limit;
    //@ STEP_catch_up
    int64_t slot = txg_divide(kernel->now_us, limit->slot_us);
    int64_t age = slot - txg_divide(kernel->ended_us, limit->slot_us);
    shift_held(kernel->held, (int32_t)limit->slots, slot - kernel->slot);
    kernel->slot = slot;
    kernel->ended_us = 0;
    //@ LOOP_catch_up
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) {
        int64_t grains = covering(kernel->fresh[hold], limit->grain);
        //@ STEP_catch_up_hold
        if (grains > 0) add_held(kernel->held, (int32_t)limit->slots, age + limit->skip[hold], grains);
        kernel->fresh[hold] = 0;
    }
}

// Raise what one curve allows to the most that fits under it at every age.
static void raise_allowed(txg_kernel_t *kernel, unsigned curve) {
    const txg_limit_t *limit = kernel->limit;
    uint16_t phase = curve == TXG_TOP ? 0 : kernel->promise[curve].phase;
    int64_t room = kernel->depth[curve];
    //@ LOOP_raise_allowed
    for (int32_t age = 0; age < (int32_t)limit->slots; age++) {
        uint32_t bin = bin_of(limit, phase, age);
        uint16_t level = curve == TXG_TOP ? limit->top[bin] : kernel->promise[curve].level[bin];
        room = txg_min(room, cost_of_level(limit, level) - needed(kernel, age));
    }
    kernel->allowed[curve] = txg_max(kernel->allowed[curve], room);
}

void txg_kernel_turn(txg_kernel_t *kernel) {
    catch_up(kernel);
    //@ STEP_turn
    raise_allowed(kernel, TXG_TOP);
    if (kernel->is_known[0]) raise_allowed(kernel, 0);
    if (kernel->is_known[1]) raise_allowed(kernel, 1);
}

// Each level covers what is held and what is offered, and up to the device's curve `lease` more than is held.
// The device's curve bounds the past too, so no level need lie further above it than any debt.
static void fill_levels(txg_kernel_t *kernel, unsigned bank, int64_t lease) {
    const txg_limit_t *limit = kernel->limit;
    int64_t need = 0, level = limit->least, offer = kernel->allowed[TXG_OFFER];
    uint16_t phase = kernel->promise[bank].phase;
    int32_t age = 0;
    //@ STEP_fill_levels
    //@ LOOP_fill_levels
    for (uint32_t bin = 0; bin < TXG_BINS; bin++) {
        //@ LOOP_fill_levels_age
        for (; age < (int32_t)limit->slots && bin_of(limit, phase, age) <= bin; age++) {
            need = txg_max(need, needed(kernel, age));
        }
        int64_t ceiling = cost_of_level(limit, limit->top[bin]);
        int64_t cost = txg_max(need + offer, txg_min(need + lease, ceiling));
        cost = txg_min(cost, ceiling + offer - kernel->allowed[TXG_TOP]);
        //@ STEP_fill_levels_bin
        level = txg_max(level, covering(txg_max(cost, 0), cost_of_level(limit, 1)));
        kernel->promise[bank].level[bin] = (uint16_t)txg_min(level, TXG_MAX_LEVEL);
    }
}

// Make the bank's next promise. Until it is committed the bank may hold either, so spending keeps both.
void txg_kernel_offer(txg_kernel_t *kernel, unsigned bank, uint16_t lease, uint16_t phase, uint16_t note) {
    const txg_limit_t *limit = kernel->limit;
    int64_t leased = txg_max(cost_of_level(limit, lease), kernel->open);
    int64_t allowed = txg_min(leased, txg_max(kernel->allowed[TXG_TOP], kernel->open));
    catch_up(kernel);
    kernel->is_known[bank] = false;
    kernel->allowed[TXG_OFFER] = allowed;
    kernel->promise[bank].rate = (int32_t)limit->rate;
    kernel->promise[bank].quiet_us = txg_max(kernel->quiet_until_us - kernel->now_us, 0);
    kernel->promise[bank].phase = phase < limit->bin_slots ? phase : 0;
    kernel->promise[bank].note = note;
    fill_levels(kernel, bank, leased);
    //@ STEP_offer
    //@ STEP_offer_covers
    kernel->allowed[bank] = txg_min(kernel->allowed[bank], allowed);
    kernel->depth[bank] = txg_min(kernel->depth[bank], cost_of_level(limit, kernel->promise[bank].level[0]));
}

// The bank durably holds the promise that was offered last.
void txg_kernel_commit(txg_kernel_t *kernel, unsigned bank) {
    //@ STEP_commit
    kernel->allowed[bank] = txg_max(kernel->allowed[bank], kernel->allowed[TXG_OFFER]);
    kernel->depth[bank] = cost_of_level(kernel->limit, kernel->promise[bank].level[0]);
    kernel->is_known[bank] = true;
}
