// The CUDA entry point. A thread block is one warp, which takes runs from a queue until it is empty,
// so a long run holds up nobody and work space is needed only for the warps that are resident.
#include "interface.hpp"
#include "lanes/cuda.hpp"
#include "support/range.hpp"
#include "contract.hpp"
#include "model.hpp"
#include "simulation/run.hpp"

extern __shared__ double shared_memory[];

// With `cohort_cells` 0 the cohorts live in shared memory, otherwise in `cohorts`.
extern "C" __global__ void __launch_bounds__(LANES, 1)
    simulate(const Settings* settings, const Run* runs, const double* starts, Result* results, double* series,
             double* snapshots, real* cohorts, double* history, int* queue, long long cohort_cells,
             long long history_cells, int count) {
  const Batch batch = {settings, runs, starts, results, series, snapshots};
  real* const own_cohorts =
      cohort_cells == 0 ? reinterpret_cast<real*>(shared_memory) : cohorts + blockIdx.x * cohort_cells;
  double* const own_history = history + blockIdx.x * history_cells;
  for (;;) {
    const int index = __shfl_sync(WHOLE_WARP, lane() == 0 ? atomicAdd(queue, 1) : 0, 0);
    if (index >= count) return;
    run(batch, index, own_cohorts, own_history, [] { return false; });
  }
}
