// Stretches: runs of packs that lie well clear of every threshold, all on the same sides,
// and in which `dies_when` holds for nobody.
//
// Most of a train is such stretches. Guessing their sides and checking the guess takes half the work
// of finding the sides for each pack. The check lets no cohort pass that a threshold cuts, and `with_switches`
// takes over where it fails, so results depend on it only by rounding.
#pragma once
#include "growth.hpp"
#include "train.hpp"

// A train fills so few warps that most of them hold a threshold.
inline constexpr bool STRETCHES = LANES > 1 && LANES < 32;

// Whether some leave within a step, at a threshold or by diffusion. They do so once they have outlived their mortality.
template <class P>
constexpr bool HAS_LEAVERS = P::CROSSED != 0 || P::NODES > 0;

// The switches in the mortality whose moment the step of the i-states finds.
template <class P>
constexpr Set TIMED = (P::IN_MORTALITY & P::IN_GROWTH);

// Whether cohorts undergo their mortality as they move. Otherwise that waits until they are counted.
template <class P>
constexpr bool DIES_EARLY = HAS_LEAVERS<P> || TIMED<P> != 0 || P::MAY_BE_SINGULAR;

template <class P>
class Stretch {
  static constexpr Set DEADLY = DIES_EARLY<P> ? 0 : P::IN_MORTALITY, USED = P::IN_CENSUS | DEADLY;
  static constexpr Set FIXED_AGES = USED & P::FIXED & P::IN_AGE;
  // The mortality is that of the middle of the step. Where a level changes evenly, a wider margin at the end covers it.
  static constexpr Set CHECKED_HALFWAY = DEADLY & (P::CURVED | ~P::FIXED);
  static constexpr real WIDER = 1.5;
  Vec<Pack, P::SWITCHES> sign;  // of the distance from the threshold, over that widening

  template <Set CHECKED>
  KERNEL_INLINE Mask is_clear(const Surroundings<P>& around) const {
    Mask clear = !Mask();
    FOR (k, P::SWITCHES)
      if (in_set(CHECKED, k))
        clear =
            clear && sign[k] * around.level[k] - (sign[k] * around.threshold[k] + around.slack[k]) > around.reach[k];
    return clear;
  }

 public:
  Vec<Mask, P::SWITCHES> side;
  long long end;  // the furthest that it may go

  // The stretch that begins with cohort i, after a trial step.
  KERNEL_INLINE Stretch(const Train<P>& train, const StepInputs& during, long long i, long long limit) : end(limit) {
    Vec<Pack, P::FIELDS> first;
    FOR (f, P::FIELDS) first[f] = train.spare_column(f)[i];
    side = sides_of<P>(during.end, first);
    FOR (k, P::SWITCHES) sign[k] = select(side[k], Pack(1), Pack(-1)) / (in_set(DEADLY, k) ? WIDER : real(1));
    if (P::DIES && !(uniform(P::spared(during.end, first, side)) > 0)) end = i;

    // Where cohorts stand in order of age, the ends of a stretch speak for all of it.
    const real* const age = train.column(P::AGE);
    const auto threshold = P::thresholds(during.end);
    FOR (k, P::SWITCHES)
      if (in_set(FIXED_AGES, k)) {
        const real at = uniform(threshold[k]), h = during.step;
        if (!train.by_age) end = i;
        else if (!(age[i - 1] > at + h))
          while (end > i && !(age[end] + h < at && age[end - 1] + 2 * h < at)) end -= LANES;
      }
  }

  // Whether cohorts that were `from` and are now at x belong to it.
  KERNEL_INLINE bool holds(const StepInputs& during, const Neighbourhood<P>& from,
                           const Vec<Pack, P::FIELDS>& x) const {
    Mask clear = is_clear<USED & ~FIXED_AGES>({during.start, from, during.end, x, 1}) &&
                 is_clear<CHECKED_HALFWAY>({during.start, from, during.middle, halfway(from.own, x), 2});
    if constexpr (!P::DIES_BY_SIDES) clear = clear && P::spared(during.end, x, side) > real(0);
    return !any(!clear);
  }
};
