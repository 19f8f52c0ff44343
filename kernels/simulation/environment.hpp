// The environment: its differential equations, which may be stiff, and its implicit variables.
#pragma once
#include "../support/linear.hpp"
#include "../support/signals.hpp"

using Variables = Vec<double, Model::VARIABLES>;

// Solve for the implicit variables by damped Newton steps from their last values; NaN if that fails.
KERNEL_INLINE void solve_implicit(const Constants& c, System& system) {
  constexpr int N = Model::UNKNOWNS;
  if constexpr (N > 0) {
    const auto low = Model::lower_bounds(c, system), high = Model::upper_bounds(c, system);
    FOR (i, N) system.unknowns[i] = clamp(system.unknowns[i], low[i], high[i]);
    for (int iteration = 0; iteration < 200; ++iteration) {
      const auto jacobian = Model::residual_jacobian(c, system);
      const auto correction = [&](const System& at) {
        Matrix<double, N> matrix = jacobian;
        Vec<Vec<double, 1>, N> step;
        const auto residual = Model::residuals(c, at);
        FOR (i, N) step[i][0] = -residual[i];
        solve_pivoted(matrix, step);
        return step;
      };
      const auto step = correction(system);
      const auto size = [&](const Vec<Vec<double, 1>, N>& of) {
        double worst = 0;
        FOR (i, N)
          worst =
              maximum(worst, magnitude(of[i][0]) / (magnitude(system.unknowns[i]) + magnitude(step[i][0]) + 1e-300));
        return worst;
      };
      const double length = size(step);
      if (length != length) break;
      System trial = system;
      for (double damping = 1; damping > 1e-6; damping /= 2) {
        FOR (i, N) {
          const double z = system.unknowns[i];
          trial.unknowns[i] = clamp(z + damping * step[i][0], z + 0.99 * (low[i] - z), z + 0.99 * (high[i] - z));
        }
        if (length < 1e-7 || size(correction(trial)) < length) break;
      }
      system = trial;
      // A root at a bound of zero is approached by factors, without end.
      bool vanished = true;
      FOR (i, N) vanished &= magnitude(system.unknowns[i]) + magnitude(step[i][0]) < 1e-250;
      if (length < 1e-7 || vanished) return;
    }
    FOR (i, N) system.unknowns[i] = not_a_number();
  }
}

// The Jacobian of the rates, with the implicit variables following the others.
KERNEL_INLINE Matrix<double, Model::VARIABLES> rate_jacobian(const Constants& c, const System& system) {
  auto jacobian = Model::rate_jacobian(c, system);
  if constexpr (Model::UNKNOWNS > 0 && Model::VARIABLES > 0) {
    auto matrix = Model::residual_jacobian(c, system);
    auto response = Model::residuals_by_variables(c, system);
    solve_pivoted(matrix, response);
    const auto effect = Model::rates_by_unknowns(c, system);
    FOR (i, Model::VARIABLES)
      FOR (j, Model::VARIABLES)
        FOR (k, Model::UNKNOWNS) jacobian[i][j] -= effect[i][k] * response[k][j];
  }
  return jacobian;
}

// One step of the L-stable Rosenbrock method of Shampine and Reichelt (1997), of order two.
//
// It is taken before the cohorts move, with their moments m extrapolated, and corrected afterwards. For
// y' = f(t, y, m(t)), with J = df/dy, W = I - D h J and T = f(t + h, y, m(t + h)) - f0:
//
//   f0 = f(t, y)                   k1 = W^-1 (f0 + D T)
//   f1 = f(t + h/2, y + h k1 / 2)  k2 = W^-1 (f1 - k1) + k1             y(t + h) = y + h k2
//   f2 = f(t + h, y(t + h))        k3 = W^-1 (f2 - E (k2 - f1) - 2 (k1 - f0) + D T)
//
// and the error is h (k1 - 2 k2 + k3) / 6. `middle` is the method's own interpolant at t + h/2.
class EnvironmentStep {
  static constexpr int N = Model::VARIABLES;
  static constexpr double D = 0.2928932188134524;  // 1 - sqrt(1/2)
  static constexpr double E = 7.414213562373095;   // 6 + sqrt(2)
  double h;
  Factors<double, N> factors;
  Variables end_rates;

