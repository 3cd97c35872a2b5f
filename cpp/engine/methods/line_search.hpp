// The exact minimum along a line of a quadratic with kinks: the long-step ratio test.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace seawall {

class LineSearch {
 public:
  // Kink k is met where residuals[k] + t rates[k] changes sign, if sides[k] is not 0. The slope
  // of the function then rises by jumps[k] |rates[k]|.
  struct Line {
    Index kinks;
    const double *residuals, *rates, *sides, *jumps;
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
  void select(const Line& line);

  std::vector<Crossing> crossings_;
  std::vector<Index> candidates_;
  double step_ = 0;
  Index blocking_ = kNone;
  // How far to look for kinks at first. Few are met within the usual step.
  double distance_ = 0.05;
};

}  // namespace seawall
