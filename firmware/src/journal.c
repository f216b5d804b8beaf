// When to write a promise, and how large a lease it holds. The kernel makes sure that it is true.
//
// Both banks bound what may be spent, and a boot believes the tighter. So each write renews the tighter bank,
// which becomes the looser. That one always has room for any request, so one write is enough for it.

#define BOOT_CREDITS 2
#define FLUSH_CREDITS 2            // one for a flush, and one in case the device goes on after it
#define RETRY_US INT32_C(1000000)  // the least that a caller is told to wait for a store that has failed

enum lease { LEASE_ALL, LEASE_STRIDE, LEASE_IN_HAND, LEASE_NONE };

// Take up the notes of the newest record.
static enum txg_found resume_journal(txg_t *txg, const txg_bank_t banks[2]) {
    txg_journal_t *journal = &txg->journal;
    unsigned newest = banks[1].format && (!banks[0].format || banks[1].sequence > banks[0].sequence);
    const txg_bank_t *found = &banks[newest], *other = &banks[1 - newest];
    bool is_blank = found->is_blank && other->is_blank;
    bool is_lost = !other->format && !(found->sequence == 1 && other->is_blank);
    journal->sequence = found->format ? found->sequence : 0;
    if (found->format) {
        bool are_new = found->format == TXG_FORMAT && other->format == TXG_FORMAT;
        journal->bank = (uint8_t)(are_new ? (unsigned)(found->note >> 16 & 1) : 1 - newest);
    }
    if (txg->tables->is_strict && !is_blank && found->format != 1) {
        int64_t credits = !found->format ? 0 : (found->format == 2 ? found->note >> 32 : found->note) & 0xFFFF;
        journal->credits = (uint16_t)txg_min(txg_max(credits - is_lost, 0) + BOOT_CREDITS, journal->credits);
    }
    EACH_LEDGER(ledger) {
        const txg_limit_t *limit = ledger->limit;
        const txg_promise_t *promise = &ledger->kernel->promise[newest];
        ledger->phase = found->format ? promise->phase : 0;
        if ((found->format == TXG_FORMAT && !found->is_other) || (is_blank && !txg->gate.tables->boot_spent)) {
            int64_t unseen = held_in_all(ledger) - cost_of_level(limit, is_blank ? 0 : promise->note);
            ledger->phantom = txg_min(txg_divide(txg_max(unseen, 0), limit->slots - 1), trickle(limit, limit->rate, 1));
        }
    }
    if (!found->format) return is_blank ? TXG_FIRST_POWER_ON : TXG_DAMAGED;
    return found->is_other ? TXG_OTHER_BUDGETS : is_lost ? TXG_ONE_BANK_LOST : TXG_RESUMED;
}

// After a turn or a write. Where a promise is the device's own curve, it holds nothing back.
static void measure_ahead(const txg_t *txg, txg_ledger_t *ledger) {
    const txg_limit_t *limit = ledger->limit;
    const txg_promise_t *promise = &ledger->kernel->promise[1 - txg->journal.bank];
    bool is_known = ledger->kernel->is_known[1 - txg->journal.bank];
    ledger->ahead = is_known ? TXG_NEVER : 0;
    for (int32_t age = 0; is_known && age < (int32_t)limit->slots; age++) {
        uint32_t bin = bin_of(limit, promise->phase, age);
        if (promise->level[bin] >= limit->top[bin]) continue;
        int64_t room = cost_of_level(limit, promise->level[bin]) - needed(ledger->kernel, age);
        ledger->ahead = txg_min(ledger->ahead, room);
    }
}

static void earn(txg_t *txg) {
    txg_journal_t *journal = &txg->journal;
    const txg_tables_t *tables = txg->tables;
    if (txg->gate.now_us >= journal->credit_at_us) {
        int64_t earned = txg_divide(txg->gate.now_us - journal->credit_at_us, tables->credit_us) + 1;
        journal->credits = (uint16_t)txg_min(journal->credits + earned, tables->most_credits);
        journal->credit_at_us += earned * tables->credit_us;
    }
    if (journal->credits == tables->most_credits) journal->credit_at_us = txg->gate.now_us + tables->credit_us;
}

