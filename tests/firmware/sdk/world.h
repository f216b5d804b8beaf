// What the stand-in SDKs are made of. product.c defines it.
#ifndef WORLD_H
#define WORLD_H

#include "txguard_flash.h"

typedef struct {
    bool is_made, is_mutex, is_free;
} world_semaphore_t;

extern int64_t world_uptime_us;
extern const txg_flash_t *world_flash;
extern const txg_flash_traits_t *world_traits;
extern void (*world_thread)(void *, void *, void *), (*world_task)(void *);

// The radio runs while the port's thread waits. A wait for a mutex would never end, and fails the test.
void world_take(world_semaphore_t *semaphore, int64_t timeout_us);
void world_give(world_semaphore_t *semaphore);

#endif
