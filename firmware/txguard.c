// A port of the Python package guard.core, which is the reference: ledger, journal, then limiter.
// Export has checked that no sum or product here can overflow.
#include "txguard.h"

#define FULL 32768  // the level of a whole budget
#define MAX_OFF_US ((int64_t)1 << 40)  // 12 days, longer than any window
#define MAX_TIME_US (TXG_NEVER + TXG_NEVER / 2)

// A record is little-endian: a header, for each budget its bin_us and BINS levels, and a CRC.
#define MAGIC_AND_FORMAT 0x000144475854  // "TXGD", 1
#define BINS 64
#define BUDGET_BYTES (4 + 2 * BINS)
enum { AT_BUDGETS = 6, AT_SEQUENCE = 8, AT_FINGERPRINT = 16, AT_CLOCK = 24, HEADER_BYTES = 32 };
enum { UNREADABLE = -1, EMPTY = -2 };

// Arithmetic

// For n >= 0 and d > 0. Small quotients are quick, and the compiler's library is not needed.
static int64_t divide(int64_t n, int64_t d) {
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

static int64_t cost_of(const txg_charge_t *charge, int32_t step, uint32_t duration_us) {
    uint32_t price = (uint32_t)((uint64_t)charge->scale * charge->curve[step] >> 32) + charge->rests[step];
    return (int64_t)((uint64_t)price * duration_us);
}

// The whole power steps in a difference, rounded down even if it is negative.
static int32_t steps_in(int32_t cdb) {
    return (cdb + (int32_t)4096 * TXG_STEP_CDBM) / TXG_STEP_CDBM - 4096;
}

// The first step that is not above `max_cdbm`.
static int32_t top_step(const txg_lane_t *lane, int16_t max_cdbm) {
    return max_cdbm == TXG_FULL_POWER ? 0 : -steps_in((int32_t)max_cdbm - lane->power_cdbm);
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

// Ledger: one budget, as a ring of time slots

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

static void measure_room(txg_ledger_t *ledger) {
    const uint16_t *ceiling = ledger->table->ceilings;
    const int64_t *slot = ledger->ring + ledger->head, *end = ledger->ring + ledger->table->slots;
    int64_t held = ledger->held, least = TXG_NEVER;
    for (unsigned left = ledger->table->slots; left; left--) {
        int64_t room = *ceiling++ * ledger->unit - held;
        if (room < least) least = room;
        held -= *slot++;
        if (slot == end) slot = ledger->ring;
    }
    ledger->room = least;
}

// Release what has left the window. However long the gap, this is one turn of the ring.
static void release(txg_ledger_t *ledger, int64_t now_us, unsigned radios) {
    const txg_budget_t *table = ledger->table;
    int64_t turns = turns_until(ledger, now_us);
    if (!turns) return;
    // An empty ring is the same wherever its head is.
    for (uint32_t k = 0; k < table->slots && k < turns; k++) {
        ledger->held -= ledger->ring[ledger->head];
        ledger->ring[ledger->head] = 0;
        if (++ledger->head == table->slots) ledger->head = 0;
    }
    ledger->start_us = turn_at_us(ledger, turns);
    turns -= ledger->unearned;
    ledger->unearned = false;
    for (unsigned radio = 0; radio < radios; radio++) {
        const txg_reserve_t *reserve = &table->reserves[radio];
        if (reserve->refill) {
            // After a long gap the product would overflow, so compare the turns.
            int64_t missing = reserve->depth - ledger->tokens[radio];
            bool full = turns > divide(missing, reserve->refill);
            ledger->tokens[radio] += full ? missing : turns * reserve->refill;
        }
    }
    measure_room(ledger);
}

static void hold(txg_ledger_t *ledger, uint32_t turns, int64_t cost) {
    *slot_at(ledger, turns) += cost;
    ledger->held += cost;
}

static bool affords(const txg_ledger_t *ledger, unsigned radio, int64_t cost) {
    return cost <= ledger->room || cost <= ledger->tokens[radio];
}

// When the radio's reserve alone can first pay `cost`: 0 for now, or TXG_NEVER.
static int64_t reserved_at_us(const txg_ledger_t *ledger, unsigned radio, int64_t cost) {
    const txg_reserve_t *reserve = &ledger->table->reserves[radio];
    if (cost <= ledger->tokens[radio]) return 0;
    if (cost > reserve->depth) return TXG_NEVER;
    int64_t turns = divide(cost - ledger->tokens[radio] - 1, reserve->refill) + 1;
    return turn_at_us(ledger, turns + ledger->unearned);
}

// The same, from the room that all radios share.
static int64_t shared_at_us(const txg_ledger_t *ledger, int64_t cost) {
    const uint16_t *ceilings = ledger->table->ceilings;
    int32_t turns = 1, k = ledger->table->slots - 1;
    if (cost <= ledger->room) return 0;
    if (cost > ceilings[k] * ledger->unit) return TXG_NEVER;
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

// When less than `level`, which is positive, is first held: 0 for now.
static int64_t below_at_us(const txg_ledger_t *ledger, uint16_t level) {
    uint32_t turns = 0;
    int64_t over = ledger->held - level * ledger->unit;
    while (over >= 0) over -= *slot_at(ledger, turns++);
    return turns ? turn_at_us(ledger, turns) : 0;
}

// Journal: write-ahead accounting in two banks

static uint64_t get(const uint8_t *bytes, unsigned size) {
    uint64_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

static uint8_t *put(uint8_t *bytes, unsigned size, uint64_t value) {
    for (; size--; value >>= 8) *bytes++ = (uint8_t)value;
    return bytes;
}

// Bins lie on the guard's own time grid, so a record that is loaded and stored again drifts no later.
static uint8_t *dump(const txg_ledger_t *ledger, uint8_t *bytes, int64_t now_us) {
    const txg_budget_t *table = ledger->table;
    int32_t bin_slots = (table->slots - 1) / (BINS - 1) + 1;
    uint32_t bin_us = (uint32_t)bin_slots * table->slot_us;
    int64_t bin_start_us = divide(ledger->start_us, bin_us) * bin_us;
    int32_t into_bin = (int32_t)((uint32_t)(ledger->start_us - bin_start_us) / table->slot_us);
    int32_t lease_turns = (int32_t)turns_until(ledger, now_us + table->longest_hold_us), turns = 0;
    int64_t held = ledger->held + ledger->lease + ledger->unit - 1;  // rounds up
    bytes = put(bytes, 4, bin_us);
    for (int32_t bin = 0; bin < BINS; bin++) {
        for (; turns < bin * bin_slots - into_bin && turns < table->slots; turns++) {
            held -= *slot_at(ledger, (uint32_t)turns);
            if (turns == lease_turns) held -= ledger->lease;
        }
        // No more than the whole budget was ever truly held.
        int64_t level = held >> table->shift;
        bytes = put(bytes, 2, level < FULL ? (uint32_t)level : FULL);
    }
    return bytes;
}

static void load(txg_ledger_t *ledger, const uint8_t *bytes, int64_t clock_us) {
    uint32_t bin_us = (uint32_t)get(bytes, 4), loaded = 0;
    int64_t last_us = clock_us + ledger->table->longest_hold_us;
    int64_t bin_end_us = (divide(clock_us, bin_us) + BINS) * bin_us - 1;
    for (const uint8_t *bin = bytes + BUDGET_BYTES - 2; bin >= bytes + 4; bin -= 2, bin_end_us -= bin_us) {
        uint32_t level = (uint32_t)get(bin, 2);
        if (level > loaded) {
            int64_t turns = turns_until(ledger, bin_end_us < last_us ? bin_end_us : last_us);
            hold(ledger, (uint32_t)turns, (level - loaded) * ledger->unit);
            loaded = level;
        }
    }
}

// Read a bank into txg->record. Returns its sequence, UNREADABLE or EMPTY.
static int64_t scan(txg_t *txg, unsigned bank) {
    const txg_store_t *store = txg->store;
    uint8_t *record = txg->record, tail[4];
    int got = store->read(store->context, bank, 0, record, HEADER_BYTES);
    if (!got) return EMPTY;
    if (got != HEADER_BYTES || get(record, 6) != MAGIC_AND_FORMAT) return UNREADABLE;
    uint32_t crc = txg_crc(0, record, HEADER_BYTES), budgets = (uint32_t)get(record + AT_BUDGETS, 2);
    size_t offset = HEADER_BYTES;
    for (uint32_t budget = 0; budget < budgets; budget++, offset += BUDGET_BYTES) {
        // Another device's record may be longer than ours. Only its soundness matters.
        uint8_t *bytes = record + (budget < txg->tables->budget_count ? offset : HEADER_BYTES);
        got = store->read(store->context, bank, offset, bytes, BUDGET_BYTES);
        if (got != BUDGET_BYTES || !get(bytes, 4)) return UNREADABLE;
        crc = txg_crc(crc, bytes, BUDGET_BYTES);
    }
    got = store->read(store->context, bank, offset, tail, 4);
    if (got != 4 || (uint32_t)get(tail, 4) != crc) return UNREADABLE;
    if ((record[AT_SEQUENCE + 7] | record[AT_CLOCK + 7]) >> 6) return UNREADABLE;  // 2^62 or more
    return (int64_t)get(record + AT_SEQUENCE, 8);
}

// Choose the newest record, and leave it in txg->record.
static enum txg_found examine(txg_t *txg) {
    int64_t other = scan(txg, 0), newest = scan(txg, 1);
    if (other == EMPTY && newest == EMPTY) return TXG_FIRST_POWER_ON;
    if (other >= 0 && other > newest) {
        int64_t first = other;
        other = newest;
        newest = scan(txg, 0) == first ? first : UNREADABLE;  // a bank that reads in two ways is damaged
        txg->bank = 1;
    }
    if (newest < 0) return TXG_DAMAGED;
    txg->sequence = newest;
    if (get(txg->record + AT_FINGERPRINT, 8) != txg->tables->fingerprint ||
        (uint16_t)get(txg->record + AT_BUDGETS, 2) != txg->tables->budget_count) {
        return TXG_OTHER_BUDGETS;
    }
    txg->sound = other >= 0 && other + 1 == newest;
    return txg->sound ? TXG_RESUMED : TXG_ONE_BANK_LOST;
}

// The first three of a boot come early, so that a short boot still counts.
static void plan_tick(txg_t *txg) {
    int64_t tick_us = txg->tables->tick_us, uptime_us = txg->now_us - txg->boot_us;
    txg->tick_at_us = txg->now_us + (uptime_us < tick_us >> 2 ? 3 * uptime_us + (tick_us >> 5) : tick_us);
}

static void restore(txg_t *txg, enum txg_found found) {
    int64_t clock_us = found < TXG_DAMAGED ? (int64_t)get(txg->record + AT_CLOCK, 8) : 0;
    const uint8_t *bytes = txg->record + HEADER_BYTES;
    for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++, bytes += BUDGET_BYTES) {
        const txg_budget_t *table = ledger->table;
        int64_t unknown = FULL * ledger->unit;
        ledger->start_us = turn_at_us(ledger, turns_until(ledger, clock_us));
        if (found < TXG_DAMAGED) {
            load(ledger, bytes, clock_us);
            // A lost bank may have been the newer one, and its lease may have been used.
            unknown = txg->sound ? 0 : table->dearest + table->lease;
        }
        hold(ledger, (uint32_t)turns_until(ledger, clock_us + table->longest_hold_us), unknown);
        // Reserves start empty and the first slot is not a whole one, or each reset would top them up.
        for (unsigned radio = 0; radio < txg->tables->radio_count; radio++) ledger->tokens[radio] = 0;
        ledger->unearned = true;
        measure_room(ledger);
        if (ledger->held) txg->pending = true;
    }
    txg->now_us = txg->boot_us = clock_us;
    plan_tick(txg);
}

static bool commit(txg_t *txg) {
    bool pending = false;
    uint8_t *bytes = put(txg->record, 8, MAGIC_AND_FORMAT | (uint64_t)txg->tables->budget_count << 48);
    bytes = put(bytes, 8, (uint64_t)txg->sequence + 1);
    bytes = put(bytes, 8, txg->tables->fingerprint);
    bytes = put(bytes, 8, (uint64_t)txg->now_us);
    for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++) {
        bytes = dump(ledger, bytes, txg->now_us);
        if (ledger->held | ledger->lease) pending = true;
    }
    size_t size = (size_t)(bytes - txg->record);
    put(bytes, 4, txg_crc(0, txg->record, size));
    if (txg->store->write(txg->store->context, txg->bank, txg->record, size + 4)) return false;
    txg->bank ^= 1;
    txg->sequence++;
    txg->sound = true;
    txg->pending = pending;
    txg->tick_at_us = txg->now_us + txg->tables->tick_us;
    return true;
}

// Make sure that the store has been charged for a grant. False if it cannot be written.
static bool cover(txg_t *txg, const txg_lane_t *lane) {
    const txg_charge_t *charge = lane->charges, *end = charge + lane->charge_count;
    txg_ledger_t *ledger;
    for (; charge < end; charge++) {
        ledger = &txg->ledgers[charge->budget];
        if (ledger->cost >= ledger->lease) break;
    }
    if (charge == end) return true;
    if (!txg->sound && !commit(txg)) return false;
    for (ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++) {
        ledger->old_lease = ledger->lease;
        if (ledger->lease) ledger->lease = ledger->table->lease;
    }
    for (charge = lane->charges; charge < end; charge++) {
        ledger = &txg->ledgers[charge->budget];
        ledger->lease = ledger->cost + ledger->table->lease;
    }
    if (commit(txg)) return true;
    for (ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++) ledger->lease = ledger->old_lease;
    return false;
}

// Store the time that has passed, if that is due or this is a flush, unless the store is empty anyway.
static bool store_time(txg_t *txg, bool flush) {
    if (!txg->store || (!flush && txg->now_us < txg->tick_at_us)) return true;
    for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++) {
        if (flush || !ledger->held) ledger->lease = 0;
    }
    bool stored = !txg->pending || commit(txg);
    plan_tick(txg);
    return stored;
}

// Limiter: the decision. A higher step is a lower power.

// Returns the step of the radio's back-off row.
static int32_t follow_table(txg_t *txg, unsigned index) {
    const txg_radio_t *radio = &txg->tables->radios[index];
    unsigned row = txg->senders[index].row;
    if (radio->row_count > 1) {
        uint32_t used = 0;
        for (unsigned i = 0; i < radio->watched_count; i++) {
            const txg_ledger_t *ledger = &txg->ledgers[radio->watched[i]];
            uint32_t level = (uint32_t)(ledger->held >> ledger->table->shift);
            if (level > used) used = level;
        }
        while (row + 1 < radio->row_count && used >= radio->rows[row + 1].rise) row++;
        while (used < radio->rows[row].fall) row--;
        txg->senders[index].row = (uint8_t)row;
    }
    return radio->rows[row].step;
}

static void follow_tables(txg_t *txg) {
    for (unsigned radio = 0; radio < txg->tables->radio_count; radio++) follow_table(txg, radio);
}

// Let time pass. False, and none passes, if the caller's clock has stepped back or is out of all range.
static bool advance(txg_t *txg, int64_t now_us) {
    if (!txg->started) {
        txg->started = true;
        txg->offset_us = (int64_t)((uint64_t)txg->now_us - (uint64_t)now_us);
    }
    now_us = (int64_t)((uint64_t)now_us + (uint64_t)txg->offset_us);
    if (now_us < txg->now_us || now_us >= MAX_TIME_US) return false;
    txg->now_us = now_us;
    if (now_us >= txg->turn_at_us) {
        follow_tables(txg);  // the peak before a release counts for hysteresis
        txg->turn_at_us = TXG_NEVER;
        for (txg_ledger_t *ledger = txg->ledgers; ledger < txg->ledgers_end; ledger++) {
            release(ledger, txg->now_us, txg->tables->radio_count);
            int64_t at_us = turn_at_us(ledger, 1);
            if (at_us < txg->turn_at_us) txg->turn_at_us = at_us;
        }
        follow_tables(txg);
    }
    return true;
}

static int64_t on_callers_clock(const txg_t *txg, int64_t at_us) {
    return (int64_t)((uint64_t)at_us - (uint64_t)txg->offset_us);
}

// A request while it is decided.
typedef struct {
    const txg_lane_t *lane;
    txg_decision_t *decision;
    uint32_t duration_us;
    int32_t bottom;
} ask_t;

static void blame(const ask_t *ask, enum txg_cause cause, unsigned culprit) {
    ask->decision->cause = (uint8_t)cause;
    ask->decision->culprit = (uint16_t)culprit;
}

// Past the bottom if none fits. Otherwise each ledger is left with its cost at that step.
static int32_t highest_step(txg_t *txg, const ask_t *ask, int32_t step) {
    const txg_lane_t *lane = ask->lane;
    int32_t row_step = follow_table(txg, lane->radio);
    blame(ask, TXG_AS_ASKED, 0);
    if (lane->top_step > step) {
        step = lane->top_step;
        blame(ask, TXG_BY_CAP, 0);
    }
    if (row_step > step) {
        step = row_step;
        blame(ask, TXG_BY_TABLE, 0);
    }
    const txg_charge_t *charge = lane->charges, *end = charge + lane->charge_count;
    while (charge < end && step <= ask->bottom) {
        txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        int64_t cost = ledger->cost = cost_of(charge, step, ask->duration_us);
        if (affords(ledger, lane->radio, cost)) {
            charge++;
            continue;
        }
        int32_t too_dear = step;
        for (step = ask->bottom + 1; step - too_dear > 1;) {
            int32_t middle = (too_dear + step) >> 1;
            if (affords(ledger, lane->radio, cost_of(charge, middle, ask->duration_us))) {
                step = middle;
            } else {
                too_dear = middle;
            }
        }
        blame(ask, TXG_BY_BUDGET, charge->budget);
        charge = lane->charges;  // those before still fit, but at a lower cost
    }
    return step;
}

static void spend(txg_t *txg, const ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    const txg_charge_t *charge = lane->charges, *end = charge + lane->charge_count;
    for (; charge < end; charge++) {
        txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        int64_t cost = ledger->cost, *tokens = &ledger->tokens[lane->radio];
        ledger->room -= cost;
        if (*tokens) *tokens = cost < *tokens ? *tokens - cost : 0;
        if (ledger->lease) ledger->lease -= cost;
        // Counted from the start of the slot, so that a 32-bit division does.
        uint32_t end_us = (uint32_t)(txg->now_us - ledger->start_us) + ask->duration_us;
        hold(ledger, charge->hold_slots + (end_us + charge->hold_rest_us) / ledger->table->slot_us, cost);
    }
    int64_t end_us = txg->now_us + ask->duration_us;
    txg_sender_t *sender = txg->senders;
    for (uint32_t silences = txg->tables->radios[lane->radio].silences; silences; silences >>= 1, sender++) {
        if ((silences & 1) && end_us > sender->free_at_us) {
            sender->free_at_us = end_us;
            sender->silenced_by = lane->radio;
        }
    }
}

// Every obstacle only shrinks with time, so the request succeeds once the last is gone.
static int64_t ready_at_us(txg_t *txg, const ask_t *ask) {
    const txg_lane_t *lane = ask->lane;
    const txg_radio_t *radio = &txg->tables->radios[lane->radio];
    const txg_sender_t *sender = &txg->senders[lane->radio];
    const txg_row_t *row = &radio->rows[sender->row];
    int64_t at_us = txg->now_us;
    blame(ask, TXG_BY_CLOCK, 0);
    if (sender->free_at_us > at_us) {
        at_us = sender->free_at_us;
        blame(ask, TXG_BY_BUSY, sender->silenced_by);
    }
    for (unsigned i = 0; i < lane->charge_count; i++) {
        const txg_charge_t *charge = &lane->charges[i];
        const txg_ledger_t *ledger = &txg->ledgers[charge->budget];
        int64_t cost = cost_of(charge, ask->bottom, ask->duration_us);
        int64_t ready_us = reserved_at_us(ledger, lane->radio, cost);
        if (ready_us <= at_us) continue;
        int64_t shared_us = shared_at_us(ledger, cost);
        if (shared_us <= at_us) continue;
        at_us = shared_us < ready_us ? shared_us : ready_us;
        blame(ask, TXG_BY_BUDGET, charge->budget);
    }
    if (at_us != TXG_NEVER && row->step > ask->bottom) {
        while (row[-1].step > ask->bottom) row--;
        for (unsigned i = 0; i < radio->watched_count; i++) {
            int64_t ready_us = below_at_us(&txg->ledgers[radio->watched[i]], row->fall);
            if (ready_us > at_us) {
                at_us = ready_us;
                blame(ask, TXG_BY_TABLE, 0);
            }
        }
    }
    return at_us;
}

static void decide(txg_t *txg, bool spending, int64_t now_us, unsigned mode, uint32_t duration_us,
                   int16_t max_cdbm, int16_t min_cdbm, txg_decision_t *decision) {
    *decision = (txg_decision_t){0, TXG_NO_POWER, 0, TXG_REJECT, TXG_BY_MODE};
    if (mode >= txg->tables->mode_count) return;
    const txg_lane_t *lane = &txg->lanes[mode];
    const txg_radio_t *radio = &txg->tables->radios[lane->radio];
    decision->cause = TXG_BY_DURATION;
    if (!duration_us || duration_us > radio->max_burst_us) return;
    int32_t top = top_step(lane, max_cdbm), bottom = lane->bottom_step;
    int32_t span_cdb = (int32_t)lane->power_cdbm - min_cdbm;
    if (span_cdb < bottom * TXG_STEP_CDBM) bottom = steps_in(span_cdb);
    decision->cause = TXG_BY_POWER;
    if (top > bottom || lane->top_step > bottom || radio->rows[0].step > bottom) return;

    const ask_t ask = {lane, decision, duration_us, bottom};
    bool on_time = advance(txg, now_us);
    int32_t step = highest_step(txg, &ask, top);
    int64_t at_us = TXG_NEVER;
    if (step > bottom || !on_time || txg->now_us < txg->senders[lane->radio].free_at_us) {
        if (spending) at_us = ready_at_us(txg, &ask);
    } else if (spending && txg->store && !cover(txg, lane)) {
        at_us = txg->now_us + txg->tables->tick_us;
        blame(&ask, TXG_BY_STORE, 0);
    } else {
        if (spending) spend(txg, &ask);
        decision->verdict = decision->cause ? TXG_BACKOFF : TXG_GRANT;
        decision->power_cdbm = (int16_t)(lane->power_cdbm - step * TXG_STEP_CDBM);
    }
    if (at_us != TXG_NEVER) {
        decision->verdict = TXG_DEFER;
        decision->retry_at_us = on_callers_clock(txg, at_us);
    }
    store_time(txg, false);
}

// The interface

void txg_init(txg_t *txg, const txg_tables_t *tables, txg_ledger_t *ledgers, txg_sender_t *senders,
              int64_t *cells, uint8_t *record) {
    *txg = (txg_t){.tables = tables, .lanes = tables->lanes, .ledgers = ledgers, .senders = senders};
    txg->record = record;
    for (unsigned radio = 0; radio < tables->radio_count; radio++) senders[radio] = (txg_sender_t){0, 0, 0};
    for (unsigned budget = 0; budget < tables->budget_count; budget++, ledgers++) {
        const txg_budget_t *table = &tables->budgets[budget];
        *ledgers = (txg_ledger_t){.table = table, .ring = cells, .unit = (int64_t)1 << table->shift};
        for (unsigned k = 0; k < table->slots; k++) *cells++ = 0;
        ledgers->tokens = cells;
        for (unsigned radio = 0; radio < tables->radio_count; radio++) {
            *cells++ = table->reserves[radio].depth;
        }
        measure_room(ledgers);
    }
    txg->ledgers_end = ledgers;
}

enum txg_found txg_resume(txg_t *txg, const txg_store_t *store, int64_t off_time_us) {
    txg->store = store;
    enum txg_found found = examine(txg);
    if (found != TXG_FIRST_POWER_ON) restore(txg, found);
    if (off_time_us > 0) txg->now_us += off_time_us < MAX_OFF_US ? off_time_us : MAX_OFF_US;
    return found;
}

bool txg_request(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                 int16_t min_cdbm, txg_decision_t *decision) {
    decide(txg, true, now_us, mode, duration_us, max_cdbm, min_cdbm, decision);
    return decision->verdict < TXG_DEFER;
}

int16_t txg_power_limit(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us) {
    txg_decision_t decision;
    decide(txg, false, now_us, mode, duration_us, TXG_FULL_POWER, TXG_NO_POWER, &decision);
    return decision.power_cdbm;
}

int64_t txg_reserve_covers_at_us(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us,
                                 int16_t power_cdbm, unsigned rule) {
    if (mode >= txg->tables->mode_count) return TXG_NEVER;
    const txg_lane_t *lane = &txg->lanes[mode];
    if (!txg->tables->radios[lane->radio].has_reserve) return TXG_NEVER;
    advance(txg, now_us);
    int32_t step = top_step(lane, power_cdbm);
    step = step < 0 ? 0 : step > lane->bottom_step ? lane->bottom_step : step;
    int64_t at_us = txg->now_us;
    for (unsigned i = 0; i < lane->charge_count; i++) {
        const txg_ledger_t *ledger = &txg->ledgers[lane->charges[i].budget];
        if (ledger->table->rule != rule) continue;
        int64_t cost = cost_of(&lane->charges[i], step, duration_us);
        if (cost < 0) return TXG_NEVER;  // the duration is unchecked here, so this is 2^63 or more
        int64_t ready_us = reserved_at_us(ledger, lane->radio, cost);
        if (ready_us > at_us) at_us = ready_us;
    }
    return at_us == TXG_NEVER ? TXG_NEVER : on_callers_clock(txg, at_us);
}

bool txg_set_state(txg_t *txg, int64_t now_us, unsigned state) {
    if (state >= txg->tables->state_count) return false;
    txg->lanes = &txg->tables->lanes[state * txg->tables->mode_count];
    txg_tick(txg, now_us);
    return true;
}

void txg_tick(txg_t *txg, int64_t now_us) {
    advance(txg, now_us);
    store_time(txg, false);
}

bool txg_flush(txg_t *txg, int64_t now_us) {
    advance(txg, now_us);
    return store_time(txg, true);
}
