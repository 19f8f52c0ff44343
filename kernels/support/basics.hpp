// Fixed-size vectors, compile-time lists and small arithmetic, for scalars and packs alike.
#pragma once

inline constexpr double PI = 3.141592653589793;
inline constexpr double LN10 = 2.302585092994046, TWO_OVER_ROOT_PI = 1.1283791670955126;
inline constexpr double HUGE_VALUE = 1e300;

template <class T, int N>
struct Vec {
  static constexpr int size = N;
  T item[N > 0 ? N : 1];
  KERNEL_INLINE T& operator[](int i) { return item[i]; }
  KERNEL_INLINE const T& operator[](int i) const { return item[i]; }
};

template <class T, int N>
using Matrix = Vec<Vec<T, N>, N>;

// The system at one moment, as far as anything but the cohorts themselves is concerned. Moments are
// the totals over individuals from which the model's sums are made.
template <int VARIABLES, int UNKNOWNS, int MOMENTS>
struct SystemOf {
  double time;
  double clock;  // the time that conditions on time alone read; see schedule.hpp
  Vec<double, VARIABLES> variables;
  Vec<double, UNKNOWNS> unknowns;
  Vec<double, MOMENTS> moments;

  // The variables, and then the unknowns.
  KERNEL_INLINE double& scalar(int i) { return i < VARIABLES ? variables[i] : unknowns[i - VARIABLES]; }
};

template <class... Items>
struct List {
  static constexpr int size = sizeof...(Items);
};

template <class... Items, class Action>
KERNEL_INLINE void for_each(List<Items...>, Action action) {
  (action(Items()), ...);
}

template <class Action>
KERNEL_INLINE void for_each_reversed(List<>, Action) {}
template <class First, class... Rest, class Action>
KERNEL_INLINE void for_each_reversed(List<First, Rest...>, Action action) {
  for_each_reversed(List<Rest...>(), action);
  action(First());
}

// A loop over a count that is known when compiling. Unrolled, its arrays live in registers.
#define FOR(i, count) _Pragma("unroll") for (int i = 0; i < (count); ++i)

KERNEL_INLINE constexpr bool in_set(unsigned long long set, int k) { return set >> k & 1; }

template <class M, class V>
KERNEL_INLINE V select(M condition, V yes, V no) {
  return condition ? yes : no;
}

// These two return the first argument when either is not a number.
template <class V>
KERNEL_INLINE V larger(V a, V b) {
  return select(b > a, b, a);
}
template <class V>
KERNEL_INLINE V smaller(V a, V b) {
  return select(b < a, b, a);
}

// These two are not a number when either argument is.
template <class V>
KERNEL_INLINE V maximum(V a, V b) {
  return select(b != b, b, larger(a, b));
}
template <class V>
KERNEL_INLINE V minimum(V a, V b) {
  return select(b != b, b, smaller(a, b));
}

template <class V>
KERNEL_INLINE V clamp(V x, V low, V high) {
  return smaller(larger(x, low), high);
}
template <class V>
KERNEL_INLINE V squared(V x) {
  return x * x;
}

// x to the power THIRDS / 3. All such powers of x share one root.
template <int THIRDS, class V>
KERNEL_INLINE V power_in_thirds(V x) {
  if constexpr (THIRDS < 0) return V(1) / power_in_thirds<-THIRDS>(x);
  else if constexpr (THIRDS == 1) return select(x >= V(0), cube_root(x), V(not_a_number()));
  else return power_in_thirds<1>(x) * power_in_thirds<THIRDS - 1>(x);
}

// The remainder with the sign of the divisor. A quotient that was rounded up to a whole number leaves the other sign.
template <class V>
KERNEL_INLINE V modulo(V a, V b) {
  const V rest = a - round_down(a / b) * b;
  return select(V(0) > rest * b, rest + b, rest);
}

// A remainder whose quotient is held still, kept between 0 and the divisor.
template <class V>
KERNEL_INLINE V confined(V rest, V b) {
  return smaller(larger(rest, smaller(b, V(0))), larger(b, V(0)));
}

// Rises through 1 at each even number, and falls through it at each odd one.
template <class V>
KERNEL_INLINE V zigzag(V x) {
  const V phase = x - V(2) * round_down(V(0.5) * x + V(0.25));
  return smaller(V(1) + phase, V(2) - phase);
}

KERNEL_INLINE bool is_finite(double x) { return magnitude(x) <= 1.7e308; }
KERNEL_INLINE double round_up(double x) { return -round_down(-x); }

template <class V>
KERNEL_INLINE double lane_sum(V x) {
  return reduce(x, [](auto a, auto b) { return a + b; });
}
template <class V>
KERNEL_INLINE double lane_max(V x) {
  return reduce(x, [](auto a, auto b) { return larger(a, b); });
}
template <class V>
KERNEL_INLINE double lane_min(V x) {
  return -lane_max(-x);
}

// The cubic from a to b over s in [0, 1], with the given slopes at its ends.
template <class V>
KERNEL_INLINE V hermite(V a, V slope_a, V b, V slope_b, double s) {
  return a + s * (b - a) + s * (1 - s) * ((1 - s) * (slope_a - (b - a)) - s * (slope_b - (b - a)));
}

// The last row of a table, but for its very last, whose time is at most t; the first if there is none.
KERNEL_INLINE int row_before(const double* times, int rows, double t) {
  int low = 0, high = rows - 1;
  while (high - low > 1) {
    const int middle = (low + high) / 2;
    (times[middle] <= t ? low : high) = middle;
  }
  return low;
}

// Linear interpolation in a table of measured values, level beyond its ends.
KERNEL_INLINE double look_up(const double* times, const double* values, int rows, double t) {
  if (t <= times[0]) return values[0];
  if (t >= times[rows - 1]) return values[rows - 1];
  const int low = row_before(times, rows, t), high = low + 1;
  return values[low] + (values[high] - values[low]) * (t - times[low]) / (times[high] - times[low]);
}
