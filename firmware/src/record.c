// A comment that starts with @ names a step of the proof, in firmware/proof.
#include "record.h"

#define MAGIC INT64_C(0x44475854)  // "TXGD"
#define TIME_UNIT_US 64            // of the times in an entry. An old one has no more bins than this
#define NUMBERS UINT64_C(0x4000000000000000)  // 2^62
#define MAX_RATE INT64_C(0x100000)

// Sizes, and where each field starts.
enum { HEADER_BYTES = 32, ENTRY_BYTES = 132, CRC_BYTES = 4 };
enum { AT_FORMAT = 4, AT_BUDGETS = 6, AT_SEQUENCE = 8, AT_NOTE = 16, AT_OLD_CLOCK = 24 };
enum { AT_IDENTITY = 4, AT_RATE = 12, AT_QUIET = 16, AT_PHASE = 20, AT_ENTRY_NOTE = 22, AT_LEVELS = 24 };
enum { AT_OLD_LEASE = 10, AT_OLD_PAUSE = 12, AT_OLD_CLAIMS = 20 };

// Numbers are little-endian, and only 62 bits count.
static int64_t get_number(const uint8_t *bytes, int size) {
    uint64_t number = 0;
    //@ LOOP_get_number
    for (; size > 0; size--) number = number * 256 + bytes[size - 1];
    return (int64_t)(number % NUMBERS);
}

static uint16_t get_short(const uint8_t *bytes) {
    return (uint16_t)(bytes[0] + 256u * bytes[1]);
}

static void put_number(uint8_t *bytes, int size, uint64_t number) {
    //@ LOOP_put_number
    for (int i = 0; i < size; i++, number /= 256) bytes[i] = (uint8_t)(number % 256);
}

uint32_t txg_crc(uint32_t crc, const uint8_t *bytes, size_t size) {
    crc = ~crc;
    //@ LOOP_crc
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        //@ LOOP_crc_bit
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xedb88320) : 0);
    }
    return ~crc;
}

static int read_bytes(const txg_store_t *store, unsigned bank, size_t offset, uint8_t *bytes, size_t size) {
    //@ STEP_read
    return store->read(store->context, bank, offset, bytes, size);
}

// Whether an entry is that of this budget. Format 1 has one identity for the whole device.
static bool is_entry_of(const uint8_t *record, int32_t format, const uint8_t *entry,
                        const txg_limit_t *limit) {
    int64_t identity = get_number(format == 1 ? record + AT_NOTE : entry + AT_IDENTITY, format == 2 ? 6 : 8);
    return (uint64_t)identity == limit->identity[format - 1] % NUMBERS && get_number(entry, 4) > 0;
}

// Check a bank, and copy as much of its record as this device has budgets for.
txg_bank_t txg_record_read(const txg_store_t *store, unsigned bank, uint8_t *record, size_t budgets,
                           const txg_limit_t *limits) {
    txg_bank_t found = {0}, lost = {0};
    uint8_t spare[ENTRY_BYTES];
    int size = read_bytes(store, bank, 0, record, HEADER_BYTES);
    // A store that could never hold the record must not look like a first power-on at every boot.
    lost.is_blank = size == 0 && read_bytes(store, bank, TXG_RECORD_BYTES(budgets) - 1, spare, 1) == 0;
    if (size != HEADER_BYTES || get_number(record, 4) != MAGIC) return lost;
    found.format = get_short(record + AT_FORMAT);
    found.budgets = get_short(record + AT_BUDGETS);
    found.sequence = get_number(record + AT_SEQUENCE, 8);
    found.note = get_number(record + AT_NOTE, 8);
    found.is_other = (size_t)found.budgets < budgets;
    if (found.format < 1 || found.format > TXG_FORMAT) return lost;
    uint32_t crc = txg_crc(0, record, HEADER_BYTES);
    size_t offset = HEADER_BYTES;
    //@ LOOP_read
    for (size_t i = 0; i < (size_t)found.budgets; i++, offset += ENTRY_BYTES) {
        uint8_t *entry = i < budgets ? record + offset : spare;
        if (read_bytes(store, bank, offset, entry, ENTRY_BYTES) != ENTRY_BYTES) return lost;
        crc = txg_crc(crc, entry, ENTRY_BYTES);
        if (i < budgets && is_entry_of(record, found.format, entry, &limits[i])) continue;
        found.is_other = found.is_other || i < budgets;
        found.reach_us = txg_max(found.reach_us, (uint32_t)get_number(entry, 4) * (int64_t)TIME_UNIT_US);
    }
    if (read_bytes(store, bank, offset, spare, CRC_BYTES) != CRC_BYTES) return lost;
    return get_number(spare, CRC_BYTES) == crc ? found : lost;
}

