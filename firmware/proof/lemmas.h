// The arithmetic of curves. Each lemma is a ghost function, proved like any other.

#define PLACE(slot) ((slot) - from_slot)

/*@ ghost
  // The stretch's age in slots, rounded up.
  /@ assigns \nothing;
     ensures Sizes ==> 0 <= Up(AGE(now_us), SLOT_US) &&
       AGE(now_us) <= Times(Up(AGE(now_us), SLOT_US), SLOT_US) < AGE(now_us) + SLOT_US;
     ensures Sizes ==> (IS_WATCHED(now_us) <==> Up(AGE(now_us), SLOT_US) < SLOTS); @/
  void age_in_slots(int64_t now_us) { quotients_fit(); products_step(); }

  /@ assigns \nothing;
     ensures Sizes && 0 <= phase < BIN_SLOTS && IS_WATCHED(now_us) ==>
       0 <= BIN(0, now_us) <= BIN(phase, now_us) < TXG_BINS; @/
  void bin_exists(int64_t phase, int64_t now_us) {
      age_in_slots(now_us); quotients_rise(); quotients_fit(); products_step(); product(TXG_BINS, BIN_SLOTS);
  }

  /@ assigns \nothing;
     ensures \forall integer a, b, gap; 0 <= d && a + gap <= b ==> Times(d, a) + Times(d, gap) <= Times(d, b);
     ensures \forall integer a, b, gap; 0 <= d && a + gap <= b ==> Times(a, d) + Times(gap, d) <= Times(b,
       d); @/
  void gaps_are_products(int64_t d) { unfold(); }

  /@ assigns \nothing;
     ensures Times(PLACE(Over(now_us, SLOT_US)) - 1, SLOT_US) ==
       Times(Over(now_us, SLOT_US), SLOT_US) - Times(from_slot, SLOT_US) - SLOT_US;
     ensures Times(0, SLOT_US) == 0 && Times(PLACE(0), SLOT_US) == -Times(from_slot, SLOT_US); @/
  void place_in_us(int64_t now_us) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, b; 0 <= RATE <= rate && 0 <= passed_us && a + passed_us <= b ==>
       Times(rate, a) + Times(RATE, passed_us) <= Times(rate, b); @/
  void rate_covers(int64_t rate, int64_t passed_us) {
      products_rise_in_one(); gaps_are_products(rate);
      /@ assert 0 <= RATE <= rate && 0 <= passed_us ==> Times(RATE, passed_us) <= Times(rate, passed_us); @/
  }

  // A curve rises with time, by at least the device's rate if its own is no slower.
  /@ assigns \nothing;
     ensures IS_WATCHED(now_us) && then_us <= now_us ==> IS_WATCHED(then_us);
     ensures Sizes && Curve(p, BIN_SLOTS) && then_us <= now_us && IS_WATCHED(now_us) ==>
       0 <= Cost(p.level[0], GRAIN) <= BOUND(p, then_us) <= BOUND(p, now_us) &&
       (RATE <= p.rate && from_us <= then_us && 0 <= passed_us <= now_us - then_us ==>
         BOUND(p, then_us) + Times(RATE, passed_us) <= BOUND(p, now_us)); @/
  void curve_rises(txg_promise_t p, int64_t then_us, int64_t now_us, int64_t passed_us) {
      bin_exists(p.phase, then_us); bin_exists(p.phase, now_us); age_in_slots(then_us);
      quotients_rise(); products_rise(); rate_covers(p.rate, passed_us);
      /@ assert Sizes && Curve(p, BIN_SLOTS) && then_us <= now_us && IS_WATCHED(now_us) ==>
           0 <= BIN(p.phase, then_us) <= BIN(p.phase, now_us) < TXG_BINS; @/
      /@ assert Sizes && Curve(p, BIN_SLOTS) && then_us <= now_us && IS_WATCHED(now_us) ==>
           p.level[0] <= p.level[BIN(p.phase, then_us)] <= p.level[BIN(p.phase, now_us)]; @/
  }

  // The ledger never takes the stretch for older than it is.
  /@ assigns \nothing;
     ensures Sizes && 0 <= now_us ==> PLACE(Over(now_us, SLOT_US)) <= Up(AGE(now_us), SLOT_US);
     ensures Sizes && 0 <= now_us && IS_WATCHED(now_us) ==> PLACE(Over(now_us, SLOT_US)) < SLOTS;
     ensures Sizes && 0 <= now_us ==> Times(Max(PLACE(Over(now_us, SLOT_US)) - 1, 0),
       SLOT_US) <= AGE(now_us); @/
  void place_is_young(int64_t now_us) {
      age_in_slots(now_us); quotients_fit(); place_in_us(now_us); products_step();
      /@ assert Sizes && 0 <= now_us ==> Times(PLACE(Over(now_us, SLOT_US)) - 1,
        SLOT_US) < now_us - from_us; @/
  }

  // So a level that is measured there is no more than the curve allows.
  /@ assigns \nothing;
     ensures Sizes && 0 <= now_us && IS_WATCHED(now_us) && 0 <= phase < BIN_SLOTS && RATE <= rate ==>
       0 <= Trickle(RATE, Max(PLACE(Over(now_us, SLOT_US)) - 1, 0), SLOT_US) <= Times(rate, AGE(now_us)) &&
       PLACE(Over(now_us, SLOT_US)) < SLOTS && 0 <= BIN(0, now_us) <= BIN(phase, now_us) < TXG_BINS &&
       (0 <= PLACE(Over(now_us, SLOT_US)) ==>
         0 <= Over(PLACE(Over(now_us, SLOT_US)) + phase, BIN_SLOTS) <= BIN(phase, now_us)); @/
  void place_is_lower(int64_t phase, int64_t rate, int64_t now_us) {
      place_is_young(now_us); bin_exists(phase, now_us); quotients_rise(); products_rise();
  }

  /@ assigns \nothing;
     ensures Sizes ==> \forall integer a, b; 0 <= a <= b ==> 0 <= Cost(a, GRAIN) <= Cost(b, GRAIN); @/
  void costs_rise(void) { products_rise(); }

  /@ assigns \nothing;
     ensures Sizes && Curve(p, BIN_SLOTS) && RATE <= p.rate && 0 <= now_us && IS_WATCHED(now_us) ==>
       PLACE(Over(now_us, SLOT_US)) < SLOTS && 0 <= Cost(p.level[0], GRAIN) <= BOUND(p, now_us) &&
       (0 <= PLACE(Over(now_us, SLOT_US)) ==>
         0 <= Over(PLACE(Over(now_us, SLOT_US)) + p.phase, BIN_SLOTS) < TXG_BINS &&
         Cost(p.level[Over(PLACE(Over(now_us, SLOT_US)) + p.phase, BIN_SLOTS)], GRAIN) +
           Trickle(RATE, Max(PLACE(Over(now_us, SLOT_US)) - 1, 0), SLOT_US) <= BOUND(p, now_us)); @/
  void measure_is_safe(txg_promise_t p, int64_t now_us) { place_is_lower(p.phase, p.rate, now_us);
     costs_rise(); }

  // A cost that the stretch counts goes into the ledger at the stretch's place, or a younger one.
  /@ assigns \nothing;
     ensures Sizes && 0 <= skip ==> 0 <= Times(skip, SLOT_US);
     ensures Sizes && 0 <= ended_us && from_us + Times(skip, SLOT_US) <= ended_us ==>
       skip <= PLACE(Over(ended_us, SLOT_US)); @/
  void counted_is_held(int64_t skip, int64_t ended_us) { unfold(); }

  /@ assigns \nothing;
     ensures Times(0, GRAIN) == 0 && (Sizes ==> MOST <= Times(POWER(30), GRAIN));
     ensures Sizes && 0 <= grains && cost <= Times(grains, GRAIN) ==> \forall integer a, b;
     0 <= a && a + grains <= b ==>
       0 <= Times(b, GRAIN) && Times(a, GRAIN) + cost <= Times(b, GRAIN); @/
  void grains_add_up(int64_t grains, int64_t cost) { product(0, GRAIN); products_rise_in_one();
     gaps_are_products(GRAIN); }

  /@ assigns \nothing;
     ensures Times(rate, AGE(0)) == Times(RATE, AGE(0)) + Times(rate - RATE, AGE(0)); @/
  void rates_add_up(int64_t rate) { unfold(); }

  // At a boot the stretch's place is its age, and a curve of any rate allows no more than is loaded there.
  /@ assigns \nothing;
     ensures Sizes && from_us <= 0 ==> PLACE(0) == Up(AGE(0), SLOT_US);
     ensures Sizes && from_us > 0 ==> PLACE(0) <= 0 && Up(AGE(0), SLOT_US) == 0;
     ensures Sizes && IS_WATCHED(0) ==> 0 <= Up(AGE(0), SLOT_US) < SLOTS;
     ensures Sizes && 0 <= rate ==> 0 <= Times(rate, AGE(0)) <= Trickle(rate, Up(AGE(0), SLOT_US), SLOT_US);
     ensures Sizes && 0 <= rate ==>
       Times(rate, AGE(0)) <= Times(RATE, AGE(0)) + Trickle(Max(rate - RATE, 0), Up(AGE(0), SLOT_US),
         SLOT_US); @/
  void boot_covers(int64_t rate) { age_in_slots(0); place_in_us(0); products_step(); products_rise();
     rates_add_up(rate); }
*/

/*@ ghost
  /@ assigns \nothing;
     ensures \forall integer a, b; 0 <= grain && a <= b ==> Times(a, Cost(1, grain)) <= Cost(b, grain); @/
  void levels_cover(int64_t grain) { unfold(); }
*/
