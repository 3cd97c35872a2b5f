// Once the prices are nearly right, most assets cannot leave their corners. The later steps read
// only the others. The first steps over very many assets read a sample.
#pragma once

#include <cstdint>
#include <deque>

#include "engine/dual/separation.hpp"

namespace seawall {

// A golden-ratio hash, since an even stride could miss whole sectors.
inline bool is_sampled(Index asset, Index stride) {
  return Index(std::uint32_t(asset) * 2654435769u) * stride <= Index(UINT32_MAX);
}

// A separated problem over some of its assets. The rest are merged, at their present weights, into
// one last asset whose weight is fixed at one, so the smaller problem has the same form. If
// each member stands for several copies of itself, the last asset makes up the difference.
class AssetSubset {
 public:
  // `row_values` and `exposures` are those of x, the latter less the origins', leaf after leaf.
  AssetSubset(const Region& whole, const Vector& all_units, Separation separated, const Vector& x,
              const Vector& row_values, const Vector& exposures, const std::vector<Index>& members,
              double each);

  // Weights of the whole problem as weights of this one, and back.
  Vector narrowed(const Vector& x) const { return with_last(x, 1); }
  Vector widened(const Vector& x) const;
  // Whether these weights of the whole problem leave the merged assets as they were.
  bool holds(const Vector& x) const { return widened(narrowed(x)) == x; }

  const double copies;
  Region region;
  Vector units;
  Separation parts;

 private:
  Vector with_last(const VectorIn& values, double last) const;
  double merged_value(const Leaf& leaf) const;
  void narrow_loadings(Leaf& leaf, const VectorIn& exposures);

  const Indices members_;
  const Vector weights_;
  Eigen::ArrayXd merged_;  // how many times each asset counts in the last
  // What the leaves point to.
  std::deque<Vector> vectors_;
  std::deque<RowMatrix> loadings_;
};

}  // namespace seawall
