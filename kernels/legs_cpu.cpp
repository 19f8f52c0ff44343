// The entry point of the theory on a mesh: the legs of lives, as the points of a quadrature.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "exports.hpp"
#include "theory/dual.hpp"
#include "contract.hpp"
#include "support/range.hpp"
#include "model.hpp"
#include "theory/life.hpp"

static_assert(FollowedModel<Model>);

// The generated population G, as a life reads it. What an individual feels is summed afresh at each of its states,
// from tables that follow the inputs.
template <class G>
struct WithFeelings : G {
  static_assert(FollowedPopulation<G, Dual<0>>);
  static constexpr int CELLS = sizeof(Knots) / sizeof(double), KNOTS = sizeof(Knots::knots) / sizeof(double);
  static constexpr int INPUTS = G::INPUTS + G::FEELINGS * CELLS, RECORDS = 0, KNOT = G::FIELDS + G::FEELINGS;

  template <class T, int K = 0, class U>
  static KERNEL_INLINE void feel(const U& inputs, Vec<T, KNOT + 2>& x) {
    if constexpr (K < G::FEELINGS) {
      constexpr int TABLE = G::INPUTS + K * CELLS;
      T sum = 0;
      for (int j = 1; j <= inputs[TABLE].value; ++j) {
        x[KNOT] = inputs[TABLE + j];
        x[KNOT + 1] = inputs[TABLE + KNOTS + j];
        sum = sum + inputs[TABLE + 2 * KNOTS + j] * G::template term<T>(inputs, x, Index<K>());
      }
      x[G::FIELDS + K] = sum;
      feel<T, K + 1>(inputs, x);
    }
  }

  template <class T, class U, class X>
  static KERNEL_CALL Vec<T, KNOT + 2> with_felt(const U& inputs, const X& states) {
    Vec<T, KNOT + 2> x = {};
    FOR (i, G::FIELDS) x[i] = states[i];
    feel<T>(inputs, x);
    return x;
  }

  template <class T, class U, class X>
  static KERNEL_INLINE auto rates(const U& inputs, const X& x, const Vec<bool, G::SWITCHES>& sides) {
    return G::template rates<T>(inputs, with_felt<T>(inputs, x), sides);
  }
  template <class T, class U, class X>
  static KERNEL_INLINE T spared(const U& inputs, const X& x, const Vec<bool, G::SWITCHES>& sides) {
    return G::template spared<T>(inputs, with_felt<T>(inputs, x), sides);
  }
  template <class T, class U, class X>
  static KERNEL_INLINE auto distances(const U& inputs, const X& x) {
    return G::template distances<T>(inputs, with_felt<T>(inputs, x));
  }
  template <class T, class U, class X>
  static KERNEL_INLINE X raise_records(const U&, const X& x, const Vec<bool, G::SWITCHES>&) {
    return x;
  }
};

// Cuts each step into pieces for Simpson's rule. A threshold has a point on either side.
template <class P>
struct Recorder : Unobserved {
  using L = Life<P, Dual<0>>;
  static constexpr int HEAD = sizeof(Point) / sizeof(double), WIDTH = HEAD + P::FIELDS + P::SWITCHES;
  static constexpr double MOST_STRETCH = 16;  // of the pieces, where little is left to renew the population

  const Spacing& spacing;
  double* points;
  long long most, count = 0;
  double leg = 0, first_age = 0, peak = 0;
  typename L::Sides sides = {};

  Point& last() { return *reinterpret_cast<Point*>(points + (count - 1) * WIDTH); }

  template <class Value>
  bool add(const L& life, Value value, bool is_past_a_threshold = false) {
    if (count == most) return false;
    double* const row = points + count++ * WIDTH + HEAD;
    last() = {leg, 0, value(L::HAZARD) - spacing.discount * (value(P::AGE) - first_age), double(is_past_a_threshold)};
    FOR (i, P::FIELDS) row[i] = value(i);
    FOR (k, P::SWITCHES) row[P::FIELDS + k] = life.sides[k];
    sides = life.sides;
    return true;
  }

  bool add_here(const L& life, bool is_past_a_threshold) {
    return add(life, [&](int i) { return life.y[i].value; }, is_past_a_threshold);
  }

  KERNEL_CALL bool step(const L& life, const typename L::State& f0, const typename L::State& y1,
                        const typename L::State& f1, double h) {
    bool has_flipped = false;
    FOR (k, P::SWITCHES) has_flipped |= sides[k] != life.sides[k];
    if (has_flipped && !add_here(life, true)) return false;
    const double flow = larger(f0[L::FIRST_INTEGRAL].value, f1[L::FIRST_INTEGRAL].value);
    peak = larger(peak, flow);
    const double stretch = peak > flow ? smaller(MOST_STRETCH, square_root(square_root(peak / magnitude(flow)))) : 1;
    const double pieces = larger(spacing.pieces, 2 + 2 * round_down(h / (2 * stretch * spacing.longest)));
    for (long long j = 1; j <= pieces; ++j) {
      if (j % 2) last().weight += h / (3 * pieces);
      const double way = double(j) / pieces;
      if (!add(life,
               [&](int i) { return hermite(life.y[i].value, h * f0[i].value, y1[i].value, h * f1[i].value, way); }))
        return false;
      last().weight = (j % 2 ? 4 : 1) * h / (3 * pieces);
    }
    return true;
  }
};

