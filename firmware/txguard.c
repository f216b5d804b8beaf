// A port of the Python package guard.core, which is the reference, in the order of its modules: ledger,
// record, journal, books and limiter. It is one file so that it is one line in a build.
// Export has checked that no sum or product here can overflow.
#include "txguard.h"

#define FULL 32768  // the level of a whole budget
#define FLOWS 3
#define RATION_BITS 8
#define MAX_OFF_US ((int64_t)1 << 40)  // 12 days, longer than any window
#define MAX_TIME_US (TXG_NEVER + TXG_NEVER / 2)
#define MAX_PRICE ((int64_t)1 << 48)  // a few seconds at it fill any budget
#define BOOT_CREDITS 2
#define RETRY_US 1000000     // the least that a caller is told to wait for a store that has failed
#define SERVICE_US 1000      // how long txg_decide expects txg_service to take to come
#define PATIENCE_US 1000000  // a radio that is this late for its turn holds no one back

#define EACH_LEDGER(ledger) for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++)
#define EACH_CHARGE(charge, lane)                                                                  \
    for (const txg_charge_t *charge = (lane)->charges, *charges_end = charge + (lane)->charge_count; \
         charge < charges_end; charge++)
#define EACH_RADIO(radio) for (unsigned radio = 0, radios = txg->tables->radio_count; radio < radios; radio++)

// Arithmetic

static int64_t least(int64_t a, int64_t b) {
    return a < b ? a : b;
}

static int64_t most(int64_t a, int64_t b) {
    return a > b ? a : b;
}

