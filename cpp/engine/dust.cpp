#include "engine/dust.hpp"

#include <algorithm>

#include "engine/tolerances.hpp"

namespace seawall {
namespace {

// Where the objective is curved, an interior point stops at about the root of its gap. The finer
// size is the one that is worth another solve.
constexpr double kDust = 1e-5, kFineDust = 1e-6;

// The best portfolio without its dust, or nothing if it has none.
Vector swept(const Search& search, double reach) {
  const Breakpoints& breakpoints = search.breakpoints;
  Vector x = breakpoints.snap(search.best, Vector::Constant(search.best.size(), reach));
  return breakpoints.moving_count(x) < breakpoints.moving_count(search.best) ? x : Vector();
}

}  // namespace

void sweep_dust(Search& search) {
  if (!search.best_is_interior) return;
  const double slack = std::max(search.allowed_gap() - search.gap(), 0.0);
  Vector x = swept(search, kDust);
  if (x.size() == 0 || search.offer(x, false, slack)) return;
  if ((x = swept(search, kFineDust)).size() == 0) return;
  search.screen.fix_resting(x);
  const Step step = search.solve(x, {search.accuracy()});
  if (step.has_point()) search.offer(search.land(step, kInteriorReach), false, slack);
  search.log("without dust", step);
}

}  // namespace seawall
