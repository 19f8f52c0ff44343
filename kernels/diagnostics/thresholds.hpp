// Whether the tents mislead at a threshold. They take a level to change evenly, and are seen only at the ends of steps.
//
// So a level that races toward its threshold and stops short of it seems to cross in part. And most of a cohort gets
// through a lethal window that is narrower than itself. Also, where an interval has several steps, newborns join a
// cohort that may have left their first stage already. All this can be the same at every resolution. It is found by
// following each cohort for a few intervals, in conditions that stay as they are.
#pragma once
#include "steepness.hpp"

template <class P>
class ThresholdSurvey {
  static constexpr int AHEAD = 3;      // intervals
  static constexpr int PIECES = 8;     // of an interval, in which two switches are put in order
  static constexpr int HALVINGS = 16;  // of an interval, down to which a first stage is timed
  static constexpr real ROUNDING = sizeof(real) == 8 ? 1e-9 : 1e-4;

  // What is wrong for an individual, as a chance of leaving: by `dies_when`, by its mortality, or at a crossing.
  static constexpr int RISKS = 3;
  using Risks = Vec<Pack, RISKS>;

  const Inputs& inputs;
  const real interval;
  Vec<real, P::SWITCHES> scale = {};  // of each level, against which a move may be only rounding
  Tally<P> moments = {}, false_moments = {};
  Vec<double, RISKS> lost = {};  // of the population or of its births
  double all_numbers = 0, all_births = 0;

  KERNEL_INLINE Vec<Pack, P::SWITCHES> distances(const Fields<P>& x) const {
    auto distance = P::levels(inputs, x);
    FOR (k, P::SWITCHES) distance[k] -= P::thresholds(inputs)[k];
    return distance;
  }

  KERNEL_INLINE Mask is_spared(const Individual<P>& one) const { return P::spared(inputs, one.x, one.side) > real(0); }

  KERNEL_INLINE Pack fertility(const Fields<P>& x) const {
    return larger_number(P::fertility(inputs, x, sides_of<P>(inputs, x)), Pack(0));
  }

  // Whether `dies_when` holds at some moment of the next interval.
  KERNEL_SELDOM Mask meets_death(Individual<P> from, Mask wanted) const {
    Mask dies = {};
    for (int piece = 0; piece < PIECES; ++piece) {
      const Individual<P> to = later<P>(inputs, from, interval / PIECES, wanted);
      const auto start = distances(from.x), end = distances(to.x);
      for (int k = 0; k < P::SWITCHES; ++k) {
        const Pack just_after = way_to_threshold(start[k], end[k]) + square_root(ROUNDING);
        Individual<P> then = to;
        for (int j = 0; j < P::SWITCHES; ++j)
          then.side[j] = select(way_to_threshold(start[j], end[j]) > just_after, from.side[j], to.side[j]);
        dies = dies || !is_spared(then);
      }
      from = to;
    }
    return dies && wanted;
  }

