// `product PARTITION CHIP PAGE_BYTES PAGES WRITE_BYTES`: a port under a stand-in SDK, behind one radio that
// never has enough. The flash is slow, and the radio decides while it works. Power fails, pages are lost, and
// at last they wear out. Each boot is a process. It prints the fault of each boot, and what was sent.
#define _DEFAULT_SOURCE
#include <inttypes.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../nor.h"
#include "txguard_port.h"
#include "world.h"

enum { BURST_US = 40000, ERASE_US = 90000, RUN_S = 1000 };

int64_t world_uptime_us;
const txg_flash_t *world_flash = &flash;
const txg_flash_traits_t *world_traits = &traits;
void (*world_thread)(void *, void *, void *), (*world_task)(void *);

static struct {
    int64_t true_us, free_at_us;
    uint8_t bytes[MAX_BYTES], units[MAX_BYTES];
} *lasting;
static int64_t end_us;
static bool radio_is_on;

static void radio(void) {
    txg_decision_t decision;
    if (lasting->true_us >= end_us) exit(0);
    if (!radio_is_on || lasting->true_us < lasting->free_at_us) return;
    if (txg_port_decide(TXG_MODE_LINK, BURST_US, TXG_FULL_POWER, TXG_NO_POWER, &decision)) {
        printf("sent %" PRId64 " %d\n", lasting->true_us, decision.power_cdbm);
    }
    lasting->free_at_us = lasting->true_us + BURST_US;
}

static void pass(int64_t duration_us) {
    for (; duration_us > 0; duration_us -= BURST_US / 8) {
        lasting->true_us += BURST_US / 8;
        world_uptime_us += BURST_US / 8;
        radio();
    }
}

void world_take(world_semaphore_t *semaphore, int64_t timeout_us) {
    CHECK(semaphore->is_made && (semaphore->is_free || !semaphore->is_mutex));
    for (int64_t until_us = world_uptime_us + timeout_us; !semaphore->is_free && world_uptime_us < until_us;) {
        pass(1);
    }
    semaphore->is_free = false;
}

void world_give(world_semaphore_t *semaphore) {
    CHECK(semaphore->is_made && !(semaphore->is_mutex && semaphore->is_free));
    semaphore->is_free = true;
}

static int slow_program(void *context, uint32_t address, const void *bytes, size_t size) {
    pass(1);
    return nor_program(context, address, bytes, size);
}

static int slow_erase(void *context, uint32_t address, size_t size) {
    pass(ERASE_US / flash.pages);
    return nor_erase(context, address, size);
}

static void boot(const char *partition, bool tests) {
    txg_flash_test_t result;
    if (setjmp(power_cut)) exit(0);
#ifdef ZEPHYR
    printf("fault %d\n", txg_zephyr_start((uint8_t)atoi(partition), 0));
#else
    printf("fault %d\n", txg_esp_idf_start(*partition ? partition : NULL, 0));
#endif
    CHECK(txg_power_limit(txg_port_lock(), txg_port_now_us(), TXG_MODE_LINK, 0) == TXG_NO_POWER);
    txg_port_unlock();
    radio_is_on = true;
    if (tests) printf("tested %d\n", txg_port_self_test(&result));
    if (world_thread) world_thread(NULL, NULL, NULL);
    world_task(NULL);
}

int main(int count, char **words) {
    CHECK(count == 6);
    new_flash(chip_named(words[2]), (uint32_t)atoi(words[3]), (uint32_t)atoi(words[4]), (uint32_t)atoi(words[5]));
    flash.program = slow_program;
    flash.erase = slow_erase;
    ecc_fault = txg_port_ecc_fault;
    lasting = mmap(NULL, sizeof *lasting, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    nor = (nor_t){.bytes = lasting->bytes, .units = lasting->units};
    wipe(0, total_bytes);
    for (int boots = 0, status; lasting->true_us < RUN_S * INT64_C(1000000); boots++) {
        uint32_t page = draw(flash.pages);
        if (boots && !draw(12)) wipe(page * flash.page_bytes, flash.page_bytes);
        if (boots && !draw(6)) nor.bytes[draw(total_bytes)] ^= 1;
        if (lasting->true_us > RUN_S * INT64_C(800000)) nor.fault[page] = REFUSING;
        cut_in = boots ? (long)draw(400 * tears) : -1;
        end_us = lasting->true_us + (INT64_C(500000) << (boots ? draw(10) : 9));
        if (!fork()) boot(words[1], boots % 8 == 0);
        wait(&status);
        CHECK(!status);
    }
    return 0;
}
