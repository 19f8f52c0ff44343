// The entry points of the theory: steady states with their stability, and their age distributions.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "exports.hpp"
#include "theory/dual.hpp"
#include "contract.hpp"
#include "support/range.hpp"
#include "model.hpp"
#include "theory/invasion.hpp"
#include "theory/roots.hpp"

static_assert(AnalysedModel<Model, Constants, Dual<1>>);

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

// Room for the mesh of a characteristic function. Without any, no roots are sought.
struct Space {
  unsigned char* start;
  long long bytes;
};

KERNEL_SELDOM void describe(const Constants& c, const SteadyState& state, Space space, StateReport& report) {
  Eigenvalue eigenvalue = {{not_a_number(), not_a_number()}, TheoryStatus::eigenvalue_not_found};
  if (space.bytes > 0) {
    Characteristic function(c, state, space.start, space.bytes);
    eigenvalue = RootFinder(function).rightmost();
  }
  report.status = int(eigenvalue.status);
  report.eigenvalue_real = eigenvalue.value.re;
  report.eigenvalue_imag = eigenvalue.value.im;
  const Interactions interactions = without_traces(state);
  const auto outputs = outputs_of(c, state);
  FOR (j, Model::OUTPUTS) report.outputs[j] = outputs[j];
  FOR (i, Model::INTERACTIONS) report.interactions[i] = interactions[i];
  FOR (p, POPULATIONS) report.births[p] = birth_rate(state.point, p);
}

// The consumer-free state is the one without populations that the fewest of its absent variables
// could invade, and of those the richest that is no saddle. Null if there is none.
KERNEL_INLINE const SteadyState* consumer_free(const Constants& c, const SteadyStates& states) {
  const SteadyState* best = nullptr;
  int best_score = 0;
  for (int k = 0; k < states.count; ++k) {
    const SteadyState& state = states.found[k];
    if (state.point.has_population()) continue;
    const auto rates = environment_at(c, constant_interactions<Dual<0>>(state.interactions));
    int score = species_in(state.point) - (state.index < 0 ? Model::VARIABLES : 0);
    FOR (i, Model::VARIABLES)
      if (!state.point.present[i] && rates[i].value > 0) score -= Model::VARIABLES;
    if (!best || score > best_score) {
      best = &state;
      best_score = score;
    }
  }
  return best;
}

template <class P>
KERNEL_SELDOM TheoryStatus invade(const Constants& c, const Interactions& environment, Invasion& report) {
  Invader<P> invader(c, environment);
  const auto totals = invader.totals(0);
  if (invader.offspring != TheoryStatus::solved) return invader.offspring;
  report.R0 = totals[0].value;
  report.growth_rate = invader.growth_rate(totals);
  if (!is_finite(report.growth_rate)) return TheoryStatus::solved;
  const auto growing = invader.totals(report.growth_rate);
  report.generation_time = growing[P::AGE_OF_MOTHERS].value / growing[0].value;
  FOR (i, Model::INTERACTIONS) report.interactions[i] = invader.interactions[i].value;
  FOR (k, P::INTEGRALS)
    if (P::sum_of(k) >= 0) report.totals[P::sum_of(k)] = growing[k].value;
  return TheoryStatus::solved;
}

// List the states by rank. Returns the worst outcome of the searches for their roots.
KERNEL_SELDOM TheoryStatus list(const Constants& c, SteadyStates& states, Space space, Report& report) {
  for (int k = 1; k < states.count; ++k)
    for (int j = k; j > 0 && rank(states.found[j]) > rank(states.found[j - 1]); --j) {
      const SteadyState higher = states.found[j];
      states.found[j] = states.found[j - 1];
      states.found[j - 1] = higher;
    }
  double worst = int(TheoryStatus::solved);
  bool has_stable = false;
  int count = 0;
  for (; count < states.count && (POPULATIONS == 0 || states.found[count].point.has_population()); ++count) {
    if (count >= MOST_STATES && has_stable) continue;
    StateReport described = {};
    describe(c, with_invaders(c, states.found[count]), space, described);
    worst = larger(worst, described.status);
    if (count < MOST_STATES) report.states[count] = described;
    if (!has_stable && described.eigenvalue_real < 0) report.stable[0] = described;
    has_stable |= described.eigenvalue_real < 0;
  }
  report.count = count;
  return TheoryStatus(int(worst));
}

