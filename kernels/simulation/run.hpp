// One run from start to verdict. The entry points of both back ends call `run`.
#pragma once
#include "snapshot.hpp"
#include "../classifier/referee.hpp"
#include "../classifier/steepness.hpp"
#include "../classifier/tails.hpp"
#include "blame.hpp"
#include "recorder.hpp"

static_assert(SimulatedModel<Model, Constants, System, Inputs>);

// The arrays of a launch. All but the settings and the starts have an entry for every run.
struct Batch {
  const Settings* settings;
  const Run* runs;
  const double* starts;  // snapshots to start from
  Result* results;
  double* series;
  double* snapshots;
};

KERNEL_SELDOM Reason check_start(Stepper& stepper) {
  Reason fault = Reason::none;
  FOR (i, Model::UNKNOWNS)
    if (!is_finite(stepper.now.unknowns[i])) fault = Reason::no_solution;
  FOR (i, Model::VARIABLES)
    if (!is_finite(stepper.now.variables[i])) fault = Reason::not_finite;
  stepper.community.each([&](auto& population, auto p) {
    if (stepper.now.moments[decltype(p)::FIRST_MOMENT] < 0) fault = Reason::negative_rate;
    if (population.overflowed) fault = Reason::too_many_cohorts;
  });
  FOR (k, Model::EVENTS)
    if (!(Model::event_periods(stepper.constants)[k] > 0 && Model::event_firsts(stepper.constants)[k] >= 0)) {
      fault = Reason::bad_schedule;
      stepper.failed_event = k;
    }
  return fault;
}

// Write the verdict, as it stands when the referee has just decided.
KERNEL_SELDOM void report(Stepper& stepper, Referee& referee, Result* result) {
  const Verdict& verdict = referee.verdict;
  const double none = not_a_number();
  const bool failed = verdict.regime == Regime::failed, cycles = verdict.regime == Regime::cycles;
  const bool decided = verdict.regime != Regime::undecided && !failed;
  Result found = {};
  found.regime = int(verdict.regime);
  found.doubtful = verdict.doubtful;
  found.culprit = failed ? blame(stepper, referee.reason) : NO_CULPRIT;
  found.period = cycles ? verdict.period : none;
  found.forcing_period = stepper.forcing.period;
  found.cohort_interval = stepper.interval;
  found.drift = verdict.drift;
  found.margin = verdict.margin;
  found.mean_step = (stepper.now.time + stepper.step) / (stepper.steps + 1);
  found.generation = found.first_crossing = HUGE_VALUE;
  if (failed) referee.survey_lives(stepper);
  referee.modes.report(found);
  Steepness steepness;
  double stages = 0;  // populations that are joined from outside may be the stages of one life
  const Inputs inputs = stepper.inputs();
  stepper.community.each([&](auto& population, auto p) {
    if constexpr (decltype(p)::SHAPES > 0) SteepnessSurvey(population, inputs, stepper.interval).add_to(steepness);
    const Lives& lives = referee.lives[decltype(p)::INDEX];
    if (decltype(p)::IS_STRUCTURED && lives.generation > 0) {
      if (decltype(p)::IS_FED) stages += lives.generation;
      else found.generation = smaller(found.generation, lives.generation);
    }
    if (lives.first_crossing > 0) found.first_crossing = smaller(found.first_crossing, lives.first_crossing);
  });
  if (stages > 0) found.generation = smaller(found.generation, stages);
  found.steepness = steepness.amount;
  found.steepest = steepness.culprit;
  found.lost_in_a_tail = lost_in_a_tail(stepper.community, inputs);

  const Logbook& logbook = referee.logbook;
  for (int j = 0; j < Model::OUTPUTS; ++j) {
    OutputResult output = {
        none, none, none, none, decided ? double(!verdict.vanishing[j]) : -1.0, none, verdict.scale[j]};
    if (decided && verdict.growth_rate[j] != 0) output.growth_rate = verdict.growth_rate[j];
    if (failed || verdict.regime == Regime::unbounded) {
      // There is no attractor to summarise.
    } else if (decided && verdict.vanishing[j]) {
      output.mean = output.min = output.max = 0;
    } else if (decided && verdict.settled[j]) {
      // This averages out the method's ripple within an interval.
      output.mean = output.min = output.max = logbook.blocks[0].of[j].mean;
    } else {
      const Summary summary = verdict.ledger->summary(j, 0, verdict.spans);
      output.mean = summary.mean;
      output.min = summary.low;
      output.max = summary.high;
      if (cycles && logbook.harmonics.knows(verdict.period)) output.phase = logbook.harmonics.phase(j);
    }
    found.outputs[j] = output;
  }
  put(result, found);
}

