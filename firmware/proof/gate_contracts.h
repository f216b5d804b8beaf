// The gate's contracts, and the steps of their proofs, which gate.c names in its //@ comments.
//
// We watch one radio and one budget. Both are arbitrary, so what is proved of them holds for all.
// The gate sees a kernel only through its calls, so ghosts stand for the little that it knows of one.

/*@ ghost
  uint32_t R, B;  // the radio and the budget
  txg_kernel_t *K;
  const txg_limit_t *kernel_limit;
  int64_t kernel_now_us, kernel_open;
  int is_booting, has_store;
  unsigned offered_bank;                    // or 2 if no promise is on offer
  int64_t kept, kept_hold, kept_end_us;     // the last cost of a grant that it closed
  int64_t charged, charged_hold;            // the last that had no grant
*/

#define IF_WATCHED(ghost, value) (ghost == (kernel == K ? (value) : \old(ghost)))
#define IS_RUNNING (kernel == K ==> is_booting == 0)
#define KEPT kept, kept_hold, kept_end_us
#define CHARGED charged, charged_hold
#define STARTED kernel_limit, kernel_now_us, kernel_open, is_booting, has_store, offered_bank

/*@ requires \valid(kernel) && OWED_start; assigns STARTED;
    ensures IF_WATCHED(kernel_limit, limit) && IF_WATCHED(kernel_now_us, 0) && IF_WATCHED(kernel_open, 0);
    ensures IF_WATCHED(is_booting, 1) && IF_WATCHED(has_store, is_stored) && IF_WATCHED(offered_bank, 2); */
void txg_kernel_start(txg_kernel_t *kernel, const txg_limit_t *limit, int32_t *held, bool is_stored);
/*@ requires kernel == K ==> is_booting != 0 && OWED_promise(kernel_limit); assigns \nothing; */
void txg_kernel_learn(txg_kernel_t *kernel, const txg_promise_t *promise);
/*@ requires kernel == K ==> is_booting != 0 && bank <= 1 && OWED_promise(kernel_limit); assigns \nothing; */
void txg_kernel_adopt(txg_kernel_t *kernel, unsigned bank, const txg_promise_t *promise, bool is_usable,
                      bool is_known);
/*@ requires kernel == K ==> OWED_pass(kernel_now_us); assigns kernel_now_us, is_booting;
    ensures IF_WATCHED(kernel_now_us, now_us) && IF_WATCHED(is_booting, 0); */
void txg_kernel_pass(txg_kernel_t *kernel, int64_t now_us);
/*@ requires IS_RUNNING && OWED_open; assigns kernel_open;
    ensures kernel == K ? GIVEN_open(kernel_open) : kernel_open == \old(kernel_open); */
bool txg_kernel_open(txg_kernel_t *kernel, int64_t cost);
/*@ requires IS_RUNNING && (kernel == K ==> OWED_close(kernel_now_us)); assigns kernel_open, KEPT, CHARGED;
    ensures kernel == K ? GIVEN_close(kernel_open) : kernel_open == \old(kernel_open);
    ensures kernel == K && opened > 0 && sent > 0 ? kept == sent && kept_hold == hold &&
      kept_end_us == ended_us :
      kept == \old(kept) && kept_hold == \old(kept_hold) && kept_end_us == \old(kept_end_us);
    ensures kernel == K && opened == 0 ? charged == sent && charged_hold == hold :
      charged == \old(charged) && charged_hold == \old(charged_hold); */
void txg_kernel_close(txg_kernel_t *kernel, int64_t opened, int64_t sent, unsigned hold, int64_t ended_us);
/*@ requires IS_RUNNING; assigns \nothing; */
void txg_kernel_turn(txg_kernel_t *kernel);
/*@ requires IS_RUNNING && (kernel == K ==> bank <= 1 && has_store != 0); assigns offered_bank, written_bank;
    ensures IF_WATCHED(offered_bank, bank) && written_bank == 2; */
void txg_kernel_offer(txg_kernel_t *kernel, unsigned bank, uint16_t lease, uint16_t phase, uint16_t note);
/*@ requires IS_RUNNING && (kernel == K ==> offered_bank == bank <= 1);
    requires IS_WRITTEN: written_bank == bank;
    assigns offered_bank;
    ensures IF_WATCHED(offered_bank, 2); */
