// One trajectory of the Escalator Boxcar Train, a cohort interval at a time.
//
// A step (1) extrapolates the populations' moments, (2) moves the environment with them, (3) moves
// the cohorts through that environment and counts them, and (4) corrects the environment. The size
// of the correction is the error of the coupling.
//
// Over a step h, a cohort of number N and state x, with growth g and mortality mu, moves by the midpoint rule:
//
//   x* = x + h g(x, E) / 2      x' = x + h g(x*, E*)      N' = N exp(-h mu((x + x') / 2, E*))
//
// where E* is the environment at t + h/2, which also stands for E where states are slow. With the birth rate B,
// h B(t) / 2 newborns enter before that and h B(t + h) / 2 after it. environment.hpp has the equations of steps (2)
// and (4).
#pragma once
#include "crossings.hpp"
#include "exposure.hpp"
#include "feelings.hpp"
#include "forcing.hpp"
#include "step_controller.hpp"
#include "schedule.hpp"
#include "step_error.hpp"

constexpr int NO_CULPRIT = -1;

// The alignment lets a GPU move its numbers in pairs.
class alignas(16) Stepper {
  // Positions in an interval that are closer than this are the same.
  static constexpr double COINCIDENT = 0x1p-26;
  static constexpr int MOST_FORCED = 16;  // steps in a row that miss the tolerance at the shortest length

  // Of an interval; see StepError. In single precision, a shorter step could not advance an old cohort's age.
  static constexpr double BRIEF = sizeof(real) == 8 ? 0x1p-12 : 0x1p-9;
  static constexpr double JUST_AFTER = 0x1p-8;  // of an interval: far beyond rounding, and far within a step

  static constexpr bool FEELS = Model::Feelings::size > 0;

  const double* parameters;
  double duration;
  double longest_step = 1;  // as a fraction of the interval, until the next break
  double thinning, fewest, step_budget = HUGE_VALUE;
  double per_time = 0;      // the inverse of the step
  double births_ahead = 0;  // the time ahead for which a rejected step has put births into the trains
  double jumps_ahead = 0;   // likewise, after any step; jumps cannot be taken back, so counts are corrected for them
  bool slopes_known = false;
  int forced = 0;
  Moments jump_gain = {};  // the rate at which the last jumps changed the moments
  Moments in_trains = {};  // as the last trial step counted them
  StepError step_error;
  [[no_unique_address]] Exposures<Model::Populations> exposures;

 public:
  real* scratch;
  Common<Constants> constants;
  Forcing forcing;
  Schedule schedule;
  StepController controller;
  Troughs troughs;
  Populations community;
  System now = {};
  Moments slope = {};
  // A GPU fetches the next four in pairs.
  alignas(16) double step = 0;  // the length that `constants` were computed for
  double interval;
  double intervals, intervals_done = 0;  // the whole ones in the duration, and those begun so far
  double steps = 0;
  double tolerance;
  double last_error = 0;  // the relative error of the last step
  Reason failure = Reason::none;
  int culprit = NO_CULPRIT;  // of that, if it is known at once

  KERNEL_INLINE Stepper(const Run& run, double run_duration, real* work_space)
      : parameters(run.parameters),
        duration(run_duration),
        thinning(run.thinning),
        fewest(round_up(run.fewest - TIME_ROUNDING)),
        step_error(run.tolerance),
        scratch(work_space),
        constants(Model::constants(run.parameters, run.interval)),
        forcing(constants, duration),
        schedule(constants, duration),
        controller(run.longest_step),
        interval(run.interval),
        tolerance(run.tolerance) {
    // A whole number of intervals in a forcing period keeps the discrete system periodic.
    if (forcing.period > 0)
      interval = forcing.period / larger(round_up(forcing.period / interval - TIME_ROUNDING), fewest);
    intervals = round_down(duration / interval + COINCIDENT);
    set_step(interval);
    schedule.look_ahead(constants, COINCIDENT * interval, interval);
    now.clock = schedule.clock;
  }

  KERNEL_SELDOM void set_step(double h) {
    step = h;
    per_time = 1 / h;
    constants.set(Model::constants(parameters, h));
  }

  KERNEL_INLINE void limit_steps(double budget) { step_budget = budget; }
  KERNEL_INLINE Inputs inputs() const { return inputs_of(constants, now); }

