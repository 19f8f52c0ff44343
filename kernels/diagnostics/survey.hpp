// The time scales of the lives in a run, read from its cohorts.
#pragma once
#include "../simulation/stepper.hpp"

// How the cohorts lie among the stages of a life.
struct Stages {
  double first_crossing = 0;  // the greatest so far of the age at which newborns first cross a switch
  double unevenness = 0;      // the mean change in mothers from a cohort to the next: 2 for a lone one, 1 for two

  // Where those born in a cohort or two are all that survive to breed, who they are depends on the interval, and
  // not smoothly. Two resolutions can then agree and both be wrong.
  static constexpr double UNEVEN = 0.5;  // a run of under four cohorts
  KERNEL_INLINE bool has_few_mothers() const { return unevenness > UNEVEN; }
};

// The individuals that are `wanted`, after a time in conditions that stay as they are.
template <class P>
KERNEL_SELDOM Individual<P> later(const Inputs& inputs, const Individual<P>& from, real time, Mask wanted) {
  const StepInputs during = {inputs, inputs, inputs, time, real(1e-4), 1};
  Individual<P> to = from;
  if constexpr (P::STATES > 0) to = grow_carefully<P>(during, from, wanted);
  else to.x[P::AGE] += time;
  to.x = raise_records<P>(inputs, to.x);
  track_progress<P>(during, from, to);
  return {to.x, sides_of<P>(inputs, to.x)};
}

// Whether each cohort is heading for a switch beyond which it may breed more, would get there within the
// `horizon`, and might then have more than the `least` births.
template <class P>
KERNEL_INLINE Mask is_waiting(const Inputs& inputs, const Vec<Pack, P::FIELDS>& x, Pack number, real horizon,
                              real least) {
  const auto sides = sides_of<P>(inputs, x);
  constexpr real GLIMPSE = 1e-6;  // of the horizon, to take a slope
  const real moment = GLIMPSE * horizon;
  const auto distance = P::distances(inputs, x), soon = P::distances(inputs, moved_on<P>(inputs, x, moment));
  auto crossed = sides;
  Mask heading = {};
  FOR (k, P::SWITCHES)
    if (in_set(P::IN_FERTILITY, k)) {
      const Pack then = distance[k] + (soon[k] - distance[k]) * (horizon / moment);
      const Mask crosses =
          in_set(P::STAGES, k) ? Mask(!sides[k] && then > real(0)) : Mask(then * distance[k] < real(0));
      crossed[k] = select(crosses, Mask(!sides[k]), sides[k]);
      heading = heading || crosses;
    }
  const Pack fertility = P::fertility(inputs, x, sides), promise = P::fertility(inputs, x, crossed);
  // The far side of a switch may say nothing about the fertility until the cohort is there.
  const Mask unknown = fertility == real(0) && !(promise > real(0));
  return heading && (unknown || (promise > fertility && number * promise > least));
}

// Add one population, of `size` individuals, to what is known. Point masses are exact at any interval, so only
// the other cohorts set the generation time; while none of them breeds, their greatest age stands in.
template <class P>
KERNEL_CALL void survey(Lives& lives, Stages& stages, const Population<P>& population, const Inputs inputs, double size,
                        double horizon) {
  constexpr real NEVER = 1e30;
  const real individuals = size / population.unit();
  Pack oldest = 0, oldest_born = 0, all_births = 0, births = 0, ages = 0, steps = 0, crossing = NEVER;
  each_pack(population.trains, [&](const Train<P>& train, int i) {
    const auto x = train.states(i);
    const auto sides = sides_of<P>(inputs, x);
    const real* const numbers = train.column(train.NUMBER) + i;
    const Pack number = load(numbers);
    const Mask living = number > real(0);
    const Pack age = select(living, x[P::AGE], Pack(0));
    const Pack fertility = select(living, larger(P::fertility(inputs, x, sides), Pack(0)), Pack(0));
    oldest = larger(oldest, select(number > real(RARE) * individuals, age, Pack(0)));
    all_births += number * fertility;
    if (!train.graded) return;
    births += number * fertility;
    ages += number * fertility * age;
    oldest_born = larger(oldest_born, age);
    if (!P::UNIFORM_MORTALITY && P::NODES == 0) steps += fertility * magnitude(number - load(numbers + 1));
    Vec<Pack, P::FIELDS> youngest;
    FOR (f, P::FIELDS) youngest[f] = train.column(f)[0];
    const auto first_sides = sides_of<P>(inputs, youngest);
    FOR (k, P::SWITCHES) crossing = smaller(crossing, select(living && sides[k] != first_sides[k], age, Pack(NEVER)));
  });
  const double born = lane_sum(births), first = lane_min(crossing);
  lives.oldest = larger(lives.oldest, lane_max(oldest));
  lives.generation = larger(lives.generation, born > 0 ? lane_sum(ages) / born : lane_max(oldest_born));
  if (born > 0) stages.unevenness = lane_sum(steps) / born;
  if (first < NEVER) stages.first_crossing = larger(stages.first_crossing, first);

  const real least = RARE * lane_sum(all_births);
  Pack latest = -1;
  each_pack(population.trains, [&](const Train<P>& train, int i) {
    const auto x = train.states(i);
    const Pack number = load(train.column(train.NUMBER) + i);
    const Mask waits =
        number > real(NEGLIGIBLE) * individuals && is_waiting<P>(inputs, x, number, real(horizon), least);
    latest = larger(latest, select(waits, x[P::AGE], Pack(-1)));
  });
  const double waiting = lane_max(latest);
  lives.latest_breeding = larger(lives.latest_breeding, waiting);
  lives.waiting = waiting >= 0;
}
