// What one signal does over four equal windows that cover the later half of the run.
//
// Every test is a ratio, so no verdict depends on units.
#pragma once
#include "convergence.hpp"
#include "spans.hpp"

struct Trend {
  static constexpr double SAME_RATE = 0.02;    // rates that agree this well in all windows are one exponential
  static constexpr double MILLIONFOLD = 13.8;  // a fall that no ordinary swing makes
  static constexpr double UNSLACKENED = 0.9;   // of its first rate; a power law would have lost a quarter of it
  static constexpr double CLEAR_FALL =
      0.25;  // over a window; on its way to a level, its rate would then slacken visibly
  static constexpr double HUNDREDFOLD = 4.6;     // over each window, which outweighs the swings between generations
  static constexpr double BEYOND_NATURE = 1e40;  // a size at which any limit would have shown, in any units
  static constexpr double LEVEL = 0.25;          // of its range, by which chance moves the mean of a window
  static constexpr double WIDER = 1.1;           // by which chance widens the range of noise
  static constexpr double SWELL = 2;             // likewise that of chaos, whose peaks are rare
  static constexpr double WOBBLE = 0.01;         // of its range, by which steps miss the peaks of a steady cycle

  Vec<Summary, 4> window;
  Vec<double, 3> change;  // of the logarithm of its size, from each window to the next
  double fall;            // likewise, from the peak of the whole run to the last window
  double scale;           // of a density its present size, and of a signed quantity its peak

  Trend() = default;
  KERNEL_CALL Trend(const SpanRing& blocks, int signal, double peak) {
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

  // Over the ends of intervals, which show none of the method's ripple within one.
  KERNEL_INLINE double range(int k) const { return window[k].sampled_range() / scale; }
  KERNEL_INLINE double shift(int from, int to) const { return (window[to].mean - window[from].mean) / scale; }

  KERNEL_INLINE bool is_exponential() const {
    const double slack = SAME_RATE * magnitude(change[2]);
    return magnitude(change[2]) > LEAST_SWING && magnitude(change[0] - change[2]) < slack &&
           magnitude(change[1] - change[2]) < slack;
  }

  KERNEL_INLINE bool is_at_the_floor() const { return window[3].size() <= NEAR_THE_FLOOR; }

  // By so much from its peak, at a rate that does not slacken. A trough slackens, and so does the approach to a small
  // equilibrium.
  KERNEL_INLINE bool has_fallen(double by) const {
    return change[0] < 0 && change[1] < 0 && fall > by && change[2] <= UNSLACKENED * change[0];
  }

  KERNEL_INLINE bool falls_exponentially(double in_a_window) const {
    return change[2] < -in_a_window && is_exponential();
  }

  // Between two births, any population falls exponentially. So a run that is `watched` waits for a thousandfold fall.
  KERNEL_INLINE bool is_vanishing(bool watched) const {
    if (is_at_the_floor() && window[3].depth == 0) return !(change[2] > LEAST_SWING);  // or it is on its way back
    if (has_fallen(MILLIONFOLD)) return true;
    return Model::LINEAR ? falls_exponentially(0)
                         : falls_exponentially(CLEAR_FALL) && (!watched || 2 * fall > MILLIONFOLD);
  }

  // Growing exponentially, in a model where nothing can stop it, or beyond all that a model can mean.
  KERNEL_INLINE bool is_exploding(bool is_linear, bool is_last) const {
    const bool steep = change[0] > HUNDREDFOLD && change[1] > HUNDREDFOLD && change[2] > HUNDREDFOLD;
    const bool steady = change[2] > 0 && is_exponential();
    return is_linear ? steep || steady : is_last && steady && window[3].size() > BEYOND_NATURE;
  }

  // Its distance from a state of rest: what is left as its ranges contract, or the range of level noise.
  KERNEL_INLINE double distance_from_rest() const {
    if (is_at_the_floor()) return HUGE_VALUE;
    const bool is_level = larger(magnitude(shift(2, 3)), magnitude(shift(1, 3))) <= LEVEL * range(3) &&
                          range(3) <= WIDER * larger(range(1), range(2));
    if (is_level || larger(range(2), range(3)) <= ROUNDING_ERROR) return range(3);
    return Convergence(range(1), range(2), range(3)).left_after(range(3));
  }

  // How far a mode that hides in its ranges may move it in so many windows.
  KERNEL_INLINE double may_move(double windows) const {
    // A drift and a decay may cancel in one window, so the slower ratio counts.
    const Convergence ranges(range(1), range(2), range(3));
    const double latest = ranges.contracts() ? ranges.ratio * range(2) : range(3);
    // Ranges that do not clearly shrink may be growing, by as much as passes for chance.
    const bool shrinks = SWELL * larger(range(2), range(3)) <= larger(range(0), range(1));
    return latest * (shrinks ? windows : larger(windows, exponential(logarithm(WIDER) * windows / 2) - 1));
  }

  // It swings by less than this share and ever less, about a mean that has no further to go.
  KERNEL_INLINE bool is_within(double share) const {
    const Convergence ranges(range(1), range(2), range(3));
    return range(3) <= share && ranges.left_after(magnitude(shift(2, 3))) <= share;
  }

  // It moves one way, at a pace that does not slacken.
  KERNEL_INLINE bool keeps_counting() const {
    return shift(1, 2) / shift(0, 1) > 0 && shift(1, 3) / shift(0, 2) > UNSLACKENED;
  }

  // Its peaks and troughs stay where they are.
  KERNEL_INLINE bool has_a_level_envelope() const {
    const auto moved = [&](int k) {
      return magnitude(window[k + 1].high - window[k].high) + magnitude(window[k + 1].low - window[k].low);
    };
    return !is_at_the_floor() && larger(moved(1), moved(2)) <= WOBBLE * window[3].range();
  }

  // It fluctuates without a trend in its level or in its range.
  KERNEL_INLINE bool is_stationary(const SpanRing& blocks, int signal) const {
    const double early = larger(window[0].range(), window[1].range()),
                 late = larger(window[2].range(), window[3].range());
    // A slow spiral changes its range the same way in each half of each window. Chance does so once in 300 times.
    const double swell = window[3].range() / window[2].range() - 1;
    const int half = larger(blocks.count / 16, 1);
    const auto range_from = [&](int back) { return blocks.summary(signal, back, half).range(); };
    bool spirals = magnitude(swell) > LEAST_SWING;
    for (int back = 0; spirals && back < 6 * half; back += half)
      spirals = swell * (range_from(back) - range_from(back + 2 * half)) > 0;
    return !is_at_the_floor() && !spirals && SWELL * late > early && SWELL * early > late &&
           magnitude(shift(0, 2) + shift(1, 3)) * scale < LEVEL * late;
  }
};
