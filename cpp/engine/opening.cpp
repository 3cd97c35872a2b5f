#include "engine/opening.hpp"

#include <algorithm>
#include <cmath>

#include "engine/first_guess.hpp"
#include "engine/smoothing.hpp"
#include "engine/tolerances.hpp"

namespace seawall {
namespace {

constexpr int kMostNewtonSteps = 20;
// The steps are not damped. After this many that close no part of the gap, cones take over.
constexpr int kMostIdleSteps = 3;

// Newton's method for maxima of quadratics, whose steps are QPs and far cheaper than cones. Every
// step is feasible and is priced on the true problem.
Vector descend_by_newton(Search& search, Vector x) {
  search.begin_terms(x);
  double least_gap = kInfinity;
  for (int count = 0, idle = 0; count < kMostNewtonSteps && idle < kMostIdleSteps; ++count) {
    if (search.out_of_time()) break;
    const Step step = search.solve(x, {search.accuracy(), true});
    if (step.status != Status::kOptimal || search.units.size_of(step.x) > kMisjudged) break;
    x = search.land(step, kInteriorReach);
    const Prices prices = search.take_bound(x, step);
    // The last step is the most accurate, even if rounding makes its objective a little worse.
    search.offer(x, step.is_interior, 1e-4 * search.allowed_gap());
    search.log("Newton", step);
    if (search.is_closed()) break;
    search.screen.choose(x, prices.gains(), search.least_gain(), false);
    idle = search.gap() < 0.9 * least_gap ? 0 : idle + 1;
    least_gap = std::min(least_gap, search.gap());
  }
  if (!search.has_best()) return x;
  search.screen.open_around(search.best, search.screen.free());
  return search.best;
}

}  // namespace

Vector open_search(Search& search, const Start* start) {
  Vector x = start ? search.region.clip(start->x) : even_portfolio(search);
  Smoother smoother(search, start ? x : typical_holding(search, x));
  if (start) {
    search.screen.open_around(x, start->free);
  } else if (search.screen.is_active() ||
             (search.structure.suits_simplex() && smoother.is_idle())) {
    smoother.model_smallest_samples(x);
    x = first_guess(search, -search.price(x, nullptr).rising);
  }
  if (search.structure.suits_newton()) return descend_by_newton(search, std::move(x));
  if (start && start->is_close) return x;
  x = smoother.approach(std::move(x), start != nullptr);

  // A table that is held elsewhere has been stood in for by a sample so far.
  bool fetched = false;
  search.for_each_term([&](Term& term) { fetched |= term.leave_sample(x); });
  return fetched ? Smoother(search, x).approach(x, true) : x;
}

}  // namespace seawall
