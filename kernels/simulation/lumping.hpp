// Lumping: arrivals whose state depends on where they came from are put into a few classes.
//
// Places are spread evenly over the arrivals' range in one state. An arrival is shared between the two
// nearest places, so that nothing jumps as it drifts. Number and the totals of the states are kept exactly.
//
// A place that is one class, at its mean, loses its spread. That can sharpen a pattern which should fade, at any
// number of places. So a place may instead have two classes, at the nodes of its Gauss quadrature.
#pragma once
#include "cohorts.hpp"

template <class P>
struct Lump {
  double number;
  Vec<double, P::FIELDS> x;
};

// Source has CLASSES, NODES (the classes of a place), the field SORTED_BY, and `state`, which maps an origin to
// an arrival. If it has fields in SPLIT_BY, each place has two halves, for arrivals that are low and high in those.
template <class P, class Source>
class Classes {
  using States = Vec<Pack, P::FIELDS>;
  static constexpr int NODES = Source::NODES, HALVES = Source::SPLIT_BY != 0 ? 2 : 1;
  static constexpr int GROUPS = Source::CLASSES / NODES, PLACES = GROUPS / HALVES, SORTED_BY = Source::SORTED_BY;
  static constexpr unsigned long long MEASURED = NODES == 2 ? ~0ull : Source::SPLIT_BY | 1ull << SORTED_BY;
  static constexpr double ALIKE = sizeof(real) == 8 ? 1e-6 : 1e-3;  // a relative spread that is only rounding
  static constexpr double REACH = 2.5;                              // of the places, in standard deviations

  // Sums over the arrivals in one half of a place. The last three are for nodes; u is the offset from the place.
  struct Group {
    Pack number;
    States totals, totals_by_u;
    Vec<Pack, 3> powers_of_u;
  };

  double lowest = 0, per_unit = 0;
  Vec<double, P::FIELDS> mean = {}, per_deviation = {}, least = {}, most = {};
  Vec<Group, GROUPS> groups = {};

  KERNEL_INLINE Pack place_of(const States& x) const { return (x[SORTED_BY] - real(lowest)) * real(per_unit); }

  KERNEL_INLINE void add_to(int g, Mask present, Pack part, const States& x) {
    Group& group = groups[g];
    group.number += select(present, part, Pack(0));
    FOR (f, P::FIELDS) group.totals[f] += select(present, part * x[f], Pack(0));
    if constexpr (NODES == 2) {
      const Pack u = select(present, place_of(x) - real(g / HALVES), Pack(0));
      Pack term = select(present, part * u, Pack(0));
      FOR (f, P::RECORDS_END) group.totals_by_u[f] += select(present, term * x[f], Pack(0));
      FOR (k, 3) {
        group.powers_of_u[k] += term;
        term *= u;
      }
    }
  }

  // Find the arrivals' range, and lay the places over it.
  template <class EachArrival>
  KERNEL_INLINE void lay_out(EachArrival each_arrival) {
    Pack total = 0;
    States first = {}, second = {}, low, high;
    FOR (f, P::FIELDS) {
      low[f] = 1e37;
      high[f] = -1e37;
    }
    each_arrival([&](Pack arrivals, const States& x) {
      const Mask present = arrivals > real(0);
      total += arrivals;
      FOR (f, P::RECORDS_END)
        if (in_set(MEASURED, f)) {
          const Pack value = select(present, x[f], Pack(0));
          first[f] += arrivals * value;
          second[f] += arrivals * value * value;
          low[f] = select(present, smaller(low[f], x[f]), low[f]);
          high[f] = select(present, larger(high[f], x[f]), high[f]);
        }
    });
    const double all = lane_sum(total);
    FOR (f, P::RECORDS_END)
      if (in_set(MEASURED, f)) {
        mean[f] = lane_sum(first[f]) / all;
        least[f] = lane_min(low[f]);
        most[f] = lane_max(high[f]);
        const double deviation = square_root(larger(lane_sum(second[f]) / all - squared(mean[f]), 0.0));
        per_deviation[f] = deviation > ALIKE * magnitude(mean[f]) ? 1 / deviation : 0;
        if (f != SORTED_BY) continue;
        lowest = larger(least[f], mean[f] - REACH * deviation);
        const double range = smaller(most[f], mean[f] + REACH * deviation) - lowest;
        per_unit = range > ALIKE * magnitude(mean[f]) ? (PLACES - 1) / range : 0;
      }
  }

