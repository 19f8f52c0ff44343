// One step of the i-states. A cohort moves as its central individual does.
//
// Most cohorts take one explicit midpoint step. Those whose rates change quickly (stiff states) or
// that cross a switch in their own growth take adaptive implicit steps that stop at the crossing.
#pragma once
#include "../support/linear.hpp"
#include "switches.hpp"

// What the cohorts' rates need to know of the system, in their own precision.
KERNEL_INLINE Inputs inputs_of(const Constants& c, const System& system) {
  const auto values = Model::input_values(c, system);
  Inputs inputs;
  FOR (k, Model::INPUTS) inputs[k] = real(values[k]);
  return inputs;
}

constexpr bool BREAKS = Model::EVENTS + Model::TIME_SWITCHES > 0;

// What the individuals experience over a step.
struct StepInputs {
  Inputs start, middle, end;
  real step;
  real tolerance;
  real ahead;  // the next step as a share of this one, if a break cuts it short; otherwise 1
};

inline constexpr real JUST_BELOW_ZERO = -1e-37;

// The inputs at a fraction of the step that differs between lanes.
KERNEL_INLINE Vec<Pack, Model::INPUTS> inputs_at(const StepInputs& during, Pack fraction) {
  Vec<Pack, Model::INPUTS> inputs;
  FOR (k, Model::INPUTS) {
    const Pack slope = real(2) * select(fraction < real(0.5), Pack(during.middle[k] - during.start[k]),
                                        Pack(during.end[k] - during.middle[k]));
    inputs[k] = during.middle[k] + select(slope == slope, (fraction - real(0.5)) * slope, Pack(0));
    if (Model::is_held(k)) inputs[k] = during.middle[k];
  }
  return inputs;
}

template <class P>
struct Individual {
  Vec<Pack, P::FIELDS> x;
  Vec<Mask, P::SWITCHES> side;
  Vec<Pack, P::SWITCHES> away = {};  // for a switch in its growth: the share of the step that it was on the other side
};

// One step of Rodas3 (Sandu et al. 1997): L-stable, of order three. Returns the relative error.
template <class P>
KERNEL_INLINE Pack rosenbrock_step(const StepInputs& during, const Individual<P>& from, Pack elapsed, Pack dt,
                                   Vec<Pack, P::FIELDS>& to) {
  constexpr int N = P::STATES;
  const Pack rate = real(1) / dt;
  const auto now = inputs_at(during, elapsed / during.step), then = inputs_at(during, (elapsed + dt) / during.step);
  auto matrix = P::growth_jacobian(now, from.x, from.side);
  FOR (i, N)
    FOR (j, N) matrix[i][j] = (i == j ? real(2) * rate : Pack(0)) - matrix[i][j];
  const Factors<Pack, N, P> factors(matrix);

  to = from.x;
  to[P::AGE] += dt;
  const auto f0 = P::growth(now, from.x, from.side), later = P::growth(then, to, from.side);
  Vec<Pack, N> k1, k2, k3, k4;
  FOR (i, N) k1[i] = f0[i] + real(0.5) * (later[i] - f0[i]);
  k1 = factors.solve(k1);
  FOR (i, N) k2[i] = f0[i] + real(4) * rate * k1[i] + real(1.5) * (later[i] - f0[i]);
  k2 = factors.solve(k2);
  FOR (i, N) to[i] = from.x[i] + real(2) * k1[i];
  k3 = P::growth(then, to, from.side);
  FOR (i, N) k3[i] += rate * (k1[i] - k2[i]);
  k3 = factors.solve(k3);
  FOR (i, N) to[i] += k3[i];
  k4 = P::growth(then, to, from.side);
  FOR (i, N) k4[i] += rate * (k1[i] - k2[i] - real(8.0 / 3.0) * k3[i]);
  k4 = factors.solve(k4);

  // A state that moves far is held to the way that it would go in so many steps, as the explicit step is no better.
  constexpr real STEPS_AHEAD = 20;
  Pack error = 0;
  FOR (i, N) {
    to[i] += k4[i];
    const Pack way = STEPS_AHEAD * during.step * rate * magnitude(to[i] - from.x[i]);
    const Pack size = magnitude(from.x[i]) + way - JUST_BELOW_ZERO;
    error = maximum(error, magnitude(k4[i]) / size);
  }
  return error / during.tolerance;
}

