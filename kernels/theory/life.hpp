// The life of one individual in a constant environment, and what it adds up to.
//
// The Dormand-Prince method steps from threshold to threshold. The step that lands on one has a
// length with derivatives of its own, which carries the jump terms into every sensitivity. Its error estimate knows
// only what its nodes see, so a step is also halved while it hides a hump.
#pragma once
#include "../support/crossing.hpp"
#include "../support/humps.hpp"
#include "split.hpp"

using Interactions = Vec<double, Model::INTERACTIONS>;

// The trajectory's variables: states and age, the cumulative hazard, then the integrals.
template <class P, class T>
struct Life {
  static constexpr int HAZARD = P::FIELDS, FIRST_INTEGRAL = HAZARD + 1, SIZE = FIRST_INTEGRAL + P::INTEGRALS;
  using State = Vec<T, SIZE>;
  using Sides = Vec<bool, P::SWITCHES>;

  Vec<T, P::INPUTS> inputs;
  T discount;  // an extra death rate
  State y;
  Sides sides;

  KERNEL_INLINE Life(const Constants& c, const Vec<T, Model::INTERACTIONS>& interactions, double extra_mortality)
      : inputs(without_cancellation(interactions, [&](const auto& x) { return P::inputs(c, x); })),
        discount(extra_mortality) {}
  KERNEL_INLINE Life(const Vec<T, P::INPUTS>& given, double extra_mortality)
      : inputs(given), discount(extra_mortality) {}

  // The rates with the integrands not yet weighted by survival.
  KERNEL_INLINE State plain_rates(const State& at, const Sides& side) const {
    return P::template rates<T>(inputs, at, side);
  }

  KERNEL_INLINE State rates(const State& at) const {
    State f = plain_rates(at, sides);
    f[HAZARD] = f[HAZARD] + discount;
    const T survival = exponential(-at[HAZARD]);
    FOR (k, P::INTEGRALS) f[FIRST_INTEGRAL + k] = f[FIRST_INTEGRAL + k] * survival;
    return f;
  }

  // The fields, with the records raised to what they are at that point of the life.
  template <class V, int N>
  KERNEL_INLINE Vec<V, N> with_records(const Vec<V, P::INPUTS>& seen, Vec<V, N> at) const {
    const auto raised = P::template raise_records<V>(seen, at, sides);
    FOR (i, P::RECORDS) at[P::AGE + 1 + i] = raised[P::AGE + 1 + i];
    return at;
  }

  KERNEL_INLINE Vec<T, P::SWITCHES> distances(const State& at) const {
    return P::template distances<T>(inputs, with_records(inputs, at));
  }
  KERNEL_INLINE bool is_dead() const { return P::template spared<T>(inputs, y, sides).value == 0; }

  // How fast the distances change along the rates f.
  KERNEL_INLINE Vec<double, P::SWITCHES> approach_speeds(const State& at, const State& f) const {
    Vec<Dual<1>, P::INPUTS> fixed;
    Vec<Dual<1>, SIZE> moving;
    FOR (k, P::INPUTS) fixed[k] = inputs[k].value;
    FOR (i, SIZE) moving[i] = Dual<1>::variable(at[i].value, 0, f[i].value);
    const auto distance = P::template distances<Dual<1>>(fixed, with_records(fixed, moving));
    Vec<double, P::SWITCHES> speeds;
    FOR (k, P::SWITCHES) speeds[k] = distance[k].slope[0];
    return speeds;
  }

  // Start as a newborn of one kind. False if there are none of that kind.
  KERNEL_CALL bool begin(int kind) {
    const auto newborn = P::template newborns<T>(inputs)[kind];
    if (newborn[P::FIELDS].value <= 0) return false;
    FOR (i, SIZE) y[i] = i < P::FIELDS ? newborn[i < P::FIELDS ? i : 0] : T(0);
    y[HAZARD] = -logarithm(newborn[P::FIELDS]);
    // The switches on the states come first, then the records that read them, and then the switches on those.
    sides = {};
    for (int round = 0; round < (P::RECORDS > 0 ? 2 : 1); ++round) {
      const auto distance = distances(y);
      FOR (k, P::SWITCHES) sides[k] = is_on<P>(k, distance[k].value, 0.0);
    }
    y = with_records(inputs, y);
    return true;
  }

  // Flip switches. A record that reads one may leap, and take others across their thresholds with it.
  KERNEL_INLINE void flip(const Sides& flipped) {
    const auto before = distances(y);
    FOR (k, P::SWITCHES) sides[k] = sides[k] != flipped[k];
    if constexpr (P::RECORDS > 0) {
      y = with_records(inputs, y);
      const auto after = distances(y);
      FOR (k, P::SWITCHES) sides[k] = sides[k] != flips<P>(k, sides[k], before[k].value, after[k].value);
    }
  }
};

