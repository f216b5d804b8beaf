// One budget as the policy sees it: how the kernel's room is split between claims and shared grants.
//
// A claim is a grant at a floor or within a reserve. The claims together never outrun the kernel's trickle.
// So they all hold for as long as shared grants leave them the room `promised`.

#define EACH_LEDGER(ledger) for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++)
#define EACH_RADIO(radio) \
    for (unsigned radio = 0, radios = (unsigned)txg->gate.tables->radio_count; radio < radios; radio++)

static int64_t clamped(int64_t value, int64_t most) {
    return value < 0 ? 0 : value < most ? value : most;
}

static int64_t slots_us(const txg_ledger_t *ledger, int64_t slots) {
    return slots * ledger->limit->slot_us;
}

// Rounded up, and at most the whole budget.
static uint16_t level_of(const txg_ledger_t *ledger, int64_t cost) {
    return (uint16_t)txg_min(covering(cost, cost_of_level(ledger->limit, 1)), TXG_FULL);
}

// What the kernel would allow once the store had caught up.
static int64_t room_of(const txg_ledger_t *ledger) {
    const txg_kernel_t *kernel = ledger->kernel;
    int64_t allowed = kernel->allowed[TXG_TOP];
    return (allowed > 0 && kernel->now_us < kernel->quiet_until_us ? 0 : allowed) - kernel->open;
}

// The cost that is not yet in the kernel's ring.
static int64_t unaged(const txg_ledger_t *ledger) {
    int64_t cost = ledger->kernel->open;
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) cost += ledger->kernel->fresh[hold];
    return cost;
}

static int64_t held_in_all(const txg_ledger_t *ledger) {
    return (int64_t)ledger->kernel->held[ledger->limit->slots - 1] * ledger->limit->grain;
}

static int64_t phantom_after(const txg_ledger_t *ledger, int32_t turns) {
    return ledger->phantom * txg_max((int32_t)ledger->limit->slots - 1 - turns - ledger->kernel->slot, 0);
}

static int64_t used_of(const txg_ledger_t *ledger) {
    return txg_max(held_in_all(ledger) - phantom_after(ledger, 0), 0) + unaged(ledger);
}

// The highest costs that a budget can pay one radio now.
typedef struct {
    int64_t tokens;   // up to this, or at a floor, a cost is a claim
    int64_t claim;    // for a claim
    int64_t shared;   // for any other grant
    bool has_floors;  // no floor helps against a limit on airtime
} means_t;

// Either by what the kernel allows as things are, or else by what it would allow after a write.
static void find_means(const txg_ledger_t *ledger, unsigned radio, bool as_leased, means_t *means) {
    const txg_kernel_t *kernel = ledger->kernel;
    int64_t room = as_leased ? txg_kernel_room(kernel) : room_of(ledger);
    means->tokens = ledger->tokens[radio];
    means->has_floors = !ledger->limit->is_airtime;
    means->shared = room - (as_leased ? ledger->table->promised : ledger->table->keep);
    if (room >= ledger->table->promised) {
        means->claim = INT64_MAX;
    } else {
        means->claim = kernel->now_us >= ledger->paused_until_us ? txg_kernel_room(kernel) : 0;
    }
}

static bool is_claim(const means_t *means, int64_t cost, bool on_floor) {
    return (on_floor && means->has_floors) || cost <= means->tokens;
}

static bool can_pay(const txg_ledger_t *ledger, unsigned radio, int64_t cost, bool on_floor, bool as_leased) {
    means_t means;
    find_means(ledger, radio, as_leased, &means);
    return cost <= (is_claim(&means, cost, on_floor) ? means.claim : means.shared);
}

static void add_tokens(txg_ledger_t *ledger, unsigned radio, int64_t amount) {
    ledger->tokens[radio] = clamped(ledger->tokens[radio] + amount, ledger->table->reserves[radio].depth);
}

static void refill(txg_t *txg, unsigned radio) {
    if (!txg->radios[radio].has_reserve) return;
    txg_sender_t *sender = &txg->senders[radio];
    EACH_LEDGER(ledger) {
        int64_t passed_us = txg->gate.now_us - txg_max(sender->refilled_us, ledger->paused_until_us);
        add_tokens(ledger, radio, ledger->table->reserves[radio].rate * clamped(passed_us, TXG_MAX_US));
    }
    sender->refilled_us = txg->gate.now_us;
}

// When the trickle has added `cost` to the room. There must be a trickle.
static int64_t trickled_at_us(const txg_ledger_t *ledger, int64_t cost) {
    return ledger->kernel->now_us + (cost > 0 ? txg_min(covering(cost, ledger->limit->rate), TXG_MAX_US) : 0);
}

// After a boot or an overdraft: claims wait until the trickle has made room for them all.
static void pause_claims(const txg_t *txg, txg_ledger_t *ledger) {
    int64_t missing = ledger->table->floors - txg_kernel_room(ledger->kernel);
    EACH_RADIO(radio) missing += ledger->tokens[radio];
    if (!ledger->limit->rate || (missing <= 0 && ledger->paused_until_us <= ledger->kernel->now_us)) return;
    ledger->is_short = true;
    ledger->paused_until_us = trickled_at_us(ledger, missing);
}

// A pause follows the room. Once there is enough for every claim, the reserves are filled.
static void recover(const txg_t *txg, txg_ledger_t *ledger) {
    if (!ledger->is_short) return;
    if (txg_kernel_room(ledger->kernel) >= ledger->table->promised) {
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
    int64_t from_us = txg_max(ledger->kernel->now_us, ledger->paused_until_us);
    return cost > ledger->tokens[radio] ? from_us + covering(cost - ledger->tokens[radio], reserve->rate) : from_us;
}

// When the trickle pays for this as a claim, or TXG_NEVER.
static int64_t claimed_at_us(const txg_ledger_t *ledger, unsigned radio, int64_t cost, bool on_floor) {
    if (!ledger->limit->rate) return TXG_NEVER;
    int64_t at_us = on_floor ? ledger->paused_until_us : reserved_at_us(ledger, radio, cost);
    if (at_us == TXG_NEVER) return TXG_NEVER;
    at_us = txg_max(at_us, trickled_at_us(ledger, cost - txg_kernel_room(ledger->kernel)));
    return txg_max(at_us, ledger->kernel->quiet_until_us);
}

// When the room may next leap. If a turn is overdue, a slot from now.
static int64_t next_turn_us(const txg_ledger_t *ledger) {
    int64_t turn_us = slots_us(ledger, ledger->kernel->slot + 1), now_us = ledger->kernel->now_us;
    return turn_us > now_us ? turn_us : now_us + ledger->limit->slot_us;
}
