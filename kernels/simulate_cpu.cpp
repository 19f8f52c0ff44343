// The CPU entry point: the runs of a batch, one after another, on the calling thread.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "support/range.hpp"
#include "model.hpp"
#include "simulation/run.hpp"

KERNEL_EXPORT int lanes() { return LANES; }

KERNEL_EXPORT void simulate(const Settings* settings, const double* parameters, const double* starts,
                            const long long* start_places, double* results, double* series, double* snapshots,
                            real* cohorts, double* history, int runs, const volatile int* cancelled) {
  [[maybe_unused]] const FlushDenormals flush;
  const Batch batch = {settings, parameters, starts, start_places, results, series, snapshots};
  for (int index = 0; index < runs && !*cancelled; ++index)
    run(batch, index, cohorts, history, [&] { return *cancelled; });
}
