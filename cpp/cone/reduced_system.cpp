#include "cone/reduced_system.hpp"

#include <algorithm>
#include <cmath>

namespace seawall {
namespace {

constexpr Index kLargestCarefulSize = 3000;
constexpr double kStaticShift = 1e-12;

// A Cholesky factor of H with the least relative shift that admits one.
bool shifted_cholesky(const Matrix& H, double least_diagonal, Matrix& factor) {
  for (double shift = 2e-16; shift < 1e-4; shift *= 30) {
    factor = H;
    factor.diagonal().array() += shift * (H.diagonal().array().abs() + least_diagonal);
    if (cholesky(factor)) return true;
  }
  return false;
}

}  // namespace

bool ReducedSystem::become_careful() {
  if (careful_ || C_->cols() + std::min(C_->rows(), C_->cols()) > kLargestCarefulSize) return false;
  return careful_ = true;
}

bool ReducedSystem::factor(Matrix H, const RowMatrix& C, const Vector& softness, Index equalities,
                           double barrier) {
  C_ = &C;
  equalities_ = equalities;
  fold_ = softness.cwiseInverse();
  if (careful_) {
    factor_pivoted(std::move(H), softness);
    return true;
  }
  // Folding the equalities in changes no solution, and fills the directions that only they fix.
  fold_.head(equalities).setConstant(std::clamp(1 / std::sqrt(barrier), 1.0, 1e6));
  add_gram(C, fold_, H);
  if (!shifted_cholesky(H, 1e2, factor_)) return false;
  mapped_equalities_ = C.topRows(equalities);
  solve_lower_rows(factor_, mapped_equalities_);
  Matrix schur = Matrix::Zero(equalities, equalities);
  add_gram(RowMatrix(mapped_equalities_.transpose()), Vector::Ones(C.cols()), schur);
  schur.diagonal() *= 1 + 1e-13;  // dependent equalities
  return shifted_cholesky(schur, 1e-10, schur_factor_);
}

void ReducedSystem::factor_pivoted(Matrix H, const Vector& softness) {
  const Index n = H.rows();
  stiff_.clear();
  for (Index i = 0; i < softness.size(); ++i) {
    if (i < equalities_ || (softness[i] < 1 && Index(stiff_.size()) < kLargestCarefulSize)) {
      stiff_.push_back(i);
      fold_[i] = 0;
    }
  }
  add_gram(*C_, fold_, H);
  const Index size = n + Index(stiff_.size());
  Matrix K = Matrix::Zero(size, size);
  K.topLeftCorner(n, n).triangularView<Eigen::Lower>() = H;
  K.diagonal().head(n).array() += kStaticShift;
  for (Index k = n; k < size; ++k) {
    K.row(k).head(n) = C_->row(stiff_[k - n]);
    K(k, k) = -softness[stiff_[k - n]] - kStaticShift;
  }
  mirror_lower(K);
  pivoted_.factor(std::move(K));
}

void ReducedSystem::solve(VectorOut f, Vector& g) const {
  const Index n = f.size();
  add_transposed_product(*C_, fold_.cwiseProduct(g), f);
  Vector kept;
  if (careful_) {
    Vector right_side(n + stiff_.size());
    right_side << f, g(stiff_);
    const Vector solution = pivoted_.solve(right_side);
    f = solution.head(n);
    kept = solution.tail(stiff_.size());
  } else {
    solve_lower(factor_, f);
    kept = product(mapped_equalities_, f) - g.head(equalities_);
    solve_lower(schur_factor_, kept);
    solve_lower_transposed(schur_factor_, kept);
    add_transposed_product(mapped_equalities_, kept, f, -1);
    solve_lower_transposed(factor_, f);
  }
  g = fold_.cwiseProduct(product(*C_, f) - g);
  if (careful_) {
    g(stiff_) = kept;
  } else {
    g.head(equalities_) += kept;
  }
}

}  // namespace seawall
