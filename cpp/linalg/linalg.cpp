#include "linalg/linalg.hpp"

#include <algorithm>
#include <cmath>

#include "common/memory.hpp"
#include "common/stop.hpp"
#include "simd/loops.hpp"

namespace seawall {
namespace {

Loops::In rows_of(const RowMatrixIn& A) { return {A.data(), A.rows(), A.cols(), A.outerStride()}; }
Loops::In columns_of(const MatrixIn& A) { return {A.data(), A.cols(), A.rows(), A.outerStride()}; }
Loops::Out writable(Matrix& A) { return {A.data(), A.cols(), A.rows(), A.rows()}; }

// As std::nth_element finds it, but without the branches that it mispredicts.
double ranked_value(double* values, Index count, Index rank) {
  const auto move_to_front = [&](auto belongs) {
    Index front = 0;
    for (Index k = 0; k < count; ++k) {
      std::swap(values[k], values[front]);
      front += belongs(values[front]);
    }
    return front;
  };
  while (true) {
    const double pivot = values[count / 2];
    if (const Index below = move_to_front([=](double v) { return v < pivot; }); rank < below) {
      count = below;
    } else {
      values += below, count -= below, rank -= below;
      const Index equal = move_to_front([=](double v) { return v == pivot; });
      if (rank < equal) return pivot;
      values += equal, count -= equal, rank -= equal;
    }
  }
}

}  // namespace

Matrix zero_square(Index order) {
  require_dense_order(order);
  Matrix square(order, order);
  prefer_huge_pages(square.data(), square.size() * Index(sizeof(double)));
  square.setZero();
  return square;
}

Vector gathered(const VectorIn& values, const IndicesIn& positions) {
  Vector result(positions.size());
  for (Index i = 0; i < result.size(); ++i) result[i] = values[positions[i]];
  return result;
}

RowMatrix gathered_columns(const RowMatrixIn& A, const IndicesIn& columns) {
  RowMatrix result(A.rows(), columns.size());
  for (Index i = 0; i < A.rows(); ++i) {
    for (Index j = 0; j < columns.size(); ++j) result(i, j) = A(i, columns[j]);
  }
  return result;
}

double typical_size(Vector values) {
  const double noise = 1e-12 * max_abs(values);
  Index count = 0;
  for (const double value : values) count += (values[count] = std::abs(value)) > noise;
  if (count == 0) return 0;
  if (const Index stride = (count / 512) | 1; stride > 1) {
    count /= stride;
    for (Index k = 0; k < count; ++k) values[k] = values[k * stride];
  }
  return ranked_value(values.data(), count, count / 2);
}

void scale_rows_and_columns(RowMatrix& A, const VectorIn& by_row, const VectorIn& by_column) {
  loops().scale_rows_and_columns({A.data(), A.rows(), A.cols(), A.cols()}, by_row.data(),
                                 by_column.data());
}

Nonzeros nonzeros_of(const VectorIn& x) {
  constexpr Index kChunk = 2048;
  Index found[kChunk + kPaddedWidth];
  Nonzeros entries;
  for (Index first = 0; first < x.size(); first += kChunk) {
    const Index count =
        loops().find_nonzeros(x.data(), first, std::min(first + kChunk, x.size()), found);
    entries.positions.insert(entries.positions.end(), found, found + count);
  }
  entries.values.resize(entries.positions.size());
  for (size_t k = 0; k < entries.values.size(); ++k) entries.values[k] = x[entries.positions[k]];
  return entries;
}

void add_rows(const RowMatrixIn& A, const std::vector<Index>& rows, const double* weights,
              VectorOut sum) {
  if (rows.empty()) return;
  loops().add_scenarios({A.data(), false, A.rows(), A.cols(), A.outerStride(), 1}, listed(rows),
                        weights, sum.data());
}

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
  const Nonzeros held = nonzeros_of(x);
  add_rows(Q, held.positions, held.values.data(), y);
  return y;
}

void mirror_lower(Matrix& H) {
  // By bands of rows, so that the columns being written stay in the cache.
  constexpr Index kBand = 32;
  for (Index first = 0; first < H.rows(); first += kBand) {
    const Index end = std::min(first + kBand, H.rows());
    for (Index j = 0; j < end; ++j) {
      for (Index i = std::max(first, j + 1); i < end; ++i) H(j, i) = H(i, j);
    }
  }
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
    if (rank % 64 == 63) StopScope::check();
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
  partners_.resize(factors_.rows());
  loops().pivoted_lu(writable(factors_), partners_.data());
  // The triangular solves read their diagonal, so it holds L's ones and U is scaled to match.
  pivots_ = factors_.diagonal();
  for (Index j = 0; j < pivots_.size(); ++j) {
    factors_.col(j).head(j) /= pivots_[j];
    factors_(j, j) = 1;
  }
}

Vector PivotedLu::solve(const Vector& b) const {
  Vector x = b;
  for (Index i = 0; i < x.size(); ++i) std::swap(x[i], x[partners_[i]]);
  solve_lower(factors_, x);
  solve_upper(factors_, x);
  return x.cwiseQuotient(pivots_);
}

}  // namespace seawall
