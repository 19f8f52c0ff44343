// A structured population: its trains, and the births, jumps and events that feed them.
//
// Births are integrated by the trapezoid rule. Each step adds half a step's births at its start and
// half at its end, at the state at birth, so a cohort follows an individual exactly.
#pragma once
#include "lumping.hpp"
#include "thinning.hpp"

template <class P>
struct Population {
  using Species = P;
  using State = Vec<double, P::FIELDS>;
  using States = Vec<Pack, P::FIELDS>;
  using Moments = Vec<double, P::MOMENTS>;
  static constexpr bool SINGLE = sizeof(real) == 4;
  static constexpr int FOUNDERS = 0;  // the train of the initial point masses

  Vec<Train<P>, P::TRAINS> trains;
  // The newborns of the present moment, as shares of the birth rate, and those of the trial step.
  Vec<Lump<P>, P::BIRTH_CLASSES> newborns, trial_newborns;
  double births, births_slope, trial_births;
  double undelivered;  // newborns of past steps that are not in a train yet
  double jump_rate;    // of the mean individual
  double scale;        // in single precision, the trains count in this unit so as not to underflow
  bool overflowed;

  KERNEL_INLINE double unit() const { return SINGLE ? scale : 1.0; }

  template <class Action>
  KERNEL_INLINE void each_train(Action action) {
#pragma unroll 1
    for (int t = 0; t < P::TRAINS; ++t) action(trains[t]);
  }

  KERNEL_INLINE void attach(real* memory, const Settings& settings) {
    for (int t = 0; t < P::TRAINS; ++t)
      trains[t].attach(memory, settings.trains[P::FIRST_TRAIN + t], t != FOUNDERS && t != P::PULSE_TRAIN,
                       t != FOUNDERS && t <= P::BIRTH_CLASSES, FIRST_THINNING);
    births = births_slope = undelivered = jump_rate = 0;
    scale = 1;
    overflowed = false;
  }

  KERNEL_INLINE Moments summed(const Tally<P>& tally) const {
    Moments moments;
    FOR (m, P::MOMENTS) moments[m] = unit() * lane_sum(tally[m]);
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

  // Take the trial step into the spare buffers.
  KERNEL_INLINE Moments advance(const StepInputs& during) {
    if constexpr (!P::STIFFNESS_KNOWN) return advance<false>(during);
    else return __builtin_expect(is_smooth<P>(during), 1) ? advance<true>(during) : advance_warily(during);
  }

  KERNEL_CALL Moments advance_warily(const StepInputs during) { return advance<false>(during); }

  template <bool ALL_SMOOTH>
  KERNEL_INLINE Moments advance(const StepInputs& during) {
    Tally<P> tally = {};
    each_train([&](Train<P>& train) KERNEL_LAMBDA {
      if (train.count > 0) advance_train<P, ALL_SMOOTH>(train, during, tally);
    });
    return summed(tally);
  }

  // The fraction of the youngest cohorts that the trial step lost.
  KERNEL_INLINE double newborn_loss() const {
    double before = 0, after = 0;
    barrier();
    FOR (k, P::BIRTH_CLASSES) {
      const Train<P>& train = trains[1 + k];
      before += train.column(train.NUMBER)[0];
      after += train.spare_column(train.NUMBER)[0];
    }
    // Where all are lost, `dies_when` has struck and no shorter step would help.
    return after > 0 ? 1 - after / before : 0;
  }

  template <class Brood>
  KERNEL_INLINE State state_without_mother(const Inputs& inputs) const {
    const States nobody = {};
    return uniform(settle<P>(inputs, Brood::state(inputs, nobody, sides_of<P>(inputs, nobody))));
  }

  // Sort the present births into their classes, from the cohorts of `mothers` and so many newborns.
  KERNEL_INLINE void sort_newborns(const Vec<Train<P>, P::TRAINS>& mothers, const Inputs& inputs, double newest) {
    double total = 0;
    for_each(typename P::Broods(), [&](auto brood) {
      using Brood = decltype(brood);
      const State fallback = state_without_mother<Brood>(inputs);
      if constexpr (P::BIRTHS_DEPEND_ON_MOTHER) {
        const auto fecundity = [&](const States& x, const auto& sides) {
          return P::fecundity(inputs, x, sides) * Brood::share(inputs, x, sides);
        };
        Classes<P, Brood> classes;
        classes.gather(mothers, inputs, [&](const States& x, const auto& switches) {
          return mean_rate<P>(inputs, x, switches, [&](const auto& sides) { return fecundity(x, sides); });
        });
        for (int k = 0; k < P::BIRTH_CLASSES && newest > 0; ++k) {
          const States x = spread(newborns[k].x);
          const auto sides = sides_of<P>(inputs, x);
          const real number = newest * newborns[k].number / unit() / LANES;
          if (number > 0) classes.add(number * fecundity(x, sides), Brood::state(inputs, x, sides));
        }
        for (int k = 0; k < Brood::CLASSES; ++k) {
          Lump<P>& lump = trial_newborns[Brood::FIRST_CLASS + k];
          const Lump<P>& last = newborns[Brood::FIRST_CLASS + k];
          lump = classes.lump(k, inputs, last.number < 0 ? fallback : last.x);
          total += lump.number;
        }
      } else {
        trial_newborns[Brood::FIRST_CLASS] = {uniform(Brood::share(inputs, States(), Vec<Mask, P::SWITCHES>())),
                                              fallback};
      }
    });
    if constexpr (P::BIRTHS_DEPEND_ON_MOTHER)
      for (int k = 0; k < P::BIRTH_CLASSES; ++k)
        trial_newborns[k].number = total != 0 ? trial_newborns[k].number / total : 0;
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
      if (P::BIRTH_CLASSES > 1 && trial_newborns[k].number == 0) continue;
      const States x = spread(trial_newborns[k].x);
      const auto each = P::moments(inputs, x, sides_of<P>(inputs, x));
      FOR (m, P::MOMENTS) moments[m] += trial_newborns[k].number * uniform(each[m]);
    }
    return moments;
  }

