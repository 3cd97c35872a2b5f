#include "engine/breakpoints.hpp"

#include <algorithm>
#include <cmath>

#include "engine/terms/term.hpp"
#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// A row that is met to this share of its scale cannot be met better.
constexpr double kRowRounding = 4e-16;
// A longer move would be a new portfolio, and not a repair.
constexpr double kLongestRepair = 1e-4;

}  // namespace

Breakpoints::Breakpoints(const Problem& problem, const Units& units)
    : region_(*problem.region), units_(units), points_{&region_.lower, &region_.upper} {
  for_each_term(problem, [&](Term& term) {
    const Vector* own = term.breakpoint();
    const auto is_same = [&](const Vector* other) { return *other == *own; };
    if (own && !own->isZero(0) && std::none_of(points_.begin(), points_.end(), is_same)) {
      points_.push_back(own);
    }
  });
}

bool Breakpoints::is_resting(const Vector& x, Index j) const {
  bool resting = x[j] == 0;
  for (const Vector* points : points_) resting |= x[j] == (*points)[j];
  return resting;
}

Index Breakpoints::moving_count(const Vector& x) const {
  Index count = 0;
  for (Index j = 0; j < x.size(); ++j) count += !is_resting(x, j);
  return count;
}

Vector Breakpoints::snap(const Vector& point, const Vector& reach) const {
  Vector x = region_.clip(point), loose = units_.of_assets();
  for (Index j = 0; j < x.size(); ++j) {
    double nearest = reach[j] * loose[j];
    const double given = x[j];
    const auto consider = [&](double target) {
      const double distance = std::abs(given - target);
      if (distance <= nearest && target >= region_.lower[j] && target <= region_.upper[j]) {
        nearest = distance, x[j] = target, loose[j] = 0;
      }
    };
    consider(0);
    for (const Vector* points : points_) consider((*points)[j]);
  }
  return restore_rows(std::move(x), loose);
}

// `loose` is the unit of each weight that may move, and else zero.
Vector Breakpoints::restore_rows(Vector x, const Vector& loose) const {
  const Vector values = product(region_.rows, x);
  const Vector misses = values.cwiseMin(region_.row_upper).cwiseMax(region_.row_lower) - values;
  if ((misses.array().abs() <= kRowRounding * units_.of_rows().array()).all()) return x;

  // The rows that are broken or nearly so, as columns of unit length in the loose weights.
  RowMatrix tight(x.size(), values.size());
  Vector missing(values.size());
  Index count = 0;
  for (Index i = 0; i < values.size(); ++i) {
    const double slack =
        std::min(values[i] - region_.row_lower[i], region_.row_upper[i] - values[i]);
    if (slack > kFeasibility * units_.of_rows()[i]) continue;
    const Vector normal = region_.rows.row(i).transpose().cwiseProduct(loose);
    if (const double norm = normal.norm(); norm > 0) {
      tight.col(count) = normal / norm;
      missing[count++] = misses[i] / norm;
    }
  }
  if (count == 0) return x;
  Matrix gram = 1e-10 * Matrix::Identity(count, count);  // dependent rows
  add_gram(tight.leftCols(count), Vector::Ones(x.size()), gram);
  if (!cholesky(gram)) return x;
  solve_lower(gram, missing.head(count));
  solve_lower_transposed(gram, missing.head(count));
  const Vector move = product(tight.leftCols(count), missing.head(count));
  return max_abs(move) <= kLongestRepair ? region_.clip(x + move.cwiseProduct(loose)) : x;
}

}  // namespace seawall
