// The kernel's contracts, and the steps of their proofs, which kernel.c names in its //@ comments.

#define KEEPS_SAFE \
    requires SANE(kernel) && is_unread == 0; SAFE(requires); \
    ensures ranges: Ranges(*kernel); ensures phases: Phases(*kernel); SAFE(ensures)
#define HELD(k) (k)->held[0 .. (k)->limit->slots - 1]
#define ALLOWED(k) (k)->allowed[0], (k)->allowed[1], (k)->allowed[2]
#define FRESH(k) (k)->fresh[0], (k)->fresh[1], (k)->fresh[2], (k)->fresh[3]
#define NEEDED(k, age) \
    (Times((k)->held[age], (k)->limit->grain) - Trickle((k)->limit->rate, Max((age) - 1, 0), \
      (k)->limit->slot_us))

#define BITS_4(n, k) (n == POWER(k) || n == POWER(k + 1) || n == POWER(k + 2) || n == POWER(k + 3))
#define BITS_16(n, k) (BITS_4(n, k) || BITS_4(n, k + 4) || BITS_4(n, k + 8) || BITS_4(n, k + 12))
/*@ predicate IsBit(integer n) = BITS_16(n, 0) || BITS_16(n, 16) || BITS_16(n, 32) || BITS_16(n, 48); */
/*@ ghost
  /@ assigns \nothing; ensures IsBit(bit) ==> bit == 1 || (bit == 2 * (bit / 2) && IsBit(bit / 2)); @/
  void bit_halves(int64_t bit) {}
*/
#define STEP_divide ghost int64_t divisor = b; quotient(a, b); quotient_is(a, b); product(1, b); \
    product(0, b);
#define STEP_divide_bit ghost { bits_add_up(result, bit, divisor); bit_halves(bit); }
#define LOOP_divide_up \
    loop invariant IsBit(bit) && 1 <= bit <= b == Times(bit, divisor); \
    loop assigns b, bit; loop variant a - b;
#define LOOP_divide_down \
    loop invariant 0 <= bit && 0 <= a && 0 <= result <= \at(a, Pre) - a && \
      \at(a, Pre) == Times(result, divisor) + a; \
    loop invariant bit == 0 ? a < divisor : IsBit(bit) && bit <= b == Times(bit, divisor) && a < 2 * b; \
    loop assigns a, b, bit, result; loop variant bit;

/*@ requires Limit(limit) && 0 <= level <= TXG_MAX_LEVEL; assigns \nothing;
    ensures \result == Cost(level, limit->grain) && level <= \result <= POWER(56); */
static int64_t cost_of_level(const txg_limit_t *limit, int32_t level);
#define STEP_cost_of_level ghost product(level * (int64_t)TXG_GRAINS, limit->grain);

/*@ requires Limit(limit) && 0 <= rate <= POWER(20) && 0 <= slots <= limit->slots; assigns \nothing;
    ensures \result == Trickle(rate, slots, limit->slot_us) && 0 <= \result <= POWER(57); */
static int64_t trickle(const txg_limit_t *limit, int64_t rate, int32_t slots);
#define STEP_trickle ghost { \
    product_within(slots, limit->slots, limit->slot_us, limit->slot_us); \
    product(limit->slots, limit->slot_us); \
    product_within(rate, POWER(20), (int64_t)slots * limit->slot_us, POWER(37)); }

/*@ requires 0 <= cost <= POWER(61) && 1 <= size <= POWER(56); assigns \nothing;
    ensures 0 <= \result <= cost && cost <= Times(\result, size); */
static int64_t covering(int64_t cost, int64_t size);
#define STEP_covering ghost unfold();

/*@ requires Limit(limit) && phase < limit->bin_slots && 0 <= age < limit->slots; assigns \nothing;
    ensures \result == Over(age + phase, limit->bin_slots) < TXG_BINS; */
static uint32_t bin_of(const txg_limit_t *limit, uint16_t phase, int32_t age);
#define STEP_bin_of ghost quotient((int64_t)age + phase, limit->bin_slots);

