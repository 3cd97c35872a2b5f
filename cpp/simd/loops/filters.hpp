// Lists the positions that pass a test, with no unpredictable branch.
#pragma once

#include "simd/loops/views.hpp"

namespace seawall::SEAWALL_ISA {

// Appends first + i for each lane i whose bit is set.
EIGEN_ALWAYS_INLINE Index append_lanes(unsigned bits, Index first, Index* found) {
#if defined(EIGEN_VECTORIZE_AVX512)
  const __m512i lanes =
      _mm512_add_epi64(_mm512_set1_epi64(first), _mm512_set_epi64(7, 6, 5, 4, 3, 2, 1, 0));
  _mm512_storeu_si512(found, _mm512_maskz_compress_epi64(__mmask8(bits), lanes));
  return _mm_popcnt_u32(bits);
#else
  Index count = 0;
  SEAWALL_UNROLL
  for (Index i = 0; i < kPacket; ++i) {
    found[count] = first + i;
    count += bits >> i & 1;
  }
  return count;
#endif
}

// A bit for each lane in which a < b.
EIGEN_ALWAYS_INLINE unsigned lanes_below(Packet a, Packet b) {
#if defined(EIGEN_VECTORIZE_AVX512)
  return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
#elif defined(EIGEN_VECTORIZE_AVX)
  return unsigned(_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)));
#elif defined(EIGEN_VECTORIZE_SSE2)
  return unsigned(_mm_movemask_pd(_mm_cmplt_pd(a, b)));
#else
  double left[kPacket], right[kPacket];
  Eigen::internal::pstoreu(left, a);
  Eigen::internal::pstoreu(right, b);
  unsigned bits = 0;
  for (Index i = 0; i < kPacket; ++i) bits |= unsigned(left[i] < right[i]) << i;
  return bits;
#endif
}

inline Index find_crossings(const double* residuals, const double* rates, const double* sides,
                            Index size, double horizon, Index* found) {
  using namespace Eigen::internal;
  const Packet step = pset1<Packet>(horizon), zero = pset1<Packet>(0);
  Index count = 0, k = 0;
  for (; k + kPacket <= size; k += kPacket) {
    const Packet end = pmadd(step, ploadu<Packet>(rates + k), ploadu<Packet>(residuals + k));
    count +=
        append_lanes(lanes_below(pmul(end, ploadu<Packet>(sides + k)), zero), k, found + count);
  }
  for (; k < size; ++k) {
    found[count] = k;
    count += sides[k] * (residuals[k] + horizon * rates[k]) < 0;
  }
  return count;
}

inline Index find_within(const double* values, Index first, Index end, double low, double high,
                         Index* found) {
  using namespace Eigen::internal;
  const Packet least = pset1<Packet>(low), most = pset1<Packet>(high);
  Index count = 0, k = first;
  for (; k + kPacket <= end; k += kPacket) {
    const Packet own = ploadu<Packet>(values + k);
    const unsigned outside = lanes_below(own, least) | lanes_below(most, own);
    count += append_lanes(~outside & ((1u << kPacket) - 1), k, found + count);
  }
  for (; k < end; ++k) {
    found[count] = k;
    count += (values[k] >= low) & (values[k] <= high);
  }
  return count;
}

inline Index find_nonzeros(const double* values, Index first, Index end, Index* found) {
  using namespace Eigen::internal;
  const Packet zero = pset1<Packet>(0), one = pset1<Packet>(1);
  Index count = 0, k = first;
  for (; k + kPacket <= end; k += kPacket) {
    const Packet flags = pandnot(one, pcmp_eq(ploadu<Packet>(values + k), zero));
    count += append_lanes(lanes_below(zero, flags), k, found + count);
  }
  for (; k < end; ++k) {
    found[count] = k;
    count += values[k] != 0;
  }
  return count;
}

}  // namespace seawall::SEAWALL_ISA
