// The error of a trial step. Every part of it is relative, so that units do not matter.
#pragma once
#include "population.hpp"
#include "troughs.hpp"

class StepError {
  double strictness;
  Vec<double, Model::VARIABLES> error_floor = {};  // positive for variables that change sign
  Vec<double, Model::WATCHED> peak = {};

 public:
  KERNEL_INLINE explicit StepError(double tolerance) : strictness(1 / tolerance) {}

  // The relative error of the environment, over the tolerance. Densities are kept positive.
  //
  // A variable that leaves zero like a high power of time has a relative error however short the step.
  // So a `brief` step may take it off zero unchecked, or off next to nothing if it is fed from outside.
  KERNEL_INLINE double of_environment(const Constants& constants, const System& now, const EnvironmentStep& environment,
                                      System& next, const Troughs& troughs, bool brief) {
    double worst = 0;
    FOR (i, Model::VARIABLES) {
      const double before = now.variables[i];
      double& after = next.variables[i];
      const double least = smaller(after, environment.middle.variables[i]);
      if (__builtin_expect(smaller(before, least) <= LEAST_DENSITY, 0) && before >= 0) {
        if (troughs.depth[i] > 0) continue;
        const bool is_signed = least < 0 && rate_at_zero(constants, environment.end, i) < 0;
        const bool sinking = environment.start_rates[i] <= 0 && magnitude(after) <= 1e10 * before;
        if (is_signed) error_floor[i] = larger(error_floor[i], 0.1 * (before + magnitude(after)));
        if (before <= LEAST_DENSITY && (sinking || brief) && is_finite(after)) {
          if (!is_signed) after = larger(after, before / 2);
          continue;
        }
        if (least < 0 && !is_signed) worst = HUGE_VALUE;
      }
      if (__builtin_expect(brief, 0) && before > 0 && before * strictness < after && is_finite(after) &&
          rate_at_zero(constants, environment.end, i) > 0)
        continue;
      const double size = larger(larger(magnitude(after), magnitude(before)), error_floor[i]);
      if (error_floor[i] > 0 || before < 0) error_floor[i] = larger(error_floor[i], 0.1 * magnitude(before));
      worst = maximum(worst, (magnitude(environment.error[i]) + magnitude(environment.correction[i])) / size);
    }
    return worst * strictness;
  }

  // The error of the cohorts' step, over the tolerance: how far what they saw was from what
  // happened, and how fast the youngest turn over. Both enter the solution multiplied by a step.
  // What they feel may jump, as when a point mass matures, so a `brief` step is not held to that.
  KERNEL_INLINE double of_populations(const Constants& constants, const System& now, const EnvironmentStep& environment,
                                      const System& next, Populations& community, double step, bool brief) {
    double worst = 0;
    const auto start = Model::watched(constants, now), middle = Model::watched(constants, environment.middle);
    const auto foreseen = Model::watched(constants, environment.end), end = Model::watched(constants, next);
    FOR (k, Model::WATCHED) {
      const double miss = magnitude(end[k] - foreseen[k]) + magnitude(start[k] - 2 * middle[k] + foreseen[k]);
      if (magnitude(start[k]) > peak[k]) peak[k] = magnitude(start[k]);
      const double size = larger(magnitude(end[k]), peak[k]);
      if ((peak[k] > 0 && !brief) || !is_finite(miss)) worst = maximum(worst, Model::watch_weight(k) * miss / size);
    }
    community.each([&](auto& population, auto p) {
      using P = decltype(p);
      double turnover = P::Jumps::size > 0 ? step * population.jump_rate : 0;
      if constexpr (P::BREEDS) turnover = larger(turnover, population.newborn_loss());
      // This error does not fluctuate, so it needs no margin before the step may double again.
      const double error = squared(turnover) * (1.0 / 48);
      worst = larger(worst, error * smaller(error * strictness, 1.0));
    });
    double checksum = 0;
    FOR (m, Model::MOMENTS) checksum += next.moments[m];
    FOR (k, Model::UNKNOWNS) checksum += next.unknowns[k];
    return worst * strictness + (checksum - checksum);
  }
};
