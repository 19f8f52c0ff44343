// The state of a run, to start from and to hand back.
//
// A snapshot is a `Snapshot` record followed by cells that hold the trains. Each cohort is a row of its COLUMNS, and
// the youngest comes first. NaN for a value, or a negative count of founders, asks for the model's initial values.
#pragma once
#include "stepper.hpp"

template <class P>
KERNEL_INLINE void read_trains(Population<P>& population, const Constants& c, const System& system,
                               const double* cells) {
  const auto founders = P::founders(c, system);
  const auto at_birth = P::at_birth(c, system);
  const auto each_cohort = [&](auto action) {
    for (int t = 0; t < P::TRAINS; ++t) {
      const SavedTrain saved = reinterpret_cast<const Snapshot*>(cells)->trains[P::FIRST_TRAIN + t];
      for (int i = 0; saved.count < 0 && i < P::FOUNDERS; ++i) action(population.trains[t], founders[i].item);
      for (long long i = 0; i < saved.count; ++i)
        action(population.trains[t], cells + (long long)saved.place + i * P::COLUMNS);
    }
  };
  double total = 0;
  each_cohort([&](Train<P>&, const double* cohort) { total += cohort[Train<P>::NUMBER]; });
  if (total > 0) population.scale = total;

  const Inputs inputs = inputs_of(c, system);
  if constexpr (P::NODES > 0) {
    Train<P>& grid = population.trains[population.GRID];
    population.overflowed = grid.capacity < P::NODES;
    if (!population.overflowed) lay_grid(grid, inputs);
    population.admissible = uniform(P::admissible(inputs));
    each_cohort([&](Train<P>&, const double* cohort) {
      population.put_on_grid(cohort[grid.NUMBER], cohort[0] == cohort[0] ? cohort[0] : at_birth[0]);
    });
  } else {
    each_cohort([&](Train<P>& train, const double* cohort) {
      population.overflowed |= train.count == train.capacity;
      if (population.overflowed) return;
      FOR (f, P::FIELDS) put(train.column(f) + train.count, real(cohort[f] == cohort[f] ? cohort[f] : at_birth[f]));
      put(train.column(train.NUMBER) + train.count, real(cohort[train.NUMBER] / population.unit()));
      put(train.column(train.INTACT) + train.count, real(cohort[train.INTACT]));
      ++train.count;
    });
  }
  population.each_train([&](Train<P>& train) {
    train.pad();
    alter(train, inputs, [&](Pack&, Vec<Pack, P::FIELDS>& x, const auto&) { x = settle<P>(inputs, x); });
  });
  for (int k = 0; k < P::BIRTH_CLASSES; ++k) population.trial_newborns[k] = population.newborns[k] = {-1, {}};
}

KERNEL_SELDOM void restore(Stepper& stepper, const double* cells) {
  const double* const given = reinterpret_cast<const Snapshot*>(cells)->scalars;
  System& system = stepper.now;
  system.variables = Model::initial_variables(stepper.constants);
  system.unknowns = Model::initial_unknowns(stepper.constants);
  FOR (i, Model::VARIABLES + Model::UNKNOWNS)
    if (given[i] == given[i]) system.scalar(i) = given[i];
  // Without its populations an implicit equation may have no root; the guess then stands for now.
  const auto guess = system.unknowns;
  solve_implicit(stepper.constants, system);
  FOR (i, Model::UNKNOWNS)
    if (!is_finite(system.unknowns[i])) system.unknowns[i] = guess[i];
  stepper.community.each([&](auto& population, auto) { read_trains(population, stepper.constants, system, cells); });
  stepper.recount();
  stepper.recount();  // the first has shown where the places of the newborns belong
}

// The newborns that are undelivered go in as cohorts of their own.
KERNEL_SELDOM void save(Stepper& stepper, const Settings& settings, double* cells) {
  Snapshot& head = *reinterpret_cast<Snapshot*>(cells);
  put(&head.time, stepper.now.time);
  FOR (i, Model::VARIABLES + Model::UNKNOWNS) put(head.scalars + i, stepper.now.scalar(i));
  stepper.community.each([&](auto& population, auto p) {
    using P = decltype(p);
#pragma unroll 1
    for (int t = 0; t < P::TRAINS; ++t) {
      const Train<P>& train = population.trains[t];
      const bool undelivered = t > 0 && t <= P::BIRTH_CLASSES && population.undelivered > 0;
      const double place = settings.trains[P::FIRST_TRAIN + t].saved;
      put(head.trains + P::FIRST_TRAIN + t, SavedTrain{double(train.count + undelivered), place});
      double* row = cells + (long long)place;
      if (undelivered) {
        FOR (f, P::FIELDS) put(row + f, population.newborns[t - 1].x[f]);
        put(row + train.NUMBER, population.undelivered * population.newborns[t - 1].number);
        put(row + train.INTACT, 1.0);
        row += P::COLUMNS;
      }
      for (int i = 0; i < train.count; ++i, row += P::COLUMNS)
        FOR (c, P::COLUMNS) put(row + c, train.column(c)[i] * (c == train.NUMBER ? population.unit() : 1.0));
    }
  });
}
