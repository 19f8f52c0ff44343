// Thinning: keeping the cohorts few, by pruning (pruning.hpp) and by merging.
//
// Merging two neighbours keeps their number and the means of their states, so its error is of the
// order (share of the population) x (relative difference)^2. The share that counts is that of the
// pair and all older cohorts, in whichever moment it is largest: a rare young cohort has the future
// ahead of it, and is merged only with its like.
#pragma once
#include "../support/signals.hpp"
#include "pruning.hpp"

// Trains are left alone until they are so long. Point masses cannot be pruned, and are worth keeping exact.
inline constexpr int FIRST_THINNING = 48, FIRST_MERGING_OF_POINT_MASSES = 160;
inline constexpr double NEGLIGIBLE = 1e-20;  // the old end is dropped below this share

// The error of pruning a cohort, in allowances for a merger, whose bound is far more cautious.
inline constexpr double PRUNING = 10;
// That is so small for the sake of the classifier. The first lives are the roughest, and have this leeway, as it gives
// no verdict until they have passed, and judges only the later half of a run.
inline constexpr double LEEWAY = 100;
inline constexpr double RARE = 1e-6;      // a share of a population, or of its births, that shows in no output
inline constexpr int WORTH_A_ROUND = 12;  // cohorts that were left out, after which pruning is tried again at once

// The squared relative difference between cohorts; 1 if merging them would blur a threshold, and
// more than any allowance if they lie on either side of one, as an egg and an adult have no mean.
template <class P>
KERNEL_INLINE Pack unlikeness(const Inputs& inputs, const Vec<Pack, P::FIELDS>& a, const Vec<Pack, P::FIELDS>& b) {
  Pack worst = 0;
  FOR (f, P::FIELDS)
    if (f < P::RECORDS_END) {
      const Pack size = magnitude(a[f]) + magnitude(b[f]);
      Pack difference = select(size != real(0), real(2) * (a[f] - b[f]) / size, Pack(0));
      if (f == P::AGE) difference *= P::age_matters(inputs, a);
      worst = maximum(worst, squared(difference));
    }
  const auto level_a = P::levels(inputs, a), level_b = P::levels(inputs, b);
  const auto threshold = P::thresholds(inputs);
  Mask divided = {};
  FOR (k, P::SWITCHES) {
    divided = divided || (level_a[k] - threshold[k]) * (level_b[k] - threshold[k]) < real(0);
    const Pack margin = smaller(magnitude(level_a[k] - threshold[k]), magnitude(level_b[k] - threshold[k]));
    worst = select(magnitude(level_a[k] - level_b[k]) > real(0.25) * margin, Pack(1), worst);
  }
  return select(divided, Pack(1e30), select(worst < real(1), worst, Pack(1)));
}

// `totals` are the population's moments in the unit of the trains; `allowance` bounds each merger. Returns the
// greatest age that is not rare.
template <class P>
KERNEL_INLINE double merge(Train<P>& train, const Inputs& inputs, const Vec<double, P::MOMENTS>& totals,
                           double allowance) {
  real* const share = train.spare_column(train.NUMBER);
  real* const unlike = train.spare_column(train.INTACT);
  // While nobody breeds, there is no telling who will.
  bool barren = P::IS_FERTILE;
  FOR (m, P::MOMENTS) barren &= !P::is_fecundity(m) || totals[m] == 0;
  const real least_share = barren ? 1 : 0;
  for (int i = 0; i < train.count; i += LANES) {
    const auto x = train.states(i);
    const Pack number = load(train.column(train.NUMBER) + i);
    const auto each = P::moments(inputs, x, sides_of<P>(inputs, x));
    Pack largest = least_share;
    FOR (m, P::MOMENTS)
      if (totals[m] != 0) largest = larger(largest, magnitude(number * each[m] * real(1 / totals[m])));
    store(share + i, select(number != real(0), largest, Pack(0)));
    store(unlike + i, unlikeness<P>(inputs, x, train.states(i + 1)));
  }
  barrier();

  // Of merging cohort i with the younger one. However alike the two are, their tent may then reach across a threshold.
  const auto blurring = [&](int i) {
    const bool at_a_threshold = unlike[i - 2] > 1 || unlike[i] > 1;
    return larger(unlike[i - 1], real(at_a_threshold));
  };

  // From the old end, move each cohort, alone or merged with its younger neighbour, into place.
  real* const number = train.column(train.NUMBER);
  double tail = 0, life = 0;
  int to = train.count;
  for (int i = train.count - 1; i >= 0; --i) {
    if (tail < RARE) life = train.column(P::AGE)[i];
    tail += share[i];
    const bool dropped = tail < NEGLIGIBLE;
    const bool merged = i >= 3 && !dropped && smaller(tail + share[i - 1], 1.0) * blurring(i) <= allowance;
    const int partner = merged ? i - 1 : i;
    const real total = dropped ? 0 : number[i] + (merged ? number[partner] : 0);
    const real weight = merged && total > 0 ? number[i] / total : 0;
    Vec<real, Train<P>::COLUMNS> cohort;
    FOR (c, Train<P>::COLUMNS) {
      const real young = train.column(c)[partner], old = train.column(c)[i];
      cohort[c] = c == train.NUMBER ? total : weight == 0 ? young : weight == 1 ? old : young + weight * (old - young);
    }
    barrier();
    --to;
    FOR (c, Train<P>::COLUMNS) put(train.column(c) + to, cohort[c]);
    if (merged) tail += share[--i];
  }
  barrier();
  train.first += to;
  train.count -= to;
  train.realign();
  return life;
}

template <class P>
KERNEL_CALL void thin(Train<P>& train, const Inputs inputs, const Vec<double, P::MOMENTS> totals, double allowance,
                      [[maybe_unused]] double hump_age, [[maybe_unused]] double time, [[maybe_unused]] double duration,
                      [[maybe_unused]] double step) {
  [[maybe_unused]] const double life = merge(train, inputs, totals, allowance);
  if constexpr (IS_PRUNED<P>) {
    const double leeway = life <= time && time < smaller(FIRST_LIVES * life, duration / 2) ? LEEWAY : 1;
    // A round at most doubles the gaps.
    for (int left_out = WORTH_A_ROUND; train.graded && left_out >= WORTH_A_ROUND;) {
      left_out = train.count;
      Pruning<P>(train, inputs).act(totals, leeway * PRUNING * allowance, hump_age, time, step);
      left_out -= train.count;
    }
  }
  // Thinning costs as much as some ten steps, which this wait balances against the cohorts that gather meanwhile. A
  // train that has stopped growing is left in peace.
  const int wait = 8 + int(3 * square_root(double(train.count)));
  train.thin_at = larger(train.count + wait, train.graded ? 0 : FIRST_MERGING_OF_POINT_MASSES);
}