  // Put the newborns that are undelivered, and `more`, into their trains.
  KERNEL_INLINE void deliver(double more) {
    for (int k = 0; k < P::BIRTH_CLASSES; ++k)
      overflowed |= !trains[1 + k].deposit((undelivered + more) * newborns[k].number / unit(), newborns[k].x);
    undelivered = 0;
  }

  // Let one kind of jump act for a time. What leaves one cohort arrives in another, so number is kept.
  template <class Jump>
  KERNEL_CALL void jump(const Inputs inputs, real time) {
    const auto leaving = [&](const States& x, const auto& switches, real span) {
      const Pack rate =
          mean_rate<P>(inputs, x, switches, [&](const auto& sides) { return Jump::rate(inputs, x, sides); });
      return real(1) - exponential(-span * larger(rate, Pack(0)));
    };
    Classes<P, Jump> classes;
    classes.gather(trains, inputs, [&](const States& x, const auto& switches) {
      return Jump::copies(inputs) * leaving(x, switches, time);
    });
    Pack all = 0, left = 0;
    each_train([&](Train<P>& train) {
      alter(train, inputs, [&](Pack& number, States& x, const auto& switches) {
        const Pack gone = select(number != real(0), number * leaving(x, switches, time), Pack(0));
        all += number;
        left += gone;
        number -= gone;
      });
    });
    const double everyone = lane_sum(all);
    if (everyone > 0) jump_rate = larger(jump_rate, lane_sum(left) / everyone / time);

    // Arrivals have half of the time left, on average, in which to jump again.
    const State fallback = state_without_mother<Jump>(inputs);
    Vec<Lump<P>, Jump::CLASSES> arrivals;
    for (int k = 0; k < Jump::CLASSES; ++k) arrivals[k] = classes.lump(k, inputs, fallback);
    for (int k = 0; k < Jump::CLASSES; ++k) {
      if (arrivals[k].number == 0) continue;
      const States x = spread(arrivals[k].x);
      const auto sides = sides_of<P>(inputs, x);
      const Pack again = real(arrivals[k].number / LANES) * leaving(x, sides, time / 2);
      classes.remove(k, again, x);
      classes.add(Jump::copies(inputs) * again, Jump::state(inputs, x, sides));
    }
    for (int k = 0; k < Jump::CLASSES; ++k) {
      const Lump<P> lump = classes.lump(k, inputs, fallback);
      if (lump.number != 0) overflowed |= !trains[Jump::FIRST_TRAIN + k].deposit(lump.number, lump.x);
    }
  }

  // An event: offspring are counted first, then survival and new states are applied.
  template <class Effect>
  KERNEL_CALL void undergo(const Inputs inputs) {
    Vec<Lump<P>, P::BROOD_CLASSES> litter = {};
    if constexpr (Effect::BREEDS)
      for_each(typename P::Broods(), [&](auto brood) {
        using Brood = decltype(brood);
        Classes<P, Brood> classes;
        classes.gather(trains, inputs, [&](const States& x, const auto& switches) {
          return mean_rate<P>(inputs, x, switches, [&](const auto& sides) {
            return Effect::offspring(inputs, x, sides) * Brood::share(inputs, x, sides);
          });
        });
        for (int k = 0; k < Brood::CLASSES; ++k) litter[Brood::FIRST_CLASS + k] = classes.lump(k, inputs, State());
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
      for (int k = 0; k < P::BROOD_CLASSES; ++k)
        overflowed |= !trains[P::PULSE_TRAIN].deposit(litter[k].number, litter[k].x);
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
  }

  // The next arrivals start new cohorts.
  KERNEL_INLINE void close_cohorts() {
    each_train([](Train<P>& train) { train.open = false; });
  }

  // At the end of a cohort interval: keep the trains in shape.
  template <class CurrentInputs>
  KERNEL_INLINE void tidy(const System& system, CurrentInputs inputs, double allowance) {
    const double size = system.moments[P::FIRST_MOMENT];
    if (SINGLE && size > 0 && (size > 1e4 * scale || size < 1e-4 * scale)) {
      const double new_scale = clamp(size, 1e-30 * scale, 1e30 * scale);
      multiply_trains(scale / new_scale);
      scale = new_scale;
    }
    each_train([&](Train<P>& train) {
      if (train.count < train.thin_at) return;
      Moments totals;
      FOR (m, P::MOMENTS) totals[m] = system.moments[P::FIRST_MOMENT + m] / unit();
      thin<P>(train, inputs(), totals, allowance);
    });
  }
};

template <class Species>
struct Community;

template <class... P>
struct Community<List<P...>> : Population<P>... {
  template <class Action>
  KERNEL_INLINE void each(Action action) {
    (action(static_cast<Population<P>&>(*this), P()), ...);
  }
};
