// Bounds from above and below on the maximum of s'Qs / 2 + c's over sign vectors.
#pragma once

#include "common/stop.hpp"
#include "common/types.hpp"

namespace seawall {

// A vector u for which diag(u) - Q is positive definite. Adding sum u_i (1 - s_i^2) / 2, which
// vanishes on sign vectors, then makes the objective concave. This u nearly minimises the concave
// function's maximum, which is the semidefinite bound (Poljak, Rendl and Wolkowicz, 1995).
Vector concave_shift(const Matrix& Q, const Vector& c, Stop& stop);

// An order for branching, last variable first, that puts large Cholesky pivots of A at the end.
Indices branching_order(Matrix A);

// A good sign vector, by tabu search over single flips.
Vector search_locally(const Matrix& Q, const Vector& c, Index flips);

}  // namespace seawall
