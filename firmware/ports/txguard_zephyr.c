// The port for Zephyr, on a partition of the flash map. zephyr/Kconfig has its options.
#if __has_include(<zephyr/kernel.h>)
#include <zephyr/drivers/flash.h>
#include <zephyr/kernel.h>
#include <zephyr/storage/flash_map.h>
#else  // before Zephyr 3.1
#include <drivers/flash.h>
#include <kernel.h>
#include <storage/flash_map.h>
#endif

#include "txguard_sdk.h"

static const struct flash_area *area;
static uint64_t row[CONFIG_TXGUARD_WRITE_BYTES / 8];
static struct k_mutex locks[TXG_LOCKS];
static struct k_sem wakes;
static struct k_thread thread;
static K_THREAD_STACK_DEFINE(stack, CONFIG_TXGUARD_STACK_BYTES);

int64_t txg_port_now_us(void) {
    return (int64_t)k_ticks_to_us_floor64((uint64_t)k_uptime_ticks());
}

void txg_sdk_lock(enum txg_sdk_lock lock) {
    k_mutex_lock(&locks[lock], K_FOREVER);
}

void txg_sdk_unlock(enum txg_sdk_lock lock) {
    k_mutex_unlock(&locks[lock]);
}

void txg_sdk_sleep(uint32_t duration_us) {
    k_sem_take(&wakes, K_USEC(duration_us));
}

void txg_sdk_wake(void) {
    k_sem_give(&wakes);
}

static int read_row(void *context, uint32_t address, void *buffer, size_t size) {
    (void)context;
    return flash_area_read(area, (off_t)address, buffer, size);
}

static int program_row(void *context, uint32_t address, const void *bytes, size_t size) {
    (void)context;
    return flash_area_write(area, (off_t)address, bytes, size);
}

static int erase_page(void *context, uint32_t address, size_t size) {
    (void)context;
    return flash_area_erase(area, (off_t)address, size);
}

// The size of the partition's pages. It is 0 unless they are whole and alike, or an erase could hit others.
static size_t page_bytes_of(const struct device *device) {
    size_t size = 0;
    for (size_t done = 0; done < area->fa_size; done += size) {
        struct flash_pages_info page;
        off_t start = area->fa_off + (off_t)done;
        if (flash_get_page_info_by_offs(device, start, &page) || page.start_offset != start) return 0;
        if (size && page.size != size) return 0;
        size = page.size;
    }
    return size;
}

static void describe(uint8_t partition_id, txg_flash_t *flash, txg_flash_traits_t *traits) {
    const struct device *device = flash_area_open(partition_id, &area) ? NULL : flash_area_get_device(area);
    size_t page_bytes = device ? page_bytes_of(device) : 0;
    if (!page_bytes) return;
    const struct flash_parameters *parameters = flash_get_parameters(device);
    flash->page_bytes = (uint32_t)page_bytes;
    flash->pages = (uint32_t)(area->fa_size / page_bytes);
    traits->write_bytes = (uint32_t)parameters->write_block_size;
    traits->row = parameters->write_block_size <= sizeof row ? row : NULL;
    traits->erases_to_zero = parameters->erase_value == 0;
}

static void serve(void *first, void *second, void *third) {
    (void)first, (void)second, (void)third;
    txg_port_serve();
}

enum txg_flash_fault txg_zephyr_start(uint8_t partition_id, int64_t off_time_us) {
    static txg_flash_t flash = {.read = read_row, .program = program_row, .erase = erase_page};
    txg_flash_traits_t traits = {.write_bytes = 0};
    for (unsigned lock = 0; lock < TXG_LOCKS; lock++) k_mutex_init(&locks[lock]);
    k_sem_init(&wakes, 0, 1);
    describe(partition_id, &flash, &traits);
    enum txg_flash_fault fault = txg_port_boot(&flash, &traits, off_time_us);
    k_thread_create(&thread, stack, K_THREAD_STACK_SIZEOF(stack), serve, NULL, NULL, NULL,
                    MIN(CONFIG_TXGUARD_PRIORITY, K_LOWEST_APPLICATION_THREAD_PRIO), 0, K_NO_WAIT);
    return fault;
}
