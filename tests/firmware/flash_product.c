// `flash_product SEED`: the guard on the flash store, behind one radio that never has enough. The flash is
// slow, and the radio's interrupt decides while it works. Power fails, pages are lost, and at last they wear
// out. It prints what was sent in true time, and stops if a floor is refused.
#include <inttypes.h>

#include "nor.h"
#include "txguard_device.h"

enum { BURST_US = 40000, ERASE_US = 90000, RUN_S = 3000 };

static txg_device_t memory;
static txg_flash_store_t store_memory;
static txg_t *guard;
static int64_t true_us, boot_us, free_at_us;
static bool servicing;

static void interrupt(void) {
    txg_decision_t decision;
    if (true_us < free_at_us) return;
    CHECK(txg_decide(guard, true_us - boot_us, TXG_MODE_LINK, BURST_US, TXG_FULL_POWER, TXG_NO_POWER,
                     &decision));
    printf("%" PRId64 " %d\n", true_us, decision.power_cdbm);
    free_at_us = true_us + BURST_US;
}

static void work_for(int64_t duration_us) {
    true_us += duration_us;
    if (servicing) interrupt();
}

static int slow_program(void *context, uint32_t address, const void *bytes, size_t size) {
    work_for(BURST_US / 8);
    return nor_program(context, address, bytes, size);
}

static int slow_erase(void *context, uint32_t address, size_t size) {
    work_for(ERASE_US);
    return nor_erase(context, address, size);
}

int main(int count, char **words) {
    for (int skipped = count == 2 ? atoi(words[1]) : 0; skipped; skipped--) draw(1);
    new_flash(2048, 3);
    flash.program = slow_program;
    flash.erase = slow_erase;
    unit_bytes = 8;
    setjmp(power_cut);
    while (true_us < RUN_S * INT64_C(1000000)) {
        servicing = false;
        boot_us = true_us;
        uint32_t page = draw(flash.pages);
        if (true_us && !draw(12)) wipe(page * flash.page_bytes, flash.page_bytes);
        if (!draw(6)) nor.bytes[draw(flash.pages * flash.page_bytes)] ^= 1;
        if (true_us > RUN_S * INT64_C(800000)) nor.fault[page] = REFUSING;
        cut_in = draw(4000);
        guard = txg_device_init(&memory);
        txg_resume(guard, txg_flash_open(&store_memory, &flash), 0);
        for (int64_t end_us = true_us + (INT64_C(500000) << draw(10)); true_us < end_us;) {
            servicing = true;
            txg_service(guard, true_us - boot_us);
            servicing = false;
            if (true_us < free_at_us) true_us = free_at_us;
            interrupt();
        }
    }
    return 0;
}
