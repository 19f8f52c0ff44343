// The CUDA entry point. Each group of lanes has a slot, and takes runs from a queue for one slice of time. A run that
// is not over by then waits in its slot for the next launch. So no launch is long, and work space is needed only for
// the groups that can be resident.
#include "interface.hpp"
#include "lanes/cuda.hpp"
#include "support/range.hpp"
#include "contract.hpp"
#include "model.hpp"
#include "simulation/run.hpp"

// The start of a group's work space, which is all zero at first. Its cohorts and its history follow.
struct Slot {
  bool is_taken;
  int index;
  Stepper stepper;
  Observers observers;
};

// A thread keeps its observers among its own variables, which a warp fetches together. A warp keeps them in shared
// memory after the constants, if they fit. Otherwise they stay in its slot.
constexpr int CONSTANT_CELLS = Common<Constants>::SHARED_CELLS;
constexpr int SLOT_CELLS = sizeof(Slot) / sizeof(double), STEPPER_CELLS = sizeof(Stepper) / sizeof(double);
constexpr int OBSERVER_CELLS = sizeof(Observers) / sizeof(double);
constexpr bool OBSERVERS_ARE_SHARED = LANES > 1 && CONSTANT_CELLS + OBSERVER_CELLS <= SHARED_CELLS_OF_A_WARP;

// So many words, of which this lane takes every `stride`th from the `first`.
KERNEL_CALL void copy(void* to, const void* from, int words, int first, int stride) {
  barrier();
  for (int i = first; i < words; i += stride)
    memcpy(static_cast<double*>(to) + i, static_cast<const double*>(from) + i, sizeof(double));
  barrier();
}

// Neighbours are the warps of a block, or the threads of a warp if each has a run. They meet here after every interval.
// A step has more instructions than a multiprocessor's cache holds, and those that set out together fetch them once.
// Warps that have ended are not waited for.
KERNEL_INLINE bool any_neighbour(bool condition) {
  return LANES > 1 ? __syncthreads_or(condition) : __any_sync(WHOLE_WARP, condition);
}

// What the launcher must allot, in doubles: for a slot, and in the shared memory of a block.
extern "C" __global__ void measure(int* cells) {
  if (threadIdx.x != 0) return;
  cells[0] = SLOT_CELLS;
  cells[1] = WARPS * (CONSTANT_CELLS + OBSERVERS_ARE_SHARED * OBSERVER_CELLS);
}

// `queue` counts the runs that have been taken, and those that are over. `slice` is in ticks of the clock.
extern "C" __global__ void __launch_bounds__(BLOCK, 1)
    simulate(const Settings* settings, const Run* runs, const double* starts, Result* results, double* series,
             double* snapshots, double* work, int* queue, long long group_cells, long long slice, int cohort_cells,
             int warps, int count) {
  const long long began = clock64();
  const int thread = blockIdx.x * BLOCK + threadIdx.x;
  if (thread / WARP >= warps) return;
  const Batch batch = {settings, runs, starts, results, series, snapshots};
  double* const own = work + thread / LANES * group_cells;
  Slot& slot = *reinterpret_cast<Slot*>(own);
  real* const cohorts = reinterpret_cast<real*>(own + SLOT_CELLS);
  double* const history = own + SLOT_CELLS + cohort_cells;

  bool is_taken = slot.is_taken;
  int index = slot.index;
  Room<Stepper> own_stepper;
  Room<Observers> own_observers;
  Stepper& stepper = own_stepper.object;
  Observers* const shared = reinterpret_cast<Observers*>(shared_memory + WARPS * CONSTANT_CELLS) + warp_of_block();
  Observers& observers = LANES == 1 ? own_observers.object : OBSERVERS_ARE_SHARED ? *shared : slot.observers;
  constexpr int MOVED_CELLS = LANES == 1 || OBSERVERS_ARE_SHARED ? OBSERVER_CELLS : 0;
  if (is_taken) {
    copy(&stepper, &slot.stepper, STEPPER_CELLS, 0, 1);
    copy(&observers, &slot.observers, MOVED_CELLS, lane(), LANES);
    stepper.set_step(stepper.step);  // computes the constants again
  }

  // Neighbours begin runs only when the others have done a whole number of spans between assessments. They then also do
  // the classifier's work at the same moments, and do not wait for each other's.
  do {
    const bool is_in_phase =
        !any_neighbour(is_taken && (long long)stepper.intervals_done % Classifier::FIRST_SPAN != 0);
    if (!is_taken && is_in_phase && index < count) {
      index = of_first_lane(lane() == 0 ? atomicAdd(queue, 1) : 0);
      is_taken = index < count;
      if (is_taken) begin(batch, index, cohorts, history, stepper, observers);
    }
    if (!any_neighbour(is_taken)) break;
    if (is_taken) {
      is_taken = advance(batch, index, stepper, observers);
      if (!is_taken && lane() == 0) atomicAdd(queue + 1, 1);
    }
  } while (!any_neighbour(clock64() - began >= slice));

  alone([&] {
    slot.is_taken = is_taken;
    slot.index = index;
  });
  if (is_taken) {
    copy(&slot.stepper, &stepper, STEPPER_CELLS, lane(), LANES);
    copy(&slot.observers, &observers, MOVED_CELLS, lane(), LANES);
  }
}
