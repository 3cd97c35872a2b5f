#include "engine/terms/quadratic_tail.hpp"

#include <algorithm>
#include <map>

#include "engine/screening.hpp"
#include "engine/tolerances.hpp"

namespace seawall {
namespace {

// This many samples nearest the VaR get a group each.
constexpr Index kBandOfSamples = 8;

}  // namespace

QuadraticTail::QuadraticTail(const double* matrices, Vector caps, Vector origin, Owner owner)
    : matrices_(matrices, caps.size(), origin.size() * origin.size()),
      caps_(std::move(caps)),
      origin_(std::move(origin)),
      owner_(std::move(owner)) {}

Size QuadraticTail::size_in(const Vector& units) {
  units_ = units;
  const Index n = units.size(), count = std::min<Index>(caps_.size(), 16);
  Vector diagonal = Vector::Zero(n);
  for (Index k = 0; k < count; ++k) {
    for (Index j = 0; j < n; ++j) diagonal[j] += matrices_(k, j * (n + 1)) / double(count);
  }
  for (const Group& group : groups_) group.mean->measure(units);
  return {0, typical_variance(diagonal, units)};
}

void QuadraticTail::survey(Place, Structure& structure) const { structure.curves = true; }

const Vector& QuadraticTail::variances(const Vector& x) {
  if (!is_known(known_, x)) {
    const Index n = x.size();
    const Vector offset = x - origin_;
    variances_.resize(caps_.size());
    for (Index k = 0; k < caps_.size(); ++k) {
      variances_[k] =
          offset.dot(symmetric_product(RowMatrix::Map(matrices_.row(k).data(), n, n), offset));
    }
    known_ = x;
  }
  return variances_;
}

FormPtr QuadraticTail::blend(const std::vector<Index>& samples, const double* weights) const {
  const auto sum = std::make_shared<Vector>(Vector::Zero(matrices_.cols()));
  add_rows(matrices_, samples, weights, *sum);
  return make_dense_form(sum->data(), origin_.size(), sum);
}

FormPtr QuadraticTail::mean_of(const std::vector<Index>& samples) const {
  Vector weights = gathered(caps_, Indices::Map(samples.data(), Index(samples.size())));
  weights /= weights.sum();
  return blend(samples, weights.data());
}

void QuadraticTail::begin(const Vector& x, const Structure&) {
  groups_.clear();
  left_out_ = positions_where(caps_.size(), [&](Index k) { return caps_[k] > 0; });
  split(x);
}

bool QuadraticTail::split(const Vector& x) {
  const Vector margins = variances(x).array() - exact(x).threshold;
  // The side is -1 below the VaR, 0 or 1 from it on, and higher for each sample near it.
  std::vector<Index> sides(caps_.size());
  for (Index k = 0; k < caps_.size(); ++k) sides[k] = (margins[k] > 0) - (margins[k] < 0);
  const auto possible = positions_where(caps_.size(), [&](Index k) { return caps_[k] > 0; });
  for (const Index k : smallest(margins.cwiseAbs(), possible, kBandOfSamples)) sides[k] = 2 + k;

  std::vector<Group> old = std::exchange(groups_, {});
  old.push_back({std::exchange(left_out_, {}), nullptr});
  for (Group& group : old) {
    std::map<Index, std::vector<Index>> parts;
    for (const Index k : group.members) parts[sides[k]].push_back(k);
    for (auto& [side, members] : parts) {
      if (group.mean && parts.size() == 1) {
        groups_.push_back(std::move(group));
      } else if (group.mean || side >= 0) {
        groups_.push_back({members, make_quadratic(mean_of(members), origin_), group.fill});
        groups_.back().mean->measure(units_);
      } else {
        left_out_ = std::move(members);
      }
    }
  }
  group_caps_.setZero(groups_.size());
  for (Index g = 0; g < group_caps_.size(); ++g) {
    for (const Index k : groups_[g].members)
      group_caps_[g] = std::min(group_caps_[g] + caps_[k], 2.0);
  }
  return groups_.size() >= old.size();
}

Vector QuadraticTail::group_values(const Vector& x) const {
  Vector values(groups_.size());
  for (Index g = 0; g < values.size(); ++g) values[g] = groups_[g].mean->value(x);
  return values;
}

bool QuadraticTail::refine(const Vector& x, const Step* step, bool) {
  double assumed = exact_tail(group_values(x), caps_of(group_caps_)).value;
  if (step) assumed = std::max(assumed, step->allowance(this));
  return value(x) > assumed + kExactRelaxation * scale() && split(x);
}

Support QuadraticTail::lower(Program& program, Row& row, double weight) {
  Vector shares = group_caps_;
  for (Index g = 0; g < shares.size(); ++g) shares[g] *= groups_[g].fill;
  shares = as_distribution(shares, group_caps_);
  std::vector<Row> rows;
  std::vector<Support> supports;
  for (Index g = 0; g < shares.size(); ++g) {
    Row& own = rows.emplace_back(program.row(row.price * weight * shares[g]));
    supports.push_back(groups_[g].mean->lower(program, own, 1));
  }
  return lower_hinges(program, row, weight, rows, std::move(supports));
}

// Each row is a group's tangent, or the variable that bounds its cone.
Support QuadraticTail::lower_hinges(Program& program, Row& row, double weight,
                                    const std::vector<Row>& rows, std::vector<Support> supports) {
  const Index count = group_caps_.size(), k = program.tangents ? program.free.size() : 0;
  const Index threshold = program.add_variable(unit(), exact(program.x).threshold);
  row.add(threshold, weight);
  Epigraph hinges;
  hinges.columns = Indices::Constant(1, threshold);
  if (program.tangents) hinges.columns = program.columns_and(hinges.columns);
  hinges.A.setConstant(count, k + 1, -1);
  hinges.b.resize(count);
  hinges.weights = group_caps_;
  hinges.own.setZero(program.tangents ? 0 : count);
  hinges.diagonal.setZero(hinges.own.size());
  for (Index g = 0; g < count; ++g) {
    hinges.b[g] = rows[g].constant + rows[g].slope.dot(program.fixed);
    for (Index j = 0; j < k; ++j) hinges.A(g, j) = rows[g].slope[program.free[j]];
    // A group that is zero on the free weights has no variable.
    if (!rows[g].auxiliary.empty())
      std::tie(hinges.own[g], hinges.diagonal[g]) = rows[g].auxiliary[0];
  }
  const Index number = program.add_epigraph(std::move(hinges), unit(), row, weight);
  program.allow({this, threshold, program.bound_of(number)});
  return [this, number, parts = std::move(supports)](const Vector& x, const Step& step,
                                                     double share, Minorant& total) {
    const Vector shares = as_distribution(step.duals[number].slopes, group_caps_);
    for (Index g = 0; g < shares.size(); ++g) {
      groups_[g].fill = shares[g] / group_caps_[g];
      if (shares[g] > 0) parts[g](x, step, share * shares[g], total);
    }
  };
}

void QuadraticTail::add_tangent(const Vector& x, double weight, Minorant& total) {
  const TailWeights tail = exact(x);
  make_quadratic(blend(tail.rows, tail.weights.data()), origin_)->add_tangent(x, weight, total);
}

// It is zero only where every sample is, and so their mean.
std::optional<Cap> QuadraticTail::restate(double level) const {
  if (!is_zero(level)) return std::nullopt;
  const auto possible = positions_where(caps_.size(), [&](Index k) { return caps_[k] > 0; });
  return Cap{make_norm(mean_of(possible), origin_), 0};
}

}  // namespace seawall
