// When a budget that has just been turned will have room again, if nothing more is granted.

// What is not yet in its ring ages from its latest end.
typedef struct {
    const txg_ledger_t *ledger;
    int64_t grains[TXG_HOLDS];  // of that, by hold
    int32_t lag;                // turns until that end
} forecast_t;

static void begin_forecast(const txg_t *txg, unsigned budget, forecast_t *forecast) {
    const txg_gate_t *gate = &txg->gate;
    const txg_ledger_t *ledger = forecast->ledger = &txg->ledgers[budget];
    int64_t *costs = forecast->grains;
    forecast->lag = 0;
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) costs[hold] = ledger->kernel->fresh[hold];
    EACH_RADIO(radio) {
        const txg_grant_t *grant = &gate->grants[radio];
        int64_t cost = shares_of(gate, radio)[budget].cost;
        if (!cost) continue;
        costs[mode_of(gate, grant->mode)->tariffs[budget].hold] += cost;
        int64_t lag = txg_divide(grant->end_us, ledger->limit->slot_us) - ledger->kernel->slot;
        forecast->lag = (int32_t)txg_max(forecast->lag, lag);
    }
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) {
        if (costs[hold]) forecast->grains[hold] = covering(costs[hold], ledger->limit->grain) + 1;
    }
}

// The most that is of this age or younger now, as the kernel will count it after these turns.
static int64_t held_after(const forecast_t *forecast, int32_t age, int32_t turns) {
    const txg_limit_t *limit = forecast->ledger->limit;
    int64_t grains = age >= 0 ? forecast->ledger->kernel->held[age] : 0;
    for (unsigned hold = 0; hold < TXG_HOLDS; hold++) {
        if (turns <= forecast->lag || (int32_t)limit->skip[hold] - forecast->lag <= age) {
            grains += forecast->grains[hold];
        }
    }
    return grains * limit->grain;
}

static int64_t top_at(const txg_limit_t *limit, int32_t age) {
    if (age <= 0) return cost_of_level(limit, limit->top[0]);
    return cost_of_level(limit, limit->top[bin_of(limit, 0, age)]) + trickle(limit, limit->rate, age - 1);
}

// The start of the first slot whose turn leaves this much room, which the device's curve allows.
static int64_t room_at_us(const txg_t *txg, unsigned budget, int64_t room) {
    forecast_t forecast;
    begin_forecast(txg, budget, &forecast);
    const txg_limit_t *limit = forecast.ledger->limit;
    int32_t turns = 1, age = -forecast.lag;
    while (age + turns < (int32_t)limit->slots) {
        if (held_after(&forecast, age, turns) + room > top_at(limit, age + turns)) {
            turns++;
        } else {
            age++;
        }
    }
    return slots_us(forecast.ledger, forecast.ledger->kernel->slot + turns);
}

// The start of the first slot in which less than `used`, which is positive, is in use.
static int64_t below_at_us(const txg_t *txg, unsigned budget, int64_t used) {
    forecast_t forecast;
    begin_forecast(txg, budget, &forecast);
    const txg_ledger_t *ledger = forecast.ledger;
    int32_t turns = 1, oldest = (int32_t)ledger->limit->slots - 1;
    while (held_after(&forecast, oldest - turns, turns) - phantom_after(ledger, turns) >= used) turns++;
    return slots_us(ledger, ledger->kernel->slot + turns);
}
