// The state of a trajectory as a flat list of numbers, to start from and to hand back.
//
// The list holds the environment's variables, then its implicit variables, then for each train of
// each population a count and that many cohorts, youngest first: fields, number, intact fraction.
// NaN for a value, or a negative count for the founders, asks for the model's initial values.
#pragma once
#include "stepper.hpp"

template <class P>
KERNEL_INLINE const double* read_trains(Population<P>& population, const Constants& c, const Scene& scene,
                                        const double* from) {
  constexpr int COLUMNS = Train<P>::COLUMNS;
  const auto founders = P::founders(c, scene);
  const auto at_birth = P::at_birth(c, scene);
  const auto each_cohort = [&](auto action) {
    const double* cursor = from;
    for (int t = 0; t < P::TRAINS; ++t) {
      const int count = cursor ? int(*cursor++) : t == population.FOUNDERS ? -1 : 0;
      if (count < 0)
        for (int i = 0; i < P::FOUNDERS; ++i) action(population.trains[t], founders[i].item);
      for (int i = 0; i < count; ++i, cursor += COLUMNS) action(population.trains[t], cursor);
    }
    return cursor;
  };
  double total = 0;
  each_cohort([&](Train<P>&, const double* cohort) { total += cohort[Train<P>::NUMBER]; });
  if (total > 0) population.scale = total;

  const double* rest = each_cohort([&](Train<P>& train, const double* cohort) {
    population.overflowed |= train.count == train.capacity;
    if (population.overflowed) return;
    FOR (f, P::FIELDS) put(train.column(f) + train.count, real(cohort[f] == cohort[f] ? cohort[f] : at_birth[f]));
    put(train.column(train.NUMBER) + train.count, real(cohort[train.NUMBER] / population.unit()));
    put(train.column(train.INTACT) + train.count, real(cohort[train.INTACT]));
    ++train.count;
  });
  const Inputs inputs = inputs_of(c, scene);
  population.each_train([&](Train<P>& train) {
    train.pad();
    alter(train, inputs, [&](Pack&, Vec<Pack, P::FIELDS>& x, const auto&) { x = settle<P>(inputs, x); });
  });
  for (int k = 0; k < P::BIRTH_CLASSES; ++k) population.trial_newborns[k] = population.newborns[k] = {-1, {}};
  return rest;
}

// Start from a snapshot, or from the model's initial values if `from` is null.
KERNEL_SELDOM void restore(Stepper& stepper, const double* from) {
  Scene& scene = stepper.now;
  scene.variables = Model::initial_variables(stepper.constants);
  scene.unknowns = Model::initial_unknowns(stepper.constants);
  if (from) {
    FOR (i, Model::VARIABLES)
      if (from[i] == from[i]) scene.variables[i] = from[i];
    from += Model::VARIABLES;
    FOR (i, Model::UNKNOWNS)
      if (from[i] == from[i]) scene.unknowns[i] = from[i];
    from += Model::UNKNOWNS;
  }
  // Without its populations an implicit equation may have no root; the guess then stands for now.
  const auto guess = scene.unknowns;
  solve_implicit(stepper.constants, scene);
  FOR (i, Model::UNKNOWNS)
    if (!is_finite(scene.unknowns[i])) scene.unknowns[i] = guess[i];
  stepper.community.each(
      [&](auto& population, auto) { from = read_trains(population, stepper.constants, scene, from); });
  stepper.recount();
}

// Write the time and then the snapshot. The newborns that are owed go in as cohorts of their own.
KERNEL_SELDOM void save(Stepper& stepper, double* to) {
  put(to++, stepper.now.time);
  FOR (i, Model::VARIABLES) put(to++, stepper.now.variables[i]);
  FOR (i, Model::UNKNOWNS) put(to++, stepper.now.unknowns[i]);
  stepper.community.each([&](auto& population, auto p) {
    using P = decltype(p);
#pragma unroll 1
    for (int t = 0; t < P::TRAINS; ++t) {
      const Train<P>& train = population.trains[t];
      const bool owing = t > 0 && t <= P::BIRTH_CLASSES && population.owed > 0;
      put(to++, double(train.count + owing));
      if (owing) {
        FOR (f, P::FIELDS) put(to++, population.newborns[t - 1].x[f]);
        put(to++, population.owed * population.newborns[t - 1].number), put(to++, 1.0);
      }
      for (int i = 0; i < train.count; ++i)
        FOR (c, Train<P>::COLUMNS) put(to++, train.column(c)[i] * (c == train.NUMBER ? population.unit() : 1.0));
    }
  });
}
