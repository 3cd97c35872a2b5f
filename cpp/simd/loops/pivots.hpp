// The loops of a simplex pivot. Rows are padded to kPaddedWidth, so they have no remainder.
#pragma once

#include "simd/loops/views.hpp"

namespace seawall::SEAWALL_ISA {

template <Index kPackets, bool kWithSquares>
EIGEN_ALWAYS_INLINE void add_padded_columns(Loops::In A, Index first, const double* weights,
                                            double* sum, double* squares) {
  using namespace Eigen::internal;
  Packet sums[kPackets], norms[kPackets];
  SEAWALL_UNROLL
  for (Index p = 0; p < kPackets; ++p) {
    sums[p] = ploadu<Packet>(sum + first + p * kPacket);
    if constexpr (kWithSquares) norms[p] = ploadu<Packet>(squares + first + p * kPacket);
  }
  const double* row = A.data + first;
  for (Index i = 0; i < A.count; ++i, row += A.stride) {
    const Packet weight = pset1<Packet>(weights[i]);
    SEAWALL_UNROLL
    for (Index p = 0; p < kPackets; ++p) {
      const Packet entries = ploadu<Packet>(row + p * kPacket);
      sums[p] = pmadd(weight, entries, sums[p]);
      if constexpr (kWithSquares) norms[p] = pmadd(entries, entries, norms[p]);
    }
  }
  SEAWALL_UNROLL
  for (Index p = 0; p < kPackets; ++p) {
    pstoreu(sum + first + p * kPacket, sums[p]);
    if constexpr (kWithSquares) pstoreu(squares + first + p * kPacket, norms[p]);
  }
}

template <bool kWithSquares>
void add_all_padded_columns(Loops::In A, const double* weights, double* sum, double* squares) {
  Index j = 0;
  for (; j + 4 * kPacket <= A.length; j += 4 * kPacket) {
    add_padded_columns<4, kWithSquares>(A, j, weights, sum, squares);
  }
  for (; j < A.length; j += kPacket)
    add_padded_columns<1, kWithSquares>(A, j, weights, sum, squares);
}

inline void add_padded_rows(Loops::In A, const double* weights, double* sum, double* squares) {
  squares ? add_all_padded_columns<true>(A, weights, sum, squares)
          : add_all_padded_columns<false>(A, weights, sum, squares);
}

inline void subtract_outer(Loops::Out A, const double* by_row, const double* by_column) {
  using namespace Eigen::internal;
  for (Index i = 0; i < A.count; ++i) {
    double* row = A.data + i * A.stride;
    const Packet factor = pset1<Packet>(-by_row[i]);
    for (Index j = 0; j < A.length; j += kPacket) {
      pstoreu(row + j, pmadd(factor, ploadu<Packet>(by_column + j), ploadu<Packet>(row + j)));
    }
  }
}

}  // namespace seawall::SEAWALL_ISA
