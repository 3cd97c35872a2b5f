// A cone program here is a QP with epigraphs: constraints z[bound] >= f(r), where r is affine in z.
#pragma once

#include <vector>

#include "qp/problem.hpp"

namespace seawall {

enum class Shape {
  kHingeSum,      // sum of weights[i] max(r[i], 0)
  kHingeSquares,  // sum of max(r[i], 0)^2
  kNorm,          // |r|
  kSquaredNorm,   // |r|^2
};

// r is b, plus A z[columns] in its first rows, plus diagonal * z[own] in its last rows. The two
// parts either share no row, or share all and `columns` are a few auxiliary variables.
struct Epigraph {
  Shape shape = Shape::kHingeSum;
  Index bound = 0;
  Vector b, weights;
  Indices columns;  // ascending
  RowMatrix A;
  Indices own;
  Vector diagonal;

  Index rows() const { return b.size(); }
  Index first_own_row() const { return rows() - own.size(); }
  bool is_bordered() const { return A.rows() > first_own_row(); }
  bool is_square() const { return shape == Shape::kHingeSquares || shape == Shape::kSquaredNorm; }

  // r without b, and the transpose of that map.
  Vector times(const VectorIn& z) const;
  void add_transposed(const VectorIn& v, double scale, VectorOut result) const;
};

// dense + diag(diagonal) + factors' factors. Each part covers the leading variables, or is empty.
struct Curvature {
  Matrix dense;
  Vector diagonal;
  RowMatrix factors;

  // root' root, in the smaller form. With few rows that keeps a factor model's structure too.
  static Curvature of_root(RowMatrix root);

  bool empty() const { return dense.size() + diagonal.size() + factors.size() == 0; }
  bool has_specific_risk() const { return dense.size() == 0 && diagonal.size() > 0; }
  // The parts of one kind must be of one size.
  void add(const Curvature& other, double weight);
  void add_square(const Vector& v);
  void add_dense(Matrix part);
  void add_product(const VectorIn& z, VectorOut result) const;
  Vector whole_diagonal(Index size) const;
  Matrix full(Index size) const;
};

// Minimise z'Pz/2 + q'z over a polyhedron and the epigraphs.
struct ConeProgram {
  Curvature P;
  Vector q;
  Polyhedron region;
  std::vector<Epigraph> epigraphs;
};

// The multiplier of an epigraph, and that multiplier times a subgradient of f in r.
struct EpigraphDual {
  double multiplier;
  Vector slopes;
};

struct ConeSolution {
  QpSolution main;
  std::vector<EpigraphDual> duals;
  bool is_interior = true;  // it only approaches the limits that are active
};

}  // namespace seawall
