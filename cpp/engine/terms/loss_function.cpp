#include "engine/terms/loss_function.hpp"

#include <algorithm>
#include <cmath>

#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// Shares of the term's value or scale: an error that is rounding, and one so small that the gap
// may already be closed.
constexpr double kValueRounding = 2e-14, kWorthChecking = 1e-7;
// A step must earn this share of what its model promised. One shorter than kShortStep leaves a cut.
constexpr double kSufficientDescent = 0.25, kShortStep = 0.2, kShortestStep = 0.01;
// A centre whose losses are this share of a trial's is at the tip.
constexpr double kTip = 1e-3;
constexpr Index kMostFailedSteps = 4, kMostGrowingRounds = 30;
// After so many rounds every step leaves a cut, which rules out cycling.
constexpr Index kRoundsWithoutCuts = 40;
// Shares of the largest loss: a step that is rounding, and one that is idle if its model was exact.
constexpr double kSamePoint = 1e-10, kNearPoint = 1e-6;
// Newton's steps go on shrinking for a few rounds after the values have stopped showing it.
constexpr Index kMostIdleRounds = 4;
// The most by which one round softens or stiffens the quadratic, and lowers the price.
constexpr double kSoftening = 0.1, kSofteningIfExact = 1e-4, kStiffening = 4, kPriceFall = 0.2;

// Each short step multiplies the hinges that are stated, until their matrix has so many entries.
constexpr double kHingeGrowth = 1.2, kMostHingeEntries = 5e5;
// An error along a direction that the quadratic leaves flat would call for any stiffness.
constexpr double kStiffest = 8, kNearlyExact = 1e-9;

}  // namespace

LossFunction::LossFunction(std::shared_ptr<Scenarios> scenarios, Vector origin, bool is_smooth)
    : scenarios_(std::move(scenarios)), origin_(std::move(origin)), is_smooth_(is_smooth) {}

const LossFunction::Point& LossFunction::at(const Vector& x) {
  if (!is_known(last_.x, x)) {
    last_.x.resize(0);
    scenarios_->losses(x - origin_, scenarios_->all(), last_.losses);
    last_.value = evaluate(last_.losses, &last_.weights);
    last_.x = x;
  }
  return last_;
}

const Vector& LossFunction::fingerprints() {
  if (fingerprints_.size() == 0) {
    Vector arbitrary(origin_.size());
    for (Index j = 0; j < arbitrary.size(); ++j) arbitrary[j] = 2 + std::sin(double(j + 1));
    scenarios_->losses(arbitrary, scenarios_->all(), fingerprints_);
  }
  return fingerprints_;
}

LossFunction::Plane LossFunction::tangent(const Point& point) {
  return {-scenarios_->sparse_sum(point.weights), intercept(point.losses, point.weights)};
}

double LossFunction::height(const Plane& plane, const Vector& x) const {
  return plane.slope.dot(x - origin_) + plane.constant;
}

void LossFunction::add_tangent(const Vector& x, double weight, Minorant& total) {
  const Plane own = tangent(at(x));
  total.add(weight, height(own, x), own.slope);
}

void LossFunction::begin(const Vector& x, const Structure&) {
  cuts_.clear();
  rounds_ = short_steps_ = failed_steps_ = far_rounds_ = idle_rounds_ = 0;
  is_bent_ = true;
  stiffness_ = 1;
  move_center(at(x));
}

void LossFunction::move_center(Point point) {
  center_ = std::move(point);
  linear_.slope.resize(0);
  bent_.resize(0);
}

void LossFunction::find_curvature(const Indices& free) {
  const Index k = free.size();
  const Bending own = bending(center_.losses, center_.weights, 6 * k + 200);
  const Vector weights = Vector::Map(own.weights.data(), Index(own.weights.size()));
  RowMatrix rows(weights.size(), k + 1);
  own.table->gather(listed(own.rows), free, -1, rows);
  rows.col(k) = Vector::Map(own.losses.data(), weights.size());
  if (own.is_centered && weights.sum() > 0) {
    const Vector mean = transposed_product(rows, weights / weights.sum());
    rows.rowwise() -= mean.transpose();
  }
  const Vector pulls = weights.cwiseProduct(rows.col(k));
  const double square = pulls.dot(rows.col(k));
  const double removed = square > 0 ? (1 - std::sqrt(own.radial_share)) / square : 0;
  const Vector radial = removed * transposed_product(rows, pulls).head(k);
  RowMatrix root(rows.rows(), k);
  for (Index i = 0; i < root.rows(); ++i) {
    root.row(i) = std::sqrt(weights[i]) * (rows.row(i).head(k) - rows(i, k) * radial.transpose());
  }
  bend_ = all_finite(root) ? Curvature::of_root(std::move(root)) : Curvature();
  bent_ = free;
}

