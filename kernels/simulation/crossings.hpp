// Crossings: the jumps and the fluxes at a threshold.
//
// A cohort crosses gradually, as its tent does (switches.hpp), and has a field for the share c that has passed. Of
// those, a share q stays. So when c grows to c', the share of its present number that crosses is
//
//   (c' - c) / (1 - c + q c).
//
// They cross in the middle of the step on average, and arrive at its end with half a step behind them.
//
// A point mass must stay one, or a population that is in step would drift apart. It crosses whole, in a brief step, and
// its arrivals are point masses. Once they are many, or a mere trace among the cohorts, they cross gradually too, each
// spread over an interval.
#pragma once
#include "diffusion.hpp"
#include "jumps.hpp"

// `everyone` is the size of the population, in the unit of the train.
template <class P>
KERNEL_INLINE bool crosses_whole(const Train<P>& train, double everyone) {
  constexpr int MOST_POINT_MASSES = 128;
  constexpr double TRACE = 1e-3;
  if (train.graded || train.count > MOST_POINT_MASSES) return false;
  Pack number = 0;
  for (int i = 0; i < train.count; i += LANES) number += load(train.column(train.NUMBER) + i);
  return lane_sum(number) > TRACE * everyone;
}

constexpr real DUE = -1;  // in place of the share that has passed: this point mass crosses once the step is accepted

// The crossings of all populations in one trial step.
class Crossings {
  Populations& community;
  const StepInputs& during;
  const real steps_in_interval;
  real* const scratch;
  Gathered<Model::CrossingArrivals> gathered;

  template <class P, class C>
  KERNEL_INLINE void pass(Pack number, const Fields<P>& x, Vec<Pack, P::FLUXES>& fluxes) {
    const auto sides = sides_of<P>(during.middle, x);
    const auto for_each_one = [&](Pack value) { return select(number != real(0), number * value, Pack(0)); };
    const auto carried = C::carried(during.middle, x, sides);
    FOR (k, P::FLUXES) fluxes[k] += for_each_one(carried[k]);
    for_each(typename C::Arrivals(), [&](auto arrival) {
      gathered.of<decltype(arrival)>().take(during.middle, for_each_one(arrival.rate(during.middle, x, sides)), x);
    });
  }

  // The pack at i, of which `share` is past the threshold at the end of the step, and `survivors` have lived until
  // then.
  template <class P, class C>
  KERNEL_CALL void cross_pack(const Train<P>& train, int i, Pack share, Pack survivors, Vec<Pack, P::FLUXES>& fluxes) {
    constexpr real NEAR = 3, HAIR = sizeof(real) == 8 ? 1e-6 : 1e-2;  // in intervals, and in steps
    const Fields<P> from = train.states(i);
    Fields<P> x = train.spare_states(i);
    const auto distance = [](const Inputs& inputs, const Fields<P>& at) {
      return P::levels(inputs, at)[C::SWITCH] - P::thresholds(inputs)[C::SWITCH];
    };
    const Pack beyond = distance(during.end, x), advance = beyond - distance(during.start, from);
    const Mask forward = C::IS_CERTAIN ? !Mask() : Mask(C::IS_ON ? advance >= real(0) : advance <= real(0));
    const Pack passed = x[C::FIELD];
    const Pack now = select(forward && share > real(0), larger(passed, share), smaller(passed, share));
    store(train.spare_column(C::FIELD) + i, now);

    // Each cohort's crossers have the state of its central individual at the threshold, which is just past it.
    const Pack steps = HAIR - beyond / advance;
    FOR (f, P::FIELDS)
      x[f] = select(magnitude(steps) < NEAR * steps_in_interval, x[f] + steps * (x[f] - from[f]), x[f]);
    const Pack number = load(train.spare_column(train.NUMBER) + i);
    const Pack staying = C::staying(during.middle, x, sides_of<P>(during.middle, x));
    const Mask crosses = number != real(0) && now > passed;
    const Pack crossers = select(crosses, number * ((now - passed) / (real(1) - passed + staying * passed)), Pack(0));
    store(train.spare_column(train.NUMBER) + i,
          select(crosses, larger(number - (real(1) - staying) * crossers, Pack(0)), number));
    // They were spared the second half of the step's mortality.
    const Pack spared = square_root(load(train.column(train.NUMBER) + i) / survivors);
    pass<P, C>(select(crosses, crossers * spared, Pack(0)), x, fluxes);
  }

  template <class P>
  KERNEL_INLINE void mark_point_masses(const Train<P>& train) {
    for (int i = 0; i < train.count; i += LANES) {
      const Fields<P> x = train.spare_states(i);
      const auto sides = sides_of<P>(during.end, x);
      for_each(typename P::Crossings(), [&](auto crossing) {
        using C = decltype(crossing);
        const Pack share = share_past<C>(sides);
        const Mask due = share > x[C::FIELD] && load(train.spare_column(train.NUMBER) + i) > real(0);
        store(train.spare_column(C::FIELD) + i, select(due, Pack(DUE), share));
        any_due |= any(due);
      });
    }
  }

  template <class P>
  KERNEL_INLINE void cross_gradually(const Train<P>& train, Vec<Pack, P::FLUXES>& fluxes) {
    for (int i = 0; i < train.count; i += LANES) {
      const Fields<P> x = train.spare_states(i);
      const Pack survivors = load(train.spare_column(train.NUMBER) + i);
      const auto act = [&](const auto& switches) KERNEL_LAMBDA {
        for_each(typename P::Crossings(), [&](auto crossing) KERNEL_LAMBDA {
          using C = decltype(crossing);
          const Pack share = share_past<C>(switches);
          if (any(share != x[C::FIELD])) cross_pack<P, C>(train, i, share, survivors, fluxes);
        });
      };
      with_tents<P, P::CROSSED>(during.start, train.around(i), during.end, x, train.graded ? 1 : steps_in_interval, 1,
                                act);
    }
  }

