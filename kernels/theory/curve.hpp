// The curve on which one unknown, as a rule a species, is held at any abundance while all else is in balance.
//
// Where its own growth passes through zero there is a steady state. Where that of an absent species does, another
// such curve branches off, with that species in it. A curve is followed by pseudo-arclength continuation.
#pragma once
#include "invasion.hpp"

// A point on a curve, with the growth of what is held and its slope along the curve.
struct Station {
  Point point;
  Unknowns tangent;
  double growth, slope, deviation;
  double offspring, rise;  // of a population: R0, and the slope of its logarithm
  Interactions interactions;
  Unknowns invasion;  // the growth of each variable that is absent
};

// How the following of a curve went.
struct Course {
  bool complete = true;  // it came to a proper end, and no state on it was left unsolved
  bool escapes = false;  // what is held still grew where abundances left all bounds
  double first_growth = 0;
};

// `Search` has `accept(station)`, which gives the index of the steady state there, UNSOLVED or MARGINAL;
// and `branch(point, held, entering)`.
constexpr int UNSOLVED = -1, MARGINAL = -2;

template <class Search>
class Curve {
  static constexpr int MOST_STATIONS = 2000;
  // Iterations back to the curve: on a step, which can be shortened instead; near a root; and from a first guess.
  static constexpr int ON_A_STEP = 6, NEAR_A_ROOT = 12, AT_THE_START = 30;
  static constexpr int MOST_CLOSINGS = 60, MOST_PROBES = 20;  // both have halved a step to rounding by then
  static constexpr int BRANCH_HALVINGS = 12;                  // from where Newton's method reaches the branch

  // Logarithms of abundances: too rare to be felt in any units, too large or small to be meant, and ordinary.
  static constexpr double LOG_FIRST = -110, LOG_LIMIT = 140, LOG_ORDINARY = 20;
  // E-folds by which another species has been driven out, or this one has done ever worse. The first
  // of each pair excuses a curve that cannot be followed; the second ends one that can.
  static constexpr double REMOTE = 8, VERY_REMOTE = 30, SWAMPED = 15, UTTERLY_SWAMPED = 25;
  static constexpr double NO_CHANCE = 2.5e-3, HOPELESS = 2.5e-5;  // values of R0, paired likewise

  // Steps along the curve, in e-folds. Below SHORT they need only reach the curve, and below TINY anywhere on it.
  // No slope announces a threshold, so at ordinary abundances no step is longer than WARY.
  static constexpr double LONGEST = 40, LONG = 3, WARY = 1.5, SHORT = 0.3, TINY = 0.02, SHORTEST = 1e-4;
  static constexpr double SHRINK = 0.4, CREEP = 1.1;  // after a step that failed, and one that was not straight
  // A step's distance from its prediction, and its change of growth on the scale: at most, and on a straight part.
  static constexpr double MOST_BEND = 0.25, MOST_CHANGE = 0.6, STRAIGHT_BEND = 0.08, STRAIGHT_CHANGE = 0.3;
  // Feedback: from which a species is felt, at which the leap to there aims, and beyond which it has overshot.
  static constexpr double FELT = 0.03, AIM = 0.1, OVERSHOT = 0.5;

  // A correction is small enough to end on if it moves the point, and its growth, by less than these shares.
  static constexpr double SMALL_MOVE = 0.02, SMALL_CHANGE = 0.05;
  // Newton's method takes over from a growth this small on its scale, and this many e-folds from its root.
  static constexpr double NEARLY_ZERO = 2e-3, NEARLY_THERE = 0.05;
  static constexpr double MARGIN = 0.1;  // of a bracket, which a probe keeps from its ends

  const Constants& c;
  Search& search;
  const int held, driver;  // the curve sets out along the logarithm of the driver
  double tolerance = ROUGH;
  double scale = 1;  // of the growth
  int first_state = UNSOLVED;
  bool first_side = false;  // whether the growth was positive before that state
  bool closed = false;      // it has come round to there again
  Course course;

