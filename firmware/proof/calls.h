// What the gate owes the kernel at each call, and what it may count on. The proof of the kernel takes the
// first as given and proves the second, and the proof of the gate does the reverse.

#define MAX_NOW (POWER(62) + POWER(40))

/*@
  // The sizes for which the proof holds.
  predicate Limit(txg_limit_t *l) =
    \valid_read(l) && 1 <= l->slot_us <= POWER(30) && 1 <= l->slots <= 4096 &&
    Times(l->slots, l->slot_us) <= POWER(37) && 1 <= l->bin_slots <= 128 &&
    l->slots - 1 <= (TXG_BINS - 1) * l->bin_slots && 1 <= l->grain <= POWER(26) && l->rate <= POWER(20) &&
    l->least <= TXG_MAX_LEVEL;
*/

#define FITS_LIMIT(p, limit) \
    (0 <= (p).rate <= POWER(20) && 0 <= (p).quiet_us <= TXG_MAX_US && (p).phase < (limit)->bin_slots)

#define OWED_start (Limit(limit) && \valid(held + (0 .. limit->slots - 1)))
#define OWED_promise(limit) (\valid_read(promise) && FITS_LIMIT(*promise, limit))
#define OWED_pass(now) ((now) <= now_us <= MAX_NOW)
#define OWED_open (0 <= cost)
#define OWED_close(now) (0 <= opened && hold < TXG_HOLDS && 0 <= ended_us <= (now))

#define GIVEN_open(open) ((open) == \old(open) + (\result != 0 ? cost : 0) && 0 <= (open) <= TXG_MAX_COST)
#define GIVEN_close(open) ((open) == Max(\old(open) - opened, 0))

/*@ assigns \nothing; ensures \result == Min(a, b); */
static inline int64_t txg_min(int64_t a, int64_t b);
/*@ assigns \nothing; ensures \result == Max(a, b); */
static inline int64_t txg_max(int64_t a, int64_t b);
/*@ requires 0 <= a && 0 < b; assigns \nothing; ensures \result == Over(a, b) && 0 <= \result <= a; */
int64_t txg_divide(int64_t a, int64_t b);
