// One run from start to verdict. It is a Stepper and its Observers, which an entry point makes and then advances until
// it is over. Between two intervals, both may be copied elsewhere and back.
#pragma once
#include "snapshot.hpp"
#include "../classifier/humps.hpp"
#include "../classifier/referee.hpp"
#include "../classifier/tails.hpp"
#include "../classifier/thresholds.hpp"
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
      stepper.culprit = Model::FIRST_EVENT_CULPRIT + k;
    }
  return fault;
}

// Write the verdict, as it stands when the referee has just decided.
KERNEL_SELDOM void report(Stepper& stepper, Referee& referee, const Hump& hump, Result* result) {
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
  found.hump_age = hump.age;
  Steepness steepness;
  double stages = 0;  // populations that are joined from outside may be the stages of one life
  const Inputs inputs = stepper.inputs();
  stepper.community.each([&](auto& population, auto p) {
    if constexpr (decltype(p)::SHAPES > 0) SteepnessSurvey(population, inputs, stepper.interval).add_to(steepness);
    if constexpr (decltype(p)::SWITCHES > 0 && decltype(p)::NODES == 0)
      if (!failed) ThresholdSurvey(population, inputs, stepper.interval, found.mean_step).report(steepness);
    found.hump_age = larger(found.hump_age, population.hump_age);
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
  found.hump_duration = hump.duration;
  found.hump = hump.culprit;
  found.lost_in_a_tail = lost_in_a_tail(stepper.community, inputs, stepper.interval);

  const Logbook& logbook = referee.logbook;
  found.longest_step = stepper.controller.step;
  for (int k = 0; 2 * k < logbook.blocks.count; ++k)
    found.longest_step = larger(found.longest_step, logbook.blocks[k].longest_step);
  for (int j = 0; j < Model::OUTPUTS; ++j) {
    OutputResult output = {
        none, none, none, none, decided ? double(!verdict.vanishing[j]) : -1.0, none, verdict.scale[j]};
    if (decided && verdict.growth_rate[j] != 0) output.growth_rate = verdict.growth_rate[j];
    if (failed || verdict.regime == Regime::unbounded) {
      // There is no attractor to summarise.
    } else if (decided && verdict.vanishing[j]) {
      output.mean = output.min = output.max = 0;
    } else if (decided && verdict.settled[j] && !cycles && verdict.regime != Regime::irregular) {
      // This averages out the method's ripple within an interval. Where others swing, that may be a true spike.
      output.mean = output.min = output.max = logbook.blocks[0].of[j].mean;
    } else {
      const Summary summary = verdict.ledger->summary(j, 0, verdict.spans);
      output.mean = summary.mean;
      output.min = summary.low;
      output.max = summary.high;
      if (cycles && !verdict.settled[j] && logbook.harmonics.knows(verdict.period))
        output.phase = logbook.harmonics.phase(j);
    }
    found.outputs[j] = output;
  }
  // The offspring of events count in the mean of a birth rate, which then has no greatest value.
  if constexpr (Model::EVENTS > 0)
    for_each(Model::Populations(), [&](auto p) {
      OutputResult& births = found.outputs[p.OUTPUT + 1];
      if (!(found.outputs[p.OUTPUT].mean > 0)) return;
      const double pulsed =
          verdict.ledger->pulsed_births(p.INDEX, verdict.regime == Regime::equilibrium ? 1 : verdict.spans);
      births.mean += pulsed;
      if (pulsed > 0) births.max = births.phase = none;
    });
  put(result, found);
}

// Every lane has a stepper, but a group has these only once. They are changed only `alone`.
struct Observers {
  Referee referee;
  Recorder recorder;
  Humps humps = {};
  double verdict_time = 0, snapshots_saved = 0;

  KERNEL_INLINE void observe(const Stepper& stepper, const Signals& signals) {
    const double time = stepper.now.time;  // a GPU would fetch it again after the referee's stores
    referee.observe(stepper, signals);
    recorder.observe(time, signals);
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
  real* const scratch = reinterpret_cast<real*>(past + LEDGER_CELLS - SCRATCH_ROWS * SCRATCH_ROW);
  new (&stepper) Stepper(run, settings.duration, scratch);
  stepper.community.each([&](auto& population, auto) { population.attach(cohorts, settings, run.alike); });
  restore(stepper, batch.starts + (long long)run.start);
  stepper.limit_steps(smaller(settings.steps_per_interval * larger(stepper.intervals, 1000.0), settings.most_steps));
  stepper.failure = check_start(stepper);

  double* const series = batch.series + index * Model::OUTPUTS * (long long)settings.series_length;
  alone([&] {
    new (&observers) Observers{Referee(settings, run, stepper, past), Recorder(settings, series, past + LEDGER_CELLS)};
    observers.observe(stepper, stepper.signals());
  });
}

// A survey needs all lanes, so each takes it on a copy of its own.
KERNEL_SELDOM void survey_humps(const Settings& settings, Stepper& stepper, Observers& observers) {
  Humps humps = observers.humps;
  humps.survey(stepper, settings.duration);
  alone([&] { observers.humps = humps; });
}

// So does a look.
KERNEL_SELDOM void judge(Stepper& stepper, Observers& observers, Result* result) {
  Referee referee = observers.referee;
  if (stepper.failure == Reason::none) referee.look(stepper);
  else referee.conclude(Regime::failed, stepper.failure);
  if (referee.has_decided()) report(stepper, referee, observers.humps.briefest, result);
  alone([&] {
    observers.referee = referee;
    observers.verdict_time = stepper.now.time;
  });
}

KERNEL_SELDOM void finish(const Settings& settings, const Stepper& stepper, Observers& observers, Result* result) {
  alone([&] {
    const Referee& referee = observers.referee;
    Recorder& recorder = observers.recorder;
    recorder.finish();
    Reason reason = referee.reason;
    if (reason == Reason::converged && settings.series_from_start != 0 && stepper.failure == Reason::none)
      reason = referee.overflows() ? Reason::overflow : Reason::time_limit;
    const bool at_sample = recorder.has_tail() && recorder.is_complete(observers.verdict_time);
    result->reason = int(reason);
    result->crowded = stepper.failure == Reason::too_many_cohorts;
    result->end_time = at_sample ? recorder.latest_sample() : stepper.now.time;
    result->steps = stepper.steps;
  });
}

// Judge the run as it stands, and take it through one more interval unless it is over. After its verdict, a run goes on
// only to fill its series. The last look is at the end of the last whole interval, as spans of time must be alike to be
// compared; the run then goes on to its duration.
KERNEL_INLINE bool advance(const Batch& batch, long long index, Stepper& stepper, Observers& observers) {
  const Settings& settings = *batch.settings;
  Referee& referee = observers.referee;
  const bool gave_up = stepper.failure != Reason::none, is_last = stepper.intervals_done >= stepper.intervals;
  if (!referee.has_decided()) {
    if (!gave_up) alone([&]() KERNEL_LAMBDA { referee.sample(stepper, is_last); });
    if (!gave_up && observers.humps.is_due(stepper)) survey_humps(settings, stepper, observers);
    if (gave_up || referee.wants_a_look) judge(stepper, observers, batch.results + index);
  }
  const bool failed = gave_up || referee.verdict.regime == Regime::failed;
  const bool over = failed || stepper.is_at_end() ||
                    (referee.has_decided() &&
                     (referee.overflows() || (!is_last && observers.recorder.is_complete(observers.verdict_time))));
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
    const Signals signals = stepper.signals();
    alone([&]() KERNEL_LAMBDA { observers.observe(stepper, signals); });
  });
  return true;
}