// Those beyond the ones that it would take to lease all in both banks.
static int spare_credits(const txg_t *txg) {
    EACH_LEDGER(ledger) {
        if (ledger->ahead != TXG_NEVER) return (int)txg->journal.credits - 2;
    }
    return (int)txg->journal.credits - 1;
}

// With leases of this cost, the credits in hand would last for a whole budget.
static int64_t base_lease(const txg_t *txg, const txg_ledger_t *ledger) {
    int32_t credits = txg->journal.credits ? txg->journal.credits : 1;
    return cost_of_level(ledger->limit, (TXG_FULL / credits >> ledger->table->pace) + 1);
}

// What may be spent before the next chance to write. After txg_decide, that is one call later.
static int64_t requests_of(const txg_t *txg, const txg_ledger_t *ledger) {
    return ledger->table->dearest * (txg->journal.is_serviced ? 2 : 1);
}

// What can be spent between two writes.
static int64_t stride_of(const txg_t *txg, const txg_ledger_t *ledger) {
    return base_lease(txg, ledger) + requests_of(txg, ledger);
}

// The room that txg_service keeps leased. What cannot be spent needs no lease.
static int64_t in_hand(const txg_t *txg, const txg_ledger_t *ledger) {
    if (!txg->journal.is_serviced) return 0;
    int64_t wanted = ledger->table->promised + ledger->table->dearest + (base_lease(txg, ledger) >> 1);
    return clamped(room_of(ledger), wanted);
}

static uint16_t lease_of(const txg_t *txg, const txg_ledger_t *ledger, enum lease kind) {
    const txg_budget_t *table = ledger->table;
    int64_t room = table->promised;
    if (kind == LEASE_ALL || (table->is_brief && kind != LEASE_NONE)) return TXG_FULL;
    if (kind == LEASE_IN_HAND) room = txg_max(room, in_hand(txg, ledger));
    if (kind == LEASE_STRIDE) {  // a stride more than the other bank has left, so that they run out in turn
        int64_t stride = stride_of(txg, ledger);
        room = table->keep + stride + clamped(ledger->ahead - unaged(ledger) - table->keep, stride);
    }
    return level_of(ledger, ledger->kernel->open + room);
}

// The bins move with the history, or each reset would round it younger. A sloping curve pins them.
static uint16_t phase_of(const txg_ledger_t *ledger) {
    const txg_limit_t *limit = ledger->limit;
    if (limit->top[0] != limit->top[TXG_BINS - 1]) return 0;
    int64_t slot = ledger->kernel->slot;
    uint32_t moved = (uint32_t)(slot - txg_divide(slot, limit->bin_slots) * limit->bin_slots);
    return (uint16_t)((ledger->phase + limit->bin_slots - moved) % limit->bin_slots);
}

// The level at this age that a boot would assume.
static uint16_t stored_at(const txg_ledger_t *ledger, int32_t age) {
    const txg_promise_t *first = &ledger->kernel->promise[0], *second = first + 1;
    return (uint16_t)txg_min(first->level[bin_of(ledger->limit, first->phase, age)],
                             second->level[bin_of(ledger->limit, second->phase, age)]);
}

static uint16_t stored_in_all(const txg_ledger_t *ledger) {
    return stored_at(ledger, (int32_t)ledger->limit->slots - 1);
}

// How far a record may lie above what is held before it counts as stale.
static int64_t slack_of(const txg_t *txg, const txg_ledger_t *ledger) {
    return 3 * stride_of(txg, ledger) + ledger->table->keep;
}

// Whether a reset would find the claims paused.
static bool is_suspended(const txg_ledger_t *ledger) {
    const txg_promise_t *promise = ledger->kernel->promise;
    return stored_in_all(ledger) > ledger->limit->top[TXG_BINS - 1] || (promise[0].quiet_us && promise[1].quiet_us);
}

