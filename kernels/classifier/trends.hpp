// What one signal does over four equal windows that cover the later half of the run.
//
// Every test is a ratio, so no verdict depends on units.
#pragma once
#include "logbook.hpp"

// A range below this share of a signal's size is rest; the method's own noise stays below it.
constexpr double AT_REST = sizeof(real) == 8 ? 1e-5 : 1e-4;
// Unforced swings below this share cannot be told from the method's ripple.
constexpr double LEAST_SWING = 1e-3;
// Of the accuracy: what a run may still have to go, when its time is up.
constexpr double NEGLIGIBLE_SHARE = 0.1;

struct Trend {
  static constexpr double ROUNDING = 1e-10;      // a relative range or shift that is nothing else
  static constexpr double SAME_RATE = 0.02;      // rates that agree this well in all windows are one exponential
  static constexpr double MILLIONFOLD = 13.8;    // a fall that no ordinary swing makes
  static constexpr double UNSLACKENED = 0.9;     // of its first rate; a power law would have lost a quarter of it
  static constexpr double LEAST_CHANGE = 1e-3;   // over a window, for its sign to outlast the method's noise
  static constexpr double CLEAR_FALL = 0.5;      // over a window; a slower fall may be on its way to a level
  static constexpr double HUNDREDFOLD = 4.6;     // over each window, which outweighs the swings between generations
  static constexpr double BEYOND_NATURE = 1e40;  // a size at which any limit would have shown, in any units
  static constexpr double CLOSING = 0.6;         // a ratio of ranges; what is left to go is then under 1.5 ranges
  static constexpr double LEVEL = 0.25;          // of its range, by which the mean of jitter wanders
  static constexpr double WIDER = 1.1;           // by which its range does
  static constexpr double SMALL_SHIFT = 1e-3, FADING = 0.8;  // of an envelope: on its scale, and on its last shift
  static constexpr double WOBBLE = 0.01;            // of its range, by which steps miss the peaks of a steady cycle
  static constexpr double SWELL = 2, WANDER = 0.3;  // by which chance alters the range of chaos, and its mean in ranges
  static constexpr double ALIKE = 2.5;              // a ratio within which a spiral's changes of range stay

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
    const double slack = SAME_RATE * magnitude(change[2]);
    return magnitude(change[0] - change[2]) < slack && magnitude(change[1] - change[2]) < slack;
  }

  KERNEL_INLINE bool is_at_the_floor() const { return window[3].size() <= OpenSpan::NEAR_THE_FLOOR; }

  // Falling toward zero at a rate that does not slacken. A trough slackens, and so does the
  // approach to a small equilibrium.
  KERNEL_INLINE bool is_vanishing(bool last_look) const {
    if (is_at_the_floor() && window[3].depth == 0) return true;
    if (!(change[0] < 0 && change[1] < 0 && change[2] < 0)) return false;
    if (fall > MILLIONFOLD && change[2] <= UNSLACKENED * change[0]) return true;
    return is_exponential() && (Model::LINEAR ? change[2] < -LEAST_CHANGE
                                              : (last_look || 2 * fall > MILLIONFOLD) && change[2] < -CLEAR_FALL);
  }

  // Growing exponentially, in a model where nothing can stop it.
  KERNEL_INLINE bool is_exploding(bool last_look) const {
    const bool steep = change[0] > HUNDREDFOLD && change[1] > HUNDREDFOLD && change[2] > HUNDREDFOLD;
    if (Model::LINEAR) return steep || (change[2] > LEAST_CHANGE && is_exponential());
    return last_look && change[2] > LEAST_CHANGE && is_exponential() && window[3].size() > BEYOND_NATURE;
  }

  // At rest: closing in geometrically on a value, or down to the noise of the method. Near the
  // turn of a slow cycle the ranges shrink too, but not geometrically.
  //
  // Thinning makes a noise that need not be level, up to the share `fitful` of that.
  KERNEL_INLINE bool is_settled(double limit, double noise, double fitful) const {
    const auto range = [&](int k) { return window[k].sampled_range(); };
    if (is_at_the_floor() || range(3) > larger(limit, noise) * scale) return false;
    if (larger(range(3), range(2)) <= ROUNDING * scale) return true;
    if (larger(range(3), range(2)) <= fitful * noise * scale && range(3) <= SWELL * larger(range(0), range(1)))
      return true;
    bool closing = true;
    FOR (k, 3) closing &= range(k + 1) <= CLOSING * range(k);
    return (closing && range(3) <= limit * scale) || (range(3) <= noise * scale && is_level());
  }

  // It jitters about one value, and no more widely than before.
  KERNEL_INLINE bool is_level() const {
    const double range = window[3].sampled_range();
    return magnitude(window[3].mean - window[2].mean) <= LEVEL * range &&
           magnitude(window[3].mean - window[1].mean) <= LEVEL * range &&
           range <= WIDER * larger(window[1].sampled_range(), window[2].sampled_range());
  }

  // Its envelope has stopped moving, whether or not it oscillates.
  KERNEL_INLINE bool is_steady() const {
    const auto shift = [&](int k) {
      return magnitude(window[k + 1].high - window[k].high) + magnitude(window[k + 1].low - window[k].low);
    };
    return !is_at_the_floor() &&
           (shift(2) <= 10 * ROUNDING * scale || (shift(2) <= SMALL_SHIFT * scale && shift(2) <= FADING * shift(1)) ||
            larger(shift(1), shift(2)) <= WOBBLE * window[3].range());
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
    const auto is_like = [](double a, double b) { return a / b > 1 / ALIKE && a / b < ALIKE; };
    bool spirals = magnitude(swell[2]) > LEAST_CHANGE && is_like(swell[1], swell[0]) && is_like(swell[2], swell[1]);
    const int half = larger(blocks.count / 16, 1);
    for (int back = 0; spirals && back < 6 * half; back += half)
      spirals = swell[2] * (blocks.summary(signal, back, half).range() -
                            blocks.summary(signal, back + 2 * half, half).range()) >
                0;
    return !is_at_the_floor() && !spirals && SWELL * late > early && SWELL * early > late &&
           magnitude(drift) < WANDER * late;
  }
};

