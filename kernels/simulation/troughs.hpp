// Densities below the range of a double.
//
// So rare a species affects nothing, and changes in proportion to itself. It is held at a floor, and only
// the logarithm of how far below that it really lies is carried on, so that it recovers at the right time.
#pragma once
#include "environment.hpp"

class Troughs {
  static constexpr double FAR = 1e30;  // a factor that no single step of a proportional change makes
  Vec<bool, SPECIES> uncertain = {};   // it is held, but its depth is unknown
  Vec<double, Model::VARIABLES> trial_depth = {};

 public:
  Depths depth = {};
  bool in_use = false;
  bool cut_short = false;  // a species has grown back from an unknown depth

  // The value at which to hold a species that has changed to `value`. It is `exact` if that can be trusted.
  KERNEL_CALL double hold(int species, double value, bool exact) {
    if (!(value > 0) || value > FAR * LEAST_DENSITY) {
      // Whatever is fed from outside leaves the floor in one leap.
      cut_short |= uncertain[species] && value > 0 && value < FAR * FAR * LEAST_DENSITY;
      depth[species] = 0;
      uncertain[species] = false;
      return value;
    }
    const double below = depth[species] + logarithm(LEAST_DENSITY / value);
    if (below <= 0 && depth[species] == 0) return value;
    in_use = true;
    uncertain[species] |= !exact;
    depth[species] = exact ? larger(below, 0.0) : 0;
    return LEAST_DENSITY * exponential(larger(-below, 0.0));
  }

  // One that is fed from nothing, as by the tail of a season, passes the floor from below. Its value is then its own.
  KERNEL_INLINE bool is_emerging(int species, double rate) const {
    return rate > 0 && depth[species] == 0 && !uncertain[species];
  }

  KERNEL_INLINE bool concerns(double value) const { return in_use || (value < LEAST_DENSITY && value > 0); }

  // Carry the depths of the variables over a trial step, by Simpson's rule. False if it must be shorter.
  KERNEL_CALL bool follow(const Constants& c, const System& start, System middle, System& end, double step) {
    FOR (i, Model::VARIABLES)
      if (depth[i] > 0) middle.variables[i] = end.variables[i] = LEAST_DENSITY;
    const Variables first = Model::rates(c, start), second = Model::rates(c, middle), third = Model::rates(c, end);
    bool sound = true;
    FOR (i, Model::VARIABLES) {
      trial_depth[i] = 0;
      if (depth[i] == 0) continue;
      trial_depth[i] = depth[i] - step * (first[i] + 4 * second[i] + third[i]) / (6 * LEAST_DENSITY);
      if (rate_at_zero(c, end, i) != 0) {
        depth[i] = 0;
        uncertain[i] = true;
        sound = false;
      }
      sound &= trial_depth[i] > -1;
    }
    return sound;
  }

  // After a step that was accepted.
  KERNEL_CALL void settle(const Constants& c, System& system) {
    FOR (i, Model::VARIABLES) {
      double& value = system.variables[i];
      if (depth[i] > 0) {
        depth[i] = larger(trial_depth[i], 0.0);
        value = LEAST_DENSITY * exponential(larger(-trial_depth[i], 0.0));
      } else {
        const bool exact = value >= LEAST_DENSITY || rate_at_zero(c, system, i) == 0;
        if (exact || !is_emerging(i, Model::rates(c, system)[i])) value = hold(i, value, exact);
      }
    }
  }
};
