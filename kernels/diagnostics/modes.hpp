// Samples of the environment's Jacobian, from which the launcher tells whether the steps were too long for a mode.
//
// A long implicit step damps whatever it does not resolve, even a mode that should grow. While that mode is small,
// the error control does not object, and the run comes to rest on an unstable state.
#pragma once
#include "../simulation/stepper.hpp"

class Modes {
  static constexpr int N = Model::VARIABLES, SAMPLES = sizeof(Result::modes) / sizeof(Mode);
  static constexpr double SPACING = 0.0618;  // of the run so far; it falls in step with no period
  Vec<Mode, SAMPLES> latest = {};
  double due = 0;
  int taken = 0;

  KERNEL_SELDOM void take(const Stepper& stepper) {
    const auto jacobian = rate_jacobian(stepper.constants, stepper.now);
    // A species that is absent, or held at the floor, does not grow by steps.
    const auto takes_part = [&](int i) { return magnitude(stepper.now.variables[i]) > 2 * LEAST_DENSITY; };
    Mode& mode = latest[taken++ % SAMPLES];
    mode.step = stepper.controller.step * stepper.interval;
    FOR (i, N)
      FOR (j, N) mode.jacobian[i * N + j] = takes_part(i) && takes_part(j) ? jacobian[i][j] : 0;
    due = stepper.intervals_done * (1 + SPACING);
  }

 public:
  // At the end of every interval.
  KERNEL_INLINE void sample(const Stepper& stepper) {
    if (N > 0 && stepper.intervals_done > due) take(stepper);
  }

  KERNEL_INLINE void report(Result& result) const {
    FOR (k, SAMPLES) result.modes[k] = latest[k];
  }
};
