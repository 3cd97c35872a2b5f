#include "engine/interior/hinge_newton.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

constexpr double kResidualRounding = 1e-14;

}  // namespace

void HingeNewton::renumber() {
  const std::vector<Index>& hinges = set_.hinges();
  const Index k = program_.limits();
  n_ = Index(set_.variables().size());
  m_ = Index(hinges.size());
  dense_ = m_ - (program_.hinges() - program_.dense_hinges);
  variables_ = Indices::Map(set_.variables().data(), n_);
  Indices places(program_.variables());
  for (Index j = 0; j < n_; ++j) places[variables_[j]] = j;
  pairs_.resize(2 * m_ + Index(set_.sides().size()));
  owners_.resize(m_);
  for (Index i = 0; i < m_; ++i) {
    pairs_[i] = hinges[i];
    pairs_[m_ + i] = program_.hinges() + hinges[i];
    owners_[i] = program_.owners[hinges[i]];
  }
  weights_ = gathered(program_.weights, pairs_.head(m_));
  sides_.clear();
  for (const Index side : set_.sides()) {
    pairs_[2 * m_ + Index(sides_.size())] = program_.pair_of_side(side);
    Index& index = sides_.emplace_back(program_.sides[side]).index;
    if (index >= k) index = k + places[index - k];
  }
  own_.clear();
  for (const auto& sum : program_.sums) {
    for (Index i = 0; i < sum.epigraph->own.size(); ++i) {
      own_.emplace_back(places[sum.epigraph->own[i]], sum.epigraph->diagonal[i]);
    }
  }
  const RowMatrix& factors = program_.curvature.factors;
  factors_ =
      gathered_columns(factors, variables_.head((variables_.array() < factors.cols()).count()));
  is_linked_ = program_.curvature.dense.size() == 0 && program_.norm_terms.empty() &&
               are_few_links(k + factors.rows() + dense_, n_);
  is_stale_ = true;
}

void HingeNewton::move_to(const HingePoint& point, const HingeResiduals& residuals) {
  if (set_.has_changed()) renumber();
  const Index k = program_.limits();
  primal_ = gathered(point.primal.matrix(), pairs_);
  dual_ = gathered(point.dual.matrix(), pairs_);
  const Array r = gathered(residuals.hinges, pairs_.head(m_));
  hinge_misses_ = r - primal_.segment(m_, m_) + primal_.head(m_);
  // The stiffest hinges would magnify rounding into their multipliers.
  hinge_misses_ = (hinge_misses_.abs() > kResidualRounding).select(hinge_misses_, 0);
  cap_misses_ = gathered(residuals.prices, owners_).array() * weights_ - dual_.head(m_) -
                dual_.segment(m_, m_);
  gradient_ = gathered(residuals.gradient, variables_);
  const double pull = 1 + max_abs(gradient_) + max_abs(residuals.bend);
  side_misses_.resize(sides_.size());
  double side_error = 0;
  for (Index s = 0; s < side_misses_.size(); ++s) {
    const auto [index, sign, level] = sides_[s];
    const double value = index < k ? residuals.values[index] : point.z[variables_[index - k]];
    side_misses_[s] = sign * (level - value) - primal_[2 * m_ + s];
    side_error = std::max(side_error, std::abs(side_misses_[s]) / (1 + std::abs(level)));
    if (index >= k) gradient_[index - k] += sign * dual_[2 * m_ + s];
  }
  row_misses_.setZero(k);
  for (Index i = 0; i < k; ++i) {
    if (program_.is_equality(i)) row_misses_[i] = program_.lower[i] - residuals.values[i];
  }
  const double hinge_error = max_abs((hinge_misses_ / (1 + r.abs())).matrix());
  primal_error_ =
      std::max({hinge_error, side_error, max_abs(row_misses_)}) / (1 + max_abs(point.z));
  dual_error_ = std::max(max_abs(gradient_), max_abs(cap_misses_.matrix())) / pull;
}

HingePoint HingeNewton::direction(const Array& changes) const {
  const Index k = program_.limits(), sides = Index(sides_.size());
  const auto s = primal_.head(m_), t = primal_.segment(m_, m_);
  const Array rise = (changes.segment(m_, m_) - t * cap_misses_) * inverse_v_;
  const Array offsets = hinge_misses_ - rise + changes.head(m_) * inverse_u_;
  const Array pushes =
      (changes.tail(sides) - dual_.tail(sides) * side_misses_) / primal_.tail(sides);
  Vector pushed = Vector::Zero(k + n_), known = Vector::Zero(k + 1);
  for (Index i = 0; i < sides; ++i) pushed[sides_[i].index] += sides_[i].sign * pushes[i];
  for (Index i = 0; i < m_; ++i) {
    if (owners_[i] < k) known[owners_[i]] += weights_[i] * (rise[i] + shares_[i] * offsets[i]);
  }
  HingePoint d{-gradient_ - pushed.tail(n_), row_misses_, Array(primal_.size()),
               Array(primal_.size())};
  Vector& dy = d.equality_prices;
  for (Index i = 0; i < k; ++i) {
    if (stiffness_[i] > 0) dy[i] = -known[i] - pushed[i] / stiffness_[i];
  }
  const Array pulls = solve(offsets, d.z, dy);

  Array raise(m_);
  for (Index i = 0; i < m_; ++i) raise[i] = owners_[i] < k ? weights_[i] * dy[owners_[i]] : 0;
  d.dual.head(m_) = pulls + shares_ * raise;
  d.dual.segment(m_, m_) = cap_misses_ + (bends_ * s * inverse_u_) * raise - pulls;
  d.primal.head(m_) = (changes.head(m_) - s * d.dual.head(m_)) * inverse_u_;
  d.primal.segment(m_, m_) = (changes.segment(m_, m_) - t * d.dual.segment(m_, m_)) * inverse_v_;
  for (Index i = 0; i < sides; ++i) {
    const auto [index, sign, level] = sides_[i];
    const double move =
        index < k ? (dy[index] - pushed[index]) / stiffness_[index] : d.z[index - k];
    const Index pair = 2 * m_ + i;
    d.primal[pair] = side_misses_[i] - sign * move;
    d.dual[pair] = pushes[i] + dual_[pair] / primal_[pair] * sign * move;
  }
  return d;
}

void HingeNewton::take_step(const HingePoint& step, double primal_length, double dual_length,
                            HingePoint& point) const {
  for (Index j = 0; j < n_; ++j) point.z[variables_[j]] += primal_length * step.z[j];
  for (Index i = 0; i < program_.limits(); ++i) {
    if (program_.is_equality(i)) point.equality_prices[i] += dual_length * step.equality_prices[i];
  }
  for (Index p = 0; p < pairs_.size(); ++p) {
    point.primal[pairs_[p]] += primal_length * step.primal[p];
    point.dual[pairs_[p]] += dual_length * step.dual[p];
  }
}

}  // namespace seawall
