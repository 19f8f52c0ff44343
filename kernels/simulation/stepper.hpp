// One trajectory of the Escalator Boxcar Train, a cohort interval at a time.
//
// A step (1) extrapolates the populations' moments, (2) moves the environment with them, (3) moves
// the cohorts through that environment and counts them, and (4) corrects the environment. The size
// of the correction is the error of the coupling.
#pragma once
#include "pace.hpp"
#include "schedule.hpp"
#include "step_error.hpp"

using Outputs = Vec<double, Model::OUTPUTS>;

class Stepper {
  // Positions in an interval that are closer than this are the same.
  static constexpr double COINCIDENT = 0x1p-26;
  static constexpr int MOST_FORCED = 16;  // steps in a row that miss the tolerance at the shortest length

  const double* parameters;
  double tolerance, step_budget;
  double step = 0;           // the length that `constants` were computed for
  double per_time = 0;       // its inverse
  double prepaid = 0;        // the time ahead for which births have been put into the trains
  double jumps_prepaid = 0;  // likewise; jumps cannot be taken back, so a rejected step's count later
  bool slopes_known = false;
  int forced = 0;
  Moments slope = {};
  Moments jump_gain = {};  // the rate at which jumps changed the moments in the last step
  StepError step_error;
  Schedule schedule;
  Pace pace;

 public:
  Community<Model::Populations> community;
  Constants constants;
  Scene now = {};
  double interval, intervals_done = 0, steps = 0;
  Reason failure = Reason::none;
  Variables way_travelled = {};  // the total variation of each variable, step by step

  KERNEL_INLINE Stepper(const double* values, double longest_interval, double relative_tolerance)
      : parameters(values),
        tolerance(relative_tolerance),
        step_budget(HUGE_VALUE),
        step_error(relative_tolerance),
        interval(longest_interval) {
    // A whole number of intervals in a forcing period keeps the discrete system periodic.
    const double period = Model::forcing_period(Model::constants(parameters, interval));
    if (period > 0) interval = period / larger(round_up(period / interval - 1e-9), 8.0);
    set_step(interval);
  }

  KERNEL_INLINE void limit_steps(double budget) { step_budget = budget; }
  KERNEL_INLINE Inputs inputs() const { return inputs_of(constants, now); }
  KERNEL_INLINE Outputs outputs() const { return Model::outputs(constants, now); }

