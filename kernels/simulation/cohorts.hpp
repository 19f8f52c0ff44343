// The passes over a train: the cohort loop of a step, and its relatives that take no time.
#pragma once
#include "growth.hpp"
#include "train.hpp"

template <class P>
using Tally = Vec<Pack, P::MOMENTS>;

// Remove those that `dies_when` has reached. Death is final, so `intact` only falls.
KERNEL_INLINE void cull(Pack spared, Pack& number, Pack&, const Mask*) {
  number = select(spared > real(0), number, Pack(0));
}

KERNEL_INLINE void cull(Pack spared, Pack& number, Pack& intact, const Crossing*) {
  const Mask fewer = spared < intact;
  if (!any(fewer)) return;
  number = select(fewer, number * spared / intact, number);
  intact = select(fewer, spared, intact);
}

// A state that is not a number fails every comparison, and so could hide in the branch that ignores
// it. Such a cohort always counts as crossing; spoiling its number there makes the run fail.
template <class States>
KERNEL_INLINE void expose_undefined(Pack&, const States&, const Mask*) {}

template <int FIELDS>
KERNEL_INLINE void expose_undefined(Pack& number, const Vec<Pack, FIELDS>& x, const Crossing*) {
  FOR (f, FIELDS) number = select(x[f] != x[f] && number != real(0), x[f], number);
}

// Add cohorts to the moments. An empty cohort may lie where the model is undefined.
template <class P, class Switches>
KERNEL_INLINE void count_in(Tally<P>& tally, const Inputs& inputs, Pack number, const Vec<Pack, P::FIELDS>& x,
                            const Switches& switches) {
  const auto each = P::moments(inputs, x, switches);
  const Mask occupied = number != real(0);
  FOR (m, P::MOMENTS) tally[m] = m == 0 ? tally[m] + number : select(occupied, tally[m] + number * each[m], tally[m]);
}

// The cohort loop: grow, survive, die at thresholds and be counted, in one pass.
template <class P, bool ALL_SMOOTH>
KERNEL_INLINE void advance_train(const Train<P> train, const Course& whole_course, Tally<P>& tally) {
  const Course course = whole_course;  // a copy that no store can alias stays in registers
  for (int i = 0; i < train.count; i += LANES) {
    const Neighbourhood<P> from = train.around(i);
    Pack number = load(train.column(train.NUMBER) + i), intact = load(train.column(train.INTACT) + i);
    const Path<P> path = grow<P, ALL_SMOOTH>(course, whole_course, from.own);

    with_switches<P, P::IN_MORTALITY>(course.start, from, course.middle, path.middle, 2, [&](const auto& switches) {
      const Pack survivors = number * P::survival(course.middle, path.middle, switches);
      number = P::UNIFORM_MORTALITY ? survivors : select(number != real(0), survivors, number);
    });
    with_switches<P, P::IN_CENSUS>(course.start, from, course.end, path.end, 1, [&](const auto& switches) {
      if constexpr (P::DIES) cull(P::spared(course.end, path.end, switches), number, intact, switches.item);
      expose_undefined(number, path.end, switches.item);
      count_in<P>(tally, course.end, number, path.end, switches);
    });

    FOR (f, P::FIELDS) store(train.spare_column(f) + i, path.end[f]);
    store(train.spare_column(train.NUMBER) + i, number);
    store(train.spare_column(train.INTACT) + i, intact);
  }
}

// Call action(i, number, x, switches) for the cohorts as they stand.
template <class P, class Action>
KERNEL_INLINE void visit(const Train<P>& train, const Inputs& inputs, Action action) {
  for (int i = 0; i < train.count; i += LANES) {
    const Neighbourhood<P> here = train.around(i);
    const Pack number = load(train.column(train.NUMBER) + i);
    with_switches<P, ~0ull>(inputs, here, inputs, here.own, 0,
                            [&](const auto& switches) { action(i, number, here.own, switches); });
  }
}

// Call change(number, x, switches) to alter the cohorts where they stand.
template <class P, class Change>
KERNEL_INLINE void alter(Train<P>& train, const Inputs& inputs, Change change) {
  visit(train, inputs, [&](int i, Pack number, Vec<Pack, P::FIELDS> x, const auto& switches) {
    Pack changed = number;
    change(changed, x, switches);
    FOR (f, P::FIELDS) store(train.spare_column(f) + i, x[f]);
    store(train.spare_column(train.NUMBER) + i, select(number != real(0), changed, number));
    store(train.spare_column(train.INTACT) + i, load(train.column(train.INTACT) + i));
  });
  train.flip();
}