void txg_kernel_commit(txg_kernel_t *kernel, unsigned bank);

#define MAX_BURST POWER(30)
#define MAX_SCALE (POWER(32) - 1)
#define MAX_LATER (MAX_NOW + POWER(42))

/*@
  axiomatic Layout { logic integer FirstCell(integer budget); }

  predicate Limits(txg_gate_tables_t *t) =
    \valid_read(t->limits + (0 .. t->budget_count - 1)) &&
    \forall integer b; 0 <= b < t->budget_count ==> Limit(t->limits + b);
  predicate Tariffs(txg_tariff_t *tariffs, integer budgets) =
    \valid_read(tariffs + (0 .. budgets - 1)) && \forall integer b;
    0 <= b < budgets ==> tariffs[b].hold < TXG_HOLDS;
  predicate Mode(txg_gate_tables_t *t, txg_mode_t *m) =
    \valid_read(m) && m->radio < t->radio_count && 0 <= m->least_drop && Tariffs(m->tariffs, t->budget_count);
  predicate Modes(txg_gate_tables_t *t) =
    \valid_read(t->states + (0 .. t->state_count - 1)) &&
    \forall integer s, m; 0 <= s < t->state_count && 0 <= m < t->mode_count ==> Mode(t, t->states[s] + m);
  predicate Factors(txg_gate_tables_t *t) =
    \valid_read(t) && \valid_read(t->factors + (0 .. t->deepest_drop / TXG_STEP_CDBM + 1)) &&
    \forall integer i, j; 0 <= i <= j <= t->deepest_drop / TXG_STEP_CDBM + 1 ==>
      t->factors[j] <= t->factors[i] <= TXG_ONE;

  // The tables and the memory, as the compiler must lay them out. None of this ever changes.
  predicate Built(txg_gate_tables_t *t, txg_kernel_t *kernels, txg_grant_t *grants, txg_share_t *shares) =
    \valid_read(t) && B < t->budget_count <= MAX_BUDGETS && R < t->radio_count <= 256 &&
    t->boot_state < t->state_count <= 256 && 1 <= t->mode_count <= 32767 && K == kernels + B &&
    \valid_read(t->timings + (0 .. t->radio_count - 1)) &&
    (\forall integer r; 0 <= r < t->radio_count ==> t->timings[r].gap_us <= TXG_MAX_US &&
      t->timings[r].max_burst_us <= MAX_BURST) &&
    \valid(kernels + (0 .. t->budget_count - 1)) && \valid(grants + (0 .. t->radio_count - 1)) &&
    \valid(shares + (0 .. Times(t->radio_count, t->budget_count) - 1)) &&
    \separated(grants + (0 .. t->radio_count - 1), shares + (0 .. Times(t->radio_count, t->budget_count) - 1))
      &&
    0 <= Times(R, t->budget_count) && Times(R, t->budget_count) + B < Times(t->radio_count, t->budget_count);

  predicate Grant(txg_grant_t *g, integer now_us, integer modes) =
    0 <= g->start_us <= now_us && g->start_us <= g->paid_until_us <= g->end_us <= g->start_us + MAX_BURST &&
    g->end_us <= g->free_us && 0 <= g->factor <= TXG_ONE && 0 <= g->mode < modes &&
      -65535 <= g->drop <= 65535;
  predicate Share(txg_share_t *s) = 0 <= s->cost <= TXG_MAX_COST && 0 <= s->scale <= MAX_SCALE;

  logic integer Price(integer is_airtime, integer scale, integer factor) =
    is_airtime != 0 ? scale : (Times(scale, factor) + TXG_ONE - 1) / TXG_ONE;
  logic integer Chord(txg_gate_tables_t *t, integer drop) =
    \let cdb = Min(Max(drop, 0), t->deepest_drop); \let step = cdb / TXG_STEP_CDBM;
    t->factors[step] - Times(cdb % TXG_STEP_CDBM, (t->factors[step] - t->factors[step + 1]) / TXG_STEP_CDBM);
*/

#define TABLES gate->tables
#define BUDGETS TABLES->budget_count
#define RADIOS TABLES->radio_count
#define SHARE_COUNT Times(RADIOS, BUDGETS)
#define ALL_GRANTS gate->grants[0 .. RADIOS - 1]
#define ALL_SHARES gate->shares[0 .. SHARE_COUNT - 1]
#define MODE(mode) (TABLES->states[gate->state] + (mode))

