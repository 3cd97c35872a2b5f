// Descent along the edges of a piecewise-linear function, passing many kinks in each step
// (Barrodale and Roberts, 1973). It is the dual simplex method with a long-step ratio test.
#pragma once

#include <optional>
#include <vector>

#include "common/stop.hpp"

namespace seawall {

// cost . x + the sum of weights[k] max(normals.col(k) . x + offsets[k], 0).
struct KinkedFunction {
  Vector cost;
  RowMatrix normals;
  Vector offsets, weights;
  // Added to the offsets while the basis is sought, so that no two kinks coincide.
  Vector shifts;
};

// With 0 <= slopes <= weights, cost + normals slopes = 0, which proves that x is a minimum.
struct KinkedMinimum {
  Vector x, slopes;
  Index pivots;
};

inline constexpr Index kNoKink = -1;

// `basis` names, for each variable, a kink on it alone that x starts on, or kNoKink. The answer is
// empty if the function is unbounded, or if time, patience or precision ran out.
std::optional<KinkedMinimum> minimize_kinked(const KinkedFunction& function, Vector x,
                                             std::vector<Index> basis, Stop& stop);

}  // namespace seawall
