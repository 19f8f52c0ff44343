// The lane layer for CUDA: a group of lanes is a warp, or a single thread. cpu.hpp describes the names.
//
// Each lane repeats the scalar work of its trajectory. Reductions leave the same bits in every
// lane, so all take the same branches and reach the same shuffles.
//
// Nothing tells the compiler in which memory a pointer lies. NVRTC 13.0 can wrongly hold such an assumption to be
// false, and then drops the code that follows it.
#pragma once

#define KERNEL_INLINE __device__ __forceinline__
#define KERNEL_LAMBDA
#define KERNEL_CALL __device__ __noinline__
#define KERNEL_SELDOM KERNEL_CALL  // inlined, these would crowd the registers of the steps
#define KERNEL_TABLE __device__ const

constexpr int BLOCK = WARPS * WARP;  // threads
constexpr unsigned WHOLE_WARP = 0xffffffffu;

using Pack = real;
using Wide = double;
using Mask = bool;

KERNEL_INLINE int lane() { return threadIdx.x % LANES; }
KERNEL_INLINE int warp_of_block() { return threadIdx.x / WARP; }

template <class T>
KERNEL_INLINE T load(const T* from) {
  return from[lane()];
}

template <class T>
KERNEL_INLINE void store(T* to, T value) {
  to[lane()] = value;
}

KERNEL_INLINE Pack gather(const real* from, Pack index) { return from[int(index)]; }

template <class T>
KERNEL_INLINE void put(T* to, T value) {
  if (lane() == 0) *to = value;
}

KERNEL_INLINE void barrier() {
  if (LANES > 1) __syncwarp(WHOLE_WARP);
}

template <class Action>
KERNEL_INLINE void alone(Action action) {
  barrier();
  if (lane() == 0) action();
  barrier();
}

extern __shared__ double shared_memory[];
constexpr int SHARED_CELLS_OF_A_WARP = 48 * 1024 / sizeof(double) / WARPS;  // any GPU gives a block so much

// Warps keep it at the start of their shared memory, unless it would take much of that.
template <class T>
struct Common {
  static constexpr int SHARED_CELLS = LANES > 1 && sizeof(T) <= 2048 ? sizeof(T) / sizeof(double) : 0;
  T own;

  static KERNEL_INLINE T& shared() { return reinterpret_cast<T*>(shared_memory)[warp_of_block()]; }
  KERNEL_INLINE explicit Common(const T& first) { set(first); }
  KERNEL_INLINE void set(const T& next) {
    if constexpr (SHARED_CELLS > 0) alone([&] { shared() = next; });
    else own = next;
  }
  KERNEL_INLINE operator const T&() const { return SHARED_CELLS > 0 ? shared() : own; }
};

// The value that the first lane has.
template <class T>
KERNEL_INLINE T of_first_lane(T value) {
  return LANES > 1 ? __shfl_sync(WHOLE_WARP, value, 0) : value;
}

KERNEL_INLINE Wide lane_index() { return lane(); }

KERNEL_INLINE bool any(bool mask) { return LANES > 1 ? __any_sync(WHOLE_WARP, mask) : mask; }

KERNEL_INLINE bool is_needed(bool mask) { return mask; }

KERNEL_INLINE double uniform(Pack value) { return value; }

template <class T, class Combine>
KERNEL_INLINE double reduce(T value, Combine combine) {
#pragma unroll
  for (int distance = LANES / 2; distance > 0; distance /= 2)
    value = combine(value, __shfl_down_sync(WHOLE_WARP, value, distance));
  return of_first_lane(value);
}

template <class V>
KERNEL_INLINE V magnitude(V x) {
  return fabs(x);
}
template <class V>
KERNEL_INLINE V square_root(V x) {
  return sqrt(x);
}
template <class V>
KERNEL_INLINE V round_down(V x) {
  return floor(x);
}
template <class V>
KERNEL_INLINE V exponential(V x) {
  return exp(x);
}
template <class V>
KERNEL_INLINE V logarithm(V x) {
  return log(x);
}
template <class V>
KERNEL_INLINE V sine(V x) {
  return sin(x);
}
template <class V>
KERNEL_INLINE V cosine(V x) {
  return cos(x);
}
template <class V>
KERNEL_INLINE V hyperbolic_tangent(V x) {
  return tanh(x);
}
template <class V>
KERNEL_INLINE V decimal_logarithm(V x) {
  return log10(x);
}
template <class V>
KERNEL_INLINE V error_function(V x) {
  return erf(x);
}
template <class V>
KERNEL_INLINE V arc_tangent(V x) {
  return atan(x);
}
template <class V>
KERNEL_INLINE V cube_root(V x) {
  return cbrt(x);
}
template <class V>
KERNEL_INLINE V power(V x, V y) {
  return pow(x, y);
}

KERNEL_INLINE Pack larger_number(Pack a, Pack b) { return fmax(a, b); }
KERNEL_INLINE Pack smaller_number(Pack a, Pack b) { return fmin(a, b); }
KERNEL_INLINE Pack larger_magnitude(Pack a, Pack b) { return fmax(fabs(a), fabs(b)); }

KERNEL_INLINE double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }
KERNEL_INLINE double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }
