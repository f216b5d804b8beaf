// When to write a promise, and how large a lease it holds. The kernel makes sure that it is true.
//
// Both banks bound what may be spent, and a boot believes the tighter. So each write renews the tighter bank,
// which becomes the looser. That one always has room for any request, so one write is enough for it.
// Amounts are levels.

#define BOOT_CREDITS 2
#define GATHERED 32                // this part of a budget
#define FLUSH_CREDITS 2            // one for a flush, and one in case the device goes on after it
#define FIRST_WAIT_US 1000         // before a third try of a write that fails. Later waits double
#define RETRY_US INT32_C(1000000)  // the least that a caller is told to wait for a store that has failed

// What a write leases. The first two make its bank the looser.
enum lease { LEASE_ALL, LEASE_STRIDE, LEASE_IN_HAND, LEASE_NOTHING };

// About the level that a promise needs at this age, for what the ring holds. It may be negative.
static int32_t need_at(const txg_ledger_t *ledger, int32_t age) {
    int32_t grains = ledger->kernel->held[age] - ledger->table->slot_grains * higher(age - 1, 0);
    return (grains > 0 ? grains + TXG_GRAINS - 1 : grains) / TXG_GRAINS;
}

// The level at this age that a boot would assume.
static int32_t stored_at(const txg_ledger_t *ledger, int32_t age) {
    int32_t level = TXG_MAX_LEVEL;
    for (unsigned bank = 0; bank < 2; bank++) {
        const txg_promise_t *promise = &ledger->kernel->promise[bank];
        if (ledger->kernel->is_known[bank]) {
            level = lower(level, promise->level[bin_of(ledger->limit, promise->phase, age)]);
        }
    }
    return level;
}

// Whether a reset would find the claims paused.
static bool is_suspended(const txg_ledger_t *ledger) {
    const txg_kernel_t *kernel = ledger->kernel;
    bool is_quiet = kernel->is_known[0] && kernel->is_known[1] && kernel->promise[0].quiet_us &&
                    kernel->promise[1].quiet_us;
    return is_quiet || stored_at(ledger, ledger->last_age) > ledger->limit->top[TXG_BINS - 1];
}

// With leases of this size, the credits in hand would last for a whole budget.
// A boot that found much in use may be one of many, so it forfeits less while it has credits to spare.
static int32_t base_lease(const txg_t *txg, const txg_ledger_t *ledger) {
    bool is_wary = ledger->is_carried && txg->journal.credits > txg->tables->most_credits / 2;
    return (TXG_FULL / higher(txg->journal.credits, 1) >> (ledger->table->pace + (is_wary ? 2 : 0))) + 1;
}

// What may be spent before the next chance to write. After txg_decide, that is one call later.
static int32_t requests_of(const txg_t *txg, const txg_ledger_t *ledger) {
    return ledger->table->dearest * (txg->journal.is_serviced ? 2 : 1);
}

// How far a record may lie above what is held before it counts as stale.
static int32_t slack_of(const txg_t *txg, const txg_ledger_t *ledger) {
    return 3 * (base_lease(txg, ledger) + requests_of(txg, ledger)) + level_for(ledger, ledger->table->keep);
}

