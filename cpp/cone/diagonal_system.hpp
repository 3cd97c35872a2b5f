#pragma once

#include <vector>

#include "linalg/linalg.hpp"

namespace seawall {

// The system of reduced_system.hpp for a diagonal H, as in a factor model. Variables with curvature
// of their own are eliminated, which leaves a matrix the size of the rows and the other variables.
class DiagonalSystem {
 public:
  // C must stay alive.
  void factor(const VectorIn& H, const VectorIn& curvature, const RowMatrix& C,
              const Vector& softness);
  void solve(VectorOut f, Vector& g) const;

 private:
  const RowMatrix* C_ = nullptr;
  Vector inverse_;  // of H, and zero for the variables that are kept
  std::vector<Index> kept_;
  PivotedLu pivoted_;
};

}  // namespace seawall
