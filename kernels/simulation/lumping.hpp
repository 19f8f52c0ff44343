// Lumping: arrivals whose state depends on where they came from are put into a few classes.
//
// Along each axis in which they spread, places are laid over their range, and an arrival is shared between the two
// nearest. A class could then stand at its place, or at the mean of its arrivals. Both keep number and means. But the
// first adds a variance of d^2 / 6 for places d apart, which damps slow patterns in the state, and the second loses
// as much, which excites them. So each class stands between the two, where the variance is kept. That is about half
// way, and a wave of wavenumber k is then damped only by (k d)^4 / 360.
#pragma once
#include "cohorts.hpp"

template <class P>
struct Lump {
  double number;
  Vec<double, P::FIELDS> x;
};

// Where the arrivals of one kind are expected, from where they lay before.
template <class P>
struct Places {
  Vec<double, P::RECORDS_END> centre;
  Vec<Vec<double, 2>, P::RECORDS_END> reach;  // below and above it
  Vec<Vec<double, 2>, P::RECORDS_END> ends;   // the farthest that the last arrivals lay
  bool are_whole;                             // they are the whole numbers in a row, for a count
};

// The places along one axis lie at the offsets y = width s / (1 - skew s), for even steps of s from -1 to 1. Half of
// them are on each side of the centre, so they crowd where a skewed distribution does.
struct Spacing {
  static constexpr double MOST_SKEW = 0.75;
  real width, per_width, skew;
  real least, most;  // the offsets of the outermost places

  static KERNEL_INLINE Spacing reaching(const Vec<double, 2>& reach) {
    const double whole = reach[0] + reach[1];
    const double skew = whole > 0 ? clamp((reach[1] - reach[0]) / whole, -MOST_SKEW, MOST_SKEW) : 0;
    const real width = real(larger(reach[0] * (1 + skew), reach[1] * (1 - skew)));
    if (!(width > real(1e-30))) return {};
    return {width, 1 / width, real(skew), -width / (1 + real(skew)), width / (1 - real(skew))};
  }
  KERNEL_INLINE real offset(real s) const { return width * s / (1 - skew * s); }
  KERNEL_INLINE Pack step(Pack y) const { return width > 0 ? y / (width + skew * y) : Pack(0); }
};

template <class A>
class Classes {
  using P = typename A::Species;
  using State = Vec<double, P::FIELDS>;
  static constexpr int AXES = A::AXES, PLACES = A::PLACES, CLASSES = A::CLASSES;
  static constexpr int SPREAD = AXES > 0 ? P::RECORDS_END : 0;      // the fields that may differ between classes
  static constexpr double ALIKE = sizeof(real) == 8 ? 1e-6 : 1e-3;  // a relative spread that is only rounding
  static constexpr double MIDDLE = 0.5 * (PLACES - 1);

  // All sums are of offsets from the centre.
  struct Class {
    Pack number;
    Fields<P> totals;
    Vec<Pack, AXES> beyond;  // by which arrivals lay outside the places
  };
  struct Whole {
    Pack number;
    Fields<P> totals;
    Vec<Pack, AXES> squares;
    Vec<Vec<Pack, 2>, AXES> tails;  // eighth powers below and above, in widths of the places
    Vec<Pack, SPREAD> products;     // with the first axis
  };
  struct Summary {
    double number;
    State mean;
    Vec<double, AXES> variance;
  };

  const Places<P> places;
  Vec<Spacing, AXES> spacing;
  Vec<Pack, P::RECORDS_END> low, high;  // not offsets
  State common = {};                    // in the fields that do not vary, which take part in no sum
  Whole whole = {};
  Pack beyond_provision = 0;  // the number whose origin lies there
  Vec<Class, CLASSES> classes = {};
  Vec<int, AXES> first_places = {};  // that the last pack reached; the next one seeks its own from there

  KERNEL_INLINE Fields<P> offsets(Mask present, Fields<P> x) const {
    FOR (f, SPREAD) x[f] -= real(places.centre[f]);
    FOR (f, P::FIELDS) x[f] = select(present, x[f], Pack(0));
    return x;
  }

