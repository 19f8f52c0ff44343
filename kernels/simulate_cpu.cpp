// The CPU entry point: the runs of a batch, one after another, on the calling thread.
#include "interface.hpp"
#include "lanes/cpu.hpp"
#include "lanes/cpu_runtime.hpp"
#include "exports.hpp"
#include "support/range.hpp"
#include "contract.hpp"
#include "model.hpp"
#include "simulation/run.hpp"

KERNEL_EXPORT long long lanes() { return LANES; }

KERNEL_EXPORT long long simulate(const Settings* settings, const Run* runs, const double* starts, Result* results,
                                 double* series, double* snapshots, real* cohorts, double* history, long long count,
                                 const volatile int* cancelled) {
  [[maybe_unused]] const FlushDenormals flush;
  const Batch batch = {settings, runs, starts, results, series, snapshots};
  Room<Stepper> stepper;
  Room<Observers> observers;
  for (long long index = 0; index < count; ++index) {
    begin(batch, index, cohorts, history, stepper.object, observers.object);
    while (advance(batch, index, stepper.object, observers.object))
      if (*cancelled) return index;
  }
  return count;
}
