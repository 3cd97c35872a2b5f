#include "common/linalg.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>

namespace seawall {

void add_product(const RowMatrixIn& A, const VectorIn& x, VectorOut y, double scale) {
  if (A.size() > 0) y.noalias() += scale * (A * x);
}

void add_transposed_product(const RowMatrixIn& A, const VectorIn& x, VectorOut y, double scale) {
  if (A.size() > 0) y.noalias() += scale * (A.transpose() * x);
}

Vector product(const RowMatrixIn& A, const VectorIn& x) {
  Vector y = Vector::Zero(A.rows());
  add_product(A, x, y);
  return y;
}

Vector transposed_product(const RowMatrixIn& A, const VectorIn& x) {
  Vector y = Vector::Zero(A.cols());
  add_transposed_product(A, x, y);
  return y;
}

Vector symmetric_product(const RowMatrixIn& Q, const VectorIn& x) {
  if (2 * (x.array() != 0).count() > x.size()) return product(Q, x);
  Vector y = Vector::Zero(x.size());
  for (Index i = 0; i < x.size(); ++i) {
    if (x[i] != 0) y += x[i] * Q.row(i).transpose();
  }
  return y;
}

void mirror_lower(Matrix& H) {
  for (Index j = 1; j < H.cols(); ++j) H.col(j).head(j) = H.row(j).head(j).transpose();
}

void solve_lower_rows(const Matrix& L, RowMatrix& B) {
  if (B.rows() <= 4) {
    for (Index i = 0; i < B.rows(); ++i) solve_lower(L, B.row(i).transpose());
    return;
  }
  Eigen::Map<Matrix> columns(B.data(), B.cols(), B.rows());
  L.triangularView<Eigen::Lower>().solveInPlace(columns);
}

SemidefiniteRoot semidefinite_root(const MatrixIn& Q) {
  constexpr double kNegligible = 1e-14;
  const Index n = Q.rows();
  RowMatrix root(n, n);
  Indices pivots(n);
  // Pivoting on the share of each diagonal that is left makes the rank independent of units.
  Vector left = Q.diagonal();
  const Vector inverse = (left.array() > 0).select(left.cwiseInverse(), 0);
  Vector open = Vector::Ones(n), column(n);
  Index rank = 0;
  for (; rank < n; ++rank) {
    Index pivot;
    if (!(left.cwiseProduct(inverse).cwiseProduct(open).maxCoeff(&pivot) > kNegligible)) break;
    column = Q.col(pivot);
    add_transposed_product(root.topRows(rank), root.col(pivot).head(rank), column, -1);
    column = column.cwiseProduct(open) / std::sqrt(left[pivot]);
    column[pivot] = std::sqrt(left[pivot]);
    root.row(rank) = column.transpose();
    left -= column.cwiseAbs2();
    open[pivot] = 0;
    pivots[rank] = pivot;
  }
  return {root.topRows(rank), pivots.head(rank)};
}

bool is_semidefinite(const MatrixIn& Q, double tolerance) {
  const double largest = max_abs(Q.diagonal());
  if (largest == 0) return Q.isZero(0);
  // The floor lets a riskless row carry rounding noise from the others.
  const Vector scale = Q.diagonal().cwiseMax(1e-6 * largest).cwiseSqrt().cwiseInverse();
  Matrix scaled(Q.rows(), Q.rows());
  for (Index j = 0, n = Q.rows(); j < n; ++j) {
    scaled.col(j).tail(n - j) = scale[j] * Q.col(j).tail(n - j).cwiseProduct(scale.tail(n - j));
    scaled(j, j) += tolerance;
  }
  return cholesky(scaled);
}

double asymmetry(const MatrixIn& Q) {
  using Square = Eigen::Matrix4d;
  const Index n = Q.rows(), whole = n - n % 4;
  // A maximum would lose a NaN, so a sum of zeros carries it. Every entry enters a difference.
  Square differences = Square::Zero(), faults = Square::Zero();
  for (Index j = 0; j < whole; j += 4) {
    for (Index i = j; i < whole; i += 4) {
      const Square upper = Q.block<4, 4>(j, i);
      const Square difference = Q.block<4, 4>(i, j) - upper.transpose();
      differences = differences.cwiseMax(difference.cwiseAbs());
      faults += 0 * difference;
    }
  }
  double difference = differences.maxCoeff(), fault = faults.sum();
  for (Index j = whole; j < n; ++j) {
    const Vector edge = Q.col(j) - Q.row(j).transpose();
    difference = std::max(difference, max_abs(edge));
    fault += (0 * edge).sum();
  }
  if (fault != 0) return all_finite(Q) ? kInfinity : std::nan("");
  return difference == 0 ? 0 : difference / max_abs(Q);
}

void PivotedLu::factor(Matrix matrix) {
  factors_ = std::move(matrix);
  permutation_ = Eigen::PartialPivLU<Eigen::Ref<Matrix>>(factors_).permutationP().indices();
}

Vector PivotedLu::solve(const Vector& b) const {
  Vector x(b.size());
  for (Index i = 0; i < b.size(); ++i) x[permutation_[i]] = b[i];
  factors_.triangularView<Eigen::UnitLower>().solveInPlace(x);
  solve_upper(factors_, x);
  return x;
}

}  // namespace seawall
