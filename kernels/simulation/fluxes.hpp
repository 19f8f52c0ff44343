// Fluxes through thresholds, as sums. A step tells only how much has crossed, and so their mean over it.
#pragma once
#include "../support/basics.hpp"

template <int N>
struct Fluxes {
  // What a point mass carries would be a spike. It is pooled, and let out in this share of an interval on average.
  static constexpr double POOLED = 0.25;

  Vec<double, N> now, mean, mean_of_ends, pool, trial_now, trial_mean;
  double last_step, trial_step, released;

  // The flux at the end of a trial step is extrapolated from the means over that and the last.
  KERNEL_INLINE void propose(const Vec<double, N>& amounts, double step, double interval) {
    trial_step = step;
    released = 1 - exponential(-step / (POOLED * interval));
    FOR (k, N) {
      trial_mean[k] = (amounts[k] + released * pool[k]) / step;
      const double end = trial_mean[k] + (last_step > 0 ? (trial_mean[k] - mean[k]) * step / (step + last_step) : 0);
      trial_now[k] = trial_mean[k] > 0 ? larger(end, 0.0) : trial_mean[k] < 0 ? smaller(end, 0.0) : trial_mean[k];
    }
  }

  // The value at the end with which the trapezoid rule gives just what has crossed.
  KERNEL_INLINE double balancing(int k) const { return 2 * trial_mean[k] - now[k]; }

  KERNEL_INLINE void commit() {
    FOR (k, N) mean_of_ends[k] = 0.5 * (now[k] + trial_now[k]);
    now = trial_now;
    mean = trial_mean;
    last_step = trial_step;
    FOR (k, N) pool[k] *= 1 - released;
  }

  KERNEL_INLINE void multiply(double factor) {
    FOR (k, N) {
      now[k] *= factor;
      mean[k] *= factor;
      mean_of_ends[k] *= factor;
      pool[k] *= factor;
    }
  }
};