enum class Ending { died, faded, unbounded, failed };

// What a life's integration tells to whoever follows it. This one does not listen.
struct Unobserved {
  double shortened(double h, double, double) const { return h; }
  bool stops(bool has_faded) const { return has_faded; }
  template <class L>
  bool step(const L&, const typename L::State&, const typename L::State&, const typename L::State&, double) {
    return true;
  }
  template <class L>
  bool crossing(const L&, const typename L::Sides&, int) {
    return true;
  }
};

template <class P, class T>
class LifeIntegrator {
  using L = Life<P, T>;
  using State = typename L::State;
  using Sides = typename L::Sides;
  static constexpr int MOST_STEPS = 200000, MOST_CROSSINGS = P::RECURRING != 0 ? 20000 : 200;
  static constexpr double SAME_PLACE = 1e-9;  // of a step

  L& life;
  const double tolerance, faint;  // past a hazard of `faint`, a life may have faded
  State f, next, next_f;
  Vec<double, P::INPUTS> plain_inputs;
  Vec<double, P::HUMP_TERMS> widening = {};

  // Within 4%, which is enough to choose a step, by dividing the exponent's bits.
  static KERNEL_INLINE double fifth_root(double x) {
    return __builtin_bit_cast(double, __builtin_bit_cast(long long, x) / 5 + 0x3325e66666666800);
  }

