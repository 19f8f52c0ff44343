// Sums that depend on who feels them. Each is a field of the cohorts, with its slope in time in the next.
//
// They are computed after every step. Over the next, each cohort extrapolates its own, as is done for all sums.
#pragma once
#include "interaction.hpp"
#include "population.hpp"
#include "ranks.hpp"

// Over a `step`, the fields have gone on at their slopes. With a step of 0 there is no past to take slopes from.
template <class F>
KERNEL_CALL void feel(Populations& community, const Inputs inputs, real* scratch, real step, bool keep_slopes) {
  using P = typename F::Species;
  auto& population = community.of<P>();
  auto& others = community.of<typename F::Origin>();
  if constexpr (F::NODES > 0) sum_by_kernel<F>(population.trains, others.trains, inputs, scratch);
  else sum_by_rank<F>(population.trains, others.trains, inputs);

  const real unit = real(others.unit());
  each_pack(population.trains, [&](const Train<P>& train, int i) {
    real *const value = train.column(F::FIELD) + i, *const slope = train.column(F::FIELD + 1) + i;
    const Pack found = unit * load(train.spare_column(F::FIELD) + i);
    if (!keep_slopes) store(slope, step > 0 ? load(slope) + (found - load(value)) / step : Pack(0));
    store(value, found);
  });
  barrier();
  population.each_train([&](Train<P>& train) {
    // The youngest has had no step to itself.
    real* const slope = train.column(F::FIELD + 1);
    if (train.graded && P::NODES == 0 && train.count > 0) put(slope, train.count > 1 ? slope[1] : real(0));
    train.pad();
  });
}
