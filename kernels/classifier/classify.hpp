// The verdict on a run so far, and the summary of its attractor.
#pragma once
#include "cycles.hpp"

struct Verdict {
  Regime regime = Regime::undecided;
  bool doubtful = false;  // a finer cohort interval may well give another verdict
  Cycle cycle;
  int window = 1;
  Vec<bool, Model::OUTPUTS> vanishing = {};
};

struct Look {
  double samples;   // taken so far, with those that the history has forgotten
  double duration;  // in samples
  int forcing;      // the forcing period in samples, or 0
  bool last;
  bool matured;  // the run is longer than the lives in it, so no delay is still to show
};

constexpr int FEWEST_SAMPLES = 32;

KERNEL_CALL Verdict classify(const History history, const Outputs peak, const Look look) {
  Verdict verdict;
  int window = int(smaller(look.samples / 2, history.count - 4.0)) / 4;
  if (look.forcing > 0) window -= window % look.forcing;
  verdict.window = larger(window, 1);
  if (window < FEWEST_SAMPLES / 8) return verdict;

  const int begin = history.count - 4 * window;
  Vec<Trend, Model::OUTPUTS> trends;
  Vec<bool, Model::OUTPUTS> moving;
  bool extinct = Model::Populations::size > 0, long_gone = true, exploding = false;
  bool at_rest = true, steady = true, stationary = true, lively = false, hopeful = true, wavering = false;
  for (int j = 0; j < Model::OUTPUTS; ++j) {
    Trend& trend = trends[j];
    trend.peak = peak[j];
    for (int k = 0; k < 4; ++k) trend.window[k] = history.span(j, begin + k * window, begin + (k + 1) * window);
    verdict.vanishing[j] = trend.is_vanishing(look.last);
    moving[j] = !verdict.vanishing[j] && !trend.is_settled(look.last);
    if (Model::is_population(j)) {
      extinct &= verdict.vanishing[j];
      long_gone &= trend.window[3].size() <= 1e-20 * peak[j];
      exploding |= trend.is_exploding(look.last);
    }
    if (!moving[j]) continue;
    at_rest = false;
    steady &= trend.is_steady();
    if (Model::is_birth_rate(j)) continue;
    stationary &= trend.is_stationary();
    wavering |= trend.wavers();
    lively |= trend.window[3].range() > 1e-3 * trend.scale();
    hopeful &= trend.window[3].range() > 0.9 * trend.window[2].range() &&
               trend.window[2].range() > 0.9 * trend.window[3].range();
  }

  const auto conclude = [&](Regime regime) { return verdict.regime = regime, verdict; };
  if (extinct) return (look.matured || long_gone) && steady ? conclude(Regime::extinction) : verdict;
  if (!look.matured) return verdict;
  if (exploding) return conclude(Regime::unbounded);
  if (at_rest) return conclude(Regime::equilibrium);
  // Ripples too small to tell from those of the method are no cycle, unless they are forced.
  if (!(lively || look.forcing > 0) || !(hopeful || look.last)) return verdict;

  const Cycle cycle = CycleFinder(history, trends, moving, begin).find(look.forcing, look.duration, look.last);
  verdict.cycle = cycle;
  if (cycle.period > 0) {
    verdict.doubtful = cycle.ambiguous || (look.forcing == 0 && cycle.period < 8);
    return conclude(Regime::cycles);
  }
  if (!look.last || !lively || !stationary) return verdict;
  // A period that fits, but not steadily, may owe its jitter to the cohort interval.
  verdict.doubtful = cycle.unsteady && wavering;
  if (cycle.crossings < 8) return verdict;
  verdict.doubtful = true;
  const bool never_repeats = cycle.best_mismatch > 1 && cycle.best_mismatch > 0.7 * cycle.best_early_mismatch;
  return never_repeats && !cycle.has_locked ? conclude(Regime::irregular) : verdict;
}

struct Summary {
  double mean, low, high, phase;
};

// Mean and extremes of an output: at rest its last value, on a cycle over whole periods, otherwise
// over the later half of the run. The phase, in periods, is that of the first harmonic.
KERNEL_CALL Summary summarise(const History history, const Verdict verdict, int j) {
  const int last = history.count - 1;
  const double* y = history.of(j);
  const bool decided = verdict.regime != Regime::undecided && verdict.regime != Regime::unbounded;
  if (decided && verdict.vanishing[j]) return {0, 0, 0, not_a_number()};
  if ((verdict.regime == Regime::equilibrium && CHANNELS == 1) || last == 0)
    return {y[last], y[last], y[last], not_a_number()};

  const double period = verdict.cycle.period;
  const bool at_rest = verdict.regime == Regime::equilibrium || verdict.regime == Regime::extinction;
  const double length =
      period > 0 ? verdict.cycle.repeats * period : smaller(at_rest ? verdict.window : 4 * verdict.window, last);
  const int begin = int(last - length) + 1;
  const Span span = history.span(j, begin, last + 1);
  Summary summary = {history.average(y, last - length, last, [](Wide v, Wide) { return v; }), span.low, span.high,
                     not_a_number()};
  if constexpr (CHANNELS > 1) {
    summary.mean = history.span(j, begin, last + 1, INTERVAL_MEAN).mean;
    summary.low = history.span(j, begin, last + 1, INTERVAL_LOW).low;
    summary.high = history.span(j, begin, last + 1, INTERVAL_HIGH).high;
  }
  if (period > 0 && span.range() > 1e-9 * span.size()) {
    const double turn = 2 * PI / period, mean = summary.mean;
    const double x = history.average(y, last - period, last,
                                     [&](Wide v, Wide at) { return (v - mean) * cosine(turn * (at - double(last))); });
    const double z = history.average(y, last - period, last,
                                     [&](Wide v, Wide at) { return (v - mean) * sine(turn * (at - double(last))); });
    // The angle of (x, z), by steps that triple its digits.
    const double radius = square_root(squared(x / span.range()) + squared(z / span.range())) * span.range();
    double angle = x >= 0 ? 0 : PI;
    for (int i = 0; i < 5; ++i) angle += (z * cosine(angle) - x * sine(angle)) / radius;
    summary.phase = angle / (2 * PI);
  }
  return summary;
}