// For each switch in the growth rates, how far along the way from one state to the next it flips;
// more than 1 if it does not.
template <class P, class U>
KERNEL_INLINE Vec<Pack, P::SWITCHES> ways_to_flip(const U& before, const Individual<P>& from, const U& after,
                                                  const Vec<Pack, P::FIELDS>& to) {
  const auto start = P::distances(before, from.x), end = P::distances(after, to);
  Vec<Pack, P::SWITCHES> way;
  FOR (k, P::SWITCHES) {
    way[k] = 2;
    if (!in_set(P::IN_GROWTH, k)) continue;
    const Mask flipped = flips<P>(k, from.side[k], start[k], end[k]);
    if (any(flipped)) way[k] = select(flipped, way_to_threshold(start[k], end[k]), way[k]);
  }
  return way;
}

// Integrate the lanes in `active` over the step, each with steps of its own.
template <class P>
KERNEL_CALL Individual<P> grow_carefully(const StepInputs& during, Individual<P> individual, Mask active) {
  constexpr int MOST_STEPS = 2000, MOST_FLIPS = 2 * P::SWITCHES + 2;  // more is chatter on a threshold
  const real h = during.step, least = h * real(1e-6);
  Pack elapsed = 0, dt = h, flip_count = 0, last_fitting = not_a_number();
  for (int steps = 0; steps < MOST_STEPS; ++steps) {
    dt = clamp(dt, Pack(least), larger(h - elapsed, Pack(least)));
    Vec<Pack, P::FIELDS> to;
    const Pack error = rosenbrock_step<P>(during, individual, elapsed, dt, to);
    Mask accepted = active && (error <= real(1) || dt <= least);
    const Mask fits = accepted;
    Pack taken = 1;
    Mask aim = {};
    if constexpr (P::IN_GROWTH != 0) {
      const auto way =
          ways_to_flip<P>(inputs_at(during, elapsed / h), individual, inputs_at(during, (elapsed + dt) / h), to);
      FOR (k, P::SWITCHES) taken = select(flip_count < real(MOST_FLIPS), smaller(taken, way[k]), taken);
      // Interpolation is good only near the end of a step, so aim just past a crossing first.
      aim = accepted && taken < real(0.95) && dt > real(1e-3) * h;
      accepted = accepted && !aim;
      FOR (k, P::SWITCHES) {
        const Mask flip = accepted && way[k] <= taken;
        individual.side[k] = (individual.side[k] && !flip) || (!individual.side[k] && flip);
        individual.away[k] = select(flip, (elapsed + taken * dt) / h - individual.away[k], individual.away[k]);
        flip_count += select(flip, Pack(1), Pack(0));
      }
      // Land a hair past the threshold, so that rounding never leaves an individual short of it.
      taken = select(taken < real(1), taken + real(sizeof(real) == 8 ? 1e-10 : 1e-5), taken);
    }
    FOR (i, P::AGE + 1)
      individual.x[i] = select(accepted, individual.x[i] + taken * (to[i] - individual.x[i]), individual.x[i]);
    elapsed += select(accepted, taken * dt, Pack(0));
    active = active && h - elapsed > real(0.5) * least && !(accepted && error != error);
    if (!any(active)) break;

    // The step that would just meet the tolerance is taken to go on changing as it has (Gustafsson 1994). An embryo
    // needs ever fewer.
    const Pack fitting = dt / cube_root(error), trend = clamp(fitting / last_fitting, Pack(1), Pack(2));
    // Where a step is far too long, its error is of a lower order.
    Pack next = select(fits, real(0.85) * fitting * select(trend == trend, trend, Pack(1)),
                       real(0.5) * dt / square_root(error));
    next = select(error == error, clamp(next, real(0.01) * dt, real(6) * dt), real(0.1) * dt);
    last_fitting = select(fits, fitting, Pack(not_a_number()));
    dt = select(aim, real(1.02) * taken * dt, next);
  }
  FOR (i, P::STATES) individual.x[i] = select(active, Pack(not_a_number()), individual.x[i]);
  return individual;
}

