// When the model's events are due.
#pragma once
#include "../support/basics.hpp"

struct Schedule {
  Vec<double, Model::EVENTS> done = {};  // how often each has happened

  KERNEL_INLINE double time_of(const Constants& c, int event) const {
    return Model::event_firsts(c)[event] + done[event] * Model::event_periods(c)[event];
  }

  KERNEL_INLINE double next(const Constants& c) const {
    double soonest = HUGE_VALUE;
    FOR (k, Model::EVENTS) soonest = smaller(soonest, time_of(c, k));
    return soonest;
  }
};
