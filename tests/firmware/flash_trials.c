// Trials of the flash store: `flash_trials TRIAL CHIP PAGE_BYTES PAGES WRITE_BYTES RECORD_BYTES DENSE RUN`.
// Each prints how many cases it tried, or the check that failed. A dense trial tears a row at every byte, and
// at every write. Otherwise it tears each row once, and only at the writes around an erase.
// Each bank is written RUN times in a row.
#include "nor.h"

enum { NONE = -1, EMPTY = -2 };  // in place of a record's number

static txg_flash_store_t store_memory;
static const txg_store_t *const store = &store_memory.store;
static uint32_t record_bytes, span_pages;
static bool dense;
static int run;
static long cases;

// What the guard knows: the numbers of the last record and of each bank's, and the next bank.
typedef struct {
    int last, stored[2];
    unsigned bank;
} guard_t;
static guard_t guard;

// Like real records, they have runs of 0xff and of 0. Sizes vary, as across an update.
static size_t make_record(int number, uint8_t *record) {
    size_t size = record_bytes - (number % 7 == 6 ? record_bytes / 3 : 0);
    for (size_t i = 0; i < size; i++) {
        record[i] = (uint8_t)(i / 40 % 4 == 1 ? 0xff : i / 40 % 4 == 2 ? 0 : i * 31 + (size_t)number);
    }
    memcpy(record, &number, sizeof number);
    return size;
}

// The number of the sound record in a bank. It is read in two parts.
static int number_in(unsigned bank) {
    static uint8_t found[8192 + 9], expected[8192];
    int number, head = store->read(store->context, bank, 0, found, 9);
    if (!head) return EMPTY;
    int rest = store->read(store->context, bank, 9, found + 9, 8192);
    if (head != 9 || rest < 0) return NONE;
    memcpy(&number, found, sizeof number);
    size_t size = make_record(number, expected);
    return number > 0 && size == (size_t)(9 + rest) && !memcmp(found, expected, size) ? number : NONE;
}

static bool write_next(void) {
    static uint8_t record[8192];
    if (store->write(store->context, guard.bank, record, make_record(guard.last + 1, record))) return false;
    guard.stored[guard.bank] = ++guard.last;
    CHECK(number_in(guard.bank) == guard.last);
    if (guard.last % run == 0) guard.bank ^= 1;
    return true;
}

static bool on_ecc_fault(void) {
    return txg_flash_ecc_fault(&store_memory);
}

static enum txg_flash_fault mount(void) {
    memset(&store_memory, 0xa5, sizeof store_memory);
    return txg_flash_mount(&store_memory, &flash, &traits, record_bytes);
}

// What the guard's proof assumes: a bank gives its last stored record, a later one, or nothing that is sound.
// Returns how many are sound.
static int boot(void) {
    mount();
    int numbers[2] = {number_in(0), number_in(1)};
    for (unsigned bank = 0; bank < 2; bank++) {
        CHECK(numbers[bank] == NONE || (numbers[bank] == EMPTY ? 0 : numbers[bank]) >= guard.stored[bank]);
    }
    unsigned newer = numbers[1] >= numbers[0];
    guard.bank = numbers[newer] % run > 0 ? newer : !newer;
    if (numbers[newer] > guard.last) guard.last = numbers[newer];
    return (numbers[0] > 0) + (numbers[1] > 0);
}

static void recovers(void) {
    for (int left = run + 1; left; left--) CHECK(write_next());
    CHECK(boot() == 2);
}

// Returns whether the power failed within so many steps.
static bool is_cut(bool (*work)(void), long steps) {
    cut_in = steps;
    if (setjmp(power_cut)) {
        cut_in = -1;
        return true;
    }
    CHECK(work());
    cut_in = -1;
    return false;
}

static long all_erases(void) {
    long erases = 0;
    for (uint32_t page = 0; page < flash.pages; page++) erases += nor.erases[page];
    return erases;
}

static bool has_gone_round(long times) {
    return nor.erases[0] > times;
}

static void copy_flash(nor_t *to, const nor_t *from) {
    nor_t copy = *from;
    copy.bytes = memcpy(to->bytes, from->bytes, total_bytes);
    copy.units = memcpy(to->units, from->units, total_bytes);
    *to = copy;
}