static bool is_stale(const txg_t *txg, const txg_ledger_t *ledger) {
    const txg_limit_t *limit = ledger->limit;
    if (is_suspended(ledger)) return slots_us(ledger, ledger->kernel->slot) > txg->journal.written_us;
    int64_t need = 0, slack = slack_of(txg, ledger) + unaged(ledger);
    uint32_t phase = phase_of(ledger);
    for (uint32_t bin = 0; bin < TXG_BINS && !ledger->table->is_brief; bin++) {
        int32_t age = (int32_t)txg_min((bin + 1) * limit->bin_slots - phase, limit->slots) - 1;
        need = txg_max(need, needed(ledger->kernel, age));
        if (cost_of_level(limit, stored_at(ledger, age)) > need + slack) return true;
    }
    return false;
}

// The first of a boot come early. The longer a record has stayed true, the later the next comes.
static void plan_review(txg_t *txg) {
    txg_journal_t *journal = &txg->journal;
    int64_t now_us = txg->gate.now_us;
    journal->review_at_us = TXG_NEVER;
    journal->is_idle = true;
    EACH_LEDGER(ledger) {
        const txg_limit_t *limit = ledger->limit;
        if (!ledger->kernel->is_known[0] || !ledger->kernel->is_known[1]) continue;
        bool is_large = cost_of_level(limit, stored_in_all(ledger)) > slack_of(txg, ledger);
        if ((!is_large || ledger->table->is_brief) && !is_suspended(ledger)) continue;
        int64_t gap_us = txg_divide(slots_us(ledger, limit->slots), txg_max(journal->credits, 1));
        gap_us = txg_min(gap_us, now_us - journal->boot_us);
        gap_us = txg_max(txg_max(gap_us, txg_min(now_us - journal->written_us, TXG_MAX_US) >> 1), limit->slot_us);
        journal->review_at_us = txg_min(journal->review_at_us, slots_us(ledger, txg_divide(now_us + gap_us, limit->slot_us)));
    }
}

// Replace the tighter bank's record. If the new leases loosen it, the other is the next.
static bool write_promises(txg_t *txg, enum lease kind) {
    txg_journal_t *journal = &txg->journal;
    const txg_tables_t *tables = txg->tables;
    int64_t now_us = txg->gate.now_us;
    if (!journal->may_write || !journal->credits || (tables->is_strict && now_us < journal->retry_at_us)) return false;
    txg_wish_t *wish = txg->wishes;
    EACH_LEDGER(ledger) {
        uint16_t lease = lease_of(txg, ledger, kind);
        uint16_t note = (uint16_t)txg_min((int32_t)level_of(ledger, used_of(ledger)) + lease, TXG_FULL);
        *wish++ = (txg_wish_t){.lease = lease, .phase = phase_of(ledger), .note = note};
    }
    journal->may_write = journal->is_flushed = false;
    journal->credits--;
    uint8_t next_bank = journal->bank ^ (kind <= LEASE_STRIDE);
    int32_t note = (int32_t)next_bank << 16 | journal->credits;
    bool is_written = txg_gate_write(&txg->gate, journal->bank, txg->wishes, journal->sequence + 1, note);
    if (is_written) {
        journal->bank = next_bank;
        journal->sequence++;
        journal->written_us = now_us;
        journal->failing_us = TXG_NEVER;
        journal->retry_at_us = 0;
        plan_review(txg);
    } else {
        if (!tables->is_strict) journal->credits++;
        journal->failing_us = txg_min(journal->failing_us, now_us);
        journal->retry_at_us = now_us + txg_min(now_us - journal->failing_us, tables->credit_us);
    }
    EACH_LEDGER(ledger) {
        measure_ahead(txg, ledger);
        recover(txg, ledger);
    }
    return is_written;
}

