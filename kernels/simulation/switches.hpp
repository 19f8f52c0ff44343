// Gradual crossing of thresholds.
//
// Every comparison on an i-state is a switch, `level(individual) >= threshold(environment)`. A
// cohort stands for individuals that were born over an interval, so it crosses in part: its level
// is taken to vary linearly from the cohort to its neighbours. Whole cohorts crossing at once would
// make the method first order and would excite false cycles.
#pragma once
#include "../support/crossing.hpp"

// Cohorts that switches cut in parts. Where none is cut, the sides of the switches will do instead.
//
// The individuals of a cohort lie along one line, from its young end to its old, and every switch
// cuts that same line. So the parts of two switches are nested or apart, never independent.
template <int N, unsigned long long USED>
struct Parts {
  Vec<Mask, N> side;  // of the central individual
  Vec<Pack, N> tail;  // the share that is on the other side: positive at the old end, negative at the young
  Vec<bool, N> cut;   // false if that is sure to be 0 in the whole pack

  // Call action(share, sides) for each part but the central one.
  template <class Action>
  KERNEL_INLINE void each_tail(Action action) const {
    constexpr int UNROLLED = N <= 6 ? N + 1 : 1;
#pragma unroll UNROLLED
    for (int k = 0; k < N; ++k) {
      if (!in_set(USED, k) || !cut[k]) continue;
      const Pack own = magnitude(tail[k]);
      Vec<Mask, N> sides = side;
      Pack next_shorter = 0;
      sides[k] = !side[k];
      FOR (j, N)
        if (in_set(USED, j) && j != k && cut[j]) {
          const Pack other = select(tail[k] > real(0), tail[j], -tail[j]);
          const Mask covers = j < k ? other >= own : other > own;
          sides[j] = select(covers, Mask(!side[j]), side[j]);
          next_shorter = select(covers, next_shorter, larger(next_shorter, other));
        }
      action(own - next_shorter, sides);
    }
  }
};

// The means over each cohort of the vector value(sides).
template <int N, unsigned long long USED, class Value>
KERNEL_INLINE auto mean_of(const Parts<N, USED>& parts, Value value) {
  const auto central = value(parts.side);
  auto mean = central;
  parts.each_tail([&](Pack share, const Vec<Mask, N>& sides) KERNEL_LAMBDA {
    const auto other = value(sides);
    FOR (m, central.size) {
      // The far branch may be undefined at the cohort's centre, like sqrt(length - lj) before lj.
      const Pack change = other[m] - central[m];
      mean[m] = select(change - change == real(0), mean[m] + share * change, mean[m]);
    }
  });
  return mean;
}

template <int N, class Value>
KERNEL_INLINE auto mean_of(const Vec<Mask, N>& sides, Value value) {
  return value(sides);
}

// The share of each cohort that is past the threshold of the crossing C.
template <class C, int N>
KERNEL_INLINE Pack share_past(const Vec<Mask, N>& sides) {
  return select(sides[C::SWITCH], Pack(real(C::IS_ON)), Pack(real(!C::IS_ON)));
}

template <class C, int N, unsigned long long USED>
KERNEL_INLINE Pack share_past(const Parts<N, USED>& parts) {
  return magnitude(share_past<C>(parts.side) - magnitude(parts.tail[C::SWITCH]));
}

// The sides of the switches for a single individual.
template <class P, class U>
KERNEL_INLINE Vec<Mask, P::SWITCHES> sides_of(const U& inputs, const Vec<Pack, P::FIELDS>& x) {
  const auto level = P::levels(inputs, x);
  const auto threshold = P::thresholds(inputs);
  Vec<Mask, P::SWITCHES> side;
  FOR (k, P::SWITCHES) side[k] = is_on<P>(k, level[k], threshold[k]);
  return side;
}

// Whether a single individual has neither died at a threshold nor left at one that nobody passes.
template <class P>
KERNEL_INLINE Mask is_present(const Inputs& inputs, const Fields<P>& x, const Sides<P>& sides) {
  Mask present = P::spared(inputs, x, sides) > real(0);
  for_each(typename P::Crossings(), [&](auto crossing) KERNEL_LAMBDA {
    if (crossing.IS_CERTAIN) present = present && share_past<decltype(crossing)>(sides) == real(0);
  });
  return present;
}