// The watched radio's grant, its share of the budget, its tariff in this state, and the cost of airtime.
#define G gate->grants[R]
#define S gate->shares[Times(R, BUDGETS) + B]
#define TARIFF(mode) MODE(mode)->tariffs[B]
#define COST(scale, factor, us) Times(Price(TABLES->limits[B].is_airtime, scale, factor), us)

#define IS_BUILT (\valid(gate) && Built(TABLES, gate->kernels, gate->grants, gate->shares) && \
    Limits(TABLES) && Modes(TABLES) && Factors(TABLES))
#define GRANTS_FIT (\forall integer r; 0 <= r < RADIOS ==> \
    Grant(gate->grants + r, gate->now_us, TABLES->mode_count))
#define SHARES_FIT (\forall integer i; 0 <= i < SHARE_COUNT ==> Share(gate->shares + i))
#define IS_TIMED (0 <= gate->state < TABLES->state_count && kernel_now_us == gate->now_us && \
    is_booting == 0 && \
    0 <= gate->now_us <= MAX_NOW && (gate->store != \null ==> has_store != 0) && \
    (gate->has_clock != 0 ? -POWER(61) <= gate->offset_us <= POWER(61) + TXG_MAX_US : \
      gate->now_us <= TXG_MAX_US && gate->offset_us == 0))
#define IS_OPEN_FIT (0 <= kernel_open <= TXG_MAX_COST)
#define RUNS requires IS_BUILT && IS_TIMED && IS_OPEN_FIT; requires GRANTS_FIT; requires SHARES_FIT
#define STILL_RUNS ensures IS_OPEN_FIT; ensures GRANTS_FIT; ensures SHARES_FIT

#define WAS(x) \at(x, Pre)
#define STAYS(x) ((x) == WAS(x))
#define SHARE_STAYS (STAYS(S.cost) && STAYS(S.scale))
#define KEPT_STAYS (STAYS(kept) && STAYS(kept_hold) && STAYS(kept_end_us))
#define TIMES_STAY (STAYS(G.start_us) && STAYS(G.end_us) && STAYS(G.paid_until_us))
#define GRANT_STAYS (TIMES_STAY && STAYS(G.factor) && STAYS(G.mode))
#define OTHERS_STAY ensures others: radio != R ==> SHARE_STAYS && GRANT_STAYS
#define BUDGET_LOOP(...) loop invariant budget <= BUDGETS; loop assigns budget, __VA_ARGS__; \
    loop variant BUDGETS - budget;

// The grant's share is closed: the kernel keeps `cost` of it, from the grant's end.
#define IS_KEPT(cost, end) \
    ((cost) > 0 ? kept == (cost) && kept_hold == WAS(TARIFF(G.mode).hold) && kept_end_us == (end) : \
      KEPT_STAYS)
#define IS_CLOSED(factor, us, end) (S.cost == 0 && STAYS(S.scale) && \
    kernel_open == Max(WAS(kernel_open - S.cost), 0) && \
    IS_KEPT(Min(WAS(S.cost), COST(WAS(S.scale), factor, us)), end))
#define IS_UNTOUCHED (SHARE_STAYS && STAYS(kernel_open) && KEPT_STAYS)

/*@ requires \valid(gate) && \valid_read(TABLES) && Modes(TABLES);
    requires 0 <= gate->state < TABLES->state_count && 0 <= mode < TABLES->mode_count;
    assigns \nothing; ensures \result == MODE(mode) && Mode(TABLES, \result); */
static const txg_mode_t *mode_of(const txg_gate_t *gate, int32_t mode);

/*@ requires IS_BUILT && radio < RADIOS; assigns \nothing;
    ensures \result == gate->shares + Times(radio, BUDGETS);
    ensures 0 <= Times(radio, BUDGETS) && Times(radio, BUDGETS) + BUDGETS <= SHARE_COUNT;
    ensures radio < R ==> Times(radio, BUDGETS) + BUDGETS <= Times(R, BUDGETS);
    ensures radio > R ==> Times(R, BUDGETS) + BUDGETS <= Times(radio, BUDGETS); */
