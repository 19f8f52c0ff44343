// Complex numbers, single or a pack of them.
#pragma once
#include "../support/basics.hpp"

template <class V>
struct ComplexOf {
  V re, im;

  friend KERNEL_INLINE ComplexOf operator+(ComplexOf a, ComplexOf b) { return {a.re + b.re, a.im + b.im}; }
  friend KERNEL_INLINE ComplexOf operator-(ComplexOf a, ComplexOf b) { return {a.re - b.re, a.im - b.im}; }
  friend KERNEL_INLINE ComplexOf operator*(ComplexOf a, ComplexOf b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  }
  friend KERNEL_INLINE ComplexOf operator*(double factor, ComplexOf a) { return {factor * a.re, factor * a.im}; }
  friend KERNEL_INLINE ComplexOf operator/(ComplexOf a, ComplexOf b) { return a * b.inverse(); }
  KERNEL_INLINE void operator+=(ComplexOf b) { *this = *this + b; }
  // In this order it takes four fused multiply-adds, where `+= a * b` takes six operations.
  KERNEL_INLINE void add_product(ComplexOf a, ComplexOf b) {
    re = re + a.re * b.re - a.im * b.im;
    im = im + a.re * b.im + a.im * b.re;
  }

  KERNEL_INLINE V norm() const { return re * re + im * im; }
  KERNEL_INLINE V size() const { return square_root(norm()); }
  KERNEL_INLINE ComplexOf conjugate() const { return {re, -im}; }
  KERNEL_INLINE ComplexOf inverse() const {
    const V reciprocal = 1.0 / norm();
    return {re * reciprocal, -im * reciprocal};
  }
};

using Complex = ComplexOf<double>;
using Complexes = ComplexOf<Wide>;

// exp(z) and exp(-z) for |z| up to `bound`, from a short series and squaring.
KERNEL_INLINE void exponentials(Complexes z, double bound, Complexes& plus, Complexes& minus) {
  int squarings = 0;
  double scale = 1;
  for (; bound * scale > 1.3 && squarings < 30; ++squarings) scale *= 0.5;
  z = scale * z;
  const Complexes square = z * z;
  constexpr double COSH[6] = {1, 1.0 / 2, 1.0 / 24, 1.0 / 720, 1.0 / 40320, 1.0 / 3628800};
  constexpr double SINH[6] = {1, 1.0 / 6, 1.0 / 120, 1.0 / 5040, 1.0 / 362880, 1.0 / 39916800};
  Complexes even = COSH[5] * square, odd = SINH[5] * square;
  FOR (k, 5) {
    even.re += COSH[4 - k];
    odd.re += SINH[4 - k];
    if (k < 4) {
      even = even * square;
      odd = odd * square;
    }
  }
  plus = even + z * odd;
  minus = even - z * odd;
  for (; squarings > 0; --squarings) {
    plus = plus * plus;
    minus = minus * minus;
  }
}
