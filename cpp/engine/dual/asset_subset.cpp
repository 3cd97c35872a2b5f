#include "engine/dual/asset_subset.hpp"

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// In so small a unit the merged asset counts in no estimate of size.
constexpr double kMergedUnit = 1e-8;

}  // namespace

AssetSubset::AssetSubset(const Region& whole, const Vector& all_units, Separation separated,
                         const Vector& x, const Vector& row_values, const Vector& exposures,
                         const std::vector<Index>& members, double each)
    : copies(each),
      parts(std::move(separated)),
      members_(Indices::Map(members.data(), Index(members.size()))),
      weights_(x),
      merged_(Eigen::ArrayXd::Ones(x.size())) {
  const Index count = members_.size();
  for (const Index j : members) merged_[j] = 1 - copies;
  units = with_last(all_units, kMergedUnit) / std::sqrt(copies);
  region = {with_last(whole.lower, 1), with_last(whole.upper, 1),
            RowMatrix(whole.rows.rows(), count + 1), whole.row_lower, whole.row_upper};
  for (Index i = 0; i < whole.rows.rows(); ++i) {
    region.rows.row(i) = copies * with_last(whole.rows.row(i), 0);
  }
  region.rows.col(count) = row_values - product(region.rows, narrowed(x));
  Index first_factor = 0;
  for (Leaf& leaf : parts.leaves) {
    if (!leaf.rates) continue;
    leaf.rates =
        &vectors_.emplace_back(copies * with_last(*leaf.rates, merged_value(leaf) / copies));
    if (leaf.center) leaf.center = &vectors_.emplace_back(with_last(*leaf.center, 0));
    if (leaf.factors > 0) narrow_loadings(leaf, exposures.segment(first_factor, leaf.factors));
    first_factor += leaf.factors;
  }
}

Vector AssetSubset::with_last(const VectorIn& values, double last) const {
  Vector own(members_.size() + 1);
  for (Index k = 0; k < members_.size(); ++k) own[k] = values[members_[k]];
  own[members_.size()] = last;
  return own;
}

Vector AssetSubset::widened(const Vector& x) const {
  Vector all = weights_;
  for (Index k = 0; k < members_.size(); ++k) all[members_[k]] = x[k];
  return all;
}

// One from a centre of zero, each kind of leaf is worth its rate.
double AssetSubset::merged_value(const Leaf& leaf) const {
  const auto rates = merged_ * leaf.rates->array();
  if (leaf.kind == Leaf::Kind::kAffine) return (rates * weights_.array()).sum();
  const auto distance = (weights_ - *leaf.center).array().abs();
  if (leaf.kind == Leaf::Kind::kAbsolute) return (rates * distance).sum();
  if (leaf.kind == Leaf::Kind::kImpact) return (rates * distance * distance.sqrt()).sum();
  return (rates * distance.square()).sum();
}

void AssetSubset::narrow_loadings(Leaf& leaf, const VectorIn& exposures) {
  const Index count = members_.size(), factors = leaf.factors;
  RowMatrix& own = loadings_.emplace_back(count + 1, factors);
  for (Index k = 0; k < count; ++k) {
    own.row(k) = copies * Vector::Map(leaf.exposures + members_[k] * factors, factors);
  }
  const Vector offset = narrowed(weights_) - *leaf.center;
  own.row(count) = exposures - transposed_product(own.topRows(count), offset.head(count));
  leaf.exposures = own.data();
}

}  // namespace seawall
