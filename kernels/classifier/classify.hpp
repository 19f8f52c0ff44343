// One look at a run: what it seems to be doing. The referee decides whether to believe that.
#pragma once
#include "absence.hpp"
#include "cycles.hpp"
#include "survey.hpp"

using AllLives = Vec<Lives, Model::Populations::size>;

struct Verdict {
  Regime regime = Regime::undecided;
  bool doubtful = false;  // a finer resolution may well give another verdict
  bool early = false;     // it is on its way to rest, but too far from it to stop
  double period = 0;
  double drift = 0;                // the relative change that the numbers may still undergo
  double margin = not_a_number();  // a positive quantity that would be 0 at the edge of this regime
  SignalSet vanishing = {}, settled = {};
  Signals growth_rate = {}, scale = {};
  const Ledger* ledger = nullptr;  // the newest `spans` of this summarise the attractor
  int spans = 0;
};

class Look {
  // The ranges that will do for rest: at the last look, and in haste or for a candidate.
  static constexpr double NEAR_REST = 1e-3, HASTY_REST = 3e-4;
  static constexpr double CHATTER = 8, MOST_CHATTER = 3e-3;  // in errors of a step, which are underestimated at a jump
  static constexpr double MOST_DRIFT = 0.01;  // of a cycle, however loose the accuracy: more could be another regime
  // A section serves within so many deviations of the mean, where a sine still crosses it steeply. A signal must
  // fall by a share of the way to its trough before it can cross again.
  static constexpr double CENTRAL = 0.7, REARMING = 0.25;
  static constexpr int FEWEST_RETURNS = 4;      // from which to tell a mean, or to find a period
  static constexpr double WHOLE_PART = 0.75;    // a period below this share of a multiple is at most half of it
  static constexpr double LOCKED = 1e-4;        // a period so close to a multiple of the forcing's is that multiple
  static constexpr double SLACK = 1e-4;         // for rounding, where spans should fill a time exactly
  static constexpr double CLEAR_MISFIT = 0.05;  // beyond this, a misfit says more about the section than the orbit

  Stepper& stepper;
  Logbook& logbook;
  const AllLives& lives;
  const double duration, accuracy;
  const bool last, hasty;
  const double window;  // its length
  Trends trends;
  SignalSet moving = {};

  // Whether a population's numbers have fallen from each block to the next, through all four windows.
  KERNEL_INLINE bool never_rose(int signal) const {
    bool falling = true;
    for (int k = 1; k < logbook.blocks.count / 2; ++k)
      falling &= logbook.blocks[k - 1].of[signal].high <= logbook.blocks[k].of[signal].high;
    return falling;
  }

  // Whether the windows are long enough to show what the lives of each population have in store.
  KERNEL_INLINE bool has_seen_whole_lives() const {
    constexpr double LONG_GONE = 46;  // a fall by 1e20
    bool seen = true;
    stepper.community.each([&](auto&, auto p) {
      using P = decltype(p);
      const Lives& own = lives[P::INDEX];
      const Trend& trend = trends[P::OUTPUT];
      if (!P::HAS_DELAYS || (trend.fall > LONG_GONE && !own.waiting && own.latest_breeding <= 2 * window)) return;
      // The last window must lie beyond the first life.
      const double longest = larger(own.oldest, own.latest_breeding);
      seen &= stepper.now.time >= FIRST_LIVES * longest && (last || 4 * window >= own.latest_breeding);
      // Between two generations, even a population that grows declines.
      if (verdict.vanishing[P::OUTPUT]) seen &= 2 * window >= longest || never_rose(P::OUTPUT);
    });
    return seen;
  }

  // Cut through the signal that is most like a sine, at its mean, unless the present section serves.
  KERNEL_INLINE void keep_section() {
    const int width = logbook.blocks.count / 8, present = logbook.section.signal;
    if (present >= 0 && moving[present] && stepper.now.time - logbook.last_crossing < 2 * window) {
      const Summary recent = logbook.blocks.summary(present, 0, 2 * width);
      const bool central = magnitude(logbook.section.level - recent.mean) < CENTRAL * recent.deviation();
      if (central || logbook.returns.within(2 * window) < FEWEST_RETURNS) return;
    }
    Section section;
    double best = 0;
    for (int j = 0; j < Model::OUTPUTS; ++j) {
      if (!moving[j] || Model::is_birth_rate(j)) continue;
      const Summary recent = logbook.blocks.summary(j, 0, 2 * width);
      // A swing that is little more than ripple makes a poor section.
      const double fullness = recent.deviation() / larger(recent.range(), 10 * LEAST_SWING * recent.size());
      if (fullness > best) {
        best = fullness;
        section = {j, recent.mean, recent.mean - REARMING * (recent.mean - recent.low)};
      }
    }
    logbook.choose(section);
  }

