#include "linalg/linalg.hpp"

#include <algorithm>
#include <cmath>

#include "simd/loops.hpp"

namespace seawall {
namespace {

Loops::In rows_of(const RowMatrixIn& A) { return {A.data(), A.rows(), A.cols(), A.outerStride()}; }
Loops::In columns_of(const MatrixIn& A) { return {A.data(), A.cols(), A.rows(), A.outerStride()}; }
Loops::Out writable(Matrix& A) { return {A.data(), A.cols(), A.rows(), A.rows()}; }

}  // namespace

void add_product(const RowMatrixIn& A, const VectorIn& x, VectorOut y, double scale) {
  if (A.size() > 0) loops().add_product(rows_of(A), x.data(), y.data(), scale);
}

void add_transposed_product(const RowMatrixIn& A, const VectorIn& x, VectorOut y, double scale) {
  if (A.size() > 0) loops().add_transposed_product(rows_of(A), x.data(), y.data(), scale);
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

void add_gram(const RowMatrixIn& A, const VectorIn& weights, Matrix& H) {
  loops().add_gram(rows_of(A), weights.data(), writable(H));
}

bool cholesky(Matrix& H) { return loops().cholesky(writable(H)); }

void solve_lower(const MatrixIn& L, VectorOut b) { loops().solve_lower(columns_of(L), b.data()); }

void solve_lower_transposed(const MatrixIn& L, VectorOut b) {
  loops().solve_lower_transposed(columns_of(L), b.data());
}

void solve_upper(const MatrixIn& R, VectorOut b) { loops().solve_upper(columns_of(R), b.data()); }

void solve_upper_transposed(const MatrixIn& R, VectorOut b) {
  loops().solve_upper_transposed(columns_of(R), b.data());
}

void solve_lower_rows(const Matrix& L, RowMatrix& B) {
  for (Index i = 0; i < B.rows(); ++i) solve_lower(L, B.row(i).transpose());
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
  permutation_.resize(factors_.rows());
  loops().pivoted_lu(writable(factors_), permutation_.data());
  // The triangular solves read their diagonal, so it holds L's ones and U is scaled to match.
  pivots_ = factors_.diagonal();
  for (Index j = 0; j < pivots_.size(); ++j) {
    factors_.col(j).head(j) /= pivots_[j];
    factors_(j, j) = 1;
  }
}

Vector PivotedLu::solve(const Vector& b) const {
  Vector x(b.size());
  for (Index i = 0; i < b.size(); ++i) x[permutation_[i]] = b[i];
  solve_lower(factors_, x);
  solve_upper(factors_, x);
  return x.cwiseQuotient(pivots_);
}

}  // namespace seawall
