// Gradual crossing of thresholds.
//
// Every comparison on an i-state is a switch, `level(individual) >= threshold(environment)`. A
// cohort stands for individuals that were born over an interval, so it crosses in part: its level
// is taken to vary linearly from the cohort to its neighbours. Whole cohorts crossing at once would
// make the method first order and would excite false cycles.
#pragma once
#include "../support/basics.hpp"

// A switch that some individuals of a cohort have crossed. Where none is partial, a Mask will do.
struct Crossing {
  Mask side;      // of the cohort's central individual
  Pack fraction;  // of its individuals for whom the comparison holds
  bool gradual;   // false if every fraction of the pack is sure to be 0 or 1
};

// The mean over a cohort of a quantity that is `yes` past the switch and `no` before it.
KERNEL_INLINE Pack blend(Mask side, Pack yes, Pack no) { return select(side, yes, no); }

KERNEL_INLINE Pack blend(const Crossing& crossing, Pack yes, Pack no) {
  if (!crossing.gradual) return select(crossing.side, yes, no);
  // The far branch may be undefined at the cohort's centre, like sqrt(length - lj) before lj.
  const Pack mean = no + crossing.fraction * (yes - no);
  const Mask partial = crossing.fraction > real(0) && crossing.fraction < real(1) && mean - mean == real(0);
  return select(partial, mean, select(crossing.side, yes, no));
}

// The sides of the switches for a single individual.
template <class P, class U>
KERNEL_INLINE Vec<Mask, P::SWITCHES> sides_of(const U& inputs, const Vec<Pack, P::FIELDS>& x) {
  const auto level = P::levels(inputs, x);
  const auto threshold = P::thresholds(inputs);
  Vec<Mask, P::SWITCHES> side;
  FOR (k, P::SWITCHES) side[k] = in_set(P::STRICT, k) ? level[k] > threshold[k] : level[k] >= threshold[k];
  return side;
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
                             real pace)
      : level(P::levels(now, x)),
        own(P::levels(before, from.own)),
        younger(P::levels(before, from.younger)),
        older(P::levels(before, from.older)),
        threshold(P::thresholds(now)),
        old_threshold(P::thresholds(before)) {
    FOR (k, P::SWITCHES) {
      reach[k] = larger_magnitude(pace * (level[k] - own[k]), older[k] - younger[k]);
      slack[k] = pace * magnitude(real(uniform(threshold[k])) - real(uniform(old_threshold[k])));
      if (in_set(P::FIXED, k)) slack[k] = 0;
    }
  }
};

// Call `action` with the switches in USED for cohorts that were `from` and are now at x.
//
// A cohort is spread like a tent, falling to nothing at its neighbours, so that the density between
// two cohorts is the linear interpolation of their numbers. With a box instead, the response to a
// moving threshold would be only first order, which shifts stability boundaries. Point masses, and
// cohorts that have been pressed together, are spread over their travel in a step (`pace` times the
// way from `from` to x), which makes their time integral exact.
template <class P, unsigned long long USED, class U, class Action>
KERNEL_INLINE void with_switches(const U& before, const Neighbourhood<P>& from, const U& now,
                                 const Vec<Pack, P::FIELDS>& x, real pace, Action action) {
  const Surroundings<P> at(before, from, now, x, pace);
  Vec<Mask, P::SWITCHES> above = {}, near = {};
  Mask any_near = {};
  FOR (k, P::SWITCHES)
    if (in_set(USED, k)) {
      const real threshold = uniform(at.threshold[k]);
      above[k] = at.level[k] - at.reach[k] > threshold + at.slack[k];
      near[k] = !above[k] && !(at.level[k] + at.reach[k] < threshold - at.slack[k]);  // or not a number
      any_near = any_near || near[k];
    }
  if (USED == 0 || __builtin_expect(!any(any_near), 1)) return action(above);

  const auto side = sides_of<P>(now, x);
  Vec<Crossing, P::SWITCHES> crossing = {};
  FOR (k, P::SWITCHES)
    if (in_set(USED, k)) {
      crossing[k] = {side[k], select(side[k], Pack(1), Pack(0)), any(near[k])};
      if (!crossing[k].gradual) continue;
      const Pack distance = at.level[k] - at.threshold[k];
      const Pack travel = pace * magnitude(distance - (at.own[k] - at.old_threshold[k]));
      const Pack gap = select(side[k], at.own[k] - smaller(at.younger[k], at.older[k]),
                              larger(at.younger[k], at.older[k]) - at.own[k]);
      const Pack width = smaller(larger(gap, travel - real(0.5) * larger(gap, Pack(0))),
                                 in_set(P::FIXED, k) ? at.reach[k] : at.reach[k] + at.slack[k]);
      const Pack beyond = real(0.5) * squared(real(1) - magnitude(distance) / width);
      crossing[k].fraction =
          select(magnitude(distance) < width, select(side[k], real(1) - beyond, beyond), crossing[k].fraction);
    }
  action(crossing);
}
