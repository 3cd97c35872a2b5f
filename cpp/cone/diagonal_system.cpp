#include "cone/diagonal_system.hpp"

namespace seawall {

void DiagonalSystem::factor(const VectorIn& H, const VectorIn& curvature, const RowMatrix& C,
                            const Vector& softness) {
  constexpr double kShift = 1e-13;
  C_ = &C;
  kept_.clear();
  inverse_ = H.cwiseInverse();
  const double least_curvature = 1e-8 * curvature.maxCoeff();
  for (Index j = 0; j < H.size(); ++j) {
    if (curvature[j] > least_curvature) continue;
    kept_.push_back(j);
    inverse_[j] = 0;
  }
  const Index m = C.rows(), size = m + Index(kept_.size());
  Matrix K = Matrix::Zero(size, size);
  add_gram(RowMatrix(C.transpose()), inverse_, K);
  K.diagonal().head(m).array() += softness.array() + kShift;
  for (Index k = m; k < size; ++k) {
    K.row(k).head(m) = -C.col(kept_[k - m]).transpose();
    K(k, k) = -H[kept_[k - m]] - kShift;
  }
  mirror_lower(K);
  pivoted_.factor(std::move(K));
}

void DiagonalSystem::solve(VectorOut f, Vector& g) const {
  Vector right_side(g.size() + kept_.size());
  right_side << product(*C_, inverse_.cwiseProduct(f)) - g, -f(kept_);
  const Vector solution = pivoted_.solve(right_side);
  g = solution.head(g.size());
  f = inverse_.cwiseProduct(f - transposed_product(*C_, g));
  f(kept_) = solution.tail(kept_.size());
}

}  // namespace seawall
