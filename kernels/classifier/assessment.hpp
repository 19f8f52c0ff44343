// One assessment of a run: the regime that its signals show so far, by the rules of docs/method.md.
#pragma once
#include "cycles.hpp"
#include "history.hpp"
#include "trends.hpp"

struct Verdict {
  Regime regime = Regime::undecided;
  bool is_noisy = false;        // what keeps it from a plain verdict may be the method's noise
  bool is_statistical = false;  // the attractor does not repeat, so its means and extremes are those of a sample
  bool is_near_rest = false;    // it is not there yet, and its regime holds only if the theory finds a stable state
  double period = 0;
  double left = 0;                 // the relative change that the numbers may still undergo
  double margin = not_a_number();  // a positive quantity that would be 0 at the edge of this regime
  SignalSet vanishing = {}, settled = {};
  SignalSet unlimited = {};  // they grow for ever, but do not decide the regime
  Signals growth_rate = {}, scale = {};
  Signals fall = {};               // of the logarithm, over three windows
  const SpanRing* ring = nullptr;  // the newest `spans` of this summarise the attractor
  int spans = 0;
};

class Assessment {
  // A section serves within so many deviations of the mean, where a sine still crosses it steeply. A signal must
  // fall by a share of the way to its trough before it can cross again.
  static constexpr double CENTRAL = 0.7, REARMING = 0.25;
  static constexpr int FEWEST_RETURNS = 4;      // from which to tell a mean, or to find a period
  static constexpr double LOCKED = 1e-4;        // a period so close to a multiple of the forcing's is that multiple
  static constexpr double CLEAR_MISFIT = 0.05;  // beyond this, a misfit says more about the section than the orbit

  History& history;
  const Periodicity& forcing;
  const Limits& limits;
  const double window;  // its length
  Vec<Trend, Model::SIGNALS> trends;
  SignalSet moving = {};
  double excursion = 0;  // the largest relative range of a signal in the whole run

  template <class Test>
  KERNEL_INLINE bool all_moving(Test test) const {
    bool all = true;
    for (int j = 0; j < Model::SIGNALS; ++j) all &= !moving[j] || test(j);
    return all;
  }

  // Whether a population's numbers have fallen from each block to the next, through all four windows.
  KERNEL_INLINE bool never_rose(int signal) const {
    bool falling = true;
    for (int k = 1; k < history.blocks.count / 2; ++k)
      falling &= history.blocks[k - 1].of[signal].high <= history.blocks[k].of[signal].high;
    return falling;
  }

  // Whether the windows are long enough to show what the lives of each population have in store.
  KERNEL_INLINE bool has_seen_whole_lives(const AllLives& lives) const {
    constexpr double LONG_GONE = 46;  // a fall by 1e20, the share at which cohorts are dropped
    bool seen = true;
    for_each(Model::Populations(), [&](auto p) {
      const Lives& own = lives[p.INDEX];
      if (!p.HAS_DELAYS || (trends[p.OUTPUT].fall > LONG_GONE && !own.waiting && own.latest_breeding <= 2 * window))
        return;
      const double longest = larger(own.oldest, own.latest_breeding);
      seen &= history.time() >= FIRST_LIVES * longest && (limits.is_last || 4 * window >= own.latest_breeding);
      // Between two generations, even a population that grows declines.
      if (verdict.vanishing[p.OUTPUT]) seen &= 2 * window >= (never_rose(p.OUTPUT) ? own.latest_breeding : longest);
    });
    return seen;
  }

  // Sort the signals into those that vanish, are at rest, grow without any effect, or move.
  KERNEL_SELDOM void sort_signals(const Signals& peak) {
    for (int j = 0; j < Model::SIGNALS; ++j) {
      trends[j] = Trend(history.blocks, j, peak[j]);
      verdict.scale[j] = trends[j].scale;
      verdict.growth_rate[j] = (trends[j].change[1] + trends[j].change[2]) / (2 * window);
      verdict.fall[j] = -3 * window * verdict.growth_rate[j];
      verdict.vanishing[j] = trends[j].is_vanishing(limits.horizon > 0 && !Model::is_birth_rate(j));
      if (!Model::is_birth_rate(j)) excursion = larger(excursion, history.whole_range(j) / peak[j]);
    }
    // A run that began next to a steady state has excited an unstable mode as little, and must come that much closer.
    const double horizon =
        larger(limits.horizon, limits.is_last ? 0 : window * limits.accuracy / limits.left / excursion);
    const bool is_forced = forcing.longest_period > 0 || !forcing.foreseeable;
    for (int j = 0; j < Model::SIGNALS; ++j) {
      const Trend& trend = trends[j];
      // A birth rate or a flux follows from the state. It swings more widely, and is rough where its rate is steep.
      const bool follows = Model::is_birth_rate(j);
      const double left = follows ? magnitude(trend.shift(2, 3)) : trend.distance_from_rest();
      const bool is_near = trend.range(3) <= ROUNDING_ERROR ||
                           (follows ? trend.range(3) <= limits.accuracy
                                    : trend.may_move(smaller(horizon, limits.time_left) / window) <= limits.accuracy);
      // The ends of the intervals fall in step with a forcing, and may miss all that it does.
      const bool is_driven = is_forced && trend.window[3].range() > 2 * LEAST_SWING * trend.scale;
      verdict.settled[j] = !verdict.vanishing[j] && left <= limits.left && is_near && !is_driven;
      verdict.unlimited[j] = !verdict.settled[j] && Model::is_counter(j) && trend.keeps_counting();
      moving[j] = !verdict.vanishing[j] && !verdict.settled[j] && !verdict.unlimited[j];
      if (verdict.settled[j]) verdict.left = larger(verdict.left, left);
    }
  }

