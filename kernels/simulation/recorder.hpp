// Recording: the history that the classifier reads, and the series that the user asked for.
#pragma once
#include "../classifier/history.hpp"
#include "stepper.hpp"

class Recorder {
  double* series;
  int length;  // of each output's series
  double every;
  bool from_start;
  int written = 0;
  double last_time = 0;
  Outputs last = {}, integral = {}, low = {}, high = {};

  KERNEL_INLINE void write(int output, int sample, double value) const {
    put(series + (long long)output * length + sample, value);
  }

 public:
  History history;

  KERNEL_INLINE Recorder(const Settings& settings, double* series_memory, double* history_memory)
      : series(series_memory),
        length(int(settings.series_length)),
        every(settings.series_every),
        from_start(settings.series_from_start != 0),
        history{history_memory, int(settings.history_length)} {}

  // The time that a run must last to fill its tail.
  KERNEL_INLINE double tail_time() const { return from_start ? 0 : (length - 1) * every; }

  // After a step or an event. A sample at the time of an event shows the state after it.
  KERNEL_INLINE void observe(const Stepper& stepper) {
    if (!from_start && CHANNELS == 1) return;
    const Outputs outputs = stepper.outputs();
    const double time = stepper.now.time, passed = time - last_time;
    const double rounding = 1e-13 * time;
    if (passed <= 0 && written > 0 && (written - 1) * every >= time - rounding) --written;
    for (; from_start && written < length && written * every <= time + rounding; ++written) {
      const double way = passed > 0 ? clamp((written * every - last_time) / passed, 0.0, 1.0) : 1.0;
      FOR (j, Model::OUTPUTS) write(j, written, last[j] + way * (outputs[j] - last[j]));
    }
    if constexpr (CHANNELS > 1)
      FOR (j, Model::OUTPUTS) {
        integral[j] += 0.5 * passed * (last[j] + outputs[j]);
        low[j] = smaller(low[j], outputs[j]), high[j] = larger(high[j], outputs[j]);
      }
    last = outputs, last_time = time;
  }

  // At the end of a cohort interval.
  KERNEL_INLINE void sample(const Outputs& outputs, double interval) {
    if (history.count == history.capacity) {
      History copy = history;
      copy.forget();
      history.count = copy.count;
    }
    FOR (j, Model::OUTPUTS) {
      put(history.of(j) + history.count, outputs[j]);
      if constexpr (CHANNELS > 1) {
        put(history.of(j, INTERVAL_MEAN) + history.count, integral[j] / interval);
        put(history.of(j, INTERVAL_LOW) + history.count, low[j]);
        put(history.of(j, INTERVAL_HIGH) + history.count, high[j]);
        integral[j] = 0, low[j] = high[j] = outputs[j];
      }
    }
    ++history.count;
  }

  // Complete the series. Samples outside the run are NaN.
  KERNEL_SELDOM void finish(const Stepper& stepper) {
    barrier();
    for (int j = 0; j < Model::OUTPUTS; ++j) {
      const double* y = history.of(j);
      for (int k = written; k < length; ++k) {
        const double position = history.count - 1 - (length - 1 - k) * (every / stepper.interval);
        double value = not_a_number();
        if (!from_start && position > -1e-6) {
          const int i = int(position + 1e-6);
          value = position - i < 1e-6 ? y[i] : y[i] + (position - i) * (y[i + 1] - y[i]);
        }
        write(j, k, value);
      }
    }
  }
};
