// Products and factors that Eigen does well.
#pragma once

#include <Eigen/LU>

#include "common/parallel.hpp"
#include "simd/loops/views.hpp"

namespace seawall::SEAWALL_ISA {

inline void add_product(Loops::In A, const double* x, double* y, double scale) {
  Vector::Map(y, A.count).noalias() += scale * (as_rows(A) * Vector::Map(x, A.length));
}

inline void add_transposed_product(Loops::In A, const double* x, double* y, double scale) {
  Vector::Map(y, A.length).noalias() += scale * (as_rows(A).transpose() * Vector::Map(x, A.count));
}

inline void rotate(double* first, double* second, Index size, double cosine, double sine) {
  using namespace Eigen::internal;
  const Packet c = pset1<Packet>(cosine), s = pset1<Packet>(sine);
  Index i = 0;
  for (; i + kPacket <= size; i += kPacket) {
    const Packet a = ploadu<Packet>(first + i), b = ploadu<Packet>(second + i);
    pstoreu(first + i, pmadd(c, a, pmul(s, b)));
    pstoreu(second + i, psub(pmul(c, b), pmul(s, a)));
  }
  for (; i < size; ++i) {
    const double a = first[i], b = second[i];
    first[i] = cosine * a + sine * b;
    second[i] = cosine * b - sine * a;
  }
}

inline void scale_rows_and_columns(Loops::Out A, const double* by_row, const double* by_column) {
  using namespace Eigen::internal;
  for (Index i = 0; i < A.count; ++i) {
    double* row = A.data + i * A.stride;
    const Packet factor = pset1<Packet>(by_row[i]);
    Index j = 0;
    for (; j + kPacket <= A.length; j += kPacket) {
      pstoreu(row + j, pmul(ploadu<Packet>(row + j), pmul(factor, ploadu<Packet>(by_column + j))));
    }
    for (; j < A.length; ++j) row[j] *= by_row[i] * by_column[j];
  }
}

// Eigen factorises each panel. The other columns follow in tasks, between which a solve can stop.
inline void pivoted_lu(Loops::Out A, int* pivots) {
  using Panel = Eigen::internal::partial_lu_impl<double, Eigen::ColMajor, int>;
  constexpr Index kPanel = 128, kColumns = 2 * kPanel;
  auto lu = as_columns(A);
  const Index n = A.count;
  for (Index first = 0; first < n; first += kPanel) {
    const Index width = std::min(kPanel, n - first), end = first + width, rest = n - end;
    int partners[kPanel], swaps;
    Panel::blocked_lu(n - first, width, &lu(first, first), A.stride, partners, swaps, 16);
    const auto swap_rows = [&](Index j) {
      for (Index i = 0; i < width; ++i) std::swap(lu(first + i, j), lu(first + partners[i], j));
    };
    for (Index j = 0; j < first; ++j) swap_rows(j);
    for (Index i = 0; i < width; ++i) pivots[first + i] = int(first) + partners[i];
    parallel_for(block_count(rest, kColumns), 0.1 * double(rest * rest * width), [&](Index task) {
      const Index begin = end + task * kColumns, count = std::min(kColumns, n - begin);
      for (Index j = begin; j < begin + count; ++j) swap_rows(j);
      auto top = lu.block(first, begin, width, count);
      lu.block(first, first, width, width).triangularView<Eigen::UnitLower>().solveInPlace(top);
      lu.block(end, begin, rest, count).noalias() -= lu.block(end, first, rest, width) * top;
    });
  }
}

inline void best_of_leaf(const double* table, const double* shifts, double* best) {
  using Side = Eigen::Array<double, kLeafSide, 1>;
  Side most = Side::Map(table) + shifts[0];
  for (int j = 1; j < kLeafSide; ++j) most = most.max(Side::Map(table + kLeafSide * j) + shifts[j]);
  Side::Map(best) = most;
}

}  // namespace seawall::SEAWALL_ISA