  // Move a group's mean to its lower or upper node. Together they have its first three moments in u. The other
  // states follow their regressions on u, as far as that keeps them within the range of the arrivals.
  KERNEL_INLINE void to_node(Lump<P>& lump, const Group& group, bool upper) const {
    Vec<double, 3> m;
    FOR (k, 3) m[k] = lane_sum(group.powers_of_u[k]) / lump.number;
    const double variance = m[1] - m[0] * m[0], number = lump.number;
    if (!(variance > squared(ALIKE) + ALIKE * m[1])) {
      lump.number /= 2;
      return;
    }
    const double lean = 0.5 * (m[2] - 3 * m[0] * variance - m[0] * m[0] * m[0]) / variance;
    const double half_gap = square_root(variance + lean * lean), up = lean + half_gap, down = lean - half_gap;
    lump.number *= (upper ? -down : up) / (2 * half_gap);
    FOR (f, P::RECORDS_END) {
      const double slope = (lane_sum(group.totals_by_u[f]) / number - m[0] * lump.x[f]) / variance;
      const double above = larger(most[f] - lump.x[f], 0.0), below = smaller(least[f] - lump.x[f], 0.0);
      const double kept = clamp(slope, larger(below / up, above / down), smaller(above / up, below / down));
      lump.x[f] += kept * (upper ? up : down);
    }
  }

 public:
  KERNEL_INLINE void add(Pack weight, const States& x) {
    const Pack place = clamp(place_of(x), Pack(0), Pack(PLACES - 1));
    Pack high = 0.5;
    FOR (f, P::RECORDS_END)
      if (in_set(Source::SPLIT_BY, f)) high += (x[f] - real(mean[f])) * real(per_deviation[f]);
    high = clamp(high, Pack(0), Pack(1));
    for (int g = 0; g < GROUPS; ++g) {
      Pack part = PLACES == 1 ? weight : weight * larger(real(1) - magnitude(place - real(g / HALVES)), Pack(0));
      if constexpr (HALVES == 2) part *= g % 2 == 1 ? high : real(1) - high;
      const Mask present = weight != real(0) && part != real(0);
      if (GROUPS <= 2 || any(present)) add_to(g, present, part, x);
    }
  }

  // Take some out of class k, whose state is x.
  KERNEL_INLINE void remove(int k, Pack weight, const States& x) { add_to(k / NODES, weight != real(0), -weight, x); }

  // Lump rate(x, switches) arrivals for each individual of the trains. Finding their range takes a pass of its own.
  template <int TRAINS, class Rate>
  KERNEL_INLINE void gather(const Vec<Train<P>, TRAINS>& trains, const Inputs& inputs, Rate rate) {
    const auto each_arrival = [&](auto action) {
#pragma unroll 1
      for (int t = 0; t < TRAINS; ++t)
        visit(trains[t], inputs, [&](int, Pack number, const States& x, const auto& switches) {
          const Pack arrivals = select(number != real(0), number * rate(x, switches), Pack(0));
          if (any(arrivals != real(0))) action(arrivals, Source::state(inputs, x, sides_of<P>(inputs, x)));
        });
    };
    if constexpr (Source::CLASSES > 1) lay_out(each_arrival);
    each_arrival([&](Pack arrivals, const States& x) { add(arrivals, x); });
  }

  // Class k. An empty class has no state of its own and takes `otherwise`.
  KERNEL_INLINE Lump<P> lump(int k, const Inputs& inputs, const Vec<double, P::FIELDS>& otherwise) const {
    const Group& group = groups[k / NODES];
    Lump<P> result = {lane_sum(group.number), otherwise};
    if (result.number == 0) return result;
    FOR (f, P::FIELDS) result.x[f] = lane_sum(group.totals[f]) / result.number;
    if constexpr (NODES == 2) to_node(result, group, k % 2 == 1);
    result.x = uniform(settle<P>(inputs, spread(result.x)));
    return result;
  }
};