  KERNEL_INLINE bool is_population() const { return held >= FIRST_BIRTH_RATE; }

  // Go `length` along the tangent, and from there back to the curve.
  KERNEL_SELDOM bool advance(const Station& from, double length, Station& to, int iterations = ON_A_STEP) const {
    Unknowns normal;
    to.point = from.point;
    FOR (i, SIZE) {
      normal[i] = from.point.logarithmic[i] ? from.tangent[i] : 0;
      // Far from any feedback the linear unknowns are no guide over a long step.
      if (from.point.logarithmic[i] || length < LONG) to.point.w[i] += length * from.tangent[i];
    }
    const Unknowns predicted = to.point.w;
    const double small_move = tolerance == FINE ? ROUGH : SMALL_MOVE;
    for (int iteration = 0; iteration < iterations; ++iteration) {
      const Evaluation at = evaluate(c, to.point, tolerance);
      Unknowns step;
      newton_step(to.point, at, held, normal, step, to.tangent);
      const double size = move(c, to.point, at, step);
      if (size != size) return false;
      const double change = along(at.residual[held], step);
      to.growth = at.residual[held].value + change;
      // The sign of the growth must be sure, and so the step small where the growth is.
      if (size > 10 * tolerance && (size > small_move || magnitude(change) > SMALL_CHANGE * magnitude(to.growth)))
        continue;
      double norm = 0;
      to.deviation = 0;
      FOR (i, SIZE)
        if (to.point.logarithmic[i]) {
          norm += squared(to.tangent[i]);
          to.deviation = larger(to.deviation, magnitude(to.point.w[i] - predicted[i]));
        }
      FOR (i, SIZE) {
        to.tangent[i] /= square_root(norm);
        to.invasion[i] = at.growth[i].value + along(at.growth[i], step);
      }
      to.slope = along(at.residual[held], to.tangent);
      to.offspring = at.growth[held].value;
      to.rise = is_population() && to.offspring != 0 ? along(at.growth[held], to.tangent) / magnitude(to.offspring) : 0;
      to.interactions = at.interactions;
      return is_finite(to.growth) && is_finite(to.slope);
    }
    return false;
  }

  static KERNEL_INLINE double along(const Dual<SIZE>& x, const Unknowns& direction) {
    double change = 0;
    FOR (i, SIZE) change += x.slope[i] * direction[i];
    return change;
  }

  static KERNEL_INLINE double separation(const Station& from, const Station& to) {
    double way = 0;
    FOR (i, SIZE)
      if (from.point.logarithmic[i]) way += from.tangent[i] * (to.point.w[i] - from.point.w[i]);
    return way;
  }

  // The growth changes sign between two stations, `length` apart: close in, then solve. Where the growth is very steep,
  // rough lives cannot get close enough, and the last correction may have taken `low` past the root: `before` is not.
  KERNEL_SELDOM void locate(const Station& before, const Station& low, const Station& high, double length) {
    int state = search.accept(close_in(low, high, length));
    if (state == UNSOLVED) {
      tolerance = FINE;
      state = search.accept(close_in(low, high, length));
      if (state == UNSOLVED && (before.growth > 0) == (low.growth > 0))
        state = search.accept(close_in(before, high, separation(before, high)));
      tolerance = ROUGH;
    }
    course.complete &= state != UNSOLVED;
    if (first_state >= 0) {
      closed |= state == first_state && (low.growth > 0) == first_side;
      return;
    }
    first_state = state;
    first_side = low.growth > 0;
  }

