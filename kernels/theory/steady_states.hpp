// Finding the steady states, the unstable ones too.
//
// From each known state, a species that is absent from it is made ever more abundant while all else
// stays in balance. Wherever its own growth rate passes through zero along that curve, there is a
// steady state with the species in it. The curve is followed by pseudo-arclength continuation.
#pragma once
#include "equations.hpp"

struct SteadyState {
  Point point;
  Interactions interactions;
};

class SteadyStates {
  static constexpr int MOST = 64, MOST_STATIONS = 2000;
  // Iterations back to the curve: on a step, which can be shortened instead; near a root; and from a first guess.
  static constexpr int ON_A_STEP = 6, NEAR_A_ROOT = 12, AT_THE_START = 30;
  static constexpr int MOST_CLOSINGS = 60, MOST_PROBES = 20;  // both have halved a step to rounding by then

  // Logarithms of abundances: too rare to be felt in any units, and too large or small to be meant.
  static constexpr double LOG_FIRST = -110, LOG_LIMIT = 140;
  // E-folds by which another species has been driven out, or this one has passed the point of being felt. The first
  // of each pair excuses a curve that cannot be followed; the second ends one that can.
  static constexpr double REMOTE = 8, VERY_REMOTE = 30, SWAMPED = 15, UTTERLY_SWAMPED = 25;
  // A population's growth is 2 (R0 - 1) / (R0 + 1). These have R0 = 0.0025 and 0.000025, and are paired likewise.
  static constexpr double NO_CHANCE = -1.99, HOPELESS = -1.9999;

  // Steps along the curve, in e-folds. Below SHORT they need only reach the curve, and below TINY anywhere on it.
  static constexpr double LONGEST = 40, LONG = 3, SHORT = 0.3, TINY = 0.02, SHORTEST = 1e-4;
  static constexpr double SHRINK = 0.4, CREEP = 1.1;  // after a step that failed, and one that was not straight
  // A step's distance from its prediction, and its change of growth on the scale: at most, and on a straight part.
  static constexpr double MOST_BEND = 0.25, MOST_CHANGE = 0.6, STRAIGHT_BEND = 0.08, STRAIGHT_CHANGE = 0.3;
  // Feedback: from which a species is felt, at which the leap to there aims, and beyond which it has overshot.
  static constexpr double FELT = 0.03, AIM = 0.1, OVERSHOT = 0.5;

