// A structured population: its trains, and the births and events that feed them.
//
// Births are integrated by the trapezoid rule. Each step adds half a step's births at its start and
// half at its end, at the state at birth, so a cohort follows an individual exactly.
#pragma once
#include "diffusion.hpp"
#include "fluxes.hpp"
#include "lumping.hpp"
#include "thinning.hpp"
#include "violations.hpp"

template <class P>
struct Population {
  using Species = P;
  using State = Vec<double, P::FIELDS>;
  using States = Vec<Pack, P::FIELDS>;
  using Moments = Vec<double, P::MOMENTS>;
  static constexpr bool SINGLE = sizeof(real) == 4;
  static constexpr int FOUNDERS = 0;          // the train of the initial point masses
  static constexpr int GRID = P::TRAINS - 1;  // where a state diffuses, this train holds everyone
  static constexpr int FIRST_FLUX = P::MOMENTS - P::FLUXES;

  Vec<Train<P>, P::TRAINS> trains;
  // The newborns of the present moment, as shares of the birth rate, and those of the trial step.
  Vec<Lump<P>, P::BIRTH_CLASSES> newborns, trial_newborns;
  // By train: the latest arrivals from jumps and crossings.
  Vec<Lump<P>, P::IS_JOINED ? P::TRAINS : 0> landing;
  Vec<Places<P>, P::ARRIVALS> places;
  Vec<bool, P::Broods::size> are_alike;  // whether the newborns of a brood need only its first class
  double alike_within;
  Fluxes<P::FLUXES> fluxes;
  double moved_in;  // the rate of arrivals from other populations
  double births, births_slope, trial_births;
  double undelivered;  // newborns of past steps that are not in a train yet
  double pulsed;       // the offspring of an event, until they have been observed
  double jump_rate;    // of the mean individual
  double hump_age;     // by which a life has passed its last hump; see diagnostics/humps.hpp
  double scale;        // in single precision, the trains count in this unit so as not to underflow
  bool overflowed;
  Violations<P> violations;
  Vec<double, 2> admissible;  // the range of a state that diffuses, on arrival

  KERNEL_INLINE double unit() const { return SINGLE ? scale : 1.0; }

  // The latest in train t, as they were when they came.
  KERNEL_INLINE const Lump<P>& arrivals_in(int t) const {
    return P::IS_JOINED && t > P::BIRTH_CLASSES ? landing[t] : newborns[t - 1];
  }

  template <class Action>
  KERNEL_INLINE void each_train(Action action) {
#pragma unroll 1
    for (int t = 0; t < P::TRAINS; ++t) action(trains[t]);
  }

  KERNEL_INLINE void attach(real* memory, const Settings& settings, double alike) {
    for (int t = 0; t < P::TRAINS; ++t) {
      const bool graded = t != FOUNDERS && t != P::PULSE_TRAIN;
      trains[t].attach(memory, settings.trains[P::FIRST_TRAIN + t], graded, t != FOUNDERS && t <= P::BIRTH_CLASSES,
                       graded ? FIRST_THINNING : FIRST_MERGING_OF_POINT_MASSES);
    }
    landing = {};
    places = {};
    are_alike = {};
    alike_within = alike;
    fluxes = {};
    violations = {};
    births = births_slope = undelivered = pulsed = jump_rate = moved_in = hump_age = 0;
    scale = 1;
    overflowed = false;
  }

  KERNEL_INLINE Moments summed(const Tally<P>& tally) const {
    Moments moments;
    FOR (m, FIRST_FLUX) moments[m] = unit() * lane_sum(tally[m]);
    FOR (k, P::FLUXES) moments[FIRST_FLUX + k] = fluxes.now[k];
    return moments;
  }

