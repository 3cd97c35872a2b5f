#include "engine/rounds.hpp"

#include <algorithm>
#include <cmath>

#include "engine/certificates.hpp"
#include "engine/dual/dual_newton.hpp"
#include "engine/dust.hpp"
#include "engine/newton.hpp"
#include "engine/opening.hpp"
#include "engine/terms/linear.hpp"
#include "engine/tolerances.hpp"

namespace seawall {
namespace {

constexpr Index kMostRounds = 5000;
// After this many rounds no free weight is fixed again, so the loop cannot cycle.
constexpr Index kDroppingRounds = 12;
// A term may always have news. So many rounds without progress show that it does not help. One
// that evaluates its weights exactly counts for several.
constexpr Index kMostIdleRoundsOfSearch = 150, kCheckedRound = 3;
// Once the gap would be accepted, the rounds go on only while they narrow it quickly.
constexpr Index kSpareRound = 10;
// A homogeneous problem whose optimum is zero looks the same at every size.
constexpr int kMostShrinkings = 2;
// A bound of this many times the scale is no bound on a feasible problem.
constexpr double kDivergentBound = 1e7;

// Each `examine` acts on one kind of step, and says whether the next round can do better.
class Rounds {
 public:
  explicit Rounds(Search& search) : search_(search), newton_(search) {}

  void run(const Start* start) {
    const DualEnd end = solve_dual(search_, start);
    if (end == DualEnd::kClosed) return;
    x_ = open_search(search_, start);
    if (end == DualEnd::kDiverged) measure_room();
    if (!search_.is_smoothed_optimum) search_.begin_terms(x_);
    for (; number_ < kMostRounds && !is_decided(); ++number_) {
      if (search_.out_of_time()) throw OutOfTime();
      const Step step = search_.solve(x_, {search_.accuracy(), newton_.is_on()});
      const bool can_go_on = step.status == Status::kInfeasible  ? examine_conflict(step)
                             : step.status == Status::kUnbounded ? examine_ray(step)
                                                                 : examine_point(step);
      if (!can_go_on && !newton_.give_up() && !is_good_enough() && !remove_obstacle()) break;
    }
  }

  // Whatever the last point is worth, for a search that has been cut short.
  void salvage() {
    if (x_.size() == 0 || search_.is_closed()) return;
    search_.for_each_term([](Term& term) { term.stop_guessing(); });
    search_.offer(x_, false);
    search_.raise_bound(x_, search_.price(x_, nullptr));
  }

 private:
  bool is_decided() {
    if (search_.has_conflict || search_.ray.size() > 0 || search_.is_smoothed_optimum) return true;
    if (!search_.is_closed() && !is_accepted_) return false;
    sweep_dust(search_);
    return !shrink_units();
  }

  bool is_good_enough() { return is_accepted_ = search_.is_within_tolerance(); }

  bool examine_point(const Step& step) {
    const double size = search_.units.size_of(step.x);
    // Once the optimum has proved small, a far step only shows that the relaxation is new.
    if (size > kMisjudged && (newton_.give_up() || (shrinkings_ == 0 && grow_units(size)))) {
      search_.log("far off", step);
      return true;
    }
    const Vector from = std::exchange(x_, search_.land(step, kInteriorReach));
    const Prices prices = search_.take_bound(x_, step);
    // Prices this large suggest a conflict that the program's method could not show.
    const bool diverges = search_.bound > kDivergentBound * search_.problem.objective->unit();
    if (diverges && !search_.has_best() && measure_room()) return true;
    // First what is cheap, which needs no pass over all the scenarios.
    const bool refined = search_.refine_terms(x_, &step, false);
    const bool keep = refined || number_ >= kDroppingRounds;
    const bool has_changed =
        search_.screen.choose(x_, prices.gains(), search_.least_gain(), keep) || refined;
    const bool is_newton = newton_.is_on();
    if (is_newton) newton_.follow(from, x_, step, has_changed);
    // The last Newton step is the most accurate, even if rounding makes its objective a little
    // worse.
    if (!has_changed) check(step, is_newton ? 1e-4 * search_.allowed_gap() : 0);
    search_.log(is_newton ? "Newton" : has_changed ? "exact" : "exact, checked", step);
    if (search_.is_closed()) return true;
    return (has_changed || search_.refine_terms(x_, &step, true) || is_newton) &&
           !has_stagnated(has_changed ? 1 : kCheckedRound);
  }

  // Putting very many weights on their breakpoints can break a cap that the interior point kept.
  void check(const Step& step, double slack) {
    if (search_.offer(x_, step.is_interior, slack) || !step.is_interior) return;
    if (!search_.is_feasible(x_)) search_.offer(search_.region.clip(step.x), true, slack);
  }

