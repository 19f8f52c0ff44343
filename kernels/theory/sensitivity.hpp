// How the growth rate of a rare population, or its R0, changes with the parameters.
//
// One life carries the derivatives by all its inputs and by the discount. The rest is the chain rule: the unknowns are
// the changes in the environment, in the means over offspring and in the discount, and their equations are linear.
#pragma once
#include "invasion.hpp"

template <class P>
class Sensitivity {
  static constexpr int DISCOUNT = ENVIRONMENT + P::MEANS, N = DISCOUNT + 1;
  using T = Dual<P::INPUTS + 1>;
  using Change = Vec<double, N>;

  const double* parameters;
  const Interactions& interactions;
  Vec<T, P::INTEGRALS> totals;

  // The changes in the environment's equations, in the means' and in R0, as one parameter (or none) and the unknowns
  // move.
  KERNEL_SELDOM Change respond(int parameter, const Change& change) const {
    Vec<Split<1>, Model::PARAMETERS> given;
    for (int k = 0; k < Model::PARAMETERS; ++k) given[k] = {Dual<1>::variable(parameters[k], 0, k == parameter), 0};
    Vec<Split<1>, Model::INTERACTIONS> moved;
    FOR (i, Model::INTERACTIONS) moved[i] = interactions[i];
    FOR (i, ENVIRONMENT) moved[i].main.slope[0] = change[i];
    FOR (m, P::MEANS) moved[P::mean_interaction(m)].main.slope[0] = change[ENVIRONMENT + m];
    const auto c = Model::constants(given.item);
    const auto environment = Model::environment(c, moved);
    const auto inputs = P::inputs(c, moved);
    const auto along = [&](const T& total) {
      double sum = total.slope[P::INPUTS] * change[DISCOUNT];
      for (int k = 0; k < P::INPUTS; ++k)
        if (total.slope[k] != 0 && inputs[k].main.slope[0] != 0) sum += total.slope[k] * inputs[k].main.slope[0];
      return sum;
    };
    Change response;
    FOR (i, ENVIRONMENT) response[i] = environment[i].main.slope[0];
    FOR (m, P::MEANS)
      response[ENVIRONMENT + m] =
          along(totals[P::FIRST_MEAN + m] / (totals[0] + T(NO_OFFSPRING))) - change[ENVIRONMENT + m];
    response[DISCOUNT] = along(totals[0]);
    return response;
  }

 public:
  // The interactions must hold the means that such mothers pass on.
  KERNEL_SELDOM Sensitivity(const double* row, const Interactions& given, double discount)
      : parameters(row), interactions(given) {
    Life<P, T> life(Model::constants(parameters), constant_interactions<T>(interactions), 0);
    FOR (k, P::INPUTS) life.inputs[k].slope[k] = 1;
    life.discount = T::variable(discount, P::INPUTS);
    totals = lifetime_totals(life, FINE);
  }

  // Of the growth rate, in a consumer-free environment that follows the parameters; or else of R0, in a fixed one.
  KERNEL_SELDOM void write(bool of_growth_rate, double* derivatives) const {
    const auto is_fixed = [&](int i) {
      if (i < ENVIRONMENT) return !of_growth_rate || (is_species(i) && interactions[i] < TRACE);
      return i == DISCOUNT && !of_growth_rate;
    };
    Matrix<double, N> matrix;
    Vec<Vec<double, Model::PARAMETERS>, N> side = {};
    for (int j = 0; j < N; ++j) {
      Change unit = {};
      unit[j] = 1;
      const Change response = is_fixed(j) ? unit : respond(-1, unit);
      FOR (i, N) matrix[i][j] = is_fixed(i) ? i == j : response[i];
    }
    for (int k = 0; k < Model::PARAMETERS; ++k) {
      const Change response = respond(k, {});
      FOR (i, N) side[i][k] = is_fixed(i) ? 0 : -response[i];
    }
    solve_pivoted(matrix, side);
    for (int k = 0; k < Model::PARAMETERS; ++k) {
      Change change;
      FOR (i, N) change[i] = side[i][k];
      derivatives[k] = of_growth_rate ? change[DISCOUNT] : respond(k, change)[DISCOUNT];
    }
  }
};
