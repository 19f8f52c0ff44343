// Pruning: leaving out cohorts where a life has become smooth.
//
// The numbers of a train are the weights of a quadrature over age. Every other cohort can be left out if its number is
// shared among four neighbours by the weights of the cubic through them. Those that stay are the same individuals as
// before, and a sum changes only by that number times the error of the cubic, which goes with the fourth power of the
// gap.
//
// Gaps never close again, so they must also suit all that lies ahead. The older cohorts show what that is: no gap is
// made wider than any of them could bear. So nothing is pruned ahead of a threshold, a kink or a steep rate that
// matters. At a threshold, the error does not shrink with the gap.
#pragma once
#include "cohorts.hpp"

// The error is measured in sums over a cohort's own traits. Those leave out what others feel of it, and what it sends
// toward a flux, which shows single cohorts and classes as they pass.
template <class P>
constexpr bool IS_PRUNED = Model::Feelings::size == 0 && P::CROSSED == 0 && !(Model::CROSSINGS && P::Jumps::size > 0);

inline constexpr double WIDEST_GAP = 0.125;  // of the age, so that a rate that has been level so far is still sampled

template <class P>
class Pruning {
  static constexpr int REACH = 3;  // the cubic goes through the cohorts 1 and 3 places to each side
  // The error that is assumed beyond the oldest cohort. If it is too small, that affects only the first generation.
  static constexpr double UNEXPLORED = 1e-3;
  static constexpr double MEMORY = 1.5;  // a feature that comes and goes is heeded until the run is so much longer

  static constexpr real LEFT_OUT = -1;  // in place of a number

  // All that an individual adds to a sum or undergoes: its moments, its mortality, its fertility and its sides.
  static constexpr int TRAITS = P::MOMENTS + 2 + P::SWITCHES;
  using Traits = Vec<Pack, TRAITS>;
  using Totals = Vec<double, P::MOMENTS>;

  Train<P>& train;
  const Inputs& inputs;
  real *const age, *const number;
  real* const error;     // the largest relative change in a total, for each individual of a cohort that is left out
  real* const sharp;     // the same where its neighbours lie on both sides of a threshold, and otherwise 0
  real* const survival;  // from each cohort's age to that of the next

  static KERNEL_INLINE constexpr int offset(int k) { return 2 * k - REACH; }

  template <class V>
  static KERNEL_INLINE Vec<V, 4> cubic_weights(const Vec<V, 4>& ages) {  // counted from that of the cohort
    Vec<V, 4> weights;
    FOR (k, 4) {
      V above = 1, below = 1;
      FOR (j, 4)
        if (j != k) {
          above *= ages[j];
          below *= ages[j] - ages[k];
        }
      weights[k] = above / below;
    }
    return weights;
  }

  KERNEL_CALL Traits traits(const Fields<P> x) const {
    const auto sides = sides_of<P>(inputs, x);
    const auto moments = P::moments(inputs, x, sides);
    Traits found;
    FOR (m, P::MOMENTS) found[m] = moments[m];
    found[P::MOMENTS] = P::log_survival(inputs, x, sides);
    found[P::MOMENTS + 1] = P::fertility(inputs, x, sides);
    FOR (k, P::SWITCHES) found[P::MOMENTS + 2 + k] = select(sides[k], Pack(1), Pack(-1));
    return found;
  }

  // The inverse of each trait's total over the population. Of those that are no moments, this train gives the mean.
  KERNEL_INLINE Vec<real, TRAITS> scales(const Totals& totals) const {
    Traits sums = {};
    for (int i = 0; i < train.count; i += LANES) {
      const Traits each = traits(train.states(i));
      const Pack present = load(number + i);
      FOR (q, TRAITS) sums[q] += select(present != real(0), magnitude(present * each[q]), Pack(0));
    }
    const double own = lane_sum(sums[0]);
    Vec<real, TRAITS> per_total;
    FOR (q, TRAITS) {
      const double sum = lane_sum(sums[q]);
      const double total = q < P::MOMENTS ? larger(sum, magnitude(totals[q])) : sum * larger(totals[0] / own, 1.0);
      per_total[q] = real(total > 0 ? 1 / total : 0);
    }
    return per_total;
  }

  static KERNEL_INLINE Pack largest_share(const Traits& amounts, const Vec<real, TRAITS>& per_total) {
    Pack worst = 0;
    FOR (q, TRAITS) worst = maximum(worst, magnitude(amounts[q]) * per_total[q]);
    return select(worst == worst, worst, Pack(per_total[0]));
  }

  // Fill `error`, `sharp` and `survival`, from some cohort on.
  KERNEL_INLINE void measure(int youngest, const Vec<real, TRAITS>& per_total, real step) {
    for (int i = youngest; i + REACH < train.count; i += LANES) {
      Vec<Pack, 4> ages;
      FOR (k, 4) ages[k] = load(age + i + offset(k)) - load(age + i);
      const auto weights = cubic_weights(ages);
      Traits missed = traits(train.states(i));
      Pack hazard = -missed[P::MOMENTS] / step;
      const auto x = train.states(i);
      for_each(typename P::Jumps(), [&](auto jump) { hazard += jump.rate(inputs, x, sides_of<P>(inputs, x)); });
      store(survival + i, exponential(-larger(Pack(0), hazard * ages[2])));
      FOR (k, 4) {
        const Traits each = traits(train.states(i + offset(k)));
        FOR (q, TRAITS) missed[q] -= weights[k] * each[q];
      }
      const Mask in_order = ages[0] < ages[1] && ages[1] < real(0) && ages[2] > real(0) && ages[3] > ages[2];
      const Pack worst = select(in_order, largest_share(missed, per_total), Pack(per_total[0]));
      Mask divided = {};
      FOR (k, P::SWITCHES) divided = divided || magnitude(missed[P::MOMENTS + 2 + k]) > real(1e-3);
      store(error + i, worst);
      store(sharp + i, select(divided, worst, Pack(0)));
    }
    barrier();
  }

