// Whether a term of a rate rises and falls, or dips, between two states without showing it at either.
//
// Let f be the term along the straight line from s = 0 to s = 1. Where it turns once and is concave there, or convex,
//
//   min(f(0), f(1)) - m  <=  f(s)  <=  max(f(0), f(1)) + m,      with m = min(|f'(0)|, |f'(1)|).
//
// A term that leaves this envelope has a hump. For a Gaussian in the middle, the line is then over 4.6 standard
// deviations long. Interval arithmetic bounds f over the whole line, so no hump is too narrow to be found. But those
// bounds are too wide where a state occurs twice, so the line is bisected until they fit or a value is seen outside.
// `sweep/_lowering/humps.py` chooses the terms.
#pragma once
#include "range.hpp"

template <class P, class Inputs, int SWITCHES = P::SWITCHES>
class HumpSearch {
  static constexpr double END = 0x1p-10;    // the share of the line over which a slope is taken
  static constexpr double ROUNDING = 1e-9;  // of a term's size
  static constexpr int PATIENCE = 200;      // bisections for one term, after which its bounds count as too wide to tell
  using State = Vec<double, P::FIELDS>;

  const Inputs& inputs;
  const State &from, &to;
  const Vec<Range, SWITCHES>& sides;

  KERNEL_INLINE Vec<Range, P::FIELDS> box(double a, double b) const {
    Vec<Range, P::FIELDS> x;
    FOR (f, P::FIELDS) x[f] = hull(from[f] + a * (to[f] - from[f]), from[f] + b * (to[f] - from[f]));
    return x;
  }

  KERNEL_CALL Vec<Range, P::HUMP_TERMS> bounds(double a, double b) const {
    return P::hump_terms(inputs, box(a, b), sides);
  }

  // Where a term is undefined, it counts as inside.
  static KERNEL_INLINE bool leaves(Range bound, Range envelope) {
    return bound.low < envelope.low || bound.high > envelope.high;
  }

  KERNEL_SELDOM bool is_seen_outside(int k, double margin) const {
    Range envelope = hull(bounds(0, 0)[k], bounds(1, 1)[k]) + Range(-margin, margin);
    double a = 0, width = 1;
    for (int tries = 0; a < 1 && tries < PATIENCE; ++tries) {
      const double b = smaller(a + width, 1.0), middle = (a + b) / 2;
      if (!leaves(bounds(a, b)[k], envelope)) {
        a = b;
        width *= 2;
        continue;
      }
      if (const Range value = bounds(middle, middle)[k]; leaves(value, envelope)) {
        const double rounding = ROUNDING * P::hump_sizes(inputs, box(middle, middle), sides)[k].high;
        envelope = envelope + Range(-rounding, rounding);
        if (leaves(value, envelope)) return true;
      }
      width = middle - a;
    }
    return false;
  }

 public:
  KERNEL_INLINE HumpSearch(const Inputs& seen, const State& start, const State& end, const Vec<Range, SWITCHES>& on)
      : inputs(seen), from(start), to(end), sides(on) {}

  KERNEL_INLINE Vec<Range, P::HUMP_TERMS> bounds() const { return bounds(0, 1); }

  // The first term that has one, or -1.
  KERNEL_INLINE int term() const {
    const auto whole = bounds(), first = bounds(0, END), last = bounds(1 - END, 1);
#pragma unroll 1
    for (int k = 0; k < P::HUMP_TERMS; ++k) {
      const double margin = smaller(first[k].width(), last[k].width()) / END;
      // This lies within the envelope, even if the hump lies within the stretch that a slope is taken over.
      const Range inner = {smaller(first[k].high, last[k].high) - margin, larger(first[k].low, last[k].low) + margin};
      if (leaves(whole[k], inner) && is_seen_outside(k, margin)) return k;
    }
    return -1;
  }
};

// Whether terms of random variables have a hump that a Gauss rule could miss, where their other fields are as in x.
//
// Chebyshev's points lie much as its nodes do. A line spans two gaps, and one begins at every half gap, so that the
// answer does not depend on where a hump lies among the nodes.
template <class D, class Inputs>
KERNEL_SELDOM bool has_a_hump_between_draws(const Inputs& inputs, Vec<double, D::FIELDS> x) {
  const auto share = [](int k, double place) { return (1 - cosine(PI * place / (D::classes(k) + 1))) / 2; };
  int points = 1;
  for (int k = 0; k < D::SHARES; ++k) points *= 2 * D::classes(k) + 1;
  for (int point = 0; point < points; ++point) {
    Vec<double, D::SHARES> place;
    for (int k = 0, rest = point; k < D::SHARES; rest /= 2 * D::classes(k++) + 1) {
      place[k] = 0.5 * (rest % (2 * D::classes(k) + 1));
      x[k] = share(k, place[k]);
    }
    for (int k = 0; k < D::SHARES; ++k) {
      Vec<double, D::FIELDS> to = x;
      to[k] = share(k, smaller(place[k] + 2, D::classes(k) + 1.0));
      if (HumpSearch<D, Inputs, 0>(inputs, x, to, {}).term() >= 0) return true;
    }
  }
  return false;
}
