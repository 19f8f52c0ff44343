// Stretches: runs of packs that lie well clear of every threshold, all on the same sides,
// and in which `dies_when` holds for nobody.
//
// Most of a train is such stretches. Guessing their sides and checking the guess takes half the work
// of finding the sides for each pack. The check is at least as wary as `with_switches`, which takes
// over where it fails, so results do not depend on it.
#pragma once
#include "growth.hpp"
#include "train.hpp"

// A train fills so few warps that most of them hold a threshold.
inline constexpr bool STRETCHES = LANES > 1 && LANES < 32;

template <class P>
class Stretch {
  static constexpr unsigned long long FIXED_AGES = P::IN_CENSUS & P::FIXED & P::IN_AGE;
  Vec<Pack, P::SWITCHES> sign;

 public:
  Vec<Mask, P::SWITCHES> side;
  long long end;  // the furthest that it may go

  // The stretch that begins with cohort i, after a trial step.
  KERNEL_INLINE Stretch(const Train<P>& train, const StepInputs& during, long long i, long long limit) : end(limit) {
    Vec<Pack, P::FIELDS> first;
    FOR (f, P::FIELDS) first[f] = train.spare_column(f)[i];
    side = sides_of<P>(during.end, first);
    FOR (k, P::SWITCHES) sign[k] = select(side[k], Pack(1), Pack(-1));
    if (P::DIES && !(uniform(P::spared(during.end, first, side)) > 0)) end = i;

    // Where cohorts stand in order of age, the ends of a stretch speak for all of it.
    const real* const age = train.column(P::AGE);
    const auto threshold = P::thresholds(during.end);
    FOR (k, P::SWITCHES)
      if (in_set(FIXED_AGES, k)) {
        const real at = uniform(threshold[k]), margin = 2 * during.step;
        if (!train.by_age) end = i;
        else if (!(age[i - 1] > at + margin))
          while (end > i && !(age[end] < at - margin)) end -= LANES;
      }
  }

  // Whether cohorts that were `from` and are now at x belong to it.
  KERNEL_INLINE bool holds(const StepInputs& during, const Neighbourhood<P>& from,
                           const Vec<Pack, P::FIELDS>& x) const {
    const Surroundings<P> around(during.start, from, during.end, x, 1);
    Mask clear = !Mask();
    if constexpr (!P::DIES_BY_SIDES) clear = P::spared(during.end, x, side) > real(0);
    FOR (k, P::SWITCHES)
      if (in_set(P::IN_CENSUS & ~FIXED_AGES, k))
        clear =
            clear && sign[k] * around.level[k] - (sign[k] * around.threshold[k] + around.slack[k]) > around.reach[k];
    return !any(!clear);
  }
};
