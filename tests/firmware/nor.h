// A simulated NOR flash that ends the program when a rule of real flash is broken, and can lose power.
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "txguard_flash.h"

#define CHECK(holds) ((holds) ? (void)0 : (printf("line %d: %s\n", __LINE__, #holds), exit(1)))

enum { MAX_PAGES = 64, MAX_BYTES = 262144, MAX_ROW_BYTES = 512 };
enum { CLEAN, PROGRAMMED, TORN };                              // a write unit
enum { SOUND, STUCK_AT_0, STUCK_AT_1, REFUSING, UNREADABLE };  // a page
// What a cut leaves of an erase. Some chips first program every bit.
enum { UNTOUCHED, FRONT_ERASED, BACK_ERASED, FEW_BITS_UP, MOST_BITS_UP, ALL_ZERO, LOOKS_BLANK, ERASE_CUTS };

// From ECC on, a torn unit cannot be read.
typedef enum {
    PLAIN,
    INVERTED,   // it erases to 0
    ENCRYPTED,  // so an erased row reads as noise
    ECC,        // the read returns an error
    NMI,        // the read raises a fault, and seems to succeed
    FATAL       // to read a torn or an erased row is the end
} chip_t;

typedef struct {
    uint8_t *bytes, *units;
    bool half_erased[MAX_PAGES];
    int fault[MAX_PAGES];
    long erases[MAX_PAGES];
} nor_t;

static nor_t nor;
static chip_t chip;
static txg_flash_t flash;
static txg_flash_traits_t traits;
static bool (*ecc_fault)(void);  // the handler of an NMI
static uint32_t unit_bytes, row_bytes, total_bytes;
static jmp_buf power_cut;

// Steps until the power fails: one before each row, `tears` within it, and ERASE_CUTS for each erase.
static long cut_in = -1;
static uint32_t tears;

static uint32_t draw(uint32_t below) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % below;
}

static bool is_erased(uint32_t address, uint32_t size) {
    while (size--) {
        if (nor.bytes[address++] != 0xff) return false;
    }
    return true;
}

// What the chip's controller does to a byte on its way in or out.
static uint8_t key_at(uint32_t address) {
    return chip == INVERTED ? 0xff : chip == ENCRYPTED ? (uint8_t)(address * 2654435761u >> 23) : 0;
}

static enum txg_flash_row nor_probe(void *context, uint32_t address, size_t size) {
    (void)context;
    CHECK(size == row_bytes && address % row_bytes == 0 && address < total_bytes);
    if (nor.fault[address / flash.page_bytes] == UNREADABLE) return TXG_ROW_UNREADABLE;
    for (uint32_t at = address; chip >= ECC && at < address + row_bytes; at += unit_bytes) {
        if (nor.units[at] == TORN) return TXG_ROW_UNREADABLE;
    }
    return is_erased(address, row_bytes) ? TXG_ROW_BLANK : TXG_ROW_WRITTEN;
}

static int nor_read(void *context, uint32_t address, void *buffer, size_t size) {
    enum txg_flash_row found = nor_probe(context, address, size);
    uint8_t *bytes = buffer;
    CHECK(chip != FATAL || found == TXG_ROW_WRITTEN);
    if (found == TXG_ROW_UNREADABLE) {
        memset(buffer, 0xff, size);
        if (chip == NMI) CHECK(ecc_fault());
        return chip == NMI ? 0 : -1;
    }
    memcpy(buffer, nor.bytes + address, size);
    for (uint32_t i = 0; (chip == INVERTED || chip == ENCRYPTED) && i < size; i++) {
        bytes[i] ^= key_at(address + i);
    }
    return 0;
}

