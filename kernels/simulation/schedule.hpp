// The breaks in time, at which steps end: events, and switches on time alone.
//
// Between two switches, conditions on time read a clock that stands still in the middle. A step then
// sees one side of a switch throughout, its ends included.
#pragma once
#include "../support/range.hpp"

class Schedule {
  double duration, next_switch = HUGE_VALUE;
  Vec<double, Model::DRIVERS> most_change = {};

  static KERNEL_CALL bool may_switch(const Constants& c, Range time) {
    const auto sides = Model::time_switches(c, time, time);
    bool any = false;
    FOR (k, Model::TIME_SWITCHES) any |= sides[k].width() > 0;
    return any;
  }

  static KERNEL_INLINE bool differ(const Constants& c, double a, double b) {
    const auto before = Model::time_switches(c, a, a), after = Model::time_switches(c, b, b);
    bool any = false;
    FOR (k, Model::TIME_SWITCHES) any |= before[k].low != after[k].low;
    return any;
  }

 public:
  Vec<double, Model::EVENTS> done = {};  // how often each event has happened
  double clock = 0;

  KERNEL_SELDOM Schedule(const Constants& c, double run_duration) : duration(run_duration) {
    const auto whole = Model::drivers(c, {0, duration}, {0, duration});
    FOR (k, Model::DRIVERS) most_change[k] = whole[k].width() / 2;
  }

  KERNEL_INLINE double time_of(const Constants& c, int event) const {
    return Model::event_firsts(c)[event] + done[event] * Model::event_periods(c)[event];
  }

  KERNEL_INLINE double next_event(const Constants& c) const {
    double soonest = HUGE_VALUE;
    FOR (k, Model::EVENTS) soonest = smaller(soonest, time_of(c, k));
    return soonest;
  }

  KERNEL_INLINE double next_break(const Constants& c) const { return smaller(next_event(c), next_switch); }

  // Whether a step would leap over a smooth pulse: some term in time may cover half of its whole range.
  KERNEL_INLINE bool leaps(const Constants& c, double time, double step) const {
    const auto bounds = Model::drivers(c, {time, time + step}, clock);
    bool any = false;
    FOR (k, Model::DRIVERS) any |= bounds[k].width() > most_change[k];
    return any;
  }

  // Find the first switch after `time`, by bisection on bounds, unless it is known.
  KERNEL_SELDOM void look_ahead(const Constants& c, double time, double interval) {
    if (Model::TIME_SWITCHES == 0 || (next_switch > time && next_switch < HUGE_VALUE)) return;
    // Where bounds stay inconclusive, as for two terms that cancel, the search coarsens to a comparison of the ends.
    constexpr int PATIENCE = 400;
    const double end = duration + interval;
    double from = time, width = interval, coarsest = 0;
    for (int tries = 0; from < end; ++tries) {
      const double finest = larger(1e-12 * (from + interval), coarsest), to = from + width;
      if (tries > PATIENCE) coarsest = smaller(1.1 * finest, interval / 16);
      const bool possible = may_switch(c, {from, to});
      if (possible && width > finest) {
        width /= 2;
        continue;
      }
      if (possible && differ(c, from, to)) {
        next_switch = to;
        clock = (time + from) / 2;
        return;
      }
      from = to;
      width *= 2;
    }
    next_switch = 2 * end;
    clock = (time + end) / 2;
  }
};
