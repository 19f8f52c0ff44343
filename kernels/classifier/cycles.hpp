// Finding a period, and deciding whether the oscillation has stopped changing.
//
// The upward crossings of one output propose periods. A period holds if all outputs repeat after
// it, and after many times it. Times here are in samples.
#pragma once
#include "trends.hpp"

struct Cycle {
  double period = 0;  // 0 if there is none
  int repeats = 0;    // whole periods in the stretch that the summary is taken over
  double best_mismatch = HUGE_VALUE, best_early_mismatch = HUGE_VALUE;  // over the tolerated one
  int crossings = 0;
  bool has_locked = false;  // into a period, for the last sixteenth of the run
  bool unsteady = false;    // a period fits, but the oscillation seems to be changing still
  bool ambiguous = false;   // a shorter period fits nearly, and may be blurred only by the cohort interval
};

class CycleFinder {
  static constexpr int MOST_PEAKS = 32;          // in one period
  static constexpr double MISMATCH = 2e-3;       // of an output's range
  static constexpr double PER_ROUGHNESS = 0.35;  // what sampling adds to that
  static constexpr double MOST_BLUR = 0.03;      // beyond it, anything would seem to repeat

  const History& history;
  int begin, last;
  Vec<double, Model::OUTPUTS> range, tolerated;  // range is 0 for outputs that take no part
  int lead = -1;
  double level = 0;

  // Where the lead output rises through its level between samples i - 1 and i, or -1.
  KERNEL_INLINE double crossing_at(int i) const {
    const double* y = history.of(lead);
    return i > begin && i <= last && y[i - 1] < level && y[i] >= level ? i - (y[i] - level) / (y[i] - y[i - 1]) : -1;
  }

  KERNEL_INLINE double crossing_before(double position) const {
    for (int i = int(round_up(position)) - 1; i > begin; --i)
      if (crossing_at(i) >= 0) return crossing_at(i);
    return -1;
  }

  KERNEL_INLINE double crossing_near(double position, double reach) const {
    const int centre = int(round_up(position));
    for (int offset = 0; offset <= reach; ++offset) {
      const double found = larger(crossing_at(centre + offset), crossing_at(centre - offset));
      if (found >= 0) return found;
    }
    return -1;
  }

  // The worst difference between the `length` samples up to `end` and those a lag before, over
  // what is tolerated. An exact lag needs no allowance for sampling.
  KERNEL_CALL double mismatch(double lag, int end, double length, bool exact) const {
    const int from = larger(end + 1 - int(round_up(length)), int(lag) + 3);
    double worst = 0;
    for (int j = 0; j < Model::OUTPUTS; ++j)
      if (range[j] > 0)
        worst = larger(worst, history.difference(j, from, end + 1, lag, range[j]) / (exact ? MISMATCH : tolerated[j]));
    return worst;
  }

  // Whether the mean and the amplitude of every output have stopped drifting, over three stretches.
  //
  // `allowed` is the drift in a stretch that would add up to 2% over the whole duration. Drift that
  // goes on undiminished is a transient however slow it is: a weakly damped spiral.
  KERNEL_CALL bool has_converged(double stretch, double duration, bool last_look, bool exact) const {
    const double allowed = clamp(0.02 * stretch / duration, 3e-4, 1.0) * (last_look ? 3 : 1);
    for (int j = 0; j < Model::OUTPUTS; ++j) {
      if (range[j] == 0) continue;
      const double* y = history.of(j);
      const double origin = y[last], per_range = 1 / range[j];
      Vec<double, 3> mean, amplitude;
      for (int k = 0; k < 3; ++k) {
        const double to = last - (2 - k) * stretch;
        mean[k] = history.average(y, to - stretch, to, [&](Wide v, Wide) { return (v - origin) * per_range; });
        amplitude[k] = square_root(history.average(
            y, to - stretch, to, [&](Wide v, Wide) { return squared((v - origin) * per_range - mean[k]); }));
      }
      const double noise = exact ? 0 : 0.1 * (tolerated[j] - MISMATCH) / amplitude[2];
      const auto drifts = [&](const Vec<double, 3>& of) {
        const double first = (of[1] - of[0]) / amplitude[2], second = (of[2] - of[1]) / amplitude[2];
        const bool undiminished = second / first > 0.8 && second / first < 2 && magnitude(second) > 3e-5 + noise;
        return undiminished || magnitude(second) > allowed + noise || magnitude(first) > 5 * allowed + noise;
      };
      if (drifts(mean) || drifts(amplitude)) return false;
    }
    return true;
  }

