#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>

#if defined(__GNUC__)
#define SEAWALL_UNROLL _Pragma("GCC unroll 24")
#else
#define SEAWALL_UNROLL
#endif

namespace seawall {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Indices = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

using VectorIn = Eigen::Ref<const Vector>;
using VectorOut = Eigen::Ref<Vector>;
using MatrixIn = Eigen::Ref<const Matrix>;
using RowMatrixIn = Eigen::Ref<const RowMatrix>;
using IndicesIn = Eigen::Ref<const Indices>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// One core cannot fill the memory bus unless it asks for data well before it needs it.
EIGEN_ALWAYS_INLINE void fetch_early([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address);
#endif
}

// The largest magnitude, and 0 for an empty vector.
template <class Derived>
double max_abs(const Eigen::MatrixBase<Derived>& values) {
  return values.size() == 0 ? 0.0 : values.cwiseAbs().maxCoeff();
}

// Unlike Eigen's own test, this one vectorises.
template <class Derived>
bool all_finite(const Eigen::MatrixBase<Derived>& values) {
  return (0 * values).sum() == 0;
}

}  // namespace seawall
