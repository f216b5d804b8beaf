// Trials of the flash store: `flash_trials TRIAL PAGE_BYTES PAGES UNIT_BYTES RECORD_BYTES`.
// Each prints how many cases it tried, or the check that failed.
#include "nor.h"

enum { NONE = -1, EMPTY = -2 };  // in place of a record's number

static txg_flash_store_t memory;
static const txg_store_t *store;
static uint32_t record_bytes, total_bytes;
static long cases;

// What the guard knows: the number of the last record that was reported as stored, and the next bank.
static struct {
    int last;
    unsigned bank;
} guard;

// Like real records, they have runs of 0xff and of 0. Sizes vary, as across an update.
static size_t make_record(int number, uint8_t *record) {
    size_t size = record_bytes - (number % 7 == 6 ? record_bytes / 3 : 0);
    for (size_t i = 0; i < size; i++) {
        record[i] = (uint8_t)(i / 40 % 4 == 1 ? 0xff : i / 40 % 4 == 2 ? 0 : i * 31 + (size_t)number);
    }
    memcpy(record, &number, sizeof number);
    return size;
}

// The number of the sound record in a bank. It is read in two parts, as the guard does.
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
    CHECK(number_in(guard.bank) == ++guard.last);
    guard.bank ^= 1;
    return true;
}

// Read the banks as the guard would, and check that it is not misled. Returns how many are sound.
static int boot(void) {
    memset(&memory, 0xa5, sizeof memory);
    store = txg_flash_open(&memory, &flash);
    int numbers[2] = {number_in(0), number_in(1)};
    unsigned newer = numbers[1] >= numbers[0];
    int newest = numbers[newer], other = numbers[!newer];
    if (newest == EMPTY) CHECK(!guard.last);  // a first power-on
    if (newest < 0) {
        guard.bank = 0;
        return 0;
    }
    // With one record it counts the next one's lease as spent, and no more.
    CHECK(newest >= guard.last - (other + 1 != newest));
    guard.last = newest;
    guard.bank = !newer;
    return 1 + (other + 1 == newest);
}

static void recovers(void) {
    CHECK(write_next() && write_next());
    CHECK(boot() == 2);
}

// Returns whether the power failed.
static bool write_until(long steps) {
    cut_in = steps;
    if (setjmp(power_cut)) {
        cut_in = -1;
        return true;
    }
    CHECK(write_next());
    cut_in = -1;
    return false;
}

static int writes_a_lap(void) {
    return (int)(flash.pages * (flash.page_bytes / TXG_FLASH_ENTRY_BYTES(record_bytes)));
}

// Runs `trial` with each number from 0 until it returns false, before each write of more than a lap.
static void at_every_write(bool (*trial)(uint32_t)) {
    static nor_t before;
    for (int written = 0; written < writes_a_lap() + 4; written++) {
        unsigned bank = guard.bank;
        before = nor;
        for (uint32_t number = 0, more = true; more; number++, cases++) {
            more = trial(number);
            nor = before;
            guard.last = written;
            guard.bank = bank;
        }
        CHECK(write_next());
    }
}

static bool cut(uint32_t steps) {
    int last = guard.last;
    if (!write_until(steps)) return false;
    // A cut never harms the other bank, and nor does a second one.
    CHECK(boot() > 0 || !last);
    last = guard.last;
    write_until(draw(record_bytes + 60));
    CHECK(boot() > 0 || !last);
    recovers();
    // Whatever the cuts left undone, the newest page cannot now vanish unseen.
    if (last) wipe(memory.newest.address / flash.page_bytes * flash.page_bytes, flash.page_bytes);
    boot();
    return true;
}

static bool flip_a_bit(uint32_t row) {
    uint32_t address = 16 * row + draw(16);
    nor.bytes[address] ^= (uint8_t)(1 << draw(8));
    boot();
    recovers();
    return row + 1 < total_bytes / 16;
}

// The newest records vanish without a trace, from any row to the end of its page.
static bool wipe_to_the_end(uint32_t row) {
    wipe(16 * row, flash.page_bytes - 16 * row % flash.page_bytes);
    boot();
    recovers();
    return row + 1 < total_bytes / 16;
}

// What is left of a lost page must outlive every cut while the store recovers.
static bool lose_a_page_then_cut(uint32_t number) {
    uint32_t page = number % flash.pages, kind = number / flash.pages % 2, steps = number / flash.pages / 2;
    wipe(page * flash.page_bytes, flash.page_bytes);
    if (kind) memset(nor.bytes + page * flash.page_bytes, 0x55, flash.page_bytes);
    boot();
    write_until(steps);
    boot();
    recovers();
    return steps < ERASE_CUTS + 2;
}

// Some pages do not answer at boot, and come back before the next write or after it.
static bool hide_pages(uint32_t number) {
    for (uint32_t page = 0; page < flash.pages; page++) {
        nor.fault[page] = number / 2 >> page & 1 ? UNREADABLE : SOUND;
    }
    if (!boot()) guard.last += 1000;  // so that no older record can pass for one of the new
    int last = guard.last;
    if (number % 2) (void)(write_next() && write_next());
    memset(nor.fault, 0, sizeof nor.fault);
    if (guard.last == last + 2) boot();
    recovers();
    return number + 1 < 2u << flash.pages;
}

// A page wears out in any way. With two good pages left the store goes on, and otherwise it says so.
static bool wear_out(uint32_t number) {
    nor.fault[number % flash.pages] = STUCK_AT_0 + (int)(number / flash.pages);
    int failed = 0;
    for (int left = 2 * writes_a_lap() + 2; left; left--) {
        failed += !write_next();
        CHECK(boot() > 0 || !guard.last);
    }
    CHECK(flash.pages == 2 ? failed > 0 : failed == 0);
    return number + 1 < 3 * flash.pages;
}

static void wear_evenly(void) {
    static uint8_t record[8192];
    for (; cases < 20 * writes_a_lap(); cases++) {
        store = txg_flash_open(&memory, &flash);  // a boot wastes nothing
        CHECK(!store->write(store->context, cases & 1, record, record_bytes));
    }
    for (uint32_t page = 0; page < flash.pages; page++) CHECK(nor.erases[page] == 20);
}

static void refuse(void) {
    static uint8_t record[8192];
    for (; cases < 2; cases++) CHECK(store->write(store->context, cases & 1, record, record_bytes));
    CHECK(is_erased(0, MAX_BYTES) && !nor.erases[0] && !nor.erases[1]);
}

int main(int count, char **words) {
    static const struct {
        const char *name;
        bool (*run)(uint32_t);
    } trials[] = {
        {"cut", cut},         {"flip", flip_a_bit},           {"wipe", wipe_to_the_end},
        {"hide", hide_pages}, {"lose", lose_a_page_then_cut}, {"wear-out", wear_out},
    };
    CHECK(count == 6);
    new_flash((uint32_t)atoi(words[2]), (uint32_t)atoi(words[3]));
    unit_bytes = (uint32_t)atoi(words[4]);
    record_bytes = (uint32_t)atoi(words[5]);
    total_bytes = flash.pages * flash.page_bytes;
    boot();
    if (!strcmp(words[1], "refuse")) {
        refuse();
    } else {
        CHECK(number_in(0) == EMPTY && number_in(1) == EMPTY);
    }
    if (!strcmp(words[1], "level")) wear_evenly();
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        if (!strcmp(words[1], trials[i].name)) at_every_write(trials[i].run);
    }
    printf("%ld\n", cases);
    return 0;
}
