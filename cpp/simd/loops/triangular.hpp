// Triangular solves, four columns at a time. Eigen's take one at a time near the diagonal, which
// is where a small system spends most of its work.
#pragma once

#include "simd/loops/views.hpp"

namespace seawall::SEAWALL_ISA {

constexpr int kQuad = 4;
using Quad = Eigen::Array<double, kQuad, 1>;

// Finds the unknowns of kWidth columns from `first`. Beyond their own square, those columns must
// hold a whole number of quads.
template <bool kLower, bool kTransposed, int kWidth>
EIGEN_ALWAYS_INLINE void solve_columns(Loops::In T, Index first, double* b) {
  const Index stride = T.stride;
  const double* columns = T.data + first * stride;
  const Index begin = kLower ? first + kWidth : 0, end = kLower ? T.length : first;
  const auto entries = [&](int c, Index i) { return Quad::Map(columns + c * stride + i); };
  double x[kWidth];
  SEAWALL_UNROLL
  for (int c = 0; c < kWidth; ++c) x[c] = b[first + c];

  if constexpr (kTransposed) {
    Quad sums[kWidth];
    SEAWALL_UNROLL
    for (Quad& sum : sums) sum.setZero();
    for (Index i = begin; i < end; i += kQuad) {
      const Quad known = Quad::Map(b + i);
      SEAWALL_UNROLL
      for (int c = 0; c < kWidth; ++c) sums[c] += known * entries(c, i);
    }
    SEAWALL_UNROLL
    for (int c = 0; c < kWidth; ++c) x[c] -= sums[c].sum();
  }

  const auto in_order = [](int step) { return kLower != kTransposed ? step : kWidth - 1 - step; };
  const auto square = [&](int r, int c) { return columns[c * stride + first + r]; };
  SEAWALL_UNROLL
  for (int step = 0; step < kWidth; ++step) {
    const int c = in_order(step);
    SEAWALL_UNROLL
    for (int earlier = 0; earlier < step; ++earlier) {
      const int k = in_order(earlier);
      x[c] -= x[k] * (kTransposed ? square(k, c) : square(c, k));
    }
    // A zero pivot is harmless where nothing is left to explain.
    if (x[c] != 0) x[c] /= square(c, c);
    b[first + c] = x[c];
  }

  if constexpr (!kTransposed) {
    for (Index i = begin; i < end; i += kQuad) {
      Quad rest = Quad::Map(b + i);
      SEAWALL_UNROLL
      for (int c = 0; c < kWidth; ++c) rest -= x[c] * entries(c, i);
      Quad::Map(b + i) = rest;
    }
  }
}

template <bool kLower, bool kTransposed>
void solve_triangle(Loops::In T, double* b) {
  // The odd columns are the longest ones, which leaves whole quads to all the others.
  const Index n = T.length, odd = n % kQuad, blocks = n / kQuad;
  const auto solve_odd = [&] {
    const Index first = kLower ? 0 : n - odd;
    if (odd == 1) solve_columns<kLower, kTransposed, 1>(T, first, b);
    if (odd == 2) solve_columns<kLower, kTransposed, 2>(T, first, b);
    if (odd == 3) solve_columns<kLower, kTransposed, 3>(T, first, b);
  };
  if constexpr (!kTransposed) solve_odd();
  for (Index step = 0; step < blocks; ++step) {
    const Index block = kLower != kTransposed ? step : blocks - 1 - step;
    solve_columns<kLower, kTransposed, kQuad>(T, (kLower ? odd : 0) + kQuad * block, b);
  }
  if constexpr (kTransposed) solve_odd();
}

}  // namespace seawall::SEAWALL_ISA