static txg_share_t *shares_of(const txg_gate_t *gate, uint32_t radio);
#define STEP_shares_of ghost { product_within(radio, 256, gate->tables->budget_count, MAX_BUDGETS); \
    products_step(); }

// That the chord lies above the true curve is tested, and not proved.
/*@ requires Factors(tables); assigns \nothing; ensures \result <= TXG_ONE;
    ensures \result == Chord(tables, drop); */
uint32_t txg_gate_factor(const txg_gate_tables_t *tables, int32_t drop);
#define STEP_factor ghost product_within(past, TXG_STEP_CDBM - 1, slope, slope);

/*@ requires \valid_read(limit) && factor <= TXG_ONE; assigns \nothing;
    ensures \result == Price(limit->is_airtime, scale, factor); */
uint32_t txg_gate_price(const txg_limit_t *limit, uint32_t scale, uint32_t factor);
#define STEP_price ghost product_within(scale, MAX_SCALE, factor, TXG_ONE);

/*@ requires IS_BUILT && budget < BUDGETS && 0 <= scale <= MAX_SCALE && 0 <= factor <= TXG_ONE &&
    0 <= us <= INT32_MAX;
    assigns \nothing;
    ensures \result == Times(Price(TABLES->limits[budget].is_airtime, scale, factor), us) && 0 <= \result;
    ensures us <= MAX_BURST ==> \result <= POWER(62); ensures us == 0 ==> \result == 0; */
static int64_t cost_of(const txg_gate_t *gate, uint32_t budget, int64_t scale, int64_t factor, int64_t us);
#define STEP_cost_of ghost { product_within(price, MAX_SCALE, (uint32_t)us, INT32_MAX); \
    product_within(price, MAX_SCALE, us, MAX_BURST); product(price, 0); }

/*@ requires IS_BUILT && budget < BUDGETS && 0 <= scale <= MAX_SCALE && -65535 <= drop <= 65535 && 0 <= us;
    assigns \nothing; ensures 0 <= \result;
    ensures budget == B && 0 <= drop ==> \result == COST(scale, Chord(TABLES, drop), us); */
static int64_t cost_at(const txg_gate_t *gate, uint32_t budget, int64_t scale, int32_t drop, int32_t us);
#define LOOP_cost_at \
    loop invariant 0 <= cost && 0 <= doublings <= \at(doublings, LoopEntry); \
    loop invariant \at(doublings, LoopEntry) == 0 ==> cost == \at(cost, LoopEntry); \
    loop assigns cost, doublings; loop variant doublings;

#define HAS_CELLS (FirstCell(0) == 0 && \forall integer b; 0 <= b < BUDGETS ==> \
    \valid(gate->cells + FirstCell(b) + (0 .. TABLES->limits[b].slots - 1)) && \
      FirstCell(b + 1) == FirstCell(b) + TABLES->limits[b].slots)
#define HAS_RECORD \valid(&RECORD(gate->record, BUDGETS))
#define IS_BOOTING (is_booting != 0 && kernel_limit == TABLES->limits + B)
#define IS_STARTED (IS_BOOTING && kernel_now_us == kernel_open == 0 && (gate->store != \null ==> \
    has_store != 0))
/*@ requires IS_BUILT && HAS_CELLS; assigns STARTED; ensures IS_STARTED; */
static void start_kernels(txg_gate_t *gate);
#define LOOP_start_kernels \
    loop invariant held == gate->cells + FirstCell(budget) && (B < budget ==> IS_STARTED); \
    BUDGET_LOOP(held, STARTED)

/*@ requires IS_BUILT && HAS_RECORD && IS_STORE(gate->store) && IS_BOOTING && bank <= 1;
    assigns RECORD(gate->record, BUDGETS); */
static txg_bank_t take_up(txg_gate_t *gate, unsigned bank, txg_bank_t other);
#define LOOP_take_up loop invariant budget <= BUDGETS; loop assigns budget; loop variant BUDGETS - budget;

/*@ requires IS_BUILT && IS_BOOTING; assigns \nothing; */
static void assume_past(txg_gate_t *gate, bool is_spent);
#define LOOP_assume_past LOOP_take_up
#define LOOP_assume_past_bin BIN_LOOP(past.level[0 .. TXG_BINS - 1])