  KERNEL_SELDOM Station close_in(Station low, Station high, double length) const {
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

  // The growth turns back between two stations. If it touches zero on the way, there are two states.
  KERNEL_SELDOM void probe_turn(Station low, Station high) {
    for (int iteration = 0; iteration < MOST_PROBES; ++iteration) {
      const double length = separation(low, high), nearest = smaller(magnitude(low.growth), magnitude(high.growth));
      if (nearest > length * larger(magnitude(low.slope), magnitude(high.slope))) return;
      const double way = length * clamp(low.slope / (low.slope - high.slope), MARGIN, 1 - MARGIN);
      Station middle;
      if (!advance(low, way, middle, NEAR_A_ROOT)) {
        course.complete = false;
        return;
      }
      if ((middle.growth > 0) != (low.growth > 0)) {
        locate(low, low, middle, way);
        return locate(middle, middle, high, separation(middle, high));
      }
      ((middle.slope > 0) == (low.slope > 0) ? low : high) = middle;
    }
  }

  KERNEL_SELDOM bool can_invade(int species, const Station& at) const {
    bool grows = at.invasion[species] > 0;
    for_each(Model::Populations(), [&](auto p) {
      if (species == FIRST_BIRTH_RATE + p.INDEX)
        grows = Invader<decltype(p)>(c, at.interactions, ROUGH).totals(0)[0].value > 1;
    });
    return grows;
  }

  KERNEL_SELDOM void locate_branch(int entering, Station low, double length, bool invades_at_low) {
    for (int halving = 0; halving < BRANCH_HALVINGS; ++halving) {
      Station middle;
      length /= 2;
      if (!advance(low, length, middle, NEAR_A_ROOT)) break;
      if (can_invade(entering, middle) == invades_at_low) low = middle;
    }
    search.branch({low.point, low.interactions}, held, entering);
  }

  // How much the driver is felt: by the growth, or by the others. At first this is
  // proportional to its abundance, which tells how far the curve stays straight.
  KERNEL_INLINE double feedback(const Station& at) const {
    double felt = magnitude(is_population() ? at.rise : at.slope / (scale + 1 / HUGE_VALUE));
    FOR (i, SIZE)
      if (i != driver && at.point.logarithmic[i]) felt = larger(felt, magnitude(at.tangent[i]));
    return felt;
  }

  // A step stops short of where a rising R0 would reach 1, and enters ordinary abundances with care.
  KERNEL_INLINE double longest_step(const Station& at) const {
    if (SIZE == 1 && POPULATIONS == 1) return LONGEST;  // a life that feels nothing
    double longest = larger(WARY, magnitude(at.point.w[driver]) - LOG_ORDINARY);
    if (at.rise > FELT && at.offspring > 0 && at.offspring < 1)
      longest = smaller(longest, larger(SHORT, -logarithm(at.offspring) / at.rise));
    return smaller(longest, LONGEST);
  }

  // Whether something else has moved by more than so many e-folds, or the driver has fallen by as many.
  KERNEL_INLINE bool is_remote(const Station& at, const Station& start, double folds) const {
    bool remote = false;
    FOR (i, SIZE) {
      const double moved = at.point.w[i] - start.point.w[i];
      remote |= at.point.logarithmic[i] && (i == driver ? -moved : magnitude(moved)) > folds;
    }
    return remote;
  }

  KERNEL_INLINE Course end(const Station& at, bool is_proper) {
    course.complete &= is_proper;
    FOR (i, SIZE) course.escapes |= at.growth > 0 && at.point.logarithmic[i] && at.tangent[i] > AIM;
    return course;
  }

  KERNEL_SELDOM Course follow(const Station& guess, bool felt) {
    Station start, next;
    if (!advance(guess, 0, start, AT_THE_START)) return {false};
    Station before = start, here = start;
    course.first_growth = here.growth;
    if (!is_population()) scale = magnitude(here.growth) + (felt ? magnitude(here.slope) : 0);
    Vec<bool, SIZE> invades = {};
    const auto may_enter = [&](int i) { return is_species(held) && !start.point.present[i]; };
    for (int i = 0; i < SIZE; ++i) invades[i] = may_enter(i) && can_invade(i, here);

    double length = felt ? SHORT : 1, best = here.offspring;
    double hope =
        here.point.w[driver];  // the last abundance at which the driver was not felt, or R0 reached a new height
    for (int steps = 0; steps < MOST_STATIONS; ++steps) {
      const double strength = feedback(here);
      if (!felt || here.offspring > (1 + FELT) * best) hope = here.point.w[driver];
      best = larger(best, here.offspring);
      felt |= strength > FELT;
      if (!felt) length = clamp(logarithm(AIM / (strength + TRACE)), 1.0, larger(LONGEST * length, 1.0));
      // Whether it has done ever worse, over so many e-folds.
      const auto is_swamped = [&](double folds) {
        return felt && here.point.w[driver] > hope + folds && here.growth < 0 && here.slope <= 0;
      };
      for (length = smaller(length, longest_step(here));; length *= SHRINK) {
        const bool short_enough = length < SHORT;
        if (advance(here, length, next) && (next.deviation < MOST_BEND || length < TINY) &&
            (short_enough || magnitude(next.growth - here.growth) <= MOST_CHANGE * scale) &&
            (felt || short_enough || feedback(next) < OVERSHOT))
          break;
        if (length > SHORTEST) continue;
        // Where R0 plunges to zero, as when newborns can no longer grow, the last of its way may be too steep to
        // follow.
        const bool plunges = here.offspring < 1 && TINY * here.rise < -1;
        const bool no_chance = is_population() && ((here.offspring < NO_CHANCE && here.rise <= 0) || plunges);
        return end(here, is_remote(here, start, REMOTE) || no_chance || is_swamped(SWAMPED));
      }
      if ((next.growth > 0) != (here.growth > 0)) locate(before, here, next, length);
      else if (here.slope * here.growth < 0 && next.slope * next.growth > 0) probe_turn(here, next);
      for (int i = 0; i < SIZE; ++i)
        if (may_enter(i) && can_invade(i, next) != invades[i]) {
          locate_branch(i, here, length, invades[i]);
          invades[i] = !invades[i];
        }
      if (closed) return course;

      const bool straight =
          next.deviation < STRAIGHT_BEND && magnitude(next.growth - here.growth) <= STRAIGHT_CHANGE * scale;
      before = here;
      here = next;
      length *= straight ? 2 : CREEP;
      if (!is_population()) scale = larger(scale, magnitude(here.growth));
      const bool hopeless = is_population() && felt && here.offspring < smaller(HOPELESS, best) && here.rise <= 0;
      bool out_of_range = false;
      FOR (i, SIZE)
        out_of_range |= here.point.logarithmic[i] && here.point.present[i] && magnitude(here.point.w[i]) > LOG_LIMIT;
      if (hopeless || is_swamped(UTTERLY_SWAMPED) || out_of_range || is_remote(here, start, VERY_REMOTE))
        return end(here, true);
    }
    return {false};
  }

 public:
  KERNEL_INLINE Curve(const Constants& constants, Search& owner, int held_unknown, int driving_unknown)
      : c(constants), search(owner), held(held_unknown), driver(driving_unknown) {}

  // From a place where the driver is absent.
  KERNEL_SELDOM Course enter(const SteadyState& from) {
    Station guess = {};
    guess.point = from.point;
    guess.point.present[driver] = true;
    guess.point.w[driver] = LOG_FIRST;
    guess.tangent[driver] = 1;
    for_each(Model::Populations(), [&](auto p) {
      using P = decltype(p);
      if (P::MEANS == 0 || driver != FIRST_BIRTH_RATE + P::INDEX) return;
      const auto means = P::template mean_guesses<Dual<0>>(c, constant_interactions<Dual<0>>(from.interactions));
      FOR (m, P::MEANS) guess.point.w[P::mean_interaction(m)] = means[m].value;
    });
    return follow(guess, false);
  }

  // From a place where it is present, towards more of it (1) or less (-1).
  KERNEL_SELDOM Course leave(const Point& from, int direction) {
    Station guess = {};
    guess.point = from;
    guess.tangent[driver] = direction;
    return follow(guess, true);
  }
};
