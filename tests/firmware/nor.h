// A simulated NOR flash that ends the program when a rule of real flash is broken, and can lose power.
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "txguard_flash.h"

#define CHECK(holds) ((holds) ? (void)0 : (printf("line %d: %s\n", __LINE__, #holds), exit(1)))

enum { MAX_PAGES = 4, MAX_BYTES = 32768 };
enum { CLEAN, PROGRAMMED, TORN };                             // a write unit
enum { SOUND, STUCK_AT_0, STUCK_AT_1, REFUSING, UNREADABLE };  // a page
// What a cut leaves of an erase. Some chips first program every bit.
enum { UNTOUCHED, FRONT_ERASED, BACK_ERASED, FEW_BITS_UP, MOST_BITS_UP, ALL_ZERO, LOOKS_BLANK, ERASE_CUTS };

typedef struct {
    uint8_t bytes[MAX_BYTES];
    uint8_t units[MAX_BYTES];
    bool half_erased[MAX_PAGES];
    int fault[MAX_PAGES];
    long erases[MAX_PAGES];
} nor_t;

static nor_t nor;
static txg_flash_t flash;
static uint32_t unit_bytes;  // programmed together. From 8 on there is ECC, so a torn unit cannot be read
static long cut_in = -1;     // steps: one before each row, one for each byte, and ERASE_CUTS for each erase
static jmp_buf power_cut;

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

static int nor_read(void *context, uint32_t address, void *buffer, size_t size) {
    (void)context;
    CHECK(size == 16 && address % 16 == 0 && address < flash.pages * flash.page_bytes);
    if (nor.fault[address / flash.page_bytes] == UNREADABLE) return -1;
    if (unit_bytes >= 8 && memchr(nor.units + address, TORN, 16)) return -1;
    memcpy(buffer, nor.bytes + address, 16);
    return 0;
}

static int nor_program(void *context, uint32_t address, const void *data, size_t size) {
    static const uint8_t zeros[16];
    const uint8_t *bytes = data;
    uint32_t page = address / flash.page_bytes;
    (void)context;
    CHECK(size == 16 && address % 16 == 0 && page < flash.pages && (uintptr_t)data % 8 == 0);
    CHECK(!nor.half_erased[page] || !memcmp(data, zeros, 16));  // it would not keep a record
    if (nor.fault[page] >= REFUSING) return 1;
    if (nor.fault[page] == STUCK_AT_1) return 0;
    if (cut_in >= 0 && !cut_in--) longjmp(power_cut, 1);
    for (uint32_t at = address; at < address + 16; at += unit_bytes, bytes += unit_bytes) {
        CHECK(nor.units[at] == CLEAN);
        bool cut = cut_in >= 0 && cut_in < (long)unit_bytes;
        for (uint32_t i = 0; i < unit_bytes; i++) {
            nor.bytes[at + i] &= (uint8_t)(bytes[i] | (cut && (long)i >= cut_in ? draw(256) : 0));
        }
        // Without ECC, a unit in which no bit has moved is as good as new.
        if (unit_bytes >= 8 || !is_erased(at, unit_bytes)) nor.units[at] = cut ? TORN : PROGRAMMED;
        if (cut) longjmp(power_cut, 1);
        if (cut_in >= 0) cut_in -= unit_bytes;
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

static void new_flash(uint32_t page_bytes, uint32_t pages) {
    memset(&nor, 0, sizeof nor);
    wipe(0, MAX_BYTES);
    flash = (txg_flash_t){nor_read, nor_program, nor_erase, NULL, page_bytes, pages};
}