// Some cohorts at the start of a step, with what is needed to tell how wide they are.
template <class P>
struct Neighbourhood {
  Vec<Pack, P::FIELDS> younger, own, older;  // a point mass is its own neighbour
};

// How far from its level a cohort may reach, and how far the threshold may have moved.
template <class P>
struct Surroundings {
  Vec<Pack, P::SWITCHES> level, own, younger, older, threshold, old_threshold, reach;
  Vec<real, P::SWITCHES> slack;

  template <class U>
  KERNEL_INLINE Surroundings(const U& before, const Neighbourhood<P>& from, const U& now, const Vec<Pack, P::FIELDS>& x,
                             real to_whole_step)
      : level(P::levels(now, x)),
        own(P::levels(before, from.own)),
        younger(P::levels(before, from.younger)),
        older(P::levels(before, from.older)),
        threshold(P::thresholds(now)),
        old_threshold(P::thresholds(before)) {
    FOR (k, P::SWITCHES) {
      reach[k] = larger_magnitude(to_whole_step * (level[k] - own[k]), older[k] - younger[k]);
      slack[k] = to_whole_step * magnitude(real(uniform(threshold[k])) - real(uniform(old_threshold[k])));
      if (in_set(P::FIXED, k)) slack[k] = 0;
    }
  }
};

// How much nearer to its threshold the level of switch k is, if the states x change by so many `times` the way
// `from` some states `to` others. That holds a CURVED level to its pace at x: the reserve density of an egg falls from
// near infinity, and then no longer.
template <class P, class U>
KERNEL_INLINE Pack approach(int k, Mask is_on, const U& inputs, const Fields<P>& x, const Fields<P>& from,
                            const Fields<P>& to, real times = 1) {
  Fields<P> moved;
  FOR (f, P::FIELDS) moved[f] = x[f] + times * (to[f] - from[f]);
  const Pack rise = P::levels(inputs, moved)[k] - P::levels(inputs, x)[k];
  return select(rise == rise, select(is_on, -rise, rise), Pack(real(infinity())));
}

