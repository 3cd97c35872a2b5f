#include "qp/active_set.hpp"

#include <Eigen/Jacobi>
#include <algorithm>
#include <cmath>

#include "linalg/linalg.hpp"
#include "simd/loops.hpp"

namespace seawall {
namespace {

constexpr double kViolation = 1e-14;
constexpr double kRoundingViolation = 1e-12;
constexpr double kDependence = 1e-12;
constexpr int kCleanups = 6;
// Between scans of all the rows, only the worst few at the last one are priced.
constexpr Index kPricingsPerScan = 6, kSuspects = 24, kCheapScan = 20'000;

}  // namespace

ActiveSet::ActiveSet(const Matrix& L, const Polyhedron& region)
    : L_(L), region_(region), row_norms_(region.size()), states_(region.size(), State::kIdle) {
  const Index n = region.variables();
  row_norms_.head(region.rows()) = region.A.rowwise().norm();
  row_norms_.tail(n).setOnes();
  Q_.resize(n, n);
  R_.resize(n, n);
  for (Vector* vector : {&x_, &multipliers_, &inside_, &outside_, &exchange_, &scratch_}) {
    vector->setZero(n);
  }
  row_values_.resize(region.size());
  for (Index k = 0; k < region.size(); ++k) {
    const Limit limit{k, 1};
    if (is_equality(limit) && project(limit)) append(limit, 0);
  }
}

void ActiveSet::seed(const Vector& multipliers) {
  std::vector<Index> order;
  for (Index k = 0; k < multipliers.size(); ++k) {
    const double limit = multipliers[k] > 0 ? region_.upper[k] : region_.lower[k];
    if (multipliers[k] != 0 && std::isfinite(limit) && states_[k] != State::kActive) {
      order.push_back(k);
    }
  }
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) {
    return std::abs(multipliers[a]) * row_norms_[a] > std::abs(multipliers[b]) * row_norms_[b];
  });
  for (const Index k : order) {
    if (count() % 16 == 15) StopScope::check();
    const Limit limit{k, multipliers[k] > 0 ? 1.0 : -1.0};
    // A guess need not be kept at the price of a nearly singular basis.
    if (project(limit) && outside_.norm() > 1e-9 * normal_norm_) append(limit, 0);
  }
}

bool ActiveSet::is_equality(const Limit& limit) const {
  return region_.lower[limit.index] == region_.upper[limit.index];
}

double ActiveSet::excess(const Limit& limit) const {
  const Index k = limit.index, m = region_.rows();
  const double value = k < m ? region_.A.row(k).dot(x_) : x_[k - m];
  return limit.side > 0 ? value - region_.upper[k] : region_.lower[k] - value;
}

double ActiveSet::allowance(const Limit& limit, double tolerance, double length) const {
  const double bound = limit.side > 0 ? region_.upper[limit.index] : region_.lower[limit.index];
  return tolerance * (std::abs(bound) + row_norms_[limit.index] * length);
}

// Splits a limit's normal into its parts inside and outside the span of the active normals.
bool ActiveSet::project(const Limit& limit) {
  const Index n = x_.size(), m = region_.rows(), k = count();
  if (limit.index < m) {
    outside_ = limit.side * region_.A.row(limit.index).transpose();
    solve_lower(L_, outside_);
  } else {
    const Index rest = n - (limit.index - m);
    outside_.setZero();
    outside_[n - rest] = limit.side;
    solve_lower(L_.bottomRightCorner(rest, rest), outside_.tail(rest));
  }
  normal_norm_ = outside_.norm();
  inside_.head(k).setZero();
  const auto basis = Q_.leftCols(k).transpose();
  // Gram-Schmidt loses orthogonality when much cancels; a second sweep restores it.
  for (int sweep = 0; sweep < 2; ++sweep) {
    scratch_.head(k).setZero();
    add_product(basis, outside_, scratch_.head(k));
    add_transposed_product(basis, scratch_.head(k), outside_, -1);
    inside_.head(k) += scratch_.head(k);
    if (outside_.norm() > 0.2 * normal_norm_) break;
  }
  return is_independent();
}

bool ActiveSet::is_independent() const {
  return count() < x_.size() && outside_.norm() > kDependence * normal_norm_;
}

void ActiveSet::append(const Limit& limit, double multiplier) {
  const Index k = count();
  R_.col(k).head(k) = inside_.head(k);
  R_(k, k) = outside_.norm();
  Q_.col(k) = outside_ * (1 / R_(k, k));
  multipliers_[k] = multiplier;
  active_.push_back(limit);
  states_[limit.index] = State::kActive;
}

