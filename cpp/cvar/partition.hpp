#pragma once

#include <vector>

#include "cvar/scenarios.hpp"
#include "cvar/selection.hpp"

namespace seawall {

// A scenario with a smaller cap has no probability to speak of.
inline constexpr double kNegligibleCap = 1e-100;

// Scenarios merged into groups, each standing for the mean of its members, and the rest left out.
// The CVaR of the groups is never above the true one. It is equal wherever no group straddles the
// VaR and nothing left out reaches it, so groups are only ever split (Espinoza and Moreno, 2014).
class Partition {
 public:
  // The view must outlive the partition.
  explicit Partition(Scenarios& scenarios);

  // Makes the partition exact for these losses, and gives about `band_size` scenarios nearest the
  // VaR a group each. Nearness is in units of a row's norm, since long rows move the most.
  // `list` must include every scenario that has a group; the other arrays follow it.
  // Returns whether anything changed.
  bool refine(RowList list, const VectorIn& losses, Caps caps, double var, Index band_size);

  const RowMatrix& means() const { return means_; }
  const Vector& caps() const { return caps_; }

 private:
  // Positions in the list, group by group, and where each group starts among them.
  struct Groups {
    std::vector<Index> members, starts;
  };
  static constexpr std::int32_t kLeftOut = -1;

  Groups split(RowList list, const VectorIn& losses, Caps caps, const float* norms, double var,
               double reach, Index band_size) const;
  void adopt(const Groups& groups, RowList list, Caps caps);

  Scenarios& scenarios_;
  std::vector<std::int32_t> group_of_;
  std::vector<Index> sizes_;
  RowMatrix means_;
  Vector caps_;
};

}  // namespace seawall