  // The ends of a grid absorb where there is a crossing.
  template <class P>
  KERNEL_INLINE void absorb(const Train<P>& grid, Vec<Pack, P::FLUXES>& fluxes) {
    const Vec<double, 2> absorbed = diffuse(grid, during, scratch);
    for_each(typename P::Crossings(), [&](auto crossing) {
      using C = decltype(crossing);
      pass<P, C>(Pack(real(absorbed[C::IS_ON] / LANES)), spread(grid.state(C::IS_ON ? P::NODES - 1 : 0)), fluxes);
    });
  }

  // Half a step of growth and mortality. The growth is implicit in each state's own part, as that may be stiff.
  template <class P>
  KERNEL_INLINE Lump<P> half_a_step_on(const Lump<P>& lump) const {
    const real time = real(0.5) * during.step;
    Fields<P> x = spread(lump.x);
    const auto sides = sides_of<P>(during.end, x);
    const double survivors = lump.number * uniform(square_root(P::survival(during.middle, x, sides)));
    auto rate = P::growth(during.end, x, sides);
    if constexpr (P::NODES > 0) rate[0] = P::drift(during.end, x, sides);
    const auto jacobian = P::growth_jacobian(during.end, x, sides);
    FOR (i, P::STATES) x[i] += time * rate[i] / (real(1) - time * smaller(jacobian[i][i], Pack(0)));
    if constexpr (P::NODES > 0)
      if (!community.of<P>().is_admissible(uniform(x[0]))) x[0] = real(lump.x[0]);  // the end has reflected them
    x[P::AGE] += time;
    return {lump.number == 0 ? 0 : survivors, uniform(settle<P>(during.end, x))};
  }

 public:
  bool any_due = false;  // whether a point mass has crossed

  KERNEL_INLINE Crossings(Populations& populations, const StepInputs& step, double interval, real* work_space)
      : community(populations),
        during(step),
        steps_in_interval(real(interval) / step.step),
        scratch(work_space),
        gathered(populations) {}

  // After the train has moved, and before it is counted.
  template <class P>
  KERNEL_CALL void cross(const Train<P>& train, double everyone, Vec<Pack, P::FLUXES>& fluxes) {
    if constexpr (P::NODES > 0) absorb(train, fluxes);
    else if (crosses_whole(train, everyone)) mark_point_masses(train);
    else cross_gradually(train, fluxes);
  }

  // Land the arrivals, and add them to the moments.
  template <class A>
  KERNEL_CALL void land_arrivals(Moments& moments) {
    using P = typename A::Species;
    auto& target = community.of<P>();
    land(community, gathered.of<A>(), during.end);
    bool anyone = false;
    for (int k = 0; k < A::CLASSES; ++k) anyone |= target.landing[A::FIRST_TRAIN + k].number != 0;
    for (int t = A::FIRST_TRAIN; anyone && t < A::FIRST_TRAIN + A::CLASSES; ++t) {
      const Lump<P> lump = target.landing[t] = half_a_step_on(target.as_felt(t, target.landing[t]));
      if (lump.number == 0) continue;
      const Fields<P> x = spread(lump.x);
      const auto each = P::moments(during.end, x, sides_of<P>(during.end, x));
      FOR (m, P::MOMENTS) moments[P::FIRST_MOMENT + m] += lump.number * uniform(each[m]);
    }
  }
};

// Let the point mass at i cross.
template <class P, class C>
KERNEL_SELDOM void cross_whole(Populations& community, Train<P>& train, int i, const Inputs inputs) {
  Population<P>& origin = community.of<P>();
  const Fields<P> x = spread(train.state(i));
  const auto sides = sides_of<P>(inputs, x);
  const real present = train.column(train.NUMBER)[i];
  const double number = origin.unit() * present;
  barrier();
  put(train.column(train.NUMBER) + i, present * real(uniform(C::staying(inputs, x, sides))));
  put(train.column(C::FIELD) + i, real(1));
  barrier();
  const auto carried = uniform(C::carried(inputs, x, sides));
  FOR (k, P::FLUXES) origin.fluxes.pool[k] += number * carried[k];
  for_each(typename C::Arrivals(), [&](auto arrival) {
    using Target = typename decltype(arrival)::Species;
    const double arrivals = number * uniform(arrival.rate(inputs, x, sides));
    if (uniform(arrival.excess(inputs, x, sides)) > 0) origin.violations.add_unprovided(arrivals);
    const auto shares = uniform(arrival.shares(inputs, x, sides));
    const auto states = arrival.states(inputs, x, sides);
    for (int k = 0; k < shares.size; ++k)
      community.of<Target>().add_point_mass({arrivals * shares[k], uniform(settle<Target>(inputs, states[k]))});
  });
}

// Arrivals may shift the train that they come from, so the search starts afresh after each.
KERNEL_SELDOM void cross_point_masses(Populations& community, const Inputs inputs) {
  community.each([&](auto& population, auto p) {
    using P = decltype(p);
    for_each(typename P::Crossings(), [&](auto crossing) {
      using C = decltype(crossing);
      population.each_train([&](Train<P>& train) {
        for (int i = 0; !train.graded && i < train.count; ++i)
          if (train.column(C::FIELD)[i] == DUE) {
            cross_whole<P, C>(community, train, i, inputs);
            i = -1;
          }
      });
    });
  });
}
