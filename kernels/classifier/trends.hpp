// What one signal does over four equal windows that cover the later half of the run.
//
// Every test is a ratio, so no verdict depends on units.
#pragma once
#include "logbook.hpp"

// A range below this share of a signal's size is rest; the method's own noise stays below it.
constexpr double AT_REST = sizeof(real) == 8 ? 1e-5 : 1e-4;
// Unforced swings below this share cannot be told from the method's ripple.
constexpr double LEAST_SWING = 1e-3;

struct Trend {
  Vec<Summary, 4> window;
  Vec<double, 3> change;  // of the logarithm of its size, from each window to the next
  double fall;            // likewise, from the peak of the whole run to the last window
  double scale;           // of a density its present size, and of a signed quantity its peak

  Trend() = default;
  KERNEL_CALL Trend(const Ledger& blocks, int signal, double peak) {
    const int width = blocks.count / 8;
    Vec<double, 4> log_size;
    for (int k = 0; k < 4; ++k) {
      window[k] = blocks.summary(signal, (3 - k) * width, width);
      log_size[k] = logarithm(window[k].size()) - window[k].depth;
    }
    FOR (k, 3) change[k] = log_size[k + 1] - log_size[k];
    fall = logarithm(peak) - log_size[3];
    scale = window[0].low < 0 || window[3].low < 0 ? peak : window[3].high;
  }

  KERNEL_INLINE bool is_exponential() const {
    const double slack = 0.02 * magnitude(change[2]);
    return magnitude(change[0] - change[2]) < slack && magnitude(change[1] - change[2]) < slack;
  }

  KERNEL_INLINE bool is_at_the_floor() const { return window[3].size() <= OpenSpan::NEAR_THE_FLOOR; }

  // Falling toward zero at a rate that does not slacken. A trough slackens, and so does the
  // approach to a small equilibrium.
  KERNEL_INLINE bool is_vanishing(bool last_look) const {
    constexpr double MILLIONFOLD = 13.8;
    if (is_at_the_floor() && window[3].depth == 0) return true;
    if (!(change[0] < 0 && change[1] < 0 && change[2] < 0)) return false;
    if (fall > MILLIONFOLD && change[2] <= 0.9 * change[0]) return true;
    return is_exponential() && (Model::LINEAR ? change[2] < -1e-3 : last_look && change[2] < -0.5);
  }

  // Growing exponentially, in a model where nothing can stop it.
  KERNEL_INLINE bool is_exploding(bool last_look) const {
    constexpr double HUNDREDFOLD = 4.6;  // in each window, which outweighs the swings between generations
    const bool steep = change[0] > HUNDREDFOLD && change[1] > HUNDREDFOLD && change[2] > HUNDREDFOLD;
    if (Model::LINEAR) return steep || (change[2] > 1e-3 && is_exponential());
    return last_look && change[2] > 1e-3 && is_exponential() && window[3].size() > 1e40;
  }

  // At rest: closing in geometrically on a value, or down to the noise of the method. Near the
  // turn of a slow cycle the ranges shrink too, but not geometrically.
  KERNEL_INLINE bool is_settled(double limit, double noise) const {
    const auto range = [&](int k) { return window[k].sampled_range(); };
    if (is_at_the_floor() || range(3) > larger(limit, noise) * scale) return false;
    if (larger(range(3), range(2)) <= 1e-10 * scale) return true;
    bool closing = true;
    FOR (k, 3) closing &= range(k + 1) <= 0.6 * range(k);
    return (closing && range(3) <= limit * scale) || (range(3) <= noise * scale && is_level());
  }

  // It jitters about one value, and no more widely than before.
  KERNEL_INLINE bool is_level() const {
    const double range = window[3].sampled_range();
    return magnitude(window[3].mean - window[2].mean) <= 0.25 * range &&
           magnitude(window[3].mean - window[1].mean) <= 0.25 * range &&
           range <= 1.1 * larger(window[1].sampled_range(), window[2].sampled_range());
  }

  // Its envelope has stopped moving, whether or not it oscillates.
  KERNEL_INLINE bool is_steady() const {
    const auto shift = [&](int k) {
      return magnitude(window[k + 1].high - window[k].high) + magnitude(window[k + 1].low - window[k].low);
    };
    return !is_at_the_floor() &&
           (shift(2) <= 1e-9 * scale || (shift(2) <= 1e-3 * scale && shift(2) <= 0.8 * shift(1)) ||
            larger(shift(1), shift(2)) <= 0.01 * window[3].range());
  }

  // It fluctuates without a trend in its level or in its range.
  KERNEL_INLINE bool is_stationary(const Ledger& blocks, int signal) const {
    const double early = larger(window[0].range(), window[1].range()),
                 late = larger(window[2].range(), window[3].range());
    const double drift = window[3].mean + window[2].mean - window[1].mean - window[0].mean;
    // A slow spiral changes its range by much the same factor in each window, and in each half of one. Chance seldom
    // does.
    Vec<double, 3> swell;
    FOR (k, 3) swell[k] = window[k + 1].range() / window[k].range() - 1;
    const auto is_like = [](double a, double b) { return a / b > 0.4 && a / b < 2.5; };
    bool spirals = magnitude(swell[2]) > 1e-3 && is_like(swell[1], swell[0]) && is_like(swell[2], swell[1]);
    const int half = larger(blocks.count / 16, 1);
    for (int back = 0; spirals && back < 6 * half; back += half)
      spirals = swell[2] * (blocks.summary(signal, back, half).range() -
                            blocks.summary(signal, back + 2 * half, half).range()) >
                0;
    return !is_at_the_floor() && !spirals && late > 0.5 * early && early > 0.5 * late && magnitude(drift) < 0.3 * late;
  }
};

using Trends = Vec<Trend, Model::SIGNALS>;
using SignalSet = Vec<bool, Model::SIGNALS>;

// The rate at which the signals closed in on their present values, over the last two decades of their
// distance that stand clear of the noise. NaN if that took too few blocks to measure.
KERNEL_SELDOM double damping(const Ledger& blocks, const Trends& trends, const SignalSet& vanishing,
                             const Signals& now) {
  double envelope = 0, near = 0, near_envelope = 0;
  int near_block = -1;
  for (int back = 0; back < blocks.count; ++back) {
    for (int j = 0; j < Model::SIGNALS; ++j) {
      const Summary& block = blocks[back].of[j];
      if (!vanishing[j] && !Model::is_birth_rate(j))
        envelope = larger(envelope, larger(block.sampled_high - now[j], now[j] - block.sampled_low) / trends[j].scale);
    }
    if (back < blocks.count / 8) near = larger(3 * envelope, AT_REST);
    else if (near_block < 0 && envelope > near) near_block = back, near_envelope = envelope;
    if (near_block >= 0 && (envelope > 100 * near || back + 1 == blocks.count)) {
      if (back - near_block < 8) break;
      return logarithm(envelope / near_envelope) / blocks.length(near_block, back - near_block);
    }
  }
  return not_a_number();
}
