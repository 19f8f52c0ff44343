// Whether lumping has cut off a tail that matters: the farthest arrivals would do what their class never does.
//
// Classes reach only so far into a tail at any resolution, so every rung would miss those individuals too.
#pragma once
#include "survey.hpp"

// The total magnitude of each vital rate along a train, if field f had this value in all its cohorts.
template <class P>
KERNEL_SELDOM Vec<double, P::VITAL_RATES> rates_at(const Train<P>& train, const Inputs inputs, int f, double value) {
  Vec<Pack, P::VITAL_RATES> sums = {};
  for (int i = 0; i < train.count; i += LANES) {
    auto x = train.states(i);
    x[f] = real(value);
    const auto rates = P::vital_rates(inputs, x, sides_of<P>(inputs, x));
    const Mask present = load(train.column(train.NUMBER) + i) > real(0);
    FOR (k, P::VITAL_RATES) sums[k] += select(present, magnitude(rates[k]), Pack(0));
  }
  Vec<double, P::VITAL_RATES> totals;
  FOR (k, P::VITAL_RATES) totals[k] = lane_sum(sums[k]);
  return totals;
}

// The culprit for one kind of arrival, or -1.
template <class A>
KERNEL_SELDOM int lost_in_a_tail(const Population<typename A::Species>& population, const Inputs inputs,
                                 double interval) {
  using P = typename A::Species;
  barrier();
  for (int a = 0; a < A::AXES; ++a)
    for (int side = 0; side < 2; ++side) {
      const int f = A::axis(a);
      const double end = population.places[A::INDEX].ends[f][side];
      const auto from_the_end = [&](int t) { return magnitude(population.arrivals_in(t).x[f] - end); };
      int outermost = -1;
      for (int t = A::FIRST_TRAIN; t < A::FIRST_TRAIN + A::CLASSES; ++t)
        if (const Train<P>& train = population.trains[t]; train.count > 0 && train.column(train.NUMBER)[0] > 0)
          if (outermost < 0 || from_the_end(t) < from_the_end(outermost)) outermost = t;
      if (outermost < 0) continue;
      // A class that grows toward the tail does in time what those in it do. And a tail that is no further than the
      // class moves in an interval is as well resolved as anything else.
      const auto x = spread(population.arrivals_in(outermost).x);
      const double start = uniform(x[f]), way = uniform(moved_on<P>(inputs, x, real(interval))[f]) - start;
      if (way * (end - start) > 0 || magnitude(way) > from_the_end(outermost)) continue;
      const Train<P>& train = population.trains[outermost];
      const auto own = rates_at(train, inputs, f, start), farthest = rates_at(train, inputs, f, end);
      for (int k = 0; k < P::VITAL_RATES; ++k)
        if (own[k] == 0 && farthest[k] > 0) return P::CULPRIT + 1 + k;
    }
  return -1;
}

KERNEL_INLINE int lost_in_a_tail(Populations& community, const Inputs& inputs, double interval) {
  int culprit = -1;
  each_arrival([&](auto arrival) {
    using A = decltype(arrival);
    if constexpr (A::AXES > 0)
      culprit = larger(culprit, lost_in_a_tail<A>(community.of<typename A::Species>(), inputs, interval));
  });
  return culprit;
}
