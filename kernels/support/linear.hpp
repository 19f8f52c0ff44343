// Small dense linear systems.
#pragma once
#include "basics.hpp"

struct Dense {
  static KERNEL_INLINE constexpr bool is_coupled(int) { return true; }
};

// LU factors without pivoting, so that a system in each lane runs without branches. It suits
// I - h J, whose diagonal dominates as the step shrinks; a poor pivot shows as a rejected step.
//
// Off the diagonal, only the places that the `Pattern` names are touched. It must include those that fill in.
template <class V, int N, class Pattern = Dense>
struct Factors {
  Matrix<V, N> lu;  // the diagonal holds reciprocals

  KERNEL_INLINE explicit Factors(const Matrix<V, N>& matrix) : lu(matrix) {
    FOR (k, N) {
      lu[k][k] = V(1) / lu[k][k];
      FOR (i, N)
        if (i > k && Pattern::is_coupled(i * N + k)) {
          lu[i][k] *= lu[k][k];
          FOR (j, N)
            if (j > k && Pattern::is_coupled(k * N + j)) lu[i][j] -= lu[i][k] * lu[k][j];
        }
    }
  }

  KERNEL_INLINE Vec<V, N> solve(Vec<V, N> x) const {
    FOR (i, N)
      FOR (j, N)
        if (j < i && Pattern::is_coupled(i * N + j)) x[i] -= lu[i][j] * x[j];
    FOR (back, N) {
      const int i = N - 1 - back;
      FOR (j, N)
        if (j > i && Pattern::is_coupled(i * N + j)) x[i] -= lu[i][j] * x[j];
      x[i] *= lu[i][i];
    }
    return x;
  }
};

// Solve the first n equations for COLUMNS right-hand sides, in place, with scaled partial pivoting.
template <int N, int COLUMNS>
KERNEL_INLINE void solve_pivoted(Matrix<double, N>& a, Vec<Vec<double, COLUMNS>, N>& b, int n = N) {
  Vec<double, N> weight;
  for (int i = 0; i < n; ++i) {
    double largest = 0;
    for (int j = 0; j < n; ++j) largest = larger(largest, magnitude(a[i][j]));
    weight[i] = 1 / largest;
  }
  for (int k = 0; k < n; ++k) {
    int pivot = k;
    for (int i = k + 1; i < n; ++i)
      if (magnitude(a[i][k]) * weight[i] > magnitude(a[pivot][k]) * weight[pivot]) pivot = i;
    const auto row = a[pivot];
    const auto side = b[pivot];
    a[pivot] = a[k];
    b[pivot] = b[k];
    weight[pivot] = weight[k];
    a[k] = row;
    b[k] = side;
    const double reciprocal = 1 / row[k];
    for (int i = k + 1; i < n; ++i) {
      const double factor = a[i][k] * reciprocal;
      for (int j = k + 1; j < n; ++j) a[i][j] -= factor * row[j];
      FOR (c, COLUMNS) b[i][c] -= factor * side[c];
    }
  }
  for (int i = n - 1; i >= 0; --i) {
    for (int j = i + 1; j < n; ++j)
      FOR (c, COLUMNS) b[i][c] -= a[i][j] * b[j][c];
    const double reciprocal = 1 / a[i][i];
    FOR (c, COLUMNS) b[i][c] *= reciprocal;
  }
}
