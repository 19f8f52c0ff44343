// Finding a period in a ring of returns or strobes, and deciding whether the oscillation has stopped changing.
//
// A span is known by its features: its length, and each signal's mean and deviation in it. These are
// integrals, so they tell the state at its start without being sensitive to where the steps fell. A cycle
// is a sequence of spans that repeats after a `lag`.
#pragma once
#include "convergence.hpp"
#include "spans.hpp"

struct Cycle {
  int lag = 0;                // the shortest that fits; 0 if none does
  bool converged = false;     // and the spans have stopped drifting
  bool is_transient = false;  // they come to fit ever better, or drift beyond their scatter
  bool wanders = false;       // they fit from each period to the next, but not from first to last
  int repeats = 0;            // whole periods in the last third of the spans
  double period = 0;          // without a lag, the best guess
  double left = 0;            // what the features may still change by
  double hidden = 0;          // likewise, if their latest change went on undiminished
  double split = HUGE_VALUE;  // the least misfit of a lag that divides this one
};

class Sequence {
  static constexpr int FEATURES = 1 + 2 * Model::SIGNALS;
  static constexpr double ROUGH_FIT = 0.03;    // a misfit that suggests a period, though it proves none
  static constexpr double UNDIMINISHED = 0.8;  // a ratio from one third of the spans to the next: no end is in sight
  static constexpr double DISORDERLY = 10;     // in multiples of the noise: a misfit that the method cannot have made
  // The misfit that is put down to the method: at the least, and at most in multiples of the cohorts' noise.
  static constexpr double LEAST_NOISE = sizeof(real) == 8 ? 1e-6 : 1e-4, MOST_NOISE = 3;

  const SpanRing& ring;
  const Limits& limits;
  Vec<double, FEATURES> per_scale = {};  // 0 for features that take no part

  KERNEL_INLINE double feature(int back, int f) const {
    const Span& span = ring[back];
    return per_scale[f] * (f == 0 ? span.length : f % 2 == 1 ? span.of[f / 2].mean : span.of[f / 2 - 1].deviation());
  }

  // The largest difference of `number` spans, from `back` on, to those a lag earlier. It stops once above `enough`.
  KERNEL_CALL double misfit(int lag, int back, int number, double enough = HUGE_VALUE) const {
    double worst = 0;
    for (int k = back; k < back + number && worst <= enough; ++k)
      FOR (f, FEATURES) worst = maximum(worst, magnitude(feature(k, f) - feature(k + lag, f)));
    return worst;
  }

  // The same over the first, second or third third of the pairs, counting from the newest.
  KERNEL_INLINE double misfit_in_third(int lag, int third, double enough = HUGE_VALUE) const {
    const int pairs = count - lag, number = smaller(larger(pairs / 3, lag), pairs);
    return misfit(lag, (pairs - number) * third / 2, number, enough);
  }

  // How far the spans of so many periods stray from the latest. A slow beat hides from one period to the next, and a
  // fast ripple in the means. Only under a forcing are the extremes found well enough to show that.
  KERNEL_SELDOM double wander(int lag, int periods) const {
    double worst = 0;
    for (int k = lag; k < lag * periods; ++k) {
      FOR (f, FEATURES) worst = larger(worst, magnitude(feature(k, f) - feature(k % lag, f)));
      for (int j = 0; Model::WAVES > 0 && j < Model::SIGNALS; ++j) {
        const double change = magnitude(ring[k].of[j].range() - ring[k % lag].of[j].range());
        worst = larger(worst, per_scale[2 * j + 1] * change - LEAST_SWING);
      }
    }
    return worst;
  }

  // Compare the means of each feature, phase by phase, over three thirds, each of whole periods.
  //
  // A change that stands out from the scatter is a transient, which must contract. What the scatter may hide is taken
  // to go on for as long again as the run has lasted, which is six thirds.
  KERNEL_SELDOM void measure_drift(Cycle& cycle) const {
    const int lag = cycle.lag, repeats = cycle.repeats;
    const double thirds = limits.horizon / (cycle.period * repeats);
    // A few periods say little about the scatter, and noise can line up in them by chance.
    const double least = larger(LEAST_NOISE, (repeats > 1 ? STOPPING_SHARE : 1) * noise / squared(repeats));
    for (int f = 0; f < FEATURES; ++f)
      for (int phase = 0; phase < lag && per_scale[f] > 0; ++phase) {
        const auto at = [&](int period) { return feature(period * lag + phase, f); };
        Vec<double, 3> mean = {};
        double scatter = 0;
        for (int k = 0; k < 3 * repeats; ++k) {
          mean[k / repeats] += at(k) / repeats;
          // Third differences, as a slow transient that turns round has second ones.
          if (k >= 3 && k <= 2 * repeats + 1)
            scatter = larger(scatter, magnitude(at(k) - 3 * at(k - 1) + 3 * at(k - 2) - at(k - 3)) / 2);
        }
        const double change = magnitude(mean[0] - mean[1]);
        const Convergence convergence(mean[1] - mean[2], mean[0] - mean[1]);
        const bool is_trend = change > REAL * scatter + least && convergence.ratio > 0;
        cycle.is_transient |= is_trend;
        cycle.left = larger(cycle.left, is_trend ? convergence.left_after(change) : change);
        const bool is_scatter = larger(change, magnitude(mean[1] - mean[2])) <= REAL * scatter;
        cycle.hidden = larger(cycle.hidden, change * (is_scatter ? smaller(thirds, 6.0) : thirds));
        cycle.converged &= !(is_trend && convergence.ratio > UNDIMINISHED) && cycle.hidden <= limits.accuracy;
      }
  }