  KERNEL_INLINE Observation observation() const {
    Observation seen = {now.time, Model::signals(constants, now), {}, {}, last_error, controller.step};
    if constexpr (Model::CROSSINGS) seen.missed = missed_of_fluxes();
    if constexpr (Model::EVENTS > 0) seen.pulses = community.pulsed();
    return seen;
  }

  // What the trapezoid rule misses of each signal's mean over the last step. It is known exactly how much has crossed.
  KERNEL_CALL Signals missed_of_fluxes() const {
    System exact = now, trapezoid = now;
    for_each(Model::Populations(), [&](auto p) {
      const Population<decltype(p)>& population = community;
      FOR (k, p.FLUXES) {
        exact.moments[p.FIRST_MOMENT + population.FIRST_FLUX + k] = population.fluxes.mean[k];
        trapezoid.moments[p.FIRST_MOMENT + population.FIRST_FLUX + k] = population.fluxes.mean_of_ends[k];
      }
    });
    Signals missed = Model::signals(constants, exact);
    const Signals counted = Model::signals(constants, trapezoid);
    FOR (j, Model::SIGNALS) missed[j] -= counted[j];
    return missed;
  }

  // Count the populations as they stand, after anything but a step has changed them. See Population::census.
  KERNEL_SELDOM void recount(double ahead = 0) {
    for (int round = 0; round < (FEELS ? Model::CENSUS_ROUNDS : 1); ++round) {
      feel_all(0, false);
      count(ahead, 0);
    }
    renew_births();
  }

  KERNEL_INLINE bool is_at_end() const { return intervals_done >= intervals && time_left() <= COINCIDENT * interval; }

  // Advance by one interval, or to the end of the duration, calling observe() after every step and every event.
  template <class Observer>
  KERNEL_INLINE void advance_interval(Observer observe) {
    for (double position = 0;;) {
      const double next_break = BREAKS ? schedule.next_break(constants) / interval - intervals_done : HUGE_VALUE;
      if (next_break <= position + COINCIDENT) {
        pass_break((intervals_done + position + COINCIDENT) * interval);
      } else if (position < 1 && !is_at_end()) {
        // Steps end on multiples of their length, so that the last one ends the interval.
        double target =
            position == 0 ? controller.step
                          : (round_down(position * controller.steps_in_interval + TIME_ROUNDING) + 1) * controller.step;
        if (intervals_done >= intervals) target = smaller(target, position + time_left() / interval);
        if (BREAKS && position + longest_step < target - COINCIDENT) target = position + longest_step;
        if (next_break < target - COINCIDENT) target = next_break;
        const double ahead = !BREAKS                             ? 1
                             : next_break <= target + COINCIDENT ? 0
                                                                 : (next_break - target) / (target - position);
        if (!try_step(position, target, smaller(ahead, 1.0)) && failure == Reason::none) continue;
        position = target;
      } else {
        break;
      }
      if (failure != Reason::none) return;
      observe();
      if constexpr (Model::EVENTS > 0) community.each([](auto& population, auto) { population.pulsed = 0; });
    }
    intervals_done += 1;
    hold_populations(true);
    community.each([&](auto& population, auto p) {
      population.violations.judge(now.moments[p.FIRST_MOMENT], interval, tolerance, failure, culprit);
      population.rescale(now);
      if (population.is_due_for_thinning()) population.thin_trains(now, inputs(), thinning, duration, step);
    });
  }

 private:
  KERNEL_INLINE double time_left() const { return duration - now.time; }

  template <class P>
  static KERNEL_INLINE void copy_moments(P, const Vec<double, P::MOMENTS>& moments, System& system) {
    FOR (m, P::MOMENTS) system.moments[P::FIRST_MOMENT + m] = moments[m];
  }

  KERNEL_INLINE void feel_all([[maybe_unused]] double since, [[maybe_unused]] bool keep_slopes) {
    for_each(Model::Feelings(),
             [&](auto feeling) { feel<decltype(feeling)>(community, inputs(), scratch, real(since), keep_slopes); });
  }

  // The moments if the jumps had acted for a further `time`, or that much less.
  KERNEL_INLINE void allow_for_jumps(Moments& moments, double time) const {
    FOR (m, Model::MOMENTS) {
      const double shifted = moments[m] + time * jump_gain[m];
      moments[m] = moments[m] >= 0 ? larger(shifted, 0.0) : shifted;
    }
  }

