// Finding the steady states, the unstable ones too.
//
// From each known state, a species that is absent from it is made ever more abundant while all else
// stays in balance. Wherever its own growth rate passes through zero along that curve, there is a
// steady state with the species in it. The curve is followed by pseudo-arclength continuation.
#pragma once
#include "equations.hpp"

struct SteadyState {
  Point point;
  Conditions conditions;
};

class SteadyStates {
  static constexpr int MOST = 64;
  static constexpr double LOG_FIRST = -110, LOG_LIMIT = 140;

  // A point on the curve of one species, with that species' growth and its slope along the curve.
  struct Station {
    Point point;
    Unknowns tangent;
    double growth, slope, deviation;
  };

  const Constants& c;
  int species = 0;
  double tolerance = ROUGH;

  // Go `length` along the tangent, and from there back to the curve.
  KERNEL_CALL bool advance(const Station& from, double length, Station& to, int iterations = 6) const {
    Unknowns normal;
    to.point = from.point;
    FOR (i, SIZE) {
      normal[i] = from.point.logarithmic[i] ? from.tangent[i] : 0;
      // Far from any feedback the linear unknowns are no guide over a long step.
      if (from.point.logarithmic[i] || length < 3) to.point.w[i] += length * from.tangent[i];
    }
    const Unknowns predicted = to.point.w;
    for (int iteration = 0; iteration < iterations; ++iteration) {
      const Evaluation at = evaluate(c, to.point, tolerance);
      Unknowns step;
      newton_step(to.point, at, species, normal, step, to.tangent);
      const double size = move(c, to.point, at, step);
      if (size != size) return false;
      double norm = 0, change = 0;
      FOR (i, SIZE) change += at.residual[species].slope[i] * step[i];
      to.growth = at.residual[species].value + change;
      // The sign of the growth must be sure, and so the step small where the growth is.
      if (size > 10 * tolerance && (size > 0.02 || magnitude(change) > 0.05 * magnitude(to.growth))) continue;
      to.slope = to.deviation = 0;
      FOR (i, SIZE)
        if (to.point.logarithmic[i]) {
          norm += squared(to.tangent[i]);
          to.deviation = larger(to.deviation, magnitude(to.point.w[i] - predicted[i]));
        }
      FOR (i, SIZE) to.tangent[i] /= square_root(norm), to.slope += at.residual[species].slope[i] * to.tangent[i];
      return is_finite(to.growth) && is_finite(to.slope);
    }
    return false;
  }

  // The growth changes sign between two stations, `length` apart: close in, then solve. Where the
  // growth is very steep, rough lives cannot get close enough.
  KERNEL_CALL void locate(const Station& low, const Station& high, double length, double scale) {
    if (accept(close_in(low, high, length, scale))) return;
    tolerance = FINE;
    complete &= accept(close_in(low, high, length, scale));
    tolerance = ROUGH;
  }

  KERNEL_CALL Station close_in(Station low, Station high, double length, double scale) const {
    for (int iteration = 0; iteration < 60; ++iteration) {
      const bool from_low = magnitude(low.growth) < magnitude(high.growth);
      const Station& best = from_low ? low : high;
      double way = (from_low ? 0 : length) - best.growth / best.slope;
      const bool inside = way > 0 && way < length;
      if ((inside && magnitude(best.growth) < 2e-3 * scale && magnitude(best.growth) < 0.05 * magnitude(best.slope)) ||
          length < 0.01 * tolerance)
        return best;
      if (!inside || iteration % 4 == 3) way = 0.5 * length;
      Station middle;
      if (!advance(low, way, middle, 12)) break;
      if ((middle.growth > 0) == (low.growth > 0)) low = middle, length = separation(low, high);
      else high = middle, length = way;
    }
    return magnitude(low.growth) < magnitude(high.growth) ? low : high;
  }

  static KERNEL_INLINE double separation(const Station& from, const Station& to) {
    double along = 0;
    FOR (i, SIZE)
      if (from.point.logarithmic[i]) along += from.tangent[i] * (to.point.w[i] - from.point.w[i]);
    return along;
  }

  KERNEL_CALL bool accept(const Station& station) {
    Point point = station.point;
    Evaluation at;
    // At a bifurcation itself, a state is neither there nor not.
    if (!polish(c, point, at)) return magnitude(station.growth) < 20 * ROUGH && magnitude(station.slope) < 1e-2;
    offspring_alike &= at.offspring_alike;
    for (int k = 0; k < count; ++k) {
      bool same = true;
      FOR (i, SIZE) {
        const double known = found[k].point.w[i], close = 1e-5 * (point.logarithmic[i] ? 1 : magnitude(known) + 1e-80);
        if (i < ENVIRONMENT || i >= FIRST_BIRTH_RATE) same &= magnitude(known - point.w[i]) <= close;
      }
      if (same) return true;
    }
    if (count == MOST) complete = false;
    else found[count++] = {point, at.conditions};
    return true;
  }

