// One run from start to verdict. The entry points of both back ends call `run`.
#pragma once
#include "snapshot.hpp"
#include "../classifier/referee.hpp"
#include "recorder.hpp"

// The arrays of a launch, each with a row for every run.
struct Batch {
  const Settings* settings;
  const double* parameters;
  const double* starts;           // snapshots to start from
  const long long* start_places;  // where in `starts` a run's snapshot lies, or -1
  double* results;
  double* series;
  double* snapshots;
};

constexpr int RESULT_LENGTH = (sizeof(Result) + Model::OUTPUTS * sizeof(OutputResult)) / sizeof(double);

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
    if (!(Model::event_periods(stepper.constants)[k] > 0 && Model::event_firsts(stepper.constants)[k] >= 0))
      fault = Reason::bad_schedule;
  return fault;
}

KERNEL_SELDOM void report(const Stepper& stepper, const Referee& referee, const History& history, double* row) {
  const Verdict& verdict = referee.verdict;
  const double period = verdict.regime == Regime::cycles ? verdict.cycle.period * stepper.interval : not_a_number();
  Result* result = reinterpret_cast<Result*>(row);
  put(result,
      Result{double(int(verdict.regime)), double(int(referee.reason)), double(verdict.doubtful), period,
             period / Model::forcing_period(stepper.constants), stepper.now.time, stepper.interval, stepper.steps});
  const bool decided = verdict.regime != Regime::undecided && verdict.regime != Regime::failed;
  for (int j = 0; j < Model::OUTPUTS; ++j) {
    const double none = not_a_number();
    const bool has_attractor = verdict.regime != Regime::failed && verdict.regime != Regime::unbounded;
    const Summary summary = has_attractor ? summarise(history, verdict, j) : Summary{none, none, none, none};
    put(reinterpret_cast<OutputResult*>(result + 1) + j,
        OutputResult{summary.mean, summary.low, summary.high, summary.phase,
                     decided ? double(!verdict.vanishing[j]) : -1.0});
  }
}

// `cohorts` and `past` are this group's work space. `cancelled()` is asked now and then.
template <class Cancelled>
KERNEL_INLINE void run(const Batch& batch, long long index, real* cohorts, double* past, Cancelled cancelled) {
  const Settings& settings = *batch.settings;
  Stepper stepper(batch.parameters + index * Model::PARAMETERS, settings.cohort_interval, settings.tolerance);
  stepper.community.each([&](auto& population, auto) {
    cohorts = population.attach(cohorts, int(settings.founder_room), int(settings.cohort_room));
  });
  const long long place = batch.start_places[index];
  restore(stepper, place < 0 ? nullptr : batch.starts + place);

  Recorder recorder(settings, batch.series + index * Model::OUTPUTS * (long long)settings.series_length, past);
  Referee referee(settings, stepper, recorder.tail_time());
  stepper.limit_steps(settings.steps_per_interval * larger(referee.total_intervals(), 1000.0));
  stepper.failure = check_start(stepper);
  recorder.observe(stepper);
  double* snapshot = batch.snapshots + index * (long long)(settings.snapshots * settings.snapshot_length);
  for (double saved = 0; stepper.failure == Reason::none;) {
    const Outputs outputs = stepper.outputs();
    recorder.sample(outputs, stepper.interval);
    const bool over = referee.ends(stepper, recorder.history, outputs);
    // Snapshots are spread evenly over the duration, and the last is of the end.
    if (saved < settings.snapshots &&
        (over || (saved + 1 < settings.snapshots &&
                  stepper.intervals_done * (settings.snapshots - 1) >= saved * referee.total_intervals())))
      save(stepper, snapshot + (long long)(saved++ * settings.snapshot_length));
    if (over) break;
    if (cancelled()) return;
    stepper.advance_interval([&] { recorder.observe(stepper); });
  }
  if (stepper.failure != Reason::none) referee.conclude(Regime::failed, stepper.failure);

  recorder.finish(stepper);
  report(stepper, referee, recorder.history, batch.results + index * RESULT_LENGTH);
  barrier();
}
