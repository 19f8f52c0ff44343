// One run from start to verdict. It is a Stepper and its Observers, which an entry point makes and then advances until
// it is over. Between two intervals, both may be copied elsewhere and back.
#pragma once
#include "snapshot.hpp"
#include "../classifier/report.hpp"
#include "../diagnostics/diagnostics.hpp"
#include "blame.hpp"
#include "recorder.hpp"
#include "stopping.hpp"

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
      stepper.culprit = Model::FIRST_EVENT_CULPRIT + k;
    }
  return fault;
}

// Every lane has a stepper, but a group has these only once. They are changed only `alone`.
struct Observers {
  Classifier classifier;
  Recorder recorder;
  bool may_stop_early;
  double patience;
  Diagnostics diagnostics = {};
  Reason reason = Reason::none;  // for the verdict, once there is one
  bool is_due = false;           // for a decision
  bool has_failed = false, is_near_rest = false;
  double verdict_time = 0, snapshots_saved = 0;

  KERNEL_INLINE bool has_decided() const { return reason != Reason::none; }
  KERNEL_INLINE bool overflows() const { return ::overflows(classifier.history.now()); }

  // After every step and event.
  KERNEL_INLINE void observe(const Observation& seen, const Depths& depths) {
    if (has_decided()) classifier.history.pass(seen.signals);
    else classifier.history.observe(seen, depths);
    recorder.observe(seen.time, seen.signals);
  }

  // At the end of every interval, until there is a verdict.
  KERNEL_INLINE void sample(const Stepper& stepper, bool is_last) {
    diagnostics.modes.sample(stepper);
    // Where only the last assessment can decide, the others serve to lay a section for the later half of the run.
    is_due = classifier.sample(stepper.intervals_done, stepper.troughs.depth) &&
             (may_stop_early || 3 * stepper.intervals_done > stepper.intervals);
    if (!is_last && !overflows()) return;
    classifier.history.ensure_a_block(stepper.troughs.depth);
    is_due = true;
  }
};

// Room for an object that is made later, where it stands.
template <class T>
union Room {
  T object;
  KERNEL_INLINE Room() {}
};

// Make both. `cohorts` and `past` are this group's work space.
KERNEL_SELDOM void begin(const Batch& batch, long long index, real* cohorts, double* past, Stepper& stepper,
                         Observers& observers) {
  const Settings& settings = *batch.settings;
  const Run& run = batch.runs[index];
  real* const scratch = reinterpret_cast<real*>(past + SPAN_CELLS - SCRATCH_ROWS * SCRATCH_ROW);
  new (&stepper) Stepper(run, settings.duration, scratch);
  stepper.community.each([&](auto& population, auto) { population.attach(cohorts, settings, run.alike); });
  restore(stepper, batch.starts + (long long)run.start);
  stepper.limit_steps(smaller(settings.steps_per_interval * larger(stepper.intervals, 1000.0), settings.most_steps));
  stepper.failure = check_start(stepper);

  double* const series = batch.series + index * Model::OUTPUTS * (long long)settings.series_length;
  const Observation first = stepper.observation();
  alone([&] {
    new (&observers) Observers{Classifier(stepper.forcing, stepper.interval, settings.duration, settings.accuracy,
                                          run.noise, run.earliest, past),
                               Recorder(settings, series, past + SPAN_CELLS),
                               settings.stop_early != 0 && stepper.forcing.foreseeable, run.patience};
    observers.observe(first, stepper.troughs.depth);
  });
}

// A survey needs all lanes, so each takes it on a copy of its own.
KERNEL_SELDOM void survey_humps(const Settings& settings, Stepper& stepper, Observers& observers) {
  Humps humps = observers.diagnostics.humps;
  humps.survey(stepper, settings.duration);
  alone([&] { observers.diagnostics.humps = humps; });
}

