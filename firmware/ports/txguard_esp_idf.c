// The port for ESP-IDF 5 and later, on a data partition, which may be encrypted.
#include "esp_partition.h"
#include "esp_timer.h"
#include "freertos/FreeRTOS.h"
#include "freertos/semphr.h"
#include "freertos/task.h"
#include "txguard_sdk.h"

#ifndef TXGUARD_PRIORITY
#define TXGUARD_PRIORITY 1  // the lowest above the idle task, and that of app_main
#endif
#ifndef TXGUARD_STACK_BYTES
#define TXGUARD_STACK_BYTES (2048 + configMINIMAL_STACK_SIZE * sizeof(StackType_t))
#endif

static const esp_partition_t *partition;
static SemaphoreHandle_t locks[TXG_LOCKS], wakes;

int64_t txg_port_now_us(void) {
    return esp_timer_get_time();
}

void txg_sdk_lock(enum txg_sdk_lock lock) {
    xSemaphoreTake(locks[lock], portMAX_DELAY);
}

void txg_sdk_unlock(enum txg_sdk_lock lock) {
    xSemaphoreGive(locks[lock]);
}

void txg_sdk_sleep(uint32_t duration_us) {
    xSemaphoreTake(wakes, (TickType_t)((uint64_t)duration_us * configTICK_RATE_HZ / 1000000 + 1));
}

void txg_sdk_wake(void) {
    xSemaphoreGive(wakes);
}

static int read_row(void *context, uint32_t address, void *buffer, size_t size) {
    (void)context;
    return esp_partition_read(partition, address, buffer, size);
}

static int program_row(void *context, uint32_t address, const void *bytes, size_t size) {
    (void)context;
    return esp_partition_write(partition, address, bytes, size);
}

static int erase_page(void *context, uint32_t address, size_t size) {
    (void)context;
    return esp_partition_erase_range(partition, address, size);
}

// Decryption turns an erased row into noise, so only a raw read can tell.
static enum txg_flash_row probe_row(void *context, uint32_t address, size_t size) {
    uint64_t raw[TXG_FLASH_ROW_BYTES / 8];
    (void)context, (void)size;
    if (esp_partition_read_raw(partition, address, raw, sizeof raw)) return TXG_ROW_UNREADABLE;
    return (raw[0] & raw[1]) == UINT64_MAX ? TXG_ROW_BLANK : TXG_ROW_WRITTEN;
}

static void serve(void *unused) {
    (void)unused;
    txg_port_serve();
}

enum txg_flash_fault txg_esp_idf_start(const char *partition_label, int64_t off_time_us) {
    static txg_flash_t flash = {.read = read_row, .program = program_row, .erase = erase_page};
    static StaticSemaphore_t lock_memory[TXG_LOCKS], wake_memory;
    static StackType_t stack[TXGUARD_STACK_BYTES / sizeof(StackType_t)];
    static StaticTask_t task;
    txg_flash_traits_t traits = {.write_bytes = TXG_FLASH_ROW_BYTES};
    for (unsigned lock = 0; lock < TXG_LOCKS; lock++) {
        locks[lock] = xSemaphoreCreateMutexStatic(&lock_memory[lock]);
    }
    wakes = xSemaphoreCreateBinaryStatic(&wake_memory);
    if (partition_label) {  // NULL would match any, such as that of NVS
        partition =
            esp_partition_find_first(ESP_PARTITION_TYPE_DATA, ESP_PARTITION_SUBTYPE_ANY, partition_label);
    }
    if (partition) {
        flash.page_bytes = partition->erase_size;
        flash.pages = partition->size / partition->erase_size;
        if (partition->encrypted) traits.probe = probe_row;
    }
    enum txg_flash_fault fault = txg_port_boot(&flash, &traits, off_time_us);
    xTaskCreateStatic(serve, "txguard", sizeof stack / sizeof *stack, NULL, TXGUARD_PRIORITY, stack, &task);
    return fault;
}