// `cohorts` and `past` are this group's work space. `cancelled()` is asked now and then.
template <class Cancelled>
KERNEL_INLINE void run(const Batch& batch, long long index, real* cohorts, double* past, Cancelled cancelled) {
  const Settings& settings = *batch.settings;
  Result* const result = batch.results + index;
  real* const scratch = reinterpret_cast<real*>(past + LEDGER_CELLS - SCRATCH_ROWS * SCRATCH_ROW);
  Stepper stepper(batch.runs[index], settings.duration, scratch);
  stepper.community.each(
      [&](auto& population, auto) { population.attach(cohorts, settings, batch.runs[index].thinning); });
  restore(stepper, batch.starts + (long long)batch.runs[index].start);

  Referee referee(settings, batch.runs[index], stepper, past);
  Recorder recorder(settings, referee.intervals * stepper.interval,
                    batch.series + index * Model::OUTPUTS * (long long)settings.series_length, past + LEDGER_CELLS);
  stepper.limit_steps(settings.steps_per_interval * larger(referee.intervals, 1000.0));
  stepper.failure = check_start(stepper);
  const auto observe = [&]() KERNEL_LAMBDA {
    const Signals signals = stepper.signals();
    referee.observe(stepper, signals);
    recorder.observe(stepper.now.time, signals);
  };
  observe();

  // After its verdict, a run goes on only to fill its series.
  double* snapshot = batch.snapshots + index * (long long)(settings.snapshots * settings.snapshot_cells);
  double verdict_time = 0;
  for (double saved = 0;;) {
    if (!referee.has_decided()) {
      if (stepper.failure == Reason::none) referee.sample(stepper);
      else referee.conclude(Regime::failed, stepper.failure);
      if (referee.has_decided()) {
        report(stepper, referee, result);
        verdict_time = stepper.now.time;
      }
    }
    if (stepper.failure != Reason::none || referee.verdict.regime == Regime::failed) break;
    const bool over = stepper.intervals_done >= referee.intervals || referee.overflows() ||
                      (referee.has_decided() && recorder.is_complete(verdict_time));
    // Snapshots are spread evenly over the duration, and the last is of the end.
    if (saved < settings.snapshots &&
        (over || (saved + 1 < settings.snapshots &&
                  stepper.intervals_done * (settings.snapshots - 1) >= saved * referee.intervals)))
      save(stepper, settings, snapshot + (long long)(saved++ * settings.snapshot_cells));
    if (over) break;
    if (cancelled()) return;
    stepper.advance_interval(observe);
  }

  recorder.finish();
  Reason reason = referee.reason;
  if (reason == Reason::converged && settings.series_from_start != 0 && stepper.failure == Reason::none)
    reason = referee.overflows() ? Reason::overflow : Reason::time_limit;
  const bool at_sample = recorder.has_tail() && recorder.is_complete(verdict_time);
  put(&result->reason, double(int(reason)));
  put(&result->crowded, double(stepper.failure == Reason::too_many_cohorts));
  put(&result->end_time, at_sample ? recorder.latest_sample() : stepper.now.time);
  put(&result->steps, stepper.steps);
  barrier();
}
