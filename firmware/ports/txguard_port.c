// What the ports share. Every call holds both locks, but for txg_port_decide, which needs only the guard's.
// The thread lets go of that one while it writes, as txguard.h allows.
#include "txguard_sdk.h"

#define LONGEST_SLEEP_US 1800000000

static txg_device_t memory;
static txg_flash_store_t pages;
static txg_t *guard;
static bool servicing;

static int read_bank(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    (void)context;
    return pages.store.read(pages.store.context, bank, offset, buffer, size);
}

static int write_bank(void *context, unsigned bank, const uint8_t *record, size_t size) {
    (void)context;
    if (servicing) txg_sdk_unlock(TXG_LOCK_GUARD);
    int failed = pages.store.write(pages.store.context, bank, record, size);
    if (servicing) txg_sdk_lock(TXG_LOCK_GUARD);
    return failed;
}

static const txg_store_t store = {read_bank, write_bank, NULL};

static void lock_both(void) {
    txg_sdk_lock(TXG_LOCK_FLASH);
    txg_sdk_lock(TXG_LOCK_GUARD);
}

static void unlock_both(void) {
    txg_sdk_unlock(TXG_LOCK_GUARD);
    txg_sdk_unlock(TXG_LOCK_FLASH);
}

static int64_t service(void) {
    lock_both();
    servicing = true;
    int64_t due_us = txg_service(guard, txg_port_now_us());
    servicing = false;
    unlock_both();
    return due_us;
}

enum txg_flash_fault txg_port_boot(const txg_flash_t *flash, const txg_flash_traits_t *traits,
                                   int64_t off_time_us) {
    enum txg_flash_fault fault = txg_flash_mount(&pages, flash, traits, TXG_DEVICE_RECORD_BYTES);
    guard = txg_device_init(&memory);
    txg_resume(guard, &store, off_time_us);
    service();  // so that the first decision need not wait for the thread
    return fault;
}

void txg_port_serve(void) {
    for (;;) {
        int64_t due_us = service();
        int64_t wait_us = due_us - txg_port_now_us();
        if (wait_us > 0) txg_sdk_sleep(wait_us < LONGEST_SLEEP_US ? (uint32_t)wait_us : LONGEST_SLEEP_US);
    }
}

bool txg_port_decide(unsigned mode, uint32_t duration_us, int16_t max_cdbm, int16_t min_cdbm,
                     txg_decision_t *decision) {
    txg_sdk_lock(TXG_LOCK_GUARD);
    bool granted = txg_decide(guard, txg_port_now_us(), mode, duration_us, max_cdbm, min_cdbm, decision);
    txg_sdk_unlock(TXG_LOCK_GUARD);
    txg_sdk_wake();  // a decision can leave work to do
    return granted;
}

txg_t *txg_port_lock(void) {
    lock_both();
    return guard;
}

void txg_port_unlock(void) {
    unlock_both();
    txg_sdk_wake();
}

bool txg_port_self_test(txg_flash_test_t *result) {
    txg_sdk_lock(TXG_LOCK_FLASH);
    bool passed = txg_flash_self_test(&pages, result);
    txg_sdk_unlock(TXG_LOCK_FLASH);
    return passed;
}

bool txg_port_ecc_fault(void) {
    return txg_flash_ecc_fault(&pages);
}