// Update the tracked switches: stages, and those that alter the growth of their own level.
//
// Cohorts that stop or slow down at a threshold pile up there, and their levels no longer tell when
// they crossed. So such a switch has a field of its own, its progress: the distance from the
// threshold that the individual would have if it had kept its first rate of growth.
template <class P>
KERNEL_INLINE void track_progress(const StepInputs& during, const Individual<P>& from, Individual<P>& to) {
  const auto start = P::distances(during.start, from.x), end = P::distances(during.end, to.x);
  FOR (k, P::SWITCHES)
    if (in_set(P::TRACKED, k)) {
      const int field = P::progress_field(k);
      const Pack progress = from.x[field];
      const Mask born_past = from.x[field + 1] > real(0);
      Pack carried_on = end[k];
      const Mask unturned = (to.side[k] && born_past) || (!to.side[k] && !born_past);
      if (in_set(P::SELF_ACTING, k) && any(!unturned)) {
        Individual<P> ghost = from;
        FOR (twin, P::SWITCHES)
          if (in_set(P::twins(k), twin)) ghost.side[twin] = born_past;
        const auto rate = P::growth(during.middle, ghost.x, ghost.side);
        FOR (i, P::STATES) ghost.x[i] += during.step * rate[i];
        ghost.x[P::AGE] += during.step;
        carried_on = progress + (P::distances(during.end, ghost.x)[k] - start[k]);
        carried_on = select(unturned || carried_on != carried_on, end[k], carried_on);
      }
      if (in_set(P::STAGES, k)) carried_on = larger(progress, carried_on);
      if (in_set(P::SELF_ACTING, k))
        carried_on = select(to.side[k], larger(carried_on, Pack(0)), smaller(carried_on, Pack(JUST_BELOW_ZERO)));
      to.x[field] = select(end[k] == end[k], carried_on, end[k]);
    }
}

template <class P>
KERNEL_INLINE Vec<Pack, P::FIELDS> raise_records(const Inputs& inputs, const Vec<Pack, P::FIELDS>& x) {
  return P::raise_records(inputs, x, sides_of<P>(inputs, x));
}

// Records can depend on tracked switches, as well as these on records. Those are raised once the switches are known.
template <class P>
constexpr bool RECORDS_COME_LAST = (P::IN_RECORDS & P::TRACKED) != 0;

template <class P>
KERNEL_INLINE Vec<Pack, P::FIELDS> raise_again(const Inputs& inputs, const Vec<Pack, P::FIELDS>& before,
                                               Vec<Pack, P::FIELDS> x) {
  FOR (f, P::RECORDS_END)
    if (f > P::AGE) x[f] = before[f];
  return raise_records<P>(inputs, x);
}

// Bring the derived fields in line with states that were set rather than grown. NaN marks a field
// that has no history yet.
template <class P>
KERNEL_INLINE Vec<Pack, P::FIELDS> settle(const Inputs& inputs, Vec<Pack, P::FIELDS> x) {
  const auto given = x;
  x = raise_records<P>(inputs, x);
  const auto distance = P::distances(inputs, x);
  const auto threshold = P::thresholds_of_distances(inputs);
  FOR (k, P::SWITCHES)
    if (in_set(P::TRACKED, k)) {
      const int field = P::progress_field(k);
      const Pack progress = x[field];
      const Mask resting = magnitude(distance[k]) <= real(sizeof(real) == 8 ? 1e-9 : 1e-5) * magnitude(threshold[k]);
      const Mask moved_across = distance[k] * progress < real(0) && !resting;
      const Mask stale = in_set(P::STAGES, k) ? Mask(progress < real(0) && distance[k] > progress) : moved_across;
      const Mask afresh = progress != progress || stale;
      x[field] = select(afresh, distance[k], progress);
      const Pack side = in_set(P::STAGES, k) ? Pack(-1) : select(distance[k] >= real(0), Pack(1), Pack(-1));
      x[field + 1] = select(afresh || x[field + 1] != x[field + 1], side, x[field + 1]);
    }
  FOR (f, P::FIELDS)
    if (f >= P::FIRST_FELT) x[f] = select(x[f] == x[f], x[f], Pack(0));
  for_each(typename P::Crossings(), [&](auto crossing) {
    using C = decltype(crossing);
    const Pack passed = C::IS_CERTAIN ? Pack(0) : share_past<C>(sides_of<P>(inputs, x));
    x[C::FIELD] = select(x[C::FIELD] == x[C::FIELD], x[C::FIELD], passed);
  });
  return RECORDS_COME_LAST<P> ? raise_again<P>(inputs, given, x) : x;
}

// The explicit step will do while the rates change by less than this over half a step.
inline constexpr real SMOOTH = 0.1;
// It will also do for a state that is all but at rest, by this share of the tolerance. If the change in its rate is
// over STABLE times the rate, it may be relaxing too fast for that step, and it alone takes the implicit one. Were the
// other states to follow, a population at rest would flit between the two methods, and their errors.
inline constexpr real SLIGHT = 0.1, STABLE = 1.5;