Vector LossFunction::bent(const Vector& x) const {
  Vector image = Vector::Zero(bent_.size());
  bend_.add_product(gathered(x, bent_), image);
  return image;
}

void LossFunction::add_curvature(Program& program) {
  const Index k = program.free.size();
  if (bent_.size() != k || bent_ != program.free) find_curvature(program.free);
  const double share = price_ * stiffness_;
  const Vector pull = bent(center_.x);
  for (Index j = 0; j < k; ++j) program.objective.slope[bent_[j]] -= share * pull[j];
  program.curvature.add(bend_, share);
}

void LossFunction::update_model(const Program& program) {
  const double moving = double((center_.x.array() != origin_.array()).count());
  // The losses can move in no more ways than there are of them.
  const double hinges =
      2 * std::min({moving, double(program.free.size()), double(scenarios_->rows())}) + 12;
  // With about as many weights as rows, most losses can tie, and very many kinks meet.
  const double most = std::max(4 * hinges, kMostHingeEntries / double(program.free.size()));
  const double budget = std::min(hinges * std::pow(kHingeGrowth, double(short_steps_)), most);
  kinks_.reset(center_.weights);
  // The first step is far too long for any kink to matter.
  if (rounds_ > 0 || stands_in_row_) find_kinks(center_.losses, Index(budget), kinks_);
  linear_ = {-scenarios_->sparse_sum(kinks_.linear), intercept(center_.losses, center_.weights)};
  if (kinks_.is_whole) cuts_.clear();
}

// Returns the number of the hinges' epigraph, or -1.
Index LossFunction::lower_model(Program& program, Row& row, double weight) {
  row.add(weight, linear_.slope, linear_.constant - linear_.slope.dot(origin_));
  if (kinks_.empty()) return -1;
  return kinks_.lower(program, *scenarios_, at(program.x).losses, unit(), row, weight);
}

LossFunction::Plane LossFunction::priced_model(const Step& step, Index hinges) {
  if (hinges < 0) return linear_;
  return {-scenarios_->sparse_sum(kinks_.weights(step.subgradient(hinges))), 0};
}

Support LossFunction::lower(Program& program, Row& row, double weight) {
  stands_in_row_ = !program.is_objective(row);
  if (!stands_in_row_ || rounds_ == 0) price_ = row.price * weight;
  found_price_ = 0;
  if (linear_.slope.size() == 0) update_model(program);
  if (is_bent_ && price_ > 0 && !kinks_.is_whole) add_curvature(program);

  const Index count = Index(cuts_.size());
  Index first = -1, hinges;
  if (count == 0) {
    hinges = lower_model(program, row, weight);
  } else {
    RowMatrix slopes(count, origin_.size());
    Vector constants(count);
    for (Index k = 0; k < count; ++k) {
      slopes.row(k) = cuts_[k].slope.transpose();
      constants[k] = cuts_[k].constant - cuts_[k].slope.dot(origin_);
    }
    first = program.require_below_level(slopes, constants, {}, unit(), row, weight);
    Row own = program.row(price_);
    own.add(row.auxiliary.back().first, -1);
    hinges = lower_model(program, own, 1);
    program.require(own);
  }
  return [=](const Vector& x, const Step& step, double share, Minorant& total) {
    const Vector shares =
        count == 0 ? Vector::Ones(1) : as_distribution(step.multipliers.segment(first, count + 1));
    priced_ = priced_model(step, hinges);
    priced_.slope *= shares[count];
    priced_.constant *= shares[count];
    for (Index k = 0; k < count; ++k) {
      priced_.slope += shares[k] * cuts_[k].slope;
      priced_.constant += shares[k] * cuts_[k].constant;
      if (shares[k] > 1e-9) cuts_[k].idle = -1;
    }
    found_price_ = share;
    // After a Newton step the tangent at its end balances the prices to second order.
    if (is_smooth_ && is_bent_ && step.has_point() && shares[count] > 1 - 1e-9) {
      return add_tangent(x, share, total);
    }
    total.add(share, height(priced_, x), priced_.slope);
  };
}

