#pragma once

#include <vector>

#include "linalg/linalg.hpp"

namespace seawall {

// Solves [H C'; C -diag(softness)] [x; nu] = [f; g], where equalities have no softness.
// The fast way folds C into H and takes a Cholesky factor. The careful way keeps the stiff rows
// and pivots, for the degenerate problems on which folding loses too many digits.
class ReducedSystem {
 public:
  // Only H's lower triangle is read. The equalities are C's first rows, and C must stay alive.
  // `barrier` is the current complementarity.
  bool factor(Matrix H, const RowMatrix& C, const Vector& softness, Index equalities,
              double barrier);
  void solve(VectorOut f, Vector& g) const;

  // False if it already is, or if the system is too large for it.
  bool become_careful();

 private:
  void factor_pivoted(Matrix H, const Vector& softness);

  const RowMatrix* C_ = nullptr;
  Index equalities_ = 0;
  bool careful_ = false;
  Vector fold_;
  Matrix factor_, schur_factor_;
  RowMatrix mapped_equalities_;
  std::vector<Index> stiff_;
  PivotedLu pivoted_;
};

}  // namespace seawall
