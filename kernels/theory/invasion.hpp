// R0 and the growth rate of a population that is too rare to be felt.
#pragma once
#include "equations.hpp"

template <class P>
struct Invader {
  using T = Dual<0>;
  static constexpr int MOST_GENERATIONS = 500, MOST_ITERATIONS = 60, MOST_HALVINGS = 40;
  static constexpr int PLAIN_GENERATIONS = 20;  // later ones are damped, as kinds of newborn may alternate for ever
  static constexpr double LAST_STEP =
      1e-4;  // a residual whose square, which Newton's step leaves, is the error of the lives
  const Constants& c;
  double tolerance;
  Vec<T, Model::INTERACTIONS> interactions;
  TheoryStatus offspring = TheoryStatus::solved;

  KERNEL_INLINE Invader(const Constants& constants, const Interactions& given, double of_lives = FINE)
      : c(constants), tolerance(of_lives), interactions(constant_interactions<T>(given)) {
    const auto guess = P::template mean_guesses<T>(c, interactions);
    FOR (m, P::MEANS) interactions[P::mean_interaction(m)] = guess[m];
  }

  // The discounted lifetime totals, once the newborns are those that such mothers have.
  KERNEL_SELDOM Vec<T, P::INTEGRALS> totals(double discount) {
    for (int generation = 0;; ++generation) {
      auto result = lifetime_totals(Life<P, T>(c, interactions, discount), tolerance);
      double change = 0;
      FOR (m, P::MEANS)
        if (result[0].value > 0) {
          double& mean = interactions[P::mean_interaction(m)].value;
          const double next = result[P::FIRST_MEAN + m].value / result[0].value;
          change = larger(change, magnitude(next - mean) / (magnitude(next) + 1 / HUGE_VALUE));
          mean = generation < PLAIN_GENERATIONS ? next : 0.5 * (mean + next);
        }
      if (generation == MOST_GENERATIONS) result[0] = not_a_number();
      if (!(change < 10 * tolerance) && generation < MOST_GENERATIONS) continue;
      offspring = larger(offspring, check_offspring<P>(result));
      return result;
    }
  }

  // The root of the Euler-Lotka equation. Its logarithm is convex, which suits Newton's method.
  KERNEL_SELDOM double growth_rate(Vec<T, P::INTEGRALS> at) {
    double rate = 0;
    for (int iteration = 0; iteration < MOST_ITERATIONS && at[0].value > 0; ++iteration) {
      const double residual = logarithm(at[0].value);
      double step = residual * at[0].value / at[P::AGE_OF_MOTHERS].value;
      if (magnitude(residual) < LAST_STEP) return rate + step;
      // Below minus the last death rate, an endless life has no finite total.
      for (int halvings = 0; halvings < MOST_HALVINGS && !is_finite((at = totals(rate + step))[0].value); ++halvings)
        step /= 2;
      rate += step;
    }
    return not_a_number();
  }
};

// The equations leave open what the mothers of an absent population pass on. Whether it could invade depends on that.
KERNEL_INLINE SteadyState with_invaders(const Constants& c, SteadyState state) {
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    if (P::MEANS == 0 || state.point.present[FIRST_BIRTH_RATE + P::INDEX]) return;
    Invader<P> invader(c, state.interactions);
    invader.totals(0);
    FOR (m, P::MEANS) state.interactions[P::mean_interaction(m)] = invader.interactions[P::mean_interaction(m)].value;
  });
  return state;
}