/*@ requires \valid(kernel) && Placed(*kernel) && 0 <= age < kernel->limit->slots; assigns \nothing;
    ensures \result == NEEDED(kernel, age) && -POWER(58) <= \result <= POWER(57); */
static int64_t needed(const txg_kernel_t *kernel, int32_t age);
#define STEP_needed ghost product(kernel->held[age], kernel->limit->grain);

/*@ logic integer Room(txg_kernel_t k) =
      \let all = k.is_stored != 0 ? Min(k.allowed[TXG_TOP], Min(k.allowed[0], k.allowed[1])) :
        k.allowed[TXG_TOP];
      (k.now_us < k.quiet_until_us ? Min(all, 0) : all) - k.open; */

/*@ requires \valid_read(kernel) && Ranges(*kernel); assigns \nothing; ensures \result == Room(*kernel); */
int64_t txg_kernel_room(const txg_kernel_t *kernel);

/*@ requires \valid(kernel) && OWED_start && Describes(limit) && IS_OFF;
    assigns *kernel, held[0 .. limit->slots - 1], is_unread;
    ensures kernel->limit == limit && kernel->is_stored == is_stored &&
      kernel->now_us == kernel->slot == kernel->open == 0;
    ensures SANE(kernel) && is_unread != 0; SAFE(ensures); */
void txg_kernel_start(txg_kernel_t *kernel, const txg_limit_t *limit, int32_t *held, bool is_stored);
#define STEP_start ghost { \
    is_unread = 1; quotient_rises(0, 0, SLOT_US); boot_covers(0); grains_add_up(0, 0); \
    curve_rises(top, 0, 0, 0); }
#define LOOP_start \
    loop invariant 0 <= age <= limit->slots; \
    loop invariant \forall integer i; 0 <= i < age ==> held[i] == POWER(30); \
    loop assigns age, held[0 .. limit->slots - 1]; loop variant limit->slots - age;

#define BOOT_AGE Up(AGE(0), SLOT_US)
/*@ requires SANE(kernel) && OWED_promise(kernel->limit);
    requires kernel->now_us == kernel->slot == 0;
    requires WAS_KEPT(*promise);
    SAFE(requires);
    assigns HELD(kernel), kernel->allowed[TXG_TOP], kernel->quiet_until_us;
    ensures ranges: Ranges(*kernel); SAFE(ensures); */
void txg_kernel_learn(txg_kernel_t *kernel, const txg_promise_t *promise);
#define STEP_learn ghost { boot_covers(promise->rate); costs_rise(); }
#define LOOP_learn \
    loop invariant 0 <= age <= limit->slots && room <= TXG_MAX_COST; \
    loop invariant ledger: Ledger(*kernel, FreshAge(*kernel)); \
    loop invariant room: IS_WATCHED(0) && BOOT_AGE < age ==> counted + room <= BOUND(top, 0); \
    loop assigns age, room, HELD(kernel); loop variant limit->slots - age;
#define STEP_learn_age ghost grains_add_up(grains, 0);

/*@ requires SANE(kernel) && bank <= 1 && OWED_promise(kernel->limit);
    requires is_writing == 0 && (bank == watched_bank ==> SAME(*promise, stored) &&
      promise->rate <= stored.rate);
    SAFE(requires);
    assigns kernel->promise[bank], kernel->depth[bank], kernel->is_known[bank], is_unread;
    ensures ranges: Ranges(*kernel); ensures phases: Phases(*kernel); SAFE(ensures);
    ensures is_unread == (bank == watched_bank ? 0 : \old(is_unread)); */
void txg_kernel_adopt(txg_kernel_t *kernel, unsigned bank, const txg_promise_t *promise, bool is_usable,
                      bool is_known);
#define STEP_adopt ghost if (bank == watched_bank) is_unread = 0;

/*@ requires OWED_pass(kernel->now_us);
    KEEPS_SAFE;
    assigns kernel->now_us, ALLOWED(kernel);
    ensures kernel->now_us == now_us; */
