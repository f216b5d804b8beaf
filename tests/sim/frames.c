// Two saturated radios that take turns behind the exported guard. Prints each frame that they send.
#include <stdio.h>
#include <stdlib.h>

#include "txguard_device.h"

int main(int count, char **arguments) {
    static txg_device_t memory;
    txg_t *guard = txg_device_init(&memory);
    const int64_t end_us = count > 1 ? atoll(arguments[1]) : 0;
    const unsigned modes[] = {TXG_MODE_WIFI, TXG_MODE_LORA};
    const uint32_t frames_us[] = {20000, 3000000};
    int64_t wake_us[] = {0, 0};
    unsigned last = 1;

    txg_take_turns(guard, true);
    for (;;) {
        // Of two radios that wake together, the one that went to sleep first asks first.
        const unsigned radio = wake_us[0] == wake_us[1] ? 1 - last : wake_us[1] < wake_us[0];
        const int64_t now_us = wake_us[radio];
        txg_decision_t decision;
        if (now_us >= end_us) {
            return 0;
        }
        if (txg_request(guard, now_us, modes[radio], frames_us[radio], TXG_FULL_POWER, TXG_NO_POWER, &decision)) {
            printf("%lld %u %d\n", (long long)now_us, radio, decision.power_cdbm);
            wake_us[radio] = now_us + frames_us[radio];
        } else if (decision.verdict == TXG_DEFER) {
            wake_us[radio] = decision.retry_at_us;
        } else {
            return 1;
        }
        last = radio;
    }
}
