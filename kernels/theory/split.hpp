// Numbers in which a small term survives being added to a large one.
//
// The theory asks how a species fares when it is very rare. There 1 - exp(-x), log(1 + x) and their like would round to
// zero. So a term far below its partner is kept beside it, to first order, and comes back when the large ones cancel.
#pragma once
#include "dual.hpp"

template <int N>
struct Split {
  using D = Dual<N>;
  static constexpr double SMALL = 1e-8;  // the root of rounding, at which both ways of adding lose as much

  D main;  // with the derivatives of the whole
  double rest;

  Split() = default;
  KERNEL_INLINE Split(double constant) : main(constant), rest(0) {}
  KERNEL_INLINE Split(const D& large, double small) : main(large), rest(is_finite(small) ? small : 0) {
    if (magnitude(rest) <= 4 * SMALL * magnitude(main.value)) return;
    main.value += rest;
    rest = 0;
  }

  KERNEL_INLINE double value() const { return main.value + rest; }
  KERNEL_INLINE D whole() const { return main + D(rest); }

  // f(this), for any f of dual numbers. A small argument counts as zero and a rest.
  template <class F>
  KERNEL_CALL Split through(F f, bool is_smooth_at_zero = false) const {
    D at = main;
    if (is_smooth_at_zero && magnitude(at.value) < SMALL) at.value = 0;
    return {f(at), f(Dual<1>::variable(at.value, 0, main.value - at.value + rest)).slope[0]};
  }

  friend KERNEL_CALL Split operator+(const Split& a, const Split& b) {
    const bool a_leads = magnitude(a.main.value) > magnitude(b.main.value);
    const double large = a_leads ? a.main.value : b.main.value, small = a_leads ? b.main.value : a.main.value;
    D sum = a.main + b.main;
    if (!(magnitude(small) < SMALL * magnitude(large))) return {sum, a.rest + b.rest};
    sum.value = large;
    return {sum, small + a.rest + b.rest};
  }
  KERNEL_INLINE Split operator-() const { return {-main, -rest}; }
  friend KERNEL_INLINE Split operator-(const Split& a, const Split& b) { return a + -b; }
  friend KERNEL_CALL Split operator*(const Split& a, const Split& b) {
    return {a.main * b.main, a.main.value * b.rest + a.rest * b.main.value};
  }
  friend KERNEL_CALL Split operator/(const Split& a, const Split& b) {
    D quotient = a.main / b.main;
    quotient.value = a.main.value / b.main.value;  // so that k / k is 1
    return {quotient, (a.rest - quotient.value * b.rest) / b.main.value};
  }

  friend KERNEL_INLINE bool operator>(const Split& a, const Split& b) { return a.value() > b.value(); }
  friend KERNEL_INLINE bool operator<(const Split& a, const Split& b) { return a.value() < b.value(); }
  friend KERNEL_INLINE bool operator>=(const Split& a, const Split& b) { return a.value() >= b.value(); }
  friend KERNEL_INLINE bool operator==(const Split& a, const Split& b) { return a.value() == b.value(); }

  friend KERNEL_INLINE Split magnitude(const Split& a) { return a.value() < 0 ? -a : a; }
  friend KERNEL_INLINE Split round_down(const Split& a) { return round_down(a.value()); }
  friend KERNEL_INLINE Split look_up(const double* times, const double* values, int rows, const Split& t) {
    return {look_up(times, values, rows, t.whole()), 0};
  }
  friend KERNEL_INLINE Split exponential(const Split& a) {
    return a.through([](auto x) { return exponential(x); }, true);
  }
  friend KERNEL_INLINE Split logarithm(const Split& a) {
    return a.through([](auto x) { return logarithm(x); });
  }
  friend KERNEL_INLINE Split decimal_logarithm(const Split& a) {
    return a.through([](auto x) { return decimal_logarithm(x); });
  }
  friend KERNEL_INLINE Split log1p(const Split& a) {
    return a.through([](auto x) { return log1p(x); });
  }
  friend KERNEL_INLINE Split expm1(const Split& a) {
    return a.through([](auto x) { return expm1(x); });
  }
  friend KERNEL_INLINE Split error_function(const Split& a) {
    return a.through([](auto x) { return error_function(x); });
  }
  friend KERNEL_INLINE Split arc_tangent(const Split& a) {
    return a.through([](auto x) { return arc_tangent(x); });
  }
  friend KERNEL_INLINE Split sine(const Split& a) {
    return a.through([](auto x) { return sine(x); });
  }
  friend KERNEL_INLINE Split cosine(const Split& a) {
    return a.through([](auto x) { return cosine(x); });
  }
  friend KERNEL_INLINE Split square_root(const Split& a) {
    return a.through([](auto x) { return square_root(x); });
  }
  friend KERNEL_INLINE Split hyperbolic_tangent(const Split& a) {
    return a.through([](auto x) { return hyperbolic_tangent(x); });
  }
  friend KERNEL_CALL Split power(const Split& a, const Split& b) {
    if (a.main.value > 0 && magnitude(b.main.value) < SMALL) return exponential(b * logarithm(a));
    const auto change = power(Dual<1>::variable(a.main.value, 0, a.rest), Dual<1>::variable(b.main.value, 0, b.rest));
    return {power(a.main, b.main), change.slope[0]};
  }
};

// A function from some dual numbers to others, computed in split numbers.
template <int N, int COUNT, class F>
KERNEL_SELDOM auto without_cancellation(const Vec<Dual<N>, COUNT>& arguments, F function) {
  Vec<Split<N>, COUNT> split;
  FOR (i, COUNT) split[i] = {arguments[i], 0};
  const auto found = function(split);
  Vec<Dual<N>, decltype(found)::size> result;
  FOR (i, decltype(found)::size) result[i] = found[i].whole();
  return result;
}