#define RESTS(r) (was_reset != 0 && TABLES->timings[r].gap_us > 0 ==> \
    gate->grants[r].rest_us == TABLES->timings[r].gap_us + TABLES->timings[r].max_burst_us)
/*@ requires IS_BUILT; assigns ALL_GRANTS, ALL_SHARES;
    ensures \forall integer r; 0 <= r < RADIOS ==> Grant(gate->grants + r, 0, TABLES->mode_count);
    ensures SHARES_FIT; ensures S.cost == 0 && G.end_us == 0 && RESTS(R); */
static void start_radios(txg_gate_t *gate, bool was_reset);
#define LOOP_start_radios \
    loop invariant radio <= RADIOS && (R < radio ==> G.end_us == 0 && RESTS(R)); \
    loop invariant \forall integer r; 0 <= r < radio ==> Grant(gate->grants + r, 0, TABLES->mode_count); \
    loop assigns radio, ALL_GRANTS; loop variant RADIOS - radio;
#define STEP_start_shares ghost product_within(tables->radio_count, 256, tables->budget_count, MAX_BUDGETS);
#define LOOP_start_shares \
    loop invariant i <= SHARE_COUNT; \
    loop invariant \forall integer j; 0 <= j < i ==> gate->shares[j].cost == gate->shares[j].scale == 0; \
    loop assigns i, ALL_SHARES; loop variant SHARE_COUNT - i;

/*@ requires IS_BUILT && kernel_now_us <= now_us <= MAX_NOW; assigns gate->now_us, kernel_now_us, is_booting;
    ensures gate->now_us == kernel_now_us == now_us && is_booting == 0; */
static void pass_time(txg_gate_t *gate, int64_t now_us);
#define LOOP_pass_time \
    loop invariant B < budget ? kernel_now_us == now_us && is_booting == 0 : STAYS(kernel_now_us); \
    BUDGET_LOOP(kernel_now_us, is_booting)

/*@ requires IS_BUILT && HAS_CELLS && HAS_RECORD && \valid(banks + (0 .. 1)) && (store == \null ||
    IS_STORE(store));
    assigns gate->store, gate->has_clock, gate->is_on_time, gate->state, gate->now_us, gate->offset_us,
      banks[0 .. 1],
      ALL_GRANTS, ALL_SHARES, RECORD(gate->record, BUDGETS), STARTED;
    ensures IS_TIMED && gate->store == store && gate->state == TABLES->boot_state &&
      gate->now_us <= Max(off_time_us, 0);
    STILL_RUNS; ensures kernel_open == S.cost == G.end_us == 0; */
void txg_gate_boot(txg_gate_t *gate, const txg_store_t *store, int64_t off_time_us, txg_bank_t banks[2]);

/*@ RUNS; assigns gate->has_clock, gate->is_on_time, gate->now_us, gate->offset_us, kernel_now_us, is_booting;
    ensures IS_TIMED; ensures GRANTS_FIT;
    ensures NEVER_AHEAD: \old(gate->has_clock) != 0 ==> STAYS(gate->offset_us);
    ensures NEVER_AHEAD: gate->is_on_time != 0 ?
      \old(gate->now_us) <= gate->now_us == clock_us + gate->offset_us : STAYS(gate->now_us);
    ensures NEVER_AHEAD: \old(gate->has_clock) == 0 ==> STAYS(gate->now_us); */
bool txg_gate_clock(txg_gate_t *gate, int64_t clock_us);

/*@ requires radio < RADIOS && gate->grants[radio].end_us <= gate->now_us && 0 <= factor <= TXG_ONE &&
    0 <= airtime_us <= MAX_BURST;
    RUNS; assigns ALL_SHARES, kernel_open, KEPT, CHARGED; ensures IS_OPEN_FIT; ensures SHARES_FIT;
    ensures radio == R ? IS_CLOSED(factor, airtime_us, WAS(G.end_us)) : SHARE_STAYS;
    ensures STAYS(charged) && STAYS(charged_hold); */
static void close_grant(txg_gate_t *gate, unsigned radio, int64_t factor, int64_t airtime_us);
#define LOOP_close_grant \
    loop invariant IS_OPEN_FIT && STAYS(charged) && STAYS(charged_hold); loop invariant SHARES_FIT; \
    loop invariant radio != R ? SHARE_STAYS : B < budget ? IS_CLOSED(factor, airtime_us, end_us) : \
      IS_UNTOUCHED; \
    BUDGET_LOOP(ALL_SHARES, kernel_open, KEPT, CHARGED)

