#include "engine/newton.hpp"

#include <algorithm>

namespace seawall {
namespace {

constexpr int kMostNewtonSteps = 30, kMostIdleSteps = 4;
// A price that fell at once would leave the next program flat, and its step wild.
constexpr double kSlowestFall = 0.2;

}  // namespace

void NewtonSteps::follow(const Vector& from, const Vector& to, const Step& step, bool has_changed) {
  for (size_t k = 0; k < step.caps.size(); ++k) {
    if (!step.caps[k].support) continue;
    const Cap& cap = search_.stated_cap(k);
    const double multiplier = step.multipliers[step.caps[k].row];
    const bool is_slack = multiplier == 0 && cap.term->value(to) <= cap.level;
    double& price = search_.cap_prices[k];
    price = std::max(multiplier, (is_slack ? 1e-3 : kSlowestFall) * price);
  }
  const double length = search_.units.size_of(to - from);
  if (!has_changed) {
    ++steps_;
    idle_steps_ += length >= 0.9 * last_length_;
  }
  last_length_ = length;
  is_on_ = !step.is_interior && steps_ < kMostNewtonSteps && idle_steps_ < kMostIdleSteps;
}

}  // namespace seawall
