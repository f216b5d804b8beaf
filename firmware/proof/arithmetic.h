// Products and quotients have names, which keeps them from the prover until a step asks for their meaning.

/*@ axiomatic Arithmetic {
      logic integer Times(integer a, integer b);
      logic integer Over(integer a, integer b);
    }
    logic integer Min(integer a, integer b) = a < b ? a : b;
    logic integer Max(integer a, integer b) = a > b ? a : b;
    logic integer Up(integer a, integer b) = Over(a + b - 1, b);
*/

#define POWER(bits) (1LL << (bits))

// The definitions. A ghost function with no body is not proved: it says what a name means.
/*@ ghost
  /@ assigns \nothing;
     ensures \forall integer a, b; Times(a, b) == a * b;
     ensures \forall integer a, b; Over(a, b) == a / b; @/
  void unfold(void);

  /@ assigns \nothing; ensures Times(a, b) == a * b; @/
  void product(int64_t a, int64_t b) { unfold(); }

  /@ assigns \nothing; ensures \forall integer a; Times(a, 0) == 0; @/
  void times_zero(void) { unfold(); }

  /@ assigns \nothing; ensures Over(a, b) == a / b; @/
  void quotient(int64_t a, int64_t b) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, b, c; a <= b && 0 <= c ==> Times(a, c) <= Times(b, c);
     ensures \forall integer a, b, c; a <= b && 0 <= c ==> Times(c, a) <= Times(c, b);
     ensures \forall integer a, b; 0 <= a && 0 <= b ==> 0 <= Times(a, b); @/
  void products_rise_in_one(void) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, b, c, d; Times(b, d) - Times(a, c) == Times(b - a, d) + Times(a, d - c); @/
  void products_differ(void) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, b, c, d; 0 <= a <= b && 0 <= c <= d ==> Times(a, c) <= Times(b, d);
     ensures \forall integer a, b; 0 <= a && 0 <= b ==> 0 <= Times(a, b); @/
  void products_rise(void) { products_differ(); products_rise_in_one(); }

  /@ assigns \nothing;
     ensures \forall integer a, d; 0 <= a && 0 < d ==> 0 <= Over(a, d) <= a;
     ensures \forall integer a, d; 0 <= a && 0 < d ==> Times(Over(a, d), d) <= a < Times(Over(a, d),
       d) + d; @/
  void quotients_fit(void) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, b, d; a < b && 0 < d ==> Times(a, d) + d <= Times(b, d); @/
  void products_step(void) { unfold(); }

  /@ assigns \nothing;
     ensures \forall integer a, d; 0 <= a && 0 < d ==> 0 <= Over(a, d) <= a;
     ensures \forall integer a, b, d; 0 <= a <= b && 0 < d ==> Over(a, d) <= Over(b, d); @/
  void quotients_rise(void) { quotients_fit(); products_step(); }

  /@ assigns \nothing; ensures 0 <= a <= b && 0 < d ==> 0 <= Over(a, d) <= Over(b, d) <= b; @/
  void quotient_rises(int64_t a, int64_t b, int64_t d) { quotients_rise(); }

  /@ assigns \nothing;
     ensures 0 <= a && 0 < b ==> 0 <= Over(a, b) <= a &&
       \forall integer n; Times(n, b) <= a < Times(n, b) + b ==> n == Over(a, b); @/
  void quotient_is(int64_t a, int64_t b) { quotients_fit(); products_step(); }

  /@ assigns \nothing;
     ensures Times(sum + bit, d) == Times(sum, d) + Times(bit, d) && Times(2 * bit, d) == 2 * Times(bit, d);
     ensures \forall integer half; bit == 2 * half ==> Times(bit, d) == 2 * Times(half, d); @/
  void bits_add_up(int64_t sum, int64_t bit, int64_t d) { unfold(); }

  /@ assigns \nothing;
     ensures 0 <= a <= most_a && 0 <= b <= most_b ==> 0 <= Times(a, b) == a * b <= most_a * most_b; @/
  void product_within(int64_t a, int64_t most_a, int64_t b, int64_t most_b) { product(a, b); }
*/