#define IS_EXPIRED IS_CLOSED(WAS(G.factor), WAS(G.end_us - G.start_us), WAS(G.end_us))
/*@ RUNS; assigns ALL_SHARES, kernel_open, KEPT, CHARGED; ensures IS_OPEN_FIT; ensures SHARES_FIT;
    ensures radio != R ? SHARE_STAYS : WAS(G.end_us) <= gate->now_us ? IS_EXPIRED : IS_UNTOUCHED; */
void txg_gate_expire(txg_gate_t *gate, unsigned radio);

// What the rest of the grant costs more than it has paid for is opened, and added to its share.
#define IS_PAID(paid) (S.scale == Max(WAS(TARIFF(G.mode).scale), paid) && \
    kernel_open == WAS(kernel_open) + COST(S.scale - (paid), WAS(G.factor), WAS(G.end_us) - gate->now_us) && \
    S.cost == Min(WAS(S.cost) + kernel_open - WAS(kernel_open), TXG_MAX_COST) && \
      WAS(kernel_open) <= kernel_open)
#define IS_UNPAID (SHARE_STAYS && STAYS(kernel_open))
#define PAID (is_new != 0 ? 0 : WAS(S.scale))
/*@ requires radio < RADIOS && gate->now_us <= gate->grants[radio].end_us;
    RUNS; assigns ALL_SHARES, kernel_open; ensures IS_OPEN_FIT; ensures SHARES_FIT;
    ensures radio != R ? SHARE_STAYS : IS_PAID(PAID) || (\result == 0 && IS_UNPAID); */
static bool pay(txg_gate_t *gate, unsigned radio, bool is_new);
#define LOOP_pay \
    loop invariant IS_OPEN_FIT; loop invariant SHARES_FIT; \
    loop invariant paid: radio != R ? SHARE_STAYS : B < budget ? IS_PAID(PAID) : IS_UNPAID; \
    BUDGET_LOOP(ALL_SHARES, kernel_open)

// The last grant is closed in full, and the new one has opened all that it can cost.
// One that is refused lasts no time.
#define IS_REPLACED(is_granted) ( \
    IS_KEPT(Min(WAS(S.cost), COST(WAS(S.scale), WAS(G.factor), WAS(G.end_us - G.start_us))), WAS(G.end_us)) \
      && \
    kernel_open == Max(WAS(kernel_open - S.cost), 0) + S.cost && \
      WAS(G.end_us) <= gate->now_us == G.start_us && \
    G.mode == mode && G.factor == Chord(TABLES, drop) && G.paid_until_us == G.end_us && \
    ((is_granted) ? G.end_us == G.start_us + duration_us && \
      G.free_us == G.end_us + TABLES->timings[R].gap_us && \
      S.scale == TARIFF(mode).scale && S.cost == COST(S.scale, G.factor, duration_us) : \
        G.end_us == G.start_us && S.cost == 0))
/*@ requires radio < RADIOS && gate->grants[radio].end_us <= gate->now_us;
    requires 0 <= mode < TABLES->mode_count && duration_us <= MAX_BURST;
    RUNS; assigns ALL_GRANTS, ALL_SHARES, kernel_open, KEPT, CHARGED; STILL_RUNS; OTHERS_STAY;
    ensures replaced: radio == R ==> IS_REPLACED(\result != 0); */
static bool open_grant(txg_gate_t *gate, unsigned radio, int32_t mode, uint32_t duration_us, int16_t drop);
#define STEP_open_grant ghost times_zero();