// Also keeps the split of the entering normal up to date.
void ActiveSet::remove(Index position) {
  const Index last = count() - 1;
  for (Index j = position; j < last; ++j) {
    R_.col(j).head(j + 2) = R_.col(j + 1).head(j + 2);
    multipliers_[j] = multipliers_[j + 1];
  }
  for (Index j = position; j < last; ++j) {
    Eigen::JacobiRotation<double> rotation;
    rotation.makeGivens(R_(j, j), R_(j + 1, j));
    R_.middleCols(j, last - j).applyOnTheLeft(j, j + 1, rotation.adjoint());
    inside_.applyOnTheLeft(j, j + 1, rotation.adjoint());
    loops().rotate(&Q_(0, j), &Q_(0, j + 1), Q_.rows(), rotation.c(), -rotation.s());
  }
  outside_ += inside_[last] * Q_.col(last);
  states_[active_[position].index] = State::kIdle;
  active_.erase(active_.begin() + position);
  ++iterations_;
}

// One Newton step to the minimiser on the active limits. Repeated, it refines away rounding.
void ActiveSet::correct(const Vector& q) {
  const Index n = x_.size(), m = region_.rows(), k = count();
  Vector gradient = q, shortfall(k);
  for (Index i = 0; i < k; ++i) {
    const Limit& limit = active_[i];
    const double pull = limit.side * multipliers_[i];
    if (limit.index < m) {
      gradient += pull * region_.A.row(limit.index).transpose();
    } else {
      gradient[limit.index - m] += pull;
    }
    shortfall[i] = -excess(limit);
  }
  solve_lower(L_, gradient);
  for (Index j = 0; j < n; ++j) gradient[j] += L_.col(j).tail(n - j).dot(x_.tail(n - j));
  const auto basis = Q_.leftCols(k).transpose();
  solve_upper_transposed(R_.topLeftCorner(k, k), shortfall);
  add_product(basis, gradient, shortfall);
  add_transposed_product(basis, shortfall, gradient, -1);
  solve_lower_transposed(L_, gradient);
  solve_upper(R_.topLeftCorner(k, k), shortfall);
  x_ -= gradient;
  multipliers_.head(k) -= shortfall;
}

void ActiveSet::restore_dual_feasibility(const Vector& q) {
  for (bool dropped = true; dropped;) {
    correct(q);
    correct(q);
    dropped = false;
    double lowest = 0, largest = 0;
    const auto force = [&](Index i) { return multipliers_[i] * row_norms_[active_[i].index]; };
    for (Index i = 0; i < count(); ++i) {
      largest = std::max(largest, std::abs(force(i)));
      if (!is_equality(active_[i])) lowest = std::min(lowest, force(i));
    }
    const bool only_rounding = lowest >= -1e-15 * largest;
    for (Index i = count() - 1; i >= 0; --i) {
      if (is_equality(active_[i]) || multipliers_[i] >= 0) continue;
      if (only_rounding) {
        multipliers_[i] = 0;
      } else if (force(i) <= 0.1 * lowest) {
        remove(i);
        dropped = true;
      }
    }
  }
}

bool ActiveSet::find_violated(Limit& worst) {
  const Index m = region_.rows(), n = x_.size();
  if (iterations_ < next_scan_) {
    for (const auto& [distance, k] : suspects_) {
      row_values_[k] = 0;
      add_product(region_.A.middleRows(k, 1), x_, row_values_.segment(k, 1));
    }
    if (choose_violated(worst, true)) return true;
  }
  row_values_.head(m).setZero();
  add_product(region_.A, x_, row_values_.head(m));
  if (m * n > kCheapScan && m > 3 * kSuspects) list_suspects();
  return choose_violated(worst, false);
}

void ActiveSet::list_suspects() {
  suspects_.clear();
  for (Index k = 0; k < region_.rows(); ++k) {
    const double value = row_values_[k];
    const double amount = std::max(value - region_.upper[k], region_.lower[k] - value);
    if (amount > 0 && states_[k] == State::kIdle)
      suspects_.emplace_back(-amount / row_norms_[k], k);
  }
  if (Index(suspects_.size()) > kSuspects) {
    std::nth_element(suspects_.begin(), suspects_.begin() + kSuspects, suspects_.end());
    suspects_.resize(kSuspects);
  }
  next_scan_ = iterations_ + kPricingsPerScan;
}