// Formats 1 and 2 list what is still held as each coming bin starts. Floors went on with no write.
static void decode_old(const uint8_t *record, const uint8_t *entry, bool is_first_format, bool is_newest,
                       const txg_limit_t *limit, txg_promise_t *promise) {
    int64_t bin_us = txg_max((uint32_t)get_number(entry, 4), 1);
    int64_t clock_us = get_number(record + AT_OLD_CLOCK, 8);
    int32_t bins = is_first_format ? 64 : 53, ceiling = TXG_FULL, extra = (int32_t)limit->least;
    int32_t lease = is_newest ? 0 : is_first_format ? TXG_FULL : get_short(entry + AT_OLD_LEASE);
    //@ LOOP_old_claims
    for (int window = 0; window < 3 && !is_first_format; window++) {
        uint16_t claims = get_short(entry + AT_OLD_CLAIMS + 2 * window);
        if (claims > limit->old_claims[window]) extra += (int32_t)(claims - limit->old_claims[window]);
        if (get_short(entry + AT_OLD_PAUSE) == 0) ceiling -= claims;  // that much was always kept free
    }
    int64_t level = 0, trickled = 0;
    //@ LOOP_old_levels
    for (uint32_t age = 0; age < TXG_BINS * limit->bin_slots; age++) {
        int64_t ahead = txg_max((int64_t)limit->slots - 1 - age, 0);
        //@ STEP_old_levels
        int64_t bin = txg_divide(clock_us + ahead * limit->slot_us, bin_us) - txg_divide(clock_us, bin_us);
        int32_t held = bin < bins ? get_short(entry + ENTRY_BYTES - 2 * (bins - bin)) : 0;
        level = txg_max(level, held + lease - txg_divide(trickled, (int64_t)limit->grain * TXG_GRAINS));
        int64_t bounded = txg_min(txg_min(level, txg_max(ceiling, 0)) + extra, TXG_MAX_LEVEL);
        promise->level[age / limit->bin_slots] = (uint16_t)bounded;
        if (age > 0) trickled += (int64_t)limit->rate * limit->slot_us;
    }
}

// What a good record promises of one budget. If it lacks the budget, anything may have been spent.
void txg_record_decode(const uint8_t *record, txg_bank_t bank, bool is_newest, size_t budget,
                       const txg_limit_t *limit, txg_promise_t *promise) {
    const uint8_t *entry = record + HEADER_BYTES + ENTRY_BYTES * budget;
    promise->rate = (int32_t)limit->rate;
    promise->quiet_us = promise->phase = promise->note = 0;
    if (budget >= (size_t)bank.budgets || !is_entry_of(record, bank.format, entry, limit)) {
        promise->quiet_us = bank.reach_us;
        //@ LOOP_decode_spent
        for (int bin = 0; bin < TXG_BINS; bin++) promise->level[bin] = TXG_MAX_LEVEL;
    } else if (bank.format < TXG_FORMAT) {
        decode_old(record, entry, bank.format == 1, is_newest, limit, promise);
    } else {
        promise->rate = (int32_t)txg_min(get_number(entry + AT_RATE, 4), MAX_RATE);
        promise->quiet_us = (uint32_t)get_number(entry + AT_QUIET, 4) * (int64_t)TIME_UNIT_US;
        promise->phase = (uint16_t)(get_short(entry + AT_PHASE) % limit->bin_slots);
        promise->note = get_short(entry + AT_ENTRY_NOTE);
        //@ LOOP_decode
        for (int bin = 0; bin < TXG_BINS; bin++) promise->level[bin] = get_short(entry + AT_LEVELS + 2 * bin);
    }
}

void txg_record_encode(uint8_t *record, size_t budget, const txg_limit_t *limit,
                       const txg_promise_t *promise) {
    uint8_t *entry = record + HEADER_BYTES + ENTRY_BYTES * budget;
    uint64_t quiet = ((uint64_t)promise->quiet_us + TIME_UNIT_US - 1) / TIME_UNIT_US;
    uint64_t span = ((uint64_t)limit->slots * limit->slot_us + TIME_UNIT_US - 1) / TIME_UNIT_US;
    put_number(entry, 4, quiet > span ? quiet : span);
    put_number(entry + AT_IDENTITY, 8, limit->identity[TXG_FORMAT - 1]);
    put_number(entry + AT_RATE, 4, (uint64_t)promise->rate);
    put_number(entry + AT_QUIET, 4, quiet);
    put_number(entry + AT_PHASE, 2, promise->phase);
    put_number(entry + AT_ENTRY_NOTE, 2, promise->note);
    //@ LOOP_encode
    for (int bin = 0; bin < TXG_BINS; bin++) put_number(entry + AT_LEVELS + 2 * bin, 2, promise->level[bin]);
}

// Put a header and a CRC around the encoded entries, and store them. True once that is durable.
bool txg_record_write(const txg_store_t *store, unsigned bank, uint8_t *record, size_t budgets,
                      int64_t sequence, int64_t note) {
    size_t end = HEADER_BYTES + ENTRY_BYTES * budgets;
    put_number(record, 4, MAGIC);
    put_number(record + AT_FORMAT, 2, TXG_FORMAT);
    put_number(record + AT_BUDGETS, 2, budgets);
    put_number(record + AT_SEQUENCE, 8, (uint64_t)sequence);
    put_number(record + AT_NOTE, 8, (uint64_t)note);
    put_number(record + AT_OLD_CLOCK, 8, 0);
    put_number(record + end, CRC_BYTES, txg_crc(0, record, end));
    //@ STEP_write
    return store->write(store->context, bank, record, end + CRC_BYTES) == 0;
}
