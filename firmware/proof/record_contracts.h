// The contracts of record.c: no run-time error whatever the bytes, and a promise that the kernel can take.

/*@ ghost unsigned written_bank; */  // that the store last said it had written, or else 2

// The store's two functions, as record.h describes them.
/*@ requires \valid(buffer + (0 .. size - 1)); assigns buffer[0 .. size - 1]; */
int store_read(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size);
/*@ requires \valid_read(record + (0 .. size - 1)); assigns written_bank;
    ensures written_bank == (\result == 0 ? bank : 2); */
int store_write(void *context, unsigned bank, const uint8_t *record, size_t size);

#define MAX_BUDGETS 65535
#define IS_STORE(store) (\valid_read(store) && (store)->read == store_read && (store)->write == store_write)
#define RECORD(record, budgets) (record)[0 .. TXG_RECORD_BYTES(budgets) - 1]
#define HAS_ENTRY (budget < MAX_BUDGETS && \valid(&RECORD(record, budget + 1)))
#define IS_FOUND(bank) (0 <= (bank).format <= TXG_FORMAT && 0 <= (bank).budgets && 0 <= (bank).sequence && \
    0 <= (bank).reach_us <= TXG_MAX_US)

/*@ requires 0 <= size <= 8 && \valid_read(bytes + (0 .. size - 1)); assigns \nothing;
    ensures 0 <= \result < POWER(62); */
static int64_t get_number(const uint8_t *bytes, int size);
#define LOOP_get_number loop invariant 0 <= size <= \at(size, Pre); loop assigns size, number; \
    loop variant size;

/*@ requires \valid_read(bytes + (0 .. 1)); assigns \nothing; */
static uint16_t get_short(const uint8_t *bytes);

/*@ requires 0 <= size && \valid(bytes + (0 .. size - 1)); assigns bytes[0 .. size - 1]; */
static void put_number(uint8_t *bytes, int size, uint64_t number);
#define LOOP_put_number loop invariant 0 <= i <= size; loop assigns i, number, bytes[0 .. size - 1]; \
    loop variant size - i;

/*@ requires \valid_read(bytes + (0 .. size - 1)); assigns \nothing; */
uint32_t txg_crc(uint32_t crc, const uint8_t *bytes, size_t size);
#define LOOP_crc loop invariant i <= size; loop assigns i, crc; loop variant size - i;
#define LOOP_crc_bit loop invariant 0 <= bit <= 8; loop assigns bit, crc; loop variant 8 - bit;

/*@ requires IS_STORE(store) && \valid(bytes + (0 .. size - 1)); assigns bytes[0 .. size - 1]; */
static int read_bytes(const txg_store_t *store, unsigned bank, size_t offset, uint8_t *bytes, size_t size);
#define STEP_read calls store_read;
#define STEP_write calls store_write;

/*@ requires \valid_read(record + (0 .. 31)) && \valid_read(entry + (0 .. 131)) && \valid_read(limit);
    requires 1 <= format <= TXG_FORMAT; assigns \nothing; */
static bool is_entry_of(const uint8_t *record, int32_t format, const uint8_t *entry,
    const txg_limit_t *limit);

/*@ requires IS_STORE(store) && budgets <= MAX_BUDGETS && \valid(&RECORD(record, budgets));
    requires \valid_read(limits + (0 .. budgets - 1));
    assigns RECORD(record, budgets);
    ensures IS_FOUND(\result); */
txg_bank_t txg_record_read(const txg_store_t *store, unsigned bank, uint8_t *record, size_t budgets,
                           const txg_limit_t *limits);
#define LOOP_read \
    loop invariant i <= found.budgets && offset == 32 + 132 * i && 0 <= found.reach_us <= TXG_MAX_US; \
    loop assigns i, offset, crc, found.is_other, found.reach_us, spare[0 .. 131], RECORD(record, budgets); \
    loop variant found.budgets - i;

#define LEVELS promise->level[0 .. TXG_BINS - 1]
/*@ requires \valid_read(record + (0 .. 31)) && \valid_read(entry + (0 .. 131)) && Limit(limit) &&
    \valid(promise);
    assigns LEVELS; */
static void decode_old(const uint8_t *record, const uint8_t *entry, bool is_first_format, bool is_newest,
                       const txg_limit_t *limit, txg_promise_t *promise);
#define LOOP_old_claims \
    loop invariant 0 <= window <= 3 && -65535 * window <= ceiling <= TXG_FULL && \
      0 <= extra <= 65535 * (window + 1); \
    loop assigns window, ceiling, extra; loop variant 3 - window;
#define LOOP_old_levels \
    loop invariant 0 <= level && 0 <= trickled <= age * POWER(50); \
    loop assigns age, level, trickled, LEVELS; loop variant TXG_BINS * limit->bin_slots - age;
#define STEP_old_levels ghost { \
    product_within(ahead, 4096, limit->slot_us, POWER(30)); \
    product_within(limit->rate, POWER(20), limit->slot_us, POWER(30)); \
    quotient_rises(clock_us, clock_us + ahead * limit->slot_us, bin_us); bin_fits(age, limit->bin_slots); }
/*@ ghost
  /@ assigns \nothing; ensures 0 <= age < TXG_BINS * bin_slots ==> 0 <= age / bin_slots < TXG_BINS; @/
  void bin_fits(int64_t age, int64_t bin_slots) {}
*/

/*@ requires HAS_ENTRY && IS_FOUND(bank) && bank.format > 0 && Limit(limit) && \valid(promise);
    assigns *promise;
    ensures FITS_LIMIT(*promise, limit);
    ensures ALL_SPENT: budget >= bank.budgets ==>
      promise->quiet_us == bank.reach_us && \forall integer i;
      0 <= i < TXG_BINS ==> promise->level[i] == TXG_MAX_LEVEL; */
void txg_record_decode(const uint8_t *record, txg_bank_t bank, bool is_newest, size_t budget,
                       const txg_limit_t *limit, txg_promise_t *promise);
#define BIN_LOOP(what) loop invariant 0 <= bin <= TXG_BINS; loop assigns bin, what; \
    loop variant TXG_BINS - bin;
#define LOOP_decode_spent loop invariant \forall integer i; \
    0 <= i < bin ==> promise->level[i] == TXG_MAX_LEVEL; BIN_LOOP(LEVELS)
#define LOOP_decode BIN_LOOP(LEVELS)

/*@ requires HAS_ENTRY && \valid_read(limit) && \valid_read(promise); assigns RECORD(record, budget + 1); */
void txg_record_encode(uint8_t *record, size_t budget, const txg_limit_t *limit,
    const txg_promise_t *promise);
#define LOOP_encode BIN_LOOP(entry[0 .. 131])

/*@ requires IS_STORE(store) && budgets <= MAX_BUDGETS && \valid(&RECORD(record, budgets));
    assigns RECORD(record, budgets), written_bank; ensures written_bank == (\result != 0 ? bank : 2); */
bool txg_record_write(const txg_store_t *store, unsigned bank, uint8_t *record, size_t budgets,
                      int64_t sequence, int64_t note);