  // Adds what so many would wrongly add to the moments.
  KERNEL_SELDOM Risks follow(const Fields<P> x, Pack number, Mask living) {
    const Individual<P> now = {x, sides_of<P>(inputs, x)}, next = later<P>(inputs, now, interval, living);
    const auto start = distances(x), end = distances(next.x);
    Vec<Pack, P::SWITCHES> tail, false_tail;
    Pack flips = 0;
    Mask is_near = {};
    FOR (k, P::SWITCHES) {
      Pack travel = magnitude(start[k]) - magnitude(end[k]);
      if (in_set(P::CURVED, k)) travel = smaller(travel, approach<P>(k, next.side[k], inputs, next.x, x, next.x));
      const Mask flipped = now.side[k] != next.side[k];
      const Mask seems = living && !flipped && travel > magnitude(end[k]) && travel > ROUNDING * scale[k];
      tail[k] = false_tail[k] = select(seems, real(0.5) * squared(real(1) - magnitude(end[k]) / travel), Pack(0));
      flips += select(living && flipped, Pack(1), Pack(0));
      is_near = is_near || seems;
    }
    Risks risks = {};
    if (!any(is_near || (flips > real(P::DIES ? 0 : P::SWITCHES)))) return risks;

    Individual<P> last = next;
    Mask died = {};
    if constexpr (P::DIES)
      if (const Mask passes = flips > real(1) && is_spared(now); any(passes)) died = meets_death(now, passes);
    for (int ahead = 1; ahead < AHEAD; ++ahead) {
      died = died || !is_spared(last);
      last = later<P>(inputs, last, interval, living);
      FOR (k, P::SWITCHES) false_tail[k] = select(last.side[k] == now.side[k], false_tail[k], Pack(0));
    }
    Mask returns = flips > real(0) && is_spared(now) && died && is_spared(last);
    FOR (i, P::STATES) returns = returns && last.x[i] == last.x[i];  // a model may be undefined beyond a death
    risks[0] = select(returns, Pack(1), Pack(0));

    for (int k = 0; k < P::SWITCHES; ++k) {
      if (!any(false_tail[k] > real(0))) continue;
      // Those in this tail are in the longer ones too.
      Individual<P> before = next;
      for (int j = 0; j < P::SWITCHES; ++j)
        before.side[j] = select(tail[j] > tail[k], Mask(!next.side[j]), next.side[j]);
      Individual<P> across = before;
      across.side[k] = !next.side[k];
      const auto in_the_tail = [&](Pack own, Pack other) {
        const Pack change = magnitude(other - own);
        return select(false_tail[k] > real(0) && change == change, false_tail[k] * change, Pack(0));
      };
      const auto own = P::vital_rates(inputs, next.x, before.side), other = P::vital_rates(inputs, next.x, across.side);
      risks[0] += in_the_tail(own[P::DIES_WHEN], other[P::DIES_WHEN]);
      risks[1] += in_the_tail(own[P::MORTALITY], other[P::MORTALITY]) * interval;
      if (in_set(P::CROSSED, k)) risks[2] += false_tail[k];
      const auto counted = P::moments(inputs, next.x, before.side), wrongly = P::moments(inputs, next.x, across.side);
      FOR (m, P::MOMENTS) false_moments[m] += number * in_the_tail(counted[m], wrongly[m]);
    }
    return risks;
  }

  // Adds what this share of the newborns, at x, would miss if they had the sides of their cohort from the start.
  KERNEL_SELDOM void add_skipped_stage(const Fields<P> x, double share, double birth_rate) {
    Individual<P> one = {x, sides_of<P>(inputs, x)};
    const auto last = later<P>(inputs, one, interval, !Mask()).side;
    for (real age = 0; age < interval;) {
      bool differs = false, grows_otherwise = false;
      FOR (k, P::SWITCHES) {
        differs |= any(one.side[k] != last[k]);
        grows_otherwise |= in_set(P::IN_GROWTH, k) && any(one.side[k] != last[k]);
      }
      if (!differs) return;
      const real time = larger(age, interval / (1 << HALVINGS)), number = real(share * birth_rate) * time;
      const auto missed = [](Pack own, Pack other) { return larger_number(magnitude(own - other), Pack(0)); };
      const auto own = P::vital_rates(inputs, one.x, one.side), other = P::vital_rates(inputs, one.x, last);
      lost[1] += share * time * uniform(missed(own[P::MORTALITY], other[P::MORTALITY]));
      if (grows_otherwise) lost[2] += number / all_numbers;
      const auto counted = P::moments(inputs, one.x, one.side), wrongly = P::moments(inputs, one.x, last);
      FOR (m, P::MOMENTS) false_moments[m] += number / LANES * missed(counted[m], wrongly[m]);
      one = later<P>(inputs, one, time, !Mask());
      age += time;
    }
  }