// Call `action` with the switches in USED for cohorts that were `from` and are now at x.
//
// A cohort is spread like a tent, falling to nothing at its neighbours, so that the density between
// two cohorts is the linear interpolation of their numbers. With a box instead, the response to a
// moving threshold would be only first order, which shifts stability boundaries. Point masses, and
// cohorts that have been pressed together, are spread over their travel in a step (`to_whole_step` times the
// way from `from` to x), which makes their time integral exact. Where a break in time leaves only the share
// `ahead` of a step to come, they reach forward only so far. The switches in KNOWN cut them as is given.
template <class P, Set USED, Set KNOWN = 0, class U, class Action>
KERNEL_INLINE void with_tents(const U& before, const Neighbourhood<P>& from, const U& now,
                              const Vec<Pack, P::FIELDS>& x, real to_whole_step, real ahead, Action action,
                              const Parts<P::SWITCHES, KNOWN>& known = {}) {
  const Surroundings<P> at(before, from, now, x, to_whole_step);
  Vec<Mask, P::SWITCHES> above = {}, near = {};
  Mask any_near = {};
  FOR (k, P::SWITCHES)
    if (in_set(USED, k)) {
      const real threshold = uniform(at.threshold[k]);
      above[k] = at.level[k] - at.reach[k] > threshold + at.slack[k];
      near[k] = !above[k] && !(at.level[k] + at.reach[k] < threshold - at.slack[k]);  // or not a number
      if (in_set(KNOWN, k)) {
        above[k] = known.side[k];
        near[k] = known.tail[k] != real(0);
      }
      any_near = any_near || near[k];
    }
  if (USED == 0 || __builtin_expect(!any(any_near), 1)) return action(above);

  Parts<P::SWITCHES, USED> parts = {sides_of<P>(now, x), {}, {}};
  FOR (k, P::SWITCHES)
    if (in_set(USED, k)) {
      parts.cut[k] = any(near[k]);
      if (in_set(KNOWN, k)) {
        parts.side[k] = known.side[k];
        parts.tail[k] = known.tail[k];
      }
      if (!parts.cut[k] || in_set(KNOWN, k)) continue;
      const Pack distance = at.level[k] - at.threshold[k];
      const Pack advance = distance - (at.own[k] - at.old_threshold[k]);
      Pack travel = to_whole_step * magnitude(advance);
      Pack gap = select(parts.side[k], at.own[k] - smaller(at.younger[k], at.older[k]),
                        larger(at.younger[k], at.older[k]) - at.own[k]);
      if (in_set(P::CURVED, k)) {
        const auto toward = [&](const Fields<P>& to, real times)
                                KERNEL_LAMBDA { return approach<P>(k, parts.side[k], now, x, from.own, to, times); };
        const Mask nears = select(parts.side[k], -advance, advance) > real(0);
        travel = select(nears, smaller(travel, larger(toward(x, to_whole_step), Pack(0)) + at.slack[k]), travel);
        gap = smaller(gap, larger(toward(from.younger, 1), toward(from.older, 1)));
      }
      const Pack width = smaller(larger(gap, travel - real(0.5) * larger(gap, Pack(0))),
                                 in_set(P::FIXED, k) ? at.reach[k] : at.reach[k] + at.slack[k]);
      const Pack rise_with_age = select(at.older[k] != at.younger[k], at.older[k] - at.younger[k], advance);
      const Mask leads = select(parts.side[k], -rise_with_age, rise_with_age) > real(0);
      const Pack reach = select(leads, ahead * width, width);
      const Pack beyond = select(magnitude(distance) < reach, squared(real(1) - magnitude(distance) / reach), Pack(0));
      Pack share = select(leads, ahead * beyond, beyond) * (real(1) / (real(1) + ahead));
      // In the middle of a step, the whole way of a point mass is known, and a tent would reach past its ends.
      if (to_whole_step == 2)
        share = select(at.older[k] == at.younger[k] && width > real(0),
                       larger(real(0.5) - magnitude(distance) / width, Pack(0)), share);
      parts.tail[k] = select(leads, share, -share);
    }
  action(parts);
}

// Past a threshold at which some jump away, a tent is thinner.
template <class P, class U, int N>
KERNEL_INLINE const Vec<Mask, N>& without_leavers(const U&, const Fields<P>&, const Vec<Mask, N>& sides) {
  return sides;
}

template <class P, class U, int N, unsigned long long USED>
KERNEL_INLINE Parts<N, USED> without_leavers(const U& inputs, const Fields<P>& x, Parts<N, USED> parts) {
  for_each(typename P::Crossings(), [&](auto crossing) KERNEL_LAMBDA {
    using C = decltype(crossing);
    FOR (k, N)
      if (in_set(USED & P::twins(C::SWITCH), k) && parts.cut[k]) {
        const Pack staying = C::staying(inputs, x, parts.side), tail = magnitude(parts.tail[k]);
        const Mask is_past = C::IS_ON ? parts.side[k] : Mask(!parts.side[k]);
        const Pack kept = select(is_past, Pack(1), staying);
        const Pack present = kept * tail + select(is_past, staying, Pack(1)) * (real(1) - tail);
        parts.tail[k] = select(present > real(0), parts.tail[k] * kept / present, parts.tail[k]);
      }
  });
  return parts;
}

// The same as `with_tents`, for the individuals that are still there.
template <class P, Set USED, Set KNOWN = 0, class U, class Action>
KERNEL_INLINE void with_switches(const U& before, const Neighbourhood<P>& from, const U& now,
                                 const Vec<Pack, P::FIELDS>& x, real to_whole_step, real ahead, Action action,
                                 const Parts<P::SWITCHES, KNOWN>& known = {}) {
  const auto act = [&](const auto& tents) KERNEL_LAMBDA { action(without_leavers<P>(now, x, tents)); };
  with_tents<P, USED>(before, from, now, x, to_whole_step, ahead, act, known);
}