// Where STIFFNESS_KNOWN: whether every cohort is fit for the explicit step, so that none needs checking.
template <class P>
KERNEL_INLINE bool is_smooth(const StepInputs& during) {
  return real(0.5) * during.step * real(uniform(P::stiffness(during.middle))) <= SMOOTH;
}

// For slow states, the environment of the middle of a step gives the better first half. But a quick one that follows
// the environment would seem to lag behind that. So the start is taken, unless growth is undefined there, as is the
// share of a diet while there is no food.
template <class P>
KERNEL_INLINE Vec<Pack, P::STATES> wary_half_step(const StepInputs& during, const Individual<P>& from) {
  auto half = P::growth_in_half_step(during.start, from.x, from.side);
  Pack checksum = 0;
  FOR (i, P::STATES) checksum += half[i];
  const Mask undefined = checksum - checksum != real(0);
  if (__builtin_expect(any(undefined), 0)) {
    const auto later = P::growth_in_half_step(during.middle, from.x, from.side);
    FOR (i, P::STATES) half[i] = select(undefined, later[i], half[i]);
  }
  return half;
}

template <class P, bool ALL_SMOOTH>
KERNEL_INLINE Individual<P> grow(const StepInputs& during, const StepInputs& same_in_memory, const Fields<P>& x) {
  const real h = during.step;
  Individual<P> from = {x, sides_of<P>(during.start, x)}, to = from;
  // What an individual feels goes on at its slope, but keeps its sign. It grows with the value in the middle.
  for (int f = P::FIRST_FELT; f < P::FIELDS; f += 2) {
    to.x[f] = x[f] + h * x[f + 1];
    to.x[f] = select(x[f] >= real(0), larger(to.x[f], Pack(0)), to.x[f]);
    to.x[f + 1] = (to.x[f] - x[f]) / h;
    from.x[f] = real(0.5) * (x[f] + to.x[f]);
  }
  Vec<Pack, P::FIELDS> middle = from.x;

  const auto half =
      ALL_SMOOTH ? P::growth_in_half_step(during.middle, from.x, from.side) : wary_half_step(during, from);
  FOR (i, P::STATES) middle[i] += half[i];
  middle[P::AGE] += real(0.5) * h;
  const auto whole = P::growth_in_step(during.middle, middle, from.side);
  FOR (i, P::STATES) to.x[i] += whole[i];
  if (P::NODES == 0) to.x[P::AGE] += h;

  if constexpr (P::STATES > 0) {
    Mask rough = {}, wanted = {};
    Vec<Mask, P::STATES> restless = {};
    if constexpr (!ALL_SMOOTH) {
      FOR (i, P::STATES) {
        const Pack move = magnitude(half[i]), size = magnitude(x[i]), change = magnitude(whole[i] - real(2) * half[i]);
        const real rounding = sizeof(real) == 8 ? 1e-10 : 1e-6, slight = larger(SLIGHT * during.tolerance, rounding);
        rough = rough || (!(change <= 2 * SMOOTH * move + slight * size) && half[i] == half[i]);
        restless[i] = change > STABLE * move + rounding * size;
        wanted = wanted || restless[i];
      }
    }
    if constexpr (P::IN_GROWTH != 0) {
      const auto way = ways_to_flip<P>(during.start, from, during.end, to.x);
      FOR (k, P::SWITCHES) rough = rough || way[k] <= real(1);
    }
    if (__builtin_expect((!ALL_SMOOTH || P::IN_GROWTH != 0) && any(rough || wanted), 0)) {
      const Individual<P> exact = grow_carefully<P>(same_in_memory, from, rough || wanted);
      FOR (i, P::STATES) to.x[i] = select(rough || restless[i], exact.x[i], to.x[i]);
      FOR (k, P::SWITCHES)
        if (in_set(P::IN_GROWTH, k)) {
          to.side[k] = select(rough, exact.side[k], to.side[k]);
          to.away[k] = select(rough, exact.away[k], Pack(0));
        }
    }
  }
  to.x = raise_records<P>(during.end, to.x);
  if constexpr (P::TRACKED != 0) track_progress<P>(during, from, to);
  if constexpr (RECORDS_COME_LAST<P>) to.x = raise_again<P>(during.end, x, to.x);
  return to;
}

template <int N>
KERNEL_INLINE Vec<Pack, N> halfway(Vec<Pack, N> from, const Vec<Pack, N>& to) {
  FOR (f, N) from[f] = real(0.5) * (from[f] + to[f]);
  return from;
}
