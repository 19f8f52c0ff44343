// Deciding when to look at a run, and when to believe what it shows.
//
// What one look finds is a candidate. It is the verdict once a later look, with further periods of a cycle
// in view, finds the same. Nothing here depends on what is recorded, or on how long the run goes on for that.
// A `hasty` run has only to show the same as another that was held to all this, so its first finding will do.
#pragma once
#include "classify.hpp"
#include "modes.hpp"

constexpr double OVERFLOWING = 1e100;  // its square, which the ledgers hold, still fits a double

class Referee {
  static constexpr int BLOCKS_BETWEEN_LOOKS = 8;  // a sixteenth to an eighth of the run
  static constexpr int BLOCKS_WHEN_CLOSE = 4;     // the same, on the way to rest or while forcing periods are few
  static constexpr int FEW_PERIODS = 32;          // each is a block, so that eight would be much of the run
  static constexpr int FURTHER_PERIODS = 2;       // one to repeat, and one to measure the phases

  const Settings* settings;
  bool may_stop_early, hasty;
  Signals peak = {};
  Verdict candidate;
  double candidate_time = 0;

  KERNEL_INLINE bool upholds_candidate() const {
    bool same = verdict.regime == candidate.regime &&
                magnitude(verdict.period - candidate.period) <= SAME_PERIOD * verdict.period;
    FOR (j, Model::OUTPUTS) same &= verdict.vanishing[j] == candidate.vanishing[j] || Model::species_of(j) < 0;
    return same;
  }

  KERNEL_INLINE int blocks_between_looks() const {
    const int periods = logbook.strobes.count;
    const bool is_close = verdict.early || (BLOCKS_BETWEEN_LOOKS < periods && periods < FEW_PERIODS);
    return is_close ? BLOCKS_WHEN_CLOSE : BLOCKS_BETWEEN_LOOKS;
  }

 public:
  static constexpr int FIRST_SPAN = BLOCKS_BETWEEN_LOOKS * Logbook::FIRST_BLOCK;  // of intervals between looks
  Logbook logbook;
  Modes modes;
  AllLives lives = {};
  Verdict verdict;
  Reason reason = Reason::none;
  bool wants_a_look = false;

  KERNEL_INLINE Referee(const Settings& given, const Run& run, const Stepper& stepper, double* memory)
      : settings(&given),
        may_stop_early(given.stop_early != 0 && stepper.forcing.foreseeable),
        hasty(run.hasty != 0),
        logbook(stepper, given.duration, memory) {}

  KERNEL_INLINE bool has_decided() const { return reason != Reason::none; }
  KERNEL_INLINE void conclude(Regime regime, Reason why) {
    verdict.regime = regime;
    reason = why;
  }

  KERNEL_INLINE bool overflows() const {
    double total = 0;
    FOR (j, Model::OUTPUTS) total += magnitude(logbook.now()[j]);
    return !(total < OVERFLOWING);
  }

  KERNEL_SELDOM void survey_lives(Stepper& stepper) {
    const Inputs inputs = stepper.inputs();
    stepper.community.each([&](auto& population, auto p) {
      using P = decltype(p);
      survey(lives[P::INDEX], population, inputs, stepper.now.moments[P::FIRST_MOMENT], settings->duration);
    });
  }

  // After every step and event.
  KERNEL_INLINE void observe(const Stepper& stepper, const Signals& signals) {
    if (has_decided()) logbook.pass(signals);
    else logbook.observe(stepper, signals);
  }

  // At the end of every interval, until it has decided.
  KERNEL_INLINE void sample(const Stepper& stepper, bool is_last) {
    FOR (j, Model::SIGNALS) peak[j] = larger(peak[j], magnitude(logbook.now()[j]));
    modes.sample(stepper);
    // Where only the last look can decide, the others serve to lay a section for the later half of the run.
    const bool due = logbook.sample(stepper) && logbook.blocks.count % blocks_between_looks() == 0 &&
                     (may_stop_early || 3 * stepper.intervals_done > stepper.intervals);
    const bool ends = is_last || overflows();
    if (ends) logbook.ensure_a_block(stepper);
    wants_a_look = due || ends;
  }

  KERNEL_SELDOM void look(Stepper& stepper) {
    const bool last = stepper.intervals_done >= stepper.intervals;
    bool defined = true, empty = Model::Populations::size > 0;
    FOR (j, Model::SIGNALS) defined &= is_finite(logbook.now()[j]);
    FOR (j, Model::OUTPUTS) empty &= !Model::is_population(j) || logbook.now()[j] == 0;
    if (!defined) return conclude(Regime::failed, Reason::not_finite);

    survey_lives(stepper);
    const Look seen(stepper, logbook, lives, peak, *settings, last, hasty);
    verdict = seen.verdict;
    if (overflows()) return conclude(Regime::unbounded, Reason::overflow);
    if (!upholds_candidate()) {
      candidate = verdict;
      candidate_time = stepper.now.time;
    }
    const bool upheld = stepper.now.time > candidate_time + FURTHER_PERIODS * verdict.period &&
                        (verdict.period == 0 || logbook.harmonics.knows(verdict.period));
    const bool confirmed = verdict.regime != Regime::undecided && !verdict.early && (upheld || hasty);
    if (!last && !(confirmed && may_stop_early)) return;

    if (verdict.regime == Regime::equilibrium) verdict.margin = seen.damping_rate();
    if (stepper.troughs.cut_short) return conclude(Regime::undecided, Reason::underflow);
    if (!empty) return conclude(verdict.regime, last ? Reason::time_limit : Reason::converged);
    FOR (j, Model::OUTPUTS) verdict.vanishing[j] |= logbook.now()[j] == 0;
    conclude(Regime::extinction, Reason::died_out);
  }
};
