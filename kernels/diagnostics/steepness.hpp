// Whether a smooth rate has a feature that is narrower than the cohorts, like the deaths of the first day of life.
//
// Such a feature can fall between the cohorts at every resolution. But the bounds on a rate over the states between two
// cohorts miss nothing. Where the rate is resolved, their width changes little from one gap to the next.
#pragma once
#include "survey.hpp"

struct Steepness {
  double amount = 0;  // what may be hidden in one gap: a hazard, or a share of a total over the population
  int culprit = -1;
};

template <class P>
class SteepnessSurvey {
  static constexpr int MOST_PIECES = 64;  // of a gap that is wider than an interval
  using State = Vec<double, P::FIELDS>;
  using PerShape = Vec<double, P::SHAPES>;

  const Inputs& inputs;
  const double interval;
  double all_numbers = 0, all_births = 0;
  PerShape totals = {}, worst = {};
  int shapes = P::CURVED_SHAPES;  // that count. A kink is no fault, unless it is the edge of a hump

  bool is_singular = false;  // the hazard is infinite at birth, where the steps take care of it

  // What is known of the last piece of a train, on the way from its old end.
  struct Behind {
    PerShape slope = {};
    Vec<bool, P::SWITCHES> side = {};
    bool exists = false;
    double number = 0, births = 0;  // of all older cohorts
  };

  KERNEL_INLINE double fertility(const State& x) const {
    return larger(uniform(P::fertility(inputs, spread(x), sides_of<P>(inputs, spread(x)))), 0.0);
  }

  // A hazard matters by the share of the population, or of its births, that lies beyond it.
  KERNEL_CALL void add_piece(const State& young, const State& old, double number, Behind& behind) {
    const auto old_sides = sides_of<P>(inputs, spread(old));
    Vec<Range, P::FIELDS> box;
    Vec<Range, P::SWITCHES> sides;
    FOR (f, P::FIELDS) box[f] = hull(young[f], old[f]);
    bool comparable = behind.exists && !(is_singular && young[P::AGE] < (SINGULAR_STEPS - 0.5) * interval);
    FOR (k, P::SWITCHES) {
      comparable &= behind.side[k] == any(old_sides[k]);
      behind.side[k] = any(old_sides[k]);
      sides[k] = behind.side[k];
    }
    const auto bounds = P::shapes(inputs, box, sides);
    const double beyond = all_births > 0 ? larger(behind.number / all_numbers, behind.births / all_births) : 1;
    FOR (k, P::SHAPES) {
      const double slope = bounds[k].width() / (old[P::AGE] - young[P::AGE]);
      const double hidden = magnitude(slope - behind.slope[k]) * interval;
      if (comparable) worst[k] = larger(worst[k], hidden * (P::is_hazard(k) ? interval * beyond : number));
      if (is_finite(slope)) totals[k] += number * magnitude(bounds[k]).low;
      behind.slope[k] = slope;
    }
    behind.exists = true;
  }

  KERNEL_INLINE void add_gap(const State& young, const State& old, double number, Behind& behind) {
    const double gap = old[P::AGE] - young[P::AGE];
    if (!(gap > 0)) return;
    const int pieces = int(clamp(round_down(gap / interval + 0.5), 1.0, double(MOST_PIECES)));
    State from = old, to;
    for (int piece = 1; piece <= pieces; ++piece, from = to) {
      FOR (f, P::FIELDS) to[f] = old[f] + (young[f] - old[f]) * piece / pieces;
      add_piece(to, from, number / pieces, behind);
    }
  }

 public:
  KERNEL_CALL SteepnessSurvey(const Population<P>& population, const Inputs& seen, double cohort_interval)
      : inputs(seen), interval(cohort_interval) {
    if (population.hump_age > 0) shapes = P::SHAPES;
    if (shapes == 0) return;
    barrier();
    for (int k = 0; P::MAY_BE_SINGULAR && k < P::BIRTH_CLASSES; ++k) {
      const auto x = spread(population.newborns[k].x);
      is_singular |= !is_finite(uniform(P::log_survival(inputs, x, sides_of<P>(inputs, x))));
    }
    for (int t = 0; t < P::TRAINS; ++t)
      for (int i = 0; i < population.trains[t].count; ++i) {
        const double number = population.trains[t].column(Train<P>::NUMBER)[i];
        all_numbers += number;
        if (number > 0) all_births += number * fertility(population.trains[t].state(i));
      }
    for (int t = 0; t < P::TRAINS; ++t) {
      const Train<P>& train = population.trains[t];
      const bool is_born = t > 0 && t <= P::BIRTH_CLASSES;
      Behind behind;
      for (int i = train.count - 1; i >= (is_born ? 0 : 1); --i) {
        const double number = train.column(train.NUMBER)[i];
        if (!(number > 0)) continue;
        behind.number += number;
        behind.births += number * fertility(train.state(i));
        add_gap(i > 0 ? train.state(i - 1) : population.newborns[t - 1].x, train.state(i), number, behind);
      }
    }
  }

  KERNEL_INLINE void add_to(Steepness& steepness, double mean_step) const {
    // Where an interval has several steps, newborns join a cohort that has the worst of such a hazard behind it.
    if (is_singular && 4 * mean_step < 3 * interval) steepness = {1, P::CULPRIT + 1 + P::MORTALITY};
    FOR (k, P::SHAPES) {
      const double amount = P::is_hazard(k) ? worst[k] : worst[k] / (totals[k] + worst[k]);
      if (k < shapes && amount > steepness.amount) steepness = {amount, P::CULPRIT + 1 + P::vital_rate_of_shape(k)};
    }
  }
};
