// Whether a life has a hump in some rate that is too brief for the cohort interval, like the infectious days of a host
// who lives for years. The cohorts, and the steps of a point mass, can pass over it at every resolution.
//
// Individuals are followed from their arrival to their end, in conditions that stay as they are. A stride is halved
// while it hides a hump (support/humps.hpp), and the shortest stride that did so tells how brief that is.
#pragma once
#include "../support/humps.hpp"
#include "survey.hpp"

struct Hump {
  double duration = HUGE_VALUE;  // from 1.5 to 9 standard deviations; 0 if it lies between nodes or classes
  double age = 0;                // counted from the arrival
  int culprit = NO_CULPRIT;
};

template <class P>
class HumpSurvey {
  static constexpr double FEWEST_INTERVALS = 4;  // in a hump that is resolved
  static constexpr double FEWEST_CELLS = 2;      // likewise of a grid, or gaps between pruned cohorts
  static constexpr double STRIDE = 0.5;          // of the life so far, within which states change about evenly
  static constexpr int MOST_STRIDES = 500;       // for one life, counting those that were halved
  using State = Vec<double, P::FIELDS>;

  const Inputs& inputs;
  const double brief, horizon, slight;
  Hump& briefest;

  // On a grid, the state moves evenly over the whole range within the horizon.
  KERNEL_INLINE Individual<P> moved(Individual<P> one, double time) const {
    if constexpr (P::NODES == 0) return later<P>(inputs, one, real(time), !Mask());
    one.x[0] += real(time / horizon) * (P::ends(inputs)[1] - P::ends(inputs)[0]);
    return {one.x, sides_of<P>(inputs, one.x)};
  }

  KERNEL_CALL int term_between(const Individual<P>& from, const Individual<P>& to, const Sides<P>& side) const {
    Vec<Range, P::SWITCHES> sides;
    FOR (k, P::SWITCHES) sides[k] = any(side[k]);
    return HumpSearch<P, Inputs>(inputs, uniform(from.x), uniform(to.x), sides).term();
  }

  // Otherwise a cohort takes adaptive steps there (growth.hpp), which follow a hump in its growth by themselves.
  KERNEL_SELDOM bool grows_evenly(const Individual<P>& from, const Individual<P>& to, double time) const {
    const auto first = P::growth(inputs, from.x, from.side), last = P::growth(inputs, to.x, from.side);
    bool is_even = true;
    FOR (i, P::STATES)
      is_even &= !any(magnitude(last[i] - first[i]) >
                      2 * SMOOTH * magnitude(first[i]) + real(slight / time) * magnitude(from.x[i]));
    return is_even;
  }

  KERNEL_INLINE double hazard_rate(const Individual<P>& one) const {
    Pack rate = P::vital_rates(inputs, one.x, one.side)[P::MORTALITY];
    for_each(typename P::Jumps(), [&](auto jump) { rate += jump.rate(inputs, one.x, one.side); });
    return uniform(rate);
  }

  // Returns the age by which it has passed every hump that pruned cohorts could miss.
  KERNEL_CALL double follow(const State& start) {
    Individual<P> one = {spread(start), sides_of<P>(inputs, spread(start))};
    double age = 0, stride = brief, hazard = 0, rate = hazard_rate(one);
    double hump_age = 0;
    for (int strides = 0; strides < MOST_STRIDES && age < horizon; ++strides) {
      stride = smaller(stride, horizon - age);
      const Individual<P> next = moved(one, stride);
      bool has_flipped = false;
      FOR (k, P::SWITCHES) has_flipped |= any(one.side[k] != next.side[k]);
      int term = term_between(one, next, one.side);
      if (term < 0 && has_flipped) term = term_between(one, next, next.side);
      const bool is_missed = term >= 0 && (term < P::FIRST_GROWTH_TERM || grows_evenly(one, next, stride));
      if (is_missed && stride <= brief && stride < briefest.duration)
        briefest = {P::NODES > 0 ? 0 : stride, age + stride, P::CULPRIT + 1 + P::vital_rate_of_hump(term)};
      if (const double old = uniform(next.x[P::AGE]); is_missed && stride <= FEWEST_CELLS * WIDEST_GAP * old)
        hump_age = larger(hump_age, old);
      const double next_rate = hazard_rate(next);
      const bool is_undefined = next_rate != next_rate || !is_defined(next);  // as it may be beyond a death
      if (term >= 0 || (is_undefined && stride > brief)) {
        stride /= 2;
        continue;
      }
      hazard += stride * smaller(rate, next_rate);
      if (P::NODES == 0 && (is_undefined || !any(is_present<P>(inputs, next.x, next.side)))) break;
      if (P::NODES == 0 && exponential(-hazard) < NEGLIGIBLE) break;
      one = next;
      rate = next_rate;
      age += stride;
      stride = smaller(2 * stride, larger(STRIDE * age, brief));
    }
    return hump_age;
  }

