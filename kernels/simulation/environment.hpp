// The environment: its differential equations, which may be stiff, and its implicit variables.
#pragma once
#include "../support/linear.hpp"

using Variables = Vec<double, Model::VARIABLES>;

// A density that dwindles is held here; see troughs.hpp. At zero it could never recover.
constexpr double LEAST_DENSITY = 1e-250;

// Solve for the implicit variables by damped Newton steps from their last values; NaN if that fails.
KERNEL_INLINE void solve_implicit(const Constants& c, Scene& scene) {
  constexpr int N = Model::UNKNOWNS;
  if constexpr (N > 0) {
    const auto low = Model::lower_bounds(c, scene), high = Model::upper_bounds(c, scene);
    FOR (i, N) scene.unknowns[i] = clamp(scene.unknowns[i], low[i], high[i]);
    for (int iteration = 0; iteration < 200; ++iteration) {
      const auto jacobian = Model::residual_jacobian(c, scene);
      const auto correction = [&](const Scene& at) {
        Matrix<double, N> matrix = jacobian;
        Vec<Vec<double, 1>, N> step;
        const auto residual = Model::residuals(c, at);
        FOR (i, N) step[i][0] = -residual[i];
        solve_pivoted(matrix, step);
        return step;
      };
      const auto step = correction(scene);
      const auto size = [&](const Vec<Vec<double, 1>, N>& of) {
        double worst = 0;
        FOR (i, N)
          worst = maximum(worst, magnitude(of[i][0]) / (magnitude(scene.unknowns[i]) + magnitude(step[i][0]) + 1e-300));
        return worst;
      };
      const double length = size(step);
      if (length != length) break;
      Scene trial = scene;
      for (double damping = 1; damping > 1e-6; damping /= 2) {
        FOR (i, N) {
          const double z = scene.unknowns[i];
          trial.unknowns[i] = clamp(z + damping * step[i][0], z + 0.99 * (low[i] - z), z + 0.99 * (high[i] - z));
        }
        if (length < 1e-7 || size(correction(trial)) < length) break;
      }
      scene = trial;
      // A root at a bound of zero is approached by factors, without end.
      bool vanished = true;
      FOR (i, N) vanished &= magnitude(scene.unknowns[i]) + magnitude(step[i][0]) < 1e-250;
      if (length < 1e-7 || vanished) return;
    }
    FOR (i, N) scene.unknowns[i] = not_a_number();
  }
}

// The Jacobian of the rates, with the implicit variables following the others.
KERNEL_INLINE Matrix<double, Model::VARIABLES> rate_jacobian(const Constants& c, const Scene& scene) {
  auto jacobian = Model::rate_jacobian(c, scene);
  if constexpr (Model::UNKNOWNS > 0 && Model::VARIABLES > 0) {
    auto matrix = Model::residual_jacobian(c, scene);
    auto response = Model::residuals_by_variables(c, scene);
    solve_pivoted(matrix, response);
    const auto effect = Model::rates_by_unknowns(c, scene);
    FOR (i, Model::VARIABLES)
      FOR (j, Model::VARIABLES)
        FOR (k, Model::UNKNOWNS) jacobian[i][j] -= effect[i][k] * response[k][j];
  }
  return jacobian;
}

// One step of the L-stable Rosenbrock method of Shampine and Reichelt (1997), of order two.
//
// It is taken before the cohorts move, with their moments extrapolated, and corrected afterwards.
class EnvironmentStep {
  static constexpr int N = Model::VARIABLES;
  static constexpr double D = 0.2928932188134524;  // 1 - sqrt(1/2)
  double h;
  Factors<double, N> factors;
  Variables end_rates;

  static KERNEL_INLINE Matrix<double, N> step_matrix(const Constants& c, const Scene& scene, double h) {
    auto matrix = rate_jacobian(c, scene);
    // The method keeps its order with any matrix, so an infinite slope, as of sqrt at 0, is left out.
    FOR (i, N)
      FOR (j, N) matrix[i][j] = (i == j) - (is_finite(matrix[i][j]) ? D * h * matrix[i][j] : 0.0);
    return matrix;
  }

 public:
  Scene middle, end;
  Variables start_rates, error, correction;

  KERNEL_INLINE EnvironmentStep(const Constants& c, const Scene& start, const Moments& foreseen, double step)
      : h(step), factors(step_matrix(c, start, step)), middle(start), end(start) {
    middle.time += 0.5 * h, end.time += h;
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
      FOR (i, N)
        k3[i] = end_rates[i] - 7.414213562373095 * (k2[i] - f1[i]) - 2 * (k1[i] - f0[i]) + D * (later[i] - f0[i]);
      k3 = factors.solve(k3);
      FOR (i, N) error[i] = h * (1.0 / 6) * (k1[i] - 2 * k2[i] + k3[i]);
    } else {
      solve_implicit(c, end);
    }
    solve_implicit(c, middle);
  }

  // The end of the step, given the moments that the cohorts really have.
  //
  // Their miss grew linearly over the step. The response to such a forcing is h/2 for a slow
  // variable and -1/J for a fast one; two solves with the step's matrix have both limits.
  KERNEL_INLINE Scene corrected(const Constants& c, const Moments& moments) {
    Scene scene = end;
    scene.moments = moments;
    solve_implicit(c, scene);
    if constexpr (N > 0) {
      Variables miss = Model::rates(c, scene);
      FOR (i, N) miss[i] -= end_rates[i];
      const Variables once = factors.solve(miss);
      FOR (i, N) miss[i] = h * D * miss[i] + h * (0.5 - D) * once[i];
      correction = factors.solve(miss);
      FOR (i, N) scene.variables[i] += correction[i];
      solve_implicit(c, scene);
    }
    return scene;
  }
};

// The rate of variable i if it were zero. Only if that is negative may it fall below zero.
KERNEL_CALL double rate_at_zero(const Constants c, Scene scene, int i) {
  FOR (j, Model::VARIABLES)
    if (j == i) scene.variables[j] = 0;
  solve_implicit(c, scene);
  const Variables rates = Model::rates(c, scene);
  double rate = 0;
  FOR (j, Model::VARIABLES)
    if (j == i) rate = rates[j];
  return rate;
}