  // The moments as they stand. Point masses count on the side of each switch that they have a time `ahead`.
  KERNEL_CALL Moments census(const Inputs inputs, real ahead) {
    Tally<P> tally = {};
    const auto count = [&](int, Pack number, const States& x, const auto& switches) {
      Pack intact = 1;
      count_in<P>(tally, inputs, x, switches, false, number, intact);
    };
    each_train([&](Train<P>& train) { visit(train, inputs, count, train.graded ? real(0) : ahead); });
    return summed(tally);
  }

  // Take the trial step into the spare buffers. Where it HAS_LEAVERS, `between(train)` takes them out.
  template <class Between>
  KERNEL_INLINE Moments advance(const StepInputs& during, Between between) {
    if constexpr (!P::STIFFNESS_KNOWN) return advance_all<false>(during, between);
    else if (__builtin_expect(is_smooth<P>(during), 1)) return advance_all<true>(during, between);
    else return advance_warily(during, between);
  }

  template <class Between>
  KERNEL_CALL Moments advance_warily(const StepInputs during, Between between) {
    return advance_all<false>(during, between);
  }

  template <bool ALL_SMOOTH, class Between>
  KERNEL_INLINE Moments advance_all(const StepInputs& during, Between between) {
    Tally<P> tally = {};
    each_train([&](Train<P>& train) KERNEL_LAMBDA {
      if (train.count > 0) advance_train<P, ALL_SMOOTH>(train, during, tally, [&] { between(train); });
    });
    // For those who read single cohorts of the spare buffers.
    barrier();
    return summed(tally);
  }

  // The fraction of the youngest cohorts that the trial step lost.
  KERNEL_INLINE double newborn_loss() const {
    if (P::NODES > 0) return 0;
    double before = 0, after = 0;
    FOR (k, P::BIRTH_CLASSES) {
      const Train<P>& train = trains[1 + k];
      before += train.column(train.NUMBER)[0];
      after += train.spare_column(train.NUMBER)[0];
    }
    // Where all are lost, `dies_when` has struck and no shorter step would help.
    return after > 0 ? 1 - after / before : 0;
  }

  template <class A>
  KERNEL_INLINE Lump<P> without_mother(const Inputs& inputs) const {
    const States nobody = {};
    const auto sides = sides_of<P>(inputs, nobody);
    return {uniform(A::rate(inputs, nobody, sides)), uniform(settle<P>(inputs, A::states(inputs, nobody, sides)[0]))};
  }

  // Arrivals in train t, who feel what the last ones do until that is computed afresh.
  KERNEL_INLINE Lump<P> as_felt(int t, Lump<P> lump) const {
    if constexpr (P::FIRST_FELT < P::FIELDS) {
      const Train<P>& train = trains[P::NODES > 0 ? GRID : t];
      if (train.count == 0) return lump;
      int nearest = 0;
      if constexpr (P::NODES > 0) nearest = int(larger(0.0, place_on_grid(train, lump.x[0]) + 0.5));
      for (int f = P::FIRST_FELT; f < P::FIELDS; ++f) lump.x[f] = train.column(f)[nearest];
    }
    return lump;
  }

  // Gather the offspring of the `mothers`, who each have so many.
  template <class Brood, class Offspring>
  KERNEL_INLINE void gather_brood(Classes<Brood>& classes, const Vec<Train<P>, P::TRAINS>& mothers,
                                  const Inputs& inputs, Offspring offspring) const {
#pragma unroll 1
    for (int t = 0; t < P::TRAINS; ++t)
      visit(mothers[t], inputs, [&](int, Pack number, const States& x, const auto& switches) KERNEL_LAMBDA {
        const Pack each = mean_rate<P>(inputs, x, switches, [&](const auto& sides) KERNEL_LAMBDA {
          return offspring(x, sides) * Brood::rate(inputs, x, sides);
        });
        classes.take(inputs, select(number != real(0), number * each, Pack(0)), x);
      });
  }

