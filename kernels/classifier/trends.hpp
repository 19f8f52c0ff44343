// What one output does over four equal windows that cover the later half of the run.
//
// Every test is a ratio, so no verdict depends on units.
#pragma once
#include "history.hpp"

// Relative ranges: an output is at rest below SETTLED if it is closing in, below NOISE in any case.
constexpr double SETTLED = sizeof(real) == 8 ? 1e-5 : 1e-4;
constexpr double NOISE = sizeof(real) == 8 ? 1e-5 : 1e-4;

struct Trend {
  Vec<Span, 4> window;
  double peak;  // the largest magnitude in the whole run

  // The scale of a density is its present size. That of a signed quantity is its peak.
  KERNEL_INLINE double scale() const { return window[0].low < 0 || window[3].low < 0 ? peak : window[3].high; }

  // The logarithmic change from window k to the next.
  KERNEL_CALL double change(int k) const { return logarithm(window[k + 1].size() / window[k].size()); }

  KERNEL_INLINE bool is_exponential() const {
    const double last = change(2), slack = 0.02 * magnitude(last);
    return magnitude(change(0) - last) < slack && magnitude(change(1) - last) < slack;
  }

  KERNEL_INLINE bool is_gone() const { return window[3].size() <= LEAST_DENSITY && window[2].size() <= LEAST_DENSITY; }

  // Falling toward zero at a rate that does not slacken. A trough slackens, and so does the
  // approach to a small equilibrium.
  KERNEL_INLINE bool is_vanishing(bool last_look) const {
    if (is_gone()) return true;
    if (!(window[3].size() < window[2].size() && window[2].size() < window[1].size() &&
          window[1].size() < window[0].size()))
      return false;
    if (window[3].size() < 1e-6 * peak && change(2) <= 0.9 * change(0)) return true;
    if (!is_exponential()) return false;
    return Model::LINEAR ? change(2) < -1e-3 : last_look && change(2) < -0.5;
  }

  // Growing exponentially, in a model where nothing can stop it.
  KERNEL_INLINE bool is_exploding(bool last_look) const {
    if (!(window[3].size() > 1.001 * window[2].size()) || !is_exponential()) return false;
    return Model::LINEAR || (last_look && window[3].size() > 1e40);
  }

  // At rest: closing in geometrically on a value, or down to the noise of the method. Near the
  // turn of a slow cycle the ranges shrink too, but not geometrically.
  KERNEL_INLINE bool is_settled(bool last_look) const {
    const double last = window[3].range(), size = scale();
    if (last > (last_look ? 1e-3 : SETTLED) * size) return false;
    if (larger(last, window[2].range()) <= 1e-10 * size) return true;
    bool closing = true;
    FOR (k, 3) closing &= window[k + 1].range() <= 0.6 * window[k].range();
    const bool level = magnitude(window[3].mean - window[2].mean) <= 0.25 * last &&
                       magnitude(window[3].mean - window[1].mean) <= 0.25 * last;
    return closing || (last <= NOISE * size && level && last <= 1.1 * larger(window[1].range(), window[2].range()));
  }

  // Its envelope has stopped moving, whether or not it oscillates.
  KERNEL_INLINE bool is_steady() const {
    const auto shift = [&](int k) {
      return magnitude(window[k + 1].high - window[k].high) + magnitude(window[k + 1].low - window[k].low);
    };
    const double size = scale();
    return shift(2) <= 1e-9 * size || (shift(2) <= 1e-3 * size && shift(2) <= 0.8 * shift(1)) ||
           larger(shift(1), shift(2)) <= 0.01 * window[3].range();
  }

  // Its range goes up and down, as that of a slow spiral does not.
  KERNEL_INLINE bool wavers() const {
    bool up = false, down = false;
    FOR (k, 3) up |= window[k + 1].range() > window[k].range(), down |= window[k + 1].range() < window[k].range();
    return up && down;
  }

  // It fluctuates without a trend in its level or in its range.
  KERNEL_INLINE bool is_stationary() const {
    const double early = larger(window[0].range(), window[1].range()),
                 late = larger(window[2].range(), window[3].range());
    const double drift = window[3].mean + window[2].mean - window[1].mean - window[0].mean;
    bool shrinking = true, swelling = true;
    FOR (k, 3) {
      shrinking &= window[k + 1].range() < 0.98 * window[k].range();
      swelling &= 0.98 * window[k + 1].range() > window[k].range();
    }
    const double slack = shrinking || swelling ? 0.85 : 0.5;
    return late > slack * early && early > slack * late && magnitude(drift) < 0.3 * late;
  }
};
