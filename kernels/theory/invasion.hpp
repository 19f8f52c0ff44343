// R0 and the growth rate of a population that is too rare to be felt.
#pragma once
#include "equations.hpp"

template <class P>
struct Invader {
  using T = Dual<0>;
  const Constants& c;
  Vec<T, Model::CONDITIONS> conditions;
  bool offspring_alike = true;

  KERNEL_INLINE Invader(const Constants& constants, const Conditions& given)
      : c(constants), conditions(constant_conditions<T>(given)) {
    const auto guess = P::template mean_guesses<T>(c, conditions);
    FOR (m, P::MEANS) conditions[P::mean_condition(m)] = guess[m];
  }

  // The discounted lifetime totals, once the newborns are those that such mothers have.
  KERNEL_CALL Vec<T, P::INTEGRALS> totals(double discount) {
    for (int generation = 0;; ++generation) {
      auto result = lifetime_totals<P>(c, conditions, discount, FINE);
      double change = 0;
      FOR (m, P::MEANS)
        if (result[0].value > 0) {
          double& mean = conditions[P::mean_condition(m)].value;
          const double next = result[P::FIRST_MEAN + m].value / result[0].value;
          change = larger(change, magnitude(next - mean) / (magnitude(next) + 1e-300)), mean = next;
        }
      if (generation == 500) result[0] = not_a_number();
      if (change < 1e-8 || generation == 500) return offspring_alike &= are_alike<P>(result), result;
    }
  }

  // The root of the Euler-Lotka equation. Its logarithm is convex, which suits Newton's method.
  KERNEL_CALL double growth_rate(Vec<T, P::INTEGRALS> at) {
    double rate = 0;
    for (int iteration = 0; iteration < 60 && at[0].value > 0; ++iteration) {
      const double residual = logarithm(at[0].value);
      double step = residual * at[0].value / at[P::AGE_OF_MOTHERS].value;
      if (magnitude(residual) < 1e-4) return rate + step;
      // Below minus the last death rate, an endless life has no finite total.
      for (int halvings = 0; halvings < 40 && !is_finite((at = totals(rate + step))[0].value); ++halvings) step /= 2;
      rate += step;
    }
    return not_a_number();
  }
};