// Runs `trial` with each number from 0 until it returns false, before the writes of more than a lap.
static void at_every_write(bool (*trial)(uint32_t)) {
    static uint8_t bytes[MAX_BYTES], units[MAX_BYTES];
    nor_t before = {.bytes = bytes, .units = units};
    bool erased = true;
    for (int more_writes = 2; more_writes; more_writes -= has_gone_round(1)) {
        guard_t known = guard;
        long erases = all_erases();
        copy_flash(&before, &nor);
        CHECK(write_next());
        bool follows_erase = erased;
        erased = all_erases() > erases;
        if (!dense && !erased && !follows_erase) continue;
        for (uint32_t number = 0, more = true;; number++, cases++) {
            copy_flash(&nor, &before);
            guard = known;
            if (!more) break;
            more = trial(number);
        }
        CHECK(write_next());
    }
}

static bool cut(uint32_t steps) {
    int last = guard.last;
    if (!is_cut(write_next, steps)) return false;
    // A cut never harms the other bank, and nor does a second one, unless the newest entry had to be erased.
    bool has_no_spare = run > 1 && flash.pages < 3 * span_pages;
    CHECK(boot() > 0 || !last || has_no_spare);
    last = guard.last;
    is_cut(write_next, draw((record_bytes / row_bytes + 4) * (tears + 1) + span_pages * ERASE_CUTS));
    CHECK(boot() > 0 || !last || has_no_spare);
    recovers();
    // Whatever the cuts left undone, the newest page cannot now vanish unseen.
    if (last) wipe(store_memory.newest.address / flash.page_bytes * flash.page_bytes, flash.page_bytes);
    boot();
    return true;
}

// Every row in turn, or some 30 of them.
static uint32_t address_of(uint32_t number) {
    uint32_t stride = dense ? 1 : total_bytes / row_bytes / 30 + 1;
    return (number * stride + draw(stride)) * row_bytes;
}

static bool flip_a_bit(uint32_t number) {
    uint32_t address = address_of(number) + draw(row_bytes);
    if (address >= total_bytes) return false;
    nor.bytes[address] ^= (uint8_t)(1 << draw(8));
    boot();
    recovers();
    return true;
}

// The newest records vanish without a trace, from any row to the end of its page.
static bool wipe_to_the_end(uint32_t number) {
    uint32_t address = address_of(number);
    if (address >= total_bytes) return false;
    wipe(address, flash.page_bytes - address % flash.page_bytes);
    boot();
    recovers();
    return true;
}

// What is left of a lost page must outlive every cut while the store recovers.
static bool lose_a_page_then_cut(uint32_t number) {
    uint32_t page = number % flash.pages, kind = number / flash.pages % 2, steps = number / flash.pages / 2;
    wipe(page * flash.page_bytes, flash.page_bytes);
    if (kind) memset(nor.bytes + page * flash.page_bytes, 0x55, flash.page_bytes);
    boot();
    is_cut(write_next, steps);
    boot();
    recovers();
    return steps < ERASE_CUTS + 2;
}

// Some pages do not answer at boot, and come back before the next write or after it.
static bool hide_pages(uint32_t number) {
    for (uint32_t page = 0; page < flash.pages; page++) {
        uint32_t quarter = flash.pages > 4 ? 4 * page / flash.pages : page;
        nor.fault[page] = number / 2 >> quarter & 1 ? UNREADABLE : SOUND;
    }
    if (!boot()) guard.last += 1000;  // so that no older record can pass for one of the new
    int last = guard.last;
    if (number % 2) (void)(write_next() && write_next());
    memset(nor.fault, 0, sizeof nor.fault);
    if (guard.last == last + 2) boot();
    recovers();
    return number + 1 < (flash.pages > 4 ? 32 : 2u << flash.pages);
}

// A page wears out in any way. With room to spare the store goes on, and with none it says so.
static bool wear_out(uint32_t number) {
    uint32_t entry_bytes = (record_bytes + 16 + 2 * row_bytes - 1) / row_bytes * row_bytes;
    nor.fault[number % flash.pages] = STUCK_AT_0 + (int)(number / flash.pages);
    int failed = 0;
    for (uint32_t left = 2 * total_bytes / entry_bytes + 2; left; left--) {
        failed += !write_next();
        CHECK(boot() > 0 || !guard.last || run > 1);
    }
    if (flash.pages == 2 && run == 1) CHECK(failed);
    if (flash.pages >= (span_pages == 1 ? 3 : 6 * span_pages)) CHECK(!failed);
    return number + 1 < 3 * flash.pages;
}

static bool self_test(void) {
    txg_flash_test_t result;
    CHECK(txg_flash_self_test(&store_memory, &result) == (result.passed_bytes > 0));
    CHECK(result.passed_bytes + 2 * (span_pages + 1) * flash.page_bytes >= total_bytes);
    return !result.failed_bytes;
}