  // The period of `peaks` crossings, measured over as many periods as there are; 0 if they stray.
  KERNEL_INLINE double refine(double latest, double period) const {
    double crossing = latest - period;
    for (int periods = 2; crossing - 1.1 * period > begin + 2; ++periods) {
      crossing = crossing_near(crossing - period, 0.05 * period + 1);
      if (crossing < 0) return 0;
      period = (latest - crossing) / periods;
    }
    return period;
  }

 public:
  KERNEL_INLINE CycleFinder(const History& samples, const Vec<Trend, Model::OUTPUTS>& trends,
                            const Vec<bool, Model::OUTPUTS>& moving, int first_sample)
      : history(samples), begin(first_sample), last(samples.count - 1) {
    double smoothest = HUGE_VALUE;
    for (int j = 0; j < Model::OUTPUTS; ++j) {
      const auto& window = trends[j].window;
      const double low = smaller(window[2].low, window[3].low), high = larger(window[2].high, window[3].high);
      // A birth rate is the roughest output, and the numbers that it feeds tell the same.
      range[j] = moving[j] && !Model::is_birth_rate(j) ? high - low : 0;
      if (range[j] == 0) continue;
      const double roughness = history.roughness(j, (begin + last) / 2, last + 1, range[j]);
      tolerated[j] = MISMATCH + smaller(PER_ROUGHNESS * roughness, MOST_BLUR);
      if (roughness < smoothest) smoothest = roughness, lead = j, level = 0.5 * (low + high);
    }
  }

  // `forcing` is the forcing period, or 0; `duration` the longest that the run may take.
  KERNEL_CALL Cycle find(int forcing, double duration, bool last_look) const {
    Cycle cycle;
    if (lead < 0) return cycle;
    const int available = last - begin;
    const double latest = crossing_before(last + 1);
    for (int forced = forcing > 0; forced >= 0; --forced) {
      double crossing = latest, shorter = 0, shorter_mismatch = HUGE_VALUE;
      for (int peaks = 1; peaks <= MOST_PEAKS; ++peaks) {
        if (!forced) crossing = crossing_before(crossing), cycle.crossings = peaks;
        double period = forced ? peaks * forcing : latest - crossing;
        if ((!forced && crossing < 0) || 3 * period > available) break;
        if (period < 3 && !forced) continue;

        const double miss = mismatch(period, last, period, forced);
        if (last_look && !forced) note_mismatches(cycle, period);
        if (!forced && Model::EVENTS > 0) continue;  // jumps can repeat only with the events
        if (miss > 1) {
          if (miss < shorter_mismatch) shorter = period, shorter_mismatch = miss;
          continue;
        }
        cycle.unsteady = true;
        // A shorter period that fits ever better is the true one, with an alternation dying out.
        if (shorter > 0 && is_fading(shorter, period, forced)) return cycle;
        if (!forced) period = refine(latest, period);
        if (period == 0) continue;
        const int repeats = int(available / (3 * period));
        if (repeats == 0) break;
        if (mismatch(repeats * period, last, repeats * period, forced) > 2) continue;
        if (!has_converged(repeats * period, duration, last_look, forced)) return cycle;
        cycle.period = period, cycle.repeats = repeats;
        shorten(cycle, peaks, forced);
        return cycle;
      }
    }
    return cycle;
  }

 private:
  // A multiple of the period can pass where the period itself just fails: it may fall on the
  // samples, or reach less far back into a transient. So try the divisors.
  KERNEL_INLINE void shorten(Cycle& cycle, int peaks, bool exact) const {
    for (int parts = peaks; parts > 1; --parts) {
      if (peaks % parts != 0) continue;
      const double miss = mismatch(cycle.period / parts, last, cycle.repeats * cycle.period, exact);
      cycle.ambiguous |= !exact && miss > 2 && miss < 8;
      if (miss > 2) continue;
      cycle.period /= parts, cycle.repeats *= parts;
      return;
    }
  }

  KERNEL_INLINE bool is_fading(double lag, double period, bool exact) const {
    const int back = int(int((last - begin) / (2 * period)) * period);
    return mismatch(lag, last, period, exact) < 0.9 * mismatch(lag, last - back, period, exact);
  }

  // Keep the best fit of any period, now and half-way back, to tell irregular from slow to settle.
  KERNEL_INLINE void note_mismatches(Cycle& cycle, double period) const {
    const int half = (last - begin) / 2;
    cycle.best_mismatch = smaller(cycle.best_mismatch, mismatch(period, last, half, false));
    cycle.best_early_mismatch = smaller(cycle.best_early_mismatch, mismatch(period, last - half, half, false));
    cycle.has_locked |= 3 * period <= half / 2 && mismatch(period, last, larger(3 * period, half / 4.0), false) <= 1;
  }
};
