// The series that the user asked for.
//
// A full series counts its samples from time 0. A tail counts them back from the end of the duration and keeps
// the latest in a ring; a run that stops early does so at one of them.
#pragma once
#include "stepper.hpp"

class Recorder {
  double *series, *ring;
  int length;  // of each output's series
  double every, origin;
  bool from_start;
  double written = 0;
  int slot = 0;  // for the next sample
  double last_time = 0;
  Vec<double, Model::OUTPUTS> last = {};

 public:
  KERNEL_INLINE Recorder(const Settings& settings, double* series_memory, double* work_space)
      : series(series_memory),
        ring(work_space),
        length(int(settings.series_length)),
        every(settings.series_every),
        from_start(settings.series_from_start != 0) {
    const double end = settings.duration;
    origin = from_start ? 0 : larger(end - round_down(end / every + TIME_ROUNDING) * every, 0.0);
  }

  // After a step or an event. A sample at the time of an event shows the state after it.
  KERNEL_INLINE void observe(double time, const Signals& signals) {
    if (length == 0) return;
    const double passed = time - last_time, rounding = 1e-12 * time;
    if (BREAKS && passed <= 0 && written > 0 && latest_sample() >= time - rounding) {
      written -= 1;
      slot = (slot == 0 ? length : slot) - 1;
    }
    for (; latest_sample() + every <= time + rounding && !(from_start && written >= length); written += 1) {
      const double back = passed > 0 ? clamp((time - latest_sample() - every) / passed, 0.0, 1.0) : 0.0;
      double* const cells = (from_start ? series : ring) + slot;
      FOR (j, Model::OUTPUTS) cells[(long long)j * length] = signals[j] + back * (last[j] - signals[j]);
      slot = slot + 1 == length ? 0 : slot + 1;
    }
    FOR (j, Model::OUTPUTS) last[j] = signals[j];
    last_time = time;
  }

  KERNEL_INLINE double latest_sample() const { return origin + (written - 1) * every; }
  KERNEL_INLINE bool has_tail() const { return length > 0 && !from_start; }

  // Whether the run may end, if its verdict came at `time`.
  KERNEL_INLINE bool is_complete(double time) const {
    return length == 0 || (!from_start && written >= length && latest_sample() >= time * (1 - 1e-12));
  }

  // Complete the series. Samples outside the run are NaN.
  KERNEL_SELDOM void finish() {
    const int missing = int(larger(length - written, 0.0));
    for (long long row = 0; row < (long long)Model::OUTPUTS * length; row += length) {
      for (int k = 0; k < missing; ++k) series[row + (from_start ? length - 1 - k : k)] = not_a_number();
      for (int k = missing; k < length && !from_start; ++k)
        series[row + k] = ring[row + (slot + k < length ? slot + k : slot + k - length)];
    }
  }
};
