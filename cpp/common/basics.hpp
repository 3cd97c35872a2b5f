// What all the C++ shares that needs no Eigen.
#pragma once

#include <cstddef>
#include <limits>

#if defined(__GNUC__)
#define SEAWALL_UNROLL _Pragma("GCC unroll 24")
#define SEAWALL_PREFETCH(address) __builtin_prefetch(address)
#else
#define SEAWALL_UNROLL
#define SEAWALL_PREFETCH(address) static_cast<void>(address)
#endif

namespace seawall {

using Index = std::ptrdiff_t;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

constexpr Index block_count(Index size, Index block) { return (size + block - 1) / block; }

// Some rows of a matrix, by number, or all of them.
struct RowList {
  const Index* numbers = nullptr;
  Index size = 0;

  Index operator[](Index i) const { return numbers ? numbers[i] : i; }
  RowList part(Index first, Index count) const { return {numbers + first, count}; }
};

}  // namespace seawall