void txg_kernel_pass(txg_kernel_t *kernel, int64_t now_us);
#define STEP_pass ghost { \
    product_within(kernel->limit->rate, POWER(20), passed_us, TXG_MAX_US); \
    quotient_rises(kernel->now_us, now_us, SLOT_US); \
    curve_rises(top, kernel->now_us, now_us, passed_us); \
    curve_rises(stored, kernel->now_us, now_us, passed_us); \
    curve_rises(offered, kernel->now_us, now_us, passed_us); }
#define PASSED(c) (kernel->allowed[c] == (curve > c && \at(kernel->allowed[c], Pre) < kernel->depth[c] ? \
    Min(\at(kernel->allowed[c], Pre) + gain, kernel->depth[c]) : \at(kernel->allowed[c], Pre)))
#define LOOP_pass \
    loop invariant curve <= 3 && PASSED(0) && PASSED(1) && PASSED(2); \
    loop assigns curve, ALLOWED(kernel); loop variant 3 - curve;

/*@ requires OWED_open;
    KEEPS_SAFE;
    assigns kernel->open;
    ensures GIVEN_open(kernel->open);
    ensures IS_LIVE: cost <= \old(Room(*kernel)) ==> \result != 0;
    ensures NO_GRANT_GOES_OVER: kernel->open > \old(kernel->open) ==>
      silent_us <= kernel->now_us && (IS_WATCHED(kernel->now_us) ==>
        counted + kernel->open <= BOUND(top, kernel->now_us)); */
bool txg_kernel_open(txg_kernel_t *kernel, int64_t cost);

/*@ requires OWED_close(kernel->now_us);
    KEEPS_SAFE;
    assigns kernel->open, ALLOWED(kernel), kernel->allowed[3], kernel->fresh[hold], kernel->ended_us, counted,
      granted;
    ensures GIVEN_close(kernel->open);
    ensures counted == COUNT(\old(counted), sent, kernel->limit->skip[hold], ended_us);
    ensures granted == COUNT(\old(granted), Min(sent, Min(opened, \old(kernel->open))),
      kernel->limit->skip[hold], ended_us); */
void txg_kernel_close(txg_kernel_t *kernel, int64_t opened, int64_t sent, unsigned hold, int64_t ended_us);
#define STEP_close ghost { \
    cost_closes(kernel->open, opened, sent, kernel->limit->skip[hold], ended_us); \
    counted_is_held(kernel->limit->skip[hold], ended_us); \
    quotient_rises(kernel->ended_us, ended_us, SLOT_US); \
    quotient_rises(ended_us, kernel->ended_us, SLOT_US); }
#define SPENT(c) (kernel->allowed[c] == \
    (curve > c ? Max(\at(kernel->allowed[c], Pre) - sent, -TXG_MAX_COST) : \at(kernel->allowed[c], Pre)))
#define LOOP_close \
    loop invariant curve <= 4 && SPENT(0) && SPENT(1) && SPENT(2) && SPENT(3); \
    loop assigns curve, ALLOWED(kernel), kernel->allowed[3]; loop variant 4 - curve;

/*@ requires 0 <= slots && \valid(held + (0 .. slots - 1)) && 0 <= turns; assigns held[0 .. slots - 1];
    ensures \forall integer i; 0 <= i < slots ==> held[i] == (i < turns ? 0 : \old(held[i - turns])); */
static void shift_held(int32_t *held, int32_t slots, int64_t turns);
#define LOOP_shift_held \
    loop invariant -1 <= age < slots; \
    loop invariant \forall integer i; 0 <= i <= age ==> held[i] == \at(held[i], Pre); \
    loop invariant \forall integer i; age < i < slots ==> held[i] == (i < turns ? 0 : \
      \at(held[i - turns], Pre)); \
    loop assigns age, held[0 .. slots - 1]; loop variant age + 1;

/*@ requires 0 <= slots && \valid(held + (0 .. slots - 1)) && 0 <= age && 0 <= grains <= TXG_MAX_COST;
    assigns held[0 .. slots - 1];
    ensures \forall integer i; 0 <= i < slots ==> held[i] == (i < age ? \old(held[i]) :
      Min(\old(held[i]) + grains, POWER(30))); */