  // The births of one kind, from the cohorts of `mothers` and so many newborns.
  template <class Brood>
  KERNEL_CALL void sort_brood(const Vec<Train<P>, P::TRAINS>& mothers, const Inputs inputs, double newest) {
    const auto fecundity = [&](const States& x, const auto& sides)
                               KERNEL_LAMBDA { return P::fecundity(inputs, x, sides); };
    Classes<Brood> classes(places[Brood::INDEX]);
    gather_brood(classes, mothers, inputs, fecundity);
    for (int k = 0; k < P::BIRTH_CLASSES && newest > 0; ++k) {
      const States x = spread(newborns[k].x);
      const auto sides = sides_of<P>(inputs, x);
      const real number = newest * newborns[k].number / unit() / LANES;
      if (number > 0) classes.take(inputs, number * fecundity(x, sides) * Brood::rate(inputs, x, sides), x);
    }
    for (int k = Brood::FIRST_TRAIN - 1; k < Brood::FIRST_TRAIN - 1 + Brood::CLASSES; ++k)
      trial_newborns[k] = newborns[k].number < 0 ? without_mother<Brood>(inputs) : newborns[k];
    violations.add_unprovided_rate(unit() * classes.unprovided());
    are_alike[Brood::INDEX] = classes.are_alike(inputs, mothers[Brood::FIRST_TRAIN], alike_within);
    classes.lump(inputs, unit(), &trial_newborns[Brood::FIRST_TRAIN - 1], are_alike[Brood::INDEX]);
    if constexpr (Brood::AXES > 0) places[Brood::INDEX] = classes.next_places();
  }

  // Sort the present births into their classes.
  KERNEL_INLINE void sort_newborns(const Vec<Train<P>, P::TRAINS>& mothers, const Inputs& inputs, double newest) {
    const auto place = [&](auto kind) {
      trial_newborns[kind.FIRST_TRAIN - 1] = without_mother<decltype(kind)>(inputs);
    };
    violations.clear_rates();
    if constexpr (P::IS_FERTILE)
      for_each(typename P::Broods(), [&](auto brood) {
        if constexpr (P::BIRTHS_DEPEND_ON_MOTHER) sort_brood<decltype(brood)>(mothers, inputs, newest);
        else place(brood);
      });
    for_each(typename P::Recruits(), place);
    if constexpr (P::BIRTHS_DEPEND_ON_MOTHER) {
      double total = 0;
      for (int k = 0; k < P::BIRTH_CLASSES; ++k) total += trial_newborns[k].number;
      for (int k = 0; k < P::BIRTH_CLASSES; ++k)
        trial_newborns[k].number = total != 0 ? trial_newborns[k].number / total : 0;
    }
    if constexpr (P::FIRST_FELT < P::FIELDS)
      for (int k = 0; k < P::BIRTH_CLASSES; ++k) trial_newborns[k] = as_felt(1 + k, trial_newborns[k]);
  }

  // The same after a trial step, whose cohorts lie in the spare buffers.
  KERNEL_INLINE void sort_trial_newborns(const Inputs& inputs, double newest) {
    if constexpr (P::BIRTHS_DEPEND_ON_MOTHER) {
      auto mothers = trains;
      for (int t = 0; t < P::TRAINS; ++t) mothers[t].flip();
      sort_newborns(mothers, inputs, newest);
    } else {
      sort_newborns(trains, inputs, newest);
    }
  }

  // The moments of one newborn.
  KERNEL_INLINE Moments newborn_moments(const Inputs& inputs) const {
    Moments moments = {};
    for (int k = 0; k < P::BIRTH_CLASSES; ++k) {
      if (P::BIRTHS_DEPEND_ON_MOTHER && trial_newborns[k].number == 0) continue;  // without a mother, no state
      const States x = spread(trial_newborns[k].x);
      const auto each = P::moments(inputs, x, sides_of<P>(inputs, x));
      FOR (m, P::MOMENTS) moments[m] += trial_newborns[k].number * uniform(each[m]);
    }
    return moments;
  }

  KERNEL_INLINE bool is_admissible(double x) const { return !(x < admissible[0] || x > admissible[1]); }