  // Since the last trial step counted them, jumps have acted for the time `jumped`.
  KERNEL_CALL void count(double ahead, double jumped) {
    // A sum may be weighted by other sums, and each round settles one more level of that.
    for (int round = 0; round < Model::CENSUS_ROUNDS; ++round) {
      const Inputs seen = inputs();
      community.each([&](auto& population, auto p) { copy_moments(p, population.census(seen, ahead), now); });
      if constexpr (Model::JUMPS) {
        if (jumped > 0)
          FOR (m, Model::MOMENTS) jump_gain[m] = (now.moments[m] - in_trains[m]) / jumped;
        allow_for_jumps(now.moments, -jumps_ahead);
      }
      solve_implicit(constants, now);
    }
  }

  KERNEL_CALL void renew_births() {
    const Inputs seen = inputs();
    community.each([&](auto& population, auto p) {
      population.births = p.births(constants, now);
      if constexpr (decltype(p)::BREEDS) population.sort_newborns(population.trains, seen, 0);
      population.newborns = population.trial_newborns;
    });
  }

  // Put the last half step of newborns into the trains.
  KERNEL_INLINE void settle_births() {
    community.each([&](auto& population, auto p) {
      if constexpr (decltype(p)::BREEDS) population.deliver(0, step, [&] { return inputs(); });
    });
  }

  KERNEL_INLINE void close_cohorts() {
    community.each([](auto& population, auto) { population.close_cohorts(); });
  }

  // Try a step between two positions in the interval. For `ahead`, see StepInputs.
  KERNEL_INLINE bool try_step(double from, double to, double ahead) {
    const double h = (to - from) * interval;
    if (Model::DRIVERS > 0 && !controller.at_shortest() && schedule.leaps(constants, now.time, h)) {
      controller.shorten(1);
      return false;
    }
    if (h != step) set_step(h);

    Moments foreseen;
    FOR (m, Model::MOMENTS) {
      foreseen[m] = now.moments[m] + h * slope[m];
      if (now.moments[m] >= 0) foreseen[m] = larger(foreseen[m], 0.0);
    }
    EnvironmentStep environment(constants, now, foreseen, h);
    begin_step();

    const StepInputs during = {inputs(),
                               inputs_of(constants, environment.middle),
                               inputs_of(constants, environment.end),
                               real(h),
                               real(0.3 * tolerance),
                               real(ahead)};
    System counted = environment.end;
    bool point_mass_crosses = false;
    if constexpr (Model::CROSSINGS) point_mass_crosses = advance_and_cross(during, counted);
    else
      community.each([&](auto& population, auto p)
                         KERNEL_LAMBDA { copy_moments(p, population.advance(during, [](const auto&) {}), counted); });
    const Moments unjumped = counted.moments;
    // The second half of the jumps comes only once the step is accepted.
    if constexpr (Model::JUMPS) allow_for_jumps(counted.moments, step - jumps_ahead);
    const Moments unborn = counted.moments;
    add_last_newborns(counted, during.end);
    if constexpr (Model::JUMPS)
      FOR (m, Model::MOMENTS) in_trains[m] = unjumped[m] + (counted.moments[m] - unborn[m]);
    System next = environment.corrected(constants, Model::CROSSINGS ? balanced(counted.moments) : counted.moments);
    System judged = next;
    if constexpr (Model::CROSSINGS) {
      next.moments = counted.moments;
      solve_implicit(constants, next);
      judged = environment.corrected(constants, with_fluxes_of(foreseen, counted.moments));
    }

    const bool brief = to - from <= BRIEF;
    double error = step_error.of_environment(constants, now, environment, next, troughs, brief);
    if (Model::VARIABLES > 0 && __builtin_expect(troughs.in_use, 0))
      error = maximum(error, follow_troughs(environment.middle, next));
    error = maximum(error, step_error.of_populations(constants, now, environment, Model::CROSSINGS ? judged : next,
                                                     community, step, brief));
    if (error <= 1) error = larger(error, exposures.error(constants, now, environment, community, during, tolerance));
    if (point_mass_crosses && !brief) error = larger(error, 2.0);
    if (!judge(error, next)) {
      births_ahead = 0.5 * step;
      return false;
    }
    last_error = error * tolerance;
    next.time = (intervals_done + to) * interval;
    // A cohort is born from the middle of one interval to the middle of the next. Its size and its mean age
    // are then the same at every length of step.
    commit(next, from < 0.5 && to > 0.5, brief);
    if (point_mass_crosses) let_point_masses_cross();
    if (to == 0.5) {
      settle_births();
      close_cohorts();
    }
    return true;
  }