KERNEL_SELDOM TheoryStatus analyse(const Constants& c, const double* seeds, long long seed_count, Space space,
                                   Report& report) {
  SteadyStates states(c);
  Interactions seed;
  for (const double* given = seeds; given < seeds + seed_count * Model::INTERACTIONS; given += Model::INTERACTIONS) {
    bool is_blank = true;
    FOR (i, Model::INTERACTIONS) is_blank &= given[i] != given[i];
    if (!is_blank) states.sow(interactions_from(given));
  }
  FOR (i, Model::INTERACTIONS) seed[i] = not_a_number();
  if (!states.is_complete()) states.sow(seed);  // the model's initial values

  report.count = 0;
  const SteadyState* empty = consumer_free(c, states);
  TheoryStatus offspring = states.offspring;
  bool has_invasion = empty;
  for_each(Model::Populations(), [&](auto p) {
    if (!empty) return;
    offspring = larger(offspring, invade<decltype(p)>(c, empty->interactions, report.invasion[p.INDEX]));
    has_invasion &= is_finite(report.invasion[p.INDEX].R0);
  });
  if (offspring != TheoryStatus::solved) return offspring;
  const TheoryStatus roots = list(c, states, space, report);
  if (states.is_complete() && has_invasion) return roots;
  return report.count > 0 || has_invasion ? TheoryStatus::incomplete : TheoryStatus::not_converged;
}

// The caller fills the reports with NaN. Each point has `seed_count` seeds, of which those that are all NaN are none.
KERNEL_EXPORT long long theory(const double* parameters, const double* seeds, long long seed_count, Report* reports,
                               long long count, unsigned char* space, long long bytes, const volatile int* cancelled) {
  [[maybe_unused]] const FlushDenormals flush;
  long long done = 0;
  for (; done < count && !*cancelled; ++done)
    reports[done].status =
        int(analyse(Model::constants(parameters + done * Model::PARAMETERS),
                    seeds + done * seed_count * Model::INTERACTIONS, seed_count, {space, bytes}, reports[done]));
  return done;
}

// Writes the fields and the survival at even ages, by Hermite's cubic within the steps.
template <class P>
struct Tabulator : Unobserved {
  using L = Life<P, Dual<0>>;
  double* rows;
  int most;
  bool has_values;
  double spacing, least_survival;
  int count = 0;
  double last_age = 0;

  // The discounted offspring still to come. Taken from those of the whole life, they would be lost in its error.
  KERNEL_SELDOM static double reproductive_value(L life, const double* row) {
    FOR (i, L::SIZE) life.y[i] = i < P::FIELDS ? row[i] : 0;
    Unobserved nobody;
    const Ending ending = LifeIntegrator<P, Dual<0>>(life, FINE).run(nobody);
    return ending <= Ending::faded ? life.y[L::FIRST_INTEGRAL].value : not_a_number();
  }

  KERNEL_SELDOM bool step(const L& life, const typename L::State& f0, const typename L::State& y1,
                          const typename L::State& f1, double h) {
    const double age = life.y[P::AGE].value;
    if (exponential(-life.y[L::HAZARD].value) >= least_survival) last_age = age + h;
    for (; count < most && count * spacing <= age + h * (1 + 1e-9); ++count) {
      double* row = rows + count * (P::FIELDS + 1 + has_values);
      FOR (i, P::FIELDS + 1)
        row[i] = hermite(life.y[i].value, h * f0[i].value, y1[i].value, h * f1[i].value, (count * spacing - age) / h);
      row[L::HAZARD] = exponential(-row[L::HAZARD]);
      if (has_values) row[L::HAZARD + 1] = reproductive_value(life, row);
    }
    return true;
  }
};

// Tabulate the life of one kind of newborn, with an extra death rate, and if `has_values` with its reproductive value.
// Returns the rows written; `last_age` gets the age up to which more than `least_survival` of all newborns survive.
KERNEL_EXPORT long long life_table(const double* parameters, const double* interactions, long long population,
                                   long long kind, double discount, double spacing, double least_survival,
                                   long long has_values, double* rows, long long most, double* last_age) {
  [[maybe_unused]] const FlushDenormals flush;
  int count = 0;
  for_each(Model::Populations(), [&](auto p) {
    using P = decltype(p);
    const auto given = constant_interactions<Dual<0>>(interactions_from(interactions));
    Life<P, Dual<0>> life(Model::constants(parameters), given, discount);
    if (P::INDEX != population || !life.begin(int(kind))) return;
    Tabulator<P> tabulator = {{}, rows, int(most), has_values != 0, spacing, least_survival};
    LifeIntegrator<P, Dual<0>>(life, FINE).run(tabulator);
    count = tabulator.count;
    *last_age = tabulator.last_age;
  });
  return count;
}
