#include "engine/methods/cone_program.hpp"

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
  if (A.size() > 0) {
    const Vector local = transposed_product(A, v.head(A.rows()));
    for (Index j = 0; j < local.size(); ++j) result[columns[j]] += scale * local[j];
  }
  const double* last = v.data() + first_own_row();
  for (Index i = 0; i < own.size(); ++i) result[own[i]] += scale * diagonal[i] * last[i];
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