#define IS_MINE (mode < TABLES->mode_count && MODE(mode)->radio == R)
/*@ RUNS; assigns ALL_GRANTS, ALL_SHARES, kernel_open, KEPT, CHARGED; STILL_RUNS;
    ensures others: !IS_MINE ==> SHARE_STAYS && GRANT_STAYS;
    ensures replaced: IS_MINE ==> IS_REPLACED(\result != TXG_NO_POWER) || (\result == TXG_NO_POWER &&
      IS_UNTOUCHED && GRANT_STAYS);
    ensures UNDER_THE_CAP: \result != TXG_NO_POWER ==>
      mode < TABLES->mode_count && \result == MODE(mode)->power_cdbm - drop && MODE(mode)->least_drop <= drop;
    ensures KEEPS_BURST_AND_GAP: \result != TXG_NO_POWER && IS_MINE ==> gate->is_on_time != 0 &&
      duration_us <= TABLES->timings[R].max_burst_us && WAS(G.free_us) <= gate->now_us &&
        WAS(G.rest_us) <= gate->now_us; */
int16_t txg_gate_grant(txg_gate_t *gate, unsigned mode, uint32_t duration_us, int16_t drop);

#define ONLY_PAID_UNTIL (STAYS(G.start_us) && STAYS(G.end_us) && STAYS(G.factor) && STAYS(G.mode))
/*@ RUNS; assigns gate->state, ALL_GRANTS; ensures IS_TIMED; ensures GRANTS_FIT; ensures ONLY_PAID_UNTIL;
    ensures \result != 0 ? gate->state == state &&
      G.paid_until_us == Min(WAS(G.paid_until_us), gate->now_us) :
      STAYS(gate->state) && STAYS(G.paid_until_us); */
bool txg_gate_set_state(txg_gate_t *gate, unsigned state);
#define LOOP_set_state \
    loop invariant radio <= RADIOS && ONLY_PAID_UNTIL; loop invariant GRANTS_FIT; \
    loop invariant G.paid_until_us == (R < radio ? Min(WAS(G.paid_until_us), gate->now_us) : \
      WAS(G.paid_until_us)); \
    loop assigns radio, ALL_GRANTS; loop variant RADIOS - radio;

/*@ RUNS; assigns ALL_GRANTS, ALL_SHARES, kernel_open; STILL_RUNS; OTHERS_STAY; ensures ONLY_PAID_UNTIL;
    ensures radio == R ==> (STAYS(G.paid_until_us) && IS_UNPAID) ||
      (WAS(G.paid_until_us) == gate->now_us < G.end_us && IS_PAID(WAS(S.scale)) &&
        gate->now_us <= G.paid_until_us);
    ensures radio == R ==> (\result != 0 <==> G.paid_until_us == G.end_us);
    ensures UNDER_THE_CAP: radio == R && !STAYS(G.paid_until_us) ==> MODE(G.mode)->least_drop <= G.drop; */
bool txg_gate_go_on(txg_gate_t *gate, unsigned radio);

#define IS_POWER (power_cdbm != TXG_FULL_POWER && power_cdbm != TXG_NO_POWER)
/*@ assigns \nothing; ensures \result != 0 <==> IS_POWER; */
static bool is_power(int16_t power_cdbm);

#define DEAREST WAS(Max(TARIFF(G.mode).scale, S.scale))
#define PAID_US WAS(G.paid_until_us - G.start_us)
#define LOWER(drop) Min(Chord(TABLES, drop), WAS(G.factor))
#define IS_EXCESS_CHARGED(drop, has_ended) (charged_hold == ((has_ended) ? WAS(TARIFF(G.mode).hold) : 0) && \
    (0 <= (drop) ==> \
    charged == COST(DEAREST, Chord(TABLES, drop), airtime_us) - COST(DEAREST, LOWER(drop), Min(airtime_us, \
      PAID_US))))
/*@ requires radio < RADIOS && -65535 <= drop <= 65535 && 0 <= airtime_us;
    RUNS; assigns kernel_open, KEPT, CHARGED; ensures STAYS(kernel_open) && KEPT_STAYS;
    ensures radio == R ==> IS_EXCESS_CHARGED(drop, has_ended != 0); */
static void overdraw(txg_gate_t *gate, unsigned radio, int32_t drop, int32_t airtime_us, bool has_ended);
#define LOOP_overdraw \
    loop invariant STAYS(kernel_open) && KEPT_STAYS; \
    loop invariant radio == R && B < budget ==> IS_EXCESS_CHARGED(drop, has_ended != 0); \
    BUDGET_LOOP(kernel_open, KEPT, CHARGED)

