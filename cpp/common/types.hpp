#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>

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

// The largest magnitude, and 0 for an empty vector.
template <class Derived>
double max_abs(const Eigen::MatrixBase<Derived>& values) {
  return values.size() == 0 ? 0.0 : values.cwiseAbs().maxCoeff();
}

}  // namespace seawall
