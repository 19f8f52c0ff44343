// Finding a period in a ledger of returns or strobes, and deciding whether the oscillation has stopped changing.
//
// A span is known by its features: its length, and each signal's mean and deviation in it. These are
// integrals, so they tell the state at its start without being sensitive to where the steps fell. A cycle
// is a sequence of spans that repeats after a `lag`.
#pragma once
#include "trends.hpp"

struct Cycle {
  int lag = 0;             // the shortest that fits; 0 if none does
  bool converged = false;  // and the spans have stopped drifting
  bool wanders = false;    // they fit from each period to the next, but not from first to last
  int repeats = 0;         // whole periods in the last third of the spans
  double period = 0;
  double drift = 0;      // what the features may still change by
  double split = 0;      // the least misfit of a lag that divides this one
  double proposal = 0;   // a period that fits, if only roughly
  bool jitters = false;  // that fit is neither close nor improving
};

class Sequence {
  static constexpr int FEATURES = 1 + 2 * Model::SIGNALS;
  static constexpr double ROUGH_FIT = 0.03;  // a misfit that suggests a period, though it proves none
  // Of a misfit or a drift, from one third of the spans to the next or to the last.
  static constexpr double UNDIMINISHED = 0.8, FADING = 0.9, IMPROVING = 0.3, COLLAPSED = 0.03;
  static constexpr double GROWING = 1.1, GROWING_AT_LAST = 4;  // at the last look, noise gets the benefit of the doubt
  // In multiples of the noise or the drift: a difference that is real, that is beyond doubt, and that is disorder.
  static constexpr double REAL = 2, CERTAIN = 4, DISORDERLY = 10;
  // The misfit that is put down to the method: at the least, with trains of cohorts, and at most.
  static constexpr double LEAST_NOISE = sizeof(real) == 8 ? 1e-6 : 1e-4, COHORT_NOISE = 1e-3, MOST_NOISE = 3e-3;
  static constexpr double ROUNDING = 1e-3 * LEAST_NOISE;
  static constexpr double MISSED_PEAK = 1e-3;  // the error of a parabola through three steps

  const Ledger& ledger;
  Vec<double, FEATURES> per_scale = {};  // 0 for features that take no part

