// The bytes of a stored record, in formats 1 to 3. docs/internals.md gives their layouts.
#ifndef TXG_RECORD_H
#define TXG_RECORD_H

#include <stddef.h>

#include "kernel.h"

#define TXG_FORMAT 3
// The size of a stored record, and so the least that a bank must hold.
#define TXG_RECORD_BYTES(budgets) (36 + 132 * (budgets))

// Two banks, 0 and 1, such that writing one cannot harm the other.
typedef struct {
    // Copy up to `size` bytes, from `offset` on. Return how many, or a negative number on failure.
    // Return 0 for a bank that is erased or was never written. What follows a record is ignored.
    int (*read)(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size);
    // Replace what the bank holds. Return 0 only once the record would survive a power cut.
    int (*write)(void *context, unsigned bank, const uint8_t *record, size_t size);
    void *context;
} txg_store_t;

// What a bank held at boot.
typedef struct {
    bool is_blank;
    bool is_other;     // a good record that lacks one of the device's budgets
    int32_t format;    // 0 unless it is a good record
    int32_t budgets;
    int64_t sequence;  // the policy's own in format 3
    int64_t note;      // likewise. In format 2, bits 32 to 47 are the writes in credit
    int64_t reach_us;  // for how long its entries that match no budget could hold a cost
} txg_bank_t;

// The CRC-32 of zlib, continued from `crc`. Start from 0.
uint32_t txg_crc(uint32_t crc, const uint8_t *bytes, size_t size);

txg_bank_t txg_record_read(const txg_store_t *store, unsigned bank, uint8_t *record, size_t budgets,
                           const txg_limit_t *limits);
void txg_record_decode(const uint8_t *record, txg_bank_t bank, bool is_newest, size_t budget,
                       const txg_limit_t *limit, txg_promise_t *promise);
void txg_record_encode(uint8_t *record, size_t budget, const txg_limit_t *limit,
                       const txg_promise_t *promise);
bool txg_record_write(const txg_store_t *store, unsigned bank, uint8_t *record, size_t budgets,
                      int64_t sequence, int64_t note);

#endif
