// Eigen's views of the plain arguments. The build renames Eigen's namespace for each instruction
// set, since the linker would otherwise merge their inline functions. For the same reason these
// files use no containers of the standard library.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "simd/loops.hpp"

namespace seawall::SEAWALL_ISA {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Packet = Eigen::internal::packet_traits<double>::type;
inline constexpr Index kPacket = Eigen::internal::packet_traits<double>::size;

inline auto as_rows(Loops::In A) {
  return RowMatrix::Map(A.data, A.count, A.length, Eigen::OuterStride<>(A.stride));
}

inline auto as_columns(Loops::Out A) {
  return Matrix::Map(A.data, A.length, A.count, Eigen::OuterStride<>(A.stride));
}

}  // namespace seawall::SEAWALL_ISA