  // Classes sample a state only where they stand, unless a life takes them across the gap between two.
  KERNEL_SELDOM void compare(const Lump<P> first, const Lump<P> next) {
    if (!(first.number > 0 && next.number > 0)) return;
    const Individual<P> one = {spread(first.x), sides_of<P>(inputs, spread(first.x))};
    State end = uniform(moved(one, smaller(1 / magnitude(hazard_rate(one)), horizon)).x);
    FOR (f, P::FIELDS)
      end[f] = magnitude(end[f] - first.x[f]) < magnitude(next.x[f] - first.x[f]) ? next.x[f] : first.x[f];
    if (const int term = term_between(one, {spread(end), one.side}, one.side); term >= 0)
      briefest = {0, 0, P::CULPRIT + 1 + P::vital_rate_of_hump(term)};
  }

  template <class A>
  KERNEL_INLINE void compare_classes(const Population<P>& population) {
    FOR (k, A::NEIGHBOURS)
      compare(population.arrivals_in(A::FIRST_TRAIN - A::neighbour(k)), population.arrivals_in(A::FIRST_TRAIN));
    for (int a = 0, apart = 1; a < A::AXES; ++a, apart *= A::PLACES)
      for (int k = 0; k < A::CLASSES; ++k) {
        Lump<P> next = {};
        for (int j = 1; k / apart % A::PLACES + j < A::PLACES && !(next.number > 0); ++j)
          next = population.arrivals_in(A::FIRST_TRAIN + k + j * apart);
        compare(population.arrivals_in(A::FIRST_TRAIN + k), next);
      }
  }

  static KERNEL_INLINE bool is_defined(const Individual<P>& one) {
    bool defined = true;
    FOR (i, P::STATES) defined &= is_finite(uniform(one.x[i]));
    return defined;
  }

 public:
  KERNEL_SELDOM HumpSurvey(Stepper& stepper, const Inputs& seen, double duration, Hump& found)
      : inputs(seen),
        brief(FEWEST_INTERVALS * stepper.interval),
        horizon(P::NODES > 0 ? brief * (P::NODES - 1) / FEWEST_CELLS : duration),
        slight(SLIGHT * stepper.tolerance),
        briefest(found) {
    Population<P>& population = stepper.community;
    barrier();
    if constexpr (P::NODES > 0) {
      if (population.trains[population.GRID].count > 0) follow(population.trains[population.GRID].state(0));
      return;
    }
    each_arrival([&](auto arrival) {
      using A = decltype(arrival);
      if constexpr (SAME<typename A::Species, P>) compare_classes<A>(population);
    });
#pragma unroll 1
    for (int t = 0; t < P::TRAINS; ++t) {
      const Train<P>& train = population.trains[t];
      if (train.graded) {
        // Newborns that take nothing from their mother have a state even while nobody breeds.
        if (population.arrivals_in(t).number > 0)
          population.hump_age = larger(population.hump_age, follow(population.arrivals_in(t).x));
      } else if (train.count > 0) {
        follow(train.state(0));
        if (train.count > 1) follow(train.state(train.count - 1));
      }
      if (t == P::PULSE_TRAIN && train.count > 0) {
        State x = P::at_birth(stepper.constants, stepper.now);
        FOR (i, P::STATES) x[i] = x[i] == x[i] ? x[i] : train.state(0)[i];
        follow(uniform(settle<P>(inputs, spread(x))));
      }
    }
  }
};

