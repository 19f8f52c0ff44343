// What a run shows of its own resolution. These faults would mislead every run of a ladder alike, so that no comparison
// of runs could find them.
#pragma once
#include "humps.hpp"
#include "modes.hpp"
#include "tails.hpp"
#include "thresholds.hpp"

struct Diagnostics {
  Modes modes;
  Humps humps = {};
  AllLives lives = {};
  Vec<Stages, Model::Populations::size> life_stages = {};

  KERNEL_SELDOM void survey_lives(Stepper& stepper, double duration) {
    const Inputs inputs = stepper.inputs();
    stepper.community.each([&](auto& population, auto p) {
      survey(lives[p.INDEX], life_stages[p.INDEX], population, inputs, stepper.now.moments[p.FIRST_MOMENT], duration);
    });
  }

  KERNEL_SELDOM void report(Stepper& stepper, bool failed, Result& found) const {
    modes.report(found);
    found.mean_step = (stepper.now.time + stepper.step) / (stepper.steps + 1);
    found.generation = found.first_crossing = HUGE_VALUE;
    found.hump = humps.briefest.culprit;
    found.hump_duration = humps.briefest.duration;
    found.hump_age = humps.briefest.age;
    Steepness steepness;
    double stages = 0;  // populations that are joined from outside may be the stages of one life
    const Inputs inputs = stepper.inputs();
    stepper.community.each([&](auto& population, auto p) {
      using P = decltype(p);
      if constexpr (P::SHAPES > 0)
        SteepnessSurvey(population, inputs, stepper.interval).add_to(steepness, found.mean_step);
      if constexpr (P::SWITCHES > 0 && P::NODES == 0)
        if (!failed) ThresholdSurvey(population, inputs, stepper.interval, found.mean_step).report(steepness);
      found.hump_age = larger(found.hump_age, population.hump_age);
      const Stages& own = life_stages[P::INDEX];
      if (const double generation = lives[P::INDEX].generation; P::IS_STRUCTURED && generation > 0) {
        if (P::IS_FED) stages += generation;
        else found.generation = smaller(found.generation, generation);
      }
      if (own.first_crossing > 0) found.first_crossing = smaller(found.first_crossing, own.first_crossing);
      found.has_few_mothers = found.has_few_mothers || own.has_few_mothers();
    });
    if (stages > 0) found.generation = smaller(found.generation, stages);
    found.steepness = steepness.amount;
    found.steepest = steepness.culprit;
    found.lost_in_a_tail = lost_in_a_tail(stepper.community, inputs, stepper.interval);
  }
};
