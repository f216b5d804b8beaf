// A stand-in for the parts of ESP-IDF that the port uses. It has one partition, with the label "3".
#ifndef ESP_IDF_H
#define ESP_IDF_H

#include <string.h>

#include "world.h"

typedef world_semaphore_t StaticSemaphore_t, *SemaphoreHandle_t;
typedef uint32_t TickType_t;
typedef uint8_t StackType_t, StaticTask_t;

#define configTICK_RATE_HZ 100
#define configMINIMAL_STACK_SIZE 768
#define portMAX_DELAY 0xffffffffu
#define esp_timer_get_time() world_uptime_us
#define xSemaphoreCreateMutexStatic(at) (*(at) = (world_semaphore_t){true, true, true}, at)
#define xSemaphoreCreateBinaryStatic(at) (*(at) = (world_semaphore_t){true, false, false}, at)
#define xSemaphoreTake(semaphore, ticks) world_take(semaphore, (int64_t)(ticks) * 10000)
#define xSemaphoreGive(semaphore) world_give(semaphore)
#define xTaskCreateStatic(entry, name, depth, argument, priority, stack, task) \
    ((void)(stack), (void)(task), world_task = entry)

enum { ESP_PARTITION_TYPE_DATA = 1, ESP_PARTITION_SUBTYPE_ANY = 0xff };
typedef struct {
    uint32_t size, erase_size;
    bool encrypted;
} esp_partition_t;

#define esp_partition_read(partition, at, to, size) world_flash->read(NULL, at, to, size)
#define esp_partition_write(partition, at, from, size) world_flash->program(NULL, at, from, size)
#define esp_partition_erase_range(partition, at, size) world_flash->erase(NULL, at, size)

static inline const esp_partition_t *esp_partition_find_first(int type, int subtype, const char *label) {
    static esp_partition_t found;
    found.size = world_flash->pages * world_flash->page_bytes;
    found.erase_size = world_flash->page_bytes;
    found.encrypted = world_traits->probe != NULL;
    return type == 1 && subtype == 0xff && (!label || !strcmp(label, "3")) ? &found : NULL;
}

// Written rows read as 0xff but for their last byte, which a careless check would miss.
static inline int esp_partition_read_raw(const esp_partition_t *partition, uint32_t at, void *to, size_t size) {
    enum txg_flash_row row = world_traits->probe(NULL, at, size);
    memset(to, 0xff, size);
    if (row == TXG_ROW_WRITTEN) ((uint8_t *)to)[size - 1] = 0;
    return !partition || row == TXG_ROW_UNREADABLE;
}

#endif