  static KERNEL_INLINE Matrix<double, N> step_matrix(const Constants& c, const System& system, double h) {
    auto matrix = rate_jacobian(c, system);
    // The method keeps its order with any matrix, so an infinite slope, as of sqrt at 0, is left out.
    FOR (i, N)
      FOR (j, N) matrix[i][j] = (i == j) - (is_finite(matrix[i][j]) ? D * h * matrix[i][j] : 0.0);
    return matrix;
  }

 public:
  System middle, end;
  Variables start_rates, error, correction;

  KERNEL_INLINE EnvironmentStep(const Constants& c, const System& start, const Moments& foreseen, double step)
      : h(step), factors(step_matrix(c, start, step)), middle(start), end(start) {
    middle.time += 0.5 * h;
    end.time += h;
    end.moments = foreseen;
    FOR (m, Model::MOMENTS) middle.moments[m] = 0.5 * (start.moments[m] + foreseen[m]);
    if constexpr (N > 0) {
      solve_implicit(c, end);
      const Variables f0 = Model::rates(c, start), later = Model::rates(c, end);
      start_rates = f0;
      Variables k1, k2, k3;
      FOR (i, N) k1[i] = f0[i] + D * (later[i] - f0[i]);
      k1 = factors.solve(k1);
      FOR (i, N) middle.variables[i] += 0.5 * h * k1[i];
      solve_implicit(c, middle);
      const Variables f1 = Model::rates(c, middle);
      FOR (i, N) k2[i] = f1[i] - k1[i];
      k2 = factors.solve(k2);
      FOR (i, N) {
        end.variables[i] = (end.variables[i] + h * k1[i]) + h * k2[i];
        middle.variables[i] += h * ((0.25 - D) / (1 - 2 * D)) * k2[i];
        k2[i] += k1[i];
      }
      solve_implicit(c, end);
      end_rates = Model::rates(c, end);
      FOR (i, N) k3[i] = end_rates[i] - E * (k2[i] - f1[i]) - 2 * (k1[i] - f0[i]) + D * (later[i] - f0[i]);
      k3 = factors.solve(k3);
      FOR (i, N) error[i] = h * (1.0 / 6) * (k1[i] - 2 * k2[i] + k3[i]);
    } else {
      solve_implicit(c, end);
    }
    solve_implicit(c, middle);
  }

  // The end of the step, given the moments that the cohorts really have.
  //
  // They change the rates at the end by a `miss` g, which is taken to have grown linearly over the step. To the
  // forcing g s / h, the linear equation e' = J e + g s / h answers e(h) = h g (exp(z) - 1 - z) / z^2, with z = h J.
  // That is h g / 2 for a slow variable and -g / J for a fast one. Two solves with the step's matrix have both limits:
  //
  //   e(h) = h W^-1 (D g + (1/2 - D) W^-1 g)
  KERNEL_INLINE System corrected(const Constants& c, const Moments& moments) {
    System system = end;
    system.moments = moments;
    solve_implicit(c, system);
    if constexpr (N > 0) {
      Variables miss = Model::rates(c, system);
      FOR (i, N) miss[i] -= end_rates[i];
      const Variables once = factors.solve(miss);
      FOR (i, N) miss[i] = h * D * miss[i] + h * (0.5 - D) * once[i];
      correction = factors.solve(miss);
      FOR (i, N) system.variables[i] += correction[i];
      solve_implicit(c, system);
    }
    return system;
  }
};

// The rate of variable i if it were zero. Only if that is negative may it fall below zero.
KERNEL_CALL double rate_at_zero(const Constants c, System system, int i) {
  FOR (j, Model::VARIABLES)
    if (j == i) system.variables[j] = 0;
  solve_implicit(c, system);
  const Variables rates = Model::rates(c, system);
  double rate = 0;
  FOR (j, Model::VARIABLES)
    if (j == i) rate = rates[j];
  return rate;
}