static int nor_program(void *context, uint32_t address, const void *data, size_t size) {
    const uint8_t *bytes = data;
    uint32_t page = address / flash.page_bytes, whole_bytes = row_bytes;
    (void)context;
    CHECK(size == row_bytes && address % row_bytes == 0 && page < flash.pages && (uintptr_t)data % 8 == 0);
    // Such a page would not keep a record. A mark, whose bytes are all alike, does no harm.
    CHECK(!nor.half_erased[page] || !memcmp(bytes, bytes + 1, size - 1));
    if (nor.fault[page] >= REFUSING) return 1;
    if (nor.fault[page] == STUCK_AT_1) return 0;
    if (cut_in >= 0 && !cut_in--) longjmp(power_cut, 1);
    if (cut_in >= 0 && cut_in < (long)tears) whole_bytes = tears > 1 ? (uint32_t)cut_in : draw(row_bytes);
    if (cut_in >= 0) cut_in -= tears;
    for (uint32_t unit = 0; unit < row_bytes; unit += unit_bytes) {
        bool cut = whole_bytes < unit + unit_bytes;
        CHECK(nor.units[address + unit] == CLEAN);
        for (uint32_t i = unit; i < unit + unit_bytes; i++) {
            uint32_t missed = i >= whole_bytes ? draw(256) : 0;
            nor.bytes[address + i] &= (uint8_t)((uint32_t)(bytes[i] ^ key_at(address + i)) | missed);
        }
        // Without ECC, a unit in which no bit has moved is as good as new.
        if (chip >= ECC || !is_erased(address + unit, unit_bytes)) {
            nor.units[address + unit] = cut ? TORN : PROGRAMMED;
        }
        if (cut) longjmp(power_cut, 1);
    }
    return 0;
}

static void wipe(uint32_t address, uint32_t size) {
    memset(nor.bytes + address, 0xff, size);
    memset(nor.units + address, CLEAN, size);
}

static int nor_erase(void *context, uint32_t address, size_t whole) {
    uint32_t size = flash.page_bytes, page = address / size, part = draw(size);
    (void)context;
    CHECK(whole == size && address % size == 0 && page < flash.pages);
    if (nor.fault[page] >= REFUSING) return 1;
    if (cut_in >= 0 && cut_in < ERASE_CUTS) {
        if (cut_in == FRONT_ERASED) wipe(address, part);
        if (cut_in == BACK_ERASED) wipe(address + part, size - part);
        if (cut_in == LOOKS_BLANK) wipe(address, size);
        if (cut_in == ALL_ZERO) memset(nor.bytes + address, 0, size);
        for (uint32_t at = address; at < address + size; at++) {
            if (cut_in == FEW_BITS_UP && !draw(50)) nor.bytes[at] |= (uint8_t)(1 << draw(8));
            if (cut_in == MOST_BITS_UP) nor.bytes[at] |= (uint8_t)(draw(256) | draw(256));
            if (cut_in != UNTOUCHED && nor.bytes[at] == 0xff) nor.units[at] = CLEAN;
        }
        nor.half_erased[page] |= cut_in != UNTOUCHED;
        longjmp(power_cut, 1);
    }
    if (cut_in >= 0) cut_in -= ERASE_CUTS;
    if (nor.fault[page] == STUCK_AT_1) return 0;  // so worn that nothing moves, and no error says so
    wipe(address, size);
    nor.half_erased[page] = false;
    nor.erases[page]++;
    if (nor.fault[page] == STUCK_AT_0) nor.bytes[address + size / 2] = 0xef;
    return 0;
}

static chip_t chip_named(const char *name) {
    static const char *const names[] = {"plain", "inverted", "encrypted", "ecc", "nmi", "fatal"};
    chip_t kind = PLAIN;
    while (strcmp(name, names[kind])) kind++;
    return kind;
}

static void new_flash(chip_t kind, uint32_t page_bytes, uint32_t pages, uint32_t write_bytes) {
    static uint8_t bytes[MAX_BYTES], units[MAX_BYTES];
    static uint64_t row[MAX_ROW_BYTES / 8];
    chip = kind;
    unit_bytes = write_bytes;
    tears = row_bytes = write_bytes > 16 ? write_bytes : 16;
    total_bytes = pages * page_bytes;
    nor = (nor_t){.bytes = bytes, .units = units};
    wipe(0, MAX_BYTES);
    flash = (txg_flash_t){nor_read, nor_program, nor_erase, NULL, page_bytes, pages};
    traits = (txg_flash_traits_t){.write_bytes = write_bytes, .erases_to_zero = chip == INVERTED};
    if (write_bytes > 16) traits.row = row;
    if (chip == ENCRYPTED || chip == FATAL) traits.probe = nor_probe;
}