  KERNEL_INLINE double feature(int back, int f) const {
    const Span& span = ledger[back];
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
        const double change = magnitude(ledger[k].of[j].range() - ledger[k % lag].of[j].range());
        worst = larger(worst, per_scale[2 * j + 1] * change - MISSED_PEAK);
      }
    }
    return worst;
  }

  // Whether three misfits fall geometrically. One that is bound for a level above zero slackens on its way.
  static KERNEL_INLINE bool dies_away(double earliest, double middle, double latest) {
    const double first_fall = logarithm(earliest / middle), second_fall = logarithm(middle / latest);
    // A power law that falls this fast would slacken by a fifth. Whole periods make the thirds uneven, by up to half.
    constexpr double LEAST_FALL = 0.1, UNSLACKENED = 0.9, UNEVEN = 0.5;
    return second_fall > LEAST_FALL && second_fall > UNSLACKENED * first_fall && first_fall > UNEVEN * second_fall;
  }

  // Compare the means of each feature, phase by phase, over three thirds, each of whole periods.
  //
  // Drift that stands out from the scatter and goes on undiminished is a transient, however slow it is.
  // Any other may hide such a drift, so it must stay within `allowed` if it went on for `thirds` more.
  KERNEL_SELDOM void measure_drift(Cycle& cycle, double thirds, double allowed) const {
    const int lag = cycle.lag, repeats = cycle.repeats;
    // A few periods say little about the scatter, and noise can line up in them by chance.
    const double least = larger(LEAST_NOISE, NEGLIGIBLE_SHARE * noise / squared(repeats));
    cycle.converged = true;
    for (int f = 0; f < FEATURES; ++f)
      for (int phase = 0; phase < lag && per_scale[f] > 0; ++phase) {
        const auto at = [&](int period) { return feature(period * lag + phase, f); };
        Vec<double, 3> mean = {};
        double scatter = 0;
        for (int k = 0; k < 3 * repeats; ++k) {
          mean[k / repeats] += at(k) / repeats;
          if (k >= 2 && k <= 2 * repeats) scatter = larger(scatter, magnitude(at(k) - 2 * at(k - 1) + at(k - 2)));
        }
        const double change = magnitude(mean[0] - mean[1]), ratio = (mean[0] - mean[1]) / (mean[1] - mean[2]);
        const bool trend = change > REAL * scatter + least && ratio > 0;
        const double to_come = trend ? change * larger(ratio / (1 - ratio), 1.0) : change;
        cycle.converged &= !(trend && ratio > UNDIMINISHED) && larger(to_come, thirds * change) <= allowed;
        cycle.drift = larger(cycle.drift, to_come);
      }
  }

 public:
  int count;     // of the spans that are looked at
  double noise;  // the misfit that is put down to the method

  // The spans of the last `time`. They are `in_step` if the steps fall alike in each.
  KERNEL_SELDOM Sequence(const Ledger& spans, double time, const SignalSet& moving, bool in_step)
      : ledger(spans), count(spans.within(time)), noise(LEAST_NOISE) {
    if (count < 3) return;
    const int recent = (count + 2) / 3;
    per_scale[0] = recent / ledger.length(0, recent);
    double swing = 0, step_error = 0, shortest = HUGE_VALUE, longest = 0;
    for (int j = 0; j < Model::SIGNALS; ++j) {
      // A birth rate is the roughest signal, and the numbers that it feeds tell the same.
      if (!moving[j] || Model::is_birth_rate(j)) continue;
      const Summary all = ledger.summary(j, 0, recent);
      // Scaled by its present level, the rarest species counts as much as the commonest.
      const double level = all.low < 0 ? all.size() : larger(all.mean, all.deviation());
      per_scale[2 * j + 1] = per_scale[2 * j + 2] = 1 / clamp(all.range(), LEAST_SWING * level, level);
      swing = larger(swing, all.range() / all.size());
      if (all.size() <= OpenSpan::NEAR_THE_FLOOR) count = 0;  // nothing can be seen of it
    }
    for (int k = 0; k < smaller(2 * recent, count); ++k) {
      step_error = larger(step_error, ledger[k].step_error);
      shortest = smaller(shortest, ledger[k].shortest_step);
      longest = larger(longest, ledger[k].longest_step);
    }
    if (!in_step || shortest < longest) noise += step_error / clamp(swing, LEAST_SWING, 1.0);
    // Even where the cohorts fall in step, thinning and lumping keep to no period.
    if (Model::CONTINUOUS_COHORTS) noise += COHORT_NOISE;
    noise = smaller(noise, MOST_NOISE);
  }

  KERNEL_INLINE double length() const { return ledger.length(0, count); }

  // `horizon` is how long a hidden drift is taken to last; 0 at the last look, where there is no more to come.
  KERNEL_SELDOM Cycle find(double horizon, double accuracy) const {
    Cycle cycle;
    for (int lag = 1; (horizon > 0 ? 4 : 3) * lag <= count && cycle.lag == 0; ++lag) {
      const double latest = misfit_in_third(lag, 0, ROUGH_FIT);
      if (!(latest <= ROUGH_FIT)) continue;
      const double middle = misfit_in_third(lag, 1), earliest = misfit_in_third(lag, 2);
      const bool is_long = count >= 6 * lag;  // with one period in each third, jitter is like any transient
      if (cycle.proposal == 0) {
        cycle.proposal = ledger.length(0, lag);
        cycle.jitters = is_long && (latest > IMPROVING * earliest || !dies_away(earliest, middle, latest));
      }
      const bool close = larger(latest, middle) <= noise;
      if (!close && !(horizon == 0 && latest <= NEGLIGIBLE_SHARE * accuracy && dies_away(earliest, middle, latest)))
        continue;
      cycle.lag = lag;
      cycle.repeats = count / (3 * lag);
      cycle.jitters = false;
      cycle.proposal = cycle.period = ledger.length(0, lag * cycle.repeats) / cycle.repeats;
      measure_drift(cycle, horizon / (cycle.period * cycle.repeats), horizon > 0 ? accuracy : accuracy / 2);
      if (!close) cycle.drift = larger(cycle.drift, latest);
      cycle.wanders = wander(lag, 2 * cycle.repeats) > CERTAIN * cycle.drift + REAL * noise;
      cycle.converged &= !cycle.wanders;
      // Chaos can shadow an unstable cycle, but moves away from it.
      const double growth = horizon > 0 ? GROWING : GROWING_AT_LAST;
      cycle.converged &= !(latest > middle && middle > earliest && latest > growth * earliest + ROUNDING);
      // If the spans may yet drift by what sets them apart, a shorter period may be the true one.
      cycle.split = HUGE_VALUE;
      for (int part = 1; 2 * part <= lag; ++part) {
        if (lag % part != 0) continue;
        const double apart = misfit_in_third(part, 0);
        cycle.split = smaller(cycle.split, apart);
        cycle.converged &=
            apart > larger(CERTAIN * cycle.drift, REAL * noise) && apart > UNDIMINISHED * misfit_in_third(part, 2);
      }
      cycle.jitters = cycle.split <= CERTAIN * noise || (!cycle.converged && cycle.drift <= REAL * noise && is_long);
    }
    return cycle;
  }

  // The least misfit of any short lag, if the spans neither repeat nor are coming to; otherwise 0.
  KERNEL_SELDOM double disorder() const {
    constexpr int FEWEST_SPANS = 12, LONGEST_SHORT_LAG = 16;  // given a long enough lag, two tones nearly repeat
    if (count < FEWEST_SPANS) return 0;
    double least = HUGE_VALUE;
    for (int lag = 1; lag + 3 <= count; ++lag) {
      const int pairs = count - lag, recent = smaller(larger(lag, count / 8), pairs);
      if (lag > LONGEST_SHORT_LAG || 3 * lag > count) {
        if (misfit(lag, 0, recent, noise) <= noise) return 0;
        continue;
      }
      const double now = misfit(lag, 0, larger(recent, 3)), ever = misfit(lag, 0, pairs);
      const double latest = misfit_in_third(lag, 0), middle = misfit_in_third(lag, 1),
                   earliest = misfit_in_third(lag, 2);
      const bool fading = latest < FADING * middle && middle < FADING * earliest && ever < DISORDERLY * ROUGH_FIT;
      if (!(now > DISORDERLY * noise) || now < COLLAPSED * ever || fading) return 0;
      least = smaller(least, ever);
    }
    return least;
  }
};
