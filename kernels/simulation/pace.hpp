// Step control. A step is the cohort interval halved `level` times.
//
// A step that keeps changing along a cycle makes noise, which hides that the cycle repeats. So the
// first few levels are sticky: each time that one is needed again, it is held for twice as long. On
// a cycle the step soon stays fixed; after a transient it relaxes.
#pragma once
#include "../support/basics.hpp"

class Pace {
  static constexpr int STICKY_LEVELS = 3, DEEPEST = 24;
  static constexpr double CALM = 0.15;  // an error that would stay acceptable at twice the step
  int level = 0;
  double calm_time = 0;
  Vec<float, STICKY_LEVELS + 1> patience = {};

 public:
  double step = 1, steps_in_interval = 1;  // the step as a fraction of the interval, and its inverse

  KERNEL_INLINE bool at_shortest() const { return level == DEEPEST; }

  KERNEL_INLINE void shorten(double error) {
    for (int halvings = error < 16 ? 1 : 2; halvings > 0 && level < DEEPEST; --halvings) {
      ++level, step *= 0.5, steps_in_interval *= 2;
      FOR (k, STICKY_LEVELS + 1)
        if (k == level) patience[k] = 2 * patience[k] + float(step);
    }
    calm_time = 0;
  }

  KERNEL_INLINE void accept(double error) {
    if (level == 0) return;
    calm_time = error < CALM ? calm_time + step : 0;
    double wait = 2 * step;
    FOR (k, STICKY_LEVELS + 1)
      if (k == level) wait += patience[k];
    if (calm_time >= wait) --level, step *= 2, steps_in_interval *= 0.5, calm_time = 0;
  }
};
