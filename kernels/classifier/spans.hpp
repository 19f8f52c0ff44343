// The past of a run, as summaries of consecutive spans of time.
#pragma once
#include "../support/signals.hpp"

// What one signal did in a span.
struct Summary {
  double mean, mean_square;
  double low, high;                  // over every step and event
  double sampled_low, sampled_high;  // over the ends of intervals, which show none of the ripple within one
  double depth;                      // below the floor, at the end of the span; see troughs.hpp

  KERNEL_INLINE double deviation() const { return square_root(larger(mean_square - mean * mean, 0.0)); }
  KERNEL_INLINE double range() const { return high - low; }
  KERNEL_INLINE double sampled_range() const { return sampled_high - sampled_low; }
  KERNEL_INLINE double size() const { return larger(magnitude(low), magnitude(high)); }

  // Take in another span. The means are weighted by `own` and by `weight`.
  KERNEL_INLINE void join(double own, const Summary& other, double weight) {
    mean = own * mean + weight * other.mean;
    mean_square = own * mean_square + weight * other.mean_square;
    low = smaller(low, other.low);
    high = larger(high, other.high);
    sampled_low = smaller(sampled_low, other.sampled_low);
    sampled_high = larger(sampled_high, other.sampled_high);
    depth = smaller(depth, other.depth);
  }
};

struct Span {
  double length;
  double step_error;                   // the largest relative error of a step
  double shortest_step, longest_step;  // that the step control allowed
  Pulses pulses;
  Vec<Summary, Model::SIGNALS> of;
};

// The latest spans, in work space. Index 0 is the newest.
class SpanRing {
  Span* spans;
  int newest = -1;

 public:
  static constexpr int CAPACITY = 256;  // a power of two, as indices wrap by a mask
  int count = 0;

  KERNEL_INLINE explicit SpanRing(Span* memory) : spans(memory) {}

  KERNEL_INLINE const Span& operator[](int back) const { return spans[(newest - back) & (CAPACITY - 1)]; }

  KERNEL_INLINE void clear() {
    newest = -1;
    count = 0;
  }

  // The place of a new span, which the caller fills.
  KERNEL_INLINE Span& append() {
    newest = (newest + 1) & (CAPACITY - 1);
    count = smaller(count + 1, CAPACITY);
    return spans[newest];
  }

  // One signal over `number` spans, from the index `back` into the past.
  KERNEL_CALL Summary summary(int signal, int back, int number) const {
    Summary whole = (*this)[back].of[signal];
    const double per_length = 1 / length(back, number);
    whole.mean = whole.mean_square = 0;
    for (int k = back; k < back + number; ++k) whole.join(1, (*this)[k].of[signal], (*this)[k].length * per_length);
    return whole;
  }

  KERNEL_INLINE double length(int back, int number) const {
    double total = 0;
    for (int k = back; k < back + number; ++k) total += (*this)[k].length;
    return total;
  }

  // The mean rate at which events brought offspring to a population in the newest spans.
  KERNEL_INLINE double pulsed_births(int population, int number) const {
    double total = 0;
    for (int k = 0; k < number; ++k) total += (*this)[k].pulses[population];
    return total / length(0, number);
  }

  // How many of the newest spans fit into a time.
  KERNEL_INLINE int within(double time) const {
    int number = 0;
    while (number < count && (time -= (*this)[number].length) >= 0) ++number;
    return number;
  }

  // Join the spans in pairs. The ring must not have wrapped round.
  KERNEL_SELDOM void halve() {
    const int pairs = count / 2;
    clear();
    for (int k = 0; k < pairs; ++k) {
      Span both = spans[2 * k];
      for (int j = 0; j < Model::SIGNALS; ++j) both.of[j].join(0.5, spans[2 * k + 1].of[j], 0.5);
      both.length *= 2;
      FOR (p, Pulses::size) both.pulses[p] += spans[2 * k + 1].pulses[p];
      both.step_error = larger(both.step_error, spans[2 * k + 1].step_error);
      both.longest_step = larger(both.longest_step, spans[2 * k + 1].longest_step);
      append() = both;
    }
  }
};