  // Whether the run is close enough to rest for the theory to finish it. What is falling then counts as vanishing.
  KERNEL_INLINE bool nears_rest(const AllLives& lives) {
    // Stable cycles that lie around a stable state have been seen to get through at 30%.
    constexpr double SWING = 0.08;
    const auto falls = [&](int j) {
      return trends[j].has_fallen(Trend::HUNDREDFOLD) || trends[j].falls_exponentially(SWING);
    };
    bool near = all_moving([&](int j) { return Model::is_birth_rate(j) || falls(j) || trends[j].is_within(SWING); });
    FOR (j, Model::SIGNALS) near &= !verdict.unlimited[j];
    FOR (p, AllLives::size) near &= 3 * window >= lives[p].generation && 4 * window >= lives[p].latest_breeding;
    if (!near) return false;
    for (int j = 0; j < Model::SIGNALS; ++j) verdict.vanishing[j] |= moving[j] && falls(j);
    return true;
  }

  // The mean rate at which the signals closed in on their rest. What they do far within the limit is mostly noise.
  KERNEL_INLINE double damping_rate() const {
    double distance = 0;
    for (int j = 0; j < Model::SIGNALS; ++j)
      if (!verdict.vanishing[j] && !verdict.unlimited[j] && !Model::is_birth_rate(j))
        distance = larger(distance, trends[j].range(3));
    return logarithm(excursion / larger(distance, STOPPING_SHARE * limits.left)) / history.time();
  }

  // Cut through the signal that is most like a sine, at its mean, unless the present section serves.
  KERNEL_INLINE void keep_section() {
    const int width = history.blocks.count / 8, present = history.section.signal;
    if (present >= 0 && moving[present] && history.time() - history.last_crossing < 3 * window) {
      const Summary recent = history.blocks.summary(present, 0, 2 * width);
      const bool central = magnitude(history.section.level - recent.mean) < CENTRAL * recent.deviation();
      if (central || history.returns.within(2 * window) < FEWEST_RETURNS) return;
    }
    Section section;
    double best = 0;
    for (int j = 0; j < Model::OUTPUTS; ++j) {
      if (!moving[j] || Model::is_birth_rate(j)) continue;
      const Summary recent = history.blocks.summary(j, 0, 3 * width);
      // A swing that is little more than ripple makes a poor section.
      const double fullness = recent.deviation() / larger(recent.range(), 10 * LEAST_SWING * recent.size());
      if (fullness > best) {
        best = fullness;
        section = {j, recent.mean, recent.mean - REARMING * (recent.mean - recent.low)};
      }
    }
    history.choose(section);
  }

  KERNEL_INLINE Regime accept(const Cycle& cycle, const Sequence& spans, const SpanRing& ring, double period) {
    verdict.period = period;
    verdict.left = larger(verdict.left, cycle.left);
    verdict.is_noisy = cycle.split <= squared(Sequence::REAL) * spans.noise;
    verdict.ring = &ring;
    verdict.spans = cycle.lag * cycle.repeats;
    verdict.margin = squared(smaller(cycle.split, CLEAR_MISFIT));
    // The phases are measured over one period, which may yet have to pass.
    return limits.is_last || history.harmonics.knows(period) ? Regime::cycles : Regime::undecided;
  }