  // The cohorts' trial step, where they cross thresholds or diffuse. True if a point mass has crossed.
  KERNEL_CALL bool advance_and_cross(const StepInputs& during, System& counted) {
    Crossings crossings(community, during, interval, scratch);
    community.each([&](auto& population, auto p) {
      using P = decltype(p);
      Vec<Pack, P::FLUXES> crossed = {};
      auto moments = population.advance(during, [&]([[maybe_unused]] const Train<P>& train) {
        if constexpr (HAS_LEAVERS<P>) crossings.cross(train, now.moments[P::FIRST_MOMENT] / population.unit(), crossed);
      });
      Vec<double, P::FLUXES> amounts;
      FOR (k, P::FLUXES) amounts[k] = population.unit() * lane_sum(crossed[k]);
      if constexpr (P::FLUXES > 0) population.fluxes.propose(amounts, step, interval);
      FOR (k, P::FLUXES) moments[population.FIRST_FLUX + k] = population.fluxes.trial_now[k];
      copy_moments(p, moments, counted);
    });
    for_each(Model::CrossingArrivals(),
             [&](auto arrival) { crossings.land_arrivals<decltype(arrival)>(counted.moments); });
    return crossings.any_due;
  }

  // The moments with which the environment gets just what has crossed in the step.
  KERNEL_INLINE Moments balanced(Moments moments) {
    community.each([&](auto& population, auto p) {
      using P = decltype(p);
      FOR (k, P::FLUXES) moments[P::FIRST_MOMENT + population.FIRST_FLUX + k] = population.fluxes.balancing(k);
    });
    return moments;
  }

  // The cohorts resolve a flux only to an interval, so a shorter step would find ripple in it and no more truth. What
  // was not foreseen of it is therefore no error of the step, unless it is not a number.
  KERNEL_INLINE Moments with_fluxes_of(const Moments& foreseen, Moments moments) {
    community.each([&](auto& population, auto p) {
      FOR (k, decltype(p)::FLUXES) {
        const int m = decltype(p)::FIRST_MOMENT + population.FIRST_FLUX + k;
        if (is_finite(moments[m])) moments[m] = foreseen[m];
      }
    });
    return moments;
  }

  KERNEL_SELDOM void let_point_masses_cross() {
    settle_births();
    cross_point_masses(community, inputs());
    recount();
    slope = {};
    slopes_known = false;
  }

  // The error that the variables held at the floor add to a step.
  KERNEL_INLINE double follow_troughs(const System& middle, System& next) {
    System end = next;  // a copy, so that `next` can stay in registers
    const bool sound = troughs.follow(constants, now, middle, end, step);
    next = end;
    return sound ? 0 : 2;
  }

  // Keep the populations above the floor. A fall to below it is `exact` if it was gradual, and nobody comes from
  // outside.
  KERNEL_INLINE void hold_populations(bool exact) {
    community.each([&](auto& population, auto p) {
      using P = decltype(p);
      const double size = now.moments[P::FIRST_MOMENT];
      if (__builtin_expect(!troughs.concerns(size), 1)) return;
      const int species = Model::VARIABLES + P::INDEX;
      if (P::IS_FED && exact && troughs.is_emerging(species, slope[P::FIRST_MOMENT])) return;
      const double held = troughs.hold(species, size, !P::IS_FED && (exact || troughs.depth[species] > 0));
      if (!(size > 0) || held == size) return;
      population.multiply(held / size);
      FOR (m, P::MOMENTS) {
        const int k = P::FIRST_MOMENT + m;
        now.moments[k] *= held / size;
        slope[k] *= held / size;
        jump_gain[k] *= held / size;
      }
    });
  }

  // The first half of the step's births and jumps. After a rejected step, part has been done.
  KERNEL_INLINE void begin_step() {
    const double due = 0.5 * step - births_ahead;
    births_ahead = 0;
    community.each([&](auto& population, auto p) KERNEL_LAMBDA {
      using P = decltype(p);
      if constexpr (P::BREEDS) population.deliver(due * population.births, step, [&] { return inputs(); });
    });
    if constexpr (Model::JUMPS) {
      if (!slopes_known) jump_until(BRIEF * step);  // the first few arrivals show where the places belong
      jump_until(0.5 * step);
    }
  }

  // Let the jumps act up to a time ahead. Returns for how long they did.
  KERNEL_INLINE double jump_until(double ahead) {
    const double time = ahead - jumps_ahead;
    if (!(time > TIME_ROUNDING * step)) return 0;
    jumps_ahead = ahead;
    let_jump(community, inputs(), time);
    return time;
  }

