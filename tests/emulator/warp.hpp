// CUDA's execution model on the host, as far as the kernel uses it.
//
// Every lane is a coroutine that runs alone until its next shuffle, vote or barrier. So a lane sees
// another's writes early or late, by the order of the lanes. Lanes that meet at different calls, or
// end while others wait, are an error, and so is a race (races.hpp). Warps take turns. Their votes count
// as no barriers. The shared memory of a block lies elsewhere in every launch. The context switch is written for
// x86-64.

#define __device__
#define __global__
#define __shared__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define memcpy __builtin_memcpy

extern "C" {
void* malloc(__SIZE_TYPE__);
void free(void*);
double exp(double), log(double), sin(double), cos(double), tanh(double), pow(double, double), floor(double),
    sqrt(double), log10(double), log1p(double), expm1(double), erf(double), atan(double), cbrt(double);
}
inline float log1p(float x) { return float(log1p(double(x))); }
inline float expm1(float x) { return float(expm1(double(x))); }
inline void* operator new(__SIZE_TYPE__, void* place) { return place; }
inline double fabs(double x) { return __builtin_fabs(x); }
inline float fabs(float x) { return __builtin_fabsf(x); }
inline double fmax(double a, double b) { return __builtin_fmax(a, b); }
inline float fmax(float a, float b) { return __builtin_fmaxf(a, b); }
inline double fmin(double a, double b) { return __builtin_fmin(a, b); }
inline float fmin(float a, float b) { return __builtin_fminf(a, b); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
UNWATCHED int atomicAdd(int* counter, int amount) { return (*counter += amount) - amount; }

struct {
  unsigned x;
} threadIdx, blockIdx;

namespace emulator {

constexpr int WARP = 32, STACK_BYTES = 1 << 19, SHARED_BYTES = 1 << 24, GUARD_BYTES = 4096, TURN = 5000;
enum Fault { none, lanes_diverged, partial_mask, shared_overrun, race };
enum Order { ascending, descending, shuffled };

struct Lane {
  void* stack_pointer;
  int site;  // the line of the call that it waits at, negative for a barrier; 0 once it has ended
  double offered[2];
};

struct Warp {
  Lane lanes[WARP];
  char *stacks, *shared;
  int block, first_thread;
  unsigned long epoch;
  long long clock;
  int phase;
  bool done, waits, votes;  // for the other warps of its block; and then with their result
};

Warp* warp;
void* scheduler;
void (*entry)();
Fault fault;
unsigned long epochs;
int tick;
int last_call = 1, omitted;  // lines of barriers: the latest, and one to pass by as if it had been forgotten

__attribute__((naked, noinline)) void switch_stacks(void** save, void* resume) {
  asm("push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15; mov %rsp, (%rdi);"
      "mov %rsi, %rsp; pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");
}

// Offer a value and wait for the others. Returns the phase whose offers can now be read.
UNWATCHED int meet(unsigned mask, double value, int site) {
  if (mask != 0xffffffffu) fault = partial_mask;
  Lane& lane = warp->lanes[threadIdx.x % WARP];
  const int phase = warp->phase;
  lane.site = site, lane.offered[phase] = value;
  switch_stacks(&lane.stack_pointer, scheduler);
  asm volatile("" ::: "memory");
  return phase;
}

template <class T>
UNWATCHED T shuffle(unsigned mask, T value, unsigned source, int site) {
  const int phase = meet(mask, value, site);
  return source < WARP ? T(warp->lanes[source].offered[phase]) : value;
}

UNWATCHED bool vote(unsigned mask, bool value, int site) {
  const int phase = meet(mask, value, site);
  for (const Lane& lane : warp->lanes) value |= lane.offered[phase] != 0;
  return value;
}

UNWATCHED bool vote_of_the_block(bool value, int site) {
  warp->votes = vote(0xffffffffu, value, site);
  warp->waits = true;
  meet(0xffffffffu, 0, site);
  return warp->votes;
}

// Once all the warps of a block wait or have ended.
UNWATCHED void count_votes(Warp* first, Warp* end) {
  bool result = false;
  for (const Warp* w = first; w < end; ++w) {
    if (!w->done && !w->waits) return;
    result |= w->waits && w->votes;
  }
  for (Warp* w = first; w < end; ++w) w->waits = false, w->votes = result;
}

UNWATCHED bool calls(int line) { return (last_call = line) != omitted; }
UNWATCHED void synchronise(unsigned mask) { meet(mask, 0, -last_call); }

void lane_main() {
  entry();
  meet(0xffffffffu, 0, 0);
}

}  // namespace emulator

// Lanes read it one after another, so no two find the same.
UNWATCHED long long clock64() { return emulator::warp->clock += emulator::tick; }

#define __shfl_sync(mask, value, source) emulator::shuffle(mask, value, source, __LINE__)
#define __shfl_down_sync(mask, value, distance) emulator::shuffle(mask, value, threadIdx.x % 32 + distance, __LINE__)
#define __any_sync(mask, value) emulator::vote(mask, value, __LINE__)
#define __syncthreads_or(value) emulator::vote_of_the_block(value, __LINE__)
#define __syncwarp(mask) emulator::synchronise(mask)

double (*shared_memory_of_the_block)[];
#define shared_memory (*shared_memory_of_the_block)

namespace emulator {

// Not a number, in either precision.
UNWATCHED char* spoil(char* memory, int bytes) { return static_cast<char*>(__builtin_memset(memory, 0xff, bytes)); }

// Launches take their shared memory from a ring, one after another.
UNWATCHED char* next_shared_memory(int bytes) {
  alignas(16) static char ring[SHARED_BYTES];
  static int end;
  if (end + bytes > SHARED_BYTES) end = 0;
  const int start = end;
  end += (bytes + 15) / 16 * 16;
  return spoil(ring + start, bytes);
}

// Run every lane of the current warp to its next meeting.
UNWATCHED void run_phase(Order order, unsigned& random) {
  random = random * 1664525 + 1013904223;
  const unsigned stride = order == shuffled ? random >> 16 | 1 : order == ascending ? 1 : WARP - 1;
  const unsigned first = order == shuffled ? random >> 8 : order == ascending ? 0 : WARP - 1;
  races::epoch = warp->epoch;
  for (unsigned k = 0; k < WARP; ++k) {
    races::lane = (first + k * stride) % WARP, threadIdx.x = warp->first_thread + races::lane;
    switch_stacks(&scheduler, warp->lanes[races::lane].stack_pointer);
    asm volatile("" ::: "memory");
  }
  races::epoch = 0;
  if (warp->lanes[0].site < 0) warp->epoch = ++epochs;
  for (const Lane& lane : warp->lanes)
    if (lane.site != warp->lanes[0].site) fault = lanes_diverged;
  if (races::found) fault = race;  // which may be why they diverged
  warp->phase ^= 1, warp->done = warp->lanes[0].site == 0;
}

UNWATCHED int launch(void (*kernel)(), int blocks, int warps_in_a_block, int shared_bytes, Order order,
                     int omitted_line) {
  const unsigned control = __builtin_ia32_stmxcsr();
  __builtin_ia32_ldmxcsr(control | 0x8040);  // as the CPU back end does
  entry = kernel, fault = none, omitted = omitted_line, races::found = false;
  const int count = blocks * warps_in_a_block;
  Warp* warps = static_cast<Warp*>(malloc(count * sizeof(Warp)));
  for (Warp* w = warps; w < warps + count; ++w) {
    const int block = (w - warps) / warps_in_a_block, place = (w - warps) % warps_in_a_block;
    char* const shared = place > 0 ? w[-1].shared : next_shared_memory(shared_bytes + GUARD_BYTES);
    *w = {{}, static_cast<char*>(malloc(WARP * STACK_BYTES)), shared, block, place * WARP};
    w->epoch = ++epochs;
    for (int k = 0; k < WARP; ++k) {
      void** top = reinterpret_cast<void**>(w->stacks + (k + 1) * STACK_BYTES - 64 * k);
      top[-2] = reinterpret_cast<void*>(lane_main), w->lanes[k].stack_pointer = top - 8;
    }
  }
  unsigned random = 1;
  for (bool busy = true; busy && !fault;) {
    busy = false;
    for (warp = warps; warp < warps + count && !fault; ++warp) {
      blockIdx.x = warp->block;
      races::stacks = reinterpret_cast<unsigned long>(warp->stacks), races::stacks_length = WARP * STACK_BYTES;
      shared_memory_of_the_block = reinterpret_cast<double (*)[]>(warp->shared);
      for (int turn = 0; turn < TURN && !warp->done && !warp->waits && !fault; ++turn) run_phase(order, random);
      count_votes(warps + warp->block * warps_in_a_block, warps + (warp->block + 1) * warps_in_a_block);
      busy |= !warp->done;
    }
  }
  for (Warp* w = warps; w < warps + count; ++w)
    for (int k = 0; k < GUARD_BYTES; ++k)
      if (w->shared[shared_bytes + k] != char(0xff)) fault = shared_overrun;
  for (Warp* w = warps; w < warps + count; ++w) free(w->stacks), spoil(w->shared, shared_bytes);
  free(warps);
  __builtin_ia32_ldmxcsr(control);
  return fault;
}

}  // namespace emulator