  KERNEL_INLINE void add_to_whole(Pack number, const Fields<P>& y) {
    whole.number += number;
    FOR (f, P::FIELDS)
      if (A::varies(f)) whole.totals[f] += number * y[f];
    FOR (a, AXES) whole.squares[a] += number * squared(y[A::axis(a)]);
    FOR (f, SPREAD)
      if (A::varies(f)) whole.products[f] += number * y[A::axis(0)] * y[f];
  }

  template <int AXIS>
  KERNEL_INLINE void share_out(int k, Pack number, const Fields<P>& y, const Vec<Pack, AXES>& within) {
    if constexpr (AXIS == AXES) {
      classes[k].number += number;
      FOR (f, P::FIELDS)
        if (A::varies(f)) classes[k].totals[f] += number * y[f];
      FOR (a, AXES) classes[k].beyond[a] += number * (y[A::axis(a)] - within[a]);
    } else {
      // Counted in places. A lane without arrivals lies nowhere, and so fails every comparison.
      const Pack step = smaller(larger(Pack(-1), spacing[AXIS].step(within[AXIS])), Pack(1));
      const Pack inside = select(number != real(0), real(MIDDLE) * (real(1) + step), Pack(not_a_number()));
      int& first = first_places[AXIS];
      while (any(inside < real(first))) --first;
      while (first + 1 < PLACES && !any(inside < real(first + 1))) ++first;
#pragma unroll 1
      for (int j = first; any(inside > real(j - 1)); ++j) {
        const Pack share = larger(Pack(0), real(1) - magnitude(inside - real(j)));
        share_out<AXIS + 1>(k * PLACES + j, number * share, y, within);
      }
    }
  }

  KERNEL_INLINE void add(Pack number, const Fields<P>& x) {
    const Mask present = number != real(0);
    const Fields<P> y = offsets(present, x);
    add_to_whole(number, y);
    FOR (f, P::FIELDS)
      if (!A::varies(f)) common[f] = uniform(x[f]);
    FOR (f, P::RECORDS_END)
      if (A::varies(f)) {
        low[f] = smaller_number(low[f], select(present, x[f], Pack(not_a_number())));
        high[f] = larger_number(high[f], select(present, x[f], Pack(not_a_number())));
      }
    if constexpr (AXES > 0) {
      Vec<Pack, AXES> within;
      FOR (a, AXES) within[a] = clamp(y[A::axis(a)], Pack(spacing[a].least), Pack(spacing[a].most));
      FOR (a, AXES) {
        constexpr real FAR = 100;
        const Pack offset = y[A::axis(a)], widths = smaller(magnitude(offset) * spacing[a].per_width, Pack(FAR));
        const Pack power = larger(number, Pack(0)) * squared(squared(squared(widths)));
        whole.tails[a][0] += select(offset < real(0), power, Pack(0));
        whole.tails[a][1] += select(offset < real(0), Pack(0), power);
      }
      share_out<0>(0, number, y, within);
    }
  }

  KERNEL_INLINE Summary summary() const {
    Summary all;
    all.number = lane_sum(whole.number);
    FOR (f, P::FIELDS) all.mean[f] = A::varies(f) ? lane_sum(whole.totals[f]) / all.number : 0;
    FOR (a, AXES)
      all.variance[a] = larger(lane_sum(whole.squares[a]) / all.number - squared(all.mean[A::axis(a)]), 0.0);
    return all;
  }

  // Of class k, along an axis.
  KERNEL_INLINE double place(int k, int a) const {
    for (int later = a + 1; later < AXES; ++later) k /= PLACES;
    return spacing[a].offset(real(k % PLACES / MIDDLE - 1));
  }

  // How the states change along an axis. Those that are no axis follow their regressions on the first.
  KERNEL_INLINE Vec<double, SPREAD> direction(const Summary& all, int a) const {
    Vec<double, SPREAD> slope = {};
    if (a == 0 && spreads(all, a))
      FOR (f, SPREAD)
        if (A::varies(f))
          slope[f] = (lane_sum(whole.products[f]) / all.number - all.mean[A::axis(a)] * all.mean[f]) / all.variance[a];
    FOR (b, AXES) slope[A::axis(b)] = a == b;
    return slope;
  }

