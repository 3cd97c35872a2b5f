#include "engine/methods/cone_program.hpp"

#include <cmath>

#include "linalg/linalg.hpp"

namespace seawall {

Vector Epigraph::times(const VectorIn& z) const {
  Vector r = Vector::Zero(rows());
  if (A.size() > 0) add_product(A, gathered(z, columns), r.head(A.rows()));
  double* last = r.data() + first_own_row();
  for (Index i = 0; i < own.size(); ++i) last[i] += diagonal[i] * z[own[i]];
  return r;
}

void Epigraph::add_transposed(const VectorIn& v, double scale, VectorOut result) const {
  if (A.size() > 0 && !v.head(A.rows()).isZero(0)) {
    const Vector local = transposed_product(A, v.head(A.rows()));
    for (Index j = 0; j < local.size(); ++j) result[columns[j]] += scale * local[j];
  }
  const double* last = v.data() + first_own_row();
  for (Index i = 0; i < own.size(); ++i) result[own[i]] += scale * diagonal[i] * last[i];
}

Curvature Curvature::of_root(RowMatrix root) {
  if (root.rows() < root.cols()) return {{}, {}, std::move(root)};
  Matrix dense = zero_square(root.cols());
  add_gram(root, Vector::Ones(root.rows()), dense);
  mirror_lower(dense);
  return {std::move(dense), {}, {}};
}

void Curvature::add(const Curvature& other, double weight) {
  if (other.dense.size() > 0) add_dense(weight * other.dense);
  if (other.diagonal.size() > 0) {
    if (diagonal.size() == 0) diagonal.setZero(other.diagonal.size());
    diagonal += weight * other.diagonal;
  }
  if (const Index count = other.factors.rows(); count > 0) {
    factors.conservativeResize(factors.rows() + count, other.factors.cols());
    factors.bottomRows(count) = std::sqrt(weight) * other.factors;
  }
}

void Curvature::add_square(const Vector& v) {
  if (dense.size() == 0) return add({{}, {}, v.transpose()}, 1);
  for (Index j = 0; j < v.size(); ++j) dense.col(j) += v[j] * v;
}

void Curvature::add_dense(Matrix part) {
  if (dense.size() > 0) part += dense;
  dense = std::move(part);
}

void Curvature::add_product(const VectorIn& z, VectorOut result) const {
  seawall::add_product(dense.transpose(), z.head(dense.rows()), result.head(dense.rows()));
  for (Index j = 0; j < diagonal.size(); ++j) result[j] += diagonal[j] * z[j];
  if (const Index n = factors.cols(); factors.size() > 0) {
    add_transposed_product(factors, product(factors, z.head(n)), result.head(n));
  }
}

Vector Curvature::whole_diagonal(Index size) const {
  Vector whole = Vector::Zero(size);
  whole.head(dense.rows()) += dense.diagonal();
  whole.head(diagonal.size()) += diagonal;
  for (Index i = 0; i < factors.rows(); ++i) {
    whole.head(factors.cols()) += factors.row(i).transpose().cwiseAbs2();
  }
  return whole;
}

Matrix Curvature::full(Index size) const {
  if (dense.rows() == size && factors.size() + diagonal.size() == 0) return dense;
  Matrix P = zero_square(size);
  if (factors.size() > 0) {
    add_gram(factors, Vector::Ones(factors.rows()), P);
    mirror_lower(P);
  }
  P.topLeftCorner(dense.rows(), dense.cols()) += dense;
  for (Index j = 0; j < diagonal.size(); ++j) P(j, j) += diagonal[j];
  return P;
}

}  // namespace seawall