static void add_held(int32_t *held, int32_t slots, int64_t age, int64_t grains);
#define LOOP_add_held \
    loop invariant \at(age, Pre) <= age; \
    loop invariant \forall integer i; 0 <= i < slots ==> \
      held[i] == (\at(age, Pre) <= i < age ? Min(\at(held[i], Pre) + grains, POWER(30)) : \
        \at(held[i], Pre)); \
    loop assigns age, held[0 .. slots - 1]; loop variant slots - age;

#define IS_CURRENT(k) ((k)->slot == Over((k)->now_us, (k)->limit->slot_us) && \
    (k)->fresh[0] == (k)->fresh[1] == (k)->fresh[2] == (k)->fresh[3] == 0)
/*@ requires \valid(kernel) && Placed(*kernel) && Ranges(*kernel);
    requires Sizes && Describes(kernel->limit) && counted <= MOST && Ledger(*kernel, FreshAge(*kernel));
    assigns HELD(kernel), kernel->slot, kernel->ended_us, FRESH(kernel);
    ensures ranges: Ranges(*kernel); ensures IS_CURRENT(kernel);
    ensures ledger: Ledger(*kernel, FreshAge(*kernel)); */
static void catch_up(txg_kernel_t *kernel);
#define STEP_catch_up ghost { \
    quotient_rises(kernel->ended_us, kernel->now_us, SLOT_US); place_is_young(kernel->now_us); \
    grains_add_up(0, 0); }
#define FOLDED(h) (kernel->fresh[h] == (hold > h ? 0 : \at(kernel->fresh[h], Pre)))
#define LOOP_catch_up \
    loop invariant hold <= TXG_HOLDS && FOLDED(0) && FOLDED(1) && FOLDED(2) && FOLDED(3); \
    loop invariant ledger: Ledger(*kernel, PLACE(slot) - age); \
    loop assigns hold, HELD(kernel), FRESH(kernel); loop variant TXG_HOLDS - hold;
#define STEP_catch_up_hold ghost grains_add_up(grains, kernel->fresh[hold]);

#define PHASE (curve == TXG_TOP ? 0 : kernel->promise[curve].phase)
#define LEVEL(bin) (curve == TXG_TOP ? kernel->limit->top[bin] : kernel->promise[curve].level[bin])
#define FITS(room, age) \
    (room + NEEDED(kernel, age) <= Cost(LEVEL(Over(age + PHASE, kernel->limit->bin_slots)), \
      kernel->limit->grain))
/*@ requires \valid(kernel) && Placed(*kernel) && curve <= TXG_TOP && PHASE < kernel->limit->bin_slots;
    assigns kernel->allowed[curve];
    ensures \let room = kernel->allowed[curve]; room == \old(kernel->allowed[curve]) ||
      (\old(kernel->allowed[curve]) < room <= kernel->depth[curve] &&
       (0 <= PLACE(kernel->slot) < kernel->limit->slots ==> FITS(room, PLACE(kernel->slot)))); */
static void raise_allowed(txg_kernel_t *kernel, unsigned curve);
#define LOOP_raise_allowed \
    loop invariant 0 <= age <= limit->slots && room <= kernel->depth[curve]; \
    loop invariant 0 <= PLACE(kernel->slot) < age ==> FITS(room, PLACE(kernel->slot)); \
    loop assigns age, room; loop variant limit->slots - age;

/*@ KEEPS_SAFE; assigns HELD(kernel), kernel->slot, kernel->ended_us, FRESH(kernel), ALLOWED(kernel); */
void txg_kernel_turn(txg_kernel_t *kernel);
#define STEP_turn ghost { measure_is_safe(top, kernel->now_us); measure_is_safe(stored, kernel->now_us); \
    grains_add_up(0, 0); }

#define HAS_PLACE (0 <= PLACE(kernel->slot) < kernel->limit->slots)
#define FILLED(i) (kernel->promise[bank].level[i] == TXG_MAX_LEVEL || \
    Cost(kernel->promise[bank].level[i], kernel->limit->grain) \
      >= kernel->allowed[TXG_OFFER] + Min(Cost(kernel->limit->top[i], kernel->limit->grain) - \
      kernel->allowed[TXG_TOP], \
      (HAS_PLACE && Over(PLACE(kernel->slot) + kernel->promise[bank].phase, kernel->limit->bin_slots) <= i ? \
        NEEDED(kernel, PLACE(kernel->slot)) : 0)))
