// Dense building blocks, which run on the widest instruction set. Use them in place of Eigen's
// products, which would run on the narrowest and are slow to compile.
#pragma once

#include "common/types.hpp"

namespace seawall {

// A dense square matrix of this order takes 3.2 GB, and a solver holds several.
inline constexpr Index kLargestDenseOrder = 20'000;
struct TooLarge {
  Index order;
};
inline void require_dense_order(Index order) {
  if (order > kLargestDenseOrder) throw TooLarge{order};
}
Matrix zero_square(Index order);

Vector gathered(const VectorIn& values, const IndicesIn& positions);
RowMatrix gathered_columns(const RowMatrixIn& A, const IndicesIn& columns);
// The median magnitude of the values that are not zero, or of a sample of very many; else 0.
double typical_size(Vector values);
void scale_rows_and_columns(RowMatrix& A, const VectorIn& by_row, const VectorIn& by_column);

// y += scale * A x, and y += scale * A' x.
void add_product(const RowMatrixIn& A, const VectorIn& x, VectorOut y, double scale = 1);
void add_transposed_product(const RowMatrixIn& A, const VectorIn& x, VectorOut y, double scale = 1);
Vector product(const RowMatrixIn& A, const VectorIn& x);
Vector transposed_product(const RowMatrixIn& A, const VectorIn& x);
// The entries of a vector that are not zero.
struct Nonzeros {
  std::vector<Index> positions;
  std::vector<double> values;
};
Nonzeros nonzeros_of(const VectorIn& x);
// Adds weights[i] times row rows[i] of A.
void add_rows(const RowMatrixIn& A, const std::vector<Index>& rows, const double* weights,
              VectorOut sum);
// Q x for a symmetric Q, reading only the rows where x is not zero.
Vector symmetric_product(const RowMatrixIn& Q, const VectorIn& x);

// Adds A' diag(weights) A to the lower triangle of H. The weights must not be negative.
void add_gram(const RowMatrixIn& A, const VectorIn& weights, Matrix& H);
void mirror_lower(Matrix& H);

// Overwrites the lower triangle with its Cholesky factor; false if it is not positive definite.
bool cholesky(Matrix& H);
// Solve L x = b and L' x = b in place.
void solve_lower(const MatrixIn& L, VectorOut b);
void solve_lower_transposed(const MatrixIn& L, VectorOut b);
// Solve R x = b and R' x = b in place.
void solve_upper(const MatrixIn& R, VectorOut b);
void solve_upper_transposed(const MatrixIn& R, VectorOut b);
// Replaces each row b of B by the solution of L x = b.
void solve_lower_rows(const Matrix& L, RowMatrix& B);

// Q = root' root for a semidefinite Q, with one row for each unit of numerical rank.
// The columns `pivots` of the root form an upper triangle.
struct SemidefiniteRoot {
  RowMatrix root;
  Indices pivots;
};
SemidefiniteRoot semidefinite_root(const MatrixIn& Q);

// Whether the symmetric Q is semidefinite up to `tolerance`, once scaled to a unit diagonal.
bool is_semidefinite(const MatrixIn& Q, double tolerance);

// The largest |Q - Q'| over the largest |Q|; NaN if an entry is not finite.
double asymmetry(const MatrixIn& Q);

// LU with partial pivoting.
class PivotedLu {
 public:
  void factor(Matrix matrix);
  Vector solve(const Vector& b) const;

 private:
  Matrix factors_;
  Vector pivots_;
  Eigen::VectorXi partners_;  // of each row's swap
};

}  // namespace seawall
