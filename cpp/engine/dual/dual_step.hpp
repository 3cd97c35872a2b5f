// One damped Newton step on the dual function, with its line search.
#pragma once

#include <optional>

#include "engine/dual/dual_function.hpp"
#include "engine/search.hpp"
#include "qp/problem.hpp"

namespace seawall {

// A step that would gain less than this share of the scale lands within rounding of the optimum.
inline constexpr double kLastGain = 1e-15;
// While steps gain more than this share, the assets that move change too fast for an exact Hessian.
inline constexpr double kRoughGain = 1e-2;

class DualStepper {
 public:
  DualStepper(const Search& search, Index pieces);

  // Aims the dual function, and returns how far to go.
  double step(DualFunction& dual);

  double gain = kInfinity;  // that the last step promised, in the objective's scale
  double damping = 1e-3;    // as a share of the Gram matrix of all the assets

 private:
  Polyhedron step_limits(const DualFunction& dual, const DualModel& model) const;
  std::optional<Vector> newton_step(const DualFunction& dual, const DualModel& model) const;
  void adapt_damping(double distance);

  const Search& search_;
  const double scale_;
  Vector falls_;  // the least share of its price that each square's piece keeps in a step
};

}  // namespace seawall
