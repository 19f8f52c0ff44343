// The numbers of a verdict: the mean and the extremes of each output on the attractor, and its phase on a cycle.
#pragma once
#include "assessment.hpp"

KERNEL_SELDOM void report_verdict(const Verdict& verdict, const History& history, Result& found) {
  const double none = not_a_number();
  const bool failed = verdict.regime == Regime::failed, cycles = verdict.regime == Regime::cycles;
  const bool decided = verdict.regime != Regime::undecided && !failed;
  found.regime = int(verdict.regime);
  found.is_noisy = verdict.is_noisy;
  found.is_statistical = verdict.is_statistical;
  found.is_near_rest = verdict.is_near_rest;
  found.period = cycles ? verdict.period : none;
  found.forcing_period = history.forcing.period;
  found.cohort_interval = history.interval;
  found.left = verdict.left;
  found.margin = verdict.margin;
  for (int j = 0; j < Model::OUTPUTS; ++j) {
    OutputResult output = {
        none, none, none, none, decided ? double(!verdict.vanishing[j]) : -1.0, none, verdict.scale[j]};
    if (decided && verdict.growth_rate[j] != 0) output.growth_rate = verdict.growth_rate[j];
    if (failed || verdict.regime == Regime::unbounded || verdict.unlimited[j]) {
      // There is no attractor to summarise.
    } else if (decided && verdict.vanishing[j]) {
      output.mean = output.min = output.max = 0;
    } else if (decided && verdict.settled[j] && verdict.period == 0 && !verdict.is_statistical) {
      // This averages out the method's ripple within an interval. Where others swing, that may be a true spike.
      output.mean = output.min = output.max = history.blocks[0].of[j].mean;
    } else {
      const Summary summary = verdict.ring->summary(j, 0, verdict.spans);
      output.mean = summary.mean;
      output.min = summary.low;
      output.max = summary.high;
      if (cycles && !verdict.settled[j] && history.harmonics.knows(verdict.period))
        output.phase = history.harmonics.phase(j);
    }
    found.outputs[j] = output;
  }
  // The offspring of events count in the mean of a birth rate, which then has no greatest value.
  if constexpr (Model::EVENTS > 0)
    for_each(Model::Populations(), [&](auto p) {
      OutputResult& births = found.outputs[p.OUTPUT + 1];
      if (!(found.outputs[p.OUTPUT].mean > 0)) return;
      const double pulsed =
          verdict.ring->pulsed_births(p.INDEX, verdict.regime == Regime::equilibrium ? 1 : verdict.spans);
      births.mean += pulsed;
      if (pulsed > 0) births.max = births.phase = none;
    });
}
