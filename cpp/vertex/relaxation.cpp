#include "vertex/relaxation.hpp"

#include <cmath>

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

constexpr int kNewtonSteps = 80;

bool factor_shifted(const Matrix& Q, const Vector& u, Matrix& L) {
  L = -Q;
  L.diagonal() = u;
  return cholesky(L);
}

Matrix inverse_from_factor(const Matrix& L) {
  const Index n = L.rows();
  RowMatrix columns = RowMatrix::Identity(n, n);
  solve_lower_rows(L, columns);
  Matrix inverse = Matrix::Zero(n, n);
  add_gram(RowMatrix(columns.transpose()), Vector::Ones(n), inverse);
  mirror_lower(inverse);
  return inverse;
}

}  // namespace

// Newton's method on sum(u) - barrier * log det(diag(u) - Q), with c as one more row of Q.
Vector concave_shift(const Matrix& Q, const Vector& c, Stop& stop) {
  const Index n = c.size();
  Matrix bordered(n + 1, n + 1), L;
  bordered << Q, c, c.transpose(), 0;
  Vector u = bordered.cwiseAbs().rowwise().sum();
  u = 1.1 * u.array() + (u.sum() > 0 ? 0.01 * u.mean() : 1);
  double barrier = 0.5 * u.mean();
  factor_shifted(bordered, u, L);
  for (int step = 0; step < kNewtonSteps && !stop.expired(); ++step) {
    const Matrix inverse = inverse_from_factor(L);
    Matrix hessian = inverse.cwiseAbs2();
    if (!cholesky(hessian)) break;
    Vector direction = inverse.diagonal().array() - 1 / barrier;
    solve_lower(hessian, direction);
    const double decrement = direction.norm();
    solve_lower_transposed(hessian, direction);
    double length = 1;
    while (length > 1e-6 && !factor_shifted(bordered, u + 1.25 * length * direction, L))
      length /= 2;
    if (length <= 1e-6 || !factor_shifted(bordered, u + length * direction, L)) break;
    u += length * direction;
    if (length == 1 && decrement < 2) {
      if (barrier < 3e-3 * u.mean()) break;
      barrier *= 0.4;
    }
  }
  return u.head(n);
}

Indices branching_order(Matrix A) {
  const Index n = A.rows();
  Indices order(n);
  Vector pivots = A.diagonal();
  for (Index k = 0; k < n; ++k) {
    const double pivot = pivots.minCoeff(&order[k]);
    const Vector column = A.col(order[k]);
    pivots[order[k]] = kInfinity;
    for (Index j = 0; j < n; ++j) {
      if (pivots[j] == kInfinity) continue;
      A.col(j) -= column[j] / pivot * column;
      pivots[j] = A(j, j);
    }
  }
  return order;
}

Vector search_locally(const Matrix& Q, const Vector& c, Index flips) {
  const Index n = c.size();
  Vector s = (c.array() < 0).select(-1.0, Vector::Ones(n)), best = s;
  Vector slope = c + product(Q.transpose(), s);
  Indices frozen_until = Indices::Zero(n);
  double behind = 0;
  std::uint32_t random = 1;
  for (Index flip = 0; flip < flips; ++flip) {
    Index choice = -1;
    double gain = -kInfinity;
    for (Index j = 0; j < n; ++j) {
      const double own = -2 * s[j] * slope[j];
      if (own > gain && (frozen_until[j] <= flip || own > behind)) gain = own, choice = j;
    }
    if (choice < 0) continue;
    s[choice] = -s[choice];
    slope += 2 * s[choice] * Q.col(choice);
    random = 1664525 * random + 1013904223;
    frozen_until[choice] = flip + 3 + Index(random >> 16) % (10 + n / 10);
    if ((behind -= gain) < 0) behind = 0, best = s;
  }
  return best;
}

}  // namespace seawall