using Trends = Vec<Trend, Model::SIGNALS>;
using SignalSet = Vec<bool, Model::SIGNALS>;

// The rate at which the signals closed in on their present values, over the last two decades of their
// distance that stand clear of the noise. NaN if that took too few blocks to measure.
KERNEL_SELDOM double damping(const Ledger& blocks, const Trends& trends, const SignalSet& vanishing,
                             const Signals& now) {
  constexpr double CLEAR_OF_NOISE = 3, TWO_DECADES = 100;
  constexpr int FEWEST_BLOCKS = 8;  // with fewer, the peaks of a spiral would bias the rate
  double envelope = 0, near = 0, near_envelope = 0;
  int near_block = -1;
  for (int back = 0; back < blocks.count; ++back) {
    for (int j = 0; j < Model::SIGNALS; ++j) {
      const Summary& block = blocks[back].of[j];
      if (!vanishing[j] && !Model::is_birth_rate(j))
        envelope = larger(envelope, larger(block.sampled_high - now[j], now[j] - block.sampled_low) / trends[j].scale);
    }
    if (back < blocks.count / 8) near = larger(CLEAR_OF_NOISE * envelope, AT_REST);
    else if (near_block < 0 && envelope > near) {
      near_block = back;
      near_envelope = envelope;
    }
    if (near_block >= 0 && (envelope > TWO_DECADES * near || back + 1 == blocks.count)) {
      if (back - near_block < FEWEST_BLOCKS) break;
      return logarithm(envelope / near_envelope) / blocks.length(near_block, back - near_block);
    }
  }
  return not_a_number();
}