  KERNEL_INLINE bool spreads(const Summary& all, int a) const {
    return all.variance[a] > squared(ALIKE * (all.mean[A::axis(a)] + places.centre[A::axis(a)]));
  }

  // A class that is empty stands at its place, as its neighbours in the train are taken to reach up to it.
  KERNEL_INLINE void place_the_empty(const Summary& all, Lump<P>* lumps) const {
    for (int a = 0; a < AXES; ++a) {
      const auto slope = direction(all, a);
      for (int k = 0; k < CLASSES; ++k)
        if (!(lumps[k].number > 0))
          FOR (f, SPREAD) lumps[k].x[f] += (place(k, a) - all.mean[A::axis(a)]) * slope[f];
    }
  }

  // Move the classes from their means toward their places, until they have the variance of the arrivals.
  KERNEL_INLINE void restore_spread(const Summary& all, Lump<P>* lumps) const {
    for (int a = 0; a < AXES; ++a) {
      const int own = A::axis(a);
      if (!spreads(all, a)) continue;
      const double centre = real(places.centre[own]), least = lane_min(low[own]) - centre,
                   most = lane_max(high[own]) - centre;
      Vec<double, CLASSES> way;
      double lost = all.variance[a], linear = 0, square = 0, drift = 0;
      for (int k = 0; k < CLASSES; ++k) {
        const double share = lumps[k].number / all.number, offset = lumps[k].x[own] - all.mean[own];
        const double goal = place(k, a) + (share > 0 ? lane_sum(classes[k].beyond[a]) / lumps[k].number : 0);
        way[k] = clamp(goal, least, most) - lumps[k].x[own];
        lost -= share * offset * offset;
        linear += share * offset * way[k];
        square += share * way[k] * way[k];
        drift += share * way[k];
      }
      square -= drift * drift;
      const double root = linear + square_root(linear * linear + square * lost);
      // Where next to nothing is lost, as among a few distinct values, they hardly move.
      const double part = lost > 0 && root > 0 ? smaller(lost / larger(root, 0.5 * square), 1.0) : 0;
      const auto slope = direction(all, a);
      for (int k = 0; k < CLASSES; ++k)
        FOR (f, SPREAD) lumps[k].x[f] += part * (way[k] - drift) * slope[f];
    }
  }

  // No class may lie outside the range of the arrivals, where the model may be undefined. Their mean is then restored
  // by moving all of them toward one end of that range. Not even rounding may take them off an end: those who are set
  // right on a threshold would cross it again, and a state of 0 or 1 must stay so.
  KERNEL_INLINE void keep_in_range(const Summary& all, Lump<P>* lumps) const {
    for (int f = 0; f < P::RECORDS_END; ++f) {
      if (!A::varies(f)) continue;
      const double least = lane_min(low[f]), most = lane_max(high[f]), centre = AXES > 0 ? real(places.centre[f]) : 0;
      if (all.mean[f] != all.mean[f]) {  // a state that has no history yet, or a fault
        for (int k = 0; k < CLASSES; ++k) lumps[k].x[f] = all.mean[f];
        continue;
      }
      const double wanted = centre + all.mean[f];
      double mean = 0;
      for (int k = 0; k < CLASSES; ++k) {
        lumps[k].x[f] = clamp(centre + lumps[k].x[f], least, most);
        mean += lumps[k].number / all.number * lumps[k].x[f];
      }
      const double end = wanted > mean ? most : least;
      const double part = end != mean ? clamp((wanted - mean) / (end - mean), 0.0, 1.0) : 0;
      const double rounding = squared(ALIKE) * (magnitude(least) + magnitude(most));
      for (int k = 0; k < CLASSES; ++k) {
        const double x = lumps[k].x[f] + part * (end - lumps[k].x[f]);
        lumps[k].x[f] = x - least <= rounding ? least : most - x <= rounding ? most : x;
      }
    }
  }