// So does a decision. If that is to stop, the result is written.
KERNEL_SELDOM void judge(const Settings& settings, Stepper& stepper, Observers& observers, Result* result) {
  Classifier classifier = observers.classifier;
  Diagnostics diagnostics = observers.diagnostics;
  diagnostics.survey_lives(stepper, settings.duration);
  const Decision decision =
      decide(stepper, classifier, diagnostics.lives, observers.may_stop_early, observers.patience);
  const bool failed = decision.verdict.regime == Regime::failed;
  if (decision.reason != Reason::none) {
    Result found = {};
    found.culprit = failed ? blame(stepper, decision.reason) : NO_CULPRIT;
    found.verdict_time = stepper.now.time;
    found.longest_step = larger(stepper.controller.step, classifier.history.longest_step());
    report_verdict(decision.verdict, classifier.history, found);
    diagnostics.report(stepper, failed, found);
    put(result, found);
  }
  alone([&] {
    observers.classifier = classifier;
    observers.diagnostics = diagnostics;
    observers.reason = decision.reason;
    observers.has_failed = failed;
    observers.is_near_rest = decision.verdict.is_near_rest;
    observers.verdict_time = stepper.now.time;
  });
}

KERNEL_SELDOM void finish(const Settings& settings, const Stepper& stepper, Observers& observers, Result* result) {
  alone([&] {
    Recorder& recorder = observers.recorder;
    recorder.finish();
    Reason reason = observers.reason;
    if (reason == Reason::converged && settings.series_from_start != 0 && stepper.failure == Reason::none)
      reason = observers.overflows() ? Reason::overflow : Reason::time_limit;
    const bool at_sample = recorder.has_tail() && recorder.is_complete(observers.verdict_time);
    result->reason = int(reason);
    result->crowded = stepper.failure == Reason::too_many_cohorts;
    result->end_time = at_sample ? recorder.latest_sample() : stepper.now.time;
    result->steps = stepper.steps;
  });
}

// Judge the run as it stands, and take it through one more interval unless it is over. After its verdict, a run goes on
// only to fill its series. The last assessment is at the end of the last whole interval, as spans of time must be alike
// to be compared; the run then goes on to its duration.
KERNEL_INLINE bool advance(const Batch& batch, long long index, Stepper& stepper, Observers& observers) {
  const Settings& settings = *batch.settings;
  const bool gave_up = stepper.failure != Reason::none, is_last = stepper.intervals_done >= stepper.intervals;
  if (!observers.has_decided()) {
    if (!gave_up) alone([&]() KERNEL_LAMBDA { observers.sample(stepper, is_last); });
    if (!gave_up && observers.diagnostics.humps.is_due(stepper)) survey_humps(settings, stepper, observers);
    if (gave_up || observers.is_due) judge(settings, stepper, observers, batch.results + index);
  }
  const bool failed = gave_up || observers.has_failed;
  const bool over = failed || stepper.is_at_end() ||
                    (observers.has_decided() && (observers.overflows() || observers.is_near_rest ||
                                                 (!is_last && observers.recorder.is_complete(observers.verdict_time))));
  // Snapshots are spread evenly over the duration, and the last is of the end.
  const double saved = observers.snapshots_saved;
  if (saved < settings.snapshots && !failed &&
      (over || (saved + 1 < settings.snapshots &&
                stepper.intervals_done * (settings.snapshots - 1) >= saved * stepper.intervals))) {
    save(stepper, settings,
         batch.snapshots + (long long)((index * settings.snapshots + saved) * settings.snapshot_cells));
    alone([&] { observers.snapshots_saved += 1; });
  }
  if (over) {
    finish(settings, stepper, observers, batch.results + index);
    return false;
  }
  stepper.advance_interval([&]() KERNEL_LAMBDA {
    const Observation seen = stepper.observation();
    alone([&]() KERNEL_LAMBDA { observers.observe(seen, stepper.troughs.depth); });
  });
  return true;
}