  KERNEL_INLINE Regime accept(const Cycle& cycle, const Ledger& ledger, double period) {
    verdict.period = period;
    verdict.drift = cycle.drift;
    verdict.doubtful = cycle.jitters;
    verdict.ledger = &ledger;
    verdict.spans = cycle.lag * cycle.repeats;
    verdict.margin = squared(smaller(cycle.split, CLEAR_MISFIT));
    return Regime::cycles;
  }

  // Returns find any period. Strobes find the multiples of the forcing period, however many peaks those hold.
  KERNEL_SELDOM Regime oscillation(bool steady, bool stationary, bool lively) {
    const Forcing& forcing = stepper.forcing;
    const double horizon = last ? 0 : hasty ? window : duration, certainty = smaller(accuracy, MOST_DRIFT);
    const Sequence returns(logbook.returns, 4 * window, moving, false);
    const Sequence strobes(logbook.strobes, (4 + SLACK) * window, moving, true);
    const Cycle free = returns.find(horizon, certainty);
    Cycle forced = strobes.find(horizon, certainty);
    forced.period = forced.lag * forcing.period;  // without the rounding of a sum of steps
    const bool shorter = free.lag > 0 && free.period < WHOLE_PART * forced.period && !free.wanders;
    const double proposal = forced.lag > 0 && !shorter ? forced.period : free.proposal;
    if (proposal + forced.proposal > 0)
      logbook.harmonics.propose(proposal > 0 ? proposal : forced.proposal, logbook.now());

    // The returns must have had their chance to show that a half of the forced period, or less, is the true one.
    const bool watched = returns.count == Ledger::CAPACITY || returns.length() > FEWEST_RETURNS * forced.period / 2 ||
                         logbook.returns.count == 0 || last;
    if (forced.converged && watched && !shorter) return accept(forced, logbook.strobes, forced.period);
    // Too few returns may fit into the ledger to span the forcing period. The envelope must then vouch for the rest.
    if (free.converged && (lively || forced.converged) && (steady || returns.length() >= 2 * forcing.longest_period)) {
      const double turns = free.period / forcing.period;
      const bool locked =
          forcing.period > 0 && magnitude(turns - round_down(turns + 0.5)) < (LOCKED + free.drift) * turns;
      if (forced.converged && shorter)
        return accept(free, logbook.returns, forced.period / round_down(forced.period / free.period + 0.5));
      if (lively && !locked) return accept(free, logbook.returns, free.period);
      if (lively && forced.lag == 0) return accept(free, logbook.returns, forcing.period * round_down(turns + 0.5));
    }
    if (!last || !lively || !stationary) return Regime::undecided;

    verdict.doubtful = free.jitters || forced.jitters;
    const double disorder = strobes.count > returns.count ? strobes.disorder() : returns.disorder();
    if (free.lag > 0 || forced.lag > 0 || disorder == 0) return Regime::undecided;
    verdict.margin = smaller(disorder, CLEAR_MISFIT);
    verdict.doubtful |= Model::CONTINUOUS_COHORTS;
    return Regime::irregular;
  }

