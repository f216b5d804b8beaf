// A store for the guard on NOR flash. It spreads the writes over all its pages, and survives a power cut
// at any moment. Like the guard, it is freestanding C99 with no heap and no globals.
#ifndef TXGUARD_FLASH_H
#define TXGUARD_FLASH_H

#include "txguard.h"

#ifdef __cplusplus
extern "C" {
#endif

// Flash is read and programmed in aligned rows, and a row is programmed at most once between erases.
// A row has this size, or the flash's write size if that is larger.
#define TXG_FLASH_ROW_BYTES 16

// What one record takes of the flash, with rows of 16 bytes. Half of the pages must hold one.
#define TXG_FLASH_ENTRY_BYTES(record_bytes) (((record_bytes) + 47) / 16 * 16)

// Pages that nothing else uses. Addresses count from the first page.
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

enum txg_flash_row { TXG_ROW_BLANK, TXG_ROW_WRITTEN, TXG_ROW_UNREADABLE };

// How a chip differs from plain flash, which is written up to 16 bytes at a time and erases to 0xff.
// Leave a field at 0 where it does not.
typedef struct {
    uint32_t write_bytes;  // what is programmed at once: a power of two
    uint64_t *row;         // RAM for the store, of `write_bytes`. Needed only if that is over 16
    bool erases_to_zero;
    // What a row holds, found by other means than `read`, which is then called only for a written row.
    // It serves an encrypted partition, and flash that faults when an erased or a torn row is read.
    enum txg_flash_row (*probe)(void *context, uint32_t address, size_t size);
} txg_flash_traits_t;

enum txg_flash_fault {
    TXG_FLASH_OK,
    TXG_FLASH_BAD_WRITE_SIZE,  // it is no power of two, or there is no RAM for a row
    TXG_FLASH_BAD_PAGES,       // there are fewer than two, or one is not a whole number of rows
    TXG_FLASH_TOO_SMALL,       // half of the pages do not hold a record
    TXG_FLASH_UNREADABLE       // not one row can be read
};

// The store's memory. The fields are private, but for `store`.

typedef struct {
    uint32_t address;  // of its header
    uint32_t end;
    uint32_t generation;  // of its page
    uint32_t partner;     // the address of the other bank's entry
    uint16_t size;        // of its record
    uint8_t bank;
} txg_flash_entry_t;

typedef struct {
    txg_store_t store;  // for txg_resume
    bool lost;          // a record that was reported as stored cannot be found
    volatile bool reading, torn;
    txg_flash_traits_t traits;
    const txg_flash_t *flash;
    uint8_t *row;
    uint32_t row_bytes, page_bytes, total_bytes;
    uint32_t half_bytes;  // 0 if the flash cannot serve
    txg_flash_entry_t banks[2];
    txg_flash_entry_t newest;
    uint64_t plain_row[TXG_FLASH_ROW_BYTES / 8];
} txg_flash_store_t;

// Find what the flash holds, and whether it can serve records of TXG_DEVICE_RECORD_BYTES. It only reads.
// Whatever it returns, give `&memory->store` to txg_resume. Erased flash is a first power-on only if it
// can serve, and is otherwise damaged. `traits` may be NULL. `memory` and `flash` must outlive the guard.
enum txg_flash_fault txg_flash_mount(txg_flash_store_t *memory, const txg_flash_t *flash,
                                     const txg_flash_traits_t *traits, size_t record_bytes);

// The same for plain flash, in a form that nests: it returns the store. If new flash cannot serve,
// txg_resume says TXG_DAMAGED.
const txg_store_t *txg_flash_open(txg_flash_store_t *memory, const txg_flash_t *flash);

// For the handler of an ECC fault within these pages, which reading a torn row raises on some chips.
// If the store is reading, that read fails and this returns true: clear the fault, and return from it.
bool txg_flash_ecc_fault(txg_flash_store_t *memory);

typedef struct {
    uint32_t passed_bytes;
    uint32_t failed_bytes;
} txg_flash_test_t;

// Erase, program and read back every page that holds no current record. The history stays whole, through a
// power cut too. Erased flash is erased again at the end, so a cut then leaves a damaged store.
// Returns whether some page passed and none failed. Treat it as a call on the guard: none may overlap it.
bool txg_flash_self_test(txg_flash_store_t *memory, txg_flash_test_t *result);

#ifdef __cplusplus
}
#endif

#endif