// The rest of the Lagrangian is convex, and the step balances its slope against the model's. So it
// falls along the step at least as fast as the model rises at its end. `bend` is the quadratic's
// part of that rate.
double LossFunction::step_length(const Point& trial, double bend) {
  const double start = height(priced_, center_.x);
  const double rise = height(priced_, trial.x) - start + bend;
  const double promised = center_.value - start + bend;
  const double rounding = kValueRounding * std::max(scale(), std::abs(center_.value));
  for (double length = 1; length > kShortestStep; length /= 2) {
    const double reached =
        length == 1 ? trial.value
                    : evaluate(center_.losses + length * (trial.losses - center_.losses), nullptr);
    const double change = reached - center_.value - length * rise;
    if (change <= rounding - kSufficientDescent * length * promised) return length;
  }
  return 0;
}

void LossFunction::follow(const Point& trial) {
  double length = 1;
  if (found_price_ > 0 && is_bent_ && !kinks_.is_whole) {
    const Vector move = trial.x - center_.x;
    const double square = bent_.size() > 0 ? gathered(move, bent_).dot(bent(move)) : 0;
    length = step_length(trial, stiffness_ * square * price_ / found_price_);
    const double error = trial.value - height(priced_, trial.x);
    if (!is_smooth_ && square > 0) {
      const double softening = error > kExactRelaxation * scale() ? kSoftening : kSofteningIfExact;
      stiffness_ = std::clamp(error / square, softening * stiffness_, kStiffening * stiffness_);
      stiffness_ = std::min(stiffness_, kStiffest);
    } else if (length < 1 && error < kNearlyExact * scale()) {
      // Newton's method has failed where the cuts are all but exact. They must finish the proof.
      stiffness_ *= kPriceFall;
    }
  }
  short_steps_ += length < kShortStep;

  // Patience grows with the rounds, so that dropping cuts cannot make them cycle.
  for (Plane& cut : cuts_) ++cut.idle;
  const Index patience = (stands_in_row_ ? 3 : 1) + rounds_ / 8;
  const auto is_idle = [&](const Plane& cut) { return cut.idle > patience; };
  cuts_.erase(std::remove_if(cuts_.begin(), cuts_.end(), is_idle), cuts_.end());
  // A rough quadratic takes a few steps to find its stiffness.
  const bool is_stuck = length == 0 || (length < kShortStep && (is_smooth_ || rounds_ > 2));
  if (stands_in_row_ || !is_bent_ || is_stuck || rounds_ > kRoundsWithoutCuts) {
    if (length > 0) cuts_.push_back(found_price_ > 0 ? priced_ : tangent(center_));
    if (length < 1) cuts_.push_back(tangent(trial));
  }

  // At the tip of a cone every kink is as near as any other, and no step is short enough. The cuts
  // keep what has been learnt there.
  failed_steps_ = length == 0 ? failed_steps_ + 1 : 0;
  const bool is_at_tip = !(max_abs(center_.losses) > kTip * max_abs(trial.losses));
  if (length == 1 || is_at_tip || failed_steps_ % kMostFailedSteps == kMostFailedSteps - 1) {
    return move_center(trial);
  }
  if (length == 0) return;
  Point between{center_.x + length * (trial.x - center_.x),
                center_.losses + length * (trial.losses - center_.losses),
                {}};
  between.value = evaluate(between.losses, &between.weights);
  move_center(std::move(between));
}

bool LossFunction::refine(const Vector& x, const Step* step, bool thorough) {
  const Point& trial = at(x);
  const double size = std::max(scale(), std::abs(trial.value));
  if (!step) {
    double highest = height(tangent(center_), x);
    for (const Plane& cut : cuts_) highest = std::max(highest, height(cut, x));
    if (trial.value - highest <= kRaySlope * size) return false;
    cuts_.push_back(tangent(trial));
    return true;
  }
  if (thorough) return std::exchange(has_news_, false);

  const bool binds = found_price_ > 0;
  const double error = trial.value - height(binds ? priced_ : tangent(center_), x);
  const double moved = max_abs(trial.losses - center_.losses) / max_abs(trial.losses);
  const bool is_idle = !(moved > (error > kValueRounding * size ? kSamePoint : kNearPoint));
  idle_rounds_ = is_idle ? idle_rounds_ + 1 : 0;
  has_news_ = idle_rounds_ <= kMostIdleRounds;
  // A quadratic would hold back a portfolio that is on its way to infinity.
  far_rounds_ += max_abs(trial.losses) > 1.5 * max_abs(center_.losses);
  if (far_rounds_ > kMostGrowingRounds) is_bent_ = false;
  follow(trial);
  price_ = std::max(found_price_, (binds ? kPriceFall : kPriceFall * kPriceFall) * price_);
  ++rounds_;
  return binds && !is_idle && error > kWorthChecking * size;
}

}  // namespace seawall
