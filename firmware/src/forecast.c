// When a budget that has just been turned will have room again, if nothing more is granted. It counts in
// grains.

// What is not yet in its ring ages from its latest end.
typedef struct {
    const txg_ledger_t *ledger;
    int32_t unaged[TXG_HOLDS];
    int32_t lag;  // turns until that end
} forecast_t;

static void begin_forecast(const txg_t *txg, unsigned budget, forecast_t *forecast) {
    const txg_gate_t *gate = &txg->gate;
    const txg_ledger_t *ledger = forecast->ledger = &txg->ledgers[budget];
    forecast->lag = 0;
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) {
        int64_t cost = ledger->kernel->fresh[hold];
        EACH_RADIO(radio) {
            const txg_grant_t *grant = &gate->grants[radio];
            int64_t open = shares_of(gate, radio)[budget].cost;
            if (!open || mode_of(gate, grant->mode)->tariffs[budget].hold != hold) continue;
            cost += open;
            while (after_us(ledger, forecast->lag + 1) <= grant->end_us) forecast->lag++;
        }
        // The kernel may round it up twice, as it is closed in parts.
        forecast->unaged[hold] = cost ? grains_of(ledger, cost) + 1 : 0;
    }
}

// The most that is of this age or younger now, as the kernel will count it after these turns.
static int32_t held_after(const forecast_t *forecast, int32_t age, int32_t turns) {
    const txg_ledger_t *ledger = forecast->ledger;
    int32_t held = age >= 0 ? ledger->kernel->held[age] : 0;
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) {
        if (!forecast->unaged[hold]) continue;
        if (turns <= forecast->lag || (int32_t)ledger->limit->skip[hold] - forecast->lag <= age) {
            held = lower(held + forecast->unaged[hold], MOST);
        }
    }
    return held;
}

// The start of the first slot whose turn leaves this cost as room, which the device's curve allows.
static int64_t room_at_us(const txg_t *txg, unsigned budget, int64_t room) {
    forecast_t forecast;
    begin_forecast(txg, budget, &forecast);
    const txg_ledger_t *ledger = forecast.ledger;
    int32_t grains = grains_of(ledger, room), turns = 1, age = -forecast.lag;
    for (int32_t then = age + turns; then <= ledger->last_age; then++) {
        int32_t top = ledger->limit->top[bin_of(ledger->limit, 0, higher(then, 0))] * TXG_GRAINS;
        if (held_after(&forecast, age, turns) + grains >
            top + ledger->table->slot_grains * higher(then - 1, 0)) {
            turns++;
        } else {
            age++;
        }
    }
    return after_us(ledger, turns);
}

// The start of the first slot in which fewer grains than `used`, which is positive, are in use.
static int64_t below_at_us(const txg_t *txg, unsigned budget, int32_t used) {
    forecast_t forecast;
    begin_forecast(txg, budget, &forecast);
    const txg_ledger_t *ledger = forecast.ledger;
    int32_t turns = 1;
    while (held_after(&forecast, ledger->last_age - turns, turns) - unseen_after(ledger, turns) >= used) {
        turns++;
    }
    return after_us(ledger, turns);
}