/*@ requires \valid(kernel) && Placed(*kernel) && bank <= 1;
    requires kernel->promise[bank].phase < kernel->limit->bin_slots && 0 <= lease <= TXG_MAX_COST &&
      -TXG_MAX_COST <= kernel->allowed[TXG_TOP] <= TXG_MAX_COST &&
        0 <= kernel->allowed[TXG_OFFER] <= TXG_MAX_COST;
    assigns kernel->promise[bank].level[0 .. TXG_BINS - 1];
    ensures RISES(kernel->promise[bank]) && kernel->limit->least <= kernel->promise[bank].level[0];
    ensures \forall integer i; 0 <= i < TXG_BINS ==> FILLED(i); */
static void fill_levels(txg_kernel_t *kernel, unsigned bank, int64_t lease);
#define STEP_fill_levels ghost quotients_rise();
#define NEED_SO_FAR \
    0 <= age <= limit->slots && 0 <= need <= POWER(57) && \
    (0 <= PLACE(kernel->slot) < age ==> NEEDED(kernel, PLACE(kernel->slot)) <= need)
#define LOOP_fill_levels \
    loop invariant bin <= TXG_BINS && limit->least <= level && NEED_SO_FAR; \
    loop invariant \forall integer i; 0 <= i < bin ==> \
      limit->least <= kernel->promise[bank].level[i] <= Min(level, TXG_MAX_LEVEL); \
    loop invariant \forall integer i, j; 0 <= i <= j < bin ==> \
      kernel->promise[bank].level[i] <= kernel->promise[bank].level[j]; \
    loop invariant filled: \forall integer i; 0 <= i < bin ==> FILLED(i); \
    loop assigns bin, age, need, level, kernel->promise[bank].level[0 .. TXG_BINS - 1]; \
    loop variant TXG_BINS - bin;
#define LOOP_fill_levels_age loop invariant NEED_SO_FAR; loop assigns age, need; \
    loop variant limit->slots - age;
#define STEP_fill_levels_bin ghost levels_cover(limit->grain);

/*@ requires bank <= 1 && kernel->is_stored != 0;
    KEEPS_SAFE;
    assigns HELD(kernel), kernel->slot, kernel->ended_us, FRESH(kernel), kernel->is_known[bank],
      kernel->allowed[bank],
      kernel->allowed[TXG_OFFER], kernel->depth[bank], kernel->promise[bank].rate,
        kernel->promise[bank].quiet_us,
      kernel->promise[bank].phase, kernel->promise[bank].note, kernel->promise[bank].level[0 .. TXG_BINS - 1],
        offered, stored, is_writing;
    ensures KEEPS_LEAST: kernel->promise[bank].rate == kernel->limit->rate &&
      kernel->limit->least <= kernel->promise[bank].level[0];
    ensures bank == watched_bank ==> is_writing != 0; */
void txg_kernel_offer(txg_kernel_t *kernel, unsigned bank, uint16_t lease, uint16_t phase, uint16_t note);
#define STEP_offer_covers assert IS_WATCHED(kernel->now_us) ==> \
    Min(granted + allowed, MOST) <= BOUND(kernel->promise[bank], kernel->now_us);
#define STEP_offer ghost { \
    place_is_lower(kernel->promise[bank].phase, RATE, kernel->now_us); costs_rise(); grains_add_up(0, 0); \
    is_writing = bank == watched_bank; \
    if (is_writing) { offered = kernel->promise[bank]; if (write_lands()) stored = offered; } }

/*@ requires bank <= 1 && (bank == watched_bank ==> is_writing != 0);
    KEEPS_SAFE;
    assigns kernel->allowed[bank], kernel->depth[bank], kernel->is_known[bank], stored, is_writing; */
void txg_kernel_commit(txg_kernel_t *kernel, unsigned bank);
#define STEP_commit ghost if (bank == watched_bank) { stored = offered; is_writing = 0; }