// Take up the notes of the newest record.
static enum txg_found resume_journal(txg_t *txg, const txg_bank_t banks[2]) {
    txg_journal_t *journal = &txg->journal;
    unsigned newest = banks[1].format && (!banks[0].format || banks[1].sequence > banks[0].sequence);
    const txg_bank_t *found = &banks[newest], *other = &banks[1 - newest];
    bool is_blank = found->is_blank && other->is_blank;
    bool is_lost = !other->format && !(found->sequence == 1 && other->is_blank);
    uint32_t note = 0;
    if (found->format) {
        note = (uint32_t)(found->format == 2 ? found->note >> 32 : found->note);
        journal->sequence = found->sequence;
        journal->bank = found->format == TXG_FORMAT && other->format == TXG_FORMAT ? note >> 16 & 1 : !newest;
    }
    if (txg->tables->is_strict && !is_blank && found->format != 1) {
        journal->credits =
            lower(higher((int32_t)(note & 0xFFFF) - is_lost, 0) + BOOT_CREDITS, journal->credits);
    }
    bool has_notes = found->format == TXG_FORMAT && !found->is_other;
    EACH_LEDGER(ledger) {
        const txg_promise_t *promise = &ledger->kernel->promise[newest];
        // The kernel assumes that the claims were used in full. Tables follow what the record saw in use.
        if (has_notes || (is_blank && !txg->gate.tables->boot_spent)) {
            int32_t unseen = used_of(ledger) - (has_notes ? promise->note * TXG_GRAINS : 0);
            ledger->unseen = lower(higher(unseen, 0), ledger->table->slot_grains * ledger->last_age);
        }
        if (found->format) ledger->phase = promise->phase;
        ledger->is_carried = level_of(used_of(ledger)) > slack_of(txg, ledger);
    }
    if (!found->format) return is_blank ? TXG_FIRST_POWER_ON : TXG_DAMAGED;
    return found->is_other ? TXG_OTHER_BUDGETS : is_lost ? TXG_ONE_BANK_LOST : TXG_RESUMED;
}

// After these turns, or a write.
static void follow_ledger(const txg_t *txg, txg_ledger_t *ledger, int32_t turns) {
    const txg_limit_t *limit = ledger->limit;
    const txg_promise_t *promise = &ledger->kernel->promise[!txg->journal.bank];
    int32_t bin_slots = (int32_t)limit->bin_slots;
    ledger->boot_age = lower(ledger->boot_age + turns, MOST);
    ledger->record_age = lower(ledger->record_age + turns, MOST - 1);
    // The bins move with the history, or each reset would round it younger. A sloping curve pins them.
    bool is_flat = limit->top[0] == limit->top[TXG_BINS - 1];
    ledger->phase = is_flat ? (ledger->phase + bin_slots - turns % bin_slots) % bin_slots : 0;
    ledger->ahead = 0;
    if (!ledger->kernel->is_known[!txg->journal.bank]) return;
    ledger->ahead = MOST;
    for (int32_t age = 0; age <= ledger->last_age; age++) {
        uint32_t bin = bin_of(limit, promise->phase, age);
        if (promise->level[bin] >= limit->top[bin]) continue;  // the device's own curve holds nothing back
        ledger->ahead = lower(ledger->ahead, promise->level[bin] - need_at(ledger, age));
    }
}

static void earn(txg_t *txg) {
    txg_journal_t *journal = &txg->journal;
    for (; journal->credits < txg->tables->most_credits; journal->credits++) {
        if (txg->gate.now_us < journal->credit_at_us) return;
        journal->credit_at_us += txg->tables->credit_us;
    }
    journal->credit_at_us = txg->gate.now_us + txg->tables->credit_us;
}

// Those beyond the ones that it would take to lease all in both banks.
static int32_t spare_credits(txg_t *txg) {
    earn(txg);
    EACH_LEDGER(ledger) {
        if (ledger->ahead != MOST) return txg->journal.credits - 2;
    }
    return txg->journal.credits - 1;
}

// What txg_service keeps leased. What cannot be spent needs no lease.
static int32_t in_hand(const txg_t *txg, const txg_ledger_t *ledger) {
    if (!txg->journal.is_serviced) return 0;
    int32_t wanted = (int32_t)ledger->limit->least + ledger->table->dearest + base_lease(txg, ledger) / 2;
    return lower(wanted, level_for(ledger, room_of(ledger)));
}

// Once credits are short, small overdrafts are gathered, so that some are left for a large one.
static bool is_overdrawn(const txg_t *txg, const txg_ledger_t *ledger) {
    const txg_kernel_t *kernel = ledger->kernel;
    int32_t debt = level_for(ledger, kernel->open - txg_min(kernel->allowed[0], kernel->allowed[1]));
    return debt > (txg->journal.credits > txg->tables->most_credits / 4 ? 0 : TXG_FULL / GATHERED);
}