  // The classes of a count stand at their places, but for the outer two, which hold whatever lies beyond.
  KERNEL_INLINE void keep_whole(Lump<P>* lumps) const {
    const int f = A::axis(0);
    for (int k = 1; k + 1 < CLASSES; ++k)
      lumps[k].x[f] = clamp(places.centre[f] - MIDDLE + k, round_down(lane_min(low[f]) + 0.5), HUGE_VALUE);
  }

 public:
  KERNEL_INLINE explicit Classes(const Places<P>& expected) : places(expected) {
    FOR (a, AXES) spacing[a] = Spacing::reaching(places.reach[A::axis(a)]);
    FOR (f, P::RECORDS_END) {
      low[f] = 1e37;
      high[f] = -1e37;
    }
  }

  // Take in so many arrivals from each of some individuals.
  KERNEL_INLINE void take(const Inputs& inputs, Pack number, const Fields<typename A::Origin>& origin) {
    if (!any(number != real(0))) return;
    const auto sides = sides_of<typename A::Origin>(inputs, origin);
    if constexpr (A::Origin::PROVISION_CULPRIT >= 0)
      beyond_provision += select(A::excess(inputs, origin, sides) > real(0), number, Pack(0));
    const auto shares = A::shares(inputs, origin, sides);
    const auto states = A::states(inputs, origin, sides);
#pragma unroll 1
    for (int k = 0; k < A::VARIANTS; ++k) add(select(number != real(0), number * shares[k], Pack(0)), states[k]);
  }

  // How many of those came from beyond the range of a provision.
  KERNEL_INLINE double unprovided() const { return A::Origin::PROVISION_CULPRIT >= 0 ? lane_sum(beyond_provision) : 0; }

  // Take so many out of class k, whose state is x.
  KERNEL_INLINE void remove(int k, Pack number, const Fields<P>& x) {
    add_to_whole(-number, offsets(number != real(0), x));
    if (AXES == 0 || !any(number != real(0))) return;
    const real kept = real(1 - lane_sum(number) / lane_sum(classes[k].number));
    classes[k].number *= kept;
    FOR (f, P::FIELDS) classes[k].totals[f] *= kept;
    FOR (a, AXES) classes[k].beyond[a] *= kept;
  }

  // Whether the arrivals differ by less than a `share` both of their states and of what a life in the `train` makes of
  // them. It moves a state some way, or forgets where that began, as with a reserve density. A trait that is only
  // inherited does neither, however much its mean has changed, so its spread always counts.
  KERNEL_INLINE bool are_alike(const Inputs& inputs, const Train<P>& train, double share) const {
    if (AXES == 0 || A::VARIANTS > 1 || train.count == 0) return false;
    int oldest = train.count - 1;
    while (oldest > 0 && train.column(train.NUMBER)[oldest] == 0) --oldest;
    const Fields<P> young = spread(train.state(0)), old = spread(train.state(oldest));
    const auto pace = [&](const Fields<P>& x, int f) { return P::growth(inputs, x, sides_of<P>(inputs, x))[f]; };
    const auto slopes = P::growth_jacobian(inputs, old, sides_of<P>(inputs, old));
    const double life = uniform(old[P::AGE]);
    bool alike = true;
    FOR (f, SPREAD)
      if (A::varies(f)) {
        const double least = lane_min(low[f]), size = magnitude(least);
        const double forgotten = f < P::STATES ? -life * uniform(slopes[f][f]) * size : 0;
        double change = magnitude(uniform(old[f]) - least);
        if (f < P::STATES && forgotten < size)
          change = smaller(change, life * uniform(larger_magnitude(pace(young, f), pace(old, f))));
        change = larger(change, forgotten);
        alike &= lane_max(high[f]) - least <= larger(ALIKE * size, share * smaller(change, size));
      }
    return alike;
  }

