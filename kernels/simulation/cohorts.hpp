// The passes over a train: the cohort loop of a step, and its relatives that take no time.
#pragma once
#include "stretch.hpp"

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

// The first pass of a step: grow into the spare buffer, and survive if that depends on the individual.
template <class P, bool ALL_SMOOTH>
KERNEL_INLINE void move_train(const Train<P>& train, const Course& course, const Course& same_in_memory) {
  for (long long i = 0; i < train.count; i += LANES) {
    const Neighbourhood<P> from = train.around(i);
    const Path<P> path = grow<P, ALL_SMOOTH>(course, same_in_memory, from.own);
    if constexpr (!P::UNIFORM_MORTALITY)
      with_switches<P, P::IN_MORTALITY>(
          course.start, from, course.middle, path.middle, 2, [&](const auto& switches) KERNEL_LAMBDA {
            const Pack number = load(train.column(train.NUMBER) + i);
            const Pack survivors = number * P::survival(course.middle, path.middle, switches);
            store(train.spare_column(train.NUMBER) + i, select(number != real(0), survivors, number));
          });
    FOR (f, P::FIELDS) store(train.spare_column(f) + i, path.end[f]);
  }
}

// The second pass: die at thresholds and be counted.
template <class P>
KERNEL_INLINE void count_train(const Train<P>& train, const Course& course, Tally<P>& tally) {
  const auto count = [&](long long i, const Vec<Pack, P::FIELDS>& x, const auto& switches, bool mortal) KERNEL_LAMBDA {
    Pack number = load((P::UNIFORM_MORTALITY ? train.column(train.NUMBER) : train.spare_column(train.NUMBER)) + i);
    Pack intact = load(train.column(train.INTACT) + i);
    if constexpr (P::UNIFORM_MORTALITY) number *= P::survival(course.middle, x, switches);
    if (mortal) cull(P::spared(course.end, x, switches), number, intact, switches.item);
    expose_undefined(number, x, switches.item);
    count_in<P>(tally, course.end, number, x, switches);
    store(train.spare_column(train.NUMBER) + i, number);
    store(train.spare_column(train.INTACT) + i, intact);
  };
  // The oldest go first. They are mostly at a threshold, and that slow work then overlaps the rest.
  const long long oldest = train.count - 1 & -LANES;
  long long i = oldest;
  do {
    const auto x = train.spare_states(i);
    with_switches<P, P::IN_CENSUS>(course.start, train.around(i), course.end, x, 1,
                                   [&](const auto& switches) KERNEL_LAMBDA { count(i, x, switches, P::DIES); });
    i = i == oldest ? 0 : i + LANES;
    if constexpr (STRETCHES) {
      const Stretch<P> stretch(train, course, i, oldest);
#pragma unroll 1
      for (; i < stretch.end && stretch.holds(course, train.around(i), train.spare_states(i)); i += LANES)
        count(i, train.spare_states(i), stretch.side, false);
    }
  } while (i < oldest);
}

// The cohorts' step. A processor overlaps the packs of two short loops better than those of one long one.
template <class P, bool ALL_SMOOTH>
KERNEL_INLINE void advance_train(const Train<P> train, const Course& whole_course, Tally<P>& tally) {
  // A copy that no store can alias stays in registers, if there is room for it.
  const Course copy = whole_course, &course = Model::INPUTS <= 32 ? copy : whole_course;
  move_train<P, ALL_SMOOTH>(train, course, whole_course);
  count_train(train, course, tally);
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
