#include "engine/interior/working_set.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "cvar/selection.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// Margins, in root mean squares of the last full step: beyond the first a thing is settled, and
// within the second it comes back.
constexpr double kSettled = 3, kRevived = 1;
// A hinge is settled only if the multiplier that it would lose is this share of the other.
constexpr double kFaint = 0.2;
// A smaller change does not repay a new copy of the matrix.
constexpr double kLeastShrinking = 0.1;
// With fewer variables, passes cost more than the Gram matrix, and watching them takes another.
constexpr Index kWatchedVariablesFrom = 160;

}  // namespace

WorkingSet::WorkingSet(const HingeProgram& program)
    : program_(program),
      places_(program.variables(), kWorking),
      may_settle_(program.variables(), true),
      signs_(program.hinges(), 0),
      linear_(program.linear),
      constants_(Vector::Zero(program.limits() + 1)) {
  for (Index j = 0; j < program.variables(); ++j) {
    if (program.is_equality(program.limits() + j)) places_[j] = kFixed, may_settle_[j] = false;
  }
  for (const auto& sum : program.sums) {
    for (const Index j : sum.epigraph->own) may_settle_[j] = false;
  }
  watches_variables_ =
      std::count(may_settle_.begin(), may_settle_.end(), true) >= kWatchedVariablesFrom;
  make_lists();
}

void WorkingSet::make_lists() {
  variables_ = positions_where(program_.variables(), [&](Index j) { return is_working(j); });
  hinges_ = positions_where(program_.hinges(), [&](Index i) { return signs_[i] == 0; });
  sides_ = positions_where(Index(program_.sides.size()), [&](Index side) {
    const Index j = program_.sides[side].index - program_.limits();
    return j < 0 || is_working(j);
  });
}

double WorkingSet::multiplier_of_hinge(Index i, const HingePoint& point) const {
  const double cap = now_.prices[program_.owners[i]] * program_.weights[i];
  return signs_[i] == 0 ? point.dual[i] : signs_[i] > 0 ? cap : 0;
}

void WorkingSet::measure_gradient(const HingePoint& point) {
  now_.bend.setZero(point.z.size());
  program_.curvature.add_product(point.z, now_.bend);
  now_.gradient = now_.bend + transposed_product(linear_, now_.prices);
  now_.norms.clear();
  for (const auto& norm : program_.norm_terms) {
    const Vector r = norm.residuals(point.z);
    auto& [value, slope] = now_.norms.emplace_back(r.norm(), Vector::Zero(point.z.size()));
    norm.epigraph->add_transposed(r, 1 / value, slope);
    now_.gradient += now_.prices[norm.owner] * norm.weight * slope;
  }
  Vector shares(hinges_.size());
  for (Index k = 0; k < shares.size(); ++k) shares[k] = point.dual[hinges_[k]];
  program_.add_normals(hinges_, shares.data(), now_.gradient);
}

void WorkingSet::measure_values(const HingePoint& point) {
  now_.values = product(linear_, point.z) + constants_;
  for (size_t k = 0; k < now_.norms.size(); ++k) {
    now_.values[program_.norm_terms[k].owner] +=
        program_.norm_terms[k].weight * now_.norms[k].first;
  }
  for (const Index i : hinges_) {
    now_.values[program_.owners[i]] += program_.weights[i] * point.primal[program_.hinges() + i];
  }
}

const HingeResiduals& WorkingSet::review(HingePoint& point, double length, double barrier) {
  now_.prices = program_.prices(point);
  const bool watches = length > 0 && watches_variables_;
  has_changed_ = watches && review_variables(point, length, barrier);
  const Vector before = std::exchange(now_.hinges, program_.residuals(point.z));
  has_changed_ |= length == 0 || review_hinges(point, before, length, barrier);
  if (has_changed_) make_lists();
  if (has_changed_ || !watches) measure_gradient(point);
  measure_values(point);
  last_z_ = point.z;
  return now_;
}