 public:
  static constexpr double REAL = 2;  // a difference is real once it is so many times the noise
  int count;                         // of the spans that are looked at
  double noise;                      // the misfit that is put down to the method

  // The spans of the last `time`. They are `in_step` if the steps fall alike in each.
  KERNEL_SELDOM Sequence(const SpanRing& spans, double time, const SignalSet& moving, bool in_step, const Limits& given)
      : ring(spans), limits(given), count(spans.within(time)), noise(LEAST_NOISE) {
    if (count < 3) return;
    const int recent = (count + 2) / 3;
    per_scale[0] = recent / ring.length(0, recent);
    double swing = 0, step_error = 0, shortest = HUGE_VALUE, longest = 0;
    for (int j = 0; j < Model::SIGNALS; ++j) {
      // A birth rate is the roughest signal, and the numbers that it feeds tell the same.
      if (!moving[j] || Model::is_birth_rate(j)) continue;
      const Summary all = ring.summary(j, 0, recent);
      // Scaled by its present level, the rarest species counts as much as the commonest.
      const double level = all.low < 0 ? all.size() : larger(all.mean, all.deviation());
      per_scale[2 * j + 1] = per_scale[2 * j + 2] = 1 / clamp(all.range(), LEAST_SWING * level, level);
      swing = larger(swing, all.range() / all.size());
      if (all.size() <= NEAR_THE_FLOOR) count = 0;  // nothing can be seen of it
    }
    for (int k = 0; k < smaller(2 * recent, count); ++k) {
      step_error = larger(step_error, ring[k].step_error);
      shortest = smaller(shortest, ring[k].shortest_step);
      longest = larger(longest, ring[k].longest_step);
    }
    if (!in_step || shortest < longest) noise += step_error / clamp(swing, LEAST_SWING, 1.0);
    // Even where the cohorts fall in step, thinning and lumping keep to no period.
    if (Model::CONTINUOUS_COHORTS) noise += limits.cohort_noise;
    noise = smaller(noise, MOST_NOISE * limits.cohort_noise);
  }

  KERNEL_INLINE double length() const { return ring.length(0, count); }

  KERNEL_SELDOM Cycle find() const {
    Cycle cycle;
    const bool watches = limits.horizon > 0;
    for (int lag = 1; (watches ? 4 : 3) * lag <= count && cycle.lag == 0; ++lag) {
      const double latest = misfit_in_third(lag, 0, ROUGH_FIT);
      if (!(latest <= ROUGH_FIT)) continue;
      const double middle = misfit_in_third(lag, 1), earliest = misfit_in_third(lag, 2);
      const Convergence misfits(earliest, middle, latest);
      if (cycle.period == 0) {
        cycle.period = ring.length(0, lag);
        cycle.is_transient = misfits.ratio < UNDIMINISHED;
      }
      // Chaos can come near an unstable cycle, so a run that watches waits until the misfit is down to the noise.
      const bool is_close = larger(latest, middle) <= noise;
      if (!is_close && (watches || misfits.ratio > UNDIMINISHED || misfits.left_after(latest) > limits.left)) continue;
      cycle.lag = lag;
      cycle.repeats = count / (3 * lag);
      cycle.period = ring.length(0, lag * cycle.repeats) / cycle.repeats;
      cycle.left = is_close ? 0 : latest;
      // And it moves away again, so the misfit must not be growing, unless it is too late to see more.
      const bool grows = latest > middle && middle > earliest && UNDIMINISHED * latest > earliest + ROUNDING_ERROR;
      cycle.converged = !grows || (limits.is_last && latest < DISORDERLY * earliest);
      measure_drift(cycle);
      cycle.wanders = wander(lag, 2 * cycle.repeats) > REAL * (REAL * cycle.left + noise);
      // At the end, half of the accuracy may go to what is left.
      cycle.converged &=
          !cycle.wanders && cycle.left <= (limits.is_last ? limits.accuracy / 2 : limits.left + noise / 2);
      // If the spans may yet drift by what sets them apart, a shorter period may be the true one.
      for (int part = 1; 2 * part <= lag; ++part) {
        if (lag % part != 0) continue;
        const double apart = misfit_in_third(part, 0);
        cycle.split = smaller(cycle.split, apart);
        cycle.converged &= apart > REAL * larger(larger(REAL * cycle.left, cycle.hidden), noise) &&
                           apart > UNDIMINISHED * misfit_in_third(part, 2);
      }
    }
    return cycle;
  }

  // The least misfit of any short lag, if the spans neither repeat nor are coming to; otherwise 0.
  KERNEL_SELDOM double disorder() const {
    constexpr int FEWEST_SPANS = 12;       // four in each third
    constexpr int LONGEST_SHORT_LAG = 16;  // given a long enough lag, two tones nearly repeat
    if (count < FEWEST_SPANS) return 0;
    double least = HUGE_VALUE;
    for (int lag = 1; lag + 3 <= count; ++lag) {
      const int pairs = count - lag, recent = smaller(larger(lag, count / 8), pairs);
      if (lag > LONGEST_SHORT_LAG || 3 * lag > count) {
        if (misfit(lag, 0, recent, ROUGH_FIT) <= larger(noise, LEAST_SWING)) return 0;
        continue;
      }
      const double now = misfit(lag, 0, larger(recent, 3)), ever = misfit(lag, 0, pairs);
      const Convergence misfits(misfit_in_third(lag, 2), misfit_in_third(lag, 1), misfit_in_third(lag, 0));
      const bool fades = squared(misfits.ratio) < UNDIMINISHED && ever < DISORDERLY * ROUGH_FIT;
      if (!(now > DISORDERLY * noise) || now < ROUGH_FIT * ever || fades) return 0;
      least = smaller(least, ever);
    }
    return least;
  }
};
