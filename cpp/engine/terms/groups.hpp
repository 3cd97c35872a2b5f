// The scenarios that a program states: all of a short table, or the groups of a partition.
#pragma once

#include "cvar/partition.hpp"
#include "engine/program.hpp"

namespace seawall {

class Groups {
 public:
  // The scenarios must outlive the groups. One cap may stand for all.
  Groups(Scenarios& scenarios, const Vector& caps, bool is_whole);

  bool is_whole() const { return !partition_; }
  // See Partition::refine.
  bool split(RowList list, const Vector& losses, Caps caps, double var, Index band_size);

  // Each group's share of probability over 1 - beta, and its loss -returns . offset.
  const Vector& caps() const { return caps_; }
  Vector losses(const Vector& offset) const;
  // The losses as hinges in the free weights. A `threshold` variable, if any, is subtracted.
  Epigraph hinges(const Program& program, const Vector& origin, Index threshold) const;
  RowMatrix loss_slopes() const;
  // The slope of the losses' weighted sum.
  Vector slope(const Vector& weights) const;

 private:
  const Scenarios& rows() const { return partition_ ? *means_ : scenarios_; }

  Scenarios& scenarios_;
  std::optional<Partition> partition_;
  std::optional<Scenarios> means_;
  Vector caps_;
};

}  // namespace seawall
