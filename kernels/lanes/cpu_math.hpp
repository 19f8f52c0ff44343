// Elementary functions for a double or a vector, without a C library.
//
// They are branch-free, so that a vector costs what a scalar does, and they give the same bits on
// every system with the same instructions.
#pragma once

namespace elementary {

template <class V>
struct Integers {
  using type = Lanes<long long>;
};
template <>
struct Integers<double> {
  using type = long long;
};

constexpr double LN2_HIGH = 6.93147180369123816490e-01, LN2_LOW = 1.90821492927058770002e-10;
constexpr double ROUNDER = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
constexpr double INF = __builtin_inf(), UNDEFINED = __builtin_nan("");

// The sum of x^k / (FIRST + STEP k)! over k < TERMS. Even and odd terms run side by side.
template <int FIRST, int STEP, int TERMS, class V>
KERNEL_INLINE V taylor(V x) {
  static_assert(TERMS % 2 == 0);
  struct Coefficients {
    double of[TERMS] = {};
    constexpr Coefficients() {
      for (int k = 0; k < TERMS; ++k) {
        double factorial = 1;
        for (int i = 2; i <= FIRST + STEP * k; ++i) factorial *= i;
        of[k] = 1 / factorial;
      }
    }
  };
  constexpr Coefficients c;
  const V square = x * x;
  V even = c.of[TERMS - 2], odd = c.of[TERMS - 1];
#pragma unroll
  for (int k = TERMS - 4; k >= 0; k -= 2) {
    even = even * square + c.of[k];
    odd = odd * square + c.of[k + 1];
  }
  return even + x * odd;
}

template <class V>
KERNEL_INLINE V exp(V x) {
  using I = typename Integers<V>::type;
  const V shifted = x * 1.4426950408889634 + ROUNDER, n = shifted - ROUNDER;
  const V r = (x - n * LN2_HIGH) - n * LN2_LOW;
  const V half_scale = __builtin_bit_cast(V, (__builtin_bit_cast(I, shifted) + 1022) << 52);
  const V value = (2.0 + 2.0 * r * taylor<1, 1, 12>(r)) * half_scale;
  return x < -708.0 ? V(0.0) : x > 709.782712893384 ? V(INF) : value;
}

template <class V>
KERNEL_INLINE V log(V x) {
  using I = typename Integers<V>::type;
  constexpr long long SQRT_HALF = 0x3fe6a09e667f3bcd, ONE = 0x3ff0000000000000;
  const I moved = __builtin_bit_cast(I, x) + (ONE - SQRT_HALF);
  const V exponent = __builtin_bit_cast(V, ((moved >> 52) & 0x7ff) | 0x4330000000000000) - (0x1p52 + 1023);
  const V mantissa = __builtin_bit_cast(V, (moved & 0x000fffffffffffff) + SQRT_HALF);
  const V s = (mantissa - 1.0) / (mantissa + 1.0), square = s * s;
  V series = 0.0;  // of atanh
#pragma unroll
  for (int k = 21; k >= 3; k -= 2) series = (series + 2.0 / k) * square;
  const V value = exponent * LN2_HIGH + (2.0 * s + (s * series + exponent * LN2_LOW));
  return x > 0.0 ? (x < INF ? value : x) : x == 0.0 ? V(-INF) : V(UNDEFINED);
}

// sin(x + QUARTERS pi / 2). The reduction is exact for |x| up to 1e9.
template <int QUARTERS, class V>
KERNEL_INLINE V sine(V x) {
  using I = typename Integers<V>::type;
  const V shifted = x * 0.6366197723675814 + ROUNDER, n = shifted - ROUNDER;
  const V r = (((x - n * 0x1.921fb4p0) - n * 0x1.4442dp-24) - n * 0x1.846988p-48) - n * 0x1.8cc51701b839ap-72;
  const I quadrant = __builtin_bit_cast(I, shifted) + QUARTERS;
  const V value = (quadrant & 1) != 0 ? taylor<0, 2, 10>(-r * r) : r * taylor<1, 2, 8>(-r * r);
  return (quadrant & 2) != 0 ? -value : value;
}

template <class V>
KERNEL_INLINE V tanh(V x) {
  const V twice = -2.0 * magnitude(x);
  const V less_one = twice > -0.3 ? twice * taylor<1, 1, 12>(twice) : exp(twice) - 1.0;
  const V value = -less_one / (2.0 + less_one);
  return x < 0.0 ? -value : value;
}

template <class V>
KERNEL_INLINE V pow(V x, V y) {
  const V size = x == 1.0 || y == 0.0 ? V(1.0) : exp(y * log(magnitude(x)));
  const V of_negative = y != round_down(y) ? V(UNDEFINED) : 0.5 * y != round_down(0.5 * y) ? -size : size;
  return x < 0.0 ? of_negative : size;
}

// Single-precision vectors are computed in double precision and rounded.
template <class V>
KERNEL_INLINE V widen(V x) {
  return x;
}
KERNEL_INLINE Wide widen(Lanes<float> x) { return __builtin_convertvector(x, Wide); }
template <class V, class W>
KERNEL_INLINE V narrow(W x) {
  if constexpr (__is_same(V, W)) return x;
  else return __builtin_convertvector(x, V);
}

}  // namespace elementary

template <class V>
KERNEL_INLINE V exponential(V x) {
  return elementary::narrow<V>(elementary::exp(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V logarithm(V x) {
  return elementary::narrow<V>(elementary::log(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V sine(V x) {
  return elementary::narrow<V>(elementary::sine<0>(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V cosine(V x) {
  return elementary::narrow<V>(elementary::sine<1>(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V hyperbolic_tangent(V x) {
  return elementary::narrow<V>(elementary::tanh(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V power(V x, V y) {
  return elementary::narrow<V>(elementary::pow(elementary::widen(x), elementary::widen(y)));
}

KERNEL_INLINE double not_a_number() { return elementary::UNDEFINED; }
KERNEL_INLINE double infinity() { return elementary::INF; }
