// Step control. A step is the cohort interval halved `level` times.
//
// A step that keeps changing along a cycle makes noise, which hides that the cycle repeats. So the
// first few levels are sticky: each time that one is needed again, it is held for twice as long. And a
// longer step that has failed is not tried again while the errors are as they were then. On a cycle or
// at rest the step soon stays fixed; after a transient it relaxes.
#pragma once
#include "../support/basics.hpp"

class StepController {
  static constexpr int STICKY_LEVELS = 3, DEEPEST = 24;
  static constexpr double CALM = 0.15;  // an error that would stay acceptable at twice the step
  static constexpr double SAME = 0.1;   // a relative difference of errors
  int level = 0, least_level = 0;
  double calm_time = 0, calm_error = 0;  // the largest error in the later half of that time
  Vec<float, STICKY_LEVELS + 1> patience = {}, error_at_last_try = {};

  KERNEL_INLINE void halve() {
    ++level;
    step *= 0.5;
    steps_in_interval *= 2;
  }

 public:
  double step = 1, steps_in_interval = 1;  // the step as a fraction of the interval, and its inverse

  KERNEL_INLINE explicit StepController(double longest_step) {
    while (step > longest_step) halve();
    least_level = level;
  }

  KERNEL_INLINE bool at_shortest() const { return level == DEEPEST; }

  KERNEL_INLINE void shorten(double error) {
    for (int halvings = error < 16 ? 1 : 2; halvings > 0 && level < DEEPEST; --halvings) {
      halve();
      FOR (k, STICKY_LEVELS + 1)
        if (k == level) patience[k] = 2 * patience[k] + float(step);
    }
    calm_time = 0;
  }

  KERNEL_INLINE void accept(double error) {
    if (level == least_level) return;
    calm_time = error < CALM ? calm_time + step : 0;
    double wait = 2 * step;
    FOR (k, STICKY_LEVELS + 1)
      if (k == level) wait += patience[k];
    calm_error = 2 * calm_time > wait ? larger(calm_error, error) : 0;
    if (calm_time < wait) return;
    bool in_vain = false;
    FOR (k, STICKY_LEVELS + 1)
      if (k == level) {
        in_vain = magnitude(calm_error - error_at_last_try[k]) < SAME * calm_error;
        if (!in_vain) error_at_last_try[k] = float(calm_error);
      }
    calm_time = 0;
    if (in_vain) return;
    FOR (k, STICKY_LEVELS + 1)
      if (k == level + 1) error_at_last_try[k] = 0;  // that try has proved good
    --level;
    step *= 2;
    steps_in_interval *= 0.5;
  }
};
