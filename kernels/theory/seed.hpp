// From what is known of a steady state to a point at which Newton's method can start.
#pragma once
#include "invasion.hpp"

// A seed has NaN for whatever is not known. A species is absent only where the seed says zero.
KERNEL_SELDOM Point point_near(const Constants& c, const Interactions& seed) {
  const auto initial = Model::initial<Dual<0>>(c);
  Interactions values;
  FOR (i, Model::INTERACTIONS)
    values[i] = seed[i] == seed[i] ? seed[i] : i < ENVIRONMENT ? initial[i < ENVIRONMENT ? i : 0].value : 0;

  Point point;
  FOR (i, SIZE) point.present[i] = true;
  FOR (i, ENVIRONMENT) {
    point.present[i] = !is_species(i) || values[i] > 0;
    point.logarithmic[i] = is_species(i) || (i < Model::VARIABLES && values[i] > 0);
    point.w[i] = !point.present[i] ? LOG_TRACE : point.logarithmic[i] ? logarithm(values[i]) : values[i];
    if (!point.present[i]) values[i] = exponential(LOG_TRACE);
  }
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    Invader<P> newborn(c, values, ROUGH);
    const auto totals = newborn.totals(0);
    // Each sum that is given tells a birth rate. Their geometric mean is taken.
    double logarithms = 0;
    int telling = 0, given = 0, zero = 0;
    FOR (k, P::INTEGRALS)
      if (const int i = P::sum_of(k); i >= 0 && seed[i] == seed[i]) {
        ++given;
        zero += seed[i] == 0;
        if (const double births = seed[i] / totals[k].value; births > 0 && is_finite(births)) {
          logarithms += logarithm(births);
          ++telling;
        }
      }
    constexpr int BIRTHS = FIRST_BIRTH_RATE + P::INDEX;
    point.logarithmic[BIRTHS] = true;
    point.present[BIRTHS] = given == 0 || zero < given;
    point.w[BIRTHS] = point.present[BIRTHS] ? logarithms / larger(telling, 1) : LOG_TRACE;
    if (!point.present[BIRTHS]) return;
    FOR (k, P::INTEGRALS)
      if (const int i = P::sum_of(k); i >= 0 && i < FIRST_BIRTH_RATE)
        point.w[i] = seed[i] == seed[i] ? seed[i] * exponential(-point.w[BIRTHS]) : totals[k].value;
    FOR (m, P::MEANS) point.w[P::mean_interaction(m)] = newborn.interactions[P::mean_interaction(m)].value;
  });
  return point;
}