// Both banks read as before, wherever the test is cut. Losing the newest page after it is still seen.
static bool cut_the_self_test(uint32_t number) {
    uint32_t steps = number <= ERASE_CUTS ? number : (number - ERASE_CUTS) * (total_bytes / 97 + 1);
    int sound = boot();
    bool was_cut = is_cut(self_test, steps);
    CHECK(boot() == sound);
    if (!was_cut) {
        CHECK(guard.last || is_erased(0, total_bytes));
        wipe(store_memory.newest.address / flash.page_bytes * flash.page_bytes, flash.page_bytes);
        boot();
        self_test();
        boot();
    }
    recovers();
    return was_cut;
}

static int erase_a_pair(void *context, uint32_t address, size_t size) {
    (void)context;
    wipe(address / (2 * flash.page_bytes) * 2 * flash.page_bytes, 2 * (uint32_t)size);
    return 0;
}

static void self_test_finds_faults(void) {
    txg_flash_test_t result;
    for (int fault = STUCK_AT_0; fault <= UNREADABLE; fault++, cases++) {
        new_flash(chip, flash.page_bytes, flash.pages, unit_bytes);
        nor.fault[1] = fault;
        mount();
        CHECK(!txg_flash_self_test(&store_memory, &result) && result.failed_bytes == flash.page_bytes);
    }
    new_flash(chip, flash.page_bytes, flash.pages, unit_bytes);
    flash.erase = erase_a_pair;  // the page size is wrong
    mount();
    CHECK(!txg_flash_self_test(&store_memory, &result) && result.failed_bytes);
}

// The writes until the first page is erased for the 21st time. No page has been erased more often.
static void wear_evenly(void) {
    static uint8_t record[8192];
    for (cases = -1; !has_gone_round(20); cases++) {
        mount();  // a boot wastes nothing
        CHECK(!store->write(store->context, cases & 1, record, record_bytes));
    }
    for (uint32_t page = span_pages; page < flash.pages; page++) CHECK(nor.erases[page] <= 20);
}

// Prints the fault. By either way of opening it, a record's last byte cannot be read, and nothing is written.
static void refuse(void) {
    static uint8_t record[8192];
    cases = mount();
    for (int ways = 2; ways; ways--) {
        CHECK(store->read(store->context, 0, record_bytes - 1, record, 1) < 0);
        CHECK(store->write(store->context, 0, record, record_bytes));
        if (unit_bytes <= 16) txg_flash_open(&store_memory, &flash);
    }
    CHECK(is_erased(0, MAX_BYTES) && !all_erases());
}

// Prints the last record of the image on standard input. The log then goes on, with records of any size.
static void go_on_from_an_image(void) {
    CHECK(fread(nor.bytes, 1, MAX_BYTES, stdin) == total_bytes);
    CHECK(boot() == 2 && number_in(guard.bank) == guard.last - 1);
    cases = guard.last;
    for (; record_bytes < total_bytes / 2 - 32; record_bytes += 50) recovers();
}

int main(int count, char **words) {
    static const struct {
        const char *name;
        bool (*run)(uint32_t);
    } trials[] = {
        {"cut", cut},         {"flip", flip_a_bit},           {"wipe", wipe_to_the_end},
        {"hide", hide_pages}, {"lose", lose_a_page_then_cut}, {"wear-out", wear_out},
        {"self-test", cut_the_self_test},
    };
    CHECK(count == 9);
    new_flash(chip_named(words[2]), (uint32_t)atoi(words[3]), (uint32_t)atoi(words[4]), (uint32_t)atoi(words[5]));
    ecc_fault = on_ecc_fault;
    record_bytes = (uint32_t)atoi(words[6]);
    dense = atoi(words[7]);
    run = atoi(words[8]);
    if (!dense) tears = 1;
    if (!strcmp(words[1], "unreadable")) nor.fault[0] = nor.fault[1] = UNREADABLE;
    if (!strcmp(words[1], "refuse") || !strcmp(words[1], "unreadable")) {
        refuse();
    } else {
        uint32_t least_bytes = flash.page_bytes == row_bytes ? 2 * row_bytes : flash.page_bytes;
        uint32_t span_bytes = (row_bytes + 16 + record_bytes + least_bytes - 1) / least_bytes * least_bytes;
        span_pages = span_bytes / flash.page_bytes;
        CHECK(mount() == TXG_FLASH_OK && number_in(0) == EMPTY && number_in(1) == EMPTY);
        CHECK(!on_ecc_fault());  // it is not the store's
    }
    if (!strcmp(words[1], "level")) wear_evenly();
    if (!strcmp(words[1], "image")) go_on_from_an_image();
    if (!strcmp(words[1], "faults")) self_test_finds_faults();
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        if (!strcmp(words[1], trials[i].name)) at_every_write(trials[i].run);
    }
    printf("%ld\n", cases);
    return 0;
}