  // The second half of the step's births. They count among the sums that set the birth rate, so an
  // extrapolated rate stands in for them once.
  KERNEL_INLINE void add_last_newborns(System& system, const Inputs& seen) {
    System guess = system;
    Moments each = {};
    community.each([&](auto& population, auto p) {
      using P = decltype(p);
      if constexpr (P::BREEDS) {
        population.sort_trial_newborns(seen, 0.5 * step * population.births);
        const auto newborn = population.newborn_moments(seen);
        const double rate = larger(population.births + step * population.births_slope, 0.0);
        FOR (m, P::MOMENTS) {
          each[P::FIRST_MOMENT + m] = 0.5 * step * newborn[m];
          guess.moments[P::FIRST_MOMENT + m] += rate * each[P::FIRST_MOMENT + m];
        }
      }
    });
    solve_implicit(constants, guess);
    community.each([&](auto& population, auto p) {
      using P = decltype(p);
      population.trial_births = P::births(constants, guess);
      if constexpr (P::BREEDS)
        FOR (m, P::MOMENTS) system.moments[P::FIRST_MOMENT + m] += population.trial_births * each[P::FIRST_MOMENT + m];
    });
  }

  // Whether to accept the step. Sets the next step's length, or the reason to give up.
  KERNEL_INLINE bool judge(double error, const System& next) {
    steps += 1;
    bool negative = false, crowded = false;
    community.each([&](auto& population, auto p) {
      negative |= population.trial_births < 0 || next.moments[decltype(p)::FIRST_MOMENT] < 0;
      crowded |= population.overflowed;
    });
    if (__builtin_expect(error <= 1 && slopes_known && !negative && !crowded && steps <= step_budget, 1)) {
      forced = 0;
      controller.accept(error);
      return true;
    }
    if (crowded) return give_up(Reason::too_many_cohorts);
    if (steps > step_budget) return give_up(Reason::step_budget);
    if (!slopes_known && is_finite(error)) {
      // With no past to extrapolate from, the first try serves to find the slopes.
      learn_slopes(next);
      slopes_known = true;
      if (Model::MOMENTS > 0) return false;
    }
    if (error <= 1 && !negative) return true;
    if (!controller.at_shortest()) {
      controller.shorten(error);
      return false;
    }
    bool unsolved = false, sound = true;
    FOR (k, Model::UNKNOWNS) unsolved |= next.unknowns[k] != next.unknowns[k];
    FOR (k, Model::UNKNOWNS) sound &= now.unknowns[k] == now.unknowns[k];
    if (!is_finite(error))
      return give_up(unsolved && sound && implicit_fails() ? Reason::no_solution : Reason::not_finite);
    if (negative) return give_up(Reason::negative_rate);
    // A rate that jumps has an error however short the step. That is harmless for a few steps.
    return (++forced <= MOST_FORCED && error < HUGE_VALUE) || give_up(Reason::step_too_small);
  }

  // Whether it is the implicit equations themselves that have lost their root.
  KERNEL_INLINE bool implicit_fails() const {
    const auto residuals = Model::residuals(constants, now);
    bool defined = true;
    FOR (k, Model::UNKNOWNS) defined &= is_finite(residuals[k]);
    return defined;
  }

  KERNEL_INLINE bool give_up(Reason reason) {
    failure = reason;
    return false;
  }

  KERNEL_INLINE void learn_slopes(const System& next) {
    FOR (m, Model::MOMENTS) slope[m] = (next.moments[m] - now.moments[m]) * per_time;
    community.each([&](auto& population, auto) {
      population.births_slope = (population.trial_births - population.births) * per_time;
    });
  }

