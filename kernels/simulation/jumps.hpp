// Jumps at a rate, within a population or to another. What leaves one cohort arrives in another, so number is kept.
//
// They act between the steps, at frozen states, for the time from the middle of one step to the middle of the next
// (Strang splitting). All kinds act together and compete. Of a cohort N, each with the rate r takes
//
//   N (1 - exp(-R time)) r / R,      where R is the sum of the rates.
#pragma once
#include "population.hpp"

// (1 - exp(-z)) / z. The series serves where the difference is below rounding, as a rare species must still be able to
// invade, and is quicker.
KERNEL_INLINE Pack loss_per_exposure(Pack z) {
  constexpr real SMALL = 0.125;  // what the series leaves out is then below 2e-13
  const Pack square = z * z;
  const auto pair = [&](double even, double odd) KERNEL_LAMBDA { return real(1 / even) - real(1 / odd) * z; };
  const Pack series =
      (pair(1, 2) + square * pair(6, 24)) + squared(square) * (pair(120, 720) + square * pair(5040, 40320));
  const Mask is_small = z < SMALL;
  return is_needed(!is_small) ? select(is_small, series, (real(1) - exponential(-z)) / z) : series;
}

// Put the classes of some arrivals where they wait for `admit_all`.
template <class A>
KERNEL_INLINE void land(Populations& community, const Classes<A>& classes, const Inputs& inputs) {
  auto& target = community.of<typename A::Species>();
  classes.lump(inputs, community.of<typename A::Origin>().unit(), &target.landing[A::FIRST_TRAIN]);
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

  // How many of some cohorts leave within a time. Their arrivals are gathered.
  template <class P, class Switches>
  KERNEL_INLINE Pack leave(Pack number, const Fields<P>& x, const Switches& switches, real time) {
    const auto mean = [&](auto jump, auto each) KERNEL_LAMBDA {
      return mean_rate<P>(inputs, x, switches, [&](const auto& sides) KERNEL_LAMBDA {
        return larger(jump.rate(inputs, x, sides), Pack(0)) * each(sides);
      });
    };
    Pack total = 0;
    for_each(typename P::Jumps(), [&](auto jump) { total += mean(jump, [](const auto&) { return Pack(1); }); });
    const Mask leaves = number != real(0) && total != real(0);
    if (!any(leaves)) return 0;
    const Pack per_rate = number * time * loss_per_exposure(time * total);
    for_each(typename P::Jumps(), [&](auto jump) {
      for_each(typename decltype(jump)::Arrivals(), [&](auto arrival) {
        const Pack rate = mean(jump, [&](const auto& sides) { return arrival.rate(inputs, x, sides); });
        gathered.of<decltype(arrival)>().take(inputs, leaves && rate != real(0), per_rate * rate, x);
      });
    });
    return select(leaves, smaller(per_rate * total, number), Pack(0));
  }

  template <class P>
  KERNEL_CALL void leave_trains(Population<P>& population, real time) {
    Pack all = 0, left = 0;
    barrier();
    population.each_train([&](Train<P>& train) {
      visit(train, inputs, [&](int i, Pack number, const Fields<P>& x, const auto& switches) {
        const Pack gone = leave<P>(number, x, switches, time);
        store(train.column(train.NUMBER) + i, number - gone);
        all += number;
        left += gone;
      });
    });
    barrier();
    const double everyone = lane_sum(all);
    population.jump_rate = everyone > 0 ? lane_sum(left) / everyone / time : 0;
  }

  template <class P>
  KERNEL_CALL Pack leave_lump(const Lump<P>& lump, double unit, real time) {
    const Fields<P> x = spread(lump.x);
    return leave<P>(Pack(real(lump.number / unit / LANES)), x, sides_of<P>(inputs, x), time);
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