// Whether a kernel has a hump between two of its nodes, in either key.
template <class F>
KERNEL_SELDOM bool has_a_hump_between_nodes(Stepper& stepper, const Inputs& inputs) {
  Populations& community = stepper.community;
  if (!sum_by_kernel<F>(community.of<typename F::Species>().trains, community.of<typename F::Origin>().trains, inputs,
                        stepper.scratch))
    return false;
  barrier();
  const real *const own = scratch_row(stepper.scratch, OWN_KEYS_ROW), *const other =
                                                                          scratch_row(stepper.scratch, OTHER_KEYS_ROW);
  bool found = false;
  for (int i = 1; i < F::NODES; ++i)
    for (int j = 1; j < F::NODES; ++j)
      for (int key = 0; key < 2 && !found; ++key) {
        const Vec<double, 2> from = {{own[i - key], other[j - !key]}}, to = {{own[i], other[j]}};
        found = HumpSearch<typename F::Kernel, Inputs, 0>(inputs, from, to, {}).term() >= 0;
      }
  barrier();
  return found;
}

// Likewise a random variable, as any cohort draws it for those who arrive from it.
template <class D>
KERNEL_SELDOM bool has_a_hump_between_classes(Stepper& stepper) {
  using P = typename D::Origin;
  const Constants& constants = stepper.constants;
  auto x = D::conditions(constants, stepper.now);
  if constexpr (!D::READS_THE_ORIGIN) return has_a_hump_between_draws<D>(constants, x);
  bool found = false;
  barrier();
  stepper.community.of<P>().each_train([&](const Train<P>& train) {
    for (int i = 0; i < train.count && !found; ++i) {
      FOR (f, P::FIELDS) x[D::SHARES + f] = train.column(f)[i];
      found = train.column(train.NUMBER)[i] > 0 && has_a_hump_between_draws<D>(constants, x);
    }
  });
  barrier();
  return found;
}

// The briefest hump that a run's surveys have found. Conditions change, and may hide a hump at any one time, so there
// are surveys throughout the run, at times that fit no period.
class Humps {
  static constexpr double SPACING = 4.236;  // the ratio of successive times, the cube of the golden ratio
  double due = 0;

  template <class... P, class... F>
  static KERNEL_INLINE constexpr bool has_terms(List<P...>, List<F...>) {
    return ((P::HUMP_TERMS > 0) || ...) || ((F::Kernel::HUMP_TERMS > 0) || ...) || Model::Draws::size > 0;
  }

 public:
  Hump briefest;

  KERNEL_INLINE bool is_due(const Stepper& stepper) const {
    return has_terms(Model::Populations(), Model::Feelings()) && stepper.intervals_done >= due;
  }

  KERNEL_SELDOM void survey(Stepper& stepper, double duration) {
    const Inputs inputs = stepper.inputs();
    for_each(Model::Populations(), [&](auto p) {
      if constexpr (decltype(p)::HUMP_TERMS > 0) HumpSurvey<decltype(p)>(stepper, inputs, duration, briefest);
    });
    for_each(Model::Feelings(), [&](auto feeling) {
      using F = decltype(feeling);
      if constexpr (F::Kernel::HUMP_TERMS > 0)
        if (has_a_hump_between_nodes<F>(stepper, inputs)) briefest = {0, 0, F::Species::CULPRIT + 1 + F::VITAL_RATE};
    });
    for_each(Model::Draws(), [&](auto draws) {
      if (has_a_hump_between_classes<decltype(draws)>(stepper)) briefest = {0, 0, draws.CULPRIT};
    });
    due = SPACING * stepper.intervals_done + FIRST_THINNING / 2;
  }
};