  // A correction is small enough to end on if it moves the point, and its growth, by less than these shares.
  static constexpr double SMALL_MOVE = 0.02, SMALL_CHANGE = 0.05;
  // Newton's method takes over from a growth this small on its scale, and this many e-folds from its root.
  static constexpr double NEARLY_ZERO = 2e-3, NEARLY_THERE = 0.05;
  static constexpr double AT_A_BIFURCATION = 20 * ROUGH;  // a growth that rough lives cannot tell from zero
  static constexpr double FLAT = 1e-2;        // a slope of the growth so small marks a fold or a branch point
  static constexpr double SAME_STATE = 1e-5;  // far above the error of a polished state
  static constexpr double MARGIN = 0.1;       // of a bracket, which a probe keeps from its ends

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
  KERNEL_CALL bool advance(const Station& from, double length, Station& to, int iterations = ON_A_STEP) const {
    Unknowns normal;
    to.point = from.point;
    FOR (i, SIZE) {
      normal[i] = from.point.logarithmic[i] ? from.tangent[i] : 0;
      // Far from any feedback the linear unknowns are no guide over a long step.
      if (from.point.logarithmic[i] || length < LONG) to.point.w[i] += length * from.tangent[i];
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
      if (size > 10 * tolerance && (size > SMALL_MOVE || magnitude(change) > SMALL_CHANGE * magnitude(to.growth)))
        continue;
      to.slope = to.deviation = 0;
      FOR (i, SIZE)
        if (to.point.logarithmic[i]) {
          norm += squared(to.tangent[i]);
          to.deviation = larger(to.deviation, magnitude(to.point.w[i] - predicted[i]));
        }
      FOR (i, SIZE) {
        to.tangent[i] /= square_root(norm);
        to.slope += at.residual[species].slope[i] * to.tangent[i];
      }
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
    for (int iteration = 0; iteration < MOST_CLOSINGS; ++iteration) {
      const bool from_low = magnitude(low.growth) < magnitude(high.growth);
      const Station& best = from_low ? low : high;
      double way = (from_low ? 0 : length) - best.growth / best.slope;
      const bool inside = way > 0 && way < length;
      if ((inside && magnitude(best.growth) < NEARLY_ZERO * scale &&
           magnitude(best.growth) < NEARLY_THERE * magnitude(best.slope)) ||
          100 * length < tolerance)
        return best;
      if (!inside || iteration % 4 == 3) way = 0.5 * length;
      Station middle;
      if (!advance(low, way, middle, NEAR_A_ROOT)) break;
      if ((middle.growth > 0) == (low.growth > 0)) {
        low = middle;
        length = separation(low, high);
      } else {
        high = middle;
        length = way;
      }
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
    if (!polish(c, point, at)) return magnitude(station.growth) < AT_A_BIFURCATION && magnitude(station.slope) < FLAT;
    offspring_alike &= at.offspring_alike;
    for (int k = 0; k < count; ++k) {
      bool same = true;
      FOR (i, SIZE) {
        const double known = found[k].point.w[i],
                     close = SAME_STATE * (point.logarithmic[i] ? 1 : magnitude(known) + TRACE);
        if (i < ENVIRONMENT || i >= FIRST_BIRTH_RATE) same &= magnitude(known - point.w[i]) <= close;
      }
      if (same) return true;
    }
    if (count == MOST) complete = false;
    else found[count++] = {point, at.interactions};
    return true;
  }

  // The growth turns back between two stations. If it touches zero on the way, there are two states.
  KERNEL_CALL void probe_turn(Station low, Station high, double scale) {
    for (int iteration = 0; iteration < MOST_PROBES; ++iteration) {
      const double length = separation(low, high), nearest = smaller(magnitude(low.growth), magnitude(high.growth));
      if (nearest > length * larger(magnitude(low.slope), magnitude(high.slope))) return;
      const double way = length * clamp(low.slope / (low.slope - high.slope), MARGIN, 1 - MARGIN);
      Station middle;
      if (!advance(low, way, middle, NEAR_A_ROOT)) return;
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
    double felt = magnitude(at.slope) / (own + 1 / HUGE_VALUE);
    FOR (i, SIZE)
      if (i != species && at.point.logarithmic[i]) felt = larger(felt, magnitude(at.tangent[i]));
    return felt;
  }

  KERNEL_CALL void follow(const SteadyState& start) {
    Station here, next = {};
    next.point = start.point;
    next.point.present[species] = true;
    next.point.w[species] = LOG_FIRST;
    next.tangent[species] = 1;
    guess_means(next.point, start.interactions);
    if (!advance(next, 0, here, AT_THE_START)) {
      complete = false;
      return;
    }

    const bool population = species >= FIRST_BIRTH_RATE;
    double length = 1, scale = population ? 1 : magnitude(here.growth);
    bool felt = false;
    double felt_at = 0;  // the logarithm of the abundance at which the species began to be felt
    for (int steps = 0; steps < MOST_STATIONS; ++steps) {
      const double strength = feedback(here, scale);
      if (!felt) {
        felt = strength > FELT;
        felt_at = here.point.w[species];
      }
      if (!felt)
        length = smaller(larger(LONGEST * length, 1.0), clamp(logarithm(AIM / (strength + TRACE)), 1.0, LONGEST));
      for (;; length *= SHRINK) {
        const bool short_enough = length < SHORT;
        if (advance(here, length, next) && (next.deviation < MOST_BEND || length < TINY) &&
            (short_enough || magnitude(next.growth - here.growth) < MOST_CHANGE * scale) &&
            (felt || short_enough || feedback(next, scale) < OVERSHOT))
          break;
        if (length > SHORTEST) continue;
        // The curve ends where another species has been driven out, or this one has no chance left.
        complete &=
            is_remote(here, start) || (population && here.growth < NO_CHANCE) || is_swamped(here, felt_at + SWAMPED);
        return;
      }
      if ((next.growth > 0) != (here.growth > 0)) locate(here, next, length, scale);
      else if (here.slope * here.growth < 0 && next.slope * next.growth > 0) probe_turn(here, next, scale);

      const bool straight =
          next.deviation < STRAIGHT_BEND && magnitude(next.growth - here.growth) < STRAIGHT_CHANGE * scale;
      const bool hopeless = population && felt && next.growth < HOPELESS && next.growth <= here.growth;
      here = next;
      length = smaller(length * (straight ? 2 : CREEP), LONGEST);
      if (!population) scale = larger(scale, magnitude(here.growth));
      bool out_of_range = false;
      FOR (i, SIZE)
        out_of_range |= here.point.logarithmic[i] && here.point.present[i] && magnitude(here.point.w[i]) > LOG_LIMIT;
      if (hopeless || is_swamped(here, felt_at + (felt ? UTTERLY_SWAMPED : HUGE_VALUE)) || out_of_range ||
          is_remote(here, start, VERY_REMOTE))
        return;
    }
    complete = false;
  }

  // Whether the species is more abundant than `limit`, in logarithms, and doing ever worse.
  KERNEL_INLINE bool is_swamped(const Station& at, double limit) const {
    return at.point.w[species] > limit && at.growth < 0 && at.slope <= 0;
  }

  // Whether something else has moved by more than so many e-folds.
  KERNEL_INLINE bool is_remote(const Station& at, const SteadyState& start, double folds = REMOTE) const {
    bool remote = false;
    FOR (i, SIZE)
      remote |= i != species && at.point.logarithmic[i] && magnitude(at.point.w[i] - start.point.w[i]) > folds;
    return remote;
  }

  KERNEL_INLINE void guess_means(Point& point, const Interactions& interactions) const {
    for_each(Model::Populations(), [&](auto p) {
      using P = decltype(p);
      if (species != FIRST_BIRTH_RATE + P::INDEX) return;
      const auto guess = P::template mean_guesses<Dual<0>>(c, constant_interactions<Dual<0>>(interactions));
      FOR (m, P::MEANS) point.w[P::mean_interaction(m)] = guess[m].value;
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
    if (complete) found[count++] = {empty, at.interactions};
    for (int k = 0; k < count; ++k)
      for (species = 0; species < SIZE; ++species)
        if (!found[k].point.present[species]) follow(found[k]);
  }
};