  // Count the populations as they stand, after anything but a step has changed them.
  KERNEL_SELDOM void recount() {
    // A sum may be weighted by other sums, and each round settles one more level of that.
    for (int round = 0; round < Model::CENSUS_ROUNDS; ++round) {
      const Inputs seen = inputs();
      community.each([&](auto& population, auto p) { copy_moments(p, population.census(seen), now); });
      solve_implicit(constants, now);
    }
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
      if constexpr (decltype(p)::BREEDS) population.deliver(0);
    });
  }

  // Advance by one interval, calling observe() after every step and every event.
  template <class Observer>
  KERNEL_INLINE void advance_interval(Observer observe) {
    for (double position = 0; position < 1;) {
      // Steps end on multiples of their length, so that the last one ends the interval.
      double target =
          position == 0 ? pace.step : (round_down(position * pace.steps_in_interval + 1e-9) + 1) * pace.step;
      if constexpr (Model::EVENTS > 0) {
        const double event = schedule.next(constants) / interval - intervals_done;
        if (event <= position + COINCIDENT) {
          if (!apply_event()) return;
          observe();
          continue;
        }
        if (event < target - COINCIDENT) target = event;
      }
      const bool accepted = try_step((target - position) * interval);
      if (failure != Reason::none) return;
      if (!accepted) continue;
      position = target;
      now.time = (intervals_done + position) * interval;
      observe();
    }
    intervals_done += 1;
    if constexpr (Model::EVENTS > 0)
      while (schedule.next(constants) / interval <= intervals_done + COINCIDENT) {
        if (!apply_event()) return;
        observe();
      }
    community.each([&](auto& population, auto) {
      population.close_cohorts(now, [&] { return inputs(); }, 0.01 * squared(smaller(tolerance, 1e-3)));
    });
  }

 private:
  template <class P>
  static KERNEL_INLINE void copy_moments(P, const Vec<double, P::MOMENTS>& moments, Scene& scene) {
    FOR (m, P::MOMENTS) scene.moments[P::FIRST_MOMENT + m] = moments[m];
  }

  KERNEL_SELDOM void set_step(double h) { step = h, per_time = 1 / h, constants = Model::constants(parameters, h); }

  KERNEL_INLINE bool try_step(double h) {
    if (h != step) set_step(h);

    Moments foreseen;
    FOR (m, Model::MOMENTS) {
      foreseen[m] = now.moments[m] + h * slope[m];
      if (now.moments[m] >= 0) foreseen[m] = larger(foreseen[m], 0.0);
    }
    EnvironmentStep environment(constants, now, foreseen, h);
    begin_step();

    const Course course = {inputs(), inputs_of(constants, environment.middle), inputs_of(constants, environment.end),
                           real(h), real(0.3 * tolerance)};
    Scene counted = environment.end;
    community.each([&](auto& population, auto p)
                       KERNEL_LAMBDA { copy_moments(p, population.advance(course), counted); });
    // The second half of the jumps comes only once the step is accepted.
    if constexpr (Model::JUMPS)
      FOR (m, Model::MOMENTS) counted.moments[m] += jumps_due() * jump_gain[m];
    add_last_newborns(counted, course.end);
    Scene next = environment.corrected(constants, counted.moments);

    double error = step_error.of_environment(constants, now, environment, next);
    error = maximum(error, step_error.of_populations(constants, now, environment, next, community, step));
    if (!judge(error, next)) return false;
    commit(next);
    return true;
  }

  // The first half of the step's births and jumps. After a rejected step, part has been done.
  KERNEL_INLINE void begin_step() {
    const double due = 0.5 * step - prepaid;
    prepaid = 0.5 * step;
    community.each([&](auto& population, auto p) KERNEL_LAMBDA {
      using P = decltype(p);
      if constexpr (P::BREEDS) population.deliver(due * population.births);
    });
    if constexpr (Model::JUMPS) jump(0.5 * step - jumps_prepaid, false);
  }

  KERNEL_INLINE double jumps_due() const { return larger(step - jumps_prepaid, 0.0); }

  KERNEL_INLINE void jump(double time, bool reversed) {
    if (time <= 0) return;
    jumps_prepaid += time;
    const Inputs seen = inputs();
    community.each([&](auto& population, auto p) {
      const auto act = [&](auto kind) { population.template jump<decltype(kind)>(seen, time); };
      population.jump_rate = 0;
      if (reversed) for_each_reversed(typename decltype(p)::Jumps(), act);
      else for_each(typename decltype(p)::Jumps(), act);
    });
  }

  // The second half of the step's births. They count among the sums that set the birth rate, so an
  // extrapolated rate stands in for them once.
  KERNEL_INLINE void add_last_newborns(Scene& scene, const Inputs& seen) {
    Scene guess = scene;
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
        FOR (m, P::MOMENTS) scene.moments[P::FIRST_MOMENT + m] += population.trial_births * each[P::FIRST_MOMENT + m];
    });
  }

  // Whether to accept the step. Sets the next step's length, or the reason to give up.
  KERNEL_INLINE bool judge(double error, const Scene& next) {
    steps += 1;
    bool negative = false, crowded = false;
    community.each([&](auto& population, auto p) {
      negative |= population.trial_births < 0 || next.moments[decltype(p)::FIRST_MOMENT] < 0;
      crowded |= population.overflowed;
    });
    if (__builtin_expect(error <= 1 && slopes_known && !negative && !crowded && steps <= step_budget, 1)) {
      forced = 0;
      pace.accept(error);
      return true;
    }
    if (crowded) return give_up(Reason::too_many_cohorts);
    if (steps > step_budget) return give_up(Reason::step_budget);
    if (!slopes_known && Model::MOMENTS > 0 && is_finite(error)) {
      // With no past to extrapolate from, the first try serves to find the slopes.
      learn_slopes(next);
      return false;
    }
    if (error <= 1 && !negative) return true;
    if (!pace.at_shortest()) {
      pace.shorten(error);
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

  KERNEL_INLINE void learn_slopes(const Scene& next) {
    FOR (m, Model::MOMENTS) slope[m] = (next.moments[m] - now.moments[m]) * per_time;
    community.each([&](auto& population, auto) {
      population.births_slope = (population.trial_births - population.births) * per_time;
    });
    slopes_known = true;
  }

  KERNEL_INLINE void commit(const Scene& next) {
    const Scene before = now;
    learn_slopes(next);
    FOR (i, Model::VARIABLES) way_travelled[i] += magnitude(next.variables[i] - now.variables[i]);
    now = next, prepaid = 0;
    community.each([&](auto& population, auto p) {
      population.each_train([](auto& train) {
        if (train.count > 0) train.flip();
      });
      population.births = population.trial_births, population.newborns = population.trial_newborns;
      if constexpr (decltype(p)::BREEDS) population.owed = 0.5 * step * population.births;
    });
    if constexpr (Model::JUMPS) {
      settle_births();
      const double due = jumps_due();
      jump(due, true);
      jumps_prepaid -= step;
      recount();
      FOR (m, Model::MOMENTS) {
        slope[m] = (now.moments[m] - before.moments[m]) / step;
        if (due > 0) jump_gain[m] += (now.moments[m] - next.moments[m]) / due;
      }
    }
  }

  // Apply the next event; of several at the same time, the first in the model file.
  KERNEL_SELDOM bool apply_event() {
    const double due = schedule.next(constants) + COINCIDENT * interval;
    bool applied = false;
    settle_births();
    for_each(Model::Events(), [&](auto event) {
      using Event = decltype(event);
      if (applied || schedule.time_of(constants, Event::INDEX) > due) return;
      applied = true, schedule.done[Event::INDEX] += 1;
      const Inputs seen = inputs();
      for_each(typename Event::Effects(), [&](auto effect) {
        using Effect = decltype(effect);
        static_cast<Population<typename Effect::Species>&>(community).template undergo<Effect>(seen);
      });
      now.variables = Event::variables(constants, now);
    });
    solve_implicit(constants, now);
    recount();
    slope = {}, slopes_known = false;
    return ++steps <= step_budget || give_up(Reason::step_budget);
  }
};