bool WorkingSet::review_variables(HingePoint& point, double length, double barrier) {
  const Vector before = now_.gradient;
  measure_gradient(point);
  const Vector& gradient = now_.gradient;
  // The slopes of the variables that are off their bounds stay near zero, and say nothing.
  const double change = gradient.cwiseProduct(gradient - before).norm() / gradient.norm() / length;
  const double move = (point.z - last_z_).norm() / std::sqrt(double(variables_.size())) / length;
  const double far = kSettled * change, near = kRevived * change;
  std::vector<Index> settled, revived;
  for (Index side = 0; side < Index(program_.sides.size()); ++side) {
    const auto [index, sign, level] = program_.sides[side];
    const Index j = index - program_.limits();
    if (j < 0 || !may_settle_[j]) continue;
    const double pressure = -sign * gradient[j];
    if (places_[j] == side && pressure < near) revived.push_back(side);
    if (is_working(j) && pressure > far && point.primal[program_.pair_of_side(side)] < move) {
      settled.push_back(side);
    }
  }
  const double count = double(variables_.size());
  if (double(settled.size()) >= count) settled.clear();
  if (revived.empty() && double(settled.size()) < 0.5 * kLeastShrinking * count) return false;
  for (const Index side : settled) {
    const Index j = program_.sides[side].index - program_.limits();
    places_[j] = side;
    point.z[j] = program_.sides[side].level;
  }
  for (const Index side : revived) {
    const Index index = program_.sides[side].index, j = index - program_.limits();
    const Index pair = program_.pair_of_side(side);
    places_[j] = kWorking;
    point.dual[pair] = std::max({std::abs(gradient[j]), near, 1e-150});
    point.primal[pair] = barrier / point.dual[pair];
    const Index other = program_.sides[side].sign > 0 ? pair - 1 : pair + 1;
    if (const double range = program_.upper[index] - program_.lower[index]; range < kInfinity) {
      point.primal[other] = range;
      point.dual[other] = barrier / range;
    }
  }
  return true;
}

bool WorkingSet::review_hinges(HingePoint& point, const Vector& before, double length,
                               double barrier) {
  const Index m = program_.dense_hinges;
  if (m == 0) return false;
  const Vector margins = now_.hinges.head(m).cwiseQuotient(program_.norms.head(m));
  const double move = (margins - before.head(m).cwiseQuotient(program_.norms.head(m))).norm() /
                      std::sqrt(double(m)) / length;
  // As many hinges as variables may bind, and the Newton matrix needs a few more.
  const double one = 1, least = 1.15 * double(variables_.size()) + 20;
  const double needed = -upper_quantile(-margins.cwiseAbs(), {&one, true}, least);
  // Specific risk holds the variables by itself. One of those hinges may then go too, if its lesser
  // multiplier is vanishing where its margin is not.
  const double spread = margins.norm() / std::sqrt(double(m));
  const auto may_settle = [&](double margin, double lesser, double greater) {
    return margin > kSettled * move && lesser < kFaint * greater &&
           (margin > needed ||
            (program_.curvature.has_specific_risk() && lesser * spread < margin * greater));
  };
  const double near = kRevived * move;
  std::vector<Index> changed;
  Index revived = 0;
  for (Index i = 0; i < m; ++i) {
    if (signs_[i] != 0) {
      if (signs_[i] * margins[i] < near) changed.push_back(i), ++revived;
    } else {
      const double u = point.dual[i], v = point.dual[program_.hinges() + i];
      if (margins[i] > 0 ? may_settle(margins[i], v, u) : may_settle(-margins[i], u, v))
        changed.push_back(i);
    }
  }
  const bool is_worthwhile = double(changed.size()) > kLeastShrinking * double(hinges_.size());
  if (revived == 0 && !is_worthwhile && !has_changed_) return false;
  std::vector<Index> above;
  for (const Index i : changed) {
    const signed char old = signs_[i];
    signs_[i] = old != 0 ? 0 : margins[i] > 0 ? 1 : -1;
    if (old + signs_[i] > 0) above.push_back(i);
    // One that has crossed starts on its old side, where its multiplier still fits.
    if (old != 0) {
      program_.center(i, old * std::max(std::abs(margins[i]), near) * program_.norms[i],
                      now_.prices[program_.owners[i]] * program_.weights[i], barrier, point);
    }
  }
  move_into_rows(above);
  return true;
}

// Those that work again are taken out.
void WorkingSet::move_into_rows(const std::vector<Index>& changed) {
  for (const auto& sum : program_.sums) {
    const std::vector<Index> own(std::lower_bound(changed.begin(), changed.end(), sum.first),
                                 std::lower_bound(changed.begin(), changed.end(), sum.end()));
    std::vector<double> shares;
    for (const Index i : own) {
      shares.push_back(signs_[i] > 0 ? program_.weights[i] : -program_.weights[i]);
      constants_[sum.owner] += shares.back() * program_.offsets[i];
    }
    program_.add_normals(own, shares.data(), linear_.row(sum.owner).transpose());
  }
}

}  // namespace seawall
