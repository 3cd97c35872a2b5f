// The pivots. simplex_basis.cpp has the start, the changes of basis and the conclusion.
#include "engine/methods/simplex.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/linalg.hpp"
#include "simd/loops.hpp"

namespace seawall {
namespace {

// An edge that falls more gently than this share of the gradient is level but for rounding.
constexpr double kLevel = 2e-13;
// An endless edge that falls more gently than this is no ray.
constexpr double kLeastRaySlope = 1e-10;
// Curvature below this is rounding, and cannot be normalised.
constexpr double kFlatCurvature = 1e-12;
// With more loose variables, an interior point's matrix products beat the many pivots.
constexpr Index kMostLoose = 140;

}  // namespace

KinkedMinimum Simplex::minimize(KinkedFunction function, const Vector& start, Stop& stop) {
  const bool resumes = can_resume(function);
  adopt(std::move(function));
  if (resumes) {
    for (Index place = 0; place < z_.size(); ++place) assign(place, basis_[place]);
    meet_basis(z_, true);
    refresh_residuals();
    choose_sides(false);
    refresh_gradient();
    if (KinkedMinimum minimum = descend(stop); minimum.status == Status::kOptimal) return minimum;
  }
  start_at(start);
  return descend(stop);
}

KinkedMinimum Simplex::descend(Stop& stop) {
  const Index age = std::exchange(age_, -1),
              patience = 200 + 40 * z_.size() + (compounds_.empty() ? 0 : 2 * dense());
  bool is_fresh = true;
  Index pivots = 0;
  for (; pivots < patience && tableau_.loose_count() <= kMostLoose; ++pivots) {
    if (pivots % 64 == 63 && stop.expired()) return {Status::kTimeLimit, z_, {}, {}, pivots};
    Direction direction = choose_direction();
    if (direction.descent == 0 && !std::exchange(is_fresh, true)) {
      refresh_gradient();
      direction = choose_direction();
    }
    if (direction.descent == 0) {
      KinkedMinimum minimum = conclude(pivots);
      if (minimum.status == Status::kOptimal) age_ = age + pivots;
      return minimum;
    }
    if (direction.place >= 0) leave(direction.place, direction.sign);
    const double length = trace(direction), bend = bend_.size() ? bend_.dot(full_move_) : 0;
    const double curvature = bend > kFlatCurvature * length * length ? bend : 0;
    if (!line_.run({kinks(), residuals_.data(), rates_.data(), sides_.data(), jumps_.data(),
                    f_.owners.data(), compounds_, direction.descent, curvature, length})) {
      if (direction.descent > kLeastRaySlope * length || direction.place < 0) {
        return {Status::kUnbounded, full_move_, {}, {}, pivots};
      }
      below_[direction.place] = -(above_[direction.place] = kInfinity);
      continue;
    }
    if (line_.blocking() == LineSearch::kNone && curvature == 0) break;
    // Steep slopes leave their rounding in the gradient when they go.
    const bool was_steep = direction.descent > 1e-3 * kLimitSlope * length;
    advance();
    pivot(direction, curvature);
    is_fresh = was_steep;
    if (was_steep) refresh_gradient();
  }
  return {Status::kInaccurate, z_, {}, {}, pivots};
}

// A Newton step while one is due, and then the steepest edge.
Simplex::Direction Simplex::choose_direction() {
  tableau_.price(gradient_, by_place_, squares_);
  const double level = kLevel * std::max(1.0, max_abs(gradient_)), least = level * level;
  const Index n = z_.size();
  Direction best;
  if (conjugates_ > 0) {
    bool is_due = false;
    for (const Index place : tableau_.loose()) {
      if (basis_[place] != kConjugate) continue;
      const double square = by_place_[place] * by_place_[place];
      best.descent += square;
      is_due |= square > least * squares_[place];
    }
    if (is_due) return best;
    best.descent = 0;
  }
  for (const Index limit : compounds_) {
    prices_[limit] = sides_[limit] == 0 ? -by_place_[place_of(limit)] : slope_of(limit);
  }
  double steepest = least;
  for (Index place = 0; place < n; ++place) {
    const Index owner =
        compounds_.empty() || basis_[place] < 0 ? kInFunction : f_.owners[basis_[place]];
    const double price = owner >= 0 ? prices_[owner] : 1;
    const double up = -by_place_[place] - price * above_[place];
    const double down = by_place_[place] + price * below_[place];
    const double descent = std::max(up, down);
    if (descent * std::abs(descent) > steepest * squares_[place]) {
      steepest = descent * descent / squares_[place];
      best = {place, up > down ? 1.0 : -1.0, descent};
    }
  }
  return best;
}

// Finds the move and the rates along it, and returns its length.
double Simplex::trace(const Direction& direction) {
  if (direction.place < 0) {
    for (Index place = 0; place < z_.size(); ++place) {
      by_place_[place] = basis_[place] == kConjugate ? -by_place_[place] : 0;
    }
    tableau_.combine(by_place_, move_);
  } else {
    tableau_.edge(direction.place, direction.sign, move_);
  }
  const Index count = tableau_.loose_count(), width = images_.cols();
  std::fill_n(rates_.data(), width, 0.0);
  loops().add_padded_rows({images_.data(), count, width, width}, move_.data(), rates_.data(),
                          nullptr);
  bend_ = rates_.segment(dense(), bend_.size());
  full_move_.setZero();
  for (Index i = 0; i < count; ++i) full_move_[tableau_.loose()[i]] = move_[i];
  for (Index k = dense(); k < kinks(); ++k) rates_[k] = full_move_[f_.variables[k - dense()]];
  for (const Index limit : compounds_) rates_[limit] = f_.normals.row(limit).dot(full_move_);
  return move_.head(count).norm();
}

void Simplex::advance() {
  const double step = line_.step();
  z_ += step * full_move_;
  loops().add_padded_rows({rates_.data(), 1, residuals_.size(), 0}, &step, residuals_.data(),
                          nullptr);
  if (bend_.size()) gradient_ += step * bend_;
  listed_.clear();
  changes_.clear();
  for (const LineSearch::Crossing& crossing : line_.passed()) {
    const Index k = crossing.kink;
    const double change = (sides_[k] = -sides_[k]) * jumps_[k];
    if (f_.owners[k] >= 0) {
      add_to_owner(k, change);
    } else if (k < dense()) {
      listed_.push_back(k);
      changes_.push_back(change);
    } else {
      gradient_[f_.variables[k - dense()]] += change;
    }
  }
  add_rows(f_.normals, listed_, changes_.data(), gradient_);
}

void Simplex::pivot(const Direction& direction, double curvature) {
  const Index blocking = line_.blocking();
  Index place = direction.place;
  // A curved edge joins the conjugate ones, unless it is the only one and is taken at once.
  if (place >= 0 && curvature > 0 && (blocking == LineSearch::kNone || conjugates_ > 0)) {
    make_conjugate(std::exchange(place, -1), curvature);
  }
  if (blocking == LineSearch::kNone) return;
  rates_of_kink(blocking);
  enter(place >= 0 ? place : gather_conjugates(), blocking);
}

}  // namespace seawall