bool ActiveSet::choose_violated(Limit& worst, bool of_suspects) {
  row_values_.tail(x_.size()) = x_;
  const double length = max_abs(x_);
  double distance = 0;
  const auto consider = [&](Index k) {
    const double above = row_values_[k] - region_.upper[k];
    const double below = region_.lower[k] - row_values_[k];
    const double amount = std::max(above, below);
    if (amount <= distance * row_norms_[k] || states_[k] != State::kIdle) return;
    const Limit limit{k, above > below ? 1.0 : -1.0};
    if (amount <= allowance(limit, kViolation, length)) return;
    distance = amount / row_norms_[k];
    worst = limit;
  };
  for (size_t i = 0; of_suspects && i < suspects_.size(); ++i) consider(suspects_[i].second);
  for (Index k = of_suspects ? region_.rows() : 0; k < region_.size(); ++k) consider(k);
  return distance > 0;
}

// Raises a violated limit's multiplier until the limit holds, dropping whatever blocks the way.
ActiveSet::Entry ActiveSet::enter(const Limit& limit) {
  double multiplier = 0;
  project(limit);
  while (true) {
    const Index k = count();
    const bool independent = is_independent();
    const double violation = std::max(excess(limit), 0.0);
    if (!independent && multiplier == 0 &&
        violation <= allowance(limit, kRoundingViolation, max_abs(x_))) {
      return Entry::kTolerated;
    }
    exchange_.head(k) = inside_.head(k);
    solve_upper(R_.topLeftCorner(k, k), exchange_.head(k));
    double step = independent ? violation / outside_.squaredNorm() : kInfinity;
    Index blocking = -1;
    const double noise = independent ? 0 : 1e-11 * row_norms_[limit.index];
    for (Index i = 0; i < k; ++i) {
      if (exchange_[i] * row_norms_[active_[i].index] <= noise || is_equality(active_[i])) continue;
      const double ratio = std::max(multipliers_[i], 0.0) / exchange_[i];
      if (ratio < step) step = ratio, blocking = i;
    }
    if (!(step < kInfinity)) return Entry::kInfeasible;
    if (independent) {
      scratch_ = outside_;
      solve_lower_transposed(L_, scratch_);
      x_ -= step * scratch_;
    }
    multipliers_.head(k) -= step * exchange_.head(k);
    multiplier += step;
    if (blocking < 0) {
      append(limit, multiplier);
      return Entry::kAdded;
    }
    remove(blocking);
  }
}

Vector ActiveSet::scatter(const VectorIn& multipliers) const {
  Vector y = Vector::Zero(region_.size());
  for (Index i = 0; i < count(); ++i) {
    const double value = is_equality(active_[i]) ? multipliers[i] : std::max(multipliers[i], 0.0);
    y[active_[i].index] = active_[i].side * value;
  }
  return y;
}

QpSolution ActiveSet::optimum() const {
  const Index m = region_.rows(), n = x_.size();
  Vector x = x_.cwiseMax(region_.lower.tail(n)).cwiseMin(region_.upper.tail(n));
  for (const Limit& limit : active_) {
    if (limit.index < m) continue;
    x[limit.index - m] = limit.side > 0 ? region_.upper[limit.index] : region_.lower[limit.index];
  }
  return {Status::kOptimal, x, scatter(multipliers_), iterations_};
}

QpSolution ActiveSet::solve(const Vector& q, Stop& stop) {
  const Index iteration_limit = 200 + 10 * (x_.size() + std::min(region_.size(), 4 * x_.size()));
  iterations_ = 0;
  Limit limit{0, 1};
  for (int cleanup = 0; cleanup < kCleanups; ++cleanup) {
    std::replace(states_.begin(), states_.end(), State::kTolerated, State::kIdle);
    restore_dual_feasibility(q);
    bool moved = false;
    next_scan_ = 0;
    while (find_violated(limit)) {
      if (++iterations_ > iteration_limit || !all_finite(x_)) {
        return {Status::kInaccurate, x_, scatter(multipliers_), iterations_};
      }
      if (iterations_ % 16 == 0 && stop.expired()) {
        return {Status::kTimeLimit, x_, scatter(multipliers_), iterations_};
      }
      const Entry entry = enter(limit);
      if (entry == Entry::kInfeasible) {
        Vector certificate = scatter(-exchange_);
        certificate[limit.index] = limit.side;
        return {Status::kInfeasible, x_, certificate, iterations_};
      }
      if (entry == Entry::kTolerated) states_[limit.index] = State::kTolerated;
      moved = moved || entry == Entry::kAdded;
    }
    if (!moved) break;
  }
  return optimum();
}

}  // namespace seawall
