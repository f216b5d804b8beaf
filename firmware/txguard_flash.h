// A store for the guard on NOR flash. It spreads the writes over all its pages, and survives a power cut
// at any moment. Like the guard, it is freestanding C99 with no heap and no globals.
#ifndef TXGUARD_FLASH_H
#define TXGUARD_FLASH_H

#include "txguard.h"

#ifdef __cplusplus
extern "C" {
#endif

// Flash is read and programmed in aligned rows of this size, and a row is programmed at most once between
// erases. That suits any flash that is written 1, 2, 4, 8 or 16 bytes at a time, with or without ECC.
#define TXG_FLASH_ROW_BYTES 16

// What one record takes of a page. A page must hold at least one.
#define TXG_FLASH_ENTRY_BYTES(record_bytes) (((record_bytes) + 47) / 16 * 16)

// Pages that nothing else uses, and that read as 0xff when erased. Addresses count from the first page.
// Each callback returns 0 once it has finished, and anything else if it failed. `size` is one row, or for
// `erase` one page. Buffers are in RAM, and aligned as a uint64_t is.
typedef struct {
    int (*read)(void *context, uint32_t address, void *buffer, size_t size);
    int (*program)(void *context, uint32_t address, const void *bytes, size_t size);
    int (*erase)(void *context, uint32_t address, size_t size);
    void *context;
    uint32_t page_bytes;  // what one erase clears: a whole number of rows
    uint32_t pages;       // two or more
} txg_flash_t;

// The store's memory. The fields are private.

typedef struct {
    uint32_t address;     // of its header
    uint32_t generation;  // of its page
    uint32_t partner;     // the address of the other bank's entry
    uint16_t size;        // of its record
    uint8_t bank;
} txg_flash_entry_t;

typedef struct {
    txg_store_t store;
    const txg_flash_t *flash;
    txg_flash_entry_t banks[2];
    txg_flash_entry_t newest;
    bool lost;  // a record that was reported as stored cannot be found
} txg_flash_store_t;

// Find what the flash holds, and return the store for txg_resume. It only reads. Erased flash is a first
// power-on. With pages that break the rules above, every read and write fails, as on dead flash.
// `memory` and `flash` must outlive the guard.
const txg_store_t *txg_flash_open(txg_flash_store_t *memory, const txg_flash_t *flash);

#ifdef __cplusplus
}
#endif

#endif
