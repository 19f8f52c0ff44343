// Whether the species that seem to be vanishing would go on doing so once they are truly rare.
//
// A decline is exponential as well while a species is so abundant that its effects are saturated, or while it
// is far above a small supply. So every rate is compared three times: with those species as abundant as when the
// decline was measured, twice as abundant, and all but absent. Their effect on it must be nil, or shrink with them.
#pragma once
#include "survey.hpp"

using Abundances = Vec<double, Model::Populations::size>;

// The total of each of a population's expressions over its cohorts, if what they feel of each population were so many
// times more.
template <class P>
KERNEL_CALL Vec<double, P::VITAL_RATES> total_vital_rates(const Population<P>& population, const Inputs inputs,
                                                          const Abundances more, real ahead = 0) {
  Vec<Pack, P::VITAL_RATES> sums = {};
  each_pack(population.trains, [&](const Train<P>& train, int i) {
    auto x = moved_on<P>(inputs, train.states(i), ahead);
    for (int f = P::FIRST_FELT; f < P::FIELDS; f += 2)
      x[f] *= real(1 + more[P::source_of_felt((f - P::FIRST_FELT) / 2)]);
    const Pack number = load(train.column(train.NUMBER) + i);
    const auto rates = P::vital_rates(inputs, x, sides_of<P>(inputs, x));
    FOR (k, P::VITAL_RATES) sums[k] += select(number != real(0), number * rates[k], Pack(0));
  });
  Vec<double, P::VITAL_RATES> totals;
  FOR (k, P::VITAL_RATES) totals[k] = lane_sum(sums[k]);
  return totals;
}

// `fall` is the logarithm of how much each signal has fallen in the time over which its decline was measured.
KERNEL_SELDOM bool vanishing_is_final(Stepper& stepper, const SignalSet& vanishing, const Signals& fall) {
  constexpr double ALL_BUT_ABSENT = 1e-40, ROUNDING = sizeof(real) == 8 ? 1e-9 : 1e-5;
  // An effect in proportion to abundance is half of that at twice the abundance, and a saturated one is all of it.
  constexpr double SATURATED = 0.9, FAIR_PART = 0.1;
  const Constants& c = stepper.constants;
  Vec<bool, SPECIES> scaled = {};
  Vec<double, SPECIES> earlier = {};  // in multiples of their present abundance
  FOR (j, Model::OUTPUTS)
    if (const int species = Model::species_of(j); species >= 0) {
      scaled[species] = vanishing[j];
      earlier[species] = smaller(exponential(larger(0.0, fall[j])), 1 / ALL_BUT_ABSENT);
    }
  Vec<System, 3> systems;
  Vec<Abundances, 3> more;
  for (int s = 0; s < 3; ++s) {
    const auto factor = [&](int species) {
      return !scaled[species] ? 1 : (s == 0 ? ALL_BUT_ABSENT : s) * earlier[species];
    };
    System& system = systems[s] = stepper.now;
    FOR (i, Model::VARIABLES) system.variables[i] *= factor(i);
    stepper.community.each([&](auto&, auto p) {
      using P = decltype(p);
      more[s][P::INDEX] = factor(Model::VARIABLES + P::INDEX) - 1;
      FOR (m, P::MOMENTS) system.moments[P::FIRST_MOMENT + m] *= factor(Model::VARIABLES + P::INDEX);
    });
    solve_implicit(c, system);
  }

  bool holds = true;
  const auto compare = [&](double absent, double present, double doubled, double scale = 0) {
    const double effect = magnitude(present - absent);
    if (effect > ROUNDING * larger(magnitude(present), scale) && effect > SATURATED * magnitude(doubled - absent))
      holds = false;
  };
  // `change(system)` is the rate of each variable, or its jump at an event. At rest that is all rounding, so it is
  // also measured against the variable over a `time`.
  const auto compare_variables = [&](double time, auto change) {
    Vec<Variables, 3> by;
    for (int s = 0; s < 3; ++s) by[s] = change(systems[s]);
    for (int i = 0; i < Model::VARIABLES; ++i) {
      const auto each = [&](int s) { return by[s][i] / (scaled[i] ? systems[s].variables[i] : 1); };
      // A supply that is a fair part of the change, and has not slackened the decline, is falling with the time.
      const bool supply_falls =
          Model::DRIFTS && scaled[i] && magnitude(by[0][i]) * earlier[i] >= FAIR_PART * magnitude(by[1][i]);
      if (!supply_falls && !(scaled[i] && magnitude(stepper.now.variables[i]) <= NEAR_THE_FLOOR))
        compare(each(0), each(1), each(2), (scaled[i] ? 1 : magnitude(systems[1].variables[i])) / time);
    }
  };
  compare_variables(stepper.now.time, [&](const System& system) { return Model::rates(c, system); });
  for_each(Model::Events(), [&](auto event) {
    compare_variables(1, [&](const System& system) {
      Variables jump = decltype(event)::variables(c, system);
      FOR (i, Model::VARIABLES) jump[i] -= system.variables[i];
      return jump;
    });
  });
  // A supply that would outlast the vanishing species may be hidden in a population's decline.
  const auto check_supply = [&](auto p, double supply, double absent, double present) {
    constexpr double OUTLASTS = 1e-20;
    const int m = decltype(p)::FIRST_MOMENT;
    if (scaled[Model::VARIABLES + decltype(p)::INDEX] && stepper.now.moments[m] > NEAR_THE_FLOOR &&
        absent > OUTLASTS * present && supply > 0 &&
        !(Model::DRIFTS && supply >= FAIR_PART * magnitude(stepper.slope[m])))
      holds = false;
  };
  stepper.community.each([&](auto& population, auto p) {
    using P = decltype(p);
    Vec<Vec<double, P::VITAL_RATES>, 3> totals;
    for (int s = 0; s < 3; ++s) totals[s] = total_vital_rates(population, inputs_of(c, systems[s]), more[s]);
    for (int k = 0; k < P::VITAL_RATES; ++k) {
      compare(totals[0][k], totals[1][k], totals[2][k]);
      stepper.community.each([&](auto& target, auto q) {
        if (in_set(P::feeds(k), decltype(q)::INDEX) && !scaled[Model::VARIABLES + P::INDEX])
          check_supply(q, target.moved_in, totals[0][k], totals[1][k]);
      });
    }
    const double recruits = P::recruitment(c, systems[1]);
    check_supply(p, recruits, P::recruitment(c, systems[0]), recruits);
  });
  return holds;
}
