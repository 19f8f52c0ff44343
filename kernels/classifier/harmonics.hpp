// The phases of the outputs on a cycle: those of their first harmonics, over one proposed period.
#pragma once
#include "../support/signals.hpp"

// Two estimates of one period agree within this share. Other periods differ by a whole ratio.
constexpr double SAME_PERIOD = 0.01;

class Harmonics {
  double period = 0, elapsed = 0;  // of the measurement under way
  Vec<double, Model::OUTPUTS> origin = {}, in_phase = {}, in_quadrature = {}, x = {}, y = {};
  double measured_period = 0;

  static KERNEL_INLINE bool agree(double a, double b) { return magnitude(a - b) <= SAME_PERIOD * b; }

 public:
  KERNEL_INLINE bool is_running() const { return elapsed < period; }
  KERNEL_INLINE bool knows(double wanted) const { return agree(measured_period, wanted); }

  // Start to measure, unless that is under way for much the same period.
  KERNEL_INLINE void propose(double proposed, const Signals& now) {
    if (is_running() && agree(period, proposed)) return;
    period = proposed;
    elapsed = 0;
    in_phase = in_quadrature = {};
    FOR (j, Model::OUTPUTS) origin[j] = now[j];
  }

  KERNEL_CALL void add(const Signals from, const Signals to, double step) {
    const double used = smaller(step, period - elapsed), way = step > 0 ? 0.5 * used / step : 0;
    const double angle = 2 * PI * (elapsed + 0.5 * used) / period, c = used * cosine(angle), s = used * sine(angle);
    FOR (j, Model::OUTPUTS) {
      const double value = from[j] + way * (to[j] - from[j]) - origin[j];
      in_phase[j] += c * value;
      in_quadrature[j] += s * value;
    }
    elapsed = used < step ? period : elapsed + step;
    if (!is_running()) {
      x = in_phase;
      y = in_quadrature;
      measured_period = period;
    }
  }

  // In periods: the angle of (x, y), by steps that triple its digits.
  KERNEL_SELDOM double phase(int output) const {
    const double size = magnitude(x[output]) + magnitude(y[output]), a = x[output] / size, b = y[output] / size;
    double angle = a >= 0 ? 0 : PI;
    for (int i = 0; i < 5; ++i) angle += (b * cosine(angle) - a * sine(angle)) / square_root(a * a + b * b);
    return angle / (2 * PI);
  }
};
