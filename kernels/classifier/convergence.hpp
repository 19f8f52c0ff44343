// The one estimate of what is left to change, and the limits that it is held to.
#pragma once
#include "../support/signals.hpp"

// Unforced swings below this share of a signal cannot be told from the method's ripple.
constexpr double LEAST_SWING = 1e-3;
// What may be left to change when a run stops, as a share of the accuracy. The rest is for the discretisation.
constexpr double STOPPING_SHARE = 0.1;
// A relative range or change below this is the rounding of a sum over many steps.
constexpr double ROUNDING_ERROR = 1e-10;

// If changes shrink by a ratio r < 1 from one stretch of time to the next, all that follow a change d add up to
// d r / (1 - r). That is Banach's a posteriori bound for a contraction.
struct Convergence {
  double ratio;  // NaN if there was no change

  // From three successive distances, the oldest first. The slower of their two ratios counts.
  KERNEL_INLINE Convergence(double earliest, double middle, double latest)
      : ratio(maximum(middle / earliest, latest / middle)) {}
  KERNEL_INLINE Convergence(double earlier, double later) : ratio(later / earlier) {}

  KERNEL_INLINE bool contracts() const { return ratio < 1; }

  // No less than the change itself, as an oscillation may swing back by as much.
  KERNEL_INLINE double left_after(double change) const {
    return contracts() ? change * larger(ratio / (1 - ratio), 1.0) : HUGE_VALUE;
  }
};

// How much certainty one assessment asks for.
struct Limits {
  double accuracy;
  double left;  // the most that may be left to change
  // A slow mode can hide under a quick one, or under noise. So the latest change must stay within the accuracy even if
  // it goes on undiminished for this time. It is 0 where that has been shown already, or no time is left.
  double horizon;
  double time_left;     // until the duration
  double cohort_noise;  // the misfit of one period to the next that the cohorts' places may cause
  bool is_last;         // the run has reached its duration
  bool may_stop_near_rest;
};
