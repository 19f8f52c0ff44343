// The recent past of the outputs, a sample each cohort interval, and sums over stretches of it.
#pragma once
#include "../support/basics.hpp"

struct Span {
  double low, high, mean;
  KERNEL_INLINE double range() const { return high - low; }
  KERNEL_INLINE double size() const { return larger(magnitude(low), magnitude(high)); }
};

// Outputs jump at events, between samples. Such models also keep each interval's mean and extremes.
enum Channel { VALUE, INTERVAL_MEAN, INTERVAL_LOW, INTERVAL_HIGH };
constexpr int CHANNELS = Model::EVENTS > 0 ? 4 : 1;

struct History {
  double* memory;
  int capacity;
  int count = 0;

  KERNEL_INLINE double* of(int output, Channel channel = VALUE) const {
    return memory + (long long)(channel * Model::OUTPUTS + output) * (capacity + 2 * LANES);
  }

  // When full, forget the older half.
  KERNEL_CALL void forget() {
    const int kept = count / 2;
    barrier();
    for (int row = 0; row < CHANNELS * Model::OUTPUTS; ++row)
      for (int i = 0; i < kept; i += LANES) {
        const Wide samples = load(of(row) + count - kept + i);
        barrier();
        store(of(row) + i, samples);
      }
    barrier();
    count = kept;
  }

  // Call action(i, inside) for the samples from `begin` to before `end`, a pack at a time.
  template <class Action>
  static KERNEL_INLINE void scan(int begin, int end, Action action) {
    for (int i = begin; i < end; i += LANES) action(i, lane_index() < double(end - i));
  }

  KERNEL_CALL Span span(int output, int begin, int end, Channel channel = VALUE) const {
    const double* y = of(output, channel);
    const double any_sample = y[begin];
    Wide low = any_sample, high = any_sample, sum = 0;
    scan(begin, end, [&](int i, auto inside) {
      const Wide value = select(inside, load(y + i), Wide(any_sample));
      low = smaller(low, value), high = larger(high, value), sum += value - any_sample;
    });
    return {lane_min(low), lane_max(high), any_sample + lane_sum(sum) / (end - begin)};
  }

  // The mean of f(sample, position) between two positions, by the trapezoid rule.
  template <class Function>
  KERNEL_CALL double average(const double* y, double from, double to, Function f) const {
    const auto hat_integral = [](Wide x) {
      const Wide inside = clamp(x, Wide(-1.0), Wide(1.0));
      return inside - 0.5 * inside * magnitude(inside);
    };
    Wide sum = 0;
    scan(int(from), smaller(int(to) + 2, count), [&](int i, auto inside) {
      const Wide position = lane_index() + double(i);
      const Wide weight = hat_integral(to - position) - hat_integral(from - position);
      sum += select(inside, weight * f(load(y + i), position), Wide(0.0));
    });
    return lane_sum(sum) / (to - from);
  }

  // The root mean square of y(t) - y(t - lag) over samples, with y interpolated by cubics.
  KERNEL_INLINE double difference(int output, int begin, int end, double lag, double scale) const {
    const int whole = int(round_up(lag));
    const double s = whole - lag;
    const double a = -s * (s - 1) * (s - 2) / 6, b = (s + 1) * (s - 1) * (s - 2) / 2;
    const double c = -(s + 1) * s * (s - 2) / 2, d = (s + 1) * s * (s - 1) / 6;
    const double* y = of(output);
    Wide sum = 0;
    scan(begin, end, [&](int i, auto inside) {
      const double* past = y + i - whole;
      const Wide earlier = a * load(past - 1) + b * load(past) + c * load(past + 1) + d * load(past + 2);
      sum += select(inside, squared((load(y + i) - earlier) * (1 / scale)), Wide(0.0));
    });
    return square_root(lane_sum(sum) / (end - begin));
  }

  // The root mean square of the third differences: what the samples are too coarse to show.
  KERNEL_INLINE double roughness(int output, int begin, int end, double scale) const {
    const double* y = of(output);
    Wide sum = 0;
    scan(begin, end, [&](int i, auto inside) {
      const Wide third = load(y + i) - 3.0 * load(y + i - 1) + 3.0 * load(y + i - 2) - load(y + i - 3);
      sum += select(inside, squared(third * (1 / scale)), Wide(0.0));
    });
    return square_root(lane_sum(sum) / (end - begin));
  }
};