// A report of more airtime than has passed gives nothing back.
#define HAS_ENDED (gate->is_on_time != 0 && airtime_us <= gate->now_us - WAS(G.start_us))
#define IS_SETTLED(drop) (STAYS(G.start_us) && STAYS(G.mode) && \
    G.factor == Max(WAS(G.factor), Chord(TABLES, drop)) && \
    IS_EXCESS_CHARGED(drop, HAS_ENDED) && (HAS_ENDED ? \
      G.end_us == Min(WAS(G.end_us), gate->now_us) && \
        G.paid_until_us == Min(WAS(G.paid_until_us), gate->now_us) && \
      IS_CLOSED(LOWER(drop), Min(airtime_us, PAID_US), G.end_us) : TIMES_STAY && IS_UNTOUCHED))
#define KEEPS_GAP (STAYS(G.rest_us) && (airtime_us > 0 ==> \
    G.free_us >= Max(G.end_us, G.start_us + airtime_us) + TABLES->timings[R].gap_us))
/*@ requires radio < RADIOS && -65535 <= drop <= 65535 && 0 <= airtime_us;
    RUNS; assigns ALL_GRANTS, ALL_SHARES, kernel_open, KEPT, CHARGED; STILL_RUNS; OTHERS_STAY;
    ensures settled: radio == R ==> IS_SETTLED(drop); ensures gap: radio == R ==> KEEPS_GAP; */
static void settle_grant(txg_gate_t *gate, unsigned radio, int32_t drop, int32_t airtime_us);

#define REPORTED_DROP (!IS_POWER ? WAS(G.drop) : \
    WAS(MODE(G.mode)->power_cdbm) - power_cdbm)
/*@ RUNS; assigns ALL_GRANTS, ALL_SHARES, kernel_open, KEPT, CHARGED; STILL_RUNS; OTHERS_STAY;
    ensures settled: radio == R ==> (\result != 0 ? IS_SETTLED(REPORTED_DROP) && KEEPS_GAP : IS_UNTOUCHED &&
      GRANT_STAYS);
    ensures NAMES_ITS_GRANT: radio == R && \result != 0 ==>
      granted_at_us == TXG_ANY_GRANT || granted_at_us + gate->offset_us == WAS(G.start_us); */
bool txg_gate_settle(txg_gate_t *gate, unsigned radio, int64_t granted_at_us, int32_t airtime_us,
                     int16_t power_cdbm);

#define CHARGED_DROP (!IS_POWER ? 0 : MODE(mode)->power_cdbm - power_cdbm)
#define IS_CHARGED (charged_hold == TARIFF(mode).hold && \
    (0 <= CHARGED_DROP ==> charged == COST(TARIFF(mode).scale, Chord(TABLES, CHARGED_DROP), airtime_us)))
/*@ RUNS; assigns ALL_GRANTS, kernel_open, KEPT, CHARGED; ensures GRANTS_FIT;
    ensures STAYS(kernel_open) && KEPT_STAYS && GRANT_STAYS; ensures \result != 0 ==> IS_CHARGED;
    ensures \result != 0 && IS_MINE && airtime_us > 0 ==>
      G.rest_us >= gate->now_us + TABLES->timings[R].gap_us; */
bool txg_gate_charge(txg_gate_t *gate, unsigned mode, int32_t airtime_us, int16_t power_cdbm);
#define LOOP_charge \
    loop invariant STAYS(kernel_open) && KEPT_STAYS && (B < budget ==> IS_CHARGED); \
    BUDGET_LOOP(kernel_open, KEPT, CHARGED)

/*@ RUNS; assigns \nothing; */
void txg_gate_turn(txg_gate_t *gate, unsigned budget);

/*@ requires HAS_RECORD && \valid_read(wishes + (0 .. BUDGETS - 1)) && (gate->store == \null ||
    IS_STORE(gate->store));
    RUNS; assigns RECORD(gate->record, BUDGETS), offered_bank, written_bank; */
bool txg_gate_write(txg_gate_t *gate, unsigned bank, const txg_wish_t *wishes, int64_t sequence,
    int64_t note);
#define LOOP_write_offer \
    loop invariant B < budget ==> offered_bank == bank; \
    BUDGET_LOOP(RECORD(gate->record, BUDGETS), offered_bank, written_bank)
#define LOOP_write_commit loop invariant budget <= B ==> offered_bank == bank; BUDGET_LOOP(offered_bank)
