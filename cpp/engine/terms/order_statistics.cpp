#include "engine/terms/order_statistics.hpp"

#include <algorithm>
#include <cmath>

#include "cvar/selection.hpp"
#include "engine/screening.hpp"
#include "linalg/linalg.hpp"

namespace seawall {

LargestSum::LargestSum(Vector rising, Vector falling, Index count, Vector origin)
    : rising_(std::move(rising)),
      falling_(std::move(falling)),
      origin_(std::move(origin)),
      count_(count),
      last_free_(Vector::Zero(origin_.size())) {}

Size LargestSum::size_in(const Vector& units) {
  return {typical_size(rising_.cwiseMax(falling_).cwiseProduct(units))};
}

Vector LargestSum::slopes(const Vector& x) const {
  const Vector rates = (x.array() < origin_.array()).select(-falling_, rising_);
  const Vector keys = rates.cwiseProduct(origin_ - x);
  Vector slopes = Vector::Zero(x.size());
  const auto losing = positions_where(x.size(), [&](Index j) { return keys[j] < 0; });
  for (const Index j : smallest(keys, losing, count_)) slopes[j] = rates[j];
  return slopes;
}

// There is a hinge for each side that a free weight can reach, and for the largest fixed entries.
Support LargestSum::lower(Program& program, Row& row, double weight) {
  struct Hinge {
    Index asset, column;
    double rate;
  };
  std::vector<Hinge> listed;
  Vector settled = program.x;
  const double now = last_free_.maxCoeff() + 1;
  for (Index k = 0; k < program.free.size(); ++k) {
    const Index j = program.free[k];
    last_free_[j] = now;
    settled[j] = origin_[j];
    if (program.region.upper[j] > origin_[j] && rising_[j] > 0)
      listed.push_back({j, k, rising_[j]});
    if (program.region.lower[j] < origin_[j] && falling_[j] > 0) {
      listed.push_back({j, k, -falling_[j]});
    }
  }
  const Vector fixed = slopes(settled);
  for (Index j = 0; j < fixed.size(); ++j) {
    if (fixed[j] != 0) listed.push_back({j, -1, fixed[j]});
  }
  if (listed.empty()) return tangent_support();

  const Index size = Index(listed.size());
  const Index threshold = program.add_variable(unit() / double(count_), 0, true);
  row.add(threshold, weight * double(count_));
  Epigraph hinges{Shape::kHingeSum,
                  0,
                  Vector(size),
                  Vector::Ones(size),
                  Indices::Constant(1, threshold),
                  RowMatrix::Constant(size, 1, -1),
                  Indices(size),
                  Vector(size)};
  for (Index i = 0; i < size; ++i) {
    const auto [j, column, rate] = listed[i];
    hinges.own[i] = std::max<Index>(column, 0);
    hinges.diagonal[i] = column < 0 ? 0 : rate;
    hinges.b[i] = rate * (program.fixed[j] - origin_[j]);
  }
  const Index number = program.add_epigraph(std::move(hinges), unit(), row, weight);
  return [this, number, listed](const Vector& x, const Step& step, double share, Minorant& total) {
    Vector shares = step.subgradient(number).cwiseMax(0).cwiseMin(1);
    if (shares.size() == 0) return add_tangent(x, share, total);
    shares *= double(count_) / std::max(shares.sum(), double(count_));
    Vector slope = Vector::Zero(x.size());
    std::vector<char> is_used(x.size());
    for (Index i = 0; i < shares.size(); ++i) {
      slope[listed[i].asset] += shares[i] * listed[i].rate;
      is_used[listed[i].asset] = true;
    }
    add_minorant(x, slope, std::move(is_used), double(count_) - shares.sum(), share, total);
  };
}

void LargestSum::add_tangent(const Vector& x, double weight, Minorant& total) {
  const Vector slope = slopes(x);
  const double spare = double(count_ - (slope.array() != 0).count());
  add_minorant(x, slope, std::vector<char>(x.size()), spare, weight, total);
}

// The places left over deter the weights at the origin that were free most lately.
void LargestSum::add_minorant(const Vector& x, const Vector& slope, std::vector<char> is_used,
                              double spare, double weight, Minorant& total) const {
  total.add(weight, slope.dot(x - origin_), slope);
  if (!(spare > 0)) return;
  const Vector keys = -last_free_ - rising_ / (2 * rising_.maxCoeff() + 1e-300);
  const auto idle =
      positions_where(x.size(), [&](Index j) { return x[j] == origin_[j] && !is_used[j]; });
  for (const Index j : smallest(keys, idle, Index(std::ceil(spare)))) {
    const double share = weight / 2 * std::min(spare--, 1.0);
    total.slope[j] += share * (rising_[j] - falling_[j]);
    total.play[j] += share * (rising_[j] + falling_[j]);
  }
}

AbsoluteResidual::AbsoluteResidual(Vector rates, RowMatrix basis, Vector origin)
    : rates_(std::move(rates)), origin_(std::move(origin)), basis_(std::move(basis)) {}

Size AbsoluteResidual::size_in(const Vector& units) {
  return {typical_size(rates_.cwiseProduct(units))};
}

Vector AbsoluteResidual::admissible(Vector signs) const {
  add_product(basis_, transposed_product(basis_, signs), signs, -1);
  return signs / std::max(1.0, max_abs(signs));
}

const Vector& AbsoluteResidual::worst(const Vector& x) {
  if (is_known(known_, x)) return worst_;
  const Vector gains = rates_.cwiseProduct(x - origin_);
  if (basis_.cols() > 1 && !gains.isZero(0)) {
    worst_ = regression_signs(gains);
  } else {
    const double one = 1, median = upper_quantile(gains, {&one, true}, double(gains.size() / 2));
    worst_ = (gains.array() - median).sign();
    const double tied = double((worst_.array() == 0).count());
    worst_ = (worst_.array() == 0).select(-worst_.sum() / tied, worst_);
  }
  known_ = x;
  return worst_;
}

// The multipliers of a least-absolute-deviations fit, in which |r| = 2 max(r, 0) - r.
Vector AbsoluteResidual::regression_signs(const Vector& gains) const {
  const Index n = gains.size(), rank = basis_.cols();
  const Epigraph hinges{
      Shape::kHingeSum, 0,  gains, Vector::Constant(n, 2), Indices::LinSpaced(rank, 0, rank - 1),
      -basis_,          {}, {}};
  const Vector costs = transposed_product(basis_, Vector::Ones(n));
  return admissible(hinge_multipliers(hinges, costs, -kInfinity).array() - 1);
}

Support AbsoluteResidual::lower(Program& program, Row& row, double weight) {
  const Index n = basis_.rows(), rank = basis_.cols();
  const Vector totals = transposed_product(basis_, Vector::Ones(n));
  Epigraph hinges{Shape::kHingeSum,
                  0,
                  rates_.cwiseProduct(program.fixed - origin_),
                  Vector::Constant(n, 2),
                  Indices(rank),
                  -basis_,
                  Indices::Zero(n),
                  Vector::Zero(n)};
  for (Index k = 0; k < rank; ++k) {
    hinges.columns[k] = program.add_variable(unit() / std::sqrt(double(n)));
    row.add(hinges.columns[k], weight * totals[k]);
  }
  for (Index k = 0; k < program.free.size(); ++k) {
    hinges.own[program.free[k]] = k;
    hinges.diagonal[program.free[k]] = rates_[program.free[k]];
  }
  row.add(-weight, rates_, -rates_.dot(origin_));
  const Index number = program.add_epigraph(std::move(hinges), unit(), row, weight);
  return [this, number](const Vector& x, const Step& step, double share, Minorant& total) {
    const Vector pulls = step.subgradient(number);
    add_minorant(x, pulls.size() ? admissible(pulls.array() - 1) : worst(x), share, total);
  };
}

void AbsoluteResidual::add_tangent(const Vector& x, double weight, Minorant& total) {
  add_minorant(x, worst(x), weight, total);
}

void AbsoluteResidual::add_minorant(const Vector& x, const Vector& signs, double weight,
                                    Minorant& total) const {
  const Vector slope = signs.cwiseProduct(rates_);
  total.add(weight, slope.dot(x - origin_), slope);
}

}  // namespace seawall
