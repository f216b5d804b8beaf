// Between txguard_port.c and the file of one SDK. For another RTOS, write such a file.
#ifndef TXGUARD_SDK_H
#define TXGUARD_SDK_H

#include "txguard_port.h"

// The SDK's file defines these, and txg_port_now_us.

// Two mutexes, which are always taken in this order.
enum txg_sdk_lock { TXG_LOCK_FLASH, TXG_LOCK_GUARD, TXG_LOCKS };
void txg_sdk_lock(enum txg_sdk_lock lock);
void txg_sdk_unlock(enum txg_sdk_lock lock);

// A binary semaphore: a wake that comes before the sleep ends it at once. A sleep is at most half an hour.
void txg_sdk_sleep(uint32_t duration_us);
void txg_sdk_wake(void);

// At boot it calls the first of these, and then starts a thread on the second, which never returns.

enum txg_flash_fault txg_port_boot(const txg_flash_t *flash, const txg_flash_traits_t *traits,
                                   int64_t off_time_us);
void txg_port_serve(void);

#endif
