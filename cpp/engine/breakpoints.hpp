// The values at which optimal weights tend to rest: their bounds, zero, and the terms' corners.
#pragma once

#include "engine/units.hpp"

namespace seawall {

class Breakpoints {
 public:
  Breakpoints(const Problem& problem, const Units& units);

  bool is_resting(const Vector& x, Index j) const;
  Index moving_count(const Vector& x) const;

  // x with each weight within reach[j] of its units of a breakpoint put on it. The other weights
  // then make the least move that restores the rows, unless that move is large.
  Vector snap(const Vector& x, const Vector& reach) const;

 private:
  Vector restore_rows(Vector x, const Vector& loose) const;

  const Region& region_;
  const Units& units_;
  std::vector<const Vector*> points_;  // but for zero
};

}  // namespace seawall