static uint32_t smaller(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

static uint16_t at_most_full(uint32_t level) {
    return (uint16_t)(level < FULL ? level : FULL);
}

// For n >= 0 and d > 0. Small quotients are quick, and the compiler's library is not needed.
static int64_t divide(int64_t n, int64_t d) {
    if (!((n | d) >> 32)) return (uint32_t)n / (uint32_t)d;
    int64_t quotient = 0;
    unsigned bits = 1;
    for (; d <= n >> 1; d *= 2) bits++;
    for (; bits; bits--, d >>= 1) {
        quotient *= 2;
        if (n >= d) {
            n -= d;
            quotient++;
        }
    }
    return quotient;
}

static int64_t divide_up(int64_t n, int64_t d) {
    return divide(n + d - 1, d);
}

static int64_t times(uint32_t price, uint32_t duration_us) {
    return (int64_t)((uint64_t)price * duration_us);
}

int64_t txg_widen(int64_t last, uint32_t tick) {
    uint32_t ahead = tick - (uint32_t)last;
    return last + ahead - (int64_t)(ahead >> 31) * ((int64_t)1 << 32);
}

uint32_t txg_crc(uint32_t crc, const uint8_t *bytes, size_t size) {
    crc = ~crc;
    while (size--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

// Steps and prices

// Macros, as a compiler that saves space would make each a call in the search for a step.
#define DROP_AT(lane, step) ((lane)->levels ? (int32_t)(lane)->levels[step] : (step) * TXG_STEP_CDBM)
#define PRICE_AT(charge, n) \
    ((uint32_t)((uint64_t)(charge)->scale * (charge)->curve[n] >> 32) + (charge)->rests[n])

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

// Between two prices it is on their chord, which lies above the true curve.
static uint32_t price_of(const txg_charge_t *charge, int32_t drop) {
    uint32_t n = (uint32_t)drop / TXG_STEP_CDBM, past = (uint32_t)drop - n * TXG_STEP_CDBM;
    uint32_t above = PRICE_AT(charge, n);
    if (!past) return above;
    uint32_t below = PRICE_AT(charge, n + 1);
    return below + (TXG_STEP_CDBM - past) * ((above - below) / TXG_STEP_CDBM + 1);
}

// Ledger: one budget, as a ring of time slots

static int64_t wholes(const txg_ledger_t *ledger, int32_t count) {
    return ledger->unit * (count * FULL);
}

// Rounded up, and at most the whole budget.
static uint16_t level_of(const txg_ledger_t *ledger, int64_t cost) {
    return (uint16_t)least((cost + ledger->unit - 1) >> ledger->table->shift, FULL);
}

// The slot that is `turns` ahead, which is at most once round the ring.
static int64_t *slot_at(const txg_ledger_t *ledger, uint32_t turns) {
    uint32_t index = ledger->head + turns;
    return &ledger->ring[index < ledger->table->slots ? index : index - ledger->table->slots];
}

static int64_t turn_at_us(const txg_ledger_t *ledger, int64_t turns) {
    return ledger->start_us + turns * ledger->table->slot_us;
}

static int64_t turns_until(const txg_ledger_t *ledger, int64_t at_us) {
    return divide(at_us - ledger->start_us, ledger->table->slot_us);
}

// When the room may next grow. If a turn is overdue, a slot from now.
static int64_t next_turn_us(const txg_ledger_t *ledger, int64_t now_us) {
    int64_t turn_us = ledger->start_us + ledger->table->slot_us;
    return turn_us > now_us ? turn_us : now_us + ledger->table->slot_us;
}

static void measure_room(txg_ledger_t *ledger) {
    const uint16_t *ceiling = ledger->table->ceilings;
    const int64_t *slot = ledger->ring + ledger->head, *end = ledger->ring + ledger->table->slots;
    int64_t held = ledger->held, tightest = TXG_NEVER;
    for (unsigned left = ledger->table->slots; left; left--) {
        int64_t room = *ceiling++ * ledger->unit - held;
        if (room < tightest) tightest = room;
        held -= *slot++;
        if (slot == end) slot = ledger->ring;
    }
    ledger->room = tightest;
    ledger->unmeasured = 0;
}

// Nothing is held in a slot that has passed.
static void hold(txg_ledger_t *ledger, int64_t cost, int64_t until_us) {
    if (until_us < ledger->start_us) return;
    // Most windows allow a 32-bit division.
    int64_t ahead_us = until_us - ledger->start_us;
    uint32_t slot_us = ledger->table->slot_us;
    *slot_at(ledger, ahead_us >> 32 ? (uint32_t)divide(ahead_us, slot_us) : (uint32_t)ahead_us / slot_us) +=
        cost;
    ledger->held += cost;
}

// A lease bounds only what is still held, so steady traffic does not use it up.
static void forget_released(txg_ledger_t *ledger) {
    ledger->fresh = least(ledger->fresh, ledger->held);
    ledger->since = least(ledger->since, ledger->held);
}

static void give_tokens(txg_ledger_t *ledger, unsigned radio, int64_t amount) {
    ledger->tokens[radio] = least(ledger->tokens[radio] + amount, ledger->table->reserves[radio].depth);
}

// Release what has left the window. However long the gap, this is one turn of the ring.
static void release(const txg_t *txg, txg_ledger_t *ledger) {
    const txg_budget_t *table = ledger->table;
    int64_t turns = turns_until(ledger, txg->now_us);
    if (!turns && !ledger->late) return;
    // An empty ring is the same wherever its head is.
    for (uint32_t k = 0; k < table->slots && k < turns; k++) {
        ledger->held -= ledger->ring[ledger->head];
        ledger->ring[ledger->head] = 0;
        if (++ledger->head == table->slots) ledger->head = 0;
    }
    ledger->start_us = turn_at_us(ledger, turns);
    ledger->held -= ledger->late;
    if (ledger->late) hold(ledger, ledger->late, txg->late_us + table->longest_hold_us);
    if (turns) {
        ledger->rationed = turns < ledger->rationed ? (uint16_t)(ledger->rationed - turns) : 0;
        turns -= ledger->unearned;
        ledger->unearned = false;
        EACH_RADIO(radio) {
            int64_t refill = table->reserves[radio].refill;
            int64_t space = table->reserves[radio].depth - ledger->tokens[radio];
            if (ledger->rationed) refill = (refill >> RATION_BITS) * ledger->ration;
            // Turns that came before its grant cannot make up for it: they would have found a full bucket.
            if (txg->senders[radio].late) space -= ledger->late;
            // After a long gap the product would overflow.
            if (refill && space > 0) {
                ledger->tokens[radio] += turns > divide(space, refill) ? space : turns * refill;
            }
        }
    }
    ledger->late = 0;
    forget_released(ledger);
    measure_room(ledger);
    if (ledger->room >= 0) ledger->rationed = 0;
}

static bool is_suspended(const txg_ledger_t *ledger, int64_t now_us) {
    return now_us < ledger->paused_until_us || ledger->rationed;
}

static void clear_ring(const txg_t *txg, txg_ledger_t *ledger) {
    for (unsigned k = 0; k < ledger->table->slots; k++) ledger->ring[k] = 0;
    EACH_RADIO(radio) ledger->booked[radio] = 0;
    ledger->held = 0;
}

// Far past the limit only the time matters, and the sums must stay within 64 bits.
static void saturate(const txg_t *txg, txg_ledger_t *ledger) {
    if (ledger->held <= wholes(ledger, 4)) return;
    clear_ring(txg, ledger);
    hold(ledger, wholes(ledger, 2), txg->now_us + ledger->table->longest_hold_us);
    forget_released(ledger);
    measure_room(ledger);
}

// The most that the radio may spend, its floor aside.
static int64_t allowed(const txg_t *txg, const txg_ledger_t *ledger, unsigned radio) {
    int64_t tokens = txg->now_us >= ledger->paused_until_us ? ledger->tokens[radio] : 0;
    return ledger->room > tokens ? ledger->room : tokens;
}

static bool floor_holds(const txg_t *txg, const txg_ledger_t *ledger) {
    return !ledger->table->is_airtime && txg->now_us >= ledger->paused_until_us;
}

// The caller also holds the cost. A floor has its own share, and needs neither reserve nor lease.
static void spend(txg_ledger_t *ledger, unsigned radio, int64_t cost, bool on_floor) {
    if (cost <= ledger->room) ledger->paused_until_us = 0;  // there is room for every promise again
    ledger->room -= cost;
    ledger->since += cost;
    if (!on_floor) {
        int64_t *tokens = &ledger->tokens[radio];
        ledger->fresh += cost;
        *tokens = cost < *tokens ? *tokens - cost : 0;
    }
}

// Stop floors and reserves until the floors' unused share makes up for `debt`, or it is released.
// Grants at a floor that are still on the air will use `on_air` of that share.
static void pause_promises(txg_ledger_t *ledger, int64_t now_us, int64_t debt, int64_t on_air) {
    int64_t hold_us = ledger->table->longest_hold_us, wait_us = hold_us, repay = ledger->table->repay;
    if (repay) {
        wait_us = most(ledger->paused_until_us - now_us, divide_up(on_air, repay)) + divide_up(debt, repay);
    }
    ledger->paused_until_us = now_us + least(wait_us, hold_us);
}

// When the radio's reserve alone can first pay `cost`: 0 for now, or TXG_NEVER.
static int64_t reserved_at_us(const txg_ledger_t *ledger, unsigned radio, int64_t cost) {
    const txg_reserve_t *reserve = &ledger->table->reserves[radio];
    if (cost <= ledger->tokens[radio]) return cost ? ledger->paused_until_us : 0;
    if (cost > reserve->depth) return TXG_NEVER;
    int64_t turns = divide_up(cost - ledger->tokens[radio], reserve->refill);
    return most(turn_at_us(ledger, turns + ledger->unearned), ledger->paused_until_us);
}

// When the room can first pay `cost`, which it cannot now, if nothing is spent meanwhile.
static int64_t shared_at_us(const txg_ledger_t *ledger, int64_t cost) {
    const uint16_t *ceilings = ledger->table->ceilings;
    int32_t turns = 1, k = ledger->table->slots - 1;
    // From the last slot back: `cost` and all that outlasts slot m fit under the ceiling up to k slots
    // ahead. So slot m must come that near, or pass altogether if they fit under none.
    for (int32_t m = k; m >= 0 && k >= 0; m--) {
        int64_t amount = *slot_at(ledger, (uint32_t)m);
        if (amount) {
            cost += amount;
            while (k >= 0 && ceilings[k] * ledger->unit < cost) k--;
            if (m - k > turns) turns = m - k;
        }
    }
    return turn_at_us(ledger, turns);
}

// When less than `level` is first held. At least that much is held now.
static int64_t below_at_us(const txg_ledger_t *ledger, uint16_t level) {
    uint32_t turns = 0;
    int64_t over = ledger->held - level * ledger->unit;
    while (over >= 0) over -= *slot_at(ledger, turns++);
    return turn_at_us(ledger, turns);
}

// Record: little-endian, with a header, an entry for each budget, and a CRC

#define MAGIC 0x44475854  // "TXGD"
enum { FORMAT = 2, BINS = 53, FORMAT_1_BINS = 64, HEADER_BYTES = 32, ENTRY_BYTES = 132 };
enum { AT_FORMAT = 4, AT_BUDGETS = 6, AT_SEQUENCE = 8, AT_TAG = 16, AT_CLOCK = 24 };
enum { AT_CREDITS = AT_TAG + 4, AT_UNSTORED = AT_TAG + 6, AT_HOLDS_ANYTHING = AT_TAG + 7 };
enum { UNREADABLE = -1, BLANK = -2, EMPTY = -3 };

// One budget. Format 1 has only `bin_us` and `levels`.
typedef struct {
    const uint8_t *levels;  // by bin: what is still held then, lease included
    uint32_t bins;
    uint32_t bin_us;
    uint32_t kind;
    uint16_t name;
    uint16_t next_lease;
    uint16_t pause;  // what is left of it, in pause_unit_us
    uint16_t floors[FLOWS];
    uint16_t claims[FLOWS];
} entry_t;

static const entry_t nothing = {.bin_us = 1, .next_lease = FULL};

static uint64_t get(const uint8_t *bytes, unsigned size) {
    uint64_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

static uint8_t *put(uint8_t *bytes, unsigned size, uint64_t value) {
    for (; size--; value >>= 8) *bytes++ = (uint8_t)value;
    return bytes;
}

static uint16_t get16(const uint8_t *bytes) {
    return (uint16_t)(bytes[0] | (unsigned)bytes[1] << 8);
}

static uint32_t pause_unit_us(uint32_t bin_us) {
    return (bin_us >> 10) + 1;
}

static void decode(entry_t *entry, const uint8_t *bytes, bool is_format_1) {
    *entry = nothing;  // format 1 does not say how large its leases were
    entry->bin_us = (uint32_t)get(bytes, 4);
    entry->bins = is_format_1 ? FORMAT_1_BINS : BINS;
    entry->levels = bytes + ENTRY_BYTES - 2 * entry->bins;
    if (is_format_1) return;
    entry->kind = (uint32_t)get(bytes + 4, 4);
    entry->name = get16(bytes + 8);
    entry->next_lease = get16(bytes + 10);
    entry->pause = get16(bytes + 12);
    for (unsigned i = 0; i < FLOWS; i++) {
        entry->floors[i] = get16(bytes + 14 + 2 * i);
        entry->claims[i] = get16(bytes + 20 + 2 * i);
    }
}

static int32_t last_turn(const txg_ledger_t *ledger, int64_t now_us) {
    return (int32_t)turns_until(ledger, now_us + ledger->table->longest_hold_us);
}

// Bins lie on the guard's own time grid, so a record that is loaded and stored again drifts no later.
static uint8_t *dump(const txg_ledger_t *ledger, uint8_t *bytes, int64_t now_us) {
    const txg_budget_t *table = ledger->table;
    int32_t bin_slots = (table->slots - 1) / (BINS - 1) + 1, last = last_turn(ledger, now_us), turns = 0;
    uint32_t bin_us = (uint32_t)bin_slots * table->slot_us;
    int64_t bin_start_us = divide(ledger->start_us, bin_us) * bin_us, held = ledger->held;
    int32_t bin_start = -(int32_t)((uint32_t)(ledger->start_us - bin_start_us) / table->slot_us);
    bytes = put(bytes, 8, bin_us | (uint64_t)table->kind << 32);
    bytes = put(bytes, 4, table->name | (uint32_t)ledger->record.writing.next_lease << 16);
    bytes =
        put(bytes, 2, (uint64_t)divide_up(most(ledger->paused_until_us - now_us, 0), pause_unit_us(bin_us)));
    uint32_t withheld = ledger->rationed ? (1u << RATION_BITS) - ledger->ration : 0;
    for (unsigned i = 0; i < FLOWS; i++) {
        uint32_t floors = table->flows[i].floors, claims = table->flows[i].claims;
        put(bytes + 2 * FLOWS, 2, claims - ((claims - floors) * withheld >> RATION_BITS));
        bytes = put(bytes, 2, floors);
    }
    bytes += 2 * FLOWS;
    for (int32_t bin = 0; bin < BINS; bin++, bin_start += bin_slots) {
        for (; turns < bin_start && turns <= last; turns++) held -= *slot_at(ledger, (uint32_t)turns);
        uint32_t level = (uint32_t)level_of(ledger, held) + ledger->record.writing.lease;
        bytes = put(bytes, 2, turns <= last ? at_most_full(level) : 0);
    }
    return bytes;
}

// Hold the entry's levels, and the level `extra` as if it had just been spent.
static void load(const txg_t *txg, txg_ledger_t *ledger, const entry_t *entry, uint32_t extra) {
    int64_t last_us = txg->now_us + ledger->table->longest_hold_us;
    int64_t bin_end_us = (divide(txg->now_us, entry->bin_us) + entry->bins) * entry->bin_us - 1;
    uint32_t loaded = 0;
    for (uint32_t bin = entry->bins; bin--; bin_end_us -= entry->bin_us) {
        uint32_t level = get16(entry->levels + 2 * bin);
        if (level <= loaded) continue;
        hold(ledger, (level - loaded) * ledger->unit, least(bin_end_us, last_us));
        loaded = level;
    }
    hold(ledger, at_most_full(extra) * ledger->unit, last_us);
    saturate(txg, ledger);
}

// Journal: what to write, and when

static void earn(txg_t *txg) {
    const txg_tables_t *tables = txg->tables;
    if (txg->now_us >= txg->credit_at_us) {
        int64_t earned = divide(txg->now_us - txg->credit_at_us, tables->credit_us) + 1;
        txg->credits = (uint16_t)least(txg->credits + earned, tables->most_credits);
        txg->credit_at_us += earned * tables->credit_us;
    }
    if (txg->credits == tables->most_credits) txg->credit_at_us = txg->now_us + tables->credit_us;
}

// The least lease: with it, the credits in hand would last for a whole budget.
static uint32_t base_lease(const txg_t *txg, const txg_ledger_t *ledger) {
    return txg->credits > 1 ? ((FULL - 1u) / txg->credits >> ledger->table->pace) + 1 : FULL;
}

// What txg_service keeps leased ahead.
static uint32_t margin(const txg_t *txg, const txg_ledger_t *ledger) {
    return (base_lease(txg, ledger) >> 1) + ledger->table->dearest;
}

// What cannot be spent needs no lease.
static bool runs_low(const txg_t *txg, const txg_ledger_t *ledger) {
    int64_t spendable = ledger->room;
    EACH_RADIO(radio) spendable = most(spendable, ledger->tokens[radio]);
    uint32_t ahead = smaller(margin(txg, ledger), level_of(ledger, spendable));
    return ledger->lease < at_most_full(level_of(ledger, ledger->fresh) + ahead);
}

static uint16_t wanted(const txg_t *txg, const txg_ledger_t *ledger, bool doubles, uint16_t cost) {
    uint32_t lease = base_lease(txg, ledger), twice = 2 * (uint32_t)level_of(ledger, ledger->fresh);
    if (ledger->table->is_brief) return FULL;
    if (doubles && twice > lease) lease = twice;
    return at_most_full(lease + (txg->serviced ? margin(txg, ledger) : cost));
}

// Whether the store has been charged for this already.
static bool covers(const txg_ledger_t *ledger, int64_t cost) {
    return !cost || ledger->lease == FULL || ledger->fresh + cost <= ledger->lease * ledger->unit;
}

// Write a record with the leases in `record.writing`.
static bool commit(txg_t *txg, bool final) {
    const txg_tables_t *tables = txg->tables;
    int64_t now_us = txg->now_us;
    if (!txg->may_write || !txg->credits || (tables->is_strict && now_us < txg->retry_at_us)) return false;
    txg->may_write = false;
    txg->credits--;
    bool pending = false;
    uint8_t *bytes = txg->record + HEADER_BYTES, unstored = txg->unstored > 1;
    EACH_LEDGER(ledger) {
        // The last credit leases all, so that no request ever waits for the next.
        uint16_t lease = txg->credits || final ? ledger->record.writing.lease : FULL;
        if (lease > ledger->next_lease) lease = ledger->next_lease;
        uint32_t next = ledger->table->is_brief ? FULL : base_lease(txg, ledger);
        if (lease > next) next = lease;
        ledger->record.writing.lease = lease;
        ledger->record.writing.next_lease = at_most_full(2 * next + margin(txg, ledger));
        ledger->record.writing.history = level_of(ledger, ledger->held);
        bytes = dump(ledger, bytes, now_us);
        if (ledger->held || lease) pending = true;
        // While it is written, and if that fails, a reset may find either record.
        if (lease < ledger->lease) ledger->lease = lease;
        ledger->since = 0;
    }
    size_t size = (size_t)(bytes - txg->record);
    put(txg->record, 8, MAGIC | (uint64_t)(FORMAT | (uint32_t)tables->budget_count << 16) << 32);
    put(txg->record + AT_SEQUENCE, 8, (uint64_t)txg->sequence + 1);
    put(txg->record + AT_TAG, 8, tables->layout | (uint64_t)txg->credits << 32);
    txg->record[AT_UNSTORED] = unstored;
    txg->record[AT_HOLDS_ANYTHING] = pending;
    put(txg->record + AT_CLOCK, 8, (uint64_t)now_us);
    put(bytes, 4, txg_crc(0, txg->record, size));
    if (txg->store->write(txg->store->context, txg->bank, txg->record, size + 4)) {
        if (!tables->is_strict) txg->credits++;
        txg->failing_us = least(txg->failing_us, now_us);
        txg->retry_at_us = now_us + least(now_us - txg->failing_us, tables->credit_us);
        return false;
    }
    EACH_LEDGER(ledger) {
        ledger->lease = ledger->record.writing.lease;
        ledger->next_lease = ledger->record.writing.next_lease;
        ledger->history = ledger->record.writing.history;
        ledger->fresh = ledger->since;
        ledger->stored_suspended = is_suspended(ledger, now_us);
    }
    txg->bank ^= 1;
    txg->sequence++;
    txg->pending = pending;
    txg->unstored = unstored;
    txg->owed = txg->owed > 1 || unstored || txg->sequence == 1;  // the first record gets a twin
    txg->written_us = now_us;
    txg->review_at_us = txg->retry_at_us = 0;
    txg->failing_us = TXG_NEVER;
    return true;
}

static bool give_leases_back(txg_t *txg, bool final) {
    EACH_LEDGER(ledger) ledger->record.writing.lease = 0;
    return commit(txg, final);
}

static void lease_for(const txg_t *txg, txg_ledger_t *ledger, int64_t cost) {
    // Slow traffic soon fits under a lease that doubles. Fast traffic gets one once it must.
    int64_t lasted_us = least(txg->now_us - txg->written_us, txg->tables->credit_us);
    bool slow = lasted_us > ledger->table->longest_hold_us >> (3 + ledger->table->pace);
    bool doubles = slow || txg->credits <= txg->tables->most_credits >> 2;
    uint16_t lease = wanted(txg, ledger, doubles, level_of(ledger, cost));
    if (lease > ledger->lease) ledger->record.writing.lease = lease;
}

// Start on a record that keeps the leases, or renews them where they are taken ahead of need.
static void plan_leases(txg_t *txg) {
    earn(txg);
    EACH_LEDGER(ledger) {
        ledger->record.writing.lease = ledger->lease;
        if (txg->serviced && runs_low(txg, ledger)) lease_for(txg, ledger, 0);
    }
}

static bool renew(txg_t *txg) {
    plan_leases(txg);
    return commit(txg, false);
}

// When a write that could not be made now is worth another try.
static int64_t store_ready_at_us(const txg_t *txg, uint32_t least_wait_us) {
    int64_t at_us = txg->now_us + least_wait_us;
    if (txg->failing_us != TXG_NEVER) at_us = most(txg->retry_at_us, at_us + RETRY_US);
    return txg->credits ? at_us : most(at_us, txg->credit_at_us);
}

// After airtime with no grant. If the record does not cover that, it goes into both banks.
static void store_overdraft(txg_t *txg) {
    if (!txg->store) return;
    EACH_LEDGER(ledger) {
        if (ledger->paused_until_us > txg->now_us || level_of(ledger, ledger->fresh) > ledger->lease) {
            txg->owed = 2;
            renew(txg);
            return;
        }
    }
}

// For grants that outgrew the lease. False unless the last record could stand in for this one.
static bool store_repricing(txg_t *txg) {
    earn(txg);
    EACH_LEDGER(ledger) {
        if (level_of(ledger, ledger->fresh) > ledger->next_lease) return false;
        ledger->record.writing.lease = ledger->lease;
    }
    return txg->credits >= 2 && commit(txg, false);
}

static bool needs_leases(const txg_t *txg) {
    EACH_LEDGER(ledger) {
        if (runs_low(txg, ledger)) return true;
    }
    return txg->unstored;
}

// Whether the record holds more than the least lease, so that its time matters.
static bool is_ageing(const txg_t *txg, const txg_ledger_t *ledger) {
    return ledger->history > smaller(base_lease(txg, ledger) << ledger->table->pace, FULL - 1);
}

// Between two records of the time. The first of a boot come early, so that a short boot counts.
static int64_t gap_us(const txg_t *txg, const txg_ledger_t *ledger) {
    int64_t gap = divide(ledger->table->longest_hold_us, txg->credits ? txg->credits : 1);
    return least(gap, 3 * least(txg->written_us - txg->boot_us, gap) + (gap >> 5)) + 1;
}

static bool is_stale(const txg_t *txg, const txg_ledger_t *ledger) {
    int64_t hold_us = ledger->table->longest_hold_us, age_us = txg->now_us - txg->written_us;
    // Or a reset would bring the suspension back.
    if (ledger->stored_suspended && !is_suspended(ledger, txg->now_us)) return true;
    if (age_us >= hold_us) {
        uint32_t would_store = (uint32_t)level_of(ledger, ledger->held) + wanted(txg, ledger, true, 0);
        if ((uint32_t)ledger->history + ledger->lease > 2 * would_store) return true;
    }
    if (!is_ageing(txg, ledger) || age_us < gap_us(txg, ledger)) return false;
    // A device in a boot loop regains its budget only so.
    if (!ledger->lease && txg->now_us < txg->boot_us + hold_us) return true;
    // Traffic that replaces what leaves the window keeps the record true.
    bool replaced = 2 * hold_us * level_of(ledger, ledger->since) >= ledger->history * least(age_us, hold_us);
    return !replaced && !ledger->table->is_brief && txg->credits > txg->tables->most_credits >> 1;
}

// Make any write that is owed, or that would leave a reset less to forfeit.
static void keep_up(txg_t *txg) {
    const txg_tables_t *tables = txg->tables;
    int64_t now_us = txg->now_us;
    if (!txg->store || !txg->may_write || (!txg->owed && now_us < txg->review_at_us)) return;
    earn(txg);
    // The last credit is kept for a lease.
    if (txg->credits >= 2 && now_us >= txg->retry_at_us) {
        bool idle = !txg->serviced, stale = false;
        EACH_LEDGER(ledger) {
            uint16_t lease = txg->owed ? FULL : wanted(txg, ledger, true, 0);
            ledger->record.writing.lease = lease < ledger->lease ? lease : ledger->lease;
            if (ledger->held) idle = false;
            if (txg->pending && is_stale(txg, ledger)) stale = true;
        }
        if (txg->pending && idle && now_us >= txg->rest_at_us) {
            if (give_leases_back(txg, false)) {
                txg->rest_at_us = now_us + tables->credit_us * (tables->most_credits >> 2);
            }
        } else if (txg->owed || stale) {
            commit(txg, false);
        }
    }
    txg->review_at_us = TXG_NEVER;
    EACH_LEDGER(ledger) {
        if (!is_ageing(txg, ledger)) continue;
        // The longer the record has stayed true, the less often a sleeper wakes to check it.
        int64_t gap = gap_us(txg, ledger), age_us = least(now_us - txg->written_us, MAX_OFF_US);
        txg->review_at_us = least(txg->review_at_us, now_us + (age_us < gap ? gap - age_us : age_us));
    }
}

// Lease ahead of need. Returns when there may next be something to write.
static int64_t service_store(txg_t *txg) {
    txg->serviced = true;
    earn(txg);
    if (needs_leases(txg) && txg->now_us >= txg->retry_at_us) renew(txg);
    keep_up(txg);
    if (needs_leases(txg) || (txg->owed && txg->credits >= 2)) return store_ready_at_us(txg, 1);
    return most(txg->review_at_us, txg->now_us + 1);
}

// Journal: resuming

// The newest record, while it is taken up. Its header is in txg->record.
typedef struct {
    bool is_format_1;
    bool is_ours;  // of format 1, and for these budgets
    bool paired;   // the other bank holds the record before it
    bool holds_anything;
} old_t;

typedef void visit_t(txg_t *txg, old_t *old, unsigned index, const entry_t *entry);

// Start each ledger afresh, with its slot at the present time.
static void clear_ledgers(txg_t *txg) {
    EACH_LEDGER(ledger) {
        const txg_budget_t *table = ledger->table;
        int64_t *ring = ledger->ring;
        *ledger = (txg_ledger_t){.table = table, .ring = ring, .next_lease = FULL};
        ledger->tokens = ring + table->slots;
        ledger->booked = ledger->tokens + txg->tables->radio_count;
        ledger->unit = (int64_t)1 << table->shift;
        ledger->start_us = turn_at_us(ledger, turns_until(ledger, txg->now_us));
        clear_ring(txg, ledger);
        EACH_RADIO(radio) ledger->tokens[radio] = table->reserves[radio].depth;
        measure_room(ledger);
    }
}

// Reserves start empty and the first slot is not a whole one, or each reset would top them up.
static void restart(const txg_t *txg, txg_ledger_t *ledger) {
    EACH_RADIO(radio) ledger->tokens[radio] = 0;
    ledger->unearned = true;
    ledger->history = level_of(ledger, ledger->held);
    measure_room(ledger);
}

// For budgets whose history is not known.
static void spend_all(txg_t *txg) {
    txg->now_us = 0;
    clear_ledgers(txg);
    EACH_LEDGER(ledger) {
        hold(ledger, wholes(ledger, 1), ledger->table->longest_hold_us);
        restart(txg, ledger);
    }
}

// Read a bank, and show each entry to `visit`. Returns its sequence, or why it has none.
static int64_t scan(txg_t *txg, unsigned bank, visit_t *visit, old_t *old) {
    const txg_store_t *store = txg->store;
    uint8_t *header = txg->record, *bytes = header + HEADER_BYTES, any = 0;
    int got = store->read(store->context, bank, 0, header, HEADER_BYTES);
    if (got <= 0) return got ? UNREADABLE : EMPTY;
    for (int i = 0; i < got && i < HEADER_BYTES; i++) any |= header[i];
    if (!any) return BLANK;
    unsigned format = get16(header + AT_FORMAT), budgets = get16(header + AT_BUDGETS);
    if (got != HEADER_BYTES || get(header, 4) != MAGIC || (format != 1 && format != FORMAT)) {
        return UNREADABLE;
    }
    if ((header[AT_SEQUENCE + 7] | header[AT_CLOCK + 7]) >> 6) return UNREADABLE;  // 2^62 or more
    uint32_t crc = txg_crc(0, header, HEADER_BYTES);
    size_t offset = HEADER_BYTES;
    for (unsigned index = 0; index < budgets; index++, offset += ENTRY_BYTES) {
        entry_t entry;
        if (store->read(store->context, bank, offset, bytes, ENTRY_BYTES) != ENTRY_BYTES) return UNREADABLE;
        decode(&entry, bytes, format == 1);
        if (!entry.bin_us) return UNREADABLE;
        crc = txg_crc(crc, bytes, ENTRY_BYTES);
        if (visit) visit(txg, old, index, &entry);
    }
    if (store->read(store->context, bank, offset, bytes, 4) != 4 || get(bytes, 4) != crc) return UNREADABLE;
    return (int64_t)get(header + AT_SEQUENCE, 8);
}

// A budget takes its own entry, and any of its kind that has lost its name.
static bool is_own(const txg_t *txg, const txg_ledger_t *ledger, const entry_t *entry) {
    if (entry->name == ledger->table->name) return true;
    EACH_LEDGER(other) {
        if (other->table->kind == entry->kind && other->table->name == entry->name) return false;
    }
    return true;
}

// With a new name it takes all of its kind.
static unsigned entry_count(const txg_ledger_t *ledger) {
    return ledger->record.reading.is_named ? ledger->record.reading.own : ledger->record.reading.alike;
}

static void count_entry(txg_t *txg, old_t *old, unsigned index, const entry_t *entry) {
    for (unsigned i = 0; i < 2 * entry->bins; i++) {
        if (entry->levels[i]) old->holds_anything = true;
    }
    (void)index;
    if (entry->bins == FORMAT_1_BINS) return;
    EACH_LEDGER(ledger) {
        if (entry->kind != ledger->table->kind) continue;
        ledger->record.reading.alike++;
        if (is_own(txg, ledger, entry)) ledger->record.reading.own++;
        if (entry->name == ledger->table->name) ledger->record.reading.is_named = true;
    }
}

// Where the old firmware left no room, higher floors pause and higher reserves keep the old rate.
static void take_over(txg_t *txg, txg_ledger_t *ledger, const old_t *old, const entry_t *before) {
    const txg_budget_t *table = ledger->table;
    int32_t debt = 0;
    restart(txg, ledger);
    ledger->next_lease = before->next_lease;
    ledger->ration = 1 << RATION_BITS;
    for (unsigned i = 0; i < FLOWS; i++) {
        const txg_flow_t *flow = &table->flows[i];
        int32_t raised = flow->floors - before->floors[i], reserves = flow->claims - flow->floors;
        int32_t old_reserves = old->is_ours ? reserves : before->claims[i] - before->floors[i];
        if (old_reserves < 0) old_reserves = 0;
        if (raised > 0) txg->unstored = 2;
        if (reserves <= old_reserves) {
            raised -= old_reserves - reserves;
        } else if (ledger->room < 0) {
            uint32_t ration = ((uint32_t)old_reserves << RATION_BITS) / (uint32_t)reserves;
            ledger->ration = (uint16_t)smaller(ledger->ration, ration);
            ledger->rationed = table->slots;
        }
        if (raised > 0) debt += raised;
    }
    if (before->pause) {
        int64_t pause_us = times(before->pause, pause_unit_us(before->bin_us));
        ledger->paused_until_us = txg->now_us + least(pause_us, table->longest_hold_us);
    }
    if (debt && ledger->room < 0) {
        pause_promises(ledger, txg->now_us, least(debt * ledger->unit, -ledger->room), 0);
    }
    ledger->stored_suspended = is_suspended(ledger, txg->now_us);
}

static void load_entry(txg_t *txg, old_t *old, unsigned index, const entry_t *entry) {
    EACH_LEDGER(ledger) {
        if (old->is_format_1) {
            if (!old->is_ours || index != (unsigned)(ledger - txg->ledgers)) continue;
        } else if (entry->kind != ledger->table->kind ||
                   (ledger->record.reading.is_named && !is_own(txg, ledger, entry))) {
            continue;
        }
        // A bank that was lost may have been the newer one, and its lease may have been used.
        uint32_t extra = old->paired ? 0 : entry->next_lease;
        bool alone = old->is_ours || entry_count(ledger) == 1;
        // Floors are sent with no write. The ceilings allow for one entry's, up to the present ones.
        for (unsigned i = 0; i < FLOWS; i++) {
            uint32_t allowed_for = alone ? ledger->table->flows[i].floors : 0;
            extra += entry->floors[i] - smaller(entry->floors[i], allowed_for);
        }
        load(txg, ledger, entry, extra);
        if (alone) take_over(txg, ledger, old, entry);
    }
}

static void start_journal(txg_t *txg, int32_t stored_credits) {
    const txg_tables_t *tables = txg->tables;
    if (tables->is_strict) {
        txg->credits = (uint16_t)least(most(stored_credits, 0) + BOOT_CREDITS, tables->most_credits);
    }
    txg->boot_us = txg->written_us = txg->now_us;
    txg->credit_at_us = txg->now_us + tables->credit_us;
}

// What the store holds could not stand in for a lost next record, so that one leases nothing.
static void supersede(txg_t *txg) {
    EACH_LEDGER(ledger) ledger->next_lease = 0;
    txg->may_write = true;
    give_leases_back(txg, false);
}

// Fill the ledgers from the bank that txg->bank is not. TXG_DAMAGED if it does not read the same each time.
static enum txg_found take_up(txg_t *txg, int64_t newest, int64_t other) {
    const txg_tables_t *tables = txg->tables;
    const uint8_t *header = txg->record;
    unsigned bank = txg->bank ^ 1u;
    old_t old = {.paired = other >= 0 && other + 1 == newest};
    if (scan(txg, bank, NULL, &old) != newest) return TXG_DAMAGED;
    txg->now_us = (int64_t)get(header + AT_CLOCK, 8);
    clear_ledgers(txg);
    if (scan(txg, bank, count_entry, &old) != newest) return TXG_DAMAGED;

    bool lost = !old.paired && !(newest == 1 && other <= BLANK), carried = true, updated;
    old.is_format_1 = header[AT_FORMAT] == 1;
    if (old.is_format_1) {
        old.is_ours = get(header + AT_TAG, 8) == tables->fingerprint &&
                      get16(header + AT_BUDGETS) == tables->budget_count;
        updated = !old.is_ours;
    } else {
        updated = get(header + AT_TAG, 4) != tables->layout;
        old.holds_anything = header[AT_HOLDS_ANYTHING] & 1;
        txg->unstored = header[AT_UNSTORED] & 1;
    }
    if (scan(txg, bank, load_entry, &old) != newest) return TXG_DAMAGED;
    txg->sequence = newest;
    txg->pending = old.holds_anything || !old.paired;
    EACH_LEDGER(ledger) {
        if (old.is_ours || entry_count(ledger) == 1) continue;
        if (!entry_count(ledger) && txg->pending) {
            load(txg, ledger, &nothing, FULL);
            carried = false;
        }
        take_over(txg, ledger, &old, &nothing);
    }
    start_journal(txg, old.is_format_1 ? tables->most_credits : get16(header + AT_CREDITS) - (int32_t)lost);
    if (!old.paired || updated) supersede(txg);
    return !carried ? TXG_OTHER_BUDGETS : lost ? TXG_ONE_BANK_LOST : TXG_RESUMED;
}

static enum txg_found resume(txg_t *txg) {
    int64_t first = scan(txg, 0, NULL, NULL), second = scan(txg, 1, NULL, NULL);
    enum txg_found found = TXG_DAMAGED;
    if (first == EMPTY && second == EMPTY) {
        clear_ledgers(txg);
        return TXG_FIRST_POWER_ON;
    }
    txg->bank = first >= 0 && first > second;
    if (first >= 0 || second >= 0) found = take_up(txg, most(first, second), least(first, second));
    if (found == TXG_DAMAGED) {
        spend_all(txg);
        txg->pending = true;
        start_journal(txg, 0);
        supersede(txg);  // a bank that could not be read this time may be read the next
    }
    return found;
}

// Books: what is booked, settled, charged and priced anew

// A radio's last grant. It is CHARGED if, while it was open, the radio reported airtime with no grant.
enum { SETTLED, OPEN, CHARGED };

// Returns the drop of the radio's back-off row.
static int32_t follow_table(txg_t *txg, unsigned index) {
    const txg_radio_t *radio = &txg->radios[index];
    unsigned row = txg->senders[index].row;
    if (radio->row_count > 1) {
        int64_t used = 0;
        for (unsigned i = 0; i < radio->watched_count; i++) {
            const txg_ledger_t *ledger = &txg->ledgers[radio->watched[i]];
            used = most(used, ledger->held >> ledger->table->shift);
        }
        while (row + 1 < radio->row_count && used >= radio->rows[row + 1].rise) row++;
        while (used < radio->rows[row].fall) row--;
        txg->senders[index].row = (uint8_t)row;
    }
    return radio->rows[row].drop;
}

static void follow_tables(txg_t *txg) {
    EACH_RADIO(radio) follow_table(txg, radio);
}

static void turn(txg_t *txg) {
    follow_tables(txg);  // the peak before a release counts for hysteresis
    txg->turn_at_us = TXG_NEVER;
    EACH_LEDGER(ledger) {
        release(txg, ledger);
        txg->turn_at_us = least(txg->turn_at_us, turn_at_us(ledger, 1));
    }
    EACH_RADIO(radio) {
        txg_sender_t *sender = &txg->senders[radio];
        if (sender->late) sender->longest_from_us = txg->late_us;
        sender->late = false;
    }
    follow_tables(txg);
    txg->review_at_us = 0;
}

// Let time pass. False, and none passes, if the caller's clock has stepped back or left all range.
static bool advance(txg_t *txg, int64_t now_us, bool may_work) {
    if (!txg->started) {
        txg->started = true;
        txg->offset_us = (int64_t)((uint64_t)txg->now_us - (uint64_t)now_us);
    }
    now_us = (int64_t)((uint64_t)now_us + (uint64_t)txg->offset_us);
    bool on_time = now_us >= txg->now_us && now_us < MAX_TIME_US;
    if (on_time) txg->now_us = now_us;
    if (may_work) {
        if (txg->now_us >= txg->turn_at_us) turn(txg);
        txg->may_write = true;
    }
    return on_time;
}

static int64_t on_callers_clock(const txg_t *txg, int64_t at_us) {
    return (int64_t)((uint64_t)at_us - (uint64_t)txg->offset_us);
}

// A radio may have begun to send just before this boot, and a modem would go on.
static void keep_gaps(txg_t *txg, bool sent_before) {
    EACH_RADIO(radio) {
        const txg_radio_t *own = &txg->radios[radio];
        txg->senders[radio].gap_until_us =
            sent_before && own->gap_us ? txg->now_us + own->max_burst_us + own->gap_us : 0;
    }
}

// The longest grant of any radio that has a floor.
static uint32_t longest_floor_us(const txg_tables_t *tables) {
    const txg_lane_t *lane = tables->lanes;
    uint32_t longest_us = 0;
    for (size_t left = (size_t)tables->state_count * tables->mode_count; left; left--, lane++) {
        uint32_t burst_us = tables->radios[lane->radio].max_burst_us;
        if (lane->floor_step != INT16_MAX && burst_us > longest_us) longest_us = burst_us;
    }
    return longest_us;
}

// Of the radio's last grant.
static int64_t release_us(const txg_t *txg, const txg_sender_t *sender, const txg_charge_t *charge) {
    if (sender->longest_from_us < 0) return sender->start_us + sender->duration_us + charge->hold_us;
    return sender->longest_from_us + txg->tables->budgets[charge->budget].longest_hold_us;
}

// Charge a grant in full, at the prices that the ledgers have been given.
static void book(txg_t *txg, unsigned mode, int32_t drop, uint32_t duration_us) {
    const txg_lane_t *lane = &txg->lanes[mode];
    unsigned radio = lane->radio;
    txg_sender_t *sender = &txg->senders[radio];
    sender->start_us = txg->now_us;
    sender->air_until_us = txg->now_us + duration_us;
    sender->gap_until_us = sender->air_until_us + txg->radios[radio].gap_us;
    sender->duration_us = sender->allowed_us = duration_us;
    sender->grant = OPEN;
    sender->mode = (uint16_t)mode;
    sender->drop = (int16_t)drop;
    sender->states = (uint32_t)1 << txg->state;
    sender->on_floor = drop >= lane->floor_drop;
    sender->late = txg->now_us >= txg->turn_at_us;
    sender->longest_from_us = txg->now_us < txg->wary_until_us ? txg->now_us : -1;
    if (sender->late) txg->late_us = txg->now_us;
    EACH_CHARGE(charge, lane) {
        txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        // However long floors run with no turn of the ring, the sums stay within 64 bits.
        bool uncounted = ledger->late && ledger->late >= wholes(ledger, 4) && sender->on_floor;
        int64_t cost = uncounted ? 0 : times(ledger->price, duration_us);
        spend(ledger, radio, cost, sender->on_floor && !ledger->table->is_airtime);
        ledger->booked[radio] = cost;
        ledger->unmeasured |= (uint32_t)1 << radio;
        if (sender->late) {
            ledger->late += cost;
            ledger->held += cost;
        } else {
            hold(ledger, cost, release_us(txg, sender, charge));
        }
        if (!txg->pending && !txg->owed) txg->owed = 1;  // an update would take its history for empty
    }
}

// The highest price of one of a mode's charges in any of these states, even at a power that is never granted.
static int64_t dearest(const txg_t *txg, unsigned mode, uint32_t states, const txg_charge_t *own,
                       int32_t drop) {
    const txg_lane_t *lane = &txg->tables->lanes[mode];
    ptrdiff_t position = own - txg->lanes[mode].charges;
    int32_t known = (int32_t)least(most(drop, 0), DROP_AT(lane, lane->bottom_step));
    int64_t highest = 0;
    for (unsigned state = 0; states; states >>= 1, state++) {
        if (!(states & 1)) continue;
        int64_t price = price_of(&lane[(size_t)state * txg->tables->mode_count].charges[position], known);
        for (int32_t over = drop; over < 0 && price && price < MAX_PRICE; over += TXG_STEP_CDBM) {
            if (txg->tables->budgets[own->budget].is_airtime) break;
            price += (price * 243 >> 12) + 1;  // just over one step
        }
        highest = most(highest, price);
    }
    return highest;
}

// A price of any size times a duration, but at most two whole budgets.
static int64_t cost_within(const txg_ledger_t *ledger, int64_t price, uint32_t duration_us) {
    int64_t limit = wholes(ledger, 2);
    return price && duration_us > divide(limit, price) ? limit : price * duration_us;
}

static bool pays_into(const txg_lane_t *lane, unsigned budget) {
    EACH_CHARGE(charge, lane) {
        if (charge->budget == budget) return true;
    }
    return false;
}

// `ahead_us` is how long it will still be on the air, if its grant was settled ahead.
static void overdraw(txg_t *txg, const txg_charge_t *charge, unsigned radio, int64_t cost, int64_t ahead_us) {
    txg_ledger_t *ledger = &txg->ledgers[charge->budget];
    const txg_flow_t *flows = ledger->table->flows;
    cost = least(cost, wholes(ledger, 2));
    int64_t debt = cost - allowed(txg, ledger, radio), on_air = ahead_us * ledger->table->repay;
    spend(ledger, radio, cost, false);
    bool wary = txg->now_us < txg->wary_until_us;
    hold(ledger, cost, txg->now_us + (wary ? ledger->table->longest_hold_us : ahead_us + charge->hold_us));
    saturate(txg, ledger);
    if (debt <= 0 || !(flows[0].claims | flows[1].claims | flows[2].claims)) return;
    EACH_RADIO(index) {
        const txg_sender_t *other = &txg->senders[index];
        if (other->on_floor && other->air_until_us > txg->now_us &&
            pays_into(&txg->lanes[other->mode], charge->budget)) {
            on_air += ledger->booked[index];
        }
    }
    pause_promises(ledger, txg->now_us, debt, on_air);
}

static void refund(txg_t *txg, unsigned radio, const txg_charge_t *charge, int64_t amount) {
    txg_ledger_t *ledger = &txg->ledgers[charge->budget];
    const txg_sender_t *sender = &txg->senders[radio];
    hold(ledger, -amount, release_us(txg, sender, charge));
    forget_released(ledger);
    // A bucket that filled up beside the grant has had this back already, and a charge may have spent it.
    if (!sender->on_floor && sender->grant != CHARGED) give_tokens(ledger, radio, amount);
    if (ledger->unmeasured >> radio & 1) {
        ledger->room += amount;
    } else {
        measure_room(ledger);
    }
}

// What the rest of the radio's grant costs in this state, beyond what is booked.
static int64_t extra_cost(const txg_t *txg, const txg_sender_t *sender, const txg_charge_t *charge,
                          uint32_t left_us) {
    int64_t booked = dearest(txg, sender->mode, sender->states, charge, sender->drop);
    return most(price_of(charge, sender->drop) - booked, 0) * left_us;
}

static bool can_go_on(const txg_t *txg, unsigned radio, uint32_t left_us) {
    const txg_sender_t *sender = &txg->senders[radio];
    const txg_lane_t *lane = &txg->lanes[sender->mode];
    if (lane->top_step > lane->bottom_step) return false;
    if (lane->top_step && sender->drop < DROP_AT(lane, lane->top_step)) return false;
    EACH_CHARGE(charge, lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        if (sender->drop >= lane->floor_drop && floor_holds(txg, ledger)) continue;
        if (extra_cost(txg, sender, charge, left_us) > allowed(txg, ledger, radio)) return false;
    }
    return true;
}

// False if the leases do not cover that.
static bool reprice(txg_t *txg, unsigned radio, uint32_t left_us) {
    txg_sender_t *sender = &txg->senders[radio];
    const txg_lane_t *lane = &txg->lanes[sender->mode];
    bool on_floor = sender->drop >= lane->floor_drop, leased = true;
    EACH_CHARGE(charge, lane) {
        txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        int64_t extra = extra_cost(txg, sender, charge, left_us);
        bool exempt = on_floor && !ledger->table->is_airtime;
        if (!extra) continue;
        if (txg->store && (!exempt || txg->unstored) && !covers(ledger, extra)) leased = false;
        spend(ledger, radio, extra, exempt);
        hold(ledger, extra, release_us(txg, sender, charge));
        ledger->booked[radio] += extra;
        if (on_floor) sender->on_floor = true;
    }
    sender->states |= (uint32_t)1 << txg->state;
    return leased;
}

// Limiter: the decision. A higher step is a lower power.

// A radio's place in the line. Only the last two hold others back.
enum { NOT_WAITING, BEHIND_FOR_AIR, BEHIND, FOR_AIR, FOR_BUDGET };

// A request while it is decided.
typedef struct {
    const txg_lane_t *lane;
    const txg_radio_t *radio;
    txg_sender_t *sender;
    uint32_t duration_us;
    int32_t top, bottom;  // the steps that it accepts
    int32_t step, drop;   // what it is offered, and charged at
    unsigned cause, culprit;
    unsigned place;  // in the line, if it is deferred
    bool may_work;
    int64_t at_us;  // until when it is deferred
} ask_t;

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
static bool begin(txg_t *txg, ask_t *ask, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                  int16_t min_cdbm) {
    const txg_lane_t *lane = ask->lane = &txg->lanes[mode];
    ask->radio = &txg->radios[lane->radio];
    ask->sender = &txg->senders[lane->radio];
    ask->duration_us = duration_us;
    blame(ask, TXG_BY_DURATION, 0);
    if (!duration_us || duration_us > ask->radio->max_burst_us) return false;
    ask->top = first_step(lane, max_cdbm);
    ask->bottom = step_from(lane, (int32_t)lane->power_cdbm - min_cdbm + 1) - 1;
    ask->cause = TXG_BY_POWER;
    return ask->top <= ask->bottom && lane->top_step <= ask->bottom &&
           row_step(ask, ask->radio->rows[0].drop) <= ask->bottom;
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
    const txg_radio_t *radio = ask->radio;
    int32_t table_step =
        row_step(ask, radio->row_count > 1 ? follow_table(txg, lane->radio) : radio->rows->drop);
    if (table_step > step) {
        step = table_step;
        ask->cause = TXG_BY_TABLE;
    }
    ask->step = step;
    if (step > ask->bottom) return;
    // A plain grant is charged as asked, and a hundredth more: the caller's power may lie between two.
    drop = !ask->cause && asked != drop ? asked - 1 : DROP_AT(lane, step);
    EACH_CHARGE(charge, lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        bool has_floor = lane->floor_step <= lane->bottom_step && floor_holds(txg, ledger);
        if (has_floor && drop >= lane->floor_drop) continue;
        int64_t limit = allowed(txg, ledger, lane->radio);
        if (times(price_of(charge, drop), ask->duration_us) <= limit) continue;
        blame(ask, TXG_BY_BUDGET, charge->budget);
        int32_t too_dear = step - (drop < DROP_AT(lane, step));
        step = has_floor && lane->floor_step <= ask->bottom ? lane->floor_step : ask->bottom + 1;
        while (step - too_dear > 1) {
            int32_t middle = (too_dear + step) >> 1;
            uint32_t price =
                lane->levels ? price_of(charge, lane->levels[middle]) : PRICE_AT(charge, middle);
            if (times(price, ask->duration_us) <= limit) {
                step = middle;
            } else {
                too_dear = middle;
            }
        }
        if (step > ask->bottom) break;
        drop = DROP_AT(lane, step);
    }
    ask->step = step;
    ask->drop = drop;
}

// Lower the offer to the floor, if it is not there already.
static void offer_floor(ask_t *ask, unsigned cause, unsigned culprit) {
    if (ask->step < ask->lane->floor_step) ask->step = ask->lane->floor_step;
    if (ask->step <= ask->bottom) ask->drop = DROP_AT(ask->lane, ask->step);
    blame(ask, cause, culprit);
}

static void price_offer(txg_t *txg, const ask_t *ask) {
    EACH_CHARGE(charge, ask->lane) txg->ledgers[charge->budget].price = price_of(charge, ask->drop);
}

// What the offer needs a lease for. A reset counts the floors anyway, once the store knows of them.
static int64_t leased_cost(const txg_t *txg, const ask_t *ask, const txg_ledger_t *ledger) {
    bool exempt = ask->drop >= ask->lane->floor_drop && !txg->unstored;
    return exempt && !ledger->table->is_airtime ? 0 : times(ledger->price, ask->duration_us);
}

static bool is_leased(const txg_t *txg, const ask_t *ask) {
    EACH_CHARGE(charge, ask->lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        if (!covers(ledger, leased_cost(txg, ask, ledger))) return false;
    }
    return true;
}

static bool take_lease(txg_t *txg, const ask_t *ask) {
    plan_leases(txg);
    EACH_CHARGE(charge, ask->lane) {
        txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        int64_t cost = leased_cost(txg, ask, ledger);
        if (cost) lease_for(txg, ledger, cost);
    }
    return commit(txg, false) && is_leased(txg, ask);
}

// Of the radio and those that it is never on the air with, the one that sends longest.
static unsigned on_air(const txg_t *txg, const ask_t *ask) {
    unsigned last = ask->lane->radio, index = 0;
    for (uint32_t others = ask->radio->silences & ~((uint32_t)1 << last); others; others >>= 1, index++) {
        if ((others & 1) && txg->senders[index].air_until_us > txg->senders[last].air_until_us) last = index;
    }
    return last;
}

static bool is_free(const txg_t *txg, const ask_t *ask) {
    return txg->senders[on_air(txg, ask)].air_until_us <= txg->now_us &&
           ask->sender->gap_until_us <= txg->now_us;
}

static void wait_until(ask_t *ask, int64_t at_us, unsigned cause, unsigned culprit) {
    if (at_us <= ask->at_us) return;
    ask->at_us = at_us;
    blame(ask, cause, culprit);
}

// Every obstacle only shrinks with time, so the request succeeds once the last is gone.
// Unless it may work, no ring is searched, and its next turn stands for when it has room.
static void defer(txg_t *txg, ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    int64_t now_us = ask->at_us = txg->now_us;
    int32_t drop = DROP_AT(lane, ask->bottom);
    unsigned sending = on_air(txg, ask);
    blame(ask, TXG_BY_CLOCK, 0);
    wait_until(ask, txg->senders[sending].air_until_us, TXG_BY_BUSY, sending);
    wait_until(ask, ask->sender->gap_until_us, TXG_BY_GAP, 0);
    EACH_CHARGE(charge, lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        const txg_budget_t *table = ledger->table;
        bool on_floor = drop >= lane->floor_drop && !table->is_airtime;
        if (on_floor && now_us >= ledger->paused_until_us) continue;
        int64_t cost = times(price_of(charge, drop), ask->duration_us);
        if (cost <= allowed(txg, ledger, lane->radio)) continue;
        int64_t ready_us = on_floor ? ledger->paused_until_us : reserved_at_us(ledger, lane->radio, cost);
        int64_t turn_us = next_turn_us(ledger, now_us);
        if (cost <= table->ceilings[table->slots - 1] * ledger->unit) {
            ready_us = least(ready_us, ask->may_work ? shared_at_us(ledger, cost) : turn_us);
        }
        // The turn that refills its reserve may be overdue.
        wait_until(ask, ready_us > now_us ? ready_us : turn_us, TXG_BY_BUDGET, charge->budget);
    }
    const txg_row_t *row = &ask->radio->rows[ask->sender->row];
    if (ask->at_us != TXG_NEVER && row_step(ask, row->drop) > ask->bottom) {
        while (row[-1].drop > drop) row--;
        for (unsigned i = 0; i < ask->radio->watched_count; i++) {
            const txg_ledger_t *ledger = &txg->ledgers[ask->radio->watched[i]];
            if (ledger->held < row->fall * ledger->unit) continue;
            int64_t ready_us = ask->may_work ? below_at_us(ledger, row->fall) : next_turn_us(ledger, now_us);
            wait_until(ask, ready_us, TXG_BY_TABLE, 0);
        }
    }
    ask->place = ask->cause == TXG_BY_BUDGET ? FOR_BUDGET : ask->cause == TXG_BY_BUSY ? FOR_AIR : BEHIND;
}

static int64_t reserve_covers_at_us(const txg_t *txg, const txg_lane_t *lane, uint32_t duration_us,
                                    int32_t step, unsigned rule) {
    int32_t drop = DROP_AT(lane, step < lane->bottom_step ? step : lane->bottom_step);
    int64_t at_us = txg->now_us;
    EACH_CHARGE(charge, lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        if (ledger->table->rule != rule) continue;
        int64_t cost = times(price_of(charge, drop), duration_us);
        if (cost < 0) return TXG_NEVER;  // the duration is unchecked here, so this is 2^63 or more
        at_us = most(at_us, reserved_at_us(ledger, lane->radio, cost));
    }
    return at_us;
}

// Whether two lanes pay into one budget of the rule.
static bool compete(const txg_t *txg, const txg_lane_t *lane, const txg_lane_t *other, unsigned rule) {
    EACH_CHARGE(charge, lane) {
        if (txg->tables->budgets[charge->budget].rule == rule && pays_into(other, charge->budget)) {
            return true;
        }
    }
    return false;
}

// True if the request waits for others. If not, they may still hold it to its floor.
static bool stand_in_line(const txg_t *txg, ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    const txg_sender_t *first = NULL;
    unsigned first_index = 0, yields_to = UINT8_MAX, known_rule = UINT16_MAX;
    int64_t now_us = txg->now_us, covered_at_us = TXG_NEVER;
    EACH_RADIO(index) {
        const txg_sender_t *other = &txg->senders[index];
        if (other->wait < FOR_AIR || (first && other->joined > first->joined)) continue;
        if (now_us > other->retry_at_us + PATIENCE_US) continue;
        // The later it is for its turn, the less often others ask.
        int64_t at_us = other->retry_at_us;
        if (at_us < now_us) at_us = now_us + ((uint32_t)(now_us - at_us) >> 2);
        if (other->wait == FOR_AIR) {
            if (other->aired >= ask->sender->aired || !(ask->radio->silences >> index & 1)) continue;
        } else {
            const txg_budget_t *budget = &txg->tables->budgets[other->wait_budget];
            if (other->served >= ask->sender->served) continue;
            if (!compete(txg, lane, &txg->lanes[other->wait_mode], budget->rule)) continue;
            // Within its reserve or at its floor, a radio takes nothing from anyone.
            if (ask->radio->has_reserve && known_rule != budget->rule) {
                known_rule = budget->rule;
                covered_at_us = reserve_covers_at_us(txg, lane, ask->duration_us, ask->top, known_rule);
            }
            if (covered_at_us == now_us) continue;
            if (covered_at_us < at_us) at_us = covered_at_us;
            if (lane->floor_step <= ask->bottom && !budget->is_airtime) {
                yields_to = index;
                continue;
            }
        }
        first = other;
        first_index = index;
        ask->at_us = at_us;
    }
    if (first) {
        ask->place = first->wait == FOR_AIR ? BEHIND_FOR_AIR : BEHIND;
        blame(ask, first->wait == FOR_AIR ? TXG_BY_BUSY : TXG_BY_TURN, first_index);
        return true;
    }
    unsigned sending = on_air(txg, ask);
    if (sending != lane->radio && txg->senders[sending].air_until_us > now_us) {
        ask->place = FOR_AIR;
        ask->at_us = txg->senders[sending].air_until_us;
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

// Whether the request can be granted. If not, `ask` says until when it waits.
static bool admit(txg_t *txg, ask_t *ask, bool on_time) {
    ask->place = BEHIND;
    if (txg->takes_turns && on_time && stand_in_line(txg, ask)) return false;
    if (ask->step > ask->bottom || !on_time || !is_free(txg, ask)) {
        defer(txg, ask);
        return false;
    }
    price_offer(txg, ask);
    if (!txg->store || is_leased(txg, ask) || (ask->may_work && take_lease(txg, ask))) return true;
    offer_floor(ask, TXG_BY_STORE, 0);
    if (ask->step <= ask->bottom) {
        price_offer(txg, ask);
        if (is_leased(txg, ask)) return true;
    }
    ask->at_us = store_ready_at_us(txg, ask->may_work ? 1 : SERVICE_US);
    return false;
}

static bool answer(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                   int16_t min_cdbm, txg_decision_t *decision, bool may_work) {
    ask_t ask;
    decision->retry_at_us = 0;
    decision->power_cdbm = TXG_NO_POWER;
    decision->culprit = 0;
    decision->verdict = TXG_REJECT;
    decision->cause = TXG_BY_MODE;
    if (mode >= txg->tables->mode_count) return false;
    if (!begin(txg, &ask, mode, duration_us, max_cdbm, min_cdbm)) {
        ask.sender->wait = NOT_WAITING;
        decision->cause = (uint8_t)ask.cause;
        return false;
    }
    ask.may_work = may_work;
    bool on_time = advance(txg, now_us, may_work);
    offer_highest(txg, &ask, max_cdbm);
    bool granted = admit(txg, &ask, on_time);
    int64_t active_us = txg->now_us;
    if (granted) {
        book(txg, mode, ask.drop, duration_us);
        if (txg->takes_turns) serve(txg, &ask);
        decision->verdict = ask.cause ? TXG_BACKOFF : TXG_GRANT;
        decision->power_cdbm = (int16_t)(ask.lane->power_cdbm - DROP_AT(ask.lane, ask.step));
    }
    if (granted || ask.at_us == TXG_NEVER) {
        ask.sender->wait = NOT_WAITING;
    } else {
        if (txg->takes_turns) join_line(txg, &ask, mode);
        active_us = ask.at_us;
        decision->verdict = TXG_DEFER;
        decision->retry_at_us = on_callers_clock(txg, ask.at_us);
    }
    decision->cause = (uint8_t)ask.cause;
    decision->culprit = (uint16_t)ask.culprit;
    if (may_work) {
        keep_up(txg);
    } else if (active_us > txg->active_until_us) {
        txg->active_until_us = active_us;
    }
    return granted;
}

// The interface

void txg_init(txg_t *txg, const txg_tables_t *tables, txg_ledger_t *ledgers, txg_sender_t *senders,
              int64_t *cells, uint8_t *record) {
    *txg = (txg_t){.tables = tables, .lanes = tables->lanes, .radios = tables->radios, .senders = senders};
    txg->record = record;
    txg->ledgers = ledgers;
    txg->ledgers_end = ledgers + tables->budget_count;
    txg->credits = tables->most_credits;
    txg->turn_at_us = txg->failing_us = TXG_NEVER;
    EACH_RADIO(radio) senders[radio] = (txg_sender_t){0};
    EACH_LEDGER(ledger) {
        ledger->table = &tables->budgets[ledger - ledgers];
        ledger->ring = cells;
        cells += ledger->table->slots + 2 * tables->radio_count;
        txg->turn_at_us = least(txg->turn_at_us, ledger->table->slot_us);
    }
    if (tables->boot_spent) {
        spend_all(txg);
        keep_gaps(txg, true);
    } else {
        clear_ledgers(txg);
    }
}

enum txg_found txg_resume(txg_t *txg, const txg_store_t *store, int64_t off_time_us) {
    enum txg_found found = TXG_FIRST_POWER_ON;
    txg->store = store;
    if (store) {
        found = resume(txg);
        txg->wary_until_us = txg->now_us + txg->tables->wary_us;
        keep_gaps(txg, found != TXG_FIRST_POWER_ON);
        // A floor that no record shows may have been on the air for the first part of that time.
        off_time_us = most(off_time_us, 0) - longest_floor_us(txg->tables);
    }
    txg->now_us += least(most(off_time_us, 0), MAX_OFF_US);
    turn(txg);
    return found;
}

bool txg_request(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                 int16_t min_cdbm, txg_decision_t *decision) {
    return answer(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision, true);
}

bool txg_decide(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                int16_t min_cdbm, txg_decision_t *decision) {
    return answer(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision, false);
}

int64_t txg_service(txg_t *txg, int64_t now_us) {
    advance(txg, now_us, true);
    int64_t due_us = txg->now_us + MAX_OFF_US;
    EACH_LEDGER(ledger) {
        // An empty ledger has nothing to release, but the next credit may let the store catch up.
        int64_t idle_us = ledger->held ? 0 : txg->tables->credit_us;
        due_us = least(due_us, txg->now_us + most(ledger->table->longest_hold_us, idle_us));
    }
    if (txg->active_until_us != -1) {
        due_us = least(due_us, txg->turn_at_us);
        if (txg->now_us > txg->active_until_us) txg->active_until_us = -1;
    }
    if (txg->store) due_us = least(due_us, service_store(txg));
    return on_callers_clock(txg, due_us);
}

bool txg_settle(txg_t *txg, int64_t now_us, unsigned radio, int32_t airtime_us, int16_t power_cdbm) {
    if (radio >= txg->tables->radio_count || airtime_us < 0) return false;
    if (txg->senders[radio].grant == SETTLED) return false;
    advance(txg, now_us, true);
    txg_sender_t *sender = &txg->senders[radio];
    const txg_lane_t *lane = &txg->lanes[sender->mode];
    int32_t drop = power_cdbm == TXG_FULL_POWER ? sender->drop : (int32_t)lane->power_cdbm - power_cdbm;
    uint32_t sent_us = (uint32_t)airtime_us, within_us = (uint32_t)least(sent_us, sender->allowed_us);
    int64_t end_us =
        least(most(txg->now_us, sender->start_us + sent_us), sender->start_us + sender->duration_us);
    sender->allowed_us = smaller(sender->allowed_us, (uint32_t)(end_us - sender->start_us));  // may be ahead
    sender->air_until_us = sent_us > sender->duration_us ? most(end_us, txg->now_us) : end_us;
    sender->gap_until_us = sent_us ? sender->air_until_us + txg->radios[radio].gap_us : 0;

    bool overdrawn = false;
    EACH_CHARGE(charge, lane) {
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        int64_t granted =
            dearest(txg, sender->mode, sender->states, charge, (int32_t)most(drop, sender->drop));
        int64_t unused = ledger->booked[radio] - granted * within_us;
        if (unused > 0) refund(txg, radio, charge, unused);
        // More power or more time than was granted is airtime with no grant.
        if (drop >= sender->drop && sent_us == within_us) continue;
        int64_t sent = dearest(txg, sender->mode, sender->states, charge, drop);
        int64_t beyond = dearest(txg, sender->mode, sender->states | (uint32_t)1 << txg->state, charge, drop);
        int64_t excess = cost_within(ledger, most(sent - granted, 0), within_us) +
                         cost_within(ledger, beyond, sent_us - within_us);
        if (excess) {
            overdraw(txg, charge, radio, excess, most(end_us - txg->now_us, 0));
            overdrawn = true;
        }
    }
    sender->grant = SETTLED;
    if (overdrawn) store_overdraft(txg);
    return true;
}

bool txg_charge(txg_t *txg, int64_t now_us, unsigned mode, uint32_t airtime_us, int16_t power_cdbm) {
    if (mode >= txg->tables->mode_count) return false;
    advance(txg, now_us, true);
    const txg_lane_t *lane = &txg->lanes[mode];
    txg_sender_t *sender = &txg->senders[lane->radio];
    int32_t drop = power_cdbm == TXG_FULL_POWER ? 0 : (int32_t)lane->power_cdbm - power_cdbm;
    if (airtime_us) {
        if (sender->grant == OPEN) sender->grant = CHARGED;
        sender->gap_until_us = most(sender->gap_until_us, txg->now_us + txg->radios[lane->radio].gap_us);
        EACH_CHARGE(charge, lane) {
            int64_t price = dearest(txg, mode, (uint32_t)1 << txg->state, charge, drop);
            int64_t cost = cost_within(&txg->ledgers[charge->budget], price, airtime_us);
            overdraw(txg, charge, lane->radio, cost, 0);
        }
        store_overdraft(txg);
    }
    keep_up(txg);
    return true;
}

void txg_take_turns(txg_t *txg, bool on) {
    txg->takes_turns = on;
    EACH_RADIO(radio) txg_withdraw(txg, radio);
}

void txg_withdraw(txg_t *txg, unsigned radio) {
    if (radio < txg->tables->radio_count) txg->senders[radio].wait = NOT_WAITING;
}

int16_t txg_power_limit(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us) {
    ask_t ask;
    if (mode >= txg->tables->mode_count) return TXG_NO_POWER;
    if (!begin(txg, &ask, mode, duration_us, TXG_FULL_POWER, TXG_NO_POWER)) return TXG_NO_POWER;
    bool on_time = advance(txg, now_us, true);
    offer_highest(txg, &ask, TXG_FULL_POWER);
    keep_up(txg);
    if (!on_time || ask.step > ask.bottom || !is_free(txg, &ask)) return TXG_NO_POWER;
    return (int16_t)(ask.lane->power_cdbm - DROP_AT(ask.lane, ask.step));
}

int64_t txg_reserve_covers_at_us(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us,
                                 int16_t power_cdbm, unsigned rule) {
    if (mode >= txg->tables->mode_count) return TXG_NEVER;
    const txg_lane_t *lane = &txg->lanes[mode];
    if (!txg->radios[lane->radio].has_reserve) return TXG_NEVER;
    advance(txg, now_us, true);
    int64_t at_us = reserve_covers_at_us(txg, lane, duration_us, first_step(lane, power_cdbm), rule);
    return at_us == TXG_NEVER ? TXG_NEVER : on_callers_clock(txg, at_us);
}

bool txg_set_state(txg_t *txg, int64_t now_us, unsigned state) {
    const txg_tables_t *tables = txg->tables;
    const txg_radio_t *before = txg->radios;
    uint32_t stop = 0, unleased = 0;
    if (state >= tables->state_count) return false;
    advance(txg, now_us, true);
    follow_tables(txg);
    txg->state = (uint8_t)state;
    txg->lanes = &tables->lanes[(size_t)state * tables->mode_count];
    txg->radios = &tables->radios[state * tables->radio_count];
    EACH_RADIO(radio) {
        txg_sender_t *sender = &txg->senders[radio];
        int64_t left_us = sender->start_us + sender->allowed_us - txg->now_us;
        if (txg->radios[radio].rows != before[radio].rows) sender->row = 0;  // equal tables are one array
        if (left_us <= 0) continue;
        if (!can_go_on(txg, radio, (uint32_t)left_us)) {
            sender->allowed_us -= (uint32_t)left_us;
            stop |= (uint32_t)1 << radio;
        } else if (!reprice(txg, radio, (uint32_t)left_us)) {
            unleased |= (uint32_t)1 << radio;
        }
    }
    // A radio that must stop cannot wait for a write.
    if (unleased && !stop && store_repricing(txg)) unleased = 0;
    txg->must_stop = stop | unleased;
    if (!txg->must_stop) keep_up(txg);
    return true;
}

uint32_t txg_must_stop(const txg_t *txg) {
    return txg->must_stop;
}

void txg_tick(txg_t *txg, int64_t now_us) {
    advance(txg, now_us, true);
    keep_up(txg);
}

bool txg_flush(txg_t *txg, int64_t now_us) {
    const txg_tables_t *tables = txg->tables;
    advance(txg, now_us, true);
    if (!txg->store || (!txg->pending && !txg->owed)) return true;
    earn(txg);
    if (!tables->is_strict) txg->credits = (uint16_t)least(txg->credits + BOOT_CREDITS, tables->most_credits);
    // The guard went on after the last flush, so it may need that credit.
    if (txg->credits < 2 && txg->flushed) return false;
    txg->flushed = true;
    return give_leases_back(txg, true);
}