  // A risk matters by the share of the population, or of its births, that lies beyond it.
  KERNEL_SELDOM void add_train(const Train<P>& train, const Lump<P>* newborn) {
    double number = 0, births = 0;
    const auto share = [&] { return larger(number / all_numbers, all_births > 0 ? births / all_births : 0); };
    real* const stored[RISKS] = {train.spare_column(0), train.spare_column(train.NUMBER),
                                 train.spare_column(train.INTACT)};
    Mask at_risk = {};
    for (int i = 0; i < train.count; i += LANES) {
      const Pack numbers = load(train.column(train.NUMBER) + i);
      const Risks risks = follow(train.states(i), numbers, numbers > real(0));
      FOR (r, RISKS) {
        store(stored[r] + i, risks[r]);
        at_risk = at_risk || risks[r] > real(0);
      }
    }
    const Risks at_birth = newborn && train.count > 0 ? follow(spread(newborn->x), Pack(0), !Mask()) : Risks{};
    FOR (r, RISKS) at_risk = at_risk || at_birth[r] > real(0);
    barrier();
    if (!any(at_risk)) return;
    for (int i = train.count - 1; i >= 0; --i) {
      const double own = train.column(train.NUMBER)[i];
      if (!(own > 0)) continue;
      if (!train.graded) number = births = 0;
      number += own;
      births += own * uniform(fertility(spread(train.state(i))));
      FOR (r, RISKS) lost[r] += stored[r][i] * share();
    }
    FOR (r, RISKS) lost[r] += uniform(at_birth[r]) * share();
    barrier();
  }

 public:
  KERNEL_SELDOM ThresholdSurvey(const Population<P>& population, const Inputs& seen, double cohort_interval,
                                double mean_step)
      : inputs(seen), interval(real(cohort_interval)) {
    Vec<Pack, P::SWITCHES> farthest = {};
    Pack births = 0;
    each_pack(population.trains, [&](const Train<P>& train, int i) {
      const auto x = train.states(i);
      const Pack number = larger(load(train.column(train.NUMBER) + i), Pack(0));
      auto each = P::moments(inputs, x, sides_of<P>(inputs, x));
      FOR (m, P::MOMENTS) each[m] = magnitude(each[m]);
      add_to(moments, number, number, each);
      births += select(number > real(0), number * fertility(x), Pack(0));
      FOR (k, P::SWITCHES)
        farthest[k] = larger_number(farthest[k], select(number > real(0), magnitude(distances(x)[k]), Pack(0)));
    });
    all_numbers = lane_sum(moments[0]);
    all_births = lane_sum(births);
    FOR (k, P::SWITCHES) scale[k] = real(larger(lane_max(farthest[k]), magnitude(uniform(P::thresholds(inputs)[k]))));
#pragma unroll 1
    for (int t = 0; t < P::TRAINS && all_numbers > 0; ++t)
      add_train(population.trains[t], t > 0 && t <= P::BIRTH_CLASSES ? &population.newborns[t - 1] : nullptr);
    const double joining = 1 - mean_step / cohort_interval;
#pragma unroll 1
    for (int k = 0; k < P::BIRTH_CLASSES && all_numbers > 0 && population.births > 0; ++k)
      if (const Lump<P>& newborn = population.newborns[k]; joining * newborn.number > 0)
        add_skipped_stage(spread(newborn.x), joining * newborn.number, population.births / population.unit());
  }

  KERNEL_INLINE void report(Steepness& steepness) const {
    const auto consider = [&](double amount, int culprit) {
      if (amount > steepness.amount) steepness = {amount, culprit};
    };
    consider(lost[0], P::CULPRIT + 1 + P::DIES_WHEN);
    consider(lost[1], P::CULPRIT + 1 + P::MORTALITY);
    consider(lost[2], P::CULPRIT);
    FOR (m, P::MOMENTS) {
      const double wrong = lane_sum(false_moments[m]);
      consider(wrong / (lane_sum(moments[m]) + wrong), P::CULPRIT);
    }
  }
};