  bool has_stagnated(Index weight) {
    const bool is_spare = search_.is_within_tolerance();
    if (is_spare) weight *= kSpareRound;
    const double least = search_.gap() < kInfinity ? (is_spare ? 0.2 : 1e-4) * search_.gap() : 0;
    if (!(search_.bound <= marked_bound_ + least &&
          search_.objective >= marked_objective_ - least)) {
      marked_bound_ = search_.bound, marked_objective_ = search_.objective, idle_ = 0;
    }
    if ((idle_ += weight) < kMostIdleRoundsOfSearch) return false;
    idle_ = 0;
    return true;
  }

  bool examine_conflict(const Step& step) {
    search_.log("infeasible", step);
    const Conflict conflict = price_conflict(search_, x_, step);
    search_.has_conflict = conflict.is_proved && !search_.has_best();
    return search_.has_conflict || search_.screen.choose(x_, conflict.gains, kLeastConflict, true);
  }

  // A ray of the relaxation is cut off by more scenarios, ends at a distant limit, or is real.
  bool examine_ray(const Step& step) {
    search_.log("unbounded", step);
    if (newton_.give_up()) return true;
    const Vector ray = as_ray(search_, step.x);
    if (search_.refine_terms(x_ + kRayDistance * ray, nullptr, true)) return true;
    if (!keeps_to_limits(search_, x_, ray)) return grow_units(kInfinity);
    if (!descends(search_, x_, ray)) return false;
    if (!search_.has_best() && !search_.offer(x_, false)) measure_room();
    if (search_.has_best()) search_.ray = ray;
    return search_.has_best() || search_.has_conflict;
  }

  // When the rounds can learn nothing more, the program itself is at fault: it holds a guess, or
  // its limits leave no interior, or its solution is not accurate enough.
  bool remove_obstacle() {
    bool guessed = false;
    search_.for_each_term([&](Term& term) { guessed |= term.stop_guessing(); });
    return guessed || measure_room() || !std::exchange(search_.is_polishing, true);
  }

  // Finds whether the limits conflict, and widens the caps if they only just do not.
  bool measure_room() {
    const bool has_limits = !search_.problem.caps.empty() || search_.region.rows.rows() > 0;
    if (std::exchange(has_measured_room_, true) || !has_limits) {
      return false;
    }
    const Outcome excess = minimize_excess(search_, x_);
    search_.has_conflict = excess.lower_bound > kLeastConflict && !search_.has_best();
    if (search_.has_conflict) return true;
    if (excess.x.size() > 0) search_.offer(excess.x, true);
    search_.begin_terms(x_);
    if (search_.problem.caps.empty() || excess.objective > kFeasibility) return false;
    search_.leeway = 0.5 * (std::max(excess.objective, 0.0) + kFeasibility);
    return true;
  }

  bool grow_units(double size) {
    if (!(size > kMisjudged) || search_.is_polishing) return false;
    size = std::min(size, search_.units.nearest_distant_limit(search_.problem));
    if (!(size > kMisjudged && size < kInfinity) || ++growths_ > 4) return false;
    search_.rescale(size);
    return true;
  }

  bool shrink_units() {
    const double size = search_.units.size_of(search_.best);
    if (!(size > 0 && size < 1 / kMisjudged) || ++shrinkings_ > kMostShrinkings) return false;
    x_ = search_.best;
    search_.rescale(size);
    search_.begin_terms(x_);
    is_accepted_ = false;
    return true;
  }

  Search& search_;
  NewtonSteps newton_;
  Vector x_;
  Index number_ = 0, idle_ = 0;
  double marked_bound_ = -kInfinity, marked_objective_ = kInfinity;
  int growths_ = 0, shrinkings_ = 0;
  bool has_measured_room_ = false, is_accepted_ = false;
};

}  // namespace

Outcome minimize(Search& search, const Start* start) {
  Rounds rounds(search);
  try {
    try {
      if (!search.has_conflict) rounds.run(start);
    } catch (const OutOfTime&) {
      rounds.salvage();
    }
  } catch (const HelperFailure& failure) {
    search.failure = failure.what();
  }
  return search.conclude();
}

Outcome Solver::minimize(const Problem& problem, const Settings& settings, Vector near,
                         bool is_close, Stop& stop) {
  const bool is_cold = near.size() == 0;
  if (is_cold) simplex_.forget();
  if (is_cold || (free_.array() >= near.size()).any()) free_.resize(0);
  const Start start{std::move(near), std::move(free_), is_close, std::move(dual_)};
  Search search(problem, settings, simplex_, stop, Units(problem));
  Outcome outcome = seawall::minimize(search, is_cold ? nullptr : &start);
  free_ = outcome.free;
  dual_ = std::move(search.dual);
  return outcome;
}

}  // namespace seawall
