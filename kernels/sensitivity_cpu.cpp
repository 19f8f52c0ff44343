// The entry points of the theory's derivatives by the parameters. They are compiled only for a sweep that needs them.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "exports.hpp"
#include "theory/dual.hpp"
#include "support/range.hpp"
#include "model.hpp"
#include "theory/sensitivity.hpp"

// For each row of parameters, the derivatives of one population's growth rate by all of them.
KERNEL_EXPORT long long growth_sensitivities(const double* parameters, const Invasion* invasions, long long population,
                                             double* derivatives, long long count) {
  [[maybe_unused]] const FlushDenormals flush;
  for (long long row = 0; row < count; ++row)
    for_each(Model::Populations(), [&](auto p) {
      if (p.INDEX != population) return;
      const Interactions given = interactions_from(invasions[row].interactions);
      Sensitivity<decltype(p)>(parameters + row * Model::PARAMETERS, given, invasions[row].growth_rate)
          .write(true, derivatives + row * Model::PARAMETERS);
    });
  return count;
}

// For each row, the R0 of a mutant with those parameters among those interactions. If `has_derivatives`, its
// derivatives by all the parameters too. The caller fills both with NaN.
KERNEL_EXPORT long long invade(const double* parameters, const double* interactions, long long population,
                               double* offspring, long long has_derivatives, double* derivatives, long long count) {
  [[maybe_unused]] const FlushDenormals flush;
  for (long long row = 0; row < count; ++row)
    for_each(Model::Populations(), [&](auto p) {
      if (p.INDEX != population) return;
      const double* own = parameters + row * Model::PARAMETERS;
      const Constants c = Model::constants(own);
      Invader<decltype(p)> mutant(c, interactions_from(interactions + row * Model::INTERACTIONS));
      const double total = mutant.totals(0)[0].value;
      if (mutant.offspring != TheoryStatus::solved) return;
      offspring[row] = total;
      Interactions given;
      FOR (i, Model::INTERACTIONS) given[i] = mutant.interactions[i].value;
      if (has_derivatives) Sensitivity<decltype(p)>(own, given, 0).write(false, derivatives + row * Model::PARAMETERS);
    });
  return count;
}
