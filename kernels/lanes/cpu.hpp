// The lane layer for CPUs: a group of lanes is one SIMD vector.
//
// Pack holds a value for each lane in the precision of the cohorts, Wide in double precision.
// Everything outside this folder is written against these names, which cuda.hpp defines too.
#pragma once

#define KERNEL_INLINE inline __attribute__((always_inline))
#define KERNEL_LAMBDA __attribute__((always_inline))
#define KERNEL_CALL inline __attribute__((noinline))
#define KERNEL_SELDOM inline __attribute__((noinline, minsize))  // runs rarely, and should compile quickly
#define KERNEL_TABLE static const

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

constexpr int LANES = VECTOR_BYTES / sizeof(real);

template <class T>
using Lanes = T __attribute__((ext_vector_type(LANES)));
using Pack = Lanes<real>;
using Wide = Lanes<double>;
using Mask = decltype(Pack() < Pack());

template <class T>
KERNEL_INLINE Lanes<T> load(const T* from) {
  Lanes<T> value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
KERNEL_INLINE void store(T* to, Lanes<T> value) {
  __builtin_memcpy(to, &value, sizeof value);
}

// A value for each lane, from the cell at its own index.
KERNEL_INLINE Pack gather(const real* from, Pack index) {
  Pack value;
  for (int i = 0; i < LANES; ++i) value[i] = from[int(index[i])];
  return value;
}

// Write one value on behalf of the whole group.
template <class T>
KERNEL_INLINE void put(T* to, T value) {
  *to = value;
}

// Order the group's reads and writes: what any lane did before is seen by every lane after.
KERNEL_INLINE void barrier() {}

// Scalar work on behalf of the whole group, between two barriers. It has no packs, and no barriers of its own.
template <class Action>
KERNEL_INLINE void alone(Action action) {
  action();
}

// A value that all lanes have alike, and read far more often than they change it. A kernel has one.
template <class T>
class Common {
  T value;

 public:
  KERNEL_INLINE explicit Common(const T& first) : value(first) {}
  KERNEL_INLINE void set(const T& next) { value = next; }
  KERNEL_INLINE operator const T&() const { return value; }
};

KERNEL_INLINE Wide lane_index() {
  Wide index;
  for (int i = 0; i < LANES; ++i) index[i] = i;
  return index;
}

template <class M>
KERNEL_INLINE bool any(M mask) {
  return __builtin_reduce_or(__builtin_convertvector(mask < 0, Lanes<bool>));
}

// Whether to do work that only these lanes use. Unlike `any`, it may be asked where the lanes have parted.
template <class M>
KERNEL_INLINE bool is_needed(M mask) {
  return any(mask);
}

// The value of a pack whose lanes all agree.
KERNEL_INLINE double uniform(Pack value) { return value[0]; }

// Combine the lanes as a balanced tree, so that the order of the operations is fixed.
template <int WIDTH = LANES, class T, class Combine>
KERNEL_INLINE double reduce(T __attribute__((ext_vector_type(WIDTH))) value, Combine combine) {
  if constexpr (WIDTH == 2) return combine(value[0], value[1]);
  else return reduce<WIDTH / 2>(combine(value.lo, value.hi), combine);
}

template <class V>
KERNEL_INLINE V magnitude(V x) {
  return __builtin_elementwise_abs(x);
}
template <class V>
KERNEL_INLINE V square_root(V x) {
  return __builtin_elementwise_sqrt(x);
}
template <class V>
KERNEL_INLINE V round_down(V x) {
  return __builtin_elementwise_floor(x);
}

// These two ignore an argument that is not a number.
KERNEL_INLINE Pack larger_number(Pack a, Pack b) { return __builtin_elementwise_maxnum(a, b); }
KERNEL_INLINE Pack smaller_number(Pack a, Pack b) { return __builtin_elementwise_minnum(a, b); }

KERNEL_INLINE Pack larger_magnitude(Pack a, Pack b) {
#if defined(__AVX512DQ__)
  constexpr int LARGER_WITHOUT_SIGN = 11, USUAL_ROUNDING = 4;
  return [](auto x, auto y) {
    if constexpr (sizeof(real) == 8)
      return __builtin_ia32_rangepd512_mask(x, y, LARGER_WITHOUT_SIGN, x, -1, USUAL_ROUNDING);
    else return __builtin_ia32_rangeps512_mask(x, y, LARGER_WITHOUT_SIGN, x, -1, USUAL_ROUNDING);
  }(a, b);
#else
  return magnitude(b) > magnitude(a) ? magnitude(b) : magnitude(a);
#endif
}

#include "cpu_math.hpp"