  // Returns find any period. Strobes find the multiples of the forcing period, however many peaks those hold.
  KERNEL_SELDOM Regime oscillation() {
    const bool swings = !all_moving(
        [&](int j) { return Model::is_birth_rate(j) || trends[j].window[3].range() <= LEAST_SWING * trends[j].scale; });
    const Sequence returns(history.returns, 4 * window, moving, false, limits);
    const Sequence strobes(history.strobes, (4 + LOCKED) * window, moving, true, limits);
    const Cycle free = returns.find();
    Cycle forced = strobes.find();
    if (forced.lag > 0) forced.period = forced.lag * forcing.period;  // without the rounding of a sum of steps
    // A part of the forced period is at most half of it.
    const bool is_part = free.lag > 0 && forced.lag > 0 && 4 * free.period < 3 * forced.period && !free.wanders;
    double guess = forced.lag > 0 && !is_part ? forced.period : free.period > 0 ? free.period : forced.period;
    if (guess == 0 && history.returns.count > 0) guess = history.returns[0].length;
    if (guess > 0) history.harmonics.propose(guess, history.now());

    // The returns must have had their chance to show that a part of the forced period is the true one.
    const bool watched = returns.count == SpanRing::CAPACITY || returns.length() > FEWEST_RETURNS * forced.period / 2 ||
                         history.returns.count == 0 || limits.is_last;
    if (forced.converged && watched && !is_part) return accept(forced, strobes, history.strobes, forced.period);
    // Too few returns may fit into the ring to span the forcing period. The envelope must then vouch for the rest.
    if (free.converged && (returns.length() >= 2 * forcing.longest_period ||
                           all_moving([&](int j) { return trends[j].has_a_level_envelope(); }))) {
      const double turns = free.period / forcing.period, whole = round_down(turns + 0.5);
      const bool is_locked = forcing.period > 0 && magnitude(turns - whole) < (LOCKED + free.left) * turns;
      if (forced.converged && is_part)
        return accept(free, returns, history.returns, forced.period / round_down(forced.period / free.period + 0.5));
      if (swings && !(is_locked && forced.lag > 0))
        return accept(free, returns, history.returns, is_locked ? forcing.period * whole : free.period);
    }
    if (!limits.is_last) return Regime::undecided;

    verdict.is_statistical =
        all_moving([&](int j) { return Model::is_birth_rate(j) || trends[j].is_stationary(history.blocks, j); });
    // It takes two spans in each third to tell jitter from any other transient.
    const bool jitters = larger(returns.count, strobes.count) >= 2 * 3 && !free.is_transient && !forced.is_transient;
    verdict.is_noisy = verdict.is_statistical && (jitters || !swings);
    const double disorder = strobes.count > returns.count ? strobes.disorder() : returns.disorder();
    if (!verdict.is_statistical || !swings || free.lag > 0 || forced.lag > 0 || disorder == 0) return Regime::undecided;
    verdict.margin = smaller(disorder, CLEAR_MISFIT);
    verdict.is_noisy = true;
    return Regime::irregular;
  }

  KERNEL_INLINE bool are_extinct() const {
    bool all = Model::Populations::size > 0;
    FOR (j, Model::OUTPUTS) all &= !Model::is_population(j) || verdict.vanishing[j];
    return all;
  }

  KERNEL_SELDOM Regime classify(const Signals& peak, const AllLives& lives) {
    sort_signals(peak);
    const bool extinct = are_extinct();
    bool exploding = false, has_dynamics = false;
    for (int j = 0; j < Model::SIGNALS; ++j) {
      has_dynamics |= !verdict.unlimited[j];
      exploding |= Model::is_population(j) && trends[j].is_exploding(Model::LINEAR, limits.is_last);
    }
    // What the populations lived on may grow for ever once they are gone.
    for (int j = 0; extinct && j < Model::SIGNALS; ++j)
      if (trends[j].is_exploding(false, limits.is_last)) {
        verdict.unlimited[j] = true;
        moving[j] = false;
      }
    const bool at_rest = all_moving([](int) { return false; });
    if (!at_rest) keep_section();

    if (window < forcing.longest_period * (1 - LOCKED) || !has_dynamics) return Regime::undecided;
    const bool has_seen_all = has_seen_whole_lives(lives);
    verdict.is_near_rest = limits.may_stop_near_rest && !(extinct && at_rest && has_seen_all) && nears_rest(lives);
    if (at_rest || verdict.is_near_rest) {
      verdict.spans = history.blocks.count / 8;
      verdict.margin = damping_rate();
    }
    if (verdict.is_near_rest) return are_extinct() ? Regime::extinction : Regime::equilibrium;
    if (!has_seen_all) return Regime::undecided;
    if (exploding) return Regime::unbounded;
    const Regime regime = at_rest ? Regime::equilibrium : oscillation();
    if (!extinct || (regime == Regime::undecided && !verdict.is_statistical)) return regime;
    verdict.is_noisy = false;
    return Regime::extinction;
  }

 public:
  Verdict verdict;

  // `peak` is the largest magnitude of each signal so far.
  KERNEL_SELDOM Assessment(History& past, const Signals& peak, const AllLives& lives, const Limits& given)
      : history(past), forcing(past.forcing), limits(given), window(past.blocks.length(0, past.blocks.count / 8)) {
    verdict.ring = &history.blocks;
    verdict.spans = larger(history.blocks.count / 2, 1);
    if (window >= (History::FIRST_BLOCK - 0.5) * history.interval) verdict.regime = classify(peak, lives);
  }
};
