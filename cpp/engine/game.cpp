#include "engine/game.hpp"

#include <algorithm>
#include <cmath>

#include "engine/certificates.hpp"
#include "engine/tolerances.hpp"

namespace seawall {
namespace {

// After this many rounds no free variable is fixed again.
constexpr Index kDroppingTurns = 12;

}  // namespace

Game::Game(Search& search, const Vector& anchor, double averaging)
    : search_(search), anchor_(anchor), average_(anchor), x_(anchor), averaging_(averaging) {
  search.for_each_term([&](Term& term) {
    if (Cuts* player = dynamic_cast<Cuts*>(&term)) players_.push_back(player);
  });
  search.screen.open_around(anchor, {});
  search.begin_terms(anchor);
  search.offer(anchor, false);
}

bool Game::play() {
  try {
    return !search_.out_of_time() && take_turn() && !search_.is_closed();
  } catch (const OutOfTime&) {
  } catch (const HelperFailure& failure) {
    search_.failure = failure.what();
  }
  return false;
}

bool Game::take_turn() {
  const Step step = search_.solve(x_, {std::max(1e-5 * search_.settings.tol, 1e-13)});
  if (step.status == Status::kUnbounded) return examine_ray(step.x);
  // The anchor is feasible, so the caps leave no room for rounding.
  if (step.status == Status::kInfeasible) return std::exchange(search_.leeway, kLeastConflict) == 0;
  x_ = search_.land(step, kInteriorReach);
  const Prices prices = search_.take_bound(x_, step);
  // While the anchor's variables stay free, no new tangent can make a round infeasible.
  const bool keep = !search_.problem.caps.empty() || search_.rounds > kDroppingTurns;
  const bool freed = search_.screen.choose(x_, prices.gains(), search_.least_gain(), keep);
  const bool tightened = tighten(step);
  search_.log("cuts", step);
  return freed || tightened;
}

bool Game::tighten(const Step& step) {
  for (Cuts* player : players_) player->drop_idle();
  average_ = (1 - averaging_) * average_ + averaging_ * x_;
  const Vector query = pulled_back(search_.region.clip(average_));
  bool refined = refine_others(x_, &step, false);
  if (ask(query, x_, false) || ask(x_, x_, false) || refined) return true;
  refined = refine_others(x_, &step, true);
  if (ask(x_, x_, true) || refined) return true;
  if (search_.is_closed()) return false;
  for (Cuts* player : players_) refined |= player->sharpen(x_);
  return refined;
}

bool Game::refine_others(const Vector& x, const Step* step, bool thorough) {
  bool refined = false;
  search_.for_each_term([&](Term& term) {
    if (!dynamic_cast<Cuts*>(&term)) refined |= term.refine(x, step, thorough);
  });
  return refined;
}

// Puts a point to the adversaries, and says whether their replies cut off x.
bool Game::ask(const Vector& point, const Vector& x, bool thorough) {
  std::vector<Cut> replies;
  bool are_accurate = true, cuts_off = false;
  for (Cuts* player : players_) {
    are_accurate &= player->is_accurate(replies.emplace_back(player->reply(point, thorough)));
  }
  if (thorough || are_accurate) search_.offer(point, false);
  for (size_t k = 0; k < players_.size(); ++k) cuts_off |= players_[k]->add({replies[k]}, x) > 0;
  return cuts_off;
}

bool Game::examine_ray(const Vector& direction) {
  const Vector ray = as_ray(search_, direction);
  const double size = std::max(1.0, search_.units.size_of(x_));
  for (const double far : {1.0, 1e2, 1e4, 1e6, 1e9}) {
    const Vector point = search_.region.clip(x_ + far * size * ray);
    if (ask(point, point, true) || refine_others(point, nullptr, true)) return true;
  }
  if (keeps_to_limits(search_, x_, ray) && descends(search_, x_, ray)) search_.ray = ray;
  return false;
}

// The excess is convex along the way from the anchor, so the chord's root is always feasible.
Vector Game::pulled_back(const Vector& point) const {
  if (search_.problem.caps.empty()) return point;
  const auto excess = [&](double share) {
    const Vector at = anchor_ + share * (point - anchor_);
    double worst = -kInfinity;
    for (const Cap& cap : search_.problem.caps) {
      worst = std::max(worst, (cap.term->value(at) - cap.level) / cap.term->unit());
    }
    return worst - 0.5 * kFeasibility;
  };
  double inside = 0, outside = 1, high = excess(1);
  if (high <= 0) return point;
  double low = excess(0);
  for (int count = 0; count < 100 && low < -1e-4 * kFeasibility; ++count) {
    const double chord = inside + (outside - inside) * low / (low - high);
    const double share = count % 2 ? 0.5 * (inside + outside) : chord, own = excess(share);
    (own <= 0 ? inside : outside) = share;
    (own <= 0 ? low : high) = own;
  }
  return anchor_ + inside * (point - anchor_);
}

}  // namespace seawall
