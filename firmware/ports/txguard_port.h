// The guard under an RTOS. A port owns the guard's memory, its flash, its clock and its lock, and has a
// thread that calls txg_service. Start it once at boot, before any other call. No call suits an interrupt,
// but for txg_port_ecc_fault.
//
// A grant runs from the moment of the call, and calls wake the port's thread. So a thread that transmits must
// have a higher priority than that one, which by default has the lowest. On chips that stall while their
// flash is written, such as the ESP32, an erase can still delay a transmission: book a margin, and settle.
#ifndef TXGUARD_PORT_H
#define TXGUARD_PORT_H

#include "txguard_device.h"
#include "txguard_flash.h"

#ifdef __cplusplus
extern "C" {
#endif

// Start the guard on a partition that nothing else uses. `off_time_us` is as for txg_resume, and 0 is safe.
// The guard runs whatever this returns. A partition that does not exist gives TXG_FLASH_BAD_PAGES, and like
// any flash that cannot serve, it leaves only the floors.
enum txg_flash_fault txg_zephyr_start(uint8_t partition_id, int64_t off_time_us);
enum txg_flash_fault txg_esp_idf_start(const char *partition_label, int64_t off_time_us);

// The guard's clock, in which retry times are given. If it ticks slower than 1 MHz, add a tick to durations.
int64_t txg_port_now_us(void);

// txg_decide, now. It neither writes flash nor waits for the port's thread to, so it suits a transmit hook.
bool txg_port_decide(unsigned mode, uint32_t duration_us, int16_t max_cdbm, int16_t min_cdbm,
                     txg_decision_t *decision);

// Make any other call between these two, and read the clock between them too. Locking may wait for flash.
txg_t *txg_port_lock(void);
void txg_port_unlock(void);

// txg_flash_self_test and txg_flash_ecc_fault, on the port's partition.
bool txg_port_self_test(txg_flash_test_t *result);
bool txg_port_ecc_fault(void);

#ifdef __cplusplus
}
#endif

#endif