  KERNEL_INLINE void commit(const System& next, bool closes_cohorts, [[maybe_unused]] bool brief) {
    const System before = now;
    learn_slopes(next);
    now = next;
    community.each([&](auto& population, auto p) {
      population.births = population.trial_births;
      population.newborns = population.trial_newborns;
      if constexpr (decltype(p)::BREEDS) population.undelivered = 0.5 * step * population.births;
    });
    bool deep = false;
    FOR (i, Model::VARIABLES) deep |= troughs.concerns(next.variables[i]);
    if (__builtin_expect(deep, 0)) troughs.settle(constants, now);
    // The trains go last, as a GPU fetches all else again after their barriers.
    if (closes_cohorts) close_cohorts();
    community.each([&](auto& population, auto) {
      population.each_train([](auto& train) {
        if (train.count > 0) train.flip();
      });
    });
    if constexpr (Model::JUMPS || Model::CROSSINGS) {
      community.each([](auto& population, auto) {
        population.fluxes.commit();
        population.moved_in = 0;
      });
      for_each(Model::CrossingArrivals(),
               [&](auto arrival) { admit_all<decltype(arrival)>(community, inputs(), step, step / 2); });
    }
    if constexpr (Model::JUMPS || FEELS) {
      settle_births();
      jumps_ahead -= Model::JUMPS ? step : 0;
      // The final cohorts have had just their jumps. Counting them anew would make the last sample unlike the others.
      if (!FEELS && time_left() <= COINCIDENT * interval) return void(jump_until(0));
      // The jumps go on at once to the middle of the next step, unless the cohorts are needed as they are now.
      const double calm = smaller(time_left(), BREAKS ? schedule.next_break(constants) - now.time : step);
      const double jumped = Model::JUMPS ? jump_until(FEELS ? 0 : clamp(calm, 0.0, step) / 2) : 0;
      feel_all(step, brief);
      count(0, jumped);
      renew_births();
      FOR (m, Model::MOMENTS) slope[m] = (now.moments[m] - before.moments[m]) * per_time;
    }
  }

  // Apply the next event that is due by `time`, or else pass the switch that is.
  KERNEL_SELDOM void pass_break(double time) {
    settle_births();
    if (schedule.next_event(constants) <= time) {
      now.clock = schedule.next_event(constants);
      resolve_ties(0);
      apply_event(time);
    }
    const bool last = schedule.next_event(constants) > time;
    if (last) {
      schedule.look_ahead(constants, time, interval);
      now.clock = schedule.clock;
      // A short season would otherwise be one step at every resolution, and its error would never show.
      const double parts = Model::TIME_SWITCHES > 0 ? 4 * fewest : fewest;
      longest_step = larger((schedule.next_break(constants) - now.time) / (parts * interval), 4 * COINCIDENT);
    }
    resolve_ties(last ? JUST_AFTER * interval : 0);
    slope = {};
    slopes_known = false;
    if (++steps > step_budget) give_up(Reason::step_budget);
  }

  // Put each point mass wholly on the sides of the switches that it has a time `ahead`, and count.
  KERNEL_SELDOM void resolve_ties(double ahead) {
    solve_implicit(constants, now);
    const Inputs seen = inputs();
    community.each([&](auto& population, auto p) {
      if constexpr (decltype(p)::DIES)
        population.each_train([&](auto& train) {
          if (!train.graded) make_whole(train, seen, real(ahead));
        });
    });
    recount(ahead);
  }

  // Of several events at the same time, the first in the model file.
  KERNEL_SELDOM void apply_event(double time) {
    int applied = -1;
    const Variables before = now.variables;
    for_each(Model::Events(), [&](auto event) {
      using Event = decltype(event);
      if (applied >= 0 || schedule.time_of(constants, Event::INDEX) > time) return;
      applied = Event::INDEX;
      schedule.done[Event::INDEX] += 1;
      const Inputs seen = inputs();
      for_each(typename Event::Effects(), [&](auto effect) {
        using Effect = decltype(effect);
        community.of<typename Effect::Species>().template undergo<Effect>(seen);
      });
      now.variables = Event::variables(constants, now);
    });
    const Moments earlier = now.moments;
    solve_implicit(constants, now);
    recount();
    // An event's exponentials stop just below the floor, so a fall from far above it has an unknown depth.
    constexpr double FAR_ABOVE = 1e-100;
    FOR (i, Model::VARIABLES) {
      if (!is_finite(now.variables[i])) give_up(Reason::not_finite);
      if (troughs.concerns(now.variables[i]))
        now.variables[i] = troughs.hold(i, now.variables[i], before[i] < FAR_ABOVE);
    }
    bool gradual = true;
    community.each([&](auto&, auto p) {
      const int k = decltype(p)::FIRST_MOMENT;
      if (!(now.moments[k] >= 0 && is_finite(now.moments[k])))
        give_up(now.moments[k] < 0 ? Reason::negative_rate : Reason::not_finite);
      gradual &= now.moments[k] >= LEAST_DENSITY || earlier[k] < FAR_ABOVE;
    });
    hold_populations(gradual);
    if (failure != Reason::none) culprit = Model::FIRST_EVENT_CULPRIT + applied;
  }
};