  // The same as `sharp` for the oldest cohorts, which lack the neighbours to be measured.
  KERNEL_INLINE double sharp_at_the_end(const Vec<real, TRAITS>& per_total) const {
    const Traits last = traits(spread(train.state(train.count - 1)));
    const Traits earlier = traits(spread(train.state(train.count - 2 - REACH)));
    bool divided = false;
    FOR (k, P::SWITCHES) divided |= uniform(last[P::MOMENTS + 2 + k] - earlier[P::MOMENTS + 2 + k]) != 0;
    return divided ? uniform(largest_share(earlier, per_total)) : 0;
  }

  // Share the number of cohort i among its neighbours. The nearest two also take what the cubic misses of its states,
  // so that their totals are kept. Nothing is done if that takes much of a number, or a state beyond those of all five.
  KERNEL_INLINE void share_out(int i) {
    Vec<real, 4> ages, numbers;
    FOR (k, 4) ages[k] = age[i + offset(k)] - age[i];
    const auto weights = cubic_weights(ages);
    bool sound = true;
    FOR (k, 4) {
      numbers[k] = number[i + offset(k)] + weights[k] * number[i];
      sound &= numbers[k] >= real(0.5) * number[i + offset(k)];
    }
    const real share = number[i] > 0 ? number[i] / (numbers[1] + numbers[2]) : 0;
    Vec<Vec<real, 2>, P::RECORDS_END> states;
    FOR (f, P::RECORDS_END) {
      const real* const x = train.column(f) + i;
      real missed = 0, low = *x, high = *x;
      FOR (k, 4) {
        missed += weights[k] * (*x - x[offset(k)]);
        low = smaller(low, x[offset(k)]);
        high = larger(high, x[offset(k)]);
      }
      FOR (side, 2) {
        states[f][side] = x[offset(1 + side)] + (f == P::AGE ? 0 : share * missed);
        sound &= low <= states[f][side] && states[f][side] <= high;
      }
    }
    if (!sound) return;
    barrier();
    FOR (k, 4) put(number + i + offset(k), numbers[k]);
    FOR (f, P::RECORDS_END)
      FOR (side, 2) put(train.column(f) + i + offset(1 + side), states[f][side]);
    put(number + i, LEFT_OUT);
    barrier();
  }

  KERNEL_INLINE void close_ranks() {
    barrier();
    int to = 0;
    for (int i = 0; i < train.count; ++i) {
      if (number[i] == LEFT_OUT) continue;
      FOR (c, P::COLUMNS) put(train.spare_column(c) + to, train.column(c)[i]);
      ++to;
    }
    train.count = to;
    train.flip();
  }

 public:
  KERNEL_INLINE Pruning(Train<P>& pruned, const Inputs& seen)
      : train(pruned),
        inputs(seen),
        age(pruned.column(P::AGE)),
        number(pruned.column(pruned.NUMBER)),
        error(pruned.spare_column(pruned.NUMBER)),
        sharp(pruned.spare_column(P::AGE)),
        survival(pruned.spare_column(pruned.INTACT)) {}

  // `allowance` bounds the error of leaving out one cohort. None is left out before the `hump_age`.
  KERNEL_INLINE void act(const Totals& totals, double allowance, double hump_age, double time, double step) {
    const int oldest = train.count - 1 - REACH;
    if (time > train.rough_until) train.rough_age = 0;
    train.rough_age = larger(train.rough_age, real(hump_age));
    int youngest = oldest + 1;  // that might be pruned, or renew the memory of a rough age
    while (youngest > REACH + 2 && age[youngest - 1] >= train.rough_age) --youngest;
    if (youngest > oldest) return;
    const auto per_total = scales(totals);
    measure(youngest - 2, per_total, real(step));
    // Gaps count in those of the young cohorts. A roughness is an error over the fourth power of its gap.
    const double per_gap = 1 / double(age[REACH + 1] - age[REACH - 1]);
    double ahead = 0, sharp_ahead = sharp_at_the_end(per_total);
    for (int i = oldest; i >= youngest; --i) {
      const double width = age[i + 1] - age[i - 1], gap = width * per_gap, fourth = squared(squared(gap));
      const double roughness = error[i] / fourth;
      if (number[i] / gap * roughness > allowance && age[i] >= train.rough_age) {
        train.rough_age = age[i];
        train.rough_until = MEMORY * time;
      }
      if (age[i] <= train.rough_age) break;
      ahead = larger(roughness, i == oldest ? UNEXPLORED / totals[0] / fourth : ahead * survival[i]);
      sharp_ahead = larger(double(sharp[i]), sharp_ahead * survival[i]);
      const bool has_neighbours = number[i + 1] != LEFT_OUT && number[i + REACH] != LEFT_OUT;
      // Its youngest neighbour must be wholly past a threshold too.
      const double worst = larger(ahead * fourth, double(error[i - 2]));
      // The neighbours' tents widen, even where this is only a marker.
      const double widened = larger(number[i], larger(number[i - 1], number[i + 1]));
      const double risk = larger(number[i] * worst, widened * sharp_ahead);
      if (has_neighbours && risk <= allowance && width <= WIDEST_GAP * age[i]) share_out(i);
    }
    close_ranks();
  }
};