static bool runs_low(const txg_t *txg, const txg_ledger_t *ledger) {
    const txg_kernel_t *kernel = ledger->kernel;
    unsigned bank = txg->journal.bank;
    int32_t wanted = (int32_t)ledger->limit->least + requests_of(txg, ledger);
    int32_t room = level_for(ledger, room_of(ledger));
    return !kernel->is_known[bank] || is_overdrawn(txg, ledger) || (room && is_suspended(ledger)) ||
           level_for(ledger, kernel->allowed[bank] - kernel->open) < in_hand(txg, ledger) ||
           level_for(ledger, kernel->allowed[!bank] - kernel->open) < lower(wanted, room) ||
           ledger->ahead - level_of(unaged(ledger)) < wanted;
}

static int32_t lease_of(const txg_t *txg, const txg_ledger_t *ledger, enum lease kind) {
    if (kind == LEASE_ALL || (ledger->table->is_brief && kind != LEASE_NOTHING)) return TXG_FULL;
    int32_t lease = higher((int32_t)ledger->limit->least, kind == LEASE_IN_HAND ? in_hand(txg, ledger) : 0);
    if (kind == LEASE_STRIDE) {  // a stride more than the other bank has left, so that they run out in turn
        int32_t stride = base_lease(txg, ledger) + requests_of(txg, ledger),
                keep = level_for(ledger, ledger->table->keep);
        lease = keep + stride + lower(higher(ledger->ahead - level_of(unaged(ledger)) - keep, 0), stride);
    }
    return lower(lease + level_for(ledger, ledger->kernel->open), TXG_FULL);
}

static bool is_stale(const txg_t *txg, const txg_ledger_t *ledger) {
    int32_t bin_slots = (int32_t)ledger->limit->bin_slots, need = 0;
    int32_t slack = slack_of(txg, ledger) + level_of(unaged(ledger));
    for (int32_t age = bin_slots - 1 - ledger->phase; age <= ledger->last_age; age += bin_slots) {
        need = higher(need, need_at(ledger, age));
        if (stored_at(ledger, age) > need + slack) return true;
    }
    return is_suspended(ledger);
}

// The first of a boot come early. The longer a record has stayed true, the later the next comes.
static void plan_review(txg_t *txg, txg_ledger_t *ledger) {
    int32_t gap = lower((ledger->last_age + 1) / higher(txg->journal.credits, 1), ledger->boot_age);
    gap = higher(higher(gap, ledger->record_age / 2), 1);
    bool is_large = stored_at(ledger, ledger->last_age) > slack_of(txg, ledger) || is_suspended(ledger);
    ledger->review_age = is_large && !ledger->table->is_brief ? lower(ledger->record_age + gap, MOST) : MOST;
    txg->journal.has_granted = false;
}

// Replace the tighter bank's record.
static bool write_promises(txg_t *txg, enum lease kind) {
    txg_journal_t *journal = &txg->journal;
    bool is_strict = txg->tables->is_strict;
    if (!journal->may_write || !journal->credits || (is_strict && txg->gate.now_us < journal->retry_at_us)) {
        return false;
    }
    txg_wish_t *wish = txg->wishes;
    EACH_LEDGER(ledger) {
        int32_t lease = lease_of(txg, ledger, kind),
                note = lower(level_of(used_of(ledger)) + lease, TXG_FULL);
        *wish++ =
            (txg_wish_t){.lease = (uint16_t)lease, .phase = (uint16_t)ledger->phase, .note = (uint16_t)note};
    }
    journal->may_write = false;
    journal->credits--;
    bool next_bank = journal->bank != (kind <= LEASE_STRIDE);
    int32_t note = (int32_t)next_bank << 16 | journal->credits;
    bool is_written = txg_gate_write(&txg->gate, journal->bank, txg->wishes, journal->sequence + 1, note);
    if (is_written) {
        journal->bank = next_bank;
        journal->sequence++;
        journal->wait_us = journal->retry_at_us = 0;
    } else {
        journal->credits += !is_strict;
        journal->retry_at_us = txg->gate.now_us + journal->wait_us;
        journal->wait_us = txg_min(2 * journal->wait_us + FIRST_WAIT_US, txg->tables->credit_us);
    }
    EACH_LEDGER(ledger) {
        if (is_written) {
            ledger->record_age = 0;
            plan_review(txg, ledger);
        }
        follow_ledger(txg, ledger, 0);
        recover(txg, ledger);
    }
    return is_written;
}

