// Numbers that carry their derivatives, so that nobody has to write a derivative down.
#pragma once
#include "../support/basics.hpp"

template <int N>
struct Dual {
  double value;
  Vec<double, N> slope;

  Dual() = default;
  KERNEL_INLINE Dual(double constant) : value(constant), slope{} {}

  static KERNEL_INLINE Dual variable(double value, int k, double slope = 1) {
    Dual x = value;
    x.slope[k] = slope;
    return x;
  }

  // f(this), given f and f'. A zero slope stays zero even where f' is infinite.
  KERNEL_INLINE Dual chain(double f, double derivative) const {
    Dual y = f;
    FOR (k, N) y.slope[k] = slope[k] == 0 ? 0 : derivative * slope[k];
    return y;
  }

  static KERNEL_INLINE Dual combine(double value, double p, const Dual& a, double q, const Dual& b) {
    Dual y = value;
    FOR (k, N) y.slope[k] = p * a.slope[k] + q * b.slope[k];
    return y;
  }

  friend KERNEL_INLINE Dual operator+(const Dual& a, const Dual& b) { return combine(a.value + b.value, 1, a, 1, b); }
  friend KERNEL_INLINE Dual operator-(const Dual& a, const Dual& b) { return combine(a.value - b.value, 1, a, -1, b); }
  friend KERNEL_INLINE Dual operator*(const Dual& a, const Dual& b) {
    return combine(a.value * b.value, b.value, a, a.value, b);
  }
  friend KERNEL_INLINE Dual operator/(const Dual& a, const Dual& b) {
    const double reciprocal = 1 / b.value, quotient = a.value * reciprocal;
    return combine(quotient, reciprocal, a, -quotient * reciprocal, b);
  }
  friend KERNEL_INLINE Dual operator*(double factor, Dual a) {
    a.value *= factor;
    FOR (k, N) a.slope[k] *= factor;
    return a;
  }
  KERNEL_INLINE Dual operator-() const { return -1.0 * *this; }

  friend KERNEL_INLINE bool operator>(const Dual& a, const Dual& b) { return a.value > b.value; }
  friend KERNEL_INLINE bool operator<(const Dual& a, const Dual& b) { return a.value < b.value; }
  friend KERNEL_INLINE bool operator>=(const Dual& a, const Dual& b) { return a.value >= b.value; }
  friend KERNEL_INLINE bool operator==(const Dual& a, const Dual& b) { return a.value == b.value; }

  friend KERNEL_INLINE Dual magnitude(Dual a) { return a.value < 0 ? -a : a; }
  friend KERNEL_INLINE Dual round_down(Dual a) { return round_down(a.value); }
  friend KERNEL_INLINE Dual look_up(const double* times, const double* values, int rows, Dual t) {
    const int row = row_before(times, rows, t.value);
    const bool is_inside = t.value > times[0] && t.value < times[rows - 1];
    const double slope = is_inside ? (values[row + 1] - values[row]) / (times[row + 1] - times[row]) : 0;
    return t.chain(look_up(times, values, rows, t.value), slope);
  }
  friend KERNEL_INLINE Dual logarithm(Dual a) { return a.chain(logarithm(a.value), 1 / a.value); }
  friend KERNEL_INLINE Dual decimal_logarithm(Dual a) {
    return a.chain(decimal_logarithm(a.value), 1 / (LN10 * a.value));
  }
  friend KERNEL_INLINE Dual log1p(Dual a) { return a.chain(log1p(a.value), 1 / (1 + a.value)); }
  friend KERNEL_INLINE Dual expm1(Dual a) { return a.chain(expm1(a.value), exponential(a.value)); }
  friend KERNEL_INLINE Dual error_function(Dual a) {
    return a.chain(error_function(a.value), TWO_OVER_ROOT_PI * exponential(-squared(a.value)));
  }
  friend KERNEL_INLINE Dual arc_tangent(Dual a) { return a.chain(arc_tangent(a.value), 1 / (1 + squared(a.value))); }
  friend KERNEL_INLINE Dual confined(Dual rest, Dual b) { return rest.chain(confined(rest.value, b.value), 1); }
  friend KERNEL_INLINE Dual sine(Dual a) { return a.chain(sine(a.value), cosine(a.value)); }
  friend KERNEL_INLINE Dual cosine(Dual a) { return a.chain(cosine(a.value), -sine(a.value)); }
  friend KERNEL_INLINE Dual exponential(Dual a) {
    const double f = exponential(a.value);
    return a.chain(f, f);
  }
  friend KERNEL_INLINE Dual square_root(Dual a) {
    const double f = square_root(a.value);
    return a.chain(f, 0.5 / f);
  }
  friend KERNEL_INLINE Dual hyperbolic_tangent(Dual a) {
    const double f = hyperbolic_tangent(a.value);
    return a.chain(f, 1 - f * f);
  }
  friend KERNEL_INLINE Dual power(Dual a, Dual b) {
    const double f = power(a.value, b.value);
    const double by_base = b.value * (a.value != 0 ? f / a.value : power(0.0, b.value - 1));
    return a.chain(f, by_base) + b.chain(0, f == 0 ? 0 : f * logarithm(a.value));
  }
};
