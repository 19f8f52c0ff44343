// The classifier alone, on signals that the caller has made up: a resource, a population and a running total.
#include "interface.hpp"
#include "../../kernels/lanes/cpu.hpp"
#include "../../kernels/lanes/cpu_runtime.hpp"
#include "../../kernels/support/basics.hpp"

struct Consumers {
  static constexpr int INDEX = 0, OUTPUT = 1;
  static constexpr bool HAS_DELAYS = true;
};

struct Model {
  using Populations = List<Consumers>;
  static constexpr int VARIABLES = 2, OUTPUTS = 3, SIGNALS = 3, EVENTS = 0, WAVES = 0, TIME_SWITCHES = 0;
  static constexpr bool CROSSINGS = false, LINEAR = false, CONTINUOUS_COHORTS = true;
  static constexpr bool is_population(int j) { return j == 1; }
  static constexpr bool is_birth_rate(int) { return false; }
  static constexpr bool is_counter(int j) { return j == 2; }
  static constexpr int species_of(int j) { return j == 0 ? 0 : j == 1 ? 2 : 1; }
};

#include "../../kernels/classifier/classifier.hpp"

// `given` has the forcing period, the longest life, the time from which the run need not be watched, and whether it may
// stop near rest. There is a sample at each whole time. `found` gets what is listed below.
KERNEL_EXPORT void classify(const Signals* samples, long long count, const double* given, double* memory,
                            double* found) {
  const Periodicity forcing = {given[0], given[0]};
  const AllLives lives = {{{given[1]}}};
  Classifier classifier(forcing, 1, count - 1, 0.01, 1, given[2], memory);
  for (long long k = 0; k < count; ++k) {
    classifier.history.observe({double(k), samples[k], {}, {}, 0, 1}, {});
    const bool is_last = k + 1 == count;
    if (!classifier.sample(k, {}) && !is_last) continue;
    const Verdict verdict = classifier.assess(lives, is_last, given[3] != 0);
    if (verdict.regime == Regime::undecided && !is_last) continue;
    const Summary population = verdict.ring->summary(1, 0, verdict.spans);
    const double all[] = {
        double(verdict.regime), double(k),       verdict.period,           verdict.left,
        population.mean,        population.high, double(verdict.is_noisy), double(verdict.is_near_rest)};
    for (const double value : all) *found++ = value;
    return;
  }
}
