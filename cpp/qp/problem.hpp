#pragma once

#include "common/types.hpp"

namespace seawall {

// lower <= (A x, x) <= upper. The rows come first and the variables' own bounds after them;
// multipliers and active sets use the same order.
struct Polyhedron {
  RowMatrix A;
  Vector lower, upper;

  Index rows() const { return A.rows(); }
  Index variables() const { return A.cols(); }
  Index size() const { return rows() + variables(); }
};

// Minimise x'Px/2 + q'x over a polyhedron. P is symmetric and stored in full.
struct Qp {
  Matrix P;
  Vector q;
  Polyhedron region;
};

enum class Status { kOptimal, kInfeasible, kUnbounded, kNonconvex, kInaccurate, kTimeLimit };

// Optimal: P x + q + [A; I]' y = 0, with y > 0 only at an upper limit and y < 0 only at a lower.
// Infeasible: y is a Farkas certificate. Unbounded: x is a ray of descent.
struct QpSolution {
  Status status = Status::kInaccurate;
  Vector x, y;
  Index iterations = 0;
};

}  // namespace seawall