template <class P>
KERNEL_CALL long long follow_legs(Life<P, Dual<0>> life, const double* starts, long long legs, Recorder<P> recorder) {
  for (long long leg = 0; leg < legs; ++leg, starts += P::FIELDS + P::SWITCHES) {
    FOR (i, life.SIZE) life.y[i] = i < P::FIELDS ? starts[i] : 0;
    const auto distance = life.distances(life.y);
    FOR (k, P::SWITCHES) life.sides[k] = starts[P::FIELDS + k] != 0 || is_on<P>(k, distance[k].value, 0.0);
    recorder.leg = double(leg);
    recorder.first_age = starts[P::AGE];
    recorder.peak = 0;
    if (!recorder.add_here(life, false)) break;
    const Ending ending = LifeIntegrator<P, Dual<0>>(life, recorder.spacing.tolerance).run(recorder);
    if (ending == Ending::died) recorder.add_here(life, true);
    if (ending > Ending::faded && recorder.count < recorder.most) return -1;
  }
  return recorder.count;
}

// Returns the number of points, which is `most` if they had no room, and -1 if a leg could not be followed to its end.
KERNEL_EXPORT long long follow(long long population, const double* inputs, const Knots* tables, const Spacing* spacing,
                               const double* starts, long long legs, double* points, long long most) {
  [[maybe_unused]] const FlushDenormals flush;
  long long count = -1;
  for_each(Model::Populations(), [&](auto generated) {
    using P = WithFeelings<decltype(generated)>;
    if (P::INDEX != population) return;
    Vec<Dual<0>, P::INPUTS> given;
    for (int i = 0; i < P::INPUTS; ++i)
      given[i] = i < generated.INPUTS ? inputs[i] : reinterpret_cast<const double*>(tables)[i - generated.INPUTS];
    count = follow_legs<P>({given, spacing->discount}, starts, legs, {{}, *spacing, points, most});
  });
  return count;
}

// Whether a rate has a hump on any of some lines, each given by the fields at its two ends.
KERNEL_EXPORT long long has_a_hump(long long population, const double* inputs, const double* ends, long long lines) {
  bool found = false;
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    if (P::INDEX != population) return;
    Vec<double, P::FIELDS> from = {}, to = {};
    Vec<Dual<0>, P::FIELDS + P::FEELINGS + 2> x = {};
    for (long long k = 0; P::HUMP_TERMS > 0 && k < lines && !found; ++k) {
      FOR (f, P::FIELDS) {
        from[f] = ends[2 * k * P::FIELDS + f];
        to[f] = ends[(2 * k + 1) * P::FIELDS + f];
        x[f] = (from[f] + to[f]) / 2;
      }
      const auto distance = P::template distances<Dual<0>>(inputs, x);
      Vec<Range, P::SWITCHES> sides;
      FOR (j, P::SWITCHES) sides[j] = distance[j].value >= 0;
      found = HumpSearch<P, const double*>(inputs, from, to, sides).term() >= 0;
    }
  });
  return found;
}

// The same of the kernel of what is felt, on lines that are given by its two keys.
KERNEL_EXPORT long long feels_a_hump(long long population, const double* inputs, long long feeling, const double* ends,
                                     long long lines) {
  const Vec<double, 2>* const end = reinterpret_cast<const Vec<double, 2>*>(ends);
  bool found = false;
  for_each(Model::Populations(), [&](auto p) {
    for_each(typename decltype(p)::Kernels(), [&](auto kernel) {
      if (p.INDEX != population || feeling-- != 0) return;
      for (long long k = 0; kernel.HUMP_TERMS > 0 && k < lines && !found; ++k)
        found = HumpSearch<decltype(kernel), const double*, 0>(inputs, end[2 * k], end[2 * k + 1], {}).term() >= 0;
    });
  });
  return found;
}

// The same of the random variables that individuals draw in any of some states.
KERNEL_EXPORT long long draws_a_hump(long long population, const double* inputs, const double* states,
                                     long long count) {
  bool found = false;
  for_each(Model::Populations(), [&](auto p) {
    for_each(typename decltype(p)::Draws(), [&](auto draws) {
      using D = decltype(draws);
      for (long long k = 0; p.INDEX == population && k < (D::READS_THE_ORIGIN ? count : 1) && !found; ++k) {
        Vec<double, D::FIELDS> x = {};
        FOR (f, D::READS_THE_ORIGIN ? p.FIELDS : 0) x[D::SHARES + f] = states[k * p.FIELDS + f];
        found = has_a_hump_between_draws<D>(inputs, x);
      }
    });
  });
  return found;
}
