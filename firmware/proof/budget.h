// What "never over the limit" means for one budget, and the invariant that keeps it.
//
// We watch one budget, one bank of the store, and the stretch of time that starts at `from_us`. All three
// are arbitrary, so what is proved of them holds for every budget, bank and stretch.

/*@ ghost
  unsigned watched_bank;
  int64_t from_us, from_slot;  // it may lie before the boot, or still ahead

  int64_t SLOT_US, SLOTS, BIN_SLOTS, GRAIN, RATE;  // the watched budget's constants
  txg_promise_t top;                               // and its curve

  int64_t counted;        // the cost that was closed in the stretch, up to the highest level
  int64_t granted;        // the part of that which had a grant
  int64_t silent_us;      // an update has asked for silence until then
  int was_within;         // at the boot the stretch lay under the curve. Only an update can make this false
  txg_promise_t stored;   // any one record that the watched bank could return
  txg_promise_t offered;  // the one that is being written to it
  int is_writing;
  int is_unread;          // this boot has yet to read the bank
*/

/*@
  // No sum can overflow, and no index leave its array.
  predicate Ranges(txg_kernel_t k) =
    0 <= k.ended_us <= k.now_us <= MAX_NOW && 0 <= k.slot <= Over(k.now_us, k.limit->slot_us) &&
    0 <= k.quiet_until_us <= TXG_MAX_US && 0 <= k.open <= TXG_MAX_COST &&
    -TXG_MAX_COST <= k.allowed[0] <= TXG_MAX_COST && -TXG_MAX_COST <= k.allowed[1] <= TXG_MAX_COST &&
    -TXG_MAX_COST <= k.allowed[2] <= TXG_MAX_COST && -TXG_MAX_COST <= k.allowed[3] <= TXG_MAX_COST &&
    k.depth[0] <= TXG_MAX_COST && k.depth[1] <= TXG_MAX_COST && k.depth[2] <= TXG_MAX_COST &&
    0 <= k.fresh[0] <= TXG_MAX_COST && 0 <= k.fresh[1] <= TXG_MAX_COST &&
    0 <= k.fresh[2] <= TXG_MAX_COST && 0 <= k.fresh[3] <= TXG_MAX_COST;

  predicate Phases(txg_kernel_t k) =
    k.promise[0].phase < k.limit->bin_slots && k.promise[1].phase < k.limit->bin_slots;

  predicate Placed(txg_kernel_t k) =
    Limit(k.limit) && \valid(k.held + (0 .. k.limit->slots - 1));

  logic integer Cost(integer level, integer grain) = Times(level * TXG_GRAINS, grain);
  logic integer Trickle(integer rate, integer slots, integer slot_us) = Times(rate, Times(slots, slot_us));
*/

#define SANE(k) (\valid(k) && Placed(*k) && Ranges(*k) && Phases(*k))

// The stretch is watched until it is as long as the longest window and the longest grant together.
#define AGE(now_us) Max((now_us) - from_us, 0)
#define IS_WATCHED(now_us) (AGE(now_us) <= Times(SLOTS - 1, SLOT_US))
#define BIN(phase, now_us) Over(Up(AGE(now_us), SLOT_US) + (phase), BIN_SLOTS)

// What a curve lets the stretch cost.
#define BOUND(p, now_us) (Cost((p).level[BIN((p).phase, now_us)], GRAIN) + Times((p).rate, AGE(now_us)))

// The highest level is nearly two budgets, so sums may stop there.
#define MOST Cost(TXG_MAX_LEVEL, GRAIN)

// A cost with a shorter window is counted only if it ends that much later.
#define COUNT(sum, cost, skip, ended_us) \
    ((cost) > 0 && (ended_us) >= from_us + Times(skip, SLOT_US) ? Min((sum) + (cost), MOST) : (sum))

#define RISES(p) (\forall integer i, j; 0 <= i <= j < TXG_BINS ==> (p).level[i] <= (p).level[j])
#define SAME_LEVELS(a, b) (\forall integer i; 0 <= i < TXG_BINS ==> (a)[i] == (b)[i])
#define SAME(p, q) ((p).phase == (q).phase && SAME_LEVELS((p).level, (q).level))