  // The growth turns back between two stations. If it touches zero on the way, there are two states.
  KERNEL_CALL void probe_turn(Station low, Station high, double scale) {
    for (int iteration = 0; iteration < 20; ++iteration) {
      const double length = separation(low, high), nearest = smaller(magnitude(low.growth), magnitude(high.growth));
      if (nearest > length * larger(magnitude(low.slope), magnitude(high.slope))) return;
      const double way = length * clamp(low.slope / (low.slope - high.slope), 0.1, 0.9);
      Station middle;
      if (!advance(low, way, middle, 12)) return;
      if ((middle.growth > 0) != (low.growth > 0)) {
        locate(low, middle, way, scale);
        return locate(middle, high, separation(middle, high), scale);
      }
      ((middle.slope > 0) == (low.slope > 0) ? low : high) = middle;
    }
  }

  // How much the species is felt: by its own growth, or by the others. At first this is
  // proportional to its abundance, which tells how far the curve stays straight.
  KERNEL_INLINE double feedback(const Station& at, double scale) const {
    // For a population, the slope of log R0.
    const double own = species >= FIRST_BIRTH_RATE ? 1 - squared(0.5 * at.growth) : scale;
    double felt = magnitude(at.slope) / (own + 1e-300);
    FOR (i, SIZE)
      if (i != species && at.point.logarithmic[i]) felt = larger(felt, magnitude(at.tangent[i]));
    return felt;
  }

  KERNEL_CALL void follow(const SteadyState& start) {
    Station here, next = {start.point, {}};
    next.point.present[species] = true, next.point.w[species] = LOG_FIRST, next.tangent[species] = 1;
    guess_means(next.point, start.conditions);
    if (!advance(next, 0, here, 30)) return void(complete = false);

    const bool population = species >= FIRST_BIRTH_RATE;
    double length = 1, scale = population ? 1 : magnitude(here.growth);
    bool felt = false;
    double felt_at = 0;  // the logarithm of the abundance at which the species began to be felt
    for (int steps = 0; steps < 2000; ++steps) {
      const double strength = feedback(here, scale);
      if (!felt) felt = strength > 0.03, felt_at = here.point.w[species];
      if (!felt) length = smaller(larger(40 * length, 1.0), clamp(logarithm(0.1 / (strength + 1e-30)), 1.0, 40.0));
      for (;; length *= 0.4) {
        const bool short_enough = length < 0.3;
        if (advance(here, length, next) && (next.deviation < 0.25 || length < 0.02) &&
            (short_enough || magnitude(next.growth - here.growth) < 0.6 * scale) &&
            (felt || short_enough || feedback(next, scale) < 0.5))
          break;
        if (length > 1e-4) continue;
        // The curve ends where another species has been driven out, or this one has no chance left.
        complete &= is_remote(here, start) || (population && here.growth < -1.99) || is_swamped(here, felt_at + 15);
        return;
      }
      if ((next.growth > 0) != (here.growth > 0)) locate(here, next, length, scale);
      else if (here.slope * here.growth < 0 && next.slope * next.growth > 0) probe_turn(here, next, scale);

      const bool straight = next.deviation < 0.08 && magnitude(next.growth - here.growth) < 0.3 * scale;
      const bool hopeless = population && felt && next.growth < -1.9999 && next.growth <= here.growth;
      here = next, length = smaller(length * (straight ? 2 : 1.1), 40.0);
      if (!population) scale = larger(scale, magnitude(here.growth));
      bool out_of_range = false;
      FOR (i, SIZE)
        out_of_range |= here.point.logarithmic[i] && here.point.present[i] && magnitude(here.point.w[i]) > LOG_LIMIT;
      if (hopeless || is_swamped(here, felt_at + (felt ? 25 : HUGE_VALUE)) || out_of_range ||
          is_remote(here, start, 30))
        return;
    }
    complete = false;
  }

  // Whether the species is more abundant than `limit`, in logarithms, and doing ever worse.
  KERNEL_INLINE bool is_swamped(const Station& at, double limit) const {
    return at.point.w[species] > limit && at.growth < 0 && at.slope <= 0;
  }

  // Whether something else has moved by more than so many e-folds.
  KERNEL_INLINE bool is_remote(const Station& at, const SteadyState& start, double folds = 8) const {
    bool remote = false;
    FOR (i, SIZE)
      remote |= i != species && at.point.logarithmic[i] && magnitude(at.point.w[i] - start.point.w[i]) > folds;
    return remote;
  }

  KERNEL_INLINE void guess_means(Point& point, const Conditions& conditions) const {
    for_each(Model::Populations(), [&](auto p) {
      using P = decltype(p);
      if (species != FIRST_BIRTH_RATE + P::INDEX) return;
      const auto guess = P::template mean_guesses<Dual<0>>(c, constant_conditions<Dual<0>>(conditions));
      FOR (m, P::MEANS) point.w[P::mean_condition(m)] = guess[m].value;
    });
  }

 public:
  Vec<SteadyState, MOST> found;
  int count = 0;
  bool complete = true, offspring_alike = true;

  KERNEL_CALL explicit SteadyStates(const Constants& constants) : c(constants) {
    Point empty;
    Evaluation at;
    complete = find_empty_state(c, empty, at);
    if (complete) found[count++] = {empty, at.conditions};
    for (int k = 0; k < count; ++k)
      for (species = 0; species < SIZE; ++species)
        if (!found[k].point.present[species]) follow(found[k]);
  }
};