  // Write the classes, with their numbers times `unit`. If there are no arrivals at all, they keep their states.
  KERNEL_CALL void lump(const Inputs inputs, double unit, Lump<P>* lumps, bool all_in_the_first = false) const {
    const Summary all = summary();
    [[maybe_unused]] const bool on_whole_numbers = A::IS_COUNT && places.are_whole && !all_in_the_first;
    for (int k = 0; k < CLASSES; ++k) lumps[k].number = 0;
    if (all.number == 0) return;
    for (int k = 0; k < CLASSES; ++k) lumps[k] = {k == 0 ? all.number : 0, all.mean};
    if constexpr (AXES > 0)
      if (!all_in_the_first) {
        for (int k = 0; k < CLASSES; ++k)
          if ((lumps[k].number = lane_sum(classes[k].number)) > 0)
            FOR (f, P::FIELDS)
              if (A::varies(f)) lumps[k].x[f] = lane_sum(classes[k].totals[f]) / lumps[k].number;
        place_the_empty(all, lumps);
        if (!on_whole_numbers) restore_spread(all, lumps);
      }
    keep_in_range(all, lumps);
    if constexpr (A::IS_COUNT)
      if (on_whole_numbers) keep_whole(lumps);
    for (int k = 0; k < CLASSES; ++k) {
      FOR (f, P::FIELDS)
        if (!A::varies(f)) lumps[k].x[f] = common[f];
      lumps[k] = {unit * lumps[k].number, uniform(settle<P>(inputs, spread(lumps[k].x)))};
    }
  }

  // The places for the next arrivals. Any would do, but a train is bunched up when its place moves, and places that
  // followed every ripple would excite it. So they creep, unless they are off by a fair part of their range. And as
  // one stray individual would move the extremes, their ends follow the eighth moments on each side. They never
  // pass the extremes: no class may stand there, so the variance could not be kept.
  KERNEL_CALL Places<P> next_places() const {
    constexpr double CREEP = 1.0 / 64, FAIR_PART = 0.5;
    // In eighth roots, of which 1.43 span an even distribution. More places reach further into a tail.
    const double farthest = 1.2 + 0.1 * square_root(double(PLACES));
    const Summary all = summary();
    if (!(all.number > 0)) return places;
    Places<P> next = places;
    FOR (f, SPREAD)
      if (is_finite(all.mean[f])) next.centre[f] += all.mean[f];
    FOR (a, AXES) {
      const int f = A::axis(a);
      if (!is_finite(all.variance[a])) return places;
      next.ends[f] = {{lane_min(low[f]), lane_max(high[f])}};
      Vec<double, 2> reach = {{next.centre[f] - next.ends[f][0], next.ends[f][1] - next.centre[f]}};
      double off = magnitude(all.mean[f]);
      FOR (side, 2) {
        const double root = square_root(square_root(square_root(lane_sum(whole.tails[a][side]) / all.number)));
        reach[side] = larger(reach[side], 0.0);
        if (spacing[a].width > 0) reach[side] = smaller(reach[side], farthest * spacing[a].width * root);
        off += 0.5 * magnitude(reach[side] - places.reach[f][side]);
      }
      const double fair = FAIR_PART * (reach[0] + reach[1]);
      const double lag = off < fair ? (1 - CREEP) * (1 - squared(off / fair)) : 0;
      next.centre[f] -= lag * all.mean[f];
      FOR (side, 2) next.reach[f][side] = reach[side] + lag * (places.reach[f][side] - reach[side]);
      if constexpr (A::IS_COUNT) {
        // Between two whole numbers, a count could fall below 0. So it gets a place for each, if there are enough of
        // them, from one below its least value.
        constexpr double DEVIATIONS = 5;  // a Poisson distribution has some 1e-4 of its weight beyond them
        const double first = round_down(next.ends[f][0] + 0.5) - 1;
        next.are_whole = places.centre[f] + all.mean[f] + DEVIATIONS * square_root(all.variance[a]) < first + PLACES;
        if (!next.are_whole) continue;
        next.centre[f] = first + MIDDLE;
        next.reach[f] = {{MIDDLE, MIDDLE}};
      }
    }
    return next;
  }
};

// The classes of several kinds of arrival.
template <class Arrivals>
struct Gathered;

template <class... A>
struct Gathered<List<A...>> : Classes<A>... {
  template <class Community>
  KERNEL_INLINE explicit Gathered([[maybe_unused]] Community& community)
      : Classes<A>(community.template of<typename A::Species>().places[A::INDEX])... {}

  template <class Kind>
  KERNEL_INLINE Classes<Kind>& of() {
    return *this;
  }
};
