// Jumps at a rate, within a population or to another. What leaves one cohort arrives in another, so number is kept.
//
// They act between the steps, at frozen states, for the time from the middle of one step to the middle of the next
// (Strang splitting). All kinds act together and compete. Of a cohort N, each with the rate r takes
//
//   N (1 - exp(-R time)) r / R,      where R is the sum of the rates.
#pragma once
#include "population.hpp"

// (1 - exp(-z)) / z, as p / (1 + z p) with eight terms of the series of p = (exp(z) - 1) / z. Nothing cancels, so a
// rare species can still invade. The share that stays is off by 1e-12 at z = 0.2, and nowhere by more than 5e-4.
KERNEL_INLINE Pack loss_per_exposure(Pack z) {
  const Pack bounded = smaller(z, Pack(1000)), square = squared(bounded);
  const auto pair = [&](double even, double odd) KERNEL_LAMBDA { return real(1 / even) + real(1 / odd) * bounded; };
  const Pack p = (pair(1, 2) + square * pair(6, 24)) + squared(square) * (pair(120, 720) + square * pair(5040, 40320));
  return p / (real(1) + z * p);
}

// Put the classes of some arrivals where they wait for `admit_all`.
template <class A>
KERNEL_INLINE void land(Populations& community, const Classes<A>& classes, const Inputs& inputs) {
  auto& target = community.of<typename A::Species>();
  auto& origin = community.of<typename A::Origin>();
  classes.lump(inputs, origin.unit(), &target.landing[A::FIRST_TRAIN]);
  origin.violations.add_unprovided(origin.unit() * classes.unprovided());
  if constexpr (A::AXES > 0) target.places[A::INDEX] = classes.next_places();
}

// Put them into their trains. They came over a `time`, and have had `exposure` in which to diffuse.
template <class A>
KERNEL_CALL void admit_all(Populations& community, const Inputs inputs, double time, double exposure) {
  auto& target = community.of<typename A::Species>();
  for (int t = A::FIRST_TRAIN; t < A::FIRST_TRAIN + A::CLASSES; ++t) {
    if (!SAME<typename A::Origin, typename A::Species>) target.moved_in += target.landing[t].number / time;
    target.admit(t, inputs, exposure);
  }
}

class Jumping {
  Populations& community;
  const Inputs inputs;
  Gathered<Model::JumpArrivals> gathered;

  // The mean over each cohort of a jump's rate, times each(sides).
  template <class P, class Switches, class Jump, class Each>
  KERNEL_INLINE Pack mean_flow(const Fields<P>& x, const Switches& switches, Jump jump, Each each) const {
    return mean_rate<P>(inputs, x, switches, [&](const auto& sides) KERNEL_LAMBDA {
      return larger(jump.rate(inputs, x, sides), Pack(0)) * each(sides);
    });
  }

  // How many of some cohorts leave within a time, in all and for each unit of a rate.
  struct Leavers {
    Pack all, per_rate;
  };

  template <class P, class Switches>
  KERNEL_INLINE Leavers leave(Pack number, const Fields<P>& x, const Switches& switches, real time) const {
    Pack total = 0;
    for_each(typename P::Jumps(),
             [&](auto jump) { total += mean_flow<P>(x, switches, jump, [](const auto&) { return Pack(1); }); });
    total = select(number != real(0), total, Pack(0));
    if (!any(total != real(0))) return {};
    const Pack per_rate = number * time * loss_per_exposure(time * total);
    return {smaller(per_rate * total, number), select(total != real(0), per_rate, Pack(0))};
  }

  template <class P, class Switches>
  KERNEL_INLINE void gather(Pack per_rate, const Fields<P>& x, const Switches& switches) {
    if (!any(per_rate != real(0))) return;
    for_each(typename P::Jumps(), [&](auto jump) {
      for_each(typename decltype(jump)::Arrivals(), [&](auto arrival) {
        const Pack rate =
            mean_flow<P>(x, switches, jump, [&](const auto& sides) { return arrival.rate(inputs, x, sides); });
        gathered.of<decltype(arrival)>().take(inputs, select(per_rate != real(0), per_rate * rate, Pack(0)), x);
      });
    });
  }

