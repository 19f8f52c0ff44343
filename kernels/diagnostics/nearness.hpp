// Whether a run that is all but at rest may yet pass a threshold of the environment, in the little that is left.
//
// The second difference of a smooth rate grows fourfold when its step is doubled, and at a kink twofold. That of a rate
// with a jump within the step does not grow.
#pragma once
#include "../simulation/stepper.hpp"

// `left` is the share by which the variables and the sums may still change.
KERNEL_SELDOM bool is_next_to_a_jump(const Stepper& stepper, double left) {
  constexpr double ROUNDING = 1e-6, UNCHANGED = 0.9;
  Vec<Variables, 5> rates;
  Vec<Vec<double, Model::INPUTS>, 5> inputs;
  for (int s = 0; s < 5; ++s) {
    System system = stepper.now;
    const double factor = 1 + 2 * (s - 2) * left;  // twice, as that is only an estimate
    FOR (i, Model::VARIABLES) system.variables[i] *= factor;
    FOR (m, Model::MOMENTS) system.moments[m] *= factor;
    rates[s] = Model::rates(stepper.constants, system);
    inputs[s] = Model::input_values(stepper.constants, system);
  }
  const auto has_a_jump = [](const auto& f, int count) {
    bool found = false;
    for (int k = 0; k < count; ++k) {
      const double near = magnitude(f[1][k] - 2 * f[2][k] + f[3][k]), far = magnitude(f[0][k] - 2 * f[2][k] + f[4][k]);
      found |= near > UNCHANGED * far && near > ROUNDING * (magnitude(f[1][k]) + magnitude(f[3][k]));
    }
    return found;
  };
  return left > ROUNDING && (has_a_jump(rates, Model::VARIABLES) || has_a_jump(inputs, Model::INPUTS));
}
