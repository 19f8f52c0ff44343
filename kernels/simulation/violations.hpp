// Individuals of whom the model asks what cannot be: to jump at a negative rate, to arrive outside the range of a state
// that diffuses, or to breed beyond the range of a provision. The kernel takes the rate as 0, and the nearest end of a
// range. That is right where an error of the method is the cause, and harmless in a far tail. So the run fails once
// they add up to a share of the population that is over the tolerance.
#pragma once
#include "../support/basics.hpp"

template <class P>
class Violations {
  static constexpr int JUMPS = P::Jumps::size, RANGE = JUMPS, PROVISION = RANGE + (P::NODES > 0);
  static constexpr int KINDS = PROVISION + (P::PROVISION_CULPRIT >= 0);
  Vec<double, KINDS> numbers = {};  // in this interval
  Vec<double, KINDS> shares = {};   // of the population, summed over all earlier ones
  double unprovided_rate = 0;       // of the present births

 public:
  KERNEL_INLINE void add_backflow(int jump, double number) { numbers[jump] += number; }
  KERNEL_INLINE void add_outside_the_range(double number) { numbers[RANGE] += number; }
  KERNEL_INLINE void add_unprovided([[maybe_unused]] double number) {
    if constexpr (PROVISION < KINDS) numbers[PROVISION] += number;
  }
  KERNEL_INLINE void clear_rates() { unprovided_rate = 0; }
  KERNEL_INLINE void add_unprovided_rate(double rate) { unprovided_rate += rate; }

  // At the end of every interval, for a population of this size.
  KERNEL_INLINE void judge(double size, double interval, double tolerance, Reason& failure, int& culprit) {
    add_unprovided(interval * unprovided_rate);
    FOR (k, KINDS) {
      if (!(numbers[k] > 0)) continue;
      shares[k] += numbers[k] / larger(size, numbers[k]);
      numbers[k] = 0;
      if (shares[k] <= tolerance) continue;
      failure = k < JUMPS ? Reason::negative_rate : Reason::out_of_range;
      culprit = k < JUMPS ? P::CULPRIT + 1 + P::FIRST_JUMP + k : k < PROVISION ? P::GRID_CULPRIT : P::PROVISION_CULPRIT;
    }
  }
};
