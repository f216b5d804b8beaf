// One budget as the policy sees it: how the kernel's room is split between claims and shared grants.
//
// A claim is a grant at a floor or within a reserve. The claims together never outrun the kernel's trickle.
// So they all hold for as long as shared grants leave them the room `promised`.

#define MOST INT32_C(0x3FFFFFFE)  // of any count of grains, levels or slots, so that two can be added

#define EACH_LEDGER(ledger) for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++)
#define EACH_RADIO(radio) for (unsigned radio = 0; radio < txg->radio_count; radio++)

static int32_t lower(int32_t a, int32_t b) {
    return a < b ? a : b;
}

static int32_t higher(int32_t a, int32_t b) {
    return a > b ? a : b;
}

// Rounded up, and 0 for a cost that is not positive. A grain is a power of two.
static int32_t grains_of(const txg_ledger_t *ledger, int64_t cost) {
    if (cost <= 0) return 0;
    uint64_t grains = (uint64_t)(cost - 1) >> ledger->table->grain_bits;
    return grains < MOST ? (int32_t)grains + 1 : MOST;
}

// Rounded up, and at most the whole budget.
static int32_t level_of(int32_t grains) {
    return grains > 0 ? lower((grains - 1) / TXG_GRAINS + 1, TXG_FULL) : 0;
}

static int32_t level_for(const txg_ledger_t *ledger, int64_t cost) {
    return level_of(grains_of(ledger, cost));
}

// What the kernel would allow once the store had caught up.
static int64_t room_of(const txg_ledger_t *ledger) {
    const txg_kernel_t *kernel = ledger->kernel;
    int64_t allowed = kernel->allowed[TXG_TOP];
    return (kernel->now_us < kernel->quiet_until_us && allowed > 0 ? 0 : allowed) - kernel->open;
}

// The grains that are not yet in the kernel's ring.
static int32_t unaged(const txg_ledger_t *ledger) {
    int64_t cost = ledger->kernel->open;
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) cost += ledger->kernel->fresh[hold];
    return grains_of(ledger, cost);
}

// In grains.
static int32_t used_of(const txg_ledger_t *ledger) {
    return higher(ledger->kernel->held[ledger->last_age] - ledger->unseen, 0) + unaged(ledger);
}

static int32_t unseen_after(const txg_ledger_t *ledger, int32_t turns) {
    return higher(ledger->unseen - lower(turns, ledger->last_age) * ledger->table->slot_grains, 0);
}

static void add_tokens(txg_ledger_t *ledger, unsigned radio, int64_t amount) {
    int64_t tokens = ledger->tokens[radio] + amount;
    ledger->tokens[radio] = tokens < 0 ? 0 : txg_min(tokens, ledger->table->reserves[radio].depth);
}

static void refill(txg_t *txg, unsigned radio) {
    if (!txg->radios[radio].has_reserve) return;
    int64_t *refilled_us = &txg->senders[radio].refilled_us;
    EACH_LEDGER(ledger) {
        int64_t passed_us = txg->gate.now_us - txg_max(*refilled_us, ledger->paused_until_us);
        if (passed_us <= 0) continue;
        add_tokens(ledger, radio, ledger->table->reserves[radio].rate * txg_min(passed_us, TXG_MAX_US));
    }
    *refilled_us = txg->gate.now_us;
}

// How long `rate` takes to add `cost`. A rate has 21 bits, so long division by bytes needs only 32.
static int64_t wait_us_for(int64_t cost, uint32_t rate) {
    if (cost <= 0) return 0;
    uint32_t high = (uint32_t)((cost - 1) >> 32), low = (uint32_t)(cost - 1), rest = high % rate,
             quotient = 0;
    for (int bytes = 0; bytes < 4; bytes++, low <<= 8) {
        rest = rest << 8 | low >> 24;
        quotient = quotient << 8 | rest / rate;
        rest %= rate;
    }
    return ((int64_t)(high / rate) << 32 | quotient) + 1;
}

// When the trickle has added `cost` to the room. There must be a trickle.
static int64_t trickled_at_us(const txg_ledger_t *ledger, int64_t cost) {
    return wait_us_for(cost, ledger->limit->rate) + ledger->kernel->now_us;
}

// After a boot or an overdraft: claims wait until the trickle has made room for them all.
static void pause_claims(const txg_t *txg, txg_ledger_t *ledger) {
    if (!ledger->limit->rate) return;
    int64_t missing = ledger->table->floors - txg_kernel_room(ledger->kernel);
    EACH_RADIO(radio) missing += ledger->tokens[radio];
    if (missing > 0) ledger->is_short = true;
    ledger->paused_until_us = trickled_at_us(ledger, missing);
}

// A pause follows the room. Once there is enough for every claim, the reserves are filled.
static void recover(const txg_t *txg, txg_ledger_t *ledger) {
    if (ledger->is_short && txg_kernel_room(ledger->kernel) >= ledger->table->promised) {
        ledger->is_short = false;
        ledger->paused_until_us = 0;
        EACH_RADIO(radio) ledger->tokens[radio] = ledger->table->reserves[radio].depth;
    } else if (ledger->paused_until_us > ledger->kernel->now_us) {
        pause_claims(txg, ledger);
    }
}

// When the radio's reserve alone can first pay `cost`, or TXG_NEVER.
static int64_t reserved_at_us(const txg_ledger_t *ledger, unsigned radio, int64_t cost) {
    const txg_reserve_t *reserve = &ledger->table->reserves[radio];
    if (cost > reserve->depth) return TXG_NEVER;
    int64_t wait_us = wait_us_for(cost - ledger->tokens[radio], reserve->rate);
    return wait_us + txg_max(ledger->kernel->now_us, ledger->paused_until_us);
}

// When the trickle pays for this as a claim, or TXG_NEVER.
static int64_t claimed_at_us(const txg_ledger_t *ledger, unsigned radio, int64_t cost, bool on_floor) {
    if (!ledger->limit->rate) return TXG_NEVER;
    int64_t at_us = on_floor ? ledger->paused_until_us : reserved_at_us(ledger, radio, cost);
    return txg_max(at_us, trickled_at_us(ledger, cost - txg_kernel_room(ledger->kernel)));
}

// The start of the slot that lies this many ahead.
static int64_t after_us(const txg_ledger_t *ledger, int32_t turns) {
    return (ledger->kernel->slot + turns) * ledger->limit->slot_us;
}
