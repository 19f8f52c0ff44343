// Interval arithmetic: bounds on an expression over a range of time, however narrow its pulses.
//
// A condition is a range too: [0, 0] if it fails throughout, [1, 1] if it holds, and [0, 1] if it may change.
#pragma once
#include "basics.hpp"

struct Range {
  double low, high;

  Range() = default;
  KERNEL_INLINE Range(double value) : low(value), high(value) {}
  KERNEL_INLINE Range(double from, double to) : low(from), high(to) {}
  KERNEL_INLINE double width() const { return high - low; }
  KERNEL_INLINE bool holds(double value) const { return low <= value && value <= high; }
};

KERNEL_INLINE Range hull(Range a, Range b) { return {minimum(a.low, b.low), maximum(a.high, b.high)}; }

KERNEL_INLINE Range operator-(Range a) { return {-a.high, -a.low}; }
KERNEL_INLINE Range operator+(Range a, Range b) { return {a.low + b.low, a.high + b.high}; }
KERNEL_INLINE Range operator-(Range a, Range b) { return a + -b; }
KERNEL_INLINE Range operator*(Range a, Range b) {
  return hull(hull(a.low * b.low, a.low * b.high), hull(a.high * b.low, a.high * b.high));
}
KERNEL_INLINE Range operator/(Range a, Range b) {
  if (b.holds(0) && b.width() > 0) return {-HUGE_VALUE, HUGE_VALUE};
  return hull(hull(a.low / b.low, a.low / b.high), hull(a.high / b.low, a.high / b.high));
}

KERNEL_INLINE Range operator>=(Range a, Range b) { return {double(a.low >= b.high), double(a.high >= b.low)}; }
KERNEL_INLINE Range operator>(Range a, Range b) { return {double(a.low > b.high), double(a.high > b.low)}; }
KERNEL_INLINE Range operator!(Range a) { return {1 - a.high, 1 - a.low}; }
KERNEL_INLINE Range operator&&(Range a, Range b) { return {a.low * b.low, a.high * b.high}; }
KERNEL_INLINE Range operator||(Range a, Range b) { return !(!a && !b); }
KERNEL_INLINE Range operator==(Range a, Range b) { return a >= b && b >= a; }

KERNEL_INLINE Range select(Range condition, Range yes, Range no) {
  return condition.low > 0 ? yes : condition.high > 0 ? hull(yes, no) : no;
}

KERNEL_INLINE Range maximum(Range a, Range b) { return {maximum(a.low, b.low), maximum(a.high, b.high)}; }
KERNEL_INLINE Range minimum(Range a, Range b) { return -maximum(-a, -b); }
KERNEL_INLINE Range larger(Range a, Range b) { return maximum(a, b); }
KERNEL_INLINE Range smaller(Range a, Range b) { return minimum(a, b); }
KERNEL_INLINE Range magnitude(Range a) { return maximum(maximum(a, -a), Range(0)); }
KERNEL_INLINE Range squared(Range a) { return magnitude(a) * magnitude(a); }
KERNEL_INLINE Range round_down(Range a) { return {round_down(a.low), round_down(a.high)}; }

// An overestimate can reach beyond where these are defined.
KERNEL_INLINE Range square_root(Range a) { return {square_root(larger(a.low, 0.0)), square_root(a.high)}; }
KERNEL_CALL Range logarithm(Range a) { return {logarithm(larger(a.low, 0.0)), logarithm(a.high)}; }
KERNEL_CALL Range decimal_logarithm(Range a) {
  return {decimal_logarithm(larger(a.low, 0.0)), decimal_logarithm(a.high)};
}
KERNEL_CALL Range log1p(Range a) { return {log1p(larger(a.low, -1.0)), log1p(a.high)}; }
KERNEL_CALL Range power(Range base, Range exponent) {
  const bool whole = exponent.width() == 0 && exponent.low == round_down(exponent.low);
  if (!whole) base = maximum(base, Range(0));
  if (base.low >= 0 && exponent.width() == 0)
    return hull(power(base.low, exponent.low), power(base.high, exponent.low));
  const auto at = [&](double x) { return hull(power(x, exponent.low), power(x, exponent.high)); };
  return hull(hull(at(base.low), at(base.high)), at(clamp(0.0, base.low, base.high)));
}

KERNEL_CALL Range exponential(Range a) { return {exponential(a.low), exponential(a.high)}; }
KERNEL_CALL Range expm1(Range a) { return {expm1(a.low), expm1(a.high)}; }
KERNEL_CALL Range error_function(Range a) { return {error_function(a.low), error_function(a.high)}; }
KERNEL_CALL Range arc_tangent(Range a) { return {arc_tangent(a.low), arc_tangent(a.high)}; }
KERNEL_CALL Range hyperbolic_tangent(Range a) { return {hyperbolic_tangent(a.low), hyperbolic_tangent(a.high)}; }

// Bounds on a wave between -1 and 1 with the given values at the ends, and a crest at the angle `crest`.
KERNEL_INLINE Range wave(Range angle, Range ends, double crest) {
  const auto passes = [&](double at) { return round_up((angle.low - at) / (2 * PI)) < (angle.high - at) / (2 * PI); };
  return {passes(crest + PI) ? -1 : ends.low, passes(crest) ? 1 : ends.high};
}
KERNEL_CALL Range sine(Range a) { return wave(a, hull(sine(a.low), sine(a.high)), PI / 2); }
KERNEL_CALL Range cosine(Range a) { return wave(a, hull(cosine(a.low), cosine(a.high)), 0); }

KERNEL_CALL Range look_up(const double* times, const double* values, int rows, Range t) {
  Range bounds = hull(look_up(times, values, rows, t.low), look_up(times, values, rows, t.high));
  for (int row = row_before(times, rows, t.low) + 1; row < rows && times[row] < t.high; ++row)
    bounds = hull(bounds, values[row]);
  return bounds;
}