  // The rates count as 0 where they are negative, which the edge of a tent or an error of the method may make them. Add
  // up how many would have to jump back, going by each cohort's central individual, if that is still there.
  template <class P>
  KERNEL_INLINE void add_backflow(Vec<Pack, P::Jumps::size>& backflow, Pack number, const Fields<P>& x) const {
    const auto sides = sides_of<P>(inputs, x);
    const Mask is_there = number > real(0) && is_present<P>(inputs, x, sides);
    int k = 0;
    for_each(typename P::Jumps(), [&](auto jump) KERNEL_LAMBDA {
      const Pack rate = jump.rate(inputs, x, sides);
      backflow[k++] -= select(is_there && rate < real(0), number * rate, Pack(0));
    });
  }

  // In two passes, as a processor overlaps the packs of short loops better.
  template <class P>
  KERNEL_CALL void leave_trains(Population<P>& population, real time) {
    Pack all = 0, left = 0;
    Vec<Pack, P::Jumps::size> backflow = {};
    barrier();
    population.each_train([&](const Train<P> train) {
      real* const per_rate = train.spare_column(train.NUMBER);
      visit(train, inputs, [&](int i, Pack number, const Fields<P>& x, const auto& switches) {
        const Leavers leavers = leave<P>(number, x, switches, time);
        add_backflow<P>(backflow, number, x);
        store(train.column(train.NUMBER) + i, number - leavers.all);
        store(per_rate + i, leavers.per_rate);
        all += number;
        left += leavers.all;
      });
      visit(train, inputs,
            [&](int i, Pack, const Fields<P>& x, const auto& switches) { gather<P>(load(per_rate + i), x, switches); });
    });
    barrier();
    const double everyone = lane_sum(all);
    population.jump_rate = everyone > 0 ? lane_sum(left) / everyone / time : 0;
    FOR (k, P::Jumps::size)
      if (any(backflow[k] > real(0)))
        population.violations.add_backflow(k, time * population.unit() * lane_sum(backflow[k]));
  }

  template <class P>
  KERNEL_CALL Pack leave_lump(const Lump<P>& lump, double unit, real time) {
    const Fields<P> x = spread(lump.x);
    const auto sides = sides_of<P>(inputs, x);
    const Leavers leavers = leave<P>(Pack(real(lump.number / unit / LANES)), x, sides, time);
    gather<P>(leavers.per_rate, x, sides);
    return leavers.all;
  }

  // Arrivals have half of the time left, on average, in which to jump again.
  template <class A>
  KERNEL_INLINE void leave_again(real time) {
    using P = typename A::Species;
    auto& target = community.of<P>();
    const real to_origin = real(target.unit() / community.of<typename A::Origin>().unit());
    for (int k = 0; k < A::CLASSES; ++k) {
      const Lump<P> lump = target.as_felt(A::FIRST_TRAIN + k, target.landing[A::FIRST_TRAIN + k]);
      if (lump.number > 0)
        gathered.of<A>().remove(k, to_origin * leave_lump(lump, target.unit(), time / 2), spread(lump.x));
    }
  }

  template <class A>
  static constexpr bool MAY_LEAVE_AGAIN = A::Species::Jumps::size > 0;

 public:
  KERNEL_INLINE Jumping(Populations& populations, const Inputs& seen)
      : community(populations), inputs(seen), gathered(populations) {}

  KERNEL_INLINE void act(double time) {
    community.each([&](auto& population, auto p) {
      if constexpr (decltype(p)::Jumps::size > 0) leave_trains(population, real(time));
    });
    for_each(Model::JumpArrivals(), [&](auto arrival) {
      using A = decltype(arrival);
      if constexpr (MAY_LEAVE_AGAIN<A>) land(community, gathered.of<A>(), inputs);
    });
    for_each(Model::JumpArrivals(), [&](auto arrival) {
      if constexpr (MAY_LEAVE_AGAIN<decltype(arrival)>) leave_again<decltype(arrival)>(real(time));
    });
    for_each(Model::JumpArrivals(), [&](auto arrival) {
      land(community, gathered.of<decltype(arrival)>(), inputs);
      admit_all<decltype(arrival)>(community, inputs, time, 0);
    });
  }
};

KERNEL_CALL void let_jump(Populations& community, const Inputs inputs, double time) {
  Jumping(community, inputs).act(time);
}
