#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/basics.hpp"

namespace seawall {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Indices = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

using VectorIn = Eigen::Ref<const Vector>;
using VectorOut = Eigen::Ref<Vector>;
using MatrixIn = Eigen::Ref<const Matrix>;
using RowMatrixIn = Eigen::Ref<const RowMatrix>;
using IndicesIn = Eigen::Ref<const Indices>;

// Keeps alive whatever holds the data that a view reads.
using Owner = std::shared_ptr<const void>;

inline RowList listed(const std::vector<Index>& rows) {
  // An empty list must not pass for all the rows.
  static constexpr Index kNone = 0;
  return {rows.empty() ? &kNone : rows.data(), Index(rows.size())};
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
