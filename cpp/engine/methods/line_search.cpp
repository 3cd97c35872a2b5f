#include "engine/methods/line_search.hpp"

#include <algorithm>
#include <cmath>

#include "simd/loops.hpp"

namespace seawall {
namespace {

// A kink that nears more slowly than this is parallel to the line but for rounding.
constexpr double kLeastApproach = 1e-11;
// A minimum this many portfolios away is beyond what rounding lets the method find.
constexpr double kFarthest = 1e7;
// The slope of a kink that must not be passed.
constexpr double kWall = 1e30;
constexpr Index kSortedBelow = 12;

}  // namespace

bool LineSearch::run(const Line& line) {
  candidates_.resize(line.kinks + kPaddedWidth);
  const double newton = line.curvature > 0 ? line.descent / line.curvature : kInfinity;
  for (;; distance_ *= 6) {
    const double horizon = std::min(distance_ / line.length, newton);
    const double gain = collect(line, horizon);
    if (horizon == newton || gain + line.curvature * horizon >= line.descent * (1 - 1e-12)) break;
    if (distance_ > kFarthest) {
      distance_ = 1;
      return false;
    }
  }
  select(line);
  distance_ = std::max({2 * step_ * line.length, 0.3 * std::min(distance_, 1.0), 1e-9});
  return true;
}

// Lists the kinks that are met before the horizon, and returns the slope that they add.
double LineSearch::collect(const Line& line, double horizon) {
  const Index count = loops().find_crossings(line.residuals, line.rates, line.sides, line.kinks,
                                             horizon, candidates_.data());
  crossings_.resize(count);
  double total = 0;
  Index kept = 0;
  for (Index i = 0; i < count; ++i) {
    const Index k = candidates_[i];
    const double approach = -line.sides[k] * line.rates[k];
    const Index owner = line.owners[k];
    const bool is_real = approach > kLeastApproach * line.length && owner != kCompound;
    double gain = is_real ? approach * line.jumps[k] : 0;
    // Past this kink, a limit that is just met would be broken.
    if (owner >= 0)
      gain *= line.sides[owner] == 0 ? kWall : line.sides[owner] > 0 ? line.jumps[owner] : 0;
    crossings_[kept] = {std::max(-line.residuals[k] / line.rates[k], 0.0), gain, k};
    kept += is_real;
    total += gain;
  }
  crossings_.resize(kept);
  for (const Index limit : line.compounds) {
    if (line.sides[limit] != 0) total += meet_compound(line, limit, horizon);
  }
  return total;
}

// Adds a wall where a compound limit's residual first reaches zero, if it does.
double LineSearch::meet_compound(const Line& line, Index limit, double horizon) {
  const double side = line.sides[limit];
  double intercept = line.residuals[limit], rate = line.rates[limit];
  double end = intercept + horizon * rate;
  if (side > 0 && end >= 0) return 0;
  members_.clear();
  for (const Crossing& crossing : crossings_) {
    const Index k = crossing.kink;
    if (line.owners[k] != limit) continue;
    members_.push_back({crossing.step, line.jumps[k] * std::abs(line.rates[k]), k});
    end += members_.back().gain * (horizon - crossing.step);
  }
  if (side < 0 && end <= 0) return 0;
  std::sort(members_.begin(), members_.end(), [](auto& a, auto& b) { return a.step < b.step; });
  members_.push_back({horizon, 0, kNone});
  double from = 0;
  for (const Crossing& next : members_) {
    if (-side * rate > kLeastApproach * line.length && side * (intercept + next.step * rate) < 0) {
      // Strictly after the kinks that have given it this rate.
      const double step = std::max(-intercept / rate, from);
      crossings_.push_back({step, kWall * std::abs(rate), limit});
      return crossings_.back().gain;
    }
    rate += next.gain;
    intercept -= next.gain * next.step;
    from = std::nextafter(next.step, kInfinity);
  }
  return 0;
}

// Halves the crossings until few are left around the minimum, so the time is linear.
void LineSearch::select(const Line& line) {
  // Among kinks that coincide, the steepest comes first and makes the best pivot.
  const auto earlier = [](const Crossing& a, const Crossing& b) {
    return a.step < b.step || (a.step == b.step && a.gain > b.gain);
  };
  auto first = crossings_.begin(), last = crossings_.end();
  double descent = line.descent;
  const double rounding = 1e-12 * line.descent;
  while (last - first > kSortedBelow) {
    const auto middle = first + (last - first) / 2;
    std::nth_element(first, middle, last, earlier);
    double gain = 0;
    for (auto c = first; c <= middle; ++c) gain += c->gain;
    if (descent - gain - line.curvature * middle->step <= rounding) {
      last = middle + 1;
    } else {
      descent -= gain;
      first = middle + 1;
    }
  }
  std::sort(first, last, earlier);
  blocking_ = kNone;
  for (; first != last && descent > line.curvature * first->step; ++first) {
    descent -= first->gain;
    const bool is_last = first + 1 == last && line.curvature == 0;
    if (descent - line.curvature * first->step <= rounding || is_last) {
      blocking_ = first->kink;
      break;
    }
  }
  step_ = blocking_ == kNone ? descent / line.curvature : first->step;
  crossings_.erase(first, crossings_.end());
}

}  // namespace seawall
