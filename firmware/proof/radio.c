// The proof of the gate and the record: their source, and what a radio really sends.
#include "gate.h"

#include "arithmetic.h"
#include "calls.h"
#include "record_contracts.h"
#include "gate_contracts.h"

#include "record.c"
#include "gate.c"

// The watched radio's present burst, as it really is. It lies anywhere in the time that is paid for.
/*@ ghost int64_t true_cost, true_airtime_us, true_factor; */

#define TRUE_PRICE(scale) Price(TABLES->limits[B].is_airtime, scale, true_factor)
#define SILENT_FROM_US Min(gate->now_us, G.paid_until_us)

// Its share covers what it has sent and all that it still may, in the dearest state that it has been in.
#define IS_COVERED ( \
    0 <= true_factor <= G.factor && 0 <= true_airtime_us <= SILENT_FROM_US - G.start_us && \
    0 <= true_cost <= Times(TRUE_PRICE(S.scale), true_airtime_us) && true_cost <= S.cost && \
    (gate->now_us < G.paid_until_us ==> TARIFF(G.mode).scale <= S.scale) && \
    (gate->now_us <= G.paid_until_us ==> true_cost + Times(TRUE_PRICE(S.scale), G.end_us - gate->now_us) <= \
      S.cost))

// The kernel counts all of it, from no sooner than it ended.
#define IS_PAID_IN_FULL (true_cost > 0 ==> true_cost <= kept && WAS(SILENT_FROM_US) <= kept_end_us && \
    kept_hold == WAS(TARIFF(G.mode).hold))

// A call changes what is open by just what it changes one share. So what is open is the sum of the shares.
#define IS_ON_AIR requires S.cost <= kernel_open; RUNS; requires IS_COVERED
#define ADDS_UP (kernel_open - S.cost == WAS(kernel_open - S.cost))

/*@ ghost
  /@ assigns \nothing;
     ensures \forall integer a, b, f, g; 0 <= a <= b && 0 <= f <= g ==>
       0 <= Price(is_airtime, a, f) <= Price(is_airtime, b, g); @/
  void prices_rise(int64_t is_airtime) { products_rise(); }

  /@ assigns \nothing; ensures Times(a, f) + Times(b - a, f) == Times(b, f); @/
  void scales_add_up(int64_t a, int64_t b, int64_t f) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, b, c; 0 <= us && a <= b + c ==> Times(a, us) <= Times(b, us) + Times(c,
       us); @/
  void costs_add_up(int64_t us) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer price; Times(price, air_us + on_us) == Times(price, air_us) + Times(price,
       on_us);
     ensures \forall integer price; 0 <= price && on_us + after_us <= before_us ==>
       Times(price, on_us) + Times(price, after_us) <= Times(price, before_us); @/
  void times_add_up(int64_t air_us, int64_t on_us, int64_t after_us, int64_t before_us) { unfold(); }
*/
#define ALL_RISE prices_rise(gate->tables->limits[B].is_airtime); products_rise();
#define SHARE (gate->shares[R * gate->tables->budget_count + B])

// The radio is granted, and will send at any factor up to the grant's.
/*@ requires IS_MINE && 0 <= factor <= Chord(TABLES, drop) && S.cost <= kernel_open; RUNS;
    ensures ADDS_UP; ensures \result != TXG_NO_POWER ==> IS_COVERED; */
int16_t begins(txg_gate_t *gate, unsigned mode, uint32_t duration_us, int16_t drop, int64_t factor) {
    //@ ghost true_cost = true_airtime_us = 0; true_factor = factor; ALL_RISE times_zero();
    return txg_gate_grant(gate, mode, duration_us, drop);
}

// Time passes, and it sends for `on_us` of what is paid for, at the price of this state.
/*@ requires 0 <= on_us <= MAX_BURST && 0 <= cost <= Times(TRUE_PRICE(TARIFF(G.mode).scale), on_us);
    IS_ON_AIR;
    ensures IS_COVERED; */
void sends(txg_gate_t *gate, int64_t clock_us, int64_t on_us, int64_t cost) {
    //@ ghost int64_t then_us = gate->now_us, end_us = gate->grants[R].end_us;
    txg_gate_clock(gate, clock_us);
    /*@ ghost
      ALL_RISE
      times_add_up(true_airtime_us, on_us, end_us - gate->now_us, end_us - then_us);
      if (0 < on_us && then_us + on_us <= gate->now_us && then_us + on_us <= gate->grants[R].paid_until_us) {
          true_cost += cost;
          true_airtime_us += on_us;
      }
    */
}

/*@ IS_ON_AIR; ensures IS_COVERED; */
void state_changes(txg_gate_t *gate, unsigned state) {
    txg_gate_set_state(gate, state);
}

/*@ requires radio == R; IS_ON_AIR; ensures ADDS_UP; ensures IS_COVERED; */
void goes_on(txg_gate_t *gate, unsigned radio) {
    //@ ghost product_within(R, 256, gate->tables->budget_count, MAX_BUDGETS); int64_t paid = SHARE.scale;
    txg_gate_go_on(gate, radio);
    //@ ghost ALL_RISE scales_add_up(paid, SHARE.scale, true_factor); costs_add_up(gate->grants[R].end_us - gate->now_us);
}

/*@ requires radio == R; IS_ON_AIR; ensures ADDS_UP;
    ensures PAID_IN_FULL: gate->now_us < G.end_us ? IS_COVERED : IS_PAID_IN_FULL; */
void expires(txg_gate_t *gate, unsigned radio) {
    //@ ghost ALL_RISE
    txg_gate_expire(gate, radio);
}

/*@ requires IS_MINE; IS_ON_AIR;
    ensures PAID_IN_FULL: IS_PAID_IN_FULL || (\result == TXG_NO_POWER && IS_COVERED); */
int16_t asks_again(txg_gate_t *gate, unsigned mode, uint32_t duration_us, int16_t drop) {
    //@ ghost ALL_RISE
    return txg_gate_grant(gate, mode, duration_us, drop);
}

// A report that is true, or errs on the high side.
// One that comes before its airtime has passed may be anything.
/*@ requires radio == R && (HAS_ENDED ==> true_airtime_us <= airtime_us &&
    true_factor <= Chord(TABLES, REPORTED_DROP));
    IS_ON_AIR; ensures ADDS_UP;
    ensures PAID_IN_FULL: \result != 0 && HAS_ENDED ? IS_PAID_IN_FULL : IS_COVERED; */
bool settles(txg_gate_t *gate, unsigned radio, int64_t granted_at_us, int32_t airtime_us, int16_t power_cdbm)
    {
    //@ ghost ALL_RISE
    return txg_gate_settle(gate, radio, granted_at_us, airtime_us, power_cdbm);
}

// No call for another radio touches it. Turns and writes touch no grant or share at all.
/*@ requires radio != R && !IS_MINE; IS_ON_AIR; ensures SHARE_STAYS && GRANT_STAYS; */
void others_call(txg_gate_t *gate, unsigned radio, unsigned mode, int32_t us, int16_t cdbm, int64_t at_us) {
    txg_gate_grant(gate, mode, (uint32_t)us, cdbm);
    txg_gate_go_on(gate, radio);
    txg_gate_settle(gate, radio, at_us, us, cdbm);
    txg_gate_expire(gate, radio);
}
