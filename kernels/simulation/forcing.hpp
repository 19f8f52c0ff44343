// How a run depends on time: from when it does so periodically, and with what period.
//
// What would happen only after the duration is no part of the run.
#pragma once
#include "../support/range.hpp"
#include "../support/signals.hpp"

struct Forcing : Periodicity {
  KERNEL_SELDOM Forcing(const Constants& c, double duration) {
    Vec<double, Model::WAVES + Model::EVENTS> periods = {};
    FOR (k, Model::WAVES) periods[k] = Model::wave_periods(c)[k];
    FOR (k, Model::EVENTS) {
      const double first = Model::event_firsts(c)[k], every = Model::event_periods(c)[k];
      if (!(first <= duration)) continue;
      const bool recurs = every < duration;
      periods[Model::WAVES + k] = recurs ? every : 0;
      last_change = larger(last_change, recurs ? first - every : first);
    }
    FOR (k, Model::LONE_SWITCHES)
      if (Model::lone_switch_times(c)[k] < duration) last_change = larger(last_change, Model::lone_switch_times(c)[k]);
    FOR (k, periods.size) longest_period = larger(longest_period, periods[k]);

    period = larger(Model::stated_period(c), 0.0);
    if (period == 0) period = common_multiple(periods, duration);
    if (period > 0 && Model::stated_period(c) == 0 && Model::WAVES > 0 && repeats_after_half(c, periods)) period /= 2;
    const bool fits = period > 0 && (divide(periods, period, 0) || divide(periods, 2 * period, 0));
    const double drift_end = Model::DRIFTS ? end_of_all_change(c, duration) : 0;
    if (drift_end < duration) last_change = larger(last_change, drift_end);
    foreseeable = drift_end < duration && (fits || longest_period == 0);
    if (fits) longest_period = period;
  }

 private:
  // From when no term in time changes any more, as after a ramp. The duration if they do so to the end.
  static KERNEL_INLINE double end_of_all_change(const Constants& c, double duration) {
    constexpr int HALVINGS = 20;
    double changing = 0, still = duration;
    for (int halving = 0; halving < HALVINGS; ++halving) {
      const Range rest = {(changing + still) / 2, duration};
      const auto terms = Model::time_terms(c, rest, rest);
      bool changes = false;
      FOR (k, Model::FELT_TERMS) changes |= terms[k].width() != 0;
      (changes ? changing : still) = rest.low;
    }
    return still;
  }

  template <int N>
  static KERNEL_INLINE bool divide(const Vec<double, N>& periods, double multiple, int first) {
    bool all = true;
    for (int k = first; k < N; ++k)
      if (periods[k] > 0) all &= magnitude(multiple / periods[k] - round_down(multiple / periods[k] + 0.5)) <= 1e-6;
    return all;
  }

  template <int N>
  KERNEL_INLINE double common_multiple(const Vec<double, N>& periods, double duration) const {
    constexpr int MOST_MULTIPLE = 64;
    for (int multiple = 1; multiple <= MOST_MULTIPLE; ++multiple) {
      if (multiple > 1 && FEWEST_PERIODS * multiple * longest_period > duration) break;
      if (divide(periods, multiple * longest_period, 0)) return multiple * longest_period;
    }
    return 0;
  }

  // A squared sine has half the period of the sine. Terms that look constant may hide a pulse, and prove nothing.
  template <int N>
  KERNEL_INLINE bool repeats_after_half(const Constants& c, const Vec<double, N>& periods) const {
    constexpr int PROBES = 12;
    constexpr double GOLDEN = 0.6180339887498949;
    const auto terms = [&](double phase) {
      const double time = last_change + period * (1 + phase);
      return Model::time_terms(c, time, time);
    };
    auto bounds = terms(0);
    Vec<double, Model::TIME_TERMS> change = {};
    for (int probe = 1; probe <= PROBES; ++probe) {
      const auto now = terms(probe * GOLDEN), later = terms(probe * GOLDEN + 0.5);
      FOR (k, Model::TIME_TERMS) {
        bounds[k] = hull(bounds[k], now[k]);
        change[k] = maximum(change[k], magnitude(later[k].low - now[k].low));
      }
    }
    bool repeats = !Model::DRIFTS && divide(periods, period / 2, Model::WAVES), varies = false;
    FOR (k, Model::TIME_TERMS) {
      repeats &= change[k] <= 1e-9 * bounds[k].width();
      varies |= bounds[k].width() > 0;
    }
    return repeats && varies;
  }
};
