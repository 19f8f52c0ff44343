// Deciding when to look at a run, and when to stop it.
#pragma once
#include "../simulation/stepper.hpp"
#include "classify.hpp"

constexpr double OVERFLOWING = 1e100, UNDERFLOWING = 1e-250;

class Referee {
  const Settings& settings;
  double intervals, next_look;
  int forcing;
  double last_look = 0;
  Variables last_sample = {}, way_sampled = {};
  Outputs peak = {};
  bool faded = false;  // extinction was certain before the numbers underflowed

  // Delays are as long as lives. Before the oldest have had their turn, calm proves nothing.
  KERNEL_INLINE bool has_matured(Stepper& stepper) const {
    double oldest = 0;
    stepper.community.each([&](auto& population, auto p) {
      using P = decltype(p);
      const double size = stepper.now.moments[P::FIRST_MOMENT];
      if (P::HAS_DELAYS && size > 1e-20 * peak[P::OUTPUT]) oldest = larger(oldest, population.oldest(1e-6 * size));
    });
    return stepper.now.time >= 1.25 * oldest;
  }

  // Whether, since the last look, a variable has swung to and fro between the samples. They would
  // then show a slow cycle or a steady state that is not there.
  KERNEL_INLINE bool is_aliased(Stepper& stepper) {
    bool aliased = false;
    FOR (i, Model::VARIABLES) {
      const double way = stepper.way_travelled[i];
      aliased |=
          way > 1.5 * way_sampled[i] && way > 2e-3 * magnitude(last_sample[i]) * (stepper.intervals_done - last_look);
    }
    stepper.way_travelled = way_sampled = {}, last_look = stepper.intervals_done;
    return aliased && Model::EVENTS == 0;
  }

 public:
  Verdict verdict;
  Reason reason = Reason::none;

  KERNEL_INLINE Referee(const Settings& given, const Stepper& stepper, double least_time) : settings(given) {
    intervals = larger(round_up(settings.duration / stepper.interval - 1e-9), 1.0);
    forcing = int(smaller(Model::forcing_period(stepper.constants) / stepper.interval + 0.5, 1e9));
    const bool early = settings.stop_early != 0 && !Model::APERIODIC;
    next_look = early ? smaller(larger(128.0, round_up(least_time / stepper.interval)), intervals) : intervals;
  }

  KERNEL_INLINE double total_intervals() const { return intervals; }

  // Whether the run is over, given its newest sample.
  KERNEL_INLINE bool ends(Stepper& stepper, const History& history, const Outputs& outputs) {
    double total = 0;
    FOR (j, Model::OUTPUTS) {
      peak[j] = larger(peak[j], magnitude(outputs[j]));
      total += magnitude(outputs[j]);
    }
    const bool extreme = !(total < OVERFLOWING);
    FOR (i, Model::VARIABLES) way_sampled[i] += magnitude(stepper.now.variables[i] - last_sample[i]);
    last_sample = stepper.now.variables;
    bool faint = Model::Populations::size > 0;
    FOR (j, Model::OUTPUTS)
      if (Model::is_population(j)) faint &= outputs[j] < UNDERFLOWING;
    return (extreme || faint || stepper.intervals_done >= next_look) && look(stepper, history, outputs, extreme, faint);
  }

  KERNEL_INLINE bool conclude(Regime regime, Reason why) {
    verdict.regime = regime, reason = why;
    return true;
  }

 private:
  KERNEL_SELDOM bool look(Stepper& stepper, const History& history, const Outputs outputs, bool extreme, bool faint) {
    bool defined = true, empty = faint;
    FOR (j, Model::OUTPUTS) defined &= is_finite(outputs[j]), empty &= !Model::is_population(j) || outputs[j] == 0;
    if (!defined) return conclude(Regime::failed, Reason::not_finite);
    if (extreme) return conclude(Regime::unbounded, Reason::overflow);
    const bool underflowing = faint && !empty && !faded;
    if (!underflowing && stepper.intervals_done < next_look) return false;

    const bool last = stepper.intervals_done >= intervals;
    barrier();
    verdict = classify(history, peak, {stepper.intervals_done + 1, intervals, forcing, last, has_matured(stepper)});
    if (is_aliased(stepper) && verdict.regime != Regime::extinction)
      verdict.regime = Regime::undecided, verdict.doubtful = true;
    if (underflowing && !last) {
      // From here the numbers round to zero, and a recovery could not be seen.
      if (verdict.regime != Regime::extinction) return conclude(Regime::undecided, Reason::underflow);
      faded = true;
      if (stepper.intervals_done < next_look) return false;
    }
    if (empty && !faded && (last || verdict.regime == Regime::extinction)) {
      // Everyone can die at once only by a threshold, and a long step may have overshot it.
      FOR (j, Model::OUTPUTS) verdict.doubtful |= Model::is_birth_rate(j) && peak[j] > 0;
      FOR (j, Model::OUTPUTS) verdict.vanishing[j] |= outputs[j] == 0;
      return conclude(Regime::extinction, Reason::died_out);
    }
    if (last) return conclude(faded ? Regime::extinction : verdict.regime, Reason::time_limit);
    if (verdict.regime != Regime::undecided) return conclude(verdict.regime, Reason::converged);
    next_look = smaller(stepper.intervals_done + larger(32.0, round_down(stepper.intervals_done / 10)), intervals);
    return false;
  }
};