  // Those who arrive at x are put at an `offset` from it.
  KERNEL_INLINE void put_on_grid(double number, double x, double offset = 0) {
    if (!is_admissible(x)) violations.add_outside_the_range(number);
    add_to_grid(trains[GRID], number / unit(), x + offset);
  }

  KERNEL_INLINE void deposit(int t, double number, const State& x, double hazard = 0) {
    if constexpr (P::NODES > 0) put_on_grid(number, x[0]);
    else if (!trains[t].deposit(number / unit(), x, hazard)) overflowed = true;
  }

  // What the open cohort of train t has got through since its birth, going by its present mortality.
  KERNEL_INLINE double hazard_so_far(int t, const Inputs& inputs, double step) const {
    const States x = spread(trains[t].state(0));
    return -uniform(P::log_survival(inputs, x, sides_of<P>(inputs, x)) * x[P::AGE]) / step;
  }

  // Put the newborns that are undelivered, and `more`, into their trains. The inputs() are those for a `step`.
  template <class GetInputs>
  KERNEL_INLINE void deliver(double more, double step, GetInputs inputs) {
    if constexpr (P::IS_FERTILE && P::NODES == 0)
      for_each(typename P::Broods(), [&](auto brood) {
        for (int t = brood.FIRST_TRAIN + 1; t < brood.FIRST_TRAIN + brood.CLASSES; ++t)
          overflowed |=
              !trains[t].rest_while(are_alike[brood.INDEX] && newborns[t - 1].number == 0, trains[brood.FIRST_TRAIN]);
      });
    for (int k = 0; k < P::BIRTH_CLASSES; ++k)
      if (!P::BIRTHS_DEPEND_ON_MOTHER || !trains[1 + k].rests)
        deposit(1 + k, (undelivered + more) * newborns[k].number, newborns[k].x,
                P::NODES == 0 && trains[1 + k].is_open_and_older() ? hazard_so_far(1 + k, inputs(), step) : 0);
    undelivered = 0;
  }

  // Put the arrivals that have landed into train t. They have had an `exposure` in which to diffuse.
  KERNEL_INLINE void admit(int t, const Inputs& inputs, double exposure) {
    const Lump<P> lump = as_felt(t, landing[t]);
    if constexpr (P::NODES > 0) {
      // Three points have the first five moments of the normal distribution.
      const States x = spread(lump.x);
      const double gap = square_root(3 * exposure * uniform(P::variance(inputs, x, sides_of<P>(inputs, x))));
      for (int k = -1; k <= 1; ++k) put_on_grid(lump.number * (k == 0 ? 4 : 1) / 6, lump.x[0], k * gap);
    } else {
      // A train goes on with empty markers for as long as anyone is in it.
      Train<P>& train = trains[t];
      if (train.count == 1 && train.column(train.NUMBER)[0] == 0) {
        train.count = 0;
        train.open = false;
      }
      if (lump.number != 0 || train.count > 0) deposit(t, lump.number, lump.x);
    }
  }

  KERNEL_INLINE void add_point_mass(const Lump<P>& lump) { deposit(P::PULSE_TRAIN, lump.number, lump.x); }

  // An event: offspring are counted first, then survival and new states are applied.
  template <class Effect>
  KERNEL_CALL void undergo(const Inputs inputs) {
    Vec<Lump<P>, P::BROOD_CLASSES> litter = {};
    if constexpr (Effect::BREEDS)
      for_each(typename P::Broods(), [&](auto brood) {
        using Brood = decltype(brood);
        // A first round finds where the offspring lie.
        Places<P> laid = {};
        for (int round = Brood::AXES > 0 ? 0 : 1; round < 2; ++round) {
          Classes<Brood> classes(laid);
          gather_brood(classes, trains, inputs,
                       [&](const States& x, const auto& sides) { return Effect::offspring(inputs, x, sides); });
          if (round == 0) laid = classes.next_places();
          else classes.lump(inputs, unit(), &litter[Brood::FIRST_TRAIN - 1]);
          if (round == 1) violations.add_unprovided(unit() * classes.unprovided());
        }
      });
    each_train([&](Train<P>& train) {
      alter(train, inputs, [&](Pack& number, States& x, const auto& switches) {
        number *=
            mean_rate<P>(inputs, x, switches, [&](const auto& sides) { return Effect::survival(inputs, x, sides); });
        x = settle<P>(inputs, Effect::state(inputs, x, sides_of<P>(inputs, x)));
      });
      train.open = false;
    });
    if constexpr (Effect::BREEDS)
      for (int k = 0; k < P::BROOD_CLASSES; ++k) {
        add_point_mass(litter[k]);
        pulsed += litter[k].number;
      }
  }