// Give the tighter bank new leases. The last credits lease all, so no request waits for the next.
static bool renew(txg_t *txg) {
    earn(txg);
    return write_promises(txg, spare_credits(txg) <= FLUSH_CREDITS ? LEASE_ALL : LEASE_STRIDE);
}

static bool is_overdrawn(const txg_t *txg) {
    EACH_LEDGER(ledger) {
        if (txg_min(ledger->kernel->allowed[0], ledger->kernel->allowed[1]) < ledger->kernel->open) return true;
    }
    return false;
}

// Airtime with no grant survives a reset only once both banks cover it.
static void store_overdraft(txg_t *txg) {
    for (int writes = 0; writes < 2 && is_overdrawn(txg); writes++) {
        txg->journal.may_write = true;
        renew(txg);
    }
}

static bool runs_low(const txg_t *txg) {
    unsigned tight = txg->journal.bank;
    EACH_LEDGER(ledger) {
        const txg_kernel_t *kernel = ledger->kernel;
        int64_t request = ledger->table->promised + requests_of(txg, ledger);
        if (!kernel->is_known[0] || !kernel->is_known[1]) return true;
        if (kernel->allowed[tight] - kernel->open < in_hand(txg, ledger)) return true;
        if (kernel->allowed[1 - tight] - kernel->open < txg_min(request, room_of(ledger))) return true;
        if (ledger->ahead - unaged(ledger) < request) return true;
    }
    return false;
}

// Store the time if that is worth a credit. Soon after a boot it is, or a boot loop would never gain.
static void review(txg_t *txg) {
    txg_journal_t *journal = &txg->journal;
    earn(txg);
    int spare = spare_credits(txg);
    bool is_rich = journal->credits > txg->tables->most_credits / 2;
    EACH_LEDGER(ledger) {
        bool is_early = txg->gate.now_us - journal->boot_us < slots_us(ledger, ledger->limit->slots);
        bool may_spend = spare > FLUSH_CREDITS && (is_rich || !used_of(ledger));
        if ((may_spend || (is_early && spare > 0)) && is_stale(txg, ledger)) {
            write_promises(txg, journal->is_idle || spare <= FLUSH_CREDITS ? LEASE_IN_HAND : LEASE_STRIDE);
            return;
        }
    }
    plan_review(txg);
}

// Write ahead of need, or where that would leave a reset less to forfeit.
static void keep_up(txg_t *txg) {
    if (!txg->gate.store || !txg->journal.may_write || txg->gate.now_us < txg->journal.retry_at_us) return;
    if (runs_low(txg)) {
        renew(txg);
    } else if (txg->gate.now_us >= txg->journal.review_at_us) {
        review(txg);
    }
}

// When a write that could not be made now is worth another try.
static int64_t store_ready_at_us(const txg_journal_t *journal, int64_t soonest_us) {
    int64_t at_us = journal->failing_us == TXG_NEVER ? soonest_us : txg_max(journal->retry_at_us, soonest_us + RETRY_US);
    return journal->credits ? at_us : txg_max(at_us, journal->credit_at_us);
}

// Returns when there may next be something to write.
static int64_t service_journal(txg_t *txg) {
    txg_journal_t *journal = &txg->journal;
    journal->is_serviced = true;
    keep_up(txg);
    int64_t soonest_us = txg->gate.now_us + 1;
    if (runs_low(txg)) return store_ready_at_us(journal, soonest_us);
    return txg_max(txg_max(journal->review_at_us, journal->retry_at_us), soonest_us);
}

// Store the time and give the leases back.
static bool flush_journal(txg_t *txg) {
    txg_journal_t *journal = &txg->journal;
    if (journal->is_flushed && journal->written_us == txg->gate.now_us) return true;
    earn(txg);
    if (!txg->tables->is_strict) {
        journal->credits = (uint16_t)txg_min(journal->credits + BOOT_CREDITS, txg->tables->most_credits);
    }
    journal->is_flushed = spare_credits(txg) > 0 && write_promises(txg, LEASE_NONE);
    return journal->is_flushed;
}
