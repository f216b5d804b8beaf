// A stand-in for the parts of Zephyr that the port uses. Partition 3 lies one page into its device.
#ifndef ZEPHYR_H
#define ZEPHYR_H

#include <sys/types.h>

#include "world.h"

#define CONFIG_TXGUARD_PRIORITY 127
#define CONFIG_TXGUARD_STACK_BYTES 1536
#define CONFIG_TXGUARD_WRITE_BYTES 512

struct k_mutex { world_semaphore_t is; };
struct k_sem { world_semaphore_t is; };
struct k_thread { int unused; };

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define K_LOWEST_APPLICATION_THREAD_PRIO 14
#define K_FOREVER (-1)
#define K_NO_WAIT 0
#define K_USEC(us) (us)
#define K_THREAD_STACK_DEFINE(name, size) char name[size]
#define K_THREAD_STACK_SIZEOF(name) sizeof(name)
#define k_uptime_ticks() (world_uptime_us / 100)
#define k_ticks_to_us_floor64(ticks) ((ticks) * 100)
#define k_mutex_init(mutex) ((mutex)->is = (world_semaphore_t){true, true, true})
#define k_mutex_lock(mutex, timeout) world_take(&(mutex)->is, timeout)
#define k_mutex_unlock(mutex) world_give(&(mutex)->is)
#define k_sem_init(sem, count, limit) ((sem)->is = (world_semaphore_t){true, false, count})
#define k_sem_take(sem, timeout) world_take(&(sem)->is, timeout)
#define k_sem_give(sem) world_give(&(sem)->is)
#define k_thread_create(thread, stack, size, entry, ...) ((void)(thread), (void)(size), world_thread = entry)

struct device { int unused; };
struct flash_area { off_t fa_off; size_t fa_size; };
struct flash_pages_info { off_t start_offset; size_t size; };
struct flash_parameters { size_t write_block_size; uint8_t erase_value; };

#define flash_area_get_device(area) ((const struct device *)world_flash)
#define flash_area_read(area, at, to, size) world_flash->read(NULL, (uint32_t)(at), to, size)
#define flash_area_write(area, at, from, size) world_flash->program(NULL, (uint32_t)(at), from, size)
#define flash_area_erase(area, at, size) world_flash->erase(NULL, (uint32_t)(at), size)
#define flash_get_parameters(device) \
    (&(struct flash_parameters){world_traits->write_bytes, world_traits->erases_to_zero ? 0 : 0xff})

// Partition 4 starts in the middle of a page.
static inline int flash_area_open(uint8_t id, const struct flash_area **area) {
    static struct flash_area found;
    found.fa_off = id == 3 ? world_flash->page_bytes : world_flash->page_bytes / 2;
    found.fa_size = world_flash->pages * world_flash->page_bytes;
    *area = id == 3 || id == 4 ? &found : NULL;
    return *area ? 0 : -2;
}

static inline int flash_get_page_info_by_offs(const struct device *device, off_t at,
                                              struct flash_pages_info *page) {
    *page = (struct flash_pages_info){at - at % world_flash->page_bytes, world_flash->page_bytes};
    return device ? 0 : -22;
}

#endif