// Give the tighter bank new leases. The last credits lease all, so no request waits for the next.
static bool renew(txg_t *txg) {
    return write_promises(txg, spare_credits(txg) <= FLUSH_CREDITS ? LEASE_ALL : LEASE_STRIDE);
}

// Airtime with no grant survives a reset only once both banks cover it.
static void store_overdraft(txg_t *txg) {
    for (int writes = 0; writes < 2; writes++) {
        EACH_LEDGER(ledger) {
            if (!is_overdrawn(txg, ledger)) continue;
            txg->journal.may_write = true;
            renew(txg);
            break;
        }
    }
}

// Store the time if that is worth a credit. Soon after a boot it is, or a boot loop never gains.
static void review(txg_t *txg, txg_ledger_t *ledger) {
    int32_t spare = spare_credits(txg);
    bool is_rich = txg->journal.credits > txg->tables->most_credits / 2 || !used_of(ledger);
    bool is_early = ledger->is_carried && ledger->boot_age <= ledger->last_age && spare > 0;
    bool may_write = ledger->record_age > 0 && !ledger->table->is_brief;
    if (may_write && (is_early || (is_rich && spare > FLUSH_CREDITS && is_stale(txg, ledger)))) {
        write_promises(txg, txg->journal.has_granted && spare > FLUSH_CREDITS ? LEASE_STRIDE : LEASE_IN_HAND);
    } else {
        plan_review(txg, ledger);
    }
}

// Write ahead of need, or where that would leave a reset less to forfeit.
static void keep_up(txg_t *txg) {
    EACH_LEDGER(ledger) {
        if (!txg->gate.store || !txg->journal.may_write || txg->gate.now_us < txg->journal.retry_at_us) {
            return;
        }
        if (runs_low(txg, ledger)) {
            renew(txg);
        } else if (ledger->record_age >= ledger->review_age) {
            review(txg, ledger);
        }
    }
}

// When a write that could not be made now is worth another try, which is `wait_us` from now at the soonest.
static int64_t store_ready_at_us(const txg_t *txg, int32_t wait_us) {
    const txg_journal_t *journal = &txg->journal;
    int64_t at_us = txg_max(journal->retry_at_us, txg->gate.now_us + (journal->wait_us ? RETRY_US : wait_us));
    return journal->credits ? at_us : txg_max(at_us, journal->credit_at_us);
}

// When there may next be something to write for this budget.
static int64_t store_due_us(const txg_t *txg, const txg_ledger_t *ledger) {
    int64_t review_us = after_us(ledger, runs_low(txg, ledger) ? 0 : ledger->review_age - ledger->record_age);
    return txg_max(review_us, store_ready_at_us(txg, 1));
}

// Store the time and give the leases back, unless a reset would forfeit nothing as it is.
static bool flush_journal(txg_t *txg) {
    EACH_LEDGER(ledger) {
        if (stored_at(ledger, ledger->last_age) <= (int32_t)ledger->limit->least) continue;
        if (!txg->tables->is_strict) {
            txg->journal.credits = lower(txg->journal.credits + BOOT_CREDITS, txg->tables->most_credits);
        }
        return spare_credits(txg) > 0 && write_promises(txg, LEASE_NOTHING);
    }
    return true;
}
