// Lumping: arrivals whose state depends on where they came from are put into a few classes.
//
// The classes are spread evenly over the arrivals' range in one state. An arrival is shared between
// the two nearest classes, so that nothing jumps as it drifts, and a class takes the mean of every
// state. Number and the totals of the states are therefore kept exactly.
#pragma once
#include "cohorts.hpp"

template <class P>
struct Lump {
  double number;
  Vec<double, P::FIELDS> x;
};

// Source has CLASSES, the field SORTED_BY, and `state`, which maps an origin to an arrival.
template <class P, class Source>
struct Classes {
  static constexpr int K = Source::CLASSES;
  double lowest = 0, per_unit = 0;
  Vec<Pack, K> numbers = {};
  Vec<Vec<Pack, P::FIELDS>, K> totals = {};

  KERNEL_INLINE void add(Pack weight, const Vec<Pack, P::FIELDS>& x) {
    const Pack place = clamp((x[Source::SORTED_BY] - real(lowest)) * real(per_unit), Pack(0), Pack(K - 1));
    for (int k = 0; k < K; ++k) {
      const Pack part = K == 1 ? weight : weight * larger(real(1) - magnitude(place - real(k)), Pack(0));
      const Mask present = weight != real(0) && part != real(0);
      numbers[k] += select(present, part, Pack(0));
      FOR (f, P::FIELDS) totals[k][f] += select(present, part * x[f], Pack(0));
    }
  }

  // Lump weight(x, switches) arrivals for each individual of the trains. Finding their range takes
  // a pass of its own.
  template <int TRAINS, class Weight>
  KERNEL_INLINE void gather(const Vec<Train<P>, TRAINS>& trains, const Inputs& inputs, Weight weight) {
    const auto each_arrival = [&](auto action) {
#pragma unroll 1
      for (int t = 0; t < TRAINS; ++t)
        visit(trains[t], inputs, [&](int, Pack number, const Vec<Pack, P::FIELDS>& x, const auto& switches) {
          const Pack arrivals = select(number != real(0), number * weight(x, switches), Pack(0));
          if (any(arrivals != real(0))) action(arrivals, Source::state(inputs, x, sides_of<P>(inputs, x)));
        });
    };
    if constexpr (K > 1) {
      Pack total = 0, first = 0, second = 0, low = 1e37, high = -1e37;
      each_arrival([&](Pack arrivals, const Vec<Pack, P::FIELDS>& x) {
        const Mask present = arrivals > real(0);
        const Pack value = select(present, x[Source::SORTED_BY], Pack(0));
        total += arrivals, first += arrivals * value, second += arrivals * value * value;
        low = select(present, smaller(low, value), low), high = select(present, larger(high, value), high);
      });
      const double all = lane_sum(total), mean = lane_sum(first) / all;
      const double reach = 2.5 * square_root(larger(lane_sum(second) / all - mean * mean, 0.0));
      lowest = larger(lane_min(low), mean - reach);
      const double range = smaller(lane_max(high), mean + reach) - lowest;
      per_unit = range > (sizeof(real) == 8 ? 1e-6 : 1e-3) * magnitude(mean) ? (K - 1) / range : 0;
    }
    each_arrival([&](Pack arrivals, const Vec<Pack, P::FIELDS>& x) { add(arrivals, x); });
  }

  // Class k. An empty class has no state of its own and takes `otherwise`.
  KERNEL_INLINE Lump<P> lump(int k, const Inputs& inputs, const Vec<double, P::FIELDS>& otherwise) const {
    Lump<P> result = {lane_sum(numbers[k]), otherwise};
    if (result.number == 0) return result;
    FOR (f, P::FIELDS) result.x[f] = lane_sum(totals[k][f]) / result.number;
    result.x = uniform(settle<P>(inputs, spread(result.x)));
    return result;
  }
};