  KERNEL_SELDOM Regime classify(const Signals& peak) {
    const bool forced = stepper.forcing.longest_period > 0 || !stepper.forcing.foreseeable;
    const double near_rest = smaller(NEAR_REST, NEGLIGIBLE_SHARE * accuracy);
    const double rest = last ? near_rest : smaller(HASTY_REST, near_rest);
    // A variable that slides along a threshold of its own rate jitters by the error of the steps, however long it runs.
    double chatter = 0;
    for (int k = 0; last && k < logbook.blocks.count / 8; ++k)
      chatter = larger(chatter, smaller(CHATTER * logbook.blocks[k].step_error, MOST_CHATTER));
    double fitful = 0;
    stepper.community.each(
        [&](auto& population, auto) { fitful = larger(fitful, smaller(population.disturbance / AT_REST, 1.0)); });
    bool extinct = Model::Populations::size > 0, exploding = false, any_vanishing = false;
    bool at_rest = true, steady = true, stationary = true, lively = false, level = true;
    for (int j = 0; j < Model::SIGNALS; ++j) {
      const Trend& trend = trends[j] = Trend(logbook.blocks, j, peak[j]);
      verdict.growth_rate[j] = (trend.change[1] + trend.change[2]) / (2 * window);
      verdict.scale[j] = trend.scale;
      verdict.vanishing[j] = trend.is_vanishing(last || hasty);
      // The ends of the intervals fall in step with a forcing, and may miss all that it does.
      const double swing = trend.window[3].range() / trend.scale;
      // A birth rate follows from the state. It swings more widely, and is rough where the fecundity is steep.
      const double noise = larger(Model::is_birth_rate(j) ? LEAST_SWING : AT_REST, chatter);
      verdict.settled[j] = trend.is_settled(Model::is_birth_rate(j) ? near_rest : rest, noise, fitful) &&
                           !(forced && swing > 2 * LEAST_SWING);
      verdict.early |= verdict.settled[j] && !verdict.vanishing[j] && !Model::is_birth_rate(j) &&
                       !(last || hasty || trend.is_settled(smaller(AT_REST, rest), noise, fitful));
      moving[j] = !verdict.vanishing[j] && !verdict.settled[j];
      any_vanishing |= verdict.vanishing[j] && Model::species_of(j) >= 0;
      if (Model::is_population(j)) {
        extinct &= verdict.vanishing[j];
        exploding |= trend.is_exploding(last);
      }
      if (verdict.settled[j])
        verdict.drift = larger(verdict.drift, 1.5 * trend.window[3].sampled_range() / trend.scale);
      if (!moving[j]) continue;
      at_rest = false;
      steady &= trend.is_steady();
      level &= trend.is_level();
      if (!Model::is_birth_rate(j)) {
        stationary &= (!last || trend.is_stationary(logbook.blocks, j));
        lively |= swing > LEAST_SWING;
      }
    }
    if (!at_rest) keep_section();

    if (window < stepper.forcing.longest_period * (1 - SLACK) || !has_seen_whole_lives()) return Regime::undecided;
    if (exploding) return Regime::unbounded;
    Regime regime = Regime::undecided;
    if (extinct) {
      if (steady) regime = Regime::extinction;
      verdict.spans = logbook.blocks.count / 8;
    } else if (at_rest) {
      regime = Regime::equilibrium;
    } else if (lively || forced) {
      regime = oscillation(steady, stationary, lively);
    }
    verdict.doubtful |= last && !at_rest && !lively && level;
    return regime == Regime::undecided || !any_vanishing || vanishing_is_final(stepper, verdict.vanishing)
               ? regime
               : Regime::undecided;
  }

 public:
  Verdict verdict;

  // `peak` is the largest magnitude of each signal so far.
  KERNEL_SELDOM Look(Stepper& run, Logbook& book, const AllLives& surveyed, const Signals& peak,
                     const Settings& settings, bool last_look, bool in_haste)
      : stepper(run),
        logbook(book),
        lives(surveyed),
        duration(settings.duration),
        accuracy(settings.accuracy),
        last(last_look),
        hasty(in_haste),
        window(book.blocks.length(0, book.blocks.count / 8)) {
    constexpr int FEWEST_INTERVALS = 4;  // in a window
    verdict.ledger = &logbook.blocks;
    verdict.spans = larger(logbook.blocks.count / 2, 1);
    if (window >= (FEWEST_INTERVALS - 0.5) * stepper.interval) verdict.regime = classify(peak);
    FOR (k, AllLives::size) verdict.doubtful |= lives[k].is_unresolved() && verdict.regime != Regime::undecided;
  }

  KERNEL_INLINE double damping_rate() const {
    return damping(logbook.blocks, trends, verdict.vanishing, logbook.now());
  }
};
