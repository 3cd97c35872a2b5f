#include "engine/terms/groups.hpp"

namespace seawall {

Groups::Groups(Scenarios& scenarios, const Vector& caps, bool is_whole) : scenarios_(scenarios) {
  // A partition leaves out the scenarios that have no probability.
  if (!is_whole || caps.minCoeff() < kNegligibleCap) {
    partition_.emplace(scenarios);
  } else {
    caps_ = caps.size() == 1 ? Vector::Constant(scenarios.rows(), caps[0]) : caps;
  }
}

bool Groups::split(RowList list, const Vector& losses, Caps caps, double var, Index band_size) {
  if (!partition_) return false;
  const bool changed = partition_->refine(list, losses, caps, var, band_size);
  const RowMatrix& means = partition_->means();
  means_.emplace(ScenarioLayout{means.data(), false, means.rows(), means.cols(), means.cols(), 1});
  caps_ = partition_->caps();
  return changed;
}

Vector Groups::losses(const Vector& offset) const {
  Vector losses = Vector::Zero(caps_.size());
  if (!offset.isZero(0)) rows().write_losses(offset, rows().all(), losses.data(), nullptr);
  return losses;
}

Epigraph Groups::hinges(const Program& program, const Vector& origin, Index threshold) const {
  Epigraph hinges;
  hinges.columns = program.columns_and(Indices::Constant(threshold >= 0, threshold));
  hinges.A.resize(caps_.size(), hinges.columns.size());
  rows().gather(rows().all(), program.free, -1, hinges.A);
  if (threshold >= 0) hinges.A.rightCols(1).setConstant(-1);
  hinges.b = losses(program.fixed - origin);
  // No cap above 1 binds.
  hinges.weights = caps_.cwiseMin(2);
  return hinges;
}

RowMatrix Groups::loss_slopes() const {
  const Index n = rows().columns();
  RowMatrix slopes(caps_.size(), n);
  rows().gather(rows().all(), Indices::LinSpaced(n, 0, n - 1), -1, slopes);
  return slopes;
}

Vector Groups::slope(const Vector& weights) const { return -rows().sparse_sum(weights); }

}  // namespace seawall
