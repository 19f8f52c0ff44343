// A life that begins at some phase of a periodic forcing, in the consumer-free environment.
//
// The individual carries that environment along as further states, and tells the time by its age; see
// `sweep/_lowering/seasons.py`. So between events this is a life like any other.
#pragma once
#include "life.hpp"

template <class P>
class SeasonalLife : public Unobserved {
  using T = Dual<0>;
  using L = Life<P, T>;
  static constexpr double TOLERANCE = 1e-8;
  static constexpr double EARLY = 1e-9;  // of the period: a life stops so far short of an event, to judge ties there
  static constexpr double GONE = 600;    // a hazard that hardly any double survives

  double born, early, last_age = 0;

 public:
  L life;
  bool is_alive, has_failed = false;

  // The first interaction is the time of birth.
  KERNEL_SELDOM SeasonalLife(const Constants& c, const Interactions& at_birth, int kind, double period, double discount)
      : born(at_birth[0]), early(EARLY * period), life(c, constant_interactions<T>(at_birth), discount) {
    is_alive = life.begin(kind);
  }

  KERNEL_INLINE double age() const { return life.y[P::AGE].value; }
  KERNEL_INLINE double hazard() const { return life.y[L::HAZARD].value; }
  double shortened(double h, double now, double) const { return smaller(h, last_age - now); }
  bool stops(bool) const { return age() > last_age - 0.01 * early || hazard() > GONE; }

  // Live until a time. Returns the offspring on the way, and the sum of their mothers' ages.
  KERNEL_SELDOM Vec<double, 2> live_until(double time) {
    last_age = time - born - early;
    if (stops(false)) return {};
    FOR (k, P::INTEGRALS) life.y[L::FIRST_INTEGRAL + k] = 0;
    const Ending ending = LifeIntegrator<P, T>(life, TOLERANCE).run(*this);
    has_failed |= ending > Ending::faded;
    is_alive = ending == Ending::faded && hazard() <= GONE;
    const double offspring = life.y[L::FIRST_INTEGRAL].value;
    return {{offspring, life.y[L::FIRST_INTEGRAL + P::AGE_OF_MOTHERS].value}};
  }

  // Undergo an event, and return likewise. A threshold that is reached at that very time counts as in exact arithmetic.
  KERNEL_SELDOM Vec<double, 2> undergo(int event) {
    const auto before = life.distances(life.y);
    const auto speeds = life.approach_speeds(life.y, life.rates(life.y));
    auto sides = life.sides;
    FOR (k, P::SWITCHES)
      if (magnitude(before[k].value) < 4 * early * magnitude(speeds[k]))
        sides[k] = is_on<P>(k, 0.0, 0.0) || (in_set(P::STAGES, k) && sides[k]);
    const auto pulse = P::template pulses<T>(life.inputs, life.y, sides)[event];
    const double survival = pulse[P::FIELDS].value, offspring = pulse[P::FIELDS + 1].value * exponential(-hazard());
    is_alive = P::template spared<T>(life.inputs, life.y, sides).value != 0;
    if (!is_alive) return {};

    has_failed |= survival != survival;
    is_alive = survival > 0;
    FOR (i, P::FIELDS) life.y[i] = pulse[i];
    life.y[L::HAZARD] = hazard() - logarithm(survival);
    const auto after = life.distances(life.y);
    typename L::Sides flipped;
    FOR (k, P::SWITCHES) {
      const bool moved = after[k].value != before[k].value, stays = in_set(P::STAGES, k) && sides[k];
      flipped[k] = life.sides[k] != (stays || (moved ? is_on<P>(k, after[k].value, 0.0) : life.sides[k]));
    }
    life.flip(flipped);
    return {{offspring, offspring * age()}};
  }

  KERNEL_INLINE Vec<double, 2> pass(const Slot& slot, double start_of_period) {
    return slot.event < 0 ? live_until(start_of_period + slot.end) : undergo(int(slot.event));
  }
};
