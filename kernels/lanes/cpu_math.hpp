// Elementary functions for a double or a vector, without a C library.
//
// A vector costs what a scalar does, and they give the same bits on every system with the same instructions.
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
  // The survival over a step mostly needs no reduction. This gives the same bits.
  if constexpr (!__is_same(V, double))
    if (!any(!(magnitude(x) < 0.34))) return 1.0 + x * taylor<1, 1, 12>(x);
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

// A power of ten gives its exponent exactly, as floor(log10(x)) needs.
template <class V>
KERNEL_INLINE V log10(V x) {
  const V value = log(x) * 0.4342944819032518, whole = round_down(value + 0.5);
  return magnitude(value - whole) < 0x1p-51 * magnitude(whole) ? whole : value;
}

// The factor makes up for what the rounding of 1 + x has lost.
template <class V>
KERNEL_INLINE V log1p(V x) {
  const V sum = 1.0 + x;
  return sum == 1.0 || sum == INF ? x : log(sum) * (x / (sum - 1.0));
}

template <class V>
KERNEL_INLINE V expm1(V x) {
  return magnitude(x) < 0.3 ? x * taylor<1, 1, 12>(x) : exp(x) - 1.0;
}

// The series, about the nearest of the angles 0, pi / 4 and pi / 2.
template <class V>
KERNEL_INLINE V atan(V x) {
  constexpr double EIGHTH_TURN = 0.7853981633974483, LOW = 0.41421356237309503, HIGH = 1 / LOW;
  const V size = magnitude(x);
  const V z = (size > HIGH  ? V(-1.0)
               : size > LOW ? size - 1.0
                            : size) /
              (size > HIGH  ? size
               : size > LOW ? size + 1.0
                            : V(1.0));
  V series = 0.0;
#pragma unroll
  for (int k = 41; k >= 3; k -= 2) series = (series + 1.0 / k) * (-z * z);
  const V value = (size > HIGH ? V(2 * EIGHTH_TURN) : size > LOW ? V(EIGHTH_TURN) : V(0.0)) + (z + z * series);
  return x < 0.0 ? -value : value;
}

// Below 1.5 the series. Above, the trapezoid rule with a step of 1/2, less the part of its error that is due to the
// pole, for erfc(x) = (x / pi) exp(-x^2) times the integral of exp(-u^2) / (u^2 + x^2) over all u.
template <class V>
KERNEL_INLINE V erf(V x) {
  constexpr double SERIES_END = 1.5, FULL = 6, PI = 3.141592653589793, TWO_OVER_ROOT_PI = 1.1283791670955126;
  const V size = magnitude(x) > FULL ? V(FULL) : magnitude(x), square = size * size;
  V series = 1.0;
#pragma unroll
  for (int k = 24; k >= 1; --k) series = 1.0 - series * square * ((2.0 * k - 1) / (k * (2.0 * k + 1)));
  V above = 0.5, below = square;  // the rule's sum, as one fraction
#pragma unroll
  for (int k = 1; k <= 12; ++k) {
    const double node = 0.25 * k * k;
    above = above * (square + node) + exp(-node) * below;
    below *= square + node;
  }
  const V complement = size / PI * exp(-square) * (above / below) - 2.0 / (exp(4 * PI * size) - 1.0);
  const V value = size < SERIES_END ? TWO_OVER_ROOT_PI * size * series : 1.0 - complement;
  return x < 0.0 ? -value : value;
}

template <class V>
KERNEL_INLINE V tanh(V x) {
  const V less_one = expm1(-2.0 * magnitude(x));
  const V value = -less_one / (2.0 + less_one);
  return x < 0.0 ? -value : value;
}

template <class V>
KERNEL_INLINE V pow(V x, V y) {
  const V size = x == 1.0 || y == 0.0 ? V(1.0) : exp(y * log(magnitude(x)));
  const V of_negative = y != round_down(y) ? V(UNDEFINED) : 0.5 * y != round_down(0.5 * y) ? -size : size;
  return x < 0.0 ? of_negative : size;
}

// For x >= 0. The high word of a double is about its logarithm, which gives r = x^(-1/3) to 4%. With e = 1 - x r^3, the
// series of r (1 - e)^(-1/3) improves that to 2e-6, and then that of x r^2 (1 - e)^(-2/3) is the root.
template <class V>
KERNEL_INLINE V cbrt(V x) {
  using I = typename Integers<V>::type;
  const V high = __builtin_bit_cast(V, (__builtin_bit_cast(I, x) >> 32 & 0x7fffffff) | 0x4330000000000000) - 0x1p52;
  V r = __builtin_bit_cast(V, __builtin_bit_cast(I, (0x1p52 + 0x553ef0ff) - high * (1.0 / 3)) << 32);
  V e = 1.0 - (x * r) * (r * r);
  r += (r * e) * ((1.0 / 3 + 2.0 / 9 * e) + (e * e) * (14.0 / 81 + 35.0 / 243 * e));
  e = 1.0 - (x * r) * (r * r);
  const V root = (x * r) * r;
  return x < INF ? root + (root * e) * (2.0 / 3 + 5.0 / 9 * e) : x;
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
KERNEL_INLINE V decimal_logarithm(V x) {
  return elementary::narrow<V>(elementary::log10(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V log1p(V x) {
  return elementary::narrow<V>(elementary::log1p(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V expm1(V x) {
  return elementary::narrow<V>(elementary::expm1(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V error_function(V x) {
  return elementary::narrow<V>(elementary::erf(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V arc_tangent(V x) {
  return elementary::narrow<V>(elementary::atan(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V cube_root(V x) {
  return elementary::narrow<V>(elementary::cbrt(elementary::widen(x)));
}
template <class V>
KERNEL_INLINE V power(V x, V y) {
  return elementary::narrow<V>(elementary::pow(elementary::widen(x), elementary::widen(y)));
}

KERNEL_INLINE double not_a_number() { return elementary::UNDEFINED; }
KERNEL_INLINE double infinity() { return elementary::INF; }