  // One Dormand-Prince step into `next`; returns the error over the tolerance.
  KERNEL_CALL double attempt(double h) {
    static constexpr double A[6][6] = {{1.0 / 5},
                                       {3.0 / 40, 9.0 / 40},
                                       {44.0 / 45, -56.0 / 15, 32.0 / 9},
                                       {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
                                       {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
                                       {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}};
    static constexpr double E[7] = {71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                    -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
    Vec<State, 7> k;
    k[0] = f;
    FOR (node, 6) {
      // The integrals feed nothing, so only the last node needs them.
      FOR (i, node < 5 ? L::FIRST_INTEGRAL : L::SIZE) {
        T sum = A[node][0] * k[0][i];
        FOR (j, node) sum = sum + A[node][j + 1] * k[j + 1][i];
        next[i] = life.y[i] + h * sum;
      }
      k[node + 1] = life.rates(next);
    }
    next_f = k[6];
    double worst = 0;
    const double age = next[P::AGE].value;
    FOR (i, L::SIZE) {
      double error = 0;
      FOR (j, 7) error += E[j] * k[j][i].value;
      // What starts from zero is measured by where its present rate would take it, though a hump's does not last.
      const double size =
          i == L::HAZARD ? 1 : magnitude(next[i].value) + smaller(0.1 * age, 1e4 * h) * magnitude(next_f[i].value);
      worst = maximum(worst, magnitude(h * error) / (size + 1e-290));
    }
    return worst / tolerance;
  }

  // A term whose bounds widen at most twice as fast as in the last step that was searched holds no surprise.
  KERNEL_CALL bool hides_a_hump(double h) {
    Vec<double, P::FIELDS> from, to;
    Vec<Range, P::SWITCHES> sides;
    FOR (i, P::FIELDS) {
      from[i] = life.y[i].value;
      to[i] = next[i].value;
    }
    FOR (k, P::SWITCHES) sides[k] = life.sides[k];
    const HumpSearch<P, decltype(plain_inputs)> search(plain_inputs, from, to, sides);
    const auto bounds = search.bounds();
    bool is_foreseen = true;
    FOR (k, P::HUMP_TERMS) is_foreseen &= !(bounds[k].width() > 2 * h * widening[k]);
    if (!is_foreseen && search.term() >= 0) return true;
    FOR (k, P::HUMP_TERMS) widening[k] = bounds[k].width() < HUGE_VALUE ? bounds[k].width() / h : 0;
    return false;
  }

  // If so, a step that flips switch k holds a hump of its distance. The threshold may have just been crossed, and the
  // step must not land on that crossing again.
  KERNEL_INLINE bool moves_away_from(int k) const {
    const double speed = life.approach_speeds(life.y, f)[k];
    return life.sides[k] ? speed > 0 : speed < 0;
  }

  // The first switch that flips on the way to `next`, or -1, and about how far along that is.
  KERNEL_CALL int first_flip(double& way, int ignored = -1) const {
    const auto from = life.distances(life.y), to = life.distances(next);
    int first = -1;
    way = 2;
    FOR (k, P::SWITCHES) {
      const double a = from[k].value, b = to[k].value;
      if (k == ignored || !flips<P>(k, life.sides[k], a, b) || !(way_to_threshold(a, b) < way)) continue;
      way = way_to_threshold(a, b);
      first = k;
    }
    return first;
  }

  // Shorten the step h until it ends on threshold k, by safeguarded Newton steps.
  KERNEL_CALL double land(int k, double h, double way) {
    double low = 0, high = h, length = way * h, speed = 0;
    T distance;
    for (int iteration = 0; iteration < 60; ++iteration) {
      attempt(length);
      distance = life.distances(next)[k];
      speed = life.approach_speeds(next, next_f)[k];
      const double shift = -distance.value / speed;
      if (squared(shift) <= 0.1 * tolerance * squared(length) || high - low < 1e-14 * h || length == 0) break;
      ((distance.value >= 0) == life.sides[k] ? low : high) = length;
      length = length + shift > low && length + shift < high ? length + shift : 0.5 * (low + high);
    }
    const T shift = speed != 0 && length > 0 ? (-1 / speed) * distance : T(0);
    FOR (i, L::SIZE) next[i] = next[i] + next_f[i] * shift;
    return length + shift.value;
  }

  // Switch k, and every other one whose threshold lies at the same place.
  KERNEL_CALL Sides tied_with(int k, double h) const {
    const auto distance = life.distances(life.y);
    const auto speed = life.approach_speeds(life.y, f);
    Sides flipped;
    FOR (j, P::SWITCHES) {
      const double blur = SAME_PLACE * h * speed[j];
      flipped[j] =
          j == k || (magnitude(distance[j].value) <= magnitude(blur) && flips<P>(j, life.sides[j], -blur, blur));
    }
    return flipped;
  }

  // Whether an individual that has crossed threshold j alone lives, and goes on to the others that are pending.
  KERNEL_SELDOM bool leads_on(int j, const Sides& pending) const {
    L past = life;
    past.sides[j] = !past.sides[j];
    const auto speed = past.approach_speeds(past.y, past.rates(past.y));
    bool leads = !past.is_dead();
    FOR (i, P::SWITCHES) leads &= i == j || !pending[i] || (past.sides[i] ? speed[i] < 0 : speed[i] > 0);
    return leads;
  }

  // Stay in place, but with the derivatives of the moment at which threshold j is reached.
  KERNEL_SELDOM void wait_for(int j) {
    T delay = (-1 / life.approach_speeds(life.y, f)[j]) * life.distances(life.y)[j];
    delay.value = 0;
    FOR (i, L::SIZE) life.y[i] = life.y[i] + f[i].value * delay;
  }

  // Thresholds at one place may move apart, so each has a jump term of its own, and they are crossed in turn.
  // Those that end the life, or the way to the others, come last and together. The life has landed on k.
  template <class Observer>
  KERNEL_CALL bool cross(int k, const Sides& tied, Observer& observer) {
    const Sides first = life.sides;
    Sides pending = tied;
    int count = 0;
    FOR (j, P::SWITCHES) count += tied[j];
    for (int j = 0; count > 1 && j < P::SWITCHES; ++j) {
      if (!pending[j] || !leads_on(j, pending)) continue;
      wait_for(j);
      const Sides before = life.sides;
      life.sides[j] = !life.sides[j];
      if (!observer.crossing(life, before, j)) return false;
      f = life.rates(life.y);
      pending[j] = false;
      --count;
      for (int i = 0; !pending[k]; ++i) k = i;
      wait_for(k);
    }
    const Sides before = life.sides;
    life.sides = first;
    life.flip(tied);
    return observer.crossing(life, before, k);
  }

  // Move on to `next`. A record may have peaked on the way.
  KERNEL_INLINE void move_on(double h) {
    constexpr int SAMPLES = 8;
    State way = life.y;
    for (int sample = 1; P::RECORDS > 0 && sample < SAMPLES; ++sample) {
      FOR (i, P::AGE + 1) way[i] = hermite(life.y[i], h * f[i], next[i], h * next_f[i], double(sample) / SAMPLES);
      way = life.with_records(life.inputs, way);
    }
    FOR (i, P::RECORDS) next[P::AGE + 1 + i] = way[P::AGE + 1 + i];
    life.y = life.with_records(life.inputs, next);
    f = next_f;
  }

  // Whether the rest of the life adds nothing. One that has not bred yet gets longer to begin.
  KERNEL_INLINE bool has_faded() const {
    const double hazard = life.y[L::HAZARD].value, age = life.y[P::AGE].value;
    if (hazard < (life.y[L::FIRST_INTEGRAL].value > 0 ? faint : 60)) return false;
    bool faded = true;
    for (int i = L::FIRST_INTEGRAL; i < L::SIZE; ++i)
      faded &= age * magnitude(f[i].value) <= tolerance * magnitude(life.y[i].value);
    return faded;
  }

  // The thresholds of a staircase recur, and a step that passed two of them would end on the side that it began on.
  KERNEL_INLINE double within_a_stair(double h) const {
    if constexpr (P::RECURRING != 0) {
      const auto speed = life.approach_speeds(life.y, f);
      FOR (k, P::SWITCHES)
        if (in_set(P::RECURRING, k)) h = smaller(h, 0.4 / magnitude(speed[k]));
    }
    return h;
  }

  KERNEL_INLINE double first_step() const {
    double rate = magnitude(f[L::HAZARD].value);
    FOR (i, P::AGE)
      if (life.y[i].value != 0) rate = larger(rate, magnitude(f[i].value / life.y[i].value));
    return rate > 0 ? 0.1 / rate : 1e-3;
  }

 public:
  KERNEL_INLINE LifeIntegrator(L& newborn, double relative_tolerance)
      : life(newborn), tolerance(relative_tolerance), faint(-0.7 * logarithm(tolerance)) {
    for (int k = 0; k < P::INPUTS; ++k) plain_inputs[k] = life.inputs[k].value;
  }

  template <class Observer>
  KERNEL_CALL Ending run(Observer& observer) {
    if (life.is_dead()) return Ending::died;
    f = life.rates(life.y);
    next = life.y;
    double h = first_step();
    const double least = 1e-9 * h;
    for (int steps = 0, crossings = 0; steps < MOST_STEPS && crossings < MOST_CROSSINGS; ++steps) {
      const double age = life.y[P::AGE].value, shortest = least + 1e-12 * age;
      h = observer.shortened(within_a_stair(h), age, life.y[L::HAZARD].value);
      const double error = attempt(h);
      const double factor = error == error ? clamp(0.85 / fifth_root(error), 0.2, 5.0) : 0.2;
      if (!(error <= 1) && (h > shortest || error != error)) {
        if (h <= shortest) return Ending::failed;
        h *= factor;
        continue;
      }
      double way;
      int k = first_flip(way);
      if (P::HUMP_TERMS > 0 && (hides_a_hump(h) || (k >= 0 && h > shortest && moves_away_from(k)))) {
        if (h <= shortest) return Ending::failed;
        h /= 2;
        continue;
      }
      double taken = k < 0 ? h : land(k, h, way);
      // Which of two thresholds in one step comes first shows only now.
      for (int tries = 1; k >= 0 && tries < P::SWITCHES; ++tries) {
        const int earlier = first_flip(way, k);
        if (earlier < 0 || way > 1 - SAME_PLACE) break;
        k = earlier;
        taken = land(k, taken, way);
      }
      if (taken > 0 && !observer.step(life, f, next, next_f, taken)) return Ending::failed;
      move_on(taken);
      if (k >= 0) {
        const Sides tied = tied_with(k, h);
        ++crossings;
        if (!(taken > 0)) life.flip(tied);
        else if (!cross(k, tied, observer)) return Ending::failed;
        f = life.rates(life.y);
      }
      if (life.is_dead()) return Ending::died;
      if (observer.stops(has_faded())) return Ending::faded;
      if (life.y[L::HAZARD].value < -200 || age > 1e30) return Ending::unbounded;
      h *= factor;
    }
    return Ending::failed;
  }
};

// The expected lifetime totals of a newborn, over all kinds; NaN if they are not finite.
template <class P, class T, class Observer = Unobserved>
KERNEL_CALL Vec<T, P::INTEGRALS> lifetime_totals(Life<P, T> life, double tolerance, Observer&& observer = {}) {
  Vec<T, P::INTEGRALS> totals;
  FOR (k, P::INTEGRALS) totals[k] = 0;
  for (int kind = 0; kind < P::KINDS; ++kind) {
    if (!life.begin(kind)) continue;
    const Ending ending = LifeIntegrator<P, T>(life, tolerance).run(observer);
    const bool finite = ending == Ending::died || ending == Ending::faded;
    FOR (k, P::INTEGRALS) totals[k] = finite ? totals[k] + life.y[life.FIRST_INTEGRAL + k] : T(not_a_number());
  }
  return totals;
}

KERNEL_INLINE Interactions interactions_from(const double* values) {
  Interactions interactions;
  FOR (i, Model::INTERACTIONS) interactions[i] = values[i];
  return interactions;
}

template <class T>
KERNEL_INLINE Vec<T, Model::INTERACTIONS> constant_interactions(const Interactions& values) {
  Vec<T, Model::INTERACTIONS> interactions;
  FOR (i, Model::INTERACTIONS) interactions[i] = values[i];
  return interactions;
}
