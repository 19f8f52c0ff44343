// Naming what made a run fail. The result is a place in the list of culprits that the model's header numbers.
#pragma once
#include "../diagnostics/absence.hpp"

// The totals of the vital rates over the cohorts that are themselves sound, and over every node of a grid.
template <class P>
KERNEL_SELDOM Vec<double, P::VITAL_RATES> rates_of_the_sound(const Population<P>& population, const Inputs inputs) {
  Vec<Pack, P::VITAL_RATES> sums = {};
  each_pack(population.trains, [&](const Train<P>& train, int i) {
    const auto x = train.states(i);
    const Pack number = load(train.column(train.NUMBER) + i);
    Mask is_sound = P::NODES > 0 ? x[0] == x[0] : number != real(0);
    FOR (f, P::AGE) is_sound = is_sound && x[f] == x[f];
    const auto rates = P::vital_rates(inputs, x, sides_of<P>(inputs, x));
    FOR (k, P::VITAL_RATES) sums[k] += select(is_sound, rates[k], Pack(0));
  });
  Vec<double, P::VITAL_RATES> totals;
  FOR (k, P::VITAL_RATES) totals[k] = lane_sum(sums[k]);
  return totals;
}

// The first expression that is undefined, or that is negative and must not be, a time `ahead` of the last step.
KERNEL_SELDOM int first_unsound(Stepper& stepper, double ahead, bool negative) {
  const Constants& c = stepper.constants;
  System system = stepper.now;
  if (ahead > 0) {
    const Variables rates = Model::rates(c, system);
    system.time += ahead;
    FOR (i, Model::VARIABLES) system.variables[i] += ahead * rates[i];
    FOR (m, Model::MOMENTS) system.moments[m] += ahead * stepper.slope[m];
    solve_implicit(c, system);
  }
  int culprit = NO_CULPRIT;
  const auto accuse = [&](bool guilty, int index) {
    if (guilty && culprit == NO_CULPRIT) culprit = index;
  };
  // Causes come before their effects: the state, then what individuals do, then the rates that their sums enter.
  FOR (i, Model::VARIABLES) accuse(!negative && !is_finite(system.variables[i]), Model::FIRST_INITIAL_CULPRIT + i);
  stepper.community.each([&](auto& population, auto p) {
    using P = decltype(p);
    const auto totals = rates_of_the_sound(population, inputs_of(c, system));
    for (int k = 0; k < P::VITAL_RATES; ++k) accuse(!negative && totals[k] != totals[k], P::CULPRIT + 1 + k);
    const double recruits = P::recruitment(c, system);
    accuse(negative ? recruits < 0 : !is_finite(recruits), P::CULPRIT + 1 + P::RECRUITMENT);
  });
  stepper.community.each([&](auto& population, auto p) {
    using P = decltype(p);
    const auto totals = total_vital_rates(population, inputs_of(c, system), {}, real(ahead));
    for (int k = 0; k < P::VITAL_RATES; ++k)
      accuse(negative ? k == P::FECUNDITY && totals[k] < 0 : !is_finite(totals[k]), P::CULPRIT + 1 + k);
  });
  const Variables rates = Model::rates(c, system);
  const Signals signals = Model::signals(c, system);
  FOR (i, Model::VARIABLES) accuse(!negative && !is_finite(rates[i]), Model::FIRST_RATE_CULPRIT + i);
  FOR (j, Model::OUTPUTS) accuse(!negative && !is_finite(signals[j]), Model::FIRST_OUTPUT_CULPRIT + j);
  return culprit;
}

KERNEL_SELDOM int blame(Stepper& stepper, Reason reason) {
  if (stepper.culprit != NO_CULPRIT) return stepper.culprit;
  int culprit = NO_CULPRIT;
  if (reason == Reason::no_solution) return Model::FIRST_EQUATION_CULPRIT;
  if (reason == Reason::not_finite || reason == Reason::negative_rate) {
    // The step that failed was the shortest there is, so the trouble lies just ahead.
    for (double ahead = 0; culprit == NO_CULPRIT && ahead < 1e3 * stepper.step; ahead = 4 * ahead + stepper.step)
      culprit = first_unsound(stepper, ahead, reason == Reason::negative_rate);
    if (culprit != NO_CULPRIT) return culprit;
  }
  stepper.community.each([&](auto& population, auto p) {
    const double size = stepper.now.moments[decltype(p)::FIRST_MOMENT];
    if (culprit == NO_CULPRIT || population.overflowed || !(size >= 0)) culprit = decltype(p)::CULPRIT;
  });
  if (reason == Reason::too_many_cohorts || reason == Reason::negative_rate) return culprit;
  // Steps were short for the sake of whatever changes fastest.
  const Variables rates = Model::rates(stepper.constants, stepper.now);
  double fastest = 0;
  const auto consider = [&](double rate, int index) {
    if (magnitude(rate) > fastest) {
      fastest = magnitude(rate);
      culprit = index;
    }
  };
  stepper.community.each([&](auto&, auto p) {
    const int m = decltype(p)::FIRST_MOMENT;
    consider(stepper.slope[m] / stepper.now.moments[m], decltype(p)::CULPRIT);
  });
  FOR (i, Model::VARIABLES) consider(rates[i] / stepper.now.variables[i], Model::FIRST_RATE_CULPRIT + i);
  return culprit;
}
