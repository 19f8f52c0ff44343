// What a simulation tells the classifier. The classifier sees nothing else of it.
#pragma once
#include "basics.hpp"

constexpr double TIME_ROUNDING = 1e-9;    // by which a ratio of times may miss the whole number that was meant
constexpr double LEAST_DENSITY = 1e-250;  // a rarer species is held at this floor; see simulation/troughs.hpp
constexpr double NEAR_THE_FLOOR = 1e30 * LEAST_DENSITY;  // more than a held species grows in an interval

constexpr int SPECIES = Model::VARIABLES + Model::Populations::size;  // in that order

// The model's outputs, and then the totals of its i-states, which only the classifier sees.
using Signals = Vec<double, Model::SIGNALS>;
using SignalSet = Vec<bool, Model::SIGNALS>;

// For each population, a number of offspring that events have brought.
using Pulses = Vec<double, Model::Populations::size>;

// For each species, the logarithm of how far below the floor it is.
using Depths = Vec<double, SPECIES>;

// The state after a step or an event.
struct Observation {
  double time;
  Signals signals;
  Signals missed;  // of each signal's mean over the step, by the trapezoid rule
  Pulses pulses;
  double step_error;    // relative
  double allowed_step;  // by the step control, as a share of the interval
};

// How a run depends on time.
struct Periodicity {
  double period = 0;          // common to all that recurs; 0 if there is none
  double longest_period = 0;  // of anything that recurs
  double last_change = 0;     // the time of the last switch, start or event that does not recur
  bool foreseeable = true;    // from then on, the future is like the past

  // The windows of the classifier are an eighth of a run, and each must hold a whole period.
  static constexpr int FEWEST_PERIODS = 8;
};

// The time scales of a population's lives. Calm proves nothing until they have passed.
struct Lives {
  double oldest = 0;           // the greatest age so far of a cohort that is not rare
  double latest_breeding = 0;  // likewise of a cohort that had yet to breed, and whose births would not be rare
  bool waiting = false;        // there is such a cohort now
  double generation = 0;       // the greatest mean age of mothers so far
};
using AllLives = Vec<Lives, Model::Populations::size>;

// No verdict is given before a run has lasted so many times the longest life: its last window then lies beyond that.
constexpr double FIRST_LIVES = 1.25;
