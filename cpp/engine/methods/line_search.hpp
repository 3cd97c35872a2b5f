// The exact minimum along a line of a quadratic with kinks: the long-step ratio test.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace seawall {

// In place of an owner: the kink is part of the function, or is itself a compound limit.
inline constexpr Index kInFunction = -1, kCompound = -2;

class LineSearch {
 public:
  // Kink k is met where residuals[k] + t rates[k] changes sign, if sides[k] is not 0. The slope of
  // its owner then rises by jumps[k] |rates[k]|. The owner is the function itself, or one of the
  // compound limits, whose own residuals therefore bend. See KinkedFunction.
  struct Line {
    Index kinks;
    const double *residuals, *rates, *sides, *jumps;
    const Index* owners;
    const std::vector<Index>& compounds;
    double descent, curvature;  // at t = 0
    double length;              // of the move at t = 1
  };
  struct Crossing {
    double step, gain;
    Index kink;
  };
  static constexpr Index kNone = -1;

  // False if the function falls for ever.
  bool run(const Line& line);

  double step() const { return step_; }
  // The kink that the minimum lies on, if any, and those that were passed on the way.
  Index blocking() const { return blocking_; }
  const std::vector<Crossing>& passed() const { return crossings_; }

 private:
  double collect(const Line& line, double horizon);
  double meet_compound(const Line& line, Index limit, double horizon);
  void select(const Line& line);

  std::vector<Crossing> crossings_, members_;
  std::vector<Index> candidates_;
  double step_ = 0;
  Index blocking_ = kNone;
  // How far to look for kinks at first. Few are met within the usual step.
  double distance_ = 0.05;
};

}  // namespace seawall