  KERNEL_CALL void multiply_trains(double factor) {
    barrier();
    each_train([&](Train<P>& train) {
      real* const number = train.column(train.NUMBER);
      for (int i = 0; i < train.count; i += LANES) store(number + i, load(number + i) * real(factor));
    });
    barrier();
  }

  // Multiply all its numbers.
  KERNEL_INLINE void multiply(double factor) {
    if constexpr (SINGLE) scale *= factor;
    else multiply_trains(factor);
    births *= factor;
    births_slope *= factor;
    undelivered *= factor;
    fluxes.multiply(factor);
  }

  // The next arrivals start new cohorts.
  KERNEL_INLINE void close_cohorts() {
#pragma unroll 1
    for (int t = FOUNDERS + 1; t < P::TRAINS; ++t) trains[t].open = false;
  }

  // In single precision, let the unit follow the population.
  KERNEL_INLINE void rescale(const System& system) {
    const double size = system.moments[P::FIRST_MOMENT];
    if (SINGLE && size > 0 && (size > 1e4 * scale || size < 1e-4 * scale)) {
      const double new_scale = clamp(size, 1e-30 * scale, 1e30 * scale);
      multiply_trains(scale / new_scale);
      scale = new_scale;
    }
  }

  // To be asked once at the end of every cohort interval, as it also counts down the wait of the trains that rest.
  KERNEL_INLINE bool is_due_for_thinning() {
    bool due = false;
    each_train([&](Train<P>& train) {
      if (P::BIRTHS_DEPEND_ON_MOTHER && train.rests && train.count > 0) --train.thin_at;  // as if it grew
      if (train.count > 0) due |= train.count >= train.thin_at;
    });
    return P::NODES == 0 && due;
  }

  KERNEL_INLINE void thin_trains(const System& system, const Inputs& inputs, double allowance, double duration,
                                 double step) {
    Moments totals;
    FOR (m, P::MOMENTS) totals[m] = system.moments[P::FIRST_MOMENT + m] / unit();
    each_train([&](Train<P>& train) {
      if (train.count >= train.thin_at)
        thin<P>(train, inputs, totals, allowance, hump_age, system.time, duration, step);
    });
  }
};

template <class Species>
struct Community;

template <class... P>
struct Community<List<P...>> : Population<P>... {
  template <class Action>
  KERNEL_INLINE void each(Action action) {
    (action(of<P>(), P()), ...);
  }

  KERNEL_INLINE Vec<double, sizeof...(P)> pulsed() const { return {{Population<P>::pulsed...}}; }

  template <class Species>
  KERNEL_INLINE Population<Species>& of() {
    return *this;
  }
};

using Populations = Community<Model::Populations>;

// Call action(A()) for each way in which individuals arrive in any population.
template <class Action>
KERNEL_INLINE void each_arrival(Action action) {
  for_each(Model::JumpArrivals(), action);
  for_each(Model::CrossingArrivals(), action);
  for_each(Model::Populations(), [&](auto p) {
    if constexpr (decltype(p)::IS_FERTILE) for_each(typename decltype(p)::Broods(), action);
    for_each(typename decltype(p)::Recruits(), action);
  });
}
