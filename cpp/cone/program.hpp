// A cone program here is a QP with epigraphs: constraints x[bound] >= f(x[columns]).
#pragma once

#include <vector>

#include "qp/problem.hpp"

namespace seawall {

// Here P may also be one column, which stands for a diagonal matrix. That needs every epigraph to
// be a hinge sum of the identity, and makes the linear algebra the size of the rows.
inline bool is_diagonal(const Matrix& P) { return P.cols() < P.rows(); }

inline double& diagonal_entry(Matrix& P, Index j) { return P(j, is_diagonal(P) ? 0 : j); }

// With r = A x[columns] + b, f is one of the following.
enum class Shape {
  kHingeSum,      // sum of weights[i] max(r[i], 0)
  kHingeSquares,  // sum of max(r[i], 0)^2
  kNorm,          // |r|
  kSquaredNorm,   // |r|^2
};

struct Epigraph {
  Shape shape;
  Index bound;
  Indices columns;
  RowMatrix A;  // for a hinge sum, no columns stands for the identity
  Vector b;
  Vector weights;
};

// The multiplier of an epigraph, and that multiplier times a subgradient of f in r.
struct EpigraphDual {
  double multiplier;
  Vector slopes;
};

struct ConeSolution {
  QpSolution main;
  std::vector<EpigraphDual> duals;
  bool is_interior = true;
};

}  // namespace seawall
