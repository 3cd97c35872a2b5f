#include "qp/snapping.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/linalg.hpp"

namespace seawall {

Vector snap(Vector x, const VectorIn& reach, const RowMatrixIn& targets, const RowMatrixIn& rows,
            const VectorIn& row_lower, const VectorIn& row_upper, double length) {
  const auto clipped = [&](const Vector& point) -> Vector {
    return point.cwiseMax(targets.row(0).transpose()).cwiseMin(targets.row(1).transpose());
  };
  x = clipped(x);
  Vector loose = Vector::Ones(x.size());
  for (Index j = 0; j < x.size(); ++j) {
    for (Index k = 0; k < targets.rows() && loose[j] > 0; ++k) {
      const double target = targets(k, j);
      if (std::abs(x[j] - target) <= reach[j] && target >= targets(0, j) &&
          target <= targets(1, j)) {
        x[j] = target;
        loose[j] = 0;
      }
    }
  }

  // The rows that are broken or nearly so, scaled to unit length on the loose variables.
  const Vector values = product(rows, x);
  RowMatrix tight(rows.rows(), x.size());
  Vector missing(rows.rows());
  Index count = 0;
  for (Index i = 0; i < rows.rows(); ++i) {
    const double slack = std::min(values[i] - row_lower[i], row_upper[i] - values[i]);
    if (slack > 1e-9 * length * max_abs(rows.row(i))) continue;
    tight.row(count) = rows.row(i).cwiseProduct(loose.transpose());
    const double norm = tight.row(count).norm();
    if (norm == 0) continue;
    tight.row(count) /= norm;
    missing[count++] =
        (std::max(row_lower[i], std::min(values[i], row_upper[i])) - values[i]) / norm;
  }
  if (missing.head(count).isZero(0)) return x;
  Matrix gram = 1e-10 * Matrix::Identity(count, count);
  add_gram(RowMatrix(tight.topRows(count).transpose()), loose, gram);
  if (!cholesky(gram)) return x;
  solve_lower(gram, missing.head(count));
  solve_lower_transposed(gram, missing.head(count));
  const Vector move = transposed_product(tight.topRows(count), missing.head(count));
  return max_abs(move) <= 1e-4 * length ? clipped(x + move) : x;
}

}  // namespace seawall
