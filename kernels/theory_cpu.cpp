// The entry points of the theory: steady states with their stability, and their age distributions.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "theory/dual.hpp"
#include "model.hpp"
#include "theory/invasion.hpp"
#include "theory/roots.hpp"

// What the caller gets for a point. It fills the memory with NaN first.
struct StateReport {
  double status, eigenvalue_real, eigenvalue_imag, species;
  double outputs[Model::OUTPUTS];
  double values[Model::CONDITIONS + POPULATIONS + 1];  // the conditions, then the birth rates
};

struct Report {
  double status, count;
  double invasion[POPULATIONS + 1][2];  // R0 and growth rate
  StateReport states[MOST_STATES];
};

KERNEL_INLINE int species_in(const Point& point) {
  int count = 0;
  FOR (i, SIZE) count += is_species(i) && point.present[i];
  return count;
}

KERNEL_INLINE double birth_rate(const Point& point, int population) {
  return point.present[FIRST_BIRTH_RATE + population] ? exponential(point.w[FIRST_BIRTH_RATE + population]) : 0;
}

// The highest birth rate comes first; without births, the most species.
KERNEL_INLINE double rank(const SteadyState& state) {
  double births = 0;
  FOR (p, POPULATIONS) births += birth_rate(state.point, p);
  return POPULATIONS > 0 ? births : species_in(state.point);
}

KERNEL_CALL void describe(const Constants& c, const SteadyState& state, char* space, long long bytes,
                          StateReport& report) {
  Characteristic function(c, state, space, bytes);
  const Eigenvalue eigenvalue = RootFinder(function).rightmost();
  report.status = int(eigenvalue.status), report.species = species_in(state.point);
  report.eigenvalue_real = eigenvalue.value.re, report.eigenvalue_imag = eigenvalue.value.im;
  Conditions conditions = state.conditions;
  FOR (i, Model::VARIABLES)
    if (!state.point.present[i]) conditions[i] = 0;
  const auto outputs = Model::outputs<Dual<0>>(c, constant_conditions<Dual<0>>(conditions));
  FOR (j, Model::OUTPUTS) report.outputs[j] = outputs[j].value;
  FOR (i, Model::CONDITIONS) report.values[i] = conditions[i];
  FOR (p, POPULATIONS) report.values[Model::CONDITIONS + p] = birth_rate(state.point, p);
}

// The consumer-free state is the one without populations that the fewest of its absent variables
// could invade, and of those the richest.
KERNEL_INLINE const SteadyState& consumer_free(const Constants& c, const SteadyStates& states) {
  int best = 0, best_score = -1000;
  for (int k = 0; k < states.count; ++k) {
    const SteadyState& state = states.found[k];
    if (state.point.has_population()) continue;
    const auto rates = Model::environment<Dual<0>>(c, constant_conditions<Dual<0>>(state.conditions));
    int score = species_in(state.point);
    FOR (i, Model::VARIABLES)
      if (!state.point.present[i] && rates[i].value > 0) score -= Model::VARIABLES;
    if (score > best_score) best = k, best_score = score;
  }
  return states.found[best];
}

KERNEL_CALL void analyse(const Constants& c, char* space, long long bytes, Report& report) {
  SteadyStates states(c);
  report.status = int(TheoryStatus::not_converged), report.count = 0;
  if (states.count == 0) return;

  bool alike = states.offspring_alike, complete = states.complete;
  for_each(Model::Populations(), [&](auto p) {
    Invader<decltype(p)> invader(c, consumer_free(c, states).conditions);
    const auto totals = invader.totals(0);
    alike &= invader.offspring_alike, complete &= is_finite(totals[0].value);
    if (!invader.offspring_alike) return;
    report.invasion[p.INDEX][0] = totals[0].value, report.invasion[p.INDEX][1] = invader.growth_rate(totals);
  });
  if (!alike) report.status = int(TheoryStatus::birth_states_differ);
  if (!alike || !complete) return;

  for (int k = 1; k < states.count; ++k)
    for (int j = k; j > 0 && rank(states.found[j]) > rank(states.found[j - 1]); --j) {
      const SteadyState higher = states.found[j];
      states.found[j] = states.found[j - 1], states.found[j - 1] = higher;
    }
  int count = 0;
  for (; count < states.count && (POPULATIONS == 0 || states.found[count].point.has_population()); ++count)
    if (count < MOST_STATES) describe(c, states.found[count], space, bytes, report.states[count]);
  report.count = count, report.status = count > 0 ? report.states[0].status : int(TheoryStatus::solved);
}

KERNEL_EXPORT void theory(const double* parameters, Report* reports, int points, char* space, long long bytes,
                          const volatile int* cancelled) {
  [[maybe_unused]] const FlushDenormals flush;
  for (int i = 0; i < points && !*cancelled; ++i)
    analyse(Model::constants(parameters + (long long)i * Model::PARAMETERS), space, bytes, reports[i]);
}

// Writes the fields and the survival at even ages, by Hermite's cubic within the steps.
template <class P>
struct Tabulator : Unobserved {
  using L = Life<P, Dual<0>>;
  double* rows;
  int most;
  double spacing, least_survival;
  int count = 0;
  double last_age = 0;

  bool step(const L& life, const typename L::State& f0, const typename L::State& y1, const typename L::State& f1,
            double h) {
    const double age = life.y[P::AGE].value;
    if (exponential(-life.y[L::HAZARD].value) >= least_survival) last_age = age + h;
    for (; count < most && count * spacing <= age + h * (1 + 1e-9); ++count)
      FOR (i, P::FIELDS + 1) {
        const double value =
            hermite(life.y[i].value, h * f0[i].value, y1[i].value, h * f1[i].value, (count * spacing - age) / h);
        rows[count * (P::FIELDS + 1) + i] = i == L::HAZARD ? exponential(-value) : value;
      }
    return true;
  }
};

// Tabulate the life of one kind of newborn. Returns the rows written; `last_age` gets the age up to
// which more than `least_survival` of all newborns survive.
KERNEL_EXPORT int life_table(const double* parameters, const Conditions* conditions, int population, int kind,
                             double spacing, double least_survival, double* rows, int most, double* last_age) {
  [[maybe_unused]] const FlushDenormals flush;
  int count = 0;
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    Life<P, Dual<0>> life(Model::constants(parameters), constant_conditions<Dual<0>>(*conditions), 0);
    if (P::INDEX != population || !life.begin(kind)) return;
    Tabulator<P> tabulator = {{}, rows, most, spacing, least_survival};
    LifeIntegrator<P, Dual<0>>(life, FINE).run(tabulator);
    count = tabulator.count, *last_age = tabulator.last_age;
  });
  return count;
}