/*@
  predicate Curve(txg_promise_t p, integer bin_slots) =
    0 <= p.rate && 0 <= p.quiet_us && 0 <= p.phase < bin_slots && 0 <= p.level[0] && RISES(p);

  predicate Sizes =
    1 <= SLOT_US <= POWER(30) && 1 <= SLOTS <= 4096 && 1 <= BIN_SLOTS <= 128 &&
    SLOTS - 1 <= (TXG_BINS - 1) * BIN_SLOTS && 1 <= GRAIN <= POWER(26) && 0 <= RATE <= POWER(20) &&
    0 <= MOST <= POWER(56) && watched_bank <= 1 &&
    Times(from_slot, SLOT_US) <= from_us < Times(from_slot, SLOT_US) + SLOT_US;

  predicate Curves =
    Curve(top, BIN_SLOTS) && top.phase == 0 && top.rate == RATE && Curve(stored, BIN_SLOTS) &&
    Curve(offered, BIN_SLOTS) && offered.rate == RATE;

  predicate Describes(txg_limit_t *l) =
    l->slot_us == SLOT_US && l->slots == SLOTS && l->bin_slots == BIN_SLOTS && l->grain == GRAIN &&
    l->rate == RATE && SAME_LEVELS(l->top, top.level);

  // The kernel's copy of the bank's promise is true whenever it uses it.
  predicate Copies(txg_kernel_t k) =
    (k.is_known[watched_bank] != 0 ==>
      is_writing == 0 && RATE <= stored.rate && SAME(k.promise[watched_bank], stored)) &&
    (is_writing != 0 ==> SAME(k.promise[watched_bank], offered));

  // The ledger holds at least what was counted, at the age where the stretch starts.
  logic integer Held(txg_kernel_t k) = k.slot < from_slot ? 0 : k.held[k.slot - from_slot];
  logic integer Fresh(txg_kernel_t k, integer age) =
    (k.limit->skip[0] <= age ? k.fresh[0] : 0) + (k.limit->skip[1] <= age ? k.fresh[1] : 0) +
    (k.limit->skip[2] <= age ? k.fresh[2] : 0) + (k.limit->skip[3] <= age ? k.fresh[3] : 0);
  predicate Ledger(txg_kernel_t k, integer fresh_age) =
    IS_WATCHED(k.now_us) ==> k.slot - from_slot < SLOTS && 0 <= Held(k) && 0 <= Times(Held(k), GRAIN) &&
      counted <= Times(Held(k), GRAIN) + Fresh(k, fresh_age);
  logic integer FreshAge(txg_kernel_t k) = Over(k.ended_us, SLOT_US) - from_slot;

  predicate Counts(txg_kernel_t k) =
    0 <= granted <= counted <= MOST && (k.now_us < from_us ==> counted == 0) && silent_us <= k.quiet_until_us;

  // All that the device's curve allows fits under it.
  predicate UnderTop(txg_kernel_t k) =
    k.depth[TXG_TOP] <= Cost(top.level[0], GRAIN) &&
    (IS_WATCHED(k.now_us) ==> 0 <= BOUND(top, k.now_us) &&
      counted + k.allowed[TXG_TOP] <= BOUND(top, k.now_us));

  // Promise p is kept, even if all that is allowed is spent and the power fails.
  predicate Keeps(txg_kernel_t k, txg_promise_t p, integer allowed) =
    silent_us - k.now_us <= p.quiet_us &&
    (IS_WATCHED(k.now_us) ==> Min(granted + Max(allowed, k.open), MOST) <= BOUND(p, k.now_us));
  predicate Refills(txg_kernel_t k, txg_promise_t p) =
    k.depth[watched_bank] <= 0 || (RATE <= p.rate && k.depth[watched_bank] <= Cost(p.level[0], GRAIN));
  predicate UnderStored(txg_kernel_t k) =
    k.is_stored != 0 ==> Keeps(k, stored, k.allowed[watched_bank]) && 
      (is_unread != 0 ? k.depth[watched_bank] <= Cost(k.limit->least, GRAIN) : Refills(k, stored));
  predicate UnderOffered(txg_kernel_t k) =
    is_writing != 0 ==> k.is_stored != 0 && Refills(k, offered) &&
      Keeps(k, offered, Max(k.allowed[watched_bank], k.allowed[TXG_OFFER]));

  // THE THEOREM. What was granted and closed in the stretch, and all that is open, fit under the curve.
  predicate NeverOver(txg_kernel_t k) =
    was_within != 0 && IS_WATCHED(k.now_us) ==> granted + k.open <= BOUND(top, k.now_us);
*/

// `as` is requires or ensures.
#define SAFE(as) \
    as fixed: Sizes && Curves && Describes(kernel->limit); \
    as copies: Copies(*kernel); \
    as counts: Counts(*kernel); \
    as ledger: Ledger(*kernel, FreshAge(*kernel)); \
    as top: UnderTop(*kernel); \
    as bank: UnderStored(*kernel); \
    as offer: UnderOffered(*kernel); \
    as NEVER_OVER: NeverOver(*kernel)

// A record that a boot reads, before the first tick of its clock.
#define WAS_KEPT(p) (silent_us <= (p).quiet_us && (IS_WATCHED(0) ==> counted <= BOUND(p, 0)))

// All that is true while the power is off. Times count from the coming boot.
#define IS_OFF (Sizes && Curves && is_writing == 0 && 0 <= granted == counted <= MOST && \
    (0 < from_us ==> counted == 0) && silent_us <= TXG_MAX_US && WAS_KEPT(stored) && \
    (was_within != 0 && IS_WATCHED(0) ==> counted <= BOUND(top, 0)))

// What happens in the world, beside the code.
/*@ ghost
  /@ assigns counted, granted;
     ensures counted == COUNT(\old(counted), sent, skip, ended_us);
     ensures granted == COUNT(\old(granted), Min(sent, Min(opened, open)), skip, ended_us); @/
  void cost_closes(int64_t open, int64_t opened, int64_t sent, int64_t skip, int64_t ended_us);

  // From the moment that a record is made, the bank may return it or its old one.
  /@ assigns \nothing; @/
  int write_lands(void);
*/
