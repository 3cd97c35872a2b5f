#include "engine/interior/arrow_factor.hpp"

#include <algorithm>

#include "cvar/selection.hpp"

namespace seawall {
namespace {

// Eliminating a variable on a smaller diagonal would lose too many digits.
constexpr double kLeastFirmDiagonal = 1e-6;
// If more variables are infirm than the links can hold, the optimum is flat. Only those that stand
// out by this ratio are then kept, and the others get a little curvature about the present point.
constexpr double kOutstanding = 1e-3, kLeastFlatDiagonal = 1e-9;
// A row that has some softness needs next to none, and more would blur the last steps.
constexpr double kArrowShift = 1e-13, kSoftShift = 1e-17;

}  // namespace

void ArrowFactor::choose_kept(const Vector& diagonal) {
  std::vector<double> infirm;
  for (const double entry : diagonal) {
    if (entry < kLeastFirmDiagonal) infirm.push_back(entry);
  }
  double least = kLeastFirmDiagonal;
  if (const size_t most = links.cols() + 100; infirm.size() > most) {
    std::nth_element(infirm.begin(), infirm.begin() + most, infirm.end());
    least = kOutstanding * infirm[most];
  }
  inverse_ = diagonal.cwiseMax(kLeastFlatDiagonal).cwiseInverse();
  for (const Index j : bordering) inverse_[j] = 0;
  kept_ = positions_where(diagonal.size(), [&](Index j) {
    return inverse_[j] != 0 && !(diagonal[j] >= least && diagonal[j] > 0);
  });
  for (const Index j : kept_) inverse_[j] = 0;
}

// The unknowns that remain are the bordering variables, the links' multipliers, and then the kept
// variables.
void ArrowFactor::factor(const Vector& diagonal, const Vector& softness) {
  choose_kept(diagonal);
  const Index border = Index(bordering.size()), linked = links.cols();
  const Index size = linked + Index(kept_.size());
  pivoted_ = {};
  Matrix K = zero_square(size);
  add_gram(links, inverse_, K);
  K = -K;
  for (Index k = 0; k < border; ++k) {
    K.col(k).head(linked) += links.row(bordering[k]).transpose();
    K(k, k) += diagonal[bordering[k]] + kArrowShift;
  }
  K.diagonal().segment(border, softness.size()).array() -=
      (softness.array() > 0).select(softness.array() + kSoftShift, kArrowShift);
  for (Index k = linked; k < size; ++k) {
    K.row(k).head(linked) = links.row(kept_[k - linked]);
    K(k, k) = diagonal[kept_[k - linked]] + kArrowShift;
  }
  mirror_lower(K);
  pivoted_.factor(std::move(K));
}

void ArrowFactor::solve(VectorOut f, Vector& g) const {
  const Index border = Index(bordering.size()), linked = links.cols(), kept = Index(kept_.size());
  Vector right_side = Vector::Zero(linked + kept);
  for (Index k = 0; k < border; ++k) right_side[k] = f[bordering[k]];
  right_side.segment(border, g.size()) = g;
  for (Index k = 0; k < kept; ++k) right_side[linked + k] = f[kept_[k]];
  add_transposed_product(links, inverse_.cwiseProduct(f), right_side.head(linked), -1);
  const Vector solution = pivoted_.solve(right_side);
  add_product(links, solution.head(linked), f, -1);
  f.array() *= inverse_.array();
  for (Index k = 0; k < border; ++k) f[bordering[k]] = solution[k];
  for (Index k = 0; k < kept; ++k) f[kept_[k]] = solution[linked + k];
  g = solution.segment(border, g.size());
}

}  // namespace seawall
