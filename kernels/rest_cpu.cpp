// The entry point that finishes a run which is near rest: the steady state next to it, if that is stable.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "exports.hpp"
#include "theory/dual.hpp"
#include "contract.hpp"
#include "support/range.hpp"
#include "model.hpp"
#include "theory/roots.hpp"
#include "theory/seed.hpp"

static_assert(AnalysedModel<Model, Constants, Dual<1>>);

// The caller fills the results with NaN, which stays where no state is found whose modes all decay at least at the
// rate `least_decay`. Lives are followed to the `tolerance`.
KERNEL_EXPORT long long rest(const double* parameters, const double* seeds, double tolerance, double least_decay,
                             Rest* results, long long count, unsigned char* space, long long bytes,
                             const volatile int* cancelled) {
  [[maybe_unused]] const FlushDenormals flush;
  long long done = 0;
  for (; done < count && !*cancelled; ++done) {
    const Constants c = Model::constants(parameters + done * Model::PARAMETERS);
    Point point = point_near(c, interactions_from(seeds + done * Model::INTERACTIONS));
    Evaluation at;
    if (!polish(c, point, at, tolerance) || at.offspring != TheoryStatus::solved) continue;
    const SteadyState state = with_invaders(c, {point, at.interactions});
    Characteristic function(c, state, space, bytes);
    if (!RootFinder(function).decays_at(least_decay)) continue;
    results[done].error = CONVERGED / FINE * tolerance + blur(point, at, tolerance);
    const auto outputs = outputs_of(c, state);
    FOR (j, Model::OUTPUTS) results[done].outputs[j] = outputs[j];
  }
  return done;
}
