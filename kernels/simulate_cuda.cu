// The CUDA entry point. Each group of lanes has a slot, and takes runs from a queue for one slice of time. A run that
// is not over by then waits in its slot for the next launch. So no launch is long, a long run holds up nobody, and work
// space is needed only for the groups that can be resident.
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
  const real* cohorts;  // where they lay in the last launch. Shared memory may have other addresses in the next
  Stepper stepper;
  Observers observers;
};

constexpr int MOST_SHARED_OBSERVERS = 8192;  // bytes; more would cost resident warps
constexpr bool OBSERVERS_ARE_SHARED = LANES > 1 && sizeof(Observers) <= MOST_SHARED_OBSERVERS;
constexpr int OBSERVER_CELLS = OBSERVERS_ARE_SHARED ? sizeof(Observers) / sizeof(double) : 0;
constexpr int SLOT_CELLS = sizeof(Slot) / sizeof(double), STEPPER_CELLS = sizeof(Stepper) / sizeof(double);

// Shared memory holds the constants, the observers, and then the cohorts.
constexpr int CONSTANT_CELLS = Common<Constants>::SHARED_CELLS;

// So many words, of which this lane takes every `stride`th from the `first`.
KERNEL_CALL void copy(void* to, const void* from, int words, int first, int stride) {
  barrier();
  for (int i = first; i < words; i += stride)
    memcpy(static_cast<double*>(to) + i, static_cast<const double*>(from) + i, sizeof(double));
  barrier();
}

// What the launcher must allot, in doubles.
extern "C" __global__ void measure(int* cells) {
  if (threadIdx.x != 0) return;
  cells[0] = SLOT_CELLS;
  cells[1] = CONSTANT_CELLS + OBSERVER_CELLS;
}

// `queue` counts the runs that have been taken, and those that are over. `slice` is in ticks of the clock.
extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_WARPS)
    simulate(const Settings* settings, const Run* runs, const double* starts, Result* results, double* series,
             double* snapshots, double* work, int* queue, long long group_cells, long long slice, int cohort_cells,
             int groups, int count) {
  const long long began = clock64();
  const int group = (blockIdx.x * WARP + threadIdx.x) / LANES;
  if (group >= groups) return;
  const Batch batch = {settings, runs, starts, results, series, snapshots};
  double* const own = work + group * group_cells;
  Slot& slot = *reinterpret_cast<Slot*>(own);
  double* const history = own + SLOT_CELLS + cohort_cells;
  double* const shared = shared_memory + CONSTANT_CELLS;
  real* const cohorts = reinterpret_cast<real*>(LAYOUT == Layout::shared ? shared + OBSERVER_CELLS : own + SLOT_CELLS);
  Observers& observers = OBSERVERS_ARE_SHARED ? *reinterpret_cast<Observers*>(shared) : slot.observers;

  bool is_taken = slot.is_taken;
  int index = slot.index;
  Room<Stepper> room;
  Stepper& stepper = room.object;
  // In its slot, the observers and the cohorts lie in the same order. The constants are computed again.
  double* const parked = own + SLOT_CELLS - OBSERVER_CELLS;
  const int shared_cells = OBSERVER_CELLS + (LAYOUT == Layout::shared ? cohort_cells : 0);
  if (is_taken) {
    copy(&stepper, &slot.stepper, STEPPER_CELLS, 0, 1);
    copy(shared, parked, shared_cells, lane(), LANES);
    stepper.community.each([&](auto& population, auto) {
      population.each_train([&](auto& train) { train.relocate(slot.cohorts, cohorts); });
    });
    stepper.set_step(stepper.step);
  }

  // One loop serves all runs, so that threads with runs of their own meet again after every interval.
  do {
    if (!is_taken) {
      index = of_first_lane(lane() == 0 ? atomicAdd(queue, 1) : 0);
      if (index >= count) break;
      begin(batch, index, cohorts, history, stepper, observers);
    }
    is_taken = advance(batch, index, stepper, observers);
    if (!is_taken && lane() == 0) atomicAdd(queue + 1, 1);
  } while (!any(clock64() - began >= slice));

  alone([&] {
    slot.is_taken = is_taken;
    slot.index = index;
    slot.cohorts = cohorts;
  });
  if (is_taken) {
    copy(&slot.stepper, &stepper, STEPPER_CELLS, lane(), LANES);
    copy(parked, shared, shared_cells, lane(), LANES);
  }
}
